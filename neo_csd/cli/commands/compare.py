"""``neo-csd compare``: where and when the CSDs of two conditions differ."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from neo_csd.cli.options.inputs import add_input_options
from neo_csd.cli.options.outputs import (
    add_output_options,
    in_panels,
    write_outputs,
)
from neo_csd.cli.options.parameters import add_parameter_options, given_parameters
from neo_csd.cli.options.shanks import add_shank_options, each_shank
from neo_csd.cli.options.trials import (
    add_cut_trial_option,
    add_trial_options,
    each_trial,
    open_recording_or_trials,
    prepared,
    trial_keywords,
)
from neo_csd.cli.options.values import TIME_SPAN, count

if TYPE_CHECKING:
    import neo

    from neo_csd.adapters.types import Signal


def add_parser(subparsers: argparse._SubParsersAction) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "compare",
        usage="%(prog)s FILE --events EVENTS --window START STOP [options]",
        help="test where and when the CSDs of two conditions differ",
        description="Estimate the CSD of every trial with one operator, and test the difference "
        "between two conditions, or of one from its baseline, by cluster permutation.",
        epilog="example: %(prog)s rat.nwb --events events.tsv --conditions bright dim --window "
        "-50ms 200ms -o clusters.csv --plot conditions.pdf --report conditions.html",
    )
    add = parser.add_argument_group("test").add_argument
    add(
        "--conditions",
        nargs="+",
        metavar="LABELS",
        help="two labels of events, or one to test against its baseline; 1,2 pools labels "
        "(default: the one or two that there are)",
    )
    add(
        "--trial-labels",
        type=Path,
        metavar="FILE",
        help="with --trials: a label for each, one a line (default: FieldTrip's trialinfo)",
    )
    add("--paired", action="store_true", help="pair the events of both conditions, in their order")
    add(
        "--test-window",
        **TIME_SPAN,
        help="the times to test (default: all, or those after the baseline for one condition)",
    )
    add("--n-permutations", type=count, default=1024, metavar="N", help="default 1024")
    add("--seed", type=int, default=0, help="of the permutations (default 0)")
    add_output_options(parser, what="the difference or, as .csv, the table", table="the clusters")
    add_input_options(parser)
    add_cut_trial_option(add_trial_options(parser))
    add_shank_options(parser)
    add_parameter_options(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    """Cut, test, write, and list the clusters."""
    whole = open_recording_or_trials(arguments)
    keywords = trial_keywords(arguments)
    if keywords is None:
        raise ValueError("compare needs trials; give --events and --window, or --trials")
    if isinstance(whole, list):
        members = _members(_trial_labels(whole, arguments.trial_labels), arguments)
    elif arguments.trial_labels is not None:
        raise ValueError("--trial-labels goes with --trials; events bring their own labels")
    else:
        events = keywords["events"]
        labels = np.asarray(events.labels).astype(str) if len(events.labels) else [""] * len(events)
        members = _members(np.array(labels), arguments)
        # Events of other conditions are not read.
        chosen = np.sort(np.concatenate(list(members.values())))
        keywords["events"] = events.times[chosen]
        members = {name: np.searchsorted(chosen, own) for name, own in members.items()}
    for _, lfp, job in each_shank(whole, arguments):
        _compare(each_trial(prepared(lfp, job), keywords), members, job)


def _compare(
    trials: list[neo.AnalogSignal], members: dict[str, np.ndarray], arguments: argparse.Namespace
) -> None:
    from neo_csd import write_csd, write_table
    from neo_csd.analysis.evoked.conditions import compare_conditions
    from neo_csd.cli.summary import say_method, say_table
    from neo_csd.plotting.study import plot_comparison

    kept = {trial.annotations["event_index"]: trial for trial in trials}
    if arguments.paired:
        is_whole = np.all([np.isin(own, list(kept)) for own in members.values()], axis=0)
        members = {name: own[is_whole] for name, own in members.items()}
    result = compare_conditions(
        {name: [kept[index] for index in own if index in kept] for name, own in members.items()},
        paired=arguments.paired,
        baseline=arguments.baseline if len(members) == 1 else None,
        window=arguments.test_window,
        n_permutations=arguments.n_permutations,
        seed=arguments.seed,
        **given_parameters(arguments),
    )
    say_method(next(iter(result.means.values())))
    say_table("Clusters", result, most=max(len(result.significant), 1))

    def save(path: Path) -> None:
        if path.suffix.lower() == ".csv":
            write_table(result, path, overwrite=arguments.overwrite)
        else:
            write_csd(result.difference, path, overwrite=arguments.overwrite)

    draw = in_panels(plot_comparison, result, len(members) + 1.3, arguments)
    write_outputs(arguments, result, lfp=trials[0], save=save, draw=draw, table=result)


def _trial_labels(trials: list[Signal], path: Path | None) -> np.ndarray:
    if path is None:
        first = (np.ravel(trial.annotations.get("trialinfo", []))[:1].tolist() for trial in trials)
        return np.array([f"{info[0]:g}" if info else "" for info in first])
    labels = [line.strip() for line in path.read_text("utf-8-sig").strip().splitlines()]
    if len(labels) != len(trials):
        raise ValueError(f"{path} has {len(labels)} lines for {len(trials)} trials; give one each")
    return np.array(labels)


def _members(labels: np.ndarray, arguments: argparse.Namespace) -> dict[str, np.ndarray]:
    """Give the indices of each condition's trials."""
    from neo_csd.io.problems import listing

    present = sorted(set(labels.tolist()))
    known = listing(present, 20) or "none"
    if len(arguments.conditions or present) > 2:
        raise ValueError(f"give --conditions one or two of the labels: {known}")
    members = {}
    for name in arguments.conditions or present:
        pooled = [name] if name in present else [word.strip() for word in name.split(",")]
        if missing := [word for word in pooled if word not in present]:
            raise ValueError(f"no event has the label {missing[0]!r}; labels: {known}")
        members[name or "all trials"] = np.flatnonzero(np.isin(labels, pooled))
    indices = np.concatenate(list(members.values()))
    if len(set(indices)) < len(indices) or len(members) < len(arguments.conditions or present):
        raise ValueError("the two --conditions share a label; give each its own")
    if arguments.paired and len(set(sizes := [len(own) for own in members.values()])) > 1:
        raise ValueError(
            f"--paired needs as many events of each, but got {sizes[0]} and {sizes[1]}"
        )
    return members
