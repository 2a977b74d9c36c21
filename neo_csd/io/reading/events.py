"""Event times from a recording or from a text file."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np
from neo import Event

from neo_csd.io.problems import UnreadableFileError, existing_path, listing
from neo_csd.io.reading.detect import TEXT_SUFFIXES, open_file
from neo_csd.io.recordings.streams import make_event
from neo_csd.io.tables import TIME_UNITS, name_and_unit, read_table
from neo_csd.warning import warn

_TIME_WORDS = {"time", "times", "t", "onset", "onsets", "timestamp", "timestamps"}
_LENGTH_WORDS = {"duration", "length", "interval", "latency", "delay", "isi", "iti", "rt"}
_LABELS = ("label", "labels", "condition", "trial type", "type", "event", "name", "code")


def read_events(path: str | os.PathLike[str]) -> dict[str, Event]:
    """Read the events of a recording, or a text table of event times.

    Parameters
    ----------
    path
        Anything that `read_lfp` takes (for a Blackrock .nsX, the events are those of the .nev
        beside it), a .nev file, or a .csv, .tsv or .txt file whose header gives the unit of
        each column of times: ``time_s``, ``Flash (ms)``.

    Returns
    -------
    dict of neo.Event
        By name, in seconds on the recording's clock and in order of time. Channels without
        events are left out. An NWB interval table gives its start times, and each of its other
        columns of times as, say, "trials.cue_time". A text table gives an Event a column.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "flashes.csv").write_text("Flash (ms)\\n1500\\n250\\n")
    ...     events = read_events(Path(folder, "flashes.csv"))
    >>> print(events["flash"].times)
    [0.25 1.5 ] s
    """
    file = existing_path(path, folder=True)
    if file.suffix.lower() in TEXT_SUFFIXES and file.is_file():
        return _read_event_table(file)
    return open_file(file).read_events()


def _holds_times(heading: str) -> bool:
    name, unit = name_and_unit(heading, TIME_UNITS)
    words = set(name.split())
    timed = unit in TIME_UNITS or name in TIME_UNITS or bool(words & _TIME_WORDS)
    return timed and not words & _LENGTH_WORDS


def _read_event_table(path: Path) -> dict[str, Event]:
    table = read_table(path, _holds_times, "a column of times with its unit (time_s or Time (ms))")
    parsed = [name_and_unit(heading, TIME_UNITS) for heading in table.headings]
    names = [name for name, _ in parsed]
    label = next((names.index(name) for name in _LABELS if name in names), None)
    timed = [at for at, heading in enumerate(table.headings) if _holds_times(heading)]
    events: dict[str, Event] = {}
    for at in timed:
        name, unit = parsed[at]
        if name in TIME_UNITS or not name:
            name, unit = "time", unit or name
        if unit not in TIME_UNITS:
            continue
        key = name.replace(" ", "_")
        if key in events:
            raise UnreadableFileError(f"{path.name} has two columns named {name}; rename one")
        seconds = table.numbers([at])[:, 0] * TIME_UNITS[unit or ""]
        if not np.isfinite(seconds).any():
            continue
        if len(timed) == 1 and not np.isfinite(seconds).all():
            lines = listing(np.array(table.lines)[~np.isfinite(seconds)])
            warn(f"line {lines} of {path.name} has no time; leaving it out")
        labels = None if label in (None, at) else table.column(label or 0)
        events[key] = make_event(key, seconds, labels)
    if not events:
        raise UnreadableFileError(
            f"column {table.headings[timed[0]]!r} of {path.name} has no unit or no times; write "
            "the unit in the header, as time_s or 'Time (ms)'"
        )
    return events
