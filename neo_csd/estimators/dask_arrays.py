"""Apply an operator to a Dask array without computing it."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import quantities as pq

if TYPE_CHECKING:
    from dask.array import Array

Product = Callable[[np.ndarray, pq.Quantity], np.ndarray]


def apply_lazily(
    product: Product, shape: tuple[int, int], array: Array, units: pq.Quantity | None
) -> Array:
    """Map (time, channels) in `units` by a `product` of `shape` (points, channels), in chunks."""
    import dask

    if not isinstance(units, pq.Quantity) or units.shape or float(units.magnitude) != 1:
        raise TypeError(
            f"a Dask array carries no unit, so give one, as units=pq.uV, not {units!r}; "
            "multiply counts by their gain first"
        )
    n_points, n_channels = shape
    if array.ndim != 2 or array.shape[1] != n_channels:
        raise ValueError(
            f"the potentials have shape {array.shape}, but the operator needs "
            f"(time, {n_channels}); put time first, and keep the channels it was made for"
        )
    # One sample raises now whatever the unit or the dtype would raise later on a worker.
    dtype = product(np.zeros((1, n_channels), array.dtype), units).dtype
    rows = array.rechunk({1: -1})
    return rows.map_blocks(
        _apply,
        dask.delayed((product, units), traverse=False),
        chunks=(rows.chunks[0], (n_points,)),
        meta=np.empty((0, 0), dtype),
    )


def _apply(block: np.ndarray, shared: tuple[Product, pq.Quantity]) -> np.ndarray:
    product, units = shared
    return product(block, units)
