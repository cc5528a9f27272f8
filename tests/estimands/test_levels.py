"""The bounds for a treatment in categories, against a linear program and closed forms."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.dummy import DummyRegressor

import sharpbounds as sb
from simulated import LINEAR, half_width

VALUES = np.array([0.0, 1.0, 3.0])
# The rows with each outcome, at each level, for each of the covariate's two values. No share is
# near a quantile that Γ = 2 needs, where a model's small error would widen a bound.
COUNTS = 40 * np.array([[[10, 6, 4], [2, 3, 5], [3, 2, 5]], [[2, 6, 2], [4, 6, 10], [2, 2, 2]]])


def counted_table(counts):
    cells = [(x, t, VALUES[y]) for x, t, y in np.ndindex(counts.shape)]
    rows = np.random.default_rng(0).permutation(np.repeat(cells, counts.ravel(), axis=0))
    return pd.DataFrame(rows, columns=["x", "t", "y"])


def programmed_total(counts, gamma, side, among):
    """The extreme total of Y(1) − Y(0) over the rows at the levels `among`, for one x.

    The unknowns are the rows at each level with each pair u = (Y(0), Y(1)), which is the worst
    confounder. They must give the outcomes seen, and keep each level's odds within Γ.
    """
    level, y0, y1 = np.indices((len(counts), 3, 3)).reshape(3, -1)
    seen = [(level == t) & (y == value) for t, y in enumerate((y0, y1)) for value in range(3)]
    seen += [level == t for t in range(2, len(counts))]
    sizes = counts.sum(axis=1)
    limits = []
    for t, first, second in product(range(len(counts)), range(3), range(3)):
        has_u = (y0 == first) & (y1 == second)
        own = (has_u & (level == t)) / sizes[t]
        rest = (has_u & (level != t)) / (sizes.sum() - sizes[t])
        limits += [own - gamma * rest, rest - gamma * own]
    effect = (VALUES[y1] - VALUES[y0]) * np.isin(level, among)
    totals = [*counts[:2].ravel(), *sizes[2:]]
    return -side * linprog(-side * effect, limits, np.zeros(len(limits)), seen, totals).fun


def programmed_bounds(counts, gamma, among):
    totals = [sum(programmed_total(x, gamma, side, among) for x in counts) for side in (-1, 1)]
    return np.array(totals) / counts[:, among].sum()


@pytest.mark.parametrize(
    ("among", "levels"), [("all", [0, 1]), ("treated", [1]), ("untreated", [0])]
)
def test_two_levels_have_the_bounds_of_a_linear_program(among, levels):
    fit = sb.apo_bounds("y ~ t | x", counted_table(COUNTS[:, :2]))
    for row in fit.effect(sb.Difference(among), gamma=[1, 2]).itertuples():
        truth = programmed_bounds(COUNTS[:, :2], row.gamma, levels)
        assert [row.lower, row.upper] == pytest.approx(truth, abs=0.02)


def test_three_levels_have_them_too_where_the_third_leaves_room():
    fit = sb.apo_bounds("y ~ C(t) | x", counted_table(COUNTS))
    for row in fit.contrast(1, 0, gamma=[1, 2]).itertuples():
        truth = programmed_bounds(COUNTS, row.gamma, [0, 1, 2])
        assert [row.lower, row.upper] == pytest.approx(truth, abs=0.02)


@pytest.fixture(scope="module")
def gaussian():
    """The effect is 1 + x, and the noise's sd is 1 untreated and 2 treated."""
    random = np.random.default_rng(0)
    x, noise = random.standard_normal((2, 20_000))
    p = expit(0.8 * x - 0.8)
    z = random.random(len(x)) < p
    table = pd.DataFrame({"y": x + z * (1 + x) + (1 + z) * noise, "z": z, "x": x})
    return sb.apo_bounds("y ~ z | x", table), x, p


def test_each_effect_has_its_closed_form(gaussian):
    fit, x, p = gaussian
    sd_among_all = 2 * (1 - p) + p  # of the outcome that is not seen
    for effect, weights, sd in [
        (sb.Difference(), None, sd_among_all),
        (sb.Difference("treated"), p, 1 + 0 * p),
        (sb.Difference("untreated"), 1 - p, 2 + 0 * p),
        (sb.Slope(), p * (1 - p), sd_among_all),
    ]:
        row = fit.effect(effect, gamma=2).iloc[0]
        assert abs(row["estimate"] - np.average(1 + x, weights=weights)) < 3 * row["se_lower"]
        width = half_width(2) * np.average(sd, weights=weights)
        assert (row["upper"] - row["lower"]) / 2 == pytest.approx(width, rel=0.02)


def test_the_standard_error_is_the_efficient_one(gaussian):
    fit, x, p = gaussian
    variance = np.mean(4 / p + 1 / (1 - p)) + x.var()
    assert fit.effect(gamma=1)["se_lower"][0] == pytest.approx(np.sqrt(variance / len(x)), rel=0.06)


