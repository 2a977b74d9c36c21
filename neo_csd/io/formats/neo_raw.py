"""Any format that one of Neo's raw readers opens."""

from __future__ import annotations

import inspect
import mmap
import re
import threading
import uuid
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache, partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from neo import Event

from neo_csd.adapters.lazy import Part, Source
from neo_csd.io.problems import damaged, library_errors, warn_truncated
from neo_csd.io.recordings.sources import Frames
from neo_csd.io.recordings.streams import (
    RecordingFile,
    Segment,
    Stream,
    clocks_overlap,
    common_unit,
    gather_events,
    kind_by_name,
)

_AUXILIARY_CHANNEL = re.compile(r"(?i)(^|[-_ ])(aux|adc)[-_ ]?\d|sync$|^sy\d+$")
# Neo's readers seek in files that they share between calls.
_READING = threading.RLock()


@dataclass(frozen=True)
class Opener:
    """How to open a recording with a Neo reader, in this process or in another."""

    make: Callable[..., Any]
    path: Path
    format: str
    # A file that is opened anew may have changed, so it must not meet the old reader.
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    @property
    def kind(self) -> str:
        """The format, for messages."""
        return f"a recording by {self.format}"

    def reader(self) -> Any:
        """Give the reader, with its header parsed."""
        return _open(self)[0]


@lru_cache(maxsize=4)
def _open(opener: Opener) -> tuple[Any, list[mmap.mmap]]:
    with _READING, library_errors(opener.path, opener.kind), warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*is missing. Skipping")
        reader = opener.make(str(opener.path))
        # Neo measures a flat file in a way that refuses one cut off in the middle of a number.
        module = inspect.getmodule(type(reader))
        with patch.object(module, "get_memmap_shape", _whole_frames, create=True):
            reader.parse_header()
    if "signal_streams" not in reader.header:
        raise ImportError(f"reading {opener.format} needs Neo 0.10 or later; upgrade it")
    maps = _maps_in(vars(reader))
    release_pages(maps)
    return reader, maps


