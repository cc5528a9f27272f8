"""A doubt is refused with its code, and goes wherever the finding goes once it is accepted."""

import numpy as np
import pandas as pd
import pytest

import sharpbounds as sb
from sharpbounds.checks import from_formula
from sharpbounds.data.labels import ordered_levels
from sharpbounds.data.reading.values import read_factor

FORMULA = "cases ~ t | x"
LINEAR = {"gamma": 1, "outcome_learner": "linear", "dose_learner": "linear"}


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    x, t = rng.normal(size=(2, 400))
    years = rng.integers(1, 4, 400)
    return pd.DataFrame({"cases": rng.poisson(3 * years), "t": t, "x": x, "years": years})


def test_a_doubt_is_refused_with_its_cause_remedy_and_code(table):
    with pytest.raises(
        sb.InputError, match=r'(?s)unlogged.*log\(years\).*accept="unlogged_offset"'
    ):
        sb.apo_bounds(FORMULA, table, offset="years")
    with pytest.raises(sb.InputError, match=r'accept=\["status", "unlogged_offset"\]'):
        sb.APOBounds(table.cases, table.t, offset=table.years, accept="status")


@pytest.mark.parametrize("accept", ["offset", ["status", "all"], True, [None]])
def test_an_unknown_code_is_refused(table, accept):
    with pytest.raises(sb.InputError, match="takes the codes"):
        sb.apo_bounds(FORMULA, table, accept=accept)


def test_an_accepted_doubt_is_saved_and_stated(table, tmp_path):
    accept = ["unlogged_offset", "status"]
    sb.apo_bounds(FORMULA, table, offset="years", accept=accept, **LINEAR).save(tmp_path / "fit")
    fit = sb.load(tmp_path / "fit")
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    for shown in (
        fit.summary().as_text(),
        fit.summary().as_csv(),
        sb.compare([fit]).as_text(),
        page,
    ):
        assert "unlogged_offset" in shown
        assert "status" not in shown  # that doubt never arose


@pytest.mark.parametrize(
    ("none", "other"),
    [
        ("control", "case"),
        ("survived", "dead"),
        ("none", "event"),
        ("Unexposed", "Exposed"),
        ("2. No", "1. Yes"),
        ("no surgery", "Bypass"),
        ("non-smoker", "current smoker"),
        ("censored", "Not censored"),
        ("apple", "Pear"),
    ],
)
@pytest.mark.parametrize("kind", [object, "category"])
def test_the_label_that_means_none_comes_first(table, none, other, kind):
    labels = pd.Series(np.where(table.x > 0, other, none)).astype(kind)
    sample = from_formula("y ~ t", table.assign(y=labels))
    assert sample.labels.event == other
    np.testing.assert_array_equal(sample.outcome, table.x > 0)


def test_a_given_order_stands():
    given = pd.Categorical(["no", "yes"], categories=["yes", "no"])
    assert ordered_levels(read_factor(given, "y")) == ("yes", "no")
    smoking = read_factor(["former", "never", "current"], "smoking")
    assert ordered_levels(smoking) == ("never", "current", "former")
