"""Figures of coherence against the distance between contacts."""

import numpy as np
import quantities as pq
from matplotlib.axes import Axes

from neo_csd.analysis.conduction.coherence import CoherenceCurve, RhythmCoherence
from neo_csd.analysis.conduction.volume_conduction import (
    NEGLIGIBLE,
    VolumeConductionFit,
    average_by_distance,
)
from neo_csd.estimators.problem.units import choice
from neo_csd.plotting.style import LINE_COLOURS, axes_or_new

_DISTANCE = "distance between contacts (mm)"


def plot_coherence(
    curve: CoherenceCurve, *, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw each pair as a dot, and their mean at each distance as a line.

    A further curve on the same Axes, such as a CSD's, takes the next colour.

    Examples
    --------
    >>> from neo_csd.analysis import coherence_by_distance
    >>> from neo_csd.simulate import sphere_lfp
    >>> plot_coherence(coherence_by_distance(sphere_lfp([0, 1, 2] * pq.mm))).get_ylabel()
    'squared coherence'
    """
    ax = axes_or_new(ax)
    low, high = curve.band.magnitude
    _draw_pairs(ax, curve.distances, curve.coherence, label or f"{low:g} to {high:g} Hz")
    return ax


def plot_volume_conduction(
    fit: VolumeConductionFit, *, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw a coherence curve with its sphere model and the level that counts as negligible.

    Examples
    --------
    >>> from neo_csd.analysis import coherence_by_distance
    >>> from neo_csd.analysis import fit_volume_conduction
    >>> from neo_csd.simulate import sphere_lfp
    >>> curve = coherence_by_distance(sphere_lfp(np.arange(9) * 0.3 * pq.mm, seed=0))
    >>> plot_volume_conduction(fit_volume_conduction(curve)).get_xlabel()
    'distance between contacts (mm)'
    """
    ax = plot_coherence(fit.curve, label=label, ax=ax)
    distances = np.linspace(0, fit.curve.distances.rescale(pq.mm).magnitude.max(), 300)
    lower, upper = fit.radius_interval.magnitude
    bounds = f"{lower:.3g} to {upper:.3g}" if np.isfinite(upper) else "not bounded"
    model = f"spheres of radius {float(fit.radius):.3g} mm ({bounds})"
    ax.plot(distances, fit.predict(distances * pq.mm), "k--", label=model)
    ax.axhline(NEGLIGIBLE * fit.ceiling, color="grey", linestyle=":", zorder=0)
    _legend(ax)
    return ax


def plot_rhythm_coherence(
    rhythm: RhythmCoherence, *, show: str = "coherence", ax: Axes | None = None
) -> Axes:
    """Draw a rhythm's "coherence" beside the band's, its "phase", or its "amplitude".

    Phase and amplitude are relative to the contact where the rhythm is strongest, against the
    distance from it. In two-electrode recordings they are relative to the first electrode.

    Examples
    --------
    >>> from neo_csd.analysis import rhythm_coherence
    >>> from neo_csd.simulate import sphere_lfp
    >>> rhythm = rhythm_coherence(sphere_lfp([0, 1, 2] * pq.mm, rhythm_amplitude=99 * pq.uV))
    >>> plot_rhythm_coherence(rhythm, show="phase").get_ylabel()
    'phase lead (°)'
    """
    choice(show, "show", ("coherence", "phase", "amplitude"))
    if show == "coherence":
        ax = plot_coherence(rhythm.background, ax=ax)
        _draw_pairs(ax, rhythm.distances, rhythm.coherence, f"{float(rhythm.frequency):.3g} Hz")
        return ax
    ax, pairs = axes_or_new(ax), rhythm.background.pairs
    two_electrodes = len(np.unique(rhythm.background.recordings)) == len(pairs)
    origin = pairs[:, 0] if two_electrodes else rhythm.strongest
    sign = (pairs[:, 0] == origin).astype(int) - (pairs[:, 1] == origin)
    if show == "phase":
        values = sign * rhythm.phase.magnitude
        ax.set(ylabel="phase lead (°)", ylim=(-190, 190), yticks=np.arange(-180, 181, 90))
    else:
        values = rhythm.amplitude_ratio**sign
        ax.set(ylabel="amplitude ratio", ylim=(0, 1.05 * values.max()))
    distances = rhythm.distances.rescale(pq.mm).magnitude
    ax.plot(distances[sign != 0], values[sign != 0], "o", color=LINE_COLOURS[1], markersize=4)
    ax.set_xlabel(f"distance from the {'first' if two_electrodes else 'strongest'} contact (mm)")
    return ax


def _draw_pairs(ax: Axes, distances: pq.Quantity, values: np.ndarray, label: str) -> None:
    millimetres = distances.rescale(pq.mm).magnitude
    colour = LINE_COLOURS[len(ax.collections) % len(LINE_COLOURS)]
    faintness = float(np.clip(10 / np.sqrt(len(values)), 0.03, 0.5))
    ax.scatter(millimetres, values, 14, colour, alpha=faintness, linewidths=0, rasterized=True)
    ax.plot(*average_by_distance(millimetres, values), color=colour, label=label)
    ax.set(xlabel=_DISTANCE, ylabel="squared coherence")
    _legend(ax)


def _legend(ax: Axes) -> None:
    # Seeking the best place among very many dots takes seconds.
    crowded = sum(len(np.asarray(dots.get_offsets())) for dots in ax.collections) > 5000
    for text in ax.legend(loc="upper right" if crowded else "best").get_texts():
        text.set_parse_math(False)
