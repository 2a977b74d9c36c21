"""Cut a recording into trials around events, and average them."""

import copy

import neo
import numpy as np

from neo_csd.adapters.recording import open_recording, open_recordings
from neo_csd.adapters.types import Signal, Signals
from neo_csd.analysis.evoked.windows import Events, Rejection, Span, Trials

_OF_ONE_TRIAL = ("event_index", "event_time", "event_label", "trial_index", "trialinfo")


def cut_trials(
    lfp: Signal,
    events: Events,
    window: Span,
    *,
    baseline: Span | None = None,
    reject: Rejection = None,
    progress: bool | None = None,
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
    progress
        Show a progress bar. By default slow work in a terminal or notebook has one.

    Returns
    -------
    list of AnalogSignal
        With times relative to the event, and the annotations ``event_index``, ``event_time``,
        ``event_label`` (if events have labels) and ``dropped_trials`` (indices into `events`).

    Examples
    --------
    >>> import quantities as pq
    >>> lfp = neo.AnalogSignal(np.arange(1000.0), units="uV", sampling_rate=1 * pq.kHz)
    >>> trials = cut_trials(lfp, [0.1, 0.5] * pq.s, (-1 * pq.ms, 2 * pq.ms))
    >>> [trial.magnitude.ravel().tolist() for trial in trials]
    [[99.0, 100.0, 101.0], [499.0, 500.0, 501.0]]
    """
    recording = open_recording(lfp, voltage=False, placed=False)
    trials = Trials.around(recording, events, window).treated(baseline, reject, progress)
    samples, kept = trials.screened_stack()
    model, times = trials.signal(samples[0], "cut_trials"), trials.parameters["events"]
    labels = np.asarray(getattr(events, "labels", []))
    signals = []
    for index, values in zip(kept, samples, strict=True):
        signal = neo.AnalogSignal(
            values,
            units=model.units,
            t_start=model.t_start.copy(),
            sampling_rate=model.sampling_rate.copy(),
            name=model.name,
            description=model.description,
            file_origin=model.file_origin,
            array_annotations={k: v.copy() for k, v in model.array_annotations.items()},
        )
        signal.annotations = {k: copy.copy(v) for k, v in model.annotations.items()}
        signal.annotate(event_index=index, event_time=times[index].copy())
        if len(labels) == trials.count:
            signal.annotate(event_label=str(labels.astype(str)[index]))
        signals.append(signal)
    return signals


def event_average(
    lfp: Signals,
    events: Events | None = None,
    window: Span | None = None,
    *,
    baseline: Span | None = None,
    reject: Rejection = None,
    progress: bool | None = None,
) -> neo.AnalogSignal:
    """Average a recording around events, or trials that are already cut, a few at a time.

    The parameters, and the rules for dropping a trial, are those of `cut_trials`. For a list of
    trials give no `events`: their times count from the event, and `window` may pick a part.

    Returns
    -------
    AnalogSignal
        With times relative to the event, the recording's coordinates, and the annotations
        ``n_trials`` (averaged) and ``dropped_trials`` (indices into `events`, or into the list).

    Examples
    --------
    >>> import quantities as pq
    >>> lfp = neo.AnalogSignal(np.arange(1000.0), units="uV", sampling_rate=1 * pq.kHz)
    >>> average = event_average(lfp, [0.1, 0.5] * pq.s, (-1 * pq.ms, 2 * pq.ms))
    >>> average.magnitude.ravel().tolist(), average.annotations["n_trials"]
    ([299.0, 300.0, 301.0], 2)
    >>> event_average([lfp[:2], lfp[:2] * 3]).magnitude.ravel().tolist()
    [0.0, 2.0]
    """
    recordings, many = open_recordings(lfp, voltage=False, placed=False)
    if events is None and many:
        trials = Trials.already_cut(recordings, window)
    elif len(recordings) > 1:
        raise TypeError(
            f"Expected one signal with events, but got {len(recordings)}. Pass one of them or, if "
            "they are trials, leave events out."
        )
    elif events is None or window is None:
        raise TypeError("One signal needs events and a window. Give both, or a list of trials.")
    else:
        trials = Trials.around(recordings[0], events, window)
    return average_signal(trials, *trials.treated(baseline, reject, progress).average())


def average_signal(trials: Trials, mean: np.ndarray, kept: list[int]) -> neo.AnalogSignal:
    """Wrap the mean of some trials."""
    if "events" in trials.parameters:
        average = trials.signal(mean, "event_average")
    else:
        marks = [each.signal.annotations for each, _ in trials.windows.values()]
        indices = [mark.get("event_index") for mark in marks]
        trials.parameters["n_trials"] = len(kept)
        trials.parameters["event_indices"] = None if None in indices else indices
        average = trials.signal(mean, "average_trials")
        labels = {str(mark.get("event_label")) for mark in marks}
        for name in _OF_ONE_TRIAL:
            if name != "event_label" or len(labels) > 1:
                average.annotations.pop(name, None)
    average.annotate(n_trials=len(kept))
    return average
