"""Bands of a numeric covariate, as groups."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

import sharpbounds as sb
from simulated import LINEAR, NUMBERS, linear_table

BANDS = ["under 40", "40 to under 60", "60 or more"]
ASKED = {"by": "age", "breaks": [40, 60]}


@pytest.fixture(scope="module")
def table():
    age = np.random.default_rng(1).integers(20, 81, 900)
    return linear_table(900).assign(age=age, band=np.digitize(age, [40, 60]))


@pytest.fixture(scope="module")
def fit(table):
    return sb.apo_bounds("y ~ t | a + b + g + age + band", table, doses=0, gamma=[1, 1.5], **LINEAR)


def test_bands_answer_like_a_column_of_them_wherever_by_goes(fit):
    for ask in (
        fit.effect,
        fit.subgroups,
        lambda **options: fit.contrast(0.5, 0, **options),
        lambda **options: fit.r2_bounds(0.1, 0.1, **options),
        lambda **options: fit._scene("effect", None, None, None, **options).table,
        lambda **options: fit._scene("bounds", None, None, None, **options).table,
    ):
        found = ask(**ASKED)
        assert [*found["group"].unique()] == BANDS
        np.testing.assert_array_equal(found[NUMBERS], ask(by="band")[NUMBERS])
    for ask in (fit.robustness_value, lambda **x: fit.critical_gamma(effect=sb.Slope(), **x)):
        found = ask(group=("age", BANDS[1]), breaks=[40, 60])
        assert found.ci == ask(group=("band", 1)).ci and "age is 40 to under 60" in found.null


def test_a_bands_slope_is_least_squares_on_its_rows(table, fit):
    expected = smf.ols("y ~ t + a + b + g + age", table.query("40 <= age < 60")).fit().params["t"]
    assert fit.effect(gamma=1, **ASKED)["estimate"][1] == pytest.approx(expected)


def test_a_band_is_named_by_its_label_or_by_a_value_in_it(fit):
    expected = fit.effect(by="band", versus=1)[NUMBERS]
    for name in (BANDS[1], 40, 59):
        np.testing.assert_array_equal(fit.effect(versus=name, **ASKED)[NUMBERS], expected)


def test_the_ends_may_be_given_too(fit):
    expected = fit.effect(**ASKED)[NUMBERS]
    for breaks in ([-np.inf, 40, 60, np.inf], [20, 40, 60, 80], [0, 40, 60, 120]):
        np.testing.assert_array_equal(fit.effect(by="age", breaks=breaks)[NUMBERS], expected)
    with pytest.warns(sb.DataWarning, match="left out, as a subgroup needs 30 rows: 80 or more"):
        fit.effect(by="age", breaks=[40, 80])
    with pytest.warns(sb.DataWarning, match="30 rows: 40.1 to under 40.2"):
        fit.effect(by="age", breaks=[40.1, 40.2])


def test_the_forest_plot_lists_the_bands_from_the_top(fit):
    ax = fit.plot(effect=sb.Slope(), **ASKED)
    assert [each.get_text() for each in ax.get_yticklabels()] == BANDS[::-1]
    ax.figure.clear()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"breaks": 40}, "`breaks` cuts a covariate"),
        ({"by": "g", "breaks": 1}, "'g' holds labels"),
        ({"by": "age", "breaks": [60, 40]}, "increasing"),
        ({"by": "age", "breaks": [40, np.nan]}, "increasing"),
        ({"by": "age", "breaks": "40"}, "increasing"),
        ({"by": "age", "breaks": 3}, "runs from 20 to 80.*not a number of bands"),
        ({"by": "a"}, "900 values.*`breaks`"),
        ({**ASKED, "versus": "young"}, "Its levels are under 40, 40 to under 60, 60 or more"),
    ],
)
def test_breaks_that_make_no_bands_are_refused(fit, options, message):
    with pytest.raises(sb.InputError, match=message):
        fit.effect(**options)


def test_the_forest_plot_marks_the_estimate_in_all_rows(fit):
    layers = fit._scene("effect", None, None, None, **ASKED).layers
    (line,) = (each for each in layers if each.key == "Estimate in all rows")
    assert line.data["x"][0] == fit.effect()["estimate"][0]


def test_the_groups_marks_at_one_dose_stand_side_by_side(fit):
    layers = fit._scene("bounds", 1, 0, None, **ASKED).layers
    edges = np.ravel([x.data[["left", "right"]] for x in layers if x.shape == "boxes"])
    assert len(edges) == 6 and np.diff(edges).min() > -1e-12 and edges[0] == -edges[-1]
