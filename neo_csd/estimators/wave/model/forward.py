"""The potential of a planar wave at a laminar probe (Moshkforoush et al. 2018, Eq. 8).

The kernel is a sum of Gaussians,

    2 arsinh(α/ρ) = 2 ∫ erf(αs) exp(-s²x²) exp(-s²z²) d(log s),

so the forward matrix is a short sum of Kronecker products. The half-width enters only its weights
and the velocity only where a table in x is read. The singularity at ρ = 0 needs no special care.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline, CubicSpline, make_interp_spline
from scipy.special import erf

from neo_csd.estimators.wave.model.splines import gaussian_integrals, node_splines
from neo_csd.physics.forward.strata import Strata

_LOG_STEP = 0.35  # The trapezoid rule's error is about exp(-π²/2/step), under 1e-6.
_TABLE_POINTS_PER_NODE = 4
_TABLE_GROWTH = 1.06


@dataclass(frozen=True)
class WaveMedium:
    """The tissue: conductivity along the wave's travel, its front and the probe, and a surface.

    ``image_weight`` is the strength of each source's mirror image in the plane ``z = surface``.
    With ``strata``, they give the conductivity and all images, and ``conductivity`` is ones.
    """

    conductivity: tuple[float, float, float]
    surface: float = 0.0
    image_weight: float = 0.0
    strata: Strata | None = None

    def farthest_image(self, z: np.ndarray, contacts: np.ndarray) -> float:
        """Return how far in depth a source, or an image of it, can lie from a contact."""
        mirrored = 2 * self.surface - contacts if self.image_weight else contacts
        farthest = np.ptp(np.r_[z, contacts, mirrored])
        if self.strata is None:
            return float(farthest)
        edges = self.strata.edges[np.isfinite(self.strata.edges)]
        return float(2 * np.ptp(np.r_[z, contacts, edges]) + self.strata.longest_echo)

    def integrals(
        self, splines: CubicSpline, contacts: np.ndarray, rates: np.ndarray
    ) -> np.ndarray:
        """Integrate splines in depth against the Gaussians round each contact and its images."""
        if self.strata is not None:
            return _layered_integrals(self.strata, splines, contacts, rates)
        table = gaussian_integrals(splines, contacts, rates)
        if self.image_weight:
            mirrored = 2 * self.surface - contacts
            table += self.image_weight * gaussian_integrals(splines, mirrored, rates)
        return table


class WaveKernel:
    """The forward model, tabulated once for every velocity, half-width and time.

    The probe lies at ``x = position`` in the frame of the wave, whose nodes are ``nodes``.
    ``reach`` is the largest distance of the probe from the wave that will be asked for.
    """

    def __init__(
        self,
        nodes: tuple[np.ndarray, np.ndarray],
        ends: str,
        contacts: np.ndarray,
        medium: WaveMedium,
        reach: float,
    ) -> None:
        self.nodes, self.ends, self._contacts, self._medium = nodes, ends, contacts, medium
        x, z = nodes
        travel, front, depth = medium.conductivity
        stretch = np.sqrt(depth / travel)
        self._front_stretch = np.sqrt(depth / front)
        self._strength = _LOG_STEP / (2 * np.pi * np.sqrt(travel * depth))

        positions = _table_positions(x, reach)
        farthest = max(np.ptp(positions) * stretch, medium.farthest_image(z, contacts))
        finest = min((x[1] - x[0]) * stretch, z[1] - z[0])
        self._rates = np.exp(np.arange(np.log(0.02 / farthest), np.log(40 / finest), _LOG_STEP))

        self.depth_table = self.depth_integrals(node_splines(z, ends))
        table = gaussian_integrals(node_splines(x, ends), positions, self._rates * stretch)
        interpolant = make_interp_spline(positions, table, k=3)
        self._knots, self.travel_table = interpolant.t, np.ascontiguousarray(interpolant.c)

    def depth_integrals(self, splines: CubicSpline) -> np.ndarray:
        """Return the table in z, (contacts, Gaussians, splines), for any even splines in depth."""
        return self._medium.integrals(splines, self._contacts, self._rates)

    def weights(self, half_width: float) -> np.ndarray:
        """Return the weight of each Gaussian."""
        width = half_width * self._front_stretch
        weights = erf(width * self._rates)
        # Broader Gaussians than the first are as flat as it, and narrower ones than the last
        # shrink with their area, so both tails of the integral fold into the end weights.
        broader = self._rates[0] * np.exp(-_LOG_STEP * np.arange(1, 80))
        weights[0] += erf(width * broader).sum()
        weights[-1] /= 1 - np.exp(-2 * _LOG_STEP)
        return self._strength * weights

    def lookup(self, positions: np.ndarray) -> sparse.csr_matrix:
        """Return the sparse matrix that reads ``travel_table`` at the probe's positions."""
        within = np.clip(positions, self._knots[0], self._knots[-1])
        return sparse.csr_matrix(BSpline.design_matrix(within, self._knots, 3))

    def potentials(self, profile: np.ndarray, half_width: float) -> np.ndarray:
        """Return the potentials of a profile as a table, which ``lookup`` turns into volts."""
        at_contacts = (self.depth_table @ profile.T) * self.weights(half_width)[:, None]
        return np.tensordot(self.travel_table, at_contacts, axes=([1, 2], [1, 2]))


def _layered_integrals(
    strata: Strata, splines: CubicSpline, contacts: np.ndarray, rates: np.ndarray
) -> np.ndarray:
    table = np.zeros((len(contacts), len(rates), splines.c.shape[2]))
    edges = np.clip(strata.edges, splines.x[0], splines.x[-1])
    layers, spacing = strata.layer_of(contacts), splines.x[1] - splines.x[0]
    for source, (top, bottom) in enumerate(pairwise(edges)):
        if bottom - top < 1e-6 * spacing:
            continue
        # A layer ends between nodes, so its part of the splines gets even nodes of its own.
        nodes = np.linspace(top, bottom, 4 + int(3 * (bottom - top) / spacing))
        within = CubicSpline(nodes, splines(nodes))
        for row, (depth, layer) in enumerate(zip(contacts, layers, strict=True)):
            places, weights = (
                ([depth], [1 / strata.conductivities[source]]) if layer == source else ([], [])
            )
            for images in strata.images(layer, source):
                outward = np.sign(images.source_face - (top + bottom) / 2)
                beyond = abs(depth - images.contact_face) + images.distances
                places.extend(images.source_face + outward * beyond)
                weights.extend(images.weights)
            table[row] += np.tensordot(
                weights, gaussian_integrals(within, np.array(places), rates), 1
            )
    return table


def _table_positions(x: np.ndarray, reach: float) -> np.ndarray:
    """Return positions that are dense within the wave and thin out with distance from it."""
    within = np.linspace(x[0], x[-1], _TABLE_POINTS_PER_NODE * (len(x) - 1) + 1)
    step = within[1] - within[0]
    count = np.log1p(max(reach, 4 * step) / step * (_TABLE_GROWTH - 1)) / np.log(_TABLE_GROWTH)
    beyond = step * np.cumsum(_TABLE_GROWTH ** np.arange(int(count) + 2))
    return np.concatenate([x[0] - beyond[::-1], within, x[-1] + beyond])
