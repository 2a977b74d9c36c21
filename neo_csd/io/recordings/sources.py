"""Picklable sources of stored samples.

They open the file for each read and map nothing, so memory stays flat however much is read.
"""

from __future__ import annotations

import io
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import DTypeLike

from neo_csd.adapters.lazy import Source
from neo_csd.adapters.mixing import Mixed
from neo_csd.io.problems import UnreadableFileError, library_errors, warn_truncated

BLOCK_BYTES = 1 << 22
_CACHED_VALUES = 1 << 16
_LONG_RUN = 32


def read_array(file: BinaryIO, offset: int, count: int, dtype: DTypeLike = "u1") -> np.ndarray:
    """Read items that the file is known to have held."""
    values = np.empty(count, dtype)
    file.seek(offset)
    if file.readinto(values.view("u1")) < values.nbytes:  # type: ignore[attr-defined]
        raise UnreadableFileError(f"{file.name} has shrunk since it was opened; open it again")
    return values


def read_bytes(file: BinaryIO, offset: int, count: int) -> bytes:
    """Read bytes that the file is known to have held."""
    return read_array(file, offset, count).tobytes()


def npy_header(path: Path) -> tuple[tuple[int, ...], bool, np.dtype, int]:
    """Give a .npy file's shape, whether it is in Fortran's order, its type, and its offset."""
    with path.open("rb") as whole_file:
        # NumPy would set aside as many bytes as a damaged header claims to have.
        file = io.BytesIO(whole_file.read(1 << 16))
    major, _ = np.lib.format.read_magic(file)
    shape, fortran, dtype = getattr(np.lib.format, f"read_array_header_{min(major, 2)}_0")(file)
    return shape, fortran, dtype, file.tell()


def count_records(path: Path, offset: int, size: int) -> int:
    """Count the whole records of `size` bytes after `offset`, and warn of a broken one."""
    count, rest = divmod(max(path.stat().st_size - offset, 0), size)
    if rest:
        warn_truncated(path)
    return count


