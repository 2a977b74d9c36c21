"""Faults that show in a channel's own time course: stuck, railed, or going its own way."""

import numpy as np

from neo_csd.physics.forward.frames import nearest_neighbours

_NEIGHBOURS = 8
_PREDICTORS = 12
_RAILED_SHARE = 0.02
_NOISY_RATIO = 3.5
_SHARED_WITH_NEAREST = 4


def find_stuck(values: np.ndarray) -> dict[int, str]:
    """Find channels that never change, or that dwell on their most extreme value."""
    lowest, highest = values.min(axis=0), values.max(axis=0)
    is_flat = lowest == highest
    if is_flat.all():
        return {}
    extreme = np.abs(values.astype(np.result_type(values, np.float32))).max(axis=0)
    dwell = np.zeros(values.shape[1])
    for rail in (lowest, highest):
        # A rest at zero, or at a baseline far below the peak, is no rail.
        is_far_out = np.abs(rail.astype(float)) >= 0.5 * extreme
        dwell += is_far_out * np.maximum((values == rail).sum(axis=0) - 2, 0) / len(values)
    is_railed = (dwell > max(_RAILED_SHARE, 3 * np.median(dwell[~is_flat]))) & ~is_flat
    is_railed |= is_flat & (extreme >= extreme[~is_flat].max())
    stuck = np.flatnonzero(is_flat | is_railed).tolist()
    return {channel: "railed" if is_railed[channel] else "dead" for channel in stuck}


def find_noisy(positions: np.ndarray, covariance: np.ndarray, n_samples: int) -> dict[int, float]:
    """Give, for each channel that no mixture of its neighbours predicts, the excess of its noise.

    Tissue conducts, so even the sharpest sink reaches the nearest contacts with its own time
    course. This asks what a channel shares over time, and never how smooth the potential is.
    """
    count, variances = len(positions), np.diag(covariance)
    around = nearest_neighbours(positions, min(_NEIGHBOURS, count - 1))[1]
    predictors = nearest_neighbours(positions, min(_PREDICTORS, count - 1, n_samples // 4))[1]
    unexplained = _unexplained(covariance, predictors)
    usual = np.maximum(np.median(unexplained[around], axis=1), np.median(unexplained))
    excess = np.sqrt(unexplained / usual)
    is_noisy = (excess > _NOISY_RATIO) & (unexplained > 1e-3 * np.median(variances))
    # The nearest contacts predict much of a real sink that the farther ones cannot.
    is_noisy &= _unexplained(covariance, predictors[:, 2:]) < _SHARED_WITH_NEAREST * unexplained
    return {channel: float(excess[channel]) for channel in np.flatnonzero(is_noisy).tolist()}


def _unexplained(covariance: np.ndarray, predictors: np.ndarray) -> np.ndarray:
    """Give the variance of each channel that a regression on its `predictors` leaves."""
    variances = np.diag(covariance)
    among = covariance[predictors[:, :, None], predictors[:, None, :]]
    among = among + 1e-10 * np.median(variances) * np.eye(predictors.shape[1])
    shared = np.take_along_axis(covariance, predictors, axis=1)
    weights = np.linalg.solve(among, shared[..., None])[..., 0]
    return np.asarray(
        np.maximum(variances - (weights * shared).sum(axis=1), 1e-8 * variances.max())
    )
