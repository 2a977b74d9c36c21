"""The binary format of Open Ephys: a structure.oebin with folders of samples and of events."""

from __future__ import annotations

import json
import re
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from neo import Event

from neo_csd.io.formats.neuropixels.probes import place_on_probe, site_annotations
from neo_csd.io.problems import damaged, library_errors
from neo_csd.io.recordings.sources import (
    Frames,
    column_blocks,
    count_records,
    npy_header,
    spread_records,
)
from neo_csd.io.recordings.streams import (
    Kind,
    Placement,
    RecordingFile,
    Segment,
    Stream,
    by_number,
    clocks_overlap,
    common_unit,
    gather_events,
    kind_by_name,
    name_apart,
    parse_time,
)
from neo_csd.io.recordings.timeline import Stretch, counted_stretches
from neo_csd.warning import warn

KIND = "an Open Ephys recording"
LONGEST_HOLE = 1.0
"""Seconds of samples, dropped while recording, that are read as NaN."""
_SAMPLE = np.dtype("<i2")
_LABELS = ("text", "metadata", "channels")


@dataclass(frozen=True)
class _Folder:
    """The samples or the events of one stream in one recording, and its entry in the .oebin."""

    name: str
    home: Path
    path: Path
    entry: dict[str, Any]

    @property
    def numbers(self) -> Path:
        """The file of sample numbers, which had the name of the timestamps before version 0.6."""
        path = self.path / "sample_numbers.npy"
        return path if path.is_file() else self.path / "timestamps.npy"

    @property
    def settings(self) -> Path:
        number = self.home.parent.name.removeprefix("experiment")
        return self.home.parent.parent / (
            "settings.xml" if number == "1" else f"settings_{number}.xml"
        )


def home_of(path: Path) -> Path | None:
    """Find the folder of the one recording that a file or an inner folder belongs to."""
    return next((p for p in [path, *path.parents[:3]] if (p / "structure.oebin").is_file()), None)


def open_open_ephys(path: Path) -> RecordingFile:
    """Open a folder, or the one recording or stream that a file or inner folder belongs to."""
    home = home_of(path)
    homes = [home] if home else [found.parent for found in path.rglob("structure.oebin")]
    homes.sort(key=lambda folder: by_number(str(folder)))
    groups: dict[tuple[str, str], list[_Folder]] = {}
    signals = [folder for each in homes for folder in _folders(each, "continuous")]
    named = home and home / "continuous" in path.parents
    with library_errors(path, KIND):
        for folder in signals:
            if not named or folder.path in (path, path.parent):
                keys = ("channel_name", "bit_volts")
                channels = [[channel[key] for key in keys] for channel in folder.entry["channels"]]
                sites = [probe.attrib for probe in _settings(folder).iter("CHANNELS")]
                groups.setdefault((folder.name, str([channels, sites])), []).append(folder)
        streams = [stream for key in sorted(groups) for stream in _streams(groups[key])]
    # Scripts rely on the indices that Neo gives.
    streams.sort(key=lambda stream: (stream.name.endswith("SYNC"), stream.name.endswith("_ADC")))
    name_apart(streams, [f"@{stream.files[0].parents[3].name}" for stream in streams])
    return RecordingFile("Open Ephys", streams, partial(_events, path, homes, signals))


def _folders(home: Path, part: str) -> list[_Folder]:
    node = home.parent.parent.name
    prefix = f"{node}#" if node.startswith("Record") else ""
    with library_errors(home / "structure.oebin", KIND):
        entries = json.loads((home / "structure.oebin").read_bytes()).get(part) or []
        folders = [
            _Folder(
                prefix + e["folder_name"].split("/")[0], home, home / part / e["folder_name"], e
            )
            for e in entries
        ]
    return [folder for folder in folders if folder.path.is_dir()]


def _streams(folders: list[_Folder]) -> list[Stream]:
    first = folders[0]
    channels = first.entry["channels"]
    names = np.array([channel["channel_name"] for channel in channels])
    neuropixels = re.search("(?i)neuropix|onebox|probe", first.name)
    own = kind_by_name(first.name)
    # Before version 0.6, only its rate tells the LFP band of a Neuropixels probe.
    own = (
        "LFP" if neuropixels and own == "electrodes" and first.entry["sample_rate"] == 2500 else own
    )
    roles = np.array(
        [_role(name) if own != "auxiliary" or "SYNC" in name else "" for name in names]
    )
    streams = []
    for role in dict.fromkeys(roles.tolist()):
        columns = np.flatnonzero(roles == role)
        usual = "V" if role in ("_ADC", " auxiliary") or own == "auxiliary" else "uV"
        units, factors = common_unit([channels[c].get("units") or usual for c in columns])
        kind: Kind = "auxiliary" if role else own
        stream = Stream(
            first.name + role,
            kind,
            ids=names[columns].tolist(),
            names=names[columns].tolist(),
            stored_dtype=_SAMPLE,
            find_segments=partial(_segments, folders, columns),
            units=units,
            gains=factors * [float(channels[c]["bit_volts"]) for c in columns],
            aliases=[first.name.rpartition("#")[2] + role],
            files=[folder.path / "continuous.dat" for folder in folders],
            started=_started(first),
        )
        if neuropixels and kind != "auxiliary":
            stream.locate = partial(_locate, first, len(columns))
            stream.array_annotations = _site_annotations(first, stream)
        streams.append(stream)
    return streams


