"""Vector autoregression fitted to many short epochs at once, and its coherence.

The model is x[n] = Σₖ A[k]·x[n − 1 − k] + e[n]. No regression row spans two epochs.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


def lagged_products(epochs: np.ndarray, max_order: int) -> tuple[np.ndarray, int]:
    """Sums of products of (x[n], x[n − 1], …, x[n − max_order]), and the number of rows summed.

    `epochs` is (epoch, time, variable). Sums from several batches of epochs may be added.
    """
    windows = sliding_window_view(epochs, max_order + 1, axis=1)[..., ::-1]
    rows = windows.transpose(0, 1, 3, 2).reshape(-1, (max_order + 1) * epochs.shape[2])
    return rows.T @ rows, len(rows)


def fit_autoregression(
    products: np.ndarray, n_rows: int, n_variables: int, order: int
) -> tuple[np.ndarray, np.ndarray]:
    """Least-squares coefficients, (order, variable, variable), and the covariance of e."""
    size = n_variables * (order + 1)
    # Unit variances and a trace of ridge keep noiseless or duplicated signals solvable.
    scale = np.tile(np.sqrt(np.diag(products)[:n_variables]), order + 1)
    scaled = products[:size, :size] / np.outer(scale, scale) + 1e-11 * np.eye(size)
    now, past = slice(n_variables), slice(n_variables, size)
    solution = np.linalg.solve(scaled[past, past], scaled[past, now])
    noise = (scaled[now, now] - scaled[now, past] @ solution) * np.outer(scale[now], scale[now])
    coefficients = (solution * scale[now] / scale[past, None]).reshape(order, n_variables, -1)
    return coefficients.transpose(0, 2, 1), noise / n_rows


def choose_order(products: np.ndarray, n_rows: int, n_variables: int, criterion: str) -> int:
    """The order of lowest "aic" or "bic", all orders being fitted to the same rows."""
    penalty = {"aic": 2.0, "bic": np.log(n_rows)}[criterion] * n_variables**2 / n_rows
    scores = [
        np.linalg.slogdet(fit_autoregression(products, n_rows, n_variables, order)[1])[1]
        + penalty * order
        for order in range(1, len(products) // n_variables)
    ]
    return 1 + int(np.argmin(scores))


def spectral_matrix(
    coefficients: np.ndarray, noise: np.ndarray, frequencies: np.ndarray
) -> np.ndarray:
    """H·Σ·Hᴴ at frequencies in cycles per sample, shaped (frequency, variable, variable)."""
    delays = np.exp(-2j * np.pi * np.outer(frequencies, 1 + np.arange(len(coefficients))))
    transfer = np.linalg.inv(np.eye(len(noise)) - np.tensordot(delays, coefficients, axes=1))
    return transfer @ noise @ transfer.conj().transpose(0, 2, 1)
