"""Neuralynx recordings: an .ncs file a channel, and .nev files of events."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
from neo import Event

from neo_csd.adapters.lazy import Source
from neo_csd.io.problems import damaged, library_errors
from neo_csd.io.recordings.sources import (
    Records,
    Spliced,
    count_records,
    record_fields,
    spread_records,
    timing_key,
)
from neo_csd.io.recordings.streams import (
    RecordingFile,
    Segment,
    Stream,
    by_number,
    gather_events,
    header_text,
    kind_by_name,
    name_apart,
    parse_time,
    split_auxiliary,
)
from neo_csd.io.recordings.timeline import Stretch, measure_clock, packet_stretches, side_by_side

_KIND = "a Neuralynx file"
_HEADER, _LENGTH, _CLOCK = 16384, 512, 1e6
_LONGEST_HOLE = 1e-3
_SAME_SESSION_SECONDS = 30
_SAMPLE = np.dtype("<i2")
_RECORD = np.dtype(
    [("tick", "<i8"), ("channel", "<u4"), ("rate", "<u4"), ("count", "<u4"), ("data", "V1024")]
)
_EVENT = np.dtype(
    [
        ("head", "V6"),
        ("tick", "<i8"),
        ("id", "<i2"),
        ("ttl", "<i2"),
        ("rest", "V38"),
        ("text", "S128"),
    ]
)
_FILTERS = [
    f"dsp{edge}cut{key}" for edge in ("low", "high") for key in ("filterenabled", "frequency")
]
# What else sets Neo's streams apart, in the order in which it ranks them.
_FILTER_DETAILS = [
    *("dsphighcutfilterenabled", "dsplowcutfilterenabled", "dspdelaycompensation", "delay"),
    *(f"dsp{e}cut{key}" for e in ("high", "low") for key in ("filtertype", "frequency", "numtaps")),
]
_SIGNATURE = re.compile(rb"^####|\n\s*-(FileType|AcqEntName|ADBitVolts)\s")
_CREATED = re.compile(r"(?:TimeCreated|Opened)\D*(\d+/\d+/\d+)\D*(\d+:\d+:\d+)")


def _header(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(_HEADER)
    return head.decode("latin-1").replace("\0", "") if _SIGNATURE.search(head) else ""


class _File:
    """The header of an .ncs or .nev file, and the stamps of its first and last record."""

    def __init__(self, path: Path) -> None:
        if not (text := _header(path)):
            raise damaged(path, _KIND, "it has no header")
        fields = re.findall(r"^\s*-(\S+)[ \t]+([^\r\n]*)", text, re.MULTILINE)
        self.path = path
        self.header = {key.lower(): value.strip(' "') for key, value in fields}
        delays = (value for key, value in self.header.items() if key.startswith("dspfilterdelay"))
        self.header["delay"] = next(delays, "0")
        self.is_signal = path.suffix.lower() == ".ncs"
        self.name = self.header.get("acqentname") or (path.stem if self.is_signal else "unknown")
        plain = re.sub(r"(?<=\d)_000\d$", "", self.name) if self.name != "unknown" else "Events"
        # What tells CSC1_0001.ncs, or rat2_CSC1.ncs, from the CSC1.ncs of another recording.
        self.tag = path.stem.replace(plain, "", 1) if plain in path.stem else ""
        self.tag = "" if self.tag[:1].isdecimal() and path.stem.startswith(plain) else self.tag
        self.prefix, self.plain = re.sub(r"[\W_]*\d+$", "", plain) or "CSC", plain
        created = " ".join(found.groups()) if (found := _CREATED.search(text)) else ""
        self.created = parse_time(created, "%Y/%m/%d %H:%M:%S", "%m/%d/%Y %H:%M:%S")
        self.ends = spread_records(path, _HEADER, _RECORD if self.is_signal else _EVENT)
        self.span = tuple(self.ends["tick"].tolist())

    def created_with(self, other: _File) -> bool:
        if not (self.created and other.created):
            return True
        return abs((self.created - other.created).total_seconds()) < _SAME_SESSION_SECONDS

    def overlaps(self, other: _File) -> bool:
        return self.span[0] <= other.span[1] and other.span[0] <= self.span[1]


@dataclass
class _Session:
    signals: list[_File]
    events: list[_File] = field(default_factory=list)

    @property
    def origin(self) -> int:
        """The stamp that counts as 0 s."""
        return min(file.span[0] for file in self.signals + self.events)

    @property
    def label(self) -> str:
        first = (self.signals + self.events)[0]
        return first.tag.strip("_- ") or first.path.stem


def open_neuralynx(path: Path) -> RecordingFile:
    """Open a folder, or the channels and events that were recorded together with a file."""
    files = []
    for entry in (path if path.is_dir() else path.parent).iterdir():
        if entry.suffix.lower() in (".ncs", ".nev") and entry.is_file():
            # Another maker's .nev, or a broken file of another recording, is no obstacle.
            wanted = entry == path or (path.is_dir() and entry.suffix.lower() == ".ncs")
            if _header(entry) or (wanted and not entry.name.startswith("._")):
                files.append(_File(entry))
    files.sort(key=lambda file: (by_number(file.plain), file.path))
    sessions = _sessions([file for file in files if file.span])
    if path.is_file():
        sessions = [s for s in sessions if path in (file.path for file in s.signals + s.events)]
    empty = [file.path.name for file in files if file.is_signal and not file.span]
    neo_name = _names_of_neo([file for session in sessions for file in session.signals])
    found = []
    for session in sessions:
        for group in _groups(session.signals):
            detail = f"@{session.label if len(sessions) > 1 else group[0].prefix}"
            for stream in _streams(group, neo_name, session.origin):
                stream.notes += [f"{name} holds no samples, and is left out." for name in empty]
                stream.spare |= path.suffix.lower() == ".ncs" and all(f.path != path for f in group)
                found.append((stream, detail))
    # Scripts rely on the indices that Neo gives, so the streams that it lacks come last.
    order = {name: at for at, name in enumerate(dict.fromkeys(neo_name.values()))}
    found.sort(key=lambda pair: order.get(pair[0].name.partition(" ")[0], len(order)))
    streams = name_apart([stream for stream, _ in found], [detail for _, detail in found])
    return RecordingFile("Neuralynx", streams, partial(_events, sessions))


def _names_of_neo(files: list[_File]) -> dict[_File, str]:
    """Name the stream into which Neo puts each file, by its rate, input range and filters."""
    keys = {}
    for file in sorted(files, key=lambda file: file.path.name):
        texts = [file.header.get(key, "") for key in _FILTER_DETAILS]
        filters = tuple((float(t), "") if re.fullmatch(r"\d+\.?\d*", t) else (0, t) for t in texts)
        span = re.match(r"\d*", file.header.get("inputrange", ""))
        keys[file] = (_rate(file), int((span and span[0]) or 0), filters)
    ranked = sorted(dict.fromkeys(keys.values()), key=lambda key: -key[0])
    kinds = sorted({filters for *_, filters in ranked})
    return {
        file: f"stream{ranked.index(key)}_{int(key[0])}Hz_{key[1] // 1000}mVRange"
        f"_DSPFilter{kinds.index(key[2])}"
        for file, key in keys.items()
    }


def _streams(group: list[_File], neo_name: dict[_File, str], origin: int) -> list[Stream]:
    """Where input ranges split a probe among Neo's streams, one more has all its channels."""
    streams, electrodes = [], []
    for whole in dict.fromkeys(neo_name[file] for file in group):
        files = [file for file in group if neo_name[file] == whole]
        names = [file.name for file in files]
        for name, kind, columns in split_auxiliary(whole, "electrodes", names, ["uV"] * len(files)):
            streams.append(_stream(name, [files[at] for at in columns], origin))
            streams[-1].aliases = [files[columns[0]].prefix]
            if kind == "auxiliary":
                streams[-1].kind = kind
            else:
                electrodes.append(streams[-1])
    if len(electrodes) > 1:
        files = [file for file in group if any(file.path in part.files for part in electrodes)]
        streams.append(_stream(files[0].prefix, files, origin))
        for part in electrodes:
            part.spare = True
    return streams


