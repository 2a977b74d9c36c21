"""kCSD's models and choices, against independent quadrature."""

import numpy as np
import pytest
import quantities as pq
from scipy.spatial.transform import Rotation
from scipy.special import k0e

from neo_csd import estimate_csd, get_provenance, make_operator
from neo_csd.estimators import kernel_csd
from neo_csd.estimators.kernel import choice as kernel_choice
from neo_csd.physics.inverse.selection import Spectrum, scores
from tests.reference import (
    DEPTHS,
    SIEMENS,
    as_lfp,
    blob_potentials,
    blobs,
    column_potentials,
    error,
    grid,
    laminar_experiment,
    large_sources,
    neuropixels_sites,
    plane_potentials,
    positions_of,
    slab,
    slice_under_saline,
    smooth_dipole,
)

BLOBS = [(1.0, np.array([0.3, 0.3, 0.4]), 0.22), (-0.8, np.array([0.35, 0.5, 0.85]), 0.25)]
TILT = Rotation.from_euler("xyz", [25, 40, 10], degrees=True).as_matrix()


def gaussian_slab(x, y):
    return k0e((x**2 + y**2) / (4 * 0.3**2)) / (4 * np.pi * 0.3)


PLANES = {
    "thin slab": (slab(0.1), {"thickness": 0.2 * pq.mm}),
    "gaussian slab": (gaussian_slab, {"thickness": 0.6 * pq.mm, "slab_profile": "gaussian"}),
    "anisotropic": (slab(0.5, (0.2, 0.5, 0.3)), {"conductivity": [0.2, 0.5, 0.3] * SIEMENS}),
    "slice under saline": (
        slice_under_saline(0.3, 0.3, 1.5),
        {"model": "slice", "thickness": 0.3 * pq.mm},
    ),
    "conductive slice": (
        slice_under_saline(0.3, 0.45, 0.2),
        {
            "model": "slice",
            "thickness": 0.3 * pq.mm,
            "conductivity": 0.45 * SIEMENS,
            "top_conductivity": 0.2 * SIEMENS,
        },
    ),
}


@pytest.mark.parametrize("plane", PLANES)
def test_planar_and_slice_models(plane):
    line, parameters = PLANES[plane]
    lfp = as_lfp(plane_potentials(large_sources, grid(8, 8), line), grid(8, 8))
    for method, bound in [
        ({}, 0.01),
        ({"method": "kcsd", "basis": "step"}, 0.01),
        ({"method": "spline"}, 0.04),
    ]:
        csd = estimate_csd(lfp, **method, **parameters)
        assert error(csd.magnitude[0], large_sources(*positions_of(csd).T)) <= bound, method


@pytest.mark.parametrize(
    ("parameters", "bound"),
    [
        ({}, 0.01),
        ({"method": "kcsd", "basis": "step"}, 0.02),
        ({"method": "spline"}, 0.1),
        ({"method": "step"}, 0.1),
        ({"method": "standard", "ends": "drop"}, 0.02),
    ],
)
def test_a_volume(parameters, bound):
    contacts = grid(4, 5, 7)
    lfp = as_lfp(blob_potentials(contacts, BLOBS, sigma=0.4), contacts)
    csd = estimate_csd(lfp, conductivity=0.4 * SIEMENS, **parameters)
    assert error(csd.magnitude[0], blobs(positions_of(csd), BLOBS)) <= bound


def test_an_anisotropic_volume():
    # Stretching each axis by the root of its conductivity turns this into the isotropic case.
    sigma = np.array([0.2, 0.3, 0.45])
    stretch = np.sqrt(sigma / 0.3)
    lfp = as_lfp(blob_potentials(grid(4, 5, 7), BLOBS), grid(4, 5, 7) * stretch)
    csd = estimate_csd(lfp, conductivity=sigma * SIEMENS)
    assert error(csd.magnitude[0], blobs(positions_of(csd) / stretch, BLOBS)) <= 0.01


def padded(positions):
    return np.pad(positions, ((0, 0), (0, 3 - positions.shape[1])))


