"""The simulations of Moshkforoush et al. (2018), on potentials from independent quadrature.

The paper gives its set-up but not its waveforms, so ours stand in for them, and only the sizes and
trends can agree. Its estimator is ``prior="identity"``. Each docstring says what the paper states;
all other numbers are ours.
"""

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


def truth(x, z, shape=reference.two_gaussians):
    return x, z, shape(x.magnitude[:, None], z.magnitude) * CSD_UNIT


def measures(profile, shape=reference.two_gaussians):
    expected = truth(*profile[:2], shape)
    return relative_difference(profile, expected), magnitude_ratio(profile, expected)


@cache
def figure_1(noise, prior="smooth"):
    return estimate_wave_csd(recording(noise), DEPTHS, **FIGURE_1, prior=prior)


def mapped(lfp, method, **parameters):
    return map_to_wave_profile(estimate_csd(lfp, DEPTHS, method=method, **parameters), **WAVE)


def figure_4(lfps, shape=reference.two_gaussians):
    """The mean RDM and MAG (rows) of smoothed iCSD at 0.3, 0.5 and 0.7 mm, and without bound."""
    icsd = {"method": "spline", "smoothing": 0.1 * pq.mm}
    found = [
        [measures(mapped(lfp, **icsd, diameter=d * pq.mm), shape) for d in (0.3, 0.5, 0.7, 1e3)]
        for lfp in lfps
    ]
    return np.mean(found, axis=0).T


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


def figure_7(noise, seed=0, shape=reference.ten_gaussians):
    set_up = {"velocity": 5 / 60, "half_width": 3.0, "times": np.arange(109.0)}
    return recording(noise, seed, **set_up, profile=shape)


@pytest.mark.filterwarnings("ignore:The chosen source_width")
@pytest.mark.parametrize(
    ("shape", "diameter", "ours"),
    [
        (reference.two_gaussians, 4.4, [0.012, 0.43, 0.38]),
        (reference.round_gaussians, 3.2, [0.011, 0.435, 0.41]),
        (reference.ten_gaussians, 4.4, [0.089, 0.73, 0.44]),
    ],
    ids=["1", "C1", "C2"],
)
def test_figures_1_c1_and_c2_without_noise(shape, diameter, ours):
    """Paper, RDM of waveCSD, iCSD, kCSD: 0.01, 0.47, 0.47; 0.01, 0.62, 0.62; 0.05, 0.64, 0.66.

    Its MAG is 0.99 for waveCSD in all three, and 0.18 to 0.88 for the others.
    """
    lfp = recording(0, profile=shape)
    profiles = [wave_profile(estimate_wave_csd(lfp, DEPTHS, **FIGURE_1, prior="identity"))]
    profiles += [mapped(lfp, method, diameter=diameter * pq.mm) for method in ("spline", "kcsd")]
    rdm, mag = np.transpose([measures(profile, shape) for profile in profiles])
    assert rdm == pytest.approx(ours, rel=0.1)
    assert mag[0] == pytest.approx(1, abs=0.01)


def test_figure_1_with_our_smooth_prior():
    """Paper, with its own prior: RDM 0.01 and MAG 0.99."""
    rdm, mag = measures(wave_profile(figure_1(0)))
    assert rdm <= 0.01
    assert mag == pytest.approx(1, abs=0.001)


@pytest.mark.filterwarnings("ignore:The chosen source_width")
@pytest.mark.parametrize(("noise", "bar"), [(0.01, 0.2), (0.1, 0.5)])
def test_figure_2_either_prior_beats_the_other_methods(noise, bar):
    """Paper: waveCSD has the least RDM at every level of noise."""
    rdm = measures(wave_profile(figure_1(noise)))[0]
    assert rdm <= bar
    assert rdm < measures(wave_profile(figure_1(noise, "identity")))[0]
    rivals = [
        mapped(recording(noise), "spline", diameter=4.4 * pq.mm),
        mapped(recording(noise), "spline", diameter=4.4 * pq.mm, smoothing=0.1 * pq.mm),
        mapped(recording(noise), "kcsd", diameter=4.4 * pq.mm),
    ]
    for x, z, values in rivals:
        papers = measures(wave_profile(figure_1(noise, "identity"), x=x, z=z))[0]
        assert papers < measures((x, z, values))[0]


def test_figure_3_a_faster_wave_gives_fewer_samples_and_a_larger_error():
    """Paper: RDM rises slightly from 3 to 8 mm/min, at 10 % noise."""

    def mean_rdm(velocity):
        options = {**FIGURE_1, "velocity": velocity * MM_PER_MIN, "n_nodes": (20, 10)}
        set_up = {"velocity": velocity / 60, "times": np.arange(540 / velocity)}
        lfps = [recording(0.1, seed, **set_up) for seed in range(3)]
        csds = estimate_wave_csd(lfps, DEPTHS, **options, prior="identity")
        return np.mean([measures(wave_profile(csd))[0] for csd in csds])

    assert mean_rdm(3) < mean_rdm(8)


