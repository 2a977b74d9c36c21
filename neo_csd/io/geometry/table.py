"""Geometry tables: a channel column, and depth or x, y and z with units in the header."""

from __future__ import annotations

import re
from functools import partial
from pathlib import Path

import numpy as np
import quantities as pq

from neo_csd.io.geometry.geometry import LENGTH_UNITS, Geometry
from neo_csd.io.problems import UnreadableFileError, listing
from neo_csd.io.tables import Table, name_and_unit, read_table

_AXES = ("x", "y", "z", "depth")
_CHANNEL_HEADINGS = [
    f"{noun}{suffix}"
    for noun in ("channel", "channels", "chan", "ch", "", "electrode", "contact")
    for suffix in ("", "id", "ids", "number", "no", "nr", "num", "name", "names", "label")
    if noun or suffix in ("id", "name", "label")
]
_SHANK_HEADINGS = ["shank", "shanks", "shankid", "shankids", "shanknumber", "shankindex"]
_INDEX_HEADINGS = ["channelindex", "devicechannelindex", "devicechannelindices"]


def read_geometry_table(path: Path, micrometres: float | None) -> Geometry:
    """Read a table; `micrometres` is the size of the unit for columns that state none."""
    table = read_table(
        path,
        lambda heading: _axis(heading) is not None,
        "its columns: channel, and depth or x, y and z with a unit (channel,depth_um)",
    )
    axes: dict[str, int] = {}
    for column, heading in enumerate(table.headings):
        axis = _axis(heading)
        if axis and axes.setdefault(axis, column) != column:
            raise UnreadableFileError(f"{path.name} has two columns for {axis}; remove one")
    if "depth" in axes and len(axes) > 1:
        raise UnreadableFileError(
            f"{path.name} has both depth and {listing(sorted(set(axes) - {'depth'}))}; keep depth "
            "alone, or x, y and z alone"
        )
    scales = [_scale(path, table.headings[column], micrometres) for column in axes.values()]
    values = table.numbers(list(axes.values())) * scales
    if "depth" not in axes:
        # One column would be taken for depth, which a lone x, y or z does not claim to be.
        spread = np.zeros((len(values), 3 if "z" in axes else 2))
        spread[:, [_AXES.index(axis) for axis in axes]] = values
        values = spread
    placed = ~np.isnan(values).any(axis=1)
    positions = values[placed] * pq.um
    direction = "increasing" if "depth" in axes else None
    names = [name_and_unit(heading, {})[0].replace(" ", "") for heading in table.headings]
    found = next((name for name in _CHANNEL_HEADINGS + _INDEX_HEADINGS if name in names), None)
    shank = next((names.index(name) for name in _SHANK_HEADINGS if name in names), None)
    shanks = (
        ()
        if shank is None
        else tuple(re.sub(r"[.,]0+$", "", cell) for cell in np.array(table.column(shank))[placed])
    )
    make = partial(Geometry, origin=path.name, depth_direction=direction, shanks=shanks)
    if found is None:
        _require_only_positions(table, [*axes.values(), shank], placed)
        return make(tuple(map(str, range(len(values)))), positions, "order")
    channels = np.array(table.column(names.index(found)), object)[placed]
    if not all(channels):
        line = np.array(table.lines)[placed][channels == ""][0]
        raise UnreadableFileError(f"line {line} of {path.name} names no channel; fill it in")
    return make(tuple(channels), positions, "index" if found in _INDEX_HEADINGS else "label")


def _axis(heading: str) -> str | None:
    name = name_and_unit(heading, LENGTH_UNITS)[0]
    words = [word for word in name.split() if word not in ("rel", "pos", "position", "coordinate")]
    return words[0] if len(words) == 1 and words[0] in _AXES else None


def _scale(path: Path, heading: str, given: float | None) -> float:
    name, unit = name_and_unit(heading, LENGTH_UNITS)
    stated = LENGTH_UNITS.get(unit or "")
    if stated and given and not np.isclose(stated, given):
        raise ValueError(
            f"column {heading!r} of {path.name} states its unit, and another was given; "
            "give none, or correct the header"
        )
    scale = stated or given
    if scale is None:
        problem = f"the unknown unit {unit!r}" if unit else "no unit"
        raise UnreadableFileError(
            f"column {heading!r} of {path.name} has {problem}; write it in the header, as "
            f"{name}_um or '{name} (mm)'"
        )
    return scale


def _require_only_positions(table: Table, columns: list[int | None], placed: np.ndarray) -> None:
    """Rows may stand in the channels' order only if no other column could be saying otherwise."""
    others = [
        heading or "(unnamed)"
        for column, heading in enumerate(table.headings)
        if column not in columns and any(table.column(column))
    ]
    if others or not placed.all():
        raise UnreadableFileError(
            f"{table.path.name} has no column named channel, only {listing(table.headings)}; "
            "give that name to the column of channel ids or names"
        )
