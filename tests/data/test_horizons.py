"""Several horizons from one fit, and horizons that some rows can't reach."""

import pickle

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.survfunc import SurvfuncRight

import sharpbounds as sb
from benchmarks.designs import field as field_designs
from benchmarks.designs.field import COHORTS, DOSES
from expected import FEW_DRAWS, FEW_ROWS_IN_TAIL, LITTLE_SUPPORT, allows
from sharpbounds.estimands.quantities import at_dose
from simulated import LINEAR

FORMULA = COHORTS["proportional"].formula
TABLE = COHORTS["proportional"].sample(np.random.default_rng(1))
HORIZONS = [0.3, 0.6, 1]


def fit(table=TABLE, formula=FORMULA, **options):
    options = {"horizon": HORIZONS, "doses": [-0.5, 0.5], "gamma": [1, 2], **LINEAR, **options}
    return sb.apo_bounds(formula, table, **options)


@pytest.fixture(scope="module")
def cohort():
    return fit()


@pytest.mark.parametrize("name", ["uncensored", "competing", "restricted_mean"])
def test_an_earlier_horizon_has_its_true_bounds(name, monkeypatch):
    monkeypatch.setattr(field_designs, "N", 3000)
    design = COHORTS[name]
    options = design.options | {"horizon": [0.4, 1], "doses": DOSES[1::2]}
    results = fit(design.sample(np.random.default_rng(2)), **options)
    table = results.at_horizon(0.4).summary_frame(gamma=2)
    errors = table[["lower", "upper"]].to_numpy() - design.bounds(2, horizon=0.4)[1::2]
    assert np.abs(errors / table[["se_lower", "se_upper"]].to_numpy()).max() < 3.5


def test_a_point_mass_follows_kaplan_and_meier_with_ties_at_the_horizons():
    random = np.random.default_rng(4)
    dose = random.exponential(size=4000) * (random.random(4000) < 0.5)
    time, lost = np.floor(random.exponential(8 / (1 + dose))), random.integers(14, size=4000)
    table = pd.DataFrame({"t": dose, "time": np.minimum(time, lost) / 10, "status": time <= lost})
    results = fit(table, "Surv(time, status) ~ t", horizon=[0.7, 0.1, 0.35], doses=0)
    curve = SurvfuncRight(table["time"][dose == 0], table["status"][dose == 0])
    for horizon, last in ((0.1, 1), (0.35, 3), (0.7, 7)):
        found = results.at_horizon(horizon).summary_frame(gamma=1).iloc[0]
        assert found["estimate"] == pytest.approx(1 - curve.surv_prob[last], abs=0.003)
        assert found["se_lower"] == pytest.approx(curve.surv_prob_se[last], rel=0.1)
    assert results.at_horizon(0.7) is results


@allows(LITTLE_SUPPORT, FEW_ROWS_IN_TAIL)
def test_risks_never_fall_as_the_horizon_grows():
    horizons = [0.5, 0.52, 0.54, 0.56]  # so near that chance alone would order them
    results = fit(TABLE[:400], horizon=horizons, doses=DOSES, gamma=[1, 1.7])
    for fitted in (results, results.assuming(r2_outcome=0.3)):
        fits = [fitted.at_horizon(horizon) for horizon in horizons]
        tables = np.array([x.summary_frame()[["estimate", "lower", "upper"]] for x in fits])
        assert (np.diff(tables, axis=0) >= 0).all()
        estimate, lower, upper = tables.T
        assert (lower <= estimate).all() and (estimate <= upper).all()
    raw = [[x._bounds.raw(at_dose(dose), 1, 1).value for dose in DOSES] for x in fits]
    assert (np.diff(raw, axis=0) < 0).any()
    contrast = fits[0].contrast(DOSES[-1], DOSES[0], gamma=1)["estimate"][0]
    assert contrast == pytest.approx(estimate[4, 0] - estimate[0, 0])


@allows(FEW_DRAWS)
@pytest.mark.parametrize(
    "options", [{}, {"measure": "rmst"}, {"inference": "bootstrap", "n_boot": 3}]
)
def test_a_fit_is_saved_at_its_horizon_and_keeps_the_others(options):
    results = fit(horizon=[0.5, 1], **options)
    early = results.at_horizon(0.5)
    again = pickle.loads(pickle.dumps(early))
    pd.testing.assert_frame_equal(again.summary_frame(), early.summary_frame())
    pd.testing.assert_frame_equal(again.at_horizon(1).summary_frame(), results.summary_frame())


