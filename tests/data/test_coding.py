"""One design matrix however the analysis is spelt, and the same one for new rows."""

import dataclasses
import json

import numpy as np
import pandas as pd
import pytest

from sharpbounds.checks import from_arrays, from_formula, from_variables
from sharpbounds.data.assembly import Specification
from sharpbounds.data.formulas.variables import Variable
from sharpbounds.data.ordering import in_canonical_order
from sharpbounds.data.trimming import trim
from sharpbounds.errors import DataWarning, InputError
from sharpbounds.storage.schema import RECORDS


@pytest.fixture
def table():
    rng, n = np.random.default_rng(0), 200
    return pd.DataFrame(
        {
            "y": rng.normal(size=n),
            "t": rng.normal(size=n),
            "age": rng.integers(20, 70, n),
            "pop": rng.uniform(1, 9, n),
            "race": rng.integers(1, 4, n),
            "town": rng.choice(["Ayr", "bath", "Cork"], n),
            "flag": rng.random(n) < 0.4,
        }
    )


def assert_same_design(first, second):
    """Column by column, up to an affine map."""
    first, second = (
        in_canonical_order(dataclasses.replace(x, design_matrix=x.design_matrix.copy()))
        for x in (first, second)
    )
    assert first.design_matrix.shape == second.design_matrix.shape
    for a, b in zip(first.design_matrix.T, second.design_matrix.T, strict=True):
        assert abs(np.corrcoef(a - a[0], b - b[0])[0, 1]) == pytest.approx(1, abs=1e-9)


def column(sample, name):
    return sample.design_matrix[:, [c.name for c in sample.columns].index(name)]


def as_loaded(value):
    """What is left after saving: only plain values, and only the schema's fields."""
    if dataclasses.is_dataclass(value):
        (saved,) = (x.fields.split() for x in RECORDS.values() if x.kind is type(value))
        return type(value)(**{name: as_loaded(getattr(value, name)) for name in saved})
    if isinstance(value, tuple):
        return tuple(map(as_loaded, value))
    if isinstance(value, dict):
        return {key: as_loaded(item) for key, item in value.items()}
    assert type(value) in (str, int, float, bool, type(None))
    return json.loads(json.dumps(value, allow_nan=False))


def test_names_order_labels_and_units_change_nothing(table):
    first = from_formula("y ~ t | age + pop + C(race) + town + flag + town:pop", table)
    other = table.assign(
        age=table.age + 1e9,
        pop=table["pop"] * 1e-9,
        race=table.race.map({1: "z", 2: "a", 3: "m"}),
        town=pd.Categorical(table.town, ["Cork", "unused", "Ayr", "bath"]),
        flag=np.where(table.flag, "a", "b"),
    ).rename(columns={"age": "âge (ans)", "pop": "आबादी.2", "race": "class", "town": "C"})
    second = from_formula("y ~ t | आबादी.2:C + flag + C + class + आबादी.2 + `âge (ans)`", other)
    assert_same_design(first, second)
    assert_same_design(first, from_arrays(first.outcome, first.dose, first.design_matrix[:, ::-1]))


def test_factors_are_coded_in_full_except_two_levels_alone(table):
    sample = from_formula("y ~ t | town + flag + flag:age", table)
    assert {c.name for c in sample.columns} == {
        *("town[Ayr]", "town[bath]", "town[Cork]"),
        *("flag[True]", "age:flag[False]", "age:flag[True]"),
    }
    assert np.array_equal(column(sample, "age:flag[False]"), table.age * ~table.flag)
    assert sample.covariates["town"].levels == ("Ayr", "bath", "Cork")
    assert not sample.design_matrix.flags.writeable


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(age^2 + 1)", lambda d: d.age**2 + 1),
        ("I(pop^(1 + 2))", lambda d: d["pop"] ** 3),
        ("I(flag + flag)", lambda d: 2 * d.flag),
        ("log(pop, 10)", lambda d: np.log10(d["pop"])),
        ("np.sqrt(abs(age - 40))", lambda d: np.sqrt(abs(d.age - 40))),
        ("I((age > 40) & (town == 'Ayr'))", lambda d: (d.age > 40) & (d.town == "Ayr")),
        ("scale(age)", lambda d: (d.age - d.age.mean()) / d.age.std()),
    ],
)
def test_transforms_have_their_usual_meaning(table, term, expected):
    sample = from_formula(f"y ~ t | {term}", table)
    np.testing.assert_allclose(sample.design_matrix[:, 0], expected(table).astype(float))
    np.testing.assert_allclose(
        as_loaded(sample.coding).design_matrix(table[:3]), sample.design_matrix[:3]
    )


