"""Cubic splines given by their values at even nodes, and their integrals against Gaussians."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import erf

SPLINE_ENDS = ("clamped", "natural", "not-a-knot")


def node_splines(nodes: np.ndarray, ends: str) -> CubicSpline:
    """Return the splines that are one at one node and zero at the others.

    Called on ``n`` positions, the result gives the (n, nodes) matrix that interpolates node values.
    """
    return CubicSpline(nodes, np.eye(len(nodes)), bc_type=ends)


def interpolate_profile(
    values: np.ndarray,
    nodes: tuple[np.ndarray, np.ndarray],
    ends: str,
    x: np.ndarray,
    z: np.ndarray,
) -> np.ndarray:
    """Evaluate a bicubic spline on the grid ``x`` by ``z``; it is zero beyond its nodes.

    ``x`` may have a column for each of ``z``.
    """
    matrices = []
    for axis, positions in zip(nodes, (x, z), strict=True):
        rounding = 1e-6 * (axis[1] - axis[0])
        inside = (positions >= axis[0] - rounding) & (positions <= axis[-1] + rounding)
        matrices.append(node_splines(axis, ends)(positions) * inside[..., None])
    along, by_depth = matrices[0], values @ matrices[1].T
    return along @ by_depth if x.ndim == 1 else np.einsum("tzi,iz->tz", along, by_depth)


def gaussian_integrals(splines: CubicSpline, centres: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Integrate each spline against ``exp(-rate**2 * (x - centre)**2)``.

    The result is (centres, rates, splines).
    """
    spacing = splines.x[1] - splines.x[0]
    # Coefficients of the powers 0..3 of the position within an interval, which runs from 0 to 1.
    coefficients = splines.c[::-1] * spacing ** np.arange(1, 5)[:, None, None]
    coefficients = coefficients.transpose(1, 0, 2).reshape(-1, splines.c.shape[2])
    offsets = (centres[:, None] - splines.x[:-1]) / spacing
    integrals = np.empty((len(centres), len(rates), coefficients.shape[1]))
    for index, rate in enumerate(rates * spacing):
        moments = _broad_moments(offsets, rate) if rate < 1 else _narrow_moments(offsets, rate)
        integrals[:, index] = moments.reshape(len(centres), -1) @ coefficients
    return integrals


_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(6)


def _broad_moments(offsets: np.ndarray, rate: float) -> np.ndarray:
    # The closed form cancels catastrophically for Gaussians much wider than an interval.
    points = (_ROOTS + 1) / 2
    powers = points[:, None] ** np.arange(4) * _WEIGHTS[:, None] / 2
    exponents = (rate * (points - offsets.reshape(-1, 1))) ** 2
    return np.exp(-np.minimum(exponents, 100.0)) @ powers


def _narrow_moments(offsets: np.ndarray, rate: float) -> np.ndarray:
    moments = np.zeros((*offsets.shape, 4))
    near = np.abs(offsets - 0.5) < 0.5 + 6 / rate
    centre = offsets[near]
    left, right = np.exp(-((rate * centre) ** 2)), np.exp(-((rate * (1 - centre)) ** 2))
    variance = 0.5 / rate**2
    zeroth = np.sqrt(np.pi) / (2 * rate) * (erf(rate * (1 - centre)) + erf(rate * centre))
    first = centre * zeroth + variance * (left - right)
    second = centre * first + variance * (zeroth - right)
    third = centre * second + variance * (2 * first - right)
    moments[near] = np.column_stack([zeroth, first, second, third])
    return moments
