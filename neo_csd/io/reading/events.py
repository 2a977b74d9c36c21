"""Event times from a recording or from a text file."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Literal

import numpy as np
import quantities as pq
from neo import Event

from neo_csd.estimators.problem.units import scalar_si
from neo_csd.io.problems import UnreadableFileError, existing_path, library_errors, listing
from neo_csd.io.reading.choosing import (
    choose_channels,
    choose_rate,
    choose_segment,
    choose_start,
    choose_stream,
)
from neo_csd.io.reading.detect import TEXT_SUFFIXES, open_file
from neo_csd.io.reading.thresholds import upward_crossings
from neo_csd.io.recordings.streams import (
    RecordingFile,
    Stream,
    clocks_overlap,
    gather_events,
    make_event,
    volts_per,
)
from neo_csd.io.tables import TIME_UNITS, name_and_unit, read_column, read_table
from neo_csd.warning import warn

_SAMPLES = ("sample", "samples")
_UNITS = {**TIME_UNITS, **dict.fromkeys(_SAMPLES, np.nan)}
_TIME_WORDS = {"time", "times", "t", "onset", "onsets", "timestamp", "timestamps"}
_LENGTH_WORDS = {"duration", "length", "interval", "latency", "delay", "isi", "iti", "rt"}
_LABELS = (
    "label",
    "labels",
    "condition",
    "trial type",
    "type",
    "event",
    "name",
    "code",
    "value",
    "stimulus",
)


def read_events(
    path: str | os.PathLike[str],
    *,
    channel: str | int | None = None,
    threshold: pq.Quantity | float | None = None,
    edge: Literal["rising", "falling"] = "rising",
    min_interval: pq.Quantity | None = None,
    stream: str | int | None = None,
    segment: int | None = None,
    units: str | pq.Quantity | None = None,
    sampling_rate: pq.Quantity | None = None,
    t_start: pq.Quantity | None = None,
) -> dict[str, Event]:
    """Read the events of a recording or of a file of times, or find them on an analog channel.

    Parameters
    ----------
    path
        Anything that `read_lfp` takes (for a Blackrock .nsX, the events are those of the .nev
        beside it), a .nev file, a BIDS ``events.tsv``, a .npy vector, or a .csv, .tsv or .txt
        file whose header gives the unit of each column of times: ``time_s``, ``Flash (ms)``.
    channel
        The name of a channel, such as a photodiode's, whose crossings of `threshold` are the
        events; or its index from 0 in `stream`.
    threshold
        A voltage, or a bare number for a channel without a unit. If not given, it is midway
        between the channel's two levels.
    edge
        Which way the channel crosses.
    min_interval
        Leave out events that come sooner than this after the last one kept, as a screen's
        flicker makes them.
    stream, segment
        Where `channel` is, as for `read_lfp`. All are searched if not given.
    units
        Of times that state none: "s", "ms", "us", or "samples" for sample numbers from 0.
    sampling_rate, t_start
        The rate and the time of sample 0, for sample numbers and for a `channel` of a bare
        array. They are ignored where the file has times.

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
    if edge not in ("rising", "falling"):
        raise ValueError(f'edge must be "rising" or "falling", not {edge!r}')
    if channel is None and (threshold is not None or edge != "rising"):
        raise ValueError("threshold= and edge= apply to an analog channel; name it with channel=")
    clock = _Clock(file, units, sampling_rate, t_start)
    suffix = file.suffix.lower() if file.is_file() else ""
    if channel is not None:
        found, column = _find_channel(open_file(file), file.name, channel, stream)
        events = _crossings(found, column, segment, threshold, edge == "falling", clock)
    elif suffix in TEXT_SUFFIXES:
        events = _read_event_table(file, clock)
    elif suffix == ".npy" and not _holds_a_recording(file):
        with library_errors(file, "a NumPy array"):
            values = np.load(file, mmap_mode="r")
        events = {"time": make_event("time", clock.seconds(np.array(values, float).ravel(), None))}
    else:
        events = open_file(file).read_events()
    if min_interval is None:
        return events
    least = scalar_si(min_interval, "min_interval", "time")
    return {name: _spaced(event, least) for name, event in events.items()}


def _holds_a_recording(path: Path) -> bool:
    """Tell a matrix, which has no events of its own, from a vector of times."""
    (stream,) = open_file(path).streams
    return len(stream.ids) != 1


class _Clock:
    """What the user said of numbers that state no unit."""

    def __init__(
        self,
        path: Path,
        units: str | pq.Quantity | None,
        rate: pq.Quantity | None,
        start: pq.Quantity | None,
    ) -> None:
        self.path, self.rate, self.start = path, rate, start
        self.unit = units
        if units is not None:
            spelt = units if isinstance(units, str) else units.dimensionality.string
            self.unit = spelt.casefold().replace("μ", "u")
            if self.unit not in _UNITS:
                raise ValueError(f'units must be "s", "ms", "us" or "samples", not {units!r}')

    def seconds(self, values: np.ndarray, stated: str | None) -> np.ndarray:
        name, unit = self.path.name, stated or self.unit
        if unit is None:
            raise UnreadableFileError(
                f"the times in {name} have no unit; write it in the header, as time_s or "
                '\'Time (ms)\', or give units="s", "ms" or "samples"'
            )
        if unit in TIME_UNITS:
            return values * TIME_UNITS[unit]
        if self.rate is None:
            raise UnreadableFileError(
                f"{name} has the unit samples; give sampling_rate=, that of the recording, or "
                "times as time_s"
            )
        if np.any(values[np.isfinite(values)] % 1):
            raise ValueError(
                f"{name} holds fractions, which are no sample numbers; check their unit"
            )
        start = (
            0.0 if self.start is None else scalar_si(self.start, "t_start", "time", positive=False)
        )
        return start + values / scalar_si(self.rate, "sampling_rate", "frequency")


