"""Smoothing along one axis, as matrices. The CSD counts as zero beyond the estimate."""

from dataclasses import dataclass

import numpy as np

from neo_csd.physics.forward.bases import Basis, cell_edges, integrate
from neo_csd.physics.forward.quadrature import bell, merge_breaks, panel_nodes

THREE_POINT_WEIGHTS = {"hamming": (0.23, 0.54, 0.23), "triangular": (0.25, 0.5, 0.25)}

_REACH = 6
_BLOCK = 128
_EVERYWHERE = (-np.inf, np.inf)


@dataclass(frozen=True)
class Smoothing:
    """A Gaussian of SD `width`, or three `weights` one pitch apart, or neither."""

    width: float | None = None
    weights: tuple[float, float, float] | None = None

    def of_nodes(self, nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Smooth `values`, which have one row a node."""
        if self.weights is not None:
            padded = np.pad(values, ((1, 1), (0, 0)))
            before, centre, after = self.weights
            return before * padded[:-2] + centre * values + after * padded[2:]
        if self.width is None:
            return values
        kernel = _normal(nodes[:, None] - nodes, self.width) * np.diff(cell_edges(nodes))
        total = kernel.sum(axis=1)
        for end, gap in ((nodes[0], nodes[0] - nodes[1]), (nodes[-1], nodes[-1] - nodes[-2])):
            count = min(int(_REACH * self.width / abs(gap)) + 1, 10_000)
            beyond = end + gap * np.arange(1, count + 1)
            total += _normal(nodes[:, None] - beyond, self.width).sum(axis=1) * abs(gap)
        return np.asarray((kernel / total[:, None]) @ values)

    def of_basis(
        self,
        basis: Basis,
        points: np.ndarray,
        pitch: float,
        tissue: tuple[float, float] = _EVERYWHERE,
    ) -> np.ndarray:
        """Give each smoothed source at the points, after cutting it off outside the `tissue`."""
        if self.width is not None:
            blocks = (points[start : start + _BLOCK] for start in range(0, len(points), _BLOCK))
            return np.concatenate([_blur(basis, block, self.width, tissue) for block in blocks])
        if self.weights is None:
            return _within(basis, points, tissue)
        shifted = (_within(basis, points + step * pitch, tissue) for step in (-1, 0, 1))
        return np.asarray(sum(w * values for w, values in zip(self.weights, shifted, strict=True)))

    def shifts(self, pitch: float) -> tuple[np.ndarray, np.ndarray]:
        """Give shifts and weights that smooth any broad function by averaging it."""
        if self.width is not None:
            nodes, weights = np.polynomial.hermite_e.hermegauss(5)
            return nodes * self.width, weights / weights.sum()
        if self.weights is not None:
            return np.array([-pitch, 0, pitch]), np.array(self.weights)
        return np.zeros(1), np.ones(1)


def _normal(distances: np.ndarray, width: float) -> np.ndarray:
    return bell((distances / (np.sqrt(2) * width)) ** 2) / (np.sqrt(2 * np.pi) * width)


def _within(basis: Basis, points: np.ndarray, tissue: tuple[float, float]) -> np.ndarray:
    values = basis(points)
    values[(points < tissue[0] - 1e-12) | (points > tissue[1] + 1e-12)] = 0
    return values


def _blur(
    basis: Basis, points: np.ndarray, width: float, tissue: tuple[float, float]
) -> np.ndarray:
    breaks = basis.breaks
    lower = max(breaks[0], tissue[0], points.min() - _REACH * width)
    upper = min(breaks[-1], tissue[1], points.max() + _REACH * width)
    if lower >= upper:
        return np.zeros_like(basis(points))
    parts = [breaks]
    if (breaks[1:] - breaks[:-1]).max() > 1.001 * width:
        near = np.round((points[:, None] - breaks[0]) / width) + np.arange(-_REACH, _REACH + 1)
        parts.append(breaks[0] + np.unique(near) * width)
    nodes, weights = panel_nodes(merge_breaks(parts, lower, upper), 5)
    scale = np.sqrt(2) * width
    kernel = bell(np.square(points[:, None] / scale - nodes / scale))
    kernel *= weights / (np.sqrt(np.pi) * scale)
    return integrate(kernel, nodes, basis)
