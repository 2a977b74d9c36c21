"""A zero-phase filter in time, made from the data's own spectra."""

import numpy as np
from scipy import fft

from neo_csd.physics.inverse.denoising import covariance_of, find_components

_FEWEST_BINS = 32
_RELATIVE_BANDWIDTH = 0.15


def wiener_filter(samples: np.ndarray) -> tuple[np.ndarray, float]:
    """Filter each principal component against the noise floor; also give that floor's SD.

    The cosine transform mirrors the signal at its ends, so the end never wraps to the start.
    """
    means = samples.mean(axis=0)
    changes = samples - means
    covariance = covariance_of(changes)
    components = find_components(covariance, changes)
    deviations = np.ones(len(covariance)) if components is None else components.deviations
    variances, vectors = np.linalg.eigh(covariance / np.outer(deviations, deviations))
    is_present = variances > 1e-13 * variances[-1]
    if 2 * is_present.sum() < min(samples.shape):
        # Noise would fill every dimension, so there is none.
        return samples, 0.0
    vectors = vectors[:, is_present]
    transform = fft.dct(changes @ (vectors / deviations[:, None]), axis=0, norm="ortho")
    spectra = _smoothed(transform**2)
    if components is not None and 2 * components.n_noise >= len(covariance):
        floor = np.median(spectra[:, : components.n_noise], axis=1)
    else:
        # Few components are noise alone, so take their quiet bands as white noise.
        weakest = spectra[:, : 1 if components is None else components.n_noise].mean(axis=1)
        floor = np.full(len(spectra), np.quantile(weakest, 0.25))
    transform *= np.clip(1 - floor[:, None] / np.maximum(spectra, 1e-300), 0, 1)
    filtered = fft.idct(transform, axis=0, norm="ortho") @ (vectors.T * deviations)
    return filtered + means, float(np.sqrt(floor.mean() * np.mean(deviations**2)))


def _smoothed(power: np.ndarray) -> np.ndarray:
    """Average over bands that widen with frequency, as suits a falling spectrum."""
    bins = np.arange(len(power))
    half = np.maximum(_FEWEST_BINS / 2, _RELATIVE_BANDWIDTH * bins).astype(int)
    lower, upper = np.maximum(bins - half, 0), np.minimum(bins + half + 1, len(power))
    # Summing from the weak, fast end keeps its bands clear of the rounding of the strong ones.
    tails = np.vstack([np.cumsum(power[::-1], axis=0)[::-1], np.zeros(power.shape[1])])
    return np.asarray((tails[lower] - tails[upper]) / (upper - lower)[:, None])
