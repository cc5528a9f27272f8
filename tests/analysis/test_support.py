"""Doses without support get wide intervals, and no part in a verdict."""

import numpy as np
import pytest

import sharpbounds as sb
from expected import LITTLE_SUPPORT, allowing, allows
from simulated import FORMULA, LINEAR, linear_table, words

pytestmark = allows(LITTLE_SUPPORT)


@pytest.fixture(scope="module")
def no_overlap():
    table = linear_table(500, effect=0)
    table["t"] = 0.1 * table["t"] + table["b"]
    with allowing(LITTLE_SUPPORT):
        return table, sb.apo_bounds(FORMULA, table, doses=[-2.2, -1.5, 1.5, 2.2], **LINEAR)


def test_without_overlap_answers_are_near_the_model_and_wide(no_overlap):
    table, results = no_overlap
    frame = results.summary_frame(gamma=3)
    model = results.predict(table, gamma=3).groupby("dose")[["lower", "estimate", "upper"]].mean()
    assert not frame["supported"].any()
    np.testing.assert_allclose(frame[model.columns], model, atol=0.25)
    assert (frame["se_lower"] / table["y"].std()).between(0.6, 1.3).all()
    assert ((frame["ci_lower"] < 10.5 - 0.87) & (frame["ci_upper"] > 10.5 + 0.87)).all()
    assert (frame["ci_upper"] - frame["upper"] < 2.5 * frame["se_upper"]).all()


def test_without_support_there_is_no_verdict(no_overlap):
    _, results = no_overlap
    assert "no verdict on the curve" in words(results) and "for a flat curve" not in words(results)
    with pytest.warns(sb.SupportWarning, match="is no finding"):
        assert results.critical_gamma().point == 1


def test_a_verdict_leaves_out_unsupported_doses(results):
    assert results.critical_gamma(doses=[-1, 1, 3.5, 40]) == results.critical_gamma(doses=[-1, 1])
    assert "played no part" in words(results, doses=[-1, 1, 40])


@pytest.mark.parametrize("rounded", [False, True])
def test_a_gap_is_judged_by_the_rows_beside_it(rounded):
    table = linear_table(2400)
    table = table.assign(t=table["t"].round(1)) if rounded else table
    whole, holed = (
        sb.apo_bounds(FORMULA, x, doses=[-0.65, 0.03, 0.65], **LINEAR).diagnostics()
        for x in (table, table[table["t"].abs() > 0.35])
    )
    assert whole["supported"].all()
    assert holed["reason"].tolist() == ["", "in a gap between the doses", ""]