@pytest.mark.parametrize(
    "term", ["poly(age, 3)", "bs(pop, df=5)", "cr(log(pop), df=4):C(race)", "standardize(age)"]
)
def test_stateful_transforms_learn_from_the_rows_used_and_remember(table, term):
    gappy = table.assign(age=table.age.mask(table.index < 9), y=table.y.mask(table.index < 20))
    with pytest.warns(DataWarning, match="Dropped 20 of 200"):
        sample = from_formula(f"y ~ t | {term}", gappy)
    assert np.array_equal(
        sample.design_matrix, from_formula(f"y ~ t | {term}", table[20:]).design_matrix
    )
    np.testing.assert_allclose(
        as_loaded(sample.coding).design_matrix(table[25:27]), sample.design_matrix[5:7]
    )


def test_the_callers_functions_work_until_the_fit_is_saved(table):
    context = {"log": lambda x: x**2, "k": 3, "unrelated": object()}
    sample = from_formula("y ~ t | log(pop * k)", table, context=context)
    np.testing.assert_allclose(sample.coding.design_matrix(table)[:, 0], (3 * table["pop"]) ** 2)
    assert set(sample.coding.variables[0].program.context) == {"log", "k"}
    loaded = as_loaded(sample.coding)
    with pytest.raises(InputError, match=r"design matrix column 'log\(pop \* k\)'"):
        loaded.design_matrix(table)
    assert loaded.design_matrix({"log(pop * k)": [4.0]}).tolist() == [[4.0]]


@pytest.mark.parametrize("term", ["I(age - age.mean())", "pd.qcut(pop, 3)", "pop.rank()"])
def test_a_variable_that_depends_on_other_rows_is_not_recomputed(table, term):
    with pytest.raises(InputError, match="can't be computed for new rows"):
        from_formula(f"y ~ t | {term}", table).coding.design_matrix(table[:50])


@pytest.mark.parametrize("code", ["open({path!r}, 'w')", "_column2_.to_csv({path!r})"])
def test_a_loaded_expression_runs_only_listed_functions(table, tmp_path, code):
    coding = as_loaded(from_formula("y ~ t | log(pop)", table).coding)
    variable, path = coding.variables[0], tmp_path / "written"
    edited = dataclasses.replace(variable.program.expression, code=code.format(path=str(path)))
    program = dataclasses.replace(variable.program, expression=edited)
    variables = (dataclasses.replace(variable, program=program),)
    with pytest.raises(InputError, match="not a listed function"):
        dataclasses.replace(coding, variables=variables).design_matrix(table)
    assert not path.exists()


def test_variables_evaluated_elsewhere_give_the_formulas_design(table):
    powers = np.column_stack([table.age, table.age**2])
    variables = [
        Variable("factor(race)", pd.Categorical(table.race.astype(str)), ("race",), True),
        Variable("log(pop)", np.log(table["pop"]), ("pop",)),
        Variable("poly(age, 2)", powers, ("age",), recipe="poly(age, 2, coefs = ...)"),
    ]
    outcome, dose = Variable("y", table.y, ("y",)), Variable("t", table.t, ("t",))
    sample = from_variables(Specification(outcome, [dose], variables, raw=dict(table)))
    assert_same_design(sample, from_formula("y ~ t | age + I(age^2) + log(pop) + C(race)", table))
    with pytest.raises(InputError, match=r"'poly\(age, 2\)\[1\]', 'poly\(age, 2\)\[2\]'"):
        sample.coding.design_matrix(table)
    given = table.assign(**{"poly(age, 2)[1]": powers[:, 0], "poly(age, 2)[2]": powers[:, 1]})
    np.testing.assert_allclose(as_loaded(sample.coding).design_matrix(given), sample.design_matrix)


