"""The data blocks of a Plexon .plx file: a sparse index, and samples read through it.

A file may hold a hundred million blocks of a few samples each. The index keeps only where
each window of the file begins, how many samples every channel has by then, and its rounds if it
has any; a read parses the other windows that it needs again.
"""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from neo_csd.io.formats.plexon.rounds import CONTINUOUS, EVENT, HEAD, Rounds, find_rounds
from neo_csd.io.problems import damaged, warn_truncated
from neo_csd.io.recordings.sources import read_array
from neo_csd.io.recordings.timeline import Timeline

KIND = "a Plexon .plx file"
_HEADER = np.dtype(
    [("type", "<u2"), ("top", "<u2"), ("tick", "<u4")]
    + [(field, "<u2") for field in ("channel", "unit", "waveforms", "words")]
)
# The words of a header that hold the top of its tick and its number of waveforms.
_TOP, _WAVEFORMS = 1, 6
_SMALLEST_WINDOW, _LARGEST_WINDOW = 1 << 21, 1 << 23


class Index(NamedTuple):
    """Windows begin at `offsets`, by when the channels have the samples in that row of `totals`."""

    offsets: np.ndarray
    totals: np.ndarray
    rounds: list[list[Rounds]]
    """Of each window; none where its blocks must be followed one by one."""
    timeline: Timeline
    events: np.ndarray
    """Rows of channel, tick and strobed value."""


