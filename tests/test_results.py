"""What statsmodels' users expect of a result."""

import numpy as np
import pandas as pd
import pytest

import sharpbounds as sb
from expected import DROPPED_ROWS, FEW_DRAWS, allows
from simulated import FORMULA, LINEAR


@allows(FEW_DRAWS)
@pytest.mark.parametrize("options", [{}, {"inference": "bootstrap", "n_boot": 8}], ids=str)
def test_the_covariance_gives_a_contrasts_standard_error(table, options):
    fit = sb.apo_bounds(FORMULA, table, doses=[0.3, 0], **options, **LINEAR)
    contrast, joint = fit.contrast(0.3, 0, gamma=1).iloc[0], fit.cov_params()
    assert fit.params[0.3] - fit.params[0] == pytest.approx(contrast["estimate"])
    assert np.sqrt([1, -1] @ joint.to_numpy() @ [1, -1]) == pytest.approx(contrast["se_lower"])
    np.testing.assert_allclose(np.diag(joint), fit.bse**2)


@allows(DROPPED_ROWS)
def test_the_rows_used_are_the_tables_own(table):
    table = table.assign(w=np.linspace(5, 9, len(table)), b=table["b"].mask(table["a"] > 1.5))
    fit = sb.apo_bounds(FORMULA, table, weights="w", subset="t > -1", doses=0, **LINEAR)
    used = table.dropna().query("t > -1").rename(columns={"w": "(weights)"})
    assert fit.rows.tolist() == used.index.tolist()
    pd.testing.assert_frame_equal(fit.model_frame().astype({"g": str}), used, check_names=False)


def test_the_rows_of_imputed_cohorts_are_stacked(table):
    table = table.assign(time=np.exp(table["y"] - 10), died=table["b"] > -1)
    tables = [table, table.assign(a=table["a"].round())]
    fit = sb.apo_bounds("Surv(time, died) ~ t | a", tables, horizon=2, doses=0, **LINEAR)
    second = fit.model_frame().query("`(imputation)` == 2")
    np.testing.assert_array_equal(second[["time", "a"]], tables[1][["time", "a"]])
    np.testing.assert_array_equal(second["died"] != "(censored)", table["died"])


def test_digits_are_significant_and_leave_names_alone(table):
    fit = sb.apo_bounds("y ~ `{t}` | a", table.rename(columns={"t": "{t}"}), doses=0, **LINEAR)
    slope, curve = fit.effect(gamma=1).iloc[0], fit.summary_frame(gamma=2).iloc[0]
    text = fit.summary(digits=6, detail=True).as_text()
    assert f" {slope['estimate']:#.6g} " in text and "per unit of {t}" in " ".join(text.split())
    assert f" {curve['ci_upper']:#.6g}" in text
    interval = f"[{slope['ci_lower']:#.2g}, {slope['ci_upper']:#.2g}]"
    assert interval in sb.compare([fit], digits=2).as_text()
    with pytest.raises(sb.InputError, match="`digits` must be"):
        fit.summary(digits=0)
