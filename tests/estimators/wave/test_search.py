"""The score of a candidate and the search's intervals, against their plain definitions."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from neo_csd.estimators.wave.model.forward import WaveKernel, WaveMedium
from neo_csd.estimators.wave.model.inverse import Candidate, SmoothPrior, WaveProblem
from neo_csd.estimators.wave.model.landscape import SearchSpace
from neo_csd.estimators.wave.model.sampling import Sampling
from neo_csd.estimators.wave.model.search import search_wave

X, Z = np.linspace(0, 3, 16), np.linspace(0, 1.7, 10)


@pytest.mark.parametrize("prior", [None, SmoothPrior(0.5, 0.3, 0.9, 1.3)])
def test_the_evidence_and_the_profile_are_those_of_a_gaussian_process(prior):
    kernel = WaveKernel((X, Z), "clamped", np.arange(1, 7) / 4, WaveMedium((0.3,) * 3), 10.0)
    lookup = kernel.lookup(1.5 - 0.2 * (np.arange(40) - 20))
    units = np.eye(160).reshape(-1, 16, 10)
    matrix = np.transpose([(lookup @ kernel.potentials(unit, 2.5)).ravel() for unit in units])
    covariance = np.eye(160)
    if prior:
        envelope = np.exp(-((X - 1.3) ** 2) / (2 * 0.9**2))
        along, down = (
            np.exp(-(np.subtract.outer(a, a) ** 2) / (2 * s**2)) for a, s in ((X, 0.5), (Z, 0.3))
        )
        covariance = np.kron(along * np.outer(envelope, envelope), down)
    random = np.random.default_rng(0)
    data = matrix @ covariance @ random.normal(size=160)
    data += 0.02 * data.std() * random.normal(size=240)

    signal = matrix @ covariance @ matrix.T
    model = signal / (1e-5 * np.trace(signal)) + np.eye(240)
    weights = np.linalg.solve(model, data)
    evidence = 240 * np.log(data @ weights / (data @ data)) + np.linalg.slogdet(model)[1]
    profile = covariance @ matrix.T @ weights / (1e-5 * np.trace(signal))
    sampling = Sampling(40, 1.0, 1, range(40))
    problem = WaveProblem(kernel, sampling, data.reshape(40, 6), selection="evidence", ridge=1e-5)
    candidate = Candidate(0.2, 2.5, 20.0, prior)
    assert problem.score(candidate) == pytest.approx(evidence, abs=0.005)
    assert_allclose(problem.solve(candidate)[0].ravel(), profile, atol=1e-5 * np.abs(profile).max())


def test_the_intervals_of_a_chi_squared_score_are_1_96_standard_errors():
    centre, errors = np.array([4.0, 3.0]), np.array([0.02, 0.05])
    precision = np.linalg.inv(np.outer(errors, errors) * [[1, 0.6], [0.6, 1]])

    def score(candidate):
        away = np.log([candidate.velocity, candidate.half_width] / centre)
        return away @ precision @ away

    problem = SimpleNamespace(
        kernel=SimpleNamespace(nodes=(X, Z)),
        score=score,
        score_in_turn=list,
        branch=lambda: problem,
        solve=lambda _: (None, None),
        residuals=lambda *_: np.zeros((9, 2)),
    )
    shares = []
    found = search_wave(problem, SearchSpace((1, 10), (0.5, 10), 0.0, smooth=False), shares.append)
    assert_allclose([found.best.velocity, found.best.half_width], centre, rtol=0.02)
    assert_allclose(
        np.log(found.intervals / centre[:, None]), np.outer(errors, [-1.96, 1.96]), rtol=0.03
    )
    assert shares == sorted(shares)
    assert shares[-1] == 1