def test_figure_4_a_narrow_column_inflates_icsd():
    """Paper, at 10 % noise: RDM falls from 0.85 to 0.77, and MAG from 4.5 to 1.4 and then 0.70.

    Our RDM rises in single runs. A wider column shrinks the signal in the estimate but not the
    noise, and a tenth of our wave's peak then outweighs the signal. With less noise it falls.
    """
    lfps = [recording(0.1, seed) for seed in range(50)]
    (rdm, mag), lower = figure_4(lfps[:5]), figure_4([recording(0.03, seed) for seed in range(5)])
    np.testing.assert_allclose(rdm, [0.85, 0.87, 0.91, 1.12], atol=0.02)
    np.testing.assert_allclose(mag, [5.7, 3.0, 2.2, 1.57], rtol=0.02)
    assert (np.diff(lower[:, :3]) < 0).all()
    averaged = figure_4([lfps[0].duplicate_with_new_data(np.mean(lfps, axis=0))])
    np.testing.assert_allclose(
        averaged, [[0.78, 0.71, 0.65, 0.49], [5.3, 2.55, 1.67, 0.68]], rtol=0.02
    )


@pytest.mark.filterwarnings("ignore:The wave explains only")
@pytest.mark.parametrize("prior", ["identity", "smooth"])
def test_figure_5_noise_harms_and_contacts_help(prior):
    """Paper: noise raises RDM and lowers MAG, and more contacts lower RDM."""
    by_noise = np.array([figure_5(noise, 1, prior) for noise in (0.01, 0.05, 0.3)])
    assert (np.diff(by_noise[:, 0]) > 0).all()
    assert by_noise[2, 1] < by_noise[0, 1]
    assert figure_5(0.01, 5, prior)[0] > by_noise[0, 0]


def test_figure_6_a_wrong_velocity_mostly_shifts_the_profile():
    """Paper: RDM is least at the true 5 mm/min, and level after a shift; MAG hardly changes."""
    before, after, shifts = figure_6()
    (slow, right, fast), magnitudes = np.transpose(before)
    assert min(slow, fast) > 2 * right
    np.testing.assert_allclose(magnitudes, magnitudes[1], rtol=0.15)
    np.testing.assert_allclose(after, right, atol=0.08)
    # The centre arrives after 54 s, in which an error of 0.5 mm/min makes 0.45 mm.
    np.testing.assert_allclose(np.diff(shifts), 0.45, atol=0.05)


def test_our_search_finds_the_passage_too():
    """Not in the paper, which is told the distance."""
    fit = wave_fit(estimate_wave_csd(recording(0.01), DEPTHS, length=3 * pq.mm, n_nodes=(20, 15)))
    assert float(fit.velocity) == pytest.approx(4, rel=0.05)
    assert float(fit.half_width) == pytest.approx(3.5, rel=0.15)
    assert 3.7 < float(fit.velocity_interval[0]) < 4 < float(fit.velocity_interval[1]) < 4.3
    assert 3 < float(fit.half_width_interval[0]) < 3.5 < float(fit.half_width_interval[1]) < 4
    row, column = np.unravel_index(fit.scores.argmin(), fit.scores.shape)
    assert float(fit.velocities[row]) == pytest.approx(4, rel=0.05)
    assert float(fit.half_widths[column]) == pytest.approx(3.5, rel=0.15)


@pytest.mark.filterwarnings("ignore:The profile is still")
@pytest.mark.parametrize(("prior", "noise"), [("identity", 0.1), ("smooth", 0.1)])
def test_figure_7_velocity_and_half_width_of_ten_random_gaussians(prior, noise):
    """Paper: 5 mm/min and 3 mm are found, even at high noise."""
    options = {**FIGURE_1, **SEARCH, "prior": prior, "n_nodes": (20, 10)}
    csd = estimate_wave_csd(figure_7(noise), DEPTHS, **options)
    assert float(csd.annotations["wave_velocity"]) == pytest.approx(5, rel=0.02)
    assert float(csd.annotations["wave_half_width"]) == pytest.approx(3, rel=0.08)


def test_figure_7_with_room_to_slide_the_smooth_prior_still_finds_the_velocity():
    """Not in the paper. Its estimator is off by up to 10 % here, at only 1 % noise."""
    lfp = figure_7(0.01, shape=reference.central_gaussians)
    csd = estimate_wave_csd(lfp, DEPTHS, **{**FIGURE_1, **SEARCH}, n_nodes=(22, 14))
    assert float(csd.annotations["wave_velocity"]) == pytest.approx(5, rel=0.05)
    assert float(csd.annotations["wave_half_width"]) == pytest.approx(3, rel=0.15)


@pytest.mark.filterwarnings("ignore:The data do not determine")
def test_figure_7_weak_data_do_not_push_the_wave_against_an_end():
    """Not in the paper: Fig. 1's wave in Fig. 7's search."""
    csd = estimate_wave_csd(recording(0.1), DEPTHS, **{**FIGURE_1, **SEARCH}, n_nodes=(22, 14))
    low, high = csd.annotations["wave_velocity_interval"].magnitude
    assert low < 4 < high
    assert float(csd.annotations["wave_velocity"]) == pytest.approx(4, rel=0.1)
