"""Everything about a signal but its samples, as one JSON text that every result format stores.

NIX, NWB and Zarr each lose some kinds of annotation. This text loses none.
"""

import datetime
import json
import math
import numbers
import os
import re
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_csd.adapters.placement.coordinates import place
from neo_csd.adapters.recording import Recording
from neo_csd.estimators.problem.units import micrometres
from neo_csd.warning import warn

FORMAT_VERSION = 1

_FACTOR = r"(?:[^\W\d_]\w*|%|\d+\.?\d*(?:[eE][-+]?\d+)?)(?:\*\*-?\d)?"
# quantities evaluates a unit's name as Python, so only plain products may reach it from a file.
_PLAIN_UNIT = re.compile(rf"{_FACTOR}(?: ?[*/] ?{_FACTOR})*")
_TAKEN = {
    *("csd", "potential", "signal", "time", "point", "id", "name", "description", "colnames"),
    *("columns", "parent", "children", "fields"),
    *("units", "sampling_rate", "provenance", "annotations", "neo_csd"),
}
_MOMENTS: dict[str, Any] = {
    "datetime": datetime.datetime,
    "date": datetime.date,
    "time": datetime.time,
}


def stored_template(recording: Recording) -> tuple[neo.AnalogSignal, float]:
    """Return a signal without samples as it is stored, and the factor that its samples need."""
    signal = recording.signal
    units, dtype, scale = signal.units, recording.dtype.newbyteorder("="), 1.0
    if any(unit.symbol.startswith("(") for unit in units.dimensionality):
        # A unit such as (0.195*uV) means nothing to other programs.
        scale, units = float(units.simplified), units.simplified.units
        dtype = np.result_type(dtype, np.float32)
    template = neo.AnalogSignal(
        np.empty((0, recording.n_channels), dtype),
        units=units,
        t_start=signal.t_start,
        sampling_rate=signal.sampling_rate,
        name=signal.name,
        description=signal.description,
        file_origin=signal.file_origin,
        array_annotations=recording.array_annotations,
    )
    template.annotations = dict(signal.annotations)
    if recording.positions is not None and not {"depth", "x"} & set(template.array_annotations):
        place(template, recording.positions, recording.depth_direction)
    return template, scale


def encode_metadata(template: neo.AnalogSignal, n_samples: int) -> str:
    """Return the JSON text for a signal like ``template`` with ``n_samples`` samples."""
    return json.dumps(
        {
            "format_version": FORMAT_VERSION,
            "shape": [int(n_samples), int(template.shape[1])],
            "dtype": template.dtype.name,
            **{
                name: _encode(getattr(template, name))
                for name in ("units", "t_start", "sampling_rate")
            },
            **{
                name: None if (text := getattr(template, name)) is None else str(text)
                for name in ("name", "description", "file_origin")
            },
            "annotations": _encode_each(template.annotations),
            "array_annotations": _encode_each(template.array_annotations),
        },
        allow_nan=False,
    )


def decode_metadata(text: str | bytes, path: object) -> tuple[neo.AnalogSignal, int]:
    """Return the signal with no samples, and its true length."""
    try:
        stored = json.loads(text)
        version = stored["format_version"]
        if version <= FORMAT_VERSION:
            n_samples, n_channels = map(int, stored["shape"])
            template = neo.AnalogSignal(
                np.empty((0, n_channels), dtype=stored["dtype"]),
                **{name: _decode(stored[name]) for name in ("units", "t_start", "sampling_rate")},
                **{name: stored[name] for name in ("name", "description", "file_origin")},
            )
            for kind in ("annotations", "array_annotations"):
                for name, value in stored[kind].items():
                    getattr(template, kind)[name] = _decode(value)
            return template, n_samples
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
        raise ValueError(f"the metadata of {path} are damaged ({error}); write it again") from error
    raise ValueError(
        f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}; "
        "upgrade neo_csd"
    )


def signal_kind(template: neo.AnalogSignal) -> str:
    """Return the name of the samples in a file: "csd", "potential" or "signal", by their unit."""
    base = template.units.simplified.dimensionality
    kinds = {"csd": pq.A / pq.m**3, "potential": pq.V}
    return next(
        (k for k, unit in kinds.items() if unit.simplified.dimensionality == base), "signal"
    )


