"""The sections of a travelling wave, all from the fit that its CSD carries."""

import numpy as np

from neo_csd.adapters.wave.annotations import wave_fit
from neo_csd.estimators.wave.fit import WaveFit
from neo_csd.plotting.style import unit_label
from neo_csd.plotting.wave import plot_wave_fit, plot_wave_profile, plot_wave_scores
from neo_csd.report.markup import Content, Section, paragraph, side_by_side, table
from neo_csd.report.pictures import picture
from neo_csd.report.records import parameter_table
from neo_csd.report.sections.result import csd_picture
from neo_csd.report.spelling import number, spell
from neo_csd.report.subject import Subject


def wave_sections(subject: Subject) -> tuple[Section, Section, Section]:
    """Give the sections for the pictures, the uncertainty and the parameters."""
    fit = wave_fit(subject.csd)
    pictures = side_by_side(
        picture(
            lambda ax: plot_wave_fit(fit, ax=ax),
            "The LFP, as recorded and as the fitted wave would make it. It is reduced to the "
            "time step of the fit.",
        ),
        csd_picture(subject),
        picture(
            lambda ax: plot_wave_profile(fit, ax=ax),
            "The profile of the wave. Its front, on the right, reaches the probe first.",
        ),
    )
    scores: Content = paragraph("The velocity and half-width were given, so none was searched for.")
    if fit.scores.size > 1:
        scores = picture(
            lambda ax: plot_wave_scores(fit, ax=ax),
            "The search. Lower is better, and a broad valley means that the recording says little.",
        )
    return (
        Section("LFP and CSD", [pictures]),
        Section("Uncertainty", _uncertainty(fit)),
        Section("Parameters", [side_by_side(parameter_table(subject.record), scores)]),
    )


def _uncertainty(fit: WaveFit) -> list[Content]:
    rows = []
    for label, name in (("velocity", "velocity"), ("half-width", "half_width")):
        low, high = getattr(fit, f"{name}_interval")
        is_found = fit.origins[name] == "chosen"
        interval = f"{number(float(low))} to {spell(high, 3)}" if is_found else "none: it was given"
        rows.append([label, spell(getattr(fit, name), 3), interval])
    residuals = fit.residuals.magnitude
    text = (
        f"The fit leaves an RMS of {number(np.nanmin(residuals))} to "
        f"{number(np.nanmax(residuals))} {unit_label(fit.residuals)} on a contact, and the LFP "
        f"peaks at {number(np.nanmax(np.abs(fit.lfp.magnitude)))} {unit_label(fit.lfp)}. The "
        "profile has no error bars, and the intervals hold only for a planar wave that keeps its "
        "shape and speed. It assumes no diameter: the half-width of its front takes that place."
    )
    return [table(["parameter", "value", "95 % interval"], rows), paragraph(text)]
