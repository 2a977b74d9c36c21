"""Contacts on the nodes of a rectangular grid, some of which may be empty."""

from dataclasses import dataclass

import numpy as np

from neo_csd.physics.forward.differences import second_difference
from neo_csd.physics.forward.frames import group_levels

_LEAST_FILLED = 0.5


@dataclass(frozen=True)
class Lattice:
    """The grid's `axes`, and each contact's `indices` along them."""

    axes: list[np.ndarray]
    indices: np.ndarray

    @classmethod
    def of(cls, positions: np.ndarray, tolerance: float) -> "Lattice | None":
        """Find the axis-aligned grid that the positions mostly fill, if there is one."""
        axes, indices = zip(*(group_levels(c, tolerance) for c in positions.T), strict=True)
        lattice = cls(list(axes), np.column_stack(indices))
        is_filled = len(positions) > _LEAST_FILLED * np.prod(lattice.shape, dtype=float)
        if not is_filled or np.abs(lattice.positions - positions).max() > tolerance:
            return None
        return lattice if len(np.unique(lattice.nodes)) == len(positions) else None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.axes)

    @property
    def nodes(self) -> np.ndarray:
        """Each contact's place in the flattened grid."""
        return np.asarray(np.ravel_multi_index(tuple(self.indices.T), self.shape))

    @property
    def positions(self) -> np.ndarray:
        return np.column_stack([a[i] for a, i in zip(self.axes, self.indices.T, strict=True)])

    def laplacian(self, conductivity: tuple[float, ...]) -> np.ndarray:
        """Give Σ σ·∂²/∂x² at the contacts, from the contacts along each grid line."""
        matrix = np.zeros((len(self.indices),) * 2)
        for number, axis in enumerate(self.axes):
            line = np.unique(np.delete(self.indices, number, 1), axis=0, return_inverse=True)[1]
            for members in (np.flatnonzero(line.ravel() == k) for k in range(line.max() + 1)):
                members = members[np.argsort(self.indices[members, number])]
                if len(members) > 1:
                    difference = second_difference(axis[self.indices[members, number]])
                    matrix[np.ix_(members, members)] += conductivity[number] * difference
        return matrix

    def fill(self, values: np.ndarray) -> np.ndarray:
        """Spread one row a contact over all nodes; an empty node gets its neighbours' mean."""
        grid = np.indices(self.shape).reshape(len(self.shape), -1).T
        filled = np.zeros((len(grid), values.shape[1]))
        filled[self.nodes] = values
        empty = np.setdiff1d(np.arange(len(grid)), self.nodes)
        if len(empty):
            adjacent = np.abs(grid[empty, None] - grid).sum(axis=2) == 1
            filled[empty] = (
                local_average(adjacent.astype(float), empty) @ values[self.nodes.argsort()]
            )
        return filled


def local_average(neighbours: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Give the weights on known nodes that make each missing one the mean of its neighbours.

    `neighbours` has a row of weights over all nodes for each missing node.
    """
    means = neighbours / neighbours.sum(axis=1, keepdims=True)
    return np.linalg.solve(np.eye(len(missing)) - means[:, missing], np.delete(means, missing, 1))


def tensor_rows(parts: list[np.ndarray]) -> np.ndarray:
    """Multiply one (points, sources) matrix an axis into the values of all product sources."""
    product = parts[0]
    for part in parts[1:]:
        product = (product[:, :, None] * part[:, None, :]).reshape(len(part), -1)
    return product
