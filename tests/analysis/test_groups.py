"""Curves and effects within groups, and their differences."""

import numpy as np
import pytest
from scipy.optimize import brentq

import sharpbounds as sb
from expected import FEW_ROWS_IN_TAIL, allows
from simulated import FORMULA, LINEAR, MEAN_SIZE, half_width, linear_table


def test_subgroups_have_their_own_curves(large):
    frame = large.subgroups("g", doses=0, gamma=2).set_index("group")
    assert frame["upper"].to_dict() == pytest.approx(
        {"u": 10 + half_width(2), "v": 11 + half_width(2)}, abs=0.08
    )
    assert (frame["se_upper"] > 1.2 * large.summary_frame(doses=0, gamma=2)["se_upper"][0]).all()


@allows(FEW_ROWS_IN_TAIL)
def test_subgroups_say_what_they_leave_out_or_refuse(table):
    results = sb.apo_bounds(FORMULA, table.assign(g=["rare"] * 4 + list(table["g"][4:])), **LINEAR)
    with pytest.warns(sb.DataWarning, match="left out.*rare"):
        assert set(results.subgroups("g")["group"]) == {"u", "v"}
    for by, message in (("a", "Cut it into groups"), ("gg", 'Did you mean "g"')):
        with pytest.raises(sb.InputError, match=message):
            results.subgroups(by)


@allows(FEW_ROWS_IN_TAIL)
def test_groups_have_their_own_effects_and_differences():
    table = linear_table(8000)
    table["y"] += table["t"] * (table["g"] == "v")
    results = sb.apo_bounds(FORMULA, table, n_doses=4, gamma=1.5)
    width = MEAN_SIZE * half_width(1.5)
    within = results.effect(by="g").set_index("group")
    assert within["upper"].to_dict() == pytest.approx({"u": 1 + width, "v": 2 + width}, abs=0.06)
    (gap,) = results.effect(by="g", versus="u").itertuples()
    assert gap.group == "v" and gap.lower == pytest.approx(
        within["lower"]["v"] - within["upper"]["u"]
    )
    assert gap.se_lower == pytest.approx(np.hypot(within["se_lower"]["v"], within["se_upper"]["u"]))
    contrast = results.contrast(1, -1, by="g", versus="u", gamma=1)
    assert contrast["estimate"].item() == pytest.approx(2, abs=0.25)
    ratios = results.contrast(1, -1, by="g", scale="ratio", gamma=1)["estimate"]
    of_ratios = results.contrast(1, -1, by="g", versus="u", scale="ratio", gamma=1)["estimate"]
    assert of_ratios.item() == pytest.approx(ratios[1] / ratios[0])
    found = results.critical_gamma(effect=sb.Slope(), group=("g", "u"))
    assert found.point == pytest.approx(
        brentq(lambda x: MEAN_SIZE * half_width(x) - 1, 1, 99), rel=0.1
    )
    flat = [results.critical_gamma(group=("g", level)) for level in "uv"]
    assert flat[0].ci < flat[1].ci and "where g is u" in str(flat[0])


def test_groups_that_share_clusters_share_their_error(table):
    site = np.arange(800) // 20
    table = table.assign(
        y=table["y"] + 2 * np.random.default_rng(0).normal(size=40)[site] * table["t"]
    )
    results = sb.apo_bounds(FORMULA, table, clusters=site, gamma=1, doses=0, **LINEAR)
    apart = np.linalg.norm(results.effect(by="g")["se_lower"])
    assert results.effect(by="g", versus="u")["se_lower"].item() < 0.7 * apart
