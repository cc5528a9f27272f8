"""Errors over time and in two-way clusters, against plain double sums and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import sharpbounds as sb
from benchmarks.designs.series import COVERED
from expected import DROPPED_ROWS, FEW_DRAWS, POOR_FIT, allowing, allows
from sharpbounds.data.covariances import covariance_of
from sharpbounds.data.sampling import SamplingDesign, sampling_design
from simulated import LINEAR, assert_invariants, words

SERIES, CROSSED, FEW_UNITS, LONG = (
    COVERED[name].sample(np.random.default_rng(0), 0.5)
    for name in ("series", "two_way", "few_units", "long_panel")
)
BOTH = {"clusters": ["unit", "period"]}


def fit(table, formula="y ~ t | x", **options):
    return sb.apo_bounds(formula, table, **{"doses": [-1, 1], "gamma": 1, **LINEAR, **options})


def assert_matches(results, model, tolerance=0.06):
    slope = results.effect().iloc[0]
    assert slope["estimate"] == pytest.approx(model.params["t"], abs=0.1 * model.bse["t"])
    assert slope["se_lower"] == pytest.approx(model.bse["t"], rel=tolerance)


@pytest.mark.parametrize("lags", [0, 3, 28])
def test_moving_sums_give_bartletts_double_sum(lags):
    random = np.random.default_rng(lags)
    periods, influence = random.permutation(90) % 30, random.standard_normal((2, 90))
    weights = random.dirichlet(np.full(90, 5))
    covariance = covariance_of(SamplingDesign(weights, periods, 30, False, lags=lags))
    kernel = np.maximum(1 - abs(periods - periods[:, None]) / (lags + 1), 0)
    np.testing.assert_allclose(
        covariance.matrix(np.array([covariance.scores(each) for each in influence])),
        influence @ kernel @ influence.T / (1 - weights @ kernel @ weights),
    )
    degrees = 90**2 / (kernel**2).sum()
    assert covariance.degrees_of_freedom(np.ones(90)) == pytest.approx(degrees)


def test_the_two_way_variance_counts_each_related_pair_once():
    random, binds = np.random.default_rng(1), set()
    first, second = np.arange(200) % 20, random.permutation(200) % 8
    covariance = covariance_of(sampling_design(np.full(200, 0.005), first).crossed_with(second))
    same, also = first == first[:, None], second == second[:, None]
    influence = random.standard_normal((30, 200))
    scores = np.array([covariance.scores(each) for each in influence])
    for x, own in zip(influence, scores, strict=True):
        one, other, both = x @ same @ x, x @ also @ x * 8 / 7, x @ (same & also) @ x
        assert covariance.variance(own) == pytest.approx(max(one + other - both, one, other))
        binds.add(both > min(one, other))
    assert binds == {False, True}
    joint = covariance.matrix(scores)
    assert np.linalg.eigvalsh(joint).min() > -1e-9
    np.testing.assert_allclose(np.diag(joint), [covariance.variance(x) for x in scores])
    assert covariance.degrees_of_freedom(np.ones(200)) == pytest.approx(8)


@pytest.mark.parametrize(("lags", "used"), [(None, 50), (4, 4)])
def test_a_series_has_newey_and_wests_error(lags, used):
    model = smf.ols("y ~ t + x", SERIES).fit(cov_type="HAC", cov_kwds={"maxlags": used})
    results = fit(SERIES, time="period", lags=lags)
    assert_matches(results, model)
    assert f"Newey–West over period, {used} lags" in words(results)


def test_a_long_panel_of_few_units_has_driscoll_and_kraays_error():
    options = {"time": FEW_UNITS["period"].to_numpy(), "maxlags": 15}
    model = smf.ols("y ~ t + x + C(unit)", FEW_UNITS).fit(cov_type="hac-groupsum", cov_kwds=options)
    assert_matches(fit(FEW_UNITS, absorb="unit", time="period"), model, 0.1)


def test_two_way_clusters_match_statsmodels_in_either_order():
    groups = {"groups": CROSSED[["unit", "period"]].to_numpy()}
    results = fit(CROSSED, **BOTH)
    assert_matches(results, smf.ols("y ~ t + x", CROSSED).fit(cov_type="cluster", cov_kwds=groups))
    shuffled = CROSSED.sample(frac=1, random_state=0)
    other = fit(shuffled, clusters=shuffled[["period", "unit"]])
    pd.testing.assert_frame_equal(other.summary_frame(), results.summary_frame())


def test_of_nested_clusters_the_coarser_count():
    nested, coarse = (fit(CROSSED, clusters=x) for x in (["unit", "region"], "region"))
    pd.testing.assert_frame_equal(nested.effect(), coarse.effect())


@allows(POOR_FIT)
def test_only_the_order_of_the_times_matters():
    table = SERIES[:300].round({"t": 1})
    expected, table = (
        fit(table, time="period").summary_frame(),
        table.sample(frac=1, random_state=0),
    )
    dates = pd.Timestamp("1969-12-01") + pd.to_timedelta(table["period"] * 7 // 5, "D")
    ancient = dates.dt.date.map(lambda date: date.replace(year=date.year - 400))
    for times in (ancient, dates, dates.dt.date, dates.astype(str), dates.dt.to_period("D")):
        found = fit(table.assign(period=times), time="period").summary_frame()
        pd.testing.assert_frame_equal(found, expected)
    arrays = sb.APOBounds(table["y"], table["t"], table["x"], time=dates.dt.tz_localize("UTC"))
    found = arrays.fit(doses=[-1, 1], gamma=1, **LINEAR).summary_frame()
    pd.testing.assert_frame_equal(found, expected)


def test_time_is_a_covariate_of_the_dot_and_a_row_needs_one():
    table = SERIES[["y", "t", "period"]].assign(period=SERIES["period"].mask(SERIES.index < 3))
    with allowing(DROPPED_ROWS):
        assert list(fit(table, "y ~ t | .", time="period").model_frame()) == ["y", "t", "period"]
        assert fit(table, "y ~ t", time="period").nobs == len(table) - 3


def test_a_calendar_is_no_unit_of_a_panel():
    table = SERIES.assign(season=SERIES["period"] % 50)
    assert "Newey–West" in words(fit(table, absorb="season", time="period"))
    visits = LONG.assign(stamp=np.random.default_rng(0).random(len(LONG)))
    assert "clustered by 'unit'" in words(fit(visits, absorb="unit", time="stamp"))


@pytest.mark.parametrize(
    ("table", "options", "said"),
    [
        (SERIES, {"time": "period"}, "West errors over the 1,500 values of period"),
        (CROSSED, BOTH, "by unit (60 clusters) and by period (25 clusters)"),
    ],
)
def test_every_question_allows_for_the_dependence_after_saving(table, options, said, tmp_path):
    table = table.assign(high=table["x"] > 0)
    results = fit(table, "y ~ t | x + high", **options)
    results.save(tmp_path / "fit")
    other = sb.load(tmp_path / "fit")
    plain = fit(table.sample(frac=1, random_state=0), "y ~ t | x + high")
    for ask in (
        lambda x: x.summary_frame(uniform=True),
        lambda x: x.contrast(1, -1),
        lambda x: x.effect(sb.Shift(0.2), by="high"),
        lambda x: x.effect(sb.Cap(high=1)),
        lambda x: x.r2_bounds(0.1, 0.1),
    ):
        pd.testing.assert_frame_equal(found := ask(results), ask(other))
        assert found["se_lower"].mean() > 1.2 * ask(plain)["se_lower"].mean()
    assert_invariants(other, table["y"], gammas=(1, 2))
    other.report(tmp_path / "report.html")
    assert said in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("options", [{"time": "period", "accept": "panel"}, BOTH])
def test_imputed_tables_and_sketched_scores_keep_the_variance(options):
    single = fit(CROSSED, **options)
    pooled = fit([CROSSED, CROSSED], **options)
    assert pooled.effect()["se_lower"][0] == pytest.approx(single.effect()["se_lower"][0])
    covariance = covariance_of(single._fit.sample.sampling)
    scores = covariance.scores(single._fit.scaled.outcome)
    few = covariance.sketched(scores, len(scores) * 2 // 3 // 3 * 3)
    assert covariance.variance(few) == pytest.approx(covariance.variance(scores), rel=0.5)


@allows(FEW_DRAWS)
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": CROSSED["period"].map("week {}".format)}, "can't be put in order"),
        ({"time": ["unit", "period"]}, "Combine them in one column"),
        ({"time": CROSSED["period"] % 4}, "has only 4 periods"),
        ({"time": "period", "strata": "region"}, "can't allow for `strata`"),
        ({"time": "period", "lags": 24}, "`lags` must be"),
        ({"time": "period", "lags": 1.5}, "`lags` must be"),
        ({"time": "period", "clusters": "unit", "lags": 2}, "Leave out `lags`, or else"),
        ({"lags": 2}, "Give `time` too"),
        ({"clusters": ["unit", "period", "region"]}, "one variable or two"),
        ({"clusters": ["unit", CROSSED["period"] % 3]}, "Too few clusters"),
        ({**BOTH, "strata": "region"}, "can't be nested in `strata`"),
        ({**BOTH, "inference": "bootstrap"}, "can't allow for two-way clusters"),
        (
            {"time": "period", "accept": "panel", "method": "doubly_robust"},
            "give long runs of periods as `clusters`",
        ),
    ],
)
def test_what_cannot_be_honoured_is_refused(options, message):
    with pytest.raises(sb.InputError, match=message):
        fit(CROSSED, **options)
