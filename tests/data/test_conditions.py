"""A `subset` as text picks the rows that R would."""

import numpy as np
import pandas as pd
import pytest

import sharpbounds as sb
from expected import allows
from sharpbounds.checks import from_formula

RANDOM, N = np.random.default_rng(0), 400
AGE, BMI, SMOKES = RANDOM.integers(20, 80, N), RANDOM.normal(28, 4, N), RANDOM.random(N) < 0.4
GAP = RANDOM.random(N) < 0.2
SMOKER = pd.Series(np.where(SMOKES, "yes", "no"))
TABLE = pd.DataFrame(
    {
        "y": RANDOM.normal(size=N),
        "t": RANDOM.normal(size=N),
        "age": AGE,
        "female": AGE % 2,
        "body mass": np.where(GAP, np.nan, BMI),
        "smoker": SMOKER.mask(GAP),
        "typed": SMOKER.mask(GAP, ""),
        "coded": SMOKER.mask(GAP).astype("category"),
        "flag": pd.Series(SMOKES, dtype="boolean").mask(GAP),
    }
)


def rows(condition, formula="y ~ t"):
    return from_formula(formula, TABLE, subset=condition, context={"old": 60}).rows.tolist()


@pytest.mark.parametrize(
    ("condition", "inside", "unknown"),
    [
        ("not (`body mass` >= 30)", ~GAP & (BMI < 30), GAP),
        ("smoker != 'yes'", ~GAP & ~SMOKES, GAP),
        ("typed != 'yes'", ~GAP & ~SMOKES, GAP),
        ("coded not in ['yes']", ~GAP & ~SMOKES, GAP),
        ("~smoker.isin(['yes'])", ~GAP & ~SMOKES, GAP),
        ("flag", ~GAP & SMOKES, GAP),
        ("age > @old | smoker != 'yes'", (AGE > 60) | ~GAP & ~SMOKES, GAP & (AGE <= 60)),
        ("~(age > 60 & flag)", (AGE <= 60) | ~GAP & ~SMOKES, GAP & (AGE > 60)),
    ],
)
def test_a_row_whose_condition_is_unknown_is_left_out_and_counted(condition, inside, unknown):
    with pytest.warns(sb.DataWarning, match=f"Left out {unknown.sum()} of 400 rows for which"):
        assert rows(condition) == np.flatnonzero(inside).tolist()


@pytest.mark.parametrize(
    ("condition", "inside"),
    [
        ("smoker.isna() or smoker == 'no'", GAP | ~SMOKES),
        ("smoker.notna() and ~smoker.isin(['a|b'])", ~GAP),
        ("`body mass`.fillna(0) < 30", GAP | (BMI < 30)),
        ("30 < age <= 60 and female", (AGE > 30) & (AGE <= 60) & (AGE % 2 == 1)),
    ],
)
def test_a_condition_that_settles_every_row_draws_no_warning(condition, inside):
    assert rows(condition) == np.flatnonzero(inside).tolist()


@pytest.mark.parametrize("condition", ["female = 1", "age > 1 and female = 1", "age + 1", "True"])
def test_what_is_no_condition_is_refused(condition):
    with pytest.raises(sb.InputError, match="== to compare"):
        rows(condition)


@pytest.mark.parametrize(
    ("condition", "label"),
    [("female != '1'", "1"), ("coded.notna() and coded not in ['Yes', 'no']", "Yes")],
)
def test_a_label_that_no_row_has_is_named(condition, label):
    with pytest.raises(sb.InputError, match=f"with the text '{label}', which no row has"):
        rows(condition)


@allows("turns on a missing value")
def test_a_label_that_is_like_no_other_may_be_absent():
    assert len(rows("coded != 'withdrawn'")) == len(rows("coded.notna()"))
