"""Point masses, levels, skew and whole numbers in the dose, and the bandwidths they get."""

import numpy as np
import pandas as pd
import pytest

import sharpbounds as sb
from expected import CONFOUNDING_LEFT, allows
from simulated import FORMULA, LINEAR, NUMBERS, linear_table, words


@allows("is far wider than these data need")
def test_a_huge_bandwidth_is_a_global_quadratic_and_is_named(table):
    huge = sb.apo_bounds(FORMULA, table, bandwidth=1e4, **LINEAR)
    with pytest.warns(sb.InferenceWarning, match="far wider"):
        huge.contrast(1, -1, gamma=1)
    wide = sb.apo_bounds(FORMULA, table, bandwidth=12, **LINEAR)
    rows = [each.contrast(1, -1, gamma=1)[NUMBERS].to_numpy() for each in (huge, wide)]
    np.testing.assert_allclose(*rows, rtol=0.05)
    assert rows[0][0, 3] > 2 / np.sqrt(800)  # least squares' error for the same contrast


def test_a_point_mass_is_not_smoothed_into_its_neighbours():
    table = linear_table(3000, effect=0)
    table["t"] = np.maximum(table["t"], 0)
    table["y"] += 3 * (table["t"] == 0)
    results = sb.apo_bounds(FORMULA, table)
    assert results.summary_frame(gamma=1, doses=[0, 0.15])["estimate"].tolist() == pytest.approx(
        [13.5, 10.5], abs=0.25
    )
    assert "point mass at 0" in words(results, gamma=1)
    diagnostics = results.diagnostics()
    assert diagnostics["dose"][0] == 0 and diagnostics["supported"].all()


@allows(CONFOUNDING_LEFT)
def test_a_dose_with_a_few_levels_is_answered_level_by_level():
    table = linear_table(2000, effect=0)
    table["t"] = np.clip(table["t"].round(), -1, 2)
    table["y"] += table["t"] % 2
    results = sb.apo_bounds(FORMULA, table)
    frame = results.summary_frame(gamma=1)
    assert frame["dose"].tolist() == [-1, 0, 1, 2]
    assert frame["estimate"].tolist() == pytest.approx([11.5, 10.5, 11.5, 10.5], abs=0.3)
    with pytest.warns(sb.SupportWarning, match="gap"):
        results.summary_frame(doses=0.5)


def test_a_skewed_dose_gets_a_bandwidth_for_each_part(table):
    results = sb.apo_bounds(FORMULA, table.assign(t=np.exp(table["t"])), doses=[0.3, 3])
    narrow, wide = results.diagnostics()["bandwidth"]
    assert wide > 4 * narrow
    assert results.contrast(3, 0.3, gamma=1)["estimate"][0] == pytest.approx(np.log(10), abs=0.4)


def test_a_whole_number_dose_is_smoothed_and_shown_at_its_values(table):
    results = sb.apo_bounds(FORMULA, table.assign(t=(1.3 * table["t"]).round()), **LINEAR)
    diagnostics = results.diagnostics()
    assert diagnostics["dose"].tolist() == [-3, -2, -1, 0, 1, 2]
    assert (diagnostics["bandwidth"] > 1).all()


def test_at_a_point_mass_gamma_is_on_the_odds_and_says_so():
    """The confounder takes a chance of 1/2 to 1/4 or 3/4, and so the odds by a factor of 3."""
    random = np.random.default_rng(0)
    hidden = random.random(8000) < 0.5
    has_none = random.random(8000) < np.where(hidden, 0.25, 0.75)
    table = pd.DataFrame({"t": np.where(has_none, 0, random.exponential(size=8000)), "y": hidden})
    results = sb.apo_bounds("y ~ t", table, **LINEAR)
    row = results.summary_frame(doses=0, gamma=3).iloc[0]
    assert abs(row["upper"] - 0.5) < 3 * row["se_upper"] < 0.06
    assert "at a point mass, its odds" in words(results, contrast=(1, 0), gamma=1)
