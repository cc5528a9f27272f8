"""Weights and clusters as analysts really have them."""

import numpy as np
import pytest

import sharpbounds as sb
from benchmarks.designs.curves import DESIGNS
from expected import ZERO_WEIGHTS, allows
from simulated import FORMULA, LINEAR, NUMBERS, linear_table, words


def test_cluster_effects_really_adjust():
    table, state = linear_table(1500, effect=0), np.arange(1500) % 25
    shift = np.random.default_rng(1).standard_normal(25)[state]
    table = table.assign(t=table["t"] + 0.6 * shift, y=table["y"] + 2 * shift, state=state)
    results = sb.apo_bounds(FORMULA + " + C(state)", table, clusters="state")
    assert "split within clusters" in words(results, gamma=1)
    assert results.contrast(1, -1, gamma=1)["estimate"][0] == pytest.approx(0, abs=0.35)
    assert sb.apo_bounds(FORMULA, table, **LINEAR).contrast(1, -1, gamma=1)["estimate"][0] > 1


def test_copies_of_rows_in_one_cluster_add_no_precision(table):
    copies = table.loc[table.index.repeat(4)].reset_index(names="id")
    options = {"doses": 0, "gamma": 1, "bandwidth": 1.2, **LINEAR}
    once = sb.apo_bounds(FORMULA, table, **options).summary_frame()
    clustered = sb.apo_bounds(FORMULA, copies, clusters="id", **options).summary_frame()
    assert clustered["se_lower"][0] == pytest.approx(once["se_lower"][0], rel=0.1)


@allows(ZERO_WEIGHTS)
def test_the_scale_of_weights_and_rows_of_no_weight_change_nothing(table):
    weights = np.random.default_rng(0).uniform(0.5, 3, 800) * (np.arange(800) >= 50)
    first = sb.apo_bounds(FORMULA, table, weights=weights * 1e6)
    second = sb.apo_bounds(FORMULA, table[50:], weights=weights[50:])
    assert first.nobs == 750
    np.testing.assert_allclose(
        first.summary_frame()[NUMBERS], second.summary_frame()[NUMBERS], atol=1e-4
    )


def test_weights_undo_sampling_on_the_outcome():
    design = DESIGNS["weights"]
    sample = design.sample(4000, np.random.default_rng(0))
    weighted, ignored = (
        sb.apo_bounds("y ~ t | . - weight", sample, doses=0, gamma=2, **more).summary_frame()[
            "upper"
        ][0]
        for more in ({"weights": "weight"}, {})
    )
    assert abs(weighted - design.bound(0, 2, 1)) < 0.12 < 0.3 < ignored - design.bound(0, 2, 1)
