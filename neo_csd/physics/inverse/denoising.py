"""Telling signal from noise by the eigenvalues of the channel covariance."""

from dataclasses import dataclass

import numpy as np
import scipy

FEWEST_SAMPLES = 10

_ROUNDING = 1e-13
_FEWEST_NOISE_COMPONENTS = 3
_WHITENING_PASSES = 4
_CLEAR_GAP = 5
_PROBED_COMPONENTS = 6
_PROBED_SAMPLES = 8192


@dataclass(frozen=True)
class Components:
    """Principal components of channels that were divided by their noise SD, the largest first.

    The first `rank` stand above the Marchenko–Pastur edge. `variances` are in units of the noise,
    and leave out components that are zero, as after re-referencing.
    """

    deviations: np.ndarray
    variances: np.ndarray
    vectors: np.ndarray
    rank: int
    n_independent: float

    @property
    def n_noise(self) -> int:
        return len(self.variances) - self.rank

    def projector(self) -> tuple[np.ndarray, np.ndarray]:
        """Give thin factors of the map that keeps the signal, shrunk for least squared error.

        The shrinkage is that of Gavish and Donoho (2017).
        """
        ratio = self.n_noise / self.n_independent
        variances = self.variances[: self.rank]
        gains = np.sqrt(np.maximum((variances - ratio - 1) ** 2 - 4 * ratio, 0)) / variances
        kept = self.vectors[:, : self.rank]
        return kept * gains * self.deviations[:, None], kept.T / self.deviations


def covariance_of(samples: np.ndarray) -> np.ndarray:
    """Give the mean product of each pair of channels; a steady potential has a CSD too."""
    total = np.zeros((samples.shape[1],) * 2)
    for start in range(0, len(samples), 4096):
        block = samples[start : start + 4096].astype(float, copy=False)
        total += block.T @ block
    return total / len(samples)


def find_components(covariance: np.ndarray, samples: np.ndarray) -> Components | None:
    """Split the covariance into signal and a floor of independent noise, if it has such a floor."""
    n_samples = len(samples)
    best = _split(covariance, np.ones(len(covariance)), n_samples, n_samples)
    n_independent = _independent_samples(samples, best)
    best = _ranked(best.deviations, best.variances, best.vectors, n_independent)
    if not _has_equal_noise(best):
        whitened = _whitened(covariance, best, n_samples)
        # Each channel's own noise is determined only where many components are noise.
        if whitened.rank < best.rank and 3 * whitened.n_noise >= len(covariance):
            best = whitened
    if best.rank == 0 or best.n_noise < _FEWEST_NOISE_COMPONENTS:
        return None
    # With few independent samples the edge is high, and a spectrum that runs on into the noise
    # would lose signal that plain kCSD keeps.
    has_gap = best.variances[best.rank - 1] > _CLEAR_GAP * best.variances[best.rank]
    if 4 * n_independent >= n_samples:
        is_sharp = 2 * best.n_noise <= n_independent
    else:
        is_sharp = 8 * best.n_noise <= n_independent and best.n_noise >= best.rank
    return best if has_gap or is_sharp else None


def _whitened(covariance: np.ndarray, start: Components, n_samples: int) -> Components:
    """Refine each channel's noise, starting from what the other channels cannot predict of it."""
    if n_samples >= 2 * len(covariance):
        deviations = start.deviations / np.sqrt(start.vectors**2 @ (1 / start.variances))
    else:
        deviations = start.deviations * np.sqrt(_noise_left(start))
    for _ in range(_WHITENING_PASSES):
        found = _split(covariance, deviations, n_samples, start.n_independent)
        if _has_equal_noise(found):
            break
        deviations = found.deviations * np.sqrt(_noise_left(found))
    return found


def _noise_left(found: Components) -> np.ndarray:
    """Give each channel's variance outside the signal, relative to what equal noise would leave."""
    residual = found.vectors[:, found.rank :] ** 2
    floor = 0.01 * found.n_noise / len(residual)
    return np.asarray(
        (residual @ found.variances[found.rank :] + floor) / (residual.sum(1) + floor)
    )


def _has_equal_noise(found: Components) -> bool:
    is_mostly_noise = found.n_noise >= 0.75 * len(found.variances)
    signal = found.vectors[:, : found.rank]
    is_one_channel = (signal**2).max(initial=0) > 0.8
    is_even = np.log(_noise_left(found)).std() <= 1.5 * np.sqrt(2 / found.n_independent)
    return bool(is_mostly_noise and is_even and not is_one_channel)


def _split(
    covariance: np.ndarray, deviations: np.ndarray, n_samples: int, n_independent: float
) -> Components:
    variances, vectors = np.linalg.eigh(covariance / np.outer(deviations, deviations))
    count = int((variances > _ROUNDING * variances[-1]).sum())
    if count >= n_samples - 1:
        # With fewer samples than channels, the zeros are part of the noise's own spread.
        count = len(variances)
    variances = np.maximum(variances[::-1][:count], _ROUNDING * variances[-1])
    return _ranked(deviations, variances, vectors[:, ::-1][:, :count], n_independent)


def _ranked(
    deviations: np.ndarray, variances: np.ndarray, vectors: np.ndarray, n_independent: float
) -> Components:
    """Peel components off the top until the rest could be noise alone."""
    remaining = np.arange(len(variances), 0, -1)
    degrees = np.maximum(n_independent - np.arange(len(variances)), n_independent / 2)
    floors = np.cumsum(variances[::-1])[::-1] / remaining
    edges = floors * (1 + (np.sqrt(remaining) + 1) / np.sqrt(degrees)) ** 2
    rank = int(np.argmax(variances <= edges))
    floor = floors[rank]
    return Components(deviations * np.sqrt(floor), variances / floor, vectors, rank, n_independent)


def _independent_samples(samples: np.ndarray, found: Components) -> float:
    """Count the samples by the autocorrelation of weak components: slow noise has fewer."""
    last = min(len(found.variances), len(samples) - 1)
    middle = last - max(min(found.n_noise, last) // 2, 1)
    probes = found.vectors[:, max(middle - _PROBED_COMPONENTS // 2, 0) : last][
        :, :_PROBED_COMPONENTS
    ]
    courses = samples[:_PROBED_SAMPLES] @ probes
    spectra = np.abs(scipy.fft.rfft(courses, axis=0)) ** 2
    spectra /= np.maximum(spectra.mean(axis=0), 1e-300)
    count = spectra.shape[1]
    if count < 2:
        return float(len(samples))
    # Products of different components' spectra are free of the periodogram's own variance.
    peakedness = np.mean(spectra.sum(axis=1) ** 2 - (spectra**2).sum(axis=1)) / (
        count * (count - 1)
    )
    return float(len(samples) / max(peakedness, 1))
