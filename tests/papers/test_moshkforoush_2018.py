"""The simulations of Moshkforoush et al. (2018), on potentials from independent quadrature."""

from functools import cache

import neo
import numpy as np
import pytest
import quantities as pq

from neo_csd.adapters.estimate import estimate_csd
from neo_csd.adapters.wave.annotations import wave_fit
from neo_csd.adapters.wave.estimate import estimate_wave_csd, wave_profile
from neo_csd.analysis.wave.mapping import map_to_wave_profile
from neo_csd.analysis.wave.measures import magnitude_ratio, relative_difference
from neo_csd.analysis.wave.registration import register_linear
from neo_csd.estimators.problem.units import CSD_UNIT
from tests.papers import wave_reference as reference

MM_PER_MIN = pq.mm / pq.min
DEPTHS = reference.DEPTHS * pq.mm
WAVE = {"length": 3 * pq.mm, "distance": 6 * pq.mm, "velocity": 4 * MM_PER_MIN}
FIGURE_1 = {**WAVE, "half_width": 3.5 * pq.mm, "depth_limits": reference.DEPTH_LIMITS * pq.mm}
SEARCH = {
    "velocity": None,
    "half_width": None,
    "velocity_limits": [3, 7] * MM_PER_MIN,
    "half_width_limits": [1, 5] * pq.mm,
}


def recording(noise, seed=0, **set_up):
    values = reference.noisy(reference.lfp(**set_up), noise, seed)
    return neo.AnalogSignal(values, units="mV", sampling_rate=1 * pq.Hz)


def truth(x, z):
    return x, z, reference.two_gaussians(x.magnitude[:, None], z.magnitude) * CSD_UNIT


def measures(profile):
    expected = truth(*profile[:2])
    return relative_difference(profile, expected), magnitude_ratio(profile, expected)


@cache
def figure_1(noise, prior="smooth"):
    return estimate_wave_csd(recording(noise), DEPTHS, **FIGURE_1, prior=prior)


def mapped(noise, method, **parameters):
    csd = estimate_csd(recording(noise), DEPTHS, method=method, **parameters)
    return map_to_wave_profile(csd, **WAVE)


def figure_5(noise, every, prior="smooth"):
    """The mean RDM and MAG of three runs, on every so many contacts."""
    lfps = [recording(noise, seed)[:, ::every] for seed in range(3)]
    csds = estimate_wave_csd(lfps, DEPTHS[::every], **FIGURE_1, n_nodes=(20, 10), prior=prior)
    return np.mean([measures(wave_profile(csd)) for csd in csds], axis=0)


def figure_6():
    """For each assumed velocity: RDM and MAG, the RDM after registration, and the shift."""
    lfp = recording(0.1, velocity=5 / 60)
    before, after, shifts = [], [], []
    for velocity in (4.5, 5, 5.5):
        options = {**FIGURE_1, "velocity": velocity * MM_PER_MIN, "n_nodes": (20, 10)}
        profile = wave_profile(estimate_wave_csd(lfp, DEPTHS, **options))
        moved = register_linear(profile, truth(*profile[:2]))
        before.append(measures(profile))
        after.append(measures(moved.profile)[0])
        shifts.append(float(moved.displacement[0, 0, 0]))
    return before, after, shifts


def figure_7(noise, seed=0):
    set_up = {"velocity": 5 / 60, "half_width": 3.0, "times": np.arange(109.0)}
    return recording(noise, seed, **set_up, profile=reference.ten_gaussians)


def test_figure_1_without_noise():
    rdm, mag = measures(wave_profile(figure_1(0)))
    assert rdm <= 0.01
    assert mag == pytest.approx(1, abs=0.01)


@pytest.mark.filterwarnings("ignore:The chosen source_width")
@pytest.mark.parametrize(("noise", "bar"), [(0, 0.01), (0.01, 0.2), (0.1, 0.5)])
def test_figure_2_the_smooth_prior_beats_the_other_methods(noise, bar):
    rdm = measures(wave_profile(figure_1(noise)))[0]
    assert rdm <= bar
    assert rdm < measures(wave_profile(figure_1(noise, "identity")))[0]
    rivals = [
        mapped(noise, "spline", diameter=4.4 * pq.mm),
        mapped(noise, "spline", diameter=4.4 * pq.mm, smoothing=0.1 * pq.mm),
        mapped(noise, "kcsd", diameter=4.4 * pq.mm),
    ]
    for x, z, values in rivals:
        ours = measures(wave_profile(figure_1(noise), x=x, z=z))[0]
        assert ours < measures((x, z, values))[0]


