import warnings

import numpy as np
import pytest
import quantities as pq
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from neo_csd.estimators.wave.estimator import wave_csd
from tests.papers import wave_reference as reference
from tests.papers.wave_reference import noisy

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

MM_PER_MIN = pq.mm / pq.min
DEPTHS = reference.DEPTHS * pq.mm
KNOWN = {
    "sampling_rate": 1 * pq.Hz,
    "length": 3 * pq.mm,
    "distance": 6 * pq.mm,
    "velocity": 4 * MM_PER_MIN,
    "half_width": 3.5 * pq.mm,
    "n_nodes": (20, 15),
}


def fit(millivolts=None, coordinates=DEPTHS, **changes):
    values = noisy(reference.lfp(), 0.001) if millivolts is None else millivolts
    return wave_csd(values * pq.mV, coordinates, **{**KNOWN, **changes})


def error(result, origin=0.0):
    """The relative RMS error of the CSD at the probe, in absolute units."""
    x = 6 - (result.times.magnitude - origin) * reference.VELOCITY
    truth = reference.two_gaussians(x[:, None], result.points.rescale(pq.mm).magnitude[:, -1])
    return np.linalg.norm(result.csd.magnitude - truth) / np.linalg.norm(truth)


@pytest.mark.parametrize("ends", ["clamped", "natural", "not-a-knot"])
def test_the_csd_at_the_probe_covers_the_passage(ends):
    result = fit(spline_ends=ends, t_start=2 * pq.min)
    np.testing.assert_allclose(result.times.magnitude, 120 + np.arange(45, 91))
    assert error(result, 120) < 0.07
    assert float(result.passage_time) == pytest.approx(187.5)


def test_the_fit_leaves_the_noise_and_shows_a_faulty_contact():
    values = noisy(reference.lfp(), 0.01)
    noise = 0.01 * np.abs(reference.lfp()).max()
    result = fit(values)
    np.testing.assert_allclose(result.residuals.magnitude, noise, rtol=0.2)
    assert np.std(result.fitted_lfp.magnitude - reference.lfp()) < 0.3 * noise
    values[:, 5] = noisy(values, 0.1, seed=1)[:, 5]
    assert fit(values).residuals.argmax() == 5
    without = fit(values, bad_channels=[5])
    assert np.isnan(without.residuals[5])
    assert error(without) < 0.2


@settings(max_examples=3)
@given(st.permutations(range(16)), st.floats(1e-3, 1e3), st.floats(-5, 5))
def test_order_gain_and_origin_of_depth_do_not_matter(order, gain, shift):
    options = {"n_nodes": (12, 8), "prior": "identity"}
    values = noisy(reference.lfp(), 0.01)
    moved = fit(gain * values[:, order], (DEPTHS[order] + shift * pq.mm).rescale(pq.um), **options)
    expected = fit(values, **options).profile.magnitude
    np.testing.assert_allclose(moved.profile.magnitude / gain, expected, atol=1e-3)


def test_the_passage_is_found():
    result = fit(distance=None, t_start=10 * pq.s)
    assert float(result.passage_time) == pytest.approx(77.5, abs=1.5)
    assert result.origins["passage_time"] == "chosen"
    assert error(result, 10) < 0.07


def test_a_weak_tail_is_kept_within_the_length():
    def lopsided(x, z):
        front = np.exp(-0.5 * (((x - 2.5) / 0.15) ** 2 + ((z - 0.6) / 0.2) ** 2))
        return front - 0.1 * np.exp(-0.5 * (((x - 0.7) / 0.2) ** 2 + ((z - 1.1) / 0.2) ** 2))

    times = np.arange(0.0, 136, 2)
    depths = reference.DEPTHS[::2]
    values = reference.potentials_at(6 - times * reference.VELOCITY, depths, lopsided)
    result = fit(noisy(values, 0.001), depths * pq.mm, distance=None, sampling_rate=0.5 * pq.Hz)
    x = 6 - result.times.magnitude * reference.VELOCITY
    trailing_edge = 4.5 - float(result.passage_time) * reference.VELOCITY
    assert trailing_edge < 0.45
    truth = lopsided(x[:, None], result.points.magnitude[:, 0])
    assert np.linalg.norm(result.csd.magnitude - truth) < 0.15 * np.linalg.norm(truth)


