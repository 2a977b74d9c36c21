"""Each physical variant of the laminar methods, against independent quadrature."""

import numpy as np
import pytest
import quantities as pq
from scipy.interpolate import CubicSpline

from neo_csd import estimate_csd, make_operator, with_coordinates
from tests.reference import (
    DEPTHS,
    SIEMENS,
    as_lfp,
    column_potentials,
    error,
    neuropixels_sites,
    positions_of,
    smooth_dipole,
)


def narrowing(z):
    return 0.4 - 0.08 * np.clip(z, 0.1, 2.3)


# The truth's parameters, and ours for the same tissue.
VARIANTS = {
    "plain": ({}, {}),
    "narrow": ({"radius": 0.05}, {"diameter": 0.1 * pq.mm}),
    "conductive": ({"sigma": (1.7,) * 3}, {"conductivity": 1.7 * SIEMENS}),
    "oil": ({"image": 1, "span": (0, 3.5)}, {"top_conductivity": 0 * SIEMENS}),
    "saline": ({"image": -2 / 3, "span": (0, 3.5)}, {"top_conductivity": 1.5 * SIEMENS}),
    "metal": ({"image": -1, "span": (0, 3.5)}, {"top_conductivity": np.inf * SIEMENS}),
    "anisotropic": ({"sigma": (0.2, 0.2, 0.5)}, {"conductivity": [0.2, 0.2, 0.5] * SIEMENS}),
    "three conductivities": (
        {"sigma": (0.15, 0.4, 0.3), "offsets": (0, 0.1)},
        {"conductivity": [0.15, 0.4, 0.3] * SIEMENS, "offset": 0.1 * pq.mm},
    ),
    "anisotropic under saline": (
        {"sigma": (0.2, 0.2, 0.45), "image": -2 / 3, "span": (0, 3.5)},
        {"conductivity": [0.2, 0.2, 0.45] * SIEMENS, "top_conductivity": 1.5 * SIEMENS},
    ),
    "off centre": ({"offsets": (0, 0.2)}, {"offset": 0.2 * pq.mm}),
    "narrowing": ({"radius": narrowing}, {"diameter": 2 * narrowing(DEPTHS) * pq.mm}),
    "gaussian": ({"shape": "gaussian"}, {"lateral_profile": "gaussian"}),
    "gaussian off centre": (
        {"shape": "gaussian", "offsets": (0, 0.3)},
        {"lateral_profile": "gaussian", "offset": 0.3 * pq.mm},
    ),
    "square": ({"shape": "square"}, {"lateral_profile": "square"}),
    "square off centre under oil": (
        {"shape": "square", "offsets": (0, 0.15), "image": 1, "span": (0, 3.5)},
        {"lateral_profile": "square", "offset": 0.15 * pq.mm, "top_conductivity": 0 * SIEMENS},
    ),
}
BOUNDS = {"delta": 0.02, "step": 0.003, "spline": 0.001, "kcsd": 0.001}


def dipole_error(csd):
    return error(csd.magnitude[0], smooth_dipole(positions_of(csd)[:, -1]))


@pytest.fixture(scope="module")
def lfp():
    return as_lfp(column_potentials(smooth_dipole), DEPTHS)


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_right_parameters_recover_the_profile(variant):
    truth, parameters = VARIANTS[variant]
    lfp = as_lfp(column_potentials(smooth_dipole, **truth), DEPTHS)
    for method, bound in BOUNDS.items():
        # Thin sheets describe a column no wider than their spacing only roughly.
        if (variant, method) != ("narrow", "delta"):
            assert dipole_error(estimate_csd(lfp, method=method, **parameters)) < bound, method
    if parameters:
        right = dipole_error(estimate_csd(lfp, method="spline", **parameters))
        assert dipole_error(estimate_csd(lfp, method="spline")) > 20 * right


