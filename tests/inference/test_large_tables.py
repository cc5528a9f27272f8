"""The shortcuts of large tables give what holding every row gives."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from statsmodels.formula.api import ols

import sharpbounds as sb
from expected import CONFOUNDING_LEFT, allows
from sharpbounds.inference import influence, row_bounds
from sharpbounds.nuisance import population, scaled_sample
from sharpbounds.nuisance.learners.ridge import fit_ridge
from sharpbounds.numerics import arrays as _arrays
from simulated import FORMULA, LINEAR, SANDWICH, half_width, linear_table

TABLE = linear_table(3000).assign(site=np.arange(3000) // 2)
TABLE["y"] += (1 + TABLE["a"].abs()) * np.random.default_rng(1).exponential(size=3000)


def afresh(fit, n_jobs=None):
    """With no answer kept."""
    return sb.Results(fit._fit, replace(fit._resources, n_jobs=n_jobs))


def stream(monkeypatch):
    monkeypatch.setattr(population, "LARGE_ROWS", 1000)
    monkeypatch.setattr(influence, "_SKETCH_SIZE", 1024)


def answers(fit):
    effects = (sb.Slope(), sb.Shift(0.3), sb.Cap(0.5))
    tables = [fit.summary_frame(), fit.contrast(1, 0), fit.contrast(1, 0, by="g", versus="u")]
    return pd.concat([*tables, *map(fit.effect, effects)], ignore_index=True)


def assert_near(found, exact, in_errors, of_errors):
    for side in ("lower", "upper"):
        assert ((found[side] - exact[side]) / exact[f"se_{side}"]).abs().max() < in_errors
        np.testing.assert_allclose(found[f"se_{side}"], exact[f"se_{side}"], rtol=of_errors)


@pytest.fixture(scope="module")
def fit():
    return sb.apo_bounds(FORMULA, TABLE, doses=[-1, 0, 1], gamma=[1, 1.4, 4])


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(_arrays, "_BLOCK", 1100)
    monkeypatch.setattr(scaled_sample, "_MOST_HELD_ROWS", 1000)


@pytest.mark.parametrize("kind", ["network", "clustered and binary", "point mass"])
def test_streaming_changes_no_answer_by_much(fit, kind, monkeypatch):
    options = {"doses": [-1, 0, 1], "gamma": [1, 1.4, 4], **LINEAR}
    if kind == "clustered and binary":
        fit = sb.apo_bounds(FORMULA, TABLE.assign(y=TABLE["y"] > 12), clusters="site", **options)
    elif kind == "point mass":
        fit = sb.apo_bounds(FORMULA, TABLE.assign(t=TABLE["t"].clip(-1)), **options)
    held = afresh(fit)
    assert not held._bounds.predictions.observed.is_streamed
    stream(monkeypatch)
    streamed = afresh(fit)
    assert streamed._bounds.predictions.observed.is_streamed
    assert_near(answers(streamed), answers(held), 0.15, 0.1)
    numbers = [x.diagnostics().select_dtypes("number") for x in (streamed, held)]
    np.testing.assert_allclose(*numbers, atol=0.02, rtol=1e-3)


def test_streamed_answers_depend_on_neither_threads_nor_earlier_questions(fit, monkeypatch):
    stream(monkeypatch)
    alone, shared = (afresh(fit, n_jobs) for n_jobs in (1, 2))
    shared.summary_frame(gamma=8, doses=0.3)
    expected = alone.summary(detail=True).as_text()
    shared._bounds.cache.budget = alone._bounds.cache.size / 2  # so that entries are dropped
    assert shared.summary(detail=True).as_text() == expected
    shared._bounds.cache.budget = 1e5  # too little for any array of the rows
    assert shared.contrast(0.5, -0.5, gamma=1.4).equals(alone.contrast(0.5, -0.5, gamma=1.4))
    pd.testing.assert_frame_equal(alone.summary_frame(), shared.summary_frame(), check_exact=True)


def test_a_probe_of_the_rows_gives_the_widths_of_all(fit, monkeypatch):
    probed = answers(afresh(fit))
    monkeypatch.setattr(row_bounds, "_PROBE_STEP", 1)
    exact = answers(afresh(fit))
    assert not probed.equals(exact)
    # The probe's error is in the scores. One that adds 1% to a standard error has this sd.
    assert_near(probed, exact, np.sqrt(1.01**2 - 1), 0.01)


def test_a_sketch_keeps_covariances():
    random = np.random.default_rng(0)
    scores = (np.array([[1, 0], [0.9, 0.4]]) @ random.exponential(size=(2, 100_001))) ** 2
    few = np.array([SANDWICH.sketched(each, 32_768) for each in scores])
    np.testing.assert_allclose(few @ few.T, scores @ scores.T, rtol=0.03)


@allows(CONFOUNDING_LEFT)
def test_models_trained_on_some_rows_are_corrected_by_all(monkeypatch):
    table = linear_table(6000)
    on_all = sb.apo_bounds(FORMULA, table, doses=[0, 1], **LINEAR).summary_frame(gamma=2)
    monkeypatch.setattr(scaled_sample, "MOST_TRAINING_ROWS", 600)
    fit = sb.apo_bounds(FORMULA, table, doses=[0, 1], **LINEAR)
    assert len(fit._fit.scaled.training_rows) == 600
    slope, curve = fit.effect(gamma=1).iloc[0], fit.summary_frame(gamma=2)
    assert slope["estimate"] == pytest.approx(
        ols("y ~ t + a + b + g", table).fit().params["t"], abs=0.002
    )
    assert slope["se_lower"] == pytest.approx(6000**-0.5, rel=0.1)
    errors = curve["upper"] - (10.5 + curve["dose"] + half_width(2))
    assert (errors.abs() < 3 * curve["se_upper"]).all()
    # With the error of 600 rows, that yardstick would be √10 times as long.
    np.testing.assert_allclose(curve["se_upper"], on_all["se_upper"], rtol=0.1)
    # Models with p = 5 coefficients, from m rows, add an error of about √(p/m) standard errors.
    gaps = (curve["upper"] - on_all["upper"]) / on_all["se_upper"]
    assert gaps.abs().max() < 4 * np.sqrt(5 / 600)
    assert fit.benchmark()["median"].idxmax() == "a"


def test_covariates_are_held_and_saved_once(tmp_path):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(6000, 42))).add_prefix("x")
    fit = sb.apo_bounds("x0 ~ x1 | .", table, doses=0, **LINEAR)
    size = table.to_numpy().nbytes
    fit.effect()  # which the file records
    tracemalloc.start()
    fit.save(tmp_path / "fit")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < size / 2 and (tmp_path / "fit").stat().st_size < 1.2 * size
    for each in (fit, sb.load(tmp_path / "fit")):
        sample = each._fit.sample
        assert np.shares_memory(sample.covariates["x7"].values, sample.design_matrix)
        pd.testing.assert_frame_equal(each.model_frame()[table.columns], table, check_names=False)


def test_a_large_ridge_reads_its_rows_in_blocks_and_matches_least_squares():
    random = np.random.default_rng(0)
    x, weights = random.normal(size=(120_000, 30)), np.ones(120_000)
    y = 1 + x @ np.linspace(-1, 1, 30) + random.normal(size=len(x))
    tracemalloc.start()
    ridge, fitted = fit_ridge(lambda rows: x[rows].copy(), y, weights)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.75 * x.nbytes
    exact = np.linalg.lstsq(np.column_stack([weights, x]), y, rcond=None)[0]
    np.testing.assert_allclose([ridge.intercept, *ridge.slopes], exact, atol=1e-4)
    np.testing.assert_allclose(fitted, exact[0] + x @ exact[1:], atol=1e-3)


def test_terms_in_single_precision_give_the_same_slope(monkeypatch):
    random = np.random.default_rng(0)
    table = pd.DataFrame(random.normal(size=(3000, 4)), columns=["y", "t", "a", "b"])
    bends = np.sin(3 * table["a"]) + (table["b"] > 0.5)
    table["t"] += bends
    table["y"] += table["t"] + bends
    double = sb.apo_bounds("y ~ t | a + b", table, doses=0)
    monkeypatch.setattr(scaled_sample, "_MOST_HELD_ROWS", 1000)
    single = sb.apo_bounds("y ~ t | a + b", table, doses=0)
    assert single._fit.scaled._precision is np.float32
    pd.testing.assert_frame_equal(single.effect(), double.effect(), atol=1e-4)
