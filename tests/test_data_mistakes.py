"""Tables as people save them: each slip is mended or named, and clean tables are left alone."""

import contextlib
import errno
import io
import itertools
import os
import pickle
import subprocess
import sys
import unicodedata
import warnings
from pathlib import Path

import formulaic
import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn import compose, ensemble, linear_model, model_selection, pipeline, preprocessing

import field_study
import sharpbounds as sb
from confounding_designs import LATER, TUNED
from designs import DESIGNS, HARD_CASES
from real_tables import NAMES, data_path, real_table
from sharpbounds.data import from_formula
from sharpbounds.data.beside import Beside
from sharpbounds.data.checks.missing_codes import warn_of_missing_codes
from sharpbounds.data.formulas.parser import parse_formula
from simulated import LINEAR
from unseen_designs import UNSEEN

pytestmark = pytest.mark.filterwarnings("ignore::sharpbounds.SharpboundsWarning")
RANDOM, N = np.random.default_rng(5), 400
TABLE = pd.DataFrame(
    {
        "age": RANDOM.integers(18, 66, N),
        "score": RANDOM.integers(1, 5, N),
        "town": RANDOM.choice(["Orléans", "Metz", "Le Mans"], N),
        "ward": RANDOM.integers(30, size=N),
        "w": RANDOM.integers(1, 4, N),
    }
)
TABLE["t"] = np.round(TABLE["age"] / 20 + RANDOM.normal(3, 1, N))
TABLE["y"] = RANDOM.normal(20 + TABLE["t"] + TABLE["score"], 2)
SOME = np.arange(N) % 9 == 0
FORMULA = "y ~ t | age + score + town"


def fit(table=TABLE, formula=FORMULA, **options):
    return sb.apo_bounds(formula, table, **{"doses": [4.5, 5.5], "gamma": 2, **LINEAR, **options})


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
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for scale, n in itertools.product(np.geomspace(0.3, 1000, 60), (50, 500, 5000)):
            for values in (
                random.poisson(scale, n),
                random.normal(0, scale, n).round(),
                random.exponential(scale, n).round().clip(0, 99),
                random.integers(-1, 2 + scale, n),
            ):
                warn_of_missing_codes("x", values.astype(float))
    assert [str(each.message) for each in caught] == []


