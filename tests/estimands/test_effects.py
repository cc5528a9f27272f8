"""Slopes, shifts and caps, against closed forms and each other."""

import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy.optimize import brentq
from scipy.stats import norm

import sharpbounds as sb
from benchmarks.designs import true_effects
from benchmarks.designs.curves import DESIGNS
from checkout import FIXTURES
from expected import (
    FEW_DRAWS,
    FEW_ROWS_IN_TAIL,
    LITTLE_SUPPORT,
    OTHER_METHOD,
    allows,
)
from simulated import FORMULA, LINEAR, MEAN_SIZE, NUMBERS, SD, half_width, linear_table, usual


def moved_by_scaling(times):
    """E|α|: the distance between the distributions of T and of times·T, given the covariates."""
    t, a = np.meshgrid(np.linspace(-9, 9, 3601), np.linspace(-6, 6, 241))
    gap = norm.pdf(t, times * 0.5 * a, times) - norm.pdf(t, 0.5 * a)
    return (np.abs(gap) * norm.pdf(a)).sum() * 0.005 * 0.05


# Each effect at Γ = 1, and what multiplies a curve's half-width: E|α|, or at Γ² the share moved.
CLOSED_FORMS = {
    sb.Slope(): (1, MEAN_SIZE),
    sb.Shift(by=0.5): (0.5, 2 * (2 * norm.cdf(0.25) - 1)),
    sb.Shift(by=-0.3, times=0.8): (-0.3, None),
    sb.Shift(times=0.8): (0, moved_by_scaling(0.8)),
    sb.Cap(high=0): (-SD * norm.pdf(0), 0.5),
    sb.Cap(low=-0.5): (SD * norm.pdf(0.5 / SD) - 0.5 * norm.sf(0.5 / SD), norm.sf(0.5 / SD)),
    sb.Cap(1, -1): (0, 2 * norm.sf(1 / SD)),
}


@pytest.mark.parametrize("effect", CLOSED_FORMS, ids=str)
def test_each_effect_and_its_critical_gamma_approach_their_closed_forms(large_linear, effect):
    (value, size), power = CLOSED_FORMS[effect], 2 if isinstance(effect, sb.Cap) else 1
    frame = large_linear.effect(effect, gamma=[1, 1.7, 3])
    assert frame["estimate"][0] == pytest.approx(value, abs=0.015) and frame["supported"].all()
    if size is not None:
        widths = size * half_width(frame["gamma"] ** power)
        np.testing.assert_allclose(
            frame[["lower", "upper"]].T, [value - widths, value + widths], atol=0.03
        )
        true = brentq(lambda x: size * half_width(x**power) - abs(value), 1, 100) if value else 1
        found = large_linear.critical_gamma(effect=effect)
        assert found.ci <= found.point == pytest.approx(true, rel=0.05)


