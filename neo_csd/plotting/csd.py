"""The picture of a CSD."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import quantities as pq
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import Colormap

from neo_csd.adapters.layers import layers_of
from neo_csd.adapters.lazy import LazySignal
from neo_csd.adapters.provenance.record import decode, find_record
from neo_csd.adapters.recording import Recording, open_recording
from neo_csd.adapters.results import bare_signal
from neo_csd.adapters.types import Signal
from neo_csd.analysis.evoked.sinks import search_range
from neo_csd.analysis.evoked.windows import Span
from neo_csd.estimators.problem.gridding import PointGrid
from neo_csd.estimators.problem.layout import ROW_TOLERANCE
from neo_csd.estimators.problem.units import factor, scalar_si, si_factor
from neo_csd.physics.forward.bases import cell_edges
from neo_csd.physics.forward.frames import group_levels
from neo_csd.plotting.maps import Section, draw_layers, draw_map, mark_contacts_along
from neo_csd.plotting.style import (
    add_csd_colorbar,
    axes_or_new,
    colour_scale,
    label_probe_axis,
    label_time_axis,
    robust_limit,
    symmetric_limit,
    time_unit,
    unit_label,
)

MOST_COLUMNS = 2000
MOST_TRACES = 40
_MOST_READ_VALUES = 2**26


def plot_csd(
    csd: Signal,
    *,
    lfp: Signal | None = None,
    ax: Axes | None = None,
    time: pq.Quantity | None = None,
    section: Section | None = None,
    limit: pq.Quantity | None = None,
    cmap: str | Colormap | None = None,
    time_range: Span | None = None,
    colorbar: bool = True,
) -> Axes:
    """Draw a CSD with red sinks and blue sources, on a colour scale symmetric about zero.

    A laminar CSD has time rightward and depth downward. A plane, or a section of a volume, is
    drawn at one time, with the contacts as dots. Excluded contacts are crosses, and the
    boundaries of `with_layers` dashed lines.

    Parameters
    ----------
    csd : AnalogSignal or proxy
    lfp : AnalogSignal, optional
        Traces to lay over a laminar CSD, at their contacts, positive up.
    ax : Axes, optional
    time : Quantity, optional
        The moment at which to draw a plane or volume; by default that of the strongest CSD.
    section : (str, Quantity), optional
        Where to cut a volume, as in ``("z", 0.3 * pq.mm)``; by default across the last axis,
        through the strongest CSD.
    limit : Quantity, optional
        The CSD at the ends of the colour scale; by default the largest drawn, unless that is
        brief or belongs to a few points that are loud throughout. Arrows on the colour bar show
        that values pass it.
    cmap : str or Colormap, optional
    time_range : (Quantity, Quantity), optional
        The times to draw.
    colorbar : bool

    Returns
    -------
    Axes

    Examples
    --------
    >>> import neo_csd
    >>> lfp = neo_csd.io.read_rat_recording()
    >>> neo_csd.plot_csd(neo_csd.estimate_csd(lfp), lfp=lfp).get_ylabel()
    'depth (mm)'
    """
    recording = open_csd(csd, time_range)
    grid = PointGrid.of(recording.positions)
    contacts, excluded = recorded_contacts(recording)
    is_laminar = len(grid.directions) == 1
    if is_laminar and (time is not None or section is not None):
        raise ValueError(
            "time and section are for planes and volumes. A laminar CSD is drawn over all its "
            "time: cut it with time_range."
        )
    largest = None
    if limit is not None:
        largest = scalar_si(limit, "limit", "csd") / si_factor(recording.units, "csd", "csd")
    name, per_second = time_unit(*time_span(recording))
    if is_laminar:
        times, values = overview(recording)
        colours = colour_scale(values, largest, cmap)
        ax = axes_or_new(ax)
        image = draw_over_time(
            ax, grid, times * per_second, values, recording.rate / per_second, colours
        )
        label_probe_axis(ax, recording.positions, recording.depth_direction)
        if lfp is not None:
            traces = within(_placed(lfp, contacts), time_range)
            draw_traces(ax, grid, traces, excluded, per_second)
        mark_contacts_along(ax, grid, contacts, excluded)
        label_time_axis(ax, name)
    else:
        moment, values = snapshot(recording, time)
        largest = largest or min(symmetric_limit(values), robust_limit(overview(recording)[1]))
        colours, direction = colour_scale(values, largest, cmap), recording.depth_direction
        ax = axes_or_new(ax)
        image, where = draw_map(ax, grid, values, contacts, excluded, section, direction, **colours)
        when = f"t = {round(moment * per_second, 6) + 0.0:.9g} {name}"
        ax.set_title(", ".join(filter(None, [when, where])))
    if len(grid.directions) < 3:
        draw_layers(ax, layers_of(recording.signal))
    if colorbar:
        add_csd_colorbar(ax, image, recording.units)
    return ax


def open_csd(csd: Signal, time_range: Span | None) -> Recording:
    """Open the part of a CSD that is to be drawn."""
    recording = open_recording(csd, voltage=False)
    si_factor(recording.units, "The signal to plot", "csd")
    return within(recording, time_range)


def within(recording: Recording, time_range: Span | None) -> Recording:
    """Cut a recording to the times that it shares with a range, reading nothing."""
    if time_range is None:
        return recording
    origin = time_span(recording)[0] * recording.rate
    try:
        first, last = search_range(time_range, origin, recording.rate, recording.n_samples)
    except ValueError as error:
        raise ValueError(str(error).replace("window", "time_range")) from None
    empty = np.empty((0, recording.n_channels), recording.dtype)
    t_start = (origin + first) / recording.rate * pq.s
    template = bare_signal(empty, recording, recording.units, t_start=t_start)

    def read(start: int, stop: int, channels: np.ndarray) -> np.ndarray:
        return recording.read(first + start, first + stop)[:, channels]

    part = LazySignal(read, last - first, template)
    return replace(recording, signal=part if recording.is_lazy else part.load(), columns=None)


def recorded_contacts(recording: Recording) -> tuple[pq.Quantity | None, list[int]]:
    """Give the contacts that a CSD was estimated from, and the excluded ones among them."""
    latest = find_record(recording.signal)
    method = recording.signal.annotations.get("csd_method")
    for record in [latest, *reversed(latest["steps"])] if latest else []:
        if record["method"] in ("align_depths", "grand_average"):
            break
        if method in (None, record["method"]) and record["contacts"]["value"] is not None:
            return decode(record["contacts"]), record["excluded_channels"]
    return None, []


def time_span(recording: Recording) -> tuple[float, float]:
    """Give the start and the end of a signal, in seconds."""
    start = float(recording.t_start.magnitude) * factor(recording.t_start, pq.s)
    return start, start + recording.n_samples / recording.rate


def overview(recording: Recording, most: int = MOST_COLUMNS) -> tuple[np.ndarray, np.ndarray]:
    """Give at most `most` times in s, and each channel's most extreme value round each.

    Of a very long recording, only the start of each stretch is read.
    """
    n_samples = recording.n_samples
    start = time_span(recording)[0]
    if n_samples <= most:
        return start + np.arange(n_samples) / recording.rate, recording.read()
    if recording.is_lazy:
        most = min(most, 500)
    edges = np.arange(most + 1) * n_samples // most
    longest = max(_MOST_READ_VALUES // (most * recording.n_channels), 1)
    values = np.empty((most, recording.n_channels))
    for number, (first, last) in enumerate(pairwise(edges)):
        stretch = recording.read(int(first), int(min(last, first + longest)))
        lowest, highest = np.fmin.reduce(stretch), np.fmax.reduce(stretch)
        values[number] = np.where(highest >= -lowest.astype(float), highest, lowest)
    return start + (edges[:-1] + edges[1:] - 1) / 2 / recording.rate, values


def draw_over_time(
    ax: Axes,
    grid: PointGrid,
    times: np.ndarray,
    values: np.ndarray,
    rate: float,
    colours: dict[str, Any],
) -> QuadMesh:
    """Draw (time, points) values along a line as an image, and fix the axes' limits to it."""
    time_edges = cell_bounds(times, 1 / rate)
    depth_edges = cell_bounds(grid.lattice.axes[0] * 1e3, 0.1)
    image = ax.pcolormesh(
        time_edges, depth_edges, grid.arrange(values).T, rasterized=True, **colours
    )
    ax.set(xlim=time_edges[[0, -1]], ylim=depth_edges[[0, -1]])
    return image


