"""A covariance as a sum of kernels, seen through gains and noise, fitted by its evidence.

The model is C = G (Σ aⱼ Kⱼ) G + diag(noise). Its parameters are fitted in their logarithms, under
Gaussian priors, by Fisher scoring. That takes few steps, and the same ones on any processor.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, lapack

from neo_csd.physics.inverse.selection import centred

NOISE_SPREAD = 1.0
GAIN_SPREAD = 0.1
VAGUE_SPREAD = 5.0

_TYPICAL_LOG_NOISE = -6.0
_LEAST_NOISE = 1e-9
_LEAST_FIRST_NOISE = 1e-6
_LONGEST_STEP = 3.0
_MOST_STEPS = 60
_HALVINGS = 8
_LEAST_GAIN = 0.35
_CONVERGED = 0.1


@dataclass(frozen=True)
class Mixture:
    """The amplitude of each kernel, and each contact's noise variance and gain.

    `score` is the negative log evidence of one sample.
    """

    amplitudes: np.ndarray
    noise: np.ndarray
    gains: np.ndarray
    score: float = np.nan

    def precision(self, signal: np.ndarray, *, ignore_constant: bool) -> tuple[np.ndarray, float]:
        """Give C⁻¹ and log det C from G (Σ aⱼ Kⱼ) G; both may leave out the mean over contacts."""
        count = len(signal)
        total = signal.copy()
        total.flat[:: count + 1] += self.noise + _LEAST_NOISE * signal.trace() / count
        level = total.trace() / count**2 * ignore_constant
        if ignore_constant:
            total = centred(total) + level
        factor = cholesky(total.T, lower=True, overwrite_a=True, check_finite=False)
        log_determinant = 2 * np.log(factor.diagonal()).sum()
        inverse, _ = lapack.dpotri(factor, lower=True, overwrite_c=True)
        inverse += inverse.T
        inverse.flat[:: count + 1] /= 2
        if ignore_constant:
            return centred(inverse), log_determinant - np.log(level * count)
        return inverse, log_determinant


@dataclass(frozen=True)
class Prior:
    """The mean and the precision matrix of the logarithms of the kernels' amplitudes."""

    mean: np.ndarray
    precision: np.ndarray


def fit_mixture(
    kernels: np.ndarray,
    covariance: np.ndarray,
    n_samples: float,
    prior: Prior,
    *,
    gain_modes: np.ndarray | None = None,
    held: Mixture | None = None,
    ignore_constant: bool,
) -> Mixture:
    """Fit (kernels, contacts, contacts) to a covariance, all with a mean diagonal near 1.

    With `gain_modes`, whose columns are the patterns that log gains may take, each contact has a
    gain and a noise of its own. Without them, the gains and the ratios between the noises are
    those of `held`, or all 1.
    """
    fit = _Fit(kernels, covariance, n_samples, prior, gain_modes, held, ignore_constant)
    point = fit.evaluate(fit.start)
    for _ in range(_MOST_STEPS):
        gradient, information = fit.slope(point)
        step = -np.linalg.solve(information, gradient)
        promised = -gradient @ step
        step /= max(np.abs(step[: fit.first_gain]).max() / _LONGEST_STEP, 1)
        for _ in range(_HALVINGS):
            trial = fit.evaluate(point.logs + step)
            # A step that barely gains has overshot, and would start an oscillation.
            if trial.cost - point.cost < _LEAST_GAIN * gradient @ step:
                break
            step /= 2
        else:
            break
        point = trial
        if promised < _CONVERGED * max(len(covariance) / 32, 1):
            break
    return Mixture(point.mixture.amplitudes, point.mixture.noise, point.mixture.gains, point.score)


def _first_noise(covariance: np.ndarray) -> np.ndarray:
    """Guess each contact's noise variance, from what the others cannot predict of a typical one."""
    count = len(covariance)
    inverse = np.linalg.inv(covariance + _LEAST_FIRST_NOISE * np.eye(count))
    return np.full(count, 1 / np.median(inverse.diagonal()))


@dataclass(frozen=True)
class _Point:
    logs: np.ndarray
    mixture: Mixture
    terms: np.ndarray
    precision: np.ndarray
    score: float
    cost: float


