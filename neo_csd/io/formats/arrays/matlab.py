"""Arrays in MATLAB files: up to version 7 through SciPy, and 7.3 through h5py."""

from __future__ import annotations

import math
import struct
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import neo
import numpy as np

from neo_csd.estimators.problem.limits import require_memory
from neo_csd.io.formats.arrays.bare import array_stream, is_matrix, loaded_stream
from neo_csd.io.formats.neo_objects import open_whole
from neo_csd.io.problems import library_errors
from neo_csd.io.recordings.sources import Hdf5Dataset, read_bytes
from neo_csd.io.recordings.streams import RecordingFile, Stream

_DATA, _MATRIX, _COMPRESSED, _COMPLEX = {*range(1, 8), 9, 12, 13, 16, 17, 18}, 14, 15, 0x800
# Text and numeric arrays have flags, dimensions, a name and data; sparse ones two indices more.
_PARTS_BY_CLASS = {**dict.fromkeys(range(4, 16), 4), 5: 6}
_MATLAB_NUMBERS = {"double", "single"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}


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
        _check_elements(path)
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


def _check_elements(path: Path) -> None:
    """Check the tags of a version 5 file, because a wrong one can crash SciPy's compiled reader."""

    def check(at: int, end: int, allowed: set[int]) -> int:
        count = 0
        while at + 8 <= end:
            kind, length = struct.unpack(order + "II", read_bytes(file, at, 8))
            if kind >> 16:  # a small element, whose data share the tag's eight bytes
                kind, length = kind & 0xFFFF, 0
            if kind not in allowed or at + 8 + length > end:
                raise ValueError(f"the element at byte {at} is damaged or cut off")
            if kind == _MATRIX and length:
                flags = struct.unpack(order + "I", read_bytes(file, at + 16, 4))[0]
                parts = _PARTS_BY_CLASS.get(flags & 0xFF)
                found = check(at + 8, at + 8 + length, _DATA if parts else _DATA | {_MATRIX})
                if parts and found != parts + bool(flags & _COMPLEX):
                    raise ValueError(f"the array at byte {at} is damaged")
            at += 8 + length + (0 if kind == _COMPRESSED else -length % 8)
            count += 1
        return count

    with path.open("rb") as file:
        header = file.read(128)
        order = "<" if header[126:] == b"IM" else ">"
        if 0 not in header[:4]:  # version 4 has a zero there, and no tags
            check(128, path.stat().st_size, {_MATRIX, _COMPRESSED})


def _arrays(content: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    for name, value in content.items():
        if name.startswith("__"):
            continue
        if isinstance(value, dict):
            yield from _arrays(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray) and is_matrix(value.shape, value.dtype):
            yield prefix + name, value


def _datasets(file: Any) -> list[Any]:
    found = []

    def visit(name: str, item: Any) -> None:
        matlab_class = np.asarray(item.attrs.get("MATLAB_class", "double")).astype(str).item()
        numeric = matlab_class in _MATLAB_NUMBERS and "MATLAB_empty" not in item.attrs
        matrix = hasattr(item, "dtype") and is_matrix(item.shape, item.dtype) and item.size > 1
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
