"""The sections on what to trust: uncertainty, the choice of parameters, and the sweep."""

from functools import partial
from typing import Any

import numpy as np
import quantities as pq
from matplotlib.axes import Axes

from neo_csd.adapters.provenance.replay import estimate_arguments
from neo_csd.adapters.types import Signal
from neo_csd.diagnostics import Sweep, noise_propagation, selection_scores, sweep
from neo_csd.physics.inverse.denoising import FEWEST_SAMPLES
from neo_csd.plotting.csd import plot_csd
from neo_csd.plotting.diagnostics import (
    plot_noise_propagation,
    plot_selection_scores,
    plot_uncertainty,
)
from neo_csd.plotting.style import LINE_COLOURS, label_probe_axis, label_time_axis
from neo_csd.report.markup import Content, Html, Section, notice, paragraph, side_by_side, table
from neo_csd.report.methods import SELECTION_RULES
from neo_csd.report.pictures import picture
from neo_csd.report.records import parameter_table
from neo_csd.report.spelling import CSD, moment, number, spell
from neo_csd.report.subject import Subject, Unavailable, quietly

_FACTORS = (0.5, 1, 2)
_THRESHOLD = 0.1


def uncertainty_section(subject: Subject) -> Section:
    """Show kCSD's posterior SD or, for other methods, how noise comes through."""
    try:
        has_posterior = "uncertainty" in subject.csd.array_annotations
        content = _posterior(subject) if has_posterior else _propagated_noise(subject)
    except Unavailable as reason:
        content = [notice(f"The uncertainty is not shown, because {reason}.")]
    return Section("Uncertainty", content)


def parameters_section(subject: Subject) -> Section:
    """List the parameters, and show the scores behind those that were chosen."""
    origins = {name: entry["origin"] for name, entry in subject.record["parameters"].items()}
    searched = [
        name for name in ("source_width", "regularization") if origins.get(name) == "chosen"
    ]
    scores: Content = paragraph("No parameter was searched for, so there are no scores to show.")
    if subject.method in ("kcsd", "adaptive") and searched:
        try:
            scores = _scores(subject, searched)
        except Unavailable as reason:
            scores = notice(f"The scores behind the choice are not shown, because {reason}.")
    return Section("Parameters", [side_by_side(parameter_table(subject.record), scores)])


def sweep_section(subject: Subject) -> Section:
    """Show the CSD for half and twice the assumed diameter or thickness."""
    name = next((name for name in ("diameter", "thickness") if name in subject.values), None)
    if name is None:
        return Section("Assumed extent", [paragraph(_why_no_extent(subject))])
    try:
        content = _swept(subject, name)
    except Unavailable as reason:
        content = [notice(f"The sweep over the {name} is not shown, because {reason}.")]
    return Section(f"Assumed {name}", content)


def _posterior(subject: Subject) -> list[Content]:
    deviations = np.asarray(subject.csd.array_annotations["uncertainty"])
    sample, point = subject.peak
    is_laminar = len(subject.grid.directions) == 1

    def draw_profile(ax: Axes) -> None:
        values, deviation = subject.grid.arrange(
            np.array([subject.csd.magnitude[sample], deviations])
        )
        along = subject.grid.lattice.axes[0] * 1e3
        ax.fill_betweenx(along, *_band(values, deviation), color=LINE_COLOURS[0], alpha=0.25, lw=0)
        ax.plot(values, along, color=LINE_COLOURS[0])
        ax.axvline(0, color="0.7", linewidth=0.8)
        ax.set_xlabel(f"CSD ({CSD})")
        label_probe_axis(ax, subject.whole.positions, subject.depth_direction)

    def draw_course(ax: Axes) -> None:
        unit, per_second = subject.time_unit
        times = (subject.start + np.arange(len(subject.csd)) / subject.whole.rate) * per_second
        values = subject.csd.magnitude[:, point]
        band = _band(values, deviations[point])
        if len(times) == 1:
            ax.errorbar(times, values, band[1] - values, fmt="o", color=LINE_COLOURS[0], capsize=4)
        else:
            ax.fill_between(times, *band, color=LINE_COLOURS[0], alpha=0.25, lw=0)
            ax.plot(times, values, color=LINE_COLOURS[0])
        ax.axhline(0, color="0.7", linewidth=0.8)
        ax.set_ylabel(f"CSD ({CSD})")
        label_time_axis(ax, unit)

    scope = "It holds for the assumed tissue: an error in the conductivity or in the extent of the "
    scope += "sources comes on top."
    if "diameter_limits" in subject.values:
        scope = "It includes the unknown diameter; an error in the conductivity comes on top."
    when = f"at {moment(subject.time(sample), subject.time_unit)}, when" if is_laminar else "where"
    return [
        paragraph(
            "The method gives the standard deviation (SD) of its error at each point, one for all "
            f"times; its median is {number(float(np.median(deviations)), 2)} {CSD}. {scope}"
        ),
        side_by_side(
            picture(
                draw_profile if is_laminar else draw_course,
                f"The CSD {when} it is most negative, with its 95 % band.",
            ),
            picture(lambda ax: plot_uncertainty(subject.csd, ax=ax), "The posterior SD."),
        ),
    ]


