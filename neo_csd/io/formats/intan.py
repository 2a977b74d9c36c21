"""Intan .rhd and .rhs recordings: one file, or a folder with a file a signal type or a channel."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from neo import Event

from neo_csd.adapters.lazy import Source
from neo_csd.io.problems import damaged, library_errors
from neo_csd.io.recordings.sources import Columns, Frames, Records, column_blocks, count_records
from neo_csd.io.recordings.streams import (
    RecordingFile,
    Segment,
    Stream,
    gather_events,
    parse_time,
    rising_bits,
    volts_per,
)
from neo_csd.io.recordings.timeline import Stretch, counted_stretches

_KIND = "an Intan file"
_RHD, _RHS = 0xC6912702, 0xD69127AC
_WORD, _STAMP, _ONLY = np.dtype("<u2"), np.dtype("<i4"), np.zeros(1, int)
_LONGEST_HOLE = 1.0
# Volts a count and the count at 0 V of the board's analog inputs, by the board's mode.
_BOARDS = {0: (50.354e-6, 0), 1: (152.59e-6, 32768), 13: (312.5e-6, 32768)}


class _Channel(NamedTuple):
    native: str
    custom: str
    order: int


class _Signal(NamedTuple):
    """One type of signal, with its length in a block, and its files in the two kinds of folder.

    `volts` is the size of a count: NaN if it is no voltage, and None if the signal is no stream.
    """

    name: str
    channels: list[_Channel]
    length: int
    file: str = ""
    prefix: str = "board"
    volts: float | None = np.nan
    zero: int = 0
    suffix: str = ""

    @property
    def width(self) -> int:
        """The lines of a digital port share one word."""
        return min(len(self.channels), 1) if "digital" in self.name else len(self.channels)


@dataclass(frozen=True, eq=False)
class _Lines:
    """Each of some bits of a word as a channel."""

    words: Source
    bits: np.ndarray

    def __call__(self, start: int, stop: int, channels: np.ndarray) -> np.ndarray:
        return self.words(start, stop, _ONLY) >> self.bits[channels] & 1


@dataclass(frozen=True)
class _Steps:
    """A stimulator's current in steps, from words with eight bits of size, a sign and flags."""

    words: Source

    def __call__(self, start: int, stop: int, channels: np.ndarray) -> np.ndarray:
        words = self.words(start, stop, channels)
        return (words & 255) * np.where(words & 256, -1, 1)


def _take(file: BinaryIO, layout: str) -> tuple:
    return struct.unpack(f"<{layout}", file.read(struct.calcsize(f"<{layout}")))


def _string(file: BinaryIO) -> str:
    (size,) = _take(file, "I")
    return "" if size == 0xFFFFFFFF else file.read(min(size, 1 << 20)).decode("utf-16-le")


def _read_header(path: Path, file: BinaryIO) -> tuple[float, list[_Signal]]:
    """Give the rate, and the signals in the order of a block."""
    magic, *version, rate = _take(file, "Ihhf")
    if magic not in (_RHD, _RHS):
        raise damaged(path, _KIND, "it does not begin like one")
    stimulates = magic == _RHS
    file.read(60 if stimulates else 36)
    for _ in range(3):
        _string(file)
    # The number of temperature sensors, or whether the DC amplifiers were saved.
    (extra,) = _take(file, "h") if stimulates or version >= [1, 1] else (0,)
    (mode,) = _take(file, "h") if stimulates or version >= [1, 3] else (0,)
    if stimulates or version >= [2, 0]:
        _string(file)
    types: list[list[_Channel]] = [[] for _ in range(7)]
    for _ in range(_take(file, "h")[0]):
        _string(file), _string(file)
        enabled, count, _ = _take(file, "3h")
        for _ in range(count if enabled else 0):
            native, custom = _string(file), _string(file)
            order, _, kind, saved = _take(file, "4h22x" if stimulates else "4h20x")
            if saved:
                types[kind].append(_Channel(native, custom, order))
    n = 128 if stimulates or version >= [2, 0] else 60
    chip = "RHS2000" if stimulates else "RHD2000"
    board = _BOARDS.get(13 if stimulates else mode, (np.nan, 0))
    if stimulates:
        direct = types[0] if extra else []
        own = [
            _Signal("DC Amplifier channel", direct, n, "dcamplifier", "dc", 19.23e-3, 512, "_DC"),
            _Signal("Stim channel", types[0], n, "stim", "stim", suffix="_STIM"),
        ]
    else:
        own = [
            _Signal(
                f"{chip} auxiliary input channel", types[1], n // 4, "auxiliary", "aux", 37.4e-6
            ),
            _Signal(f"{chip} supply voltage channel", types[2], 1, "supply", "vdd", 74.8e-6),
            _Signal("temperature", [_Channel("", "", 0)] * extra, 1, volts=None),
        ]
    return rate, [
        _Signal(f"{chip} amplifier channel", types[0], n, "amplifier", "amp", 0.195e-6, 32768),
        *own,
        _Signal("USB board ADC input channel", types[3], n, "analogin", "board", *board),
        _Signal(
            "USB board ADC output channel", types[4] * stimulates, n, "analogout", "board", *board
        ),
        _Signal("USB board digital input channel", types[4 + stimulates], n, "digitalin"),
        _Signal("USB board digital output channel", types[5 + stimulates], n, "digitalout"),
    ]


def _unwrapped(blocks: Iterator[np.ndarray], last: int) -> Iterator[np.ndarray]:
    for block in blocks:
        yield (ticks := last + np.cumsum((np.diff(block, prepend=last) + 2**31) % 2**32 - 2**31))
        last = int(ticks[-1])


