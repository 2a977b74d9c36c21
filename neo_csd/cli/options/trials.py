"""The events and the window that turn a recording into trials."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from neo_csd.cli.options.values import quantity


def _rejection(text: str) -> Any:
    return text if text == "auto" else quantity("voltage")(text)


def add_trial_options(parser: argparse.ArgumentParser) -> Any:
    """Add ``--events``, ``--window`` and their companions, and return their group."""
    group = parser.add_argument_group("trials")
    add = group.add_argument
    span: dict[str, Any] = {"type": quantity("time"), "nargs": 2, "metavar": ("START", "STOP")}
    add(
        "--events",
        metavar="NAME_OR_FILE",
        help="events of the recording, as 'info' lists them (NWB: trials), or a file of events",
    )
    add("--event-name", metavar="NAME", help="which events, if that file holds several kinds")
    add("--event-labels", metavar="LIST", help="keep only events with these labels, as 1,4")
    add("--window", **span, help="around each event, as -50ms 200ms")
    add("--baseline", **span, help="subtract each trial's mean over this part of the window")
    add(
        "--reject",
        type=_rejection,
        metavar="VOLTAGE",
        help="drop trials whose peak-to-peak range exceeds this, as 1mV, or auto",
    )
    return group


def check_trial_options(arguments: argparse.Namespace) -> None:
    """Refuse events without a window, and a window or its companions without events."""
    if arguments.events is None:
        for name in ("window", "baseline", "reject", "event_name", "event_labels"):
            if getattr(arguments, name) is not None:
                raise ValueError(f"--{name.replace('_', '-')} needs --events NAME_OR_FILE")
    elif arguments.window is None:
        raise ValueError("--events needs a window around each event, as --window -50ms 200ms")


def trial_keywords(arguments: argparse.Namespace) -> dict[str, Any] | None:
    """Return the keywords of ``cut_trials`` and ``event_average``, or None without ``--events``."""
    check_trial_options(arguments)
    if arguments.events is None:
        return None
    return {
        "events": _with_labels(_find_events(arguments), arguments.event_labels),
        "window": tuple(arguments.window),
        "baseline": None if arguments.baseline is None else tuple(arguments.baseline),
        "reject": arguments.reject,
    }


def _find_events(arguments: argparse.Namespace) -> Any:
    from neo_csd.io.reading.events import read_events

    source, name = Path(arguments.events), arguments.event_name
    # A folder that happens to be called "trials" must not hide the table of that name.
    if not source.is_file() and not (source.is_dir() and name is not None):
        if name is not None:
            raise FileNotFoundError(f"the file of events {source} does not exist")
        source, name = arguments.file, arguments.events
    found = read_events(source)
    if name is None and len(found) == 1:
        return next(iter(found.values()))
    if name in found:
        return found[name]
    listed = ", ".join(f"{key!r} ({len(event)})" for key, event in found.items()) or "no events"
    if name is None:
        raise ValueError(f"{source} holds {listed}" + ("; give --event-name" if found else ""))
    other = "" if arguments.event_name else ", and no file has that name"
    raise ValueError(f"{source} has no events named {name!r}{other}; it holds {listed}")


def _with_labels(event: Any, text: str | None) -> Any:
    if text is None:
        return event
    labels = np.asarray(event.labels).astype(str)
    wanted = [word.strip() for word in text.split(",")]
    if missing := [word for word in wanted if word not in labels]:
        present = sorted(set(labels.tolist()))
        listed = ", ".join(present[:20]) + (", ..." if len(present) > 20 else "")
        raise ValueError(f"no event has the label {missing[0]!r}; labels: {listed or 'none'}")
    return event[np.isin(labels, wanted)]
