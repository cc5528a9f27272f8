"""Imputed tables that are stacked, or that disagree."""

import numpy as np
import pandas as pd
import pytest

import sharpbounds as sb
from sharpbounds.checks import from_formula
from simulated import LINEAR, linear_table

N = 300
TABLE = linear_table(N).assign(high=lambda x: 1 * (x["y"] > 10))


def imputed(count, share, column="a"):
    random = np.random.default_rng(1)
    is_gap = random.random(N) < share
    draws = (TABLE[column].mask(is_gap, random.normal(size=N)) for _ in range(count))
    return [TABLE.assign(**{column: each}) for each in draws]


def samples(data, formula="y ~ t | a", **options):
    model = sb.APOBounds.from_formula(formula, data, **options)
    return [model._sample, *model._imputed]


@pytest.mark.parametrize("formula", ["y ~ t | a", "high ~ t | I(a // 1)"])
@pytest.mark.parametrize(
    ("count", "share", "column"), [(2, 0.1, "a"), (5, 1, "a"), (20, 0.4, "a"), (5, 0.3, "t")]
)
def test_stacked_tables_are_noticed_by_their_rows(formula, count, share, column):
    with pytest.raises(sb.InputError, match="as a list, not stacked"):
        from_formula(formula, pd.concat(imputed(count, share, column), ignore_index=True))


@pytest.mark.parametrize("count", [2, 5, 20])
def test_stacked_tables_of_coarse_columns_are_noticed_by_their_order(count):
    stacked = pd.concat(imputed(count, 0.3, "t"), ignore_index=True).round({"t": 0})
    with pytest.raises(sb.InputError, match=f"every 300 rows.* {count} copies"):
        from_formula("high ~ t | g", stacked)


@pytest.mark.parametrize("n", [100, 1000, 20_000])
@pytest.mark.parametrize("digits", [0, 1, 2])
def test_rows_that_repeat_by_chance_are_not(n, digits):
    table = linear_table(n).round({"t": digits, "y": 0}).assign(high=lambda x: x["y"] > 10)
    assert from_formula("y ~ t | g", table).n == from_formula("high ~ t | g", table).n == n


@pytest.mark.parametrize("name", [".imp", "Imputation_", "_Imputation_", "_mi_m"])
def test_numbered_tables_are_noticed_despite_clusters_and_the_advice_parts_them(name):
    tables = imputed(3, 0.3)
    numbered = (x.assign(**{name: i}, site=x.index % 30) for i, x in enumerate([TABLE, *tables]))
    long = pd.concat(numbered, ignore_index=True)
    with pytest.raises(sb.InputError, match="numbers 3 imputed tables") as caught:
        from_formula("y ~ t | a", long, clusters="site")
    parted = eval(str(caught.value).split("Give a list: ")[1].split(".\n")[0], {"data": long})
    for got, right in zip(samples(parted), samples(tables), strict=True):
        assert (got.design_matrix == right.design_matrix).all()
    assert from_formula("y ~ t | a", long, subset=long[name] == 2).n == N


def test_tables_in_a_dict_are_pooled():
    tables = imputed(2, 0.3)
    named, listed = (
        sb.apo_bounds("y ~ t | a", x, doses=0, **LINEAR) for x in (dict(enumerate(tables)), tables)
    )
    assert named.params.equals(listed.params)


@pytest.mark.parametrize("outcome", ["state", "Surv(I(y + 9), state)"])
def test_tables_must_agree_on_the_event(outcome):
    state = np.where(TABLE["high"], "remitted", "ill")
    orders = (["remitted", "ill"], ["ill", "remitted"])
    tables = [TABLE.assign(state=pd.Categorical(state, x)) for x in orders]
    with pytest.raises(sb.InputError, match="value of 'state' is the"):
        samples(tables, f"{outcome} ~ t", accept="status")


@pytest.mark.parametrize("formula", ["y ~ t | a", "high ~ I(t // 1) | g"])
def test_groups_are_not_pooled_as_imputed_tables(formula):
    halves = [TABLE[: N // 2], TABLE[N // 2 :]]
    with pytest.raises(sb.InputError, match="tables 1 and 2 hardly agree"):
        samples(halves, formula)
    assert dict(samples(halves, formula, accept="unrelated_tables")[0].accepted)


@pytest.mark.parametrize(("share", "column"), [(1, "y"), (0.6, "t"), (1, "a")])
def test_much_may_have_been_imputed(share, column):
    assert len(samples(imputed(3, share, column))) == 3


def test_a_doubt_accepted_in_a_later_table_is_kept():
    spoiled = TABLE.assign(a=TABLE["a"].mask(TABLE.index < 9, 999))
    assert "missing_codes" in dict(samples([TABLE, spoiled], accept="missing_codes")[0].accepted)


def test_a_group_has_one_code_in_every_table_and_the_first_order():
    orders = (["v", "u"], ["u", "v"])
    for sample in samples([TABLE.astype({"g": pd.CategoricalDtype(x)}) for x in orders], "y~t|g"):
        group = sample.covariates["g"]
        assert group.levels == ("v", "u")
        assert (group.values == (TABLE["g"].to_numpy() == "u")[sample.rows]).all()
