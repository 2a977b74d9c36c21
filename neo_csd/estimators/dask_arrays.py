"""Apply an operator to a Dask array without computing it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import quantities as pq

if TYPE_CHECKING:
    from neo_csd.estimators.operator import Operator


def apply_lazily(operator: Operator, array: Any, units: Any) -> Any:
    """Return the CSD of a Dask array of potentials as a Dask array, in uA/mm**3.

    Parameters
    ----------
    operator
        The operator to apply.
    array
        Potentials of shape (time, channels). The chunks in time are kept.
    units
        Their voltage unit, which a Dask array cannot carry.
    """
    import dask

    if not isinstance(units, pq.Quantity) or units.shape or float(units.magnitude) != 1:
        raise TypeError(
            f"a Dask array carries no unit, so give one, as units=pq.uV, not {units!r}; "
            "multiply counts by their gain first"
        )
    n_points, n_channels = len(operator.points), len(operator.contacts)
    if array.ndim != 2 or array.shape[1] != n_channels:
        raise ValueError(
            f"the potentials have shape {array.shape}, but the operator needs "
            f"(time, {n_channels}); put time first, and keep the channels it was made for"
        )
    # One sample raises now whatever the unit or the dtype would raise later on a worker.
    dtype = operator.apply_to_array(np.zeros((1, n_channels), array.dtype), units).dtype
    rows = array.rechunk({1: -1})
    return rows.map_blocks(
        _apply,
        dask.delayed((operator, units), traverse=False),
        chunks=(rows.chunks[0], (n_points,)),
        meta=np.empty((0, 0), dtype),
    )


def _apply(block: np.ndarray, shared: tuple[Operator, Any]) -> np.ndarray:
    operator, units = shared
    return operator.apply_to_array(block, units)
