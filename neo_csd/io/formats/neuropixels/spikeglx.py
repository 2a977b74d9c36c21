"""SpikeGLX recordings and CatGT's output: each .bin or .cbin file with the .meta of its name."""

from __future__ import annotations

import re
import tempfile
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import quantities as pq
from neo import Event

from neo_csd.adapters.lazy import Part, Source
from neo_csd.io.formats.neuropixels.compressed import open_compressed
from neo_csd.io.formats.neuropixels.probes import place_on_probe, site_annotations
from neo_csd.io.problems import UnreadableFileError, library_errors, warn_truncated
from neo_csd.io.recordings.sources import Frames, count_records
from neo_csd.io.recordings.streams import (
    Kind,
    Placement,
    RecordingFile,
    Segment,
    Stream,
    by_number,
    gather_events,
    name_apart,
    parse_time,
    rising_bits,
)

if TYPE_CHECKING:
    from probeinterface import Probe

_KIND = "a SpikeGLX header"
_UUID = r"\.[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}"
_PREFIXES = {"imec": "im", "nidq": "ni", "obx": "ob"}
# What the files of one stream have in common.
_SETTINGS = ("snsChanMap", "imroTbl", "imDatPrb_sn", "imAiRangeMax", "imChan0apGain", "imMaxInt")
_FIRST_2_0 = r"21|24|PRB2_.*|NP20[01]0"


def companion(path: Path, suffix: str) -> Path:
    """Name the file that goes with another. IBL puts a different UUID into the name of each."""
    plain = re.sub(_UUID, "", path.stem)
    if plain == path.stem or path.with_suffix(suffix).is_file():
        return path.with_suffix(suffix)
    found = (p for p in path.parent.glob(f"*{suffix}") if re.sub(_UUID, "", p.stem) == plain)
    return next(found, path.with_suffix(suffix))


def _samples_beside(meta: Path) -> Path | None:
    return next((p for p in map(partial(companion, meta), (".bin", ".cbin")) if p.is_file()), None)


class _File:
    """One file of samples and its header."""

    def __init__(self, data: Path) -> None:
        self.data, self.header = data, companion(data, ".meta")
        lines = self.header.read_bytes().decode("utf-8-sig", "replace").splitlines()
        pairs = (line.partition("=") for line in lines)
        self.meta = {key.strip("~ "): value.strip() for key, _, value in pairs}
        stem = re.sub(_UUID, "", data.stem)
        with library_errors(self.header, _KIND):
            rated = (device for device, key in _PREFIXES.items() if f"{key}SampRate" in self.meta)
            self.device = self.meta.get("typeThis") or next(rated, "imec")
            self.rate = float(self.meta[f"{_PREFIXES[self.device]}SampRate"])
            self.t_start = float(self.meta.get("firstSample") or 0) / self.rate
            entries = [re.split("[;:]", entry) for entry in self.table("snsChanMap")[1:]]
            # Tools that split a file by shank keep the maps of the whole probe.
            if len(entries) != int(self.meta["nSavedChans"]):
                subset = self.meta.get("snsSaveChanSubset_orig") or self.meta["snsSaveChanSubset"]
                spans = [[int(end) for end in span.split(":")] for span in subset.split(",")]
                entries = [e for e in entries if any(s[0] <= int(e[1]) <= s[-1] for s in spans)]
            self.names = [entry[0] for entry in entries]
            if len(self.names) != int(self.meta["nSavedChans"]):
                raise ValueError("its snsChanMap does not list nSavedChans channels")
        unit = re.search(r"\.((imec|obx)\d*)\b", f"{stem} {self.meta.get('fileName')}")
        # CatGT leaves the names of the spike band on an LFP that it made from that band.
        self.is_lfp = self.device == "imec" and (self.names[0][:2] == "LF" or self.rate < 10_000)
        band = "" if self.device != "imec" else ".lf" if self.is_lfp else ".ap"
        self.stream = (unit[1] if unit else self.device) + band
        run = re.match(r"(.*)_g\d+_t(cat|\d+)\b", stem)
        self.run = stem.partition(".")[0] if run is None else run[1] + "_tcat" * (run[2] == "cat")

    def table(self, key: str) -> list[str]:
        return re.findall(r"\(([^()]*)\)", self.meta.get(key, ""))

    def columns(self, *prefixes: str) -> np.ndarray:
        return np.flatnonzero([name.startswith(prefixes) for name in self.names])

    def segment(self, columns: np.ndarray) -> Segment:
        width = len(self.names)
        source: Source = Frames.plain(self.data, np.dtype("<i2"), width, 0)
        if self.data.suffix == ".cbin":
            source, count = open_compressed(self.data, companion(self.data, ".ch"), width)
        else:
            count, size = count_records(self.data, 0, 2 * width), self.data.stat().st_size
            if 2 * width * count == size < float(self.meta.get("fileSizeBytes") or 0):
                warn_truncated(self.data)
        return Segment(self.t_start, count, self.rate, Part(source, 0, columns))


