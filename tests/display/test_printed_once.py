"""Each figure is printed once, and frames keep their columns."""

import pickle
import re

import pandas as pd
import pytest

import sharpbounds as sb
from expected import IMPOSSIBLE_TWIN, allows
from simulated import FORMULA, LINEAR


def printed_columns(frame):
    in_text = repr(frame).splitlines()[0].split()
    assert re.findall(r"<th>(\w+)</th>", frame._repr_html_())[: len(in_text)] == in_text
    return in_text


def test_an_effect_at_gamma_1_prints_each_figure_once_and_keeps_its_columns(results):
    alone, both = results.effect(gamma=1), results.effect(gamma=[1, 2])
    shown = ["gamma", "estimate", "se_lower", "ci_lower", "ci_upper", "p_value"]
    assert printed_columns(alone) == shown
    pd.testing.assert_frame_equal(alone, both[:1])
    for plain in (both.copy(), alone.round(2), alone[["lower"]], pickle.loads(pickle.dumps(alone))):
        assert type(plain) is pd.DataFrame
    assert b"sharpbounds" not in pickle.dumps(alone)


def test_a_narrow_screen_hides_no_bound_or_interval(results):
    frames = [results.effect(), results.contrast(1, 0), results.r2_bounds(0.1, 0.1)]
    with pd.option_context("display.width", 60, "display.max_columns", 6):
        for frame in frames:
            assert set(frame.columns) <= set(repr(frame).split())


def test_little_support_and_assumptions_are_not_lost(results):
    with pytest.warns(sb.SupportWarning):
        assert "supported" not in repr(results.contrast(99, 0, gamma=1)).splitlines()[-1]
    assert "does not modify" in results.effect(sb.Shift(0.1), gamma=1).attrs["assumptions"]


@allows(IMPOSSIBLE_TWIN)
def test_a_benchmark_of_an_effect_prints_only_its_gammas(table):
    fit = sb.apo_bounds(FORMULA, table, **LINEAR)
    of_slope = fit.benchmark(["b"], effect=sb.Slope())
    assert printed_columns(of_slope) == ["equivalent_gamma", "equivalent_gamma_high"]
    assert {"median", "q95", "max", "without", "adjusted"} < set(of_slope)
    assert printed_columns(fit.benchmark(["b"])) == ["median", "q95", "max"]
    assert "not on the scale of a critical" in repr(fit.benchmark(["b"]))
    assert "not on the scale" not in repr(of_slope)


@pytest.mark.parametrize("formula", [FORMULA, "y ~ I(t > 1) | a + b"])
def test_a_summary_prints_its_estimate_and_interval_once(table, formula):
    fit = sb.apo_bounds(formula, table, **LINEAR)
    text, row = fit.summary(gamma=[1, 1.5], digits=7).as_text(), fit.effect(gamma=1).iloc[0]
    own = [line for line in text.splitlines() if not line.startswith("Least squares")]
    for name in ("estimate", "se_lower", "ci_lower", "ci_upper"):
        assert " ".join(own).split().count(f"{row[name]:#.7g}") == 1
    assert "lower bound" not in fit.summary(gamma=1).as_text()


def test_the_verdict_says_what_confounding_would_take(results):
    text = " ".join(results.summary(detail=True).as_text().split())
    least = results.critical_gamma(effect=sb.Slope()).ci
    assert f"a hidden confounder would have to be at least as strong as Γ = {least:.2f}" in text
    assert "stands" not in text and "rule out" not in text
