"""Tissue in flat layers, whose effect on a source is that of a short list of images.

At the lateral wavenumber k, the potential at z of a source at z₀ is g, which solves
(σg′)′ − σk²g = −δ(z − z₀). Beside the direct term, 2k·g has at most four of the form
A(k)·exp(−k·path), where the path runs from the source to a face of its layer, and on to the
contact through a face of the contact's. Each A follows from a recursion of reflection
coefficients. Written as Σ c·exp(−k·d), it is a row of images at the further distances d, so any
source whose potential is known in uniform tissue is known in layers too.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

_LOG_STEP = 0.4


@dataclass(frozen=True)
class Images:
    """Copies of a source, ``|z − contact_face| + |z₀ − source_face| + distances`` from a contact.

    The `weights` multiply the potential in tissue of unit conductivity. The first is the nearest.
    """

    contact_face: float
    source_face: float
    distances: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class Strata:
    """Isotropic layers between `edges`. An outer edge is infinite, or reflects by `reflection`."""

    edges: np.ndarray
    conductivities: np.ndarray
    reflection: float = 0.0
    _known: dict[tuple[int, int], list[Images]] = field(default_factory=dict, repr=False)

    @property
    def longest_echo(self) -> float:
        """The farthest that an image lies behind the nearest of its row."""
        return float(self._rule[1][-1]) if np.isfinite(self.edges).sum() > 1 else 0.0

    def layer_of(self, positions: np.ndarray) -> np.ndarray:
        """Give the index of the layer that holds each position."""
        return self.edges[1:-1].searchsorted(positions)

    def mean_conductivities(self, nodes: np.ndarray) -> np.ndarray:
        """Give the conductivity that passes the same current between each node and the next."""
        within = np.diff(np.clip(self.edges, nodes[:-1, None], nodes[1:, None]))
        return np.asarray(np.diff(nodes) / (within @ (1 / self.conductivities)))

    def images(self, contact: int, source: int) -> list[Images]:
        """Give all that a contact in one layer sees of a source in another, or in the same.

        The direct term, which only a contact in the source's own layer has, is not among them.
        """
        if contact < source:
            return [
                Images(each.source_face, each.contact_face, each.distances, each.weights)
                for each in self.images(source, contact)
            ]
        if (contact, source) not in self._known:
            self._known[contact, source] = [
                self._fitted(*term)
                for term in self._terms(contact, source)
                if np.isfinite(term[2]) and term[3].any()
            ]
        return self._known[contact, source]

    def _terms(self, contact: int, source: int) -> Iterator[tuple[float, float, float, np.ndarray]]:
        """Yield both faces, the shortest path between them, and A, for a contact that is deeper."""
        edges, thickness = self.edges, np.diff(self.edges)
        up, down, round_trip = self._reflections
        amplitude = 1 / (1 - up[source] * down[source] * round_trip[source])
        amplitude /= self.conductivities[source]
        top, bottom = edges[source : source + 2]
        if contact == source:
            yield top, top, 0.0, amplitude * up[source]
            yield bottom, bottom, 0.0, amplitude * down[source]
            for faces in ((top, bottom), (bottom, top)):
                yield *faces, thickness[source], amplitude * up[source] * down[source]
            return
        for layer in range(source + 1, contact + 1):
            amplitude = amplitude * (1 + down[layer - 1]) / (1 + down[layer] * round_trip[layer])
        between = edges[contact] - bottom
        leaving = (bottom, 0.0, 1.0), (top, thickness[source], up[source])
        arriving = (
            (edges[contact], 0.0, 1.0),
            (edges[contact + 1], thickness[contact], down[contact]),
        )
        for source_face, before, first in leaving:
            for contact_face, after, second in arriving:
                yield (
                    contact_face,
                    source_face,
                    before + between + after,
                    amplitude * first * second,
                )

    @cached_property
    def _reflections(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At each wavenumber, what each layer's faces send back, and what a round trip leaves."""
        wavenumbers = self._rule[0]
        round_trip = np.exp(-2 * np.outer(np.diff(self.edges), wavenumbers))
        sides = []
        for inward in (slice(None), slice(None, None, -1)):
            sigma, trips = self.conductivities[inward], round_trip[inward]
            outer = self.reflection if np.isfinite(self.edges[inward][0]) else 0.0
            side = [np.full(len(wavenumbers), outer)]
            for own, beyond, trip in zip(sigma[1:], sigma, trips, strict=False):
                step, echo = (own - beyond) / (own + beyond), side[-1] * trip
                side.append((step + echo) / (1 + step * echo))
            sides.append(np.array(side)[inward])
        return sides[0], sides[1], round_trip

    @cached_property
    def _rule(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Rising wavenumbers, the distances of the echoes, and the decay of each at each."""
        thickness = np.diff(self.edges)
        thickness = (
            thickness[np.isfinite(thickness)] if np.isfinite(thickness).any() else np.ones(1)
        )
        # Between poor conductors a current spreads far before it leaks out.
        contrast = self.conductivities.max() / self.conductivities.min()
        nearest, farthest = np.log([thickness.min() / 2, 100 * contrast * thickness.sum()])
        distances = np.exp(np.arange(nearest, farthest, _LOG_STEP))
        wavenumbers = np.exp(np.arange(-farthest - 8, -nearest + 4, _LOG_STEP / 4))
        return wavenumbers, distances, np.exp(-np.outer(wavenumbers, distances))

    def _fitted(
        self, contact_face: float, source_face: float, shortest: float, amplitude: np.ndarray
    ) -> Images:
        _, distances, decays = self._rule
        nearest, echoes = amplitude[-1], amplitude - amplitude[-1]
        if not echoes.any():
            return Images(contact_face, source_face, np.array([shortest]), np.array([nearest]))
        weights = np.linalg.lstsq(decays, echoes, rcond=1e-9)[0]
        return Images(
            contact_face, source_face, shortest + np.r_[0, distances], np.r_[nearest, weights]
        )
