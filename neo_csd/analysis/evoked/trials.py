"""Cut a recording into trials around events, and average them."""

import copy
from dataclasses import dataclass, field
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_csd.adapters.recording import Recording, open_recording
from neo_csd.adapters.results import derived_signal
from neo_csd.estimators.operator import result_dtype
from neo_csd.estimators.problem.limits import require_memory
from neo_csd.estimators.problem.units import scalar_si, to_si
from neo_csd.warning import warn

Span = tuple[pq.Quantity, pq.Quantity]

_FEWEST_FOR_AUTO = 5


def cut_trials(
    lfp: Any,
    events: Any,
    window: Span,
    *,
    baseline: Span | None = None,
    reject: pq.Quantity | str | None = None,
) -> list[neo.AnalogSignal]:
    """Cut one signal out of a recording for each event, reading only those windows.

    Each event moves to its nearest sample. A trial is dropped, with a warning, if its window
    leaves the recording, if it has NaN samples on a channel that is whole in another trial,
    or if `reject` says so.

    Parameters
    ----------
    lfp
        A signal or a lazy proxy.
    events
        A Neo Event or Epoch, or times with a unit, on the recording's clock.
    window
        ``(start, stop)`` relative to each event; the end is excluded.
    baseline
        ``(start, stop)`` inside the window. Each trial's mean over it is subtracted.
    reject
        Drop a trial whose peak-to-peak range exceeds this on any channel. With "auto", each
        channel's limit is its median range over trials plus 6 robust SDs, and at least twice
        that median.

    Returns
    -------
    list of AnalogSignal
        With times relative to the event, and the annotations ``event_index``, ``event_time``,
        ``event_label`` (if events have labels) and ``dropped_trials`` (indices into `events`).

    Examples
    --------
    >>> lfp = neo.AnalogSignal(np.arange(1000.0), units="uV", sampling_rate=1 * pq.kHz)
    >>> trials = cut_trials(lfp, [0.1, 0.5] * pq.s, (-1 * pq.ms, 2 * pq.ms))
    >>> [trial.magnitude.ravel().tolist() for trial in trials]
    [[99.0, 100.0, 101.0], [499.0, 500.0, 501.0]]
    """
    trials = _Trials.around(lfp, events, window, baseline, reject)
    require_memory(
        len(trials.inside) * trials.length * trials.recording.n_channels * trials.dtype.itemsize,
        f"Cutting {len(trials.inside)} trials",
        "Use event_average, which holds one trial at a time, or cut fewer trials.",
    )
    samples = {index: trials.read(index).astype(trials.dtype) for index in trials.inside}
    kept = trials.screen(np.array([_ranges(values) for values in samples.values()]))
    model = trials.signal(samples[kept[0]], "cut_trials")
    labels = np.asarray(getattr(events, "labels", []))
    signals = []
    for index in kept:
        signal = neo.AnalogSignal(
            samples[index],
            units=model.units,
            t_start=model.t_start.copy(),
            sampling_rate=model.sampling_rate.copy(),
            name=model.name,
            description=model.description,
            file_origin=model.file_origin,
            array_annotations={k: v.copy() for k, v in model.array_annotations.items()},
        )
        signal.annotations = {k: copy.copy(v) for k, v in model.annotations.items()}
        signal.annotate(event_index=index, event_time=trials.times[index] * pq.s)
        if len(labels) == len(trials.times):
            signal.annotate(event_label=str(labels.astype(str)[index]))
        signals.append(signal)
    return signals


def event_average(
    lfp: Any,
    events: Any,
    window: Span,
    *,
    baseline: Span | None = None,
    reject: pq.Quantity | str | None = None,
) -> neo.AnalogSignal:
    """Average a recording around events, holding one trial in memory at a time.

    The parameters, and the rules for dropping a trial, are those of `cut_trials`.

    Returns
    -------
    AnalogSignal
        With times relative to the event, the recording's coordinates, and the annotations
        ``n_trials`` (averaged) and ``dropped_trials`` (indices into `events`).

    Examples
    --------
    >>> lfp = neo.AnalogSignal(np.arange(1000.0), units="uV", sampling_rate=1 * pq.kHz)
    >>> average = event_average(lfp, [0.1, 0.5] * pq.s, (-1 * pq.ms, 2 * pq.ms))
    >>> average.magnitude.ravel().tolist(), average.annotations["n_trials"]
    ([299.0, 300.0, 301.0], 2)
    """
    trials = _Trials.around(lfp, events, window, baseline, reject)
    shape = (trials.length, trials.recording.n_channels)
    require_memory(3 * 8 * shape[0] * shape[1], "A window this long", "Shorten it.")
    total, ranges = np.zeros(shape), []
    with np.errstate(invalid="ignore"):
        for index in trials.inside:
            values = trials.read(index)
            total += values
            ranges.append(_ranges(values))
        kept = trials.screen(np.array(ranges))
        if len(kept) < len(trials.inside):
            # Subtracting an artefact again would leave its NaNs and rounding errors behind.
            total[:] = 0
            for index in kept:
                total += trials.read(index)
    average = trials.signal((total / len(kept)).astype(trials.dtype), "event_average")
    average.annotate(n_trials=len(kept))
    return average


