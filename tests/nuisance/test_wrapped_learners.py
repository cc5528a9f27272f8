"""scikit-learn's wrappers get the weights and the seed."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn import (
    calibration,
    compose,
    dummy,
    ensemble,
    feature_selection,
    linear_model,
    model_selection,
    multiclass,
    neighbors,
    pipeline,
    preprocessing,
)

import sharpbounds as sb
from expected import allows
from sharpbounds.nuisance.learners.meta_estimators import request_weights, weight_argument
from town_table import ALLOWS_GAP, SOME, TABLE, fit

pytestmark = ALLOWS_GAP

RIDGE = linear_model.Ridge(alpha=1e-6)
SCALED = pipeline.make_pipeline(preprocessing.StandardScaler(), RIDGE)
NEIGHBOURS = neighbors.KNeighborsRegressor()
STACK = ensemble.StackingRegressor([("a", RIDGE)], cv=2)


class WeightedLogistic(linear_model.LogisticRegression):
    def fit(self, X, y, sample_weight=None):
        assert np.ptp(sample_weight) > 0
        return super().fit(X, y, sample_weight)


LOGISTIC = WeightedLogistic()


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize(
    "learner",
    [
        ensemble.VotingRegressor([("a", RIDGE)]),
        ensemble.VotingRegressor([("a", SCALED)]),
        ensemble.StackingRegressor([("a", SCALED)], cv=2),
        model_selection.GridSearchCV(SCALED, {"ridge__alpha": [1e-6]}, cv=2),
        model_selection.GridSearchCV(SCALED, {"ridge": [RIDGE]}, cv=2, scoring="r2"),
        model_selection.GridSearchCV(STACK, {"passthrough": [False]}, cv=2),
        pipeline.make_pipeline(preprocessing.StandardScaler(), STACK),
        feature_selection.RFECV(RIDGE, min_features_to_select=4, cv=2),
        compose.TransformedTargetRegressor(transformer=preprocessing.StandardScaler()),
    ],
)
def test_wrapped_estimators_get_the_weights(learner, routing):
    table = TABLE.assign(y=TABLE["y"] + 30 * SOME, w=np.where(SOME, 1e-4, 1))
    with sklearn.config_context(enable_metadata_routing=routing):
        wrapped, plain = (
            fit(table, outcome_learner=x, weights="w").predict(table[:5]) for x in (learner, RIDGE)
        )
    np.testing.assert_allclose(wrapped["estimate"], plain["estimate"], atol=0.3)


@pytest.mark.parametrize(
    "learner",
    [
        multiclass.OneVsRestClassifier(LOGISTIC),
        calibration.CalibratedClassifierCV(pipeline.make_pipeline(LOGISTIC), cv=2),
        pipeline.make_pipeline(ensemble.StackingClassifier([("a", LOGISTIC)], cv=2)),
    ],
)
def test_wrapped_classifiers_get_the_weights(learner):
    table = TABLE.assign(y=SOME)
    risks = fit(table, outcome_learner=learner, weights="w", folds=2).predict(table)["estimate"]
    assert risks.mean() == pytest.approx(np.average(SOME, weights=TABLE["w"]), abs=0.03)


@pytest.mark.parametrize("scoring", [None, "neg_mean_squared_error", ["r2"]])
def test_a_search_chooses_by_the_weighted_score(scoring):
    """Unweighted, the rows of no weight would favour the constant that suits them."""
    table = TABLE.assign(y=TABLE["y"] + 300 * SOME, w=np.where(SOME, 1e-9, 1))
    level = TABLE["y"].mean()
    search = model_selection.GridSearchCV(
        pipeline.make_pipeline(dummy.DummyRegressor(strategy="constant")),
        {"dummyregressor__constant": [table["y"].mean(), level]},
        scoring=scoring,
        refit="r2" if scoring == ["r2"] else True,
        cv=2,
    )
    with sklearn.config_context(enable_metadata_routing=True):
        assert weight_argument(search, "outcome_learner") is None
        request_weights(search)
        search.fit(table[["t"]], table["y"], sample_weight=table["w"])
    assert search.best_params_ == {"dummyregressor__constant": level}


@pytest.mark.parametrize(
    ("learner", "message"),
    [
        (ensemble.VotingRegressor([("a", SCALED), ("b", ensemble.AdaBoostRegressor())]), "weights"),
        (model_selection.GridSearchCV(SCALED, {"ridge": [NEIGHBOURS]}), "takes no"),
        (model_selection.GridSearchCV(RIDGE, {}, scoring=lambda *_: 0), "make_scorer"),
        (neighbors.RadiusNeighborsRegressor(0.1), "could not predict"),
        (pipeline.make_pipeline(preprocessing.OneHotEncoder(), RIDGE), "could not predict"),
    ],
)
@allows("no neighbors within")
def test_an_estimator_that_cannot_do_the_work_is_named(learner, message):
    with pytest.raises(sb.InputError, match=f"(?s)`outcome_learner`.*{message}"):
        fit(outcome_learner=learner, weights=None if "predict" in message else "w")


def test_the_seed_reaches_a_splitter_and_another_learner_is_noticed():
    def lasso(n_splits):
        return linear_model.LassoCV(cv=model_selection.ShuffleSplit(n_splits))

    one, again = (fit(outcome_learner=lasso(2)) for _ in range(2))
    pd.testing.assert_frame_equal(one.summary_frame(), again.summary_frame(), check_exact=True)
    loaded = pickle.loads(pickle.dumps(one))
    loaded.predict(TABLE[:1], learner=lasso(2))
    with pytest.raises(sb.InputError, match="other steps or settings"):
        loaded.predict(TABLE[:1], learner=lasso(3))


def test_a_search_may_swap_in_a_step_that_picks_columns_by_name(table):
    only_a = compose.ColumnTransformer([("kept", "passthrough", ["t", "a"])])
    fixed = pipeline.Pipeline([("coding", only_a), ("model", linear_model.Ridge())])
    blank = pipeline.Pipeline([("coding", "passthrough"), ("model", linear_model.Ridge())])
    search = model_selection.GridSearchCV(blank, {"coding": [only_a]}, cv=2)
    fits = [
        sb.apo_bounds("y ~ t | a + b", table, outcome_learner=each, dose_learner="linear", doses=0)
        for each in (fixed, search)
    ]
    assert fits[0].params.tolist() == pytest.approx(fits[1].params.tolist())


def test_an_estimator_without_tags_is_refused_with_the_remedy(table):
    class Bare:
        get_params = fit = predict = staticmethod(dict)

    with pytest.raises(sb.InputError, match=r"`outcome_learner` Bare .* RegressorMixin"):
        sb.apo_bounds("y ~ t | a", table, outcome_learner=Bare(), dose_learner="linear")
