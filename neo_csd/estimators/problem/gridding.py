"""Recognising the grid that a result's points lie on."""

from dataclasses import dataclass

import numpy as np
import quantities as pq

from neo_csd.estimators.problem.layout import Layout
from neo_csd.estimators.problem.units import factor
from neo_csd.physics.forward.frames import box_axes
from neo_csd.physics.forward.lattices import Lattice

_TOLERANCE = 1e-8


@dataclass(frozen=True)
class PointGrid:
    """A lattice, in metres, along `directions`: rows in the frame of the coordinates."""

    lattice: Lattice
    directions: np.ndarray

    @classmethod
    def of(cls, points: pq.Quantity) -> "PointGrid":
        """Find the grid along the coordinate axes or, failing that, along the points' own."""
        positions = points.magnitude * factor(points, pq.m)
        spans = np.ptp(positions, axis=0)
        directions = np.eye(len(spans))[(spans > _TOLERANCE) if spans.max() > _TOLERANCE else [-1]]
        lattice = Lattice.of(positions @ directions.T, _TOLERANCE)
        if lattice is None and len(positions) > 1:
            layout = Layout.of(points)
            directions = layout.axes
            if layout.model != "laminar":
                directions = box_axes(layout.local) @ directions
            lattice = Lattice.of(positions @ directions.T, _TOLERANCE)
        if lattice is None:
            raise ValueError(
                "The signal's points do not lie on a grid. Estimate with resolution= in place "
                "of points=, or use get_coordinates."
            )
        return cls(lattice, directions)

    def project(self, points: pq.Quantity) -> np.ndarray:
        """Give points along the grid's directions, in metres."""
        return np.asarray(points.magnitude * factor(points, pq.m) @ self.directions.T)

    def arrange(self, values: np.ndarray) -> np.ndarray:
        """Unfold the last axis onto the grid, with NaN at nodes that have no point."""
        dtype = np.result_type(values.dtype, np.float32)
        grid = np.full((*values.shape[:-1], np.prod(self.lattice.shape)), np.nan, dtype)
        grid[..., self.lattice.nodes] = values
        return grid.reshape(*values.shape[:-1], *self.lattice.shape)