@dataclass
class _Trials:
    """The windows around events, and what became of each."""

    recording: Recording
    times: np.ndarray
    first: int
    length: int
    baseline: slice | None
    limit: float | str | None
    parameters: dict[str, Any]
    inside: list[int] = field(default_factory=list)
    dropped: dict[str, list[int]] = field(default_factory=dict)

    @classmethod
    def around(cls, lfp: Any, events: Any, window: Any, baseline: Any, reject: Any) -> "_Trials":
        recording = open_recording(lfp, voltage=False, placed=False)
        times = _event_times(events)
        first, last = _sample_span(window, "window", recording.rate)
        part = None
        if baseline is not None:
            begin, end = _sample_span(baseline, "baseline", recording.rate)
            if begin < first or end > last:
                raise ValueError(
                    f"baseline ({baseline[0]} to {baseline[1]}) must lie inside the window "
                    f"({window[0]} to {window[1]})"
                )
            part = slice(begin - first, end - first)
        parameters = {
            "events": times * pq.s,
            "window": to_si(window, "window", "time") * pq.s,
            "baseline": None if part is None else to_si(baseline, "baseline", "time") * pq.s,
            "reject": reject,
        }
        limit = _limit(reject, recording.units)
        trials = cls(recording, times, first, last - first, part, limit, parameters)
        starts = trials._starts(times)
        fits = (starts >= 0) & (starts + trials.length <= recording.n_samples)
        if trials.length > recording.n_samples:
            raise ValueError(
                f"window ({window[0]} to {window[1]}) is longer than the recording "
                f"({recording.n_samples / recording.rate:g} s); check its unit"
            )
        if not fits.any():
            begin_s = float(recording.t_start.rescale(pq.s))
            known = times[np.isfinite(times)]
            raise ValueError(
                f"no window lies inside the recording ({begin_s:g} s to "
                f"{begin_s + recording.n_samples / recording.rate:g} s): the events run from "
                f"{known.min():g} s to {known.max():g} s; check their unit, clock and segment"
            )
        trials.inside = np.flatnonzero(fits).tolist()
        trials.dropped["with no time"] = np.flatnonzero(~np.isfinite(times)).tolist()
        outside = ~fits & np.isfinite(times)
        trials.dropped["outside the recording"] = np.flatnonzero(outside).tolist()
        return trials

    @property
    def dtype(self) -> np.dtype:
        return result_dtype(self.recording.signal.dtype)

    def read(self, index: int) -> np.ndarray:
        start = int(self._starts(self.times[index]))
        values = np.array(self.recording.read(start, start + self.length), dtype=float)
        if self.baseline is not None:
            with np.errstate(invalid="ignore"):
                values -= values[self.baseline].mean(axis=0)
        return values

    def screen(self, ranges: np.ndarray) -> list[int]:
        """Return the trials to keep, given each one's range on each channel, and warn of others."""
        indices = np.array(self.inside)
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
            lost_count = len(self.times) - keep.sum()
            message = f"dropped {lost_count} of {len(self.times)} trials: {'; '.join(reasons)}"
            warn(message)
        return indices[keep].tolist()

    def signal(self, values: np.ndarray, method: str) -> neo.AnalogSignal:
        dropped = sorted(index for lost in self.dropped.values() for index in lost)
        signal = derived_signal(
            values,
            self.recording,
            method,
            {**self.parameters, "dropped_trials": dropped},
            t_start=self.first / self.recording.rate * pq.s,
        )
        signal.annotate(dropped_trials=dropped)
        return signal

    def _starts(self, times: Any) -> Any:
        origin = float(self.recording.t_start.rescale(pq.s))
        return np.rint((times - origin) * self.recording.rate) + self.first


def _event_times(events: Any) -> np.ndarray:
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


def _sample_span(span: Any, name: str, rate: float) -> tuple[int, int]:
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


def _limit(reject: Any, units: pq.Quantity) -> float | str | None:
    if reject is None or (isinstance(reject, str) and reject == "auto"):
        return reject
    if isinstance(reject, (str, bool)):
        raise ValueError(f"reject must be 'auto' or a range such as 1 * pq.mV, not {reject!r}")
    kind = "voltage" if units.simplified.dimensionality == pq.V.simplified.dimensionality else "csd"
    return scalar_si(reject, "reject", kind) / scalar_si(1 * units, "the signal's unit", kind)


def _ranges(values: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return np.ptp(values, axis=0).astype(float)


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
