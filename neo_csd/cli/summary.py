"""A command's account of what it read, assumed, chose and found."""

import argparse

import numpy as np
import quantities as pq

from neo_csd.adapters.provenance.record import decode, get_provenance
from neo_csd.adapters.recording import open_recording
from neo_csd.adapters.types import Signal, Signals
from neo_csd.analysis.evoked.sinks import find_sinks
from neo_csd.analysis.tables import Tabular, position_names
from neo_csd.cli.messages import print_table, say
from neo_csd.diagnostics.contacts import check_contacts
from neo_csd.estimators.contacts.faults import TooLittleError
from neo_csd.io.problems import listing

_MOST_SINKS = 10
_ORIGINS = {"given": "Given", "default": "Defaults", "chosen": "Chosen"}


def say_input(lfp: Signal) -> None:
    """Say what was read, where its contacts are, and what was assumed on the way."""
    recording = open_recording(lfp, voltage=False, placed=False)
    say("Input", f"{lfp.name or 'signal'}, {_extent(lfp, 'channels')}")
    for number, note in enumerate(str(lfp.annotations.get("read_notes", "")).splitlines()):
        say("" if number else "Assumed", note)
    if recording.positions is not None:
        say("Contacts", describe_positions(recording.positions, recording.depth_direction))


def say_suspects(lfp: Signals) -> None:
    """Name the channels that look bad, if any do."""
    try:
        check = check_contacts(lfp)
    except TooLittleError:
        return  # The estimate says if the samples are too few for it.
    # Those that were not judged are left out anyway.
    suspects = [
        f"{at} ({why})" for at, why in check.reasons.items() if not np.isnan(check.scores[at])
    ]
    if check.suggested_order is not None:
        say("Suspect", "the channel map looks wrong; see neo-csd check")
    if suspects:
        say("Suspect", f"channel {listing(suspects, 8)}; used, unless you give --bad-channels auto")


def say_trials(average: Signal, arguments: argparse.Namespace) -> None:
    """Say how many trials an average holds."""
    kept, dropped = average.annotations["n_trials"], len(average.annotations["dropped_trials"])
    baseline = "no baseline subtracted" if arguments.baseline is None else "baseline subtracted"
    source = arguments.event_channel or arguments.events
    around = f" around {source}" if source else ""
    say("Trials", f"averaged {kept} of {kept + dropped}{around}; {baseline}")


def say_method(result: Signal) -> None:
    """Say the method, each parameter under its origin, and which channels were left out."""
    record = get_provenance(result)
    say("Method", record["method"])
    for origin, label in _ORIGINS.items():
        if entries := [
            f"{name.replace('_', '-')} {describe_value(decode(entry))}"
            for name, entry in record["parameters"].items()
            if entry["origin"] == origin
            and entry["value"] is not None
            and name != "depth_direction"
        ]:
            say(label, ", ".join(entries))
    if record["parameters"].get("signal_rank", {}).get("value", 0) is None:
        say("", "denoising was not applied, as it found no noise that it could remove")
    by_reason: dict[str, list[int]] = {}
    for index, why in zip(record["excluded_channels"], record["exclusion_reasons"], strict=True):
        by_reason.setdefault(why, []).append(index)
    for number, (why, indices) in enumerate(by_reason.items()):
        say("" if number else "Left out", f"channel {listing(indices, 24)}: {why}")


def say_result(result: Signal) -> None:
    """Say a result's size and unit."""
    say("Result", _extent(result, "points"))


def say_sinks(csd: Signal) -> None:
    """List the earliest sinks of an evoked CSD."""
    try:
        sinks = find_sinks(csd)
    except ValueError as error:
        say("Sinks", f"not sought: {error}")
        return
    if not sinks:
        say("Sinks", "none stands out from the baseline")
        return
    shown = sinks[:_MOST_SINKS]
    say("Sinks", f"{len(sinks)}, earliest first" + ("" if len(shown) == len(sinks) else "; shown:"))
    place = ", ".join(position_names(len(sinks[0].position)))
    print_table(
        [f"{place} (um)", "onset (ms)", "peak time (ms)", "peak (uA/mm**3)"]
        + ["layer"] * (sinks[0].layer is not None),
        [
            [
                ", ".join(f"{value:.0f}" for value in sink.position.magnitude),
                f"{float(sink.onset):.1f}",
                f"{float(sink.peak_time):.1f}",
                f"{float(sink.peak):.3g}",
                *([] if sink.layer is None else [sink.layer]),
            ]
            for sink in shown
        ],
        indent=12,
    )


def say_table(label: str, result: Tabular, most: int | None = None) -> None:
    """Say a result's summary, and list its first rows."""
    say(label, result.summary())
    header, *rows = result.spelt_rows()
    if rows[:most]:
        print_table(header, rows[:most], indent=12)


def describe_positions(positions: pq.Quantity, depth_direction: str | None = None) -> str:
    """Give the range of each coordinate column."""
    columns = positions.rescale(pq.um).magnitude.T
    text = ", ".join(
        f"{name} {column.min():g}" + (f" to {column.max():g}" if np.ptp(column) else "") + " um"
        for name, column in zip(position_names(len(columns)), columns, strict=True)
    )
    if len(columns) > 1 and depth_direction:
        text += f"; the coordinate along the probe is {depth_direction} with depth"
    return text


def describe_value(value: object) -> str:
    """Spell a parameter's value briefly."""
    if isinstance(value, pq.Quantity):
        return f"{describe_value(value.magnitude.tolist())} {value.dimensionality.string}"
    if isinstance(value, list):
        return f"({len(value)} values)" if len(value) > 4 else ",".join(map(describe_value, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _extent(signal: Signal, columns: str) -> str:
    start, rate = float(signal.t_start.rescale(pq.s)), float(signal.sampling_rate.rescale(pq.Hz))
    stop = start + signal.shape[0] / rate
    return (
        f"{signal.shape[1]} {columns} x {signal.shape[0]} samples at {rate:g} Hz in "
        f"{signal.units.dimensionality.string}, {start:.9g} s to {stop:.9g} s"
    )
