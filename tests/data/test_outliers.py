"""A mistyped value or a code for missing is caught, and moves little."""

import pytest

import sharpbounds as sb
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
