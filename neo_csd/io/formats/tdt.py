"""Tucker-Davis blocks: a .tsq index of the packets in a .tev file, and .sev files of channels."""

from __future__ import annotations

import re
import struct
from dataclasses import dataclass
from datetime import datetime, timezone
from functools import partial
from pathlib import Path

import numpy as np
from neo import Event

from neo_csd.io.problems import (
    UnreadableFileError,
    damaged,
    library_errors,
    listing,
    refuse,
    warn_truncated,
)
from neo_csd.io.recordings.sources import Frames, count_records, read_array, record_blocks
from neo_csd.io.recordings.streams import (
    RecordingFile,
    Segment,
    Stream,
    gather_events,
    header_text,
    kind_by_name,
)
from neo_csd.io.recordings.timeline import packet_stretches, side_by_side

_KIND = "a TDT block"
# `value` is a packet's place in the .tev file, or the bits of an epoc's number.
_ENTRY = np.dtype(
    {
        "names": ["words", "type", "store", "channel", "time", "value", "format", "rate"],
        "formats": ["<i4", "<i4", "S4", "<u2", "<f8", "<i8", "<i4", "<f4"],
        "offsets": [0, 4, 8, 12, 16, 24, 32, 36],
    }
)
_TYPE_MASK, _STREAM, _ONSET, _MARK, _IN_SEV_FILES = 0xFF0F, 0x8101, 0x101, 0x8801, 0x10
_BLOCK_START, _BLOCK_STOP = b"\1", b"\2"
_FORMATS = [np.dtype(code) for code in ("<f4", "<i4", "<i2", "i1", "<f8", "<i8")]
_SEV_HEADER = struct.Struct("<8x3sB4sH6xBBH12x")
_SEV_NAME = re.compile(r"(?:.*_)?(.{4})_ch(\d+)(?:-(\d+)h)?", re.IGNORECASE)
_CLOCK = 1e7