def open_spikeglx(path: Path) -> RecordingFile:
    """Open all the runs in a folder, or the one file that is named."""
    if path.is_dir():
        files = _files(list(path.rglob("[!.]*.meta")))
    else:
        files = [_File(path)] if path.suffix in (".bin", ".cbin") else _files([path])
    if not files:
        raise UnreadableFileError(
            f"{path.name} has no SpikeGLX .meta with a .bin or .cbin of the same name; put each "
            "pair into one folder"
        )
    groups: dict[tuple[str | None, ...], list[_File]] = {}
    for file in files:
        key = (file.stream, file.run, str(file.data.parent) if file.run.endswith("_tcat") else "")
        groups.setdefault((*key, *map(file.meta.get, _SETTINGS)), []).append(file)
    found = []
    for group in sorted(groups.values(), key=lambda group: (-group[0].rate, group[0].stream)):
        with library_errors(group[0].header, _KIND):
            found += [(stream, f"@{group[0].run}") for stream in _streams(group)]
    # Scripts rely on the indices that Neo gives: the fastest first, and the sync channels last.
    found.sort(key=lambda pair: pair[0].name.endswith("-SYNC"))
    streams = name_apart([stream for stream, _ in found], [run for _, run in found])
    return RecordingFile(
        "SpikeGLX", streams, partial(_events, files if path.is_dir() else files[0])
    )


def _files(headers: list[Path]) -> list[_File]:
    ordered = sorted(headers, key=lambda path: by_number(path.name))
    return [_File(data) for data in map(_samples_beside, ordered) if data]


def _streams(files: list[_File]) -> list[Stream]:
    first = files[0]
    created = first.meta.get("fileCreateTime_original") or first.meta.get("fileCreateTime", "")
    started = parse_time(created, "%Y-%m-%dT%H:%M:%S")

    def stream(name: str, kind: Kind, columns: np.ndarray, units: str, gains: np.ndarray) -> Stream:
        names = [first.names[column] for column in columns]
        return Stream(
            name,
            kind,
            ids=[f"{first.stream}#{n}" for n in names] if kind == "auxiliary" else names,
            names=names,
            stored_dtype=np.dtype("<i2"),
            find_segments=lambda: [file.segment(columns) for file in files],
            units=units,
            gains=gains,
            files=[file.data for file in files],
            started=started,
        )

    streams, prefix = [], _PREFIXES[first.device]
    # Digital words are scaled like an input without an amplifier, as Neo scales them.
    top = int(first.meta.get(f"{prefix}MaxInt") or (512 if prefix == "im" else 32768))
    volts = float(first.meta[f"{prefix}AiRangeMax"]) / top
    if len(sites := first.columns("AP", "LF")):
        two_bands = int(first.meta.get("acqApLfSy", "0,1").split(",")[1]) > 0
        two_bands &= not re.fullmatch(_FIRST_2_0 + r"|(NP)?(2\d|30[12])\d\d?", _model(first))
        channels = np.array([int(first.names[column][2:]) for column in sites])
        kind: Kind = "LFP" if first.is_lfp else "spike band" if two_bands else "wideband"
        probe = stream(first.stream, kind, sites, "uV", _microvolts(first, channels, two_bands))
        probe.array_annotations = _site_annotations(first, channels, two_bands)
        probe.locate = lambda _, columns: _locate(first, channels, columns)
        streams.append(probe)
    if len(inputs := first.columns("MN", "MA", "XA", "XD")):
        gains = [float(first.meta.get(f"ni{first.names[c][:2]}Gain", 1)) for c in inputs]
        streams.append(stream(first.stream, "auxiliary", inputs, "V", volts / np.array(gains)))
    if len(words := first.columns("SY")):
        units, gain = ("uV", 1e6 * volts) if first.device == "imec" else ("V", volts)
        streams.append(stream(f"{first.stream}-SYNC", "auxiliary", words, units, np.array(gain)))
    return streams


def _model(file: _File) -> str:
    if "imProbeOpt" in file.meta:
        return "3A"
    return file.meta.get("imDatPrb_pn") or file.meta.get("imDatPrb_type", "0")


