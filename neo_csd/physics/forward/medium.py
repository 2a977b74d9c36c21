"""The forward model in two and three dimensions: a slab, a slice under saline, or a volume."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import erf, erfc

from neo_csd.chunks import map_on_threads
from neo_csd.physics.forward.bases import Basis, Gaussians, Steps
from neo_csd.physics.forward.quadrature import (
    bell,
    gaussian_overlap,
    graded_breaks,
    inverse_distance_rule,
    merge_breaks,
    panel_nodes,
)

_CHUNK_VALUES = 2**22
_ALTERNATING_IMAGES = 60


@dataclass(frozen=True)
class Medium:
    """Tissue with its principal conductivities along the axes; a slab's normal is the last.

    Without a `thickness` it is a volume. With one, contacts lie in the middle of an active slab
    or, if `reflection` gives the image weight of the medium above, under a slice on an insulator.
    """

    conductivity: tuple[float, float, float]
    thickness: float | None = None
    profile: str = "step"
    reflection: float | None = None

    def separable_potentials(self, positions: np.ndarray, bases: Sequence[Basis]) -> np.ndarray:
        """Give the potential at each position (rows) of each product of one source an axis."""
        breaks = [basis.breaks for basis in bases]
        longest = max(
            max(edges[-1], column.max()) - min(edges[0], column.min())
            for edges, column in zip(breaks, positions.T, strict=True)
        )
        rates, weights = self._rule(min(np.median(np.diff(e)) for e in breaks) / 2, longest)
        overlaps, levels = [], []
        for basis, column, stretch in zip(bases, positions.T, self.stretch(), strict=False):
            places, level = np.unique(np.round(column, 14), return_inverse=True)
            overlaps.append(_overlaps(basis, places, rates * stretch))
            levels.append(level)
        overlaps[-1] = overlaps[-1].transpose(0, 2, 1) * weights[:, None]
        n_leading = int(np.prod([overlap.shape[1] for overlap in overlaps[:-1]]))
        potentials = np.empty((len(positions), n_leading, overlaps[-1].shape[2]))
        step = max(_CHUNK_VALUES // (n_leading * len(rates)), 1)

        def fill(start: int) -> None:
            rows = slice(start, start + step)
            leading, *middle, last = (o[i[rows]] for o, i in zip(overlaps, levels, strict=True))
            if middle:
                leading = (leading[:, :, None] * middle[0][:, None]).reshape(
                    -1, n_leading, len(rates)
                )
            np.matmul(leading, last, out=potentials[rows])

        list(map_on_threads(fill, range(0, len(positions), step)))
        return potentials.reshape(len(positions), -1)

    def ball_potentials(self, distances: np.ndarray, radius: float) -> np.ndarray:
        """Give the potential of a uniform ball, or of a disc through a slab.

        Lengths are measured after `stretch`, where the tissue is isotropic.
        """
        if self.thickness is None:
            inside = (3 * radius**2 - distances**2) / 6
            outside = radius**3 / (3 * np.maximum(distances, radius))
            return np.asarray(np.where(distances < radius, inside, outside) / self._mean())
        farthest = max(distances.max(), 2 * radius)
        rates, weights = self._rule(radius / 10, farthest + radius)
        from_rim = np.linspace(np.arcsinh(-20), np.arcsinh(20 * (farthest / radius - 1)), 120)
        table = np.maximum(radius * (1 + np.sinh(from_rim) / 20), 0)[:, None]
        angles, angle_weights = panel_nodes(np.array([0, 0.3, np.pi]), 12)
        to_rim_squared = (radius - table) ** 2 + 4 * radius * table * np.sin(angles / 2) ** 2
        swept_area = radius * (radius - table * np.cos(angles))
        wedges = -np.expm1(-to_rim_squared[..., None] * rates**2) @ (weights / rates**2)
        values = (wedges * swept_area / to_rim_squared) @ angle_weights / self.stretch()[:2].prod()
        return np.asarray(CubicSpline(table[:, 0], values)(distances))

    def stretch(self) -> np.ndarray:
        """Give the factor along each axis that makes the tissue isotropic and keeps volumes."""
        return np.asarray(np.sqrt(self._mean() / np.array(self.conductivity)))

    def _mean(self) -> float:
        return float(np.prod(self.conductivity) ** (1 / 3))

    def _rule(self, shortest: float, longest: float) -> tuple[np.ndarray, np.ndarray]:
        """Give rates and weights with the conductivity, and the integral across a slab, in them."""
        stretch = self.stretch()
        scale = 1 / (4 * np.pi * self._mean())
        if self.thickness is None:
            rates, weights = inverse_distance_rule(
                shortest * stretch.min(), longest * stretch.max()
            )
            return rates, weights * scale
        half_thicknesses, shares = self._equivalent_slabs(self.thickness)
        rates, weights = inverse_distance_rule(
            min(shortest, half_thicknesses[0]) * stretch.min(),
            max(longest, 2 * half_thicknesses[-1]) * stretch.max(),
        )
        normal = rates * stretch[2]
        if self.profile == "gaussian":
            across = gaussian_overlap(np.zeros(1), self.thickness / 2, normal)
        else:
            across = np.sqrt(np.pi) / normal * (shares @ erf(half_thicknesses[:, None] * normal))
        return rates, weights * across * scale

    def _equivalent_slabs(self, thickness: float) -> tuple[np.ndarray, np.ndarray]:
        """Give the half-thicknesses and weights of centred slabs that sum to source and images."""
        if self.reflection is None:
            return np.array([thickness / 2]), np.ones(1)
        weight = self.reflection
        count = _ALTERNATING_IMAGES if weight <= 0 else int(np.log(1e-12) / np.log(weight)) + 1
        order = np.arange(count)
        shares = (1 - weight) * weight**order
        if weight < 0:
            # A smooth taper sums an alternating series even where its terms barely shrink.
            shares *= erfc((order - count / 2) / (count / 15)) / 2
        return (2 * order + 1) * thickness, shares


def _overlaps(basis: Basis, places: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Give ∫ source(x)·exp(−rate²(x − place)²) dx with the axes (place, source, rate)."""
    at = places[:, None, None]
    if isinstance(basis, Gaussians):
        return gaussian_overlap(at - basis.centres[:, None], basis.width, rates)
    if isinstance(basis, Steps):
        upper, lower = (erf((edge[:, None] - at) * rates) for edge in (basis.upper, basis.lower))
        return np.asarray(np.sqrt(np.pi) / (2 * rates) * (upper - lower))
    breaks = basis.breaks
    overlaps = []
    for place in places:
        near = graded_breaks(np.array([place]), 0.5 / rates[-1], 2 * np.diff(breaks).max())
        nodes, weights = panel_nodes(merge_breaks([breaks, near], breaks[0], breaks[-1]), 6)
        overlaps.append((basis(nodes).T * weights) @ bell(((nodes - place)[:, None] * rates) ** 2))
    return np.array(overlaps)
