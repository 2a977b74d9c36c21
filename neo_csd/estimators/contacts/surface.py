"""Finding the contacts of a laminar probe that are out of the brain."""

import numpy as np

_FEWEST_ROWS = 3
_STEP = 25
_UNRELATED = 0.5
_ALIKE = 0.15


def count_outside(covariance: np.ndarray, most: int) -> tuple[int, float]:
    """Count the first rows, up to `most`, that are cut off from the rest; also size that step.

    In tissue the potential is continuous. At the surface it jumps to a signal that is unrelated
    to the tissue's, and that the rows beyond share or that is noise on each.
    """
    count = len(covariance)
    cuts = np.arange(_FEWEST_ROWS, count - _FEWEST_ROWS + 1)
    if count < 4 * _FEWEST_ROWS:
        return 0, 0.0
    pattern = np.repeat([1, -1], 2) / 2
    groups = cuts[:, None] + np.arange(-2, 2)
    steps = covariance[groups[:, :, None], groups[:, None, :]] @ pattern @ pattern
    for at in np.argsort(-steps)[:3].tolist():
        cut, within = int(cuts[at]), steps[at + 3 : at + 23]
        if cut > most or len(within) < 3 or steps[at] < _STEP * np.median(within):
            continue
        # A sharp sink has a second flank.
        if steps[at + 2 : at + 5].max() > _ALIKE * steps[at]:
            continue
        beyond, tissue = slice(cut - 1), slice(cut + 1, cut + 4)
        block, variances = covariance[beyond, beyond], covariance.diagonal()[beyond]
        scale = np.sqrt(variances * covariance[tissue, tissue].mean()) + 1e-300
        related = np.median(np.abs(covariance[beyond, tissue].mean(axis=1)) / scale)
        spread = variances.mean() - block.mean()
        is_noise = block.diagonal(1).mean() < _UNRELATED * variances.mean()
        if related < _UNRELATED and (spread < _ALIKE * steps[at] or is_noise):
            return cut, float(np.sqrt(steps[at] / max(np.median(within), 1e-300)))
    return 0, 0.0
