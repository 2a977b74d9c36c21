"""The code of a comparison, of the input layer, and of an average over animals."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from neo_csd.adapters.provenance.record import decode_parameters
from neo_csd.adapters.provenance.replay import recorded_arguments
from neo_csd.adapters.provenance.steps import Record
from neo_csd.adapters.recording import Recording
from neo_csd.analysis import Comparison, LayerEstimate, compare_conditions, find_layers
from neo_csd.report.script.literals import Source, literal
from neo_csd.report.script.steps import Script


def comparison_script(
    result: Comparison, steps: list[Record], annotations: Mapping[str, Any], lfp: Recording | None
) -> Script:
    """Cut the trials again, sort them into their conditions, and test."""
    values = decode_parameters(steps[-1])
    before = _before_the_mean(steps)
    is_cut = bool(before) and before[-1]["method"] == "cut_trials"
    indices = values["event_indices"]
    # Conditions that were cut apart each count their events from 0.
    is_cut = is_cut and None not in indices and len(set().union(*indices)) == sum(map(len, indices))
    script = Script(before if is_cut else [], annotations, lfp)
    if is_cut:
        script.lines.append("trials = {t.annotations['event_index']: t for t in lfp}")
        script.lines.append("conditions = {")
        for name, own in zip(values["conditions"], indices, strict=True):
            script.lines.append(f"    {literal(name)}: [trials[n] for n in {literal(own)}],")
        script.lines.append("}")
    else:
        script.need("conditions", "the dict that was compared")
    keywords = recorded_arguments(steps[-1], compare_conditions)
    del keywords["conditions"]
    script.call("result", "analysis.compare_conditions", keywords, "conditions")
    script.check("np.nanmin(result.t)", float(np.nanmin(result.t)))
    return script


def layers_script(
    found: LayerEstimate, steps: list[Record], annotations: Mapping[str, Any], lfp: Recording | None
) -> Script:
    """Lead to the input of `find_layers`, and call it."""
    values = decode_parameters(steps[-1])
    before = _before_the_mean(steps)
    means = [step for step in steps[len(before) :] if step["method"] == "average_trials"]
    is_cut = bool(before) and before[-1]["method"] == "cut_trials"
    script = Script([], annotations, lfp)
    if is_cut or (values["n_signals"] == 1 and (means or not values["sought_sink"])):
        script = Script(before, annotations, lfp, then=(means or steps[-1:])[0])
    else:
        script.need("lfp", "what find_layers was given")
    keywords = recorded_arguments(steps[-1], find_layers)
    if values["with_ongoing"]:
        script.need("ongoing", "the continuous recording")
        keywords["ongoing"] = Source("ongoing")
    script.call("found", "analysis.find_layers", keywords)
    if found.input_layer is not None:
        script.check("float(found.input_layer)", float(found.input_layer))
    return script


def average_script(paths: Sequence[Path], alignments: list[dict[str, Any]], peak: float) -> Script:
    """Read the results, align them as each one's record says, and average."""
    script = Script([], {}, None)
    script.signal = "csds"
    if paths:
        script.lines.append(f"csds = [neo_csd.read_csd(path) for path in {literal(list(paths))}]")
    else:
        script.need("csds", "the list of CSDs, as they were before any alignment")
    if alignments:
        keywords = {"landmarks": [each["landmark"] for each in alignments]}
        if alignments[0]["by"] == "pattern":
            keywords = {name: alignments[0][name] for name in ("window", "largest_shift")}
        script.call("csds", "analysis.align_depths", keywords)
    script.call("average", "analysis.grand_average", {})
    script.check("np.nanmin(average.mean.magnitude)", peak)
    return script


def _before_the_mean(steps: list[Record]) -> list[Record]:
    """Give the steps before those that the last one took itself."""
    means = [index for index, step in enumerate(steps) if step["method"] == "average_trials"]
    return steps[: means[-1] if means else -1]
