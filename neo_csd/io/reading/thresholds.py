"""Events where an analog channel, such as a photodiode or a TTL, crosses a threshold."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from neo_csd.io.recordings.streams import Segment

_SAMPLES_AT_ONCE = 1 << 20
_MOST_KEPT = 1 << 21


def _blocks(segment: Segment, column: int, scale: tuple[float, float]) -> Iterator[np.ndarray]:
    for at in range(0, segment.n_samples, _SAMPLES_AT_ONCE):
        stop = min(at + _SAMPLES_AT_ONCE, segment.n_samples)
        yield segment.source(at, stop, np.array([column]))[:, 0] * np.float64(scale[0]) + scale[1]


def upward_crossings(
    segments: list[Segment], column: int, scale: tuple[float, float], threshold: float | None
) -> list[np.ndarray] | None:
    """Find in each segment the samples at which stored x gain + offset first reaches a threshold.

    The channel must fall clear of its noise before it can cross again. Without a threshold, it
    is midway between the channel's two levels; None if it has no two.
    """
    every = 1 + sum(segment.n_samples for segment in segments) // _MOST_KEPT
    kept, steps = [], []
    for block in (block for segment in segments for block in _blocks(segment, column, scale)):
        # The extremes of each few samples, so that no brief pulse is missed.
        edges = np.arange(0, len(block), every)
        kept += [np.fmin.reduceat(block, edges), np.fmax.reduceat(block, edges)]
        steps.append(np.abs(np.diff(block))[::every])
    values, changes = np.concatenate(kept), np.concatenate(steps)
    values, changes = values[np.isfinite(values)], changes[np.isfinite(changes)]
    if not len(changes):
        return None
    noise = 1.05 * float(np.median(changes))  # the SD, were it white and Gaussian
    if threshold is None:
        threshold = _midway(values, noise)
        if threshold is None:
            return None
    below = values[values < threshold]
    swing = threshold - float(np.median(below)) if len(below) else 0.0
    rest = threshold - min(max(8 * noise, swing / 10), swing / 2)
    found = []
    for segment in segments:
        samples, first, was_high = [np.empty(0, int)], 0, True
        for block in _blocks(segment, column, scale):
            decided = np.flatnonzero((block >= threshold) | (block < rest))
            high = np.append(was_high, block[decided] >= threshold)
            samples.append(first + decided[high[1:] & ~high[:-1]])
            first, was_high = first + len(block), high[-1]
        found.append(np.concatenate(samples))
    return found


def _midway(values: np.ndarray, noise: float) -> float | None:
    if not np.ptp(values):
        return None
    # Past a few outliers, where that leaves two levels; then a cut that is midway between them.
    low, high = np.quantile(values, [1e-3, 1 - 1e-3])
    cut = (low + high) / 2 if high - low > 12 * noise else (values.min() + values.max()) / 2
    for _ in range(3):
        sides = values[values < cut], values[values >= cut]
        levels = [float(np.median(side)) for side in sides]
        cut = sum(levels) / 2
    spread = max(np.median(np.abs(side - level)) for side, level in zip(sides, levels, strict=True))
    return cut if levels[1] - levels[0] > 8 * max(spread, noise) else None
