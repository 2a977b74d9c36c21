import numpy as np
import pytest

from neo_csd.estimators.wave.model import ridge as ridge_module
from neo_csd.estimators.wave.model.intervals import interval, residual_inflation
from neo_csd.estimators.wave.model.ridge import RidgeProblem


@pytest.mark.parametrize("shape", [(30, 12), (12, 30), (5, 1)])
def test_scores_and_solution_match_their_definitions(shape):
    rng = np.random.default_rng(0)
    matrix, data, count = rng.standard_normal(shape), rng.standard_normal(shape[0]), shape[0]
    problem = RidgeProblem(matrix.T @ matrix, matrix.T @ data, data @ data, count)
    kernel = matrix @ matrix.T
    ridge = 0.2 * np.trace(kernel)
    projector = np.linalg.inv(np.eye(count) + kernel / ridge)

    evidence = count * np.log(data @ projector @ data / (data @ data))
    evidence -= np.linalg.slogdet(projector)[1]
    gcv = np.sum((projector @ data) ** 2) / np.trace(projector) ** 2
    assert problem.select("evidence", 0.2)[0] == pytest.approx(evidence, abs=1e-6)
    expected = count * np.log(gcv * count**2 / (data @ data))
    assert problem.select("gcv", 0.2)[0] == pytest.approx(expected, abs=1e-6)
    np.testing.assert_allclose(problem.solve(0.2), matrix.T @ projector @ data / ridge)


def test_the_interval_of_a_parabola_is_exact():
    axis = np.array([-9.0, -3, -1, 0, 1, 3, 9])
    np.testing.assert_allclose(interval(axis, axis**2, 4.0), [-2, 2])
    np.testing.assert_allclose(interval(axis, 0 * axis, 4.0), [-9, 9])


def test_repeated_residuals_count_once():
    white = np.random.default_rng(0).standard_normal((2000, 8))
    assert residual_inflation(white) == pytest.approx(1, abs=0.1)
    assert residual_inflation(np.repeat(white, 5, axis=0)) == pytest.approx(5, rel=0.15)
    assert residual_inflation(np.tile(white[:, :1], 8)) == pytest.approx(8, rel=0.2)


def test_both_routes_to_lapack_give_the_same_scores(monkeypatch):
    matrix, data = np.hsplit(np.random.default_rng(0).normal(size=(90, 71)), [70])
    problem = RidgeProblem(matrix.T @ matrix, matrix.T @ data[:, 0], np.sum(data**2), 90)
    ridges = np.logspace(-6, 0, 7)
    assert ridge_module._dsytrd_without_the_gil() is not None
    direct = problem.scores("evidence", ridges)
    monkeypatch.setattr(ridge_module, "_dsytrd_without_the_gil", lambda: None)
    np.testing.assert_allclose(direct, problem.scores("evidence", ridges), rtol=1e-12)


def test_a_gram_matrix_that_is_not_positive_gives_no_score():
    problem = RidgeProblem(np.diag([1.0, -1e-3]), np.ones(2), 10.0, 50)
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        problem.select("evidence")
