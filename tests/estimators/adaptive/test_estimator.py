"""The default, on potentials from independent quadrature, on neurons, and on real recordings."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
import quantities as pq

import neo_csd
from neo_csd import CSDWarning, apply_operator, estimate_csd, get_provenance, make_operator
from neo_csd.diagnostics import split_half
from neo_csd.estimators.adaptive import terms as terms_module
from tests import real, reference
from tests.reference import DEPTHS, SIEMENS, as_lfp, column_potentials, error, positions_of

TOLD = {"diameter": 0.5 * pq.mm}
FINE = 0.04 * np.arange(40)

pytestmark = pytest.mark.filterwarnings("ignore::neo_csd.CSDWarning")


def coverage(csd, truth):
    band = 1.96 * csd.array_annotations["uncertainty"].magnitude
    return np.mean(np.abs(csd.magnitude - truth) < band)


def balanced(seed, count=8, n_samples=300, lowest=0.4, **tissue):
    """Give the potentials at FINE of sinks with their return sources, and the true CSD."""
    random = np.random.default_rng(seed)
    centres, widths = (
        random.uniform(lowest, 1.2, (count, 1)),
        random.uniform(0.07, 0.15, (count, 1)),
    )

    def sources(z):
        return (((z - centres) / widths) ** 2 - 1) * np.exp(-(((z - centres) / widths) ** 2) / 2)

    courses = reference.time_courses(random, n_samples, count, 3)
    return courses @ column_potentials(sources, FINE, **tissue), lambda z: courses @ sources(z)


def judged(values, contacts, truth, **parameters):
    csd = estimate_csd(as_lfp(values, contacts), **parameters)
    expected = truth(positions_of(csd)[:, -1])
    return error(csd.magnitude, expected), coverage(csd, expected)


@pytest.mark.parametrize(
    ("count", "noise", "share"),
    [(4, 0.03, 1 / 4), (4, 0.1, 1 / 3), (40, 0.03, 1.1), (40, 0.1, 1.1)],
)
def test_white_noise_against_plain_kcsd(count, noise, share):
    errors = []
    for seed in range(7):
        _, noisy, truth = reference.laminar_experiment(seed, count, noise)
        errors.append([judged(noisy, DEPTHS, truth, method=m, **TOLD)[0] for m in ("auto", "kcsd")])
    default, plain = np.median(errors, axis=0)
    assert default <= share * plain


def test_a_staggered_probe_and_the_same_in_tiles():
    noisy, truth = reference.neuropixels_experiment(0)
    sites = reference.neuropixels_sites()
    assert judged(noisy, sites, truth, **TOLD)[0] <= 0.005
    gains = np.random.default_rng(0).normal(1, 0.05, 384)
    operator = make_operator(as_lfp(noisy * gains, sites), **TOLD)
    assert np.corrcoef(operator.scores["gain"], gains)[0, 1] > 0.85


def test_amplitudes_from_a_part_of_a_large_array_serve_as_well(monkeypatch):
    values, truth = balanced(0)
    values = real.with_faults(values, FINE, 0, **real.FAULTS["all faults"])
    whole = judged(values, FINE, truth, **TOLD)[0]
    monkeypatch.setattr(terms_module, "_TILE", 20)
    monkeypatch.setattr(terms_module, "_MOST_JOINT_CONTACTS", 30)
    assert judged(values, FINE, truth, **TOLD)[0] < 2 * whole


@pytest.mark.parametrize("fault", ["common and distant signal", "5 % gain errors", "all faults"])
def test_faults_cost_far_less_than_they_cost_kcsd(fault):
    figures = []
    for seed in range(3):
        values, truth = balanced(seed)
        values = real.with_faults(values, FINE, seed, **real.FAULTS[fault])
        figures.append([judged(values, FINE, truth, method=m, **TOLD) for m in ("auto", "kcsd")])
    (default, covered), (plain, _) = np.median(figures, axis=0)
    assert default < 0.5 * plain
    assert covered > 0.85


def test_a_recording_referenced_to_its_own_mean_is_recognised():
    values, truth = balanced(0)
    values = real.with_faults(values, FINE, 0)
    csd = estimate_csd(as_lfp(values - values.mean(axis=1, keepdims=True), FINE), **TOLD)
    assert get_provenance(csd)["parameters"]["reference"]["value"] == "unknown"
    assert error(csd.magnitude, truth(positions_of(csd)[:, 0])) < 0.01


def test_a_common_signal_is_set_aside_in_a_plane():
    contacts, random = reference.grid(8, 8), np.random.default_rng(0)
    pattern = reference.plane_potentials(reference.large_sources, contacts)
    course, common = random.normal(size=(2, 400, 1))
    values = course * pattern + pattern.std() * (3 * common + 0.03 * random.normal(size=(400, 64)))
    errors = []
    for method in ("auto", "kcsd"):
        csd = estimate_csd(as_lfp(values, contacts), method=method)
        errors.append(error(csd.magnitude, course * reference.large_sources(*positions_of(csd).T)))
    assert errors[0] < 0.5 * errors[1]


@pytest.mark.parametrize("radius", [0.25, 0.6, 1.0])
def test_an_unknown_diameter_is_in_the_band_and_narrow_limits_are_a_known_one(radius):
    values, truth = balanced(1, radius=radius)
    values = real.with_faults(values, FINE, 1)
    missed, covered = judged(values, FINE, truth)
    assert missed < 0.15
    assert 0.8 < covered <= 1
    assert (
        judged(values, FINE, truth, diameter_limits=[1.99 * radius, 2.01 * radius] * pq.mm)[0]
        < 0.002
    )


def test_the_result_scales_with_the_conductivity():
    lfp = as_lfp(real.with_faults(balanced(0)[0], FINE, 0, common=1), FINE)
    doubled = estimate_csd(lfp, conductivity=0.6 * SIEMENS)
    assert error(doubled.magnitude, 2 * estimate_csd(lfp).magnitude) < 1e-9


@pytest.mark.parametrize(
    ("tissue", "parameters"),
    [
        ({"image": 1.0, "span": (0, 3)}, {"top_conductivity": 0 * SIEMENS}),
        ({"sigma": (0.2, 0.2, 0.4)}, {"conductivity": [0.2, 0.2, 0.4] * SIEMENS}),
        (
            {"shape": "square", "offsets": (0, 0.2)},
            {"lateral_profile": "square", "offset": 0.2 * pq.mm},
        ),
        (
            {"radius": lambda z: np.interp(z, [0, 1.56], [0.1, 0.3])},
            {"diameter": np.linspace(0.2, 0.6, 40) * pq.mm},
        ),
    ],
    ids=["oil", "anisotropy", "off a square's axis", "a cone"],
)
def test_each_kind_of_tissue(tissue, parameters):
    values, truth = balanced(2, lowest=0.1, **{"span": (-0.5, 2), "rays": 32, **tissue})
    values = real.with_faults(values, FINE, 0, gains=0.02)
    told = judged(values, FINE, truth, **{**TOLD, **parameters})[0]
    assert told < 0.01
    assert told < 0.5 * judged(values, FINE, truth, **TOLD)[0]


def test_the_mean_of_trial_csds_keeps_its_peak_and_each_trial_its_own_error():
    random, depths = np.random.default_rng(0), 0.05 * np.arange(24)
    profile = column_potentials(
        lambda z: 8 * ((z - 0.6) ** 2 / 0.0225 - 1) * np.exp(-((z - 0.6) ** 2) / 0.045),
        depths,
        span=(-0.5, 2),
    )
    course = np.exp(-(((np.arange(200) - 80) / 8) ** 2) / 2)[:, None]
    trials = [
        as_lfp(course * profile + random.normal(0, 0.3, (200, 24)), depths) for _ in range(200)
    ]
    csds = estimate_csd(trials, points=[0.6] * pq.mm, **TOLD)
    values = np.array([csd.magnitude for csd in csds])
    assert values[:, 78:83].mean() == pytest.approx(-8 * course[78:83].mean(), rel=0.15)
    assert 0.9 < np.mean([coverage(csd, -8 * course) for csd in csds]) < 0.99


def test_a_pattern_that_cancels_in_the_mean_stays_in_each_trial():
    (evoked, first), (other, second) = balanced(0, count=1), balanced(5, count=1)
    random = np.random.default_rng(0)
    trials = [
        as_lfp(evoked + sign * other + random.normal(0, 0.02 * other.std(), other.shape), FINE)
        for sign in (1, -1) * 5
    ]
    csd = estimate_csd(trials, **TOLD)[0]
    z = positions_of(csd)[:, 0]
    assert np.vdot(csd.magnitude - first(z), second(z)) / np.sum(second(z) ** 2) == pytest.approx(
        1, abs=0.15
    )


@pytest.mark.parametrize(("common", "noise"), [(0, 1), (1, 0.02), (1, 0.3), (1, 0), (0, 0)])
@pytest.mark.parametrize("contacts", [DEPTHS, reference.grid(6, 6)], ids=["line", "plane"])
def test_data_that_cannot_support_a_csd_are_warned_of(contacts, common, noise):
    random = np.random.default_rng(0)
    values = common * random.normal(size=(500, 1)) + noise * random.normal(
        size=(500, len(contacts))
    )
    with pytest.warns(CSDWarning, match="cannot support a CSD"):
        assert np.isfinite(estimate_csd(as_lfp(values, contacts)).magnitude).all()


def test_a_healthy_recording_gets_no_warning_and_its_operator_is_stored_whole(tmp_path):
    lfp = neo_csd.io.read_rat_recording()
    with warnings.catch_warnings():
        warnings.simplefilter("error", CSDWarning)
        operator = make_operator(lfp)
    neo_csd.write_operator(operator, tmp_path / "rat.npz")
    stored = neo_csd.read_operator(tmp_path / "rat.npz")
    np.testing.assert_array_equal(apply_operator(stored, lfp), estimate_csd(lfp))
    assert (
        neo_csd.diagnostics.explain(stored, lfp).shares
        == neo_csd.diagnostics.explain(operator, lfp).shares
    )


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"diameter_limits": [2, 1] * pq.mm}, "the least and the greatest"),
        ({"diameter_limits": 1 * pq.mm}, "the least and the greatest"),
        ({"diameter_limits": [1, 2] * pq.mm, **TOLD}, "both diameter and diameter_limits"),
        ({"thickness": 1 * pq.mm}, "does not use thickness"),
    ],
)
def test_bad_parameters(parameters, message):
    with pytest.raises(ValueError, match=message):
        estimate_csd(neo_csd.io.read_rat_recording(), **parameters)


def released_input():
    random = np.random.RandomState(0)
    patterns = np.exp(-((DEPTHS - [[0.7], [1.5]]) ** 2) / 0.1)
    microvolts = 100 * random.normal(size=(400, 2)) @ patterns + random.normal(size=(400, 23))
    return as_lfp(microvolts.round() / 1024, DEPTHS)


def test_the_former_default_replays_and_has_a_call_of_its_own():
    stored = json.loads((Path(__file__).parents[2] / "io/released/default_1.json").read_text())
    lfp = released_input()
    former = estimate_csd(lfp, method="kcsd", denoise="auto")
    result = lfp.copy()
    result.annotations["csd_provenance"] = json.dumps(stored["provenance"])
    for csd in (former, neo_csd.replay(result, lfp)):
        np.testing.assert_allclose(csd.magnitude[0], stored["first_sample"], rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    ("diameter", "pitch", "fault", "is_told", "bound"),
    [
        (500, 40, "clean", True, 0.01),
        (500, 40, "10 % noise", True, 0.022),
        (500, 40, "common and distant signal", True, 0.032),
        (500, 40, "5 % gain errors", True, 0.016),
        (500, 20, "all faults", True, 0.045),
        (500, 40, "all faults", True, 0.045),
        (500, 100, "all faults", True, 0.06),
        *(
            (size, 40, fault, False, 0.11)
            for size in (500, 1200, 2000)
            for fault in ("clean", "all faults")
        ),
    ],
)
def test_a_column_of_reconstructed_neurons(public_data, diameter, pitch, fault, is_told, bound):
    depths, values, truth = real.neuron_column(public_data, diameter, pitch)
    parameters = {"points": real.POINTS * pq.mm, **(TOLD if is_told else {})}
    spoilt = (real.with_faults(values, depths, seed, **real.FAULTS[fault]) for seed in range(5))
    figures = [judged(each, depths, lambda _: truth, **parameters) for each in spoilt]
    missed, covered = np.median(figures, axis=0)
    assert missed <= bound
    assert 0.8 <= covered <= 0.995


def test_odd_and_even_contacts_agree_on_real_recordings(public_data):
    halves = [split_half(as_lfp(v, z), **TOLD) for z, v in real.v1_animals(public_data)]
    assert np.median([each.disagreement for each in halves]) <= 0.25
    assert np.quantile([each.disagreement for each in halves], 0.8) <= 0.42
    assert np.median([float(each.detail) for each in halves]) <= 68
