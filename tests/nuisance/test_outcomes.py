"""Binary outcomes, rare events and outcomes with many zeros."""

import numpy as np
import pandas as pd
import pytest

import sharpbounds as sb
from benchmarks.designs.curves import DESIGNS
from simulated import FORMULA, words


def test_a_binary_outcome_in_any_coding(table):
    event = table["y"] > 11
    fits = [
        sb.apo_bounds(FORMULA, table.assign(y=coded))
        for coded in (event.astype(int), event, event.map({True: "died", False: "alive"}))
    ]
    assert all(each.summary_frame().equals(fits[0].summary_frame()) for each in fits)
    assert "risk that y is died" in words(fits[2], gamma=1) and "Bernoulli" in words(
        fits[2], gamma=1
    )
    rare = (
        fits[0].predict(pd.DataFrame({"a": [-1], "b": [1], "g": ["u"]}), doses=-1, gamma=2).iloc[0]
    )
    assert [rare["lower"], rare["upper"]] == pytest.approx(
        [rare["estimate"] / 2, rare["estimate"] * 2]
    )


def test_no_events_near_a_dose_still_gives_an_honest_interval(table):
    results = sb.apo_bounds(
        FORMULA, table.assign(y=(table["t"] > 1.5) & (table["b"] > 0)), doses=-1
    )
    rule_of_three = 3 / results.diagnostics()["n_effective"][0]
    assert rule_of_three < results.conf_int(gamma=1)["ci_upper"].item() < 2.5 * rule_of_three


def test_zeros_are_a_part_of_their_own():
    design = DESIGNS["spending"]
    sample = design.sample(3000, np.random.default_rng(0))
    results = sb.apo_bounds("y ~ t | .", sample, doses=0)
    assert "log-normal + point mass" in words(results, gamma=1)
    frame = results.predict(sample[:300], gamma=2)
    truth = design.outcome(0.0, design.columns(sample[:300])).tail(0)
    assert np.median(np.abs(np.log(frame["estimate"] / truth))) < 0.2
    assert (frame["lower"] > 0).all()
