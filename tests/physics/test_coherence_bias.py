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


@pytest.mark.parametrize(("dtype", "tolerance"), [("f8", 1e-7), ("f4", 1e-5), ("i2", 1e-5)])
def test_the_narrow_transform_gives_the_ffts_bins(dtype, tolerance):
    epoch = (9000 + 300 * np.random.default_rng(0).normal(size=(10_007, 3))).astype(dtype)
    epoch[:, 2] = 77
    taper, bins = coherence.epoch_taper(10_007), np.r_[1:9, 90:150]
    found = coherence.NarrowTransform.if_quicker(taper, bins)(epoch)
    expected = np.fft.rfft((epoch - epoch.mean(axis=0, dtype=float)).T * taper).T[bins]
    assert_allclose(found, expected, atol=tolerance * np.abs(expected).std())
    assert not found[:, 2].any()
    assert coherence.NarrowTransform.if_quicker(taper, np.arange(1, 3000)) is None


@pytest.mark.parametrize("n_channels", [3, 64], ids=["by FFT", "by blocks"])
def test_cross_spectra_are_the_products_of_the_tapered_transforms(n_channels):
    epochs = np.random.default_rng(0).normal(size=(2, 8192, n_channels))
    spectra = coherence.CrossSpectra(8192, n_channels, np.arange(20, 40))
    spectra.add(epochs)
    tapered = (epochs - epochs.mean(axis=1, keepdims=True)) * spectra.taper[:, None]
    values = np.fft.rfft(tapered, axis=1)[:, 29:32]
    weights = np.array([0.2, 0.5, 0.3])
    expected = np.einsum("b,ebi,ebj->ij", weights, values.conj(), values)
    power, cross = spectra.smoothed(30, weights)
    assert_allclose(power, expected.diagonal().real, rtol=1e-6)
    assert_allclose(cross, expected[np.triu_indices(n_channels, 1)], rtol=1e-5)
