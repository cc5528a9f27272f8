"""The search for terms, and what the terms do for every learner and question."""

import pickle
import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.tree import DecisionTreeRegressor
from statsmodels.regression.linear_model import OLS, WLS

import sharpbounds as sb
from benchmarks.designs import confounding, scores
from expected import CONFOUNDING_LEFT, FEW_CLUSTERS, FEW_DRAWS, LITTLE_SUPPORT, POOR_FIT, allows
from sharpbounds.data.covariances import covariance_of
from sharpbounds.data.sampling import sampling_design
from sharpbounds.estimands.quantities import Within
from sharpbounds.nuisance.feature_regression import FeatureRegression
from sharpbounds.nuisance.scaled_sample import scale_sample
from sharpbounds.nuisance.terms.basis import (
    DOSE,
    Basis,
    Term,
    Transform,
    describe_terms,
    smooth_ranks,
)
from sharpbounds.nuisance.terms.columns import Column
from sharpbounds.nuisance.terms.equation import Equation
from sharpbounds.numerics.streams import Purpose
from simulated import FORMULA, LINEAR, linear_table, words

TUNED = confounding.TUNED | scores.TUNED
QUICK = {"outcome_learner": "linear", "dose_learner": Ridge()}  # two "linear" get no terms


def sample_of(name, n=1000):
    return TUNED[name].sample(n, np.random.default_rng(0))


def fit_and_warnings(*arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = sb.apo_bounds(*arguments, **options)
        results.summary_frame(gamma=1)
    return results, " ".join(str(each.message) for each in caught)


def plain_slope(sample):
    """And its standard error, by least squares on the columns as they are."""
    columns = pd.get_dummies(
        sample.drop(columns=["y", "weight"], errors="ignore"), drop_first=True
    ).assign(one=1)
    regression = OLS(sample["y"], columns.astype(float)).fit(cov_type="HC1")
    return regression.params["t"], regression.bse["t"]


def assert_no_effect(results, sample):
    """Within three standard errors, where leaving the confounder out gives more than five."""
    doses, policies = sample["t"].quantile([0.9, 0.1]), (sb.Shift(-0.3), sb.Cap(0.5))
    answers = pd.concat(
        [results.effect(), results.contrast(*doses), *map(results.effect, policies)]
    )
    assert (answers["estimate"].abs() < 3 * answers["se_lower"]).all()
    assert plain_slope(sample)[0] > 5 * answers["se_lower"].iloc[0]


@allows(FEW_CLUSTERS, LITTLE_SUPPORT, POOR_FIT)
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
        ("conditions", ["a step in a score of x", "and 12 more"]),
        ("three_signs", ["x0 × x1 × x2"]),
        ("triple", ["income × sex × x0"]),
        ("guideline", ["age × diabetic × mass"]),
        ("random_walk", [" in day"]),
        ("weak_bends", ["a bend in x"]),
        ("weak_products", [" × "]),
        ("both_extremes", ["a bend in a score of x"]),
        ("saturating", ["a score of x"]),
        ("triage", ["x4 × x5"]),
        ("criteria", ["a step in a score of x"]),
    ],
)
def test_the_search_finds_the_confounder_and_names_it(name, phrases):
    sample, learners = sample_of(name, 1500), QUICK
    if "absorb" in TUNED[name].options:  # which needs built-in learners
        learners = {"outcome_learner": "linear"}
    results = sb.apo_bounds(
        "y ~ t | .", sample, doses=0, gamma=1, **learners, **TUNED[name].options
    )
    assert_no_effect(results, sample)
    assert all(phrase in words(results) for phrase in phrases)


class OwnLaw:
    """Least squares, with Gaussian noise or as the chance of a binary outcome."""

    def fit(self, features, target, weights):
        self.model, self.values = Ridge().fit(features, target), np.unique(target)

    def predict_law(self, features):
        mean = self.model.predict(features)
        if len(self.values) > 2:
            return sb.PredictedLaw(means=mean, scales=1.0)
        chances = np.column_stack([1 - mean, mean]).clip(0.01, 0.99)
        return sb.PredictedLaw(values=self.values, probabilities=chances)


