"""What every format's reader hands over: streams of channels, cut into segments."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import quantities as pq
from neo import Event
from numpy.typing import ArrayLike

from neo_csd.adapters.lazy import Source
from neo_csd.io.recordings.sources import BLOCK_BYTES

Kind = Literal["LFP", "wideband", "electrodes", "spike band", "trials", "auxiliary"]
"""What a stream holds; "electrodes" where the file does not tell the band.

The segments of "trials" are epochs, which `read_lfp` does not take unasked.
"""


class Placement(NamedTuple):
    """Where a file puts some channels. With `per_shank`, each shank has a frame of its own."""

    positions: pq.Quantity
    depth_direction: str | None
    origin: str
    shanks: np.ndarray | None = None
    per_shank: bool = False


Locator = Callable[[int, np.ndarray], Placement]
"""``locate(segment, channels)`` places those channels.

It raises ValueError, with the reason, if the file's positions are of no use.
"""

_VOLTS = {
    "v": 1.0,
    "volt": 1.0,
    "mv": 1e-3,
    "millivolt": 1e-3,
    "uv": 1e-6,
    "μv": 1e-6,
    "microvolt": 1e-6,
    "nv": 1e-9,
    "nanovolt": 1e-9,
}
_AUXILIARY_CHANNEL = re.compile(r"(?i)(^|[-_ ])(aux|adc)[-_ ]?\d|sync$|^sy\d+$")
_SYMBOLS = {1.0: "V", 1e-3: "mV", 1e-6: "uV"}


@dataclass(frozen=True)
class Segment:
    """Evenly spaced samples without a pause. `source` gives the numbers as they are stored.

    It gives NaN for the `n_lost` samples that the recording system dropped.
    """

    t_start: float
    n_samples: int
    rate: float | None
    source: Source
    n_lost: int = 0
    annotations: dict[str, object] = field(default_factory=dict)


@dataclass
class Stream:
    """Channels sampled together. A value in `units` is the stored number x gain + offset.

    `units` is None if the file gives no scale, and a gain is NaN if it gives none for that channel.
    `files` hold the samples, where they are not in the file that was opened. `started` is the
    date and time at which the recording began. A `spare` stream is only read when asked for.
    """

    name: str
    kind: Kind
    ids: Sequence[str]
    names: Sequence[str]
    stored_dtype: np.dtype
    find_segments: Callable[[], list[Segment]]
    units: str | None = None
    gains: np.ndarray | float = 1.0
    offsets: np.ndarray | float = 0.0
    gain_hint: str = ""
    locate: Locator | None = None
    bare: bool = False
    spare: bool = False
    aliases: Sequence[str] = ()
    files: Sequence[Path] = ()
    started: datetime | None = None
    notes: list[str] = field(default_factory=list)
    annotations: dict[str, object] = field(default_factory=dict)
    array_annotations: dict[str, np.ndarray] = field(default_factory=dict)

    @cached_property
    def segments(self) -> list[Segment]:
        """The segments that hold samples; finding them may take a pass over the file."""
        return [segment for segment in self.find_segments() if segment.n_samples > 0]


@dataclass
class RecordingFile:
    """An opened recording: its format's name, its streams, and a way to its events."""

    format: str
    streams: list[Stream]
    read_events: Callable[[], dict[str, Event]] = dict


def kind_by_name(name: str) -> Kind:
    """Tell what a stream holds from the words in its name."""
    patterns: list[tuple[Kind, str]] = [
        ("auxiliary", r"sync$|aux|adc|digital|supply|^stim|^dc amplifier|ni-?da?q|^obx|memory"),
        ("LFP", r"lfp|\.lf$"),
        ("spike band", r"[-.]ap$"),
    ]
    found = (kind for kind, pattern in patterns if re.search(pattern, name.lower()))
    return next(found, "electrodes")


def volts_per(unit: str) -> float:
    """Give the size in volts of a unit as files spell it, or NaN if it is not a voltage."""
    return _VOLTS.get(unit.strip().casefold().removesuffix("s"), np.nan)


def common_unit(units: Collection[str]) -> tuple[str, np.ndarray]:
    """Give one voltage unit for channels, and each channel's factor to it (NaN if unknown)."""
    sizes = np.array([volts_per(unit) for unit in units])
    known = sizes[np.isfinite(sizes)]
    size = max(known.min(), 1e-6) if known.size else 1e-6
    return _SYMBOLS[size], sizes / size


