"""Hum as harmonics of one wandering frequency, fitted in overlapping frames and subtracted.

Within a frame all channels share the frequency, its drift and the hum's growth, and each has its
own size and phase of every harmonic. Only calm times count, so a response is left as it is.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from neo_csd.adapters.lazy import Source
from neo_csd.analysis.preprocessing.keeping import Memo
from neo_csd.estimators.contacts.hum import calm, mix, mixing, ramps, steps, thinned

_CYCLES_A_HOP = 50
# How far the frequency (Hz), its drift (Hz/s) and the growth (1/s) may be expected to lie from 0.
_EXPECTED_COURSE = np.array([0.3, 0.05, 0.2])
# The search has settled when a round moves the phase (radians) and the weights by less than these.
_MOST_ROUNDS, _SETTLED_PHASE, _SETTLED_WEIGHTS = 12, 0.02, 0.05
_FEWEST_KNOWN_CYCLES = 2
_TRACKED_MIXTURES = 4
_BLOCK = 128


@dataclass(frozen=True)
class Hum:
    """The `harmonics` (1 is the fundamental) of a `frequency`, sampled at `rate`; both in Hz."""

    frequency: float
    harmonics: tuple[int, ...]
    rate: float

    @property
    def period(self) -> float:
        """Samples in one cycle."""
        return self.rate / self.frequency

    def waves(self, times: np.ndarray, course: np.ndarray) -> np.ndarray:
        """Give each harmonic's cosine, and then each one's sine, as rows."""
        shift, drift, growth = course
        cycles = (self.frequency + shift + drift / 2 * times) * times
        # Once whole cycles are gone, single precision does, and is ten times as fast.
        angles = np.outer(
            (2 * np.pi * np.array(self.harmonics)).astype(np.float32),
            (cycles - np.rint(cycles)).astype(np.float32),
        )
        return np.vstack([np.cos(angles), np.sin(angles)]) * (1 + growth * times)

    def track(
        self, changes: np.ndarray, times: np.ndarray, taper: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Find the hum's course in (time, mixtures), and how calm each time is."""
        thinning = max(1, int(self.period / max(3 * max(self.harmonics), 12)))
        coarse = [thinned(each, thinning) for each in (changes, times, taper)]
        course, calmness = replace(self, rate=self.rate / thinning)._descend(*coarse)
        return course, np.interp(times, coarse[1], calmness)

    def _descend(
        self, changes: np.ndarray, times: np.ndarray, taper: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Improve the course by Gauss-Newton steps, and the weights from what each leaves."""
        course, known = np.zeros(3), taper > 0
        calmness = calm(changes, self.period, known)
        orders = np.array(self.harmonics)[:, None]
        # What a unit of each part of the course does to the phase, or for growth to the size.
        levers = np.stack([2 * np.pi * times, np.pi * times**2, times])
        for _ in range(_MOST_ROUNDS):
            weights = taper * calmness
            waves = self.waves(times, course)
            design = _with_trend(waves, times)
            solver = _solver(design, weights)
            sizes = solver @ changes
            residual = changes - design.T @ sizes
            cosines, sines = np.split(sizes[: len(waves)], 2)
            turned = np.vstack([orders * sines, -orders * cosines]).T @ waves
            slopes = levers[:, None] * np.stack([turned, turned, sizes[: len(waves)].T @ waves])
            slopes -= slopes @ solver.T @ design
            weighted = (slopes * weights).reshape(3, -1)
            noise = (weights @ residual**2).mean() / weights.sum()
            stiffness = noise / _EXPECTED_COURSE**2 + 1e-300
            step = np.linalg.solve(
                weighted @ slopes.reshape(3, -1).T + np.diag(stiffness),
                weighted @ residual.T.ravel() - stiffness * course,
            )
            course = course + np.clip(step, -_EXPECTED_COURSE, _EXPECTED_COURSE)
            before, calmness = calmness, calm(residual, self.period, known)
            moved = np.abs(step @ levers[:, [0, -1]]).max()
            if moved < _SETTLED_PHASE and np.abs(calmness - before).mean() < _SETTLED_WEIGHTS:
                break
        return course, calmness


@dataclass(frozen=True, eq=False)
class WithoutHum:
    """A signal less its hum. `trust` weighs each sample of a trial, as its average shows."""

    source: Source
    n_samples: int
    n_channels: int
    hum: Hum
    fits: Memo[tuple[np.ndarray, np.ndarray]]
    trust: np.ndarray | None = None

    def __call__(self, start: int, stop: int, channels: np.ndarray) -> np.ndarray:
        values = self.source(start, stop, channels)
        result = np.empty(values.shape, values.dtype)
        n_hops = self._n_frames + 1
        hops = range(
            start * n_hops // self.n_samples, min(stop * n_hops // self.n_samples + 1, n_hops)
        )
        # From the last, which no thread that works on an earlier chunk is busy with.
        for hop in reversed(hops):
            first, last = max(self._edge(hop), start), min(self._edge(hop + 1), stop)
            if first < last:
                rows = slice(first - start, last - start)
                np.subtract(values[rows], self._hum(hop, first, last, channels), out=result[rows])
        return result

    def _hum(self, hop: int, start: int, stop: int, channels: np.ndarray) -> np.ndarray:
        """Give the hum in a part of one hop, as the sum of the two frames that overlap there."""
        # Blocks lie on a fixed grid, so that even the rounding is the same in every chunk.
        samples = np.arange(start - start % _BLOCK, stop + -stop % _BLOCK)
        waves, sizes = [], []
        for frame in (hop, hop - 1):
            if 0 <= frame < self._n_frames:
                course, every_size = self.fits.get(frame, partial(self._fit, frame))
                times, fade = self._place(frame, samples)
                waves.append(self.hum.waves(times, course) * fade)
                sizes.append(every_size[:, channels])
        weights = np.vstack(sizes)
        blocks = np.vstack(waves).T.astype(weights.dtype, "C").reshape(-1, _BLOCK, len(weights))
        return (blocks @ weights).reshape(len(samples), -1)[start % _BLOCK :][: stop - start]

    def _fit(self, frame: int) -> tuple[np.ndarray, np.ndarray]:
        """Give the hum's course in a frame, and the (waves, channels) sizes."""
        first, last = self._edge(frame), self._edge(frame + 2)
        values = self.source(first, last, np.arange(self.n_channels))
        times, fade = self._place(frame, np.arange(first, last))
        taper = fade * ramps(len(values), self.hum.period)
        if self.trust is not None:
            taper *= self.trust[first:last]
        known = np.isfinite(values)
        if known.all():
            course, calmness = self.hum.track(mixed_steps(values, self.hum.period), times, taper)
            return course, self._sizes(values, times, course, taper * calmness)
        course, calmness = self._track_with_gaps(values, known, times, taper)
        values = np.where(known, values, 0)
        sizes = np.zeros((2 * len(self.hum.harmonics), self.n_channels), values.dtype)
        gaps: dict[bytes, list[int]] = {}
        for channel, column in enumerate(known.T):
            gaps.setdefault(column.tobytes(), []).append(channel)
        for alike in gaps.values():
            column = known[:, alike[0]]
            if (column[1:] & column[:-1]).sum() >= _FEWEST_KNOWN_CYCLES * self.hum.period:
                weights = taper * calmness * column
                sizes[:, alike] = self._sizes(values[:, alike], times, course, weights)
        return course, sizes

    def _track_with_gaps(
        self, values: np.ndarray, known: np.ndarray, times: np.ndarray, taper: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        counts = known.sum(axis=0)
        fullest = counts >= max(0.9 * np.median(counts), min(counts.max(), 1))
        shared = known[:, fullest].all(axis=1)
        reach = np.ones(2 * round(self.hum.period / 8) + 3)
        shared = np.convolve(~shared, reach, "same") == 0
        if shared.sum() < _FEWEST_KNOWN_CYCLES * self.hum.period:
            return np.zeros(3), np.ones(len(values))
        changes = mixed_steps(values[:, fullest], self.hum.period) * shared[:, None]
        course, calmness = self.hum.track(changes, times, taper * shared)
        return course, np.maximum(calmness, 1e-6)

    def _sizes(
        self, values: np.ndarray, times: np.ndarray, course: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        # The fit is to the changes from sample to sample, where slow waves are small. Those are
        # taken of the solver, which is far smaller than the samples.
        waves = np.diff(self.hum.waves(times, course))
        solver = _solver(_with_trend(waves, times[1:]), np.minimum(weights[1:], weights[:-1]))
        solver = -np.diff(solver[: len(waves)], prepend=0, append=0)
        return solver.astype(values.dtype) @ values

    @cached_property
    def _n_frames(self) -> int:
        return max(1, round(self.n_samples / (_CYCLES_A_HOP * self.hum.period)) - 1)

    def _edge(self, index: int) -> int:
        return index * self.n_samples // (self._n_frames + 1)

    def _place(self, frame: int, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give samples' times from the frame's middle, and its share in each; shares sum to 1."""
        edges = [self._edge(frame + index) for index in range(3)]
        heights = [frame == 0, 1, frame == self._n_frames - 1]
        rise = np.interp(samples + 0.5, edges, heights)
        fade = rise**2 * (3 - 2 * rise)
        return (samples - edges[1]) / self.hum.rate, fade


def balanced_mixtures(values: np.ndarray, periods: Sequence[float], count: int) -> np.ndarray:
    """Give a few sums of (time, channels), in which no noisy channel drowns the rest.

    What repeats after one of the `periods` is no noise: a channel that hums must count in full.
    """
    levels = []
    for period in periods:
        lag = round(min(period * np.arange(1, 4), key=lambda lag: abs(lag - round(lag))))
        times = np.linspace(1, len(values) - lag - 1, 64).astype(int)
        with np.errstate(invalid="ignore"):
            later, earlier = (values[at] - values[at - 1] for at in (times + lag, times))
            levels.append(np.sort(np.abs(later - earlier), axis=0)[len(times) // 4])
    noise = np.nan_to_num(np.min(levels, axis=0), posinf=0)
    usual = 3 * np.median(noise) or noise.max() or 1
    return mix(values, mixing(len(noise), count) * (usual / np.maximum(noise, usual))[:, None])


def mixed_steps(values: np.ndarray, period: float) -> np.ndarray:
    """Give the changes of the few sums of channels in which hum is tracked."""
    return steps(balanced_mixtures(values, [period], _TRACKED_MIXTURES), period)


def _with_trend(waves: np.ndarray, times: np.ndarray) -> np.ndarray:
    return np.vstack([waves, np.ones_like(times), times / times[-1]])


def _solver(design: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Give the matrix that takes samples to the weighted least-squares sizes of the rows."""
    weighted = design * weights
    normal = weighted @ design.T
    normal[np.diag_indices_from(normal)] *= 1 + 1e-10
    return np.linalg.inv(normal) @ weighted