@pytest.mark.parametrize("method", ["spline", "kcsd"])
@pytest.mark.parametrize("dead", [[5, 12], [11, 12], [0, 22]])
def test_two_dead_contacts(lfp, method, dead):
    broken = lfp.copy()
    broken.magnitude[:, dead] = 40
    assert dipole_error(estimate_csd(broken, method=method, bad_channels=dead)) < 0.002


def test_uneven_spacing():
    depths = np.cumsum(np.resize([0.1, 0.05, 0.125, 0.075], 26))
    lfp = as_lfp(column_potentials(smooth_dipole, depths), depths)
    for method, bound in BOUNDS.items():
        assert dipole_error(estimate_csd(lfp, method=method)) < 2 * bound, method


@pytest.mark.parametrize("ends", ["vaknin", "drop"])
def test_standard_is_exact_for_a_parabola_on_uneven_contacts(ends):
    depths = np.array([0.0, 0.1, 0.15, 0.4, 0.45, 0.7])
    csd = estimate_csd(as_lfp(3 * depths**2 + depths, depths), method="standard", ends=ends)
    inner = slice(1, -1) if ends == "vaknin" else slice(None)
    np.testing.assert_allclose(positions_of(csd)[inner, 0], depths[1:-1])
    np.testing.assert_allclose(csd.magnitude[0, inner], -0.3 * 6)


def test_vaknin_ends_repeat_the_end_potentials():
    csd = estimate_csd(as_lfp([1.0, 3, 4, 9], DEPTHS[:4]), method="standard")
    np.testing.assert_allclose(csd.magnitude[0], -0.3 * np.array([2, -1, 4, -5]) / 0.1**2)


@pytest.mark.parametrize("method", ["standard", "delta"])
def test_points_between_contacts_follow_a_cubic_spline(lfp, method):
    at_contacts = estimate_csd(lfp, method=method).magnitude[0]
    fine = estimate_csd(lfp, method=method, resolution=20 * pq.um)
    np.testing.assert_allclose(np.diff(positions_of(fine)[:, 0]), 0.02)
    expected = CubicSpline(DEPTHS, at_contacts)(positions_of(fine)[:, 0])
    np.testing.assert_allclose(fine.magnitude[0], expected, atol=1e-9)


@pytest.mark.parametrize("method", ["step", "spline"])
def test_fewer_sources_than_contacts_pass_less_noise(method):
    depths = np.arange(4, 93) * 0.025
    clean = column_potentials(smooth_dipole, depths)
    noisy = as_lfp(clean + np.random.default_rng(0).normal(0, 0.01 * clean.std(), 89), depths)
    fewer = {"method": method, "source_spacing": 0.1 * pq.mm, "points": DEPTHS * pq.mm}
    assert np.linalg.matrix_rank(make_operator(noisy, **fewer).matrix.magnitude) == 23
    assert dipole_error(estimate_csd(as_lfp(clean, depths), **fewer)) < 0.003
    full = estimate_csd(noisy, method=method)
    assert dipole_error(estimate_csd(noisy, **fewer)) < dipole_error(full) / 20


@pytest.mark.parametrize("method", ["standard", "delta", "step", "spline", "kcsd"])
@pytest.mark.parametrize("columns", [[0.043, 0.011, 0.059, 0.027], [0, 0.02, 0.07, 0.02]])
def test_a_staggered_probe_shows_no_stripes(method, columns):
    sites = neuropixels_sites(200) + np.array([0, 0.1])
    sites[:, 0] = np.resize(columns, 200)
    # The standard method assumes that the column is wide.
    radius = 20 if method == "standard" else 0.15
    offsets = np.column_stack([sites[:, 0] - sites[:, 0].mean(), np.zeros(200)])
    potentials = column_potentials(
        smooth_dipole, sites[:, 1], span=(-0.4, 2.6), panel=0.02, radius=radius, offsets=offsets
    )
    parameters = {"ends": "drop"} if method == "standard" else {"diameter": 0.3 * pq.mm}
    csd = estimate_csd(as_lfp(potentials, sites), method=method, **parameters)
    np.testing.assert_allclose(positions_of(csd)[:, 0], sites[:, 0].mean())
    assert dipole_error(csd) < 0.002
    assert np.abs(np.diff(csd.magnitude[0, 3:-3], 2)).max() < 0.03


