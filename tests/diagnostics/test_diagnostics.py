import numpy as np
import pytest
import quantities as pq

from neo_csd import apply_operator, diagnostics, make_operator
from tests.reference import (
    DEPTHS,
    as_lfp,
    blob_potentials,
    column_potentials,
    error,
    grid,
    laminar_experiment,
    large_sources,
    plane_potentials,
    positions_of,
    smooth_dipole,
)

METHODS = ["standard", "delta", "step", "spline", "kcsd"]
BLOB = [(1, np.array([0.3, 0.3, 0.4]), 0.15)]


@pytest.fixture(scope="module")
def lfp():
    return as_lfp(laminar_experiment(0, n_samples=300)[1], DEPTHS)


@pytest.fixture(scope="module")
def kernel(lfp):
    return make_operator(lfp, method="kcsd")


@pytest.mark.parametrize("method", METHODS)
def test_the_resolution_matrix_maps_the_truth_to_the_estimate(lfp, method):
    def bump(z):
        return np.exp(-((z - 1.2) ** 2) / (2 * 0.15**2))

    operator = make_operator(lfp, method=method, resolution=20 * pq.um)
    result = diagnostics.resolution(operator)
    estimate = operator.apply(column_potentials(bump) * pq.mV).magnitude
    assert error(result.matrix @ bump(operator.points.magnitude[:, 0]), estimate) < 1e-5


def test_the_resolution_matrix_of_a_plane():
    def bump(x, y):
        return np.exp(-((x - 0.6) ** 2 + (y - 0.8) ** 2) / (2 * 0.15**2))

    lfp = as_lfp(plane_potentials(bump, grid(8, 8)), grid(8, 8))
    operator = make_operator(lfp, method="kcsd", source_width=0.1 * pq.mm, regularization=1e-6)
    result = diagnostics.resolution(operator)
    estimate = apply_operator(operator, lfp).magnitude[0]
    assert error(result.matrix @ bump(*operator.points.magnitude.T), estimate) < 1e-3
    assert 1 < result.width[420].rescale("um").magnitude / 200 < 2


def test_gaussian_smoothing_sets_the_width_of_the_point_spread(lfp):
    operator = make_operator(lfp, method="spline", smoothing=0.2 * pq.mm)
    width = diagnostics.resolution(operator).width[44].rescale("mm")
    assert float(width) == pytest.approx(0.2 * np.sqrt(8 * np.log(2)), rel=0.02)


@pytest.mark.parametrize("method", METHODS)
def test_noise_propagation_predicts_the_scatter(lfp, method):
    operator = make_operator(lfp, method=method, bad_channels=[4])
    sizes = np.linspace(5, 20, 23) * pq.uV
    result = diagnostics.noise_propagation(operator, sizes)
    scatter = operator.apply(np.random.default_rng(0).normal(size=(20000, 23)) * sizes).std(axis=0)
    np.testing.assert_allclose(result.deviation.magnitude, scatter.magnitude, rtol=0.03)
    assert not result.maps.magnitude[4].any()


def test_each_eigensource_returns_scaled_by_its_gain(lfp):
    points = np.arange(-80, 321) / 100 * pq.mm
    fixed = {"source_width": 0.1 * pq.mm, "regularization": 1e-3, "points": points}
    operator = make_operator(lfp, method="kcsd", **fixed)
    found = diagnostics.eigensources(operator)
    assert found.gains[0] > 0.99 > 0.5 > found.gains[-1]
    for number in (0, 5, 10):
        pattern = found.patterns[number]
        potentials = column_potentials(lambda z, p=pattern: np.interp(z, points.magnitude, p))
        estimate = operator.apply(potentials * pq.mV).magnitude
        assert error(estimate, found.gains[number] * pattern) < 1e-4


@pytest.mark.parametrize(("method", "bound"), [("kcsd", 1e-10), ("auto", 1e-5)])
def test_the_activated_basis_sums_to_the_estimate(lfp, method, bound):
    operator = make_operator(lfp, method=method)
    activations = diagnostics.basis_activations(operator, lfp)
    width = float(activations.annotations["source_width"].rescale("mm"))
    distances = positions_of(activations) - operator.points.magnitude.T
    summed = activations.magnitude @ np.exp(-(distances**2) / (2 * width**2))
    assert error(summed, apply_operator(operator, lfp).magnitude) < bound


def test_the_best_score_is_the_choice(kernel):
    table = diagnostics.selection_scores(kernel)
    row, column = np.unravel_index(table.scores.argmin(), table.scores.shape)
    assert table.source_widths[row] == kernel.parameters["source_width"]
    assert table.regularizations[column] == kernel.parameters["regularization"]


def test_reliability_falls_in_a_gap_and_with_a_wrong_diameter(lfp):
    operator = make_operator(lfp, method="spline", bad_channels=[14, 15, 16])
    errors = diagnostics.reliability(operator, noise=0).error
    assert errors[28] < 0.01 < 0.1 < errors[60]
    assert diagnostics.reliability(operator, noise=0, diameter=0.1 * pq.mm).error[28] > 0.5


@pytest.mark.parametrize(
    "lfp",
    [
        as_lfp(plane_potentials(large_sources, grid(6, 6)), grid(6, 6)),
        as_lfp(blob_potentials(grid(4, 4, 5), BLOB), grid(4, 4, 5)),
    ],
)
def test_planes_and_volumes_are_more_reliable_inside(lfp):
    operator = make_operator(lfp, resolution=0.1 * pq.mm)
    errors = diagnostics.reliability(operator, n_simulations=30).error
    points = operator.points.magnitude
    centre = np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()
    assert errors[centre] < errors[0] / 2


def test_a_sweep_keeps_real_sinks_and_drops_artefacts():
    lfp = as_lfp(column_potentials(smooth_dipole, radius=0.125), DEPTHS)
    result = diagnostics.sweep(lfp, "diameter", [0.25, 1, 4] * pq.mm, method="step")
    assert result.survives[0, [5, 12]].all()
    widest = result.estimates[-1].magnitude[0]
    assert widest[1] < -0.1 * widest.max()
    assert not result.survives[0, 1]
    assert result.surviving.magnitude[0, 12] == result.estimates[1].magnitude[0, 12] < 0


def test_what_makes_no_sense_is_refused(lfp, kernel):
    with pytest.raises(ValueError, match='only for method="kcsd"'):
        diagnostics.eigensources(make_operator(lfp, method="step"))
    with pytest.raises(TypeError, match="make_operator"):
        diagnostics.resolution(lfp)
    with pytest.raises((TypeError, ValueError), match="does not use thickness"):
        diagnostics.reliability(kernel, thickness=1 * pq.mm)
    with pytest.raises(ValueError, match="at least two values"):
        diagnostics.sweep(lfp, "diameter", 1 * pq.mm)