NEW_WARNINGS = (
    "codes for",
    "labels",
    "row number",
    "another scale",
    "only the values",
    "duplicate",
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
        roles = {k: v for k, v in design.options.items() if k in Beside.__annotations__}
        table = design.sample(np.random.default_rng(1))
        text = said(table[0] if isinstance(table, list) else table, design.formula, **roles)
        assert not any(each in text for each in NEW_WARNINGS), text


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
        ({"line": RANDOM.permutation(N) + 1}, "y ~ t | .", "'line' looks like a row number"),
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


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
def test_long_ids_with_a_gap_stay_apart(library):
    ids = [None, *(2**60 + np.arange(1, N) // 2).tolist()]
    module = pytest.importorskip(library)
    column = module.Series(ids) if library == "polars" else module.array(ids)
    assert from_formula(FORMULA, TABLE, clusters=column).n_clusters == N // 2
    assert "too long for its" in said(TABLE, clusters=2.0**60 + 256 * TABLE["ward"])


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
    dose = np.where(np.arange(N) % 3 == 0, np.log(90), TABLE["t"] + RANDOM.random(N))
    results = fit(TABLE.assign(t=dose.astype("float32")))
    stored = float(np.float32(np.log(90)))
    asked = results.summary_frame(doses=[np.log(90), 4.4998, 4.5, 4.499])["dose"]
    assert asked.tolist() == [stored, stored, stored, 4.499]
    pd.testing.assert_frame_equal(results.contrast(6, 4.4998), results.contrast(6, stored))
    pd.testing.assert_frame_equal(results.effect(sb.Cap(4.4998)), results.effect(sb.Cap(stored)))


def random_terms(random, depth):
    if depth == 0 or random.random() < 0.25:
        return str(random.choice(["a", "b", "c", "d", "log(a)"]))
    left, sign = random_terms(random, depth - 1), random.choice([*"++-:*/", "**"])
    text = f"({left})**2" if sign == "**" else f"{left} {sign} {random_terms(random, depth - 1)}"
    return f"({text})" if random.random() < 0.5 else text


def test_terms_expand_as_in_formulaic():
    random, compared = np.random.default_rng(1), 0
    for text in (random_terms(random, 3) for _ in range(300)):
        with contextlib.suppress(TypeError):  # formulaic can't nest within nothing
            expected = {frozenset(map(str, x.factors)) for x in formulaic.Formula(f"0 + ({text})")}
            terms = parse_formula(f"y ~ t | {text}", [*"ytabcd"], [], []).terms
            assert {frozenset(x.label for x in term) for term in terms} == expected, text
            compared += 1
    assert len(parse_formula("y ~ t | .^9", [*"ytabcde"], [], []).terms) == 31
    assert compared > 250


ANY_FORMULA = """
import resource, warnings
import numpy as np, pandas as pd
from sharpbounds import InputError
from sharpbounds.data import from_formula
warnings.simplefilter("ignore")
random, ends = np.random.default_rng(2), set()
table = pd.DataFrame(random.normal(size=(60, 22))).add_prefix("x").assign(g=["u", "v", "w"] * 20)
words = [*"+-*/:^(),|~.`'", "x2", "g", "30", "1e9", "bs(", "I(", "poly(x3,", "df=", " ", "9**9**9"]
texts = ["*".join(table.columns[2:]), "(x2 + x3)^30", ".^10", "bs(x2, df=1000000)", "I(x2*9**9**9)"]
texts += ["I('a'*10**10)", "I([0]*10**10)", "poly(x2, 10**6)", "(" * 5000 + "x2" + ")" * 5000]
for _ in range(800):
    texts.append("".join(random.choice(words, random.integers(1, 7))) * random.choice([1, 1, 40]))
from_formula("x0 ~ x1 | bs(x2, df=4)", table)
with open("/proc/self/statm") as status:
    resource.setrlimit(resource.RLIMIT_AS, (int(status.read().split()[0]) * 4096 + 2**29, -1))
for text in texts:
    print(text[:200], flush=True)
    resource.setrlimit(resource.RLIMIT_CPU, (int(sum(resource.getrusage(0)[:2])) + 10, -1))
    try:
        ends.add(type(from_formula("x0 ~ x1 | " + text, table)))
    except InputError as error:
        assert not isinstance(error.__cause__, MemoryError)
        ends.add(InputError)
assert len(ends) == 2
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")
def test_any_formula_ends_in_a_model_or_a_refusal():
    """The system stops a formula that takes ten seconds of the processor, or half a gigabyte."""
    done = subprocess.run([sys.executable, "-c", ANY_FORMULA], capture_output=True, text=True)
    assert done.returncode == 0, (done.stdout.splitlines()[-1:], done.stderr)


def test_a_folder_that_cant_be_entered_is_named(tmp_path, monkeypatch):
    results, plain = fit(), os.stat

    def refusing(function):
        def guarded(path, *arguments, **options):
            if "shut" in Path(path).parts[:-1]:
                raise PermissionError(errno.EACCES, "Permission denied")
            return function(path, *arguments, **options)

        return guarded

    # Permissions don't bind the root user, so the system's refusal is played here.
    monkeypatch.setattr(os, "stat", refusing(plain))
    monkeypatch.setattr(Path, "open", refusing(Path.open))
    for action in (results.save, sb.load):
        with pytest.raises(sb.InputError, match=r"shut.fit': Permission denied"):
            action(tmp_path / "shut" / "fit")


def test_files_are_named_and_kept_as_users_expect(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    results = fit()
    results.save("~root")
    (tmp_path / "~root").chmod(0o444)
    with pytest.raises(sb.InputError, match="read-only"):
        fit(TABLE[:200]).save("~root")
    assert sb.load("~root").nobs == N
    with pytest.raises(sb.InputError, match="Can't write"):
        results.save(tmp_path / "~root" / "inside")
    with pytest.raises(sb.InputError, match="report is HTML"):
        results.report("referee.DOCX")


RIDGE = linear_model.Ridge(alpha=1e-6)
SCALED = pipeline.make_pipeline(preprocessing.StandardScaler(), RIDGE)


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize(
    "learner",
    [
        ensemble.VotingRegressor([("a", RIDGE)]),
        ensemble.VotingRegressor([("a", SCALED)]),
        ensemble.StackingRegressor([("a", SCALED)], cv=2),
        model_selection.GridSearchCV(SCALED, {"ridge__alpha": [1e-6]}, cv=2),
        compose.TransformedTargetRegressor(transformer=preprocessing.StandardScaler()),
    ],
)
def test_wrapped_estimators_get_the_weights(learner, routing):
    table = TABLE.assign(y=TABLE["y"] + 30 * SOME, w=np.where(SOME, 1e-4, 1))
    with sklearn.config_context(enable_metadata_routing=routing):
        wrapped, plain = (
            fit(table, outcome_learner=x, weights="w").predict(table[:5]) for x in (learner, RIDGE)
        )
    np.testing.assert_allclose(wrapped["estimate"], plain["estimate"], atol=0.3)


def test_the_seed_reaches_a_splitter_and_another_learner_is_noticed():
    def lasso(n_splits):
        return linear_model.LassoCV(cv=model_selection.ShuffleSplit(n_splits))

    one, again = (fit(outcome_learner=lasso(2)) for _ in range(2))
    pd.testing.assert_frame_equal(one.summary_frame(), again.summary_frame(), check_exact=True)
    loaded = pickle.loads(pickle.dumps(one))
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "`learner` has other")
        loaded.predict(TABLE[:1], learner=lasso(2))
    with pytest.warns(sb.InferenceWarning, match="other steps or settings"):
        loaded.predict(TABLE[:1], learner=lasso(3))


def test_a_centred_spline_predicts_after_saving():
    results = fit(formula="y ~ t | cr(age, df=3, constraints='center')")
    whole = results.predict(TABLE)["estimate"][:4]
    np.testing.assert_allclose(
        pickle.loads(pickle.dumps(results)).predict(TABLE[:2])["estimate"], whole
    )


def test_the_default_precision_of_torch_changes_nothing():
    import torch

    table, networks = TABLE.assign(y=TABLE["y"] * ~SOME), {"outcome_learner": "network"}
    expected = fit(table, **networks).summary_frame()
    torch.set_default_dtype(torch.float64)
    try:
        pd.testing.assert_frame_equal(fit(table, **networks).summary_frame(), expected)
    finally:
        torch.set_default_dtype(torch.float32)
