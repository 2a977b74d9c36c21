"""From time-stamped packets of samples to stretches without a pause."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from neo_csd.adapters.lazy import Part, Source
from neo_csd.io.problems import UnreadableFileError
from neo_csd.io.recordings.sources import Columns, Spliced
from neo_csd.io.recordings.streams import Segment
from neo_csd.warning import warn

_MOST_PAUSES = 1_000_000
_STAMPS_AT_ONCE = 1 << 20
# Stamps that stray for no longer than this, and then return to the clock, were only written late.
_STRAY_SECONDS, _STRAY_PIECES = 0.1, 64


class Stretch(NamedTuple):
    """Evenly spaced samples of one channel, from its stored sample `first` on.

    `n_samples` counts lost ones too. Each of the `holes` is how many samples had been stored
    since `first`, and how many were then lost.
    """

    t_start: float
    first: int
    n_samples: int
    rate: float
    holes: tuple[tuple[int, int], ...] = ()

    @property
    def n_lost(self) -> int:
        """The number of samples in the holes."""
        return sum(count for _, count in self.holes)

    def segment(self, source: Source, columns: np.ndarray) -> Segment:
        """Give this stretch of some columns of the stored samples."""
        part: Source = Part(source, self.first, columns)
        if self.holes:
            origins, lost = np.array([(0, 0), *self.holes]).T
            lengths = np.diff(origins, append=self.n_samples - self.n_lost)
            part = Spliced(part, np.column_stack([origins + np.cumsum(lost), origins, lengths]))
        return Segment(self.t_start, self.n_samples, self.rate, part, self.n_lost)


class Timeline:
    """Follows the packets of several channels, in memory that grows only with the pauses.

    Parameters
    ----------
    rates
        The nominal sampling rate of each channel, in Hz.
    clock
        Ticks of the timestamps in a second.
    jitter
        The seconds by which a packet may miss the end of the last without being noticed; half a
        sample or 1.5 ticks if not given.
    """

    def __init__(self, rates: np.ndarray, clock: float, jitter: float | None = None) -> None:
        self.rates = np.asarray(rates, dtype=float)
        self.clock = clock
        self.tolerances = np.maximum(0.5 / self.rates, 1.5 / max(clock, 1))
        if jitter is not None:
            self.tolerances[:] = jitter
        self.totals = np.zeros(len(self.rates), np.int64)
        self._last_ticks = np.zeros_like(self.totals)
        self._last_counts = np.zeros_like(self.totals)
        self._starts: list[list[tuple[int, int, int, int]]] = [[] for _ in self.rates]
        self._n_starts = 0

    def add(self, channels: np.ndarray, ticks: np.ndarray, counts: np.ndarray) -> None:
        """Take the next packets, none of them empty, sorted by channel and then as in the file."""
        if not len(channels):
            return
        heads = np.append(0, 1 + np.flatnonzero(channels[1:] != channels[:-1]))
        sizes = np.diff(heads, append=len(channels))
        present, tails = channels[heads], heads + sizes - 1
        ends = np.cumsum(counts)
        stored = self.totals[present] - (ends - counts)[heads]
        # A quick look at all packets leaves few for the exact one.
        misses = (
            np.diff(ticks) - counts[:-1] * np.repeat(self.clock / self.rates[present], sizes)[:-1]
        )
        doubtful = np.abs(misses) > 0.99 * self.clock * self.tolerances[present].min()
        rows = np.union1d(heads, 1 + np.flatnonzero(doubtful))
        group = np.searchsorted(heads, rows, side="right") - 1
        own, leads = present[group], rows == heads[group]
        before = stored[group] + ends[rows] - counts[rows]
        last_ticks = np.where(leads, self._last_ticks[own], ticks[rows - 1])
        last_counts = np.where(leads, self._last_counts[own], counts[rows - 1])
        gaps = (ticks[rows] - last_ticks) / self.clock - last_counts / self.rates[own]
        starts = np.flatnonzero((np.abs(gaps) > self.tolerances[own]) | (before == 0))
        self._n_starts += len(starts)
        if self._n_starts > _MOST_PAUSES:
            raise ValueError(f"its timestamps jump more than {_MOST_PAUSES:,} times")
        columns = (own, ticks[rows], before, last_ticks, last_counts)
        for channel, *start in zip(*(column[starts].tolist() for column in columns), strict=True):
            self._starts[channel].append(tuple(start))
        self.totals[present] = stored + ends[tails]
        self._last_ticks[present] = ticks[tails]
        self._last_counts[present] = counts[tails]

    def stretches(self, channel: int, *, fill: float = 0.0, slack: float = 0.0) -> list[Stretch]:
        """List a channel's stretches. Their rate is measured if the nominal one would drift.

        Jumps of the clock are summed, so that no sample is further from its stamp than half a
        sample or `slack` seconds. Up to `fill` seconds of whole samples make a hole, and any
        other jump begins a stretch.
        """
        if not self._starts[channel]:
            return []
        rate = float(self.rates[channel])
        end = (0, self.totals[channel], self._last_ticks[channel], self._last_counts[channel])
        ticks, firsts, last_ticks, last_counts = np.array([*self._starts[channel], end]).T
        # Piece k runs from firsts[k] to firsts[k + 1]; jumps[k] is the time lost before it.
        jumps = (ticks - last_ticks)[:-1] / self.clock - last_counts[:-1] / rate
        jumps[0] = 0.0
        tolerance = max(0.5 / rate, float(self.tolerances[channel]), slack)
        single = np.diff(firsts) == last_counts[1:]
        late = _undo_strays(jumps, np.diff(firsts) / rate, single, tolerance)

        def stretch(begin: int, stop: int) -> Stretch:
            count = int(firsts[stop] - firsts[begin]) + sum(lost for _, lost in holes)
            stamped = count - int(last_counts[stop])
            elapsed = (last_ticks[stop] - ticks[begin]) / self.clock - slip
            elapsed += late[begin] - late[stop - 1]
            drifts = elapsed > 0 and abs(elapsed - stamped / rate) > tolerance / 2 + 1 / self.clock
            return Stretch(
                float(ticks[begin] / self.clock - late[begin]),
                int(firsts[begin]),
                count,
                float(stamped / elapsed) if drifts and stamped else rate,
                tuple(holes),
            )

        found, begin, slip, timed = [], 0, 0.0, self.clock != rate
        holes: list[tuple[int, int]] = []
        for piece in np.flatnonzero(jumps).tolist():
            behind = slip + jumps[piece]
            lost = round(behind * rate)
            if abs(behind) <= tolerance:
                slip = behind
            elif 0 < lost <= fill * rate + 0.5 and abs(behind * rate - lost) < 0.25:
                holes.append((int(firsts[piece] - firsts[begin]), lost))
                slip = behind - lost / rate
            elif firsts[piece] == firsts[-1] - 1 and abs(behind) < _STRAY_SECONDS and timed:
                late[piece] += jumps[piece]  # the last stamp has no chance to return
            else:
                found.append(stretch(begin, piece))
                begin, slip, holes = piece, 0.0, []
        return [*found, stretch(begin, len(jumps))]


def _undo_strays(
    jumps: np.ndarray, durations: np.ndarray, single: np.ndarray, tolerance: float
) -> np.ndarray:
    """Take the jumps that only faulty stamps make out of `jumps`; give each piece's lateness."""
    late = np.zeros(len(jumps))
    brief = single | (durations <= _STRAY_SECONDS)
    for piece in np.flatnonzero(np.abs(jumps) > tolerance).tolist():
        if abs(jumps[piece]) <= tolerance:
            continue
        offsets = np.cumsum(jumps[piece : piece + _STRAY_PIECES])
        back = int(np.argmax(np.abs(offsets) <= tolerance))
        if back and brief[piece : piece + back].all():
            late[piece : piece + back] += offsets[:back]
            jumps[piece : piece + back + 1] = [*[0.0] * back, offsets[back]]
    # Time cannot run back, so a few samples that overlap those after them were stamped late.
    for piece in range(len(jumps) - 1, 0, -1):
        overlap = -jumps[piece]
        if tolerance < overlap < _STRAY_SECONDS and single[piece - 1]:
            if durations[piece - 1] > overlap + tolerance:
                continue
            late[piece - 1] += overlap
            jumps[piece - 1], jumps[piece] = jumps[piece - 1] - overlap, 0.0
    jumps[0] = 0.0
    return late