def _spaced(event: Event, least: float) -> Event:
    kept: list[int] = []
    seconds = event.magnitude
    for at, time in enumerate(seconds):
        if not kept or time - seconds[kept[-1]] >= least - 1e-9:
            kept.append(at)
    return event[np.array(kept, int)]


def _find_channel(
    file: RecordingFile, name: str, channel: str | int, wanted: str | int | None
) -> tuple[Stream, int]:
    if wanted is None and isinstance(channel, str):
        found = [s for s in file.streams if channel.casefold() in map(str.casefold, s.names)]
    else:
        found = file.streams if wanted is None else [choose_stream(file, name, wanted)]
    if len(found) != 1:
        offered = listing(f"{s.name} ({listing(s.names, 4)})" for s in found or file.streams)
        raise ValueError(
            f"{len(found) or 'no'} streams of {name} could have the channel {channel!r}; give its "
            f"name, or stream= and its index: {offered}"
        )
    return found[0], int(np.asarray(choose_channels(found[0], channel, None))[0])


def _crossings(
    stream: Stream,
    column: int,
    segment: int | None,
    threshold: pq.Quantity | float | None,
    falling: bool,
    clock: _Clock,
) -> dict[str, Event]:
    name, file = stream.names[column], clock.path.name
    gain, offset = (
        float(np.broadcast_to(v, len(stream.ids))[column]) for v in (stream.gains, stream.offsets)
    )
    if stream.units is None or not np.isfinite(gain):
        if isinstance(threshold, pq.Quantity):
            raise ValueError(
                f"{file} states no unit for {name}; give threshold= as a stored number"
            )
        gain, offset = 1.0, 0.0
    elif threshold is not None:
        threshold = scalar_si(threshold, "threshold", "voltage", positive=False) / volts_per(
            stream.units
        )
    parts = stream.segments
    if segment is not None or not parts:
        parts = [parts[choose_segment(stream, file, segment)]]
    rates = [choose_rate(part, file, None if part.rate else clock.rate) for part in parts]
    starts = [choose_start(part, file, None if part.rate else clock.start) for part in parts]
    sign = -1.0 if falling else 1.0
    level = None if threshold is None else sign * threshold
    found = upward_crossings(parts, column, (sign * gain, sign * offset), level)
    if found is None:
        raise ValueError(f"channel {name} of {file} has no two clear levels; give threshold=")
    if not any(map(len, found)):
        raise ValueError(f"channel {name} of {file} never crosses the threshold; change threshold=")
    timed = list(zip(parts, starts, rates, found, strict=True))
    overlap = clocks_overlap([(start, start + p.n_samples / rate) for p, start, rate, _ in timed])
    events = [
        (name, at, start + hits / rate, None) for at, (_, start, rate, hits) in enumerate(timed)
    ]
    return gather_events(events, apart="segment" if overlap else None)


def _holds_times(heading: str) -> bool:
    name, unit = name_and_unit(heading, _UNITS)
    words = set(name.split())
    timed = unit in _UNITS or name in _UNITS or bool(words & {*_TIME_WORDS, *_SAMPLES})
    return timed and not words & _LENGTH_WORDS


def _read_event_table(path: Path, clock: _Clock) -> dict[str, Event]:
    try:
        table = read_table(
            path, _holds_times, "a column of times with its unit (time_s or Time (ms))"
        )
    except UnreadableFileError:
        if (values := read_column(path)) is None:
            raise
        return {"time": make_event("time", clock.seconds(values, None))}
    parsed = [name_and_unit(heading, _UNITS) for heading in table.headings]
    names = [name for name, _ in parsed]
    label = next((names.index(name) for name in _LABELS if name in names), None)
    columns: dict[int, tuple[str, str | None]] = {}
    for at, (name, unit) in enumerate(parsed):
        if name in _UNITS or not name:
            name, unit = "time" if name not in _SAMPLES else name, unit or name
        if _holds_times(table.headings[at]):
            columns[at] = (
                name.replace(" ", "_"),
                unit or next((w for w in name.split() if w in _SAMPLES), None),
            )
    if (
        path.name.lower().endswith("events.tsv")
        and ("onset", None) in parsed
        and "duration" in names
    ):
        columns = {names.index("onset"): ("onset", "s")}  # BIDS
    # Times with a unit are enough: a column named sample beside them may mean anything.
    stated = {at: column for at, column in columns.items() if column[1] in TIME_UNITS}
    if not stated or clock.unit:
        unknown = {at: column for at, column in columns.items() if column[1] in (None, *_SAMPLES)}
        counted = {at: column for at, column in unknown.items() if column[1]}
        stated |= unknown if clock.unit else counted or unknown
    events: dict[str, Event] = {}
    for at, (key, unit) in stated.items():
        if key in events:
            raise UnreadableFileError(f"{path.name} has two columns named {key}; rename one")
        seconds = clock.seconds(table.numbers([at])[:, 0], unit)
        if not np.isfinite(seconds).any():
            continue
        if len(columns) == 1 and not np.isfinite(seconds).all():
            lines = listing(np.array(table.lines)[~np.isfinite(seconds)])
            warn(f"line {lines} of {path.name} has no time; leaving it out")
        labels = None if label in (None, at) else table.column(label or 0)
        events[key] = make_event(key, seconds, labels)
    if not events:
        raise UnreadableFileError(
            f"column {table.headings[min(columns)]!r} of {path.name} has no unit or no times; "
            "write the unit in the header, as time_s or 'Time (ms)'"
        )
    return events
