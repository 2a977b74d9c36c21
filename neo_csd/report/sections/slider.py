"""The maps of a plane or volume, with sliders for time and section.

Each map is a sheet of small frames, one row a time and one column a section. The page's script
copies one frame to a canvas, which lies under a transparent picture of the axes and contacts.
"""

import json

import matplotlib as mpl
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from PIL import Image
from scipy.spatial import KDTree

from neo_csd.adapters.layers import layers_of
from neo_csd.estimators.problem.units import CSD_UNIT
from neo_csd.physics.forward.bases import cell_edges
from neo_csd.plotting.maps import axis_names, draw_layers, mark_contacts
from neo_csd.plotting.style import (
    CSD_COLOURS,
    LFP_COLOURS,
    add_csd_colorbar,
    arrows,
    robust_limit,
    unit_label,
)
from neo_csd.report.markup import Html, notice, paragraph, side_by_side, tag
from neo_csd.report.pictures import address, new_axes, render
from neo_csd.report.spelling import moment, number
from neo_csd.report.subject import Subject, Unavailable

_MOST_PIXELS, _MOST_FRAMES, _FEWEST_FRAMES = 600_000, 200, 24
_MOST_PIXELS_ACROSS, _MOST_SECTIONS = 128, 25
# An odd number of levels puts zero on the middle colour. The one after them means "no value".
_LEVELS = 255


def slider(subject: Subject) -> Html:
    """Give the LFP beside the CSD, at first through the strongest sink."""
    frames = _Frames(subject)
    csd = frames.panel(
        subject.csd.magnitude,
        frames.nearest_points(),
        "The CSD. Sinks are red, sources blue, and the colour scale is the same at all times.",
    )
    try:
        lfp = subject.lfp
    except Unavailable as reason:
        potentials = notice(f"The LFP is not shown, because {reason}.")
    else:
        used = np.delete(np.arange(lfp.shape[1]), subject.excluded)
        potentials = frames.panel(
            lfp.magnitude[:, used].astype(float),
            KDTree(frames.contacts[used]).query(frames.pixels)[1],
            "The LFP. Each place has the colour of the nearest contact that was used.",
            unit=unit_label(lfp.units),
        )
    times = [moment(subject.time(sample), subject.time_unit) for sample in frames.samples]
    controls = [_control("time", "Time", times, frames.first_row)]
    remarks = ["Dots are contacts, and crosses those left out."]
    if frames.sections is not None:
        name = frames.names[2]
        labels = [f"{name} = {number(position * 1e3)} mm" for position in frames.sections]
        controls.append(_control("section", "Section", labels, frames.first_column))
        remarks = [f"Dots are all contacts, seen along {name}, and crosses those left out."]
    if len(times) > 1:
        step = "" if frames.stride == 1 else f", {frames.stride} samples at a time"
        remarks.append(f"Drag a slider, or move it with the arrow keys{step}.")
    parts = (side_by_side(potentials, csd), *controls, paragraph(" ".join(remarks)))
    return tag("div", *parts, class_="movie")


def _control(name: str, label: str, values: list[str], first: int) -> Html:
    limits = {"min": 0, "max": len(values) - 1, "value": first, "data_labels": json.dumps(values)}
    if len(values) == 1:
        limits["disabled"] = ""
    return tag(
        "div",
        tag("label", label, for_=f"{name}-slider"),
        tag("input", type="range", id=f"{name}-slider", autocomplete="off", **limits),
        tag("output", values[first], for_=f"{name}-slider"),
        class_="control",
    )


