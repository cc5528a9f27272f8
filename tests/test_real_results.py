"""Each real table gives a sound answer with the default settings."""

import warnings
from functools import cache

import numpy as np
import pytest
from scipy.stats import norm
from sklearn.ensemble import HistGradientBoostingRegressor

import sharpbounds as sb
from expected import DROPPED_ROWS, FEW_CLUSTERS, HEAVY_TAIL, POOR_FIT, allowing, allows
from real_tables import NAMES, real_table
from simulated import assert_invariants


@cache
def fitted(name):
    table = real_table(name)
    with allowing(DROPPED_ROWS):
        return sb.apo_bounds(table.formula, table.data, **table.options)


def independent_estimate(sample, dose):
    """Boosted trees averaged over the sample, plus the mean residual of the nearest doses."""
    features = np.column_stack([sample.dose, sample.design_matrix])
    trees = HistGradientBoostingRegressor(max_depth=3, min_samples_leaf=40, early_stopping=False)
    trees.fit(features, sample.outcome, sample_weight=sample.weights * sample.n)
    residuals, distance = sample.outcome - trees.predict(features), np.abs(sample.dose - dose)
    near = distance <= np.quantile(distance, 0.1)
    features[:, 0] = dose
    return sample.weights @ trees.predict(features) + np.average(
        residuals[near], weights=sample.weights[near]
    )


_LONG_TAILED = pytest.param("political_ads", marks=allows(HEAVY_TAIL, POOR_FIT))


@pytest.mark.parametrize("name", [*(x for x in NAMES if x != "political_ads"), _LONG_TAILED])
@allows(FEW_CLUSTERS)
def test_invariants_support_and_an_independent_estimate(name):
    results = fitted(name)
    sample = results._fit.sample
    assert results.diagnostics()["supported"].all()
    doses = np.unique(np.quantile(sample.dose, [0.2, 0.6, 0.8], method="nearest"))
    frame = assert_invariants(results, sample.outcome, (1, 1.7, 6), doses=doses)
    for row in frame[: len(doses)].itertuples():
        assert row.se_lower < 0.35 * sample.outcome.std()
        assert (
            abs(row.estimate - independent_estimate(sample, row.dose))
            < norm.ppf(0.995) * row.se_lower
        )


def test_job_corps_matches_the_published_curve():
    frame = fitted("jobcorps").summary_frame(doses=[320, 640, 1000, 1400, 1840], gamma=1)
    assert (abs(frame["estimate"] - [46.0, 47.3, 49.3, 45.8, 43.8]) < 2 * frame["se_lower"]).all()


def test_the_counties_collinear_covariates_are_named():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        frame = fitted("pm25").benchmark(
            ["SES_index_2010", "pctfam_pover_2010", "healthfac_2005_1999"]
        )
    named = [
        str(each.message).split("'")[1]
        for each in caught
        if each.category is sb.CollinearityWarning
    ]
    assert named == ["SES_index_2010", "pctfam_pover_2010"]
    assert frame.loc["SES_index_2010", "median"] < 1.15


def test_nobody_cuts_more_cigarettes_than_they_smoked():
    with pytest.warns(sb.SupportWarning, match="-40"):
        fitted("nhefs").summary_frame(doses=-40)


def test_death_in_nhefs():
    table = real_table("nhefs")
    results = sb.apo_bounds(table.formula.replace("wt82_71", "death"), table.data, doses=0)
    row = assert_invariants(results, [0, 1]).iloc[0]
    assert row["ci_lower"] < table.data["death"].mean() < row["ci_upper"]