def _microvolts(file: _File, channels: np.ndarray, two_bands: bool) -> np.ndarray:
    meta = file.meta
    head, *rows = [re.split("[ ,]", entry) for entry in file.table("imroTbl")] or [[]]
    lfp_band = two_bands and file.names[0].startswith("LF")
    if not two_bands:
        early = any(
            re.fullmatch(_FIRST_2_0, m) for m in (_model(file), meta.get("imDatPrb_type", ""))
        )
        gains, top = [meta.get("imChan0apGain") or (80 if early else 100)], 8192 if early else 2048
    elif len(head) == 6:  # NP1110 has one pair of gains for all channels
        gains, top = [head[3 + lfp_band]], 512
    else:
        gains, top = [rows[channel % len(rows)][3 + lfp_band] for channel in channels], 512
    step = 1e6 * float(meta["imAiRangeMax"]) / int(meta.get("imMaxInt") or top)
    return np.broadcast_to(step / np.array(gains, float), len(channels))


def _site_map(file: _File, key: str, channels: np.ndarray) -> np.ndarray | None:
    """Read the rows (shank, across, along, used) of the geometry map or the older shank map."""
    rows = [entry.split(":") for entry in file.table(key)[1:]]
    if len(rows) == len(channels):
        return np.array(rows, float)
    return np.array(rows, float)[channels] if len(rows) >= 384 > channels.max() else None


def _site_annotations(file: _File, channels: np.ndarray, two_bands: bool) -> dict[str, np.ndarray]:
    annotations = site_annotations(
        _model(file),
        channels,
        two_bands=two_bands,
        lfp_band=file.names[0].startswith("LF"),
        schedule=[list(map(int, turn.split())) for turn in file.table("muxTbl")[1:]],
    )
    commands = [value for key, value in file.meta.items() if key.startswith("catGTCmdline")]
    passed = commands or file.run.endswith("_tcat")
    if passed and not any("-no_tshift" in command for command in commands):
        annotations.pop("sample_delay", None)
    for key in ("snsShankMap", "snsGeomMap"):
        if (sites := _site_map(file, key, channels)) is not None:
            annotations["shank"] = sites[:, 0].astype(int).astype(str)
            annotations["is_reference"] |= sites[:, 3] == 0
    return annotations


def _locate(file: _File, channels: np.ndarray, columns: np.ndarray) -> Placement:
    sites = _site_map(file, "snsGeomMap", channels)
    if sites is None:
        read = partial(_probe, file, channels)
        return place_on_probe(read, file.header.name, len(channels), columns)
    shanks, across, along, _ = sites.T
    # From the first column of sites, as probeinterface counts, and not from the shank's edge.
    x = across - across.min() + shanks * float(file.table("snsGeomMap")[0].split(",")[2])
    return Placement(np.column_stack([x, along])[columns] * pq.um, "decreasing", file.header.name)


def _probe(file: _File, channels: np.ndarray) -> Probe:
    from probeinterface import read_spikeglx

    # The saved channels of an LFP file are numbered after the spike band's, and probeinterface
    # then finds none. So it is shown a header that lists the channels' own numbers.
    number = file.meta.get("imDatPrb_type", "0")
    part = {"0": "PRB_1_4_0480_1", "21": "NP2000", "24": "NP2010"}.get(number, f"NP{number}")
    meta = {"imDatPrb_pn": part, **file.meta, "snsSaveChanSubset": ",".join(map(str, channels))}
    with tempfile.TemporaryDirectory() as folder:
        header = Path(folder, "probe.meta")
        header.write_bytes("\n".join(map("=".join, meta.items())).encode("ascii", "replace"))
        return read_spikeglx(header)


def _events(opened: list[_File] | _File) -> dict[str, Event]:
    """Find the rising edges of the digital lines of a folder's runs, or of one file's run."""
    if isinstance(opened, list):
        files = opened
    else:
        # SpikeGLX may keep each probe in a folder of its own, below that of the NI card.
        home = opened.data.parent
        folders = [home, home.parent] if re.search(r"imec\d*$|^probe\d+", home.name) else [home]
        headers = [
            h for f in folders for h in f.glob("[!.]*.meta") if re.search(r"\.(nidq|obx)", h.name)
        ]
        files = [file for file in _files(headers) if file.run == opened.run]
    several_runs = len({file.run.removesuffix("_tcat") for file in files}) > 1
    files = [file for file in files if len(file.columns("XD"))]
    several_runs |= len({file.run for file in files}) > 1
    parts = []
    for file in files:
        prefix = "" if file.device == "nidq" else f"{file.stream}."
        for column in file.columns("XD"):
            for bit, seconds in rising_bits(file.segment(np.array([column])), 0).items():
                word = int(file.names[column][2:]) if file.device == "nidq" else 0
                line = f"{prefix}XD{16 * word + bit}"
                parts.append((f"{line}@{file.run}" if several_runs else line, 0, seconds, None))
    return gather_events(parts, apart=None)
