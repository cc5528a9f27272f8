"""Every interval and p-value can be rebuilt from its own row."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy.stats import t as student

import sharpbounds as sb
from expected import FEW_ROWS_IN_TAIL, LEVERED_SLOPE, LITTLE_SUPPORT, allows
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


def kinds_of_fit():
    table = linear_table(600, effect=0.3).assign(site=np.arange(600) // 12)
    table["y"] += 10
    return {
        "skewed dose": (table.assign(t=np.exp(0.7 * table["t"]) - 1), {}),
        "binary": (table.assign(y=table["y"] > 20), LINEAR),
        "clusters": (table, {"clusters": "site", **LINEAR}),
        "imputed": ([table, table.assign(a=table["a"].mask(table["b"] > 1, 0))], LINEAR),
        "bootstrap": (table, {"inference": "bootstrap", "n_boot": 9, "folds": 2, **LINEAR}),
    }


@allows(FEW_ROWS_IN_TAIL, LEVERED_SLOPE)
@pytest.mark.parametrize("kind", kinds_of_fit())
def test_one_rule_gives_every_interval_and_p_value(kind):
    data, options = kinds_of_fit()[kind]
    fit = sb.apo_bounds(FORMULA, data, doses=[0, 0.5], gamma=[1, 1.07, 1.7], alpha=0.1, **options)
    differences = [fit.effect(), fit.effect(sb.Shift(0.2)), fit.contrast(0.5, 0)]
    differences += [fit.assuming(r2_outcome=0.2).effect(), fit.effect(by="g", versus="u")]
    logs = [fit.effect(scale="ratio"), fit.contrast(0.5, 0, scale="ratio")]
    for table in logs:
        for side in ("lower", "upper"):
            table[f"se_{side}"] /= table[side]
            table[[side, f"ci_{side}"]] = np.log(table[[side, f"ci_{side}"]])
    for table in (*differences, *logs, fit.summary_frame(), fit.r2_bounds(0.1, 0.2, alpha=0.1)):
        t = student.isf(0.05, table["df"])
        np.testing.assert_allclose(table["ci_lower"], table["lower"] - t * table["se_lower"])
        np.testing.assert_allclose(table["ci_upper"], table["upper"] + t * table["se_upper"])
    for table in (*differences, *logs):
        score = np.maximum(table.eval("lower / se_lower"), table.eval("-upper / se_upper"))
        np.testing.assert_allclose(table["p_value"], 2 * student.sf(score.clip(0), table["df"]))
        assert table["se_lower"][0] == pytest.approx(table["se_upper"][0])
        assert table.columns[-1] == "df"


@allows(LITTLE_SUPPORT)
def test_outside_the_doses_the_interval_is_the_outcomes_limits(table):
    fit = sb.apo_bounds(FORMULA, table, doses=0, gamma=[1, 1.3], limits=(0, 30), **LINEAR)
    assert fit.conf_int(doses=100).to_numpy().tolist() == [[0, 30]] * 2
    contrast = fit.contrast([100, 1], 0, uniform=True)
    assert np.isinf(contrast["se_upper"]).tolist() == [True, False] * 2
    assert contrast["p_value"][0] == 1 and fit.critical_gamma(contrast=(100, 0)).ci == 1


@allows(FEW_ROWS_IN_TAIL)
@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_a_further_assumption_never_widens_an_answer(table, scale):
    fit = sb.apo_bounds(FORMULA, table.assign(y=table["y"] > 10.5), doses=0, **LINEAR)
    options = {"gamma": [1.3, 2, 6, 10], "scale": scale}
    free = fit.effect(**options)
    for r2 in (0.1, 0.3, 0.9):
        limited = fit.assuming(r2_outcome=r2).effect(**options)
        for name, side in (("lower", -1), ("ci_lower", -1), ("upper", 1), ("ci_upper", 1)):
            assert (side * (limited[name] - free[name]) <= 1e-9).all()
