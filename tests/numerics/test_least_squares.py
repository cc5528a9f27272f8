"""The one least-squares solve, against statsmodels."""

import numpy as np
import pytest
from statsmodels.api import OLS, WLS

from sharpbounds.numerics import arrays
from sharpbounds.numerics.least_squares import least_squares, leverages

RANDOM = np.random.default_rng(0)
X, Y, WEIGHTS = RANDOM.normal(size=(90, 4)), RANDOM.normal(size=(90, 2)), RANDOM.uniform(1, 3, 90)


def test_blocks_of_rows_give_weighted_least_squares(monkeypatch):
    monkeypatch.setattr(arrays, "_BLOCK", 40)
    fit, expected = least_squares(X, Y, WEIGHTS), WLS(Y[:, 1], X, WEIGHTS).fit()
    assert fit.coefficients[:, 1] == pytest.approx(expected.params)
    assert fit.residuals[:, 1] == pytest.approx(expected.resid)
    hat = OLS(Y[:, 1], X * np.sqrt(WEIGHTS)[:, None]).fit().get_influence().hat_matrix_diag
    assert leverages(X.__getitem__, WEIGHTS, fit.gram) == pytest.approx(hat)


def test_a_collinear_column_leaves_the_residuals_as_they_are():
    doubled = np.column_stack([X, X[:, 0] - X[:, 1]])
    assert least_squares(doubled, Y[:, 0]).residuals == pytest.approx(OLS(Y[:, 0], X).fit().resid)
