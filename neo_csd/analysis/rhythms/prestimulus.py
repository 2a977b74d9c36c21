"""Whether the rhythm before a stimulus predicts the size of the evoked response."""

from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import quantities as pq

from neo_csd.adapters.recording import open_recordings
from neo_csd.adapters.types import Coordinates, Signals
from neo_csd.analysis.epochs import Epochs, resolved_frequencies, whole_number
from neo_csd.analysis.rhythms.alignment import Alignment
from neo_csd.analysis.rhythms.current_flow import FLOW_UNIT, CurrentFlow
from neo_csd.analysis.rhythms.templates import best_matches, middle_cycle
from neo_csd.estimators.problem.limits import require_memory
from neo_csd.estimators.problem.settings import Settings
from neo_csd.estimators.problem.units import scalar_si, to_si
from neo_csd.warning import warn


@dataclass(frozen=True)
class PrestimulusEffect:
    """Current flow before and after a stimulus, in groups of trials sorted by their rhythm.

    Attributes
    ----------
    scores : numpy.ndarray
        Each trial's match with the prestimulus PRAT-CSD; NaN for trials with gaps.
    groups : numpy.ndarray
        Indices of trials, (group, trial), from the poorest matches to the best.
    prestimulus_flow : pq.Quantity
        Of each group's PRAT-CSD, in µA/mm².
    windows : pq.Quantity
        Shaped (window, 2).
    evoked_flow : pq.Quantity
        Of each group's evoked CSD, (window, group), in µA/mm².
    correlations, slopes : numpy.ndarray
        Of evoked against prestimulus flow over the groups, one for each window.
    p_values : numpy.ndarray
        Two-sided, from permuting trials; not corrected for several windows.
    provenance : dict
    """

    scores: np.ndarray = field(repr=False)
    groups: np.ndarray = field(repr=False)
    prestimulus_flow: pq.Quantity
    windows: pq.Quantity
    evoked_flow: pq.Quantity
    correlations: np.ndarray
    slopes: np.ndarray
    p_values: np.ndarray
    provenance: dict = field(repr=False)


