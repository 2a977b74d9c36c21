"""Telling the steady offsets of electrodes from a steady potential in the tissue."""

import numpy as np

from neo_csd.physics.forward.frames import nearest_neighbours

_FEWEST_CONTACTS = 8
_NEIGHBOURS = 4


def are_offsets(means: np.ndarray, fluctuations: np.ndarray, positions: np.ndarray) -> bool:
    """Tell whether the channels' means are offsets that would pass for their noise.

    `fluctuations` is the covariance about the means. Offsets jump from contact to contact all over
    the array, while the potentials of the tissue, even of a sharp source, are mostly smooth.
    """
    if len(means) < _FEWEST_CONTACTS:
        return False
    around = nearest_neighbours(positions, _NEIGHBOURS)[1]
    weights = np.array([1, *[-1 / _NEIGHBOURS] * _NEIGHBOURS])
    group = np.column_stack([np.arange(len(means)), around])
    jump = np.median(np.abs(means[group] @ weights))
    among = fluctuations[group[:, :, None], group[:, None, :]]
    noise = np.median(among @ weights @ weights)
    are_rough = jump > 0.5 * np.median(np.abs(means - np.median(means)))
    holds_signal = noise < 0.25 * np.median(np.diag(fluctuations))
    return bool(are_rough and holds_signal and jump**2 > noise)
