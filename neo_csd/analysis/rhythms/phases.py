"""Phase realignment of epochs (Chen, Dhamala, Bollimunta, Schroeder and Ding).

Epochs are arrays of shape (epoch, time, channel), and frequencies are in cycles per sample.
A complex amplitude Z stands for the sinusoid Re(Z·exp(2πi·f·n)), with n = 0 at the first sample.
"""

import numpy as np
from scipy import fft, linalg

FOLDS = 5


def sinusoid_basis(n_samples: int, frequency: float) -> np.ndarray:
    """Columns that multiply Re Z, Im Z and a constant offset."""
    angle = 2 * np.pi * frequency * np.arange(n_samples)
    return np.column_stack([np.cos(angle), -np.sin(angle), np.ones(n_samples)])


def fit_sinusoids(epochs: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """Least-squares complex amplitudes, shaped (frequency, epoch, channel).

    Unlike a Fourier coefficient, the fit is exact for any number of cycles and any offset.
    """
    n_epochs, n_samples, n_channels = epochs.shape
    inverses = np.array([np.linalg.pinv(sinusoid_basis(n_samples, f))[:2] for f in frequencies])
    columns = epochs.transpose(1, 0, 2).reshape(n_samples, -1)
    parts = (inverses.reshape(-1, n_samples) @ columns).reshape(-1, 2, n_epochs, n_channels)
    return parts[:, 0] + 1j * parts[:, 1]


def rotations_from_channel(amplitudes: np.ndarray, channel: int) -> np.ndarray:
    """Unit factors that bring one channel's phase to zero, the same for all channels."""
    return np.broadcast_to(_cancel_phase(amplitudes[:, [channel]]), amplitudes.shape)


def rotations_from_others(
    amplitudes: np.ndarray, variance: np.ndarray, channel: int, *, balanced: bool = False
) -> np.ndarray:
    """Unit factors, (epoch, channel), each taken from a weighted sum of the other channels.

    `variance` is each channel's variance over time, and `channel` the one whose mean phase
    becomes zero. With `balanced` each sum's weights add up to zero, so it ignores a common signal.
    """
    n_epochs, n_channels = amplitudes.shape
    scale = _noise_scale(amplitudes, variance)
    whitened = amplitudes / scale
    # Weights fitted on the epochs that they align would align those epochs' noise too.
    n_folds = min(FOLDS, n_epochs)
    folds = [slice(k, None, n_folds) for k in range(n_folds)]
    products = [whitened[fold].T @ whitened[fold].conj() for fold in folds]
    total = np.sum(products, axis=0)
    overall = _shared_pattern(total)
    overall = overall * _cancel_phase(overall[channel])

    rotations = np.empty_like(amplitudes)
    for fold, product in zip(folds, products, strict=True):
        pattern = _shared_pattern(total - product) if n_folds > 1 else overall
        weights = (pattern * _cancel_phase(np.vdot(overall, pattern))).conj() / scale
        own = amplitudes[fold]
        sums = (own @ weights)[:, None] - own * weights
        if balanced:
            mean_weight = (weights.sum() - weights) / (n_channels - 1)
            sums -= mean_weight * (own.sum(axis=1, keepdims=True) - own)
        rotations[fold] = _cancel_phase(sums)
    return rotations


def shift_remainders(
    epochs: np.ndarray, frequency: float, rotations: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Shift what the fitted sinusoid and offset leave of each epoch, by up to half a cycle.

    Returns the shifted values and a mask of those that come from inside the epoch; the rest are 0.
    """
    n_samples = epochs.shape[1]
    remainders = _without_sinusoid(epochs, frequency)
    advance = (np.angle(rotations) / (2 * np.pi * frequency))[:, None, :]
    # Mirroring leaves no jump at the ends for the band-limited interpolation to ring on.
    spectra = fft.rfft(np.concatenate([remainders, remainders[:, ::-1]], axis=1), axis=1)
    spectra *= np.exp(2j * np.pi * fft.rfftfreq(2 * n_samples)[:, None] * advance)
    shifted = fft.irfft(spectra, 2 * n_samples, axis=1)[:, :n_samples]
    source = np.arange(n_samples)[:, None] + advance
    inside = (source >= -0.5) & (source <= n_samples - 0.5)
    return shifted * inside, inside


def assemble_averages(
    amplitudes: np.ndarray, remainders: np.ndarray, coverage: np.ndarray, frequency: float
) -> np.ndarray:
    """Join the means over epochs of the rotated amplitudes and of `shift_remainders`' outputs.

    `amplitudes` is (average, channel); the others and the result are (average, time, channel).
    """
    # Where hardly any epoch reaches, the remainder fades out rather than turning into noise.
    remainders = remainders / np.maximum(coverage, 0.25)
    carrier = np.exp(2j * np.pi * frequency * np.arange(remainders.shape[1]))
    sinusoids = (amplitudes[:, None, :] * carrier[:, None]).real
    return sinusoids + _without_sinusoid(remainders, frequency)


def sliding_correlation(epochs: np.ndarray, template: np.ndarray) -> np.ndarray:
    """Pearson's correlation of a (time, channel) template with each epoch at each whole lag.

    Each channel's mean over the compared stretch is removed first. A flat stretch scores zero.
    """
    length = len(template)
    pattern = template - template.mean(axis=0)
    pattern = pattern / np.linalg.norm(pattern)
    epochs = epochs - epochs.mean(axis=1, keepdims=True)
    n_lags = epochs.shape[1] - length + 1
    products = np.column_stack(
        [np.einsum("mtc,tc->m", epochs[:, lag : lag + length], pattern) for lag in range(n_lags)]
    )
    squares = _moving_sum((epochs**2).sum(axis=2), length)
    energy = squares - (_moving_sum(epochs, length) ** 2).sum(axis=2) / length
    varying = energy > 1e-12 * squares
    return np.where(varying, products / np.sqrt(np.where(varying, energy, 1.0)), 0.0)


def _moving_sum(values: np.ndarray, length: int) -> np.ndarray:
    running = np.cumsum(np.concatenate([np.zeros_like(values[:, :1]), values], axis=1), axis=1)
    return running[:, length:] - running[:, :-length]


def _without_sinusoid(epochs: np.ndarray, frequency: float) -> np.ndarray:
    basis = sinusoid_basis(epochs.shape[1], frequency)
    return epochs - basis @ (np.linalg.pinv(basis) @ epochs)


def _cancel_phase(values: np.ndarray) -> np.ndarray:
    return np.exp(-1j * np.angle(values))


def _noise_scale(amplitudes: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Each channel's SD apart from the rhythm, so that a noisy contact gets little weight."""
    if not variance.any():
        return np.ones_like(variance)
    background = variance - 0.5 * np.mean(np.abs(amplitudes) ** 2, axis=0)
    return np.sqrt(np.maximum(background, 0.05 * np.median(variance[variance > 0])))


def _shared_pattern(products: np.ndarray) -> np.ndarray:
    """The leading eigenvector, without the diagonal, where each channel's own noise sits."""
    last = len(products) - 1
    hollow = products - np.diag(np.diag(products))
    return linalg.eigh(hollow, subset_by_index=(last, last), check_finite=False)[1][:, 0]