@pytest.mark.parametrize(("name", "side"), [("hamming", 0.23), ("triangular", 0.25)])
@pytest.mark.parametrize("method", ["standard", "delta", "step"])
def test_three_point_smoothing(lfp, method, name, side):
    plain = estimate_csd(lfp, method=method).magnitude[0]
    smooth = estimate_csd(lfp, method=method, smoothing=name).magnitude[0]
    expected = np.convolve(plain, [side, 1 - 2 * side, side], "valid")
    np.testing.assert_allclose(smooth[1:-1], expected, atol=1e-10)


def test_triangular_smoothing_is_the_next_nearest_neighbour_formula(lfp):
    csd = estimate_csd(lfp, method="standard", smoothing="triangular", ends="drop")
    phi = lfp.magnitude[0]
    expected = -0.3 * (phi[4:] - 2 * phi[2:-2] + phi[:-4]) / 0.2**2
    np.testing.assert_allclose(csd.magnitude[0], expected, atol=1e-12)


@pytest.mark.parametrize("method", BOUNDS)
def test_gaussian_smoothing_widens_a_gaussian_as_it_should(method):
    def bump(z, variance=0.15**2):
        return np.exp(-((z - 1.2) ** 2) / (2 * variance)) * 0.15 / np.sqrt(variance)

    lfp = as_lfp(column_potentials(bump), DEPTHS)
    csd = estimate_csd(lfp, method=method, smoothing=0.15 * pq.mm)
    assert error(csd.magnitude[0], bump(positions_of(csd)[:, 0], 2 * 0.15**2)) < BOUNDS[method] / 2


@pytest.mark.parametrize("method", ["spline", "kcsd"])
def test_a_surface_above_a_probe_that_counts_from_its_tip(method):
    potentials = column_potentials(smooth_dipole, image=1, span=(0, 3.5))
    upward = np.column_stack([0 * DEPTHS, 3 - DEPTHS]) * pq.mm
    lfp = with_coordinates(as_lfp(potentials), upward, depth_direction="decreasing")
    csd = estimate_csd(lfp, method=method, top_conductivity=0 * SIEMENS, surface=3 * pq.mm)
    assert error(csd.magnitude[0], smooth_dipole(3 - positions_of(csd)[:, 1])) < 1e-4


@pytest.mark.parametrize("method", ["standard", *BOUNDS])
def test_an_unknown_reference_ignores_a_common_signal(lfp, method):
    shifted = lfp + 10 * lfp.max()
    results = [estimate_csd(s, method=method, reference="unknown") for s in (lfp, shifted)]
    np.testing.assert_allclose(results[1].magnitude, results[0].magnitude, atol=1e-4)
    if method != "standard":
        assert dipole_error(results[1]) < 0.05 < dipole_error(estimate_csd(shifted, method=method))


@pytest.mark.parametrize("count", [12, 16, 24])
def test_a_short_staggered_probe_keeps_its_rows(count):
    lfp = as_lfp(np.ones(count), neuropixels_sites(count))
    assert estimate_csd(lfp, method="standard", model="laminar").shape[1] == count // 2


@pytest.mark.parametrize("method", ["standard", "delta", "step", "spline"])
def test_rows_that_all_but_coincide_are_reported(method):
    lfp = as_lfp(np.ones(6), [0.1, 0.2, 0.203, 0.3, 0.4, 0.5])
    with pytest.warns(UserWarning, match="only 3 µm apart"):
        estimate_csd(lfp, method=method)