def _band(values: np.ndarray, deviation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return values - 1.96 * deviation, values + 1.96 * deviation


def _propagated_noise(subject: Subject) -> list[Content]:
    _ = subject.grid
    noise = noise_propagation(subject.operator, 1 * pq.uV)
    typical = number(float(np.median(noise.deviation.magnitude)), 2)
    text = (
        "This method gives no error bars of its own. Independent noise of 1 µV on each contact "
        f"would give the CSD a median standard deviation (SD) of {typical} {CSD}; multiply that by "
        "the noise of this LFP in µV. Errors of the model come on top."
    )
    caption = "The SD of the CSD for each µV of noise."
    figure = picture(lambda ax: plot_noise_propagation(noise, ax=ax), caption)
    return [paragraph(text), side_by_side(figure)]


def _scores(subject: Subject, searched: list[str]) -> Html:
    scores = selection_scores(subject.operator)
    rule = SELECTION_RULES.get(subject.values["selection"], "its score")
    caption = (
        f"How {' and '.join(searched)} {'were' if len(searched) > 1 else 'was'} chosen, by {rule}. "
        "Brighter is better, and the star is the choice."
    )
    if subject.values.get("sources") == "balanced":
        caption = (
            "The evidence as the sources are tilted to finer or wider ones, and the noise is "
            "scaled. Brighter is better. The star is the fit, which its priors keep from extremes."
        )
        return picture(lambda ax: plot_selection_scores(scores, ax=ax), caption)
    if subject.values["selection"] == "evidence" and "source_width" in searched:
        caption += " Of widths that score almost alike, a narrower one is taken."
    widths = scores.source_widths.magnitude
    if len(widths) > 1 and scores.scores.min(axis=1).argmin() in (0, len(widths) - 1):
        caption += (
            " The best width is at an end of the search: look for a bad contact or a signal "
            "common to all."
        )
    return picture(lambda ax: plot_selection_scores(scores, ax=ax), caption)


def _why_no_extent(subject: Subject) -> str:
    if subject.values.get("model") == "volume":
        return "The contacts span a volume, so no diameter or thickness is assumed."
    if subject.method == "standard":
        return (
            "The standard method has no diameter or thickness to vary: it takes the activity to "
            "extend without limit in every direction that the contacts do not span. Where it "
            'does not, compare with method="auto".'
        )
    return "This result records no diameter or thickness to vary."


def _swept(subject: Subject, name: str) -> list[Content]:
    result = _sweep(subject, name)
    sample, point = subject.peak
    options: dict[str, Any] = {}
    if len(subject.grid.directions) > 1:
        options["time"] = subject.time(sample) * pq.s

    def drawn(csd: Signal, caption: str) -> Html:
        return picture(partial(_draw, csd, options), caption)

    labels = [
        spell(value, 3) if value.size == 1 else f"{share:g} × as given"
        for share, value in zip(_FACTORS, result.values, strict=True)
    ]
    roles, tried = (
        ("Half the assumed", "The assumed", "Twice the assumed"),
        "half and twice the assumed one",
    )
    if subject.values[name] is None:
        roles, tried = ("The least", "A middling", "The greatest"), "three from the range assumed"
    figures = [
        drawn(estimate, f"{role} {name}: {label}.")
        for estimate, role, label in zip(result.estimates, roles, labels, strict=True)
    ]
    survives = (
        f"What survives. The CSD is kept where all three have one sign and exceed "
        f"{100 * _THRESHOLD:.0f} % of their own peak."
    )
    text = (
        f"The recording cannot tell the {name} of the active tissue, so the CSD was estimated "
        f"again with {tried}, each with its own colour scale. Trust the "
        "sinks and sources that all three show."
    )
    if subject.record["fitted_on"] is not None:
        text += " Each estimate chose its other parameters anew, from the samples shown."
    where = f"CSD at the strongest sink ({CSD})"
    rows = [
        [label, number(float(estimate.magnitude[sample, point]))]
        for label, estimate in zip(labels, result.estimates, strict=True)
    ]
    return [
        paragraph(text),
        side_by_side(*figures, drawn(result.surviving, survives)),
        table([name, where], rows),
    ]


def _draw(csd: Signal, options: dict[str, Any], ax: Axes) -> None:
    plot_csd(csd, ax=ax, **options)


def _sweep(subject: Subject, name: str) -> Sweep:
    # Only an LFP that is seen to give this very CSD may stand for it.
    _ = subject.grid, subject.operator
    arguments = estimate_arguments(subject.record)
    if name not in arguments:
        least, greatest = subject.values["diameter_limits"]
        arguments.pop("diameter_limits", None)
        values = [least, least * float((greatest / least).simplified) ** 0.5, greatest]
    else:
        assumed = arguments.pop(name)
        values = [share * assumed for share in _FACTORS]
    if len(subject.lfp) < FEWEST_SAMPLES:
        arguments.pop("denoise", None)
    try:
        with quietly():
            return sweep(
                subject.lfp, name, values, threshold=_THRESHOLD, method=subject.method, **arguments
            )
    except ValueError as error:
        raise Unavailable(f"an estimate was refused: {str(error).rstrip('.')}") from None