class _Frames:
    """The times, sections and pixels at which both maps are drawn."""

    def __init__(self, subject: Subject) -> None:
        self.subject, grid = subject, subject.grid
        self.names, self.contacts = axis_names(grid), grid.project(subject.contacts)
        axes = list(grid.lattice.axes)
        sample, point = subject.peak
        self.edges = [cell_edges(axis)[[0, -1]] for axis in axes[:2]]
        centres = [_pixel_centres(axis) for axis in axes[:2]]
        if len(axes) == 2 and subject.depth_direction == "increasing":
            self.edges[1], centres[1] = self.edges[1][::-1], centres[1][::-1]
        self.sections, self.first_column = None, 0
        if len(axes) == 3:
            level = int(np.unravel_index(grid.lattice.nodes[point], grid.lattice.shape)[2])
            levels, self.first_column, _ = _through(level, len(axes[2]), _MOST_SECTIONS)
            self.sections = axes[2][levels]
            centres.append(self.sections)
        # Rows run from the top down; along a row lie the sections, each from left to right.
        mesh = np.stack(np.meshgrid(*centres, indexing="ij"), axis=-1)
        mesh = mesh.reshape(len(centres[0]), len(centres[1]), -1, len(axes))
        self.pixels = mesh.transpose(1, 2, 0, 3)[::-1]
        most = int(np.clip(_MOST_PIXELS // self.pixels[..., 0].size, _FEWEST_FRAMES, _MOST_FRAMES))
        self.samples, self.first_row, self.stride = _through(sample, len(subject.csd), most)

    def nearest_points(self) -> np.ndarray:
        """Give the point that each pixel shows; -1 where the grid has none."""
        grid = self.subject.grid
        points = grid.arrange(np.arange(self.subject.whole.n_channels, dtype=float))
        nodes = tuple(
            np.searchsorted((axis[1:] + axis[:-1]) / 2, self.pixels[..., dimension])
            for dimension, axis in enumerate(grid.lattice.axes)
        )
        return np.nan_to_num(points[nodes], nan=-1).astype(int)

    def panel(
        self, values: np.ndarray, columns: np.ndarray, caption: str, unit: str | None = None
    ) -> Html:
        """Give one map of (time, column) values: an LFP if it has a `unit`, else a CSD."""
        limit = robust_limit(values)
        colours = mpl.colormaps[CSD_COLOURS if unit is None else LFP_COLOURS]
        scaled = np.rint((np.clip(values[self.samples] / limit, -1, 1) + 1) / 2 * (_LEVELS - 1))
        levels = np.where(np.isfinite(scaled), scaled, _LEVELS).astype(np.uint8)
        levels = np.where(columns < 0, np.uint8(_LEVELS), levels[:, columns])
        palette = [*colours(np.linspace(0, 1, _LEVELS), bytes=True)[:, :3].ravel(), 170, 170, 170]
        height, _, width = columns.shape

        def coloured(pixels: np.ndarray) -> str:
            image = Image.fromarray(np.ascontiguousarray(pixels))
            image.putpalette(bytes(palette))
            return address(image)

        axes, box = self._axes(ScalarMappable(Normalize(-limit, limit), colours), values, unit)
        still = coloured(levels[self.first_row, :, self.first_column])
        sheet = coloured(levels.reshape(len(levels) * height, -1))
        layers = (
            tag("canvas", width=width, height=height, style=f"{box};background-image:url({still})"),
            tag("img", src=axes, alt=caption, class_="axes"),
            tag("img", src=sheet, alt="", class_="sheet", hidden=""),
        )
        return tag("figure", tag("div", *layers, class_="map"), tag("figcaption", caption))

    def _axes(self, scale: ScalarMappable, values: np.ndarray, unit: str | None) -> tuple[str, str]:
        """Give the picture of the axes, and the place of their inside in it as a style."""
        ax = new_axes()
        is_excluded = np.isin(np.arange(len(self.contacts)), self.subject.excluded)
        mark_contacts(ax, self.contacts[:, :2] * 1e3, is_excluded)
        ax.set(xlim=self.edges[0] * 1e3, ylim=self.edges[1] * 1e3, aspect="equal")
        ax.set(xlabel=f"{self.names[0]} (mm)", ylabel=f"{self.names[1]} (mm)")
        if self.sections is None:
            draw_layers(ax, layers_of(self.subject.csd))
        if unit is None:
            add_csd_colorbar(ax, scale, CSD_UNIT, values)
        else:
            extend = arrows(values, scale.get_clim()[1])
            ax.figure.colorbar(scale, ax=ax, label=f"LFP ({unit})", extend=extend)
        ax.patch.set_visible(False)
        ax.figure.patch.set_visible(False)
        image = render(ax)
        box = ax.get_position()
        sides = {"left": box.x0, "bottom": box.y0, "width": box.width, "height": box.height}
        return address(image), ";".join(f"{side}:{share:.3%}" for side, share in sides.items())


def _pixel_centres(axis: np.ndarray) -> np.ndarray:
    """Give one pixel to each node of an even axis, and many to an uneven one."""
    is_even = np.allclose(np.diff(axis), axis[1] - axis[0], rtol=1e-3, atol=0)
    count = min(len(axis), 2 * _MOST_PIXELS_ACROSS) if is_even else _MOST_PIXELS_ACROSS
    low, high = cell_edges(axis)[[0, -1]]
    return np.asarray(low + (np.arange(count) + 0.5) * (high - low) / count)


def _through(index: int, count: int, most: int) -> tuple[np.ndarray, int, int]:
    """Pick at most `most` evenly spaced indices that include one; give its rank and their step."""
    stride = -(-count // most)
    return np.arange(index % stride, count, stride), index // stride, stride
