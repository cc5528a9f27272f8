"""The calibrated weights, against a weighted regression."""

import numpy as np
import pytest

from sharpbounds.numerics import smoothing


def test_calibrated_weights_are_a_regressions_intercept_and_balance(monkeypatch):
    random = np.random.default_rng(0)
    u, m, e, r = random.normal(0.3, 0.6, (4, 90))
    base, clusters = random.uniform(0.1, 2, 90), np.arange(90) % 9
    design = np.column_stack([np.ones(90), u, u**2, m, m**2 - 1, u * m, e])

    def intercept(weights, ridge):
        root = np.sqrt(weights / base.sum())
        stacked = np.vstack([design * root[:, None], np.sqrt(ridge) * np.eye(7)[1:]])
        return np.linalg.lstsq(stacked, np.append(r * root, np.zeros(6)), rcond=None)[0][0]

    def regression(ridge):
        monkeypatch.setattr(smoothing, "RIDGE", ridge)
        return smoothing.local_regression(
            offset=u,
            base_weights=base,
            dose_mean=m,
            outcome_mean=e,
            outcome_ridge=0,
        )

    assert regression(1e-4).row_weights @ r == pytest.approx(intercept(base, 1e-4), abs=1e-10)
    exact = regression(0)
    assert exact.row_weights @ design == pytest.approx(np.eye(7)[0], abs=1e-10)
    moves = np.bincount(clusters, exact.weights_without_own_cluster(clusters) * exact.residuals(r))
    refits = [intercept(base * np.where(clusters == g, 0.01, 1), 0) for g in range(9)]
    assert 0.99 * moves == pytest.approx(intercept(base, 0) - np.array(refits), abs=1e-10)


def test_one_wild_weight_does_not_lift_the_cap():
    weights = np.append(np.ones(399), 1e12)
    assert smoothing.weight_cap(weights) == pytest.approx(0.5 * np.sqrt(400), rel=0.1)