def cell_bounds(centres: np.ndarray, lone_width: float) -> np.ndarray:
    """Give the edges of cells round their centres; a single one is `lone_width` wide."""
    return cell_edges(centres) if len(centres) > 1 else centres + np.array([-0.5, 0.5]) * lone_width


def snapshot(recording: Recording, time: pq.Quantity | None) -> tuple[float, np.ndarray]:
    start = time_span(recording)[0]
    if time is None:
        strength = recording.map(lambda values, _: np.abs(values).max(axis=1, keepdims=True))
        sample = int(np.nan_to_num(strength).argmax())
    else:
        sample = round((scalar_si(time, "time", "time", positive=False) - start) * recording.rate)
        if not 0 <= sample < recording.n_samples:
            raise ValueError(
                f"time is {time}, outside the signal. Give one from {start:.6g} to "
                f"{start + (recording.n_samples - 1) / recording.rate:.6g} s."
            )
    return start + sample / recording.rate, recording.read(sample, sample + 1)[0]


def _placed(lfp: Signal, contacts: pq.Quantity | None) -> Recording:
    recording = open_recording(lfp, placed=False)
    if contacts is not None and len(contacts) == recording.n_channels and recording.columns is None:
        return open_recording(lfp, contacts)
    return open_recording(lfp)


