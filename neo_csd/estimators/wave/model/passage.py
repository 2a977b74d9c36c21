"""When a wave passes the probe, judged from the potentials alone."""

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.ndimage import gaussian_filter1d
from scipy.special import chdtri, ndtri

_FALSE_ALARM_RATE = 1e-4


def find_passage(potentials: np.ndarray, duration: float) -> float | None:
    """Return the step at the centre of the strongest passage, or None if the steps hold none.

    A passage lasts about ``duration`` steps. A distant wave looks alike on all contacts, so a near
    one shows in how they differ. That difference must rise above the noise and fall again.
    """
    usable = np.flatnonzero(np.isfinite(potentials).all(axis=1))
    local = potentials[usable] - potentials[usable].mean(axis=1, keepdims=True)
    local -= _background(local, duration)
    width = max(duration / 40, 0.5)
    activity = np.sum(gaussian_filter1d(local, width, axis=0, mode="reflect") ** 2, axis=1)

    # Differences two steps apart, as neighbouring steps of a reduced recording share noise.
    bends = local[4:] - 2 * local[2:-2] + local[:-4]
    variance = np.mean((np.median(np.abs(bends), axis=0) / ndtri(0.75)) ** 2) / 6
    # Doubled because the reflection at either end counts its samples twice.
    noise = 2 * variance / (2 * np.sqrt(np.pi) * width)
    peak = int(np.argmax(activity))
    if activity[peak] <= noise * chdtri(local.shape[1], _FALSE_ALARM_RATE / len(local)):
        return None
    if max(activity[0], activity[-1]) > 0.7 * activity[peak]:
        return None

    excess = np.maximum(activity - 0.1 * activity[peak], 0)
    near = np.abs(usable - usable[peak]) <= duration
    return float(np.average(usable[near], weights=excess[near]))


def _background(values: np.ndarray, duration: float) -> np.ndarray | float:
    """Return each contact's offset and drift, if the recording is long enough to show them."""
    reach = max(int(2 * duration), 4)
    centres = np.arange(reach, len(values) - reach, reach)
    if len(centres) < 3:
        return np.median(values, axis=0) if len(values) > 2 * duration else 0.0
    medians = [np.median(values[centre - reach : centre + reach], axis=0) for centre in centres]
    return make_interp_spline(centres, medians, k=1)(np.arange(len(values)))
