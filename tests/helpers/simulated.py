"""A Gaussian linear design with closed forms, and the checks that every result must pass."""

import numpy as np
import pandas as pd
from scipy.stats import norm

import sharpbounds as sb
from expected import FEW_ROWS_IN_TAIL, STOPS_AT_EXTREME, allowing
from sharpbounds.analysis.questions import Question
from sharpbounds.analysis.regressions import usual_regression
from sharpbounds.data.covariances import covariance_of
from sharpbounds.data.sampling import sampling_design

FORMULA = "y ~ t | a + b + g"
SANDWICH = covariance_of(sampling_design(np.ones(1), None))  # for scores that are given
LINEAR = {"outcome_learner": "linear", "dose_learner": "linear"}
NUMBERS = ["estimate", "lower", "upper", "se_lower", "se_upper", "ci_lower", "ci_upper"]
SD = np.sqrt(1.25)  # of the dose in `linear_table`
MEAN_SIZE = np.sqrt(2 / np.pi)  # of a standard normal


def linear_table(n, seed=0, effect=1.0):
    """T = 0.5·a + N(0, 1), and Y = 10 + effect·T + a − 0.5·b + (g is "v") + N(0, 1)."""
    random = np.random.default_rng(seed)
    a, b, surprise, noise = random.standard_normal((4, n))
    g = random.choice(["u", "v"], n)
    t = 0.5 * a + surprise
    y = 10 + effect * t + a - 0.5 * b + (g == "v") + noise
    return pd.DataFrame({"y": y, "t": t, "a": a, "b": b, "g": g})


def half_width(gamma):
    """Of the sharp bounds on a standard normal's mean."""
    return (gamma - 1 / gamma) * norm.pdf(norm.ppf(gamma / (1 + gamma)))


def assert_invariants(results, outcome, gammas=(1, 1.03, 1.5, 1.7, 3, 8.5, 60, 1000), **options):
    with allowing(FEW_ROWS_IN_TAIL, STOPS_AT_EXTREME):  # as it must, at such values of Γ
        frame = results.summary_frame(gamma=gammas, **options)
    is_blind = np.isinf(frame["se_lower"])  # outside the doses, or in a gap
    assert np.isfinite(frame[NUMBERS][~is_blind].to_numpy()).all()
    assert not frame["supported"][is_blind].any() and frame[NUMBERS].notna().all(axis=None)
    order = frame[["ci_lower", "lower", "estimate", "upper", "ci_upper"]].to_numpy()
    assert (np.diff(order, axis=1) >= 0).all()
    assert np.nanmin(outcome) <= order[:, 1].min() and order[:, 3].max() <= np.nanmax(outcome)
    assert results._fit.limits[0] <= order.min() and order.max() <= results._fit.limits[1]
    by_gamma = order.reshape(len(gammas), -1, 5)
    assert (by_gamma[0, :, 1] == by_gamma[0, :, 3]).all()
    assert (by_gamma[1:, :, :3] <= by_gamma[:-1, :, :3]).all()
    assert (by_gamma[1:, :, 2:] >= by_gamma[:-1, :, 2:]).all()
    return frame


def words(results, **options):
    return " ".join(results.summary(detail=True, **options).as_text().split())


def usual(results, scale="difference"):
    """Least squares or Poisson regression, as the summary sets it beside the slope."""
    return usual_regression(results._bounds, Question(sb.Slope(), scale), 0.05)
