import numpy as np
import pytest
from numpy.testing import assert_allclose

from neo_csd.physics.forward.bases import Gaussians
from neo_csd.physics.forward.differences import row_centres, second_difference
from neo_csd.physics.forward.lattices import Lattice
from neo_csd.physics.forward.smoothing import THREE_POINT_WEIGHTS, Smoothing

NODES = np.linspace(-1, 1, 81)


def test_a_gaussian_widens_a_gaussian_and_keeps_its_area():
    source, smoothing = Gaussians(np.zeros(1), 0.12), Smoothing(width=0.05)
    expected = 12 / 13 * np.exp(-(NODES[:, None] ** 2) / (2 * 0.13**2))
    assert_allclose(smoothing.of_basis(source, NODES, 0.1), expected, atol=1e-6)
    assert_allclose(smoothing.of_nodes(NODES, source(NODES)), expected, atol=1e-6)
    shifts, weights = smoothing.shifts(0.1)
    assert (weights.sum(), weights @ shifts**2) == pytest.approx((1, 0.05**2))


def test_the_csd_counts_as_zero_beyond_the_last_node():
    own = 0.025 / (np.sqrt(2 * np.pi) * 0.05)
    smoothed = Smoothing(width=0.05).of_nodes(NODES, np.ones((81, 1)))
    assert_allclose(smoothed[[0, 40, 80], 0], [0.5 + own / 2, 1, 0.5 + own / 2], rtol=1e-6)


@pytest.mark.parametrize(("name", "side"), [("hamming", 0.23), ("triangular", 0.25)])
def test_three_points_add_their_variance_to_a_parabola(name, side):
    smoothed = Smoothing(weights=THREE_POINT_WEIGHTS[name]).of_nodes(NODES, NODES[:, None] ** 2)
    assert_allclose(smoothed[1:-1, 0], NODES[1:-1] ** 2 + 2 * side * 0.025**2)


def test_the_second_difference_of_a_parabola_at_uneven_nodes():
    nodes = np.array([0, 0.1, 0.3, 0.35, 0.9])
    assert_allclose((second_difference(nodes) @ nodes**2)[1:-1], 2)


def test_a_row_that_straddles_the_axis_is_interpolated_to_it():
    assert_allclose(row_centres(np.zeros(2, int), np.array([-8.0, 24.0])), [0.75, 0.25])


def test_the_laplacian_weighs_each_axis_by_its_conductivity():
    positions = np.indices((3, 3, 3)).reshape(3, -1).T * [0.1, 0.2, 0.3]
    laplacian = Lattice.of(positions, 1e-6).laplacian((0.2, 0.45, 0.6))
    assert_allclose((laplacian @ positions**2)[13], [0.4, 0.9, 1.2])
