"""Sets of basis sources in a forward model: their potentials, and their density at points."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from neo_csd.physics.forward.bases import Basis
from neo_csd.physics.forward.lattices import tensor_rows
from neo_csd.physics.forward.medium import Medium
from neo_csd.physics.forward.smoothing import Smoothing

_EVERYWHERE = (-np.inf, np.inf)


@dataclass(frozen=True)
class SeparableSources:
    """All products of one source from each axis's basis, cut off outside the `tissue`."""

    bases: Sequence[Basis]
    tissue: tuple[float, float] = _EVERYWHERE

    def density(self, points: np.ndarray, smoothing: Smoothing, pitch: float) -> np.ndarray:
        """Give each source's smoothed density (columns) at the points (rows)."""
        if len(self.bases) == 1:
            return smoothing.of_basis(self.bases[0], points[:, 0], pitch, self.tissue)
        parts = []
        for basis, column in zip(self.bases, points.T, strict=True):
            places, level = np.unique(np.round(column, 14), return_inverse=True)
            parts.append(smoothing.of_basis(basis, places, pitch)[level])
        return tensor_rows(parts)


@dataclass(frozen=True)
class BallSources:
    """Uniform discs or balls, which are round where the medium is stretched to be isotropic."""

    medium: Medium
    centres: np.ndarray
    radius: float

    def potentials(self, positions: np.ndarray) -> np.ndarray:
        return self.medium.ball_potentials(self._distances(positions), self._stretched_radius())

    def density(self, points: np.ndarray, smoothing: Smoothing, pitch: float) -> np.ndarray:
        shifts, weights = smoothing.shifts(pitch)
        radius = self._stretched_radius()
        total = np.zeros((len(points), len(self.centres)))
        for choice in map(list, itertools.product(range(len(shifts)), repeat=points.shape[1])):
            # A point on the rim counts half, so that rounding cannot move it in or out.
            depth = (radius - self._distances(points + shifts[choice])) / (1e-6 * radius)
            total += weights[choice].prod() * np.clip(depth + 0.5, 0, 1)
        return total

    def _stretch(self) -> np.ndarray:
        return self.medium.stretch()[: self.centres.shape[1]]

    def _stretched_radius(self) -> float:
        return float(self.radius * self._stretch().prod() ** (1 / self.centres.shape[1]))

    def _distances(self, positions: np.ndarray) -> np.ndarray:
        return np.asarray(cdist(positions * self._stretch(), self.centres * self._stretch()))
