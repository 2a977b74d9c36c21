"""The test sources of Pettersen et al. (2006) and Potworowski et al. (2012).

Each takes positions as Quantities, which broadcast, and gives the CSD in µA/mm³.
"""

from collections.abc import Callable

import numpy as np
import quantities as pq

from neo_csd.estimators.problem.units import CSD_UNIT, to_si

# Amplitude, centre and variances, from Appendix B.1 and B.2.
_LARGE = (
    (0.5965, 0.1350, 0.8628, 0.4464 / 2, 0.4464 / 2),
    (-0.9269, 0.1848, 0.0897, 0.2046 / 4, 0.2046 / 2),
    (0.5910, 1.3189, 0.3522, 0.2129 / 6, 0.2129 / 2),
    (-0.1963, 1.3386, 0.5297, 0.2507 / 8, 0.2507 / 2),
)
_SMALL = (
    (0.2, 0.2, 0.3, 0.002, 0.008),
    (-0.25, 0.2, 0.6, 0.005, 0.01),
    (0.24, 0.5, 0.3, 0.0024, 0.008),
    (-0.2, 0.5, 0.6, 0.005, 0.01),
)


def square_profile(depths: pq.Quantity) -> pq.Quantity:
    """Give a source of 1 from 0.1 to 0.4 mm over a sink of −1/3 down to 1.3 mm (Fig. 2a).

    Examples
    --------
    >>> print(square_profile([0.2, 0.5] * pq.mm).round(2))
    [ 1.   -0.33] uA/mm**3
    """
    z = _millimetres(depths)
    return np.select([z < 0.1, z < 0.4, z < 1.3], [0, 1, -1 / 3], 0) * CSD_UNIT


def sinusoid_profile(depths: pq.Quantity) -> pq.Quantity:
    """Give one period of a sine from 0.1 to 1.1 mm (Fig. 2b).

    Examples
    --------
    >>> print(sinusoid_profile([0.35, 0.85] * pq.mm))
    [ 1. -1.] uA/mm**3
    """
    z = _millimetres(depths)
    return np.where((z > 0.1) & (z < 1.1), np.sin(2 * np.pi * (z - 0.1)), 0) * CSD_UNIT


def two_gaussians_profile(depths: pq.Quantity) -> pq.Quantity:
    """Give a narrow source at 0.3 mm, balanced by a broad sink at 0.8 mm (Fig. 2c).

    Examples
    --------
    >>> print(two_gaussians_profile([0.3, 0.8] * pq.mm).round(2))
    [ 4.77 -1.6 ] uA/mm**3
    """
    z = _millimetres(depths)
    source, sink = (_bump(z, at, sd**2) / sd for at, sd in ((0.3, 0.08), (0.8, 0.25)))
    return (source - sink) / np.sqrt(2 * np.pi) * CSD_UNIT


def line_sources(depths: pq.Quantity) -> pq.Quantity:
    """Give the kCSD paper's one-dimensional sources, at 2 and 7 mm (Appendix B.4).

    Examples
    --------
    >>> print(line_sources([2, 7] * pq.mm).round(2))
    [1.01 0.5 ] uA/mm**3
    """
    z = _millimetres(depths)
    return (_bump(z, 2, np.pi * 0.5) + 0.5 * _bump(z, 7, np.pi)) * CSD_UNIT


def large_sources(x: pq.Quantity, y: pq.Quantity) -> pq.Quantity:
    """Give four broad sources that reach beyond the square from 0 to 1.4 mm (Appendix B.1).

    Examples
    --------
    >>> print(large_sources(0.2 * pq.mm, 0.1 * pq.mm).round(2))
    -0.76 uA/mm**3
    """
    u, v = _millimetres(x), _millimetres(y)
    return sum(a * _bump(u, x0, vx) * _bump(v, y0, vy) for a, x0, y0, vx, vy in _LARGE) * CSD_UNIT


def small_sources(x: pq.Quantity, y: pq.Quantity) -> pq.Quantity:
    """Give four sources that are narrower than a pitch of 0.2 mm (Appendix B.2).

    Examples
    --------
    >>> print(small_sources(0.2 * pq.mm, 0.3 * pq.mm).round(1))
    7.9 uA/mm**3
    """
    u, v = _millimetres(x), _millimetres(y)
    terms = (
        a / (2 * np.pi * np.sqrt(vx * vy)) * _bump(u, x0, vx) * _bump(v, y0, vy)
        for a, x0, y0, vx, vy in _SMALL
    )
    return sum(terms) * CSD_UNIT


def random_sources(seed: int | None = None) -> Callable[[pq.Quantity, pq.Quantity], pq.Quantity]:
    """Draw four to eight oblique Gaussians in the square from 0 to 1.4 mm (Appendix B.3).

    Returns
    -------
    callable
        The CSD as a function of x and y.

    Examples
    --------
    >>> random_sources(seed=1)([0.2, 0.4] * pq.mm, 0.7 * pq.mm).shape
    (2,)
    """
    random = np.random.default_rng(seed)
    smallest = random.uniform(0.1, 0.2)
    lower, upper = (
        (-1, 0, 0, 0, smallest, smallest),
        (1, 2 * np.pi, 1.4, 1.4, 2 * smallest, 2 * smallest),
    )
    drawn = random.uniform(lower, upper, (random.integers(4, 9), 6))

    def sources(x: pq.Quantity, y: pq.Quantity) -> pq.Quantity:
        place = _millimetres(x) + 1j * _millimetres(y)
        total = np.zeros(np.shape(place))
        for amplitude, angle, x0, y0, first_sd, second_sd in drawn:
            turned = (place - complex(x0, y0)) * np.exp(1j * angle)
            total += (
                amplitude * _bump(turned.real, 0, first_sd**2) * _bump(turned.imag, 0, second_sd**2)
            )
        return total * CSD_UNIT

    return sources


def _millimetres(positions: pq.Quantity) -> np.ndarray:
    return np.asarray(np.round(to_si(positions, "positions", "length") * 1e3, 12))


def _bump(positions: np.ndarray, centre: float, variance: float) -> np.ndarray:
    return np.asarray(np.exp(-((positions - centre) ** 2) / (2 * variance)))
