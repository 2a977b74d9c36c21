"""Repeating the CSD step from its provenance."""

from typing import Any

import numpy as np

from neo_csd.adapters.estimate import fit_operator, map_recordings
from neo_csd.adapters.provenance.record import decode, decode_parameters, encode, get_provenance
from neo_csd.adapters.recording import open_recordings, same_positions
from neo_csd.adapters.sampling import fingerprint
from neo_csd.adapters.types import Signal, Signals
from neo_csd.estimators.methods import METHODS, parameter_names
from neo_csd.warning import warn

_CHOICES = ("source_width", "source_spacing", "margin", "regularization")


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
    values = decode_parameters(record)
    origins = {name: entry["origin"] for name, entry in record["parameters"].items()}
    if record["method"] == "wave":
        from neo_csd.adapters.wave.estimate import estimate_wave_csd

        arguments = {name: value for name, value in values.items() if origins[name] != "chosen"}
        return estimate_wave_csd(lfp, coordinates, **arguments)

    arguments = {name: value for name, value in values.items() if origins[name] == "given"}
    excluded = dict(zip(record["excluded_channels"], record["exclusion_reasons"], strict=True))
    if values.get("denoise") and origins["denoise"] == "default":
        arguments["denoise"] = "auto"
    arguments = {name: value for name, value in arguments.items() if value is not None}
    operator = fit_operator(recordings, record["method"], arguments, excluded)
    # A default may change between releases, and a choice with the data: the record decides.
    changed = {
        name: value
        for name, value in values.items()
        if name in parameter_names(record["method"])
        and name != "bad_channels"
        and name in operator.parameters
        and not _agree(operator.parameters[name], value)
    }
    if changed:
        # Choices hang together, so that one which is fixed would move the others.
        changed.update(
            {
                name: values[name]
                for name in _CHOICES
                if origins.get(name) == "chosen" and name in parameter_names(record["method"])
            }
        )
        if "signal_rank" in values and values["signal_rank"] is None:
            changed["denoise"] = False
        operator = fit_operator(recordings, record["method"], {**arguments, **changed}, excluded)
    return map_recordings(operator, recordings, many)


def _csd_record(csd: Signal) -> dict[str, Any]:
    latest = get_provenance(csd)
    for record in (latest, *reversed(latest["steps"])):
        if record["method"] in (*METHODS, "wave"):
            if record is not latest:
                warn(f"Only the CSD step is repeated, not the later {latest['method']}.")
            return dict(record)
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
