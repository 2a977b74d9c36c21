"""The pages of a comparison, of the input layer, and of an average over animals."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from neo_csd.adapters.provenance.record import decode_parameters, find_record, get_provenance
from neo_csd.adapters.provenance.steps import CSD_METHODS, Record, steps_of
from neo_csd.adapters.recording import open_recordings
from neo_csd.adapters.types import Signals
from neo_csd.analysis import Comparison, CsdAverage, LayerEstimate
from neo_csd.analysis.tables import Tabular
from neo_csd.plotting.study import plot_comparison, plot_grand_average, plot_layers, size_for
from neo_csd.report.markup import Contents, Html, Section, paragraph, table
from neo_csd.report.methods import methods_section
from neo_csd.report.pictures import shown
from neo_csd.report.records import contacts_section, parameter_table, provenance_section
from neo_csd.report.script.steps import Script
from neo_csd.report.script.study import average_script, comparison_script, layers_script
from neo_csd.report.spelling import counted, spell


def study_contents(result: object, lfp: Signals | None, paths: Sequence[Path]) -> Contents | None:
    """Lay out one of these results; None for any other. `lfp` tells which channels were read."""
    if not isinstance(result, Comparison | LayerEstimate | CsdAverage):
        return None
    if isinstance(result, CsdAverage):
        return _average(result, paths)
    source = None if lfp is None else open_recordings(lfp, voltage=False, placed=False)[0][0]
    if isinstance(result, Comparison):
        steps, notes = steps_of(get_provenance(result.difference)), result.difference.annotations
        caption = "The mean of each condition, and their difference. Sinks are red."
        text = (
            "The largest clusters. A small p-value says that the conditions differ; the edges of "
            "a cluster do not say exactly where or when."
        )
        sections = [
            Section("Conditions", [_figure(plot_comparison, result, 3.3, caption)]),
            Section("Clusters", [paragraph(text), _table(result)]),
        ]
        script = comparison_script(result, steps, notes, source)
        # The steps of one condition's mean stand for both, whose counts the test itself gives.
        told = [_without_count(step) for step in steps if step["method"] != "average_trials"]
        title, kind = spell(result.difference.name), "comparison of conditions"
    else:
        signal = result.csd if result.csd is not None or source is None else source.signal
        told = steps = steps_of(result.provenance)
        notes = {} if signal is None else signal.annotations
        caption = "The evidence of each route. A line marks its depth, and a band the interval."
        sections = [Section("Layers", [_figure(plot_layers, result, 2.5, caption), _table(result)])]
        script = layers_script(result, steps, notes, source)
        title, kind = "Input layer", "layers"
    record = next((step for step in steps[::-1] if step["method"] in CSD_METHODS), steps[-1])
    sections.append(contacts_section(steps, record, None if source is None else source.names))
    return _contents(title, kind, result, sections, told, steps, notes, script)


def _without_count(step: Record) -> Record:
    """Leave it to the test's own sentence to say what its operator was fitted to."""
    parameters = dict(step["parameters"])
    parameters.pop("averaged_trials", None)
    return {**step, "parameters": parameters, "fitted_on": None}


def _average(average: CsdAverage, paths: Sequence[Path]) -> Contents:
    steps = steps_of(get_provenance(average.mean))
    records = [find_record(csd) for csd in average.csds]
    rows = []
    for number, csd in enumerate(average.csds):
        source = paths[number] if paths else csd.file_origin or csd.name
        facts = [csd.annotations.get(name) for name in ("csd_method", "n_trials", "depth_shift")]
        rows.append([str(number), *map(spell, [source, *facts])])
    caption = "The mean, its standard error, and how many CSDs reach each depth. Sinks are red."
    text = "The methods and the provenance below give the earlier steps of the first."
    sections = [
        Section("Average", [_figure(plot_grand_average, average, 3, caption)]),
        Section(
            "CSDs", [table(["CSD", "from", "method", "trials", "shift"], rows), paragraph(text)]
        ),
    ]
    alignments = [
        decode_parameters(record)
        for record in records
        if record and record["method"] == "align_depths"
    ]
    peak = float(np.nanmin(average.mean.magnitude))
    script = average_script(paths, alignments if len(alignments) == len(records) else [], peak)
    kind, notes = counted(len(rows), "CSD"), average.mean.annotations
    return _contents("Grand average", kind, average, sections, steps, steps, notes, script)


def _contents(
    title: str,
    kind: str,
    result: Tabular,
    sections: list[Section],
    told: list[Record],
    steps: list[Record],
    annotations: Mapping[str, object],
    script: Script,
) -> Contents:
    sections += [
        Section("Parameters", [parameter_table(steps[-1])]),
        methods_section(told),
        provenance_section(steps, annotations),
        script.section(),
    ]
    headline = result.summary().replace(" um", " µm").replace("<=", "≤")
    return Contents(title, kind, headline, None, None, sections)


def _figure(plot: Callable[..., Figure], result: Tabular, panels: float, caption: str) -> Html:
    figure = Figure(figsize=size_for(panels), dpi=130, layout="constrained")
    return shown(plot(result, figure=figure).axes[0], caption)


def _table(result: Tabular) -> Html:
    header, *rows = result.spelt_rows()
    for ending, unit in {"_um": "µm", "_ms": "ms", "_uA_per_mm3": "µA/mm³"}.items():
        header = [name.replace(ending, f" ({unit})") for name in header]
    return table([name.replace("_", " ") for name in header], rows)
