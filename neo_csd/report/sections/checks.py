"""The sections that test a result against its own recording."""

from neo_csd.adapters.provenance.replay import estimate_arguments
from neo_csd.diagnostics import check_contacts, explain, split_half
from neo_csd.physics.inverse.denoising import FEWEST_SAMPLES
from neo_csd.plotting.checks import plot_contact_check, plot_explanation, plot_split_half
from neo_csd.report.markup import Content, Section, notice, paragraph, side_by_side
from neo_csd.report.pictures import picture
from neo_csd.report.spelling import number
from neo_csd.report.subject import Subject, Unavailable, quietly


def contact_verdicts(subject: Subject) -> list[Content]:
    """Say which contacts look faulty, and whether the estimate used any of them."""
    try:
        check = check_contacts(subject.lfp)
    except (Unavailable, ValueError):
        return []
    used = [channel for channel in check.reasons if channel not in subject.excluded]
    text = f"A check of the samples shown: {check.summary()}".replace(" um.", " µm.")
    if used:
        text += " This CSD uses faulty ones; leave them out with bad_channels."
    is_urgent = used or check.suggested_order is not None or check.mains is not None
    caption = "How far each contact departs from what its neighbours predict."
    figure = picture(lambda ax: plot_contact_check(check, ax=ax), caption)
    return [notice(text) if is_urgent else paragraph(text), side_by_side(figure)]


def explanation_section(subject: Subject) -> Section:
    """Show what the adaptive method took for local sources, and what it set aside."""
    title = "What was set aside"
    try:
        parts = explain(subject.operator, subject.lfp)
    except (Unavailable, ValueError) as reason:
        return Section(
            title,
            [notice(f"The parts of the potentials are not shown, because {_clause(reason)}.")],
        )
    text = (
        "The potentials are split into those of local sources, which alone make the CSD, a common "
        f"and distant signal, and noise. {parts.summary()} Where little is local, the CSD rests "
        "on the split: check the reference."
    )
    figures = [
        picture(lambda ax: plot_explanation(parts, ax=ax), "The size of each part at each contact.")
    ]
    if subject.values["terms"] == "all":
        caption = "Each contact's fitted gain. One that varies smoothly cannot be seen."
        figures.append(picture(lambda ax: plot_explanation(parts, gains=True, ax=ax), caption))
    return Section(title, [paragraph(text), side_by_side(*figures)])


def halves_section(subject: Subject) -> Section:
    """Show how well the even and the odd contacts agree."""
    title = "Odd against even contacts"
    try:
        # Only an LFP that is seen to give this very CSD may stand for it.
        _ = subject.operator
        arguments = estimate_arguments(subject.record)
        for name in ("points", "resolution", *["denoise"] * (len(subject.lfp) < FEWEST_SAMPLES)):
            arguments.pop(name, None)
        with quietly():
            halves = split_half(subject.lfp, method=subject.method, **arguments)
    except (Unavailable, ValueError) as reason:
        return Section(title, [notice(f"The halves are not compared, because {_clause(reason)}.")])
    text = (
        "The CSD was estimated again from the even and from the odd contacts. The power of their "
        f"difference is {number(halves.disagreement, 2)} of that of their mean, where 0 is full "
        f"agreement and 4 is none, at a detail of {number(float(halves.detail), 2)} µm. Trust what "
        "both show. An error that they share, such as a wrong diameter, does not appear here."
    )
    figure = picture(
        lambda ax: plot_split_half(halves, ax=ax), "Both halves at their deepest sink."
    )
    return Section(title, [paragraph(text), side_by_side(figure)])


def _clause(reason: Exception) -> str:
    text = str(reason).rstrip(".")
    return text if isinstance(reason, Unavailable) else f"an estimate was refused: {text}"
