"""Benchmarks and the equivalent Γ, against closed forms and fits without the covariate."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

import sharpbounds as sb
from simulated import LINEAR, MEAN_SIZE, SD, half_width, linear_table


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


def test_the_equivalent_gamma_approaches_its_closed_form(large_linear):
    """Without `a` the slope is 1 + 0.5/1.25, and the noise has the variance 1 + 1/1.25."""
    frame = large_linear.benchmark(effect=sb.Slope())
    true = brentq(lambda gamma: np.sqrt(1.8) * half_width(gamma) * MEAN_SIZE / SD - 0.4, 1, 9)
    assert frame.loc["a", "without"] == pytest.approx(1.4, abs=0.02)
    assert frame.loc["a", "equivalent_gamma"] == pytest.approx(true, rel=0.03)
    assert (frame.loc[["b", "g", "(noise)"], "equivalent_gamma"] < 1.01).all()
    assert frame[["median", "q95", "max"]].equals(large_linear.benchmark())


def test_a_benchmark_is_a_fit_without_the_covariate(table, results):
    row = results.benchmark("a", contrast=(1, -1)).loc["a"]
    reduced = sb.apo_bounds("y ~ t | b + g", table).contrast(1, -1, gamma=row["equivalent_gamma"])
    assert reduced["estimate"][0] == pytest.approx(row["without"], abs=0.08)
    assert reduced["lower"][0] == pytest.approx(results.contrast(1, -1)["estimate"][0], abs=0.08)
