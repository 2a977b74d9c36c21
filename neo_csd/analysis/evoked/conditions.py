"""Where and when two conditions differ, or one differs from its baseline."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import quantities as pq

from neo_csd.adapters.estimate import apply_operator
from neo_csd.adapters.recording import Recording, open_recording, open_recordings, same_positions
from neo_csd.adapters.results import derived_signal
from neo_csd.adapters.types import Coordinates, Signals
from neo_csd.analysis.epochs import whole_number
from neo_csd.analysis.evoked.clusters import THRESHOLD_P, cluster_test
from neo_csd.analysis.evoked.comparison import ALPHA, Comparison, describe_clusters
from neo_csd.analysis.evoked.fitting import each_csd, fit_for_means, is_csd
from neo_csd.analysis.evoked.sinks import grid_cells, search_range
from neo_csd.analysis.evoked.trials import average_signal
from neo_csd.analysis.evoked.windows import Span, Trials
from neo_csd.estimators.problem.settings import Settings
from neo_csd.estimators.problem.units import CSD_UNIT, factor
from neo_csd.warning import warn

_MOST_DOUBLES = 2**25


def compare_conditions(
    conditions: Mapping[str, Signals],
    *,
    coordinates: Coordinates | None = None,
    paired: bool = False,
    baseline: Span | None = None,
    window: Span | None = None,
    n_permutations: int = 1024,
    seed: int | None = 0,
    progress: bool | None = None,
    **parameters: Any,
) -> Comparison:
    """Test where in space and time the CSDs of two conditions differ.

    One operator, fitted without the labels, turns every trial into a CSD. Neighbours at which t
    passes p = 0.05 with one sign form a cluster, whose sum of t is compared with the largest under
    permutation of the labels (Maris and Oostenveld 2007). A small p-value says that the conditions
    differ; the cluster's edges do not say exactly where.

    Parameters
    ----------
    conditions
        Two names, each with its trials; or one, which is tested against its baseline. To test
        over animals, give one CSD for each in place of trials, on the axis of `align_depths`.
    coordinates
        As for `estimate_csd`.
    paired
        Whether the trials or animals of both conditions belong together, one by one.
    baseline
        ``(start, stop)``; each trial's mean over it is subtracted. For one condition it is by
        default all the time before 0, and for two nothing is subtracted.
    window
        ``(start, stop)`` of the times to test. By default all of them or, for one condition,
        those after the baseline.
    n_permutations, seed
        How many labellings to try, the true one included. If there are no more than this, all are
        tried and the test is exact.
    progress
        Show a progress bar. By default slow work in a terminal or notebook has one.
    **parameters
        `method` and the other parameters of `estimate_csd`.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> from neo_csd.simulate import evoked_trials
    >>> result = compare_conditions(
    ...     {"bright": evoked_trials(20, gain=1.5, seed=0), "dim": evoked_trials(20, seed=1)},
    ...     n_permutations=100,
    ... )
    >>> result.clusters[0].p_value
    0.01
    """
    n_permutations = whole_number(n_permutations, "n_permutations", minimum=2)
    asked = {"paired": bool(paired), "n_permutations": n_permutations, "seed": seed}
    settings = Settings.of(compare_conditions, baseline=baseline, window=window, **asked)
    groups = _open(conditions, coordinates, paired)
    everyone = Trials.already_cut([each for group in groups.values() for each in group])
    rate = everyone.recording.rate
    if len(groups) == 1:
        if baseline is None and everyone.start > -1:
            raise ValueError(
                "One condition is tested against its baseline, and these trials have no time "
                "before 0. Give baseline=(start, stop), or a second condition."
            )
        baseline = baseline if baseline is not None else (everyone.t_start, 0 * pq.s)
    everyone.treated(baseline, progress=progress)
    tested = slice(everyone.baseline.stop if everyone.baseline and len(groups) == 1 else 0, None)
    if window is not None:
        tested = slice(*search_range(window, everyone.start, rate, everyone.length))
    if tested.start >= everyone.length:
        raise ValueError("No time is left after the baseline. Give window=(start, stop) to test.")

    are_csds = is_csd(everyone.recording)
    if are_csds and parameters:
        raise TypeError(f"These are CSDs already, so leave out {', '.join(parameters)}.")
    values, kept = (everyone.stack(), everyone.windows) if are_csds else everyone.screened_stack()
    members = _members(groups, list(kept), paired)
    means = {}
    for name, rows in members.items():
        own = Trials.already_cut([everyone.windows[list(kept)[row]][0] for row in rows])
        scale = factor(everyone.recording.units, own.recording.units)
        mean = _mean(values[rows]) * scale
        means[name] = average_signal(own.treated(baseline), mean, rows.tolist())
    values, operator = values[np.concatenate(list(members.values()))], None
    if are_csds:
        values = values * factor(everyone.recording.units, CSD_UNIT)
    else:
        operator = fit_for_means(values, everyone, parameters, any_signs=len(groups) == 1)
        means = {name: apply_operator(operator, mean) for name, mean in means.items()}
        values = each_csd(operator, values, everyone.recording.units)
    for name, mean in means.items():
        mean.name = name

    counts = {name: len(rows) for name, rows in members.items()}
    n_first: int | None = next(iter(counts.values()))
    if paired:
        values = values[:n_first] - values[n_first:]
    if paired or len(groups) == 1:
        difference, n_first = _mean(values), None
    else:
        difference = _mean(values[:n_first]) - _mean(values[n_first:])
    first = open_recording(next(iter(means.values())), voltage=False)
    values = np.array(values[:, tested], float if values.size <= _MOST_DOUBLES else np.float32)
    test = cluster_test(
        values, n_first, grid_cells(first.positions), n_permutations, seed, progress
    )
    if test.least_p > ALPHA:
        remedy = "Add trials or animals" if test.is_exact else "Raise n_permutations"
        warn(
            f"With {test.n_permutations} labellings no p-value can fall below {test.least_p:.3g}, "
            f"so this test cannot show a difference at {ALPHA}. {remedy}."
        )

    edges = everyone.start + np.array(tested.indices(everyone.length)[:2])
    settings.note(
        {
            **asked,
            "baseline": everyone.parameters["baseline"],
            "window": edges / rate * pq.s,
            "n_labellings": test.n_permutations,
            "counts": list(counts.values()),
            "of_csds": are_csds,
            "exact": test.is_exact,
            "threshold_p": THRESHOLD_P,
            "event_indices": [_event_indices(group) for group in groups.values()],
        },
        defaults=("baseline", "window", "threshold_p"),
    )
    given = {"conditions": list(groups), **parameters}
    settings.values |= given
    settings.origins |= dict.fromkeys(given, "given")
    signal = derived_signal(difference, first, "compare_conditions", settings, units=CSD_UNIT)
    signal.name = " − ".join([*groups, "baseline"][:2])
    for name in ("n_trials", "dropped_trials", "event_label", "depth_shift"):
        signal.annotations.pop(name, None)
    t = np.full(difference.shape, np.nan)
    t[tested] = test.t
    return Comparison(means, signal, t, describe_clusters(test, tested, signal), counts, operator)


def _open(
    conditions: Mapping[str, Signals], coordinates: Coordinates | None, paired: bool
) -> dict[str, list[Recording]]:
    if not isinstance(conditions, Mapping):
        raise TypeError("conditions must be a dict, as in {'dim': trials, 'bright': other_trials}.")
    if not 1 <= len(conditions) <= 2 or (paired and len(conditions) == 1):
        raise ValueError(
            f"Got {len(conditions)} conditions. Compare two at a time or, unpaired, one with its "
            "baseline."
        )
    groups = {}
    for name, trials in conditions.items():
        try:
            groups[str(name)] = open_recordings(trials, coordinates, voltage=False)[0]
        except ValueError as error:
            hint = " For several animals, give their CSDs from align_depths." * (
                "Trials must share" in str(error)
            )
            raise ValueError(f"Condition {name!r}: {error}{hint}") from None
    one, *others = (group[0] for group in groups.values())
    if not all(same_positions(one.positions, other.positions) for other in others):
        raise ValueError(
            "The conditions have different coordinates. Trials must share their contacts; for "
            "several animals, pass the CSDs of both conditions through align_depths together."
        )
    if len({is_csd(each) for group in groups.values() for each in group}) > 1:
        raise ValueError("Some of these are CSDs and some are not. Give only LFPs, or only CSDs.")
    if paired and len(set(sizes := [len(group) for group in groups.values()])) > 1:
        raise ValueError(
            f"Paired conditions need as many trials each, but have {sizes[0]} and {sizes[1]}. "
            "Match them one by one, or leave paired out."
        )
    return groups


def _members(
    groups: Mapping[str, list[Recording]], kept: list[int], paired: bool
) -> dict[str, np.ndarray]:
    """Give each condition's rows among the trials kept. A pair stays only if both of it do."""
    n_first, indices = len(next(iter(groups.values()))), np.array(kept)
    is_first = indices < n_first
    stays = np.isin(np.where(is_first, indices + n_first, indices - n_first), kept) | (not paired)
    sides = (np.flatnonzero(is_first & stays), np.flatnonzero(~is_first & stays))
    members = dict(zip(groups, sides, strict=False))
    for name, rows in members.items():
        if len(rows) < 2:
            raise ValueError(
                f"Condition {name!r} has {len(rows)} usable trials, and a test needs several. "
                "Give a list of its trials, or of one CSD for each animal."
            )
    return members


def _mean(values: np.ndarray) -> np.ndarray:
    """Average over those that have a value; NaN where none has."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(values, axis=0, dtype=float) / (~np.isnan(values)).sum(axis=0))


def _event_indices(group: list[Recording]) -> list[int] | None:
    indices = [each.signal.annotations.get("event_index") for each in group]
    return None if None in indices else indices
