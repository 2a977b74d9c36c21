"""The cluster permutation test of Maris and Oostenveld (2007), on bare arrays."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
from scipy import ndimage, stats

from neo_csd.chunks import with_progress

THRESHOLD_P = 0.05

_BLOCK_VALUES = 2**21
_LARGEST_T = 1e6
_FEWEST_DEGREES = 5


@dataclass(frozen=True)
class ClusterTest:
    """The t at each (time, point), and the clusters, numbered from 1 in `labels`, largest first.

    `n_permutations` counts the observed labelling too. It `is_exact` if that is all there are.
    """

    t: np.ndarray
    labels: np.ndarray
    masses: np.ndarray
    p_values: np.ndarray
    n_permutations: int
    is_exact: bool
    least_p: float


def cluster_test(
    values: np.ndarray,
    n_first: int | None,
    cells: np.ndarray,
    n_permutations: int,
    seed: int | None,
    progress: bool | None = None,
) -> ClusterTest:
    """Test the first `n_first` of (unit, time, point) values against the rest or, for None, 0.

    `values` is overwritten. A unit with NaN at a point takes no part there. `cells` holds the
    point at each node of the grid, and -1 where there is none.
    """
    is_known = np.isfinite(values).all(axis=1)
    freedom = is_known.sum(axis=0) - (1 if n_first is None else 2)
    # Among very few units t has tails so long that its chance peaks would outweigh any cluster.
    is_known &= freedom >= min(_FEWEST_DEGREES, freedom.max())
    values.transpose(0, 2, 1)[~is_known] = 0
    threshold = stats.t.isf(THRESHOLD_P / 2, np.maximum(freedom, 1))
    t_of = _one_sample(values, is_known) if n_first is None else _two_samples(values, is_known)
    labellings, is_exact = _labellings(len(values), n_first, n_permutations, seed)
    labellings = labellings.astype(values.dtype)

    step, largest = max(_BLOCK_VALUES // values[0].size, 1), []
    starts = range(0, len(labellings), step)
    for start in with_progress(starts, len(starts), "permutations", show=progress):
        for t in t_of(labellings[start : start + step]):
            largest.append(np.abs(_clusters(t, threshold, cells)[1]).max(initial=0))

    (t,) = t_of(labellings[:1])
    on_grid, masses = _clusters(t, threshold, cells)
    order = np.argsort(-np.abs(masses), kind="stable")
    labels = np.zeros(t.shape, dtype=int)
    labels[:, cells[cells >= 0]] = np.r_[0, np.argsort(order) + 1][on_grid[:, cells >= 0]]
    # Rounding must not part a labelling from its mirror image.
    p_values = np.mean(np.array(largest)[:, None] >= np.abs(masses[order]) * (1 - 1e-4), axis=0)
    has_mirror = is_exact and (n_first is None or 2 * n_first == len(values))
    least_p = (1 + has_mirror) / len(labellings)
    return ClusterTest(t, labels, masses[order], p_values, len(labellings), is_exact, least_p)


def _labellings(
    count: int, n_first: int | None, most: int, seed: int | None
) -> tuple[np.ndarray, bool]:
    """Give signs or memberships, the observed ones first; also tell whether these are all."""
    generator = np.random.default_rng(seed)
    if n_first is None:
        if 2**count <= most:
            return np.array(list(product((1, -1), repeat=count))), True
        return np.vstack([np.ones(count), generator.choice((1, -1), (most - 1, count))]), False
    units = np.arange(count)
    if math.comb(count, n_first) <= most:
        return np.array([np.isin(units, some) for some in combinations(units, n_first)]), True
    shuffled = generator.permuted(np.tile(units, (most - 1, 1)), axis=1)
    return np.vstack([units, shuffled]) < n_first, False


def _one_sample(values: np.ndarray, is_known: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    count = is_known.sum(axis=0).astype(values.dtype)
    squares = np.einsum("utp,utp->tp", values, values)

    def t_of(signs: np.ndarray) -> np.ndarray:
        return _ratio(*_mean_and_its_variance(np.tensordot(signs, values, 1), squares, count))

    return t_of


def _two_samples(values: np.ndarray, is_known: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Welch's t, which keeps the test fair where conditions differ in size and variance."""
    count = is_known.sum(axis=0).astype(values.dtype)
    values -= values.sum(axis=0) / np.maximum(count, 1)
    values *= is_known[:, None]
    squares = values**2
    all_squares = squares.sum(axis=0)

    def t_of(members: np.ndarray) -> np.ndarray:
        sums, own_squares = np.tensordot(members, values, 1), np.tensordot(members, squares, 1)
        own_count = (members @ is_known)[:, None]
        first = _mean_and_its_variance(sums, own_squares, own_count)
        second = _mean_and_its_variance(-sums, all_squares - own_squares, count - own_count)
        return _ratio(first[0] - second[0], first[1] + second[1])

    return t_of


def _mean_and_its_variance(
    sums: np.ndarray, squares: np.ndarray, count: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    count = np.where(count > 1, count, np.nan).astype(sums.dtype)
    mean = sums / count
    return mean, (squares - sums * mean) / (count * (count - 1))


def _ratio(mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return np.asarray(mean / np.sqrt(np.maximum(variance, (mean / _LARGEST_T) ** 2)))


def _clusters(
    t: np.ndarray, threshold: np.ndarray, cells: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Number the connected parts of each sign, on the grid, and sum t over each."""
    field, limit = t[:, cells], np.where(cells >= 0, threshold[cells], np.inf)
    above, n_above = ndimage.label(field > limit)
    below, _ = ndimage.label(field < -limit)
    labels = above + below + n_above * (below > 0)
    inside = labels > 0
    return labels, np.bincount(labels[inside], field[inside], minlength=1)[1:]
