import numpy as np
import pytest

from neo_csd.analysis.rhythms.autoregression import (
    choose_order,
    fit_autoregression,
    lagged_products,
)


@pytest.mark.parametrize(("criterion", "penalty"), [("aic", 2), ("bic", np.log(500))])
@pytest.mark.parametrize(("gain", "order"), [(0.999, 1), (1.001, 2)])
def test_a_further_lag_must_earn_its_penalty(criterion, penalty, gain, order):
    """Two variables depend on their second lag alone, which lowers n·log det Σ as wanted."""
    n_rows, n_coefficients = 500, 4
    correlation = np.sqrt(-np.expm1(-gain * penalty * n_coefficients / n_rows / 2))
    lags = np.array([[1, 0, correlation], [0, 1, 0], [correlation, 0, 1]])
    assert choose_order(n_rows * np.kron(lags, np.eye(2)), n_rows, 2, criterion) == order


def test_no_row_of_the_regression_spans_two_epochs():
    products, n_rows = lagged_products(np.array([[1.0, 2, 3], [4, 5, 6]])[..., None], 1)
    rows = np.array([[2, 1], [3, 2], [5, 4], [6, 5]])
    assert n_rows == 4
    np.testing.assert_array_equal(products, rows.T @ rows)


def test_the_fit_is_least_squares():
    epochs = np.random.default_rng(0).normal(size=(1, 60, 2)) * [1, 30]
    coefficients, noise = fit_autoregression(*lagged_products(epochs, 1), 2, 1)
    past, now = epochs[0, :-1], epochs[0, 1:]
    solution = np.linalg.lstsq(past, now, rcond=None)[0]
    residuals = now - past @ solution
    np.testing.assert_allclose(coefficients[0], solution.T, rtol=1e-8)
    np.testing.assert_allclose(noise, residuals.T @ residuals / 59, rtol=1e-8)
