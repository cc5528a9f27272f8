"""A numerical test of each statement in docs/theory.md."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import kstest, norm
from statsmodels.formula.api import ols

import sharpbounds as sb
from sharpbounds.estimands.quantities import Within, at_dose
from sharpbounds.inference.analytic import pooled_in_units
from sharpbounds.nuisance.distributions import Mixture
from sharpbounds.sensitivity.model import DensityRatio
from simulated import FORMULA, LINEAR, half_width, linear_table

GAMMA, MODEL = 3.0, DensityRatio()
LEVEL = GAMMA / (1 + GAMMA)


def normal_grid(size):
    return norm.ppf((np.arange(size) + 0.5) / size)


def upper_bound(mean, sd, quantile):
    """The package's Θ⁺ for Gaussians, cut at a quantile that may be wrong."""
    mean, sd, quantile = (x.ravel() for x in np.broadcast_arrays(mean, sd, quantile))
    outcome = Mixture(np.ones((1, len(mean))), mean[None], sd[None])
    return mean + MODEL.bound(outcome, outcome.moments_at(quantile), GAMMA, 1).shift


def test_1_one_confounder_attains_the_slopes_bound_and_a_wrong_quantile_widens():
    size = 400
    dose, on_arc = normal_grid(size), round(size * (1 - LEVEL))
    place = (np.arange(size) - np.arange(size)[:, None]) % size  # of u, from each dose's arc
    ratio = np.where(place < on_arc, GAMMA, 1 / GAMMA)
    assert ratio.mean(axis=0) == pytest.approx(1) and ratio.mean(axis=1) == pytest.approx(1)
    chances = ratio[0] / size  # of each place, given the dose
    outcome = norm.ppf(np.cumsum(chances) - chances / 2)  # so that the observed one is normal
    curve = np.sign(dose) * outcome.mean()  # over every u, with the top or the bottom off the arc
    sharp = upper_bound(0.0, 1.0, norm.ppf(LEVEL))[0]
    assert dose @ curve == pytest.approx(np.abs(dose).sum() * sharp, rel=1e-3)
    assert (upper_bound(0.0, 1.0, np.array([-1, 0, 0.6, 0.75, 3])) > sharp).all()


def bias_of_scores(error):
    """By quadrature, with every model wrong by this much. Y is N(T + X, 1), and T is N(X, 1)."""
    x, e = np.meshgrid(normal_grid(15), normal_grid(4000))
    t, wrong, width = x + e, error * (1 + np.sin(x)), half_width(GAMMA)
    cut = norm.ppf(LEVEL)
    fitted_width = upper_bound(0.0, 1 + wrong, (1 + wrong) * cut).reshape(x.shape)
    # The mean of φ, whose quantiles are the wrong model's, less the true η.
    above = upper_bound(0.0, 1.0, wrong + (1 + wrong) * cut).reshape(x.shape)
    below = -upper_bound(0.0, 1.0, -wrong + (1 + wrong) * cut).reshape(x.shape)

    def scored(plug_in, alpha):
        residual = np.where(alpha > 0, above - fitted_width, below + fitted_width) - wrong
        return np.mean(plug_in + alpha * residual)

    fitted_e = e - wrong
    phi = t + x + np.where(fitted_e > 0, above, below)
    slope = np.mean(fitted_e * (phi - 2 * x + wrong)) / np.mean(fitted_e**2)

    # Inverse weights to a dose drawn from N(X + ½, 1), as for a smoothed point of the curve.
    to_target = np.exp(0.5 * fitted_e - 0.125)
    curve = scored(wrong + fitted_width, to_target)

    alpha = to_target - 1  # of a shift by ½
    moved = np.sign(fitted_e + 0.25) - np.sign(alpha)
    shift = scored(0.5 + moved * fitted_width, alpha)
    return np.array([slope, curve, shift, np.mean(wrong + fitted_width) - width])


def test_2_halving_the_models_errors_quarters_a_scores_bias_but_halves_a_plug_ins():
    exact, half, whole = (bias_of_scores(error) for error in (0, 0.04, 0.08))
    assert exact[0] == pytest.approx(1 + half_width(GAMMA) * np.sqrt(2 / np.pi), abs=2e-3)
    assert (whole - exact) / (half - exact) == pytest.approx([4, 4, 4, 2], rel=0.15)


def test_3_a_bound_over_its_standard_error_is_standard_normal():
    scores = []
    for seed in range(80):
        x, e, noise = np.random.default_rng(seed).standard_normal((3, 1000))
        table = pd.DataFrame({"x": x, "t": 0.5 * x + e, "y": 1.5 * x + e + noise})
        fit = sb.apo_bounds("y ~ t | x", table, doses=0, gamma=1.5, folds=2, **LINEAR)
        found = pd.concat([fit.effect(), fit.summary_frame()])
        truth = np.array([1 + half_width(1.5) * np.sqrt(2 / np.pi), half_width(1.5)])
        scores.append((found["upper"] - truth) / found["se_upper"])
    for column in np.transpose(scores):
        assert kstest(column, "norm").pvalue > 0.01 and 0.75 < column.std() < 1.2


def test_4_a_term_too_weak_for_the_outcome_to_select_leaves_no_bias():
    ours, unadjusted, in_outcome = [], [], []
    for seed in range(10):
        x, e, noise = np.random.default_rng(seed).standard_normal((3, 1000))
        table = pd.DataFrame({"x": x, "t": x**2 + e, "y": 0.1 * x**2 + noise})
        row = sb.apo_bounds("y ~ t | x", table, doses=1, gamma=1, folds=2).effect().iloc[0]
        ours.append(row["estimate"] / row["se_lower"])
        unadjusted.append(ols("y ~ t + x", table).fit().tvalues["t"])
        in_outcome.append(ols("y ~ t + x + I(x**2)", table).fit().tvalues.iloc[-1])
    assert np.mean(in_outcome) < 3 < np.mean(unadjusted)
    assert abs(np.mean(ours)) < 3 / np.sqrt(len(ours))


def test_5_the_small_sample_steps_widen_and_then_vanish():
    excess = []
    for n in (100, 10_000):
        table = linear_table(n)
        fit = sb.apo_bounds(FORMULA, table, doses=0, gamma=1, **LINEAR)
        row, plain = fit.effect().iloc[0], ols("y ~ t + a + b + g", table).fit(cov_type="HC0")
        excess.append((row["ci_upper"] - row["upper"]) / (norm.isf(0.025) * plain.bse["t"]) - 1)
        for asked in (at_dose(0.0), Within(sb.Slope().estimand())):
            (influence,) = fit._bounds.analytic.influences(asked)
            unallowed = pooled_in_units([influence.estimate(2.0, 1)], fit._fit, asked.estimand)
            row = fit._bounds.row(asked, 2.0)
            assert row.upper >= unallowed.value and row.se_upper >= unallowed.se
    assert excess[0] > 0.03 and abs(excess[1]) < 0.01
