"""Families of source shapes along one axis.

A basis is called with positions and gives one column a source. It is zero outside its `breaks`,
and between them smooth enough for a low-order quadrature rule.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy

from neo_csd.physics.forward.quadrature import evenly

GAUSSIAN_REACH = 6

_BLOCK = 48
_NEGLIGIBLE_EXPONENT = -37


class Basis(Protocol):
    @property
    def breaks(self) -> np.ndarray: ...

    def __call__(self, positions: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True)
class Steps:
    """Sources that are 1 from `lower` to `upper`, and one half on these edges."""

    lower: np.ndarray
    upper: np.ndarray

    @property
    def breaks(self) -> np.ndarray:
        return np.union1d(self.lower, self.upper)

    def blocks(self) -> list["Steps"]:
        """Split the sources into runs of neighbours."""
        return [Steps(self.lower[run], self.upper[run]) for run in _runs(len(self.lower))]

    def __call__(self, positions: np.ndarray) -> np.ndarray:
        column = positions[:, None]
        edge = 1e-9 * (self.upper - self.lower)
        within = (column > self.lower + edge) & (column < self.upper - edge)
        touching = (column >= self.lower - edge) & (column <= self.upper + edge)
        return np.asarray((within.view(np.int8) + touching.view(np.int8)) * 0.5)


@dataclass(frozen=True)
class Gaussians:
    """Sources exp(−(z − centre)² / 2·width²)."""

    centres: np.ndarray
    width: float

    @property
    def breaks(self) -> np.ndarray:
        lower = self.centres[0] - GAUSSIAN_REACH * self.width
        upper = self.centres[-1] + GAUSSIAN_REACH * self.width
        return evenly(lower, upper, math.ceil((upper - lower) / (2.001 * self.width)) + 1)

    def blocks(self) -> list["Gaussians"]:
        """Split the sources into runs of neighbours."""
        return [Gaussians(self.centres[run], self.width) for run in _runs(len(self.centres))]

    def __call__(self, positions: np.ndarray) -> np.ndarray:
        # With positions along the fast axis, NumPy's inner loops are long.
        scale = math.sqrt(2) * self.width
        distances = (self.centres / scale)[:, None] - positions / scale
        exponents = np.negative(np.square(distances, out=distances), out=distances)
        matters = exponents > _NEGLIGIBLE_EXPONENT
        return np.asarray(np.exp(exponents, out=np.zeros_like(exponents), where=matters).T)


class Splines:
    """Cubic splines through each column of `values` at the knots, zero beyond the knots."""

    def __init__(self, knots: np.ndarray, values: np.ndarray, ends: str) -> None:
        self.breaks = knots
        self._splines = scipy.interpolate.CubicSpline(knots, values, bc_type=ends)

    def __call__(self, positions: np.ndarray) -> np.ndarray:
        lower, upper = self.breaks[[0, -1]]
        values = self._splines(np.clip(positions, lower, upper))
        edge = 1e-9 * (upper - lower)
        values[(positions < lower - edge) | (positions > upper + edge)] = 0
        return np.asarray(values)


@dataclass(frozen=True)
class BSplines:
    """Cubic B-splines, each on five successive `knots`, so that it covers only four gaps."""

    knots: np.ndarray

    @property
    def breaks(self) -> np.ndarray:
        return self.knots

    def blocks(self) -> list["BSplines"]:
        """Split the sources into runs of neighbours."""
        runs = _runs(len(self.knots) - 4)
        return [BSplines(self.knots[run.start : run.stop + 4]) for run in runs]

    def __call__(self, positions: np.ndarray) -> np.ndarray:
        # SciPy evaluates only where four B-splines overlap, so add three idle ones at each end.
        lower, upper = self.knots[0], self.knots[-1]
        beyond = (upper - lower) * np.arange(1, 4)
        knots = np.concatenate([lower - beyond[::-1], self.knots, upper + beyond])
        count = len(self.knots) - 4
        splines = scipy.interpolate.BSpline.construct_fast(knots, np.eye(count + 6, count, -3), 3)
        return np.asarray(splines(positions.clip(lower, upper)))


def integrate(weights: np.ndarray, nodes: np.ndarray, basis: Basis) -> np.ndarray:
    """Give ``weights @ basis(nodes)`` for sorted nodes, skipping where the sources are zero."""
    if not isinstance(basis, BSplines | Gaussians | Steps):
        return np.asarray(weights @ basis(nodes))
    parts = []
    for block in basis.blocks():
        breaks = block.breaks
        near = slice(*nodes.searchsorted((breaks[0], breaks[-1])))
        parts.append(weights[:, near] @ block(nodes[near]))
    return np.concatenate(parts, axis=1)


def extend(nodes: np.ndarray) -> np.ndarray:
    """Add a node one spacing beyond each end."""
    return np.concatenate([[2 * nodes[0] - nodes[1]], nodes, [2 * nodes[-1] - nodes[-2]]])


def cell_edges(nodes: np.ndarray) -> np.ndarray:
    """Give the edges of each node's share of the axis: midway to its neighbours."""
    extended = extend(nodes)
    return (extended[:-1] + extended[1:]) / 2


def step_basis(nodes: np.ndarray, *, repeat_ends: bool = False) -> Steps:
    """Give one step a node. With `repeat_ends`, end values hold for one more cell."""
    edges = cell_edges(nodes)
    if repeat_ends:
        edges[[0, -1]] = cell_edges(extend(nodes))[[0, -1]]
    return Steps(edges[:-1], edges[1:])


def spline_basis(nodes: np.ndarray, *, repeat_ends: bool = False) -> Basis:
    """Give one source a node; together they make any cubic spline through the nodes.

    One spacing beyond the ends it reaches zero value and slope or, with `repeat_ends` (the "D"
    boundary), the value of the end node.
    """
    if not repeat_ends:
        knots = extend(nodes)
        return BSplines(np.concatenate([knots[:1], knots, knots[-1:]]))
    values = np.pad(np.eye(len(nodes)), ((1, 1), (0, 0)), "edge")
    return Splines(extend(nodes), values, "not-a-knot")


def interpolating_basis(nodes: np.ndarray) -> Splines:
    """Give the splines that interpolate values at the nodes."""
    return Splines(nodes, np.eye(len(nodes)), "not-a-knot")


def _runs(count: int) -> list[slice]:
    return [slice(start, start + _BLOCK) for start in range(0, count, _BLOCK)]
