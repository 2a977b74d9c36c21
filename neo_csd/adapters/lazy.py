"""A signal that reads its samples on demand and can be sent to another process."""

from __future__ import annotations

import copy
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import quantities as pq
from neo import AnalogSignal
from neo.core.baseneo import BaseNeo
from neo.core.dataobject import ArrayDict
from neo.io.proxyobjects import AnalogSignalProxy

from neo_csd.adapters.mixing import mixed
from neo_csd.estimators.problem.limits import require_memory
from neo_csd.estimators.problem.units import scalar_si

Source = Callable[[int, int, np.ndarray], np.ndarray]
"""``source(start, stop, channels)`` gives a new (stop - start, len(channels)) array.

The range is never empty and lies inside the signal; `channels` is an array of indices in any
order. A source must be picklable, so it holds a path rather than an open file. It is called by one
thread at a time, unless its attribute ``takes_threads`` is true.
"""

Channels = int | slice | Sequence[int] | np.ndarray | None


def safe_for_threads(source: Source) -> Source:
    """Give a source that several threads may call at once."""
    return source if getattr(source, "takes_threads", False) else _OneAtATime(source)


class _OneAtATime:
    takes_threads = True

    def __init__(self, source: Source) -> None:
        self._source, self._lock = source, threading.RLock()

    def __reduce__(self) -> tuple[type, tuple[Source]]:
        return _OneAtATime, (self._source,)

    def __call__(self, start: int, stop: int, channels: np.ndarray) -> np.ndarray:
        with self._lock:
            return self._source(start, stop, channels)


@dataclass(frozen=True, eq=False)
class Part:
    """A source that begins at a later sample of another and has some of its channels."""

    source: Source
    first: int
    channels: np.ndarray

    @property
    def takes_threads(self) -> bool:
        return getattr(self.source, "takes_threads", False)

    def __call__(self, start: int, stop: int, channels: np.ndarray) -> np.ndarray:
        return self.source(self.first + start, self.first + stop, self.channels[channels])

    def mixed(self, channels: np.ndarray, weights: np.ndarray) -> Source:
        sums = mixed(self.source, self.channels[channels], weights)
        return Part(sums, self.first, np.arange(weights.shape[1]))


def source_of(signal: LazySignal) -> Source:
    """Give what a lazy signal reads from, which several threads may call at once."""
    return signal._source


