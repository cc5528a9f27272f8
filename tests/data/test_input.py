"""What is accepted as input, and what is said about the rest."""

import numpy as np
import pandas as pd
import pytest

from sharpbounds.checks import from_arrays, from_formula
from sharpbounds.errors import DataWarning, InputError, speaking_r

N = 120


@pytest.fixture
def table():
    rng = np.random.default_rng(1)
    numbers = {name: rng.normal(size=N) for name in ("y", "t", "x")}
    others = {"k": rng.integers(0, 9, N), "g": rng.choice(list("abc"), N)}
    return pd.DataFrame(numbers | others | {"w": rng.uniform(1, 2, N), "site": np.arange(N) % 24})


def cycle(*values):
    return [values[i % len(values)] for i in range(N)]


@pytest.mark.parametrize(
    ("formula", "covariates"),
    [
        ("y ~ t", []),
        ("y ~ t | 1", []),
        ("y ~ t | .", ["g", "k", "x"]),
        ("y ~ exp(t) | . - x", ["g", "k"]),
        ("I(y - x) ~ t |\n x + as.factor(k)", ["k", "x"]),
        ("y ~ t | (x + k)^2 + C(site, Treatment(3)) - 1", ["k", "site", "x"]),
    ],
)
def test_formulas_choose_their_covariates(table, formula, covariates):
    sample = from_formula(formula, table, clusters="site", weights=table.w)
    assert list(sample.covariates) == covariates


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ t + x + k", r"y ~ t \| x \+ k"),
        ("y ~ t | sitte", "Did you mean 'site'"),
        ("y ~ t | . - sitte", "Did you mean 'site'"),
        ("y - x ~ t", r"wrap arithmetic in I\(\)"),
        ("y ~ (exp(t) - x)", "must be one variable"),
        ("y ~ t^2", "must be one variable"),
        ("y ~ t | x | k", "must have the form"),
        ("y ~ t | log(x", "no partner"),
        ("y ~ t | exp(.)", "inside a function"),
        ("y ~ t | lgo(x)", "'lgo' is not defined"),
        ("y ~ t | log(k)", r"'log\(k\)' is infinite in row.*k is 0"),
        ("y ~ t | sqrt(x)", r"'sqrt\(x\)' is undefined"),
        ("y ~ t | I(x > 0 & k < 3)", "need brackets"),
        ("y ~ t | x:t", "dose 't' is also among the covariates"),
        ("y ~ t | exp(y)", "outcome 'y' is also among the covariates"),
        ("exp(t) ~ t", "same column"),
        ("g ~ t", "3 labels"),
        ("y ~ t | C(x)", "looks like an ID"),
        ("y ~ t | C(site):poly(x, 5)", "too many for 120 rows"),
        ("y ~ t | C(site):C(k):g:poly(x, 4)", "the limit is 2,000"),
        ("y ~ site | C(site)", "among the covariates"),
    ],
)
def test_bad_formulas_are_explained(table, formula, message):
    with pytest.raises(InputError, match=message):
        from_formula(formula, table)


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("x", cycle("1,5", "2,5"), "such as '1,5' in row 0"),
        ("x", cycle("900", "1,200"), "such as '1,200' in row 1"),
        ("x", cycle(1, 2, "."), r"such as '\.' in row 2"),
        ("x", pd.Categorical(cycle("1", "n/a")), "such as 'n/a'"),
        ("x", cycle("$3", "$4"), r"write C\(x\)"),
        ("x", cycle(*(str(i / 2) for i in range(15))), "numbers stored as text"),
        ("x", cycle(1, np.inf), "'x' is infinite in rows 1, 3, 5 and 57 more"),
        ("x", pd.date_range("2020", periods=N), "dates or times"),
        ("x", pd.to_timedelta(range(N), "D"), "holds durations"),
        ("x", cycle(1j, 2), "complex"),
        ("x", cycle([1], [2]), "nested"),
        ("x", lambda d: d.y, "copy of the outcome"),
        ("x", lambda d: np.exp(d.t), "exact function of the covariate 'x'"),
        ("t", lambda d: d.x**2, "exact function of the covariate 'x'"),
        ("t", lambda d: d.x + d.k, "covariates determine the dose"),
        ("t", 3.0, "dose 't' is constant"),
        ("y", "yes", "outcome 'y' is constant"),
        ("y", np.arange(N) < 4, "only 4 of 120"),
        ("w", cycle(1, -1), "negative"),
        ("site", cycle(1, 2, 3, 4), "Too few clusters"),
        ("k", cycle(1, *[None] * 5), "Too few rows: 20.*'k' 100"),
    ],
)
def test_bad_columns_are_explained(table, name, values, message):
    with pytest.raises(InputError, match=message):
        from_formula("y ~ t | x + k", table.assign(**{name: values}), clusters="site", weights="w")


@pytest.mark.parametrize(
    ("values", "width"),
    [
        (cycle("1", "2", "3"), 3),
        (cycle("1", "2", "3+"), 3),
        (cycle(*(f"{i:02}" for i in range(15))), 15),
        (pd.Categorical(cycle(*range(15))), 15),
        (pd.Series(cycle(1, 2.5, 4), dtype=object), 1),
    ],
)
def test_codes_are_factors_and_objects_may_be_numbers(table, values, width):
    assert from_formula("y ~ t | x", table.assign(x=values)).design_matrix.shape[1] == width


