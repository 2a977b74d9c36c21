"""Repeating a step from its provenance: its keywords, its operator and its result."""

import inspect
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from neo_csd.adapters.estimate import fit_operator, map_recordings
from neo_csd.adapters.provenance.record import decode, decode_parameters, encode, get_provenance
from neo_csd.adapters.provenance.steps import CSD_METHODS, Record, steps_of
from neo_csd.adapters.recording import Recording, open_recordings, same_positions
from neo_csd.adapters.sampling import fingerprint
from neo_csd.adapters.types import Signal, Signals
from neo_csd.estimators.methods import PARAMETERS, parameter_names
from neo_csd.estimators.operator import Operator
from neo_csd.warning import warn

_CHOICES = ("source_width", "source_spacing", "margin", "regularization")
_ASSUMPTIONS = ("conductivity", "diameter", "thickness", "denoise")


def replay(csd: Signal, lfp: Signals) -> Any:
    """Run the CSD step again, with the method, parameters and contacts that a result records.

    Earlier steps, such as filtering or averaging, are not repeated: `lfp` is the signal that
    went into the CSD step. A warning says if it differs from the recorded input.

    Parameters
    ----------
    csd : AnalogSignal
        A result, also one that was read from a file.
    lfp : AnalogSignal
        Its input. Where one operator was fitted on a list of trials, give that list.

    Returns
    -------
    AnalogSignal, or a list for a list

    Raises
    ------
    ValueError
        If the operator was fitted on other data than the result's input.

    Examples
    --------
    >>> import neo_csd
    >>> lfp = neo_csd.io.read_rat_recording()
    >>> csd = neo_csd.estimate_csd(lfp)
    >>> bool((neo_csd.replay(csd, lfp) == csd).all())
    True
    """
    record = _csd_record(csd)
    contacts = decode(record["contacts"])
    recordings, many = open_recordings(lfp, placed=False)
    own = recordings[0].positions
    is_placed_alike = own is not None and same_positions(own, contacts)
    coordinates = None if is_placed_alike else contacts
    recordings, _ = open_recordings(lfp, coordinates)
    recorded_input = record["input"]["fingerprint"]
    if record["fitted_on"] not in (None, recorded_input, fingerprint(recordings)):
        raise ValueError(
            "This CSD's operator was fitted on other data than this input, so its provenance "
            "alone cannot rebuild it. Use apply_operator with the operator from read_operator, "
            "or pass the whole list of trials that it was fitted on."
        )
    if not any(fingerprint([recording]) == recorded_input for recording in recordings):
        warn("This input differs from the one that the CSD was made from, so the values will too.")
    if record["method"] != "wave":
        return map_recordings(rebuild_operator(record, recordings), recordings, many)
    from neo_csd.adapters.wave.estimate import estimate_wave_csd
    from neo_csd.estimators.wave.estimator import wave_csd

    defaults = [name for name, each in record["parameters"].items() if each["origin"] == "default"]
    arguments = recorded_arguments(record, wave_csd, defaults)
    return estimate_wave_csd(lfp, coordinates, **arguments)


def recorded_arguments(
    step: Record, function: Callable[..., object] | None = None, also: Collection[str] = ()
) -> dict[str, Any]:
    """Give the keywords that a step was given, and the values that it used for those in `also`.

    The names are those of `function`, or else of the step's estimator, never a file's own.
    """
    if function is None:
        known = set(parameter_names(step["method"]))
    elif "parameters" in (known := set(inspect.signature(function).parameters)):
        known |= {"method", *PARAMETERS}
    values = decode_parameters(step)
    arguments = {
        name: values[name]
        for name, entry in step["parameters"].items()
        if entry["origin"] == "given" or name in also
    }
    if step["method"] == "band_pass":
        arguments["band"] = [values["low"], values["high"]]
    elif step["method"] == "interpolate_channels":
        arguments["bad_channels"] = values["interpolated_channels"]
    elif given := [channel for channel, why in _exclusions(step).items() if why == "given"]:
        arguments["bad_channels"] = given
    return {name: value for name, value in arguments.items() if name in known and value is not None}


def estimate_arguments(
    step: Record, function: Callable[..., object] | None = None
) -> dict[str, Any]:
    """Give the keywords of a CSD step, with its main assumptions and exclusions spelt out."""
    arguments = recorded_arguments(step, function, _ASSUMPTIONS)
    arguments.pop("bad_channels", None)
    excluded = [int(channel) for channel in step["excluded_channels"]]
    return arguments | ({"bad_channels": excluded} if excluded else {})


def rebuild_operator(step: Record, recordings: list[Recording]) -> Operator:
    """Build the operator of an `estimate_csd` step from the recordings that it was fitted on."""
    method, values, arguments = step["method"], decode_parameters(step), recorded_arguments(step)
    if values.get("denoise"):
        arguments.setdefault("denoise", "auto")
    operator = fit_operator(recordings, method, arguments, _exclusions(step))
    # A default may change between releases, and a choice with the data: the record decides.
    changed = {
        name: values[name]
        for name in parameter_names(method)
        if name != "bad_channels"
        and name in values
        and name in operator.parameters
        and not _agree(operator.parameters[name], values[name])
    }
    if not changed:
        return operator
    # Choices hang together, so that one which is fixed would move the others.
    chosen = [
        name for name in _CHOICES if step["parameters"].get(name, {}).get("origin") == "chosen"
    ]
    arguments |= recorded_arguments(step, also=chosen)
    if "signal_rank" in values and values["signal_rank"] is None:
        changed["denoise"] = False
    return fit_operator(recordings, method, arguments | changed, _exclusions(step))


def _exclusions(step: Record) -> dict[int, str]:
    return dict(zip(step["excluded_channels"], step["exclusion_reasons"], strict=True))


def _csd_record(csd: Signal) -> Record:
    latest = get_provenance(csd)
    for record in reversed(steps_of(latest)):
        if record["method"] in CSD_METHODS:
            if record is not latest:
                warn(f"Only the CSD step is repeated, not the later {latest['method']}.")
            return record
    raise ValueError(
        f"This signal was made by {latest['method']}, and replay repeats only estimate_csd and "
        "estimate_wave_csd. Call that function again with the parameters in its provenance."
    )


def _agree(first: object, second: object) -> bool:
    one, other = encode(first), encode(second)
    if isinstance(one["value"], float) and isinstance(other["value"], float):
        is_close = np.isclose(one["value"], other["value"], rtol=1e-9, atol=0)
        return bool(is_close) and one["unit"] == other["unit"]
    return one == other
