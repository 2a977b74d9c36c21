"""Fixed quadrature rules, so that all entries of a matrix are integrated at once."""

import math
from functools import cache

import numpy as np

_LOG_STEP = 0.25


@cache
def _legendre(order: int) -> tuple[np.ndarray, np.ndarray]:
    return np.polynomial.legendre.leggauss(order)


def panel_nodes(breaks: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Give Gauss–Legendre nodes and weights on the panels between sorted `breaks`."""
    nodes, weights = _legendre(order)
    half = (breaks[1:, None] - breaks[:-1, None]) / 2
    return (breaks[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()


def evenly(lower: float, upper: float, count: int) -> np.ndarray:
    """Give `np.linspace` for two or more nodes, without its overhead."""
    nodes = np.arange(count) * ((upper - lower) / (count - 1)) + lower
    nodes[-1] = upper
    return nodes


def merge_breaks(parts: list[np.ndarray], lower: float, upper: float) -> np.ndarray:
    """Sort the breaks that lie between `lower` and `upper`, with both ends and no twins."""
    breaks = np.sort(np.concatenate([[lower, upper], *parts]).clip(lower, upper))
    is_new = breaks[1:] - breaks[:-1] > 1e-11 * (upper - lower)
    return np.concatenate([breaks[:1], breaks[1:][is_new]])


def graded_breaks(centres: np.ndarray, finest: float, coarsest: float) -> np.ndarray:
    """Give breaks at the centres and at doubling distances on both sides of them."""
    count = math.ceil(math.log2(coarsest / finest))
    if count <= 0:
        return centres
    steps = finest * 2.0 ** np.arange(count)
    return (centres[:, None] + np.concatenate([-steps, [0], steps])).ravel()


def inverse_distance_rule(shortest: float, longest: float) -> tuple[np.ndarray, np.ndarray]:
    """Give t and w with 1/r ≈ Σ w·exp(−t²r²), for use under an integral over a volume.

    This is the trapezoid rule in log t on 1/r = (2/√π) ∫ exp(−t²r²) dt. The end weights sum the
    tails, which fall as t for a source smaller than `longest` and as 1/t² for one with no detail
    finer than `shortest`.
    """
    rates = np.exp(np.arange(np.log(1e-3 / longest), np.log(300 / shortest), _LOG_STEP))
    weights = 2 / np.sqrt(np.pi) * _LOG_STEP * rates
    weights[0] /= -np.expm1(-_LOG_STEP)
    weights[-1] /= -np.expm1(-2 * _LOG_STEP)
    return rates, weights


def gaussian_overlap(
    distances: np.ndarray, width: float | np.ndarray, rates: np.ndarray
) -> np.ndarray:
    """Give ∫ exp(−x²/2·width²) exp(−rate²(x − distance)²) dx; the arrays broadcast."""
    spread = 1 + 2 * (width * rates) ** 2
    return np.asarray(
        width * np.sqrt(2 * np.pi / spread) * bell(distances**2 * (rates**2 / spread))
    )


def bell(exponent: np.ndarray) -> np.ndarray:
    """Give exp(−exponent), floored far below rounding because underflow is slow."""
    values = np.asarray(np.minimum(exponent, 100.0))
    return np.asarray(np.exp(np.negative(values, out=values), out=values))
