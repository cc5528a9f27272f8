"""Tables as people save them: each slip is mended or named, and clean tables are left alone."""

import io
import itertools
import unicodedata
import warnings

import numpy as np
import pandas as pd
import pytest

import sharpbounds as sb
from benchmarks.designs.confounding import LATER, TUNED
from benchmarks.designs.curves import DESIGNS, HARD_CASES
from benchmarks.designs.unseen import UNSEEN
from benchmarks.studies import field as field_study
from expected import DROPPED_ROWS, FEW_DRAWS, LONE_ROWS, allowing, allows
from real_tables import NAMES, data_path, real_table
from sharpbounds.checks import DOUBTS, from_formula
from sharpbounds.checks.columns import missing_codes_in, probable_slips
from sharpbounds.data.design_columns import DesignColumns
from sharpbounds.data.inputs import read_formula
from town_table import ALLOWS_GAP, FORMULA, SOME, TABLE, N, fit

pytestmark = ALLOWS_GAP


def said(table, formula=FORMULA, **options):
    """The refusal, or else the notes for the summary."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sb.DataWarning)
        try:
            return " ".join(from_formula(formula, table, **options).notes)
        except sb.InputError as error:
            return str(error)


def doubts(table, formula=FORMULA, **options):
    """The code of each doubt, with its facts."""
    with allowing(DROPPED_ROWS):
        reading = read_formula(formula, table, **options)
    return {doubt.code: doubt.facts for check in DOUBTS for doubt in check(reading)}


@pytest.mark.parametrize(
    ("column", "codes"),
    [
        ("age", [97, 98, 99]),
        ("age", [-7, -8, -9, 888]),
        ("age", [-1]),
        ("score", [7, 9]),
        ("y", [999.9]),
        ("t", [77, 99]),
        ("w", [99999]),
    ],
)
def test_codes_for_missing_are_named_with_their_counts(column, codes):
    coded = np.where(SOME, np.resize(codes, N).repeat(9)[:N], TABLE[column])
    text = said(TABLE.assign(**{column: coded}), weights="w")
    assert f"'{column}' seems to hold codes" in text
    assert text.endswith('accept="missing_codes".')
    assert all(f"{code} in {(coded == code).sum()}" in text for code in codes)


@pytest.mark.parametrize("column", ["y", "score", "w"])
def test_a_code_that_spss_labels_as_no_answer_is_missing(tmp_path, column):
    pyreadstat = pytest.importorskip("pyreadstat")
    table = TABLE.assign(**{column: TABLE[column].mask(SOME, 5)})  # no rule could tell this code
    labels = {column: {1: "Low", 5: "Refused"}}
    pyreadstat.write_sav(table, tmp_path / "a.sav", variable_value_labels=labels)
    read = pd.read_spss(tmp_path / "a.sav", convert_categoricals=False)
    with pytest.warns(sb.DataWarning, match=r"count as missing: '5 \(Refused\)'"):
        sample = from_formula(FORMULA, read, weights="w")
    assert sample.rows.tolist() == np.flatnonzero(~SOME).tolist()


def with_refusals(code):
    """The table with a labelled code in 'age', and with gaps in its place."""
    whole = TABLE.assign(y=TABLE["y"].abs(), age=TABLE["age"].round())
    coded, gapped = (whole.assign(age=whole["age"].mask(SOME, x)) for x in (code, np.nan))
    coded.attrs["variable_value_labels"] = {"age": {code: "Refused"}}
    return coded, gapped


@allows(DROPPED_ROWS, "turns on a missing value")
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ t | I(age > age.median())", {}),
        ("y ~ t + offset(log(age))", {}),
        ("y ~ t", {"subset": "age >= 40"}),
        ("y ~ t", {"time": "age"}),
        ("y ~ t", {"absorb": "town[age]"}),
        ("age ~ t", {"missing": "weight"}),
    ],
)
def test_a_code_for_no_answer_is_a_gap_wherever_its_column_is_used(formula, options):
    found, expected = (from_formula(formula, x, **options) for x in with_refusals(999))
    assert np.array_equal(found.rows, expected.rows)
    assert np.array_equal(found.design_matrix, expected.design_matrix)


@allows(DROPPED_ROWS)
@pytest.mark.parametrize("formula", ["y ~ t | age", "y ~ t | I(age > 40)"])
def test_one_new_row_is_judged_by_the_rows_of_the_fit(formula):
    coded, _ = with_refusals(999)
    with pytest.raises(sb.InputError, match="'age' is missing in row"):
        fit(coded, formula).predict(coded[SOME][:1])
    offered = coded.assign(age=np.where(TABLE["age"] > 40, 999, 1))  # accepted or refused
    results = fit(offered, formula)
    first = offered["age"].argmax()
    alone = results.predict(offered[first : first + 1], doses=5, gamma=1)["estimate"].item()
    assert alone == pytest.approx(results.predict(offered, doses=5, gamma=1)["estimate"][first])


def test_a_fit_from_arrays_predicts_from_an_array():
    covariates = TABLE[["age", "w"]]
    linear = {"outcome_learner": "linear", "dose_learner": "linear"}
    named, unnamed = (
        sb.APOBounds(TABLE["y"], TABLE["t"], each).fit(**linear)
        for each in (covariates, covariates.to_numpy())
    )
    expected = named.predict(covariates[:2], doses=5)
    pd.testing.assert_frame_equal(unnamed.predict(covariates[:2].to_numpy(), doses=5), expected)


def test_a_subset_may_list_spellings_that_this_table_lacks():
    found = from_formula(FORMULA, TABLE, subset="town not in ['Metz', 'METZ']")
    assert found.n == (TABLE["town"] != "Metz").sum()


@allows(DROPPED_ROWS)
def test_a_code_for_no_answer_is_no_person_time_and_no_new_rows_value():
    coded, _ = with_refusals(999)
    assert from_formula("y ~ t", coded, offset=np.log(coded["age"])).n == (~SOME).sum()
    with pytest.raises(sb.InputError, match="'age' is missing in rows"):
        from_formula("y ~ t | age", coded).coding.design_matrix(coded)
    coded.attrs = {}
    assert "missing_codes" in doubts(coded, "y ~ t + offset(log(age))")


def test_a_threshold_that_a_gap_spoils_is_refused():
    for table in with_refusals(999):
        assert "compares with NaN" in said(table, "y ~ t | I(age > np.median(age))")


def test_code_sees_one_spelling_of_a_label():
    table = TABLE.assign(smokes=np.resize(["yes", "no", "yes "], N))
    smokes = np.arange(N) % 3 != 1
    assert from_formula("y ~ t", table, subset="smokes == 'yes'").n == smokes.sum()
    sample = from_formula("y ~ t | I(smokes.isin(['yes']))", table)
    assert np.array_equal(sample.design_matrix[:, 0], smokes)


def test_dates_are_not_taken_for_bands_of_the_outcome():
    assert not doubts(TABLE.assign(day=pd.date_range("2020", periods=N)), "y ~ t | day.dt.month")


@allows(DROPPED_ROWS)
@pytest.mark.parametrize("label", ["Refused", "7. Don't know / Not sure", "n/a", "NA", "."])
def test_a_label_that_is_no_answer_gives_the_fit_of_a_gap(label):
    formula = "y ~ t | bs(age, df=4) + C(town)"
    labelled, gapped = (TABLE.assign(town=TABLE["town"].mask(SOME, x)) for x in (label, None))
    found = fit(labelled, formula)
    pd.testing.assert_frame_equal(found.effect(), fit(gapped, formula).effect())
    assert "count as missing" in " ".join(str(found.summary()).split())
    wards = TABLE["ward"].astype(str).mask(SOME, label)
    assert from_formula(FORMULA, TABLE, clusters=wards).n_clusters == 30


@pytest.mark.parametrize(
    "labels",
    [["Accepted", "Refused"], ["NA", "EU", "AS"], ["+", "-", "0"], ["a", "b", "Missing", "Nan"]],
)
def test_labels_that_are_answers_stay(labels):
    assert from_formula(FORMULA, TABLE.assign(town=np.resize(labels, N))).n == N


def test_a_slip_is_told_from_a_long_tail():
    random = np.random.default_rng(2)
    for n in (200, 2000):
        for values in (random.normal(170, 9, n), random.uniform(20, 80, n)):
            values[[3, 8]] *= 30
            assert probable_slips(values).tolist() == [3, 8]
    incomes = random.lognormal(3, 1, 500)
    assert probable_slips(np.append(incomes, 9999)).tolist() == [500]
    tails = [*random.pareto(1.5, (300, 500)), *random.lognormal(0, 2, (300, 500))]
    assert sum(len(probable_slips(values)) > 0 for values in tails) <= 1


def test_clean_columns_are_seldom_taken_for_codes():
    random = np.random.default_rng(1)
    for scale, n in itertools.product(np.geomspace(0.3, 1000, 60), (50, 500, 5000)):
        for values in (
            random.poisson(scale, n),
            random.normal(0, scale, n).round(),
            random.exponential(scale, n).round().clip(0, 99),
            random.integers(-1, 2 + scale, n),
        ):
            assert list(missing_codes_in("x", values.astype(float))) == []


def test_checks_give_codes_and_facts():
    table = TABLE.assign(age=TABLE["age"].mask(SOME, -9)).sort_values(["town", "y"])
    table["row"] = np.arange(N)
    assert doubts(table, "y ~ t | .") == {
        "missing_codes": {"column": "age", "counts": {-9: SOME.sum()}},
        "row_number": {"column": "row"},
    }


@pytest.mark.parametrize("name", NAMES)
def test_real_tables_raise_no_doubt(name):
    table = real_table(name)
    assert doubts(table.data, table.formula, **table.options) == {}


def test_the_studies_designs_raise_no_doubt():
    data_path("pm25")
    for name, design in {**DESIGNS, **HARD_CASES, **UNSEEN, **TUNED, **LATER}.items():
        roles = {k: v for k, v in design.options.items() if k in ("clusters", "weights")}
        found = doubts(design.sample(1000, np.random.default_rng(1)), "y ~ t | .", **roles)
        assert list(found) == (["outliers"] if name.startswith("mistyped") else []), name
    for name, design in field_study.DESIGNS.items():
        roles = {k: v for k, v in design.options.items() if k in DesignColumns.__annotations__}
        table = design.sample(np.random.default_rng(1))
        with allowing(LONE_ROWS):
            first = table[0] if isinstance(table, list) else table
            assert not doubts(first, design.formula, **roles), name


@pytest.mark.parametrize(
    "slip", [" {}".format, "{}\xa0".format, lambda x: unicodedata.normalize("NFD", x)]
)
def test_a_slip_in_typing_makes_no_new_label(slip):
    table = TABLE.assign(town=TABLE["town"].mask(SOME, TABLE["town"].map(slip)))
    assert "In 'town', labels that differ only in spaces" in said(table)
    for formula in (FORMULA, "y ~ t | C(town)", "y ~ t | I(town == 'Orléans')"):
        slipped, clean = fit(table, formula), fit(TABLE, formula)
        pd.testing.assert_frame_equal(slipped.predict(table[:30]), clean.predict(TABLE[:30]))


T, AGE = TABLE["t"] + np.sin(np.arange(N)), TABLE["age"]


@pytest.mark.parametrize(
    ("change", "code"),
    [
        ({"town": TABLE["town"].mask(SOME, "METZ")}, "similar_labels"),
        ({"rank": TABLE["y"].rank().astype(int)}, "outcome_in_covariates"),
        ({"high": TABLE["y"] > 28}, "outcome_in_covariates"),
        ({"band": pd.qcut(TABLE["y"], 3, ["low", "mid", "high"])}, "outcome_in_covariates"),
        ({"inverse": 1 / TABLE["y"]}, "outcome_in_covariates"),
        ({"rest": TABLE["y"] - AGE}, "outcome_in_covariates"),
        ({"share": TABLE["y"] / AGE}, "outcome_in_covariates"),
        ({"t": T.mask(TABLE.index == 3, -9)}, "missing_codes"),
        ({"t": T, "extra": T / AGE}, "dose_in_covariates"),
        ({"y": 1 + SOME}, "event_coding"),
        ({"y": TABLE["y"].mask(TABLE.index == 5, 280)}, "outliers"),
        ({"t": T, "extra": (T * AGE).round(2)}, "dose_in_covariates"),
        ({"t": T, "extra": (T - T.mean()) * (AGE - AGE.mean())}, "dose_in_covariates"),
        ({"t": T, "extra": T * (TABLE["town"] == "Metz")}, "dose_in_covariates"),
        ({"t": T, "extra": (T - 5) ** 2}, "dose_in_covariates"),
        ({"t": T, "extra": T > 5}, "dose_in_covariates"),
    ],
)
def test_a_doubtful_column_is_refused_until_it_is_accepted(change, code):
    table = TABLE.assign(**change)
    with pytest.raises(sb.InputError, match=f'"{code}"'):
        from_formula("y ~ t | .", table)
    assert code in dict(from_formula("y ~ t | .", table, accept=[code, "row_number"]).accepted)


def test_doubts_see_through_a_log_and_past_missing_outcomes():
    assert "dose_in_covariates" in doubts(TABLE.assign(t=T, extra=T * AGE), "y ~ log(t) | .")
    gapped = TABLE.assign(y=TABLE["y"].mask(SOME))
    coded = gapped.assign(y=gapped["y"].mask(TABLE.index % 50 == 1, -99))
    assert "missing_codes" in doubts(coded, missing="weight")
    leaked = gapped.assign(extra=np.exp(TABLE["y"]))
    assert "outcome_in_covariates" in doubts(leaked, "y ~ t | .", missing="weight")


def test_a_row_number_is_doubted_only_if_it_came_unasked_and_the_rows_are_sorted():
    in_order = TABLE.sort_values(["town", "y"]).assign(line=np.arange(N))
    assert "row_number" in doubts(in_order.sample(frac=1, random_state=0), "y ~ t | .")
    assert not doubts(in_order, "y ~ t | line")
    assert not doubts(TABLE.assign(line=np.arange(N)), "y ~ t | .")


def test_a_number_is_an_id_only_if_its_values_have_effects_of_their_own():
    school = TABLE["ward"]
    effects = np.random.default_rng(0).normal(0, 3, 30)
    for effect, is_id in ((effects[school], True), (school / 3, False)):
        table = TABLE.assign(school=school, t=TABLE["t"] + effect, y=TABLE["y"] + effect)
        assert ("numbered_units" in doubts(table, "y ~ t | school")) == is_id


@pytest.mark.parametrize(
    "label", ["Metz.", "Ｍｅｔｚ", "<b>Metz</b>", "**Metz**", "Me\ttz", "Metz\0"]
)
def test_a_label_with_a_stray_mark_is_named(label):
    assert "differ only in case, a full stop" in said(
        TABLE.assign(town=TABLE["town"].mask(SOME, label))
    )


def test_signs_and_digits_tell_labels_apart():
    labels = ["A+", "A-", "A", "A*", "<5", ">5", "1 23", "12 3", "1.5", "15 or more", "AA", "Aa"]
    assert "labels" not in said(TABLE.assign(town=np.resize(labels, N)))


def test_copies_are_named_unless_chance_or_clusters_explain_them():
    assert "400 of 800 rows duplicate" in said(pd.concat([TABLE, TABLE]))
    assert "duplicate" not in said(pd.concat([TABLE, TABLE]), clusters="ward")
    assert "duplicate" not in said(TABLE.assign(y=SOME), "y ~ t | score + town")


def test_zeros_and_the_rows_of_one_place_are_no_copies():
    random = np.random.default_rng(3)
    y, t, x = random.lognormal(size=(3, N))
    assert not doubts({"y": y * (x > 1), "t": t.round(2) * (x > 0.7), "x": x}, "y ~ t | x")
    earnings = {name: values * (x > 1.5) for name, values in (("y", y), ("u", t), ("v", x))}
    assert not doubts({**earnings, "t": TABLE["age"]}, "y ~ t | u + v")
    cells = {"y": random.random(N) < 0.02, "t": np.arange(N) // 4}
    assert not doubts(cells, "y ~ t")
    place = random.integers(300, size=N)
    assert not doubts({"y": (3 * y).round(), "t": t[place], "x": x[place]}, "y ~ t | x")
    merged = pd.DataFrame({"y": y > 1, "t": t, "x": x}).iloc[[*range(N), *range(28)]]
    assert "copied_rows" in doubts(merged, "y ~ t | x")


def test_the_summary_lists_what_the_dot_stood_for():
    text = " ".join(str(fit(formula="y ~ t | . - w", clusters="ward").summary()).split())
    assert "the covariates are 'age', 'score', 'town'." in text


@pytest.mark.parametrize(
    ("table", "formula", "message"),
    [
        (TABLE.assign(age=TABLE["age"].map("{} yrs".format)), FORMULA, "with a unit"),
        (TABLE.assign(age=TABLE["age"].map("1jan19{}".format)), FORMULA, "dates stored as text"),
        (TABLE.assign(age=TABLE["age"].astype(str).mask(SOME, "old")), FORMULA, "such as 'old'"),
        (TABLE.rename(columns={"age": "age "}), FORMULA, "stray space"),
        (pd.read_csv(io.StringIO(TABLE.to_csv(sep="\t"))), FORMULA, "wrong separator"),
        (TABLE, "y ~ t | age.diff()", "Compute it as a column"),
        (TABLE, "y ~ t | bs(age, df=1000000)", "at most 2,000"),
        (TABLE, "y ~ t | " + "*".join(f"I(age + {k})" for k in range(20)), "more terms than"),
        (TABLE, "y ~ t | " + "(" * 51 + "age" + ")" * 51, "over 50 deep"),
    ],
)
def test_the_advice_fits_the_cause(table, formula, message):
    with pytest.raises(sb.InputError, match=message):
        from_formula(formula, table)


@allows(DROPPED_ROWS)
@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
def test_long_ids_with_a_gap_stay_apart(library):
    ids = [None, *(2**60 + np.arange(1, N) // 2).tolist()]
    module = pytest.importorskip(library)
    column = module.Series(ids) if library == "polars" else module.array(ids)
    assert from_formula(FORMULA, TABLE, clusters=column).n_clusters == N // 2
    assert "too long for its" in said(TABLE, clusters=2.0**60 + 256 * TABLE["ward"])


@allows(FEW_DRAWS)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"clusters": "ward", "weights": "w", "inference": "bootstrap", "n_boot": 20},
        {"strata": "town", "clusters": "ward", "subset": "age > 25"},
        {"outcome_learner": "network", "dose_learner": "network"},
    ],
)
def test_the_order_of_rows_changes_nothing_though_many_tie(options):
    table = TABLE.assign(y=TABLE["y"] > 27)
    other = table.sample(frac=1, random_state=1).assign(w=lambda x: 7 * x["w"])
    pd.testing.assert_frame_equal(
        fit(other, **options).summary_frame(), fit(table, **options).summary_frame(), atol=1e-6
    )


def test_a_dose_is_a_point_mass_to_the_digits_given():
    dose = np.where(
        np.arange(N) % 3 == 0, np.log(90), TABLE["t"] + np.random.default_rng(0).random(N)
    )
    results = fit(TABLE.assign(t=dose.astype("float32")))
    stored = float(np.float32(np.log(90)))
    asked = results.summary_frame(doses=[np.log(90), 4.4998, 4.5, 4.499])["dose"]
    assert asked.tolist() == [stored, stored, stored, 4.499]
    pd.testing.assert_frame_equal(results.contrast(6, 4.4998), results.contrast(6, stored))
    pd.testing.assert_frame_equal(results.effect(sb.Cap(4.4998)), results.effect(sb.Cap(stored)))
