"""The shifts in depth under which several patterns correlate best, on bare arrays."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

_LEAST_OVERLAP = 0.25
_ROUNDS = 20


def matching_shifts(
    patterns: Sequence[np.ndarray], firsts: Sequence[int], largest: float
) -> tuple[np.ndarray, np.ndarray]:
    """Give each (time, node) pattern's shift in nodes, the first's being 0, and its mean match.

    The nodes are those of one even grid, on which each pattern begins at one of `firsts`.
    """
    count, reach = len(patterns), int(largest)
    if count == 1:
        return np.zeros(1), np.ones(1)
    lags = np.arange(-reach, reach + 1)
    # Both at [i, j, lag], for pattern i shifted by lag more than pattern j.
    correlations, shares = np.zeros((2, count, count, len(lags)))
    for i, j in combinations(range(count), 2):
        offsets = lags + firsts[i] - firsts[j]
        correlations[i, j], shares[i, j] = _over_lags(patterns[i], patterns[j], offsets)
        correlations[j, i], shares[j, i] = correlations[i, j, ::-1], shares[i, j, ::-1]

    def fit(scores: np.ndarray, i: int, own: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        """Sum the scores of pattern i at each of its `own` shifts with all the others."""
        others = (j for j in range(count) if j != i)
        return np.sum([np.interp(own - shifts[j], lags, scores[i, j], 0, 0) for j in others], 0)

    def climb(scores: np.ndarray, shifts: np.ndarray, moves: np.ndarray) -> np.ndarray:
        for _ in range(_ROUNDS):
            before = shifts.copy()
            for i in range(count):
                shifts[i] += moves[fit(scores, i, shifts[i] + moves, shifts).argmax()]
            if np.array_equal(before, shifts):
                break
        return shifts

    def matches(scores: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        return np.array([fit(scores, i, shifts[i], shifts) for i in range(count)]) / (count - 1)

    # Scraps of two patterns can correlate by chance, so the search favours a wide overlap. That
    # pulls the best shift a little, which the last climb undoes.
    scores = correlations * shares**0.25
    moves = lags[np.argsort(np.abs(lags), kind="stable")]
    starts = (moves[scores[:, j, moves + reach].argmax(axis=1)] for j in range(count))
    ends = [climb(scores, start.astype(float), moves) for start in starts]
    shifts = max(ends, key=lambda shifts: matches(scores, shifts).sum())
    shifts = climb(correlations, shifts, np.array([0, -1, 1]))
    return shifts - shifts[0], matches(correlations, shifts)


def _over_lags(
    first: np.ndarray, second: np.ndarray, offsets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Correlate node n of one with node n + offset of the other; also give the overlap's share."""
    products, powers = first.T @ second, [(each**2).sum(axis=0) for each in (first, second)]
    correlations, shares = np.zeros((2, len(offsets)))
    for index, offset in enumerate(offsets.tolist()):
        start, stop = max(0, -offset), min(len(powers[0]), len(powers[1]) - offset)
        if stop - start < _LEAST_OVERLAP * min(products.shape):
            continue
        power = powers[0][start:stop].sum() * powers[1][start + offset : stop + offset].sum()
        if power > 0:
            correlations[index] = products.trace(offset) / np.sqrt(power)
            shares[index] = np.sqrt(power / (powers[0].sum() * powers[1].sum()))
    return correlations, shares
