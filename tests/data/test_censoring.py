"""Times to an event, against closed forms, the binary outcome and Kaplan and Meier."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.survfunc import SurvfuncRight

import sharpbounds as sb
from benchmarks.designs import field as field_designs
from benchmarks.designs.field import COHORTS, DOSES
from expected import DROPPED_ROWS, FEW_DRAWS, POOR_FIT, allows
from real_tables import data_path
from sharpbounds.nuisance import crossfit
from sharpbounds.numerics.streams import Purpose
from simulated import LINEAR

FORMULA = COHORTS["proportional"].formula
TABLE = COHORTS["proportional"].sample(np.random.default_rng(1))


def fit(table=TABLE, formula=FORMULA, **options):
    return sb.apo_bounds(formula, table, **{"horizon": 1, "doses": DOSES, **LINEAR, **options})


@pytest.fixture(scope="module")
def censored():
    return fit()


@pytest.mark.parametrize("name", ["proportional", "crossing", "competing", "restricted_mean"])
def test_a_large_cohort_gives_the_true_bounds(name, monkeypatch):
    monkeypatch.setattr(field_designs, "N", 12_000)
    design = COHORTS[name]
    table = fit(design.sample(np.random.default_rng(2)), **design.options).summary_frame(gamma=2)
    errors = table[["lower", "upper"]].to_numpy() - design.bounds(2)
    assert np.abs(errors / table[["se_lower", "se_upper"]].to_numpy()).max() < 3.5
    assert np.abs(errors).max() < 0.05


def test_without_censoring_the_risk_is_that_of_the_binary_outcome():
    table = replace(COHORTS["proportional"], censoring=0).sample(np.random.default_rng(3))
    binary = sb.apo_bounds("I(time <= 1) ~ t | x0 + x1 + x2 + x3", table, doses=DOSES, **LINEAR)
    pd.testing.assert_frame_equal(fit(table).summary_frame(), binary.summary_frame())


def test_a_point_mass_has_the_risk_of_kaplan_and_meier_with_ties_and_times_of_0():
    random = np.random.default_rng(4)
    dose = random.exponential(size=4000) * (random.random(4000) < 0.5)
    time, lost = np.floor(random.exponential(8 / (1 + dose))), random.integers(14, size=4000)
    table = pd.DataFrame({"t": dose, "time": np.minimum(time, lost), "status": time <= lost})
    at_zero = fit(table, "Surv(time, status) ~ t", horizon=7, doses=0).summary_frame(gamma=1)
    curve = SurvfuncRight(table["time"][dose == 0], table["status"][dose == 0])
    last = np.searchsorted(curve.surv_times, 7)
    assert at_zero["estimate"][0] == pytest.approx(1 - curve.surv_prob[last], abs=0.003)
    assert at_zero["se_lower"][0] == pytest.approx(curve.surv_prob_se[last], rel=0.1)


@pytest.mark.parametrize("horizons", [10, [10, 13]])
def test_the_restricted_mean_is_kaplan_and_meiers_long_after_the_last_event(horizons):
    random = np.random.default_rng(5)
    treated = random.random(2000) < 0.5
    is_spared = random.random(2000) > 0.3 + 0.3 * treated
    time = random.uniform(0, 2, 2000) + 12 * is_spared
    lost = random.uniform(0, 16, 2000)
    table = pd.DataFrame({"t": treated, "time": np.minimum(time, lost), "status": time <= lost})
    results = fit(table, "Surv(time, status) ~ t", horizon=horizons, measure="rmst", doses=None)
    for row in results.at_horizon(10).summary_frame(gamma=1).itertuples():
        curve = SurvfuncRight(*table.loc[treated == row.dose, ["time", "status"]].T.to_numpy(float))
        widths = np.diff([0, *np.minimum(curve.surv_times, 10), 10])
        assert row.estimate == pytest.approx(widths @ [1, *curve.surv_prob], abs=0.03)


@pytest.mark.parametrize("wave", [1.5, 2, 2.5, 3])
def test_a_wave_of_censoring_between_events_leaves_the_risk_of_kaplan_and_meier(wave):
    random = np.random.default_rng(6)
    treated = random.random(20_000) < 0.5
    time = random.exponential(10, 20_000)
    lost = np.where(random.random(20_000) < 0.9, wave, 20)
    table = pd.DataFrame({"t": treated, "time": np.minimum(time, lost), "status": time <= lost})
    results = fit(table, "Surv(time, status) ~ t", horizon=10, doses=None)
    for row in results.summary_frame(gamma=1).itertuples():
        curve = SurvfuncRight(*table.loc[treated == row.dose, ["time", "status"]].T.to_numpy(float))
        survival = curve.surv_prob[curve.surv_times <= 10][-1]
        assert row.estimate == pytest.approx(1 - survival, abs=0.001)


@allows(POOR_FIT)  # three periods are too few for these events, so the censoring must be right
def test_a_wave_of_censoring_in_one_arm_is_learned_where_hazards_cross():
    random = np.random.default_rng(8)
    treated, is_frail, leaves = random.random((3, 20_000)) < [[0.3], [0.3], [0.8]]
    if_treated = random.exponential(np.where(is_frail, 0.5, 40))
    time = np.where(treated, if_treated, 12 * np.sqrt(random.random(20_000)))
    lost = np.where(treated, np.where(leaves, 1, 20), random.exponential(15, 20_000))
    table = pd.DataFrame({"t": treated, "time": np.minimum(time, lost), "status": time <= lost})
    results = sb.apo_bounds("Surv(time, status) ~ t", table, horizon=10, gamma=1)
    row = results.summary_frame().iloc[1]
    curve = SurvfuncRight(*table.loc[treated, ["time", "status"]].T.to_numpy(float))
    survival = curve.surv_prob[curve.surv_times <= 10][-1]
    assert row["estimate"] == pytest.approx(1 - survival, abs=0.015)


def test_a_time_at_which_nearly_all_have_the_event_is_predicted_so():
    random = np.random.default_rng(7)
    time = random.choice([1, 1.5, 2, 3], 4000, p=[0.93, 0.005, 0.005, 0.06])
    table = pd.DataFrame({"t": random.normal(size=4000), "time": time, "status": time % 1 == 0})
    results = fit(table, "Surv(time, status) ~ t", horizon=2, doses=0)
    risk = 1 - SurvfuncRight(time, table["status"]).surv_prob[1]
    assert results.predict(table[:1], gamma=1)["estimate"][0] == pytest.approx(risk, abs=0.005)


@pytest.mark.parametrize(
    "status",
    [
        TABLE["status"] == 1,
        TABLE["status"] + 1,
        pd.Categorical.from_codes(TABLE["status"], ["lost", "dead"]),
    ],
)
def test_every_coding_of_the_status_gives_one_answer(censored, status):
    other = fit(TABLE.assign(status=status))
    pd.testing.assert_frame_equal(other.summary_frame(), censored.summary_frame())


def test_the_unit_of_time_changes_only_the_unit_of_the_restricted_mean():
    years = fit(measure="rmst").summary_frame()
    days = fit(TABLE.assign(time=365 * TABLE["time"]), measure="rmst", horizon=365).summary_frame()
    columns = ["lower", "upper", "ci_lower", "ci_upper"]
    np.testing.assert_allclose(days[columns], 365 * years[columns], rtol=1e-4)


@allows(FEW_DRAWS)
@pytest.mark.parametrize(
    "options", [{}, {"measure": "rmst"}, {"inference": "bootstrap", "n_boot": 5}]
)
def test_every_question_is_answered_and_saved(options, tmp_path):
    table = TABLE.assign(sex=np.where(TABLE["x3"] > 0, "f", "m"))
    results = fit(table, "Surv(time, status) ~ t | x0 + x1 + sex", gamma=[1, 2], **options)
    sign = -1 if "measure" in options else 1

    def answers(x):
        return [
            x.summary_frame(),
            x.contrast(-1, 1, scale="ratio"),
            x.effect(),
            x.effect(sb.Cap(0.5), by="sex"),
            x.effect(sb.Shift(0.2)),
            x.subgroups("sex"),
            x.benchmark(effect=sb.Slope(), times=0.5)[["equivalent_gamma"]],
            x.predict(table[:3]),
        ]

    expected = answers(results)
    assert sign * expected[2]["estimate"][0] > 0
    assert results.critical_gamma(effect=sb.Slope()).ci > 1
    assert all(np.isfinite(x.select_dtypes("float")).all(axis=None) for x in expected)
    results.save(tmp_path / "fit")
    for other in (sb.load(tmp_path / "fit"), pickle.loads(pickle.dumps(results))):
        for one, again in zip(expected, answers(other), strict=True):
            pd.testing.assert_frame_equal(one, again)
    results.report(tmp_path / "report.html")
    assert "ensoring" in (tmp_path / "report.html").read_text("utf-8")


def test_the_summary_counts_events_and_censoring(censored):
    early = TABLE[TABLE["time"] < 1]
    text = " ".join(str(censored.summary(detail=True)).split())
    assert f"{early['status'].sum()} rows had the event" in text
    assert f"{(early['status'] == 0).sum() / len(TABLE):.0%} of the rows were censored" in text
    assert "Censoring is assumed to be independent" in text


def test_a_horizon_that_censoring_lets_few_reach_has_little_support():
    closing = np.random.default_rng(5).uniform(0, 1.04, len(TABLE))
    status = TABLE["status"].where(TABLE["time"] <= closing, 0)
    table = TABLE.assign(time=np.minimum(TABLE["time"], closing), status=status)
    with pytest.warns(sb.SupportWarning, match="hardly ever followed to the `horizon`"):
        fit(table, horizon=0.95).effect(gamma=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": None}, "needs a `horizon`"),
        ({"horizon": 1000}, "past all follow-up"),
        ({"table": TABLE.assign(time=TABLE["time"] - 0.1)}, "'time' is negative"),
        ({"formula": "Surv(x3, time, status) ~ t"}, "Delayed entry, as in"),
        ({"formula": "Surv(time, x3, type='interval2') ~ t"}, "interval censoring"),
        ({"formula": "time ~ t"}, "are for times to an event"),
        ({"table": TABLE.assign(status=np.arange(1000) % 3)}, "`cause` must name"),
        ({"formula": "Surv(time, status) ~ t | status"}, "among the covariates"),
        ({"outcome_learner": "forest"}, "can learn hazards"),
    ],
)
def test_what_cannot_be_answered_is_refused(options, message):
    with pytest.raises(sb.InputError, match=message):
        fit(**options)


@allows(DROPPED_ROWS)
def test_the_risks_in_nhanes_are_near_those_of_a_cox_model():
    results = sb.apo_bounds(
        "Surv(months, died) ~ log(lead) | age + sex + race + income + smoking",
        pd.read_csv(data_path("nhanes_lead.csv")),
        **{"strata": "stratum", "clusters": "psu", "weights": "weight", "horizon": 120},
    )
    table = results.summary_frame(gamma=1, doses=np.log([1, 2, 4]))
    assert (np.abs(table["estimate"] - [0.091, 0.099, 0.108]) < 2 * table["se_lower"]).all()


@allows(POOR_FIT)
def test_linear_learners_allow_for_an_arm_whose_follow_up_ends_early():
    random = np.random.default_rng(0)
    arm = random.integers(0, 3, 6000)
    time = random.exponential(size=6000) ** np.where(arm == 1, 0.4, 1)  # the hazards cross
    lost = np.where(random.random(6000) < 0.7, np.where(arm == 1, 0.3, 0.7), 2)
    table = pd.DataFrame({"time": np.minimum(time, lost), "died": time <= lost, "arm": arm})
    risks = fit(table, "Surv(time, died) ~ C(arm)", doses=None).summary_frame(gamma=1)
    np.testing.assert_allclose(risks["estimate"], 1 - np.exp(-1), atol=0.05)


def test_a_benchmark_refits_censoring_by_the_learner_that_a_saved_fit_had(monkeypatch):
    """Otherwise the change of learner would be credited to every covariate."""
    with monkeypatch.context() as older:
        roles = (Purpose.OUTCOME, Purpose.HIDING, Purpose.DOSE)
        older.setattr(crossfit, "_by_role", lambda *_: dict.fromkeys(roles, "linear"))
        saved = fit()
        expected = pickle.loads(pickle.dumps(saved)).benchmark(effect=sb.Slope())
    pd.testing.assert_frame_equal(saved.benchmark(effect=sb.Slope()), expected)
