"""The figure of a comparison of layouts."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from neo_csd.diagnostics.layouts import LayoutComparison
from neo_csd.plotting.style import LINE_COLOURS, axes_or_new

_MARKERS = "osD^v"


def plot_layouts(result: LayoutComparison, *, ax: Axes | None = None) -> Axes:
    """Draw each layout's error against its resolution; lower and further left is better.

    The bars span the errors over the widths of source, and the middle 80 % of the point spreads.

    Examples
    --------
    >>> import quantities as pq
    >>> from neo_csd.diagnostics import compare_layouts
    >>> result = compare_layouts([np.linspace(0, 1.5, n) * pq.mm for n in (8, 32)], noise=0.02)
    >>> len(plot_layouts(result).get_legend().get_texts())
    2
    """
    ax, columns = axes_or_new(ax), result.columns()
    points, labels = [], []
    for number, name in enumerate(result.names):
        colour = LINE_COLOURS[number % len(LINE_COLOURS)]
        width, error = result.resolution.magnitude[number], 100 * result.error[number]
        spread = np.percentile(result.resolutions[number].width.magnitude, [10, 90])
        ax.hlines(error, *spread, color=colour)
        ax.vlines(width, *100 * np.sort(result.errors[number])[[0, -1]], color=colour)
        points += ax.plot(width, error, _MARKERS[number % len(_MARKERS)], color=colour, ms=8)
        count, extent = columns["contacts"][number], columns["extent_mm"][number]
        labels.append(f"{name}: {count} contacts over {extent:.2g} mm")
    ax.set(xlabel="width of the point spread (µm)", ylabel="expected error (%)", yscale="log")
    ax.set_xlim(left=0)
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter(NullFormatter())
    for text in ax.legend(points, labels).get_texts():
        text.set_parse_math(False)
    return ax
