"""Blackrock .ns1 to .ns6 files: specifications 2.1, 2.2, 2.3 and 3.0, with PTP timestamps too.

The packets are read here because Neo's reader drops the last sample of specification 2.1,
cannot read a truncated file, and parses every file of the set. The tests compare the two.
"""

from __future__ import annotations

import struct
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from neo_csd.io.formats.blackrock.nev import nev_beside, read_nev_events, read_nev_gains
from neo_csd.io.problems import damaged, library_errors, warn_truncated
from neo_csd.io.recordings.sources import BLOCK_BYTES, Frames, read_bytes
from neo_csd.io.recordings.streams import (
    Kind,
    RecordingFile,
    Stream,
    common_unit,
    header_text,
    parse_time,
    volts_per,
)
from neo_csd.io.recordings.timeline import Stretch, Timeline, measure_clock
from neo_csd.warning import warn

_KIND = "a Blackrock NSx file"
_BASE_RATE = 30_000
# The clock jitters by a few ticks between packets. Samples that bear their own stamps do not.
_PACKET_JITTER, _LONGEST_HOLE = 2e-4, 1e-3
_SAMPLE = np.dtype("<i2")
_OLD_HEADER = struct.Struct("<8s16xII")
_HEADER = struct.Struct("<8sBBI272xII16xI")
_CHANNEL = np.dtype(
    [
        ("tag", "S2"),
        ("id", "<u2"),
        ("label", "S16"),
        ("wiring", "u1", 2),
        ("digital", "<i2", 2),
        ("analog", "<i2", 2),
        ("units", "S16"),
        ("filters", "V20"),
    ]
)


@dataclass
class _Contents:
    ids: np.ndarray
    labels: list[str]
    units: list[str]
    gains: np.ndarray
    offsets: np.ndarray
    frames: Frames
    stretches: list[Stretch]
    started: datetime | None = None


def open_blackrock(path: Path) -> RecordingFile:
    """Open one .nsX file, with the electrodes and the analog inputs as separate streams."""
    size = path.stat().st_size
    with path.open("rb") as file:
        magic = file.read(8)
        if magic == b"NEURALSG":
            contents = _read_old(path, file, size)
        elif magic in (b"NEURALCD", b"BRSMPGRP"):
            contents = _read_packets(path, file, size)
        else:
            raise damaged(path, _KIND, f"it begins with {magic!r}")
    analog = _analog_inputs(contents)
    groups: list[tuple[str, Kind, np.ndarray]] = [
        ("electrodes", "electrodes", ~analog),
        ("analog_inputs", "auxiliary", analog),
    ]
    streams = [
        _stream(name, kind, contents, np.flatnonzero(members))
        for name, kind, members in groups
        if members.any()
    ]
    nev = nev_beside(path)
    return RecordingFile("Blackrock", streams, partial(read_nev_events, nev) if nev else dict)


def _stream(name: str, kind: Kind, contents: _Contents, columns: np.ndarray) -> Stream:
    units, factors = common_unit([contents.units[column] for column in columns])
    return Stream(
        name,
        kind,
        ids=[str(number) for number in contents.ids[columns]],
        names=[contents.labels[column] for column in columns],
        stored_dtype=_SAMPLE,
        find_segments=lambda: [
            part.segment(contents.frames, columns) for part in contents.stretches
        ],
        started=contents.started,
        units=units,
        gains=contents.gains[columns] * factors,
        offsets=contents.offsets[columns] * factors,
        gain_hint="; specification 2.1 keeps it in a .nev file of the same name",
    )


def _analog_inputs(contents: _Contents) -> np.ndarray:
    """They follow the 128 or 256 front-end channels, and are not scaled in microvolts."""
    coarse = np.array([volts_per(unit) != 1e-6 for unit in contents.units])
    front_end = 256 if np.any((contents.ids > 144) & (contents.ids <= 256)) else 128
    named = np.array([label.lower().startswith("ainp") for label in contents.labels])
    return named | (coarse & (contents.ids > front_end))


def _header(path: Path, file: BinaryIO, size: int, layout: struct.Struct) -> tuple:
    if size < layout.size:
        raise damaged(path, _KIND, "it ends inside its header")
    return layout.unpack(read_bytes(file, 0, layout.size))


def _check_header(path: Path, period: int, n_channels: int, end: int, size: int) -> None:
    if not 0 < n_channels < 1 << 16 or not 0 < period <= _BASE_RATE:
        raise damaged(path, _KIND, f"it claims {n_channels} channels with a period of {period}")
    if end > size:
        raise damaged(path, _KIND, f"it ends inside the headers of its {n_channels} channels")


def _read_old(path: Path, file: BinaryIO, size: int) -> _Contents:
    _, period, n_channels = _header(path, file, size, _OLD_HEADER)
    offset = _OLD_HEADER.size + 4 * n_channels
    _check_header(path, period, n_channels, offset, size)
    ids = np.frombuffer(read_bytes(file, _OLD_HEADER.size, 4 * n_channels), "<u4")
    if ids.max() >= 1 << 16:
        raise damaged(path, _KIND, f"it has a channel numbered {ids.max()}")
    n_samples, rest = divmod(size - offset, 2 * n_channels)
    if rest:
        warn_truncated(path)
    nev = nev_beside(path)
    microvolts = read_nev_gains(nev) if nev else {}
    inputs_from = 129 if ids.max() <= 144 else 257
    return _Contents(
        ids,
        [f"chan{n}" if n < inputs_from else f"ainp{n - inputs_from + 1}" for n in ids.tolist()],
        ["uV"] * n_channels,
        np.array([microvolts.get(number, np.nan) for number in ids.tolist()]),
        np.zeros(n_channels),
        Frames.plain(path, _SAMPLE, n_channels, offset),
        [Stretch(0.0, 0, n_samples, _BASE_RATE / period)],
    )


