"""The ridge regressions, against plain fits that leave out each row in turn."""

import numpy as np
import pytest
from scipy.linalg import hadamard
from scipy.optimize import minimize
from scipy.special import expit

from sharpbounds.nuisance.learners.ridge import fit_logistic, fit_ridge

PENALTIES = (1, 3, 10, 30, 100, 300, 1000)


def plain_ridge(design, y, weights, penalty):
    gram = (design.T * weights) @ design + penalty * np.diag(np.arange(design.shape[1]) > 0)
    return np.linalg.solve(gram, design.T @ (weights * y))


def left_out(design, y, weights, penalty):
    rows = np.arange(len(y))
    return np.array(
        [design[i] @ plain_ridge(design, y, weights * (rows != i), penalty) for i in rows]
    )


def test_where_leverages_are_equal_a_ridge_leaves_out_each_row_exactly():
    design, weights = hadamard(32)[:, :7].astype(float), np.ones(32)
    y = design[:, 2] / 2 + np.random.default_rng(0).normal(size=32)
    plain = {penalty: left_out(design, y, weights, penalty) for penalty in PENALTIES}
    best = min(plain, key=lambda penalty: np.sum((y - plain[penalty]) ** 2))
    ridge, found = fit_ridge(design[:, 1:], y, weights)
    np.testing.assert_allclose(found, plain[best], atol=1e-9)
    expected = plain_ridge(design, y, weights, best)
    np.testing.assert_allclose([ridge.intercept, *ridge.slopes], expected, atol=1e-9)


@pytest.mark.parametrize("sd_of_log_weights", [0, 1, 2.5])
def test_a_ridges_errors_are_those_of_leaving_out_each_row(sd_of_log_weights):
    random = np.random.default_rng(0)
    x = random.normal(size=(300, 30)) + random.normal(size=(300, 1))
    y = x[:, 2] + x[:, 3] + random.normal(size=300)
    weights = np.exp(sd_of_log_weights * random.normal(size=300))
    weights /= weights.mean()
    design = np.column_stack([np.ones(300), x])
    errors = {each: weights @ (y - left_out(design, y, weights, each)) ** 2 for each in PENALTIES}
    ridge, found = fit_ridge(x, y, weights)
    (chosen,) = (
        penalty
        for penalty in PENALTIES
        if np.allclose(ridge(x), design @ plain_ridge(design, y, weights, penalty), atol=1e-9)
    )
    assert errors[chosen] < 1.05 * min(errors.values())
    assert weights @ (y - found) ** 2 == pytest.approx(errors[chosen], rel=0.1)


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
