"""Bare arrays, which state neither unit nor rate nor which axis is time, and .npy files."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from neo_csd.adapters.lazy import Source
from neo_csd.estimators.problem.limits import require_memory
from neo_csd.io.problems import UnreadableFileError, damaged, library_errors, warn_truncated
from neo_csd.io.recordings.sources import Frames, InMemory, Traces, npy_header
from neo_csd.io.recordings.streams import Kind, RecordingFile, Segment, Stream
from neo_csd.warning import warn

_MOST_CHANNELS = 1 << 16
_AXES = ("trial", "time", "channel")


def time_axis(shape: tuple[int, int], n_contacts: int | None) -> tuple[int, str]:
    """Decide which axis of an array is time, and say why."""
    if shape[0] == shape[1]:
        axis, reason = 0, "the array is square, so this is an assumption"
    elif n_contacts in shape:
        axis, reason = int(shape[0] == n_contacts), f"the geometry has {n_contacts} contacts"
    else:
        axis, reason = int(shape[1] > shape[0]), "time was taken to be the longer axis"
    return axis, (
        f"Read the {shape[0]} x {shape[1]} array as {shape[axis]} samples of "
        f"{shape[1 - axis]} channels: {reason}."
    )


def array_stream(
    path: Path,
    name: str,
    shape: tuple[int, ...],
    dtype: np.dtype,
    n_contacts: int | None,
    samples: Callable[[int], tuple[Source, int]],
) -> Stream:
    """Describe a vector or a matrix; ``samples(time_axis)`` gives its source and length."""
    rows, columns = (*shape, 1)[:2]
    axis, note = time_axis((rows, columns), n_contacts)
    n_channels = (columns, rows)[axis]
    if n_channels > _MOST_CHANNELS:
        raise damaged(path, "a recording", f"it would have {n_channels} channels")

    def find_segments() -> list[Segment]:
        if rows == columns > 1:
            warn(f"{name} in {path.name} is square; taking its rows as time")
        source, n_samples = samples(axis)
        return [Segment(0.0, n_samples, None, source)]

    ids = [str(column) for column in range(n_channels)]
    kind: Kind = "electrodes" if min(rows, columns) > 1 else "auxiliary"
    return Stream(name, kind, ids, ids, dtype, find_segments, bare=True, notes=[note])


def loaded_stream(path: Path, name: str, values: np.ndarray, n_contacts: int | None) -> Stream:
    """Describe an array that is in memory."""
    matrix = values.reshape(len(values), -1)

    def samples(axis: int) -> tuple[Source, int]:
        return InMemory(matrix.T if axis else matrix), matrix.shape[axis]

    return array_stream(path, name, matrix.shape, matrix.dtype, n_contacts, samples)


def trials_stream(
    path: Path,
    name: str,
    shape: tuple[int, ...],
    dtype: np.dtype,
    load: Callable[[], np.ndarray],
    axes: Sequence[str] | None,
) -> Stream:
    """Describe an array with three axes, whose trials become segments once `axes` names them."""
    named = [str(axis).removesuffix("s") for axis in axes or ()]
    if axes is not None and sorted(named) != sorted(_AXES):
        raise ValueError(f"axes must be {_AXES} in the array's order, not {axes!r}")
    order = [named.index(axis) for axis in _AXES] if named else []

    def find_segments() -> list[Segment]:
        if not order:
            raise UnreadableFileError(
                f"{name} in {path.name} has the shape {shape}, which is not a real matrix; for "
                f"trials, use read_trials and say which axis is which, as axes={_AXES}"
            )
        require_memory(
            math.prod(shape) * (dtype.itemsize + 8),
            f"Reading {path.name}",
            "Save fewer trials in it.",
        )
        with library_errors(path, "an array"):
            trials = load().transpose(order)
        return [Segment(0.0, len(trial), None, InMemory(trial)) for trial in trials]

    ids = [str(column) for column in range(shape[order[2]] if order else 0)]
    return Stream(name, "trials", ids, ids, dtype, find_segments, bare=True)


def open_npy(
    path: Path, n_contacts: int | None, axes: Sequence[str] | None = None
) -> RecordingFile:
    """Open a NumPy file, reading only its header."""
    kind = "a NumPy array"
    with library_errors(path, kind):
        shape, fortran, dtype, offset = npy_header(path)
    if len(shape) == 3 and is_matrix(shape[1:], dtype):
        load = partial(np.load, path)
        return RecordingFile("NumPy", [trials_stream(path, path.stem, shape, dtype, load, axes)])
    if not is_matrix(shape, dtype):
        raise damaged(
            path, "a recording", f"it holds {dtype} in the shape {shape}, not a real matrix"
        )
    matrix = (*shape, 1)[:2]
    stored = (path.stat().st_size - offset) // dtype.itemsize

    def samples(axis: int) -> tuple[Source, int]:
        n_samples, n_channels = matrix[axis], matrix[1 - axis]
        source: Source = Frames.plain(path, dtype, n_channels, offset)
        whole = stored // n_channels
        if axis != fortran:
            source = Traces(path, dtype, n_samples, offset)
            whole = stored - (n_channels - 1) * n_samples
        if whole <= 0:
            raise damaged(path, kind, "it is truncated, and no sample is there for every channel")
        if whole < n_samples:
            warn_truncated(path)
        return source, min(whole, n_samples)

    stream = array_stream(path, path.stem, shape, dtype, n_contacts, samples)
    stream.kind = "electrodes"
    return RecordingFile("NumPy", [stream])


def is_matrix(shape: tuple[int, ...], dtype: np.dtype) -> bool:
    """Tell a vector or a matrix of real numbers."""
    return len(shape) in (1, 2) and min(shape) > 0 and dtype.kind in "iuf"
