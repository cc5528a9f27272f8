"""Contrasts, critical Γ, benchmarks, predictions and subgroups, against the closed forms."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

import sharpbounds as sb
from sharpbounds.inference.estimates import AnalyticEstimate
from simulated import FORMULA, LINEAR, NUMBERS, half_width, linear_table

pytestmark = pytest.mark.filterwarnings("ignore::sharpbounds.SharpboundsWarning")


@pytest.fixture(scope="module")
def large():
    return sb.apo_bounds(FORMULA, linear_table(15_000), doses=[-1, 0, 1])


def true_critical(gap):
    return brentq(lambda gamma: half_width(gamma) - gap, 1, 1000)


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


def test_a_band_lies_between_the_pointwise_and_bonferroni_intervals(results):
    band, pointwise = (
        results.conf_int(gamma=2, uniform=uniform)["ci_upper"] for uniform in (True, False)
    )
    assert (pointwise < band).all() and (
        band < results.conf_int(0.05 / 15, gamma=2)["ci_upper"]
    ).all()
    assert band.index.names == ["gamma", "dose"]
    doses = band.index.get_level_values("dose")
    assert results.conf_int(gamma=2, doses=doses[::-1], uniform=True)["ci_upper"].equals(band[::-1])


def test_a_band_over_independent_doses_is_sidaks():
    estimates = [AnalyticEstimate(0.0, row, 1e9) for row in np.eye(6)]
    assert AnalyticEstimate.band(estimates, 1, 0.025, 10_000) == pytest.approx(
        norm.ppf(0.975 ** (1 / 6)), abs=0.04
    )


def test_predictions_approach_the_conditional_bounds(large):
    people = pd.DataFrame({"a": [0.5, -1], "b": [0, 1], "g": ["v", "u"]}, index=[7, 7])
    frame = large.predict(people, doses=[0, 0.5], gamma=[1, 3])
    mean = frame["dose"] + np.array([11.5, 8.5])[frame["row"]]
    width = half_width(frame["gamma"])
    np.testing.assert_allclose(
        frame[["lower", "estimate", "upper"]].T, [mean - width, mean, mean + width], atol=0.1
    )


def test_subgroups_have_their_own_curves(large):
    frame = large.subgroups("g", doses=0, gamma=2).set_index("group")
    assert frame["upper"].to_dict() == pytest.approx(
        {"u": 10 + half_width(2), "v": 11 + half_width(2)}, abs=0.08
    )
    assert (frame["se_upper"] > 1.2 * large.summary_frame(doses=0, gamma=2)["se_upper"][0]).all()


def test_subgroups_say_what_they_leave_out_or_refuse(table):
    results = sb.apo_bounds(FORMULA, table.assign(g=["rare"] * 4 + list(table["g"][4:])), **LINEAR)
    with pytest.warns(sb.DataWarning, match="left out.*rare"):
        assert set(results.subgroups("g")["group"]) == {"u", "v"}
    for by, message in (("a", "Cut it into groups"), ("gg", 'Did you mean "g"')):
        with pytest.raises(sb.InputError, match=message):
            results.subgroups(by)


def test_benchmarks_approach_the_true_density_ratio(large):
    table = linear_table(200_000, seed=9)
    ratio = norm.pdf(table["t"], 0.5 * table["a"]) / norm.pdf(table["t"], scale=np.sqrt(1.25))
    expected = np.quantile(np.maximum(ratio, 1 / ratio), [0.5, 0.95])
    frame = large.benchmark()
    assert frame.index.tolist() == ["a", "b", "g", "(noise)"]
    assert frame.loc["a", ["median", "q95"]].tolist() == pytest.approx(expected, rel=0.05)
    assert (frame.loc[["b", "g", "(noise)"], "median"] < 1.04).all()


def test_a_covariates_transforms_leave_together(table):
    results = sb.apo_bounds("y ~ t | a + I(a**3) + exp(a / 9) + b + a:g", table, **LINEAR)
    frame = results.benchmark({"first": "a", "by label": "I(a**3)", "rest": ["b", "g"]})
    assert frame.loc["first", "median"] == frame.loc["by label", "median"] > 1.15
    assert frame.loc["rest", "median"] < 1.1
    assert results.benchmark(["b", ["a", "b"]]).index.tolist() == ["b", "a + b", "(noise)"]
    with pytest.raises(sb.InputError, match="groups"):
        results.benchmark("c")


def test_a_predictable_covariate_draws_a_warning_with_its_group(table):
    results = sb.apo_bounds("y ~ t | a + b + g + total", table.eval("total = a + b"), **LINEAR)
    with pytest.warns(sb.CollinearityWarning, match=r'\["a", "b", "total"\]'):
        assert results.benchmark("a").loc["a", "median"] < 1.05
