"""Smoothed cross-spectra of all channel pairs, and the bias of the coherence made from them."""

import numpy as np
from scipy import fft, linalg
from scipy.signal import windows

_PENDING_BYTES = 2**25


def papoulis_window(n_points: int) -> np.ndarray:
    """Weights of the Papoulis (Bohman) window, all above zero and adding up to one."""
    weights = windows.bohman(n_points + 2)[1:-1]
    return weights / weights.sum()


def epoch_taper(n_samples: int) -> np.ndarray:
    """A taper without which a strong rhythm would leak its coherence into the band."""
    return windows.tukey(n_samples, 0.5, sym=False)


def independent_estimates(weights: np.ndarray, taper: np.ndarray, n_epochs: int) -> float:
    """The n for which independent white signals have a mean squared coherence of exactly 1/n.

    The smoothed spectrum is a sum of independent terms, weighted by the eigenvalues λ of the
    weighted correlation between bins. With pₖ the expected share of term k in that sum,
    1/n = Σ pₖ² and pₖ = ∫ λₖ/(1 + λₖs) · Πⱼ 1/(1 + λⱼs) ds over s > 0.
    """
    correlation = linalg.toeplitz(fft.fft(taper**2)[: len(weights)] / np.sum(taper**2))
    terms = np.linalg.eigvalsh(correlation * np.sqrt(np.outer(weights, weights)))
    terms = np.clip(terms, 0, None) / n_epochs
    step = 0.25
    loads = np.outer(np.exp(np.arange(-25, 25, step)), terms)
    survival = np.exp(-n_epochs * np.log1p(loads).sum(axis=1))
    shares = step * survival @ (loads / (1 + loads))
    return float(1 / (n_epochs * np.sum(shares**2)))


def correct_bias(coherence: np.ndarray, n_estimates: float) -> np.ndarray:
    """Remove the bias (1 − C)²/n of squared coherence; the factor makes it vanish at C = 0."""
    factor = (n_estimates + 1) / (n_estimates * (n_estimates - 1))
    return coherence - factor * (1 - coherence) ** 2


class CrossSpectra:
    """Running sums over epochs of the spectra of all channels and of all pairs i < j.

    Only the Fourier bins in `bins`, which must be sorted, are kept, so memory does not grow
    with the recording.
    """

    def __init__(self, n_samples: int, n_channels: int, bins: np.ndarray) -> None:
        self.bins = bins
        self.taper = epoch_taper(n_samples)
        self.first, self.second = np.triu_indices(n_channels, 1)
        self.n_epochs = 0
        self._power = np.zeros((len(bins), n_channels))
        self._cross = np.zeros((len(bins), len(self.first)), dtype=complex)
        self._pending: list[np.ndarray] = []

    def add(self, epochs: np.ndarray) -> None:
        """Take in epochs shaped (epoch, time, channel)."""
        self._pending.append(tapered_spectra(epochs, self.taper, self.bins))
        self.n_epochs += len(epochs)
        if sum(part.nbytes for part in self._pending) > _PENDING_BYTES:
            self._flush()

    def smoothed(self, centre: int, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Power of each channel and conj(Xᵢ)·Xⱼ of each pair, averaged around one Fourier bin."""
        self._flush()
        start = int(np.searchsorted(self.bins, centre)) - len(weights) // 2
        rows = slice(start, start + len(weights))
        cross = (weights @ self._cross[rows].view(float)).view(complex)
        return weights @ self._power[rows], cross

    def coherence(self, centre: int, weights: np.ndarray) -> np.ndarray:
        """Uncorrected squared coherence of each pair; NaN where a channel has no power."""
        power, cross = self.smoothed(centre, weights)
        power = np.where(power > 0, power, np.nan)
        return (cross.real**2 + cross.imag**2) / (power[self.first] * power[self.second])

    def _flush(self) -> None:
        if not self._pending:
            return
        spectra = np.concatenate(self._pending)
        self._pending = []
        for row in range(len(self.bins)):
            values = np.ascontiguousarray(spectra[:, row])
            products = values.conj().T @ values
            self._power[row] += products.diagonal().real
            self._cross[row] += products[self.first, self.second]


def tapered_spectra(epochs: np.ndarray, taper: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """Fourier coefficients, (epoch, bin, channel), of tapered epochs less their means."""
    spectra = np.empty((len(epochs), len(bins), epochs.shape[2]), dtype=complex)
    for start in range(0, epochs.shape[2], 32):
        block = np.ascontiguousarray(epochs[:, :, start : start + 32].transpose(0, 2, 1), float)
        # Taking the first sample off first leaves a constant channel at exactly zero.
        block = block - block[:, :, :1]
        block -= block.mean(axis=2, keepdims=True)
        block *= taper
        spectra[:, :, start : start + 32] = fft.rfft(block)[:, :, bins].transpose(0, 2, 1)
    return spectra