def prestimulus_effect(
    trials: Signals,
    frequency: pq.Quantity,
    windows: pq.Quantity,
    *,
    prestimulus: pq.Quantity | None = None,
    onset: pq.Quantity | None = None,
    group_size: int | None = None,
    overlap: float = 0.9,
    n_permutations: int = 999,
    seed: int = 0,
    method: str = "standard",
    alignment: str = "others",
    reference_channel: int | str | None = None,
    reference: str = "distant",
    coordinates: Coordinates | None = None,
    **parameters: Any,
) -> PrestimulusEffect:
    """Relate the current flow of a prestimulus rhythm to that of the evoked response.

    Trials are sorted by how well their prestimulus CSD matches one cycle of the PRAT-CSD, and
    put into overlapping groups. Such groups are not independent, so the p-value comes from
    giving the responses to other trials at random. It tests the slope of the response's own share
    of the flow, to which a rhythm that merely goes on after the stimulus adds nothing. Parameters
    not listed here are those of `csd_spectrum`.

    Parameters
    ----------
    trials : list of neo.AnalogSignal or elephant.trials.Trials
        The LFP, with the stimulus at time zero, as from `cut_trials`.
    frequency : pq.Quantity
    windows : pq.Quantity
        Start and stop of each response, as ``[[50, 100], [100, 200]] * pq.ms``.
    prestimulus : pq.Quantity, optional
        Start and stop of the ongoing activity, best two cycles or more; by default all before the
        stimulus. Its mean is also the baseline of the response.
    onset : pq.Quantity, optional
        Time from each trial's start to its stimulus, where that is not at time zero.
    group_size : int, optional
        By default a quarter of the trials.
    overlap : float
        The share of a group's trials that are also in the one before.
    n_permutations, seed : int

    Examples
    --------
    >>> from neo_csd.simulate import rhythm_trials
    >>> trials = rhythm_trials(n_trials=80, epoch_length=400 * pq.ms, seed=0).trials
    >>> effect = prestimulus_effect(trials, 10 * pq.Hz, [50, 100] * pq.ms, onset=200 * pq.ms)
    >>> effect.groups.shape, bool(effect.p_values[0] < 0.05)
    ((31, 20), False)
    """
    settings = Settings.of(
        prestimulus_effect,
        frequency=frequency,
        windows=windows,
        prestimulus=prestimulus,
        onset=onset,
        group_size=group_size,
        overlap=overlap,
        n_permutations=n_permutations,
        seed=seed,
        method=method,
        alignment=alignment,
        reference_channel=reference_channel,
        reference=reference,
    )
    hertz = scalar_si(frequency, "frequency", "frequency")
    n_permutations = whole_number(n_permutations, "n_permutations")
    rng = np.random.default_rng(whole_number(seed, "seed", minimum=0))
    recordings, many = open_recordings(trials, coordinates)
    if not many:
        raise ValueError("trials is one signal; cut it around the stimuli with cut_trials")
    epochs = Epochs(recordings)
    start = _first_time(epochs, onset)
    spans = _spans(windows, "windows")
    responses = [_samples(span, "windows", start, epochs) for span in spans]
    if prestimulus is None:
        if start >= 0:
            raise ValueError(
                f"the trials start at {start * 1e3:g} ms, so nothing precedes the stimulus; cut "
                "them from before it, or give onset, the time from a trial's start to its stimulus"
            )
        prestimulus = [start, 0] * pq.s
    ongoing, *more = _spans(prestimulus, "prestimulus")
    if more or ongoing[1] > spans.min() + 1e-9:
        raise ValueError(
            f"prestimulus is {prestimulus}; give one start and stop, before all of the windows"
        )
    before = _samples(ongoing, "prestimulus", start, epochs)
    n_before, cycles = before.stop - before.start, hertz / epochs.rate
    resolved_frequencies(frequency, "frequency", epochs.rate, n_before)
    if n_before * cycles < 1.75:
        warn(
            f"the prestimulus period holds {n_before * cycles:.2g} cycles; with fewer than two, a "
            "trial's score depends on its phase as well as on its strength"
        )

    if reference == "unknown":
        parameters["reference"] = reference
    flow = CurrentFlow(epochs, trials, coordinates, method, parameters)
    rule = Alignment(epochs, alignment, reference_channel, reference)
    require_memory(
        16 * len(epochs) * epochs.n_samples * len(epochs.live), "The trials", "Resample them."
    )
    lfp = np.concatenate(list(rule.batches()))
    lfp -= lfp[:, before].mean(axis=1, keepdims=True)
    (amplitudes,), variances = rule.fit(np.array([hertz]), [lfp[:, before]])
    carrier = np.exp(2j * np.pi * cycles * np.arange(n_before))
    template = middle_cycle(np.outer(carrier, flow.csd(rule.mean(amplitudes, variances))), cycles)
    parts = np.array_split(lfp[:, before], 1 + len(lfp) // epochs.batch_size)
    scores = np.concatenate([best_matches(flow.csd(part), template.real)[0] for part in parts])

    order = np.argsort(scores, kind="stable")
    groups = order[_overlapping_ranks(len(order), group_size, overlap)]
    means = np.array([rule.mean(amplitudes[group], variances[group]) for group in groups])
    ongoing_flow = flow.of_sinusoid(flow.csd(means))
    centred = ongoing_flow - ongoing_flow.mean()
    if np.ptp(ongoing_flow) <= 1e-9 * ongoing_flow.max():
        raise ValueError("every group has the same prestimulus flow, so there is nothing to relate")
    members = np.zeros((len(groups), len(lfp)))
    np.put_along_axis(members, groups, 1 / groups.shape[1], axis=1)
    evoked = [lfp[:, window] for window in responses]
    evoked_flow = np.array(
        [flow.of_waveform(flow.csd(np.tensordot(members, part, axes=1))) for part in evoked]
    )
    shuffled = rng.permutation(len(lfp))
    shares = np.array([flow.shares_of_trials(part, shuffled) for part in evoked])
    p_values = _permutation_test(centred @ members, shares, n_permutations, rng)
    covariances = evoked_flow @ centred
    spread = evoked_flow.std(axis=1) * ongoing_flow.std() * len(centred)
    varies = np.ptp(evoked_flow, axis=1) > 1e-9 * evoked_flow.max(axis=1)

    all_scores = np.full(len(epochs), np.nan)
    all_scores[epochs.kept] = scores
    details = {
        "frequency": hertz * pq.Hz,
        "windows": spans * pq.s,
        "onset": -start * pq.s,
        "prestimulus": ongoing * pq.s,
        "group_size": groups.shape[1],
        "overlap": overlap,
        "n_permutations": n_permutations,
        "seed": seed,
    }
    return PrestimulusEffect(
        all_scores,
        epochs.kept[groups],
        ongoing_flow * FLOW_UNIT,
        (spans * pq.s).rescale(pq.ms),
        evoked_flow * FLOW_UNIT,
        covariances / np.where(varies, spread, np.nan),
        covariances / (centred @ centred),
        p_values,
        epochs.record(
            "prestimulus_effect", settings, rule.parameters() | details, operator=flow.operator
        ),
    )


def _permutation_test(
    weights: np.ndarray, shares: np.ndarray, n_permutations: int, rng: np.random.Generator
) -> np.ndarray:
    """For each row of `shares`, how often a weighted sum is as large with the trials shuffled."""
    varies = np.ptp(shares, axis=1) > 1e-9 * np.abs(shares).max(axis=1)
    shares = shares - shares.mean(axis=1, keepdims=True)

    def size(weights: np.ndarray) -> np.ndarray:
        # Dividing by the standard error keeps the test valid when strong trials scatter more.
        error = np.sqrt(shares**2 @ weights**2)
        return np.abs(shares @ weights) / np.where(varies & (error > 0), error, np.inf)

    chance = np.array([size(rng.permutation(weights)) for _ in range(n_permutations)])
    return (1 + np.sum(chance >= size(weights) * (1 - 1e-9), axis=0)) / (1 + n_permutations)


def _overlapping_ranks(n_trials: int, group_size: int | None, overlap: float) -> np.ndarray:
    """Ranks in each group, spread evenly from the first trial to the last."""
    if not isinstance(overlap, Real) or not 0 <= overlap < 1:
        raise ValueError(f"overlap is {overlap!r}; give a share from 0 to under 1, such as 0.9")
    size = max(2, n_trials // 4) if group_size is None else group_size
    whole_number(size, "group_size", minimum=2)
    n_groups = 1 + int((n_trials - size) / max(1.0, size * (1 - overlap)) + 1e-6)
    if n_groups < 3:
        raise ValueError(
            f"{n_trials} trials make fewer than three groups of {size}; lower group_size, raise "
            "overlap, or give more trials"
        )
    starts = np.rint(np.linspace(0, n_trials - size, n_groups)).astype(int)
    return starts[:, None] + np.arange(size)


def _first_time(epochs: Epochs, onset: pq.Quantity | None) -> float:
    """The time in seconds of each trial's first sample, counted from the stimulus."""
    if onset is not None:
        return -scalar_si(onset, "onset", "time")
    starts = np.array(
        [scalar_si(r.t_start, "t_start", "time", positive=False) for r, _ in epochs.spans]
    )
    if np.ptp(starts) > 1 / epochs.rate:
        raise ValueError(
            f"the trials start at times from {starts.min():g} to {starts.max():g} s, so zero is "
            "not their stimulus; give onset, the time from a trial's start to its stimulus"
        )
    return float(np.median(starts))


def _spans(value: pq.Quantity, name: str) -> np.ndarray:
    times = np.atleast_2d(to_si(value, name, "time"))
    if times.shape[1:] != (2,) or np.any(times[:, 0] >= times[:, 1]):
        raise ValueError(f"{name} is {value}; give a start and a later stop, as [50, 100] * pq.ms")
    return times


def _samples(span: np.ndarray, name: str, start: float, epochs: Epochs) -> slice:
    first, stop = np.ceil((span - start) * epochs.rate - 1e-6).astype(int)
    if first < 0 or stop > epochs.n_samples or first == stop:
        end = start + epochs.n_samples / epochs.rate
        raise ValueError(
            f"{name}: {span[0] * 1e3:g} to {span[1] * 1e3:g} ms must hold samples and lie within "
            f"the trials, {start * 1e3:g} to {end * 1e3:g} ms"
        )
    return slice(int(first), int(stop))
