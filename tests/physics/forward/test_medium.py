"""Slabs, slices and volumes against quadrature, in mm, S/m, µA/mm³ and mV."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import k0e

from neo_csd.physics.forward.bases import Gaussians, Steps, interpolating_basis
from neo_csd.physics.forward.medium import Medium
from neo_csd.physics.forward.radial_sources import RadialSources
from neo_csd.physics.forward.smoothing import Smoothing
from neo_csd.physics.forward.sources import BallSources
from tests.reference import blob_potentials, gauss_nodes, plane_potentials, slab, slice_under_saline

ISOTROPIC, ANISOTROPIC = (0.3, 0.3, 0.3), (0.2, 0.45, 0.6)
CONTACTS = np.array([[0.1, 0.1], [0.45, 0.3], [0.9, 0.75]])


def gaussian_slab(x, y):
    """A line of density exp(−z²/2·0.2²), for a thickness of 0.4 mm."""
    return k0e((x**2 + y**2) / (4 * 0.2**2)) / (4 * np.pi * 0.3)


MEDIA = {
    "slab": (Medium(ISOTROPIC, 0.4), slab(0.2)),
    "anisotropic": (Medium(ANISOTROPIC, 0.4), slab(0.2, ANISOTROPIC)),
    "gaussian": (Medium(ISOTROPIC, 0.4, "gaussian"), gaussian_slab),
    "saline": (Medium(ISOTROPIC, 0.3, "step", -2 / 3), slice_under_saline(0.3, 0.3, 1.5)),
    "poor conductor": (Medium(ISOTROPIC, 0.3, "step", 0.5), slice_under_saline(0.3, 0.3, 0.1)),
}


@pytest.mark.parametrize("name", MEDIA)
def test_gaussians_boxes_and_splines_in_a_plane(name):
    medium, line = MEDIA[name]
    nodes = np.linspace(0, 1, 5)
    cases = [
        (
            [Gaussians(np.array([0.4]), 0.1), Gaussians(np.array([0.5]), 0.15)],
            1.0,
            lambda x, y: np.exp(-((x - 0.4) ** 2) / 0.02 - (y - 0.5) ** 2 / 0.045),
            (-0.5, 1.5),
        ),
        ([Steps(np.zeros(1), np.ones(1))] * 2, 1.0, lambda x, y: 1.0, (0, 1)),
        (
            [interpolating_basis(nodes)] * 2,
            np.outer(nodes**3, nodes),
            lambda x, y: x**3 * y,
            (0, 1),
        ),
    ]
    for bases, values, sources, span in cases:
        found = medium.separable_potentials(CONTACTS, bases) @ np.ravel(values)
        assert_allclose(found, plane_potentials(sources, CONTACTS, line, span), rtol=1e-4)


@pytest.mark.parametrize("name", MEDIA)
def test_a_disc_through_a_slab(name):
    medium, line = MEDIA[name]
    sources = BallSources(medium, np.zeros((1, 2)), 0.2)
    # Anisotropy makes the disc an ellipse of the same area.
    a, b = 0.2 * (np.array(medium.conductivity[:2]) / medium.conductivity[1::-1]) ** 0.25
    (r, wr), (angle, wa) = gauss_nodes(0, 1, 60), gauss_nodes(0, 2 * np.pi, 12)
    u, v = a * np.outer(r, np.cos(angle)), b * np.outer(r, np.sin(angle))
    contacts = np.array([[0, 0], [0.3, 0.2], [2, -1]])
    expected = [a * b * (r * wr) @ line(u - x, v - y) @ wa for x, y in contacts]
    assert_allclose(sources.potentials(contacts)[:, 0], expected, rtol=1e-4)
    rim = np.outer([0.99, 1.01], [a, 0])
    assert sources.density(rim, Smoothing(), 1.0)[:, 0].tolist() == [1, 0]


def test_a_gaussian_in_an_anisotropic_volume():
    contacts = np.array([[0, 0, 0], [0.1, -0.2, 0.15], [2, 1, -1]])
    # These widths make the source round in the frame where the tissue has a conductivity of 1.
    scales = np.sqrt(ANISOTROPIC)
    bases = [Gaussians(np.zeros(1), 0.3 * scale) for scale in scales]
    found = Medium(ANISOTROPIC).separable_potentials(contacts, bases)[:, 0]
    assert_allclose(found, blob_potentials(contacts / scales, [(1, 0, 0.3)], sigma=1), rtol=1e-4)


@pytest.mark.parametrize(("width", "radius"), [(None, 0.2), (0.1, 0.2), (0.1, None)])
def test_round_sources_in_a_volume_are_sums_of_shells(width, radius):
    def shell(r, distance):
        return np.exp(-(r**2) / (2 * (width or np.inf) ** 2)) * r**2 / max(r, distance) / 0.3

    distances = np.array([0, 0.13, 0.5])
    expected = [quad(shell, 0, radius or 1, (d,), points=[0.13])[0] for d in distances]
    sources = RadialSources([np.zeros(1)] * 3, width, radius)
    found = sources.potentials(Medium(ISOTROPIC), np.outer(distances, [0.6, 0, 0.8]))
    assert_allclose(found[:, 0], expected, rtol=1e-4)
