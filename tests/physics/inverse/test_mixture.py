"""The fit of a sum of kernels, against covariances of known parts and a general optimiser."""

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.optimize import minimize

from neo_csd.physics.inverse.mixture import Prior, fit_mixture

X = np.arange(14.0)
KERNELS = np.array([np.exp(-((X[:, None] - X) ** 2) / (2 * width**2)) for width in (1.5, 5)])
PRIOR = Prior(np.array([-1.0, -1.0]), np.eye(2) / 4)
RANDOM = np.random.default_rng(0)
GAINS, NOISE = RANDOM.lognormal(0, 0.1, 14), RANDOM.lognormal(-4, 0.5, 14)


def covariance_of(amplitudes, noise, gains):
    return np.tensordot(amplitudes, KERNELS, 1) * np.outer(gains, gains) + np.diag(noise)


def test_plenty_of_samples_give_back_the_parts():
    truth = covariance_of([0.3, 0.6], NOISE, GAINS)
    fit = fit_mixture(KERNELS, truth, 1e7, PRIOR, gain_modes=np.eye(14), ignore_constant=False)
    np.testing.assert_allclose(fit.noise, NOISE, rtol=2e-3)
    np.testing.assert_allclose(fit.gains / GAINS, np.mean(fit.gains / GAINS), rtol=1e-3)
    np.testing.assert_allclose(fit.amplitudes * np.mean(fit.gains / GAINS) ** 2, [0.3, 0.6], 2e-3)


@pytest.mark.parametrize("ignore_constant", [False, True])
def test_the_fit_is_the_mode_of_the_posterior_as_it_is_defined(ignore_constant):
    samples = np.random.default_rng(1).multivariate_normal(
        0 * X, covariance_of([0.3, 0.6], NOISE, GAINS), 30
    )
    data = samples.T @ samples / 30
    seen = null_space(np.ones((1, 14))) if ignore_constant else np.eye(14)

    def score(logs):
        model = seen.T @ covariance_of(*np.split(np.exp(logs), [2, 16])) @ seen
        return (
            np.linalg.slogdet(model)[1] + np.trace(np.linalg.solve(model, seen.T @ data @ seen))
        ) / 2

    def cost(logs):
        amplitudes, noise, gains = np.split(logs, [2, 16])
        priors = np.sum((amplitudes + 1) ** 2) / 4 + 14 * noise.var() + (noise.mean() + 6) ** 2 / 25
        return 30 * score(logs) + (priors + np.sum(gains**2) / 0.01) / 2

    fit = fit_mixture(
        KERNELS, data, 30, PRIOR, gain_modes=np.eye(14), ignore_constant=ignore_constant
    )
    logs = np.log(np.concatenate([fit.amplitudes, fit.noise, fit.gains]))
    assert fit.score == pytest.approx(score(logs), abs=1e-5)
    assert cost(logs) - minimize(cost, logs).fun < 0.05
