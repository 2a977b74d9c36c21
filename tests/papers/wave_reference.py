"""The set-up of Fig. 1 of Moshkforoush et al. (2018), by quadrature that uses nothing of neo_csd.

Lengths are in mm, times in s, conductivity in S/m, CSD in µA/mm³ and potentials in mV.
"""

from functools import cache

import numpy as np
from scipy.interpolate import CubicSpline, RectBivariateSpline

from tests.reference import gauss_nodes

LENGTH, DISTANCE, VELOCITY, HALF_WIDTH = 3.0, 6.0, 4 / 60, 3.5
DEPTHS = tuple(np.arange(1, 17) / 10)
DEPTH_LIMITS = (0.0, 1.7)
TIMES = np.arange(0.0, 136.0)


def _gaussians(x, z, table):
    """Sum Gaussians listed as (peak, x, z, both SDs, angle)."""
    total = 0.0
    for peak, x0, z0, first, second, angle in table:
        along = (x - x0) * np.cos(angle) - (z - z0) * np.sin(angle)
        across = (x - x0) * np.sin(angle) + (z - z0) * np.cos(angle)
        total = total + peak * np.exp(-0.5 * ((along / first) ** 2 + (across / second) ** 2))
    return total


def two_gaussians(x, z):
    """An oblique source and an oblique sink, which do not balance, as Fig. 1 describes."""
    return _gaussians(
        x, z, [(1, 1.25, 0.62, 0.35, 0.13, 0.35), (-0.8, 1.75, 1.08, 0.35, 0.13, 0.35)]
    )


def round_gaussians(x, z):
    """A small source over a sink that balances it."""
    return _gaussians(x, z, [(1, 1.5, 0.6, 0.15, 0.15, 0), (-1, 1.5, 1.1, 0.15, 0.15, 0)])


_TEN = np.random.default_rng(0).uniform(size=(10, 6))


def ten_gaussians(x, z):
    """Gaussians anywhere in the wave, by the kCSD paper's recipe, as in Figs. 7 and C2."""
    return _gaussians(x, z, [-1, 0, 0, 0.2, 0.2, 0] + _TEN * [2, 3, 1.7, 0.2, 0.2, np.pi])


def central_gaussians(x, z):
    """The same at half the size, in the middle of the wave, which leaves it room to slide."""
    return _gaussians(x, z, [-1, 0.75, 0.43, 0.1, 0.1, 0] + _TEN * [2, 1.5, 0.84, 0.1, 0.1, np.pi])


def _graded_rule(low, high, point):
    """Gauss-Legendre panels that shrink towards a singular point."""
    near = 0.1 * 0.3 ** np.arange(7)
    edges = np.r_[np.linspace(low, high, int((high - low) / 0.2) + 2), point + near, point - near]
    edges = np.unique(np.clip(np.r_[edges, point], low, high))
    edges = edges[np.r_[True, np.diff(edges) > 1e-9]]
    roots, weights = np.polynomial.legendre.leggauss(5)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + roots)).ravel(), (half * weights).ravel()


def potentials_at(positions, depths=DEPTHS, profile=two_gaussians, half_width=HALF_WIDTH):
    """Eq. 8 for a probe at each of ``positions`` in the wave's frame."""
    rules = [_graded_rule(*DEPTH_LIMITS, depth) for depth in depths]
    result = np.empty((len(positions), len(depths)))
    for row, position in enumerate(positions):
        x, x_weights = _graded_rule(0.0, LENGTH, position)
        for column, (depth, (z, z_weights)) in enumerate(zip(depths, rules, strict=True)):
            distance = np.sqrt((x[:, None] - position) ** 2 + (z - depth) ** 2)
            integrand = 2 * np.arcsinh(half_width / distance) * profile(x[:, None], z)
            result[row, column] = x_weights @ integrand @ z_weights
    return result / (4 * np.pi * 0.3)


@cache
def _field(depths, profile, half_width):
    beyond = 0.05 * np.cumsum(1.15 ** np.arange(45))
    positions = np.r_[-beyond[::-1], np.linspace(0, LENGTH, 91), LENGTH + beyond]
    x, z = np.linspace(0, LENGTH, 151), np.linspace(*DEPTH_LIMITS, 86)
    quick = RectBivariateSpline(x, z, profile(x[:, None], z), kx=5, ky=5)
    return CubicSpline(positions, potentials_at(positions, depths, quick, half_width))


def lfp(
    times=TIMES,
    velocity=VELOCITY,
    distance=DISTANCE,
    depths=DEPTHS,
    half_width=HALF_WIDTH,
    profile=two_gaussians,
):
    """The potentials of a wave, (times, depths)."""
    return _field(depths, profile, half_width)(distance - velocity * times)


def speed(z):
    """30 % faster at the first contact than at the last, and constant beyond them."""
    return np.interp(z, [0.1, 1.6], [4.52 / 60, 3.48 / 60])


@cache
def sheared_lfp(lead=DISTANCE - LENGTH / 2):
    """The potentials of a wave that has its profile while its centre has `lead` left to go."""
    roots, weights = gauss_nodes(0, 1, 8)
    times = TIMES[:, None] - (DISTANCE - LENGTH / 2 - lead) / VELOCITY
    result = np.zeros((len(TIMES), len(DEPTHS)))
    for column, depth in enumerate(DEPTHS):
        z, z_weights = _graded_rule(*DEPTH_LIMITS, depth)
        probe = (LENGTH / 2 + lead - speed(z) * times)[..., None]
        nearest = probe.clip(0, LENGTH)
        for end in (0, LENGTH):
            x = nearest + (end - nearest) * roots**2
            line = np.arcsinh(HALF_WIDTH / np.sqrt((x - probe) ** 2 + (z[:, None] - depth) ** 2))
            along = abs(end - nearest) * line * two_gaussians(x, z[:, None]) @ (2 * roots * weights)
            result[:, column] += along @ z_weights
    return result / (2 * np.pi * 0.3)


def noisy(potentials, share, seed=0):
    """Add white noise whose SD is a share of the peak potential."""
    noise = np.random.default_rng(seed).standard_normal(potentials.shape)
    return potentials + share * np.abs(potentials).max() * noise
