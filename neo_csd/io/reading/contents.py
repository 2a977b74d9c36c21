"""A summary of what a recording holds, made without reading its samples."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import quantities as pq
from neo import Event

from neo_csd.io.geometry.reading import GeometryLike, as_geometry
from neo_csd.io.problems import existing_path
from neo_csd.io.reading.choosing import candidate_streams
from neo_csd.io.reading.detect import open_file
from neo_csd.io.recordings.streams import Stream


@dataclass(frozen=True)
class SegmentInfo:
    """A stretch of a stream without a pause. The rate is None if the file states none."""

    t_start: pq.Quantity
    n_samples: int
    sampling_rate: pq.Quantity | None

    @property
    def duration(self) -> pq.Quantity | None:
        """The segment's length in time, if its rate is known."""
        rate = self.sampling_rate
        return None if rate is None else (self.n_samples / rate).rescale("s")


@dataclass(frozen=True)
class StreamInfo:
    """Channels that were sampled together.

    Attributes
    ----------
    kind
        "LFP", "wideband", "electrodes" (of an unknown band), "spike band", "trials" or
        "auxiliary".
    units
        None if the file does not give every channel's scale.
    positions
        The positions that the file itself gives, if they are of use.
    notes
        What was assumed, and why segments or positions are missing.
    """

    name: str
    kind: str
    channel_ids: tuple[str, ...]
    channel_names: tuple[str, ...]
    units: str | None
    segments: tuple[SegmentInfo, ...]
    positions: pq.Quantity | None
    notes: tuple[str, ...]

    @property
    def n_channels(self) -> int:
        """The number of channels."""
        return len(self.channel_ids)


@dataclass(frozen=True)
class FileContents:
    """The streams and events of a recording. `lfp` names the stream that is read unasked."""

    path: Path
    format: str
    streams: tuple[StreamInfo, ...]
    lfp: str | None
    events: dict[str, Event]
    notes: tuple[str, ...]


def describe_file(
    path: str | os.PathLike[str], *, geometry: GeometryLike | None = None
) -> FileContents:
    """List a recording's streams, segments, events and contact positions.

    Parameters
    ----------
    path
        Anything that `read_lfp` takes.
    geometry
        As for `read_lfp`. It only helps to tell which axis of a bare array is time.

    Returns
    -------
    FileContents

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.save(f"{folder}/rat.npy", np.zeros((500, 16)))
    ...     stream = describe_file(f"{folder}/rat.npy").streams[0]
    >>> stream.name, stream.n_channels, stream.segments[0].n_samples, stream.units
    ('rat', 16, 500, None)
    """
    file_path = existing_path(path, folder=True)
    layout = as_geometry(geometry)
    file = open_file(file_path, None if layout is None else len(layout))
    notes: tuple[str, ...] = ()
    try:
        events = file.read_events()
    except OSError as problem:
        events, notes = {}, (f"No events: {problem}",)
    candidates = candidate_streams(file.streams)
    return FileContents(
        file_path,
        file.format,
        tuple(map(_describe, file.streams)),
        candidates[0].name if len(candidates) == 1 else None,
        events,
        notes,
    )


def _describe(stream: Stream) -> StreamInfo:
    notes = list(stream.notes)
    segments, positions = [], None
    try:
        segments = stream.segments
    except (OSError, ValueError) as problem:
        notes.append(f"Cannot be read: {problem}")
    if stream.locate is not None and segments:
        try:
            positions = stream.locate(0, np.arange(len(stream.ids)))[0]
        except ValueError as problem:
            notes.append(f"No usable positions: {problem}.")
    return StreamInfo(
        stream.name,
        stream.kind,
        tuple(stream.ids),
        tuple(stream.names),
        stream.units if np.isfinite(stream.gains).all() else None,
        tuple(
            SegmentInfo(part.t_start * pq.s, part.n_samples, part.rate and part.rate * pq.Hz)
            for part in segments
        ),
        positions,
        tuple(notes),
    )
