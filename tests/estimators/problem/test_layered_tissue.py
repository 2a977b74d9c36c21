"""A jump in conductivity across the probe, in every method."""

import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose

import neo_csd
from neo_csd import Layers, estimate_csd
from tests.reference import (
    DEPTHS,
    SIEMENS,
    as_lfp,
    column_potentials,
    error,
    finite_volume_potentials,
    grid,
    smooth_dipole,
)

JUMP = Layers([0.95] * pq.mm, [0.3, 0.15] * SIEMENS)
AT_CONTACTS = {"points": DEPTHS * pq.mm, "diameter": 0.5 * pq.mm}


def source_above(z):
    """Its current crosses the boundary, where there is no CSD."""
    return np.exp(-((z - 0.45) ** 2) / (2 * 0.13**2)) - np.exp(-((z - 1.55) ** 2) / (2 * 0.17**2))


@pytest.fixture(scope="module")
def lfp():
    return as_lfp(finite_volume_potentials(source_above, [0.95], [0.3, 0.15]), DEPTHS)


@pytest.mark.parametrize("method", ["delta", "step", "spline", "kcsd", "adaptive"])
def test_the_false_current_at_a_jump_is_gone(lfp, method):
    layered, uniform = (
        estimate_csd(lfp, method=method, conductivity=conductivity, **AT_CONTACTS).magnitude[0]
        for conductivity in (JUMP, 0.3 * SIEMENS)
    )
    truth = source_above(DEPTHS)
    assert error(layered, truth) < 0.01 < 0.2 < error(uniform, truth)
    assert np.abs(layered - truth)[8:10].max() < 0.015 < 0.15 < np.abs(uniform - truth)[8:10].max()


def test_with_an_unknown_diameter_the_default_method_does_as_well_as_in_uniform_tissue(lfp):
    uniform = as_lfp(column_potentials(source_above), DEPTHS)
    layered, expected = (
        estimate_csd(signal, conductivity=conductivity, points=DEPTHS * pq.mm).magnitude[0]
        for signal, conductivity in ((lfp, JUMP), (uniform, 0.3 * SIEMENS))
    )
    truth = source_above(DEPTHS)
    assert error(layered, truth) < 1.2 * error(expected, truth)


def test_the_standard_method_finds_no_source_where_a_steady_current_crosses_a_jump():
    potentials = np.minimum(DEPTHS, 0.93) / 0.3 + np.maximum(DEPTHS - 0.93, 0) / 0.15
    layers = Layers([0.93] * pq.mm, JUMP.values)
    csd = estimate_csd(as_lfp(potentials, DEPTHS), method="standard", conductivity=layers)
    assert_allclose(csd.magnitude[0, 1:-1], 0, atol=1e-9)
    csd = estimate_csd(as_lfp(DEPTHS**2, DEPTHS), method="standard", conductivity=layers)
    assert_allclose(csd.magnitude[0, [3, 15]], [-0.6, -0.3])


def test_layers_under_oil_with_depth_running_either_way():
    potentials = finite_volume_potentials(smooth_dipole, [0.95], [0.3, 0.15], under_oil=True)
    oil = {"method": "spline", "top_conductivity": 0 * SIEMENS, "resolution": 0.1 * pq.mm}
    down = estimate_csd(as_lfp(potentials, DEPTHS), conductivity=JUMP, **oil)
    assert error(down.magnitude[0], smooth_dipole(DEPTHS)) < 1e-3
    heights = np.column_stack([0 * DEPTHS, 3 - DEPTHS]) * pq.mm
    up = estimate_csd(
        neo_csd.with_coordinates(as_lfp(potentials), heights, depth_direction="decreasing"),
        conductivity=Layers([2.05] * pq.mm, [0.15, 0.3] * SIEMENS),
        surface=3 * pq.mm,
        **oil,
    )
    assert_allclose(up.magnitude[:, ::-1], down.magnitude, atol=1e-6)


def test_equal_layers_are_uniform_tissue(lfp):
    equal = Layers([0.5, 1.2] * pq.mm, [0.3, 0.3, 0.3] * SIEMENS)
    for method in ("standard", "delta", "spline"):
        expected = estimate_csd(lfp, method=method).magnitude
        found = estimate_csd(lfp, method=method, conductivity=equal).magnitude
        assert_allclose(found, expected, atol=1e-5)


def test_layers_are_replayed_and_stored(lfp, tmp_path):
    csd = estimate_csd(lfp, method="step", conductivity=JUMP)
    assert_allclose(neo_csd.replay(csd, lfp).magnitude, csd.magnitude)
    neo_csd.write_operator(
        neo_csd.make_operator(lfp, method="step", conductivity=JUMP), tmp_path / "a.npz"
    )
    stored = neo_csd.read_operator(tmp_path / "a.npz").parameters["conductivity"]
    assert_allclose(stored.values.magnitude, [0.3, 0.15])


def test_layers_that_cannot_apply_are_refused(lfp):
    with pytest.raises(ValueError, match="needs a laminar probe"):
        estimate_csd(as_lfp(np.ones(16), grid(4, 4)), method="step", conductivity=JUMP)
    with pytest.raises(TypeError, match="names are for with_layers"):
        estimate_csd(lfp, method="step", conductivity=Layers([1] * pq.mm, ["L4", "L5"]))
    above = Layers([0] * pq.mm, [1.5, 0.3] * SIEMENS)
    with pytest.raises(ValueError, match="at or above the surface"):
        estimate_csd(lfp, method="step", conductivity=above, top_conductivity=0 * SIEMENS)
