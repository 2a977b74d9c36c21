"""Which recording a command reads, which part of it, and where its contacts lie."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import quantities as pq

from neo_csd.cli.options.filters import add_filter_options, filtered
from neo_csd.cli.options.values import indices_or_names, quantity, unit
from neo_csd.warning import warn

if TYPE_CHECKING:
    from neo_csd.adapters.lazy import LazySignal
    from neo_csd.io.geometry.geometry import Geometry

_READ_AS_TYPED = [
    "stream",
    "segment",
    "channels",
    "channel_ids",
    "t_start",
    "t_stop",
    "resample",
    "units",
    "gain",
    "sampling_rate",
    "variable",
    "first_sample_time",
]


def add_input_options(
    parser: argparse.ArgumentParser,
    *,
    file: bool = True,
    filters: bool = True,
    cleaning: bool = True,
) -> None:
    """Add FILE and the options for reading, geometry and filters that ``open_input`` follows."""
    if file:
        parser.add_argument("file", type=Path, metavar="FILE", help="the recording, or its folder")
    group = parser.add_argument_group("input")
    add = group.add_argument
    add(
        "--stream",
        type=_index_or_name,
        metavar="NAME",
        help="the stream, where the LFP is not clear",
    )
    add("--segment", type=int, metavar="INDEX", help="of a paused recording, from 0")
    add(
        "--channels",
        type=indices_or_names,
        metavar="LIST",
        help="indices from 0, as 0-15,20, or names",
    )
    add("--channel-ids", type=indices_or_names, metavar="LIST", help="the file's own channel ids")
    add("--t-start", type=quantity("time"), metavar="TIME", help="read from this time on")
    add("--t-stop", type=quantity("time"), metavar="TIME", help="read up to this time")
    add("--units", type=unit("voltage"), metavar="UNIT", help="of a bare array: uV, mV or V")
    add("--gain", type=quantity("voltage"), metavar="VOLTAGE", help="of one step, as 0.195uV")
    add("--sampling-rate", type=quantity("frequency"), metavar="RATE", help="of a bare array")
    add(
        "--first-sample-time",
        type=quantity("time"),
        metavar="TIME",
        help="of a bare array, as -50ms",
    )
    add("--variable", metavar="NAME", help="the array to read from a .mat file")
    if filters:
        add("--resample", type=quantity("frequency"), metavar="RATE", help="low-pass and decimate")
    else:
        parser.set_defaults(resample=None)
    if cleaning:
        add_filter_options(group, band=filters)

    add = parser.add_argument_group("geometry").add_argument
    add(
        "--geometry",
        type=Path,
        metavar="FILE",
        help="contact positions: a table, probeinterface .json, .prb or Blackrock .cmp",
    )
    add(
        "--pitch",
        type=quantity("length"),
        metavar="LENGTH",
        help="spacing of a linear probe whose channels run downwards (negative: upwards), "
        "or of a .cmp map",
    )
    add(
        "--first-depth",
        type=quantity("length"),
        metavar="LENGTH",
        help="with --pitch: depth of the first channel read (default 0um)",
    )
    add("--array", type=_index_or_name, metavar="ARRAY", help="which array of a geometry file")
    add("--geometry-units", type=unit("length"), metavar="UNIT", help="where the file gives none")
    add(
        "--depth-direction",
        choices=("increasing", "decreasing"),
        help="how the coordinate along the probe changes with depth",
    )


def open_input(
    arguments: argparse.Namespace, *, placed: bool = True, raw: bool = False
) -> "LazySignal":
    """Return the recording as a lazy proxy, placed and filtered as the options ask.

    With ``placed``, a recording without contact positions is an error. What was assumed is
    added to the annotation ``read_notes``. With ``raw``, `filtered` is left to the caller.
    """
    from neo_csd.adapters.placement.coordinates import with_coordinates
    from neo_csd.adapters.recording import open_recording
    from neo_csd.io.reading.lfp import read_lfp

    keywords = {name: getattr(arguments, name) for name in _READ_AS_TYPED}
    lfp = read_lfp(arguments.file, geometry=given_geometry(arguments), lazy=True, **keywords)
    positions = open_recording(lfp, placed=False).positions
    if arguments.geometry is None and arguments.pitch is not None:
        if np.any(outside := lfp.array_annotations.get("position_on_shank", 0) < 0):
            if outside.all():
                raise ValueError(
                    "the channels read lie on no shank of the file; give --geometry FILE"
                )
            lfp = lfp.select(channels=np.flatnonzero(~outside))
            lfp.annotations["read_notes"] += (
                f"\nLeft out {outside.sum()} channels that lie on no shank."
            )
        depths, note = _even_depths(arguments, lfp, placed=placed)
        note += ", in place of the file's own positions." if positions is not None else "."
        lfp = with_coordinates(lfp, depths, depth_direction=arguments.depth_direction)
        lfp.annotations["read_notes"] = f"{lfp.annotations['read_notes']}\n{note}".strip()
    elif positions is None:
        if placed:
            raise ValueError(
                f"{arguments.file} does not say where its contacts are; give --geometry FILE, "
                "or for a linear probe its spacing, as --pitch 100um"
            )
    elif arguments.depth_direction is not None:
        lfp = with_coordinates(lfp, positions, depth_direction=arguments.depth_direction)
    return lfp if raw else filtered(lfp, arguments)


def _index_or_name(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def given_geometry(arguments: argparse.Namespace) -> "Geometry | None":
    """Return the geometry that ``--geometry`` names, or None."""
    from neo_csd.io.geometry.reading import read_geometry

    if arguments.first_depth is not None and (arguments.geometry or arguments.pitch is None):
        raise ValueError("--first-depth goes with --pitch, and not with --geometry")
    if arguments.geometry is None:
        if arguments.array is not None or arguments.geometry_units is not None:
            raise ValueError("--array and --geometry-units describe a file; give --geometry FILE")
        return None
    return read_geometry(
        arguments.geometry,
        pitch=arguments.pitch,
        array=arguments.array,
        units=arguments.geometry_units,
    )


def _even_depths(
    arguments: argparse.Namespace, lfp: "LazySignal", *, placed: bool
) -> tuple[pq.Quantity, str]:
    from neo_csd.io.problems import listing

    pitch = float(arguments.pitch.rescale(pq.um))
    if pitch == 0:
        raise ValueError("--pitch is 0; give the distance between neighbouring contacts")
    first = 0.0 if arguments.first_depth is None else float(arguments.first_depth.rescale(pq.um))
    places = lfp.array_annotations.get("position_on_shank")
    shanks = lfp.array_annotations.get("shank", np.zeros(lfp.shape[1]))
    names, per_shank = np.unique(shanks), getattr(arguments, "per_shank", False)
    if len(names) > 1 and placed and not per_shank:
        problem = (
            f"--pitch describes one shank, but the channels lie on {len(names)} ({listing(names)})"
        )
        remedy = "give --per-shank, pick one shank with --channels, or give --geometry FILE"
        if places is not None:
            raise ValueError(f"{problem}; {remedy}")
        warn(f"{problem}; unless they are in one line, {remedy}")
    if places is not None:
        note = f"Placed the channels {abs(pitch):g} um apart in the file's order on each shank"
        return (first + pitch * (places - places.min())) * pq.um, note
    if len(names) > 1 and per_shank:
        places = np.array([np.sum(shanks[:at] == shank) for at, shank in enumerate(shanks)])
        note = f"Placed the channels of each shank {abs(pitch):g} um apart in the order read"
        return (first + pitch * places) * pq.um, note
    n_channels, ids = lfp.shape[1], lfp.array_annotations["channel_ids"].tolist()
    numbers = [int(name) for name in ids] if all(map(str.isdecimal, ids)) else None
    # The file's own numbers show its gaps too, where indices cannot.
    if _has_gaps(lfp.array_annotations["channel_indices"]) and (not numbers or _has_gaps(numbers)):
        raise ValueError(
            "--pitch spaces the channels read evenly, but those picked have gaps; read them all "
            "and leave some out with --bad-channels, or give --geometry FILE"
        )
    if numbers and _has_gaps(numbers):
        warn(
            f"--pitch spaces the channels evenly, but their ids ({listing(ids, 8)}) have gaps; "
            "if contacts were not recorded, give --geometry FILE"
        )
    depths = first + pitch * np.arange(n_channels)
    note = (
        f"Placed the {n_channels} channels {abs(pitch):g} um apart in the order read, "
        f"from a depth of {depths[0]:g} um to {depths[-1]:g} um"
    )
    return depths * pq.um, note


def _has_gaps(numbers: np.ndarray | list[int]) -> bool:
    return len(set(np.diff(np.sort(numbers)))) > 1
