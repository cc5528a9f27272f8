"""Contrasts between doses, against closed forms and the curve's own bounds."""

import numpy as np
import pytest

import sharpbounds as sb
from simulated import FORMULA, LINEAR, NUMBERS, half_width


def test_contrasts_approach_their_closed_form(large):
    frame = large.contrast([1, 0.5], -1, gamma=[1, 2.2])
    assert frame[["dose", "gamma"]].to_numpy().tolist() == [[1, 1], [0.5, 1], [1, 2.2], [0.5, 2.2]]
    effect, width = frame["dose"] + 1, 2 * half_width(frame["gamma"])
    np.testing.assert_allclose(
        frame[["lower", "upper"]].T, [effect - width, effect + width], atol=0.1
    )


@pytest.mark.parametrize("gamma", [1, 1.37, 3, 12])
def test_a_contrast_is_made_of_the_curves_bounds(results, gamma):
    high, low = (row for _, row in results.summary_frame(gamma=gamma, doses=[1.2, -1.2]).iterrows())
    for scale, combine in (("difference", np.subtract), ("ratio", np.divide)):
        row = results.contrast(1.2, -1.2, gamma=gamma, scale=scale).iloc[0]
        assert row["lower"] == pytest.approx(combine(high["lower"], low["upper"]), abs=1e-12)
        assert row["upper"] == pytest.approx(combine(high["upper"], low["lower"]), abs=1e-12)
        assert row["ci_lower"] < row["lower"] <= row["upper"] < row["ci_upper"]
    apart = np.hypot(high["se_lower"], low["se_upper"])
    assert results.contrast(1.2, -1.2, gamma=gamma)["se_lower"][0] == pytest.approx(apart, rel=0.2)


def test_nearby_doses_share_their_error_and_equal_ones_have_none(results):
    near, same = (row for _, row in results.contrast([0.02, 0], 0, gamma=1).iterrows())
    assert 0 < near["se_lower"] < 0.4 * results.summary_frame(doses=0)["se_lower"][0]
    assert (same[NUMBERS] == 0).all()
    assert results.contrast(0, 0, gamma=3, scale="ratio")["ci_upper"][0] == 1


def test_a_ratio_needs_positive_bounds(table):
    results = sb.apo_bounds(FORMULA, table.eval("y = y - 9"), **LINEAR)
    with pytest.raises(sb.InputError, match="positive lower bounds"):
        results.contrast(1, -1, gamma=3, scale="ratio")
    ratio, difference = (
        results.critical_gamma(contrast=(1, -1), scale=s) for s in ("ratio", "difference")
    )
    assert ratio.point == pytest.approx(difference.point, rel=1e-4)
    assert 1 < ratio.ci < ratio.point