def _role(channel: str) -> str:
    """Give what is added to the stream's name for a channel that is no electrode."""
    marks = {"SYNC": "SYNC", "ADC": "_ADC", "AUX": " auxiliary"}
    return next((role for mark, role in marks.items() if mark in channel.upper()), "")


def _settings(folder: _Folder) -> ElementTree.Element:
    try:
        return ElementTree.parse(folder.settings).getroot()
    except (OSError, ElementTree.ParseError):
        return ElementTree.Element("SETTINGS")


def _started(folder: _Folder) -> datetime | None:
    return parse_time(_settings(folder).findtext("INFO/DATE", ""), "%d %b %Y %H:%M:%S")


def _site_annotations(folder: _Folder, stream: Stream) -> dict[str, np.ndarray]:
    numbers = [re.fullmatch(r"(?:AP|LFP|CH)(\d+)", name) for name in stream.names]
    probes = list(_settings(folder).iter("NP_PROBE"))
    models = [probe.get("probe_part_number", "") for probe in probes]
    if len(set(models)) > 1:
        names = [
            probe.get("custom_probe_name") or f"Probe{chr(ord('A') + at)}"
            for at, probe in enumerate(probes)
        ]
        models = [model for model, name in zip(models, names, strict=True) if name in folder.name]
    known = models or re.search("(?i)neuropix|onebox", folder.name)
    if not known or not all(numbers):
        return {}
    model = models[0] if models else ""
    two_bands = stream.kind in ("LFP", "spike band") or stream.names[0].startswith("AP")
    two_bands = two_bands or model.startswith(("NP1", "PRB_1"))
    channels = np.array([int(number[1]) for number in numbers if number])
    return site_annotations(
        model or ("0" if two_bands else ""),
        channels - min(channels.min(), 1),
        two_bands=two_bands,
        lfp_band=stream.kind == "LFP",
    )


def _locate(folder: _Folder, count: int, _: int, columns: np.ndarray) -> Placement:
    import probeinterface

    read = getattr(probeinterface, "read_openephys_neuropixels", probeinterface.read_openephys)
    probe = partial(read, folder.settings, stream_name=folder.name)
    return place_on_probe(probe, folder.settings.name, count, columns)


def _segments(folders: list[_Folder], columns: np.ndarray) -> list[Segment]:
    segments = []
    for folder in folders:
        samples, width = folder.path / "continuous.dat", len(folder.entry["channels"])
        frames = Frames.plain(samples, _SAMPLE, width, 0)
        with library_errors(folder.path, KIND):
            stretches = _stretches(folder, count_records(samples, 0, 2 * width))
        segments += [stretch.segment(frames, columns) for stretch in stretches]
    return segments


def _layout(path: Path) -> tuple[Path, int, np.dtype]:
    """Find the numbers in a .npy file, whose header keeps a wrong length after a crash."""
    *_, dtype, offset = npy_header(path)
    return path, offset, dtype


def _numbers(path: Path) -> np.ndarray:
    _, offset, dtype = _layout(path)
    return np.fromfile(path, dtype, offset=offset)


def _stretches(folder: _Folder, count: int) -> list[Stretch]:
    """Time the stored samples by their numbers, and then by the clock of the events."""
    rate = float(folder.entry["sample_rate"])
    seconds = folder.path / "timestamps.npy"
    synchronised = folder.numbers != seconds and (folder.home / "events").is_dir()
    _, offset, dtype = layout = _layout(folder.numbers)
    ends, stamped = (
        spread_records(*layout),
        (folder.numbers.stat().st_size - offset) // dtype.itemsize,
    )
    if np.any(ends % 1):
        raise damaged(folder.path, KIND, "it lacks its sample_numbers.npy")
    if not count or not stamped or ends[1] - ends[0] == stamped - 1:
        stretches = [Stretch(float(ends[0]) / rate if stamped else 0.0, 0, count, rate)]
    else:
        ticks = Frames.plain(folder.numbers, dtype, 1, offset)
        blocks = column_blocks(ticks, min(count, stamped))
        *stretches, last = counted_stretches(blocks, rate, fill=LONGEST_HOLE)
        stretches.append(last._replace(n_samples=last.n_samples + max(count - stamped, 0)))
    if not synchronised or count < 2:
        return stretches
    moved = [_synchronised(stretch, seconds) for stretch in stretches]
    if None in moved:
        warn(
            f"{folder.path.name} has no even synchronised timestamps, so events may not line up "
            "with it"
        )
        return stretches
    return [stretch for stretch in moved if stretch]


