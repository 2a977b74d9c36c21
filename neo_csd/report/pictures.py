"""Matplotlib figures as images inside the page."""

from collections.abc import Callable
from io import BytesIO
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from neo_csd.report.markup import Html, png_address, tag

_SIZE, _DPI = (5.2, 3.9), 150


def picture(draw: Callable[[Axes], object], caption: str) -> Html:
    """Draw on new Axes, and give the figure with its caption."""
    ax = new_axes()
    draw(ax)
    return shown(ax, caption)


def shown(ax: Axes, caption: str) -> Html:
    """Give the figure that holds these Axes, with its caption."""
    # A palette makes the page about a third as large.
    image = render(ax).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
    size = {"width": image.width, "height": image.height}
    alternative = caption.split(". ")[0]
    return tag(
        "figure",
        tag("img", src=address(image), alt=alternative, **size),
        tag("figcaption", caption),
    )


def new_axes() -> Axes:
    """Give Axes on a figure that pyplot does not know of."""
    return Figure(figsize=_SIZE, dpi=_DPI, layout="constrained").add_subplot()


def render(ax: Axes) -> Image.Image:
    """Give the pixels of the figure that holds these Axes."""
    figure: Any = ax.figure
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return Image.fromarray(np.array(canvas.buffer_rgba()))


def address(image: Image.Image) -> str:
    """Give an address that holds the image."""
    data = BytesIO()
    image.save(data, "png")
    return png_address(data.getvalue())
