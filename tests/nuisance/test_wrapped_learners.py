"""scikit-learn's wrappers get the weights and the seed, and torch's settings don't matter."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn import compose, ensemble, linear_model, model_selection, pipeline, preprocessing

import sharpbounds as sb
from town_table import ALLOWS_GAP, SOME, TABLE, fit

pytestmark = ALLOWS_GAP

RIDGE = linear_model.Ridge(alpha=1e-6)
SCALED = pipeline.make_pipeline(preprocessing.StandardScaler(), RIDGE)


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize(
    "learner",
    [
        ensemble.VotingRegressor([("a", RIDGE)]),
        ensemble.VotingRegressor([("a", SCALED)]),
        ensemble.StackingRegressor([("a", SCALED)], cv=2),
        model_selection.GridSearchCV(SCALED, {"ridge__alpha": [1e-6]}, cv=2),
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


def test_the_seed_reaches_a_splitter_and_another_learner_is_noticed():
    def lasso(n_splits):
        return linear_model.LassoCV(cv=model_selection.ShuffleSplit(n_splits))

    one, again = (fit(outcome_learner=lasso(2)) for _ in range(2))
    pd.testing.assert_frame_equal(one.summary_frame(), again.summary_frame(), check_exact=True)
    loaded = pickle.loads(pickle.dumps(one))
    loaded.predict(TABLE[:1], learner=lasso(2))  # which must not warn
    with pytest.warns(sb.InferenceWarning, match="other steps or settings"):
        loaded.predict(TABLE[:1], learner=lasso(3))


def test_the_default_precision_of_torch_changes_nothing():
    import torch

    table, networks = TABLE.assign(y=TABLE["y"] * ~SOME), {"outcome_learner": "network"}
    expected = fit(table, **networks).summary_frame()
    torch.set_default_dtype(torch.float64)
    try:
        pd.testing.assert_frame_equal(fit(table, **networks).summary_frame(), expected)
    finally:
        torch.set_default_dtype(torch.float32)
