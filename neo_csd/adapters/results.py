"""Wrapping computed values as Neo signals with coordinates and provenance."""

import copy
import inspect
from collections.abc import Mapping
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_csd.adapters.placement.coordinates import place
from neo_csd.adapters.placement.direction import direction_for
from neo_csd.adapters.placement.finding import POSITION_ANNOTATIONS
from neo_csd.adapters.provenance.record import attach, make_record
from neo_csd.adapters.recording import Recording
from neo_csd.estimators.operator import Operator, result_dtype
from neo_csd.estimators.problem.settings import Settings
from neo_csd.estimators.problem.units import CSD_UNIT

# NixIO takes two signals with one nix_name for one signal, and keeps only the last.
_NOT_INHERITED = (*POSITION_ANNOTATIONS, "nix_name", "neo_name")
_COPIES_BY_DEFAULT = inspect.signature(neo.AnalogSignal.__new__).parameters.get("copy")
_NO_COPY = {"copy": False} if _COPIES_BY_DEFAULT and _COPIES_BY_DEFAULT.default is True else {}


def bare_signal(
    values: np.ndarray,
    recording: Recording,
    units: pq.Quantity,
    *,
    t_start: pq.Quantity | None = None,
    sampling_rate: pq.Quantity | None = None,
) -> neo.AnalogSignal:
    """Wrap values, uncopied, with a recording's name, times and annotations but no positions."""
    source = recording.signal
    signal = neo.AnalogSignal(
        values,
        units=units,
        t_start=(source.t_start if t_start is None else t_start).copy(),
        sampling_rate=(source.sampling_rate if sampling_rate is None else sampling_rate).copy(),
        name=source.name,
        file_origin=source.file_origin,
        **_NO_COPY,
    )
    inherited = {key: v for key, v in source.annotations.items() if key not in _NOT_INHERITED}
    signal.annotations.update(copy.deepcopy(inherited))
    return signal


def derived_signal(
    values: np.ndarray,
    recording: Recording,
    method: str,
    parameters: Settings | Mapping[str, Any],
    *,
    units: pq.Quantity | None = None,
    t_start: pq.Quantity | None = None,
    sampling_rate: pq.Quantity | None = None,
) -> neo.AnalogSignal:
    """Wrap the outcome of a step that keeps a recording's channels, and record the step."""
    units = recording.units if units is None else units
    signal = bare_signal(values, recording, units, t_start=t_start, sampling_rate=sampling_rate)
    annotations = recording.array_annotations
    # The posterior SD belongs to the estimate as it was made, not to what is derived from it.
    annotations.pop("uncertainty", None)
    signal.array_annotations.update(annotations)
    if recording.positions is not None:
        place(signal, recording.positions, recording.depth_direction)
    attach(signal, make_record(method, parameters, recording))
    return signal


def csd_signal(
    values: np.ndarray,
    recording: Recording,
    points: pq.Quantity,
    record: Mapping[str, Any],
    *,
    t_start: pq.Quantity | None = None,
    sampling_rate: pq.Quantity | None = None,
) -> neo.AnalogSignal:
    """Wrap (time, points) magnitudes in µA/mm³ as a CSD."""
    signal = bare_signal(values, recording, CSD_UNIT, t_start=t_start, sampling_rate=sampling_rate)
    signal.name = f"CSD of {signal.name}" if signal.name else "CSD"
    signal.annotations["csd_method"] = record["method"]
    place(signal, points, direction_for(points, recording.depth_direction))
    attach(signal, record)
    return signal


def operator_result(
    values: np.ndarray, operator: Operator, recording: Recording
) -> neo.AnalogSignal:
    """Wrap what an operator made of a recording."""
    record = make_record(operator.method, operator, recording)
    signal = csd_signal(values, recording, operator.points, record)
    if operator.points.shape[1] > 1 and operator.parameters.get("depth_direction"):
        signal.annotations["depth_direction"] = operator.parameters["depth_direction"]
    if operator.uncertainty is not None:
        signal.array_annotations["uncertainty"] = operator.uncertainty.copy()
    return signal


def result_template(operator: Operator, recording: Recording) -> neo.AnalogSignal:
    """Give the CSD of a recording with all its metadata and none of its samples."""
    values = np.empty((0, len(operator.points)), result_dtype(recording.dtype))
    return operator_result(values, operator, recording)
