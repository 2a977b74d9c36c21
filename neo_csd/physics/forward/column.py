"""The laminar forward model: a column of activity round a probe, under an optional surface."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
from numpy.polynomial.chebyshev import chebpts2, chebvander
from scipy.interpolate import CubicSpline

from neo_csd.physics.forward import sheets
from neo_csd.physics.forward.bases import Basis, Gaussians, integrate
from neo_csd.physics.forward.quadrature import graded_breaks, merge_breaks, panel_nodes
from neo_csd.physics.forward.strata import Images, Strata

_SHEETS = {"disc": sheets.disc, "gaussian": sheets.gaussian, "square": sheets.square}
_CENTRED_SHEETS = {"disc": sheets.centred_disc, "gaussian": sheets.centred_gaussian}
_TABLE_SIZE = 320

_Kernel = Callable[[np.ndarray], np.ndarray]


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
    With `strata`, they give the conductivity and the surface's images, and `conductivity` is ones.
    """

    conductivity: tuple[float, float, float]
    profile: str
    radii: np.ndarray
    radius_depths: np.ndarray
    tissue: tuple[float, float] = (-np.inf, np.inf)
    reflection: float = 0.0
    strata: Strata | None = None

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
        if self.strata is not None:
            return self._in_strata(self.strata, depths, offsets, sheet_depths, radius)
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
        if self.strata is not None:
            parts.append(self.strata.edges)
        is_gaussian = isinstance(bases[0], Gaussians)
        order = 8 if gap > 0.45 * bend else 6 if gap > 0.2 * bend or is_gaussian else 4
        return panel_nodes(merge_breaks(parts, lower, upper), order)

    def _stretch(self) -> np.ndarray:
        """Give the lateral stretch that makes the tissue isotropic."""
        return np.sqrt(self.conductivity[2] / np.array(self.conductivity[:2]))

    def _in_strata(
        self,
        strata: Strata,
        depths: np.ndarray,
        offsets: np.ndarray,
        sheet_depths: np.ndarray,
        radius: sheets.Length,
    ) -> np.ndarray:
        potentials = np.empty((len(depths), len(sheet_depths)))
        contact_layers, sheet_layers = strata.layer_of(depths), strata.layer_of(sheet_depths)
        for contact, source in product(np.unique(contact_layers), np.unique(sheet_layers)):
            rows, columns = contact_layers == contact, sheet_layers == source
            z, z0 = depths[rows, None], sheet_depths[columns]
            own = radius[columns] if isinstance(radius, np.ndarray) else radius
            block = np.zeros((len(z), len(z0)))
            if contact == source:
                block += self._free(abs(z - z0), offsets[rows], own) / strata.conductivities[source]
            for images in strata.images(contact, source):
                paths = abs(z - images.contact_face) + abs(z0 - images.source_face)
                block += self._of_images(images, paths, offsets[rows], own)
            potentials[np.ix_(rows, columns)] = block
        return potentials

    def _of_images(
        self, images: Images, paths: np.ndarray, offsets: np.ndarray, radius: sheets.Length
    ) -> np.ndarray:
        total = images.weights[0] * self._free(paths + images.distances[0], offsets, radius)
        if len(images.weights) == 1:
            return np.asarray(total)
        # The far images are smooth in the path and the radius, so small tables hold their sum.
        radii, shares = _radius_rule(radius)
        places, group = _places(offsets)
        longest = max(paths.max(), images.distances[1])
        for number, place in enumerate(places):
            for each, share in zip(radii, shares, strict=True):
                far = partial(self._of_far_images, images, place, each)
                table = _tabulated(far, images.distances[1], longest, _TABLE_SIZE // 4)
                total[group == number] += share * table(paths[group == number])
        return np.asarray(total)

    def _of_far_images(
        self, images: Images, place: np.ndarray, radius: float, paths: np.ndarray
    ) -> np.ndarray:
        distances = paths[:, None] + images.distances[1:]
        potentials = self._free(distances.reshape(1, -1), place[None], radius)
        return np.asarray(potentials.reshape(distances.shape) @ images.weights[1:])

    def _free(
        self, distances: np.ndarray, offsets: np.ndarray, radius: sheets.Length
    ) -> np.ndarray:
        stretch = self._stretch()
        a, b = radius * stretch[0], radius * stretch[1]
        is_centred = np.abs(offsets).max() < 1e-10 and stretch[0] == stretch[1]
        if is_centred and self.profile in _CENTRED_SHEETS:
            return _CENTRED_SHEETS[self.profile](distances, a)
        places, group = _places(offsets)
        potentials = np.empty_like(distances)
        for number, (x, y) in enumerate(places * stretch):
            rows = group == number
            sheet: _Kernel = partial(_SHEETS[self.profile], a=a, b=b, x=x, y=y)
            if not np.ndim(radius) and distances[rows].size > _TABLE_SIZE:
                # One radius makes the kernel a smooth function of distance alone.
                longest = distances.max()
                sheet = _tabulated(sheet, min(a, b, longest) / 64, longest, _TABLE_SIZE)
            potentials[rows] = sheet(distances[rows])
        return potentials


def _places(offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the offsets that differ by more than a mirroring, and which one each contact has."""
    places, group = np.unique(np.round(np.abs(offsets), 11), axis=0, return_inverse=True)
    return places, group.ravel()


def _tabulated(kernel: _Kernel, finest: float, longest: float, size: int) -> _Kernel:
    """Interpolate a function of distance that is smooth in its logarithm beyond `finest`."""
    stretched = np.linspace(0, np.arcsinh(longest / finest), size)
    table = CubicSpline(stretched, kernel(finest * np.sinh(stretched)))
    return lambda distances: table(np.arcsinh(distances / finest))


def _radius_rule(radius: sheets.Length) -> tuple[np.ndarray, np.ndarray]:
    """Give a few radii, and the share of each that interpolates to each sheet's own."""
    logarithms = np.log(np.ravel(radius))
    if np.ptp(logarithms) < 1e-9:
        return np.exp(logarithms[:1]), np.ones(1)
    middle, half = (logarithms.max() + logarithms.min()) / 2, np.ptp(logarithms) / 2
    degree = 3 + int(8 * half)
    unit, own = chebpts2(degree + 1), (logarithms - middle) / half
    nodes = middle + half * unit
    return np.exp(nodes), np.linalg.solve(chebvander(unit, degree).T, chebvander(own, degree).T)
