"""Which sections each kind of result gets."""

import numpy as np

from neo_csd.adapters.provenance.steps import Record, seconds, steps_of
from neo_csd.adapters.types import Signal, Signals
from neo_csd.analysis.rhythms.spectra import CsdSpectrum
from neo_csd.plotting.rhythms import plot_csd_spectrum
from neo_csd.report.markup import Contents, Section, paragraph, side_by_side
from neo_csd.report.methods import METHOD_NAMES, describe_step, methods_section
from neo_csd.report.pictures import picture
from neo_csd.report.records import contacts_section, parameter_table, provenance_section
from neo_csd.report.script.steps import Script
from neo_csd.report.sections.checks import contact_verdicts, explanation_section, halves_section
from neo_csd.report.sections.coherence import Coherence, coherence_sections, headline
from neo_csd.report.sections.result import picture_section, sinks_section
from neo_csd.report.sections.wave import wave_sections
from neo_csd.report.spelling import counted, spell
from neo_csd.report.subject import RecordedInput, Subject
from neo_csd.report.trust import parameters_section, sweep_section, uncertainty_section

_WRONG_LFP = (
    "The LFP that was given differs from the recorded input of this result, so the report does "
    "not use it. Give the signal that went into the last step, after any filtering and averaging."
)


def csd_contents(csd: Signal, lfp: Signals | None, spectrum: CsdSpectrum | None) -> Contents:
    """Lay out a CSD of any method and model."""
    subject = Subject(csd, lfp)
    signal, match = subject.whole.signal, subject.inputs.match
    sinks, finding = sinks_section(subject)
    if subject.steps[-1]["method"] == "wave":
        pictures, *checks = wave_sections(subject)
    else:
        pictures = picture_section(subject)
        own = [explanation_section] * (subject.method == "adaptive")
        makers = (uncertainty_section, *own, halves_section, sweep_section, parameters_section)
        checks = [make(subject) for make in makers]
    contacts = contacts_section(
        subject.steps, subject.record, None if match is None else match.names
    )
    realigned = [step for step in subject.steps if step["method"] == "phase_realigned_average"]
    sections = [
        pictures,
        sinks,
        *(_realignment_section(step, spectrum) for step in realigned[-1:]),
        Section(contacts.title, [*contacts.content, *contact_verdicts(subject)]),
        *checks,
        methods_section(subject.steps, "" if spectrum is None else _describe_spectrum(spectrum)),
        provenance_section(subject.steps, signal.annotations),
        _csd_script(subject).section(),
    ]
    kind = [
        METHOD_NAMES.get(subject.method, subject.method).removeprefix("the "),
        *([f"{subject.values['model']} model"] if "model" in subject.values else []),
        *["phase-realigned average"] * bool(realigned),
        counted(subject.record["input"]["shape"][1], "contact"),
    ]
    description = signal.description
    is_prose = isinstance(description, str) and not description.startswith('{"schema"')
    return Contents(
        title=spell(signal.name or "CSD"),
        kind=" · ".join(kind),
        headline=finding,
        description=spell(description) if is_prose else None,
        warning=_WRONG_LFP if subject.inputs.is_wrong else None,
        sections=sections,
    )


def coherence_contents(result: Coherence, lfp: Signals | None) -> Contents:
    """Lay out coherence against distance."""
    record = result.record
    steps, inputs = steps_of(record), RecordedInput(record, lfp)
    match = inputs.match
    annotations = {} if match is None else match.signal.annotations
    script = Script(steps, annotations, match)
    further = []
    if result.rhythm is not None:
        script.lines.append("curve = rhythm.background")
    if (fit := result.fit) is not None:
        keywords = {"electrode_noise": fit.ceiling != 1, "confidence": fit.confidence}
        script.call("fit", "analysis.fit_volume_conduction", keywords, "curve")
        further.append(
            "The radius within which an electrode hears independent sources was fitted with the "
            f"model of overlapping spheres, as {spell(fit.radius, 3)}."
        )
    if result.of_csd is not None:
        estimate, measurement = steps_of(result.of_csd.provenance)[-2:]
        further += [describe_step(estimate), "Its coherence was measured in the same way."]
        script.add_coherence_of_csd(estimate, measurement)
    script.check("curve.coherence.max()", float(np.max(result.curve.coherence)))
    name, extent = record["input"]["name"], counted(record["input"]["shape"][1], "contact")
    contacts = contacts_section(steps, record, None if match is None else match.names)
    if result.n_layouts > 1:
        extent = counted(result.n_layouts, "layout")
        text = f"The pairs come from {extent} of contacts. The provenance is that of the first."
        contacts = Section("Contacts", [paragraph(text)])
    return Contents(
        title=spell(f"Coherence of {name}" if name else "Coherence"),
        kind=f"volume conduction · {extent}",
        headline=headline(result),
        description=None,
        warning=_WRONG_LFP if inputs.is_wrong else None,
        sections=[
            *coherence_sections(result),
            contacts,
            Section("Parameters", [parameter_table(record)]),
            methods_section(steps, " ".join(further)),
            provenance_section(steps, annotations),
            script.section(),
        ],
    )


def _realignment_section(step: Record, spectrum: CsdSpectrum | None) -> Section:
    text = (
        "The LFP is an average of epochs that were shifted to one phase of a rhythm, so time "
        "counts from a peak of that rhythm and sinks return with each cycle. "
        "analysis.phase_realigned_interval bounds the CSD by resampling the epochs."
    )
    figure = None
    if spectrum is not None:
        caption = "How the frequency was chosen. It is where the most current flows."
        frequency = {**step["parameters"]["frequency"], "origin": "chosen"}
        step = {**step, "parameters": {**step["parameters"], "frequency": frequency}}
        figure = picture(lambda ax: plot_csd_spectrum(spectrum, ax=ax), caption)
    return Section("Realignment", [paragraph(text), side_by_side(parameter_table(step), figure)])


def _describe_spectrum(spectrum: CsdSpectrum) -> str:
    hertz = spectrum.frequencies.magnitude
    return (
        "The frequency of the rhythm was that of the largest transmembrane current flow from "
        f"{hertz.min():g} to {hertz.max():g} Hz."
    )


def _csd_script(subject: Subject) -> Script:
    whole = subject.whole
    script = Script(subject.steps, whole.signal.annotations, subject.inputs.match, whole.n_channels)
    script.cut_to(seconds(whole.t_start), whole.n_samples, whole.rate)
    sample, point = subject.peak
    row = subject.first_sample + sample
    value = f"csd.magnitude[{row}, {point}]"
    if script.is_lazy:
        value = f"csd.read_samples({row}, {row + 1})[0, {point}]"
    script.check(value, float(subject.csd.magnitude[sample, point]))
    return script
