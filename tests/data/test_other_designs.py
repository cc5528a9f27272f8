"""Studies that the package doesn't do are told so, with a way on that works."""

import re

import numpy as np
import pandas as pd
import pytest

import sharpbounds as sb
from simulated import LINEAR

RANDOM = np.random.default_rng(0)
TABLE = pd.DataFrame(RANDOM.normal(size=(600, 4)), columns=["y", "t", "x", "z"]).assign(
    age_in=RANDOM.uniform(40, 70, 600),
    age_out=lambda table: table["age_in"] + RANDOM.exponential(10, 600),
    died=RANDOM.random(600) < 0.7,
    set=np.arange(600) // 3,
    case=np.arange(600) % 3 == 0,
)


def fit(formula, table=TABLE, **options):
    return sb.apo_bounds(formula, table, doses=0, folds=2, **LINEAR, **options)


@pytest.mark.parametrize(
    "formula",
    [
        "Surv(age_in, age_out, died) ~ t | x",
        "Surv(event=died == 1, time2=age_out, time=age_in, type='counting') ~ t | x + age_in",
    ],
)
def test_delayed_entry_is_given_a_formula_that_fits(formula):
    with pytest.raises(sb.InputError, match="Delayed entry, as in") as refusal:
        fit(formula, horizon=5)
    advised = re.search(r": (Surv.*)\. The `horizon`", str(refusal.value))[1]
    by_hand = TABLE.assign(years=TABLE["age_out"] - TABLE["age_in"])
    expected = fit("Surv(years, died) ~ t | age_in + x", by_hand, horizon=5).effect()
    pd.testing.assert_frame_equal(fit(advised, horizon=5).effect(), expected)


@pytest.mark.parametrize(
    "right",
    ["x | t ~ z", "x | set | t ~ z", "1 + x + [t ~ z]", "x | 0 | (t ~ z) | 0", "t + x | z + x"],
)
def test_an_instrument_is_named_in_each_packages_spelling(right):
    with pytest.raises(sb.InputError, match="instruments are not supported"):
        fit(f"y ~ {right}")


def test_a_negation_is_no_instrument():
    assert fit("y ~ t | x + I(~died) + I(case & ~died)").nobs == 600


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("case ~ t | x", {"absorb": "set"}),
        ("case ~ t | x", {"clusters": "set", "subset": TABLE.index > 0}),
        ("case ~ t | C(set)", {"subset": "set < 40"}),
    ],
)
def test_matched_sets_are_a_doubt(formula, options):
    with pytest.raises(sb.InputError, match=r'(?s)one case each.*accept="matched_sets"'):
        fit(formula, **options)


def test_rows_for_each_period_up_to_an_event_are_no_matched_sets():
    person = np.cumsum(TABLE["x"] > 0.5)
    periods = TABLE.assign(person=person.shift(fill_value=0), event=TABLE["x"] > 0.5)
    assert periods.groupby("person")["event"].sum().max() == 1
    assert fit("event ~ t | z", periods, clusters="person").nobs == 600
