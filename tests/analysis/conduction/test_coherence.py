from dataclasses import replace

import neo
import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal as scipy_signal

from neo_csd.analysis.conduction.coherence import coherence_by_distance, rhythm_coherence
from neo_csd.analysis.conduction.volume_conduction import fit_volume_conduction
from neo_csd.physics import coherence as physics
from neo_csd.simulate.spheres import sphere_lfp
from tests.analysis.ongoing_signals import lazy, signal

PROBE = np.arange(12) * 0.25 * pq.mm


def noise(n_channels=4, seconds=32, seed=0):
    return np.random.default_rng(seed).normal(size=(128 * seconds, n_channels))


def test_without_a_window_it_is_scipys_coherence_less_the_bias():
    values = noise(2) + noise(1, seed=1)
    hertz, raw = scipy_signal.coherence(*values.T, 128, ("tukey", 0.5), 128, noverlap=0)
    raw = raw[(hertz >= 12) & (hertz <= 30)]
    curve = coherence_by_distance(signal(values, 128), epoch_length=1 * pq.s, window_points=1)
    assert curve.coherence[0] == pytest.approx(np.mean(raw - 33 / 32 / 31 * (1 - raw) ** 2))


def test_pairs_of_any_layout_in_order():
    values = noise()
    values[:, 3] = -5 * values[:, 1] + 1e4
    places = [[0, 0, 0], [3, 0, 0], [0, 4, 0], [0, 0, 12]] * pq.mm
    curve = coherence_by_distance(signal(values, 128), places)
    assert_array_equal(curve.pairs, np.transpose(np.triu_indices(4, 1)))
    assert_allclose(curve.distances.magnitude, np.sqrt([9, 16, 144, 25, 153, 160]))
    assert_allclose(curve.coherence, [0, 0, 0, 0, 1, 0], atol=0.02)


def test_proxies_trials_and_small_batches_agree(monkeypatch):
    values = (1000 * (noise() + noise(1, seed=1))).astype(np.int16)
    expected = coherence_by_distance(signal(values.astype(float), 128)).coherence
    monkeypatch.setattr(physics, "_PENDING_BYTES", 1)
    monkeypatch.setattr("neo_csd.analysis.epochs._BATCH_VALUES", 1)
    trials = [signal(part, 128) for part in np.split(values, 4)]
    assert_allclose(coherence_by_distance(lazy(signal(values, 128))).coherence, expected)
    assert_allclose(coherence_by_distance(trials, epoch_length=None).coherence, expected)


def test_separations_stand_in_for_coordinates():
    recordings = [
        neo.AnalogSignal(noise(2, seed=k), units="mV", sampling_rate=128 * pq.Hz) for k in range(3)
    ]
    curve = coherence_by_distance(recordings, separations=[200, 200, 900] * pq.um)
    assert_allclose(curve.distances.magnitude, [0.2, 0.2, 0.9])
    assert_array_equal(curve.recordings, [0, 1, 2])
    with pytest.raises(ValueError, match="one distance for each of the 3"):
        coherence_by_distance(recordings, separations=[1, 2] * pq.mm)


def test_a_strong_rhythm_and_drift_do_not_leak_into_the_band():
    times = np.arange(4096)[:, None] / 128
    values = noise(6) + 100 * np.sin(2 * np.pi * 7.31 * times) + 20 * times
    assert abs(coherence_by_distance(signal(values, 128)).coherence.mean()) < 0.01


