"""Scores and the posterior against their plain definitions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from neo_csd.physics.inverse.denoising import covariance_of
from neo_csd.physics.inverse.kernel_fit import KernelSearch
from neo_csd.physics.inverse.selection import Spectrum, centred, scores

RANDOM = np.random.default_rng(0)
BASIS = RANDOM.normal(size=(12, 30)) * 0.7 ** np.arange(30)
DATA = RANDOM.normal(size=(7, 30)) @ BASIS.T + 0.05 * RANDOM.normal(size=(7, 12))
COVARIANCE = DATA.T @ DATA / 7
SCALE = np.mean(np.sum(BASIS**2, axis=1))
KERNEL = BASIS @ BASIS.T / SCALE
ORDER = RANDOM.permutation(12)
RIDGES = np.array([1e-4, 1e-2, 1.0])


def held_out_error(ridge, folds):
    total = 0
    for fold in folds:
        rest = np.setdiff1d(np.arange(12), fold)
        fitted = np.linalg.solve(
            KERNEL[np.ix_(rest, rest)] + ridge * np.eye(len(rest)), DATA.T[rest]
        )
        total += np.sum((KERNEL[np.ix_(fold, rest)] @ fitted - DATA.T[fold]) ** 2)
    return total / len(DATA)


def generalised_error(ridge):
    to_residuals = np.eye(12) - KERNEL @ np.linalg.inv(KERNEL + ridge * np.eye(12))
    return np.sum((DATA @ to_residuals) ** 2) / len(DATA) / np.trace(to_residuals) ** 2


def deviance(ridge, kernel=KERNEL, data=DATA):
    model = kernel + ridge * np.eye(len(kernel))
    misfit = np.sum(data.T * np.linalg.solve(model, data.T)) / len(data)
    return len(model) * np.log(misfit) + np.linalg.slogdet(model)[1]


@pytest.mark.parametrize(
    ("selection", "definition"),
    [
        ("evidence", deviance),
        ("gcv", generalised_error),
        ("loo", lambda ridge: held_out_error(ridge, np.arange(12)[:, None])),
        ("kfold", lambda ridge: held_out_error(ridge, [ORDER[start::5] for start in range(5)])),
    ],
)
def test_each_score_is_its_definition(selection, definition):
    found = scores(selection, Spectrum.of(BASIS), COVARIANCE, RIDGES, ORDER)
    assert_allclose(found, [definition(ridge) for ridge in RIDGES], rtol=1e-8)


def test_an_unknown_reference_scores_only_the_differences_between_contacts():
    contrasts = np.linalg.svd(np.ones((1, 12)))[2][1:]
    found = scores("evidence", Spectrum.of(BASIS, ignore_constant=True), COVARIANCE, RIDGES, ORDER)
    reduced = contrasts @ KERNEL @ contrasts.T, DATA @ contrasts.T
    assert_allclose(found, [deviance(ridge, *reduced) for ridge in RIDGES], rtol=1e-8)


def test_the_l_curves_corner_lies_farthest_from_its_chord():
    spectrum = Spectrum.of(BASIS)
    ridges = np.geomspace(spectrum.values[0] / 9, 1, 60)
    curve = []
    for ridge in ridges:
        weights = np.linalg.solve(KERNEL + ridge * np.eye(12), DATA.T)
        curve.append(
            [np.sum((KERNEL @ weights - DATA.T) ** 2), np.sum(weights * (KERNEL @ weights))]
        )
    x, y = np.log(np.divide(curve, curve[0])).T
    found = scores("lcurve", spectrum, COVARIANCE, ridges, ORDER)
    assert found.argmin() == np.argmax(y[-1] * x - x[-1] * y)


def test_the_estimate_and_its_variance_are_those_of_a_gaussian_process():
    features = np.random.default_rng(1).normal(size=(5, 30))
    search = KernelSearch(
        lambda _: BASIS, 1, np.arange(12.0)[:, None], RIDGES[1:2], ignore_constant=False
    )
    choice = search.choose("evidence", COVARIANCE)
    described = search.cross_kernel(0, features), np.sum(features**2, axis=1)

    noise = RIDGES[1] * SCALE
    model = BASIS @ BASIS.T + noise * np.eye(12)
    prior = np.trace(np.linalg.solve(model, COVARIANCE)) / 12
    posterior = prior * np.linalg.inv(np.eye(30) + BASIS.T @ BASIS / noise)
    assert_allclose(search.weights(choice, described[0]), features @ BASIS.T @ np.linalg.inv(model))
    variance = search.posterior_variance(choice, described, lambda _: described, COVARIANCE)
    assert_allclose(variance, np.diag(features @ posterior @ features.T), rtol=1e-8)


def test_the_covariance_is_the_mean_product():
    assert_allclose(covariance_of(DATA), COVARIANCE)


def test_another_kernel_adds_its_own_variance_and_its_distance_from_the_estimate():
    random = np.random.default_rng(2)
    bases = [BASIS, BASIS * random.uniform(0.2, 5, 30)]
    features = random.normal(size=(5, 30))
    search = KernelSearch(
        bases.__getitem__, 2, np.arange(12.0)[:, None], RIDGES[1:2], ignore_constant=False
    )
    choice = search.choose("evidence", COVARIANCE)

    def describe(kernel):
        return search.cross_kernel(kernel, features), np.sum(features**2, axis=1)

    weights, variances = [], []
    for basis in bases:
        noise = RIDGES[1] * np.sum(basis**2) / 12
        model = basis @ basis.T + noise * np.eye(12)
        prior = np.trace(np.linalg.solve(model, COVARIANCE)) / 12
        posterior = prior * np.linalg.inv(np.eye(30) + basis.T @ basis / noise)
        weights.append(features @ basis.T @ np.linalg.inv(model))
        variances.append(np.diag(features @ posterior @ features.T))
    best, other = choice.kernel, 1 - choice.kernel
    apart = weights[other] - weights[best]
    theirs = variances[other] + np.diag(apart @ COVARIANCE @ apart.T)
    alone, mixed = (
        search.posterior_variance(choice, describe(best), describe, COVARIANCE, narrower)
        for narrower in (None, other)
    )
    assert_allclose(mixed, 0.8 * alone + 0.2 * theirs, rtol=1e-8)


@pytest.mark.parametrize("ignore_constant", [False, True])
@pytest.mark.parametrize("n_sources", [8, 30])
def test_a_cholesky_factor_gives_what_the_spectrum_gives(n_sources, ignore_constant):
    features = np.random.default_rng(1).normal(size=(5, n_sources))
    covariance = centred(COVARIANCE) if ignore_constant else COVARIANCE
    search = KernelSearch(
        lambda _: BASIS[:, :n_sources],
        1,
        np.arange(12.0)[:, None],
        RIDGES[1:2],
        ignore_constant=ignore_constant,
    )
    choice = search.choose("evidence", covariance)
    described = search.cross_kernel(0, features), np.sum(features**2, axis=1)
    weights, variance = search.solve_whole(choice, [features[:2], features[2:]], covariance)
    assert_allclose(weights, search.weights(choice, described[0]), atol=1e-8)
    assert_allclose(
        variance, search.posterior_variance(choice, described, lambda _: described, covariance)
    )