def _read_packets(path: Path, file: BinaryIO, size: int) -> _Contents:
    _, major, minor, offset, period, clock, n_channels = _header(path, file, size, _HEADER)
    end = _HEADER.size + _CHANNEL.itemsize * n_channels
    _check_header(path, period, n_channels, end, size)
    if major not in (2, 3):
        raise damaged(path, _KIND, f"its specification, {major}.{minor}, is unknown")
    channels = np.frombuffer(read_bytes(file, _HEADER.size, end - _HEADER.size), _CHANNEL)
    if offset != end or not clock or np.any(channels["tag"] != b"CC"):
        raise damaged(path, _KIND, "its headers contradict each other")
    digital, analog = channels["digital"].astype(float), channels["analog"].astype(float)
    spans = np.diff(digital)[:, 0]
    gains = np.diff(analog)[:, 0] / np.where(spans == 0, np.nan, spans)
    offsets = (analog.sum(axis=1) - digital.sum(axis=1) * gains) / 2
    head = np.dtype([("flag", "u1"), ("tick", "<i8" if major == 3 else "<u4"), ("count", "<u4")])
    rate = _BASE_RATE / period
    with library_errors(path, _KIND):
        stamps = _stamps_of_samples(file, offset, size, head, 2 * n_channels)
        jitter = measure_clock(stamps, np.ones_like(stamps), rate, clock)[1]
        timeline = Timeline(np.array([rate]), clock, max(0.5 / rate, jitter) if jitter else None)
        runs = _walk(path, file, offset, size, head, 2 * n_channels, timeline)
    year, month, _, day, *time = struct.unpack("<8H", read_bytes(file, 294, 16))
    date = "{} {} {} {} {} {} {:03} +0000".format(year, month, day, *time)
    return _Contents(
        channels["id"],
        [header_text(label) for label in channels["label"]],
        [header_text(units) for units in channels["units"]],
        gains,
        offsets,
        Frames(path, _SAMPLE, n_channels, runs),
        timeline.stretches(0, fill=_LONGEST_HOLE, slack=0.0 if len(stamps) else _PACKET_JITTER),
        parse_time(date, "%Y %m %d %H %M %S %f %z"),
    )


def _stamps_of_samples(
    file: BinaryIO, at: int, size: int, head: np.dtype, frame: int
) -> np.ndarray:
    """Give the first timestamps of a PTP file, which has a packet a sample; else none."""
    step = head.itemsize + frame
    count = min((size - at) // step, 1000)
    packets = np.ndarray(count, head, read_bytes(file, at, count * step), 0, (step,))
    return packets["tick"][: count if np.all(packets["count"] == 1) else 0].astype(np.int64)


def _walk(
    path: Path, file: BinaryIO, at: int, size: int, head: np.dtype, frame: int, timeline: Timeline
) -> np.ndarray:
    """Follow the packets, and return the runs of evenly spaced frames."""
    runs: list[tuple[int, int, int]] = []
    single = head.itemsize + frame
    batch = 1

    def heads(offset: int, count: int = 1) -> np.ndarray:
        data = read_bytes(file, offset, (count - 1) * single + head.itemsize)
        return np.ndarray(count, head, data, 0, (single,))

    def packet_begins(offset: int) -> bool:
        room = size - offset - head.itemsize
        if room < 0:
            return True
        flag, _, count = heads(offset)[0].item()
        return flag == 1 and (count * frame <= room or (size - offset) % frame != 0)

    while at < size:
        if size - at < head.itemsize:
            warn_truncated(path)
            break
        packets = heads(at, max(1, min(batch, (size - at) // single)))
        flag, _, count = packets[0].item()
        if flag != 1:
            raise damaged(path, _KIND, f"no data packet begins at byte {at}")
        first, data = int(timeline.totals[0]), at + head.itemsize
        room = (size - data) // frame
        if count == 1 and room:
            # PTP files stamp every sample, so such packets are taken many at a time.
            alike = (packets["flag"] == 1) & (packets["count"] == 1)
            packets = packets if alike.all() else packets[: np.argmin(alike)]
            if batch == 1:
                runs.append((first, data, single))
            batch = min(2 * batch, max(2, BLOCK_BYTES // single))
            at += len(packets) * single
        else:
            packets, batch, at = packets[:1], 1, data + count * frame
            if count > room:
                warn_truncated(path)
                count = room
            elif not count and not packet_begins(data):
                # The count is written when a recording stops, so a crash leaves it at zero.
                warn(f"{path.name} was not closed; reading it to its end")
                count, at = room, size
            if not count:
                continue
            runs.append((first, data, frame))
        ticks = packets["tick"].astype(np.int64)
        timeline.add(np.zeros_like(ticks), ticks, np.full_like(ticks, count))
    return np.array(runs, np.int64).reshape(-1, 3)