def record_blocks(path: Path, offset: int, layout: np.dtype) -> Iterator[np.ndarray]:
    """Pass over a file's whole records, many at a time."""
    count = (path.stat().st_size - offset) // layout.itemsize
    step = max(1, BLOCK_BYTES // layout.itemsize)
    with path.open("rb") as file:
        for at in range(0, count, step):
            yield read_array(file, offset + at * layout.itemsize, min(step, count - at), layout)


def record_fields(path: Path, offset: int, layout: np.dtype, *names: str) -> list[np.ndarray]:
    """Collect some integer fields of all of a file's records."""
    parts = [
        np.array([block[name] for name in names], np.int64)
        for block in record_blocks(path, offset, layout)
    ]
    return list(np.hstack([np.empty((len(names), 0), np.int64), *parts]))


def spread_records(path: Path, offset: int, layout: np.dtype, number: int = 2) -> np.ndarray:
    """Read `number` whole records, evenly spread from the first to the last, if it has any."""
    count = (path.stat().st_size - offset) // layout.itemsize
    rows = np.linspace(0, count - 1, number * (count > 0)).round().astype(int).tolist()
    with path.open("rb") as file:
        parts = [read_bytes(file, offset + row * layout.itemsize, layout.itemsize) for row in rows]
    return np.frombuffer(b"".join(parts), layout)


def timing_key(path: Path, offset: int, layout: np.dtype) -> tuple[object, ...]:
    """Give what files written in step share, so that only one of them need be passed over."""
    records = spread_records(path, offset, layout, 64)
    return count_records(path, offset, layout.itemsize), *records[["tick", "count"]].tolist()


def column_blocks(source: Source, count: int) -> Iterator[np.ndarray]:
    """Pass over the whole numbers of a source with one channel, many at a time."""
    step = BLOCK_BYTES // 4
    for at in range(0, count, step):
        yield source(at, min(at + step, count), np.zeros(1, int))[:, 0].astype(np.int64)


def pick_columns(values: np.ndarray, channels: np.ndarray) -> np.ndarray:
    """Give some columns of an array, without a copy where they are neighbours."""
    breaks = np.flatnonzero(np.diff(channels) != 1) + 1
    if not len(breaks):
        return values[:, channels[0] : channels[-1] + 1]
    if len(channels) < _LONG_RUN * len(breaks):
        return values.take(channels, axis=1)
    return np.hstack([values[:, run[0] : run[-1] + 1] for run in np.split(channels, breaks)])


@dataclass(frozen=True, eq=False)
class Frames:
    """Samples stored one time after another, in runs.

    A row of `runs` is the run's first sample, its byte offset, and the bytes from one time to
    the next. A run lasts until the next begins.
    """

    path: Path
    dtype: np.dtype
    n_channels: int
    runs: np.ndarray

    @classmethod
    def plain(cls, path: Path, dtype: np.dtype, n_channels: int, offset: int) -> Frames:
        """Describe one run with nothing between its frames."""
        return cls(path, dtype, n_channels, np.array([[0, offset, n_channels * dtype.itemsize]]))

    def __call__(self, start: int, stop: int, channels: np.ndarray) -> np.ndarray:
        parts = []
        size = self.dtype.itemsize
        at = start
        run = int(np.searchsorted(self.runs[:, 0], start, side="right")) - 1
        with self.path.open("rb") as file:
            while at < stop:
                first, offset, stride = self.runs[run].tolist()
                end = int(self.runs[run + 1, 0]) if run + 1 < len(self.runs) else stop
                count = min(end - at, stop - at, max(1, 4 * BLOCK_BYTES // stride))
                length = (count - 1) * stride + self.n_channels * size
                data = read_array(file, offset + (at - first) * stride, length)
                frames = np.ndarray((count, self.n_channels), self.dtype, data, 0, (stride, size))
                picked = pick_columns(frames, channels)
                # A view of a few columns would keep all the others in memory.
                parts.append(picked if 2 * picked.nbytes > length else picked.copy())
                at += count
                run += at == end
        return parts[0] if len(parts) == 1 else np.concatenate(parts)


@dataclass(frozen=True, eq=False)
class Records:
    """Samples in records of `size` bytes. Each has `length` a channel, from the bytes `places`."""

    path: Path
    dtype: np.dtype
    offset: int
    size: int
    length: int
    places: np.ndarray

    def __call__(self, start: int, stop: int, channels: np.ndarray) -> np.ndarray:
        first, end = start // self.length, -(-stop // self.length)
        values = np.empty((len(channels), end - first, self.length), self.dtype)
        step, strides = max(1, BLOCK_BYTES // self.size), (self.size, self.dtype.itemsize)
        with self.path.open("rb") as file:
            for at in range(first, end, step):
                count = min(step, end - at)
                data = read_array(file, self.offset + at * self.size, count * self.size)
                for row, place in zip(values, self.places[channels].tolist(), strict=True):
                    row[at - first : at - first + count] = np.ndarray(
                        (count, self.length), self.dtype, data, place, strides
                    )
        skipped = first * self.length
        return values.reshape(len(channels), -1)[:, start - skipped : stop - skipped].T


@dataclass(frozen=True, eq=False)
class Columns:
    """Channels that each have a source of their own."""

    sources: list[Source]

    def __call__(self, start: int, stop: int, channels: np.ndarray) -> np.ndarray:
        only = np.zeros(1, int)
        return np.array([self.sources[c](start, stop, only)[:, 0] for c in channels]).T


@dataclass(frozen=True, eq=False)
class Spliced:
    """Runs of another source's samples, in its order, with NaN wherever no run lies.

    A row of `runs` is the run's first sample here, its first in the source, and its length.
    """

    source: Source
    runs: np.ndarray

    def __call__(self, start: int, stop: int, channels: np.ndarray) -> np.ndarray:
        values = np.full((stop - start, len(channels)), np.nan)
        firsts, origins, lengths = self.runs.T
        lows, highs = np.maximum(firsts, start), np.minimum(firsts + lengths, stop)
        runs = np.column_stack([lows - start, origins + lows - firsts, highs - lows])[highs > lows]
        if len(runs):
            begin = int(runs[0, 1])
            stored = self.source(begin, int(runs[-1, 1:].sum()), channels)
            for at, origin, length in runs.tolist():
                values[at : at + length] = stored[origin - begin : origin - begin + length]
        return values


@dataclass(frozen=True)
class Traces:
    """Samples stored one whole channel after another."""

    path: Path
    dtype: np.dtype
    n_samples: int
    offset: int

    def __call__(self, start: int, stop: int, channels: np.ndarray) -> np.ndarray:
        values = np.empty((len(channels), stop - start), self.dtype)
        size = self.dtype.itemsize
        with self.path.open("rb") as file:
            for row, channel in zip(values, channels.tolist(), strict=True):
                offset = self.offset + (channel * self.n_samples + start) * size
                row[:] = read_array(file, offset, len(row), self.dtype)
        return values.T


@dataclass(frozen=True)
class Hdf5Dataset:
    """A vector or a matrix in an HDF5 file."""

    path: Path
    name: str
    time_axis: int = 0

    def __call__(self, start: int, stop: int, channels: np.ndarray) -> np.ndarray:
        import h5py

        low, high = int(channels.min()), int(channels.max()) + 1
        with library_errors(self.path, "HDF5"), h5py.File(self.path, "r") as file:
            data = file[self.name]
            if data.ndim == 1:
                values = data[start:stop][:, None]
            elif self.time_axis == 0:
                values = data[start:stop, low:high]
            else:
                values = data[low:high, start:stop].T
        return pick_columns(values, channels - low)


@dataclass(frozen=True, eq=False)
class InMemory:
    """A (time, channels) array from a format that cannot be read in part."""

    values: np.ndarray

    def __call__(self, start: int, stop: int, channels: np.ndarray) -> np.ndarray:
        return pick_columns(self.values[start:stop], channels)


class Unchanged:
    """A source that fails once any of its files has been written again."""

    def __init__(self, source: Source, files: Iterable[Path]) -> None:
        self.source = source
        self.states = {path: _state(path) for path in files}

    def __call__(self, start: int, stop: int, channels: np.ndarray) -> np.ndarray:
        values = self.source(start, stop, channels)
        for path, state in self.states.items():
            if _state(path) != state:
                raise UnreadableFileError(
                    f"{path.name} has changed or been replaced since it was opened; open it again"
                )
        return values


def _state(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


@dataclass(frozen=True, eq=False)
class Scaled:
    """Stored numbers turned into voltages, a bounded block at a time."""

    source: Source
    gains: np.ndarray
    offsets: np.ndarray
    dtype: np.dtype
    takes_threads = True

    def __call__(self, start: int, stop: int, channels: np.ndarray) -> np.ndarray:
        values = np.empty((stop - start, len(channels)), self.dtype)
        gains, offsets = self.gains[channels], self.offsets[channels]
        # In double precision, as an offset may cancel most of an unsigned count.
        exact = bool(offsets.any())
        factors = gains.astype(self.dtype)
        factors = factors if np.ptp(factors) else factors[0]
        step = max(1, 8 * BLOCK_BYTES // (len(self.gains) * self.dtype.itemsize))
        rows = max(1, _CACHED_VALUES // len(channels))
        for first in range(0, len(values), step):
            block = values[first : first + step]
            stored = self.source(start + first, start + first + len(block), channels)
            for at in range(0, len(block), rows):
                part, numbers = block[at : at + rows], stored[at : at + rows]
                part[:] = numbers * gains + offsets if exact else numbers
                if not exact:
                    part *= factors
        return values

    def mixed(self, channels: np.ndarray, weights: np.ndarray) -> Source:
        """Fold the gains into the weights."""
        if self.offsets[channels].any():
            return Mixed(self, channels, weights)
        folded = weights * self.gains[channels, None]
        return Mixed(self.source, channels, folded.astype(weights.dtype))