def test_figure_3_a_faster_wave_gives_fewer_samples_and_a_larger_error():
    def mean_rdm(velocity):
        options = {**FIGURE_1, "velocity": velocity * MM_PER_MIN, "n_nodes": (20, 10)}
        set_up = {"velocity": velocity / 60, "times": np.arange(540 / velocity)}
        lfps = [recording(0.1, seed, **set_up) for seed in range(3)]
        csds = estimate_wave_csd(lfps, DEPTHS, **options, prior="identity")
        return np.mean([measures(wave_profile(csd))[0] for csd in csds])

    assert mean_rdm(3) < mean_rdm(8)


def test_figure_4_a_narrow_column_inflates_icsd():
    found = [measures(mapped(0, "spline", diameter=d * pq.mm)) for d in (0.3, 0.5, 0.7)]
    assert (np.diff(found, axis=0) < 0).all()
    assert found[0][1] > 2


@pytest.mark.filterwarnings("ignore:The wave explains only")
@pytest.mark.parametrize("prior", ["identity", "smooth"])
def test_figure_5_noise_harms_and_contacts_help(prior):
    by_noise = np.array([figure_5(noise, 1, prior) for noise in (0.01, 0.05, 0.3)])
    assert (np.diff(by_noise[:, 0]) > 0).all()
    assert by_noise[2, 1] < by_noise[0, 1]
    assert figure_5(0.01, 5, prior)[0] > by_noise[0, 0]


def test_figure_6_a_wrong_velocity_mostly_shifts_the_profile():
    before, after, shifts = figure_6()
    (slow, right, fast), magnitudes = np.transpose(before)
    assert min(slow, fast) > 2 * right
    np.testing.assert_allclose(magnitudes, magnitudes[1], rtol=0.15)
    np.testing.assert_allclose(after, right, atol=0.08)
    # The centre arrives after 54 s, in which an error of 0.5 mm/min makes 0.45 mm.
    np.testing.assert_allclose(np.diff(shifts), 0.45, atol=0.05)


def test_velocity_and_half_width_are_found_at_one_percent_noise():
    fit = wave_fit(estimate_wave_csd(recording(0.01), DEPTHS, length=3 * pq.mm, n_nodes=(20, 15)))
    assert float(fit.velocity) == pytest.approx(4, rel=0.05)
    assert float(fit.half_width) == pytest.approx(3.5, rel=0.15)
    assert 3.7 < float(fit.velocity_interval[0]) < 4 < float(fit.velocity_interval[1]) < 4.3
    assert 3 < float(fit.half_width_interval[0]) < 3.5 < float(fit.half_width_interval[1]) < 4
    row, column = np.unravel_index(fit.scores.argmin(), fit.scores.shape)
    assert float(fit.velocities[row]) == pytest.approx(4, rel=0.05)
    assert float(fit.half_widths[column]) == pytest.approx(3.5, rel=0.15)


@pytest.mark.parametrize(("prior", "noise"), [("smooth", 0.01), ("identity", 0)])
def test_figure_7_ten_random_gaussians(prior, noise):
    options = {**FIGURE_1, **SEARCH, "prior": prior, "n_nodes": (22, 14)}
    csd = estimate_wave_csd(figure_7(noise), DEPTHS, **options)
    assert float(csd.annotations["wave_velocity"]) == pytest.approx(5, rel=0.05)
    assert float(csd.annotations["wave_half_width"]) == pytest.approx(3, rel=0.15)


@pytest.mark.filterwarnings("ignore:The data do not determine")
def test_figure_7_weak_data_do_not_push_the_wave_against_an_end():
    csd = estimate_wave_csd(recording(0.1), DEPTHS, **{**FIGURE_1, **SEARCH}, n_nodes=(22, 14))
    low, high = csd.annotations["wave_velocity_interval"].magnitude
    assert low < 4 < high
    assert float(csd.annotations["wave_velocity"]) == pytest.approx(4, rel=0.1)
