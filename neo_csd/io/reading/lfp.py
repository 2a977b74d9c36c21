"""From a recording in any format to a signal in true volts."""

from __future__ import annotations

import os
from typing import cast

import neo
import quantities as pq

from neo_csd.adapters.lazy import LazySignal
from neo_csd.io.geometry.reading import GeometryLike, as_geometry
from neo_csd.io.problems import existing_path
from neo_csd.io.reading.choosing import Channels, choose_segment, choose_stream, choose_variable
from neo_csd.io.reading.detect import open_file
from neo_csd.io.reading.signals import lazy_signals


def read_lfp(
    path: str | os.PathLike[str],
    *,
    geometry: GeometryLike | None = None,
    stream: str | int | None = None,
    segment: int | None = None,
    channels: Channels | None = None,
    channel_ids: Channels | None = None,
    t_start: pq.Quantity | None = None,
    t_stop: pq.Quantity | None = None,
    resample: pq.Quantity | None = None,
    lazy: bool = False,
    units: str | pq.Quantity | None = None,
    gain: pq.Quantity | float | None = None,
    sampling_rate: pq.Quantity | None = None,
    variable: str | None = None,
    first_sample_time: pq.Quantity | None = None,
) -> neo.AnalogSignal:
    """Read a field potential, scaled to volts and placed where its contacts are known.

    Parameters
    ----------
    path
        A recording by Blackrock, Plexon, SpikeGLX, Open Ephys, Intan, Neuralynx or TDT; a
        NeuroScope, EDF, BrainVision, NWB or NIX file; or an array in a .npy, .mat or .csv file.
        Anything else that Neo reads is marked as unchecked.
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
    first_sample_time
        The time of the first sample of an array that states no times; 0 s if not given.

    Returns
    -------
    AnalogSignal or proxy
        With the array annotations ``channel_ids``, ``channel_names`` and ``channel_indices``,
        and where the file tells ``shank``, ``position_on_shank``, ``skipped``, ``is_reference``,
        ``sample_delay`` and the annotation ``session_start_time``.
        The annotation ``read_notes`` has a line for each thing that was chosen or assumed, and
        ``read_choices`` has any choice of stream, segment, channels and gain, as JSON.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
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
    chosen = choose_stream(file, name, choose_variable(file, stream, variable))
    (signal,) = lazy_signals(
        file_path,
        file,
        chosen,
        choose_segment(chosen, name, segment),
        layout=layout,
        channels=channels,
        channel_ids=channel_ids,
        units=units,
        gain=gain,
        sampling_rate=sampling_rate,
        first_sample_time=first_sample_time,
    )
    if resample is not None:
        from neo_csd.analysis.preprocessing import filters

        # Before the times are cut, so that the filter sees the samples on either side.
        signal = cast(LazySignal, filters.resample(signal, resample))
    start, stop = signal.sample_range(t_start, t_stop)
    if start == stop:
        raise ValueError(
            f"no sample lies from t_start ({t_start}) to t_stop ({t_stop}); widen them"
        )
    signal = signal.select(start, stop)
    return signal if lazy else signal.load()