def _whole_frames(
    filename: Any, dtype: Any, num_channels: int | None = None, offset: int = 0
) -> tuple[int, ...]:
    numbers = (Path(filename).stat().st_size - offset) // np.dtype(dtype).itemsize
    return (numbers,) if num_channels is None else (numbers // num_channels, num_channels)


def _maps_in(value: Any, depth: int = 5) -> list[mmap.mmap]:
    if isinstance(value, np.memmap):
        return [value._mmap] if value.mode == "r" else []  # type: ignore[attr-defined]
    if depth and isinstance(value, (dict, list, tuple)):
        items = value.values() if isinstance(value, dict) else value
        return [found for item in items for found in _maps_in(item, depth - 1)]
    return []


def release_pages(maps: list[mmap.mmap]) -> None:
    """Give back the pages of read-only maps, which would else count as memory in use."""
    if hasattr(mmap, "MADV_DONTNEED"):
        for mapped in maps:
            mapped.madvise(mmap.MADV_DONTNEED)


@dataclass(frozen=True)
class _Chunks:
    opener: Opener
    place: tuple[int, int]
    stream: int

    def __call__(self, start: int, stop: int, channels: np.ndarray) -> np.ndarray:
        distinct, repeats = np.unique(channels, return_inverse=True)
        with _READING, library_errors(self.opener.path, self.opener.kind):
            reader, maps = _open(self.opener)
            chunk = reader.get_analogsignal_chunk(*self.place, start, stop, self.stream, distinct)
            values = np.asarray(chunk).take(repeats, axis=1)
            release_pages(maps)
        if len(values) != stop - start:
            raise damaged(self.opener.path, self.opener.kind, "it holds fewer samples than it says")
        return values


def places(reader: Any) -> list[tuple[int, int]]:
    """List the block and segment index of every segment."""
    return [
        (block, segment)
        for block in range(reader.block_count())
        for segment in range(reader.segment_count(block))
    ]


def open_raw(opener: Opener) -> RecordingFile:
    """Open a recording, with sync and auxiliary channels in streams of their own."""
    reader = opener.reader()
    streams = []
    for index, entry in enumerate(reader.header["signal_streams"]):
        channels = reader.header["signal_channels"]
        channels = channels[channels["stream_id"] == entry["id"]]
        name = str(entry["name"] or entry["id"])
        kind = kind_by_name(name)
        auxiliary = np.array([bool(_AUXILIARY_CHANNEL.search(n)) for n in channels["name"]], bool)
        auxiliary |= np.isnan(common_unit(channels["units"])[1]) & (channels["units"] != "")
        if kind == "auxiliary" or auxiliary.all():
            kind, auxiliary = "auxiliary", np.zeros_like(auxiliary)
        for apart, members in [(False, ~auxiliary), (True, auxiliary)]:
            if not members.any():
                continue
            units, factors = common_unit(channels["units"][members])
            streams.append(
                Stream(
                    f"{name} auxiliary" if apart else name,
                    "auxiliary" if apart else kind,
                    ids=channels["id"][members].tolist(),
                    names=channels["name"][members].tolist(),
                    stored_dtype=np.dtype(channels["dtype"][0]),
                    find_segments=partial(_segments, opener, index, np.flatnonzero(members)),
                    units=units,
                    gains=channels["gain"][members] * factors,
                    offsets=channels["offset"][members] * np.nan_to_num(factors),
                )
            )
    return RecordingFile(opener.format, streams, partial(_events, opener))


def _segments(opener: Opener, stream: int, columns: np.ndarray) -> list[Segment]:
    reader = opener.reader()
    with library_errors(opener.path, opener.kind):
        return [
            Segment(
                float(reader.get_signal_t_start(*place, stream)),
                int(reader.get_signal_size(*place, stream)),
                float(reader.get_signal_sampling_rate(stream)),
                _source(opener, place, stream, columns),
            )
            for place in places(reader)
        ]


def _source(opener: Opener, place: tuple[int, int], stream: int, columns: np.ndarray) -> Source:
    """Read a flat binary file directly, so that a worker need not parse any header."""
    reader = opener.reader()
    if getattr(reader, "_has_buffer_description_api", False):
        entry = reader.header["signal_streams"][stream]
        buffer = reader.get_analogsignal_buffer_description(*place, entry["buffer_id"])
        if buffer["type"] == "raw" and buffer["order"] == "C" and not buffer.get("time_axis"):
            path, dtype = Path(buffer["file_path"]), np.dtype(buffer["dtype"])
            width, offset = int(buffer["shape"][1]), int(buffer["file_offset"])
            rest = path.stat().st_size - offset - int(buffer["shape"][0]) * width * dtype.itemsize
            if rest < 0:
                raise damaged(path, opener.kind, "it holds fewer samples than it says")
            if rest and not offset:
                warn_truncated(path)
            own = reader._stream_buffer_slice[entry["id"]]
            every = np.arange(width)[slice(None) if own is None else own]
            return Part(Frames.plain(path, dtype, width, offset), 0, every[columns])
    return Part(_Chunks(opener, place, stream), 0, columns)


def _events(opener: Opener) -> dict[str, Event]:
    reader = opener.reader()
    names = reader.header["event_channels"]["name"].tolist()
    parts = []
    with _READING, library_errors(opener.path, opener.kind):
        for at, place in enumerate(places(reader)):
            for channel, name in enumerate(names):
                ticks, _, labels = reader.get_event_timestamps(*place, channel)
                seconds = reader.rescale_event_timestamp(np.asarray(ticks), "float64", channel)
                key = name if names.count(name) == 1 else f"{name}#{channel}"
                texts = np.full(len(seconds), name) if labels is None else np.asarray(labels, str)
                parts.append((key, at, seconds, texts))
        limits = [(reader.segment_t_start(*p), reader.segment_t_stop(*p)) for p in places(reader)]
    return gather_events(parts, apart="segment" if clocks_overlap(limits) else None)
