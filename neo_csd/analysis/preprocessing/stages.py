"""The parts that filters are built from. Each is a source of samples that reads another.

A recording is first mirrored into a signal without ends. Every later stage reaches a finite way,
so any range of its output follows from a range of its input, and chunks give what the whole gives.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import neo
import numpy as np
import quantities as pq
from numpy.lib.stride_tricks import as_strided

from neo_csd.adapters.lazy import LazySignal, Source, safe_for_threads, source_of
from neo_csd.adapters.mixing import Mixed, mixed
from neo_csd.adapters.provenance.record import find_record
from neo_csd.adapters.recording import Recording
from neo_csd.adapters.results import derived_signal
from neo_csd.analysis.preprocessing.keeping import Tiled
from neo_csd.chunks import map_on_threads, with_progress
from neo_csd.estimators.operator import result_dtype
from neo_csd.estimators.problem.settings import Settings

Filtered: TypeAlias = neo.AnalogSignal | LazySignal

# Values worked on at once: enough to hide the cost of Python, and few enough for the cache.
BLOCK_VALUES = 2**20
# Values that may be kept for a step to come back to, and those that threads are at work on.
_MOST_REVISITED, _UNDER_WAY = 2**23, 5 * 2**20


def filtered_signal(
    stage: Source,
    recording: Recording,
    method: str,
    settings: Settings,
    *,
    up: int = 1,
    down: int = 1,
    rate: pq.Quantity | None = None,
) -> Filtered:
    """Wrap the last stage of a step on a recording, as a proxy if the recording is one."""
    n_samples = (recording.n_samples - 1) * up // down + 1
    source = _InBlocks(stage, result_dtype(recording.dtype), BLOCK_VALUES * up // down, method)
    values = source(0, 0 if recording.is_lazy else n_samples, np.arange(recording.n_channels))
    result = derived_signal(values, recording, method, settings, sampling_rate=rate)
    return LazySignal(source, n_samples, result) if recording.is_lazy else result


def samples_of(recording: Recording, *, revisited: int = 0) -> Source:
    """Give a recording's samples as floats, which may be its own and must not be changed.

    A step that comes back to samples says by how many: those that were computed are then kept.
    """
    samples = _Samples(recording, result_dtype(recording.dtype))
    is_neo_proxy = recording.is_lazy and not isinstance(recording.signal, LazySignal)
    if is_neo_proxy:
        return safe_for_threads(samples)
    if recording.is_lazy and find_record(recording.signal) is not None:
        count = recording.n_channels
        return _kept(samples, recording.n_samples, revisited, count, count)
    return samples


def _kept(source: Source, n_samples: int, revisited: int, n_read: int, n_given: int) -> Source:
    """Keep the last samples of a source that makes `n_given` channels out of `n_read`."""
    if not 0 < revisited * n_given <= _MOST_REVISITED:
        return source
    length = max(BLOCK_VALUES // 2 // n_read, 256)
    return Tiled(source, length, (revisited + _UNDER_WAY // n_given) // length + 1, n_samples)


@dataclass(frozen=True, eq=False)
class Commuting:
    """A `stage` that passes all channels of some `samples` through one linear filter.

    ``build(source, n_channels)`` gives that filter on any other channels.
    """

    stage: Source
    samples: Source
    build: Callable[[Source, int], Source]
    n_samples: int
    revisited: int

    def __call__(self, start: int, stop: int, channels: np.ndarray) -> np.ndarray:
        return self.stage(start, stop, channels)

    def mixed(self, channels: np.ndarray, weights: np.ndarray) -> Source:
        sums, count = mixed(self.samples, channels, weights), weights.shape[1]
        return self.build(_kept(sums, self.n_samples, self.revisited, len(channels), count), count)


@dataclass(frozen=True, eq=False)
class Mirrored:
    """A signal continued both ways by its reflections: `odd` ones keep its slope at the ends."""

    source: Source
    n_samples: int
    odd: bool

    def __call__(self, start: int, stop: int, channels: np.ndarray) -> np.ndarray:
        if start >= 0 and stop <= self.n_samples:
            return self.source(start, stop, channels)
        last = self.n_samples - 1
        lap, along = np.divmod(np.arange(start, stop), max(last, 1))
        backward = lap % 2 == 1
        index = np.where(backward, last - along, along)
        values = self.source(index.min(), index.max() + 1, channels)[index - index.min()]
        if self.odd:
            values[backward] *= -1
            for end, turns in ((0, -(lap // 2)), (last, (lap + 1) // 2)):
                rows = np.flatnonzero(turns)
                if len(rows):
                    values[rows] += 2 * turns[rows, None] * self.source(end, end + 1, channels)
        return values


@dataclass(frozen=True, eq=False)
class Kernel:
    """A low-pass that changes the rate by ``up / down``, and passes a constant unchanged.

    `weights` are centred, and `up` of them span one input sample. They are applied as a banded
    matrix, which BLAS does faster than any convolution or FFT, with no transposing.
    """

    weights: np.ndarray
    up: int = 1
    down: int = 1

    def inputs(self, start: int, stop: int) -> tuple[int, int]:
        """Give the range of input samples that `apply` needs for these outputs."""
        rows, width = self._matrix.shape
        # Blocks lie on a fixed grid, so that even the rounding is the same in every chunk.
        hop, before = rows * self.down // self.up, self._half // self.up
        return start // rows * hop - before, (stop - 1) // rows * hop - before + width

    def apply(self, values: np.ndarray, start: int, stop: int) -> np.ndarray:
        """Turn the samples that `inputs` names into outputs; NaN spreads as far as the weights."""
        skipped = start % len(self._matrix)
        wanted = slice(skipped, skipped + stop - start)
        result = self._multiply(values)[wanted]
        if not (finite := np.isfinite(result)).all():
            spoilt = np.flatnonzero(~finite.all(axis=0))
            missing = ~np.isfinite(values[:, spoilt])
            again = self._multiply(np.where(missing, 0, values[:, spoilt]))[wanted]
            seen = np.pad(np.cumsum(missing, axis=0), [(1, 0), (0, 0)])
            centres = np.arange(wanted.start, wanted.stop) * self.down
            origin = self._half // self.up
            first = origin - (self._half - centres) // self.up
            last = origin + (self._half + centres) // self.up
            again[seen[last + 1] > seen[first]] = np.nan
            result[:, spoilt] = again
        return result

    def _multiply(self, values: np.ndarray) -> np.ndarray:
        matrix = self._single_matrix if values.dtype == np.float32 else self._matrix
        if values.strides[1] != values.itemsize:
            values = np.ascontiguousarray(values)
        rows, width = matrix.shape
        hop = rows * self.down // self.up
        shape = ((len(values) - width) // hop + 1, width, values.shape[1])
        blocks = as_strided(values, shape, (hop * values.strides[0], *values.strides))
        with np.errstate(invalid="ignore"):
            return np.matmul(matrix, blocks).reshape(-1, values.shape[1])

    @property
    def _half(self) -> int:
        return len(self.weights) // 2

    @cached_property
    def _matrix(self) -> np.ndarray:
        # More rows suit BLAS, and fewer waste less on the zeros beside the band.
        suitable = min(max(self._half // self.down, 8), 16)
        rows = self.up * max(1, min(suitable // self.up, 20_000 // self.down))
        last = ((rows - 1) * self.down + self._half) // self.up
        inputs = np.arange(-(self._half // self.up), last + 1)
        lags = np.subtract.outer(np.arange(rows) * self.down, inputs * self.up)
        matrix = np.pad(self.weights, 1).take(lags + self._half + 1, mode="clip")
        return matrix / matrix.sum(axis=1, keepdims=True)

    @cached_property
    def _single_matrix(self) -> np.ndarray:
        return self._matrix.astype(np.float32)


@dataclass(frozen=True, eq=False)
class Convolved:
    """A signal without ends, passed through a kernel."""

    source: Source
    kernel: Kernel

    def __call__(self, start: int, stop: int, channels: np.ndarray) -> np.ndarray:
        values = self.source(*self.kernel.inputs(start, stop), channels)
        return self.kernel.apply(values, start, stop)


@dataclass(frozen=True, eq=False)
class _Samples:
    recording: Recording
    dtype: np.dtype

    def __call__(self, start: int, stop: int, channels: np.ndarray) -> np.ndarray:
        signal, columns = self.recording.signal, self.recording.columns
        if isinstance(signal, LazySignal):
            chosen = channels if columns is None else columns[channels]
            values = signal.read_samples(start, stop, chosen)
        else:
            values = self.recording.read(start, stop)
            if not np.array_equal(channels, np.arange(values.shape[1])):
                values = values.take(channels, axis=1)
        return values.astype(self.dtype, copy=False)

    def mixed(self, channels: np.ndarray, weights: np.ndarray) -> Source:
        signal, columns = self.recording.signal, self.recording.columns
        if not isinstance(signal, LazySignal):
            return Mixed(self, channels, weights)
        return mixed(source_of(signal), channels if columns is None else columns[channels], weights)


@dataclass(frozen=True, eq=False)
class _InBlocks:
    """Reads any range of a stage in blocks of bounded size, side by side."""

    stage: Source
    dtype: np.dtype
    block_values: int
    name: str
    takes_threads = True

    def __call__(self, start: int, stop: int, channels: np.ndarray) -> np.ndarray:
        result = np.empty((stop - start, len(channels)), self.dtype)
        n_blocks = round(len(result) / max(self.block_values // len(channels), 256))
        edges = np.linspace(start, stop, max(n_blocks, 1) + 1).astype(int).tolist()

        def fill(block: int) -> None:
            first, last = edges[block : block + 2]
            result[first - start : last - start] = self.stage(first, last, channels)

        blocks = range(len(edges) - 1 if len(result) else 0)
        for _ in with_progress(map_on_threads(fill, blocks), len(blocks), self.name):
            pass
        return result

    def mixed(self, channels: np.ndarray, weights: np.ndarray) -> Source:
        values = self.block_values * weights.shape[1] // len(channels)
        return replace(self, stage=mixed(self.stage, channels, weights), block_values=values)
