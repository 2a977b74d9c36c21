"""Figures of several panels: shanks, conditions, layers and the average over animals."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import quantities as pq
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Colormap
from matplotlib.figure import Figure

from neo_csd.adapters.layers import along_probe, layers_of
from neo_csd.adapters.recording import open_recording
from neo_csd.adapters.types import Signal
from neo_csd.analysis.evoked.comparison import ALPHA, Comparison
from neo_csd.analysis.evoked.windows import Span
from neo_csd.analysis.layers.average import CsdAverage
from neo_csd.analysis.layers.estimate import LayerEstimate, LayerEvidence
from neo_csd.estimators.problem.gridding import PointGrid
from neo_csd.estimators.problem.units import CSD_UNIT, factor
from neo_csd.plotting.csd import cell_bounds, open_csd, overview, plot_csd, snapshot, time_span
from neo_csd.plotting.maps import draw_layers
from neo_csd.plotting.style import (
    LINE_COLOURS,
    MAGNITUDE_COLOURS,
    add_csd_colorbar,
    figure_or_new,
    label_probe_axis,
    plain,
    robust_limit,
    time_unit,
    unit_label,
)

_PANEL_WIDTH, _HEIGHT = 3.2, 4.2


def plot_side_by_side(
    csds: Mapping[str, Signal],
    *,
    figure: Figure | None = None,
    limit: pq.Quantity | None = None,
    cmap: str | Colormap | None = None,
    time_range: Span | None = None,
) -> Figure:
    """Draw CSDs, such as those of a probe's shanks, under their names on one colour scale.

    `figure` is an empty one to draw in. The other options are those of `plot_csd`.

    Examples
    --------
    >>> import neo_csd
    >>> csd = neo_csd.estimate_csd(neo_csd.io.read_rat_recording())
    >>> [ax.get_title() for ax in plot_side_by_side({"left": csd, "right": csd}).axes[:2]]
    ['left', 'right']
    """
    if not isinstance(csds, Mapping) or not csds:
        raise TypeError("csds must be a dict of CSDs by their names, as in {'left': csd}.")
    figure = figure_or_new(figure, size_for(len(csds)))
    axes = figure.subplots(1, len(csds), squeeze=False)[0].tolist()
    _on_one_scale(axes, csds, limit, cmap=cmap, time_range=time_range)
    _share_depth(axes)
    return figure


def plot_comparison(
    comparison: Comparison,
    *,
    figure: Figure | None = None,
    alpha: float = ALPHA,
    limit: pq.Quantity | None = None,
    cmap: str | Colormap | None = None,
    time_range: Span | None = None,
) -> Figure:
    """Draw each condition's mean, and their difference with the clusters of p ≤ `alpha` outlined.

    The means share a colour scale, and the difference has its own unless `limit` sets both. A plane
    is drawn at the time of the largest cluster's peak. See `plot_side_by_side` for the options.

    Examples
    --------
    >>> from neo_csd.analysis import compare_conditions
    >>> from neo_csd.simulate import evoked_trials
    >>> result = compare_conditions({"flash": evoked_trials(10, seed=0)}, n_permutations=50)
    >>> plot_comparison(result).axes[1].get_title().splitlines()[0]
    'flash − baseline'
    """
    difference, count = comparison.difference, len(comparison.means) + 1
    recording = open_csd(difference, None)
    grid = PointGrid.of(recording.positions)
    options: dict[str, Any] = {"cmap": cmap, "time_range": time_range}
    if len(grid.directions) > 1:
        peaks = [cluster.peak_time for cluster in comparison.clusters]
        moment = peaks[0] if peaks else snapshot(recording, None)[0] * pq.s
        options |= {"time": moment, "time_range": None}
    figure = figure_or_new(figure, size_for(count + 0.3))
    *axes, last = figure.subplots(1, count).tolist()
    means = {f"{name} (n = {comparison.counts[name]})": v for name, v in comparison.means.items()}
    _on_one_scale(axes, means, limit, **options)
    plot_csd(difference, ax=last, limit=limit, **options)
    shown = [cluster for cluster in comparison.clusters if cluster.p_value <= alpha]
    verdict = f"outlined: p ≤ {alpha:g}" if shown else f"no cluster with p ≤ {alpha:g}"
    if shown and len(grid.directions) == 3:
        verdict = f"{len(shown)} clusters with p ≤ {alpha:g}"
    last.set_title("\n".join(filter(None, [plain(difference.name), last.get_title(), verdict])))
    edges = [cell_bounds(axis * 1e3, 0.1) for axis in grid.lattice.axes]
    per_second = time_unit(*time_span(open_csd(difference, time_range)))[1]
    times = difference.times.rescale(pq.s).magnitude
    for cluster in shown if len(edges) < 3 else []:
        inside = grid.arrange(cluster.mask) > 0
        if len(edges) == 1:
            _outline(last, cell_bounds(times * per_second, 1), edges[0], inside)
        else:
            _outline(last, edges[0], edges[1], inside[abs(times * pq.s - moment).argmin()])
    _share_depth([*axes, last])
    return figure


def plot_layers(
    found: LayerEstimate,
    *,
    figure: Figure | None = None,
    limit: pq.Quantity | None = None,
    cmap: str | Colormap | None = None,
    time_range: Span | None = None,
) -> Figure:
    """Draw the evidence of each route that `find_layers` tried, with its depth and interval.

    The CSD is by default drawn up to three times the sink's latency. See `plot_side_by_side` for
    the options.

    Examples
    --------
    >>> from neo_csd.analysis import find_layers
    >>> from neo_csd.simulate import evoked_trials
    >>> plot_layers(find_layers(evoked_trials(20, seed=0))).axes[0].get_ylabel()
    'depth (mm)'
    """
    figure = figure_or_new(figure, size_for(2.5))
    widths = [2] * (found.csd is not None) + [1] * (found.power is not None) or [1]
    axes = figure.subplots(1, len(widths), width_ratios=widths, squeeze=False)[0].tolist()
    if found.csd is not None:
        if time_range is None and found.onset is not None and found.onset > 0:
            time_range = (-found.onset / 2, found.onset * 3)
        plot_csd(found.csd, ax=axes[0], limit=limit, cmap=cmap, time_range=time_range)
        _mark(axes[0], "earliest sink", found.evoked)
    if found.power is not None:
        depths, *profiles = found.power
        for profile, name, colour in zip(
            profiles, ("10–19 Hz", "75–150 Hz"), LINE_COLOURS, strict=False
        ):
            axes[-1].plot(profile, depths.rescale(pq.mm).magnitude, color=colour, label=name)
        axes[-1].set(xlabel="relative power", xlim=(0, 1.05))
        axes[-1].legend(loc="best", fontsize="small")
        label_probe_axis(axes[-1], found.positions, found.depth_direction)
        _mark(axes[-1], "spectrolaminar motif", found.spectral)
    elif found.csd is None:
        axes[0].set_axis_off()
        axes[0].text(0.5, 0.5, found.summary(), ha="center", va="center", wrap=True)
    _share_depth(axes)
    return figure


def plot_grand_average(
    average: CsdAverage,
    *,
    figure: Figure | None = None,
    limit: pq.Quantity | None = None,
    cmap: str | Colormap | None = None,
    time_range: Span | None = None,
    least_count: int = 2,
) -> Figure:
    """Draw the mean over animals, its standard error, and the count at each depth.

    Depths that fewer than `least_count` CSDs reach are left blank. See `plot_side_by_side` for the
    other options.

    Examples
    --------
    >>> import neo_csd
    >>> csd = neo_csd.estimate_csd(neo_csd.io.read_rat_recording())
    >>> plot_grand_average(neo_csd.analysis.grand_average([csd, csd * 2])).axes[0].get_title()
    'mean of 2'
    """
    positions = open_recording(average.mean, voltage=False).positions
    if len(PointGrid.of(positions).directions) > 1:
        raise ValueError("This figure is for laminar CSDs. Draw the mean with plot_csd.")
    figure = figure_or_new(figure, size_for(3))
    left, middle, right = figure.subplots(1, 3, width_ratios=(3, 3, 1))
    mean, error = average.mean.copy(), average.standard_error.copy()
    for signal in (mean, error):
        signal.magnitude[:, average.count < least_count] = np.nan
    plot_csd(mean, ax=left, limit=limit, cmap=cmap, time_range=time_range)
    left.set_title(f"mean of {len(average.csds)}")
    plot_csd(error, ax=middle, cmap=MAGNITUDE_COLOURS, time_range=time_range, colorbar=False)
    image = middle.collections[0]
    image.set_clim(0, np.nanmax(np.ma.filled(image.get_array(), np.nan), initial=1e-12))
    figure.colorbar(image, ax=middle, label=f"standard error ({unit_label(CSD_UNIT)})")
    middle.set_title("standard error")
    depths = along_probe(positions) * 1e3
    order = np.argsort(depths)
    right.fill_betweenx(depths[order], average.count[order], step="mid", color="0.7")
    right.set(xlabel="count", ylim=left.get_ylim(), ylabel=left.get_ylabel(), xlim=(0, None))
    right.locator_params(axis="x", integer=True, nbins=3)
    draw_layers(right, layers_of(mean), names=False)
    _share_depth([left, middle, right])
    return figure


def size_for(panels: float) -> tuple[float, float]:
    """Give the size in inches of a figure with this many panels side by side."""
    return 1.2 + _PANEL_WIDTH * panels, _HEIGHT


def _on_one_scale(
    axes: list[Axes], csds: Mapping[str, Signal], limit: pq.Quantity | None, **options: Any
) -> None:
    recordings = [open_csd(csd, options["time_range"]) for csd in csds.values()]
    values = [overview(each)[1] * factor(each.units, CSD_UNIT) for each in recordings]
    limit = max(map(robust_limit, values)) * CSD_UNIT if limit is None else limit
    for ax, (name, csd) in zip(axes, csds.items(), strict=True):
        plot_csd(csd, ax=ax, limit=limit, colorbar=False, **options)
        ax.set_title("\n".join(filter(None, [plain(name), ax.get_title()])))
    units = recordings[0].units
    everything = np.concatenate([each.ravel() for each in values]) * factor(CSD_UNIT, units)
    add_csd_colorbar(axes, axes[0].collections[0], units, everything)


def _share_depth(axes: list[Axes]) -> None:
    """Give panels one vertical axis, labelled once, if theirs mean the same."""
    if len({(ax.get_ylabel(), ax.yaxis_inverted()) for ax in axes}) > 1:
        return
    limits = np.array([ax.get_ylim() for ax in axes])
    for ax in axes:
        ax.set_ylim(*sorted([limits.min(), limits.max()], reverse=bool(ax.yaxis_inverted())))
    for ax in axes[1:]:
        ax.sharey(axes[0])
        ax.set_ylabel("")
        ax.tick_params(labelleft=False)
        for text in list(ax.texts):
            if text.get_text() in {first.get_text() for first in axes[0].texts}:
                text.remove()


def _outline(ax: Axes, x: np.ndarray, y: np.ndarray, inside: np.ndarray) -> None:
    """Draw the borders of the cells that are `inside`, given the cells' edges."""
    padded = np.pad(inside, 1)
    upright = np.argwhere(padded[1:, 1:-1] != padded[:-1, 1:-1])
    level = np.argwhere(padded[1:-1, 1:] != padded[1:-1, :-1])
    lines = [[(x[i], y[j]), (x[i], y[j + 1])] for i, j in upright]
    lines += [[(x[i], y[j]), (x[i + 1], y[j])] for i, j in level]
    borders = LineCollection(lines, colors="black", linewidths=0.9, capstyle="projecting")
    ax.add_collection(borders, autolim=False)


def _mark(ax: Axes, route: str, evidence: LayerEvidence) -> None:
    if evidence.depth is None or evidence.interval is None:
        ax.set_title(f"{route}:\nnot found")
        return
    depth, (low, high) = float(evidence.depth) / 1e3, evidence.interval.magnitude / 1e3
    ax.axhline(depth, color="black", linewidth=1)
    ax.axhspan(low, high, color="black", alpha=0.12, linewidth=0)
    ax.set_title(f"{route}:\n{depth:.2f} mm ({low:.2f} to {high:.2f})")
