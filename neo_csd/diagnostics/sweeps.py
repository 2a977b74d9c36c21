"""Which sinks and sources survive a change of an uncertain parameter."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_csd.adapters.estimate import estimate_csd
from neo_csd.adapters.recording import open_recording, same_positions
from neo_csd.adapters.results import derived_signal
from neo_csd.adapters.types import Coordinates, Signals


@dataclass(frozen=True, eq=False)
class Sweep:
    """One estimate for each value of a parameter, and what they agree on.

    Attributes
    ----------
    parameter : str
    values : tuple
    estimates : tuple of AnalogSignal
    survives : ndarray of bool, shape (time, points)
        Where all estimates have the same sign, each above the threshold.
    surviving : AnalogSignal
        The middle estimate where it survives, and zero elsewhere.
    """

    parameter: str
    values: tuple[Any, ...]
    estimates: tuple[neo.AnalogSignal, ...]
    survives: np.ndarray
    surviving: neo.AnalogSignal


def sweep(
    lfp: Signals,
    parameter: str,
    values: Sequence[Any] | pq.Quantity,
    *,
    coordinates: Coordinates | None = None,
    threshold: float = 0.1,
    **parameters: Any,
) -> Sweep:
    """Estimate the CSD for each value of a parameter that the data cannot settle.

    Parameters
    ----------
    lfp : AnalogSignal
    parameter : str
        Such as "diameter", "thickness" or "top_conductivity".
    values : sequence or Quantity
        At least two.
    coordinates : optional
    threshold : float
        The share of an estimate's own peak from which a sink or source counts in it.
    **parameters
        `method` and the other parameters of `neo_csd.estimate_csd`.

    Returns
    -------
    Sweep

    Examples
    --------
    >>> import neo_csd
    >>> lfp = neo_csd.io.read_rat_recording()
    >>> result = sweep(lfp, "diameter", [0.25, 0.5, 1] * pq.mm, method="delta")
    >>> bool(result.survives[138, 4])
    True
    """
    if parameter in parameters:
        raise ValueError(f"{parameter} is both swept and given. Give it only as the values.")
    if isinstance(values, str) or getattr(values, "ndim", 1) == 0 or len(values) < 2:
        raise ValueError(f"A sweep needs at least two values of {parameter}, but got {values!r}.")
    if not 0 <= threshold < 1:
        raise ValueError(f"threshold must be a share from 0 to below 1, but got {threshold}.")
    open_recording(lfp, coordinates)
    estimates = tuple(
        estimate_csd(lfp, coordinates, **{**parameters, parameter: value}) for value in values
    )
    opened = [open_recording(estimate, voltage=False) for estimate in estimates]
    if not all(same_positions(other.positions, opened[0].positions) for other in opened):
        raise ValueError(
            f"The estimates lie on different points as {parameter} changes. Give points=."
        )
    signs = []
    for recording in opened:
        csd = recording.read()
        signs.append(np.sign(csd) * (np.abs(csd) > threshold * np.nanmax(np.abs(csd))))
    survives = np.abs(np.sum(signs, axis=0)) == len(signs)
    middle = opened[len(opened) // 2]
    step = {"parameter": parameter, "values": values, "threshold": threshold}
    surviving = derived_signal(middle.read() * survives, middle, "sweep", step)
    return Sweep(parameter, tuple(values), estimates, survives, surviving)