def test_flat_and_empty_channels_are_left_out():
    values = noise(5)
    values[:, 1], values[:, 3] = 0.1, np.nan
    with pytest.warns(UserWarning, match="channels 1 are flat|channels 3 are all NaN") as caught:
        curve = coherence_by_distance(signal(values, 128))
    assert len(caught) == 2
    assert curve.pairs.tolist() == [[0, 2], [0, 4], [2, 4]]
    assert_allclose(curve.distances.magnitude, [0.2, 0.4, 0.2])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"band": (12, 70) * pq.Hz}, "70 Hz is above the Nyquist frequency, 64 Hz"),
        ({"band": (30, 12) * pq.Hz}, "a low and a higher edge"),
        ({"band": (12, 30)}, "band needs a unit"),
        ({"epoch_length": 50 * pq.ms}, "shorter than one cycle at 12 Hz"),
        ({"epoch_length": 150 * pq.ms}, "no frequency from 12 to 30 Hz with room"),
        ({"epoch_length": 60 * pq.s}, "last only 32 s"),
        ({"window_points": 12}, "odd number"),
        ({"window_points": 1, "epoch_length": 16 * pq.s}, "only 2 independent spectra"),
        ({"separations": [1] * pq.mm}, "has 4 channels"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        coherence_by_distance(signal(noise(), 128), **keywords)


def test_phase_and_amplitude_of_a_rhythm_above_a_falling_spectrum():
    times = np.arange(128 * 64)[:, None] / 128
    rhythm = [40, 80, 20] * np.cos(2 * np.pi * 7.25 * times + np.radians([0, -60, 170]))
    result = rhythm_coherence(signal(rhythm + 3 * noise(3, 64).cumsum(axis=0), 128))
    assert result.frequency == 7.25 * pq.Hz
    assert_allclose(result.phase.rescale(pq.deg).magnitude, [-60, 170, -130], atol=5)
    assert_allclose(result.amplitude_ratio, [2, 0.5, 0.25], rtol=0.08)
    assert_allclose(result.excess, 1, atol=0.08)
    assert list(result.strongest) == [1, 1, 1]


def test_passive_spread_alone_gives_no_excess():
    lfp = sphere_lfp(PROBE, duration=256 * pq.s, seed=0)
    assert abs(rhythm_coherence(lfp, frequency=5 * pq.Hz).excess.mean()) < 0.02
    with pytest.warns(UserWarning, match="no clear peak"):
        rhythm_coherence(lfp)
    with pytest.warns(UserWarning, match="reaches into the band"):
        rhythm_coherence(lfp, frequency=20 * pq.Hz)
    with pytest.raises(ValueError, match="above the Nyquist"):
        rhythm_coherence(lfp, frequency=65 * pq.Hz)


def test_the_radius_interval_is_neither_too_tight_nor_useless():
    bounds = np.array(
        [
            fit_volume_conduction(
                coherence_by_distance(
                    sphere_lfp(PROBE, duration=16 * pq.s, sources_per_sphere=2000, seed=seed)
                )
            ).radius_interval.magnitude
            for seed in range(30)
        ]
    )
    assert np.sum((bounds[:, 0] < 1.2) & (bounds[:, 1] > 1.2)) >= 27
    assert np.median(np.diff(bounds)) < 0.25


def test_electrode_noise_is_fitted_on_request():
    curve = coherence_by_distance(sphere_lfp(PROBE, white_noise=50 * pq.uV, seed=0))
    fit = fit_volume_conduction(curve, electrode_noise=True)
    assert float(fit.radius) == pytest.approx(1.2, rel=0.05)
    assert fit.ceiling == pytest.approx(0.64, abs=0.04)
    assert fit.predict(fit.separation) == pytest.approx(0.1 * fit.ceiling)
    with pytest.warns(UserWarning, match="electrode_noise=True"):
        fit_volume_conduction(curve)


@pytest.mark.parametrize("electrode_noise", [False, True])
def test_a_shared_reference_is_reported(electrode_noise):
    curve = coherence_by_distance(sphere_lfp(PROBE, common_noise=100 * pq.uV, seed=0))
    with pytest.warns(UserWarning, match="never falls.*share a reference"):
        fit = fit_volume_conduction(curve, electrode_noise=electrode_noise)
    assert np.isinf(fit.radius_interval[1])
    assert np.isnan(fit.observed_separation)


def test_a_weak_shared_reference_is_reported_too():
    curve = coherence_by_distance(sphere_lfp(PROBE, common_noise=55 * pq.uV, seed=0))
    with pytest.warns(UserWarning, match="levels off.*share a reference"):
        fit_volume_conduction(curve)


def test_curves_that_cannot_give_a_radius():
    curve = coherence_by_distance(signal(noise(), 128))
    with pytest.warns(UserWarning, match="too far apart"):
        assert fit_volume_conduction(curve).radius_interval[0] == 0 * pq.mm
    with pytest.raises(ValueError, match="1 different distances"):
        fit_volume_conduction(coherence_by_distance(signal(noise(2), 128)))
    with pytest.raises(ValueError, match="holds NaN"):
        fit_volume_conduction(replace(curve, coherence=curve.coherence * np.nan))
