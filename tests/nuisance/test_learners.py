"""Learners from outside, and repeated splits."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, PoissonRegressor, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer, StandardScaler

import sharpbounds as sb
from expected import CONFOUNDING_LEFT, POOR_FIT, allows
from sharpbounds.estimands.quantities import at_dose
from sharpbounds.inference.analytic import over_splits
from sharpbounds.inference.estimates import Estimate
from sharpbounds.nuisance import scaled_sample
from sharpbounds.nuisance.learners.ridge import fit_logistic
from simulated import FORMULA, LINEAR, SANDWICH, assert_invariants, half_width, linear_table


class TrueOutcome:
    def fit(self, features, target, weights):
        assert target.mean() > 5 and weights.mean() == pytest.approx(1)

    def predict_law(self, features):
        group = features.drop(columns=["t", "a", "b"]).iloc[:, 0]
        mean = 10 + features["t"] + features["a"] - 0.5 * features["b"] + group
        return sb.PredictedLaw(means=mean, scales=1.0)


class TrueDose:
    def fit(self, features, target, weights):
        pass

    def predict_law(self, features):
        means = np.column_stack([0.5 * features["a"]] * 2)
        return sb.PredictedLaw(means=means, scales=[1, 1], weights=[0.3, 0.7])


BY_NAME = make_column_transformer((SplineTransformer(), ["a"]), remainder="passthrough")


@allows(CONFOUNDING_LEFT)
@pytest.mark.parametrize(
    ("outcome", "dose"),
    [
        ("linear", "linear"),
        ("boosting", LinearRegression()),
        (make_pipeline(BY_NAME, Ridge()), make_pipeline(StandardScaler(), Ridge())),
        (DummyRegressor(), KNeighborsRegressor(30)),
        (TrueOutcome(), TrueDose()),
    ],
    ids=["linear", "boosting", "pipelines", "poor ones", "own laws"],
)
def test_each_kind_of_learner_finds_the_bounds(outcome, dose):
    table = linear_table(2000)
    results = sb.apo_bounds(
        FORMULA, table, outcome_learner=outcome, dose_learner=dose, folds=2, doses=[-0.7, 0.7]
    )
    frame = assert_invariants(results, table["y"], (1, 2))
    np.testing.assert_allclose(
        frame["upper"], 10.5 + frame["dose"] + half_width(frame["gamma"]), atol=0.22
    )
    assert results.benchmark(["a"]).loc["a", "median"] == pytest.approx(1.3, abs=0.15)


def test_an_own_distribution_predicts_exactly(table):
    results = sb.apo_bounds(FORMULA, table, outcome_learner=TrueOutcome(), dose_learner="linear")
    row = results.predict({"a": [1.0], "b": [2.0], "g": ["v"]}, doses=0.37, gamma=4).iloc[0]
    assert row["upper"] == pytest.approx(11.37 + half_width(4), abs=1e-5)


class GaussianRegression:
    """The recipe in docs/learners.md."""

    def fit(self, features, target, weights):
        self.model = sm.WLS(target, self._design(features), weights).fit()

    def predict_law(self, features):
        means = self.model.predict(self._design(features))
        return sb.PredictedLaw(means=means, scales=np.sqrt(self.model.scale))

    def _design(self, features):
        return np.column_stack([np.ones(len(features)), features])


def test_a_learner_of_ones_own_works_as_far_as_the_summary(table):
    own = {"outcome_learner": GaussianRegression(), "dose_learner": GaussianRegression()}
    results = sb.apo_bounds(FORMULA, table, **own)
    slope = results.effect(gamma=1).iloc[0]
    assert slope["ci_lower"] < 1 < slope["ci_upper"] < 1.2
    assert f"{slope['estimate']:.2f}"[:3] in results.summary().as_text()
    assert "GaussianRegression" in results.summary(detail=True).as_text()


def test_the_fitted_scale_follows_the_covariates():
    table = linear_table(3000)
    table["y"] = table["t"] + np.exp(0.5 * table["b"]) * np.random.default_rng(1).standard_normal(
        3000
    )
    results = sb.apo_bounds(FORMULA, table, outcome_learner=Ridge(), dose_learner="linear")
    frame = results.predict({"a": [0, 0], "b": [-1, 1], "g": ["u", "u"]}, doses=0, gamma=2)
    assert (frame["upper"] - frame["estimate"]).tolist() == pytest.approx(
        half_width(2) * np.exp([-0.5, 0.5]), rel=0.2
    )


@pytest.mark.parametrize("kind", ["binary", "counts"])
def test_classifiers_and_regressors_for_counts(table, kind):
    if kind == "binary":
        outcome, learners = table["y"] > 10.5, [LogisticRegression(), "forest"]
    else:
        outcome = np.random.default_rng(0).poisson(np.exp(0.3 * (table["y"] - 10)))
        learners = [PoissonRegressor()]

    def upper_bounds(**learner):
        options = {"doses": [-0.5, 0.5], "dose_learner": "linear", "folds": 2, **learner}
        bounds = sb.apo_bounds(FORMULA, table.assign(y=outcome), **options)._bounds
        return [bounds.raw(at_dose(x), 2, 1) for x in (-0.5, 0.5)]

    by_network = upper_bounds()
    for learner in learners:
        for ours, theirs in zip(by_network, upper_bounds(outcome_learner=learner), strict=True):
            # Both rest on the same rows, so the gap has its own error, from the rows' scores.
            gap = theirs + ours * -1
            assert abs(gap.value) < 3.5 * gap.se and theirs.se < 2.5 * ours.se


def test_an_estimator_is_seeded_and_left_untouched(table):
    trees = ExtraTreesRegressor(5, min_samples_leaf=10)
    first, second = (
        sb.apo_bounds(FORMULA, table, outcome_learner=trees, dose_learner=trees) for _ in range(2)
    )
    assert first.summary_frame().equals(second.summary_frame())
    assert trees.random_state is None and not hasattr(trees, "estimators_")


def test_weights_reach_a_pipeline_or_are_refused(table):
    weights = np.linspace(1, 3, 800)

    class Weighted(Ridge):
        def fit(self, features, target, sample_weight):
            assert np.ptp(sample_weight) > 0.5
            return super().fit(features, target, sample_weight)

    pipeline = make_pipeline(StandardScaler(), Weighted())
    assert sb.apo_bounds(FORMULA, table, weights=weights, outcome_learner=pipeline).nobs == 800
    with pytest.raises(sb.InputError, match="takes no `sample_weight`"):
        sb.apo_bounds(FORMULA, table, weights=weights, outcome_learner=KNeighborsRegressor())


@pytest.mark.parametrize(
    ("distribution", "message"),
    [
        (sb.PredictedLaw(means=0.0, scales=0.0), "above 0"),
        (sb.PredictedLaw(means=np.nan, scales=1), "finite"),
        (sb.PredictedLaw(means=[0, 1], scales=1, weights=[0.5, 0.6]), "sum to 1"),
        (sb.PredictedLaw(means=np.zeros((7, 2)), scales=1), "don't fit"),
        (sb.PredictedLaw(means=0, scales=1, values=[0], probabilities=[0.2]), "own point masses"),
        ((0, 1), "must return a PredictedLaw"),
    ],
)
def test_a_bad_distribution_is_refused(table, distribution, message):
    class Bad(TrueDose):
        def predict_law(self, features):
            return distribution

    with pytest.raises(sb.InputError, match=message):
        sb.apo_bounds(FORMULA, table, outcome_learner="linear", dose_learner=Bad())


def test_point_masses_that_differ_by_fold_are_refused(table):
    class Quartiles:
        def fit(self, features, target, weights):
            self.values = np.quantile(target, [0.25, 0.75])

        def predict_law(self, features):
            return sb.PredictedLaw(values=self.values, probabilities=[0.5, 0.5])

    with pytest.raises(sb.InputError, match="same `values` in every call and in every fold"):
        sb.apo_bounds(FORMULA, table, outcome_learner=Quartiles(), dose_learner="linear")


def test_an_estimator_gets_columns_that_rise_with_the_users_own():
    random = np.random.default_rng(0)
    table = pd.DataFrame(random.normal(size=(500, 8)), columns=list("tabcdefg"))
    table["y"] = table.sum(axis=1) + 0.1 * random.normal(size=500)
    rising = LinearRegression(positive=True)
    results = sb.apo_bounds("y ~ t | .", table, outcome_learner=rising, dose_learner="linear")
    assert (results._fit.scaled.scaling.scale < 0).any()
    for model in results._fit.nuisances.repeats[0].outcome.regression.models:
        np.testing.assert_allclose(model._location_model.coef_, 1, atol=0.15)


class BentRegression(GaussianRegression):
    def _design(self, features):
        is_v = features.iloc[:, -1] == 1
        return np.column_stack([np.ones(len(features)), features["t"], features["a"] ** 2, is_v])


def test_a_large_table_gives_a_learner_its_values_exactly(monkeypatch):
    monkeypatch.setattr(scaled_sample, "_MOST_HELD_ROWS", 100)
    table = linear_table(1000).eval("y = y + 2 * a ** 2")
    own = {"outcome_learner": BentRegression(), "dose_learner": "linear"}
    results = sb.apo_bounds("y ~ t | a + g", table, **own)
    assert results._fit.scaled._precision is np.float32
    for model in results._fit.nuisances.repeats[0].outcome.regression.models:
        assert set(model.learner.model.model.exog[:, -1]) == {0, 1}


@allows(POOR_FIT)
def test_an_own_distribution_keeps_the_mean_of_an_outcome_of_few_uneven_values():
    table = linear_table(2000)
    grade = np.digitize(table["a"] ** 2 + table["b"], [0, 1, 2, 3])
    table["y"] = np.array([0, 1, 2, 5, 50])[grade]
    own = {"outcome_learner": BentRegression(), "dose_learner": "linear"}
    results = sb.apo_bounds("y ~ t | a + g", table, **own)
    assert abs(results._bounds.predictions.observed.mean.mean()) < 0.01  # in sds, from its mean
    saved = pickle.loads(pickle.dumps(results)).predict(table[:5], learner=BentRegression())
    pd.testing.assert_frame_equal(saved, results.predict(table[:5]))


def test_a_classifier_predicts_a_risk_of_one_in_a_thousand():
    table = pd.DataFrame({"t": np.random.default_rng(0).normal(size=40_000)})
    table["y"] = np.arange(40_000) % 1000 == 0
    own = {"outcome_learner": LogisticRegression(), "dose_learner": "linear"}
    results = sb.apo_bounds("y ~ t", table, doses=0, gamma=1, **own)
    assert results.predict(table[:1])["estimate"][0] == pytest.approx(0.001, rel=0.1)


def test_a_classifier_for_a_number_is_refused(table):
    with pytest.raises(sb.InputError, match="is a classifier"):
        sb.apo_bounds(FORMULA, table, outcome_learner=LogisticRegression())


def test_repeats_add_their_spread():
    pooled = over_splits(
        [
            Estimate(1.0, np.array([3.0, 0]), SANDWICH, 10),
            Estimate(5.0, np.array([0, 3.0]), SANDWICH, 20),
        ]
    )
    assert (pooled.value, pooled.se, pooled.degrees) == pytest.approx((3, np.sqrt(9 + 4), 15))


@allows(POOR_FIT)
def test_repeats_steady_the_estimate_over_seeds():
    table = linear_table(150)

    def spread(repeats):
        fits = (
            sb.apo_bounds(FORMULA, table, seed=s, repeats=repeats, doses=[-1, 0, 1], **LINEAR)
            for s in range(8)
        )
        return np.std([each.summary_frame(gamma=1)["estimate"] for each in fits], axis=0).mean()

    assert spread(8) < 0.65 * spread(1)


def test_with_ample_events_a_logistic_ridge_is_the_plain_regression():
    random = np.random.default_rng(0)
    features = random.standard_normal((20_000, 4))
    event = 1.0 * (random.logistic(size=20_000) < features @ [1, -0.5, 0.2, 0] - 0.4)
    ridge, logits = fit_logistic(features, event, np.ones(20_000))
    plain = sm.Logit(event, sm.add_constant(features)).fit(disp=False)
    assert ridge.slopes == pytest.approx(plain.params[1:], abs=0.01)
    assert logits == pytest.approx(plain.fittedvalues, abs=0.04)