def _synchronised(stretch: Stretch, path: Path) -> Stretch | None:
    """From version 0.6, events are on a clock that can be minutes from the count of samples."""
    if not path.is_file():
        return None
    _, offset, dtype = _layout(path)
    stamped = (path.stat().st_size - offset) // dtype.itemsize - stretch.first
    last = min(stretch.n_samples - stretch.n_lost, stamped) - 1
    if last < 0:
        return None
    stamps = Frames.plain(path, dtype, 1, offset + stretch.first * dtype.itemsize)
    t_start, end = (float(stamps(at, at + 1, np.zeros(1, int))[0, 0]) for at in (0, last))
    steps = last + sum(lost for stored, lost in stretch.holes if stored <= last)
    drift = abs(end - t_start - steps / stretch.rate)
    if t_start < 0 or not drift <= max(1e-3 * (end - t_start), 0.5 / stretch.rate):
        return None
    rate = steps / (end - t_start) if drift > 0.5 / stretch.rate else stretch.rate
    return stretch._replace(t_start=t_start, rate=rate)


def _events(path: Path, homes: list[Path], signals: list[_Folder]) -> dict[str, Event]:
    folders = [folder for home in homes for folder in _folders(home, "events")]

    def identity(folder: _Folder) -> tuple[str, str, str]:
        return folder.name, folder.entry["folder_name"], folder.entry["channel_name"]

    with library_errors(path, KIND):
        sources = sorted(set(map(identity, folders)))
        names = [name for *_, name in sources]
        recordings = list(dict.fromkeys(home.parts[-2:] for home in homes))
        limits: dict[tuple[str, ...], tuple[float, float]] = {}
        rates = {}
        for signal in signals:
            rate = rates[signal.home] = float(signal.entry["sample_rate"])
            ends = spread_records(*_layout(signal.numbers))
            if len(ends):
                limits.setdefault(signal.home.parts[-2:], (ends[0] / rate, ends[1] / rate))
        parts = []
        for folder in folders:
            name = folder.entry["channel_name"]
            key = name if names.count(name) == 1 else f"{name}#{sources.index(identity(folder))}"
            seconds, labels = _onsets(folder, folder.entry.get("sample_rate") or rates[folder.home])
            parts.append((key, recordings.index(folder.home.parts[-2:]), seconds, labels))
    return gather_events(parts, apart="segment" if clocks_overlap([*limits.values()]) else None)


def _label(value: np.generic) -> str:
    if fields := value.dtype.names:
        return ";".join(f"{field}={_label(value[field])}" for field in fields)  # type: ignore[index]
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _onsets(folder: _Folder, rate: float) -> tuple[np.ndarray, np.ndarray | None]:
    """Give the rising edges, labelled with their line, or else all messages."""
    arrays = {path.stem: _numbers(path) for path in folder.path.glob("[!.]*.npy")}
    seconds = arrays.get("timestamps", np.empty(0))
    if "sample_numbers" not in arrays:  # before version 0.6, timestamps count samples
        seconds = seconds if np.any(seconds % 1) else seconds / rate
    elif len(seconds) < len(arrays["sample_numbers"]) or np.any(seconds < 0):
        seconds = arrays["sample_numbers"] / rate
    states = arrays.get("states", arrays.get("channel_states"))
    if states is None:
        texts = next((arrays[key] for key in _LABELS if key in arrays), np.empty(0))
        labels = list(map(_label, texts))
        return seconds, np.array(labels, str) if len(labels) == len(seconds) else None
    count = min(len(states), len(seconds))
    states, seconds = states[:count].astype(int), seconds[:count]
    onsets = [np.column_stack([seconds, states])[states > 0]]
    words = arrays.get("full_words", np.empty(0))
    if count and len(words) and not len(words) % count:
        # When lines change together, `states` may name one of them, and the word has them all.
        bits = np.unpackbits(words.view("u1").reshape(count, -1), axis=1, bitorder="little")
        lines = np.clip(np.abs(states), 1, bits.shape[1]) - 1
        if np.array_equal(bits[np.arange(count), lines], states > 0):
            initial = folder.entry.get("initial_state", -1)
            before = [int(initial) >> line & 1 for line in range(bits.shape[1])]
            rows, risen = np.nonzero(bits > np.vstack([before, bits[:-1]]))
            onsets.append(np.column_stack([seconds[rows], risen + 1]))
    found = np.unique(np.vstack(onsets), axis=0) if any(map(len, onsets)) else np.empty((0, 2))
    return found[:, 0], found[:, 1].astype(int).astype(str)
