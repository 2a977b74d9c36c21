"""The adaptive method's kernels are those of direct kCSD: covariances in the space of sources."""

import numpy as np
import pytest
import quantities as pq

from neo_csd.estimators.adaptive.sources import laminar_sources, take_columns
from neo_csd.estimators.adaptive.terms import Terms
from neo_csd.estimators.problem.problem import Problem
from neo_csd.physics.forward.smoothing import Smoothing
from neo_csd.physics.inverse.mixture import Mixture
from tests.reference import column_potentials, gauss_nodes

DEPTHS = 0.1 * np.arange(61)
INNER, POINTS = slice(27, 34), np.array([2.83, 3.0, 3.115])


@pytest.fixture(scope="module")
def problem():
    return Problem.of(DEPTHS * pq.mm, diameter=0.5 * pq.mm)


def weights_of_ours(problem, number):
    own = laminar_sources(problem, *take_columns(problem))[number]
    terms, ones = Terms(problem, [own], False, False), np.ones(len(DEPTHS))
    cross = terms.cross_kernel(Mixture(ones[:1], ones, ones), POINTS[:, None] * 1e-3, Smoothing())[
        0
    ]
    return own, regress(own.kernel(INNER), cross[:, INNER] * 1e-6)


def regress(kernel, cross):
    """Give the weights in µA/mm³ per mV of kCSD with a small ridge."""
    return cross @ np.linalg.inv(kernel + 1e-2 * kernel[0, 0] * np.eye(len(kernel)))


@pytest.mark.parametrize("number", range(4))
def test_each_set_equals_a_kernel_between_sources_with_no_basis(problem, number):
    own, found = weights_of_ours(problem, number)
    width = own.width * 1e3

    def covariance(a, b):
        def plain(shift):
            return np.exp(-((a[:, None] - b + shift) ** 2) / (4 * width**2))

        return 2 * plain(0) - plain(width) - plain(-width) if own.is_balanced else plain(0)

    z, weights = gauss_nodes(-0.2, 6.2, 256, 4)
    apart = np.abs(DEPTHS[INNER, None] - z)
    forward = weights * (np.hypot(apart, 0.25) - apart) / 0.6
    expected = regress(forward @ covariance(z, z) @ forward.T, covariance(POINTS, z) @ forward.T)
    np.testing.assert_allclose(found, expected, atol=0.01 * np.abs(expected).max())


def test_the_plain_set_is_the_limit_of_many_basis_sources(problem):
    own, found = weights_of_ours(problem, 3)
    misses = []
    for count in (16, 24, 400):
        centres = np.linspace(-0.16, 6.16, count)[:, None]

        def sources(z, centres=centres):
            return np.exp(-((z - centres) ** 2) / (2 * (own.width * 1e3) ** 2))

        basis = column_potentials(sources, DEPTHS[INNER], span=(-1.2, 7.2))
        expected = regress(basis.T @ basis, sources(POINTS).T @ basis)
        misses.append(np.abs(found - expected).max() / np.abs(expected).max())
    assert misses[0] > misses[1] > 10 * misses[2]
    assert misses[2] < 2e-3
