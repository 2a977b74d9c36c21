"""From a recording in any format to a signal in true volts."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_csd.adapters.lazy import LazySignal
from neo_csd.adapters.placement.coordinates import place
from neo_csd.adapters.provenance.record import encode
from neo_csd.analysis.preprocessing import filters
from neo_csd.estimators.operator import result_dtype
from neo_csd.io.geometry.geometry import Geometry
from neo_csd.io.geometry.reading import as_geometry
from neo_csd.io.problems import existing_path
from neo_csd.io.reading.choosing import (
    choose_channels,
    choose_rate,
    choose_scale,
    choose_segment,
    choose_stream,
)
from neo_csd.io.reading.detect import open_file
from neo_csd.io.recordings.sources import Scaled
from neo_csd.io.recordings.streams import Stream
from neo_csd.warning import warn


def read_lfp(
    path: str | os.PathLike[str],
    *,
    geometry: Any = None,
    stream: str | int | None = None,
    segment: int | None = None,
    channels: Any = None,
    channel_ids: Any = None,
    t_start: pq.Quantity | None = None,
    t_stop: pq.Quantity | None = None,
    resample: pq.Quantity | None = None,
    lazy: bool = False,
    units: str | pq.Quantity | None = None,
    gain: pq.Quantity | float | None = None,
    sampling_rate: pq.Quantity | None = None,
    variable: str | None = None,
) -> neo.AnalogSignal:
    """Read a field potential, scaled to volts and placed where its contacts are known.

    Parameters
    ----------
    path
        A Blackrock .nsX, Plexon .plx or .pl2, NWB or NIX file, an Open Ephys or SpikeGLX file or
        folder, anything else that Neo reads, or an array in a .npy, .mat or .csv file.
    geometry
        Contact positions, in place of the recording's own: a geometry file, what `read_geometry`
        returns, a probeinterface Probe, or a Quantity with a row for each channel of the stream
        (or, if there are fewer, for each channel that is read).
    stream
        The stream's name or index, where it is not clear which holds the LFP.
    segment
        The index from 0 of one segment of a paused recording.
    channels
        Indices from 0, or names, in the order wanted.
    channel_ids
        The file's own ids, instead of `channels`.
    t_start, t_stop
        Times on the recording's clock. The nearest samples are taken, and the end is excluded.
    resample
        A lower rate to low-pass and decimate to, with no shift in phase.
    lazy
        Return a proxy, which reads only what is asked of it and can be pickled.
    units
        The unit of the numbers in a file that states none.
    gain
        The voltage of one stored count, or one for each channel of the stream. It overrules
        the file's own scale and offset. With `units`, it may be a bare number.
    sampling_rate
        The rate of a file that states none.
    variable
        The array in a .mat file; "data.lfp" is a field of a struct.

    Returns
    -------
    AnalogSignal or proxy
        With the array annotations ``channel_ids``, ``channel_names`` and ``channel_indices``.
        The annotation ``read_notes`` has a line for each thing that was chosen or assumed, and
        ``read_choices`` has any choice of stream, segment, channels and gain, as JSON.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.save(f"{folder}/lfp.npy", np.ones((3, 500), "int16"))
    ...     lfp = read_lfp(f"{folder}/lfp.npy", geometry=[0, 50, 100] * pq.um,
    ...                    gain=0.25 * pq.uV, sampling_rate=1 * pq.kHz)
    >>> print(lfp.shape, lfp[0, 0])
    (500, 3) 0.25 uV
    """
    file_path = existing_path(path, folder=True)
    name = file_path.name
    layout = as_geometry(geometry)
    file = open_file(file_path, None if layout is None else len(layout))
    if variable is not None and (stream is not None or not file.format.startswith("MATLAB")):
        raise ValueError("variable= names an array in a .mat file, and goes without stream=")
    chosen = choose_stream(file, name, stream if variable is None else variable)
    index = choose_segment(chosen, name, segment)
    part = chosen.segments[index]
    rate = choose_rate(part, name, sampling_rate)

    notes = list(chosen.notes)
    if len(file.streams) > 1:
        notes.insert(0, f"Read {chosen.name}, one of {len(file.streams)} streams in the file.")
    if len(chosen.segments) > 1:
        notes.append(f"Read segment {index} of the segments 0 to {len(chosen.segments) - 1}.")
    columns = choose_channels(chosen, channels, channel_ids)
    columns, positions, direction = _place(chosen, index, columns, layout, file_path, notes)
    symbol, gains, offsets, assumed = choose_scale(chosen, columns, name, units, gain)

    dtype = np.dtype(result_dtype(chosen.stored_dtype.newbyteorder("=")))
    template = _template(chosen, file_path, dtype, symbol, rate, part.t_start)
    source = Scaled(part.source, gains, offsets, dtype)
    signal = LazySignal(source, part.n_samples, template).select(channels=columns)
    signal.annotations["read_notes"] = "\n".join([*notes, *assumed])
    choices = {
        "stream": chosen.name if len(file.streams) > 1 else None,
        "segment": index if len(chosen.segments) > 1 else None,
        "channels": None if np.array_equal(columns, np.arange(len(gains))) else columns,
        "gain": pq.Quantity(gains if np.ptp(gains) else gains[0], symbol) if assumed else None,
    }
    signal.annotations["read_choices"] = json.dumps(
        {key: encode(value) for key, value in choices.items() if value is not None}
    )
    if positions is not None:
        place(signal, positions, direction)
    if resample is not None:
        # Before the times are cut, so that the filter sees the samples on either side.
        signal = filters.resample(signal, resample)
    start, stop = signal.sample_range(t_start, t_stop)
    if start == stop:
        raise ValueError(
            f"no sample lies from t_start ({t_start}) to t_stop ({t_stop}); widen them"
        )
    signal = signal.select(start, stop)
    return signal if lazy else signal.load()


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
) -> tuple[np.ndarray, pq.Quantity | None, str | None]:
    """Give the columns to read, their positions and the depth direction; add to the notes."""
    count = len(stream.ids)
    columns = np.arange(count) if asked is None else asked
    if isinstance(layout, Geometry):
        ids = None if stream.bare else stream.ids
        names = None if stream.bare and stream.names == stream.ids else stream.names
        kept, positions, how = layout.match(ids, names, count, asked)
        notes += [f"Took positions from {layout.origin}, matched by {how}.", *layout.notes]
        if len(kept) < len(columns):
            notes.append(f"Left out {count - len(kept)} channels that the geometry sets aside.")
        return kept, positions, layout.depth_direction
    if layout is not None:
        if len(layout) not in (count, len(columns)):
            raise ValueError(
                f"the geometry has {len(layout)} positions, but {len(columns)} channels of "
                f"{path.name} are read; give one for each"
            )
        return columns, layout[columns] if len(layout) == count else layout, None
    if stream.locate is None:
        return columns, None, None
    try:
        positions, direction, origin = stream.locate(segment, columns)
    except ValueError as problem:
        message = f"{path.name} gives no usable positions: {problem}; give them with geometry="
        warn(message)
        return columns, None, None
    notes.append(f"Took positions from {origin}.")
    return columns, positions, direction
