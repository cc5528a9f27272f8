"""The bootstrap's draws, errors and percentiles."""

import numpy as np
import pytest

import sharpbounds as sb
from expected import FEW_DRAWS, FEW_ROWS_IN_TAIL, PAPER_BANDWIDTH, allows
from sharpbounds.estimands.quantities import at_dose
from sharpbounds.inference.bootstrap import Percentiles
from simulated import FORMULA, LINEAR, NUMBERS, linear_table, words


def test_a_bootstrap_says_when_its_draws_cant_reach_the_level(table):
    results = sb.apo_bounds(FORMULA, table, method="jesson", n_boot=40, doses=0, **LINEAR)
    assert "n_boot" not in words(results)
    with pytest.warns(sb.InferenceWarning, match=r"99% percentiles.*`n_boot` of at least 200"):
        results.conf_int(0.01)
    assert not results.summary_frame()["t_interval"].any()


def test_bootstrap_and_analytic_errors_agree_with_clusters():
    random, cluster = np.random.default_rng(3), np.arange(1500) // 25
    table = linear_table(1500).assign(c=cluster)
    table["y"] += random.standard_normal(60)[cluster]
    table = table.sample(frac=1, random_state=0)  # so that no fit finds the clusters itself
    options = {"doses": [0], "gamma": [1, 2], "n_boot": 80, **LINEAR}
    errors = [
        sb.apo_bounds(FORMULA, table, **options, **more).summary_frame()["se_upper"].to_numpy()
        for more in ({"clusters": "c"}, {"clusters": "c", "inference": "bootstrap"}, {})
    ]
    assert errors[1] == pytest.approx(errors[0], rel=0.25)
    assert (errors[0] > 1.5 * errors[2]).all()


@allows(FEW_DRAWS)
@pytest.mark.parametrize("learner", ["network", "paper_network"])
def test_a_draw_refits_the_networks_and_ignores_later_draws(table, learner):
    options = {"method": "jesson", "outcome_learner": learner, "dose_learner": learner, "doses": 0}
    short, long = (sb.apo_bounds(FORMULA, table, n_boot=n, **options) for n in (3, 5))
    first, second = (each._bounds.bootstrap.draws(at_dose(0.0), 1.5, 1) for each in (short, long))
    assert first == pytest.approx(second[:3], abs=1e-4)
    assert 0.01 < second.std() < 0.3
    assert long.summary_frame()["estimate"][0] == pytest.approx(10.5, abs=0.25)


@allows(FEW_DRAWS, FEW_ROWS_IN_TAIL, PAPER_BANDWIDTH)
def test_bootstrap_answers_do_not_depend_on_what_else_is_asked(table):
    options = {"method": "doubly_robust", "n_boot": 6, "repeats": 2, **LINEAR}
    alone = sb.apo_bounds(FORMULA, table, **options).summary_frame(gamma=6, doses=0.3)
    other = sb.apo_bounds(FORMULA, table, **options)
    other.summary_frame(gamma=1.2)
    together = other.summary_frame(gamma=[40, 6], doses=[1, 0.3])
    assert together[NUMBERS].iloc[-1].tolist() == alone[NUMBERS].iloc[0].tolist()


def test_the_papers_percentiles():
    interval = Percentiles(lambda gamma, side: np.arange(100.0, 0, -1))
    assert [interval.limit(1, side, 0.025, 50, 1) for side in (-1, 1)] == [3, 98]
