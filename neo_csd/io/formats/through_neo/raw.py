"""Formats that only Neo's raw readers open. None of them is checked here."""

from __future__ import annotations

import inspect
import mmap
import re
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import neo
import numpy as np
from neo import Event
from neo.rawio.baserawio import BaseRawIO

from neo_csd.io.problems import UnreadableFileError, damaged, library_errors
from neo_csd.io.recordings.streams import (
    RecordingFile,
    Segment,
    Stream,
    clocks_overlap,
    common_unit,
    gather_events,
    kind_by_name,
    split_auxiliary,
)

# Neo's readers seek in files that they share between calls.
_READING = threading.Lock()
_OLDEST_NEO = (0, 14)
# Read elsewhere here, or holding no signals, or accepting any bytes as samples.
_NOT_TRIED = {
    *("Blackrock", "Plexon", "Plexon2", "NIX", "OpenEphys", "OpenEphysBinary", "SpikeGLX", "Intan"),
    *("Neuralynx", "NeuroScope", "Tdt", "EDF", "BrainVision", "Phy", "RawBinarySignal", "Example"),
}


def unchecked(file: RecordingFile) -> RecordingFile:
    """Note on each stream that only Neo vouches for it."""
    for stream in file.streams:
        stream.notes.append(
            f"The {file.format} format is unchecked: Neo {neo.__version__} read it, so compare "
            "scale, channel order and times with the maker's software."
        )
    return file


def require_new_neo(subject: str) -> None:
    """Refuse the versions of Neo whose raw readers give wrong gains and times."""
    if tuple(map(int, re.findall(r"\d+", neo.__version__)[:2])) < _OLDEST_NEO:
        raise UnreadableFileError(
            f"{subject} needs Neo 0.14 or later, as {neo.__version__} reads several formats "
            "wrongly; run pip install --upgrade neo"
        )


@dataclass
class Opener:
    """Opens a recording with a Neo reader, which lives only as long as what is read from it."""

    make: Callable[[str], BaseRawIO]
    path: Path
    format: str

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Opener, (self.make, self.path, self.format)

    @property
    def kind(self) -> str:
        """The format, for messages."""
        return f"a recording by {self.format}"

    @cached_property
    def reader(self) -> BaseRawIO:
        """The reader, with its header parsed."""
        with library_errors(self.path, self.kind):
            reader = self.make(str(self.path))
            reader.parse_header()
        return reader

    @property
    def places(self) -> list[tuple[int, int]]:
        """The block and segment index of every segment."""
        blocks = range(self.reader.block_count())
        return [(block, at) for block in blocks for at in range(self.reader.segment_count(block))]


def open_with_neo(path: Path, suffixes: set[str]) -> RecordingFile:
    """Try the readers that claim one of the suffixes."""
    unknown = f"{path.name} is not a recording in a known format"
    require_new_neo(f"{unknown} of this package; trying Neo's other formats")
    failures = []
    for reader in neo.rawio.rawiolist:
        name = reader.__name__.removesuffix("RawIO")
        extensions = {f".{extension.lower()}" for extension in reader.extensions}
        wants_folder = reader.rawmode == "one-dir"
        if name in _NOT_TRIED or not extensions & suffixes or (path.is_dir() and not wants_folder):
            continue
        # Without it, Neo refuses a paused recording instead of cutting it into segments.
        cuts = "gap_tolerance_ms" in inspect.signature(reader).parameters
        make = partial(reader, gap_tolerance_ms=0.02) if cuts else reader
        try:
            file = open_raw(
                Opener(make, path.parent if wants_folder and path.is_file() else path, name)
            )
        except (UnreadableFileError, ImportError) as error:
            failures.append(error)
            continue
        if file.streams:
            return file
    if len(failures) == 1 and not suffixes & {".dat", ".bin", ".raw"}:
        raise failures[0]
    raise UnreadableFileError(
        f"{unknown}; give a recording by Blackrock, Plexon, SpikeGLX, Open Ephys, Intan, "
        "Neuralynx or TDT with the files that go with it, a NeuroScope, EDF, BrainVision, NWB or "
        "NIX file, or an array as .npy, .mat or .csv"
    ) from (failures[0] if failures else None)


