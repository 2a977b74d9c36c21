"""The sections that show a CSD: its picture beside the LFP, and its sinks."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from scipy import ndimage

from neo_csd.adapters.provenance.steps import seconds
from neo_csd.adapters.recording import open_recording
from neo_csd.analysis.evoked.sinks import Sink, find_sinks
from neo_csd.plotting.csd import MOST_COLUMNS, MOST_TRACES, draw_traces, plot_csd
from neo_csd.plotting.maps import mark_contacts_along
from neo_csd.plotting.style import LINE_COLOURS, label_probe_axis, label_time_axis
from neo_csd.report.markup import Content, Html, Section, notice, paragraph, side_by_side, table
from neo_csd.report.pictures import picture
from neo_csd.report.sections.slider import slider
from neo_csd.report.spelling import CSD, counted, moment, number
from neo_csd.report.subject import Subject, Survey, Unavailable

_SHARE, _MOST_CANDIDATES, _MOST_LISTED = 0.2, 100, 12


def picture_section(subject: Subject) -> Section:
    """Show the LFP beside the CSD."""
    content: list[Content] = []
    if subject.survey is not None:
        content.append(notice(_which_stretch(subject, subject.survey)))
    try:
        is_laminar = len(subject.grid.directions) == 1
        content.append(_laminar(subject) if is_laminar else slider(subject))
    except Unavailable as reason:
        content.append(notice(f"The CSD is not drawn, because {reason}."))
    if (survey := subject.survey) is not None:
        caption = "The strength of the CSD over the recording. Only these stretches were read."
        content.append(side_by_side(picture(lambda ax: _draw_survey(ax, survey), caption)))
    return Section("LFP and CSD", content)


def csd_picture(subject: Subject, depth_limits: Sequence[float] = ()) -> Html:
    """Draw a laminar CSD, perhaps on the vertical axis of the picture beside it."""
    caption = "The CSD. Sinks, where current enters cells, are red, and sources blue."
    if subject.excluded:
        caption += " Crosses on the axis are contacts that were left out."
    if len(subject.csd) > MOST_COLUMNS:
        caption += " Each column is the most extreme of several samples."
    return picture(lambda ax: plot_csd(subject.csd, ax=ax).set_ylim(*depth_limits), caption)


def sinks_section(subject: Subject) -> tuple[Section, str | None]:
    """List the sinks; also give a sentence on the strongest."""
    try:
        share = _threshold(subject)
        sinks = find_sinks(subject.csd, threshold=share)
    except (Unavailable, ValueError) as reason:
        return Section("Sinks", [notice(f"Sinks were not sought, because {reason}.")]), None
    if not sinks:
        return Section("Sinks", [paragraph("No sink stands out from the noise.")]), None
    by_strength = sorted(sinks, key=lambda sink: float(sink.peak))
    listed = [sink for sink in sinks if sink in by_strength[:_MOST_LISTED]]
    unit, per_second = subject.time_unit
    deviations = subject.csd.array_annotations.get("uncertainty")
    header = [f"{_place_name(sinks[0])} (µm)", f"onset ({unit})", f"peak time ({unit})"]
    header += [f"peak ({CSD})"] + [f"SD ({CSD})"] * (deviations is not None)
    header += ["layer"] * (sinks[0].layer is not None)
    decimals = 1 + round(np.log10(subject.whole.rate / per_second))
    rows = [
        [
            _place(sink),
            *(
                number(round(seconds(time) * per_second, decimals), 10)
                for time in (sink.onset, sink.peak_time)
            ),
            number(float(sink.peak)),
            *([] if deviations is None else [number(float(deviations[sink.index]), 2)]),
            *([] if sink.layer is None else [sink.layer]),
        ]
        for sink in listed
    ]
    text = (
        f"{counted(len(sinks), 'sink')} reached {100 * share:.0f} % of the strongest"
        + (" in the stretch shown" if subject.survey else "")
        + ("." if len(listed) == len(sinks) else f"; these are the {len(listed)} strongest.")
        + " The onset is when a sink passed a fifth of its own peak."
    )
    main = by_strength[0]
    where = f"a depth of {_place(main)}"
    if main.depth is None:
        where = f"({_place_name(main)}) = ({_place(main)})"
    headline = (
        f"The strongest sink{' in the stretch shown' if subject.survey else ''} is "
        f"{number(float(main.peak))} {CSD}, at {where} µm and "
        f"{moment(seconds(main.peak_time), subject.time_unit)}."
    )
    return Section("Sinks", [paragraph(text), table(header, rows)]), headline


def _threshold(subject: Subject) -> float:
    """Raise the usual share where ongoing activity has too many minima to tell apart quickly."""
    field = np.nan_to_num(subject.grid.arrange(subject.csd.magnitude), posinf=0, neginf=0)
    is_minimum = (field == ndimage.minimum_filter(field, size=3, mode="nearest")) & (field < 0)
    depths = np.sort(field[is_minimum])
    if len(depths) <= _MOST_CANDIDATES:
        return _SHARE
    return max(_SHARE, float(np.floor(100 * depths[_MOST_CANDIDATES] / depths[0]) / 100))


def _place_name(sink: Sink) -> str:
    return "depth" if sink.depth is not None else ", ".join("xyz"[: len(sink.position)])


def _place(sink: Sink) -> str:
    return ", ".join(number(round(value), 10) for value in sink.position.magnitude)


def _laminar(subject: Subject) -> Html:
    try:
        lfp = open_recording(subject.lfp)
    except Unavailable as reason:
        return side_by_side(
            csd_picture(subject), notice(f"The LFP is not shown, because {reason}.")
        )

    limits: list[float] = []

    def draw(ax: Axes) -> None:
        unit, per_second = subject.time_unit
        ax.set_ylim(subject.grid.lattice.axes[0][[0, -1]] * 1e3 + [-1e-6, 1e-6])
        label_probe_axis(ax, lfp.positions, subject.depth_direction)
        draw_traces(ax, subject.grid, lfp, subject.excluded, per_second)
        mark_contacts_along(ax, subject.grid, subject.contacts, subject.excluded)
        label_time_axis(ax, unit)
        ax.margins(x=0)
        limits.extend(ax.get_ylim())

    caption = "The LFP, positive up. Each trace is drawn about its median, at its contact."
    if lfp.n_channels - len(subject.excluded) > MOST_TRACES:
        caption += f" At most {MOST_TRACES} contacts are drawn."
    return side_by_side(picture(draw, caption), csd_picture(subject, limits))


def _which_stretch(subject: Subject, survey: Survey) -> str:
    ends = (moment(subject.time(sample), ("s", 1)) for sample in (0, len(subject.csd)))
    whole = subject.whole.n_samples / subject.whole.rate
    return (
        f"This result lasts {number(whole, 6)} s, too long to show whole. The pictures, "
        f"sinks and sweep are of {' to '.join(ends)}, the strongest of {len(survey.times)} evenly "
        "spread stretches."
    )


def _draw_survey(ax: Axes, survey: Survey) -> None:
    shown = survey.strengths.argmax()
    ax.plot(survey.times, survey.strengths, "o", color=LINE_COLOURS[0], label="stretch")
    ax.plot(survey.times[shown], survey.strengths[shown], "D", color=LINE_COLOURS[1], label="shown")
    ax.set(xlabel="time (s)", ylabel=f"RMS of the CSD ({CSD})")
    ax.set_ylim(0, 1.1 * survey.strengths.max() or 1)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
