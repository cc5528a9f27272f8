"""A group that can't answer a question is named, and gets no number."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import sharpbounds as sb
from expected import CONFOUNDING_LEFT, POOR_FIT, allows
from simulated import LINEAR, linear_table

N = 600
ROW, RANDOM = np.arange(N), np.random.default_rng(1)
ODD = ROW % 3 == 0
TABLE = linear_table(N).assign(
    g=np.where(ODD, "odd", "usual"),
    unit=ROW // 15 * 3 + ROW % 3,
    days=RANDOM.exponential(10, N),
    died=1 * (RANDOM.random(N) < 0.8),
)
COHORT = {"formula": "Surv(days, died) ~ t | a + g", "horizon": 6}


def fit(data, formula="y ~ t | a + g", **options):
    return sb.apo_bounds(formula, data, doses=0, gamma=1, folds=2, **LINEAR, **options)


def changed(**values):
    return TABLE.assign(**{name: TABLE[name].mask(ODD, x) for name, x in values.items()})


FAULTS = {
    "one dose": (changed(t=0.0), {}, "'t' never varies, so"),
    "one dose a unit": (
        changed(t=TABLE["unit"] / 100),
        {"absorb": "unit", "formula": "y ~ t | a + g"},
        "never varies within a level of 'unit'",
    ),
    "one outcome": (changed(y=10.0), {}, "'y' is constant"),
    "three cases": (changed(y=20 * (ROW < 9)), {"formula": "I(y > 10) ~ t | g"}, "only 3 of 200"),
    "two events": (
        changed(died=1 * (ROW < 6), days=ROW / 50),
        COHORT,
        "Only 2 rows have the",
    ),
    "short follow-up": (changed(days=TABLE["days"] % 5), COHORT, "is past all follow-up"),
    "one dose in one table": ([TABLE, changed(t=0.0)], {}, "in table 2. The dose 't' never"),
}


@pytest.mark.parametrize("fault", FAULTS)
@allows(CONFOUNDING_LEFT, POOR_FIT, "Dose 0 has little support")
def test_a_group_that_could_not_be_fitted_alone_has_no_effect(fault):
    data, options, cause = FAULTS[fault]
    with pytest.raises(sb.InputError):
        fit(data, subset=ODD, **options)
    results = fit(data, **options)
    for effect in (sb.Slope(), sb.Shift(by=-0.1)):
        with pytest.warns(sb.DataWarning, match=f"no answer where g is odd.*{cause}"):
            assert results.effect(effect, by="g")["group"].tolist() == ["usual"]
    with pytest.raises(sb.InputError, match=cause):
        results.effect(by="g", versus="odd")
    with pytest.raises(sb.InputError, match=cause):
        results.critical_gamma(effect=sb.Slope(), group=("g", "odd"))
    with pytest.warns(sb.DataWarning, match=cause):
        results.plot("effect", by="g", ax=Figure().subplots())


@allows(CONFOUNDING_LEFT, POOR_FIT, "Dose 0 has little support")
def test_a_group_with_one_dose_keeps_its_mean_there_and_a_cap_that_moves_nobody():
    results = fit(changed(t=0.0))
    own = results.subgroups("g").set_index("group").loc["odd"]
    assert own["estimate"] == pytest.approx(TABLE["y"][ODD].mean(), abs=own["se_lower"] / 2)
    assert results.effect(sb.Cap(high=0.5), by="g")["estimate"][0] == 0


def test_a_group_whose_doses_are_all_outliers_has_no_curve():
    is_coded = ROW < 35
    results = fit(
        TABLE.assign(t=TABLE["t"].mask(is_coded, 9999), g=is_coded),
        accept=("missing_codes", "dose_in_covariates"),
    )
    with pytest.warns(sb.DataWarning, match="where g is True. Every value of the dose"):
        assert results.subgroups("g")["group"].tolist() == [False]


@pytest.mark.parametrize("sizes", [(60, 3), (60, 0), (0, 60)])
def test_a_group_must_be_large_in_every_imputed_table(sizes):
    results = fit([TABLE.assign(g=1 * (size > ROW)) for size in sizes])
    with pytest.warns(sb.DataWarning, match="30 rows in every imputed table: 1"):
        assert results.effect(by="g")["group"].tolist() == [0]


@allows(POOR_FIT, CONFOUNDING_LEFT)
def test_a_dose_that_the_covariates_determine_in_a_group_has_no_supported_slope_there():
    results = fit(changed(t=TABLE["a"] / 2))
    with pytest.warns(sb.SupportWarning, match="g is odd.*determine the dose"):
        assert results.effect(by="g")["supported"].tolist() == [False, True]
