"""A result as an array over time and space."""

import numpy as np
import quantities as pq

from neo_csd.adapters.recording import open_recording
from neo_csd.adapters.types import Signal
from neo_csd.estimators.problem.gridding import PointGrid
from neo_csd.estimators.problem.units import factor


def to_grid(csd: Signal) -> tuple[tuple[pq.Quantity, ...], pq.Quantity]:
    """Unfold a signal whose points lie on a grid.

    Parameters
    ----------
    csd : AnalogSignal

    Returns
    -------
    axes : tuple of Quantity
        The coordinates that vary, in their order. For a slanted line or a turned grid they
        are the positions along its own directions.
    values : Quantity, shape (time, nx[, ny[, nz]])
        NaN where the grid has no point, as at the corners of a Utah array by the standard method.

    Examples
    --------
    >>> import neo_csd
    >>> csd = neo_csd.estimate_csd(neo_csd.io.read_rat_recording())
    >>> (depths,), values = neo_csd.to_grid(csd)
    >>> depths.shape, values.shape
    ((89,), (250, 89))
    """
    recording = open_recording(csd, voltage=False)
    points: pq.Quantity = recording.positions
    grid = PointGrid.of(points)
    axes = (np.round(axis, 14) / factor(points, pq.m) for axis in grid.lattice.axes)
    values = pq.Quantity(grid.arrange(recording.read()), recording.units)
    return tuple(pq.Quantity(axis, points.dimensionality) for axis in axes), values
