"""The JSON record of how a signal was made."""

import contextlib
import json
import math
import re
from collections.abc import Mapping
from typing import Any

import neo
import numpy as np
import quantities as pq
import scipy

from neo_csd.adapters.recording import Recording
from neo_csd.adapters.sampling import fingerprint
from neo_csd.adapters.types import Signal
from neo_csd.estimators.operator import Operator
from neo_csd.estimators.problem.layers import Layers
from neo_csd.estimators.problem.settings import Settings
from neo_csd.estimators.problem.units import unit_name
from neo_csd.version import __version__

SCHEMA = 1
ANNOTATION = "csd_provenance"

Record = dict[str, Any]

_NOT_FINITE = ("inf", "-inf", "nan")
_VERSIONS = {
    "neo_csd": __version__,
    **{package.__name__: package.__version__ for package in (neo, np, scipy, pq)},
}


def get_provenance(csd: Signal) -> Record:
    """Give the record of how a signal was made.

    Parameters
    ----------
    csd : AnalogSignal or proxy
        A CSD, or any other signal that this package made.

    Returns
    -------
    dict
        The keys ``schema``, ``method``, ``parameters`` (each with ``value``, ``unit`` and
        ``origin``), ``excluded_channels``, ``contacts``, ``input``, ``steps`` and ``versions``.

    Examples
    --------
    >>> import neo_csd
    >>> csd = neo_csd.estimate_csd(neo_csd.io.read_rat_recording(), method="step")
    >>> neo_csd.get_provenance(csd)["parameters"]["diameter"]
    {'value': 500.0, 'unit': 'um', 'origin': 'default'}
    """
    record = find_record(csd)
    if record is None:
        raise ValueError(
            "The signal has no provenance: neo_csd did not make it, or a later step dropped its "
            f"annotation {ANNOTATION!r}. Pass the result as it was returned or read."
        )
    return record


def find_record(signal: Signal) -> Record | None:
    """Give a signal's provenance, or None if it has none."""
    text = getattr(signal, "annotations", {}).get(ANNOTATION)
    if text is None:
        # The Elephant-style function leaves the annotations as Elephant has them.
        text = getattr(signal, "description", None)
        if not (isinstance(text, str) and text.startswith('{"schema"')):
            return None
    try:
        record = dict(json.loads(text))
        schema = int(record["schema"])
    except (ValueError, TypeError, KeyError) as error:
        raise ValueError(
            f"The signal's provenance is damaged ({error}). Make the signal again, or remove its "
            f"annotation {ANNOTATION!r}."
        ) from None
    if schema > SCHEMA:
        raise ValueError(
            f"The provenance has schema {schema}, and this neo_csd reads up to {SCHEMA}. "
            "Upgrade neo_csd."
        )
    return record


def make_record(
    method: str,
    parameters: Settings | Operator | Mapping[str, Any],
    recording: Recording,
    excluded: Mapping[int, str] | None = None,
) -> Record:
    """Describe one step on a recording. Parameters in a plain mapping count as given."""
    excluded = excluded or {}
    contacts, fitted_on = recording.positions, None
    if isinstance(parameters, Operator):
        encoded = encode_parameters(parameters.parameters, parameters.origins)
        excluded, contacts, fitted_on = (
            parameters.excluded,
            parameters.contacts,
            parameters.fitted_on,
        )
    elif isinstance(parameters, Settings):
        encoded = encode_parameters(parameters.values, parameters.origins)
    else:
        encoded = encode_parameters(parameters, dict.fromkeys(parameters, "given"))
    signal = recording.signal
    earlier = find_record(signal)
    return {
        "schema": SCHEMA,
        "method": method,
        "parameters": encoded,
        "excluded_channels": sorted(excluded),
        "exclusion_reasons": [excluded[channel] for channel in sorted(excluded)],
        "contacts": encode(contacts),
        "input": {
            "name": None if signal.name is None else str(signal.name),
            "file": None if signal.file_origin is None else str(signal.file_origin),
            "shape": [recording.n_samples, recording.n_channels],
            "unit": unit_name(recording.units),
            "sampling_rate": encode(signal.sampling_rate),
            "t_start": encode(signal.t_start),
            "fingerprint": fingerprint([recording]),
        },
        "fitted_on": fitted_on,
        "steps": [] if earlier is None else [*earlier.pop("steps", []), earlier],
        "versions": _VERSIONS,
    }


def to_json(record: Mapping[str, Any]) -> str:
    """Spell a record as strict JSON."""
    return json.dumps(record, allow_nan=False)


def attach(signal: Signal, record: Mapping[str, Any]) -> None:
    """Put a record on a signal that was just made."""
    signal.annotations[ANNOTATION] = to_json(record)


def encode_parameters(values: Mapping[str, Any], origins: Mapping[str, str]) -> dict[str, Any]:
    """Turn parameters into JSON values with their units and origins."""
    return {name: {**encode(value), "origin": origins[name]} for name, value in values.items()}


def decode_parameters(record: Mapping[str, Any]) -> dict[str, Any]:
    """Give a record's parameters as Python values and Quantities."""
    return {name: decode(entry) for name, entry in record["parameters"].items()}


def encode(value: object) -> dict[str, Any]:
    """Turn a value into its JSON form, ``{"value": ..., "unit": ...}``."""
    if isinstance(value, Layers):
        parts = {"boundaries": encode(value.boundaries), "values": encode(value.values)}
        return {"value": parts, "unit": None}
    if isinstance(value, list | tuple) and value and isinstance(value[0], pq.Quantity):
        value = pq.Quantity(
            [part.rescale(value[0].units).magnitude for part in value], value[0].units
        )
    if isinstance(value, pq.Quantity):
        return {"value": _plain(value.magnitude), "unit": unit_name(value)}
    return {"value": _plain(value), "unit": None}


def decode(entry: Mapping[str, Any]) -> Any:
    """Undo `encode`."""
    value = entry["value"]
    if entry["unit"] is not None:
        return pq.Quantity(np.array(value, dtype=float), parse_unit(entry["unit"]))
    if isinstance(value, dict) and set(value) == {"boundaries", "values"}:
        return Layers(decode(value["boundaries"]), decode(value["values"]))
    return float(value) if value in _NOT_FINITE else value


def parse_unit(name: str) -> pq.Quantity:
    """Look up a unit whose name comes from a file."""
    # quantities evaluates the text, so let through only names, products and small powers.
    term = r"(?:[A-Za-z]+(?:_[A-Za-z]+)*|\d+(?:\.\d+)?(?:e-?\d+)?)(?:\*\*-?\d)?"
    if re.fullmatch(rf"\(*{term}\)*(?:[*/]\(*{term}\)*)*", name):
        with contextlib.suppress(LookupError, SyntaxError, TypeError, ValueError):
            return pq.Quantity(1.0, name)
    raise ValueError(f"The stored unit {name!r} is not one that quantities knows.")


def _plain(value: object) -> Any:
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else str(value)
    if isinstance(value, pq.Quantity):
        return encode(value)
    if isinstance(value, np.ndarray | np.generic):
        if value.ndim and value.dtype.kind in "biuf" and np.isfinite(value).all():
            return value.tolist()
        # A long double has no Python twin, so tolist() would give it back.
        return _plain((value.astype(float) if value.dtype.kind == "f" else value).tolist())
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return str(value)