def test_noise_in_the_chances_hardly_widens_the_interval():
    """The treatment is a coin's, and its learner gives chances from 0.15 to 0.85 by mistake."""

    class Misled(ClassifierMixin, BaseEstimator):
        def fit(self, features, treated, sample_weight=None):
            self.classes_ = np.unique(treated)
            return self

        def predict(self, features):
            return self.predict_proba(features).argmax(axis=1)

        def predict_proba(self, features):
            chance = 0.5 + 0.35 * np.sin(1000 * np.asarray(features)[:, 0])
            return np.column_stack([1 - chance, chance])

    random = np.random.default_rng(0)
    x, noise = random.standard_normal((2, 4000))
    z = random.random(4000) < 0.5
    table = {"y": z + x + noise, "z": z, "x": x}
    row = sb.apo_bounds("y ~ z | x", table, dose_learner=Misled()).effect(gamma=1).iloc[0]
    assert row["se_lower"] == pytest.approx(np.sqrt(4 / 4000), rel=0.05)


def test_right_chances_remove_the_bias_of_an_outcome_model_that_learns_nothing():
    random = np.random.default_rng(0)
    x, noise = random.standard_normal((2, 8000))
    z = random.random(8000) < expit(x - 1)
    table = {"y": z + np.exp(0.7 * x) + noise, "z": z, "x": x}
    fit = sb.apo_bounds("y ~ z | x", table, outcome_learner=DummyRegressor())
    for among in ("all", "treated"):
        row = fit.effect(sb.Difference(among), gamma=1).iloc[0]
        assert row["estimate"] == pytest.approx(1, abs=0.08)


def test_partial_r2_bounds_have_their_closed_form(gaussian):
    fit, _, p = gaussian
    sigma = np.sqrt(np.mean(4 * p + 1 - p))
    mean_squares = {
        "all": np.mean(1 / (p * (1 - p))),
        "treated": np.mean(p / (1 - p)) / p.mean() ** 2,
    }
    for among, mean_square in mean_squares.items():
        effect = sb.Difference(among)
        row = fit.r2_bounds(0.2, 0.1, effect=effect).iloc[0]
        bias = np.sqrt(0.1 * 0.2 / 0.8 * mean_square) * sigma
        assert row["upper"] - row["estimate"] == pytest.approx(bias, rel=0.03)
        share = fit.robustness_value(effect=effect).point
        assert fit.r2_bounds(share, share, effect=effect)["lower"][0] == pytest.approx(0, abs=1e-6)


def test_a_limit_on_the_outcome_has_its_closed_form(gaussian):
    fit, _, _ = gaussian
    row = fit.assuming(r2_outcome=0.1).effect(sb.Difference("treated"), gamma=2).iloc[0]
    assert (row["upper"] - row["lower"]) / 2 == pytest.approx(np.sqrt(0.1 / 2), rel=0.03)


def test_a_doses_point_mass_is_bounded_only_in_the_other_rows():
    random = np.random.default_rng(1)
    x, t, noise = random.standard_normal((3, 6000))
    t = np.maximum(t + 0.5 * x, 0)
    fit = sb.apo_bounds("y ~ t | x", pd.DataFrame({"y": t + x + noise, "t": t, "x": x}), **LINEAR)
    row = fit.summary_frame(gamma=2, doses=0).iloc[0]
    width = half_width(2) * np.mean(t > 0)
    assert (row["upper"] - row["lower"]) / 2 == pytest.approx(width, rel=0.05)


def test_with_absorbed_effects_the_slope_is_the_within_estimate_and_is_sharp():
    random = np.random.default_rng(2)
    unit = np.repeat(np.arange(150), 20)
    own = random.standard_normal(150)[unit]
    z = random.random(3000) < expit(own)
    table = pd.DataFrame(
        {"y": z + 2 * own + random.standard_normal(3000), "z": z * 1, "unit": unit}
    )
    fit = sb.apo_bounds("y ~ z", table, absorb="unit", clusters="unit", **LINEAR)
    within = table - table.groupby("unit").transform("mean")
    row = fit.effect(gamma=2).iloc[0]
    assert row["estimate"] == pytest.approx(np.polyfit(within["z"], within["y"], 1)[0], abs=0.002)
    assert (row["upper"] - row["lower"]) / 2 == pytest.approx(half_width(2), rel=0.06)
    assert "for z = 1 against 0" in " ".join(fit.summary(detail=True).as_text().split())
    for question in (lambda: fit.effect(sb.Difference()), fit.summary_frame, fit.diagnostics):
        with pytest.raises(sb.InputError, match="a level has no mean of its own"):
            question()


def test_a_strong_covariate_adds_nothing_to_the_error_of_a_difference():
    random = np.random.default_rng(0)
    a, b, c, noise = random.standard_normal((4, 2000))
    bend = np.abs(a) + b * c
    treated = random.random(2000) < expit(bend - 0.8)
    errors = []
    for slope in (0, 100):
        table = {"y": treated + 3 * bend + slope * b + noise, "z": treated, "a": a, "b": b, "c": c}
        errors.append(sb.apo_bounds("y ~ z | .", table).effect(gamma=1)["se_lower"][0])
    assert errors[1] == pytest.approx(errors[0], rel=0.05)
