import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from neo_csd.analysis.rhythms import phases as realignment


@given(st.floats(0.026, 0.48), st.floats(-3, 3), st.floats(-100, 100))
def test_fit_is_exact_for_any_frequency_phase_and_offset(frequency, phase, offset):
    wave = offset + 2 * np.cos(2 * np.pi * frequency * np.arange(40) + phase)
    fitted = realignment.fit_sinusoids(wave[None, :, None], np.array([frequency]))
    assert_allclose(fitted.item(), 2 * np.exp(1j * phase), atol=1e-9)


def test_a_channel_has_no_say_in_its_own_rotation():
    rng = np.random.default_rng(0)
    amplitudes = np.exp(1j * rng.uniform(0, 7, (200, 1))) * [1, 2, -1, 1j]
    changed = amplitudes.copy()
    changed[0, 2] *= 1j
    variance = np.full(4, 3.0)
    before = realignment.rotations_from_others(amplitudes, variance, 1)
    after = realignment.rotations_from_others(changed, variance, 1)
    assert abs(after[0, 2] - before[0, 2]) < 0.002
    assert abs(after[0, 0] - before[0, 0]) > 0.05
    assert_allclose((amplitudes * before).mean(axis=0), [1, 2, -1, 1j], atol=1e-12)


def test_sliding_correlation_is_pearsons():
    rng = np.random.default_rng(1)
    epochs, template = rng.normal(size=(3, 12, 4)) + 50, rng.normal(size=(5, 4))
    scores = realignment.sliding_correlation(epochs, template)
    assert scores.shape == (3, 8)
    for trial, lag in np.ndindex(scores.shape):
        stretch = epochs[trial, lag : lag + 5]
        centred = [(part - part.mean(axis=0)).ravel() for part in (stretch, template)]
        assert_allclose(scores[trial, lag], np.corrcoef(centred)[0, 1], atol=1e-10)
    assert not realignment.sliding_correlation(np.ones((1, 9, 4)), template).any()
