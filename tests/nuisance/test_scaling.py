"""Covariates are adjusted for as they are: far values, and columns that nearly cancel."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression

import sharpbounds as sb
from sharpbounds.nuisance.scaling import choose_scaling
from sharpbounds.numerics.least_squares import whitening

N = 1000
LINEAR = {"outcome_learner": "linear", "dose_learner": "linear"}


def least_squares(table, *controls):
    columns = np.column_stack([table["t"], np.ones(N), *controls])
    return np.linalg.lstsq(columns, table["y"], rcond=None)[0][0]


def confounded_by(shape, **columns):
    """The effect is 0, and the mean outcome that of the shape."""
    noise = np.random.default_rng(0).normal(size=(2, N))
    return pd.DataFrame({"t": 0.3 * shape + noise[0], "y": 2 * shape + noise[1], **columns})


@pytest.fixture(scope="module")
def towns():
    size = np.append(np.random.default_rng(1).uniform(size=N - 8), np.linspace(5, 14, 8))
    return confounded_by(size, size=size)


@pytest.mark.parametrize("learner", ["network", "linear", LinearRegression()])
def test_a_few_large_towns_leave_no_confounding_and_predict_another(towns, learner):
    fit = sb.apo_bounds("y ~ t | size", towns, outcome_learner=learner, dose_learner=learner)
    expected = least_squares(towns, towns["size"])
    assert abs(least_squares(towns, towns["size"].clip(upper=1)) - expected) > 0.2
    tolerance = 1e-9 if learner == "linear" else 0.015
    assert fit.effect(gamma=1)["estimate"][0] == pytest.approx(expected, abs=tolerance)
    another = fit.predict(pd.DataFrame({"size": [12.0]}), doses=0, gamma=1)
    assert another["estimate"][0] == pytest.approx(24, rel=0.1)


def test_mistyped_values_of_unlike_sizes_move_neither_the_slope_nor_its_error():
    x = np.random.default_rng(2).normal(size=N)
    table = confounded_by(x, x=x)
    spoiled = table.assign(x=np.append([999, 40], x[2:]))
    clean, found = (
        sb.apo_bounds("y ~ t | x", each, accept="outliers").effect().iloc[0]
        for each in (table, spoiled)
    )
    assert found["estimate"] == pytest.approx(clean["estimate"], abs=clean["se_lower"])
    assert found["se_lower"] == pytest.approx(clean["se_lower"], rel=0.1)


@pytest.mark.parametrize("absorb", [None, "site"])
def test_a_cubic_in_the_year_is_the_cubic_in_the_centred_year(absorb):
    random = np.random.default_rng(3)
    year, site = random.integers(1995, 2006, N), random.integers(8, size=N)
    centred = (year - 2000) / 2
    table = confounded_by(centred**3 / 2 - 2 * centred, year=year, site=site)
    formula = "y ~ t | year + I(year^2) + I(year^3)"
    fit = sb.apo_bounds(formula, table, absorb=absorb, **LINEAR)
    sites = [site == each for each in range(1, 8)] if absorb else []
    expected = least_squares(table, centred, centred**2, centred**3, *sites)
    assert fit.effect(gamma=1)["estimate"][0] == pytest.approx(expected, abs=1e-6)
    assert abs(fit.contrast(1, -1, gamma=1)["estimate"][0]) < 0.35


def test_whitening_keeps_what_is_faint_and_drops_what_is_rounding():
    year = np.arange(N) % 12 + 2000.0
    columns = np.column_stack([year, year**2, year**3, year / 7 + 3, np.zeros(N)])
    columns -= columns.mean(axis=0)
    white = columns @ whitening(columns.__getitem__, N)[1]
    assert white.T @ white / N == pytest.approx(np.eye(3), abs=1e-5)


def test_a_hidden_column_leaves_no_remainder():
    random = np.random.default_rng(4)
    year = random.uniform(2000, 2012, N)
    design = np.column_stack([year, year**2, year**3, np.append(random.normal(size=N - 1), 99)])
    scaling = choose_scaling(design)
    hidden = np.array([False, False, True, True])
    assert [each.uses(hidden) for each in scaling.remainders] == [True] * 3
    shown = scaling.hiding(hidden, np.where(hidden, scaling.centre, design))
    assert [each.uses(hidden) for each in shown.remainders] == [False]


def test_a_long_tail_neither_hides_a_bend_nor_passes_for_one():
    random = np.random.default_rng(5)
    sales, x, surprise, noise = random.normal(size=(4, N))
    sales = np.exp(2.2 * sales)
    t = surprise + 0.002 * sales
    table = pd.DataFrame({"y": sales + 0.4 * x**2 + noise, "t": t, "sales": sales, "x": x})
    scaled = sb.apo_bounds("y ~ t | sales + x", table, accept="outliers")._fit.scaled
    assert len(scaled.scaling.tails) == 1
    used = {column for term in scaled.basis.covariate_terms for column in term.columns}
    assert {scaled.sample.columns[column].name for column in used} == {"x"}
