"""The doubt about a dose whose lead or lag predicts the outcome."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

import sharpbounds as sb
from benchmarks.designs.series import COVERED, DOUBTED
from sharpbounds.analysis.exogeneity import lag_and_lead
from sharpbounds.analysis.model_checks import quantile_check
from simulated import FORMULA, LINEAR, linear_table, words

PANEL = {"absorb": ["unit", "period"], "time": "period"}


def table_of(name):
    design = (COVERED | DOUBTED)[name]
    return design.sample(np.random.default_rng(0), 0.5)


def fit(table, formula="y ~ t | x", **options):
    return sb.apo_bounds(formula, table, doses=0, gamma=1, **LINEAR, **options)


def test_a_few_rows_that_all_miss_alike_are_no_poor_fit():
    results = sb.apo_bounds(FORMULA, linear_table(60), doses=0, gamma=1, **LINEAR)
    assert quantile_check(results._bounds).complaint == ""


@pytest.mark.parametrize(("name", "which"), [("feedback", "lead"), ("delayed", "lag")])
def test_a_panel_without_strict_exogeneity_is_doubted(name, which, tmp_path):
    table = table_of(name).sample(frac=0.9, random_state=0)
    with pytest.raises(sb.InputError, match=f"Strict exogeneity .* {which}, the dose one"):
        fit(table, **PANEL)
    fit(table, accept="strict_exogeneity", **PANEL).save(tmp_path / "fit")
    assert "Strict exogeneity seems to fail" in words(sb.load(tmp_path / "fit"))


def test_the_advice_to_add_the_lag_works():
    table = table_of("delayed")
    table = table.assign(earlier=table.groupby("unit")["t"].shift()).dropna()
    model = smf.ols("y ~ t + x + earlier + C(unit) + C(period)", table[:400]).fit()
    assert fit(table, "y ~ t | x + earlier", **PANEL).nobs == len(table)  # and is not doubted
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
