"""Numbers as files store them give the answers of the numbers that were meant."""

import datetime

import numpy as np
import pandas as pd
import pytest

import sharpbounds as sb
from sharpbounds.checks import from_arrays, from_formula
from sharpbounds.data.vectors import as_held, as_written, with_exact_ties
from simulated import LINEAR, linear_table

RANDOM, N = np.random.default_rng(0), 300
TABLE = linear_table(N).assign(
    days=np.minimum(np.ceil(RANDOM.exponential(3, N)) * 1.7, 5.1).round(1),
    died=1.0 * (RANDOM.random(N) < 0.6),
    w=np.arange(N) % 3 * 1.0,
)
COHORT = "Surv(days, died) ~ t | a"


def test_single_precision_gives_back_any_number_of_six_digits():
    digits, powers = RANDOM.integers(-(10**6), 10**6, 5000), RANDOM.integers(-12, 1, 5000)
    meant = np.array([float(f"{x}e{power}") for x, power in zip(digits, powers, strict=True)])
    assert (as_written(meant.astype(np.float32).astype(float)) == meant).all()
    assert (as_written(TABLE["t"].to_numpy()) == TABLE["t"]).all()


@pytest.mark.parametrize("horizon", [3.4, 5.1])  # single precision rounds one up, and one down
@pytest.mark.parametrize(("stored", "given"), [(np.float32, float), (float, np.float32)])
def test_events_at_the_horizon_count_in_any_precision(horizon, stored, given):
    table = TABLE.astype({"days": stored})
    fit = sb.apo_bounds(COHORT, table, horizon=given(horizon), doses=0, folds=2, **LINEAR)
    assert fit._fit.sample.outcome.sum() == TABLE["died"][TABLE["days"] <= horizon].sum()


@pytest.mark.parametrize("given", [float, np.float32])
def test_a_cap_moves_no_row_that_is_at_it_in_any_precision(given):
    table = TABLE.assign(t=(5.1 + 0.3 * (4 * TABLE["t"]).round()).round(1))
    fit = sb.apo_bounds("y ~ t | a", table.astype({"t": np.float32}), doses=5.1, **LINEAR)
    moved = fit.effect(sb.Cap(high=given(5.1)), gamma=1)["share_moved"][0]
    assert moved == pytest.approx((table["t"] > 5.1).mean())


def test_an_outcome_in_single_precision_keeps_within_its_limits():
    table = TABLE.assign(y=TABLE["y"].clip(8.2, 12.1).astype(np.float32))
    fit = sb.apo_bounds("y ~ t | a", table, limits=(8.2, 12.1), doses=0, **LINEAR)
    assert fit._fit.limits == pytest.approx((8.2, 12.1))


def test_the_zeros_of_a_transport_file_are_zeros():
    table = TABLE.replace(0.0, 16.0**-65)
    sample = from_formula("Surv(days, died == 0) ~ t", table, subset="w != 0")
    assert set(from_arrays(table["died"], table["t"]).outcome) == {0, 1}
    assert (sample.follow_up.status == 1 - TABLE["died"][TABLE["w"] > 0]).all()
    assert from_formula(COHORT, table.replace(16.0**-65, 0)).n == N


def test_ids_of_18_digits_stay_apart():
    ids = 10**17 + np.arange(N) % 5
    site = from_formula("y ~ t | C(site)", TABLE.assign(site=ids)).covariates["site"]
    assert [int(site.levels[int(code)]) for code in site.values] == ids.tolist()


def test_the_advice_for_durations_and_dates_keeps_time_zero():
    start = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(N), "D")
    days = 60 + np.arange(N) % 90
    table = TABLE.assign(days=pd.to_timedelta(days, "D"), start=start)
    for given in (table, table.assign(days=table["start"] + table["days"])):
        with pytest.raises(sb.InputError, match="'days' holds d") as refusal:
            from_formula(COHORT, given)
        advice = str(refusal.value).split("as in ")[1].removesuffix(".").split(". For")[0]
        mended = eval(advice, {"x": given["days"], "start": given["start"], "pandas": pd})
        assert (from_formula(COHORT, given.assign(days=mended)).follow_up.time == days).all()


@pytest.mark.parametrize("horizon", [np.timedelta64(3, "D"), datetime.timedelta(3)])
def test_a_duration_is_no_horizon(horizon):
    with pytest.raises(sb.InputError, match=r"`horizon` must be .* not a duration"):
        sb.apo_bounds(COHORT, TABLE, horizon=horizon)


