"""Limits, doses without support, long tails, and other intervals that could claim too much."""

import pickle

import numpy as np
import pytest
from scipy import stats

import sharpbounds as sb
from designs import DESIGNS
from simulated import FORMULA, LINEAR, NUMBERS, linear_table, quietly

pytestmark = pytest.mark.filterwarnings("ignore::sharpbounds.SharpboundsWarning")


def words(results, **options):
    return " ".join(results.summary(**options).as_text().split())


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
    results = sb.apo_bounds(FORMULA, table.assign(y=table.eval(outcome)), doses=0, **LINEAR)
    assert f"Outcome limits: {stated} " in words(pickle.loads(pickle.dumps(results)))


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


def test_a_warning_goes_by_the_level_and_the_band_asked_for(table):
    table = table.eval("y = y - t - a + 0.5 * b")
    ends = (table["y"].min(), table["y"].max())
    results = sb.apo_bounds(FORMULA, table, limits=ends, gamma=10, alpha=0.5, **LINEAR)
    assert "stops there" not in words(results)
    assert "stops there" in words(results, alpha=1e-12)
    alpha = next(a for a in 0.5 ** np.arange(1, 40) if ends[1] in results.conf_int(a).to_numpy())
    with pytest.warns(sb.InferenceWarning, match="stops there"):
        results.summary_frame(alpha=2 * alpha, uniform=True)


@pytest.fixture(scope="module")
def no_overlap():
    table = linear_table(500, effect=0)
    table["t"] = 0.1 * table["t"] + table["b"]
    return table, sb.apo_bounds(FORMULA, table, doses=[-2.2, -1.5, 1.5, 2.2], **LINEAR)


def test_without_overlap_answers_are_near_the_model_and_wide(no_overlap):
    table, results = no_overlap
    frame = results.summary_frame(gamma=3)
    model = results.predict(table, gamma=3).groupby("dose")[["lower", "estimate", "upper"]].mean()
    assert not frame["supported"].any()
    np.testing.assert_allclose(frame[model.columns], model, atol=0.25)
    assert (frame["se_lower"] / table["y"].std()).between(0.6, 1.3).all()
    assert ((frame["ci_lower"] < 10.5 - 0.87) & (frame["ci_upper"] > 10.5 + 0.87)).all()
    assert (frame["ci_upper"] - frame["upper"] < 2.5 * frame["se_upper"]).all()


def test_without_support_there_is_no_verdict(no_overlap):
    _, results = no_overlap
    assert "no verdict on the curve" in words(results) and "for a flat curve" not in words(results)
    with pytest.warns(sb.SupportWarning, match="is no finding"):
        assert results.critical_gamma().point == 1


def test_a_verdict_leaves_out_unsupported_doses(results):
    assert results.critical_gamma(doses=[-1, 1, 3.5, 40]) == results.critical_gamma(doses=[-1, 1])
    assert "played no part" in words(results, doses=[-1, 1, 40])


@pytest.mark.parametrize("rounded", [False, True])
def test_a_gap_is_judged_by_the_rows_beside_it(rounded):
    table = linear_table(2400)
    table = table.assign(t=table["t"].round(1)) if rounded else table
    whole, holed = (
        sb.apo_bounds(FORMULA, x, doses=[-0.65, 0.03, 0.65], **LINEAR).diagnostics()
        for x in (table, table[table["t"].abs() > 0.35])
    )
    assert whole["supported"].all()
    assert holed["reason"].tolist() == ["", "in a gap between the doses", ""]


def test_a_long_tail_stretches_the_interval_on_its_side(table):
    noise = np.exp(1.3 * np.random.default_rng(0).standard_normal(800))
    right, left = (
        sb.apo_bounds(FORMULA, table.assign(y=sign * noise), doses=1, gamma=1, **LINEAR)
        .summary_frame()
        .iloc[0]
        for sign in (1, -1)
    )
    height, margin = right["estimate"] - noise.min(), right["estimate"] - right["ci_lower"]
    assert right["ci_upper"] - noise.min() == pytest.approx(height * np.exp(margin / height))
    assert left["estimate"] - left["ci_lower"] > 1.05 * (left["ci_upper"] - left["estimate"])


@pytest.mark.parametrize(("law", "warns"), [(stats.pareto(1.5), True), (stats.t(4), False)])
def test_an_infinite_variance_draws_a_warning(distribution, warns):
    table = linear_table(4000)
    table["y"] += distribution.rvs(4000, random_state=0)
    assert ("very heavy tail" in words(sb.apo_bounds(FORMULA, table, doses=0, **LINEAR))) == warns


def test_a_bootstrap_says_when_its_draws_cant_reach_the_level(table):
    results = sb.apo_bounds(FORMULA, table, inference="bootstrap", n_boot=40, doses=0, **LINEAR)
    assert "n_boot" not in words(results)
    for ask in (results.conf_int, lambda alpha: results.contrast(1, 0, alpha=alpha)):
        with pytest.warns(sb.InferenceWarning, match=r"about 95.1%.*`n_boot` of at least 200"):
            ask(0.01)


def test_a_huge_bandwidth_is_a_global_quadratic_and_is_named(table):
    with pytest.warns(sb.InferenceWarning, match="far wider"):
        huge = sb.apo_bounds(FORMULA, table, bandwidth=1e4, **LINEAR)
    wide = sb.apo_bounds(FORMULA, table, bandwidth=12, **LINEAR)
    rows = [each.contrast(1, -1, gamma=1)[NUMBERS].to_numpy() for each in (huge, wide)]
    np.testing.assert_allclose(*rows, rtol=0.05)
    assert rows[0][0, 3] > 2 / np.sqrt(800)  # least squares' error for the same contrast


@pytest.mark.parametrize("inference", ["analytic", "bootstrap"])
def test_a_contrast_of_rare_risks_keeps_their_exact_limits(table, inference):
    table = table.assign(y=(table["t"] > 1.5) & (table["b"] > 0))
    options = {"doses": [-1, -0.2], "gamma": 1, "inference": inference, "n_boot": 40, **LINEAR}
    with quietly():
        results = sb.apo_bounds(FORMULA, table, **options)
        row, (first, second) = results.contrast(-0.2, -1).iloc[0], results.conf_int()["ci_upper"]
    assert row["ci_upper"] == pytest.approx(second, rel=0.1)
    assert row["ci_lower"] == pytest.approx(-first, rel=0.1)
