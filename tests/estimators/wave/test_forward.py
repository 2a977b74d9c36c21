import numpy as np
import pytest
from scipy.integrate import dblquad, quad

from neo_csd.estimators.wave.model.forward import WaveKernel, WaveMedium
from neo_csd.estimators.wave.model.splines import (
    SPLINE_ENDS,
    gaussian_integrals,
    interpolate_profile,
    node_splines,
)
from tests.papers import wave_reference as reference

NODES = np.linspace(0, 3, 40), np.linspace(0, 1.7, 30)
TISSUE = WaveMedium((0.3, 0.3, 0.3))


def potentials(profile, positions, depths, half_width=3.5, medium=TISSUE, ends="clamped"):
    kernel = WaveKernel(NODES, ends, np.array(depths), medium, reach=60.0)
    values = profile(*np.meshgrid(*NODES, indexing="ij"))
    return kernel.lookup(np.array(positions)) @ kernel.potentials(values, half_width)


@pytest.mark.parametrize("half_width", [0.05, 3.5, 1000.0])
def test_potentials_match_quadrature_near_and_far(half_width):
    positions, depths = [-50.0, -0.3, 0.0, 1.234, 1.75, 3.0, 6.0], (0.1, 0.62, 1.6, 2.5)
    expected = reference.potentials_at(positions, depths, half_width=half_width)
    found = potentials(reference.two_gaussians, positions, depths, half_width)
    np.testing.assert_allclose(found, expected, atol=2e-4 * np.abs(expected).max())
    np.testing.assert_allclose(found[0], expected[0], rtol=1e-3)


@pytest.mark.parametrize("ends", SPLINE_ENDS)
def test_uniform_box_matches_the_closed_form_at_its_centre(ends):
    a, b, c = 1.5, 0.85, 2.0
    r = np.sqrt(a**2 + b**2 + c**2)
    octant = sum(
        q * s * np.arctanh(p / r) - p**2 / 2 * np.arctan(q * s / (p * r))
        for p, q, s in [(a, b, c), (b, c, a), (c, a, b)]
    )
    found = potentials(lambda x, z: 1 + 0 * x, [a], [b], c, ends=ends)
    assert found[0, 0] == pytest.approx(8 * octant / (4 * np.pi * 0.3), rel=1e-5)


def test_the_narrowest_gaussian_stands_for_all_narrower_ones():
    """Coarse nodes leave the most to it, and hold a uniform profile as exactly as fine ones."""
    kernel = WaveKernel(
        (NODES[0][::13], np.linspace(0, 1.7, 4)), "clamped", np.array([0.85]), TISSUE, 1.0
    )
    coarse = kernel.lookup(np.array([1.5])) @ kernel.potentials(np.ones((4, 4)), 0.2)
    np.testing.assert_allclose(
        coarse, potentials(lambda x, z: 1 + 0 * x, [1.5], [0.85], 0.2), rtol=1e-5
    )


def test_anisotropy_and_surface_match_quadrature():
    sx, sy, sz = 0.2, 0.5, 0.3

    def integrand(z, x):
        total = 0.0
        for weight, source in ((1.0, z), (0.6, -0.2 - z)):
            distance = np.sqrt((x - 3.4) ** 2 / sx + (source - 0.5) ** 2 / sz)
            total += weight * 2 * np.arcsinh(2.0 / np.sqrt(sy) / distance)
        return total * reference.two_gaussians(x, z) / (4 * np.pi * np.sqrt(sx * sz))

    expected = dblquad(integrand, 0, 3, 0, 1.7, epsabs=1e-7)[0]
    found = potentials(
        reference.two_gaussians, [3.4], [0.5], 2.0, WaveMedium((sx, sy, sz), -0.1, 0.6)
    )
    assert found[0, 0] == pytest.approx(expected, rel=2e-4)


@pytest.mark.parametrize("rate", [0.01, 3.9, 4.1, 200.0])
def test_gaussian_integrals_match_quadrature(rate):
    splines = node_splines(np.linspace(0, 1, 5), "natural")
    found = gaussian_integrals(splines, np.array([0.31]), np.array([rate]))[0, 0, 1]
    expected = quad(
        lambda x: splines(x)[1] * np.exp(-((rate * (x - 0.31)) ** 2)),
        0,
        1,
        points=[0.25, 0.3, 0.32, 0.5, 0.75],
    )[0]
    assert found == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(("ends", "derivative"), [("clamped", 1), ("natural", 2)])
def test_spline_ends(ends, derivative):
    np.testing.assert_allclose(node_splines(NODES[0], ends)([0, 3], derivative), 0, atol=1e-9)


def test_not_a_knot_reproduces_a_bicubic_and_is_zero_outside():
    x, z = np.array([0.01, 1.0, 3.2]), np.array([0.02, 1.7])
    found = interpolate_profile(np.outer(NODES[0] ** 3, NODES[1] ** 3), NODES, "not-a-knot", x, z)
    np.testing.assert_allclose(found, np.outer(x**3 * (x < 3), z**3), atol=1e-12)
