"""Picklable sources of stored samples.

They open the file for each read and map nothing, so memory stays flat however much is read.
"""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from neo_csd.adapters.lazy import Source
from neo_csd.io.problems import UnreadableFileError, library_errors

BLOCK_BYTES = 1 << 22


def read_bytes(file: BinaryIO, offset: int, count: int) -> bytes:
    """Read bytes that the file is known to have held."""
    file.seek(offset)
    data = file.read(count)
    if len(data) < count:
        raise UnreadableFileError(f"{file.name} has shrunk since it was opened; open it again")
    return data


def pick_columns(values: np.ndarray, channels: np.ndarray) -> np.ndarray:
    """Give some columns of an array, without a copy where they are neighbours."""
    if np.all(np.diff(channels) == 1):
        return values[:, channels[0] : channels[-1] + 1]
    return values.take(channels, axis=1)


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
        values = np.empty((stop - start, len(channels)), self.dtype)
        size = self.dtype.itemsize
        at = start
        run = int(np.searchsorted(self.runs[:, 0], start, side="right")) - 1
        with self.path.open("rb") as file:
            while at < stop:
                first, offset, stride = self.runs[run].tolist()
                end = int(self.runs[run + 1, 0]) if run + 1 < len(self.runs) else stop
                count = min(end - at, stop - at, max(1, BLOCK_BYTES // stride))
                length = (count - 1) * stride + self.n_channels * size
                data = read_bytes(file, offset + (at - first) * stride, length)
                frames = np.ndarray((count, self.n_channels), self.dtype, data, 0, (stride, size))
                values[at - start : at - start + count] = pick_columns(frames, channels)
                at += count
                run += at == end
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
                row[:] = np.frombuffer(read_bytes(file, offset, row.nbytes), self.dtype)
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


@dataclass(frozen=True, eq=False)
class Scaled:
    """Stored numbers turned into voltages, a bounded block at a time."""

    source: Source
    gains: np.ndarray
    offsets: np.ndarray
    dtype: np.dtype

    def __call__(self, start: int, stop: int, channels: np.ndarray) -> np.ndarray:
        values = np.empty((stop - start, len(channels)), self.dtype)
        gains, offsets = self.gains[channels], self.offsets[channels]
        step = max(1, 16 * BLOCK_BYTES // (len(self.gains) * self.dtype.itemsize))
        for at in range(0, len(values), step):
            block = values[at : at + step]
            stored = self.source(start + at, start + at + len(block), channels)
            if offsets.any():
                # In double precision, as an offset may cancel most of an unsigned count.
                block[:] = stored * gains + offsets
            else:
                np.multiply(stored, gains.astype(self.dtype), out=block, casting="unsafe")
        return values
