"""Cox's hazard ratio, against statsmodels on rows that are repeated by their weights."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.hazard_regression import PHReg

import sharpbounds as sb
from benchmarks.designs.field import COHORTS
from simulated import LINEAR

TABLE = COHORTS["competing"].sample(np.random.default_rng(1)).round({"time": 2})
TABLE["w"] = 1 + 2 * (TABLE["t"] * (TABLE["status"] == 1) > 0)


def cox_row(table=TABLE, covariates="x0 + x1", **options):
    options = {"horizon": [0.5, 0.8], "cause": 1, "doses": 0, "folds": 2, **LINEAR, **options}
    fit = sb.apo_bounds(f"Surv(time, status) ~ t | {covariates}", table, **options)
    return fit.at_horizon(0.5)._finding(1, None, sb.Slope(per=2), None, "ratio").regression


def by_statsmodels(table):
    is_event = (table["status"] == 1) & (table["time"] <= 0.5)
    return PHReg(table["time"].clip(upper=0.5), table[["t", "x0", "x1"]] * 1.0, is_event).fit()


def test_it_is_of_all_the_rows_up_to_the_horizon():
    row, expected = cox_row(), by_statsmodels(TABLE)
    assert row.estimate == pytest.approx(np.exp(2 * expected.params[0]), rel=1e-5)
    assert row.se / row.estimate == pytest.approx(2 * expected.bse[0], rel=0.1)


def test_a_covariate_with_a_long_tail_does_not_stall_it():
    table = TABLE.assign(x1=np.exp(3 * TABLE["x1"]))
    row = cox_row(table, accept="outliers")
    assert row.estimate == pytest.approx(np.exp(2 * by_statsmodels(table).params[0]), rel=1e-5)


def test_weights_count_as_copies_and_copies_in_a_cluster_as_one():
    copies = TABLE.loc[TABLE.index.repeat(TABLE["w"])]
    weighted = cox_row(weights="w")
    assert weighted.estimate == pytest.approx(np.exp(2 * by_statsmodels(copies).params[0]), 1e-5)
    clustered = cox_row(copies.reset_index(), clusters="index")
    assert clustered[1:3] == pytest.approx(weighted[1:3], rel=0.005)


def test_a_level_with_no_events_counts_for_nothing():
    spared = TABLE[:40].assign(status=0, x0=lambda x: x["x0"] + 0.1, spared=True)
    table = pd.concat([TABLE.assign(spared=False), spared], ignore_index=True)
    assert cox_row(table, "x0 + x1 + spared")[1:3] == pytest.approx(cox_row()[1:3], rel=1e-3)


def test_a_levels_ratio_has_its_own_indicators_coefficient():
    table = TABLE.assign(arm=pd.qcut(TABLE["t"], 3, ["low", "middle", "high"]))
    fit = sb.apo_bounds("Surv(time, status == 1) ~ arm | x0", table, horizon=0.5, **LINEAR)
    row = fit._finding(1, None, None, ("middle", "low"), "ratio").regression
    expected = by_statsmodels(table.assign(t=table["arm"] == "middle", x1=table["arm"] == "high"))
    assert row.estimate == pytest.approx(np.exp(expected.params[0]), rel=1e-5)


def test_the_summary_shows_it_beside_a_ratio_and_says_why_they_differ():
    fit = sb.apo_bounds("Surv(time, status) ~ t", TABLE, horizon=1, cause=1, doses=0, **LINEAR)
    text = " ".join(str(fit.summary(scale="ratio")).split())
    assert "Cox hazard ratio" in text
    assert "among those still at risk" in text
    assert "Cox" not in str(fit.summary())
