"""The sections of a measurement of coherence against distance."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from neo_csd.adapters.provenance.record import encode
from neo_csd.analysis.conduction.coherence import CoherenceCurve, RhythmCoherence
from neo_csd.analysis.conduction.volume_conduction import VolumeConductionFit
from neo_csd.plotting.coherence import plot_coherence, plot_rhythm_coherence, plot_volume_conduction
from neo_csd.report.markup import Content, Section, facts, paragraph, side_by_side
from neo_csd.report.pictures import picture
from neo_csd.report.spelling import counted, number, spell


@dataclass(frozen=True)
class Coherence:
    """A coherence curve, with whatever else was measured from the same recording."""

    curve: CoherenceCurve
    fit: VolumeConductionFit | None = None
    rhythm: RhythmCoherence | None = None
    of_csd: CoherenceCurve | None = None

    @classmethod
    def of(cls, result: object) -> "Coherence | None":
        """Wrap any result of the coherence analyses; give None for anything else."""
        if isinstance(result, CoherenceCurve):
            return cls(result)
        if isinstance(result, VolumeConductionFit):
            return cls(result.curve, fit=result)
        if isinstance(result, RhythmCoherence):
            return cls(result.background, rhythm=result)
        return result if isinstance(result, cls) else None

    @property
    def record(self) -> dict[str, Any]:
        """The provenance of the measurement, without contacts if recordings differ in them."""
        record = (self.rhythm or self.curve).provenance
        parameters = {**self.curve.provenance["parameters"], **record["parameters"]}
        if self.n_layouts == 1:
            return {**record, "parameters": parameters}
        if self.n_layouts == len(self.curve.distances):
            parameters["separations"] = {**encode(self.curve.distances), "origin": "given"}
        return {**record, "parameters": parameters, "contacts": encode(None)}

    @property
    def n_layouts(self) -> int:
        """How many different layouts of contacts the pairs come from."""
        return len(np.unique(self.curve.recordings))


def headline(result: Coherence) -> str:
    """Say the main finding in a sentence."""
    low, high = result.curve.band.magnitude
    pairs = counted(len(result.curve.coherence), "pair")
    text = f"Coherence of {pairs} of contacts, from {low:g} to {high:g} Hz."
    if (fit := result.fit) is not None:
        text += f" An electrode hears within {spell(fit.radius, 3)} ({_interval(fit)})."
    return text


def coherence_sections(result: Coherence) -> list[Section]:
    """Show the curve with its model, and the rhythm."""
    caption = "Squared coherence against distance. Dots are pairs of contacts, lines their means."
    if result.fit is not None:
        caption += " Below the dotted line, coherence counts as negligible."
    figure = picture(partial(_draw_curve, result), caption)
    sections = [Section("Coherence", [side_by_side(figure, _describe_fit(result.fit))])]
    if (rhythm := result.rhythm) is not None:
        captions = {
            "coherence": "Coherence at the rhythm, beside that of the band without one.",
            "phase": "The phase of the rhythm.",
            "amplitude": "The amplitude of the rhythm.",
        }
        figures = [
            picture(partial(_draw_rhythm, rhythm, show), caption)
            for show, caption in captions.items()
        ]
        text = (
            f"At {spell(rhythm.frequency)}, the mean coherence is "
            f"{number(rhythm.coherence.mean(), 2)}, which exceeds the band's by "
            f"{number(rhythm.excess.mean(), 2)}. An excess means that neurons are synchronised. A "
            "phase that stays at 0° or 180° while the amplitude falls points to passive spread "
            "from one generator."
        )
        sections.append(Section("Rhythm", [paragraph(text), side_by_side(*figures)]))
    return sections


def _draw_curve(result: Coherence, ax: Axes) -> None:
    label = None if result.of_csd is None else "LFP"
    if result.fit is None:
        plot_coherence(result.curve, label=label, ax=ax)
    else:
        plot_volume_conduction(result.fit, label=label, ax=ax)
    if result.of_csd is not None:
        plot_coherence(result.of_csd, label="CSD", ax=ax)


def _draw_rhythm(rhythm: RhythmCoherence, show: str, ax: Axes) -> None:
    plot_rhythm_coherence(rhythm, show=show, ax=ax)


def _describe_fit(fit: VolumeConductionFit | None) -> Content:
    if fit is None:
        return paragraph(
            "No radius was fitted. analysis.fit_volume_conduction fits one to a curve with enough "
            "distances, and write_report takes its result."
        )
    observed = fit.observed_separation
    return facts(
        [
            ("Radius", f"{spell(fit.radius, 3)} ({_interval(fit)})"),
            ("Reach", spell(fit.reach, 3)),
            ("Negligible in the model", f"from {spell(fit.separation, 3)}"),
            (
                "Negligible in the data",
                f"from {spell(observed, 3)}" if np.isfinite(observed) else "no crossing",
            ),
            ("Coherence at no distance", number(fit.ceiling)),
            ("R²", number(fit.r_squared, 2)),
            ("RMS error", number(fit.rms_error, 2)),
        ]
    )


def _interval(fit: VolumeConductionFit) -> str:
    lower, upper = fit.radius_interval
    if not np.isfinite(upper):
        return "not bounded by these distances"
    return f"{100 * fit.confidence:g} % interval {number(float(lower))} to {spell(upper, 3)}"
