"""The variables of MATLAB files: up to version 7 through SciPy, and 7.3 through h5py."""

from __future__ import annotations

import math
import struct
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from neo_csd.adapters.lazy import Source
from neo_csd.estimators.problem.limits import require_memory
from neo_csd.io.problems import library_errors
from neo_csd.io.recordings.sources import Hdf5Dataset, InMemory, read_bytes

if TYPE_CHECKING:
    import h5py

_KIND = "a MATLAB file"
_DATA, _MATRIX, _COMPRESSED, _COMPLEX = {*range(1, 8), 9, 12, 13, 16, 17, 18}, 14, 15, 0x800
# Text and numeric arrays have flags, dimensions, a name and data; sparse ones two indices more.
_PARTS_BY_CLASS = {**dict.fromkeys(range(4, 16), 4), 5: 6}
_MATLAB_NUMBERS = {"double", "single"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}


@dataclass(frozen=True)
class Array:
    """Real numbers, in MATLAB's shape. ``source(time_axis)`` reads parts of a matrix."""

    shape: tuple[int, ...]
    dtype: np.dtype
    load: Callable[[], np.ndarray]
    source: Callable[[int], Source]

    @classmethod
    def of(cls, values: np.ndarray) -> Array:
        """Describe an array that is in memory."""
        return cls(
            values.shape,
            values.dtype,
            lambda: values,
            lambda t: InMemory(values.T if t else values),
        )


Variable: TypeAlias = "Array | str | list[Variable] | dict[str, Variable] | None"
"""A struct is a dict, cells and arrays of structs are lists, and anything else is None."""


def read_variables(path: Path) -> tuple[str, dict[str, Variable]]:
    """Give the name of the file's format, and its variables."""
    import h5py
    from scipy.io import loadmat, whosmat

    if h5py.is_hdf5(path):
        with library_errors(path, _KIND), h5py.File(path, "r") as file:
            return "MATLAB 7.3", {k: _stored(path, file[k]) for k in file if not k.startswith("#")}
    with library_errors(path, _KIND):
        _check_elements(path)
        sizes = [math.prod(shape) for _, shape, _ in whosmat(path)]
    require_memory(
        max(2 * sum(sizes), path.stat().st_size),
        f"Reading {path.name}",
        "Save it with -v7.3, which can be read in parts.",
    )
    with library_errors(path, _KIND):
        return "MATLAB", {k: _loaded(v) for k, v in loadmat(path).items() if not k.startswith("__")}


def _loaded(value: object) -> Variable:
    if not isinstance(value, np.ndarray) or not value.size:
        return None
    if value.dtype.kind in "iuf":
        return Array.of(value)
    items: list[Variable] = []
    if names := value.dtype.names:
        items = [{name: _loaded(item[name]) for name in names} for item in value.ravel("F")]
    elif value.dtype.kind == "O":
        return [_loaded(item) for item in value.ravel("F")]
    elif value.dtype.kind == "U":
        items = [text.strip() for text in value.ravel().tolist()]
    return items[0] if len(items) == 1 else items


def _stored(path: Path, item: h5py.Group | h5py.Dataset) -> Variable:
    import h5py

    # FieldTrip's record of its own steps can be larger than the data.
    if isinstance(item, h5py.Group):
        return {name: _stored(path, item[name]) for name in item if name != "cfg"}
    matlab_class = np.asarray(item.attrs.get("MATLAB_class", "double")).astype(str).item()
    if "MATLAB_empty" in item.attrs:
        return None
    if h5py.check_ref_dtype(item.dtype):
        return [_stored(path, item.file[reference]) for reference in item[()].ravel()]
    if matlab_class == "char":
        return item[()].astype("<u2").tobytes().decode("utf-16-le", "replace")
    if matlab_class not in _MATLAB_NUMBERS or item.dtype.kind not in "iuf":
        return None
    name = item.name

    def load() -> np.ndarray:
        with library_errors(path, _KIND), h5py.File(path, "r") as file:
            return file[name][()].T

    # MATLAB stores its arrays column by column, so HDF5 shows them transposed.
    return Array(item.shape[::-1], item.dtype, load, lambda t: Hdf5Dataset(path, name, 1 - t))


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
