"""The windows that are trials, whether around events or already cut, and what became of each."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import neo
import numpy as np
import quantities as pq

from neo_csd.adapters.lazy import LazySignal
from neo_csd.adapters.recording import Recording
from neo_csd.adapters.results import derived_signal
from neo_csd.chunks import map_on_threads, with_progress
from neo_csd.estimators.operator import result_dtype
from neo_csd.estimators.problem.limits import require_memory
from neo_csd.estimators.problem.units import factor, scalar_si, to_si
from neo_csd.warning import warn

Span: TypeAlias = tuple[pq.Quantity, pq.Quantity]
Events: TypeAlias = neo.Event | neo.Epoch | pq.Quantity | Sequence[pq.Quantity]
Rejection: TypeAlias = pq.Quantity | str | None

_FEWEST_FOR_AUTO = 5
# Sums in single precision are twice as quick, and this few terms lose nothing that matters.
_TERMS_A_PARTIAL_SUM = 32


@dataclass
class Trials:
    """Equal `windows`, each a recording and a first sample, by their index among `count` trials.

    `start` is the time of a window's first sample, in samples from its event.
    """

    windows: dict[int, tuple[Recording, int]]
    count: int
    start: float
    length: int
    parameters: dict[str, Any]
    dropped: dict[str, list[int]] = field(default_factory=dict)
    baseline: slice | None = None
    limit: float | str | None = None
    progress: bool | None = None

    @classmethod
    def around(cls, recording: Recording, events: Events, window: Span) -> "Trials":
        """Take the window around each event that has a time and fits in the recording."""
        times, origin = _event_times(events), _seconds(recording)
        first, last = sample_span(window, "window", recording.rate)
        starts = np.rint((times - origin) * recording.rate) + first
        fits = (starts >= 0) & (starts + last - first <= recording.n_samples)
        duration, is_timed = recording.n_samples / recording.rate, np.isfinite(times)
        if last - first > recording.n_samples:
            raise ValueError(
                f"window ({window[0]} to {window[1]}) is longer than the recording "
                f"({duration:g} s); check its unit"
            )
        if not fits.any():
            raise ValueError(
                f"no window lies inside the recording ({origin:g} s to {origin + duration:g} s): "
                f"the events run from {times[is_timed].min():g} s to {times[is_timed].max():g} s; "
                "check their unit, clock and segment"
            )
        return cls(
            {int(index): (recording, int(starts[index])) for index in np.flatnonzero(fits)},
            len(times),
            first,
            last - first,
            {"events": times * pq.s, "window": to_si(window, "window", "time") * pq.s},
            {
                "with no time": np.flatnonzero(~is_timed).tolist(),
                "outside the recording": np.flatnonzero(~fits & is_timed).tolist(),
            },
        )

    @classmethod
    def already_cut(cls, recordings: Sequence[Recording], window: Span | None = None) -> "Trials":
        """Take signals whose times count from their events, whole or a window of each.

        Signals that follow one another on a recording's clock count from their first samples.
        """
        rate = recordings[0].rate
        for index, recording in enumerate(recordings):
            if abs(recording.rate / rate - 1) > 1e-6:
                raise ValueError(
                    f"signal {index} is sampled at {recording.rate:g} Hz, and signal 0 at "
                    f"{rate:g} Hz; resample them to one rate"
                )
        starts = np.array([_seconds(recording) for recording in recordings]) * rate
        lengths = np.array([recording.n_samples for recording in recordings])
        if len(starts) > 1 and np.diff(np.sort(starts)).min() > lengths.min() / 2:
            starts[:] = 0
        begin, end = starts.max() / rate, (starts + lengths).min() / rate
        shared = f"all of them cover {begin:g} s to {end:g} s" if begin < end else "they share none"
        if window is None:
            start, length = starts[0], int(lengths[0])
            if np.ptp(starts) > 0.5 or np.ptp(lengths):
                raise ValueError(
                    f"the signals differ in their times, and {shared}; cut them to the same "
                    "times, with time 0 at the event"
                )
        else:
            first, last = sample_span(window, "window", rate)
            start, length = starts[0] + round(first - starts[0]), last - first
        offsets = np.rint(start - starts).astype(int)
        if offsets.min() < 0 or (offsets + length > lengths).any():
            raise ValueError(f"window must lie inside every trial, and {shared}")
        windows = dict(enumerate(zip(recordings, offsets.tolist(), strict=True)))
        span = np.array([start, start + length]) / rate * pq.s
        return cls(windows, len(windows), start, length, {"window": span})

    def treated(
        self, baseline: Span | None, reject: Rejection = None, progress: bool | None = None
    ) -> "Trials":
        """Settle the baseline that `read` subtracts and the limit that `screen` applies."""
        seconds = None
        if baseline is not None:
            span = sample_span(baseline, "baseline", self.recording.rate)
            begin, end = (round(sample - self.start) for sample in span)
            if begin < 0 or end > self.length:
                edges = np.array([self.start, self.start + self.length]) / self.recording.rate
                raise ValueError(
                    f"baseline ({baseline[0]} to {baseline[1]}) must lie inside the window "
                    f"({edges[0] * 1e3:g} ms to {edges[1] * 1e3:g} ms)"
                )
            self.baseline, seconds = slice(begin, end), to_si(baseline, "baseline", "time") * pq.s
        self.limit, self.progress = _limit(reject, self.recording.units), progress
        self.parameters |= {"baseline": seconds, "reject": reject}
        return self

    @property
    def recording(self) -> Recording:
        return next(iter(self.windows.values()))[0]

    @property
    def dtype(self) -> np.dtype:
        return result_dtype(self.recording.signal.dtype)

    @property
    def t_start(self) -> pq.Quantity:
        return self.start / self.recording.rate * pq.s

    def read(self, index: int) -> np.ndarray:
        """Give a trial in the first one's unit, less its baseline."""
        return self._less_baseline(np.array(self._stored(index), dtype=float))

    def stack(self) -> np.ndarray:
        """Give every trial, as (trial, time, channel)."""
        shape = (len(self.windows), self.length, self.recording.n_channels)
        require_memory(
            int(np.prod(shape)) * self.dtype.itemsize,
            f"Holding {shape[0]} trials",
            "Use event_average, which holds one trial at a time, or take fewer trials.",
        )
        values = np.empty(shape, self.dtype)
        indices = with_progress(self.windows, shape[0], "trials", show=self.progress)
        for row, index in enumerate(indices):
            values[row] = self.read(index)
        return values

    def screened_stack(self) -> tuple[np.ndarray, list[int]]:
        """Give the trials that `screen` keeps, and their indices."""
        values = self.stack()
        kept = self.screen(np.array([ranges_of(trial) for trial in values]))
        is_kept = np.isin(list(self.windows), kept)
        return (values if is_kept.all() else values[is_kept]), kept

    def average(self) -> tuple[np.ndarray, list[int]]:
        """Give the mean of the trials that `screen` keeps, and their indices."""
        require_memory(
            32 * self.length * self.recording.n_channels, "A window this long", "Shorten it."
        )
        total, ranges = self._sum(list(self.windows))
        kept = self.screen(ranges)
        if len(kept) < len(self.windows):
            # Subtracting an artefact again would leave its NaNs and rounding errors behind.
            total, _ = self._sum(kept)
        return self._less_baseline(total / len(kept)).astype(self.dtype), kept

    def screen(self, ranges: np.ndarray) -> list[int]:
        """Return the trials to keep, given each one's range on each channel, and warn of others."""
        indices = np.array(list(self.windows))
        live = np.flatnonzero(np.isfinite(ranges).any(axis=0))
        ranges = ranges[:, live]
        gaps = ~np.isfinite(ranges)
        whole = ~gaps.any(axis=1)
        over = np.zeros_like(gaps)
        if self.limit is not None and whole.any():
            limit = _automatic_limits(ranges[whole]) if self.limit == "auto" else self.limit
            over[whole] = ranges[whole] > limit
        keep = whole & ~over.any(axis=1)
        if not live.size:
            raise ValueError("every trial has NaN samples on every channel; check the window")
        if not keep.any():
            counts = (gaps | over).sum(axis=0)
            raise ValueError(
                f"every trial has {'too large a range' if over.any() else 'NaN samples'}, "
                f"{counts.max()} of {len(keep)} on channel {live[counts.argmax()]}; "
                f"{'raise reject, or ' if over.any() else ''}leave that channel out"
            )
        self.dropped["with NaN samples"] = indices[~whole].tolist()
        self.dropped["with artefacts"] = indices[over.any(axis=1)].tolist()
        if reasons := [
            f"{len(lost)} {reason} ({', '.join(map(str, lost[:8]))}{', ...' * (len(lost) > 8)})"
            for reason, lost in self.dropped.items()
            if lost
        ]:
            lost_count = self.count - keep.sum()
            message = f"dropped {lost_count} of {self.count} trials: {'; '.join(reasons)}"
            warn(message)
        return indices[keep].tolist()

    def signal(self, values: np.ndarray, method: str) -> neo.AnalogSignal:
        """Wrap one trial's worth of values, and record the step."""
        dropped = sorted(index for lost in self.dropped.values() for index in lost)
        parameters = {**self.parameters, "dropped_trials": dropped}
        signal = derived_signal(values, self.recording, method, parameters, t_start=self.t_start)
        signal.annotate(dropped_trials=dropped)
        return signal

    def _stored(self, index: int) -> np.ndarray:
        recording, start = self.windows[index]
        values = recording.read(start, start + self.length)
        if recording is self.recording:
            return values
        scale = factor(recording.units, self.recording.units)
        return values if scale == 1 else values * scale

    def _less_baseline(self, values: np.ndarray) -> np.ndarray:
        if self.baseline is not None:
            with np.errstate(invalid="ignore"):
                values -= values[self.baseline].mean(axis=0)
        return values

    def _sum(self, indices: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """Sum trials; also give their ranges, which are 0 where no limit or gap asks for them."""
        step = _TERMS_A_PARTIAL_SUM
        groups = [indices[first : first + step] for first in range(0, len(indices), step)]
        # Neo's own proxies share one open file.
        is_ours = all(isinstance(each.signal, LazySignal) for each, _ in self.windows.values())
        sums = (map_on_threads if is_ours else map)(self._partial_sum, groups)
        total, ranges = np.zeros((self.length, self.recording.n_channels)), []
        for partial, own in with_progress(sums, len(groups), "trials", show=self.progress):
            with np.errstate(invalid="ignore"):
                total += partial
            ranges.append(own)
        return total, np.concatenate(ranges)

    def _partial_sum(
        self, indices: list[int], measured: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        with np.errstate(invalid="ignore"):
            total = np.array(self._stored(indices[0]), self.dtype)
            ranges = np.zeros((len(indices), total.shape[1]))
            measured = measured or self.limit is not None or not np.isfinite(total[0]).all()
            if measured:
                ranges[0] = ranges_of(total)
            for row, index in enumerate(indices[1:], start=1):
                total += (values := self._stored(index))
                if measured:
                    ranges[row] = ranges_of(values)
        is_told = measured or np.isfinite(total).all()
        return (total, ranges) if is_told else self._partial_sum(indices, measured=True)


def _seconds(recording: Recording) -> float:
    return float(recording.t_start.magnitude) * factor(recording.t_start, pq.s)


def _event_times(events: Events) -> np.ndarray:
    if hasattr(events, "load"):
        events = events.load()
    if isinstance(events, dict):
        raise TypeError(
            f"events is a dict; pick one of its entries: {', '.join(map(repr, events))}"
        )
    if isinstance(events, (list, tuple)) and all(isinstance(t, pq.Quantity) for t in events):
        events = [float(to_si(time, "events", "time")) for time in events] * pq.s
    if not isinstance(events, pq.Quantity):
        raise TypeError(
            "events must be a Neo Event or times with a unit, such as [1.5, 3.0] * pq.s, "
            f"not a {type(events).__name__}"
        )
    # NWB marks a trial's missing times with NaN, so those must pass.
    times = np.atleast_1d(np.asarray(events.magnitude, dtype=float))
    times = times * float(to_si(events.units, "events", "time"))
    if times.ndim != 1 or not np.isfinite(times).any():
        raise ValueError(f"events must be a row of at least one time, but has shape {times.shape}")
    return times


def sample_span(span: Span, name: str, rate: float) -> tuple[int, int]:
    seconds = to_si(span, name, "time")
    if seconds.shape != (2,):
        raise ValueError(f"{name} must be (start, stop), as (-50 * pq.ms, 0 * pq.ms), not {span}")
    first, last = (round(float(time) * rate) for time in seconds)
    if last <= first:
        raise ValueError(
            f"{name} ({span[0]} to {span[1]}) holds no sample at {rate:g} Hz; "
            "its stop must come after its start"
        )
    return first, last


def _limit(reject: Rejection, units: pq.Quantity) -> float | str | None:
    if reject is None or (isinstance(reject, str) and reject == "auto"):
        return reject
    if isinstance(reject, (str, bool)):
        raise ValueError(f"reject must be 'auto' or a range such as 1 * pq.mV, not {reject!r}")
    kind = "voltage" if units.simplified.dimensionality == pq.V.simplified.dimensionality else "csd"
    return scalar_si(reject, "reject", kind) / scalar_si(1 * units, "the signal's unit", kind)


def ranges_of(values: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return values.max(axis=0).astype(float) - values.min(axis=0)


def _automatic_limits(ranges: np.ndarray) -> np.ndarray:
    if len(ranges) < _FEWEST_FOR_AUTO:
        raise ValueError(
            f"reject='auto' needs at least {_FEWEST_FOR_AUTO} trials, not {len(ranges)}; "
            "give a range, such as reject=1 * pq.mV"
        )
    median = np.median(ranges, axis=0)
    spread = 1.4826 * np.median(np.abs(ranges - median), axis=0)
    # A flat channel says nothing about what an artefact is.
    return np.where(median > 0, np.maximum(median + 6 * spread, 2 * median), np.inf)