@pytest.mark.parametrize(
    ("positions", "model"),
    [
        (DEPTHS[:, None], "laminar"),
        (padded(DEPTHS[:, None])[:, [1, 0]] + 3, "laminar"),
        (padded(DEPTHS[:, None]) @ TILT, "laminar"),
        (neuropixels_sites(96), "laminar"),
        (np.vstack([neuropixels_sites(24) + np.array([x, 0]) for x in (0, 0.25, 0.5)]), "planar"),
        (np.delete(grid(10, 10, pitch=0.4), [0, 9, 90, 99], axis=0), "planar"),
        (padded(grid(6, 5)) @ TILT, "planar"),
        (grid(3, 3, 4), "volume"),
    ],
)
def test_the_model_is_inferred_from_the_geometry(positions, model):
    operator = kernel_csd(positions * pq.mm, source_width=0.1 * pq.mm, regularization=1e-4)
    assert operator.parameters["model"] == model
    assert operator.points.shape[1] == positions.shape[1]


@pytest.mark.parametrize("selection", ["evidence", "loo", "kfold", "gcv", "lcurve"])
def test_every_rule_finds_a_ridge_that_suits_the_noise(selection):
    _, noisy, truth = laminar_experiment(0, n_samples=300)
    csd = estimate_csd(as_lfp(noisy, DEPTHS), method="kcsd", selection=selection)
    spline = estimate_csd(as_lfp(noisy, DEPTHS), method="spline")
    expected = truth(positions_of(csd)[:, 0])
    assert error(csd.magnitude, expected) < min(0.05, error(spline.magnitude, expected) / 2)
    recorded = get_provenance(csd)["parameters"]
    assert recorded["selection"]["value"] == selection
    assert recorded["source_width"]["origin"] == recorded["regularization"]["origin"] == "chosen"


def test_the_leave_one_out_score_is_the_error_of_leaving_each_contact_out():
    noisy = laminar_experiment(0, n_samples=20)[1]
    basis = np.random.default_rng(0).normal(size=(23, 60))
    kernel = basis @ basis.T
    kernel = kernel / np.diag(kernel).mean() + 0.01 * np.eye(23)
    squares = 0
    for left in range(23):
        kept = np.delete(np.arange(23), left)
        weights = np.linalg.solve(kernel[np.ix_(kept, kept)], kernel[kept, left])
        squares += np.mean((noisy[:, kept] @ weights - noisy[:, left]) ** 2)
    covariance = noisy.T @ noisy / 20
    found = scores("loo", Spectrum.of(basis), covariance, np.array([0.01]), np.arange(23))
    assert found == pytest.approx(squares)


def test_a_width_at_the_edge_of_its_range_is_reported():
    spike = column_potentials(lambda z: np.exp(-((z - 1.2) ** 2) / (2 * 0.01**2)), panel=0.005)
    with pytest.warns(UserWarning, match=r"edge of its search range.*finer than the contacts"):
        estimate_csd(as_lfp(spike, DEPTHS), method="kcsd")


def test_chosen_values_given_again_make_the_same_operator():
    lfp = as_lfp(laminar_experiment(1, n_samples=50)[1], DEPTHS)
    chosen = make_operator(lfp, method="kcsd")
    names = ("source_width", "source_spacing", "margin", "regularization")
    again = kernel_csd(DEPTHS * pq.mm, **{name: chosen.parameters[name] for name in names})
    np.testing.assert_allclose(again.matrix.magnitude, chosen.matrix.magnitude, atol=1e-6)


@pytest.mark.parametrize("n_samples", [1, 500])
@pytest.mark.parametrize("noise", [0.01, 0.1])
def test_the_95_percent_band_covers_the_truth(n_samples, noise):
    covered = []
    for seed in range(30 if n_samples == 1 else 8):
        _, noisy, truth = laminar_experiment(seed, noise=noise, n_samples=500)
        csd = estimate_csd(as_lfp(noisy[:n_samples], DEPTHS), method="kcsd")
        band = 1.96 * csd.array_annotations["uncertainty"].rescale(csd.units).magnitude
        covered.append(np.abs(csd.magnitude - truth(positions_of(csd)[:, 0])[:n_samples]) <= band)
    assert 0.85 <= np.mean(covered) <= 0.995