def point_columns(
    template: neo.AnalogSignal, *, text: bool = False
) -> dict[str, tuple[np.ndarray, str]]:
    """Return the numbers, and with `text` the words, known for each channel, with their units."""
    columns = {}
    for name, values in template.array_annotations.items():
        is_name = re.fullmatch(r"[A-Za-z]\w{0,62}", name, re.ASCII)
        if values.dtype.kind in ("iufU" if text else "iuf") and is_name and name not in _TAKEN:
            if not isinstance(values, pq.Quantity):
                columns[name] = (values, "")
                continue
            if values.simplified.dimensionality == pq.m.dimensionality:
                values = micrometres(values.astype(float).simplified.magnitude)
            columns[name] = (values.magnitude, values.dimensionality.string)
    return columns


def _encode_each(annotations: dict[str, Any]) -> dict[str, Any]:
    encoded = {}
    for name, value in annotations.items():
        try:
            encoded[str(name)] = _encode(value)
        except TypeError as error:
            warn(f"the annotation {name!r} is not saved: {error}")
    return encoded


def _encode(value: object) -> Any:
    if isinstance(value, pq.Quantity):
        return _encode_quantity(value)
    if isinstance(value, np.generic) and not isinstance(value, (str, bytes)):
        return {"scalar": _encode(np.asarray(value))}
    if isinstance(value, np.ndarray):
        if value.dtype.kind == "V":
            raise TypeError("it is a structured array")
        flat = value.astype(np.int64) if value.dtype.kind in "mM" else value
        items = [_encode(item) for item in flat.ravel().tolist()]
        return {"array": items, "dtype": value.dtype.str, "shape": list(value.shape)}
    if value is None or isinstance(value, (bool, int, str)):
        return value
    if isinstance(value, numbers.Real):
        return float(value) if math.isfinite(value) else {"float": repr(float(value))}
    if isinstance(value, complex):
        return {"complex": repr(value)}
    if isinstance(value, bytes):
        return {"bytes": value.hex()}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list):
        return [_encode(item) for item in value]
    if isinstance(value, tuple):
        return {"tuple": _encode(list(value))}
    if isinstance(value, dict):
        return {"dict": [[_encode(key), _encode(item)] for key, item in value.items()]}
    if isinstance(value, datetime.timedelta):
        return {"timedelta": [value.days, value.seconds, value.microseconds]}
    for tag, kind in _MOMENTS.items():
        if isinstance(value, kind):
            return {tag: value.isoformat()}
    raise TypeError(f"a {type(value).__name__} has no form in a file")


def _encode_quantity(value: pq.Quantity) -> dict[str, Any]:
    factors = [[unit.symbol, float(power)] for unit, power in value.dimensionality.items()]
    try:
        known = _unit(factors).dimensionality == value.dimensionality
    except (ValueError, LookupError):
        known = False
    if not known:
        value = value.simplified
        factors = [[unit.symbol, float(power)] for unit, power in value.dimensionality.items()]
    return {"quantity": _encode(value.magnitude), "unit": factors}


def _unit(factors: list[list[Any]]) -> pq.Quantity:
    product = pq.Quantity(1.0)
    for symbol, power in factors:
        compound = symbol.startswith("(") and symbol.endswith(")")
        name = symbol[1:-1] if compound else symbol
        if not (_PLAIN_UNIT.fullmatch(name) if compound else name.isidentifier() or name == "%"):
            raise ValueError(f"unknown unit {symbol!r}")
        unit = pq.CompoundUnit(name) if compound else pq.unit_registry[name]
        product = product * unit ** (int(power) if power == int(power) else power)
    return product


def _decode(value: Any) -> Any:
    if isinstance(value, list):
        return [_decode(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "quantity" in value:
        return pq.Quantity(_decode(value["quantity"]), _unit(value["unit"]))
    if "array" in value:
        array = np.empty(len(value["array"]), dtype=value["dtype"])
        for index, item in enumerate(value["array"]):
            array[index] = _decode(item)
        return array.reshape(value["shape"])
    ((tag, content),) = value.items()
    if tag in _MOMENTS:
        return _MOMENTS[tag].fromisoformat(content)
    readers = {
        "scalar": lambda: _decode(content)[()],
        "float": lambda: float(content),
        "complex": lambda: complex(content),
        "bytes": lambda: bytes.fromhex(content),
        "tuple": lambda: tuple(_decode(content)),
        "dict": lambda: dict(_decode(content)),
        "timedelta": lambda: datetime.timedelta(*content),
    }
    return readers[tag]()
