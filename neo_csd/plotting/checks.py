"""Figures of the checks on a recording. Each takes an optional `ax`, and returns the Axes."""

from typing import Any

import numpy as np
import quantities as pq
from matplotlib.axes import Axes

from neo_csd.adapters.placement.coordinates import get_coordinates
from neo_csd.diagnostics.contacts import VERDICTS, ContactCheck
from neo_csd.diagnostics.explanation import PARTS, Explanation
from neo_csd.diagnostics.halves import SplitHalf
from neo_csd.estimators.problem.layout import Layout
from neo_csd.estimators.problem.units import CSD_UNIT
from neo_csd.plotting.style import LINE_COLOURS, axes_or_new, label_probe_axis, unit_label

_MARKERS = "ox*Dv^sP"
_VERDICT_COLOURS = ("0.6", "k", "#D55E00", "#E69F00", "#CC79A7", "#009E73", "#0072B2", "#56B4E9")
_MOST_NUMBERED = 16


def plot_contact_check(result: ContactCheck, *, ax: Axes | None = None) -> Axes:
    """Draw each contact's score and verdict: along a probe, or else by channel.

    Contacts with no finite score lie at the right edge.
    """
    ax = axes_or_new(ax, (6.5, 5))
    places = _places(ax, result.contacts, result.depth_direction)
    finite = result.scores[np.isfinite(result.scores)]
    edge = 1.15 * max(finite.max(initial=0), 4)
    scores = np.where(np.isfinite(result.scores), result.scores, edge)
    for verdict, marker, colour in zip(VERDICTS, _MARKERS, _VERDICT_COLOURS, strict=True):
        if (own := result.verdicts == verdict).any():
            size = 3 if verdict == "good" else 7
            ax.plot(scores[own], places[own], marker, color=colour, ms=size, label=verdict)
    numbered = [channel for channel, reason in result.reasons.items() if reason != "outside"]
    for channel in numbered * (len(numbered) <= _MOST_NUMBERED):
        where = scores[channel], places[channel]
        ax.annotate(str(channel), where, (7, -3), textcoords="offset points", size=9)
    if result.surface is not None:
        ax.axhline(float(result.surface.rescale(pq.mm)), color="k", ls="--", lw=1, label="surface")
    if result.suggested_order is not None:
        ax.set_title("The channel map looks wrong")
    ax.set_xscale("symlog", linthresh=4, linscale=2)
    ax.set_xticks(
        ticks := [t for t in (0, 1, 2, 3, 4, 10, 30, 100, 1000) if t <= edge], map(str, ticks)
    )
    ax.set(xlabel="misfit to the neighbours (1 is usual)", xlim=(0, 1.25 * edge))
    ax.legend(loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False)
    return ax


def plot_explanation(result: Explanation, *, gains: bool = False, ax: Axes | None = None) -> Axes:
    """Draw the size of each part of the potentials at each contact or, with `gains`, its gain."""
    ax = axes_or_new(ax, (6.5, 5))
    places = _places(ax, result.operator.contacts, result.operator.parameters["depth_direction"])
    order = np.argsort(places, kind="stable")
    style: dict[str, Any] = {
        "marker": "o",
        "markersize": 3 if len(places) < 100 else 1,
        "linewidth": 1,
    }
    if gains:
        ax.axvline(1, color="0.7", linewidth=0.8)
        ax.plot(result.gains[order], places[order], color=LINE_COLOURS[0], **style)
        ax.set_xlabel("fitted gain, against the neighbours")
        return ax
    for (name, share), colour in zip(result.shares.items(), LINE_COLOURS, strict=False):
        label = f"{PARTS[name]} ({100 * share:.1f} %)"
        ax.plot(
            result.size_of(name).magnitude[order], places[order], color=colour, label=label, **style
        )
    ax.set_xlim(left=0)
    ax.set_xlabel("root mean square (µV)")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    return ax


def plot_split_half(result: SplitHalf, *, ax: Axes | None = None) -> Axes:
    """Draw both halves' CSD at the time of their deepest sink: along a probe, or point by point."""
    ax = axes_or_new(ax, (5.5, 5))
    even, odd = result.even.magnitude, result.odd.magnitude
    sample = int(np.nan_to_num(even + odd).min(axis=1).argmin())
    points, unit = get_coordinates(result.even), unit_label(CSD_UNIT)
    if Layout.of(points).model == "laminar":
        places = _places(ax, points, result.even.annotations.get("depth_direction"))
        ax.axvline(0, color="0.7", linewidth=0.8)
        for name, values, colour in zip(("even", "odd"), (even, odd), LINE_COLOURS, strict=False):
            ax.plot(values[sample], places, color=colour, label=f"{name} contacts")
        ax.set_xlabel(f"CSD ({unit})")
        ax.legend(frameon=False)
    else:
        ax.axline((0, 0), slope=1, color="0.7", linewidth=0.8)
        ax.plot(even[sample], odd[sample], ".", color=LINE_COLOURS[0], markersize=3)
        ax.set(xlabel=f"CSD from even contacts ({unit})", ylabel=f"CSD from odd contacts ({unit})")
    time = float(result.even.times[sample].rescale(pq.ms))
    ax.set_title(f"at {time:.6g} ms; disagreement over all times {result.disagreement:.2g}")
    return ax


def _places(ax: Axes, positions: pq.Quantity, depth_direction: str | None) -> np.ndarray:
    """Label the vertical axis, and give each position along a probe in mm, or else its number."""
    layout = Layout.of(positions)
    if layout.model == "laminar":
        label_probe_axis(ax, positions, depth_direction)
        return layout.local[:, 0] * 1e3
    ax.set_ylabel("channel")
    return np.arange(len(positions), dtype=float)