def test_fast_samples_are_reduced_without_aliasing_up_to_the_last():
    times = np.arange(0, 90, 0.005)
    clean = reference.lfp(times)
    hum = 0.3 * clean.max() * np.sin(2 * np.pi * 50.01 * times)[:, None] * np.cos(np.arange(16))
    result = fit(noisy(clean, 0.01) + hum, sampling_rate=200 * pq.Hz, time_step=1.001 * pq.s)
    assert result.parameters["time_step"] == 1 * pq.s
    assert error(result) < 0.07


@pytest.mark.parametrize(("order", "zero_phase"), [(1, False), (2, False), (1, True)])
def test_the_recording_filter_is_undone(order, zero_phase):
    sections = signal.butter(order, [0.1, 20], "bandpass", fs=50, output="sos")
    run = signal.sosfiltfilt if zero_phase else signal.sosfilt
    values = run(sections, reference.lfp(np.arange(-100, 236, 0.02)), axis=0)[5000:-5000]
    values = noisy(values, 0.003)
    options = {"sampling_rate": 50 * pq.Hz, "time_step": 1 * pq.s}
    stated = {"highpass": 0.1 * pq.Hz, "lowpass": 20 * pq.Hz, "filter_order": order}
    assert error(fit(values, **options, **stated, zero_phase=zero_phase)) < 0.1
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert error(fit(values, **options)) > 0.7


def test_offsets_and_a_common_signal_can_be_ignored():
    rng = np.random.default_rng(1)
    values = noisy(reference.lfp(), 0.001)
    offset = values + rng.normal(0, values.max(), 16)
    result = fit(offset, baseline="unknown")
    assert error(result) < 0.07
    assert result.residuals.max() < 0.002 * values.max() * pq.mV
    common = offset + rng.normal(0, values.max(), (136, 1))
    assert error(fit(common, baseline="unknown", reference="unknown")) < 0.1
    with pytest.warns(UserWarning, match="explains only"):
        fit(offset - offset.mean(axis=1, keepdims=True))


def test_an_insulating_surface_adds_an_image():
    mirrored = tuple(-depth for depth in reference.DEPTHS)
    values = noisy(reference.lfp() + reference.lfp(depths=mirrored), 0.001)
    assert error(fit(values, top_conductivity=0 * pq.S / pq.m)) < 0.1
    assert error(fit(values)) > 0.3


def test_steps_with_nan_are_left_out():
    values = noisy(reference.lfp(), 0.001)
    values[[3, 70], 2] = np.nan
    with pytest.warns(UserWarning, match="2 of 136 time steps"):
        assert error(fit(values)) < 0.07
    values[50:80, 2] = np.nan
    with pytest.warns(UserWarning, match="steps"), pytest.raises(ValueError, match="Only 16 of 46"):
        fit(values)


def test_a_best_value_at_the_limit_warns(capsys):
    with pytest.warns(UserWarning, match="beyond half_width_limits"):
        result = fit(
            half_width=None, half_width_limits=[1, 2] * pq.mm, n_nodes=(12, 8), progress=True
        )
    assert result.half_width_interval[1] == 2 * pq.mm
    assert result.scores.shape == (1, len(result.half_widths))
    assert "100%" in capsys.readouterr().err


def test_heavy_noise_warns_that_the_half_width_is_open(capsys):
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        fit(noisy(reference.lfp(), 1.0), half_width=None, n_nodes=(12, 8))
    assert "do not determine the half-width" in str(caught[0].message)
    assert capsys.readouterr().err == ""


@pytest.mark.filterwarnings("ignore:The profile is still")
def test_hopeless_candidates_only_score_badly():
    limits = [0.02, 200] * MM_PER_MIN
    result = fit(velocity=None, velocity_limits=limits, n_nodes=(12, 8), prior="identity")
    assert np.isfinite(result.scores).all()
    assert float(result.velocity) == pytest.approx(4, rel=0.15)


