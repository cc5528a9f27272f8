"""The critical Γ, against closed forms and the intervals that define it."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

import sharpbounds as sb
from expected import FEW_ROWS_IN_TAIL, allows
from simulated import FORMULA, LINEAR, half_width, linear_table

# Critical values are large for a table of 800 rows.
pytestmark = allows(FEW_ROWS_IN_TAIL)


def true_critical(gap):
    return brentq(lambda gamma: half_width(gamma) - gap, 1, 1000)


def test_critical_gamma_approaches_its_closed_form(large):
    assert large.critical_gamma().point == pytest.approx(true_critical(1), rel=0.07)
    assert large.critical_gamma(contrast=(1, 0)).point == pytest.approx(
        true_critical(0.5), rel=0.05
    )
    assert large.critical_gamma(threshold=10).point == pytest.approx(true_critical(1.5), rel=0.1)
    assert 0.85 * true_critical(1) < large.critical_gamma().ci < large.critical_gamma().point


@pytest.mark.parametrize(
    "null",
    [
        {"test": "band"},
        {"uniform": False},
        {"threshold": 10.2},
        {"contrast": (1, -1)},
        {"contrast": (-1, 1), "threshold": -0.5},
        {"contrast": (1, -1), "scale": "ratio"},
    ],
    ids=str,
)
def test_the_null_just_fits_at_the_critical_gamma(results, null):
    def fits(gamma, low, high):
        if "contrast" in null:
            scale = null.get("scale", "difference")
            frame = results.contrast(*null["contrast"], gamma=gamma, scale=scale)
            level = null.get("threshold", scale == "ratio")
        else:
            frame = results.summary_frame(gamma=gamma, uniform=null.get("uniform", True))
            level = null.get("threshold", frame[low].max())
        return frame[low].max() <= level <= frame[high].min()

    found = results.critical_gamma(**null)
    for gamma, names in ((found.point, ("lower", "upper")), (found.ci, ("ci_lower", "ci_upper"))):
        assert fits(gamma, *names) and not fits(gamma * 0.999, *names)


def test_critical_gamma_at_its_ends(results):
    at_once = results.critical_gamma(contrast=(0.3, 0.3))
    never = results.critical_gamma(threshold=1e6)
    assert (at_once.point, at_once.ci, never.point, never.ci) == (1, 1, math.inf, math.inf)
    assert "above 1,000" in str(never)


def test_two_doses_are_flat_when_their_contrast_holds_zero(results):
    by_pairs, by_contrast = (
        results.critical_gamma(**x) for x in ({"doses": [-1, 1]}, {"contrast": (1, -1)})
    )
    assert by_pairs.ci == pytest.approx(by_contrast.ci, rel=0.02)
    assert "over doses -1 to 1" in str(by_pairs)


def test_the_level_of_the_curve_costs_the_pairs_no_power():
    table = linear_table(1000, effect=0.4).eval("y = y + 30 * b")
    results = sb.apo_bounds(FORMULA, table, **LINEAR)
    assert results.critical_gamma().ci > 1.1 and results.critical_gamma(test="band").ci == 1


def test_for_a_rare_outcome_the_critical_gamma_is_the_root_of_the_risk_ratio():
    table = linear_table(20_000)
    table["y"] = np.random.default_rng(0).random(20_000) < 0.02 * np.exp(0.5 * table["t"])
    results = sb.apo_bounds(FORMULA, table, doses=0, **LINEAR)
    ratio = results.contrast(1, -1, scale="ratio", gamma=1)["estimate"][0]
    found = results.critical_gamma(contrast=(1, -1), scale="ratio")
    assert ratio > 2 and found.point == pytest.approx(np.sqrt(ratio), rel=0.01)
