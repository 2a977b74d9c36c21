"""From time-stamped packets of samples to stretches without a pause."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from neo_csd.io.problems import UnreadableFileError

# Clocks jitter by a few ticks of 30 or 40 kHz, which must not count as pauses.
_JITTER_SECONDS = 2e-4
_MOST_PAUSES = 1_000_000
_STAMPS_AT_ONCE = 1 << 20


class Stretch(NamedTuple):
    """Samples `first` to `first + n_samples` of one channel."""

    t_start: float
    first: int
    n_samples: int
    rate: float


class Timeline:
    """Follows the packets of several channels, in memory that grows only with the pauses.

    Parameters
    ----------
    rates
        The nominal sampling rate of each channel, in Hz.
    clock
        Ticks of the timestamps in a second.
    """

    def __init__(self, rates: np.ndarray, clock: float) -> None:
        self.rates = np.asarray(rates, dtype=float)
        self.clock = clock
        self.tolerances = np.maximum(0.5 / self.rates, _JITTER_SECONDS)
        self.totals = np.zeros(len(self.rates), np.int64)
        self._last_ticks = np.zeros_like(self.totals)
        self._last_counts = np.zeros_like(self.totals)
        self._starts: list[list[tuple[int, int, int, int]]] = [[] for _ in self.rates]
        self._n_starts = 0

    def add(self, channels: np.ndarray, ticks: np.ndarray, counts: np.ndarray) -> None:
        """Take the next packets, none of them empty, sorted by channel and then as in the file."""
        if not len(channels):
            return
        heads, before = samples_before(channels, counts)
        tails = np.append(heads[1:], len(channels)) - 1
        present = channels[heads]
        before += self.totals[channels]
        last_ticks, last_counts = np.roll(ticks, 1), np.roll(counts, 1)
        last_ticks[heads] = self._last_ticks[present]
        last_counts[heads] = self._last_counts[present]
        gaps = (ticks - last_ticks) / self.clock - last_counts / self.rates[channels]
        starts = np.flatnonzero((np.abs(gaps) > self.tolerances[channels]) | (before == 0))
        self._n_starts += len(starts)
        if self._n_starts > _MOST_PAUSES:
            raise ValueError(f"its timestamps jump more than {_MOST_PAUSES:,} times")
        columns = (channels, ticks, before, last_ticks, last_counts)
        for channel, *start in zip(*(column[starts].tolist() for column in columns), strict=True):
            self._starts[channel].append(tuple(start))
        self.totals[present] = before[tails] + counts[tails]
        self._last_ticks[present] = ticks[tails]
        self._last_counts[present] = counts[tails]

    def stretches(self, channel: int) -> list[Stretch]:
        """List a channel's stretches. Their rate is measured if the nominal one would drift."""
        starts = self._starts[channel]
        end = (0, self.totals[channel], self._last_ticks[channel], self._last_counts[channel])
        found = []
        for (tick, first, _, _), (_, stop, last_tick, last_count) in zip(
            starts, [*starts[1:], end], strict=False
        ):
            rate = float(self.rates[channel])
            elapsed, stamped = (int(last_tick) - tick) / self.clock, int(stop - last_count - first)
            if elapsed > 0 and abs(elapsed - stamped / rate) > 2 * self.tolerances[channel]:
                rate = stamped / elapsed
            found.append(Stretch(tick / self.clock, first, int(stop - first), rate))
        return found


def samples_before(channels: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For packets sorted by channel, find each channel's first, and count the samples before each.

    Only samples of the packet's own channel are counted.
    """
    heads = np.flatnonzero(np.diff(channels, prepend=-1))
    before = np.cumsum(counts) - counts
    return heads, before - np.repeat(before[heads], np.diff(heads, append=len(channels)))


def even_stretches(
    read: Callable[[int, int], np.ndarray], n_samples: int, subject: str
) -> list[Stretch]:
    """Cut samples that each bear a time, in seconds, at their pauses; refuse uneven ones."""
    uneven = UnreadableFileError(
        f"the timestamps of {subject} are not evenly spaced; interpolate the samples onto an even "
        "grid first"
    )
    period = np.median(np.diff(read(0, min(n_samples, 10_000)))) if n_samples > 1 else 0
    if not period > 0:
        raise uneven
    cuts = [0]
    for at in range(0, n_samples - 1, _STAMPS_AT_ONCE):
        steps = np.diff(read(at, min(at + _STAMPS_AT_ONCE + 1, n_samples)).astype(float))
        cuts += (at + 1 + np.flatnonzero(~(np.abs(steps - period) < 0.6 * period))).tolist()
        if len(cuts) > min(max(2, n_samples // 20), 10_000):
            raise uneven
    stretches = []
    for first, stop in pairwise([*cuts, n_samples]):
        begin, end = float(read(first, first + 1)[0]), float(read(stop - 1, stop)[0])
        step = (end - begin) / (stop - first - 1) if stop - first > 1 else float(period)
        for at in range(first, stop, _STAMPS_AT_ONCE):
            times = read(at, min(at + _STAMPS_AT_ONCE, stop))
            grid = begin + (at - first + np.arange(len(times))) * step
            if not np.abs(times - grid).max() < 0.4 * step:
                raise uneven
        stretches.append(Stretch(begin, first, stop - first, float(f"{1 / step:.10g}")))
    return stretches
