"""Open Ephys recordings in the binary format, through Neo and probeinterface."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from neo_csd.io.formats.neuropixels import locate_on_probe, open_folder
from neo_csd.io.problems import library_errors
from neo_csd.io.recordings.streams import RecordingFile, Segment, Stream
from neo_csd.warning import warn


def open_open_ephys(path: Path) -> RecordingFile:
    """Open a folder, or the one recording or stream that a file or inner folder belongs to."""
    home = next((p for p in [path, *path.parents[:3]] if (p / "structure.oebin").is_file()), None)
    _, file = open_folder(
        "OpenEphysBinaryRawIO", home or (path if path.is_dir() else path.parent), "Open Ephys"
    )
    if home and home / "continuous" in path.parents:
        named = path.relative_to(home).parts[1]
        file.streams = [s for s in file.streams if s.name.rpartition("#")[2].startswith(named)]
    for stream in file.streams:
        stream.aliases = [stream.name.rpartition("#")[2]]
        stream.find_segments = partial(_open_ephys_segments, stream.find_segments)
        if stream.kind != "auxiliary" and re.search("(?i)neuropix|onebox|probe", stream.name):
            stream.locate = partial(locate_on_probe, partial(_open_ephys_probe, stream), stream)
    return file


def _open_ephys_segments(find: Callable[[], list[Segment]]) -> list[Segment]:
    segments = []
    for segment in find():
        folder = _samples_file(segment).parent
        with library_errors(folder, "an Open Ephys stream"):
            segments.append(_on_the_clock_of_events(segment, folder))
    return segments


def _on_the_clock_of_events(segment: Segment, folder: Path) -> Segment:
    """Move a segment from its own count of samples to the synchronised clock.

    From version 0.6 of Open Ephys, events are on that clock, which can differ by minutes.
    """
    synchronised = (folder / "sample_numbers.npy").is_file()
    first, last, count = _ends(
        folder / ("sample_numbers.npy" if synchronised else "timestamps.npy")
    )
    if count and last - first != count - 1:
        warn(
            f"{folder.name} lost {last - first - count + 1:.0f} samples while it was recorded; "
            "the samples after each loss are read as earlier than they were"
        )
    if not (
        synchronised and count > 1 and segment.rate and (folder.parents[1] / "events").is_dir()
    ):
        return segment
    begin, end, stamped = _ends(folder / "timestamps.npy")
    drift = end - begin - (stamped - 1) / segment.rate
    if begin < 0 or not abs(drift) < 1e-3 * (end - begin):
        warn(
            f"{folder.name} has no even synchronised timestamps, so events may not line up with it"
        )
        return segment
    rate = (stamped - 1) / (end - begin) if abs(drift) > 0.5 / segment.rate else segment.rate
    return replace(segment, t_start=begin, rate=rate)


def _ends(path: Path) -> tuple[float, float, int]:
    values = np.load(path, mmap_mode="r") if path.is_file() else np.empty(0)
    return (float(values[0]), float(values[-1]), len(values)) if len(values) else (0.0, 0.0, 0)


def _samples_file(segment: Segment) -> Path:
    part: Any = segment.source
    return part.source.path


def _open_ephys_probe(stream: Stream, segment: int) -> tuple[Any, Path]:
    import probeinterface

    experiment = _samples_file(stream.segments[segment]).parents[3]
    number = experiment.name.removeprefix("experiment")
    settings = experiment.with_name("settings.xml" if number == "1" else f"settings_{number}.xml")
    read = getattr(probeinterface, "read_openephys_neuropixels", probeinterface.read_openephys)
    return read(settings, stream_name=stream.name), settings
