"""Values over a plane, or over one section of a volume, with the contacts on top."""

from collections.abc import Collection
from itertools import pairwise
from typing import Any

import numpy as np
import quantities as pq
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh

from neo_csd.estimators.problem.gridding import PointGrid
from neo_csd.estimators.problem.layers import Layers
from neo_csd.estimators.problem.units import choice, scalar_si
from neo_csd.plotting.style import plain

Section = tuple[str, pq.Quantity | None]


def axis_names(grid: PointGrid) -> list[str]:
    """Name each direction of a grid by its coordinate, or by u, v and w if it is oblique."""
    if grid.directions.max(axis=1).min() < 1 - 1e-9:
        return list("uvw"[: len(grid.directions)])
    return ["xyz"[direction.argmax()] for direction in grid.directions]


def draw_map(
    ax: Axes,
    grid: PointGrid,
    values: np.ndarray,
    contacts: pq.Quantity | None,
    excluded: Collection[int],
    section: Section | None = None,
    depth_direction: str | None = None,
    **colours: Any,
) -> tuple[QuadMesh, str]:
    """Draw one value a point; give the image, and where a volume was cut.

    A volume is cut across its last axis, through the largest magnitude, unless `section` says.
    With a `depth_direction` the last axis is depth, which grows downward.
    """
    image = grid.arrange(values)
    axes, names = list(grid.lattice.axes), axis_names(grid)
    places = np.zeros((0, len(axes))) if contacts is None else grid.project(contacts)
    is_shown = np.ones(len(places), dtype=bool)
    where, last = "", names[-1]
    if len(axes) == 3:
        across, level = _cut(image, axes, names, section)
        position = axes.pop(across)[level]
        where = f"{names.pop(across)} = {position * 1e3:.3g} mm"
        image = image.take(level, axis=across)
        distances = np.abs(places[:, across] - position)
        reach = np.ptp(grid.lattice.axes[across]) / 10
        is_shown = distances <= distances.min(initial=np.inf) + reach
        places = np.delete(places, across, axis=1)
    elif section is not None:
        raise ValueError("section cuts a volume, and these points lie in a plane. Leave it out.")
    mesh = ax.pcolormesh(
        axes[0] * 1e3, axes[1] * 1e3, image.T, shading="nearest", rasterized=True, **colours
    )
    is_excluded = np.isin(np.arange(len(places)), list(excluded))
    mark_contacts(ax, places[is_shown] * 1e3, is_excluded[is_shown])
    ax.set(xlabel=f"{names[0]} (mm)", ylabel=f"{names[1]} (mm)", aspect="equal")
    ax.yaxis.set_inverted(depth_direction == "increasing" and names[1] == last)
    return mesh, where


def mark_contacts(ax: Axes, places: np.ndarray, is_excluded: np.ndarray) -> None:
    """Mark used contacts with dots and excluded ones with crosses."""
    size = float(np.clip(30 / np.sqrt(max(len(places), 1)), 0.6, 4))
    used: dict[str, Any] = {
        "color": "black",
        "markeredgecolor": "white",
        "markeredgewidth": size / 8,
    }
    ax.plot(*places[~is_excluded].T, "o", markersize=size, label="contact", **used)
    ax.plot(*places[is_excluded].T, "kx", markersize=8, markeredgewidth=1.8, label="excluded")


def mark_contacts_along(
    ax: Axes, grid: PointGrid, contacts: pq.Quantity | None, excluded: Collection[int]
) -> None:
    """Cross the excluded contacts of a laminar probe on the vertical axis."""
    if contacts is not None and excluded:
        crossed = grid.project(contacts[list(excluded)])[:, 0] * 1e3
        on_axis: dict[str, Any] = {
            "transform": ax.get_yaxis_transform(),
            "scalex": False,
            "scaley": False,
        }
        ax.plot(0 * crossed, crossed, "kx", clip_on=False, **on_axis)


def draw_layers(ax: Axes, layers: Layers | None, *, names: bool = True) -> None:
    """Rule the boundaries of layers across a vertical axis in mm, and name those in view."""
    if layers is None:
        return
    low, high = sorted(ax.get_ylim())
    edges = np.clip(np.r_[low, layers.boundaries.rescale(pq.mm).magnitude, high], low, high)
    for edge in edges[(edges > low) & (edges < high)]:
        ax.axhline(edge, color="0.2", linewidth=0.7, linestyle="--", label="_layer boundary")
    on_axis: dict[str, Any] = {"transform": ax.get_yaxis_transform(), "va": "center"}
    for name, (start, stop) in zip(layers.values, pairwise(edges), strict=True):
        if names and stop - start > (high - low) / 50:
            ax.text(0.015, (start + stop) / 2, plain(name), size="small", **on_axis)


def _cut(
    image: np.ndarray, axes: list[np.ndarray], names: list[str], section: Section | None
) -> tuple[int, int]:
    if section is None:
        section = (names[-1], None)
    if not isinstance(section, tuple | list) or len(section) != 2:
        raise TypeError(f'section must be like ("z", 0.3 * pq.mm), but got {section!r}.')
    across = names.index(choice(section[0], "The axis of section", names))
    if section[1] is None:
        strongest = np.unravel_index(np.nan_to_num(np.abs(image)).argmax(), image.shape)
        return across, int(strongest[across])
    position = scalar_si(section[1], "The position of section", "length", positive=False)
    lower, upper = axes[across][[0, -1]]
    if not lower - 1e-9 <= position <= upper + 1e-9:
        raise ValueError(
            f"section lies at {section[1]}, outside the volume. Give a position from "
            f"{lower * 1e3:.4g} to {upper * 1e3:.4g} mm."
        )
    return across, int(np.abs(axes[across] - position).argmin())