def draw_traces(
    ax: Axes, grid: PointGrid, lfp: Recording, excluded: list[int], per_second: float
) -> None:
    """Draw up to 40 traces at their contacts, and widen the axis for them and a scale bar."""
    along = grid.project(lfp.positions)[:, 0]
    usable = np.setdiff1d(np.arange(lfp.n_channels), excluded)
    row = group_levels(along[usable], ROW_TOLERANCE)[1]
    channels = usable[np.unique(row, return_index=True)[1]]
    channels = channels[:: -(-len(channels) // MOST_TRACES)]
    times, values = overview(lfp)
    values = np.ma.masked_invalid(values[:, channels].astype(float))
    traces = (values - np.ma.median(values, axis=0)).filled(np.nan)
    depths = along[channels] * 1e3
    room = 1.5 * np.median(np.diff(depths)) if len(depths) > 1 else 0.1
    peak = symmetric_limit(traces)
    up = -1 if ax.yaxis_inverted() else 1
    heights = depths + up * traces * room / peak
    ax.plot(times * per_second, heights, color="black", linewidth=0.5)

    upward = up * np.concatenate([ax.get_ylim(), heights.ravel()])
    lowest, highest = np.nanmin(upward), np.nanmax(upward)
    bar = float(f"{peak:.0e}")
    length = bar * room / peak
    strip = max(1.3 * length, 0.06 * (highest - lowest))
    middle = up * (lowest - strip / 2)
    ax.set_ylim(up * (lowest - strip), up * (highest + room / 10))
    on_axis = ax.get_yaxis_transform()
    ax.vlines(0.98, middle - length / 2, middle + length / 2, "black", transform=on_axis)
    label = f"{bar:g} {unit_label(lfp.units)}"
    ax.text(0.965, middle, label, ha="right", va="center", size="small", transform=on_axis)
