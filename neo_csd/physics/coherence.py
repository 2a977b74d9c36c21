"""Smoothed cross-spectra of all channel pairs, and the bias of the coherence made from them."""

import numpy as np
from scipy import fft, linalg
from scipy.signal import windows

_PENDING_BYTES = 2**27
_FEWEST_VALUES_FOR_BLOCKS = 2**19
_FFT_COST = 200  # multiplications a sample, at the speed of a matrix product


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
        is_large = n_samples * n_channels >= _FEWEST_VALUES_FOR_BLOCKS
        self._transform = NarrowTransform.if_quicker(self.taper, bins) if is_large else None

    def add(self, epochs: np.ndarray) -> None:
        """Take in epochs shaped (epoch, time, channel)."""
        if self._transform is None:
            self._pending.append(tapered_spectra(epochs, self.taper, self.bins))
        else:
            self._pending.extend(self._transform(epoch)[None] for epoch in epochs)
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
        pending, self._pending = self._pending, []
        upper = self.first * self._power.shape[1] + self.second
        for row in range(len(self.bins)):
            values = np.concatenate([part[:, row] for part in pending])
            # The lower triangle of XᵀX̄ in Fortran's order is the upper one of XᴴX in C's.
            products = linalg.blas.zherk(1.0, values.T, lower=1).T
            self._power[row] += products.diagonal().real
            self._cross[row] += products.take(upper)


class NarrowTransform:
    """`tapered_spectra` of one epoch at a few bins, as two small matrix products.

    Over a short block of samples, the waves of a narrow band are sums of a few shapes. So each
    block is reduced to the amounts of these, and the spectrum is put together from the amounts.
    """

    def __init__(self, taper: np.ndarray, bins: np.ndarray, shapes: np.ndarray) -> None:
        size = shapes.shape[1]
        self._starts = np.arange(0, len(taper), size)
        self._shapes, self._taper = shapes, taper
        self._of_mean = fft.rfft(taper)[bins] / len(taper)
        within = _waves(bins, np.arange(size), len(taper)) @ shapes.T
        phases = _waves(bins, self._starts, len(taper))
        synthesis = (phases[:, :, None] * within[:, None]).reshape(len(bins), -1)
        self._synthesis = np.vstack([synthesis.real, synthesis.imag])

    @classmethod
    def if_quicker(cls, taper: np.ndarray, bins: np.ndarray) -> "NarrowTransform | None":
        """Give the transform, unless the bins are so many that an FFT costs less."""
        size = min(int(3 * np.sqrt(len(taper))), len(taper), 1024)
        if len(bins) > 2 * size:
            return None
        waves = _waves(bins, np.arange(size), len(taper))
        _, strengths, shapes = np.linalg.svd(np.vstack([waves.real, waves.imag]), False)
        shapes = shapes[strengths > 1e-9 * strengths[0]]
        cost = len(shapes) * (1 + 2 * len(bins) / size)
        return cls(taper, bins, shapes) if cost < _FFT_COST else None

    def __call__(self, epoch: np.ndarray) -> np.ndarray:
        """Give the coefficients, (bin, channel), of an epoch shaped (time, channel)."""
        dtype = np.result_type(epoch, np.float32)
        count, size = self._shapes.shape
        amounts = np.empty((len(self._starts), count + 1, epoch.shape[1]), dtype)
        weights, changes = (
            np.ones((count + 1, size), dtype),
            np.empty((size, epoch.shape[1]), dtype),
        )
        for amount, start in zip(amounts, self._starts, strict=True):
            block = epoch[start : start + size]
            n = len(block)
            # Taking the first sample off spares single precision an offset.
            np.subtract(block, epoch[0], out=changes[:n], dtype=dtype)
            weights[:count, :n] = self._shapes[:, :n] * self._taper[start : start + n]
            np.matmul(weights[:, :n], changes[:n], out=amount)
        parts = self._synthesis.astype(dtype) @ amounts[:, :count].reshape(-1, epoch.shape[1])
        real, imaginary = np.split(parts, 2)
        sums = amounts[:, count].sum(axis=0, dtype=float)
        return np.asarray(real + 1j * imaginary - np.outer(self._of_mean, sums))


def _waves(bins: np.ndarray, samples: np.ndarray, n_samples: int) -> np.ndarray:
    return np.asarray(np.exp(-2j * np.pi / n_samples * (np.outer(bins, samples) % n_samples)))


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