def test_an_earlier_horizon_answers_as_its_own_fit_would(cohort):
    early, own = cohort.at_horizon(0.6), fit(horizon=0.6)
    text = " ".join(str(early.summary()).split())
    assert "0.6 (also 0.3, 1)" in text
    assert f"Events: {(TABLE['status'][TABLE['time'] <= 0.6]).sum()}" in text
    for answer, tolerance in [
        (lambda x: x.effect(gamma=1)[["estimate", "ci_lower"]], 0.005),
        (lambda x: x.predict(TABLE[:3])[["lower", "upper"]].mean(), 0.03),
        (lambda x: x.benchmark(["x0"], effect=sb.Slope())["without"].dropna(), 0.005),
    ]:
        np.testing.assert_allclose(answer(early), answer(own), atol=tolerance)


def test_the_plot_over_time_shows_each_horizons_table(cohort):
    scene = cohort._scene("over_time", None, None, None)
    for horizon, shown in scene.table.groupby("horizon"):
        expected = cohort.at_horizon(horizon).summary_frame(gamma=2)
        pd.testing.assert_frame_equal(shown[expected.columns].reset_index(drop=True), expected)
    bands = [layer.data for layer in scene.layers if layer.shape == "band"]
    assert [list(band["x"]) for band in bands] == [HORIZONS, HORIZONS]
    assert list(bands[1]["high"]) == list(scene.table.query("dose == 0.5")["ci_upper"])
    assert cohort.plot("over_time").get_xlabel() == "time"


def test_each_level_of_a_treatment_follows_its_kaplan_and_meier_curve():
    table = TABLE.assign(arm=np.where(TABLE["x3"] > 0, "drug", "placebo"))
    results = fit(table, "Surv(time, status) ~ arm", doses=None, gamma=1)
    shown = results._scene("over_time", None, None, None).table
    assert len(shown) == 6
    for arm, horizon, risk in shown[["dose", "horizon", "estimate"]].to_numpy():
        curve = SurvfuncRight(*table.loc[table["arm"] == arm, ["time", "status"]].to_numpy().T)
        expected = 1 - curve.surv_prob[curve.surv_times <= horizon][-1]
        assert risk == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda cohort: cohort.at_horizon(0.5), "no horizon 0.5, but only 0.3, 0.6, 1"),
        (lambda _: fit(horizon=1).plot("over_time"), "with several horizons"),
        (lambda _: fit(formula="x3 ~ t", horizon=None).at_horizon(1), "with several horizons"),
        (lambda _: fit(horizon=[1e-4, 1]), "by the `horizon` 0.0001"),
        (lambda _: fit(horizon=[0, 1]), "must be above 0"),
        (lambda _: fit(horizon=np.linspace(0.5, 1, 31)), "a fit takes 30"),
    ],
)
def test_what_has_no_answer_is_refused(cohort, call, message):
    with pytest.raises(sb.InputError, match=message):
        call(cohort)


def test_late_entrants_leave_no_support_and_no_row_decides_the_answer():
    random = np.random.default_rng(5)
    t, entry = random.normal(size=3000), random.integers(6, size=3000)
    time = random.exponential(15 * np.exp(-0.3 * t))
    closing = 10 - entry - random.random(3000)
    closing[np.argmax((entry == 5) & (time > 6) & (t > 1))] = 10  # one is followed all the same
    table = pd.DataFrame({"t": t, "entry": entry, "time": np.minimum(time, closing)})
    table["status"] = time <= closing
    with pytest.warns(sb.SupportWarning, match="hardly ever followed to the `horizon`"):
        results = fit(table, "Surv(time, status) ~ t | entry", horizon=[3, 7])
        late = results.effect(gamma=1).iloc[0]
    assert not late["supported"]
    assert results.at_horizon(3).effect()["supported"].all()
    assert results._bounds.predictions.outcomes.own_weights(slice(None)).max() <= 20
    true = np.polyfit(t, 1 - np.exp(-7 / 15 * np.exp(0.3 * t)), 1)[0]
    assert late["estimate"] == pytest.approx(true, abs=0.025)


def test_times_cut_at_the_horizon_and_marked_as_events_give_no_risk():
    is_cut = TABLE["time"] >= 0.8
    table = TABLE.assign(time=TABLE["time"].clip(upper=0.8), status=TABLE["status"] | is_cut)
    with pytest.raises(sb.InputError, match=rf"just then \({is_cut.sum()} in all"):
        fit(table, horizon=0.8)
    pd.testing.assert_frame_equal(fit(table, horizon=0.7).effect(), fit(horizon=0.7).effect())
    cut, whole = (fit(each, horizon=0.8, measure="rmst").effect() for each in (table, TABLE))
    assert abs(cut["estimate"][0] - whole["estimate"][0]) < 0.2 * whole["se_lower"][0]