@pytest.mark.parametrize("clustered", [False, True])
def test_with_linear_learners_the_slope_is_least_squares(clustered):
    n = 12_800
    table = linear_table(n).assign(w=lambda x: 1 + x["b"].abs(), c=np.arange(n) // 8)
    table["y"] += np.random.default_rng(1).standard_normal(n // 8)[table["c"]] * table["t"]
    table = table.sample(frac=1, random_state=0)  # so that no fit finds the clusters itself
    options = {"cov_type": "cluster", "cov_kwds": {"groups": table["c"]}} if clustered else {}
    plain = smf.wls("y ~ t + a + b + g", table, weights=table["w"]).fit(
        **options or {"cov_type": "HC3"}
    )
    results = sb.apo_bounds(
        FORMULA, table, weights="w", clusters="c" if clustered else None, doses=0, **LINEAR
    )
    row = results.effect(gamma=1).iloc[0]
    assert row["estimate"] == pytest.approx(plain.params["t"], rel=1e-9)
    assert row["se_lower"] == pytest.approx(plain.bse["t"], rel=0.03)
    assert usual(results).estimate == pytest.approx(plain.params["t"], rel=1e-9)


@pytest.mark.parametrize("name", ["skewed", "binary", "point_mass"])
def test_skewed_doses_point_masses_and_binary_outcomes(name):
    design = DESIGNS[name]
    sample = design.sample(6000, np.random.default_rng(0))
    results, limit = sb.apo_bounds("y ~ t | .", sample, doses=1, gamma=2), design.doses[3]
    ends = sample["t"].agg(["min", "max"]).to_numpy()
    for effect, true in (
        (sb.Slope(), true_effects.slope(design, sample, 2)),
        (sb.Shift(times=0.8), true_effects.shift(design, 2, 0, 0.8, ends)),
        (sb.Cap(limit), true_effects.cap(design, 2, limit, 1)),
        (sb.Cap(low=limit), true_effects.cap(design, 2, limit, -1)),
    ):
        found = results.effect(effect)[["lower", "upper"]].to_numpy()[0]
        assert found == pytest.approx(true, abs=0.13 * (true[1] - true[0]))


def test_a_shift_moves_a_point_mass_with_its_own_jump():
    table = linear_table(6000, effect=0)
    table["t"] = np.where(table["t"].abs() < 0.4, 0, table["t"] - 0.4 * np.sign(table["t"]))
    table["y"] += table["t"] + 2 * (table["t"] == 0)
    row = sb.apo_bounds(FORMULA, table, doses=1, **LINEAR).effect(sb.Shift(0.5), gamma=1).iloc[0]
    assert row["estimate"] == pytest.approx(0.5 - 2 * (table["t"] == 0).mean(), abs=0.07)


@allows(LITTLE_SUPPORT)
def test_a_shift_between_levels_nets_what_arrives_against_what_leaves():
    table = linear_table(6000, effect=0)
    table["t"] = np.random.default_rng(0).integers(4, size=6000)
    table["y"] += table["t"] ** 2
    results = sb.apo_bounds(FORMULA, table, **LINEAR)
    with pytest.warns(sb.DataWarning, match="2.% of the rows stay where they are"):
        row = results.effect(sb.Shift(1), gamma=2).iloc[0]
    assert row["share_moved"] == pytest.approx((table["t"] < 3).mean()) and row["supported"]
    # The lowest level empties and the highest fills; the others are as full as they were.
    expected = 9 / 4 + np.array([-0.5, 0.5]) * half_width(2)
    assert row[["lower", "upper"]].tolist() == pytest.approx(expected, abs=0.08)
    assert not results.effect(sb.Shift(0.5))["supported"].any()


@pytest.mark.parametrize("by", [0.5, 0.1, 0.01, 1e-4])
def test_bounds_shrink_with_the_shift(results, large_linear, by):
    width = 4 * (2 * norm.cdf(by / 2) - 1) * half_width(3)
    for fit in (results, large_linear):
        row = fit.effect(sb.Shift(by), gamma=3).iloc[0]
        error = row["se_lower"] + row["se_upper"]  # the two bounds move apart together
        assert row["upper"] - row["lower"] == pytest.approx(width, abs=3 * error)
        assert error < 0.15 * width  # the error shrinks with the shift too


def test_no_change_is_exactly_nothing(results):
    for nothing in (sb.Shift(), sb.Cap(99)):
        frame = results.effect(nothing)
        assert (frame[[*NUMBERS, "share_moved"]] == 0).all().all() and frame["supported"].all()
        assert (results.effect(nothing, scale="ratio")[["ci_lower", "ci_upper"]] == 1).all().all()


@allows(LITTLE_SUPPORT)
def test_a_cap_below_every_dose_is_the_curve_less_the_mean(table):
    results = sb.apo_bounds(FORMULA, table.assign(t=table["t"].clip(-1)))
    for dose in (-1, -1.2):
        curve = results.summary_frame(doses=dose, gamma=1)["estimate"][0]
        capped = results.effect(sb.Cap(dose), gamma=1)["estimate"][0]
        assert capped == pytest.approx(curve - table["y"].mean(), abs=0.05 if dose == -1 else 1e-9)


def test_a_policys_ratio_is_of_the_mean_under_it_to_the_observed_one(table, results):
    difference, ratio = (results.effect(sb.Cap(0), scale=x) for x in ("difference", "ratio"))
    ends = ["lower", "upper", "ci_lower", "ci_upper"]
    np.testing.assert_allclose(ratio[ends], 1 + difference[ends] / table["y"].mean(), atol=2e-3)
    assert ratio["share_moved"][0] == pytest.approx((table["t"] > 0).mean())


@pytest.mark.parametrize(
    "options",
    [
        {"inference": "bootstrap", "n_boot": 60, "folds": 2, **LINEAR},
        {"repeats": 2, **LINEAR},
        {"outcome_learner": "boosting", "dose_learner": "forest", "folds": 2},
        {"outcome_learner": "paper_network", "dose_learner": "paper_network", "folds": 2},
    ],
    ids=["bootstrap", "repeats", "trees", "paper"],
)
def test_other_ways_of_fitting_agree_and_are_saved(table, results, options):
    other = sb.apo_bounds(FORMULA, table, doses=0, **options)
    loaded = pickle.loads(pickle.dumps(other))
    for effect in (sb.Slope(), sb.Shift(0.4), sb.Cap(0.5)):
        ours, theirs = (each.effect(effect, gamma=1.5).iloc[0] for each in (results, other))
        assert theirs["upper"] == pytest.approx(ours["upper"], abs=3 * ours["se_upper"])
        assert 0.65 < theirs["se_upper"] / ours["se_upper"] < 2.3
        assert loaded.effect(effect, gamma=1.5).iloc[0].equals(theirs)


def test_units_change_only_what_they_should(table):
    changed = table.assign(y=100 * table["y"] - 7, t=table["t"] / 1000 + 3)
    first, second = (sb.apo_bounds(FORMULA, x, n_doses=2, **LINEAR) for x in (table, changed))
    for before, after, factor in (
        (sb.Slope(), sb.Slope(), 1e5),
        (sb.Shift(0.5), sb.Shift(0.0005), 100),
        (sb.Cap(0.5), sb.Cap(3.0005), 100),
    ):
        np.testing.assert_allclose(
            second.effect(after)[NUMBERS] / factor, first.effect(before)[NUMBERS], atol=1e-5
        )


@allows(FEW_ROWS_IN_TAIL)
@allows(OTHER_METHOD)
def test_a_fit_of_format_1_answers_the_new_questions():
    old = sb.load(FIXTURES / "format1" / "network.sharpbounds")
    assert old.effect(gamma=1)["estimate"][0] == pytest.approx(1, abs=0.2)
    assert old.benchmark("a", effect=sb.Slope(), times=0.5).loc["a", "without"] > 1.2
    assert old.critical_gamma(test="pairs").ci >= old.critical_gamma().ci


@pytest.mark.parametrize(
    ("effect", "reason"),
    [
        (sb.Shift(3), "hardly ever receive such doses"),
        (sb.Shift(50), "100% of the rows that it would move would leave"),
        (sb.Cap(-9), "moves rows to a dose outside the range"),
        (sb.Cap(3.2), "fewer than 10 effective rows"),
    ],
    ids=str,
)
def test_a_policy_without_support_is_marked_and_warns(results, effect, reason):
    with pytest.warns(sb.SupportWarning, match=reason):
        assert not results.effect(effect)["supported"].any()


@allows("Rows whose dose is a gross outlier")
def test_what_an_analyst_may_not_have_meant(table):
    skewed = table.assign(t=np.exp(1.5 * table["t"]))
    with pytest.raises(sb.InputError, match=r'(?s)-0.10536.*accept="logged_dose"'):
        sb.apo_bounds("y ~ log(t) | a", skewed, **LINEAR).effect(sb.Shift(times=0.9))
    with pytest.warns(sb.InferenceWarning, match="extreme doses carry the slope.*its log"):
        sb.apo_bounds(FORMULA, skewed, **LINEAR).effect()
    logged = skewed.rename(columns={"t": "log_t"})
    with pytest.warns(sb.InferenceWarning, match=r"carry the slope.*more evenly\.$"):
        sb.apo_bounds("y ~ log_t | a", logged, **LINEAR).effect()
    mistyped = sb.apo_bounds(
        FORMULA,
        table.assign(t=table["t"].mask(table.index < 9, 999)),
        accept="missing_codes",
        **LINEAR,
    )
    with pytest.warns(sb.DataWarning, match=r"gross outlier \(9 here\)"):
        mistyped.effect(sb.Shift(-0.1))


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda x: sb.Cap(), "needs a limit"),
        (lambda x: sb.Cap(1, 2), "`low` must be below"),
        (lambda x: sb.Shift(times=0), "above 0"),
        (lambda x: x.effect(sb.Slope), "must come from"),
        (lambda x: sb.Slope(per=0), "above 0"),
        (lambda x: sb.Slope(per="sd"), '"iqr"'),
        (lambda x: x.effect(versus="u"), "Give `by` too"),
        (lambda x: x.effect(by="g", versus="w"), "Its levels are u, v"),
        (lambda x: x.critical_gamma(effect=sb.Slope(), contrast=(1, 0)), "only one"),
        (lambda x: x.critical_gamma(effect=sb.Slope(), test="band"), "is of a flat curve"),
        (lambda x: x.critical_gamma(test="pairs", threshold=10), 'use the test "band"'),
        (lambda x: x.critical_gamma(group="g"), "one of its levels"),
    ],
)
def test_questions_that_cant_be_answered(results, ask, message):
    with pytest.raises(sb.InputError, match=message):
        ask(results)


@allows(FEW_DRAWS, FEW_ROWS_IN_TAIL)
def test_another_method_refuses_the_new_questions_by_name(table):
    other = sb.apo_bounds(FORMULA, table, method="jesson", n_boot=3, n_doses=3, **LINEAR)
    for name, ask in {
        "effect": other.effect,
        "by": lambda: other.contrast(1, 0, by="g"),
        "group": lambda: other.critical_gamma(group=("g", "u")),
        "test": lambda: other.critical_gamma(test="pairs"),
        "contrast": lambda: other.benchmark(contrast=(1, 0)),
    }.items():
        with pytest.raises(sb.InputError, match=f'`{name}.*"jesson"'):
            ask()
    assert "slope" not in other.summary().as_text() and other.critical_gamma().doses is None
