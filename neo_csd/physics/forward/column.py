"""The laminar forward model: a column of activity round a probe, under an optional surface."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from neo_csd.physics.forward import sheets
from neo_csd.physics.forward.bases import Basis, Gaussians, integrate
from neo_csd.physics.forward.quadrature import graded_breaks, merge_breaks, panel_nodes

_SHEETS = {"disc": sheets.disc, "gaussian": sheets.gaussian, "square": sheets.square}
_CENTRED_SHEETS = {"disc": sheets.centred_disc, "gaussian": sheets.centred_gaussian}
_TABLE_SIZE = 320


def image_weight(conductivity: Sequence[float] | np.ndarray, outside: float) -> float:
    """Give the weight of a source's mirror image in a plane normal to the last axis.

    Anisotropic tissue acts on the plane like an isotropic one of √(σ_across σ_normal).
    """
    if np.isinf(outside):
        return -1.0
    inside = np.sqrt(np.sqrt(conductivity[0] * conductivity[1]) * conductivity[2])
    return float((inside - outside) / (inside + outside))


@dataclass(frozen=True)
class Column:
    """Tissue whose sources share one lateral profile at every depth.

    `radii` hold at `radius_depths`, and vary linearly between them. `tissue` is the range of
    positions that can hold sources; its finite end, if any, is a surface with an image weight.
    """

    conductivity: tuple[float, float, float]
    profile: str
    radii: np.ndarray
    radius_depths: np.ndarray
    tissue: tuple[float, float] = (-np.inf, np.inf)
    reflection: float = 0.0

    def sheet_potentials(
        self,
        depths: np.ndarray,
        offsets: np.ndarray,
        sheet_depths: np.ndarray,
        radius_depths: np.ndarray | None = None,
    ) -> np.ndarray:
        """Give the potential at each contact (rows) of each sheet of unit planar density."""
        radius: sheets.Length = float(self.radii[0])
        if np.ptp(self.radii) > 0:
            at = sheet_depths if radius_depths is None else radius_depths
            radius = np.interp(at, self.radius_depths, self.radii)
        distances = depths[:, None] - sheet_depths
        potentials = self._free(np.abs(distances, out=distances), offsets, radius)
        if self.reflection:
            surface = self.tissue[0] if np.isfinite(self.tissue[0]) else self.tissue[1]
            to_images = np.abs(depths[:, None] + sheet_depths - 2 * surface)
            potentials += self.reflection * self._free(to_images, offsets, radius)
        potentials *= 1 / self.conductivity[2]
        return potentials

    def potentials(
        self,
        depths: np.ndarray,
        offsets: np.ndarray,
        bases: Sequence[Basis],
        *,
        radius_steps: np.ndarray | None = None,
    ) -> list[np.ndarray]:
        """Give, for each basis, the potential at each contact (rows) of each of its sources.

        With `radius_steps`, the radius is that at the nearest of these depths.
        """
        nodes, weights = self.quadrature(depths, offsets, bases)
        at = None
        if radius_steps is not None:
            at = radius_steps[np.searchsorted((radius_steps[1:] + radius_steps[:-1]) / 2, nodes)]
        kernel = self.sheet_potentials(depths, offsets, nodes, at)
        kernel *= weights
        return [integrate(kernel, nodes, basis) for basis in bases]

    def quadrature(
        self, depths: np.ndarray, offsets: np.ndarray, bases: Sequence[Basis]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give nodes and weights in depth that suit these contacts and all the bases."""
        parts: list[np.ndarray] = []
        lower, upper = np.inf, -np.inf
        for basis in bases:
            breaks = basis.breaks
            if isinstance(basis, Gaussians) and parts:
                # Panels that suit a narrower Gaussian, which comes first, suit this one too.
                breaks = breaks[(breaks < lower) | (breaks > upper)]
            parts.append(breaks)
            lower, upper = breaks.min(initial=lower), breaks.max(initial=upper)
        lower, upper = max(lower, self.tissue[0]), min(upper, self.tissue[1])

        # The kernel has a kink at each contact, and bends over the distance to the column's rim.
        rows = np.sort(depths)
        radius = self.radii.min()
        to_rim = (
            np.abs(radius - np.hypot(*offsets.T)).min() if self.profile != "gaussian" else radius
        )
        bend = min(max(to_rim, radius / 16), radius) * self._stretch().min()
        gap = (rows[1:] - rows[:-1]).max(initial=0) or bend
        parts.append(graded_breaks(rows, bend, max(gap / 2, bend)))
        parts.append(
            graded_breaks(rows[[0, -1]], bend, max(rows[0] - lower, upper - rows[-1], bend))
        )
        is_gaussian = isinstance(bases[0], Gaussians)
        order = 8 if gap > 0.45 * bend else 6 if gap > 0.2 * bend or is_gaussian else 4
        return panel_nodes(merge_breaks(parts, lower, upper), order)

    def _stretch(self) -> np.ndarray:
        """Give the lateral stretch that makes the tissue isotropic."""
        return np.sqrt(self.conductivity[2] / np.array(self.conductivity[:2]))

    def _free(
        self, distances: np.ndarray, offsets: np.ndarray, radius: sheets.Length
    ) -> np.ndarray:
        stretch = self._stretch()
        a, b = radius * stretch[0], radius * stretch[1]
        is_centred = np.abs(offsets).max() < 1e-10 and stretch[0] == stretch[1]
        if is_centred and self.profile in _CENTRED_SHEETS:
            return _CENTRED_SHEETS[self.profile](distances, a)
        sheet = _SHEETS[self.profile]
        places, group = np.unique(np.round(np.abs(offsets), 11), axis=0, return_inverse=True)
        potentials = np.empty_like(distances)
        for number, (x, y) in enumerate(places * stretch):
            rows = group.ravel() == number
            if np.ndim(radius) or distances[rows].size <= _TABLE_SIZE:
                potentials[rows] = sheet(distances[rows], a, b, x, y)
                continue
            # One radius makes the kernel a smooth function of distance alone: tabulate it.
            finest = min(a, b, distances.max()) / 64
            stretched = np.linspace(0, np.arcsinh(distances.max() / finest), _TABLE_SIZE)
            table = CubicSpline(stretched, sheet(finest * np.sinh(stretched), a, b, x, y))
            potentials[rows] = table(np.arcsinh(distances[rows] / finest))
        return potentials
