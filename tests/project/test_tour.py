"""One pass over all that we ask of other libraries. CI runs it with their oldest releases too."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import sharpbounds as sb
from sharpbounds.data.reading.values import read_times
from simulated import LINEAR

KINDS = ["bounds", "effect", "benchmark", "contour", "r2_contour", "support"]


@pytest.fixture(scope="module")
def fit(table):
    return sb.apo_bounds("y ~ t | a + b + g", table, gamma=[1, 1.2], doses=[-0.5, 0.5])


def slope(fit):
    return fit.effect(gamma=1)["estimate"][0]


def test_questions_and_saving(fit, table, tmp_path):
    columns = np.column_stack([table[["t", "a", "b"]], pd.get_dummies(table["g"])]).astype(float)
    assert slope(fit) == pytest.approx(np.linalg.lstsq(columns, table["y"], rcond=None)[0][0])
    fit.save(tmp_path / "fit.sharpbounds")
    loaded = sb.load(tmp_path / "fit.sharpbounds")
    for ask in (
        lambda x: x.summary_frame(uniform=True),
        lambda x: x.effect(sb.Shift(0.2), by="g"),
        lambda x: x.effect(sb.Cap(0.5), by="a", breaks=[0], scale="ratio"),
        lambda x: x.predict(table.head()),
        lambda x: x.diagnostics(),
        lambda x: x.model_frame(),
    ):
        pd.testing.assert_frame_equal(ask(loaded), ask(fit))


def test_tables_and_plots(fit, tmp_path):
    assert f"{slope(fit):.3f}" in sb.compare([fit]).as_latex()
    fit.report(tmp_path / "report.html", groups=["g"])
    assert (tmp_path / "report.html").read_text("utf-8").count("<img") == 4
    for kind in KINDS:
        groups = ["g"] if kind == "benchmark" else None
        ax = fit.plot(kind, groups=groups, ax=Figure(layout="constrained").add_subplot())
        ax.figure.draw_without_rendering()
        assert ax.get_xlabel()


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ t | bs(a, df=4) + poly(b, 2) + C(g) * center(a)", {"subset": "a > -2 and g != 'v'"}),
        ("y ~ t | cr(a, df=3) + scale(b) + I(a * b) + np.abs(b)", {"weights": "size"}),
        ("y ~ t | a + b", {"absorb": "unit", "time": "day"}),
        ("y ~ t | a + b", {"clusters": "unit", "inference": "bootstrap", "n_boot": 40}),
        ("y ~ t | a + b", {"outcome_learner": "boosting", "n_jobs": 2}),
    ],
)
def test_formulas_and_designs(fit, table, formula, options):
    rows = np.arange(len(table))
    days = pd.date_range("2020-01-01", periods=20, tz="Europe/Paris")[rows % 20]
    data = table.assign(unit=rows // 20, day=days, size=1 + rows % 3)
    found = sb.apo_bounds(formula, data, doses=0, folds=2, **LINEAR | options)
    assert slope(found) == pytest.approx(slope(fit), abs=0.15)


def test_a_time_to_an_event(table):
    cohort = table.assign(died=table["b"] < 1)
    fit = sb.apo_bounds("Surv(y, died) ~ t | a", cohort, horizon=10.25, doses=0, **LINEAR)
    assert slope(fit) < 0  # the dose lengthens the time


def test_periods_of_any_century_are_days_since_1970():
    years = pd.Series(pd.PeriodIndex(["1600", None, "1971"], freq="Y"))
    np.testing.assert_array_equal(read_times(years), [-(370 * 365 + 90), np.nan, 365])
