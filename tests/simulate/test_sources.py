"""The simulated potentials against independent quadrature."""

import numpy as np
import pytest
import quantities as pq

from neo_csd import get_coordinates, simulate
from tests import reference
from tests.reference import DEPTHS, SIEMENS, error, grid

CSD = pq.uA / pq.mm**3


def millivolts(lfp):
    return lfp.rescale("mV").magnitude


@pytest.mark.parametrize(
    ("profile", "truth"),
    [
        (simulate.sinusoid_profile, reference.sinusoid),
        (simulate.two_gaussians_profile, reference.two_gaussians),
        (simulate.square_profile, lambda z: (z > 0.1) - 4 / 3 * (z > 0.4) + (z > 1.3) / 3),
    ],
)
@pytest.mark.parametrize(
    ("tissue", "same_tissue"),
    [
        ({"extent": [-1, 3.5] * pq.mm}, {}),
        (
            {"top_conductivity": 0 * SIEMENS, "offset": 0.1 * pq.mm, "diameter": 1 * pq.mm},
            {"image": 1, "span": (0, 3.5), "offsets": (0, 0.1), "radius": 0.5},
        ),
    ],
)
def test_laminar_potentials(profile, truth, tissue, same_tissue):
    lfp = simulate.laminar_lfp(profile, DEPTHS * pq.mm, **tissue)
    assert error(millivolts(lfp)[0], reference.column_potentials(truth, **same_tissue)) < 1e-5
    np.testing.assert_array_equal(get_coordinates(lfp)[:, 0], DEPTHS * pq.mm)


@pytest.mark.parametrize("name", ["large_sources", "small_sources"])
@pytest.mark.parametrize(
    ("tissue", "line"),
    [
        ({}, reference.slab()),
        ({"model": "slice", "thickness": 0.3 * pq.mm}, reference.slice_under_saline(0.3, 0.3, 1.5)),
    ],
)
def test_planar_potentials(name, tissue, line):
    contacts = grid(4, 4, pitch=0.4)
    extent = [-0.5, 1.9] * pq.mm
    lfp = simulate.field_lfp(getattr(simulate, name), contacts * pq.mm, extent=extent, **tissue)
    truth = reference.plane_potentials(getattr(reference, name), contacts, line, panels=20)
    assert error(millivolts(lfp)[0], truth) < 1e-6


def test_volume_potentials():
    table = [(1, np.array([0.3, 0.3, 0.4]), 0.12)]

    def sources(*axes):
        points = np.stack([axis.rescale("mm").magnitude for axis in axes], axis=-1)
        return reference.blobs(points, table) * CSD

    lfp = simulate.field_lfp(sources, grid(4, 4, 5) * pq.mm, conductivity=0.5 * SIEMENS)
    assert error(millivolts(lfp)[0], reference.blob_potentials(grid(4, 4, 5), table, 0.5)) < 1e-6


def test_noise_has_its_size_and_follows_its_seed():
    def simulated(**noise):
        courses = np.sin(np.arange(2000) / 9)
        return millivolts(
            simulate.laminar_lfp(
                simulate.sinusoid_profile, DEPTHS * pq.mm, time_courses=courses, **noise
            )
        )

    clean = simulated()
    assert (simulated(noise=7 * pq.uV, seed=1) - clean).std() == pytest.approx(0.007, rel=0.02)
    relative = (simulated(noise=0.1, seed=1) - clean).std() / np.sqrt(np.mean(clean**2))
    assert relative == pytest.approx(0.1, rel=0.02)
    np.testing.assert_array_equal(simulated(noise=0.1, seed=1), simulated(noise=0.1, seed=1))


def test_random_sources_follow_their_seed():
    x, y = grid(8, 8).T * pq.mm
    first, same, other = (simulate.random_sources(seed)(x, y).magnitude for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, same)
    assert error(other, first) > 0.1
