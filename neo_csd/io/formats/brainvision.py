"""BrainVision recordings: a .vhdr header, a binary file of samples and a .vmrk file of markers."""

from __future__ import annotations

import re
from datetime import datetime
from itertools import pairwise
from pathlib import Path

import numpy as np
from neo import Event

from neo_csd.adapters.lazy import Source
from neo_csd.io.problems import UnreadableFileError, damaged, library_errors
from neo_csd.io.recordings.sources import Frames, Traces, count_records
from neo_csd.io.recordings.streams import (
    Kind,
    RecordingFile,
    Segment,
    Stream,
    common_unit,
    gather_events,
    parse_time,
    split_auxiliary,
)
from neo_csd.io.recordings.timeline import Stretch
from neo_csd.io.tables import read_text

_KIND = "a BrainVision recording"
_FORMATS = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}


def open_brainvision(path: Path) -> RecordingFile:
    """Open a recording by any of its three files. Each "New Segment" marker begins a segment."""
    path = path.with_suffix(".vhdr") if path.suffix.lower() != ".vhdr" else path
    header = _sections(path)
    with library_errors(path, _KIND):
        common, binary = header["common infos"], header.get("binary infos", {})
        if common["dataformat"] != "BINARY" or common.get("datatype", "TIMEDOMAIN") != "TIMEDOMAIN":
            raise UnreadableFileError(
                f"{path.name} is a BrainVision export as text or of spectra; export binary samples"
            )
        order = ">" if binary.get("usebigendianorder") == "YES" else "<"
        dtype = np.dtype(order + _FORMATS[binary["binaryformat"]])
        rate, width = 1e6 / float(common["samplinginterval"]), int(common["numberofchannels"])
        channels = [_cells(header["channel infos"][f"ch{at + 1}"]) for at in range(width)]
        gains = np.array([float(channel[2] or 1) for channel in channels])
        data = _beside(path, common["datafile"])
        offset = int(binary.get("dataoffset") or 0)
        count = count_records(data, offset, width * dtype.itemsize)
        source: Source = Frames.plain(data, dtype, width, offset)
        if common.get("dataorientation") == "VECTORIZED":
            rest = data.stat().st_size - offset - count * width * dtype.itemsize
            if rest or count != int(common.get("datapoints", count)):
                raise damaged(data, _KIND, "it is cut off, and its channels lie one after another")
            source = Traces(data, dtype, count, offset)
        marker_file = _beside(path, common.get("markerfile") or f"{path.stem}.vmrk")
        listed = _sections(marker_file).get("marker infos", {}) if marker_file.is_file() else {}
        markers = [_cells(text) for text in listed.values()]
        # Positions count from 1.
        samples = np.array([max(int(marker[2]) - 1, 0) for marker in markers], int)
    dates = {
        at: parse_time(marker[5], "%Y%m%d%H%M%S%f")
        for at, marker in zip(samples.tolist(), markers, strict=True)
        if marker[0] == "New Segment" and at < count
    }
    stretches = _stretches(dates, count, rate)

    def events() -> dict[str, Event]:
        parts = []
        for at, (kind, label, *_) in zip(samples.tolist(), markers, strict=True):
            part = stretches[np.searchsorted([s.first for s in stretches], at, side="right") - 1]
            parts.append((kind, 0, np.array([part.t_start + (at - part.first) / rate]), [label]))
        return gather_events(parts, apart=None)

    names, spelt = (np.array([channel[at] for channel in channels], object) for at in (0, 3))
    spelt[spelt == ""] = "uV"

    def stream(name: str, kind: Kind, columns: np.ndarray) -> Stream:
        def segments() -> list[Segment]:
            return [stretch.segment(source, columns) for stretch in stretches]

        units, factors = common_unit(spelt[columns])
        return Stream(
            name,
            kind,
            ids=[str(column + 1) for column in columns],
            names=names[columns].tolist(),
            stored_dtype=dtype,
            find_segments=segments,
            units=units,
            gains=gains[columns] * factors,
            files=[data],
            started=dates.get(0),
        )

    groups = split_auxiliary("Signals", "electrodes", names, spelt)
    return RecordingFile("BrainVision", [stream(*group) for group in groups], events)


def _sections(path: Path) -> dict[str, dict[str, str]]:
    _, *parts = re.split(r"(?m)^\[(.+)\]\s*$", read_text(path))
    return {
        name.lower(): {k.lower(): v.strip() for k, v in re.findall(r"(?m)^(\w+) *=(.*)", body)}
        for name, body in zip(parts[::2], parts[1::2], strict=True)
    }


def _cells(text: str) -> list[str]:
    return [cell.replace("\\1", ",") for cell in text.split(",")] + [""] * 5


def _beside(header: Path, name: str) -> Path:
    """Find a file that the header names, also after all three were renamed."""
    named = header.with_name(name.replace("$b", header.stem).replace("\\", "/").rpartition("/")[2])
    return named if named.is_file() else header.with_suffix(named.suffix)


def _stretches(dates: dict[int, datetime | None], count: int, rate: float) -> list[Stretch]:
    stretches: list[Stretch] = []
    for first, stop in pairwise([*sorted({0, *dates}), count]):
        t_start = stretches[-1].t_start + stretches[-1].n_samples / rate if stretches else 0.0
        if (date := dates.get(first)) and (origin := dates.get(0)):
            t_start = max(t_start, (date - origin).total_seconds())
        stretches.append(Stretch(t_start, first, stop - first, rate))
    return stretches
