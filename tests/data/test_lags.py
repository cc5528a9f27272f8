"""Lags and running totals in a formula give what their column gives, or are refused."""

import numpy as np
import pandas as pd
import pytest

import sharpbounds as sb
from sharpbounds.checks import from_formula

RANDOM = np.random.default_rng(0)
PANEL = pd.DataFrame(RANDOM.standard_normal((240, 3)), columns=["y", "t", "x"]).assign(
    year=np.arange(240) // 40, firm=np.arange(240) % 40
)
SERIES = PANEL[["y", "t", "x"]].assign(day=np.arange(240))
IN_PANEL = {"absorb": "firm", "time": "year", "subset": "year > 1"}


def before(values):
    return np.append(0, values[:-1])


def covariates(term, table, **options):
    context = {"before": before, "panel": PANEL}
    return from_formula(f"y ~ t | {term}", table, context=context, **options).design_matrix


@pytest.mark.parametrize(
    "term",
    [
        "x.shift(1)",
        "x.diff()",
        "np.cumsum(x)",
        "bs(before(x), df=4)",
        "panel.x.shift(1)",
        "I(x.rolling(3, center=True, min_periods=1).mean())",
    ],
)
@pytest.mark.parametrize(
    "options", [IN_PANEL, {"clusters": "firm", "subset": "year > 1"}, {"subset": "year > 1"}]
)
def test_a_term_that_may_cross_units_is_refused_whatever_the_subset(term, options):
    with pytest.raises(sb.InputError, match="takes values from other rows by their order"):
        covariates(term, PANEL, **options)


def test_a_lag_within_units_needs_their_periods_in_turn():
    term = "I(x.groupby(firm).shift())"
    np.testing.assert_array_equal(covariates(term, PANEL, **IN_PANEL)[:, 0], PANEL["x"][40:200])
    for table in (PANEL.drop(index=100), PANEL[::-1]):
        with pytest.raises(sb.InputError, match="skip a period of `time`, or are out of order"):
            covariates(term, table, **IN_PANEL)


def test_a_series_is_lagged_before_any_row_is_left_out():
    options = {"time": "day", "subset": "day % 7 > 1"}
    expected = covariates("bs(lag, df=4)", SERIES.assign(lag=SERIES["x"].shift()), **options)
    np.testing.assert_allclose(covariates("bs(x.shift(), df=4)", SERIES, **options), expected)
    with pytest.raises(sb.InputError, match="not one series in order of 'day'"):
        covariates("x.cumsum()", SERIES[::-1], time="day")


@pytest.mark.parametrize(
    "term",
    ["I(x - x.mean())", "x.rank()", "I(x.groupby(firm).transform('sum'))", "bs(np.tanh(x), df=4)"],
)
def test_a_term_that_ignores_the_order_of_the_rows_is_no_lag(term):
    assert len(covariates(term, PANEL, subset="year > 1")) == 160
