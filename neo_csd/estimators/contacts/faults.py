"""Finding dead, noisy and railed contacts."""

import numpy as np
import quantities as pq

from neo_csd.estimators.problem.layout import as_positions
from neo_csd.estimators.problem.samples import checked_potentials
from neo_csd.physics.forward.frames import nearest_neighbours
from neo_csd.physics.inverse.denoising import covariance_of

FEWEST_SAMPLES = 20

_NEIGHBOURS = 8
_PREDICTORS = 12
_RAILED_SHARE = 0.02
_DEAD_AMPLITUDE = 0.05
_NOISY_RATIO = 3.5
_SHARED_WITH_NEAREST = 4
_MOST_SAMPLES = 16384


def find_bad_contacts(coordinates: pq.Quantity, potentials: pq.Quantity) -> dict[int, str]:
    """Give the reason for each contact that is all NaN, dead, railed or noisy.

    Tissue conducts, so even the sharpest sink reaches the neighbouring contacts with its own time
    course. The tests therefore ask what a channel shares with its neighbours over time, and never
    how smooth the potential is in space.
    """
    positions = as_positions(coordinates).magnitude
    values = checked_potentials(potentials, len(positions))[0]
    values = values[:: -(-len(values) // _MOST_SAMPLES)]
    reasons = dict.fromkeys(np.flatnonzero(np.isnan(values).all(axis=0)).tolist(), "all NaN")
    channels = np.setdiff1d(np.arange(len(positions)), list(reasons))
    values = values[:, channels]
    values = values[np.isfinite(values).all(axis=1)]
    if len(values) < FEWEST_SAMPLES or len(channels) < 3:
        raise ValueError(
            f"Finding bad channels needs at least {FEWEST_SAMPLES} samples of 3 channels, and got "
            f"{len(values)} of {len(channels)}. Give a longer signal, or list the bad channels."
        )
    stuck = _stuck(values)
    covariance = covariance_of(
        values - values.mean(axis=0, dtype=float).astype(np.result_type(values, np.float32))
    )
    live = np.setdiff1d(np.arange(len(channels)), list(stuck))
    apart = _apart(positions[channels[live]], covariance[np.ix_(live, live)], len(values))
    reasons.update({int(channels[index]): reason for index, reason in stuck.items()})
    reasons.update({int(channels[live[index]]): reason for index, reason in apart.items()})
    return dict(sorted(reasons.items()))


def _stuck(values: np.ndarray) -> dict[int, str]:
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


def _apart(positions: np.ndarray, covariance: np.ndarray, n_samples: int) -> dict[int, str]:
    """Find channels that are silent among active neighbours, or that go their own way."""
    count = len(positions)
    if count < 4 or not covariance.any():
        return {}
    variances = np.diag(covariance)
    around = nearest_neighbours(positions, min(_NEIGHBOURS, count - 1))[1]
    predictors = nearest_neighbours(positions, min(_PREDICTORS, count - 1, n_samples // 4))[1]
    unexplained = _unexplained(covariance, predictors)
    alone = unexplained / variances
    nearest = around[:, :4]
    is_noisy = unexplained > _NOISY_RATIO**2 * np.maximum(
        np.median(unexplained[around], axis=1), np.median(unexplained)
    )
    is_noisy &= unexplained > 1e-3 * np.median(variances)
    # The nearest contacts predict much of a real sink that the farther ones cannot.
    is_noisy &= _unexplained(covariance, predictors[:, 2:]) < _SHARED_WITH_NEAREST * unexplained
    # The potential has a null between a sink and a source; there the neighbours cancel.
    cancelled = covariance[nearest[:, :, None], nearest[:, None, :]].mean(axis=(1, 2))
    is_heard = np.median(alone[nearest], axis=1) < 0.2
    is_silent = variances < _DEAD_AMPLITUDE**2 * cancelled
    is_deaf = (alone > 0.7) & is_heard & (variances < 0.25 * cancelled)
    found = np.flatnonzero(is_noisy | is_silent | is_deaf).tolist()
    return {
        channel: "noisy" if is_noisy[channel] and not is_deaf[channel] else "dead"
        for channel in found
    }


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
