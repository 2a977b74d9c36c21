"""Plexon .plx files: headers, gains, streams and events."""

from __future__ import annotations

import re
import struct
from functools import partial
from pathlib import Path

import numpy as np
from neo import Event

from neo_csd.io.formats.plexon.blocks import KIND, Blocks, Index, index_blocks
from neo_csd.io.problems import damaged, library_errors
from neo_csd.io.recordings.sources import read_bytes
from neo_csd.io.recordings.streams import (
    Kind,
    RecordingFile,
    Segment,
    Stream,
    gather_events,
    header_text,
    parse_time,
)
from neo_csd.io.recordings.timeline import Timeline, shared_times

_HEADER = struct.Struct("<4si128xiiii51xB2xH")
_HEADER_BYTES, _SPIKE_CHANNEL_BYTES = 7504, 1020
_EVENT_CHANNEL = np.dtype([("name", "S32"), ("number", "<i4"), ("rest", "V260")])
_CHANNEL = np.dtype(
    [("name", "S32")]
    + [(field, "<i4") for field in ("number", "rate", "gain", "enabled", "preamplifier")]
    + [("rest", "V244")]
)
_KINDS: dict[str, Kind] = {
    "FP": "LFP",
    "FPL": "LFP",
    "LFP": "LFP",
    "WB": "wideband",
    "SP": "spike band",
    "SPK": "spike band",
    "SPKC": "spike band",
    "AI": "auxiliary",
    "AIF": "auxiliary",
    "AUX": "auxiliary",
}


def prefix_of(channel_name: str) -> str:
    """Give the part of a channel's name before its number, which names its stream."""
    return re.split(r"\d", channel_name)[0].strip(" _-") or "continuous"


def kind_of(prefix: str) -> Kind:
    """Tell what a stream holds from its name."""
    return _KINDS.get(prefix.upper(), "electrodes")


def open_plexon(path: Path) -> RecordingFile:
    """Open a .plx file, with a stream for each prefix of the channel names."""
    size = path.stat().st_size
    with path.open("rb") as file:
        data = file.read(_HEADER_BYTES)
        if data[:4] != b"PLEX":
            raise damaged(path, KIND, f"it begins with {data[:4]!r}")
        if len(data) < _HEADER_BYTES:
            raise damaged(path, KIND, "it ends inside its header")
        _, version, clock, *counts, bits, range_mv = _HEADER.unpack_from(data)
        if not 100 <= version < 200 or not all(0 <= count < 1 << 15 for count in counts):
            raise damaged(path, KIND, f"it claims version {version} and {counts} channels")
        date = " ".join(map(str, struct.unpack_from("<6i", data, 160)))
        events_at = _HEADER_BYTES + counts[0] * _SPIKE_CHANNEL_BYTES
        blocks_at = events_at + (counts[1] + counts[2]) * _CHANNEL.itemsize
        if blocks_at > size:
            raise damaged(path, KIND, "it ends inside its channel headers")
        data = read_bytes(file, events_at, blocks_at - events_at)
    event_channels = np.frombuffer(data[: counts[1] * _CHANNEL.itemsize], _EVENT_CHANNEL)
    channels = np.frombuffer(data[event_channels.nbytes :], _CHANNEL)
    # Channels that were never used may have no rate; a block of one is then an error.
    channels = channels[
        (channels["rate"] > 0) & (channels["number"] >= 0) & (channels["number"] < 1 << 15)
    ]
    if clock <= 0 and blocks_at < size:
        raise damaged(path, KIND, f"its clock runs at {clock} Hz")
    if len(np.unique(channels["number"])) < len(channels):
        raise damaged(path, KIND, "two continuous channels have the same number")
    with library_errors(path, KIND):
        index = index_blocks(path, blocks_at, channels["number"], Timeline(channels["rate"], clock))

    names = [header_text(name) for name in channels["name"]]
    gains = _millivolts_per_count(channels, version, bits, range_mv)
    groups: dict[tuple[str, int], list[int]] = {}
    for row in np.flatnonzero(index.timeline.totals).tolist():
        groups.setdefault((prefix_of(names[row]), int(channels["rate"][row])), []).append(row)
    prefixes = [prefix for prefix, _ in groups]
    streams = [
        Stream(
            prefix if prefixes.count(prefix) == 1 else f"{prefix}@{rate}Hz",
            kind_of(prefix),
            ids=[str(number) for number in channels["number"][rows]],
            names=[names[row] for row in rows],
            stored_dtype=np.dtype(np.int16),
            find_segments=partial(_segments, path, index, rows, channels["number"][rows]),
            units="mV",
            gains=gains[rows],
            started=parse_time(date, "%Y %m %d %H %M %S"),
        )
        for (prefix, rate), rows in groups.items()
    ]
    return RecordingFile("Plexon", streams, partial(_events, index, event_channels))


def _millivolts_per_count(
    channels: np.ndarray, version: int, bits: int, range_mv: int
) -> np.ndarray:
    if version < 103:
        bits, range_mv = 12, 5000
    preamplifier = channels["preamplifier"].astype(float) if version >= 102 else 1000.0
    amplification = channels["gain"].astype(float) * preamplifier
    known = (amplification > 0) & (0 < bits <= 16) & (range_mv > 0)
    return range_mv / 2.0 ** (bits - 1) / np.where(known, amplification, np.nan)


def _segments(path: Path, index: Index, rows: list[int], numbers: np.ndarray) -> list[Segment]:
    """Find the times that all of a stream's channels cover."""
    channels = [index.timeline.stretches(row) for row in rows]
    source = partial(Blocks, path, index.offsets, index.totals[:, rows], index.rounds, numbers)
    segments = []
    for part, places in shared_times(channels, path.name):
        firsts = [own[at].first + skip for own, (at, skip) in zip(channels, places, strict=True)]
        segments.append(Segment(part.t_start, part.n_samples, part.rate, source(np.array(firsts))))
    return segments


def _events(index: Index, channels: np.ndarray) -> dict[str, Event]:
    names = {int(channel["number"]): header_text(channel["name"]) for channel in channels}
    parts = []
    for number in np.unique(index.events[:, 0]).tolist():
        _, ticks, values = index.events[index.events[:, 0] == number].T
        name = names.get(number) or f"Event{number:03}"
        parts.append((name, 0, ticks / index.timeline.clock, values.astype(str)))
    return gather_events(parts, apart=None)
