"""The laminar forward model against quadrature, in mm, S/m, µA/mm³ and mV."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from neo_csd.physics.forward import sheets
from neo_csd.physics.forward.bases import Gaussians, spline_basis, step_basis
from neo_csd.physics.forward.column import Column, image_weight
from neo_csd.physics.forward.quadrature import gaussian_overlap, inverse_distance_rule
from tests.reference import column_potentials, gauss_nodes

DEPTHS = np.array([0.1, 0.2, 0.35, 0.5, 0.9])
ISOTROPIC, ANISOTROPIC = (0.3, 0.3, 0.3), (0.2, 0.45, 0.6)


def sheet_by_quadrature(shape, distance, a, b, x, y):
    """Sum density / 4πr over a grid: polar for an ellipse, else Cartesian."""
    if shape == "disc":
        (r, wr), (angle, wa) = gauss_nodes(0, 1, 20), gauss_nodes(0, 2 * np.pi, 40)
        u, v = a * np.outer(r, np.cos(angle)), b * np.outer(r, np.sin(angle))
        weights = a * b * np.outer(r * wr, wa)
    else:
        t, w = gauss_nodes(-1, 1, 30) if shape == "square" else gauss_nodes(-7, 7, 100)
        w = w * np.exp(-(t**2) / 2) if shape == "gaussian" else w
        u, v, weights = a * t[:, None], b * t, a * b * np.outer(w, w)
    return np.sum(weights / np.sqrt((u - x) ** 2 + (v - y) ** 2 + distance**2)) / (4 * np.pi)


@pytest.mark.parametrize("shape", ["disc", "square", "gaussian"])
@pytest.mark.parametrize("place", [(0, 0), (0.1, -0.05), (0.25, 0), (0.5, 0.4)])
def test_sheets_inside_on_and_beyond_the_rim(shape, place):
    distances = np.array([0.04, 0.3, 5.0])
    expected = [sheet_by_quadrature(shape, d, 0.25, 0.15, *place) for d in distances]
    assert_allclose(getattr(sheets, shape)(distances, 0.25, 0.15, *place), expected, rtol=1e-5)


def test_sheets_on_their_axis():
    distances = np.array([0, 0.04, 0.3, 50])
    gaussian = [
        quad(lambda r, d=d: np.exp(-(r**2) / 0.125) * r / np.hypot(r, d) / 2, 0, 3)[0]
        for d in distances
    ]
    assert_allclose(sheets.centred_gaussian(distances, 0.25), gaussian, rtol=1e-6)
    disc = (np.hypot(distances, 0.25) - distances) / 2
    assert_allclose(sheets.centred_disc(distances, 0.25), disc, rtol=1e-6)


@pytest.mark.parametrize("shape", ["disc", "square", "gaussian"])
@pytest.mark.parametrize(
    ("sigma", "offset", "image"),
    [(ISOTROPIC, (0, 0), 0), ((0.2, 0.2, 0.4), (0, 0), 0.6), (ANISOTROPIC, (0.06, -0.1), -1)],
)
def test_a_gaussian_source_in_a_column(shape, sigma, offset, image):
    lower = 0 if image else -0.5
    column = Column(sigma, shape, np.array([0.25]), np.zeros(1), (lower, np.inf), image)
    source = Gaussians(np.array([0.25]), 0.1)
    (found,) = column.potentials(DEPTHS, np.tile(offset, (5, 1)).astype(float), [source])
    expected = column_potentials(
        lambda z: np.exp(-((z - 0.25) ** 2) / 0.02),
        DEPTHS,
        span=(lower, 1),
        panel=0.05,
        offsets=offset,
        sigma=sigma,
        shape=shape,
        image=image,
        rays=512,
    )
    assert_allclose(found[:, 0], expected, rtol=1e-4)


def test_a_surface_at_either_end_of_the_axis_adds_an_image():
    found = [
        Column(ISOTROPIC, "disc", np.array([0.25]), np.zeros(1), tissue, 0.5).sheet_potentials(
            sign * DEPTHS, np.zeros((5, 2)), sign * DEPTHS
        )
        for sign, tissue in ((1, (0.05, np.inf)), (-1, (-np.inf, -0.05)))
    ]
    direct, mirrored = (
        np.hypot(d, 0.25) - abs(d)
        for d in (DEPTHS[:, None] - DEPTHS, DEPTHS[:, None] + DEPTHS - 0.1)
    )
    assert_allclose(found, [(direct + 0.5 * mirrored) / 0.6] * 2)


def test_the_table_for_a_long_probe_off_the_axis_keeps_six_digits():
    distances = np.geomspace(1e-4, 10, 500)
    column = Column(ISOTROPIC, "disc", np.array([0.25]), np.zeros(1))
    found = column.sheet_potentials(np.zeros(1), np.array([[0.1, 0]]), distances)[0]
    assert_allclose(found, sheets.disc(distances, 0.25, 0.25, 0.1, 0) / 0.3, rtol=1e-6)


def test_steps_under_a_radius_that_varies():
    radii = np.array([0.5, 0.4, 0.3, 0.2, 0.1])
    column = Column(ISOTROPIC, "disc", radii, DEPTHS)
    edges = np.array([0.05, 0.15, 0.275, 0.425, 0.7, 1.1])
    cases = [
        (None, lambda z: np.interp(z, DEPTHS, radii)),
        (DEPTHS, lambda z: radii[edges[1:-1].searchsorted(z)]),
    ]
    for steps, radius in cases:
        (found,) = column.potentials(
            DEPTHS, np.zeros((5, 2)), [step_basis(DEPTHS)], radius_steps=steps
        )
        cells = column_potentials(
            lambda z: np.diff(1.0 * (z < edges[:, None]), axis=0),
            DEPTHS,
            span=(0, 1.2),
            radius=radius,
        )
        assert_allclose(found, cells.T, rtol=1e-4)


def test_splines_reach_zero_value_and_slope_one_spacing_beyond_the_ends():
    basis = spline_basis(DEPTHS)
    assert_allclose(basis.breaks[[0, -1]], [0, 1.3], atol=1e-12)
    assert np.abs(basis(np.array([-1, 1e-5, 1.3 - 1e-5, 2]))).max() < 1e-7
    column = Column(ISOTROPIC, "disc", np.array([0.25]), np.zeros(1))
    expected = column_potentials(lambda z: basis(z).T, DEPTHS, span=(0, 1.3))
    assert_allclose(column.potentials(DEPTHS, np.zeros((5, 2)), [basis])[0], expected.T, rtol=1e-4)


def test_image_weights():
    assert [image_weight(ISOTROPIC, top) for top in (0, np.inf)] == [1, -1]
    assert image_weight(ISOTROPIC, 1.5) == pytest.approx(-2 / 3)
    assert image_weight((0.05, 0.2, 0.4), 0.6) == pytest.approx(-0.5)


@pytest.mark.parametrize("width", [0.01, 1.0])
def test_the_rule_for_the_inverse_distance_gives_the_potential_within_a_gaussian(width):
    rates, weights = inverse_distance_rule(0.01, 1.0)
    found = gaussian_overlap(np.zeros(1), width, rates) ** 3 @ weights
    assert found == pytest.approx(4 * np.pi * width**2, rel=1e-6)