@allows(LITTLE_SUPPORT)
@pytest.mark.parametrize(
    ("name", "outcome", "dose"),
    [
        ("three_signs", "network", "network"),
        ("three_signs", "paper_network", "linear"),
        ("three_signs", Ridge(), Ridge()),
        ("three_signs", OwnLaw(), OwnLaw()),
        ("binary_product", LogisticRegression(), "linear"),
        ("binary_product", OwnLaw(), "linear"),
    ],
)
def test_the_terms_serve_every_learner(name, outcome, dose):
    sample, learners = sample_of(name), {"outcome_learner": outcome, "dose_learner": dose}
    results = sb.apo_bounds("y ~ t | .", sample, doses=0, gamma=1, **learners)
    assert_no_effect(results, sample)
    rows = pd.DataFrame(0.0, [0, 1], sample.columns).assign(x0=1.0, x1=1.0, x2=[1.0, -1.0])
    high, low = results.predict(rows)["estimate"]
    assert high - low == pytest.approx(1.6 if name == "three_signs" else 0.28, rel=0.35)


@allows(CONFOUNDING_LEFT)
@pytest.mark.parametrize(
    ("name", "phrase"), [("season", "a cycle in day"), ("conditions", "a step in a score of")]
)
def test_two_linear_learners_give_least_squares_and_say_what_it_misses(name, phrase):
    sample = sample_of(name)
    results, said = fit_and_warnings("y ~ t | .", sample, doses=0, gamma=1, **LINEAR)
    slope, se = plain_slope(sample)
    assert results.effect()["estimate"][0] == pytest.approx(slope)
    before, after = map(float, re.search(r"slope from (\S+) to (\S+)\. So", said).groups())
    assert before == pytest.approx(slope, rel=0.01) and abs(after) < 3 * se
    assert "leaves confounding" in said and phrase in said and '"network"' in said
    assert "leaves confounding" in words(results) and "search for terms" not in words(results)


@pytest.mark.parametrize("bent", ["y = y + 2 * b**2", "t = t + 2 * b**2"])
def test_a_bend_in_one_model_alone_is_no_confounding(bent):
    table = linear_table(3000, effect=0).eval(bent)
    assert "leaves confounding" not in fit_and_warnings(FORMULA, table, **LINEAR)[1]


def test_the_summary_names_the_terms_only_if_they_move_the_slope():
    sample = sample_of("step_in_age")
    text = " ".join(str(sb.apo_bounds("y ~ t | .", sample, **QUICK).summary()).split())
    moved = float(re.search(r"found: a step in age.* least squares by (\S+) standard", text)[1])
    before, se = plain_slope(sample)
    after, _ = plain_slope(sample.assign(old=sample["age"] >= 65))
    assert moved == pytest.approx((before - after) / se, rel=0.1)

    harmless = sample.assign(t=np.random.default_rng(1).standard_normal(1000))
    results = sb.apo_bounds("y ~ t | .", harmless, **QUICK)
    assert "in age" in words(results) and "a search found" not in words(results)


def test_a_series_that_only_the_dose_follows_stays_out_of_the_outcomes_model():
    (surprise, noise), day = (
        np.random.default_rng(0).standard_normal((2, 1500)),
        np.arange(1500) // 15,
    )
    table = pd.DataFrame({"day": day, "t": surprise + 0.5 * surprise[day], "y": noise})
    sample = sb.APOBounds.from_formula("y ~ t | day", table)._sample
    scaled = scale_sample(sample, may_bend=True, may_take_logs=True).with_found_terms()
    assert len(scaled.terms(Purpose.DOSE)) > 30 > len(scaled.terms(Purpose.OUTCOME))


@allows(LITTLE_SUPPORT, POOR_FIT, "columns")
@pytest.mark.parametrize("p", [60, 160])
def test_with_many_columns_the_slope_and_its_error_are_least_squares(p):
    x, (surprise, noise) = np.split(np.random.default_rng(0).standard_normal((p + 2, 400)), [p])
    t = x.sum(axis=0) / np.sqrt(p) + surprise
    table = pd.DataFrame(x.T).add_prefix("x").assign(t=t, y=2 * t - surprise + noise)
    slope = sb.apo_bounds("y ~ t | .", table, doses=0, gamma=1, **LINEAR).effect().iloc[0]
    estimate, se = plain_slope(table)
    assert slope["estimate"] == pytest.approx(estimate)
    assert slope["se_lower"] == pytest.approx(se, rel=0.1)


