"""An offset is the outcome Y/N with weights N, however it is given."""

import numpy as np
import pandas as pd
import pytest

import sharpbounds as sb
from expected import FEW_ROWS_IN_TAIL, POOR_FIT, allows
from sharpbounds.checks import from_formula
from sharpbounds.errors import DataWarning
from simulated import LINEAR, NUMBERS, words

pytestmark = allows(FEW_ROWS_IN_TAIL, POOR_FIT)
FORMULA = "y ~ t | x + offset(log(years))"


def cohort(n=600, ends_at_event=False):
    random = np.random.default_rng(3)
    x = random.standard_normal(n)
    t = np.round(0.5 * x + random.standard_normal(n), 1)
    rate, years = np.exp(0.2 * t + 0.3 * x), random.integers(1, 9, n) / 2
    y = random.poisson(rate * years)
    if ends_at_event:
        waits = random.exponential(20 / rate)
        y, years = 1 * (waits < 2 * years), np.minimum(waits, 2 * years)
    return pd.DataFrame({"y": y, "t": t, "x": x, "years": years})


TABLE = cohort()


def fitted(formula=FORMULA, table=TABLE, **options):
    return sb.apo_bounds(formula, table, doses=[-0.5, 0.5], gamma=[1, 2], **LINEAR, **options)


def curve(*arguments, **options):
    return fitted(*arguments, **options).summary_frame()[NUMBERS].to_numpy()


@pytest.mark.parametrize(
    ("formula", "offset"),
    [
        ("y ~ t + offset(log(years)) | x", None),
        ("y ~ t | offset(np.log(years)) + .", None),
        ("y ~ t | . + offset(log(2 * years)) + offset(log(years / years / 2)) - years", None),
        ("y ~ t | .", np.log(TABLE["years"])),
        ("y ~ t | x", np.log(TABLE["years"].to_numpy())),
    ],
)
def test_every_way_to_give_it_reads_the_same(formula, offset):
    sample = from_formula(formula, TABLE, offset=offset)
    assert list(sample.covariates) == ["x"]
    assert sample.offset == pytest.approx(np.log(TABLE["years"]))


def test_the_curve_is_the_rate_in_the_units_of_the_person_time():
    fit = fitted()
    truth = np.exp(0.2 * np.array([-0.5, 0.5]) + 0.3**2 / 2)
    assert (np.abs(fit.params - truth) < 2.5 * fit.bse).all()
    in_days = curve("y ~ t | x + offset(log(365.25 * years))")
    assert in_days * 365.25 == pytest.approx(fit.summary_frame()[NUMBERS].to_numpy(), rel=1e-6)
    assert "rate of y per unit of years" in words(fit)
    assert "y per 100,000 units of years" in words(fitted("y ~ t | x + offset(log(years / 1e5))"))


def test_sampling_weights_multiply_the_person_time(tmp_path):
    table = TABLE.assign(w=np.where(TABLE["x"] > 0, 3.0, 1.0))
    fitted(table=table, weights="w").save(tmp_path / "fit")
    fit = sb.load(tmp_path / "fit")
    sample, frame = fit._fit.sample, fit.model_frame()
    assert sample.weights @ sample.outcome == pytest.approx(
        table.w @ table.y / (table.w @ table.years)
    )
    assert (frame["y"] == table["y"]).all()
    assert frame["(weights)"].to_numpy() == pytest.approx(table["w"])
    assert frame["(offset)"].to_numpy() == pytest.approx(np.log(table["years"]))


def first_is(**values):
    table = TABLE.astype(float)
    table.loc[0, list(values)] = list(values.values())
    return table


@pytest.mark.parametrize(
    ("formula", "table", "options", "message"),
    [
        (FORMULA, first_is(years=0), {}, r"'log\(years\)' is not finite in .*`subset`"),
        (FORMULA, first_is(years=-1), {}, r"'log\(years\)' is not finite"),
        (FORMULA, first_is(y=-1), {}, "'y' is negative"),
        (FORMULA, TABLE.assign(y=0), {}, "'y' is constant"),
        (FORMULA, TABLE.assign(y=2 * TABLE["years"]), {}, "its rate is constant"),
        (FORMULA, TABLE, {"offset": "years"}, "not both"),
        ("y ~ t | x + offset(1000 * years)", TABLE, {}, "looks unlogged"),
        ("y ~ t | x", TABLE.assign(g=["a", "b"] * 300), {"offset": "g"}, "'g' holds labels"),
        ("Surv(years, y > 1) ~ t | offset(x)", TABLE, {"horizon": 2}, "takes no offset"),
    ],
)
def test_refusals(formula, table, options, message):
    with pytest.raises(sb.InputError, match=message):
        fitted(formula, table, **options)


def test_a_gap_in_the_person_time_is_a_gap():
    with pytest.warns(DataWarning, match=r"Dropped 1 .*log\(years\)"):
        assert from_formula(FORMULA, first_is(years=np.nan)).n == 599


@pytest.mark.parametrize("table", [TABLE, cohort(ends_at_event=True)])
@pytest.mark.parametrize("unit", [1, 12, 1e5])
def test_only_an_unlogged_offset_is_refused(table, unit):
    from_formula("y ~ t | x", table, offset=np.log(unit * table["years"].to_numpy()))
    if unit < 1e5:
        with pytest.raises(sb.InputError, match="looks unlogged"):
            from_formula("y ~ t | x", table.assign(years=unit * table["years"]), offset="years")


def test_a_dot_that_brings_in_follow_up_to_an_event_is_refused():
    table = cohort(ends_at_event=True)
    with pytest.raises(sb.InputError, match="The dot makes 'years' a covariate"):
        from_formula("y ~ t | .", table.assign(size=np.log(table["years"])), offset="size")


def test_the_name_of_a_log_is_a_whole_word():
    with pytest.raises(sb.InputError, match="looks unlogged"):
        from_formula("y ~ t", TABLE.assign(oncology_years=TABLE["years"]), offset="oncology_years")


@pytest.mark.parametrize("outcome", ["log(y + 1)", "ln_y"])
def test_a_logged_outcome_takes_no_offset_and_the_advice_gives_the_log_of_the_rate(outcome):
    table = TABLE.assign(ln_y=np.log(TABLE["y"] + 1))
    with pytest.raises(sb.InputError, match="seems to be a log") as caught:
        from_formula(f"{outcome} ~ t | offset(log(years))", table)
    advised = str(caught.value).split("make the outcome ")[1].split(".\n")[0]
    rates = (table["y"] + 1) / table["years"]
    np.testing.assert_allclose(from_formula(f"{advised} ~ t", table).outcome, np.log(rates))


def test_a_short_time_to_the_event_is_no_heavy_tail():
    assert "heavy tail" not in words(fitted(table=cohort(ends_at_event=True)))


def test_a_group_needs_as_many_events_as_the_whole_sample():
    table = cohort(ends_at_event=True)
    is_few = (table.index < 200) & (table["y"] * table["y"].cumsum() <= 2)
    table = table.assign(g=np.where(is_few, "few", "rest"), y=table["y"].map({0: "no", 1: "yes"}))
    fit = fitted(f"{FORMULA} + g", table)
    with pytest.warns(DataWarning, match="the rarer occurs in only 2"):
        assert set(fit.effect(scale="ratio", by="g")["group"]) == {"rest"}
    assert "rate of y = yes per" in words(fit)