def _sessions(files: list[_File]) -> list[_Session]:
    sessions: list[_Session] = []
    for file in (file for file in files if file.is_signal):
        for session in sessions:
            first = session.signals[0]
            repeats = any(file.plain == other.plain for other in session.signals)
            if (first.span == file.span and not repeats) or (
                first.tag == file.tag and (first.created_with(file) or first.span == file.span)
            ):
                session.signals.append(file)
                break
        else:
            sessions.append(_Session([file]))
    events = [file for file in files if not file.is_signal]
    for session in sessions:
        first = session.signals[0]
        near = [file for file in events if file.created_with(first) or file.overlaps(first)]
        session.events = [file for file in near if file.tag == first.tag] or near
    unused = [file for file in events if not any(file in session.events for session in sessions)]
    return sessions + [_Session([], [file]) for file in unused]


def _rate(file: _File) -> float:
    with library_errors(file.path, _KIND):
        return float(file.header.get("samplingfrequency") or file.ends["rate"][0])


def _groups(files: list[_File]) -> list[list[_File]]:
    """Channels belong together if rate and filters agree, and either their names or their times."""
    alike: dict[tuple[object, ...], dict[str, list[_File]]] = {}
    for file in files:
        key = (_rate(file), *map(file.header.get, _FILTERS))
        alike.setdefault(key, {}).setdefault(file.prefix, []).append(file)
    groups: dict[tuple[object, ...], list[_File]] = {}
    for key, by_prefix in alike.items():
        for members in by_prefix.values():
            groups.setdefault((key, members[0].span), []).extend(members)
    return list(groups.values())


