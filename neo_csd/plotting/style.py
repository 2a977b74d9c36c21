"""Colours, labels and axes that all figures share."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import quantities as pq
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap
from matplotlib.figure import Figure

from neo_csd.estimators.problem.units import unit_name
from neo_csd.io.results.atomic import new_file

CSD_COLOURS = "RdBu"
LFP_COLOURS = "PuOr"
MAGNITUDE_COLOURS = "viridis"
# The Okabe–Ito colours, which readers with any colour vision can tell apart.
LINE_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")

_FEWEST_TIMES, _BRIEF_SAMPLES = 20, 10
_RESPONSE_OVER_MEDIAN, _HEADROOM = 8.0, 2.0


def axes_or_new(ax: Axes | None, size: tuple[float, float] = (7.0, 4.5)) -> Axes:
    """Give the caller's Axes, or those of a new figure."""
    return ax if ax is not None else figure_or_new(None, size).add_subplot()


def figure_or_new(figure: Figure | None, size: tuple[float, float]) -> Figure:
    """Give the caller's Figure, or a new one."""
    return figure if figure is not None else plt.figure(figsize=size, layout="constrained")


def unit_label(units: pq.Quantity) -> str:
    """Spell a unit as it is printed: µA/mm³ for uA/mm**3."""
    name = unit_name(units).replace("**2", "²").replace("**3", "³")
    for plain in ("uA", "uV", "um"):
        name = name.replace(plain, "µ" + plain[1])
    return name


def symmetric_limit(values: np.ndarray) -> float:
    """Give the largest finite magnitude, or 1 if there is none, for colour limits about zero."""
    return float(np.abs(values[np.isfinite(values)]).max(initial=0)) or 1.0


def robust_limit(values: np.ndarray) -> float:
    """Give a colour limit for (time, point) values that an artefact does not set.

    A response is confined in both time and space, and keeps its peak. An artefact is confined in
    only one: it lasts a few samples, or it makes a few points loud all the time.
    """
    largest = symmetric_limit(values)
    if values.ndim < 2 or len(values) < _FEWEST_TIMES:
        return largest
    sizes = np.sort(np.where(np.isfinite(values), np.abs(values), 0), axis=0)
    sizes = sizes[:, sizes[-1] > 0]
    lasting = sizes[-1 - min(len(sizes) // 50, _BRIEF_SAMPLES)]
    is_steady = lasting < _RESPONSE_OVER_MEDIAN * sizes[len(sizes) // 2]
    if not lasting.any():
        return largest
    peak = max(lasting[~is_steady].max(initial=0), np.percentile(lasting, 85))
    # A limit under which a quarter of the picture already has some colour need not be lower.
    limit = max(_HEADROOM * peak, 10 * np.percentile(sizes, 75))
    return min(largest, float(limit)) or largest


def colour_scale(
    values: np.ndarray, limit: float | None = None, cmap: str | Colormap | None = None
) -> dict[str, Any]:
    """Give the keywords of a CSD's colours: symmetric about zero, and robust if no `limit`."""
    if isinstance(cmap, str) and cmap not in mpl.colormaps:
        raise ValueError(f"Matplotlib has no colour map {cmap!r}. Try RdBu, coolwarm or jet_r.")
    limit = limit or robust_limit(values)
    return {"cmap": cmap or CSD_COLOURS, "vmin": -limit, "vmax": limit}


def arrows(values: np.ndarray, limit: float) -> str:
    """Say which ends of a colour bar the values pass, as its ``extend`` takes it."""
    finite = np.ma.masked_invalid(values).filled(0) * (1 - 1e-6)
    return ("neither", "min", "max", "both")[(finite < -limit).any() + 2 * (finite > limit).any()]


def add_csd_colorbar(
    ax: Axes | Sequence[Axes],
    image: ScalarMappable,
    units: pq.Quantity,
    values: np.ndarray | None = None,
) -> None:
    """Add a colour bar that names sink, source and the unit, with arrows where values pass it."""
    axes = [ax] if isinstance(ax, Axes) else list(ax)
    drawn = np.asanyarray(image.get_array()) if values is None else values
    axes[0].figure.colorbar(
        image,
        ax=axes if len(axes) > 1 else axes[0],
        label=f"← sink      CSD ({unit_label(units)})      source →",
        extend=arrows(drawn, image.get_clim()[1]),
    )


def plain(text: object) -> str:
    """Keep a user's label from being read as mathematics."""
    return str(text).replace("$", r"\$")


def save_figure(
    figure: Figure | Axes, path: str | os.PathLike[str], *, dpi: int = 300, overwrite: bool = False
) -> None:
    """Write a figure for print: in PDF and SVG, its text stays text that an editor can change.

    The file appears whole or not at all. Its suffix gives the format, and `dpi` is that of the
    colour maps.

    Examples
    --------
    >>> import tempfile, pathlib, neo_csd
    >>> ax = neo_csd.plot_csd(neo_csd.estimate_csd(neo_csd.io.read_rat_recording()))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_figure(ax, f"{folder}/csd.svg")
    ...     "depth (mm)</text>" in pathlib.Path(folder, "csd.svg").read_text(encoding="utf-8")
    True
    """
    whole: Any = figure.figure
    if Path(path).suffix[1:].lower() not in whole.canvas.get_supported_filetypes():
        raise ValueError(f"{path} names no format of picture. End it in .pdf, .svg or .png.")
    editable: Any = {"pdf.fonttype": 42, "ps.fonttype": 42, "svg.fonttype": "none"}
    with new_file(path, overwrite=overwrite) as temporary, mpl.rc_context(editable):
        whole.savefig(temporary, dpi=dpi)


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
