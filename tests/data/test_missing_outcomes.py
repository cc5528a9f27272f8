"""Outcomes that some rows lack, against closed forms and the table that lacks none."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import sharpbounds as sb
from benchmarks.designs import field as field_designs
from benchmarks.designs.field import DOSES, DROPOUTS
from expected import CONFOUNDING_LEFT, DROPPED_ROWS, FEW_DRAWS, POOR_FIT, allows
from simulated import LINEAR

FORMULA = DROPOUTS["dropout"].formula
TABLE = DROPOUTS["dropout"].sample(np.random.default_rng(1))
LACKS = TABLE["y"].isna()


def fit(table=TABLE, formula=FORMULA, **options):
    options = {"missing": "weight", "doses": [-0.5, 0.5], "gamma": [1, 2], **LINEAR, **options}
    return sb.apo_bounds(formula, table, **options)


def z_scores(table, true):
    errors = table[["lower", "upper"]].to_numpy() - true
    return np.abs(errors / table[["se_lower", "se_upper"]].to_numpy())


@allows(POOR_FIT, CONFOUNDING_LEFT)
@pytest.mark.parametrize(("name", "gamma"), [("wrong_outcome", 1), ("wrong_dropout", 2)])
def test_one_right_model_is_enough(name, gamma, monkeypatch):
    monkeypatch.setattr(field_designs, "N", 10_000)
    design = DROPOUTS[name]
    results = fit(design.sample(np.random.default_rng(2)), doses=DOSES, gamma=gamma)
    assert z_scores(results.summary_frame(), design.bounds(gamma)).max() < 3.5
    assert z_scores(results.effect(), design.slope_bounds(gamma)).max() < 3.5


@allows(DROPPED_ROWS, POOR_FIT)
def test_the_slope_is_that_of_all_rows_where_dropout_favours_those_it_helps():
    random = np.random.default_rng(3)
    t, x, noise = random.normal(size=(3, 8000))
    y = pd.Series((1 + x) * t + noise).where(random.random(8000) < expit(0.5 + x))
    table = pd.DataFrame({"y": y, "t": t, "x": x})
    assert z_scores(fit(table, "y ~ t | x").effect(gamma=1), 1).max() < 3
    assert fit(table, "y ~ t | x", missing="drop").effect(gamma=1)["ci_lower"][0] > 1.2


def test_a_point_mass_has_the_mean_and_the_error_of_stratification():
    random = np.random.default_rng(4)
    x = random.integers(2, size=6000)
    dose = random.exponential(size=6000) * random.integers(2, size=6000)
    y = pd.Series(random.random(6000) < 0.2 + 0.5 * x).map({True: "yes", False: "no"})
    table = pd.DataFrame({"y": y.where(random.random(6000) < 0.9 - 0.6 * x), "t": dose, "x": x})
    found = fit(table, "y ~ t | x", doses=0).summary_frame(gamma=1).iloc[0]
    seen = table.query("t == 0").dropna()
    risks = (seen["y"] == "yes").groupby(seen["x"])
    shares = np.bincount(x) / len(x)
    variance = shares**2 @ (risks.var() / risks.size()) + risks.mean()[x].var() / len(x)
    assert found["estimate"] == pytest.approx(shares @ risks.mean(), abs=0.003)
    assert found["se_lower"] == pytest.approx(np.sqrt(variance), rel=0.1)


def test_with_no_outcome_missing_it_changes_nothing():
    whole = TABLE[~LACKS]
    pd.testing.assert_frame_equal(fit(whole).effect(), fit(whole, missing="drop").effect())


def answers(results):
    return [
        results.summary_frame(),
        results.effect(),
        results.effect(scale="ratio"),
        results.effect(sb.Cap(0.5), by="sex"),
        results.effect(sb.Shift(0.2)),
        results.effect(sb.Interaction("x1")),
        results.r2_bounds(0.1, 0.1),
        results.benchmark(["x1"], effect=sb.Slope())[["equivalent_gamma", "without"]],
        results.diagnostics()[["n_effective", "quantile_error"]],
    ]


COSTS = TABLE.assign(y=np.exp(TABLE["y"] / 3), sex=np.where(TABLE["x3"] > 0, "f", "m"))
COSTS_FORMULA = "y ~ t | x0 + x1 + x2 + sex"


def test_no_answer_reads_a_stand_in():
    model = sb.APOBounds.from_formula(COSTS_FORMULA, COSTS, missing="weight")
    sample = model._sample
    moved = np.where(sample.lacks_outcome, np.quantile(sample.outcome, 0.9), sample.outcome)
    other = sb.APOBounds._of(replace(sample, outcome=moved))
    options = {
        "doses": [-0.5, 0.5],
        "gamma": [1, 2],
        "folds": 2,
        **LINEAR,
        "outcome_learner": "network",
    }
    for one, again in zip(*(answers(x.fit(**options)) for x in (model, other)), strict=True):
        pd.testing.assert_frame_equal(one, again, rtol=1e-4)


def test_nothing_that_is_shown_of_a_treatment_reads_a_stand_in():
    table = TABLE.assign(y=(TABLE["y"] > -1).astype(float).mask(LACKS), t=TABLE["t"] > 0)
    model = sb.APOBounds.from_formula(FORMULA, table, missing="weight")
    sample = model._sample
    other = sb.APOBounds._of(replace(sample, outcome=sample.outcome * sample.has_outcome))
    one, again = (x.fit(**LINEAR).summary(scale="ratio", detail=True) for x in (model, other))
    assert str(one) == str(again)


def test_a_difference_is_that_of_all_rows_where_dropout_favours_those_it_helps():
    random = np.random.default_rng(6)
    x, noise = random.normal(size=(2, 4000))
    t = random.random(4000) < 0.5
    y = pd.Series((1 + x) * t + noise).where(random.random(4000) < expit(0.5 + x - t / 2))
    results = fit(pd.DataFrame({"y": y, "t": t, "x": x}), "y ~ t | x", doses=None, gamma=1)
    for among in ("all", "treated"):
        found = results.effect(sb.Difference(among=among))
        assert z_scores(found, 1).max() < 3
        assert found["ci_upper"][0] < 1.3 < 1 + x[y.notna()].mean()


@allows(FEW_DRAWS)
@pytest.mark.parametrize(
    "options", [{}, {"inference": "bootstrap", "n_boot": 3}, {"outcome_learner": "boosting"}]
)
def test_it_is_saved(options):
    results = fit(folds=2, **options)
    again = pickle.loads(pickle.dumps(results))
    pd.testing.assert_frame_equal(again.effect(), results.effect())
    assert z_scores(again.effect(gamma=1), 0.5).max() < 4
    pd.testing.assert_series_equal(again.model_frame()["y"], TABLE["y"], check_index=False)


def test_the_order_of_the_rows_plays_no_part():
    table = TABLE.assign(t=TABLE["t"].round(1))
    pd.testing.assert_frame_equal(fit(table).effect(), fit(table[::-1]).effect())


def test_transforms_learn_from_the_rows_that_have_what_they_need():
    by_hand = TABLE.assign(y=(TABLE["y"] - TABLE["y"].mean()) / TABLE["y"].std())
    found = fit(formula="scale(y) ~ t | bs(x0, df=3) + x1 + x2").effect()
    expected = fit(by_hand, "y ~ t | bs(x0, df=3) + x1 + x2").effect()
    pd.testing.assert_frame_equal(found, expected, rtol=1e-3)


def test_a_rate_is_that_of_all_the_person_time():
    random = np.random.default_rng(5)
    t, x = random.normal(size=(2, 4000))
    years = random.uniform(0.01, 5, 4000)
    count = pd.Series(random.poisson(years * np.exp(0.5 * x)))
    count = count.where(random.random(4000) < expit(1 - 0.7 * x))
    table = pd.DataFrame({"k": count, "t": t, "x": x, "years": years})
    results = fit(table, "k ~ t | x + offset(log(years))", doses=0)
    assert z_scores(results.summary_frame(gamma=1), np.exp(0.125)).max() < 3
    pd.testing.assert_series_equal(
        results.model_frame()["k"], count, check_index=False, check_names=False
    )


@allows(DROPPED_ROWS)
@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_the_usual_regression_is_that_of_the_complete_rows(scale):
    kept, dropped = (
        fit(COSTS, missing=missing)._finding(1, None, None, None, scale).regression
        for missing in ("weight", "drop")
    )
    assert kept.name == f"{dropped.name}, complete rows"
    assert kept[1:] == pytest.approx(dropped[1:], rel=1e-4)


def test_the_summary_counts_them_and_dropping_them_points_here():
    text = " ".join(str(fit().summary()).split())
    assert f"missing in {LACKS.sum()} of the 1,000 rows" in text
    assert "missing at random" in text
    with pytest.warns(sb.DataWarning, match='lack only the outcome, give missing="weight"'):
        fit(missing="drop")
    with pytest.warns(sb.DataWarning, match=r"Dropped 10 of 1,000 .*'x0' 10\).* remain\.$"):
        assert fit(TABLE.assign(x0=TABLE["x0"].mask(TABLE.index < 10))).nobs == 990


def test_a_kind_of_row_that_is_hardly_ever_observed_leaves_no_support():
    is_abroad = TABLE.index % 5 == 0
    table = TABLE.assign(abroad=is_abroad, y=TABLE["y"].mask(is_abroad & (TABLE.index > 10)))
    formula = FORMULA + " + abroad"
    with pytest.warns(sb.SupportWarning, match="outcome is hardly ever observed"):
        results = fit(table, formula)
        assert not results.effect()["supported"].any()
    with pytest.warns(sb.DataWarning, match="abroad is True. .* observed in only"):
        assert results.effect(by="abroad")["supported"].all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"table": TABLE.assign(y=TABLE["y"][:20])}, "'y' is observed in only"),
        ({"table": TABLE.assign(y=np.nan)}, "'y'"),
        ({"formula": "log(y) ~ t"}, r"log\(y\)"),
        ({"formula": "Surv(abs(x0), x1 > 0) ~ t", "horizon": 1}, "give it a time of 0"),
        ({"absorb": TABLE.index % 50}, "with `absorb`"),
        ({"method": "jesson"}, "Weighting for missing outcomes belongs"),
    ],
)
def test_what_cannot_be_weighted_is_refused(options, message):
    with pytest.raises(sb.InputError, match=message):
        fit(**options)