class _Recording:
    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as file, library_errors(path, _KIND):
            self.rate, self.signals = _read_header(path, file)
            self.offset = file.tell()
        self.length = self.signals[0].length
        sizes = [4 * self.length, *(2 * signal.length * signal.width for signal in self.signals)]
        *self.places, self.size = np.cumsum(sizes).tolist()
        self.in_folder = (
            path.stat().st_size < self.offset + self.size and self.beside("time").is_file()
        )
        for at, signal in enumerate(self.signals if self.in_folder else []):
            if signal.suffix and not self.beside(signal.file).is_file():  # saving these is optional
                found = zip(signal.channels, self.files(signal), strict=True)
                self.signals[at] = signal._replace(channels=[c for c, p in found if p.is_file()])

    def beside(self, name: str) -> Path:
        return self.path.with_name(f"{name}.dat")

    def files(self, signal: _Signal) -> list[Path]:
        if not self.in_folder:
            return [self.path]
        if self.beside(signal.file).is_file():
            return [self.beside(signal.file)]
        return [self.beside(f"{signal.prefix}-{channel.native}") for channel in signal.channels]

    @cached_property
    def stretches(self) -> list[Stretch]:
        stamps: Source = Records(self.path, _STAMP, self.offset, self.size, self.length, _ONLY)
        if self.in_folder:
            stamps = Frames.plain(self.beside("time"), _STAMP, 1, 0)
            count = count_records(self.beside("time"), 0, 4)
        else:
            count = self.length * count_records(self.path, self.offset, self.size)
        if not count:
            return []
        first, last = (int(stamps(at, at + 1, _ONLY)[0, 0]) for at in (0, count - 1))
        # The 32-bit counter wraps round in a long recording.
        if (last - first - count + 1) % 2**32 == 0:
            return [Stretch(first / self.rate, 0, count, self.rate)]
        with library_errors(self.path, _KIND):
            ticks = _unwrapped(column_blocks(stamps, count), first)
            return counted_stretches(ticks, self.rate, fill=_LONGEST_HOLE)

    def dtype(self, signal: _Signal) -> np.dtype:
        return np.dtype("<i2") if self.in_folder and signal is self.signals[0] else _WORD

    def shares_word(self, signal: _Signal) -> bool:
        whole = not self.in_folder or self.beside(signal.file).is_file()
        return whole and "digital" in signal.name

    def segments(self, signal: _Signal, *, words: bool = False) -> list[Segment]:
        files, dtype, every = self.files(signal), self.dtype(signal), 1
        width = len(files) if len(files) > 1 else signal.width
        source: Source
        if not self.in_folder:
            places = self.places[self.signals.index(signal)] + 2 * signal.length * np.arange(width)
            source = Records(self.path, dtype, self.offset, self.size, signal.length, places)
            stored, every = np.inf, self.length // signal.length
        else:
            with library_errors(self.path, _KIND):
                stored = min(count_records(path, 0, 2 * width // len(files)) for path in files)
            sources: list[Source] = [Frames.plain(p, dtype, width // len(files), 0) for p in files]
            source = Columns(sources) if len(files) > 1 else sources[0]
        if self.shares_word(signal) and not words:
            source = _Lines(source, np.array([line.order for line in signal.channels]))
            width = len(signal.channels)
        elif signal.suffix == "_STIM":
            source = _Steps(source)
        segments = []
        for part in self.stretches:
            kept = int(min(part.n_samples - part.n_lost, stored - part.first))
            holes = tuple((at // every, lost // every) for at, lost in part.holes if at < kept)
            count = kept // every + sum(lost for _, lost in holes)
            own = Stretch(part.t_start, part.first // every, count, part.rate / every, holes)
            segments.append(own.segment(source, np.arange(width)))
        return segments

    def events(self) -> dict[str, Event]:
        """Give the rising edges of each digital line."""
        parts = []
        for signal in (signal for signal in self.signals[-2:] if signal.channels):
            apart = not self.shares_word(signal)
            for segment in self.segments(signal, words=True):
                shared = {} if apart else rising_bits(segment, 0)
                for at, line in enumerate(signal.channels):
                    seconds = rising_bits(segment, at).get(0) if apart else shared.get(line.order)
                    if seconds is not None:
                        parts.append((line.custom or line.native, 0, seconds, None))
        return gather_events(parts, apart=None)


def open_intan(path: Path) -> RecordingFile:
    """Open a single file, or the info file of a folder."""
    recording = _Recording(path)
    # The date is only in the name that Intan's software gives to the file or the folder.
    dated = re.search(r"\d{6}_\d{6}$", path.parent.name if recording.in_folder else path.stem)
    streams = []
    # Scripts rely on the indices that Neo gives, with the DC amplifiers and stimulators last.
    for signal in sorted(recording.signals, key=lambda signal: bool(signal.suffix)):
        if signal.volts is None or not signal.channels:
            continue
        amplified = signal is recording.signals[0]
        units = "uV" if amplified else "mV" if signal.suffix == "_DC" else "V"
        gain = round(signal.volts / volts_per(units), 12)
        streams.append(
            Stream(
                signal.name,
                "electrodes" if amplified else "auxiliary",
                ids=[channel.native + signal.suffix for channel in signal.channels],
                names=[channel.custom + signal.suffix for channel in signal.channels],
                stored_dtype=recording.dtype(signal),
                find_segments=partial(recording.segments, signal),
                units=units,
                gains=gain,
                offsets=-gain * signal.zero if recording.dtype(signal) == _WORD else 0.0,
                files=recording.files(signal),
                started=parse_time(dated[0] if dated else "", "%y%m%d_%H%M%S"),
            )
        )
    return RecordingFile("Intan", streams, recording.events)
