"""The ridge regressions, against plain solutions."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit

from sharpbounds.nuisance.learners.ridge import fit_logistic, fit_ridge

PENALTIES = (1, 3, 10, 30, 100, 300, 1000)


def test_a_ridge_leaves_out_each_row_as_a_plain_fit_without_it_would():
    random = np.random.default_rng(0)
    x, weights = (
        random.normal(size=(40, 6)) + random.normal(size=(40, 1)),
        np.linspace(0.5, 1.5, 40),
    )
    y = x[:, 2] + x[:, 3] + random.normal(size=40)
    design = np.column_stack([np.ones(40), x])

    def solved(penalty, w):
        gram = (design.T * w) @ design + penalty * np.diag(np.arange(design.shape[1]) > 0)
        return np.linalg.solve(gram, design.T @ (w * y))

    left_out = {
        penalty: np.array(
            [design[i] @ solved(penalty, weights * (np.arange(40) != i)) for i in range(40)]
        )
        for penalty in PENALTIES
    }
    best = min(left_out, key=lambda penalty: weights @ (y - left_out[penalty]) ** 2)
    ridge, found = fit_ridge(x, y, weights)
    np.testing.assert_allclose(found, left_out[best], atol=1e-9)
    np.testing.assert_allclose(ridge(x), design @ solved(best, weights), atol=1e-9)


@pytest.mark.parametrize(("intercept", "strength"), [(0, 1), (-7, 2), (0, 100)])
def test_a_logistic_ridge_reaches_a_penalised_optimum(intercept, strength):
    """Rare events and long tails make a full Newton step overshoot."""
    random = np.random.default_rng(0)
    x = random.standard_t(3, size=(3000, 20)) + random.normal(size=(3000, 1))
    x /= x.std(axis=0)
    event = 1.0 * (random.logistic(size=3000) < intercept + strength * (x[:, 0] + x[:, 1]))
    prior = np.log((event.sum() + 0.5) / (3000.5 - event.sum()))
    ridge, _ = fit_logistic(x, event, np.ones(3000))
    found = np.array([ridge.intercept - prior, *ridge.slopes])
    design = np.column_stack([np.ones(3000), x])

    def excess(penalty):
        penalties = np.array([0.3] + [penalty] * 20)

        def loss(b):
            logits = prior + design @ b
            value = np.logaddexp(0, logits).sum() - event @ logits + penalties @ b**2 / 2
            return value, design.T @ (expit(logits) - event) + penalties * b

        return loss(found)[0] - minimize(loss, np.zeros(21), jac=True).fun

    assert min(map(excess, PENALTIES)) < 0.05