def test_times_that_are_differences_of_ages_keep_their_ties():
    entry = np.random.default_rng(1).uniform(20, 70, N).round(1)
    computed = TABLE.assign(days=(entry + TABLE["days"]) - entry)
    meant, found = (
        sb.apo_bounds(COHORT, x, horizon=3.4, doses=0, **LINEAR).summary_frame()
        for x in (TABLE, computed)
    )
    pd.testing.assert_frame_equal(found, meant)


def test_doses_that_are_differences_keep_their_point_masses():
    table = TABLE.assign(t=TABLE["t"].clip(-1, 1).mul(2).round() / 10)
    computed = table.assign(t=(10 * table["b"] + table["t"]) - 10 * table["b"])
    meant, found = (sb.apo_bounds("y ~ t | a", x, doses=0.1, **LINEAR) for x in (table, computed))
    cap = found.effect(sb.Cap(high=0.1), gamma=1)
    assert cap["share_moved"][0] == pytest.approx((table["t"] > 0.1).mean())
    pd.testing.assert_frame_equal(found.summary_frame(), meant.summary_frame())


def test_an_early_horizon_holds_its_ties_beside_a_long_follow_up():
    days = np.append(np.repeat(np.arange(1, 400), 20), np.arange(4000, 9000))
    entry = np.random.default_rng(3).integers(20_000, 30_000, len(days))
    years = with_exact_ties((entry + days) / 365.25 - entry / 365.25)
    for day in range(1, 400):
        assert ((years <= as_held(day / 365.25, years)) == (days <= day)).all()


@pytest.mark.parametrize("common", [0, 5.5])
def test_ties_are_kept_where_nearly_all_rows_share_one_value(common):
    meant = np.append(np.tile([1.1, 2.2, 3.3], 12), np.full(4000, common))
    entry = np.random.default_rng(4).uniform(20, 70, len(meant)).round(1)
    assert (with_exact_ties((entry + meant) - entry) == meant).all()


@pytest.mark.parametrize("unit", [1e-305, 1e-20, 1e140])
def test_ties_are_kept_in_any_units(unit):
    meant = np.arange(N) % 5 / 10
    entry = np.random.default_rng(5).uniform(20, 70, N).round(1)
    tied = with_exact_ties(((entry + meant) - entry) * unit)
    assert len(np.unique(tied)) == 5
    assert tied / unit == pytest.approx(meant)


@pytest.mark.parametrize("breaks", [None, [0.3]])
def test_groups_of_a_covariate_that_is_a_difference_keep_their_rows(breaks):
    table = TABLE.assign(wait=(1 + np.arange(N) % 4) / 10)
    entry = np.random.default_rng(6).uniform(20, 70, N).round(1)
    computed = table.assign(wait=(entry + table["wait"]) - entry)
    meant, found = (
        sb.apo_bounds("y ~ t | a + wait", x, **LINEAR).effect(by="wait", breaks=breaks, gamma=1)
        for x in (table, computed)
    )
    assert found["group"].tolist() == meant["group"].tolist()
    assert found["estimate"].to_numpy() == pytest.approx(meant["estimate"], abs=1e-3)


def test_a_dose_that_crowds_near_0_is_not_made_a_point_mass():
    dose = np.random.default_rng(2).gamma(0.1, size=100_000)
    assert (with_exact_ties(dose) == dose).all()


@pytest.mark.parametrize(("start", "per_year"), [(18, 10), (18, 365), (1990, 10)])
@pytest.mark.parametrize("subtracted_as", [np.float32, float])
def test_differences_of_single_precision_ages_keep_their_ties(start, per_year, subtracted_as):
    random = np.random.default_rng(0)
    entry = start + random.integers(0, 50 * per_year, 3000) / per_year
    time = np.minimum(random.integers(0, 8 * per_year, 3000) / per_year, 5)
    first, last = (x.astype(np.float32).astype(subtracted_as) for x in (entry, entry + time))
    found = as_written((last - first).astype(float))
    np.testing.assert_array_equal(found == 5, time == 5)
    assert len(np.unique(found)) == len(np.unique(time))
    np.testing.assert_allclose(found, time, atol=1e-4)


@pytest.mark.parametrize("scale", [1e-6, 0.01, 1, 1e4])
def test_values_that_are_only_near_each_other_stay_apart(scale):
    values = np.random.default_rng(0).exponential(scale, 3000).astype(np.float32).astype(float)
    for each in (values, np.append((1 + values / 100).astype(np.float32), [999.0])):
        np.testing.assert_allclose(as_written(each), each, rtol=2e-7)  # single precision's step


@pytest.mark.parametrize("precision", [np.float32, float])
def test_a_tiny_dose_stays_apart_from_0_when_the_controls_come_first(precision):
    doses = np.repeat([0, 0.0001, 0.1, 1, 10], 100)
    np.testing.assert_array_equal(as_written(doses.astype(precision).astype(float)), doses)
