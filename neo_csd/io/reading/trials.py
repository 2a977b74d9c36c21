"""Trials that were cut before they were saved."""

from __future__ import annotations

import os
from collections.abc import Sequence

import neo
import quantities as pq

from neo_csd.io.geometry.reading import GeometryLike, as_geometry
from neo_csd.io.problems import existing_path
from neo_csd.io.reading.choosing import Channels, choose_stream, choose_variable
from neo_csd.io.reading.detect import open_file
from neo_csd.io.reading.signals import lazy_signals


def read_trials(
    path: str | os.PathLike[str],
    *,
    axes: Sequence[str] | None = None,
    t_start: pq.Quantity | None = None,
    geometry: GeometryLike | None = None,
    channels: Channels | None = None,
    units: str | pq.Quantity | None = None,
    gain: pq.Quantity | float | None = None,
    sampling_rate: pq.Quantity | None = None,
    variable: str | None = None,
    stream: str | int | None = None,
) -> list[neo.AnalogSignal]:
    """Read trials that are already cut.

    Parameters
    ----------
    path
        A .npy or .mat file with a three-dimensional array, a .mat file with a FieldTrip raw or
        timelock structure, or any recording whose segments are trials.
    axes
        The order of "trial", "time" and "channel" in an array, as NumPy or MATLAB shows its
        shape. It is never guessed.
    t_start
        The time of each trial's first sample, for an array; 0 s if not given.
    geometry, channels, units, gain, sampling_rate, variable, stream
        As for `read_lfp`.

    Returns
    -------
    list of AnalogSignal
        Each has the annotation ``trial_index``, and its row of FieldTrip's ``trialinfo``.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.save(f"{folder}/trials.npy", np.zeros((16, 250, 40)))
    ...     trials = read_trials(f"{folder}/trials.npy", axes=("channel", "time", "trial"),
    ...                          units="uV", sampling_rate=1 * pq.kHz, t_start=-50 * pq.ms)
    >>> print(len(trials), trials[0].shape, trials[0].t_start)
    40 (250, 16) -0.05 s
    """
    file_path = existing_path(path, folder=True)
    layout = as_geometry(geometry)
    file = open_file(file_path, None if layout is None else len(layout), axes)
    chosen = choose_stream(
        file, file_path.name, choose_variable(file, stream, variable), trials=True
    )
    if (
        chosen.bare
        and chosen.kind != "trials"
        and any(part.rate is None for part in chosen.segments)
    ):
        raise ValueError(
            f"{chosen.name} in {file_path.name} is one matrix, not trials; read it with read_lfp, "
            "or save an array with three axes"
        )
    if axes is not None and any(part.rate is not None for part in chosen.segments):
        raise ValueError(f"{file_path.name} states its own axes; leave out axes=")
    signals = lazy_signals(
        file_path,
        file,
        chosen,
        None,
        layout=layout,
        channels=channels,
        units=units,
        gain=gain,
        sampling_rate=sampling_rate,
        first_sample_time=t_start,
    )
    trials = [signal.load() for signal in signals]
    for index, trial in enumerate(trials):
        trial.annotations["trial_index"] = index
    return trials