class LazySignal(AnalogSignalProxy):
    """A Neo proxy over any picklable source of samples.

    Parameters
    ----------
    source
        ``source(start, stop, channels)`` returns those samples, in the template's units.
    n_samples
        The length of the signal.
    template
        A signal, usually without samples, that gives everything else: channel count, dtype,
        units, rate, start, name and annotations.

    Examples
    --------
    >>> def ramp(start, stop, channels):
    ...     return np.add.outer(np.arange(start, stop), 100.0 * channels)
    >>> template = AnalogSignal(np.empty((0, 2)), units="uV", sampling_rate=1 * pq.kHz)
    >>> LazySignal(ramp, 50, template).load(time_slice=(2 * pq.ms, 4 * pq.ms)).magnitude
    array([[  2., 102.],
           [  3., 103.]])
    """

    def __init__(self, source: Source, n_samples: int, template: AnalogSignal) -> None:
        # Neo's own constructor needs an open RawIO, which cannot be pickled.
        BaseNeo.__init__(
            self,
            name=template.name,
            description=template.description,
            file_origin=template.file_origin,
        )
        self._source = safe_for_threads(source)
        self.shape = (int(n_samples), template.shape[1])
        self.dtype = template.dtype
        self.units = template.units
        self.sampling_rate = template.sampling_rate.copy()
        self.t_start = template.t_start.copy()
        self.segment = None
        self.annotations = dict(template.annotations)
        self.array_annotations = ArrayDict(self.shape[1])
        self.array_annotations.update(template.array_annotations)

    def __repr__(self) -> str:
        return (
            f"<LazySignal {self.name!r}: {self.shape[0]} samples x {self.shape[1]} channels "
            f"in {self.units.dimensionality} at {self.sampling_rate}>"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        # Leaves out the containers that hold this signal, and keeps annotations' units.
        return _rebuild, (self._source, self.shape[0], self._metadata(), self.dtype, self.shape[1])

    @property
    def sampling_period(self) -> pq.Quantity:
        """The time between samples."""
        return (1 / self.sampling_rate).rescale("s")

    @property
    def duration(self) -> pq.Quantity:
        """The length of the signal in time."""
        return self.shape[0] * self.sampling_period

    @property
    def t_stop(self) -> pq.Quantity:
        """The time just after the last sample."""
        return self.t_start + self.duration

    def read_samples(self, start: int, stop: int, channels: Channels = None) -> np.ndarray:
        """Read samples `start` to `stop` (excluded) as a bare (time, channels) array in `units`."""
        self._check_range(start, stop)
        columns = self._columns(channels)
        if start == stop:
            return np.empty((0, len(columns)), self.dtype)
        return np.asarray(self._source(int(start), int(stop), columns), dtype=self.dtype)

    def select(
        self, start: int = 0, stop: int | None = None, channels: Channels = None
    ) -> LazySignal:
        """Give a range of samples and some channels as another lazy signal, reading nothing."""
        stop = self.shape[0] if stop is None else stop
        self._check_range(start, stop)
        columns = self._columns(channels)
        metadata = self._metadata()
        metadata["t_start"] = self.t_start + start * self.sampling_period
        metadata["array_annotations"] = {
            name: values[columns] for name, values in self.array_annotations.items()
        }
        return _rebuild(
            Part(self._source, int(start), columns),
            stop - start,
            metadata,
            self.dtype,
            len(columns),
        )

    def sample_range(
        self, t_start: pq.Quantity | None, t_stop: pq.Quantity | None, *, strict: bool = True
    ) -> tuple[int, int]:
        """Give the indices of the samples nearest to two times; None stands for either end.

        A time outside the signal is an error if `strict`, and else moves to the nearer end.
        """
        origin = float(self.t_start.rescale("s"))
        rate = float(self.sampling_rate.rescale("Hz"))
        indices = [0, self.shape[0]]
        for side, (name, time) in enumerate([("t_start", t_start), ("t_stop", t_stop)]):
            if time is None:
                continue
            seconds = scalar_si(time, name, "time", positive=False)
            index = round((seconds - origin) * rate)
            if strict and not 0 <= index <= self.shape[0]:
                raise ValueError(
                    f"{name} is {seconds:.12g} s, outside the signal; give a time from "
                    f"{origin:.12g} s to {origin + self.shape[0] / rate:.12g} s"
                )
            indices[side] = min(max(index, 0), self.shape[0])
        if indices[1] < indices[0]:
            raise ValueError(f"t_stop ({t_stop}) is before t_start ({t_start}); swap them")
        return indices[0], indices[1]

    def load(
        self,
        time_slice: tuple[pq.Quantity | None, pq.Quantity | None] | None = None,
        strict_slicing: bool = True,
        channel_indexes: Channels = None,
        magnitude_mode: str = "rescaled",
    ) -> AnalogSignal:
        """Read the signal, or the samples nearest to `time_slice` with the end excluded."""
        if magnitude_mode != "rescaled":
            raise ValueError(f"magnitude_mode must be 'rescaled', not {magnitude_mode!r}")
        t_start, t_stop = (None, None) if time_slice is None else time_slice
        start, stop = self.sample_range(t_start, t_stop, strict=strict_slicing)
        part = self.select(start, stop, channel_indexes)
        require_memory(
            part.shape[0] * part.shape[1] * self.dtype.itemsize,
            f"Loading {part.shape[0]} samples of {part.shape[1]} channels",
            "Keep the signal lazy, or read a shorter time or fewer channels.",
        )
        return _signal(part.read_samples(0, part.shape[0]), part._metadata())

    def _metadata(self) -> dict[str, Any]:
        return {
            "units": self.units,
            "sampling_rate": self.sampling_rate.copy(),
            "t_start": self.t_start.copy(),
            "name": self.name,
            "description": self.description,
            "file_origin": self.file_origin,
            "array_annotations": {k: v.copy() for k, v in self.array_annotations.items()},
            "annotations": copy.deepcopy(self.annotations),
        }

    def _check_range(self, start: int, stop: int) -> None:
        if not 0 <= start <= stop <= self.shape[0]:
            raise ValueError(
                f"samples {start} to {stop} are not a range within 0 to {self.shape[0]}"
            )

    def _columns(self, channels: Channels) -> np.ndarray:
        every = np.arange(self.shape[1])
        if channels is None:
            return every
        try:
            columns = every[channels if isinstance(channels, slice) else np.atleast_1d(channels)]
        except IndexError:
            columns = every[:0]
        if columns.ndim != 1 or not columns.size:
            raise ValueError(
                f"channels must be indices from 0 to {self.shape[1] - 1}, not {channels!r}"
            )
        return columns


def _signal(values: np.ndarray, metadata: dict[str, Any]) -> AnalogSignal:
    attributes = {name: value for name, value in metadata.items() if name != "annotations"}
    signal = AnalogSignal(values, **attributes)
    signal.annotations.update(metadata["annotations"])
    return signal


def _rebuild(
    source: Source, n_samples: int, metadata: dict[str, Any], dtype: np.dtype, n_channels: int
) -> LazySignal:
    return LazySignal(source, n_samples, _signal(np.empty((0, n_channels), dtype), metadata))
