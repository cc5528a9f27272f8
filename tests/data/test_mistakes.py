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
from expected import DROPPED_ROWS, FEW_DRAWS, allows
from real_tables import NAMES, data_path, real_table
from sharpbounds.checks import CHECKS, from_formula
from sharpbounds.checks.columns import missing_codes_in
from sharpbounds.data.design_columns import DesignColumns
from sharpbounds.data.inputs import read_formula
from town_table import ALLOWS_GAP, FORMULA, SOME, TABLE, N, fit

pytestmark = ALLOWS_GAP


def said(table, formula=FORMULA, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        from_formula(formula, table, **options)
    return " ".join(str(each.message) for each in caught)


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
    assert all(f"{code} in {(coded == code).sum()}" in text for code in codes)


@pytest.mark.parametrize("column", ["y", "score", "w"])
def test_a_code_that_spss_labels_as_no_answer_is_named(tmp_path, column):
    pyreadstat = pytest.importorskip("pyreadstat")
    table = TABLE.assign(**{column: TABLE[column].mask(SOME, 5)})  # no rule could tell this code
    labels = {column: {1: "Low", 5: "Refused"}}
    pyreadstat.write_sav(table, tmp_path / "a.sav", variable_value_labels=labels)
    read = pd.read_spss(tmp_path / "a.sav", convert_categoricals=False)
    assert f"'{column}' has values labelled as no answer, by rows: 5 ('Refused') in 45" in said(
        read, weights="w"
    )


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


def test_checks_give_codes_and_facts_and_warn_of_nothing_themselves():
    table = TABLE.assign(age=TABLE["age"].mask(SOME, -9), row=np.arange(N))
    reading = read_formula("y ~ t | age + row", table)
    assert {doubt.code: doubt.facts for check in CHECKS for doubt in check(reading)} == {
        "missing_codes": {"column": "age", "counts": {-9: SOME.sum()}},
        "row_number": {"column": "row"},
    }


NEW_WARNINGS = (
    "codes for",
    "labels",
    "row number",
    "another scale",
    "only the values",
    "duplicate",
    "taken to mean censored",
    "imputed tables",
)


@pytest.mark.parametrize("name", NAMES)
def test_real_tables_draw_no_false_warning(name):
    table = real_table(name)
    text = said(table.data, table.formula, **table.options)
    assert not any(each in text for each in NEW_WARNINGS), text


def test_the_studies_designs_draw_no_false_warning():
    data_path("pm25")
    for design in {**DESIGNS, **HARD_CASES, **UNSEEN, **TUNED, **LATER}.values():
        roles = {k: v for k, v in design.options.items() if k in ("clusters", "weights")}
        text = said(design.sample(1000, np.random.default_rng(1)), "y ~ t | .", **roles)
        assert not any(each in text for each in NEW_WARNINGS), text
    for design in field_study.DESIGNS.values():
        roles = {k: v for k, v in design.options.items() if k in DesignColumns.__annotations__}
        table = design.sample(np.random.default_rng(1))
        text = said(table[0] if isinstance(table, list) else table, design.formula, **roles)
        assert not any(each in text for each in NEW_WARNINGS), text


@allows("labels that differ only in spaces")
@pytest.mark.parametrize(
    "slip", [" {}".format, "{}\xa0".format, lambda x: unicodedata.normalize("NFD", x)]
)
def test_a_slip_in_typing_makes_no_new_label(slip):
    table = TABLE.assign(town=TABLE["town"].mask(SOME, TABLE["town"].map(slip)))
    assert "In 'town', labels that differ only in spaces" in said(table)
    for formula in (FORMULA, "y ~ t | C(town)", "y ~ t | I(town == 'Orléans')"):
        slipped, clean = fit(table, formula), fit(TABLE, formula)
        pd.testing.assert_frame_equal(slipped.predict(table[:30]), clean.predict(TABLE[:30]))


@pytest.mark.parametrize(
    ("change", "formula", "message"),
    [
        ({"town": TABLE["town"].mask(SOME, "METZ")}, FORMULA, "differ only in case"),
        ({"town": TABLE["town"].mask(SOME, "n/a")}, FORMULA, "may mean missing: 'n/a'"),
        ({"town": TABLE["town"].mask(SOME, " ")}, FORMULA, f"'town' {SOME.sum()}"),
        (
            {"line": np.random.default_rng(0).permutation(N) + 1},
            "y ~ t | .",
            "'line' looks like a row number",
        ),
        ({"high": TABLE["y"] > 28}, "y ~ t | .", "'high' is the outcome 'y' on another"),
        ({"inverse": 1 / TABLE["y"]}, "y ~ t | .", "'inverse' is the outcome"),
        ({"y": 1 + SOME}, FORMULA, "its mean is no risk"),
    ],
)
def test_a_doubtful_column_is_named(change, formula, message):
    assert message in said(TABLE.assign(**change), formula)


@pytest.mark.parametrize(
    "label", ["Metz.", "Ｍｅｔｚ", "<b>Metz</b>", "**Metz**", "Me\ttz", "Metz\0"]
)
def test_a_label_with_a_stray_mark_is_named(label):
    assert "differ only in a full stop" in said(TABLE.assign(town=TABLE["town"].mask(SOME, label)))


def test_signs_and_digits_tell_labels_apart():
    labels = ["A+", "A-", "A", "A*", "<5", ">5", "1 23", "12 3", "1.5", "15 or more"]
    assert "labels" not in said(TABLE.assign(town=np.resize(labels, N)))


def test_copies_are_named_unless_chance_or_clusters_explain_them():
    assert "400 of 800 rows duplicate" in said(pd.concat([TABLE, TABLE]))
    assert "duplicate" not in said(pd.concat([TABLE, TABLE]), clusters="ward")
    assert "duplicate" not in said(TABLE.assign(y=SOME), "y ~ t | score + town")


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
