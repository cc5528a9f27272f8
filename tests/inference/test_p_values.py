"""A p-value is the least α at which its row's interval excludes no effect."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

import sharpbounds as sb
from expected import FEW_DRAWS, allows
from simulated import FORMULA, LINEAR, linear_table


@pytest.fixture(scope="module")
def weak():
    table = linear_table(600, effect=0.15)
    return sb.apo_bounds(FORMULA, table.assign(y=table["y"] + 10), doses=0, **LINEAR)


@pytest.mark.parametrize(
    ("ask", "null"),
    [
        (lambda fit, **x: fit.effect(**x), 0),
        (lambda fit, **x: fit.assuming(r2_outcome=0.3).effect(sb.Shift(-0.5), **x), 0),
        (lambda fit, **x: fit.effect(sb.Shift(0.5), scale="attributable", **x), 0),
        (lambda fit, **x: fit.effect(by="g", **x), 0),
        (lambda fit, **x: fit.contrast(1, -1, scale="ratio", **x), 1),
        (lambda fit, **x: fit.contrast([0, 0.5, 1], -1, uniform=True, **x), 0),
    ],
)
def test_the_interval_at_that_level_ends_at_no_effect(weak, ask, null):
    gammas, tried = [1, 1.013, 1.06, 3], 0
    for index, row in ask(weak, gamma=gammas).iterrows():
        assert row["p_value"] == 1 or not row["lower"] <= null <= row["upper"]
        if row["p_value"] <= 0.5:
            again, tried = ask(weak, gamma=gammas, alpha=row["p_value"]).loc[index], tried + 1
            end = again["ci_lower" if row["estimate"] > null else "ci_upper"]
            assert end == pytest.approx(null, abs=1e-6)
    assert tried >= 2


def test_without_confounding_it_is_the_regressions(weak):
    rows = weak.model_frame()
    theirs = smf.ols("y ~ t + a + b + g", rows).fit(cov_type="HC1", use_t=True).pvalues["t"]
    assert np.log(weak.effect(gamma=1)["p_value"][0]) == pytest.approx(np.log(theirs), rel=0.1)


def test_a_dose_against_itself_has_1(weak):
    assert weak.contrast(0, 0, gamma=1)["p_value"].tolist() == [1]


@allows(FEW_DRAWS)
def test_the_bootstraps_stops_at_what_its_draws_can_tell(table):
    fit = sb.apo_bounds(FORMULA, table, doses=0, inference="bootstrap", n_boot=19, **LINEAR)
    assert fit.effect(gamma=1)["p_value"][0] == pytest.approx(0.1)