def measure_clock(
    ticks: np.ndarray, counts: np.ndarray, rate: float, clock: float
) -> tuple[float, float]:
    """Give the rate that packets' stamps show, if near the nominal `rate`, and their jitter."""
    steps, lengths = np.diff(ticks) / clock, counts[:-1]
    near = np.abs(steps * rate / lengths - 1) < np.maximum(0.02, 0.9 / lengths)
    if len(steps) < 2 or not near.any():  # one step cannot tell a gap from a slow clock
        return rate, 0.0
    steps, lengths = steps[near], lengths[near]
    errors = steps - lengths * np.sort(steps / lengths)[(len(steps) - 1) // 2]
    jitter = 7 * float(np.sort(np.abs(errors))[(len(steps) - 1) // 2]) + 2 / clock
    usual = np.abs(errors) <= jitter
    elapsed, stamped = float(steps[usual].sum()), int(lengths[usual].sum())
    return (stamped / elapsed if abs(elapsed - stamped / rate) > jitter else rate), jitter


def packet_stretches(
    ticks: np.ndarray,
    counts: np.ndarray | int,
    rate: float,
    clock: float,
    *,
    fill: float,
    jitter: float | None = None,
) -> list[Stretch]:
    """Cut one channel's packets into stretches. A clock that counts samples has no jitter."""
    timeline = Timeline(np.array([rate]), clock, 0.5 / rate if clock == rate else jitter)
    timeline.add(np.zeros_like(ticks), ticks, np.broadcast_to(counts, ticks.shape))
    return timeline.stretches(0, fill=fill)


def counted_stretches(numbers: Iterable[np.ndarray], rate: float, *, fill: float) -> list[Stretch]:
    """Cut samples that each bear their number, which come a block at a time, into stretches."""
    timeline = Timeline(np.array([rate]), rate, 0.5 / rate)
    for ticks in numbers:
        timeline.add(np.zeros_like(ticks), ticks, np.ones_like(ticks))
    return timeline.stretches(0, fill=fill)


def shared_times(
    channels: Sequence[Sequence[Stretch | Segment]], name: str
) -> list[tuple[Stretch, list[tuple[int, int]]]]:
    """Find the times that all channels cover.

    With each comes, for each channel, the index of its own stretch and the samples to skip in it.
    """
    shared = [
        (Stretch(part.t_start, 0, part.n_samples, part.rate or 1.0), [(at, 0)])
        for at, part in enumerate(channels[0])
    ]
    for others in channels[1:]:
        found, ours, theirs = [], 0, 0
        while ours < len(shared) and theirs < len(others):
            (part, places), other = shared[ours], others[theirs]
            lag = round((other.t_start - part.t_start) * part.rate)
            begin, end = max(lag, 0), min(lag + other.n_samples, part.n_samples)
            if end > begin:
                piece = Stretch(part.t_start + begin / part.rate, 0, end - begin, part.rate)
                moved = [(at, skip + begin) for at, skip in places] if begin else places
                found.append((piece, [*moved, (theirs, begin - lag)]))
            ours += part.n_samples <= lag + other.n_samples
            theirs += part.n_samples >= lag + other.n_samples
        shared = found
    most = max(sum(part.n_samples for part in parts) for parts in channels)
    if lost := most - sum(part.n_samples for part, _ in shared):
        warn(
            f"the channels of {name} do not all cover the same times; leaving out {lost} samples "
            "that some of them lack"
        )
    return shared


def side_by_side(channels: Sequence[Sequence[Segment]], name: str) -> list[Segment]:
    """Join the segments of channels that are stored apart."""
    segments = []
    for shared, places in shared_times(channels, name):
        parts = [(own[at], skip) for own, (at, skip) in zip(channels, places, strict=True)]
        source = Columns([Part(part.source, skip, np.zeros(1, int)) for part, skip in parts])
        n_lost = max(part.n_lost for part, _ in parts)
        segments.append(Segment(shared.t_start, shared.n_samples, shared.rate, source, n_lost))
    return segments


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
