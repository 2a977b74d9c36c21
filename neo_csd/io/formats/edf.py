"""EDF and EDF+ files, continuous or interrupted, with their annotations."""

from __future__ import annotations

import re
from functools import cache, partial
from pathlib import Path

import numpy as np
from neo import Event

from neo_csd.io.problems import damaged, library_errors, warn_truncated
from neo_csd.io.recordings.sources import Records, count_records, read_bytes
from neo_csd.io.recordings.streams import (
    RecordingFile,
    Segment,
    Stream,
    common_unit,
    gather_events,
    parse_time,
    split_auxiliary,
)
from neo_csd.io.recordings.timeline import packet_stretches

_KIND = "an EDF file"
_SAMPLE = np.dtype("<i2")
_CLOCK = 1e7
_FIELDS = {
    **{"label": 16, "transducer": 80, "unit": 8, "low": 8, "high": 8},
    **{"digital low": 8, "digital high": 8, "filters": 80, "length": 8, "reserved": 32},
}
# Onset, perhaps a duration, and texts that each end in byte 20.
_ANNOTATION = re.compile(rb"([+-][\d.]+)(?:\x15([\d.]*))?\x14([^\0]*)")


def open_edf(path: Path) -> RecordingFile:
    """Open a file, with a stream for the voltages of each rate."""
    with path.open("rb") as file, library_errors(path, _KIND):
        head = file.read(256).decode("latin-1")
        if head[:8].strip() != "0":
            raise damaged(path, _KIND, f"it begins with {head[:8]!r}")
        claimed, duration, count = int(head[236:244]), float(head[244:252]), int(head[252:256])
        fields = {
            name: [_text(file.read(width)) for _ in range(count)] for name, width in _FIELDS.items()
        }
        low, high, bottom, top, lengths = (
            np.array([text.replace(",", ".") for text in fields[name]], float)
            for name in ("low", "high", "digital low", "digital high", "length")
        )
        if not count or lengths.min() < 1:
            raise damaged(path, _KIND, "a signal has no samples")
    lengths = lengths.astype(int)
    offset, size, places = (
        256 * (count + 1),
        2 * int(lengths.sum()),
        2 * (lengths.cumsum() - lengths),
    )
    n_records = count_records(path, offset, size)
    if n_records < claimed and offset + n_records * size == path.stat().st_size:
        warn_truncated(path)
    n_records = n_records if claimed <= 0 else min(n_records, claimed)
    gains = (high - low) / np.where(top == bottom, np.nan, top - bottom)
    is_text = np.array(fields["label"]) == "EDF Annotations"

    @cache
    def annotations(record: int) -> list[tuple[bytes, bytes, bytes]]:
        with path.open("rb") as file:
            parts = zip(places[is_text].tolist(), lengths[is_text].tolist(), strict=True)
            data = [read_bytes(file, offset + record * size + at, 2 * n) for at, n in parts]
        return _ANNOTATION.findall(b"\0".join(data))

    def segments(columns: np.ndarray) -> list[Segment]:
        length = int(lengths[columns[0]])
        with library_errors(path, _KIND):
            # Each record's first annotation is its own time.
            if head[192:197] == "EDF+D":
                starts = np.array([float(annotations(at)[0][0]) for at in range(n_records)])
            else:
                first = float(annotations(0)[0][0]) if n_records and annotations(0) else 0.0
                starts = first + duration * np.arange(n_records)
            ticks = np.round(starts * _CLOCK).astype(np.int64)
            stretches = packet_stretches(ticks, length, length / duration, _CLOCK, fill=0.0)
        source = Records(path, _SAMPLE, offset, size, length, places)
        return [stretch.segment(source, columns) for stretch in stretches]

    def events() -> dict[str, Event]:
        with library_errors(path, _KIND):
            parts = [
                (
                    "Epoch" if float(lasts or "nan") != 0 else "Event",
                    0,
                    np.array([float(onset)]),
                    [_text(text)],
                )
                for record in range(n_records if is_text.any() else 0)
                for onset, lasts, texts in annotations(record)
                for text in texts.split(b"\x14")
                if text
            ]
        return gather_events(parts, apart=None)

    labels, units = np.array(fields["label"]), np.array(fields["unit"], object)
    if np.isfinite(common_unit(fields["unit"])[1]).any():
        units[units == ""] = "none"
    streams = []
    for length in dict.fromkeys(lengths[~is_text].tolist()):
        alike, rate = np.flatnonzero(~is_text & (lengths == length)), length / (duration or 1)
        parts = split_auxiliary(f"stream ({rate} Hz)", "electrodes", labels[alike], units[alike])
        for name, kind, members in parts:
            columns = alike[members]
            unit, factors = common_unit(units[columns])
            streams.append(
                Stream(
                    name,
                    kind,
                    ids=list(map(str, columns)),
                    names=labels[columns].tolist(),
                    stored_dtype=_SAMPLE,
                    find_segments=partial(segments, columns),
                    units=unit,
                    gains=gains[columns] * factors,
                    offsets=(low - bottom * gains)[columns] * factors,
                    aliases=[name.replace(str(rate), str((rate,)))],  # as Neo spells it
                    started=parse_time(head[168:184], "%d.%m.%y%H.%M.%S"),
                )
            )
    return RecordingFile("EDF", streams, events)


def _text(raw: bytes) -> str:
    try:
        return raw.decode().strip(" \0")
    except UnicodeDecodeError:
        return raw.decode("latin-1").strip(" \0")
