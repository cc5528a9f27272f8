"""Which value of a status is the event, however the status is coded."""

import re

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import sharpbounds as sb
from sharpbounds.checks import from_formula
from sharpbounds.data.outcomes import at_horizon

RANDOM, N = np.random.default_rng(0), 200
DIED, KIND = RANDOM.random(N) < 0.3, RANDOM.integers(1, 3, N)
COLUMNS = {"days": RANDOM.exponential(9, N), "t": RANDOM.normal(size=N)}


def read(status, name="status", code=None, accept=None):
    return from_formula(f"Surv(days, {code or name}) ~ t", {**COLUMNS, name: status}, accept=accept)


def has_event(*arguments, **options):
    return read(*arguments, **options).follow_up.status > 0


def text(censored, event):
    return np.where(DIED, event, censored)


def labelled(codes, labels):
    column = pd.Series(codes)
    column.attrs["variable_value_labels"] = {"status": labels}
    return column


@pytest.mark.parametrize(
    "status",
    [
        1 + DIED,
        text("Assumed alive", "Assumed deceased"),
        text("censored", "uncensored"),
        text("no relapse", "relapse"),
        text("Not dead", "Dead"),
        pd.Categorical(text("Living", "Dead")),
        pd.Categorical(text("2. Alive", "1. Dead")),
        pd.Categorical(text("remission", "relapse"), ["remission", "relapse"]),
        pl.Series(text("no event", "event"), dtype=pl.Categorical),
        pa.array(text("censored", "cancer")).dictionary_encode(),
        labelled(2.0 - DIED, {1.0: "Dead", 2.0: "Alive"}),
        labelled(1 - DIED, {0: "Died", 1: "Survived"}),
        labelled(2 - DIED, {1: "Yes", 2: "No"}),
    ],
)
def test_a_plain_coding_is_read_in_silence(status):
    assert (has_event(status) == DIED).all()


def test_the_counts_are_given_under_the_labels_of_the_file():
    (note,) = read(labelled(2 - DIED, {1: "Dead", 2: "Alive"})).notes
    assert f"censored where 'status' is 2 'Alive' ({N - DIED.sum()} rows)" in note
    assert f"an event where it is 1 'Dead' ({DIED.sum()} rows)" in note


@pytest.mark.parametrize(
    ("name", "status"),
    [
        ("CNSR", 1 - DIED),
        ("CNSR", (1 - DIED) * KIND),
        ("is_censored", ~DIED),
        ("alive", text("yes", "no")),
        ("status", pd.Categorical(1 * DIED, [1, 0])),
        ("status", pd.Categorical(text("alive", "dead"), ["dead", "alive"])),
        ("status", pd.Categorical(text("discharged", "dead"))),
        ("status", pd.Categorical(text("remission", "relapse"))),
        ("status", text("relapse", "non-relapse death")),
    ],
)
def test_a_reversed_coding_is_named_and_the_advice_turns_it_round(name, status):
    with pytest.raises(sb.InputError, match=f"'{name}' is taken to mean censored") as caught:
        read(status, name)
    assert (has_event(status, name, accept="status") != DIED).all()
    turned, kept = re.search(r"status as (.*), and if not, as (.*?)\. ", str(caught.value)).groups()
    assert (has_event(status, name, turned) == DIED).all()
    assert (has_event(status, name, kept) != DIED).all()


def test_a_second_label_for_censoring_is_no_cause_in_silence():
    status = pd.Categorical(np.where(DIED, "dead", np.where(KIND == 1, "alive", "censored")))
    with pytest.raises(sb.InputError, match="'censored' then counts as an event"):
        read(status)


@pytest.mark.parametrize("left", ["lost to follow-up", "Withdrew consent", "3. Emigrated"])
def test_leaving_the_study_is_no_competing_cause_in_silence(left):
    status = np.where(DIED, "dead", np.where(KIND == 1, "alive", left))
    with pytest.raises(sb.InputError, match=f"'{left}' then counts as an event"):
        read(status)
    assert (has_event(status, code="status == 'dead'") == DIED).all()
    assert (has_event(text("censored", left)) == DIED).all()


def test_the_lowest_code_is_censoring_only_in_a_multistate_status():
    status = 9 + DIED * KIND
    for code, reason in (("status, type='mstate'", "where it is 9"), (None, "none is censored")):
        with pytest.raises(sb.InputError, match=reason):
            read(status, code=code)
    assert (has_event(status, code="status, type='mstate'", accept="status") == DIED).all()
    assert has_event(status, accept="status").all()


def test_two_causes_with_nobody_censored_are_named_and_the_advice_works():
    with pytest.raises(sb.InputError, match="its other rows are taken as censored"):
        sb.apo_bounds("Surv(days, status) ~ t", {**COLUMNS, "status": KIND}, horizon=5, cause=2)
    with pytest.raises(sb.InputError, match="not listed means censored"):
        at_horizon(read(KIND), 5, None, "1")
    sample = at_horizon(read(pd.Categorical(KIND, ["censored", 1, 2])), 5, None, "1")
    assert (sample.outcome == (KIND == 1) & (COLUMNS["days"] <= 5)).all()