@dataclass(frozen=True, eq=False)
class _Packets:
    """One channel, whose packets of `length` samples lie at `offsets` of a .tev file."""

    path: Path
    dtype: np.dtype
    length: int
    offsets: np.ndarray

    def __call__(self, start: int, stop: int, channels: np.ndarray) -> np.ndarray:
        first = start // self.length
        with self.path.open("rb", buffering=0) as file:
            offsets = self.offsets[first : -(-stop // self.length)].tolist()
            values = np.concatenate(
                [read_array(file, at, self.length, self.dtype) for at in offsets]
            )
        return values[start - first * self.length : stop - first * self.length, None]


def open_tdt(path: Path) -> RecordingFile:
    """Open a block by its folder or any of its files, or a tank that has one block."""
    folder = path if path.is_dir() else path.parent
    indexes = sorted(folder.glob("[!.]*.tsq")) or sorted(folder.glob("*/[!.]*.tsq"))
    indexes = [index for index in indexes if index.stem == path.stem] or indexes
    if len(indexes) > 1:
        blocks = listing(index.relative_to(folder) for index in indexes)
        raise UnreadableFileError(f"{folder.name} holds several TDT blocks; name one of {blocks}")
    entries, begun = _read_index(indexes[0]) if indexes else (np.empty(0, _ENTRY), None)
    packets = entries[entries["type"] & _TYPE_MASK == _STREAM]
    stores = {header_text(s): packets[packets["store"] == s] for s in np.unique(packets["store"])}
    with library_errors(path, _KIND):
        streams = _sev_streams(indexes[0].parent if indexes else folder, stores)
        streams += [
            _tev_stream(indexes[0].with_suffix(".tev"), name, own)
            for name, own in stores.items()
            if name not in [stream.name for stream in streams]
        ]
        several = any(len(stream.ids) > 1 for stream in streams)
        for stream in streams:
            stream.started = datetime.fromtimestamp(begun, timezone.utc) if begun else None
            if several and len(stream.ids) == 1:
                stream.kind = "auxiliary"
    return RecordingFile("TDT", streams, partial(_events, entries))


def _read_index(path: Path) -> tuple[np.ndarray, float]:
    """Give the entries of streams and epocs, timed from the block's start, and that start."""
    count_records(path, 0, _ENTRY.itemsize)
    kept = [
        block[
            np.isin(block["type"] & _TYPE_MASK, [_STREAM, _ONSET, _MARK])
            | (block["store"] == _BLOCK_START)
        ]
        for block in record_blocks(path, _ENTRY.itemsize, _ENTRY)
    ]
    if not kept or not len(kept[0]) or kept[0]["store"][0] != _BLOCK_START:
        raise damaged(path, _KIND, "it does not begin with the mark of a block's start")
    entries, begun = np.concatenate(kept), float(kept[0]["time"][0])
    entries["time"] -= begun
    return entries[~np.isin(entries["store"], [b"", _BLOCK_START, _BLOCK_STOP])], begun


def _stream(
    name: str, dtype: np.dtype, channels: dict[int, list[Segment]], files: list[Path]
) -> Stream:
    numbers = sorted(channels)
    return Stream(
        name,
        kind_by_name(name),
        ids=list(map(str, numbers)),
        names=[f"{name} {number}" for number in numbers],
        stored_dtype=dtype,
        find_segments=partial(side_by_side, [channels[number] for number in numbers], name),
        units="V",
        gains=1.0 if dtype.kind == "f" else np.nan,
        gain_hint="; a TDT store of integers was scaled by a factor that only the experiment tells",
        files=files,
    )


def _tev_stream(path: Path, name: str, packets: np.ndarray) -> Stream:
    dtype, rate = _FORMATS[packets["format"][0]], float(packets["rate"][0])
    length = 4 * (int(packets["words"][0]) - 10) // dtype.itemsize
    if packets["type"][0] & _IN_SEV_FILES or not path.is_file():
        missing = "its .sev files" if packets["type"][0] & _IN_SEV_FILES else path.name
        stream = _stream(name, dtype, {n: [] for n in np.unique(packets["channel"]).tolist()}, [])
        stream.find_segments = partial(
            refuse, f"the store {name} lacks {missing}; copy the whole block"
        )
        return stream
    whole = packets["value"] + length * dtype.itemsize <= path.stat().st_size
    if not whole.all():
        warn_truncated(path)
    channels = {}
    for number in np.unique(packets["channel"]).tolist():
        own = packets[whole & (packets["channel"] == number)]
        source = _Packets(path, dtype, length, own["value"].copy())
        ticks = np.round(own["time"] * _CLOCK).astype(np.int64)
        stretches = packet_stretches(ticks, length, rate, _CLOCK, fill=1e-3)
        channels[number] = [stretch.segment(source, np.zeros(1, int)) for stretch in stretches]
    return _stream(name, dtype, channels, [path])


def _sev_streams(folder: Path, stores: dict[str, np.ndarray]) -> list[Stream]:
    """Each hour of a long recording is a file, and here a segment."""
    found: dict[str, list[tuple[int, int, Path, np.dtype, float]]] = {}
    for path in folder.glob("[!.]*.sev"):
        with path.open("rb") as file:
            header = _SEV_HEADER.unpack(file.read(_SEV_HEADER.size))
        _, version, store, number, form, decimation, exponent = header
        named = _SEV_NAME.fullmatch(path.stem)
        # Older headers spell the store's name wrongly, and the oldest are empty.
        name = named[1] if named and version < 3 else header_text(store)
        if version:
            dtype, rate = _FORMATS[form & 7], 2.0 ** (exponent - 12) * 25e6 / decimation
        elif named and name in stores:
            number, entry = int(named[2]), stores[name][0]
            dtype, rate = _FORMATS[entry["format"]], float(entry["rate"])
        else:
            raise damaged(path, _KIND, "neither its header nor a .tsq file gives its rate")
        hour = int(named[3] or 0) if named else 0
        found.setdefault(name, []).append((number, hour, path, dtype, rate))
    streams = []
    for name, files in sorted(found.items()):
        channels: dict[int, list[Segment]] = {}
        for number, hour, path, dtype, rate in sorted(files):
            before = channels.setdefault(number, [])
            if hour != len(before):
                raise damaged(path, _KIND, "the file of the hour before it is missing")
            begin = float(stores[name]["time"][0]) if name in stores else 0.0
            t_start = begin + sum(part.n_samples for part in before) / rate
            count = count_records(path, _SEV_HEADER.size, dtype.itemsize)
            before.append(
                Segment(t_start, count, rate, Frames.plain(path, dtype, 1, _SEV_HEADER.size))
            )
        streams.append(_stream(name, dtype, channels, [file[2] for file in files]))
    return streams


def _events(entries: np.ndarray) -> dict[str, Event]:
    """Give the onsets of each epoc store, labelled with its values."""
    onsets = entries[entries["type"] & _TYPE_MASK != _STREAM]
    parts = []
    for store in np.unique(onsets["store"]):
        own = onsets[onsets["store"] == store]
        labels = [f"{value:.10g}" for value in own["value"].copy().view("<f8")]
        parts.append((header_text(store), 0, own["time"], labels))
    return gather_events(parts, apart=None)