def test_the_band_allows_for_sources_narrower_than_those_chosen():
    covered = []
    for seed in range(4):
        _, noisy, truth = laminar_experiment(seed, count=40, noise=0.01, n_samples=500)
        csd = estimate_csd(as_lfp(noisy, DEPTHS), method="kcsd")
        miss = np.abs(csd.magnitude - truth(positions_of(csd)[:, 0]))
        covered.append(np.mean(miss <= 1.96 * csd.array_annotations["uncertainty"].magnitude))
    assert min(covered) >= 0.85


def test_the_uncertainty_of_a_fixed_kernel_is_its_posterior_sd():
    """Sources drawn from kCSD's own prior miss by one SD."""
    random, width, ridge = np.random.default_rng(0), 0.1, 1e-3
    centres, points = np.linspace(0, 2.4, 25)[:, None], np.array([0.55, 1.2, 1.93])

    def sources(z):
        return np.exp(-((z - centres) ** 2) / (2 * width**2))

    basis = column_potentials(sources, span=(-0.8, 3.2))
    amplitudes = random.normal(size=(20000, len(centres)))
    noise = np.sqrt(ridge * np.mean(np.sum(basis**2, axis=0)))
    values = amplitudes @ basis + noise * random.normal(size=(20000, len(DEPTHS)))
    fixed = {"source_width": width * pq.mm, "regularization": ridge, "points": points * pq.mm}
    csd = estimate_csd(as_lfp(values, DEPTHS), method="kcsd", **fixed)
    missed = (csd.magnitude - amplitudes @ sources(points)).std(axis=0)
    np.testing.assert_allclose(csd.array_annotations["uncertainty"].magnitude, missed, rtol=0.02)


def test_the_band_is_wider_where_contacts_are_missing():
    lfp = as_lfp(column_potentials(smooth_dipole), DEPTHS)
    csd = estimate_csd(lfp, method="kcsd", bad_channels=[14, 15, 16], points=[0.8, 1.6] * pq.mm)
    measured, in_gap = csd.array_annotations["uncertainty"]
    assert in_gap > 3 * measured


@pytest.mark.parametrize(
    ("positions", "parameters", "message"),
    [
        (grid(91, 91), {}, "limit is 8,192.*one region"),
        (grid(8, 8), {"resolution": 0.1 * pq.um}, "limit.*coarser resolution"),
        (grid(4, 5, 7), {"source_width": 2 * pq.um}, "sources allowed.*larger source_width"),
    ],
)
def test_work_beyond_the_limits_is_refused(positions, parameters, message):
    with pytest.raises(ValueError, match=message):
        estimate_csd(as_lfp(np.ones(len(positions)), positions), method="kcsd", **parameters)


@pytest.mark.parametrize("method", ["kcsd", "auto"])
def test_an_array_too_large_for_one_search_is_as_accurate(method):
    contacts = grid(33, 33, pitch=1.4 / 32)
    potentials = plane_potentials(large_sources, contacts, panels=5)
    noise = np.random.default_rng(0).normal(0, 0.002 * potentials.std(), len(contacts))
    csd = estimate_csd(as_lfp(potentials + noise, contacts), method=method)
    assert error(csd.magnitude[0], large_sources(*positions_of(csd).T)) < 0.01


def test_a_scrambled_channel_map_is_reported():
    lfp = as_lfp(laminar_experiment(0)[1])
    with pytest.warns(UserWarning, match=r"much of the signal for noise.*order of the channels"):
        estimate_csd(lfp, np.random.default_rng(0).permutation(DEPTHS) * pq.mm, "kcsd")


@pytest.mark.parametrize("seed", [2, 5, 14])
def test_the_last_bit_of_the_ridges_decides_nothing(seed, monkeypatch):
    # NumPy rounds powers of ten differently on different processors.
    lfp = as_lfp(laminar_experiment(seed, 40, 0.03)[1], DEPTHS)
    ridges, estimates = kernel_choice.RIDGES, []
    for towards in (0, np.inf):
        monkeypatch.setattr(kernel_choice, "RIDGES", np.nextafter(ridges, towards))
        estimates.append(estimate_csd(lfp, method="kcsd", denoise="auto").magnitude)
    assert error(*estimates) < 1e-18