def index_blocks(path: Path, at: int, numbers: np.ndarray, timeline: Timeline) -> Index:
    """Pass once over the blocks from byte `at`; `numbers` are the continuous channels."""
    size = path.stat().st_size
    window = min(max(size // 4096, _SMALLEST_WINDOW), _LARGEST_WINDOW)
    lookup = _lookup(numbers)
    offsets, totals, events = [at], [timeline.totals.copy()], [np.empty((0, 3), np.int64)]
    rounds: list[list[Rounds]] = []
    known: dict[bytes, np.ndarray] = {}
    with path.open("rb") as file:
        while at < size:
            words = read_array(file, at, min(window, size - at) // 2, "<u2")
            sets, marks, used = find_rounds(
                words, len(numbers), to_the_end=size - at <= window, known=known
            )
            if sets and all(lookup[own.numbers].min() >= 0 for own, _ in sets):
                for own, ticks in sets:
                    _add_rounds(timeline, lookup[own.numbers], ticks, own.lengths)
                events.append(np.array(marks, np.int64).reshape(-1, 3))
            else:
                sets, (_, headers, used) = [], _follow(words)
                if not used:
                    if len(words) >= HEAD and (size - at > window or not _begins_block(words)[0]):
                        raise damaged(path, KIND, f"no data block begins at byte {at}")
                    warn_truncated(path)
                    break
                rows = np.where(headers["type"] == CONTINUOUS, lookup.take(headers["channel"]), -2)
                if np.any(rows == -1):
                    raise damaged(
                        path, KIND, f"a block after byte {at} is of an undeclared channel"
                    )
                order, channels, counts = _by_channel(headers, rows)
                timeline.add(channels, _ticks(headers).take(order), counts)
                marked = headers[np.flatnonzero(headers["type"] == EVENT)]
                events.append(np.column_stack([marked["channel"], _ticks(marked), marked["unit"]]))
            rounds.append([own for own, _ in sets])
            at += 2 * used
            offsets.append(at)
            totals.append(timeline.totals.copy())
    return Index(np.array(offsets), np.array(totals), rounds, timeline, np.concatenate(events))


def _add_rounds(
    timeline: Timeline, rows: np.ndarray, ticks: np.ndarray, lengths: np.ndarray
) -> None:
    """Enter rounds that follow one another to the tick as one packet a channel."""
    exact = (
        np.diff(ticks)[:, None] * np.unique(timeline.rates[rows])
        == lengths[:-1, None] * timeline.clock
    )
    firsts = np.flatnonzero(np.append(True, ~exact.all(axis=1)))
    counts = np.add.reduceat(lengths, firsts, dtype=np.int64)
    timeline.add(
        np.repeat(np.sort(rows), len(firsts)),
        np.tile(ticks[firsts], len(rows)),
        np.tile(counts, len(rows)),
    )


@dataclass(frozen=True, eq=False)
class Blocks:
    """The source of one segment, which begins at sample `firsts` of each channel."""

    path: Path
    offsets: np.ndarray
    totals: np.ndarray
    rounds: list[list[Rounds]]
    numbers: np.ndarray
    firsts: np.ndarray

    def __call__(self, start: int, stop: int, channels: np.ndarray) -> np.ndarray:
        distinct, repeats = np.unique(channels, return_inverse=True)
        length = stop - start
        lookup = _lookup(self.numbers[distinct])
        # Where each window begins in the result, for each channel.
        places = self.totals[:, distinct] - (self.firsts[distinct] + start)
        wanted = (places[1:] > np.maximum(places[:-1], 0)) & (places[:-1] < length)
        windows = np.flatnonzero(wanted.any(axis=1)).tolist()
        by_rounds = {w for w in windows if self.rounds[w] and not np.ptp(places[w])}
        # Rounds can fill the order that the caller wants; single blocks need their channel's row.
        layout: Literal["F", "C"] = "F" if len(by_rounds) == len(windows) else "C"
        values = np.empty((len(distinct), length), np.int16, layout)
        with self.path.open("rb") as file:
            for window in windows:
                at, end = self.offsets[window : window + 2].tolist()
                words = read_array(file, at, (end - at) // 2, "<u2")
                if window in by_rounds:
                    for own in self.rounds[window]:
                        own.copy(words, lookup[own.numbers], int(places[window, 0]), values)
                    continue
                heads, headers, _ = _follow(words)
                rows = np.where(headers["type"] == CONTINUOUS, lookup.take(headers["channel"]), -1)
                order, rows, counts = _by_channel(headers, rows)
                bounds = np.searchsorted(rows, np.arange(len(distinct) + 1, dtype=rows.dtype))
                before = np.append(0, np.cumsum(counts))
                if np.any(np.diff(before[bounds]) != places[window + 1] - places[window]):
                    raise damaged(self.path, KIND, "it has changed since it was opened")
                origins, sizes = heads.take(order) + HEAD, np.diff(bounds)
                begins = before[:-1] + np.repeat(places[window] - before[bounds[:-1]], sizes)
                if places[window].min() < 0 or places[window + 1].max() > length:
                    lows = np.clip(begins, 0, length)
                    counts = np.clip(begins + counts, 0, length) - lows
                    origins, begins = origins + lows - begins, lows
                targets = begins + np.repeat(np.arange(len(distinct)) * length, sizes)
                _copy_runs(words, origins, values.reshape(-1), targets, counts)
        return (values if np.array_equal(distinct, channels) else values[repeats]).T


def _runs(words: np.ndarray, length: int) -> np.ndarray:
    """View every run of `length` words as one item, so that NumPy moves it whole."""
    return np.ndarray(max(len(words) - length + 1, 0), f"V{2 * length}", words, 0, (2,))


def _copy_runs(
    words: np.ndarray,
    origins: np.ndarray,
    values: np.ndarray,
    targets: np.ndarray,
    counts: np.ndarray,
) -> None:
    if not len(counts):
        return
    lengths = counts[:1] if counts.min() == counts.max() else np.flatnonzero(np.bincount(counts))
    for length in lengths[lengths > 0].tolist():
        rows = slice(None) if len(lengths) == 1 else np.flatnonzero(counts == length)
        _runs(values, length)[targets[rows]] = _runs(words, length)[origins[rows]]


def _lookup(numbers: np.ndarray) -> np.ndarray:
    lookup = np.full(1 << 16, -1, np.int16)
    lookup[numbers] = np.arange(len(numbers))
    return lookup


def _begins_block(words: np.ndarray) -> np.ndarray:
    """Mark the words that could begin a header: a type to 5, a 40-bit tick and few waveforms."""
    count = max(len(words) - HEAD + 1, 0)
    marks = words[:count] - np.uint16(1) < 5
    marks &= words[_TOP : _TOP + count] < 256
    marks &= words[_WAVEFORMS : _WAVEFORMS + count] <= 4
    return marks


def _lengths(headers: np.ndarray) -> np.ndarray:
    return np.multiply(headers["waveforms"], headers["words"], dtype=np.intp)


def _follow(words: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """Find the whole blocks that follow one another from the first word, and where they end."""
    marks = _begins_block(words)
    heads = np.flatnonzero(marks)
    headers = _runs(words, HEAD)[heads]
    ends = heads + HEAD + _lengths(headers.view(_HEADER))
    if not len(heads) or heads[0] or ends[0] > len(words):
        return heads[:0], headers[:0].view(_HEADER), 0
    # Samples can look like headers, so only the chain from the first block counts. Most such
    # end where no header begins; without them, the chain is a few runs of neighbours.
    likely = marks.take(ends, mode="clip") | (ends >= len(marks))
    likely &= ends <= len(words)
    likely[0] = True
    chain = np.flatnonzero(likely)
    chain = chain[_chain(heads[chain], ends[chain])]
    return heads[chain], headers[chain].view(_HEADER), int(ends[chain[-1]])


def _chain(heads: np.ndarray, ends: np.ndarray) -> np.ndarray | slice:
    """Pick the blocks that are reached from the first, by runs in which each meets the next."""
    lasts = np.append(np.flatnonzero(ends[:-1] != heads[1:]), len(heads) - 1)
    if len(lasts) == 1:
        return slice(None)
    following = np.minimum(np.searchsorted(heads, ends[lasts]), len(heads) - 1)
    nexts = np.where(heads[following] == ends[lasts], following, -1).tolist()
    runs, stops = np.searchsorted(lasts, following).tolist(), (lasts + 1).tolist()
    kept = np.zeros(len(heads), bool)
    first = run = 0
    while first >= 0:
        kept[first : stops[run]] = True
        first, run = nexts[run], runs[run]
    return kept


def _by_channel(headers: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sort the blocks that have a row and hold samples; give their order, rows and lengths."""
    counts = _lengths(headers)
    rows = np.where(counts > 0, rows, -1).astype(np.int16, copy=False)
    order = np.argsort(rows, kind="stable")[np.count_nonzero(rows < 0) :]
    return order, rows.take(order), counts.take(order)


def _ticks(headers: np.ndarray) -> np.ndarray:
    return headers["top"].astype(np.int64) << 32 | headers["tick"]
