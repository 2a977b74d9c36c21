"""Finding mains hum: a sinusoid near 50 or 60 Hz, or a harmonic, that keeps its size and phase.

A rhythm or a response with power at such a frequency has as much just beside it, and hum has not.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

MAINS = (50.0, 60.0)
FEWEST_CYCLES = 5
STRETCH_SECONDS = 2.0

MIXTURES = 8
_MOST_HARMONICS, _TELLING_HARMONICS = 25, 6
_WANDER_HZ, _NEAR_HZ, _FAR_HZ = 0.5, 1.5, 12.0
_ENOUGH_RATE = 3000.0
_GAMMA_SECONDS, _PURE = 0.4, 100
_MATTERS = 0.2


@dataclass(frozen=True)
class Lines:
    """What stands at each harmonic of one mains frequency, from the first up.

    `contrast` is the sinusoid's power over that left beside it, and `power` its mean square.
    """

    nominal: float
    frequencies: np.ndarray
    contrast: np.ndarray
    power: np.ndarray
    n_stretches: int

    @property
    def certain(self) -> np.ndarray:
        """Which of the low harmonics prove hum; one stretch alone must show more than many."""
        is_low = np.arange(len(self.contrast)) < _TELLING_HARMONICS
        return is_low & (self.contrast > 4 + 26 / self.n_stretches)

    @property
    def likely(self) -> np.ndarray:
        """Which harmonics take part, once hum is known to be there."""
        return self.contrast > 3.3 + 6 / self.n_stretches

    @property
    def fundamental(self) -> float:
        """The frequency that the mains really had."""
        weights = self.contrast * self.certain
        own = self.frequencies / np.arange(1, len(weights) + 1)
        return float(own @ weights / weights.sum()) if weights.any() else self.nominal


def find_hum(values: np.ndarray, rate: float) -> tuple[float, float] | None:
    """Give the mains frequency in Hz and the hum's strength, if it would disturb a CSD.

    `values` are consecutive (time, channels) samples at `rate` Hz, with neighbouring contacts in
    neighbouring columns; only the middle two seconds are looked at. The strength is the RMS of the
    hum over that of all else, in the second differences between contacts.
    """
    length = min(len(values), round(STRETCH_SECONDS * rate))
    if values.shape[1] < 3 or length < FEWEST_CYCLES * rate / min(MAINS) or rate < 2.5 * max(MAINS):
        return None
    stretch = values[(len(values) - length) // 2 :][:length]
    weights = np.diff(np.pad(mixing(values.shape[1] - 2), [(2, 2), (0, 0)]), 2, axis=0)
    curvature = mix(stretch, weights)
    total = curvature.var(axis=0).sum()
    # Below this, the differences are only the rounding of a signal that all contacts share.
    if not total > 1e-10 * np.square(mix(stretch[::16], np.abs(weights))).mean():
        return None
    for lines in measure_lines([curvature], rate, MAINS, _TELLING_HARMONICS):
        hum = lines.power[lines.certain].sum()
        strength = float(np.sqrt(hum / max(total - hum, 1e-4 * hum, 1e-300)))
        # Gamma keeps its phase for some cycles too, but has no harmonics and any frequency.
        is_pure = lines.contrast[0] > _PURE or length > _GAMMA_SECONDS * rate
        is_exact = abs(lines.frequencies[0] - lines.nominal) < _WANDER_HZ
        is_hum = lines.certain.sum() > 1 or (lines.certain[0] and is_exact and is_pure)
        if is_hum and strength > _MATTERS:
            return lines.nominal, strength
    return None


def measure_lines(
    stretches: Sequence[np.ndarray],
    rate: float,
    nominals: Sequence[float],
    most: int = _MOST_HARMONICS,
) -> list[Lines]:
    """Measure each mains frequency in (time, mixtures) stretches; the strongest comes first."""
    spectra = [_Spectrum(stretch, rate) for stretch in stretches]
    found = []
    for nominal in nominals:
        count = int(np.clip(0.49 * min(rate, _ENOUGH_RATE) // nominal, 1, most))
        each = [[spectrum.line(nominal, n + 1) for n in range(count)] for spectrum in spectra]
        frequencies, contrast, power = np.moveaxis(np.array(each), 2, 0)
        frequencies = np.average(frequencies, axis=0, weights=contrast + 1e-9)
        found.append(Lines(nominal, frequencies, contrast.mean(0), power.mean(0), len(spectra)))
    return sorted(found, key=lambda lines: -lines.power[lines.certain].sum())


def mixing(n_channels: int, count: int = MIXTURES) -> np.ndarray:
    """Give fixed random sums of channels, a few of which show what many channels hold."""
    if n_channels <= count:
        return np.eye(n_channels)
    return np.random.default_rng(0).normal(size=(n_channels, count))


def mix(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Multiply (time, channels) by `weights`, with a channel's mean for what it lacks."""
    weights = weights.astype(np.float32 if values.dtype == np.float32 else float)
    with np.errstate(invalid="ignore"):
        mixed = values @ weights
    if not np.isfinite(mixed).all():
        known = np.isfinite(values)
        means = np.where(known, values, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
        mixed = np.where(known, values, means) @ weights
    return mixed.astype(float, copy=False)


def thinned(values: np.ndarray, factor: int) -> np.ndarray:
    """Give the mean of every `factor` samples."""
    whole = len(values) // factor * factor
    return np.mean([values[first:whole:factor] for first in range(factor)], axis=0, dtype=float)


def steps(values: np.ndarray, period: float) -> np.ndarray:
    """Give each sample's change over an eighth of a `period`, in which slow waves count little."""
    lag = max(1, round(period / 8))
    changes = np.empty_like(values)
    changes[lag // 2 : lag // 2 - lag] = values[lag:] - values[:-lag]
    changes[: lag // 2] = changes[lag // 2]
    changes[lag // 2 - lag :] = changes[lag // 2 - lag - 1]
    return changes


def calm(changes: np.ndarray, period: float, known: np.ndarray | None = None) -> np.ndarray:
    """Weigh each time from 1 where it is calm down to 0 during a response or an artefact."""
    # Summed over a few samples, a response stands further above white noise.
    sums = _smoothed(changes, np.ones(2 * int(period / 8) + 1))
    power = _smoothed(
        np.square(sums).sum(axis=0)[:, None], np.hanning(2 * round(0.75 * period) + 1)
    )[0]
    ranked = power if known is None else power[known]
    usual = 2 * np.partition(ranked, len(ranked) // 5)[len(ranked) // 5]
    usual = max(usual, 1e-12 * power.max(), 1e-300)
    return (usual / np.maximum(power, usual)) ** 2


def ramps(length: int, period: float) -> np.ndarray:
    """Give ones that rise from zero, and fall to it, within a `period` of the ends."""
    from_end = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
    return np.sin(np.pi / 2 * np.minimum(from_end / period, 1)) ** 2


def _smoothed(values: np.ndarray, window: np.ndarray) -> np.ndarray:
    """Convolve each column of (time, columns), mirrored at its ends; the result has time last."""
    half = len(window) // 2
    mirrored = np.concatenate([values[half:0:-1], values, values[-2 : -half - 2 : -1]])
    return np.array([np.convolve(column, window, "valid") for column in mirrored.T])


class _Spectrum:
    """The spectrum of a stretch's calm times, finely enough sampled to take a sinusoid out."""

    def __init__(self, values: np.ndarray, rate: float) -> None:
        thinning = max(1, int(rate // _ENOUGH_RATE))
        values = thinned(values, thinning)
        self._rate = rate / thinning
        period = self._rate / min(MAINS)
        weights = calm(steps(values, period), period)[1:] * ramps(len(values) - 1, period)
        changes = np.diff(values, axis=0)
        changes -= weights @ changes / weights.sum()
        self._size = 2 ** int(max(3.2 * len(values), 2 * self._rate)).bit_length()
        self._values = np.fft.rfft(changes.T * weights, self._size) / weights.sum()
        self._window = np.fft.fft(weights, self._size) / weights.sum()
        self._resolution = self._rate * (weights @ weights) / weights.sum() ** 2

    def line(self, nominal: float, harmonic: int) -> tuple[float, float, float]:
        """Give the frequency, contrast and power of the best sinusoid near a harmonic."""
        wander = max(_WANDER_HZ * min(harmonic, 4), self._resolution / 5)
        candidates = self._bins(nominal * harmonic, wander)
        powers = (np.abs(self._values[:, candidates]) ** 2).sum(axis=0)
        peak, height = candidates[powers.argmax()], powers.max()
        frequency = peak * self._rate / self._size
        near = max(_NEAR_HZ, 3 * self._resolution)
        around = self._bins(frequency, max(_FAR_HZ, near))
        left = self._values[:, around] - self._values[:, [peak]] * self._window[around - peak]
        beside = (np.abs(left) ** 2).sum(axis=0)
        is_near = np.abs(around - peak) <= near * self._size / self._rate
        floor = max(beside.mean(), beside[is_near].mean(), 1e-300)
        differencing = 2 * np.sin(np.pi * peak / self._size)
        return frequency, height / floor, 2 * height / differencing**2

    def _bins(self, centre: float, reach: float) -> np.ndarray:
        low, high = np.rint(np.array([centre - reach, centre + reach]) * self._size / self._rate)
        return np.arange(max(int(low), 1), min(int(high), self._size // 2) + 1)
