"""The legacy format of Open Ephys: a .continuous file a channel, and .events files."""

from __future__ import annotations

import re
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from neo import Event

from neo_csd.io.formats.open_ephys.binary import KIND, LONGEST_HOLE
from neo_csd.io.problems import damaged, library_errors
from neo_csd.io.recordings.sources import Records, count_records, record_fields, timing_key
from neo_csd.io.recordings.streams import (
    RecordingFile,
    Segment,
    Stream,
    by_number,
    gather_events,
    name_apart,
    parse_time,
)
from neo_csd.io.recordings.timeline import Stretch, packet_stretches, side_by_side

_HEADER, _LENGTH, _TTL = 1024, 1024, 3
_SAMPLE = np.dtype(">i2")
_RECORD = np.dtype(
    [("tick", "<i8"), ("count", "<u2"), ("recording", "<u2"), ("rest", f"V{2 * _LENGTH + 10}")]
)
_EVENT = np.dtype(
    [("tick", "<i8"), ("position", "<i2")]
    + [(name, "u1") for name in ("type", "processor", "rising", "line")]
    + [("recording", "<u2")]
)
# Processor, perhaps a stream, the channel, and from the second experiment on its number.
_NAME = re.compile(r"(.+?)_([A-Za-z]*\d+)(?:_(\d+))?")


class _Channel(NamedTuple):
    path: Path
    source: str
    label: str
    experiment: int
    name: str
    rate: float
    gain: float
    created: str


def open_legacy_open_ephys(path: Path) -> RecordingFile:
    """Open a folder, or the channels that were recorded together with a .continuous file."""
    folder = path if path.is_dir() else path.parent
    channels = sorted(
        map(_channel, folder.glob("[!.]*.continuous")), key=lambda c: by_number(c.label)
    )
    if named := next((channel for channel in channels if channel.path == path), None):
        channels = [
            c for c in channels if (c.source, c.experiment) == (named.source, named.experiment)
        ]
    groups: dict[tuple[bool, str, str, float], dict[int, list[_Channel]]] = {}
    for channel in channels:
        auxiliary = re.search("AUX|ADC", channel.name.upper())
        key = (bool(auxiliary), auxiliary[0] if auxiliary else "CH", channel.source, channel.rate)
        groups.setdefault(key, {}).setdefault(channel.experiment, []).append(channel)
    streams, sources = [], []
    for (_, role, source, _), experiments in sorted(groups.items()):
        alike: dict[str, list[list[_Channel]]] = {}
        for _, members in sorted(experiments.items()):
            alike.setdefault(str([(c.name, c.gain) for c in members]), []).append(members)
        streams += [_stream(role, group) for group in alike.values()]
        sources += [f"@{source}"] * len(alike)
    return RecordingFile(
        "legacy Open Ephys", name_apart(streams, sources), partial(_events, folder, channels)
    )


def _header(path: Path) -> dict[str, str]:
    with path.open("rb") as file:
        fields = re.findall(
            r"header\.(\w+) *= *'?([^;']*)'?;", file.read(_HEADER).decode("latin-1")
        )
    if not fields:
        raise damaged(path, KIND, "it has no header")
    return dict(fields)


def _channel(path: Path) -> _Channel:
    header = _header(path)
    parts = _NAME.fullmatch(path.stem)
    source, label, experiment = parts.groups() if parts else (*path.stem.rpartition("_")[::2], 1)
    name = header.get("channel", str(label)) if str(label).isdecimal() else str(label)
    with library_errors(path, KIND):
        rate, gain = float(header["sampleRate"]), float(header["bitVolts"])
        created = header.get("date_created", "")
        return _Channel(
            path, str(source), str(label), int(experiment or 1), name, rate, gain, created
        )


def _stream(role: str, experiments: list[list[_Channel]]) -> Stream:
    first = experiments[0]
    numbers = [re.sub(r"^\D+", "", channel.label) for channel in first]
    names = [channel.name for channel in first]
    return Stream(
        f"Signals {role}",
        "electrodes" if role == "CH" else "auxiliary",
        ids=numbers if all(numbers) and len(set(numbers)) == len(numbers) else names,
        names=names,
        stored_dtype=_SAMPLE,
        find_segments=lambda: [part for channels in experiments for part in _segments(channels)],
        units="uV" if role == "CH" else "V",
        gains=np.array([channel.gain for channel in first]),
        files=[channel.path for channels in experiments for channel in channels],
        started=parse_time(first[0].created, "%d-%b-%Y %H%M%S", "%d-%b-%Y %H:%M:%S"),
    )


def _segments(channels: list[_Channel]) -> list[Segment]:
    timings: dict[tuple[object, ...], list[Stretch]] = {}
    found = []
    for channel in channels:
        path = channel.path
        if (key := timing_key(path, _HEADER, _RECORD)) not in timings:
            with library_errors(path, KIND):
                timings[key] = _stretches(channel)
        source = Records(path, _SAMPLE, _HEADER, _RECORD.itemsize, _LENGTH, np.array([12]))
        found.append([stretch.segment(source, np.zeros(1, int)) for stretch in timings[key]])
    return side_by_side(found, channels[0].path.parent.name)


def _stretches(channel: _Channel) -> list[Stretch]:
    fields = record_fields(channel.path, _HEADER, _RECORD, "tick", "count", "recording")
    ticks, counts, recordings = fields
    if np.any(counts != _LENGTH):
        raise damaged(channel.path, KIND, f"record {np.argmax(counts != _LENGTH)} is out of step")
    stretches = []
    for rows in np.split(np.arange(len(ticks)), np.flatnonzero(np.diff(recordings)) + 1):
        found = packet_stretches(
            ticks[rows], _LENGTH, channel.rate, channel.rate, fill=LONGEST_HOLE
        )
        stretches += [part._replace(first=part.first + _LENGTH * int(rows[0])) for part in found]
    return stretches


def _events(folder: Path, channels: list[_Channel]) -> dict[str, Event]:
    """Give the rising edges, labelled as type#processor#line."""
    experiments = sorted({channel.experiment for channel in channels})
    parts = []
    for path in sorted(folder.glob("[!.]*.events")):
        name, _, number = path.stem.rpartition("_")
        if not (number.isdecimal() and not name.isdecimal()):
            name, number = path.stem, "1"
        own = [channel for channel in channels if channel.experiment == int(number)]
        if name == "messages" or not own or path.stat().st_size <= _HEADER:
            continue
        rate = next((channel for channel in own if channel.source == name), own[0]).rate
        count = count_records(path, _HEADER, _EVENT.itemsize)
        events = np.fromfile(path, _EVENT, count, offset=_HEADER)
        events = events[(events["type"] == _TTL) & (events["rising"] == 1)]
        labels = [f"{_TTL}#{event['processor']}#{event['line']}" for event in events]
        parts.append((name, experiments.index(int(number)), events["tick"] / rate, labels))
    return gather_events(parts, apart="segment" if len(experiments) > 1 else None)
