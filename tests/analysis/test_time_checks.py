"""The warnings of serial correlation, and of a dose whose lead or lag predicts the outcome."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import sharpbounds as sb
from benchmarks.designs.series import COVERED, WARNED
from expected import POOR_FIT, allowing
from sharpbounds.analysis.model_checks import quantile_check
from sharpbounds.analysis.time_checks import is_correlated, lag_and_lead
from simulated import FORMULA, LINEAR, linear_table

PANEL = {"absorb": ["unit", "period"], "time": "period"}


def table_of(name):
    design = WARNED[name][0] if name in WARNED else COVERED[name]
    return design.sample(np.random.default_rng(0), 0.5)


def fit(table, formula="y ~ t | x", **options):
    return sb.apo_bounds(formula, table, doses=0, gamma=1, **LINEAR, **options)


def test_correlated_errors_are_noticed_along_the_rows_or_a_date():
    table = table_of("no_time")
    with pytest.warns(sb.InferenceWarning, match="correlated along the table's rows"):
        fit(table.drop(columns="period")).effect()
    dates = pd.Timestamp("2000") + pd.to_timedelta(table.pop("period"), "D")
    shuffled = table.assign(when=dates, week=[[1]] * len(table)).sample(frac=1, random_state=0)
    for each in (shuffled, shuffled.set_index("when")):
        with pytest.warns(sb.InferenceWarning, match='give time="when"'):
            fit(each).effect()
    fit(shuffled, time="when").effect()


def test_a_persistent_outcome_with_an_erratic_dose_casts_doubt_on_the_curve_alone():
    table = table_of("no_time")
    table = table.assign(
        y=table["y"] - table["t"] / 2, t=np.random.default_rng(1).normal(size=1500)
    )
    results = fit(table)
    results.effect()
    with pytest.warns(sb.InferenceWarning, match="the curve's level are too narrow"):
        results.summary_frame()


@pytest.mark.parametrize("name", ["independent", "sorted_by_covariate", "sorted_by_outcome"])
def test_independent_rows_draw_no_warning_however_they_are_sorted(name):
    with allowing(POOR_FIT):
        assert len(fit(table_of(name)).summary_frame()) == 1


def test_a_few_rows_that_all_miss_alike_are_no_poor_fit():
    results = sb.apo_bounds(FORMULA, linear_table(60), doses=0, gamma=1, **LINEAR)
    assert quantile_check(results._bounds).complaint == ""


def test_heavy_tails_seldom_pass_for_correlation():
    scores = np.random.default_rng(0).standard_t(2, (300, 200))
    assert np.mean([is_correlated(x - x.mean(), np.arange(200), 0.25) for x in scores]) < 0.01


@pytest.mark.parametrize(("name", "which"), [("feedback", "lead"), ("delayed", "lag")])
def test_a_panel_without_strict_exogeneity_draws_a_warning(name, which):
    with pytest.warns(sb.InferenceWarning, match=f"Strict exogeneity .* {which}, the dose one"):
        fit(table_of(name).sample(frac=0.9, random_state=0), **PANEL).effect()


def test_the_advice_to_add_the_lag_works():
    table = table_of("delayed")
    table = table.assign(earlier=table.groupby("unit")["t"].shift()).dropna()
    model = smf.ols("y ~ t + x + earlier + C(unit) + C(period)", table[:400]).fit()
    assert fit(table, "y ~ t | x + earlier", **PANEL).nobs == len(table)  # and draws no warning
    slope = fit(table[:400], "y ~ t | x + earlier", **PANEL).effect()["estimate"][0]
    assert slope == pytest.approx(model.params["t"], abs=0.01)


def test_the_tests_are_those_of_a_regression_and_the_report_states_them(tmp_path):
    table = table_of("long_panel")
    results = fit(table, absorb="unit", time="period")
    within = (table["t"] - table.groupby("unit")["t"].transform("mean")).groupby(table["unit"])
    table = table.assign(lag=within.shift(1).fillna(0), lead=within.shift(-1).fillna(0))
    model = smf.ols("y ~ t + x + lag + lead + C(unit)", table).fit(
        cov_type="cluster", cov_kwds={"groups": table["unit"]}
    )
    found = [t for t, _ in lag_and_lead(results._bounds)]
    np.testing.assert_allclose(found, model.tvalues[["lag", "lead"]], atol=0.3)
    results.report(tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text("utf-8")
    assert "assume strict exogeneity" in text and "and its lead (p = " in text
