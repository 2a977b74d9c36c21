"""The spectrolaminar motif (Mendoza-Halliday et al. 2024), on bare arrays in SI."""

from dataclasses import dataclass

import numpy as np
from scipy import signal, stats

ALPHA_BETA, GAMMA = (10.0, 19.0), (75.0, 150.0)
SHORTEST_RANGE, STEP = 700e-6, 100e-6

_LEAST_SCORE = 0.265
# A line fits a smooth profile well however flat it is, so the change must be of some size too.
_LEAST_CHANGE = 0.15


@dataclass(frozen=True)
class Motif:
    """The `rows` over which the bands change in opposite ways; `sign` is that of alpha-beta."""

    rows: slice
    sign: int
    score: float


def band_spectra(epoch: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Give the (frequency, channel) power in both bands, and which frequencies are gamma."""
    frequencies, power = signal.periodogram(epoch, rate, "hann", detrend="linear", axis=0)
    is_low, is_high = ((frequencies >= a) & (frequencies <= b) for a, b in (ALPHA_BETA, GAMMA))
    return power[is_low | is_high], is_high[is_low | is_high]


def even_rows(depths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give depths 100 µm apart, and the (channel, row) weights that carry power onto them."""
    count = int(np.ptp(depths) / STEP + 1e-6) + 1
    rows = (depths.min() + depths.max() - (count - 1) * STEP) / 2 + STEP * np.arange(count)
    distances = np.abs(depths[:, None] - rows)
    reach = np.maximum(STEP, 1.01 * np.sort(distances, axis=0)[1])
    weights = np.maximum(1 - distances / reach, 0)
    return rows, weights / weights.sum(axis=0)


def relative_power(spectra: np.ndarray, is_gamma: np.ndarray) -> np.ndarray:
    """Turn (epoch, frequency, row) power into two profiles: alpha-beta, and gamma."""
    power = spectra.mean(axis=0)
    power = power / np.maximum(power.max(axis=1, keepdims=True), np.finfo(float).tiny)
    return np.array([power[~is_gamma].mean(axis=0), power[is_gamma].mean(axis=0)])


def best_motif(profiles: np.ndarray) -> Motif | None:
    """Search every range of rows that is long enough and in which the profiles cross."""
    best, count = None, profiles.shape[1]
    for length in range(round(SHORTEST_RANGE / STEP) + 1, count + 1):
        parts = np.lib.stride_tricks.sliding_window_view(profiles, length, axis=1)
        x = np.arange(length) - (length - 1) / 2
        slopes = parts @ x / (x @ x)
        explained = slopes**2 * (x @ x) / np.maximum(length * parts.var(axis=2), 1e-300)
        t = stats.t.isf(0.025, length - 2)
        holds = (explained > t**2 / (t**2 + length - 2)) & (
            np.abs(slopes) * (length - 1) > _LEAST_CHANGE
        )
        gaps = (parts[0] - parts[1]) * np.sign(slopes[0])[:, None]
        is_motif = (
            holds.all(axis=0) & (slopes.prod(axis=0) < 0) & (gaps[:, 0] < 0) & (gaps[:, -1] > 0)
        )
        scores = is_motif * explained.prod(axis=0) * (0.04 * length + 0.72)
        first = int(scores.argmax())
        if scores[first] > (_LEAST_SCORE if best is None else best.score):
            sign = int(np.sign(slopes[0, first]))
            best = Motif(slice(first, first + length), sign, float(scores[first]))
    return best


def crossing(profiles: np.ndarray, rows: np.ndarray, motif: Motif) -> float:
    """Give the crossing that best parts the rows where gamma leads from the others."""
    gaps, depths = motif.sign * (profiles[0] - profiles[1])[motif.rows], rows[motif.rows]
    last = int(np.cumsum(gaps)[:-1].argmin())
    return float(np.interp(0, gaps[last : last + 2], depths[last : last + 2]))
