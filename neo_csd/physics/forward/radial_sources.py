"""Round sources of peak density one on a grid: Gaussians, cut-off Gaussians or uniform balls."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial.distance import cdist

from neo_csd.physics.forward.bases import Basis, Gaussians, Steps
from neo_csd.physics.forward.column import Column
from neo_csd.physics.forward.frames import grid_points
from neo_csd.physics.forward.medium import Medium
from neo_csd.physics.forward.quadrature import bell, panel_nodes

_BLOCK_VALUES = 2**21
_SOURCES_AT_ONCE = 128


@dataclass(frozen=True)
class RadialSources:
    """Sources on the nodes of `axes` in isotropic tissue.

    Each is a Gaussian of SD `width` (None: uniform), cut off at `radius` (None: nowhere).
    """

    axes: list[np.ndarray]
    width: float | None
    radius: float | None

    def potentials(self, model: Column | Medium, positions: np.ndarray) -> np.ndarray:
        """Give the potential at each position (rows) of each source."""
        if isinstance(model, Column):
            on_axis = np.zeros((len(positions), 2))
            groups = np.array_split(self.axes[0], -(-len(self.axes[0]) // _SOURCES_AT_ONCE))
            bases = [self._along(centres) for centres in groups]
            return np.hstack([model.potentials(positions[:, 0], on_axis, [b])[0] for b in bases])
        if self.radius is None:
            return model.separable_potentials(positions, [self._along(a) for a in self.axes])
        distances = cdist(positions, grid_points(self.axes))
        if self.width is None:
            return model.ball_potentials(distances, self.radius)
        # A cut-off Gaussian is a pile of uniform balls, each as high as the fall at its rim.
        table = self.width * np.sinh(np.linspace(0, np.arcsinh(distances.max() / self.width), 200))
        radii, weights = panel_nodes(np.linspace(0, self.radius, 13), 4)
        heights = weights * radii / self.width**2 * _gaussian(radii, self.width)
        pile = model.ball_potentials(table, self.radius) * _gaussian(self.radius, self.width)
        for radius, height in zip(radii, heights, strict=True):
            pile += height * model.ball_potentials(table, radius)
        return np.asarray(CubicSpline(table, pile)(distances))

    def combine(self, amplitudes: np.ndarray, grid: list[np.ndarray]) -> np.ndarray:
        """Sum the sources on the nodes of `grid` (rows), once for each column of amplitudes."""
        if self.radius is None:
            values = amplitudes.reshape(*map(len, self.axes), -1)
            for centres, places in zip(self.axes[::-1], grid[::-1], strict=True):
                values = np.tensordot(self._along(centres)(places), values, (1, -2))
            return values.reshape(-1, amplitudes.shape[1])
        points, centres = grid_points(grid), grid_points(self.axes)
        values = np.empty((len(points), amplitudes.shape[1]))
        step = max(_BLOCK_VALUES // len(centres), 1)
        for start in range(0, len(points), step):
            distances = cdist(points[start : start + step], centres)
            values[start : start + step] = _cut_off(distances, self.width, self.radius) @ amplitudes
        return values

    def _along(self, centres: np.ndarray) -> Basis:
        if self.radius is None:
            assert self.width is not None
            return Gaussians(centres, self.width)
        if self.width is None:
            return Steps(centres - self.radius, centres + self.radius)
        return _CutGaussians(centres, self.width, self.radius)


@dataclass(frozen=True)
class _CutGaussians:
    centres: np.ndarray
    width: float
    radius: float

    @property
    def breaks(self) -> np.ndarray:
        lower, upper = self.centres - self.radius, self.centres + self.radius
        return np.unique(np.concatenate([lower, upper, np.arange(lower[0], upper[-1], self.width)]))

    def __call__(self, positions: np.ndarray) -> np.ndarray:
        return _cut_off(np.abs(positions[:, None] - self.centres), self.width, self.radius)


def _gaussian(distances: np.ndarray | float, width: float) -> np.ndarray:
    return bell(np.square(distances) / (2 * width**2))


def _cut_off(distances: np.ndarray, width: float | None, radius: float) -> np.ndarray:
    values = np.zeros_like(distances)
    # A point on the rim is inside, wherever rounding puts it.
    inside = distances <= radius * (1 + 1e-12)
    values[inside] = 1.0 if width is None else _gaussian(distances[inside], width)
    return values