def split_auxiliary(
    name: str, kind: Kind, names: Collection[str], units: Collection[str]
) -> list[tuple[str, Kind, np.ndarray]]:
    """Give the name, kind and columns of the electrodes, and of the channels that are none."""
    other = np.isnan(common_unit(units)[1]) & (np.asarray(units) != "")
    other |= [bool(_AUXILIARY_CHANNEL.search(channel)) for channel in names]
    if kind == "auxiliary" or other.all():
        return [(name, "auxiliary", np.arange(len(names)))]
    parts: list[tuple[str, Kind, np.ndarray]] = [
        (name, kind, np.flatnonzero(~other)),
        (f"{name} auxiliary", "auxiliary", np.flatnonzero(other)),
    ]
    return parts[: 1 + bool(other.any())]


def by_number(name: str) -> list[str | int]:
    """Give a key that sorts CSC2 before CSC10."""
    parts = re.split(r"(\d+)", name.casefold())
    return [int(part) if at % 2 else part for at, part in enumerate(parts)]


def name_apart(streams: list[Stream], details: Iterable[str]) -> list[Stream]:
    """Add its detail to the name of each stream that shares it, and if need be a number."""
    for suffixes in (details, (f"#{at}" for at in range(len(streams)))):
        names = [stream.name for stream in streams]
        for stream, suffix in zip(streams, suffixes, strict=True):
            if names.count(stream.name) > 1:
                stream.aliases = [*stream.aliases, stream.name]
                stream.name += suffix
    return streams


def parse_time(text: str, *layouts: str) -> datetime | None:
    """Read a date and time in the first layout that fits; None if a file has no valid one."""
    for layout in layouts:
        with suppress(ValueError):
            return datetime.strptime(text.strip(), layout)
    return None


def header_text(raw: bytes) -> str:
    """Decode a fixed-width text field, which may hold junk after its terminator."""
    return raw.split(b"\0")[0].decode("latin-1").strip()


def make_event(
    name: str,
    seconds: ArrayLike,
    labels: ArrayLike | None = None,
    columns: dict[str, np.ndarray] | None = None,
) -> Event:
    """Make an Event in seconds and in order of time, without the times that are not finite."""
    times = np.asarray(seconds, dtype=float)
    order = np.argsort(times, kind="stable")
    order = order[np.isfinite(times[order])]
    texts = np.full(len(times), name) if labels is None else np.asarray(labels, dtype=str)
    event = Event(times[order] * pq.s, labels=texts[order], name=name)
    if len(order) and columns:
        event.array_annotations.update({key: values[order] for key, values in columns.items()})
    return event


def gather_events(
    parts: Sequence[tuple[str, int, np.ndarray, ArrayLike | None]], *, apart: str | None
) -> dict[str, Event]:
    """Join (name, part, seconds, labels) by name. Without labels, the name stands for them.

    Parts whose clocks overlap cannot share an Event. `apart` is then the word for a part, and
    the names become, say, "stimulus@segment1".
    """
    groups: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {}
    for name, part, seconds, labels in parts:
        if len(seconds):
            key = f"{name}@{apart}{part}" if apart else name
            texts = np.full(len(seconds), name) if labels is None else np.asarray(labels, str)
            groups.setdefault(key, []).append((seconds, texts))
    return {
        name: make_event(
            name, np.concatenate([t for t, _ in group]), np.concatenate([x for _, x in group])
        )
        for name, group in groups.items()
    }


def rising_bits(segment: Segment, column: int) -> dict[int, np.ndarray]:
    """Find the times at which each bit of a channel of 16-bit digital words goes high."""
    found: dict[int, list[np.ndarray]] = {}
    for at in range(0, segment.n_samples - 1, BLOCK_BYTES):
        stop = min(at + BLOCK_BYTES + 1, segment.n_samples)
        stored = segment.source(at, stop, np.array([column]))[:, 0]
        known = np.flatnonzero(np.isfinite(stored))
        words = stored[known].astype(np.int32)
        risen = words[1:] & ~words[:-1]
        changes = np.flatnonzero(risen)
        for bit in range(16):
            samples = at + known[1 + changes[risen[changes] >> bit & 1 == 1]]
            if len(samples):
                found.setdefault(bit, []).append(segment.t_start + samples / segment.rate)
    return {bit: np.concatenate(found[bit]) for bit in sorted(found)}


def clocks_overlap(limits: Sequence[tuple[float, float]]) -> bool:
    """Tell whether any (start, stop) begins, by more than rounding, before the last one ended."""
    starts, stops = np.reshape(limits, (-1, 2)).T
    return bool(np.any(starts[1:] < stops[:-1] - 1e-3))