def _stream(name: str, files: list[_File], origin: int) -> Stream:
    first = files[0]
    with library_errors(first.path, _KIND):
        gains = [
            (-1e6 if file.header.get("inputinverted", "").lower() == "true" else 1e6)
            * float(file.header.get("adbitvolts", "nan").split()[0])
            for file in files
        ]
    notes, delay = [], first.header["delay"]
    if first.header.get("dspdelaycompensation") == "Disabled" and delay != "0":
        notes.append(f"The filters' delay of {delay} µs was not compensated, and still is not.")
    kind = kind_by_name(first.prefix)
    return Stream(
        name,
        "electrodes" if len({file.prefix for file in files}) > 1 else kind,
        ids=[file.header.get("adchannel", file.name) for file in files],
        names=[file.name for file in files],
        stored_dtype=_SAMPLE,
        find_segments=partial(_segments, files, origin),
        units="uV",
        gains=np.array(gains),
        files=[file.path for file in files],
        started=first.created,
        notes=notes,
    )


def _segments(files: list[_File], origin: int) -> list[Segment]:
    timings: dict[tuple[object, ...], tuple[list[Stretch], np.ndarray]] = {}
    channels = []
    for file in files:
        if (key := timing_key(file.path, _HEADER, _RECORD)) not in timings:
            with library_errors(file.path, _KIND):
                timings[key] = _timing(file, origin)
        stretches, runs = timings[key]
        source: Source = Records(
            file.path, _SAMPLE, _HEADER, _RECORD.itemsize, _LENGTH, np.array([20])
        )
        if len(runs) > 1:
            source = Spliced(source, runs)
        channels.append([stretch.segment(source, np.zeros(1, int)) for stretch in stretches])
    return side_by_side(channels, files[0].path.parent.name)


def _timing(file: _File, origin: int) -> tuple[list[Stretch], np.ndarray]:
    """Give the stretches of the valid samples, and the runs that they make in the records."""
    ticks, counts = record_fields(file.path, _HEADER, _RECORD, "tick", "count")
    if counts.max() > _LENGTH:
        raise damaged(file.path, _KIND, f"a record claims {counts.max()} samples")
    heads = np.flatnonzero(np.append(True, counts[:-1] < _LENGTH))
    firsts = (np.cumsum(counts) - counts)[heads]
    runs = np.column_stack([firsts, heads * _LENGTH, np.add.reduceat(counts, heads)])
    ticks, counts = ticks[counts > 0] - origin, counts[counts > 0]
    rate, jitter = measure_clock(ticks, counts, _rate(file), _CLOCK)
    jitter = max(jitter, 0.1 / rate)
    return packet_stretches(ticks, counts, rate, _CLOCK, fill=_LONGEST_HOLE, jitter=jitter), runs


def _events(sessions: list[_Session]) -> dict[str, Event]:
    parts = []
    for session in sessions:
        suffix = f"@{session.label}" if len(sessions) > 1 else ""
        for file in session.events:
            count = count_records(file.path, _HEADER, _EVENT.itemsize)
            events = np.fromfile(file.path, _EVENT, count, offset=_HEADER)
            for number, ttl in sorted(set(events[["id", "ttl"]].tolist())):
                own = events[(events["id"] == number) & (events["ttl"] == ttl)]
                name = f"{file.name} event_id={number} ttl={ttl}{suffix}"
                seconds = (own["tick"] - session.origin) / _CLOCK
                parts.append((name, 0, seconds, [header_text(text) for text in own["text"]]))
    return gather_events(parts, apart=None)
