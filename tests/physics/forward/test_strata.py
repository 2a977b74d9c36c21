"""Layered tissue against images and finite volumes, in mm, S/m, µA/mm³ and mV."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from neo_csd.physics.forward.bases import Gaussians
from neo_csd.physics.forward.column import Column
from neo_csd.physics.forward.strata import Strata
from tests.reference import DEPTHS, finite_volume_potentials, gauss_nodes, sheet_by_rays

ON_AXIS = np.zeros((23, 2))
SOURCE = Gaussians(np.array([0.9]), 0.2)


def column(edges, values, reflection=0.0, shape="disc", radii=(0.25, 0.25)):
    strata = Strata(np.array(edges, float), np.array(values, float), reflection)
    tissue = edges[0], edges[-1]
    return Column((1, 1, 1), shape, np.array(radii), DEPTHS[[0, -1]], tissue, reflection, strata)


@pytest.mark.parametrize("shape", ["disc", "square", "gaussian"])
def test_two_layers_agree_with_the_image_solution(shape):
    z0, weights = gauss_nodes(-0.35, 2.15, 50)
    z = DEPTHS[::4, None]
    own, other = np.where(z0 < 1.05, [[0.3], [0.15]], [[0.15], [0.3]])
    direct, mirrored = (
        sheet_by_rays(d, 0.25, (0.05, 0.1), (1, 1, 1), shape, 256) for d in (z - z0, z + z0 - 2.1)
    )
    same_side = (direct + (own - other) / 0.45 * mirrored) / own
    kernel = np.where((z < 1.05) == (z0 < 1.05), same_side, 2 * direct / 0.45)
    layered = column([-np.inf, 1.05, np.inf], [0.3, 0.15], shape=shape)
    (found,) = layered.potentials(z[:, 0], np.tile([0.05, 0.1], (6, 1)), [SOURCE])
    assert_allclose(found, kernel * weights @ SOURCE(z0), rtol=1e-4)


@pytest.mark.parametrize("radii", [(0.25, 0.25), (1.0, 0.1)])
def test_a_layer_between_two_others_agrees_with_its_series_of_images(radii):
    above, below, z, z0 = 1.0, 0.5, DEPTHS[:9, None], np.linspace(0.05, 0.95, 7)
    radius = np.interp(z0, DEPTHS[[0, -1]], radii)
    expected = 0
    for n in range(60):
        paths = [(above, z + z0), (below, 2 - z - z0), (above * below, 2 + z - z0)]
        for weight, path in [*paths, (1, abs(z - z0)) if n == 0 else (0, z), (0.5, 2 - z + z0)]:
            expected += weight * 0.5**n * (np.hypot(path + 2 * n, radius) - path - 2 * n) / 0.6
    layered = column([0, 1, np.inf], [0.3, 0.1], above, radii=radii)
    assert_allclose(layered.sheet_potentials(z[:, 0], ON_AXIS[:9], z0), expected, rtol=1e-5)


@pytest.mark.parametrize("under_oil", [False, True])
def test_four_layers_agree_with_finite_volumes(under_oil):
    boundaries, values = [0.45, 0.85, 1.6], [1.5, 0.2, 0.4, 0.1]
    expected = finite_volume_potentials(lambda z: SOURCE(z)[:, 0], boundaries, values, under_oil)
    layered = column([0 if under_oil else -np.inf, *boundaries, np.inf], values, float(under_oil))
    assert_allclose(layered.potentials(DEPTHS, ON_AXIS, [SOURCE])[0][:, 0], expected, rtol=3e-3)


@given(st.lists(st.tuples(st.floats(0.01, 0.7), st.floats(0.01, 3)), min_size=3, max_size=6))
def test_the_potential_and_the_current_are_continuous_across_each_boundary(layers):
    thickness, values = np.transpose(layers)
    boundaries = np.cumsum(thickness[1:])
    layered = column([-np.inf, *boundaries, np.inf], values)
    z = (boundaries[:, None] + 1e-6 * np.array([-2, -1, 1, 2])).ravel()
    found = layered.sheet_potentials(z, np.zeros((len(z), 2)), boundaries[:1] + 0.004).reshape(
        -1, 4
    )
    assert_allclose(found[:, 1], found[:, 2], rtol=1e-3)
    currents = values[:-1] * (found[:, 1] - found[:, 0]), values[1:] * (found[:, 3] - found[:, 2])
    assert_allclose(*currents, atol=1e-3 * 1e-6)