@pytest.mark.parametrize(("race", "flag"), [(2, True), (2.0, "TRUE"), ("2", "true"), ("2.0", 1)])
def test_levels_match_in_any_spelling(table, race, flag):
    sample = from_formula("y ~ t | C(race) + flag", table)
    row = sample.coding.design_matrix({"race": [race], "flag": [flag]})[0]
    lit = {c.name for c, value in zip(sample.columns, row, strict=True) if value}
    assert lit == {"C(race)[2]", "flag[True]"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"town": ["Ayr", "Rome"]}, "'town' is 'Rome' in row 1"),
        ({"town": ["Ayr", None]}, "'town' is missing in row 1"),
        ({"pop": [1, np.nan]}, "'pop' is missing in row 1"),
        ({"pop": [1, 0]}, r"'log\(pop\)' is infinite in row 1"),
        ({"age": [np.inf, 1]}, "'age' is infinite in row 0"),
        ({"age": ["1,5", "2"]}, "'age' looks like numbers stored as text"),
    ],
)
def test_bad_new_data_name_the_column_and_row(table, change, message):
    coding = from_formula("y ~ t | town + log(pop) + age", table).coding
    with pytest.raises(InputError, match=message):
        coding.design_matrix(table[:2].assign(**change))


def test_new_rows_of_an_array_fit_go_by_position(table):
    exog = table[["age", "pop"]].to_numpy()
    sample = from_arrays(table.y, table.t, exog)
    assert np.array_equal(sample.coding.design_matrix(exog[:4].tolist()), sample.design_matrix[:4])
    with pytest.raises(InputError, match="2 covariates"):
        sample.coding.design_matrix(exog[:, :1])


@pytest.mark.parametrize("name", ["age", "flag"])
def test_a_far_value_stays_as_it_is_in_interactions_and_in_new_rows(table, name):
    table[name] = table[name].astype(float)
    table.loc[7, name] = 999
    sample = from_formula(f"y ~ t | {name} * pop", table, accept="outliers")
    assert f"'{name}' is 999 in row 7" in dict(sample.accepted)["outliers"]
    assert column(sample, f"{name}:pop")[7] == 999 * table["pop"][7]
    assert sample.covariates[name].values[7] == 999
    assert np.array_equal(sample.coding.design_matrix(table), sample.design_matrix)


def test_a_wild_dose_or_outcome_is_kept_if_accepted(table):
    limits = table.t.drop(3).min(), table.t.drop(3).max()
    table.loc[3, ["t", "y"]] = 999
    sample = from_formula("y ~ t", table, accept="outliers")
    assert (len(sample.accepted), sample.dose[3], sample.outcome[3]) == (2, 999, 999)
    assert sample.dose_limits == limits


def test_constant_columns_go_and_collinear_ones_stay(table):
    table = table.assign(one=np.where(table.flag, 0.1 + 0.2, 0.3), twice=2 * table.age, same="a")
    sample = from_formula("y ~ t | age + twice + one + same", table)
    assert {c.name for c in sample.columns} == {"age", "twice"}
    assert sample.notes == ("Left out as constant in the rows used: 'one', 'same[a]'.",)


def test_trimming_drops_the_largest_hat_values(table):
    table.loc[5, "town"] = "Rome"
    sample = from_formula("y ~ t | age + town", table, clusters=table.index // 4, weights="pop")
    matrix = np.column_stack([np.ones(200), sample.design_matrix, sample.dose, sample.outcome])
    hat = np.diag(matrix @ np.linalg.pinv(matrix, rcond=1e-10))
    trimmed = trim(sample, 0.1)
    assert trimmed.rows.tolist() == sorted(np.argsort(hat)[:180])
    assert (trimmed.count.trimmed, trimmed.design_matrix.shape) == (20, (180, 4))
    assert trimmed.weights.sum() == pytest.approx(1)
    assert np.array_equal(
        trimmed.coding.design_matrix(table.iloc[trimmed.rows]), trimmed.design_matrix
    )
    with pytest.raises(InputError, match="'Rome' in row 5"):
        trimmed.coding.design_matrix(table)
