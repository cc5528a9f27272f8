"""The search for terms, and the check for confounding that a fit leaves."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge
from sklearn.tree import DecisionTreeRegressor
from statsmodels.regression.linear_model import WLS

import sharpbounds as sb
from benchmarks.designs.confounding import TUNED
from expected import FEW_DRAWS, allows
from sharpbounds.data.sampling import sampling_design
from sharpbounds.nuisance.scaled_sample import scale_sample
from sharpbounds.nuisance.terms.equation import Equation, add_term
from simulated import FORMULA, LINEAR, linear_table, words


def sample_of(name, n=1000):
    return TUNED[name].sample(n, np.random.default_rng(0))


def fit_and_warnings(*arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = sb.apo_bounds(*arguments, **options)
    return results, " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("name", "phrases"),
    [
        ("season", ["a cycle in day"]),
        ("square_product", ["a bend in x0", "x1 × x2"]),
        ("surface", ["latitude × longitude"]),
        ("logarithm", ["a bend in income"]),
        ("step_in_age", ["a step in age"]),
        ("slopes_by_level", ["region × x0"]),
        ("binary_product", ["a bend in x0", "x1 × x2"]),
        ("clustered_season", ["a cycle in day"]),
    ],
)
def test_the_default_finds_what_the_linear_learner_is_warned_of(name, phrases):
    sample = sample_of(name)
    options = {"doses": sample["t"].quantile([0.9, 0.1]), "gamma": 1, **TUNED[name].options}
    results, said = fit_and_warnings("y ~ t | .", sample, **options)
    linear, said_of_linear = fit_and_warnings("y ~ t | .", sample, **options, **LINEAR)
    left, missed = (x.contrast(*options["doses"])["estimate"][0] for x in (results, linear))
    assert abs(left) < 0.4 * sample["y"].std() and abs(left) < 0.55 * missed
    assert all(phrase in words(results, gamma=1) for phrase in phrases)
    assert "leaves confounding" not in said and "search for terms found" not in words(
        linear, gamma=1
    )
    assert "leaves confounding" in said_of_linear and '"network"' in said_of_linear
    assert phrases[0].split()[-1] in said_of_linear


@pytest.mark.parametrize("learner", [Ridge(), "paper_network"], ids=str)
def test_the_check_serves_any_learner_and_the_summary_repeats_it(learner):
    sample = sample_of("season").eval("day = day * 3 % 1095")
    options = {"outcome_learner": learner, "dose_learner": learner, "n_doses": 2}
    results, said = fit_and_warnings("y ~ t | .", sample, **options)
    assert "leaves confounding" in said and " in day" in said
    assert "leaves confounding" in words(results, gamma=1) and not results._fit.scaled.basis.ranks


def test_a_bend_in_one_distribution_alone_is_no_confounding():
    table = linear_table(3000).eval("y = y + 2 * b**2")
    assert "leaves confounding" not in fit_and_warnings(FORMULA, table, **LINEAR)[1]


def test_linear_data_seldom_get_a_term():
    samples = (sb.APOBounds.from_formula(FORMULA, linear_table(600, x))._sample for x in range(30))
    scaled = (scale_sample(each, may_bend=True, may_take_logs=True) for each in samples)
    assert sum(bool(each.with_found_terms().basis.ranks) for each in scaled) <= 4


def test_the_search_goes_by_the_weights_and_the_clusters():
    table, random = linear_table(2000), np.random.default_rng(1)
    is_light = np.arange(2000) < 1000
    bent = table.assign(y=table["y"] + is_light * table["b"] ** 2)
    assert "a bend in b" in words(sb.apo_bounds(FORMULA, bent, doses=0), gamma=1)
    weights = np.where(is_light, 1e-3, 1)
    assert "a bend in b" not in words(
        sb.apo_bounds(FORMULA, bent, doses=0, weights=weights), gamma=1
    )
    # What the rows of a cluster share is no shape in a covariate that they also share.
    site = np.arange(2000) // 25
    size, shared = random.standard_normal((2, 80))[:, site]
    table = table.assign(size=size, y=table["y"] + shared)
    alone, clustered = (
        sb.apo_bounds(FORMULA + " + size", table, doses=0, **more)._fit.scaled.basis.covariate_terms
        for more in ({}, {"clusters": site})
    )
    assert len(alone) > 10 and len(clustered) < 3


def test_a_gain_is_the_terms_squared_t():
    random = np.random.default_rng(0)
    x, weights = random.standard_normal((5, 300)), random.uniform(0.5, 2, 300)
    y = x[0] + 0.3 * x[2] + 0.2 * x[3] + random.standard_normal(300)
    equation = Equation(y, weights, x[:2])
    equation.consider(x[2:])
    add_term([equation], x[2], x[2:])
    without, full = (WLS(y, np.c_[np.ones(300), x[:k].T], weights) for k in (3, 4))
    fall = (without.fit().ssr - full.fit().ssr) / without.fit().scale
    assert equation.gains()[:2] == pytest.approx([0, fall])
    robust = equation.robust_gain(x[3], sampling_design(weights, None))
    assert robust == pytest.approx(full.fit(cov_type="HC3").tvalues[-1] ** 2, rel=0.05)


@allows(FEW_DRAWS)
def test_terms_are_saved_and_serve_new_rows_draws_and_benchmarks():
    sample = sample_of("season")
    options = {"inference": "bootstrap", "n_boot": 3, "folds": 2, "doses": 0, "gamma": 1}
    results = sb.apo_bounds("y ~ t | .", sample, **options)
    loaded = pickle.loads(pickle.dumps(results))
    days = pd.DataFrame({"day": [91, 274, 456], "x0": 0, "x1": 0, "x2": 0})
    assert loaded.predict(days)["estimate"].tolist() == pytest.approx([1.41, -1.41, 1.41], abs=0.3)
    assert (
        words(loaded, gamma=1) == words(results, gamma=1)
        and loaded.summary_frame()["se_lower"][0] < 0.25
    )
    medians = loaded.benchmark()["median"]
    assert medians["day"] > 1.4 > 1.1 > medians["x0"]


def test_the_search_ignores_units():
    sample = sample_of("step_in_age")
    frames = [
        sb.apo_bounds("y ~ t | .", x, doses=0).summary_frame()
        for x in (sample, sample.eval("age = 1990 - 12 * age"))
    ]
    pd.testing.assert_frame_equal(*frames, atol=1e-4)


def test_an_overfitted_outcome_model_is_said_to_miss(table):
    said = fit_and_warnings(FORMULA, table, outcome_learner=DecisionTreeRegressor())[1]
    assert "outcome model fits poorly" in said and "intervals may miss" in said