@pytest.mark.parametrize(
    ("values", "event", "first_two"),
    [
        (cycle(True, False), "True", [1, 0]),
        (cycle("Yes", "no"), "Yes", [1, 0]),
        (pd.Categorical(cycle("well", "ill"), ["well", "other", "ill"]), "ill", [0, 1]),
        (cycle(0, 1), "1", [0, 1]),
        (cycle(1, 2), None, [1, 2]),
    ],
)
def test_the_event_of_a_binary_outcome(table, values, event, first_two):
    sample = from_formula("y ~ t", table.assign(y=values), accept="event_coding")
    assert bool(sample.accepted) == (event is None)
    assert (sample.labels.event, sample.outcome[:2].tolist()) == (event, first_two)


CONTAINERS = {
    "nullable": lambda d: d.convert_dtypes(),
    "objects": lambda d: d.astype(object),
    "repeated index": lambda d: d.set_axis([7] * N),
    "dict": lambda d: {name: d[name].tolist() for name in d},
    "records": lambda d: d.to_records(index=False),
    "arrow dtypes": lambda d: (
        pytest.importorskip("pyarrow").table(d).to_pandas(types_mapper=pd.ArrowDtype)
    ),
    "pyarrow": lambda d: pytest.importorskip("pyarrow").table(d),
    "polars": lambda d: pytest.importorskip("polars").from_pandas(d),
}


@pytest.mark.parametrize("kind", CONTAINERS)
def test_every_kind_of_table_gives_the_same_sample(table, kind):
    table["b"] = pd.array(cycle(True, False, False), dtype="boolean").astype(object)
    for row, name in enumerate(["k", "g", "b", "site", "w"]):
        table[name] = table[name].mask(table.index == row)
    before, samples = table.copy(), []
    for data in (table, CONTAINERS[kind](table)):
        with pytest.warns(DataWarning, match="Dropped 5 of 120"):
            formula = "y ~ t | x + sqrt(k) + g + b + I(g == 'a'):x"
            samples.append(from_formula(formula, data, clusters="site", weights="w"))
    for field in ("design_matrix", "outcome", "weights", "clusters", "rows"):
        assert np.array_equal(*(getattr(sample, field) for sample in samples))
    pd.testing.assert_frame_equal(table, before)
    assert not np.shares_memory(samples[0].outcome, table.y.to_numpy())


def test_a_power_that_does_nothing_is_refused(table):
    with pytest.raises(InputError, match=r"write I\(x\*\*2\)"):
        from_formula("y ~ t | x + x**2", table)


def test_zero_weights_go_first_and_the_rest_stay_aligned(table):
    table.loc[:1, "w"], table.loc[1:2, "x"] = 0, np.nan
    with pytest.warns(DataWarning) as caught:
        sample = from_formula("y ~ t | x", table, weights=table.w * 1e300, clusters="site")
    assert len(caught) == 2
    assert (sample.count.zero_weight, sample.count.missing_by_column) == (2, (("x", 1),))
    np.testing.assert_allclose(sample.weights, table.w[3:] / table.w[3:].sum())
    assert sample.clusters.tolist() == [i % 24 for i in range(N - 3)]
    with speaking_r(), pytest.raises(InputError, match=r"missing in row 3 .*'x' 1"):
        from_formula("y ~ t | x", table, weights="w", missing="raise")
    with pytest.raises(InputError, match="missing must be"):
        from_formula("y ~ t", table, missing="omit")


def test_a_series_is_matched_by_index_or_refused(table):
    table.index += 1000
    for weights in (table.w[::-1], table.w.reset_index(drop=True)):
        sample = from_formula("y ~ t | z", table, weights=weights, context={"z": table.x[::-1]})
        np.testing.assert_allclose(sample.weights, table.w / table.w.sum())
        assert np.array_equal(sample.design_matrix[:, 0], table.x)
    with pytest.raises(InputError, match="index of 'weights' differs"):
        from_formula("y ~ t", table, weights=table.w.set_axis(table.index + 1))
    with pytest.raises(InputError, match="different indexes"):
        from_arrays(table.y, table.t[::-1])
    with pytest.raises(InputError, match="rows may not match"):
        from_formula("y ~ t | I(x * other.k)", table, context={"other": table})


def test_column_names_need_not_be_text_but_those_used_must_be_unique(table):
    odd = table.set_axis(["y", "t", 1990, "k", "k", "w", "site"], axis=1)
    assert list(from_formula("y ~ t | `1990`", odd).covariates) == ["1990"]
    with pytest.raises(InputError, match="2 columns of the data are named 'k'"):
        from_formula("y ~ t | .", odd)


def test_a_blank_cluster_is_missing(table):
    with pytest.warns(DataWarning, match="Dropped 5 of 120 rows"):
        from_formula("y ~ t", table, clusters=cycle("", *"abcdefghijklmnopqrstuvw"))


def test_too_many_levels_are_refused():
    y, t = np.random.default_rng(0).normal(size=(2, 4004))
    data = {"y": y, "t": t, "thin": np.arange(4004) % 1001, "dose": np.arange(4004) % 7}
    with pytest.raises(InputError, match="the limit is 1,000"):
        from_formula("y ~ t | C(thin)", data)
    assert from_formula("y ~ t | C(thin % 100)", pd.DataFrame(data)[:500]).n == 500
