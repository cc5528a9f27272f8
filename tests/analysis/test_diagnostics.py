"""Support, and the warnings that tell an analyst when to doubt an answer."""

import warnings

import numpy as np
import pytest

import sharpbounds as sb
from expected import FEW_DRAWS, FEW_ROWS_IN_TAIL, LITTLE_SUPPORT, POOR_FIT, allows
from simulated import FORMULA, LINEAR, linear_table


def test_good_data_draw_no_warning_and_get_the_plain_grid():
    for seed in range(12):
        table = linear_table(1000, seed)
        results = sb.apo_bounds(FORMULA, table)
        frame = results.summary_frame(gamma=3)
        np.testing.assert_allclose(
            frame["dose"], np.linspace(*table["t"].quantile([0.05, 0.95]), 15)
        )
    diagnostics = results.diagnostics().iloc[[0, -1]]
    assert (diagnostics["imbalance_after"] < diagnostics["imbalance_before"] / 2).all()
    assert (diagnostics["reason"] == "").all()


@allows(FEW_ROWS_IN_TAIL)
def test_a_gap_and_the_ranges_ends(table):
    table = table.assign(t=table["t"] + 3 * np.sign(table["t"]))
    results = sb.apo_bounds(FORMULA, table, **LINEAR)
    assert results.diagnostics()["supported"].all()
    assert "leave out the parts" in " ".join(results.summary(detail=True).as_text().split())
    for dose, reason in ((0, "in a gap"), (30, "outside the range")):
        with pytest.warns(sb.SupportWarning, match=f"Dose {dose} .*{reason}"):
            row = results.summary_frame(doses=dose, gamma=1).iloc[0]
        assert not row["supported"] and row["se_lower"] >= table["y"].std(ddof=0)
    with pytest.warns(sb.SupportWarning, match="in a gap"):
        assert "*0.00" in results.summary(doses=[0, 3.5]).as_text()


@allows(LITTLE_SUPPORT)
def test_a_dose_that_much_of_the_sample_never_gets():
    table = linear_table(3000)
    table["t"] += 6 * (table["g"] == "v")
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # nobody has asked for the curve yet
        results = sb.apo_bounds(FORMULA, table, doses=0)
    with pytest.warns(sb.SupportWarning, match="of the sample hardly ever"):
        row = results.diagnostics().iloc[0]
    assert row["unreached_share"] == pytest.approx(0.5, abs=0.07)


def test_a_large_gamma_warns_of_the_tail_and_the_range(table):
    table = table.eval("y = y - t - a + 0.5 * b")
    results = sb.apo_bounds(FORMULA, table, limits=table["y"].agg(["min", "max"]), **LINEAR)
    with pytest.warns(sb.InferenceWarning) as caught:
        results.summary_frame(gamma=1000)
    tail, edge = (str(each.message) for each in caught)
    assert "effective rows" in tail and "most extreme outcome" in edge


@allows(POOR_FIT)
def test_a_step_is_announced_and_a_kink_is_followed():
    table = linear_table(3000, effect=0)
    stepped = sb.apo_bounds(FORMULA, table.assign(y=table["y"] + 1.5 * (table["t"] > 0)))
    with pytest.warns(sb.InferenceWarning, match="jump near dose 0.05"):
        stepped.summary_frame(doses=[0.05, 1.5])
    table["y"] += 2 * table["t"].abs()
    adapted, fixed = (
        sb.apo_bounds(FORMULA, table, doses=0, gamma=1, **LINEAR, **more)
        for more in ({}, {"bandwidth": 1.1})
    )
    assert adapted.diagnostics()["bandwidth"][0] < 0.5
    assert adapted.conf_int()["ci_lower"].item() < 10.5 < fixed.conf_int()["ci_lower"].item()


@allows(POOR_FIT)
def test_poor_quantiles_are_reported_and_only_widen(table, results):
    class TooWide:
        def fit(self, features, target, weights):
            pass

        def predict_law(self, features):
            return sb.PredictedLaw(means=10.5 + features["t"].to_numpy(), scales=6.0)

    poor = sb.apo_bounds(FORMULA, table, outcome_learner=TooWide())
    with pytest.warns(sb.InferenceWarning, match="outcome model fits poorly"):
        poor.summary_frame(gamma=1)
    assert (
        poor.diagnostics()["quantile_error"].min() > results.diagnostics()["quantile_error"].max()
    )
    assert (poor.summary_frame(gamma=2)["upper"] > results.summary_frame(gamma=2)["upper"]).all()


def test_few_clusters_warn_with_the_answer_and_not_at_the_fit(table):
    results = sb.apo_bounds(FORMULA, table, clusters=np.minimum(np.arange(800) // 40, 5), **LINEAR)
    with pytest.warns(sb.InferenceWarning, match="degrees of freedom"):
        results.summary_frame(gamma=1)


@allows(FEW_DRAWS, FEW_ROWS_IN_TAIL)
def test_the_diagnostics_show_where_a_bound_was_kept_from_narrowing(table, results):
    """No row is in the tail at Γ = 1,000, so the raw tail form falls back to the estimate."""
    options = {"method": "partially_robust", "form": "tail", "n_boot": 5, "bandwidth": 0.3}
    tail = sb.apo_bounds(FORMULA, table, gamma=1000, doses=1.5, **options, **LINEAR)
    assert tail.diagnostics()["adjustment"][0] > 1
    assert "moved one" in " ".join(tail.summary(detail=True).as_text().split())
    assert results.diagnostics()["adjustment"].max() == 0


def test_the_parts_of_a_standard_error_add_up(results):
    parts = results.diagnostics()[["se_sampling", "se_bias", "se_support"]]
    assert np.linalg.norm(parts, axis=1) == pytest.approx(results.bse.to_numpy())
    assert (parts["se_bias"] > 0).all() and (parts["se_support"] == 0).all()