def test_a_hidden_covariate_leaves_the_index():
    sample = sample_of("hinged_sum")
    scaled = sb.apo_bounds("y ~ t | .", sample, doses=0, gamma=1, **QUICK)._fit.scaled
    basis, covariates = scaled.basis, scaled.covariates(np.arange(50))
    hidden, changed = np.arange(12) == 3, covariates + (np.arange(12) == 3)
    for each, is_same in ((basis, False), (basis.hiding(hidden, covariates), True)):
        terms = [term for term in each.covariate_terms if term.columns[0] < -1]
        assert terms
        assert np.allclose(each.values(terms, covariates), each.values(terms, changed)) == is_same
    # A covariate that the others determine takes nothing with it.
    covariates[:, 3] = covariates[:, 0] - covariates[:, 1]
    without = basis.hiding(hidden, covariates)
    assert covariates @ without.indices[0] == pytest.approx(covariates @ basis.indices[0])


@allows(LITTLE_SUPPORT, POOR_FIT)
def test_an_index_is_saved_and_benchmarked_and_ignores_order_and_units():
    sample, options = sample_of("conditions"), {"doses": 0, "gamma": 1, **QUICK}
    results = sb.apo_bounds("y ~ t | .", sample, **options)
    other = sb.apo_bounds("y ~ t | .", sample.iloc[::-1, ::-1].eval("x3 = 7 - 2 * x3"), **options)
    for each in (pickle.loads(pickle.dumps(results)), other):
        pd.testing.assert_frame_equal(each.effect(), results.effect(), atol=1e-5)
    rows = pd.DataFrame(np.tri(6, 15)).add_prefix("x")  # with one to six conditions
    assert np.diff(results.predict(rows)["estimate"]) == pytest.approx([0, 0, 1.7, 0, 0], abs=0.6)
    # Without any of the conditions, nothing is left of the score to predict the dose.
    medians = results.benchmark({"all": list(rows), "one": "x0"})["median"]
    assert medians["all"] > 1.35 > 1.15 > medians["one"]


def test_terms_do_not_tell_apart_the_clusters_to_which_a_dose_was_given():
    random, site = np.random.default_rng(0), np.arange(600) // 30
    a, b, t, shared = random.standard_normal((4, 20))[:, site]
    table = pd.DataFrame({"a": a, "b": b, "t": t, "y": t + shared + random.standard_normal(600)})
    sample = sb.APOBounds.from_formula("y ~ t | a + b", table, clusters=site)._sample
    scaled = scale_sample(sample, may_bend=True, may_take_logs=True).with_found_terms()
    assert scaled.n_features <= 2 + 20 / 5


def test_two_scores_of_correlated_covariates_get_an_index_each():
    table = sample_of("two_scores", 6000)
    sample = sb.APOBounds.from_formula("y ~ t | .", table)._sample
    scaled = scale_sample(sample, may_bend=True, may_take_logs=True).with_found_terms()
    x = table.iloc[sample.rows, :14].to_numpy()
    found = scaled.covariates(slice(None)) @ np.transpose(scaled.basis.indices)
    for score in (x[:, :7].mean(axis=1), x[:, 7:] @ np.linspace(0.05, 0.25, 7)):
        # Their sum, which one index would settle on, has a correlation of 0.9 with each.
        assert np.abs(np.corrcoef(score, found.T)[0, 1:]).max() > 0.97


def test_a_tree_takes_few_terms_and_leaves_little():
    x, tree = scores.triage(4000, np.random.default_rng(0))
    surprise, noise = np.random.default_rng(1).standard_normal((2, 4000))
    table = x.assign(t=tree / 2 + surprise, y=tree / 2 + noise)
    sample = sb.APOBounds.from_formula("y ~ t | .", table)._sample
    scaled = scale_sample(sample, may_bend=True, may_take_logs=True).with_found_terms()
    assert sum(term.is_clear for term in scaled.basis.covariate_terms) < 12
    features = np.c_[np.ones(4000), scaled.features(slice(None))]
    assert OLS(tree[sample.rows], features).fit().rsquared > 0.96


