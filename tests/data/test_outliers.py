"""A mistyped value or a code for missing is caught, and a real long tail counts as it is."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import sharpbounds as sb
from expected import FEW_ROWS_IN_TAIL, LEVERED_SLOPE, allows
from simulated import FORMULA


@pytest.mark.parametrize("column", ["t", "a"])
def test_one_mistyped_value_moves_little(table, results, column):
    spoiled, doses = table.copy(), [-1, 0, 1]
    spoiled.loc[17, column] = 999
    with pytest.raises(sb.InputError, match="row 17"):
        sb.apo_bounds(FORMULA, spoiled)
    frame = sb.apo_bounds(FORMULA, spoiled, accept="outliers").summary_frame(doses=doses)
    clean = results.summary_frame(doses=doses)
    assert (abs(frame["upper"] - clean["upper"]) < clean["se_upper"]).all()
    assert (frame["se_upper"] < 1.3 * clean["se_upper"]).all()


@pytest.mark.parametrize("column", ["t", "a"])
def test_a_code_for_missing_in_many_rows_is_caught(table, column):
    spoiled = table.copy()
    spoiled.loc[:30, column] = 999
    with pytest.raises(sb.InputError, match="999 in 31"):
        sb.apo_bounds(FORMULA, spoiled)
    results = sb.apo_bounds(FORMULA, spoiled, accept="missing_codes")
    assert results.summary_frame()["dose"].max() < 3
    assert results.contrast(1, -1, gamma=1)["estimate"][0] == pytest.approx(2, abs=0.45)


@pytest.fixture(scope="module")
def long_tail():
    random = np.random.default_rng(0)
    x, surprise, noise = random.normal(size=(3, 800))
    t = np.append([30, 40, 55, 70], np.exp(0.3 * x + 0.7 * surprise)[4:])
    count = random.poisson(np.exp(0.03 * t + 0.3 * x))
    unit = np.arange(800) % 40
    return pd.DataFrame({"y": np.log(t) + x + noise, "count": count, "t": t, "x": x, "unit": unit})


@allows(FEW_ROWS_IN_TAIL, LEVERED_SLOPE, "A few clusters carry")
@pytest.mark.parametrize("absorb", [None, "unit"])
def test_the_slope_of_a_long_tailed_dose_is_that_of_all_its_rows(long_tail, absorb):
    formula = "y ~ t + x + C(unit)" if absorb else "y ~ t + x"
    plain = smf.ols(formula, long_tail).fit(cov_type="HC3")
    assert smf.ols(formula, long_tail[4:]).fit().params["t"] > 3 * plain.params["t"]
    fit = sb.apo_bounds("y ~ t | x", long_tail, absorb=absorb)
    assert fit._fit.sample.dose_limits[1] < 40
    found = fit.effect(gamma=1).iloc[0]
    assert found["estimate"] == pytest.approx(plain.params["t"], rel=0.02)
    assert found["se_lower"] == pytest.approx(plain.bse["t"], rel=0.15)


@allows(FEW_ROWS_IN_TAIL, LEVERED_SLOPE)
def test_the_ratio_of_a_long_tailed_dose_rests_on_all_its_rows(long_tail):
    found = sb.apo_bounds("count ~ t | x", long_tail).effect(scale="ratio", gamma=1).iloc[0]
    without = smf.poisson("count ~ t + x", long_tail[4:]).fit(disp=0)
    assert abs(np.log(found["estimate"]) - 0.03) < 2 * found["se_lower"] < without.bse["t"]
