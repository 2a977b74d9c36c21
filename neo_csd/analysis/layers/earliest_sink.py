"""The earliest reliable sink of a response, on bare arrays in SI."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, stats

_NOISE_SDS = 5.0
_SHARE_OF_STRONGEST = 0.1
# Finer detail than this in depth is no layer, and a briefer sink no synaptic current.
DEPTH_SD, _SHORTEST = 50e-6, 2e-3
_RISE, _SWIFT = 5e-3, 15e-3
_RECENT = 0.05


@dataclass(frozen=True)
class EarliestSink:
    """Finds it in (time, point) CSDs at increasing `depths`, among the `searched` samples."""

    depths: np.ndarray
    rate: float
    baseline: slice
    searched: slice

    def prepared(self, values: np.ndarray) -> np.ndarray:
        """Smooth over depth, and subtract the level at the end of the baseline."""
        weights = np.exp(-(((self.depths[:, None] - self.depths) / DEPTH_SD) ** 2) / 2)
        smooth = values @ (weights / weights.sum(axis=0))
        recent = smooth[..., self.baseline, :][..., -max(round(_RECENT * self.rate), 10) :, :]
        return np.asarray(smooth - recent.mean(axis=-2, keepdims=True))

    def floor(self, trials: np.ndarray) -> np.ndarray:
        """Give the strength at each point above which the mean of prepared trials is no noise."""
        noise = trials.mean(axis=0)[self.baseline].std(axis=0)
        if (count := len(trials)) > 2:
            # A short baseline does not show how far slow activity drifts later; the trials do.
            early = trials[:, self.searched].var(axis=0, ddof=1)
            error = np.sqrt(np.median(early, axis=0) / count)
            noise = np.maximum(noise, error * stats.t.isf(0.025, count) / 1.96)
        return np.asarray(_NOISE_SDS * np.maximum(noise, np.median(noise)))

    def locate(self, mean: np.ndarray, floor: np.ndarray) -> tuple[float, int] | None:
        """Give the depth of the sink's centre as it rises, and the sample at which it stood out."""
        strength = -mean[self.searched]
        length = max(round(_SHORTEST * self.rate), 2)
        if len(strength) < length:
            return None
        # Slow drift passes a short baseline's noise too, but it takes its time.
        earlier = np.arange(len(mean))[self.searched] - round(_SWIFT * self.rate)
        gained = np.minimum(strength, strength + mean[np.maximum(earlier, 0)])
        lasting = np.lib.stride_tricks.sliding_window_view(gained, length, axis=0).min(axis=-1)
        lasting -= np.maximum(floor, _SHARE_OF_STRONGEST * lasting.max())
        if not (lasting > 0).any():
            return None
        first = int((lasting > 0).any(axis=1).argmax())
        profile = strength[first : first + max(round(_RISE * self.rate), 1)].mean(axis=0)
        lobes, _ = ndimage.label((profile > 0) | (lasting[first] > 0))
        lobe = np.where(lobes == lobes[lasting[first].argmax()], profile, -np.inf)
        weights = np.maximum(lobe - lobe.max() + abs(lobe.max()) / 2, 0)
        return float(weights @ self.depths / weights.sum()), self.searched.start + first

    def resampled(
        self, trials: np.ndarray, floor: np.ndarray, count: int, generator: np.random.Generator
    ) -> np.ndarray:
        """Locate it in resampled trials or, for an average, under its own baseline's noise."""
        found = []
        for _ in range(count):
            if len(trials) > 2:
                shares = generator.multinomial(len(trials), np.full(len(trials), 1 / len(trials)))
                mean = np.tensordot(shares / len(trials), trials, 1)
            else:
                mean = trials.mean(axis=0)
                noise = mean[self.baseline] - mean[self.baseline].mean(axis=0)
                shifted = (np.arange(len(mean)) + generator.integers(len(noise))) % len(noise)
                mean = mean + generator.choice((-1, 1)) * noise[shifted]
            # A resample holds the data's own noise, and as much again.
            if (sink := self.locate(mean, np.sqrt(2) * floor)) is not None:
                found.append(sink[0])
        return np.array(found)