@allows(LITTLE_SUPPORT, POOR_FIT)
def test_a_count_of_criteria_is_saved_predicted_and_hidden(tmp_path):
    sample = sample_of("criteria", 2500)
    results = sb.apo_bounds("y ~ t | .", sample, doses=0, gamma=1, outcome_learner="linear")
    results.save(tmp_path / "fit")
    rows = pd.DataFrame(2 * np.tri(6, 9) - 1).add_prefix("x")  # one to six criteria are met
    predicted = sb.load(tmp_path / "fit").predict(rows)["estimate"]
    assert np.diff(predicted) == pytest.approx([0, 0, 1.65, 0, 0], abs=0.5)

    scaled = results._fit.scaled
    covariates = scaled.covariates(np.arange(200))
    hidden = np.arange(9) == scaled.basis.steps[0].column
    without = scaled.basis.hiding(hidden, covariates)
    terms = without.covariate_terms
    assert np.allclose(
        without.values(terms, covariates), without.values(terms, covariates + hidden)
    )


def test_the_best_cut_is_that_of_trying_them_all():
    random = np.random.default_rng(0)
    z, jumps, noise = random.standard_normal((3, 90))
    y = jumps * (z > 0.4) + noise
    ordered = np.sort(z)
    cuts = (ordered[1:] + ordered[:-1]) / 2
    best = min(cuts, key=lambda cut: np.sum((y - jumps * (z > cut)) ** 2))
    assert Column(0, z).best_cut(cuts[9], jumps, y - jumps * (z > cuts[9])) == best


@pytest.mark.parametrize("seed", range(3))
def test_a_dose_that_the_terms_determine_is_refused_and_absorb_mends_it(seed):
    random = np.random.default_rng(seed)
    unit, year = np.divmod(np.arange(900), 6)
    table = pd.DataFrame({"unit": unit, "year": year, "late": 1 * (year > 2)})
    table["exposure"] = random.uniform(1, 3, 150)[unit]
    table["t"] = table["exposure"] * table["late"]
    table["y"] = table["t"] + table["exposure"] + random.standard_normal(900)
    with pytest.raises(sb.InputError, match=r"'t' is a function of the covariates.*`absorb`"):
        sb.apo_bounds("y ~ t | exposure + late", table)
    results, _ = fit_and_warnings("y ~ t", table, absorb=["unit", "year"], doses=2, gamma=1)
    assert results.effect()["estimate"][0] == pytest.approx(1, abs=0.35)


def test_a_dose_that_the_terms_nearly_determine_is_kept():
    x, surprise, noise = np.random.default_rng(0).uniform(-1, 1, (3, 800))
    table = pd.DataFrame({"x": x, "t": np.sin(6 * x) + 0.1 * surprise})
    results, _ = fit_and_warnings("y ~ t | x", table.assign(y=table["t"] + noise / 10), **QUICK)
    assert results.effect()["estimate"][0] == pytest.approx(1, abs=0.15)


def test_leftover_confounding_is_that_of_plain_regressions():
    random = np.random.default_rng(0)
    x, weights = random.standard_normal((400, 7)), random.uniform(0.5, 2, 400)
    t = x @ random.standard_normal(7) + 2 * random.standard_normal(400)
    y = 3 * t + x @ random.standard_normal(7) + random.standard_normal(400)

    def left(values, count):
        return WLS(values, np.c_[np.ones(400), x[:, :count]], weights).fit().resid

    e = left(t, 7)
    flat = y - t * WLS(left(y, 7), e, weights).fit().params[0]
    fits = np.cov([left(each, 3) - left(each, 7) for each in (t, flat)], aweights=weights)
    correlation = fits[0, 1] / np.sqrt(fits[0, 0] * fits[1, 1])
    expected = correlation / 400 / np.sqrt(np.average(e**2, weights=weights))
    regression = FeatureRegression(x, weights, n_terms=4)
    assert regression.residuals(t) == pytest.approx(e, abs=1e-6)
    assert regression.leftover_confounding(np.c_[t, y]) == pytest.approx(expected)


def test_many_terms_that_move_the_slope_add_to_its_variance_and_exact_ones_do_not():
    def added(name):
        fit = sb.apo_bounds("y ~ t | .", sample_of(name, 1500), doses=0, gamma=1, **QUICK)
        estimate = fit._bounds.raw(Within(sb.Slope().estimand()), 1, 1)
        return np.sqrt(estimate.extra_variance / estimate.sampling_variance)

    assert added("rough_map") == pytest.approx(0.75) and added("square_product") < 0.1


