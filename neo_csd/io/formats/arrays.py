"""Bare arrays in .npy and .mat files, which state neither unit nor rate nor which axis is time."""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import neo
import numpy as np

from neo_csd.adapters.lazy import Source
from neo_csd.estimators.limits import require_memory
from neo_csd.io.formats.neo_objects import open_whole
from neo_csd.io.formats.sources import Frames, Hdf5Dataset, InMemory, Traces
from neo_csd.io.formats.streams import Kind, RecordingFile, Segment, Stream
from neo_csd.io.problems import damaged, library_errors, warn_truncated

_MOST_CHANNELS = 1 << 16
_MATLAB_NUMBERS = {"double", "single"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}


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
            warnings.warn(f"{name} in {path.name} is square; taking its rows as time", stacklevel=2)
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


def open_npy(path: Path, n_contacts: int | None) -> RecordingFile:
    """Open a NumPy file, reading only its header."""
    kind = "a NumPy array"
    with path.open("rb") as whole_file:
        # NumPy would set aside as many bytes as a damaged header claims to have.
        file = io.BytesIO(whole_file.read(1 << 16))
    with library_errors(path, kind):
        major, _ = np.lib.format.read_magic(file)
        read_header = getattr(np.lib.format, f"read_array_header_{min(major, 2)}_0")
        shape, fortran, dtype = read_header(file)
        offset = file.tell()
    if not _is_matrix(shape, dtype):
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


def _is_matrix(shape: tuple[int, ...], dtype: np.dtype) -> bool:
    return len(shape) in (1, 2) and min(shape) > 0 and dtype.kind in "iuf"


def open_mat(path: Path, n_contacts: int | None) -> RecordingFile:
    """Open a MATLAB file, with a stream for each numeric variable or field of a struct."""
    import h5py
    from scipy.io import loadmat, whosmat

    kind = "a MATLAB file"
    if h5py.is_hdf5(path):
        with library_errors(path, kind), h5py.File(path, "r") as file:
            streams = [_hdf5_stream(path, data, n_contacts) for data in _datasets(file)]
        return RecordingFile("MATLAB 7.3", streams)
    with library_errors(path, kind):
        sizes = [math.prod(shape) for _, shape, _ in whosmat(path)]
    require_memory(
        max(2 * sum(sizes), path.stat().st_size),
        f"Reading {path.name}",
        "Save it with -v7.3, which can be read in parts.",
    )
    with library_errors(path, kind):
        content = loadmat(path, simplify_cells=True)
    if isinstance(content.get("block"), dict) and "segments" in content["block"]:
        return open_whole(path, neo.io.NeoMatlabIO)
    return RecordingFile(
        "MATLAB", [loaded_stream(path, name, data, n_contacts) for name, data in _arrays(content)]
    )


def _arrays(content: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    for name, value in content.items():
        if name.startswith("__"):
            continue
        if isinstance(value, dict):
            yield from _arrays(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray) and _is_matrix(value.shape, value.dtype):
            yield prefix + name, value


def _datasets(file: Any) -> list[Any]:
    found = []

    def visit(name: str, item: Any) -> None:
        matlab_class = np.asarray(item.attrs.get("MATLAB_class", "double")).astype(str).item()
        numeric = matlab_class in _MATLAB_NUMBERS and "MATLAB_empty" not in item.attrs
        matrix = hasattr(item, "dtype") and _is_matrix(item.shape, item.dtype) and item.size > 1
        if numeric and matrix and not name.startswith("#"):
            found.append(item)

    file.visititems(visit)
    return found


def _hdf5_stream(path: Path, data: Any, n_contacts: int | None) -> Stream:
    # MATLAB stores its arrays column by column, so HDF5 shows them transposed.
    shape = data.shape[::-1]
    source = partial(Hdf5Dataset, path, data.name)
    return array_stream(
        path,
        data.name.strip("/").replace("/", "."),
        shape,
        data.dtype,
        n_contacts,
        lambda axis: (source(1 - axis), (*shape, 1)[axis]),
    )
