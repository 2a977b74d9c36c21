"""From a stream and the user's choices to lazy signals in true volts."""

from __future__ import annotations

import json
from pathlib import Path

import neo
import numpy as np
import quantities as pq

from neo_csd.adapters.lazy import LazySignal
from neo_csd.adapters.placement.coordinates import place
from neo_csd.adapters.provenance.record import encode
from neo_csd.estimators.operator import result_dtype
from neo_csd.io.geometry.geometry import Geometry
from neo_csd.io.reading.choosing import (
    Channels,
    choose_channels,
    choose_rate,
    choose_scale,
    choose_start,
)
from neo_csd.io.recordings.sources import Scaled, Unchanged
from neo_csd.io.recordings.streams import Placement, RecordingFile, Stream
from neo_csd.warning import warn


def lazy_signals(
    path: Path,
    file: RecordingFile,
    stream: Stream,
    segment: int | None,
    *,
    layout: Geometry | pq.Quantity | None,
    channels: Channels | None,
    channel_ids: Channels | None = None,
    units: str | pq.Quantity | None,
    gain: pq.Quantity | float | None,
    sampling_rate: pq.Quantity | None,
    first_sample_time: pq.Quantity | None,
) -> list[LazySignal]:
    """Give one segment of a stream, or with None each of them."""
    name, count = path.name, len(stream.segments)
    indices = range(count) if segment is None else [segment]
    rates = [choose_rate(stream.segments[index], name, sampling_rate) for index in indices]
    notes = list(stream.notes)
    if len(file.streams) > 1:
        notes.insert(0, f"Read {stream.name}, one of {len(file.streams)} streams in the file.")
    if count > 1 and segment is not None:
        notes.append(f"Read segment {segment} of the segments 0 to {count - 1}.")
    asked = choose_channels(stream, channels, channel_ids)
    columns, placement = _place(stream, segment or 0, asked, layout, path, notes)
    symbol, gains, offsets, assumed = choose_scale(stream, columns, name, units, gain)
    dtype = np.dtype(result_dtype(stream.stored_dtype.newbyteorder("=")))
    choices = {
        "stream": stream.name if len(file.streams) > 1 else None,
        "channels": None if np.array_equal(columns, np.arange(len(gains))) else columns,
        "gain": pq.Quantity(gains if np.ptp(gains) else gains[0], symbol) if assumed else None,
        "first_sample_time": first_sample_time,
    }
    on_disk = path.is_file() and file.format not in ("text", "MATLAB")
    signals = []
    for index, rate in zip(indices, rates, strict=True):
        part = stream.segments[index]
        start = choose_start(part, name, first_sample_time)
        template = _template(stream, path, dtype, symbol, rate, start)
        stored = Unchanged(part.source, stream.files or ([path] if on_disk else []))
        signal = LazySignal(Scaled(stored, gains, offsets, dtype), part.n_samples, template)
        signal = signal.select(channels=columns)
        lost = []
        if part.n_lost:
            amount = "1 sample" if part.n_lost == 1 else f"{part.n_lost} samples"
            lost = [f"Gave NaN for a gap of {amount} in all, lost while recording."]
            warn(f"{name} lost {amount} while it was recorded; the gap is NaN")
        choices["segment"] = index if count > 1 else None
        signal.annotations.update(part.annotations, read_notes="\n".join(notes + lost + assumed))
        if segment is not None:
            signal.annotations["read_choices"] = json.dumps(
                {key: encode(value) for key, value in choices.items() if value is not None}
            )
        if placement is not None:
            place(signal, placement.positions, placement.depth_direction)
            if placement.shanks is not None:
                signal.array_annotations["shank"] = placement.shanks
            if placement.per_shank:
                signal.annotations["positions_per_shank"] = True
        signals.append(signal)
    return signals


def _template(
    stream: Stream, path: Path, dtype: np.dtype, units: str, rate: float, t_start: float
) -> neo.AnalogSignal:
    count = len(stream.ids)
    template = neo.AnalogSignal(
        np.empty((0, count), dtype),
        units=units,
        sampling_rate=rate * pq.Hz,
        t_start=t_start * pq.s,
        name=stream.name,
        file_origin=str(path),
        array_annotations={
            **stream.array_annotations,
            "channel_ids": np.array(stream.ids, str),
            "channel_names": np.array(stream.names, str),
            "channel_indices": np.arange(count),
        },
    )
    template.annotations.update(stream.annotations, recorded_channels=count)
    if stream.started:
        template.annotations["session_start_time"] = stream.started.isoformat()
    if stream.bare:
        template.annotations["channel_ids_are_columns"] = True
    return template


def _place(
    stream: Stream,
    segment: int,
    asked: np.ndarray | None,
    layout: Geometry | pq.Quantity | None,
    path: Path,
    notes: list[str],
) -> tuple[np.ndarray, Placement | None]:
    """Give the columns to read and where they lie; add to the notes."""
    count = len(stream.ids)
    columns = np.arange(count) if asked is None else asked
    if isinstance(layout, Geometry):
        ids = None if stream.bare else stream.ids
        names = None if stream.bare and stream.names == stream.ids else stream.names
        kept, rows, how = layout.match(ids, names, count, asked)
        notes += [f"Took positions from {layout.origin}, matched by {how}.", *layout.notes]
        if len(kept) < len(columns):
            notes.append(f"Left out {count - len(kept)} channels that the geometry sets aside.")
        shanks = np.array(layout.shanks)[rows] if layout.shanks else None
        return kept, Placement(layout.positions[rows], layout.depth_direction, how, shanks)
    if layout is not None:
        if len(layout) not in (count, len(columns)):
            raise ValueError(
                f"the geometry has {len(layout)} positions, but {len(columns)} channels of "
                f"{path.name} are read; give one for each"
            )
        return columns, Placement(layout[columns] if len(layout) == count else layout, None, "")
    if stream.locate is None:
        return columns, None
    try:
        placement = stream.locate(segment, columns)
    except ValueError as problem:
        message = f"{path.name} gives no usable positions: {problem}; give them with geometry="
        warn(message)
        return columns, None
    frames = ", each shank in a frame of its own" * placement.per_shank
    notes.append(f"Took positions from {placement.origin}{frames}.")
    return columns, placement
