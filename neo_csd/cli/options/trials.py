"""The events and the window that turn a recording into trials."""

from __future__ import annotations

import argparse
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from neo_csd.cli.options.values import TIME_SPAN, quantity

if TYPE_CHECKING:
    import neo
    import quantities as pq

    from neo_csd.adapters.types import Signal

_EVENT_SOURCES = (
    "event_channel",
    "event_threshold",
    "event_edge",
    "event_min_interval",
    "event_units",
)
_FOR_RECORDINGS = (
    *("stream", "segment", "channel_ids", "t_start", "t_stop"),
    *("resample", "band", "mains", "align_samples"),
)


def _rejection(text: str) -> str | pq.Quantity:
    return text if text == "auto" else quantity("voltage")(text)


def _threshold(text: str) -> float | pq.Quantity:
    return float(text) if text[-1:].isdigit() else quantity("voltage")(text)


def add_trial_options(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    """Add ``--events``, ``--window`` and their companions, and return their group."""
    group = parser.add_argument_group("trials")
    add = group.add_argument
    add(
        "--events",
        metavar="NAME_OR_FILE",
        help="events of the recording, as 'info' lists them (NWB: trials), or a file of events",
    )
    add("--event-name", metavar="NAME", help="which events, if that file holds several kinds")
    add("--event-labels", metavar="LIST", help="keep only events with these labels, as 1,4")
    add(
        "--event-channel",
        metavar="NAME",
        help="take events where this analog channel, as a photodiode or TTL, crosses a threshold",
    )
    add(
        "--event-threshold",
        type=_threshold,
        metavar="VOLTAGE",
        help="a bare number where the file has no unit (default: midway between its two levels)",
    )
    add("--event-edge", choices=("rising", "falling"), help="of that crossing (default rising)")
    add(
        "--event-min-interval",
        type=quantity("time"),
        metavar="TIME",
        help="ignore crossings this soon after an event",
    )
    add(
        "--event-units",
        choices=("s", "ms", "us", "samples"),
        help="of a file of events that states none; samples count from the recording's first",
    )
    add("--window", **TIME_SPAN, help="around each event, as -50ms 200ms")
    add("--baseline", **TIME_SPAN, help="subtract each trial's mean over this part of the window")
    add(
        "--reject",
        type=_rejection,
        metavar="VOLTAGE",
        help="drop trials whose peak-to-peak range exceeds this, as 1mV, or auto",
    )
    return group


def add_cut_trial_option(group: argparse._ArgumentGroup) -> None:
    """Add ``--trials``, which `open_recording_or_trials` follows."""
    group.add_argument(
        "--trials",
        nargs="?",
        const="",
        metavar="AXES",
        help="FILE holds trials that are already cut: FieldTrip, or an array with axes such as "
        "trial,time,channel",
    )


def has_events(arguments: argparse.Namespace) -> bool:
    """Tell whether the options cut trials out of a recording."""
    return arguments.events is not None or arguments.event_channel is not None


def check_trial_options(arguments: argparse.Namespace) -> None:
    """Refuse events without a window, and a window or its companions without events."""
    are_cut = getattr(arguments, "trials", None) is not None
    if has_events(arguments):
        if are_cut:
            raise ValueError("--trials are cut already; leave out --events")
        if arguments.window is None:
            raise ValueError("--events needs a window around each event, as --window -50ms 200ms")
        return
    companions = ("window", "baseline", "reject") * (not are_cut)
    for name in (*companions, "event_name", "event_labels", *_EVENT_SOURCES):
        if getattr(arguments, name) is not None:
            raise ValueError(f"--{name.replace('_', '-')} needs --events NAME_OR_FILE")


def trial_keywords(arguments: argparse.Namespace) -> dict[str, Any] | None:
    """Return the keywords of ``cut_trials`` and ``event_average``, or None without trials."""
    check_trial_options(arguments)
    names = ("window", "baseline", "reject", "progress")
    keywords = {name: getattr(arguments, name, None) for name in names}
    if has_events(arguments):
        return {"events": with_labels(_find_events(arguments), arguments.event_labels), **keywords}
    return None if getattr(arguments, "trials", None) is None else keywords


def open_recording_or_trials(arguments: argparse.Namespace) -> Signal | list[Signal]:
    """Open FILE unfiltered, and say what it holds."""
    from neo_csd.cli.options.inputs import open_input
    from neo_csd.cli.summary import say_input

    check_trial_options(arguments)
    if getattr(arguments, "trials", None) is None:
        say_input(lfp := open_input(arguments, raw=True))
        return lfp
    trials = _read_trials(arguments)
    say_input(trials[0])
    return trials


def prepared(lfp: Signal | list[Signal], arguments: argparse.Namespace) -> Signal | list[Signal]:
    """Filter a recording as the options ask."""
    from neo_csd.cli.options.filters import filtered

    if isinstance(lfp, list):
        return lfp
    return filtered(lfp, arguments, in_trials=has_events(arguments))


def each_trial(lfp: Signal | list[Signal], keywords: dict[str, Any]) -> list[neo.AnalogSignal]:
    """Cut a recording into trials, or treat those that are cut, by `trial_keywords`."""
    from neo_csd.adapters.recording import open_recordings
    from neo_csd.analysis.evoked.trials import cut_trials
    from neo_csd.analysis.evoked.windows import Trials

    if not isinstance(lfp, list):
        return cut_trials(lfp, **keywords)
    trials = Trials.already_cut(open_recordings(lfp)[0], keywords["window"])
    values, kept = trials.treated(keywords["baseline"], keywords["reject"]).screened_stack()
    signals = [trials.signal(trial, "select_trials") for trial in values]
    for index, signal in zip(kept, signals, strict=True):
        signal.annotate(event_index=index)
    return signals


def _read_trials(arguments: argparse.Namespace) -> list[Signal]:
    from neo_csd import read_trials, with_coordinates
    from neo_csd.cli.options.inputs import given_geometry

    for name in _FOR_RECORDINGS:
        if (value := getattr(arguments, name, None)) is not None and value is not False:
            raise ValueError(f"--{name.replace('_', '-')} is for a recording, and not for --trials")
    names = ("units", "gain", "sampling_rate", "variable", "channels")
    trials = read_trials(
        arguments.file,
        axes=tuple(arguments.trials.split(",")) if arguments.trials else None,
        t_start=arguments.first_sample_time,
        geometry=given_geometry(arguments),
        **{name: getattr(arguments, name) for name in names},
    )
    places = None
    if arguments.geometry is None and arguments.pitch is not None:
        if len(set(np.diff(trials[0].array_annotations.get("channel_indices", [])))) > 1:
            raise ValueError("--pitch needs evenly picked channels; give --geometry FILE")
        places = np.arange(trials[0].shape[1]) * arguments.pitch
        places += 0 * places.units if arguments.first_depth is None else arguments.first_depth
    elif arguments.depth_direction is None:
        return trials
    direction = arguments.depth_direction
    return [with_coordinates(trial, places, depth_direction=direction) for trial in trials]


def _find_events(arguments: argparse.Namespace) -> neo.Event:
    from neo_csd.io.reading.events import read_events

    keywords = {name.removeprefix("event_"): getattr(arguments, name) for name in _EVENT_SOURCES}
    keywords = {name: value for name, value in keywords.items() if value is not None}
    source, name = Path(arguments.events or arguments.file), arguments.event_name
    if arguments.event_channel is not None:
        keywords["segment"] = arguments.segment
        keywords |= {
            "sampling_rate": arguments.sampling_rate,
            "t_start": arguments.first_sample_time,
        }
    # A folder that happens to be called "trials" must not hide the table of that name.
    elif not source.is_file() and not (source.is_dir() and name is not None):
        if name is not None:
            raise FileNotFoundError(f"the file of events {source} does not exist")
        source, name = arguments.file, arguments.events
    else:
        keywords |= _clock(arguments)
    try:
        found = read_events(source, **keywords)
    except ValueError as error:
        # The reader's units= is our --event-units, whereas --units is the signal's.
        own = "|".join(option.removeprefix("event_") for option in _EVENT_SOURCES)
        raise ValueError(re.sub(rf"\b({own})=", r"event_\1=", str(error))) from error
    if name is None and len(found) == 1:
        return next(iter(found.values()))
    if name in found:
        return found[name]
    listed = ", ".join(f"{key!r} ({len(event)})" for key, event in found.items()) or "no events"
    if name is None:
        raise ValueError(f"{source} holds {listed}" + ("; give --event-name" if found else ""))
    other = "" if arguments.event_name else ", and no file has that name"
    raise ValueError(f"{source} has no events named {name!r}{other}; it holds {listed}")


def _clock(arguments: argparse.Namespace) -> dict[str, pq.Quantity]:
    """Give the rate and start by which sample numbers count: those of the file as recorded."""
    from neo_csd.cli.options.inputs import open_input

    whole = {**vars(arguments), "t_start": None, "t_stop": None, "resample": None}
    lfp = open_input(argparse.Namespace(**whole), placed=False, raw=True)
    return {"sampling_rate": lfp.sampling_rate, "t_start": lfp.t_start}


def with_labels(event: neo.Event, text: str | None) -> neo.Event:
    """Keep the events whose label is in a list, as ``1,4``."""
    if text is None:
        return event
    labels = np.asarray(event.labels).astype(str)
    wanted = [word.strip() for word in text.split(",")]
    if missing := [word for word in wanted if word not in labels]:
        present = sorted(set(labels.tolist()))
        listed = ", ".join(present[:20]) + (", ..." if len(present) > 20 else "")
        raise ValueError(f"no event has the label {missing[0]!r}; labels: {listed or 'none'}")
    return event[np.isin(labels, wanted)]