def _release_pages(value: object, depth: int = 5) -> None:
    """Give back the pages of read-only maps, which would else count as memory in use."""
    if isinstance(value, np.memmap) and value.mode == "r" and hasattr(mmap, "MADV_DONTNEED"):
        value._mmap.madvise(mmap.MADV_DONTNEED)  # type: ignore[attr-defined]
    elif depth and isinstance(value, (dict, list, tuple)):
        for item in value.values() if isinstance(value, dict) else value:
            _release_pages(item, depth - 1)


@dataclass(frozen=True, eq=False)
class _Chunks:
    opener: Opener
    place: tuple[int, int]
    stream: int
    columns: np.ndarray

    def __call__(self, start: int, stop: int, channels: np.ndarray) -> np.ndarray:
        distinct, repeats = np.unique(self.columns[channels], return_inverse=True)
        with _READING, library_errors(self.opener.path, self.opener.kind):
            reader = self.opener.reader
            chunk = reader.get_analogsignal_chunk(*self.place, start, stop, self.stream, distinct)
            values = np.asarray(chunk).take(repeats, axis=1)
            _release_pages(vars(reader))
        if len(values) != stop - start:
            raise damaged(self.opener.path, self.opener.kind, "it holds fewer samples than it says")
        return values


def open_raw(opener: Opener) -> RecordingFile:
    """Open a recording, with sync and auxiliary channels in streams of their own."""
    reader = opener.reader
    streams = []
    for index, entry in enumerate(reader.header["signal_streams"]):
        channels = reader.header["signal_channels"]
        channels = channels[channels["stream_id"] == entry["id"]]
        whole = str(entry["name"] or entry["id"])
        parts = split_auxiliary(whole, kind_by_name(whole), channels["name"], channels["units"])
        for name, kind, members in parts:
            units, factors = common_unit(channels["units"][members])
            streams.append(
                Stream(
                    name,
                    kind,
                    ids=channels["id"][members].tolist(),
                    names=channels["name"][members].tolist(),
                    stored_dtype=np.dtype(channels["dtype"][0]),
                    find_segments=partial(_segments, opener, index, members),
                    units=units,
                    gains=channels["gain"][members] * factors,
                    offsets=channels["offset"][members] * np.nan_to_num(factors),
                )
            )
    return unchecked(RecordingFile(opener.format, streams, partial(_events, opener)))


def _segments(opener: Opener, stream: int, columns: np.ndarray) -> list[Segment]:
    reader = opener.reader
    with library_errors(opener.path, opener.kind):
        return [
            Segment(
                float(reader.get_signal_t_start(*place, stream)),
                int(reader.get_signal_size(*place, stream)),
                float(reader.get_signal_sampling_rate(stream)),
                _Chunks(opener, place, stream, columns),
            )
            for place in opener.places
        ]


def _events(opener: Opener) -> dict[str, Event]:
    reader = opener.reader
    names = reader.header["event_channels"]["name"].tolist()
    parts = []
    with library_errors(opener.path, opener.kind):
        for at, place in enumerate(opener.places):
            for channel, name in enumerate(names):
                ticks, _, labels = reader.get_event_timestamps(*place, channel)
                seconds = reader.rescale_event_timestamp(np.asarray(ticks), "float64", channel)
                key = name if names.count(name) == 1 else f"{name}#{channel}"
                parts.append((key, at, seconds, labels))
        limits = [(reader.segment_t_start(*p), reader.segment_t_stop(*p)) for p in opener.places]
    return gather_events(parts, apart="segment" if clocks_overlap(limits) else None)
