"""The data blocks of a Plexon .plx file: a sparse index, and samples read through it.

A file may hold a hundred million blocks of a few samples each. The index keeps only where
each window of the file begins and how many samples every channel has by then; a read parses
the windows that it needs again.
"""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from neo_csd.io.problems import damaged, warn_truncated
from neo_csd.io.recordings.sources import read_bytes
from neo_csd.io.recordings.timeline import Timeline, samples_before

KIND = "a Plexon .plx file"
_EVENT, _CONTINUOUS = 4, 5
# A block's header, in 16-bit words.
_TYPE, _TICK_TOP, _TICK_LOW, _TICK_HIGH, _CHANNEL, _UNIT, _WAVEFORMS, _WORDS = range(8)
_HEAD = 8
_SMALLEST_WINDOW, _LARGEST_WINDOW = 1 << 19, 1 << 23


class Index(NamedTuple):
    """Windows begin at `offsets`, by when the channels have the samples in that row of `totals`."""

    offsets: np.ndarray
    totals: np.ndarray
    timeline: Timeline
    events: np.ndarray
    """Rows of channel, tick and strobed value."""


def index_blocks(path: Path, at: int, numbers: np.ndarray, timeline: Timeline) -> Index:
    """Pass once over the blocks from byte `at`; `numbers` are the continuous channels."""
    size = path.stat().st_size
    window = min(max(size // 4096, _SMALLEST_WINDOW), _LARGEST_WINDOW)
    lookup = _lookup(numbers)
    offsets, totals, events = [at], [timeline.totals.copy()], [np.empty((0, 3), np.int64)]
    with path.open("rb") as file:
        while at < size:
            words = np.frombuffer(read_bytes(file, at, min(window, size - at) // 2 * 2), "<u2")
            heads, used = _follow(words)
            if not used:
                if len(words) >= _HEAD and (size - at > window or not _begins_block(words)[0]):
                    raise damaged(path, KIND, f"no data block begins at byte {at}")
                warn_truncated(path)
                break
            continuous = heads[words[heads] == _CONTINUOUS]
            if np.any(lookup[words[continuous + _CHANNEL]] < 0):
                raise damaged(path, KIND, f"a block after byte {at} is of an undeclared channel")
            blocks, channels, counts = _by_channel(words, continuous, lookup)
            timeline.add(channels, _ticks(words, blocks), counts)
            marks = heads[words[heads] == _EVENT]
            events.append(
                np.column_stack(
                    [words[marks + _CHANNEL], _ticks(words, marks), words[marks + _UNIT]]
                )
            )
            at += 2 * used
            offsets.append(at)
            totals.append(timeline.totals.copy())
    return Index(np.array(offsets), np.array(totals), timeline, np.concatenate(events))


@dataclass(frozen=True, eq=False)
class Blocks:
    """The source of one segment, which begins at sample `firsts` of each channel."""

    path: Path
    offsets: np.ndarray
    totals: np.ndarray
    numbers: np.ndarray
    firsts: np.ndarray

    def __call__(self, start: int, stop: int, channels: np.ndarray) -> np.ndarray:
        distinct, repeats = np.unique(channels, return_inverse=True)
        length = stop - start
        lookup = _lookup(self.numbers[distinct])
        # Where each window begins in the result, for each channel.
        places = self.totals[:, distinct] - (self.firsts[distinct] + start)
        wanted = (places[1:] > np.maximum(places[:-1], 0)) & (places[:-1] < length)
        values = np.empty((len(distinct), length), np.int16)
        with self.path.open("rb") as file:
            for window in np.flatnonzero(wanted.any(axis=1)):
                at, end = self.offsets[window : window + 2].tolist()
                words = np.frombuffer(read_bytes(file, at, end - at), "<u2")
                heads = _follow(words)[0]
                blocks, rows, counts = _by_channel(
                    words, heads[words[heads] == _CONTINUOUS], lookup
                )
                found = np.bincount(rows, counts, len(distinct))
                if np.any(found != places[window + 1] - places[window]):
                    raise damaged(self.path, KIND, "it has changed since it was opened")
                begin = places[window, rows] + samples_before(rows, counts)[1]
                low = np.clip(begin, 0, length)
                taken = np.clip(begin + counts, 0, length) - low
                ends = np.cumsum(taken)
                steps, skipped = np.arange(ends[-1]), ends - taken
                origin = np.repeat(blocks + _HEAD + low - begin - skipped, taken) + steps
                target = np.repeat(rows * length + low - skipped, taken) + steps
                values.reshape(-1)[target] = words.view("<i2")[origin]
        return values[repeats].T


def _lookup(numbers: np.ndarray) -> np.ndarray:
    lookup = np.full(1 << 16, -1, np.int16)
    lookup[numbers] = np.arange(len(numbers))
    return lookup


def _begins_block(words: np.ndarray) -> np.ndarray:
    """Mark the words that could begin a header: a type from 1 to 5, then a 40-bit timestamp."""
    count = max(len(words) - _HEAD + 1, 0)
    return (words[:count] - np.uint16(1) < 5) & (words[_TICK_TOP : _TICK_TOP + count] < 256)


def _lengths(words: np.ndarray, heads: np.ndarray) -> np.ndarray:
    return words[heads + _WAVEFORMS].astype(np.int64) * words[heads + _WORDS]


def _follow(words: np.ndarray) -> tuple[np.ndarray, int]:
    """Find the whole blocks that follow one another from the first word, and where they end."""
    heads = np.flatnonzero(_begins_block(words))
    ends = heads + _HEAD + _lengths(words, heads)
    whole = ends <= len(words)
    heads, ends = heads[whole], ends[whole]
    if not len(heads) or heads[0]:
        return heads[:0], 0
    # Samples can look like headers, so only the chain from the first block counts. It is
    # followed in strides that double, which takes a few array operations and no loop over blocks.
    nowhere = len(heads)
    number_at = np.full(len(words) + 1, nowhere, np.int32)
    number_at[heads] = np.arange(nowhere)
    jump = np.append(number_at[ends], nowhere)
    chain = np.zeros(1, np.intp)
    while chain[-1] != nowhere:
        chain = np.concatenate([chain, jump[chain]])
        jump = jump[jump]
    chain = chain[chain != nowhere]
    return heads[chain], int(ends[chain[-1]])


def _by_channel(
    words: np.ndarray, heads: np.ndarray, lookup: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Keep the wanted blocks that hold samples; give their heads, channels and lengths."""
    channels, counts = lookup[words[heads + _CHANNEL]], _lengths(words, heads)
    kept = np.flatnonzero((channels >= 0) & (counts > 0))
    order = kept[np.argsort(channels[kept], kind="stable")]
    return heads[order], channels[order].astype(np.intp), counts[order]


def _ticks(words: np.ndarray, heads: np.ndarray) -> np.ndarray:
    top, high = (words[heads + field].astype(np.int64) for field in (_TICK_TOP, _TICK_HIGH))
    return top << 32 | high << 16 | words[heads + _TICK_LOW]