class _Fit:
    """The cost and its slope, over log amplitudes, then log noises, then the gains' modes."""

    def __init__(
        self,
        kernels: np.ndarray,
        covariance: np.ndarray,
        n_samples: float,
        prior: Prior,
        gain_modes: np.ndarray | None,
        held: Mixture | None,
        ignore_constant: bool,
    ) -> None:
        count, n_kernels = len(covariance), len(kernels)
        self.kernels, self.covariance, self.n_samples = kernels, covariance, n_samples
        self.ignore_constant = ignore_constant
        self.held = held or Mixture(np.exp(prior.mean), _first_noise(covariance), np.ones(count))
        self.noise_modes = np.ones((count, 1)) if gain_modes is None else np.eye(count)
        self.gain_modes = np.zeros((count, 0)) if gain_modes is None else GAIN_SPREAD * gain_modes
        n_noises, n_gains = self.noise_modes.shape[1], self.gain_modes.shape[1]
        self.first_gain = n_kernels + n_noises
        self.parts = (
            slice(n_kernels),
            slice(n_kernels, self.first_gain),
            slice(self.first_gain, None),
        )
        level = _TYPICAL_LOG_NOISE - np.log(self.held.noise).mean()
        self.mean = np.concatenate([prior.mean, np.full(n_noises, level), np.zeros(n_gains)])
        self.start = np.concatenate([np.log(self.held.amplitudes), np.zeros(n_noises + n_gains)])
        self.prior = np.eye(len(self.mean))
        self.prior[self.parts[0], self.parts[0]] = prior.precision
        self.prior[self.parts[1], self.parts[1]] = (
            np.eye(n_noises) - 1 / n_noises
        ) / NOISE_SPREAD**2 + 1 / (n_noises * VAGUE_SPREAD) ** 2

    def evaluate(self, logs: np.ndarray) -> _Point:
        amplitudes, noises, modes = (logs[part] for part in self.parts)
        mixture = Mixture(
            np.exp(amplitudes),
            self.held.noise * np.exp(self.noise_modes @ noises),
            self.held.gains * np.exp(self.gain_modes @ modes),
        )
        terms = self.kernels * np.outer(mixture.gains, mixture.gains)
        terms *= mixture.amplitudes[:, None, None]
        precision, log_determinant = mixture.precision(
            terms.sum(axis=0), ignore_constant=self.ignore_constant
        )
        score = (log_determinant + np.vdot(precision, self.covariance)) / 2
        away = logs - self.mean
        cost = self.n_samples * score + away @ self.prior @ away / 2
        return _Point(logs, mixture, terms, precision, score, cost)

    def slope(self, point: _Point) -> tuple[np.ndarray, np.ndarray]:
        """Give the gradient ½ tr((P − PSP) ∂C) and the information ½ tr(P ∂C P ∂C), with priors."""
        precision, terms = point.precision, point.terms
        noises, gains = point.mixture.noise[:, None] * self.noise_modes, self.gain_modes
        misfit = precision - precision @ self.covariance @ precision
        shares = precision @ terms
        signal, share = terms.sum(axis=0), shares.sum(axis=0)
        gradient = np.concatenate(
            [
                np.tensordot(terms, misfit) / 2,
                misfit.diagonal() @ noises / 2,
                (misfit * signal).sum(axis=1) @ gains,
            ]
        )
        a, n, g = self.parts
        information = np.zeros_like(self.prior)
        information[a, a] = np.tensordot(shares, shares, ([1, 2], [2, 1])) / 2
        information[a, n] = np.einsum("kij,ij->ki", shares, precision) @ noises / 2
        information[n, n] = noises.T @ precision**2 @ noises / 2
        if gains.size:
            information[a, g] = np.einsum("kij,ji->ki", shares, share) @ gains
            information[n, g] = noises.T @ (precision * share) @ gains
            information[g, g] = gains.T @ (share * share.T + precision * (signal @ share)) @ gains
        information = np.triu(information) + np.triu(information, 1).T
        return (
            self.n_samples * gradient + self.prior @ (point.logs - self.mean),
            self.n_samples * information + self.prior,
        )
