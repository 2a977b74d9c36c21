"""Colours, labels and axes that all figures share."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import quantities as pq
from matplotlib.axes import Axes

from neo_csd.estimators.problem.units import unit_name

CSD_COLOURS = "RdBu"
LFP_COLOURS = "PuOr"
MAGNITUDE_COLOURS = "viridis"
# The Okabe–Ito colours, which readers with any colour vision can tell apart.
LINE_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


def axes_or_new(ax: Axes | None, size: tuple[float, float] = (7.0, 4.5)) -> Axes:
    """Give the caller's Axes, or those of a new figure."""
    return ax if ax is not None else plt.figure(figsize=size, layout="constrained").add_subplot()


def unit_label(units: pq.Quantity) -> str:
    """Spell a unit as it is printed: µA/mm³ for uA/mm**3."""
    name = unit_name(units).replace("**2", "²").replace("**3", "³")
    for plain in ("uA", "uV", "um"):
        name = name.replace(plain, "µ" + plain[1])
    return name


def symmetric_limit(values: np.ndarray) -> float:
    """Give the largest finite magnitude, or 1 if there is none, for colour limits about zero."""
    return float(np.abs(values[np.isfinite(values)]).max(initial=0)) or 1.0


def add_csd_colorbar(ax: Axes, image: Any, units: pq.Quantity) -> None:
    """Add a colour bar that names sink, source and the unit."""
    ax.figure.colorbar(image, ax=ax, label=f"← sink      CSD ({unit_label(units)})      source →")


def label_probe_axis(ax: Axes, positions: pq.Quantity, depth_direction: str | None) -> None:
    """Label the vertical axis of a laminar plot, in mm, and turn it so that deeper is lower."""
    if positions.ndim == 1 or positions.shape[1] == 1:
        label, depth_direction = "depth (mm)", "increasing"
    elif depth_direction is None:
        label = "position along the probe (mm)"
    else:
        label = "position along the probe (mm), deeper downward"
    ax.set_ylabel(label)
    ax.yaxis.set_inverted(depth_direction == "increasing")


def time_unit(*times: float) -> tuple[str, float]:
    """Pick ms or s for these times in seconds; give the name and the units in one second."""
    return ("ms", 1e3) if max(map(abs, times)) <= 5 else ("s", 1.0)


def label_time_axis(ax: Axes, unit: str) -> None:
    """Label the horizontal axis, with few enough ticks for times late in a recording."""
    ax.set_xlabel(f"time ({unit})")
    start, stop = ax.get_xlim()
    ax.locator_params(axis="x", nbins=7 if abs(start) < stop - start else 5, steps=[1, 2, 5, 10])
    ax.ticklabel_format(axis="x", style="plain", useOffset=False)
