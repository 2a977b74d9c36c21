"""Where the contacts lie, and which of them were left out."""

from collections.abc import Collection

import numpy as np
import quantities as pq
from matplotlib.axes import Axes

from neo_csd.plotting.style import LINE_COLOURS

_MOST_NUMBERED = 16


def draw_layout(
    ax: Axes,
    contacts: pq.Quantity,
    excluded: Collection[int],
    depth_direction: str | None,
    columns: tuple[int, int],
) -> None:
    """Draw two columns of the coordinates, or one column of depths against the channel."""
    places = contacts.rescale(pq.mm).magnitude
    if places.shape[1] == 1:
        places = np.column_stack([np.arange(len(places)), places])
        ax.set(xlabel="channel", ylabel="depth (mm)")
        ax.locator_params(axis="x", integer=True)
        ax.yaxis.set_inverted(True)
    else:
        is_upright = columns[1] == np.flatnonzero(np.ptp(places, axis=0)).max(initial=0)
        places = places[:, columns]
        ax.set(xlabel=f"{'xyz'[columns[0]]} (mm)", ylabel=f"{'xyz'[columns[1]]} (mm)")
        width, height = np.ptp(places, axis=0)
        # To scale, the columns of a long shank would merge into one.
        if min(width, height) > max(width, height) / 5:
            ax.set_aspect("equal", adjustable="datalim")
        ax.yaxis.set_inverted(depth_direction == "increasing" and bool(is_upright))
    is_excluded = np.isin(np.arange(len(places)), list(excluded))
    size = float(np.clip(45 / np.sqrt(len(places)), 1.5, 5))
    ax.plot(*places[~is_excluded].T, "o", color=LINE_COLOURS[0], markersize=size, label="used")
    if is_excluded.any():
        ax.plot(*places[is_excluded].T, "x", color=LINE_COLOURS[1], mew=2, ms=8, label="left out")
    if is_excluded.sum() <= _MOST_NUMBERED:
        for channel in np.flatnonzero(is_excluded):
            ax.annotate(str(channel), places[channel], (7, 3), textcoords="offset points", size=9)
    ax.margins(0.1)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)


def layout_views(contacts: pq.Quantity) -> list[tuple[int, int]]:
    """Give the pairs of columns that show a layout: two views if it varies in all three."""
    spans = np.ptp(contacts.magnitude, axis=0)
    if len(spans) < 3:
        return [(0, 1)]
    if spans.min() > 0:
        return [(0, 1), (0, 2)]
    first, second = np.delete(np.arange(3), spans.argmin()).tolist()
    return [(first, second)]
