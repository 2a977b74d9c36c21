"""Figures of the diagnostics. Each takes an optional `ax`, and returns the Axes."""

from collections.abc import Collection
from typing import Any

import numpy as np
import quantities as pq
from matplotlib.axes import Axes

from neo_csd.adapters.recording import open_recording
from neo_csd.adapters.types import Signal
from neo_csd.diagnostics import (
    Eigensources,
    NoisePropagation,
    Reliability,
    Resolution,
    SelectionScores,
    Sweep,
)
from neo_csd.estimators.operator import Operator
from neo_csd.estimators.problem.gridding import PointGrid
from neo_csd.estimators.problem.units import CSD_UNIT
from neo_csd.physics.forward.bases import cell_edges
from neo_csd.plotting.csd import plot_csd, recorded_contacts
from neo_csd.plotting.maps import draw_map, mark_contacts_along
from neo_csd.plotting.style import (
    CSD_COLOURS,
    LINE_COLOURS,
    MAGNITUDE_COLOURS,
    axes_or_new,
    label_probe_axis,
    symmetric_limit,
    unit_label,
)

_CSD = unit_label(CSD_UNIT)


def plot_resolution(
    result: Resolution, *, point: int | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the width of the point spread at each point, or the spread of one `point`."""
    if point is not None:
        label = f"estimate of a unit source at point {point}"
        return _draw(ax, result.operator, result.matrix[:, point], label, signed=True)
    return _draw(ax, result.operator, result.width.magnitude, "width of the point spread (µm)")


def plot_noise_propagation(
    result: NoisePropagation, *, channel: int | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the SD that the noise causes, or the CSD that it causes from one `channel`."""
    if channel is not None:
        label = f"CSD from noise on channel {channel} ({_CSD})"
        return _draw(ax, result.operator, result.maps[channel].magnitude, label, signed=True)
    return _draw(ax, result.operator, result.deviation.magnitude, f"SD from noise ({_CSD})")


def plot_reliability(result: Reliability, *, ax: Axes | None = None) -> Axes:
    """Draw the relative squared error on simulated sources."""
    return _draw(ax, result.operator, 100 * result.error, "error on simulated sources (%)")


def plot_eigensources(
    result: Eigensources, *, index: int | None = None, ax: Axes | None = None
) -> Axes:
    """Draw one eigensource; by default the first four along a probe, else the first."""
    operator = result.operator
    if index is None and operator.parameters["model"] == "laminar":
        patterns = result.patterns[:4]
        names = [f"{number}" for number in range(len(patterns))]
        ax = _draw(ax, operator, patterns, "eigensource (peak 1)", signed=True, names=names)
        _legend(ax, "eigensource")
        return ax
    index = index or 0
    return _draw(ax, operator, result.patterns[index], f"eigensource {index} (peak 1)", signed=True)


def plot_uncertainty(csd: Signal, *, ax: Axes | None = None) -> Axes:
    """Draw the posterior SD of a kCSD or adaptive result."""
    recording = open_recording(csd, voltage=False)
    if "uncertainty" not in recording.array_annotations:
        raise ValueError('The signal has no uncertainty. Estimate it with method="kcsd" or "auto".')
    values = np.asarray(recording.array_annotations["uncertainty"])
    places = (recording.positions, *recorded_contacts(recording), recording.depth_direction)
    return _draw_at(ax, *places, values, f"posterior SD ({_CSD})")


def plot_selection_scores(result: SelectionScores, *, ax: Axes | None = None) -> Axes:
    """Draw the score over source width and ridge, with a star at the choice."""
    ax = axes_or_new(ax)
    parameters = result.operator.parameters
    widths, ridges = result.source_widths.magnitude, result.regularizations
    is_likelihood = parameters["selection"] in ("evidence", "lcurve")
    best = result.scores.min()
    excess = result.scores - best if is_likelihood else result.scores / best - 1
    mesh = ax.pcolormesh(
        _log_edges(ridges),
        _log_edges(widths),
        np.log10(1 + excess),
        cmap=f"{MAGNITUDE_COLOURS}_r",
        rasterized=True,
    )
    chosen = parameters["regularization"], float(parameters["source_width"].rescale(pq.um))
    ax.plot(*chosen, "*", color="white", markeredgecolor="black", markersize=16, clip_on=False)
    ax.set(xscale="log", yscale="log", xlabel="regularization", ylabel="source width (µm)")
    ax.set_yticks(widths[::2], [f"{width:.0f}" for width in widths[::2]])
    ax.set_yticks([], minor=True)
    label = "log₁₀(1 + score − best)" if is_likelihood else "log₁₀(score / best)"
    ax.figure.colorbar(mesh, ax=ax, label=f"{parameters['selection']}: {label}")
    return ax


def plot_sweep(result: Sweep, *, ax: Axes | None = None, **options: Any) -> Axes:
    """Draw the sinks and sources that survive a sweep; `options` go to `plot_csd`."""
    ax = plot_csd(result.surviving, ax=ax, **options)
    title = (
        f"survives {result.parameter} from {spell(result.values[0])} to {spell(result.values[-1])}"
    )
    ax.set_title("\n".join(filter(None, [title, ax.get_title()])), parse_math=False)
    return ax


def spell(value: object) -> str:
    """Spell one value of a parameter for a title."""
    if isinstance(value, pq.Quantity) and value.size == 1:
        return f"{value.magnitude.item():.4g} {unit_label(value)}"
    return str(value)


def _draw(
    ax: Axes | None, operator: Operator, values: np.ndarray, label: str, **style: Any
) -> Axes:
    places = (operator.points, operator.contacts, operator.excluded)
    return _draw_at(ax, *places, operator.parameters["depth_direction"], values, label, **style)


def _draw_at(
    ax: Axes | None,
    points: pq.Quantity,
    contacts: pq.Quantity | None,
    excluded: Collection[int],
    depth_direction: str | None,
    values: np.ndarray,
    label: str,
    *,
    signed: bool = False,
    names: list[str] | None = None,
) -> Axes:
    """Draw one value a point: a curve along a probe, or a map."""
    grid = PointGrid.of(points)
    ax = axes_or_new(ax, (5.5, 4.5))
    if len(grid.directions) > 1:
        limit = symmetric_limit(values)
        colours: dict[str, Any] = {
            "cmap": CSD_COLOURS if signed else MAGNITUDE_COLOURS,
            "vmin": -limit * signed,
        }
        image, where = draw_map(
            ax,
            grid,
            values,
            contacts,
            excluded,
            vmax=limit,
            depth_direction=depth_direction,
            **colours,
        )
        ax.figure.colorbar(image, ax=ax, label=label)
        ax.set_title(where)
        return ax
    for number, curve in enumerate(grid.arrange(np.atleast_2d(values))):
        name = names[number] if names else None
        ax.plot(curve, grid.lattice.axes[0] * 1e3, color=LINE_COLOURS[number], label=name)
    ax.axvline(0, color="0.7", linewidth=0.8)
    mark_contacts_along(ax, grid, contacts, excluded)
    ax.set_xlabel(label)
    label_probe_axis(ax, points, depth_direction)
    return ax


def _legend(ax: Axes, title: str) -> None:
    ax.legend(title=title, loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False)


def _log_edges(centres: np.ndarray) -> np.ndarray:
    if len(centres) == 1:
        return np.asarray(centres * [2**-0.5, 2**0.5])
    return np.asarray(np.exp(cell_edges(np.log(centres))))