def test_a_length_that_cramps_the_wave_warns():
    place = {"length": 1.2 * pq.mm, "distance": None, "passage_time": 67.5 * pq.s}
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        fit(**place, velocity=None, n_nodes=(10, 8), prior="identity")
    assert any("Give a greater length" in str(each.message) for each in caught)


def test_drift_does_not_hide_the_passage():
    times = np.arange(1800.0)
    drift = np.outer(times / 1800, np.random.default_rng(0).normal(0, 0.1, 16))
    values = noisy(reference.lfp(np.clip(times - 1000, -2000, 2000)), 0.01) + drift
    result = fit(values, distance=None, baseline="unknown", n_nodes=(12, 8), prior="identity")
    assert float(result.passage_time) == pytest.approx(1067.5, abs=5)


def test_a_passage_that_is_cut_short_warns():
    with pytest.warns(UserWarning, match="Part of the passage"):
        fit(noisy(reference.lfp(), 0.001)[:84])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"distance": 60 * pq.mm}, "never passes the probe"),
        ({"distance": -1 * pq.mm}, "never passes the probe"),
        ({"distance": 90 * pq.mm, "velocity": None}, "never passes the probe"),
        ({"distance": None, "passage_time": 1 * pq.h}, "never passes the probe"),
        ({"distance": 11 * pq.mm}, "too short"),
        ({"fit_window": [60, 70] * pq.s}, "too short"),
        ({"fit_window": [600, 700] * pq.s}, "too short"),
        ({"velocity": 0 * MM_PER_MIN}, "velocity must be positive"),
        ({"velocity": -4 * MM_PER_MIN}, "velocity must be positive"),
        ({"velocity": 4 * pq.mm}, "must be a velocity"),
        ({"velocity": 4 * pq.mm / pq.s}, "Shorten time_step"),
        ({"velocity": None, "velocity_limits": [-1, 4] * MM_PER_MIN}, "must be positive"),
        ({"velocity": None, "velocity_limits": [5, 4] * MM_PER_MIN}, "the lower first"),
        ({"velocity_limits": [3, 5] * MM_PER_MIN}, "both velocity and velocity_limits"),
        ({"passage_time": 60 * pq.s}, "Give only one"),
        ({"length": 3}, "length needs a unit"),
        ({"time_step": 10 * pq.ms}, "shorter than the recording's"),
        ({"depth_limits": [0, 1.7] * pq.um}, "fewer than two of the contacts"),
        (
            {"depth_limits": [-1, 2] * pq.mm, "top_conductivity": 0 * pq.S / pq.m},
            "past the surface",
        ),
        ({"n_nodes": 40}, "two counts"),
        ({"n_nodes": (2, 30)}, "from 4 to 200"),
        ({"n_nodes": (200, 200)}, "the limit is"),
        ({"prior": "flat"}, "prior must be one of"),
        ({"regularization": -1.0}, "regularization must be"),
        ({"highpass": 1 * pq.Hz}, "needs filter_order"),
        ({"filter_order": 2}, "Give its highpass"),
        ({"highpass": 9 * pq.Hz, "lowpass": 1 * pq.Hz}, "must be below"),
    ],
)
def test_bad_parameters(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fit(**changes)


@pytest.mark.parametrize(
    ("make", "changes", "message"),
    [
        (lambda lfp: lfp[60:65], {}, "too short"),
        (lambda lfp: lfp[:40], {"distance": None}, "never passes"),
        (lambda lfp: lfp[95:], {"distance": None}, "never passes"),
        (lambda lfp: noisy(lfp, 1) - lfp, {"distance": None}, "never passes"),
        (lambda lfp: 0 * lfp, {"distance": None}, "never passes"),
        (lambda lfp: 0 * lfp + 1, {}, "do not change"),
        (lambda lfp: lfp.T, {}, "136 channels and 16 contacts"),
    ],
)
def test_recordings_without_a_passage(make, changes, message):
    with pytest.raises(ValueError, match=message):
        fit(make(reference.lfp()), **changes)


def test_contacts_must_be_laminar():
    grid = [[x, y] for x in range(4) for y in range(4)] * pq.mm
    with pytest.raises(ValueError, match="along one line"):
        fit(coordinates=grid)
