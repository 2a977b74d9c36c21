"""A short cut through .plx files of many channels, which write a block of each in turn.

The blocks of one round share their time and length, so a round is checked and copied as one
array. Any part of a file that is not laid out like this is followed block by block.
"""

from __future__ import annotations

import struct
from typing import NamedTuple

import numpy as np

HEAD, SPIKE, EVENT, CONTINUOUS = 8, 1, 4, 5
"""The 16-bit words of a block's header, and the types of block."""
_HEADER = struct.Struct("<HHIHHHH")
_FEWEST_CHANNELS = 32


class Rounds(NamedTuple):
    """Rounds of the channels with these `numbers`: where each begins, in words, and its length."""

    numbers: np.ndarray
    heads: np.ndarray
    lengths: np.ndarray

    def copy(self, words: np.ndarray, rows: np.ndarray, begin: int, values: np.ndarray) -> None:
        """Put the samples into `values` from column `begin`, for channels whose row is not -1."""
        taken = np.flatnonzero(rows >= 0)
        if not len(taken):
            return
        whole = len(taken) == len(rows) and np.all(np.diff(rows) == 1)
        source, target = (
            (slice(None), slice(rows[0], rows[-1] + 1)) if whole else (taken, rows[taken])
        )
        samples = words.view("<i2")
        for head, length in zip(self.heads.tolist(), self.lengths.tolist(), strict=True):
            low, high = max(begin, 0), min(begin + length, values.shape[1])
            if high > low:
                blocks = samples[head : head + len(rows) * (HEAD + length)].reshape(len(rows), -1)
                values[target, low:high] = blocks[source, HEAD + low - begin : HEAD + high - begin]
            begin += length


def find_rounds(
    words: np.ndarray, most: int, *, to_the_end: bool, known: dict[bytes, np.ndarray]
) -> tuple[list[tuple[Rounds, np.ndarray]], list[tuple[int, int, int]], int]:
    """Follow whole rounds of at most `most` channels from the first word, for as long as they last.

    Gives each set of channels' rounds with their ticks, the events as (channel, tick, value), and
    the number of words used. `known` keeps one array for each set of channels.
    """
    found: dict[bytes, list[tuple[int, int, int]]] = {}
    before: dict[tuple[int, int], tuple[int, bytes, bytes]] = {}
    seen: set[int] = set()
    events, at, end = [], 0, len(words)
    unpack, data = _HEADER.unpack_from, words.data
    while at + HEAD <= end:
        kind, top, tick, channel, unit, waveforms, length = unpack(data, 2 * at)
        size = HEAD + waveforms * length
        if top > 255 or kind not in (SPIKE, EVENT, CONTINUOUS) or at + size > end:
            break
        if kind != CONTINUOUS:
            if kind == EVENT:
                events.append((channel, top << 32 | tick, unit))
            at += size
            continue
        room = (end - at) // size
        if size == HEAD or (room <= most and not to_the_end):
            break
        halves = np.ndarray((min(room, most), 2), "<i8", words, 2 * at, (2 * size, 8))
        # Type and tick are in the first half of a header; channel and length in the second.
        count, key, seconds = before.get((channel, size), (0, b"", b""))
        firsts = halves[:count, 0].tobytes()
        if not count or firsts != firsts[:8] * count or halves[:count, 1].tobytes() != seconds:
            alike = (halves[:, 0] == halves[0, 0]) & (halves[:, 1] >> 32 == halves[0, 1] >> 32)
            count = int(alike.argmin()) or len(alike)
            key = words[at + 4 : at + count * size : size].tobytes()
            before[channel, size] = count, key, halves[:count, 1].tobytes()
        if key not in found:
            numbers = known.setdefault(key, np.frombuffer(key, "<u2")).tolist()
            # A few slow inputs may go with the rounds, but no channel may be in two sets.
            few = count < _FEWEST_CHANNELS and (not found or len(found) > 8)
            if few or len(set(numbers) - seen) < count:
                break
            seen.update(numbers)
        found.setdefault(key, []).append((at, size - HEAD, top << 32 | tick))
        at += count * size
    sets = []
    for key, rows in found.items():
        heads, lengths, ticks = np.array(rows).T
        sets.append((Rounds(known[key], heads.astype(np.int32), lengths.astype(np.int32)), ticks))
    return sets, events, at
