"""Limits, long tails, and other intervals that could claim too much."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sharpbounds as sb
from benchmarks.designs.curves import DESIGNS
from expected import (
    FEW_ROWS_IN_TAIL,
    HEAVY_TAIL,
    LITTLE_SUPPORT,
    POOR_FIT,
    STOPS_AT_EXTREME,
    allowing,
    allows,
)
from simulated import FORMULA, LINEAR, MEAN_SIZE, linear_table, words


@pytest.mark.parametrize(
    ("outcome", "stated"),
    [
        ("y - 10", "none"),
        ("y", "at least 0"),
        ("1 + (y > 10)", "1 to 2"),
        ("y.clip(9, 12)", "9 to 12"),
        ("(y - 10).clip(-99, 2)", "at most 2"),
        ("y.round()", "at least 0"),
    ],
)
def test_the_default_limits(table, outcome, stated):
    table = table.assign(y=table.eval(outcome))
    results = sb.apo_bounds(FORMULA, table, doses=0, accept="event_coding", **LINEAR)
    assert f"Outcome limits: {stated} " in words(pickle.loads(pickle.dumps(results)))


@allows(LITTLE_SUPPORT, STOPS_AT_EXTREME)
def test_an_interval_passes_the_observed_range_and_stops_at_a_limit():
    design = DESIGNS["paper"]
    table = design.sample(300, np.random.default_rng(1))
    most, options = table["y"].max(), {"gamma": 20, "doses": design.doses[-1]}
    free, held = (
        sb.apo_bounds("y ~ t | .", table, **options, **more)
        for more in ({}, {"limits": (None, most + 0.01)})
    )
    with pytest.warns(sb.InferenceWarning, match="report the interval"):
        row = free.summary_frame().iloc[0]
    assert row["upper"] == most < design.bound(design.doses[-1], 20, 1) < row["ci_upper"]
    assert held.summary_frame().iloc[0][["upper", "ci_upper"]].tolist() == [most, most + 0.01]
    assert held.conf_int()["ci_lower"].item() == row["ci_lower"]


@pytest.mark.parametrize(
    ("limits", "message"),
    [((9, None), "passes its `limits`"), ((99, 0), "lower one first"), (0, "a low and a high")],
)
def test_limits_that_cant_be_right(table, limits, message):
    with pytest.raises(sb.InputError, match=message):
        sb.apo_bounds(FORMULA, table, limits=limits)


@allows(FEW_ROWS_IN_TAIL, STOPS_AT_EXTREME)
def test_a_warning_goes_by_the_level_and_the_band_asked_for(table):
    table = table.eval("y = y - t - a + 0.5 * b")
    ends = (table["y"].min(), table["y"].max())
    results = sb.apo_bounds(FORMULA, table, limits=ends, gamma=10, alpha=0.5, **LINEAR)
    assert "stops there" not in words(results)
    assert "stops there" in words(results, alpha=1e-12)
    alpha = next(a for a in 0.5 ** np.arange(1, 40) if ends[1] in results.conf_int(a).to_numpy())
    with pytest.warns(sb.InferenceWarning, match="stops there"):
        results.summary_frame(alpha=2 * alpha, uniform=True)


@allows(HEAVY_TAIL, POOR_FIT)
def test_a_long_tail_stretches_the_interval_on_its_side(table):
    noise = np.exp(1.3 * np.random.default_rng(1).standard_normal(800))
    right, left = (
        sb.apo_bounds(FORMULA, table.assign(y=sign * noise), doses=1, gamma=1, **LINEAR)
        .summary_frame()
        .iloc[0]
        for sign in (1, -1)
    )
    height, margin = right["estimate"] - noise.min(), right["estimate"] - right["ci_lower"]
    assert right["ci_upper"] - noise.min() == pytest.approx(height * np.exp(margin / height))
    assert left["estimate"] - left["ci_lower"] > 1.05 * (left["ci_upper"] - left["estimate"])


@allows(HEAVY_TAIL, POOR_FIT)
@pytest.mark.parametrize(
    ("distribution", "warns"), [(stats.pareto(1.5), True), (stats.t(4), False)]
)
def test_an_infinite_variance_draws_a_warning(distribution, warns):
    table = linear_table(4000)
    table["y"] += distribution.rvs(4000, random_state=0)
    assert ("very heavy tail" in words(sb.apo_bounds(FORMULA, table, doses=0, **LINEAR))) == warns


@pytest.mark.parametrize("inference", ["analytic", "bootstrap"])
def test_a_contrast_of_rare_risks_has_agresti_and_caffos_error(table, inference):
    table = table.assign(y=(table["t"] > 1.5) & (table["b"] > 0))
    options = {"doses": [-1, -0.2], "gamma": 1, "inference": inference, "n_boot": 40, **LINEAR}
    results = sb.apo_bounds(FORMULA, table, **options)
    row, rows = results.contrast(-0.2, -1).iloc[0], results.diagnostics()["n_effective"] + 2
    assert row["se_lower"] == pytest.approx(np.sqrt(((rows - 1) / rows**3).sum()), rel=0.15)
    assert not results.summary_frame()["t_interval"].any()


def test_the_slope_of_a_dozen_events_covers_its_bounds():
    """With no effect on a risk p, the bounds are ± p·(Γ − 1/Γ)·E|T|/2."""
    risk, gamma, n = 0.03, 3, 400
    bound = risk * (gamma - 1 / gamma) * MEAN_SIZE / 2
    covers = []
    for seed in range(150):
        random = np.random.default_rng(seed)
        table = pd.DataFrame({"t": random.standard_normal(n), "y": random.random(n) < risk})
        if table["y"].sum() >= 5:  # fewer are refused
            with allowing(FEW_ROWS_IN_TAIL):
                row = sb.apo_bounds("y ~ t", table, **LINEAR).effect(gamma=gamma).iloc[0]
            covers.append(row["ci_lower"] <= -bound and bound <= row["ci_upper"])
    assert np.mean(covers) >= 0.92