def test_the_fitted_numbers_are_the_terms_their_cuts_and_their_indices_weights():
    def term(*factors):
        return Term(factors, 0.0, 1.0, is_clear=True)

    z = np.linspace(-1, 1, 50)
    ranks = smooth_ranks(0, z), smooth_ranks(1, np.sign(z)), smooth_ranks(DOSE - 1, z)
    cut, of_binary, of_index = (Transform(k, "step", 0.0) for k in (0, 1, DOSE - 1))
    used, unused = np.array([0.5, 0, 0.3]), np.ones(3)
    basis = Basis((term(cut, of_binary), term(of_index)), (), ranks, (used, unused))
    assert basis.n_fitted == 2 + 2 * 2 + 2


def test_what_the_terms_miss_of_a_level_does_not_depend_on_its_place():
    sample = sample_of("rough_map", 1500)
    thirds = pd.qcut(sample["t"], 3, labels=list("abc"))

    def allowances(order):
        table = sample.assign(t=thirds.cat.reorder_categories(list(order)))
        fit = sb.apo_bounds("y ~ t | .", table, gamma=1)
        return fit.diagnostics().set_index("dose")["se_bias"][list("abc")].to_numpy()

    first, second = allowances("abc"), allowances("acb")
    assert first[[0, 2]].min() > 0.01
    assert second[[0, 2]] == pytest.approx(first[[0, 2]], rel=0.3)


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
    site = random.permutation(2000) // 25
    size, shared = random.standard_normal((2, 80))[:, site]
    table = table.assign(size=size, y=table["y"] + shared)
    alone, clustered = (
        sb.apo_bounds(FORMULA + " + size", table, doses=0, **more)._fit.scaled.basis.covariate_terms
        for more in ({}, {"clusters": site})
    )
    assert len(alone) > 10 and len(clustered) < 3


def equation_of(y, weights, controls):
    return Equation(y, weights, controls, covariance_of(sampling_design(weights, None)))


def test_a_gain_is_the_terms_squared_t():
    random = np.random.default_rng(0)
    x, weights = random.standard_normal((5, 300)), random.uniform(0.5, 2, 300)
    y = x[0] + 0.3 * x[2] + 0.2 * x[3] + random.standard_normal(300)
    equation = equation_of(y, weights, x[:2])
    equation.add(x[2:3])
    without, full = (WLS(y, np.c_[np.ones(300), x[:k].T], weights) for k in (3, 4))
    fall = (without.fit().ssr - full.fit().ssr) / without.fit().scale
    assert equation.gains(x[2:4]) == pytest.approx([0, fall], rel=1e-5)
    robust = equation.robust_gain(x[3])
    assert robust == pytest.approx(full.fit(cov_type="HC3").tvalues[-1] ** 2, rel=0.05)


def test_a_series_gains_are_scores_in_turn():
    random = np.random.default_rng(0)
    x, y = random.standard_normal((4, 300)), random.standard_normal(300)
    x[3] = x[0] - x[1]
    gains = equation_of(y, np.ones(300), x[:1]).gains_in_turn(x[1:])
    left = OLS(y, np.c_[np.ones(300), x[0]]).fit().resid
    new = [OLS(x[k], np.c_[np.ones(300), x[:k].T]).fit().resid for k in (1, 2)]
    variances = [max(each**2 @ left**2, each @ each * (left @ left) / 298) for each in new]
    expected = (new @ left) ** 2 / variances * 298 / 300
    assert gains[:2] == pytest.approx(expected, rel=1e-3) and np.isnan(gains[2])


def test_small_groups_without_events_are_no_series():
    random, group = np.random.default_rng(0), np.arange(3000) // 20
    event, weights = 1.0 * (random.random(3000) < 0.03), np.ones(3000)
    members = (group == np.arange(60)[:, None]) * np.sqrt(150)
    gains = equation_of(event, weights, random.standard_normal((1, 3000))).gains_in_turn(members)
    assert gains.mean() < 1.25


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


def test_a_score_of_one_covariate_goes_by_its_name():
    x, t, noise = np.random.default_rng(0).standard_normal((3, 200))
    table = pd.DataFrame({"y": t + x + noise, "t": t, "x": x})
    fit = sb.apo_bounds("y ~ t | x", table, doses=0, gamma=1, **LINEAR)._fit
    basis = replace(fit.scaled.basis, indices=(np.ones(1),))
    score, column = Transform(DOSE - 1, "power", 2), Transform(0, "power", 1)
    assert describe_terms([(score,), (score, column)], basis, fit.sample) == ["a bend in x"]
