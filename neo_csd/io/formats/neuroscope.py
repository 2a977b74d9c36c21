"""NeuroScope .dat, .lfp and .eeg files beside their .xml header, and .evt files."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from neo import Event

from neo_csd.io.problems import UnreadableFileError, library_errors
from neo_csd.io.recordings.sources import Frames, count_records
from neo_csd.io.recordings.streams import (
    RecordingFile,
    Segment,
    Stream,
    gather_events,
    parse_time,
)
from neo_csd.io.tables import read_text

_KIND = "a NeuroScope header"
SUFFIXES = (".dat", ".lfp", ".eeg")


def is_neuroscope(header: Path) -> bool:
    """Tell NeuroScope's .xml files from others."""
    if not header.is_file():
        return False
    with header.open("rb") as file:
        return b"<acquisitionSystem" in file.read(1 << 20)


def open_neuroscope(path: Path, preferred: Sequence[str] = SUFFIXES) -> RecordingFile:
    """Open a file of samples, or the first of those that go with an .xml file."""
    header = path.with_suffix(".xml")
    files = [path] if path != header else [path.with_suffix(suffix) for suffix in preferred]
    files = [file for file in files if file.is_file()]
    with library_errors(header, _KIND):
        streams = [_stream(file, ElementTree.parse(header).getroot()) for file in files[:1]]
    if files[1:]:
        streams[0].notes.append(f"Read {files[0].name}; to read {files[1].name}, name that file.")
    return RecordingFile("NeuroScope", streams, partial(_events, header))


def _stream(path: Path, root: ElementTree.Element) -> Stream:
    def number(key: str) -> float:
        if not (text := root.findtext(key)):
            raise UnreadableFileError(f"{path.stem}.xml gives no {key}; add it")
        return float(text)

    bits, width = (int(number(f"acquisitionSystem/{key}")) for key in ("nBits", "nChannels"))
    wideband = path.suffix.lower() == ".dat"
    rate = number(
        "acquisitionSystem/samplingRate" if wideband else "fieldPotentials/lfpSamplingRate"
    )
    span = number("acquisitionSystem/voltageRange") / number("acquisitionSystem/amplification")
    gain = 1e3 * span / 2**bits
    dtype = np.dtype("<i2" if bits <= 16 else "<i4")
    shanks, places, skipped = [""] * width, np.full(width, -1), np.ones(width, bool)
    for shank, group in enumerate(root.iterfind("anatomicalDescription/channelGroups/group")):
        for place, channel in enumerate(group.iterfind("channel")):
            # A header may list channels, such as a wheel's, that the file of samples lacks.
            if (column := int(channel.text or "")) not in range(width):
                continue
            shanks[column], places[column] = str(shank), place
            skipped[column] = channel.get("skip", "0") != "0"
    anatomy = {"shank": np.array(shanks), "position_on_shank": places, "skipped": skipped}

    def segments() -> list[Segment]:
        count = count_records(path, 0, width * dtype.itemsize)
        return [Segment(0.0, count, rate, Frames.plain(path, dtype, width, 0))]

    return Stream(
        "Signals",
        "electrodes" if wideband else "LFP",
        ids=list(map(str, range(width))),
        names=[f"ch{column}grp{shank or 'none'}" for column, shank in enumerate(shanks)],
        stored_dtype=dtype,
        find_segments=segments,
        units="mV",
        gains=gain,
        offsets=-gain * float(root.findtext("acquisitionSystem/offset") or 0),
        files=[path],
        started=parse_time(root.findtext("generalInfo/date", ""), "%Y-%m-%d"),
        array_annotations=anatomy if any(shanks) else {},
    )


def _events(header: Path) -> dict[str, Event]:
    """Read rat.stm.evt or rat.evt.stm as "stm": lines of milliseconds and a label."""
    parts = []
    pattern = re.compile(re.escape(header.stem) + r"\.(?:(\w+)\.evt|evt\.(\w+))")
    for path in sorted(header.parent.iterdir()):
        if named := pattern.fullmatch(path.name):
            rows = [
                [*line.split(None, 1), ""] for line in read_text(path).split("\n") if line.strip()
            ]
            with library_errors(path, "a NeuroScope event file"):
                seconds = np.array([float(row[0]) for row in rows]) / 1e3
            parts.append((named[1] or named[2], 0, seconds, [row[1].strip() for row in rows]))
    return gather_events(parts, apart=None)
