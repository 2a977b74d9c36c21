"""What a methods paragraph says of trials, conditions, layers and animals."""

from collections.abc import Callable
from typing import Any

import quantities as pq

from neo_csd.adapters.provenance.steps import Record
from neo_csd.report.spelling import counted, number, spell

PAPERS = {
    "Maris and Oostenveld, 2007": "Maris E, Oostenveld R (2007). Nonparametric statistical "
    "testing of EEG- and MEG-data. J Neurosci Methods 164:177–190.",
    "Mendoza-Halliday et al., 2024": "Mendoza-Halliday D, Major AJ, Lee N, et al. (2024). A "
    "ubiquitous spectrolaminar motif of local field potential power across the primate cortex. "
    "Nat Neurosci 27:547–560.",
}


def _span(pair: pq.Quantity) -> str:
    low, high = pair.rescale(pq.ms)
    return f"{number(float(low), 6)} to {spell(high, 6)}"


def _treatment(values: dict[str, Any]) -> str:
    text = ""
    if values["baseline"] is not None:
        text += f", after subtracting each one's mean from {_span(values['baseline'])}"
    if (limit := values.get("reject")) is not None:
        limit = "a limit set from all trials" if isinstance(limit, str) else spell(limit)
        text += f", leaving out {len(values['dropped_trials'])} with gaps or a range over {limit}"
    return text


def _average_trials(_: Record, values: dict[str, Any]) -> str:
    if values["n_trials"] == 1:
        return ""
    return f"{values['n_trials']:,} trials were averaged{_treatment(values)}."


def _select_trials(_: Record, values: dict[str, Any]) -> str:
    return f"Trials were taken from {_span(values['window'])}{_treatment(values)}."


def _compare(_: Record, values: dict[str, Any]) -> str:
    sides = [
        f"{spell(name)} (n = {n})"
        for name, n in zip(values["conditions"], values["counts"], strict=True)
    ]
    test = "paired" if values["paired"] else "Welch's" if len(sides) > 1 else "one-sample"
    moved = "the labels" if test == "Welch's" else "the signs"
    seen = "the mean of all trials and " * (len(sides) > 1)
    operator = (
        "One operator gave each trial's CSD. Whatever it took from the data, it took without the "
        f"conditions' labels, from {seen}the strongest contrasts between trials. "
    )
    return operator * (not values["of_csds"]) + (
        f"{' and '.join([*sides, 'its baseline'][:2])} were compared from "
        f"{_span(values['window'])}{_treatment(values)}, by a cluster permutation test (Maris and "
        f"Oostenveld, 2007). Neighbours in space and time at which {test} t passed a two-sided p "
        f"of {values['threshold_p']} with one sign formed a cluster. Its sum of t was compared "
        f"with the largest under {'all ' * values['exact']}{values['n_labellings']:,} permutations "
        f"of {moved}, the observed one included."
    )


def _layers(step: Record, values: dict[str, Any]) -> str:
    def outcome(depth: pq.Quantity | None) -> str:
        return "none was found" if depth is None else f"it lay at {spell(depth)}"

    sink = (
        "The input layer was sought as the centre of the earliest sink that stayed above 5 SDs of "
        "the noise, and a tenth of the strongest sink, for 2 ms, having gained as much within "
        "15 ms, after smoothing over depth with an SD of 50 µm; "
        f"{outcome(values['earliest_sink'])}. "
    )
    motif = (
        "The crossing of relative power at 10–19 Hz and 75–150 Hz was sought as a mark of the "
        f"input layer (Mendoza-Halliday et al., 2024); {outcome(values['motif'])}. "
    )
    text = sink * values["sought_sink"] + motif * values["sought_motif"]
    return text + "Intervals came from 200 resamples, and span at least one spacing of the data."


def _align(_: Record, values: dict[str, Any]) -> str:
    how = {
        "pattern": "to where their patterns in depth and time correlated best",
        "input layer": "so that their input layers lay at depth 0",
        "landmark": "so that a landmark in each lay at depth 0",
    }[values["by"]]
    return (
        f"{counted(values['n_signals'], 'CSD')} were shifted along the probe {how}, and "
        "interpolated onto one grid with cubic splines."
    )


def _grand_average(_: Record, values: dict[str, Any]) -> str:
    return (
        f"The mean and its standard error were taken over those of the {values['n_signals']} CSDs "
        "that reached each depth."
    )


DESCRIBERS: dict[str, Callable[[Record, dict[str, Any]], str]] = {
    "average_trials": _average_trials,
    "select_trials": _select_trials,
    "compare_conditions": _compare,
    "find_layers": _layers,
    "align_depths": _align,
    "grand_average": _grand_average,
}
