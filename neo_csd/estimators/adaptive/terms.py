"""The terms of the adaptive method's covariance, and their fit on arrays of any size."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from neo_csd.chunks import one_blas_thread
from neo_csd.estimators.adaptive.sources import SourceSet
from neo_csd.estimators.problem.problem import Problem
from neo_csd.physics.forward.quadrature import bell
from neo_csd.physics.forward.smoothing import Smoothing
from neo_csd.physics.inverse.kernel_fit import tiles
from neo_csd.physics.inverse.mixture import VAGUE_SPREAD, Mixture, Prior, fit_mixture

# The reach of single cells beside the probe, which neighbouring contacts share as noise.
_NEAR_REACH = 20e-6
_DISTANT_REACH = 1e-3
_DISTANT_IN_PITCHES = 10
# Smoother gains would trade off against the sources, and bias them.
_LONGEST_GAIN_WAVE = 250e-6
_GAIN_WAVE_IN_PITCHES = 2.5
_STOP_BAND = 1e-3
_TYPICAL_LOG_AMPLITUDE = -3.0
_SPREAD_BETWEEN_WIDTHS = 0.25
_BLOCK_VALUES = 2**24
_TILE = 128
_MOST_JOINT_CONTACTS = 512

Contacts = np.ndarray | slice


@dataclass(frozen=True)
class Terms:
    """Sets of local sources and, if `is_full`, all else that a recording holds.

    That is a common signal, distant sources, noise that near contacts share, and a gain and a
    noise for each contact. Kernels are numbered in this order, after the sets.
    """

    problem: Problem
    sets: list[SourceSet]
    is_full: bool
    ignore_constant: bool

    @property
    def n_kernels(self) -> int:
        return len(self.sets) + 3 * self.is_full

    def kernel(self, number: int, contacts: Contacts = slice(None)) -> np.ndarray:
        """Give one term's covariance at some contacts."""
        if number < len(self.sets):
            return self.sets[number].kernel(contacts)
        distant = max(_DISTANT_REACH, _DISTANT_IN_PITCHES * self.problem.pitch)
        return _gaussian(
            self.problem.positions[contacts],
            (np.inf, distant, _NEAR_REACH)[number - len(self.sets)],
        )

    def signal(self, mixture: Mixture, numbers: range) -> np.ndarray:
        """Give the covariance of some terms at all contacts, through the gains."""
        total = np.zeros((len(mixture.gains),) * 2)
        for number in numbers:
            total += mixture.amplitudes[number] * self.kernel(number)
        total *= mixture.gains
        total *= mixture.gains[:, None]
        return total

    def cross_kernel(
        self, mixture: Mixture, points: np.ndarray, smoothing: Smoothing
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give the covariance of the CSD at local points with the contacts, and its variance."""
        cross, variance = np.zeros((len(points), len(mixture.gains))), np.zeros(len(points))
        for each, amplitude in zip(self.sets, mixture.amplitudes, strict=False):
            potentials = each.potentials.mean(axis=0).T * (amplitude / each.scale)
            step = max(_BLOCK_VALUES // len(potentials), 1)
            for start in range(0, len(points), step):
                rows = slice(start, start + step)
                density = each.density(points[rows], smoothing)
                cross[rows] += density @ potentials
                variance[rows] += amplitude / each.scale * np.einsum("ij,ij->i", density, density)
        return cross * mixture.gains, variance

    def noise(self, mixture: Mixture) -> np.ndarray:
        """Give each contact's noise variance, with the part that near contacts share."""
        return np.asarray(mixture.noise + self.is_full * mixture.amplitudes[-1] * mixture.gains**2)

    def by_column(self) -> list["Terms"]:
        """Give the terms for each of the possible columns alone."""
        return [
            replace(
                self,
                sets=[replace(each, potentials=each.potentials[[column]]) for each in self.sets],
            )
            for column in range(len(self.sets[0].potentials))
        ]

    def precision(self, mixture: Mixture) -> np.ndarray:
        """Give the inverse of the whole covariance."""
        signal = self.signal(mixture, range(self.n_kernels))
        return mixture.precision(signal, ignore_constant=self.ignore_constant)[0]

    @cached_property
    def joint(self) -> np.ndarray:
        """The contacts on which amplitudes are fitted: all, or some from every part."""
        positions = self.problem.positions
        everything = np.arange(len(positions))
        if len(positions) <= _MOST_JOINT_CONTACTS:
            return everything
        # Small clusters show the finest sources, and their spread shows the distant ones.
        clusters = tiles(positions, everything, 8)
        step = len(positions) / _MOST_JOINT_CONTACTS
        return np.concatenate([clusters[int(at)] for at in np.arange(0, len(clusters), step)])

    def fit(self, covariance: np.ndarray, n_samples: float) -> Mixture:
        """Fit a covariance whose mean diagonal is 1.

        On a large array, each contact's gain and noise come from its own tile.
        """
        count = len(covariance)
        if not self.is_full:
            fit = self._fit_on(self.joint, covariance, n_samples)
            return replace(fit, noise=np.full(count, fit.noise[0]), gains=np.ones(count))
        parts = tiles(self.problem.positions, np.arange(count), _TILE)
        fits = [self._fit_on(tile, covariance, n_samples) for tile in parts]
        if len(fits) == 1:
            return fits[0]
        order = np.argsort(np.concatenate(parts))
        noise = np.concatenate([fit.noise for fit in fits])[order]
        gains = np.concatenate([fit.gains for fit in fits])[order]
        amplitudes = np.mean([fit.amplitudes for fit in fits], axis=0)
        held = Mixture(amplitudes, noise[self.joint], gains[self.joint])
        joint = self._fit_on(self.joint, covariance, n_samples, held)
        return replace(joint, noise=noise * (joint.noise[0] / held.noise[0]), gains=gains)

    def _fit_on(
        self,
        contacts: np.ndarray,
        covariance: np.ndarray,
        n_samples: float,
        held: Mixture | None = None,
    ) -> Mixture:
        with one_blas_thread():
            return fit_mixture(
                np.array([self.kernel(number, contacts) for number in range(self.n_kernels)]),
                covariance[np.ix_(contacts, contacts)],
                n_samples,
                self._prior,
                gain_modes=self._gain_modes(contacts) if self.is_full and held is None else None,
                held=held,
                ignore_constant=self.ignore_constant,
            )

    def _gain_modes(self, contacts: np.ndarray) -> np.ndarray:
        """Give a high-pass filter over the contacts."""
        wave = max(_LONGEST_GAIN_WAVE, _GAIN_WAVE_IN_PITCHES * self.problem.pitch)
        width = wave * np.sqrt(-2 * np.log(_STOP_BAND)) / (2 * np.pi)
        smooth = _gaussian(self.problem.positions[contacts], width)
        smooth /= smooth.sum(axis=1).max()
        return np.asarray(_STOP_BAND * np.linalg.inv(smooth + _STOP_BAND * np.eye(len(smooth))))

    @cached_property
    def _prior(self) -> Prior:
        """Expect about as much CSD at one width as at the next.

        A recording shows only a few patterns. Left free, the widths trade off against the noise,
        and two halves of one probe can choose far apart.
        """
        mean = np.full(self.n_kernels, _TYPICAL_LOG_AMPLITUDE)
        scales = np.array([each.scale for each in self.sets if each.is_balanced])
        mean[: len(scales)] = np.log(scales / scales[-1:]) - 1
        steps = np.diff(np.eye(self.n_kernels)[: len(scales)], axis=0) / _SPREAD_BETWEEN_WIDTHS
        return Prior(mean, np.eye(self.n_kernels) / VAGUE_SPREAD**2 + steps.T @ steps)


def _gaussian(positions: np.ndarray, width: float) -> np.ndarray:
    return bell(cdist(positions, positions, "sqeuclidean") / (2 * width**2))
