"""Figures of a travelling wave: its profile, its fit and the search behind it."""

import numpy as np
import quantities as pq
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, SymLogNorm

from neo_csd.adapters.types import Signal
from neo_csd.adapters.wave.annotations import wave_fit
from neo_csd.estimators.problem.layout import Layout
from neo_csd.estimators.problem.units import CSD_UNIT, factor, scalar_si
from neo_csd.estimators.wave.fit import WaveFit
from neo_csd.estimators.wave.profiles import Profile, profile_to_si
from neo_csd.plotting.style import (
    LINE_COLOURS,
    MAGNITUDE_COLOURS,
    add_csd_colorbar,
    axes_or_new,
    colour_scale,
    label_probe_axis,
    symmetric_limit,
    time_unit,
    unit_label,
)

_POINTS_DRAWN = 160
_MOST_TRACES = 32


def plot_wave_profile(
    wave: Signal | WaveFit | Profile,
    *,
    limit: pq.Quantity | None = None,
    cmap: str | Colormap | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the CSD of a wave against distance along its travel and depth.

    Parameters
    ----------
    wave : AnalogSignal, WaveFit or (x, z, values)
        A result of `estimate_wave_csd` or `wave_csd`, or a profile, whose z is taken as depth.
    limit : Quantity, optional
        The CSD at either end of the colour scale; by default one that ignores outliers.
    cmap : str or Colormap, optional
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> from neo_csd.simulate import random_wave_profile
    >>> plot_wave_profile(random_wave_profile(seed=0)).get_ylabel()
    'depth (mm)'
    """
    if isinstance(wave, tuple):
        profile, positions, direction = wave, np.zeros(1), None
    else:
        fit = _as_fit(wave)
        axes = (np.linspace(float(n[0]), float(n[-1]), _POINTS_DRAWN) for n in (fit.x, fit.z))
        profile = fit.profile_at(*(axis * pq.mm for axis in axes))
        positions, direction = fit.points, fit.parameters["depth_direction"]
    x, z, values = profile_to_si(profile, "wave")
    scale = factor(pq.A / pq.m**3, CSD_UNIT)
    top = None if limit is None else scale * scalar_si(limit, "limit", "csd")
    colours = colour_scale(scale * values, top, cmap)
    ax = axes_or_new(ax)
    image = ax.pcolormesh(1e3 * x, 1e3 * z, scale * values.T, rasterized=True, **colours)
    ax.set_xlabel("distance from the trailing edge (mm); the wave travels →")
    label_probe_axis(ax, positions, direction)
    add_csd_colorbar(ax, image, CSD_UNIT)
    return ax


def plot_wave_fit(wave: Signal | WaveFit, *, ax: Axes | None = None) -> Axes:
    """Draw the recorded and the fitted LFP of each contact, at its place along the probe.

    Parameters
    ----------
    wave : AnalogSignal or WaveFit
        A result of `estimate_wave_csd` or `wave_csd`. Of many contacts, 32 are drawn.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> from neo_csd import estimate_wave_csd
    >>> from neo_csd.simulate import random_wave_profile, travelling_wave_lfp
    >>> lfp = travelling_wave_lfp(random_wave_profile(seed=0), np.arange(1, 17) * 100 * pq.um)
    >>> csd = estimate_wave_csd(
    ...     lfp, length=3 * pq.mm, velocity=4 * pq.mm / pq.min, half_width=3.5 * pq.mm,
    ...     n_nodes=(12, 10),
    ... )
    >>> plot_wave_fit(csd).get_xlabel()
    'time (s)'
    """
    fit = _as_fit(wave)
    depths = 1e3 * Layout.of(fit.contacts, "laminar").local[:, 0]
    shown = np.array([channel for channel in np.argsort(depths) if channel not in fit.excluded])
    shown = shown[:: -(-len(shown) // _MOST_TRACES)]
    seconds = fit.lfp_times.rescale(pq.s).magnitude
    unit, per_second = time_unit(np.ptp(seconds))
    spacing = np.ptp(depths) / max(len(shown) - 1, 1)

    ax = axes_or_new(ax)
    label_probe_axis(ax, fit.contacts, fit.parameters["depth_direction"])
    offsets = np.zeros(len(shown))
    if fit.parameters["baseline"] == "unknown":
        offsets = np.nanmedian(fit.lfp.magnitude[:, shown], axis=0)
    peak = symmetric_limit(fit.lfp.magnitude[:, shown] - offsets)
    upward = (-2 if ax.yaxis_inverted() else 2) * spacing / peak
    for values, label, colour in (
        (fit.lfp, "recorded", "0.55"),
        (fit.fitted_lfp, "fitted", LINE_COLOURS[1]),
    ):
        traces = depths[shown] + upward * (values.magnitude[:, shown] - offsets)
        ax.plot(per_second * seconds, traces, color=colour, linewidth=0.9)[0].set_label(label)
    ax.set_xlabel(f"time ({unit})")
    ax.margins(x=0)
    ax.legend(
        title=f"{spacing:.2g} mm upward is {peak / 2:.2g} {unit_label(fit.lfp)}",
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=2,
        frameon=False,
    )
    return ax


def plot_wave_scores(wave: Signal | WaveFit, *, ax: Axes | None = None) -> Axes:
    """Draw the score of each velocity and half-width that was tried, and the intervals.

    Parameters
    ----------
    wave : AnalogSignal or WaveFit
        A result for which the velocity, the half-width or both were searched for.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> from neo_csd import estimate_wave_csd
    >>> from neo_csd.simulate import random_wave_profile, travelling_wave_lfp
    >>> lfp = travelling_wave_lfp(random_wave_profile(seed=0), np.arange(1, 17) * 100 * pq.um)
    >>> csd = estimate_wave_csd(
    ...     lfp, length=3 * pq.mm, velocity=4 * pq.mm / pq.min, n_nodes=(12, 10), prior="identity"
    ... )
    >>> plot_wave_scores(csd).get_xlabel()
    'half-width (mm)'
    """
    fit = _as_fit(wave)
    searched = [
        (label, tried.magnitude, float(best), interval.magnitude)
        for label, tried, best, interval in (
            ("velocity (mm/min)", fit.velocities, fit.velocity, fit.velocity_interval),
            ("half-width (mm)", fit.half_widths, fit.half_width, fit.half_width_interval),
        )
        if len(tried) > 1
    ]
    if not searched:
        raise ValueError("velocity and half_width were both given, so there are no scores to draw.")
    ax = axes_or_new(ax)
    score_label, marked = "score above the best", "best, with 95 % interval"
    label, tried, best, interval = searched[0]
    ax.set_xlabel(label)
    if len(searched) == 1:
        ax.plot(tried, fit.scores.ravel(), ".-", color=LINE_COLOURS[0])
        ax.set_yscale("symlog", linthresh=1)
        ax.set_ylabel(score_label)
        height, reach = 0.0, None
    else:
        label, widths, height, other = searched[1]
        image = ax.pcolormesh(
            tried,
            widths,
            fit.scores.T,
            cmap=f"{MAGNITUDE_COLOURS}_r",
            norm=SymLogNorm(1, vmin=0, vmax=max(fit.scores.max(), 1)),
            shading="gouraud",
            rasterized=True,
        )
        ax.figure.colorbar(image, ax=ax, label=score_label)
        ax.set_ylabel(label)
        reach = np.abs(other - height)[:, None]
    spread = np.abs(interval - best)[:, None]
    ax.errorbar(
        best, height, reach, spread, "o", color="black", markersize=3, capsize=3, label=marked
    )
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    return ax


def _as_fit(wave: Signal | WaveFit) -> WaveFit:
    return wave if isinstance(wave, WaveFit) else wave_fit(wave)
