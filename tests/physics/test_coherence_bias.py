import numpy as np
import pytest
from numpy.testing import assert_allclose

from neo_csd.physics import coherence


def test_papoulis_window_follows_its_formula():
    x = np.abs(np.arange(-6, 7)) / 7
    expected = np.sin(np.pi * x) / np.pi + (1 - x) * np.cos(np.pi * x)
    assert_allclose(coherence.papoulis_window(13), expected / expected.sum())


@pytest.mark.parametrize("n_epochs", [1, 3, 5000])
def test_equal_weights_without_a_taper_count_every_bin(n_epochs):
    found = coherence.independent_estimates(np.full(5, 0.2), np.ones(64), n_epochs)
    assert found == pytest.approx(5 * n_epochs, rel=1e-6)


@pytest.mark.parametrize("true", [0.0, 0.1, 0.5, 0.8])
def test_correction_leaves_no_bias_even_from_one_epoch(true):
    rng = np.random.default_rng(0)
    shared = np.sqrt(true)
    epoch = np.sqrt(1 - shared) * rng.normal(size=(1, 16384, 12))
    epoch += np.sqrt(shared) * rng.normal(size=(1, 16384, 1))
    spectra = coherence.CrossSpectra(16384, 12, np.arange(1, 8000))
    spectra.add(epoch)
    weights = coherence.papoulis_window(13)
    raw = np.array([spectra.coherence(centre, weights) for centre in range(10, 7990, 4)])
    count = coherence.independent_estimates(weights, spectra.taper, 1)
    assert coherence.correct_bias(raw, count).mean() == pytest.approx(true, abs=0.012)
