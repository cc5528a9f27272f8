"""Several doses as one, against least squares, closed forms and invariances."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import sharpbounds as sb
from expected import (
    CONFOUNDING_LEFT,
    IMPOSSIBLE_TWIN,
    LITTLE_SUPPORT,
    POOR_FIT,
    allowing,
    allows,
)
from real_tables import data_path
from sharpbounds.checks import from_formula
from simulated import LINEAR, MEAN_SIZE, NUMBERS, half_width, words

FORMULA = "y ~ a + b + c | x + g"
STEPS = {"a": 1, "b": 2, "c": -0.5}
SLOPES = np.array([0.5, 0.3, -0.4])
COVARIANCE = 0.5 + 0.5 * np.eye(3)
QUICK = {**LINEAR, "doses": [-0.2, 0.2], "gamma": [1, 1.5]}


def mixture(n, seed=0):
    random = np.random.default_rng(seed)
    x, noise = random.standard_normal((2, n))
    doses = random.multivariate_normal([0, 0, 0], COVARIANCE, n) + np.outer(x, [0.5, 0, -0.3])
    table = pd.DataFrame(doses, columns=[*STEPS])
    return table.assign(y=doses @ SLOPES + x + noise, x=x, g=random.choice(["u", "v"], n))


@pytest.fixture(scope="module")
def table():
    return mixture(600)


@pytest.fixture(scope="module")
def fit(table):
    return sb.apo_bounds(FORMULA, table, direction=STEPS, **QUICK)


def numbers(fit):
    return pd.concat([fit.effect(), fit.summary_frame()])[NUMBERS].to_numpy()


def test_the_slope_and_its_bounds_approach_their_closed_forms():
    found = (
        sb.apo_bounds(FORMULA, mixture(12_000), direction=STEPS, **QUICK).effect(gamma=2).iloc[0]
    )
    steps = np.array([*STEPS.values()])
    sd = (steps @ np.linalg.solve(COVARIANCE, steps)) ** -0.5  # of the position, given the mix
    truth = SLOPES @ steps + np.array([-1, 1]) * half_width(2) * MEAN_SIZE / sd
    assert abs(found["lower"] - truth[0]) < 3 * found["se_lower"] < 0.1
    assert abs(found["upper"] - truth[1]) < 3 * found["se_upper"] < 0.1


def test_linear_learners_give_the_sum_of_least_squares_slopes(table, fit):
    steps = pd.Series(STEPS)
    plain = smf.ols("y ~ a + b + c + x + g", table).fit(cov_type="HC3")
    found = fit.effect().iloc[0]
    assert found["estimate"] == pytest.approx(plain.params[steps.index] @ steps)
    se = np.sqrt(steps @ plain.cov_params().loc[steps.index, steps.index] @ steps)
    assert found["se_lower"] == pytest.approx(se, rel=0.05)
    weights = np.exp(table["x"] / 3)
    weighted = sb.apo_bounds(FORMULA, table, direction=steps, weights=weights, **QUICK)
    plain = smf.wls("y ~ a + b + c + x + g", table, weights=weights).fit()
    assert weighted.effect()["estimate"][0] == pytest.approx(plain.params[steps.index] @ steps)


def test_one_dose_with_a_step_of_one_gives_the_plain_slope(table):
    plain = sb.apo_bounds("y ~ a | b + c + x + g", table, **QUICK).effect()[NUMBERS]
    for formula, steps in ("y ~ a | b + c + x + g", {"a": 1}), (FORMULA, {"a": 1, "b": 0, "c": 0}):
        found = sb.apo_bounds(formula, table, direction=steps, **QUICK).effect()[NUMBERS]
        np.testing.assert_allclose(found, plain, rtol=1e-6)


@pytest.mark.parametrize("names", ["ab", "abc"])
def test_order_and_units_change_nothing_even_with_ties(table, names):
    heaped = table.round({"a": 1, "b": 1, "c": 1, "y": 0})
    steps = {name: STEPS[name] for name in names}
    first = sb.apo_bounds(f"y ~ {' + '.join(names)}", heaped, direction=steps, **QUICK)
    other = heaped.assign(a=heaped["a"] * 37.3 + 5, b=heaped["b"] / -7).iloc[::-1]
    steps |= {"a": 37.3, "b": -2 / 7}
    second = sb.apo_bounds(f"y ~ {' + '.join(names[::-1])}", other, direction=steps, **QUICK)
    np.testing.assert_allclose(numbers(second), numbers(first), rtol=1e-7)


def test_iqr_is_each_doses_own_and_follows_the_weights(table):
    ranges = table[[*STEPS]].quantile(0.75) - table[[*STEPS]].quantile(0.25)
    assert from_formula(FORMULA, table, direction="iqr").direction.steps == pytest.approx([*ranges])
    some = from_formula(FORMULA, table, direction={"a": "iqr", "b": 0, "c": 1}).direction
    assert some.steps == pytest.approx([ranges["a"], 1]) and some.held == ("b",)
    counts = 1 + 3 * (table["a"].abs() > 1)
    weighted = from_formula(FORMULA, table, direction="iqr", weights=counts).direction
    repeated = np.ptp(np.quantile(np.repeat(table["a"], counts), [0.25, 0.75]))
    assert weighted.steps[0] == pytest.approx(repeated, abs=0.02)


def test_arrays_and_the_dot_give_the_same_fit(table, fit):
    dotted = sb.apo_bounds("y ~ a + b + c | .", table, direction=STEPS, **QUICK)
    model = sb.APOBounds(table["y"], table[[*STEPS]], table[["x", "g"]], direction=STEPS)
    from_arrays = model.fit(**QUICK)
    for each in (dotted, from_arrays):
        np.testing.assert_allclose(numbers(each), numbers(fit))
    pd.testing.assert_frame_equal(from_arrays.predict(table[:2]), fit.predict(table[:2]))


def test_predict_keeps_each_rows_mix_and_survives_saving(table, tmp_path):
    raw = table.assign(a=np.exp(table["a"]))
    steps = {"log(a)": 1, "b": 2, "c": -0.5}
    sb.apo_bounds("y ~ log(a) + b + c | x", raw, direction=steps, **QUICK).save(tmp_path / "fit")
    loaded = sb.load(tmp_path / "fit")
    frame = loaded.model_frame()
    assert [*frame] == ["y", "steps", "log(a)", "b", "c", "x"]
    np.testing.assert_allclose(frame["log(a)"], table["a"])
    rows = raw[:5]
    found = loaded.predict(rows, doses=0.3, gamma=1)["estimate"]
    moved = rows.assign(a=rows["a"] * np.e, b=rows["b"] + 2, c=rows["c"] - 0.5)
    np.testing.assert_allclose(loaded.predict(moved, doses=0.3, gamma=1)["estimate"], found)
    np.testing.assert_allclose(loaded.predict(frame[:5], doses=0.3, gamma=1)["estimate"], found)
    doses = table[[*STEPS]][:5] + np.outer(0.3 - frame["steps"][:5], [*STEPS.values()])
    np.testing.assert_allclose(found, doses @ SLOPES + rows["x"], atol=0.3)
    with pytest.raises(sb.InputError, match="no column 'b'"):
        loaded.predict(rows.drop(columns="b"))


@allows(IMPOSSIBLE_TWIN)  # by least squares too, a twin of x would explain over all that is left
def test_benchmarks_keep_the_mix_and_never_name_it(table, fit):
    found = fit.benchmark(effect=sb.Slope())
    assert [*found.index] == ["g", "x", "(noise)"]
    without = smf.ols("y ~ a + b + c + g", table).fit().params[[*STEPS]] @ pd.Series(STEPS)
    assert found.loc["x", "without"] == pytest.approx(without)
    with pytest.raises(sb.InputError, match='`groups` must be one of "g", "x"'):
        fit.benchmark("a")


def test_summaries_and_plots_say_what_a_step_is(table, fit):
    step = "1 more a, 2 more b and 0.5 less c"
    for text in (words(fit), " ".join(sb.compare([fit]).as_text().split())):
        assert step in text and "mix of doses" in text
    alike = from_formula(FORMULA, table, direction=dict.fromkeys(STEPS, 2)).direction
    assert str(alike) == "2 more of each of a, b and c"
    assert "per step" in words(fit) and "other doses" not in words(fit)
    for kind in ("bounds", "effect"):
        label = fit._scene(kind, None, None, None).caption
        assert step in label and "mix of doses" in label


def test_imputed_tables_share_the_first_ones_steps(table):
    other = table.assign(a=table["a"].where(table.index > 60, 2 * table["a"]))
    pooled = sb.apo_bounds(FORMULA, [table, other], direction="iqr", **QUICK)
    first, second = (each.sample.direction for each in pooled._fit.by_table())
    assert first == second
    fits = (smf.ols("y ~ a + b + c + x + g", each).fit() for each in (table, other))
    expected = np.mean([each.params[[*STEPS]] @ first.steps for each in fits])
    assert pooled.effect()["estimate"][0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("doses", "direction", "message"),
    [
        ("a + b", None, "more than one dose.*`direction`"),
        ("a + b", {"a": 1}, "no step for 'b'.*A step of 0"),
        ("a + b", {"a": 1, "b": 1, "z": 1}, "names 'z', which is no dose"),
        ("a + exp(b)", {"a": 1, "b": 1}, r'names \'b\'.*"exp\(b\)": 1'),
        ("a + b", {"a": 0, "b": 0.0}, "Every step of `direction` is 0"),
        ("a + b", {"a": 1, "b": np.nan}, "one finite number"),
        ("a + b", [1, 1], "a step for each dose by name"),
        ("a + a", "iqr", "named twice"),
        ("a + rare", "iqr", "interquartile range of 'rare' is 0.*as a number"),
        ("a + b + total", "iqr", "collinear: 'a' is a linear function of 'b', 'total'"),
        ("a + b + total", {"a": 1, "b": 0, "total": 0}, "collinear"),
        ("a + cube", "iqr", "collinear: 'cube' is a function of 'a'"),
        ("a + I(a^2)", "iqr", "functions of fewer columns"),
        ("a + x", "iqr", "The dose 'x' is also among the covariates"),
        ("a + exp_x", "iqr", "The dose 'exp_x' is an exact function of the covariate 'x'"),
        ("a + g", "iqr", "The dose 'g' takes only two values"),
        ("a + y", "iqr", "are the same column"),
        ("a + b:c", "iqr", "must be one variable"),
        (" + ".join(f"I(a + {j})" for j in range(21)), "iqr", "at most 20"),
    ],
)
def test_a_direction_that_cannot_be_used_is_refused(table, doses, direction, message):
    table = table.eval("total = a + b\ncube = a**3\nrare = b * (b > 1)\nexp_x = exp(x / 2)")
    with pytest.raises(sb.InputError, match=message):
        from_formula(f"y ~ {doses} | x", table, direction=direction)


def test_steps_are_not_multiplied_and_each_dose_must_vary_within_units(table, fit):
    with pytest.raises(sb.InputError, match="no meaning for steps"):
        fit.effect(sb.Shift(times=0.9))
    panel = table.assign(unit=table.index // 6, b=np.repeat(table["b"][:100].to_numpy(), 6))
    with pytest.raises(sb.InputError, match="determine the dose 'b'"):
        from_formula(FORMULA, panel, direction=STEPS, absorb="unit")


@allows(CONFOUNDING_LEFT, LITTLE_SUPPORT, POOR_FIT)
def test_steps_below_zero_draw_a_warning(table):
    zeros = table.assign(a=(table["a"] - 0.2).clip(0))
    fit = sb.apo_bounds("y ~ a + b | x", zeros, direction="iqr", **QUICK)
    with pytest.warns(sb.InferenceWarning, match=f"below 0 in {(table['a'] < 0.2).mean():.0%}"):
        fit.summary_frame(gamma=1)
    amounts = table.assign(a=table["a"].abs())
    fit = sb.apo_bounds("y ~ a + b | x", amounts, direction={"a": 1, "b": 1}, **QUICK)
    fit.effect(sb.Shift(-0.05), gamma=1)
    with allowing("little support"), pytest.warns(sb.DataWarning, match="'a' below 0 in"):
        fit.effect(sb.Shift(-0.5), gamma=1)


def test_a_far_value_of_one_dose_is_named_and_if_accepted_counts_as_it_is(table):
    coded = table.assign(b=table["b"].where(table.index != 7, 9999))
    with pytest.raises(sb.InputError, match="'b' is 9999 in row 7"):
        sb.apo_bounds(FORMULA, coded, direction=STEPS, **QUICK)
    found = sb.apo_bounds(FORMULA, coded, direction=STEPS, accept="outliers", **QUICK)
    slope = found.effect(gamma=1)["estimate"][0]
    steps = pd.Series(STEPS)
    plain = smf.ols("y ~ a + b + c + x + g", coded).fit()
    assert slope == pytest.approx(plain.params[steps.index] @ steps)


@allows(CONFOUNDING_LEFT)
def test_the_nutrients_agree_with_least_squares():
    doses = ["log(fiber)", "log(magn)", "log(pota)", "log(sodi)"]
    covariates = "age + sex + race + income + C(education) + smoking + activity"
    table = pd.read_csv(data_path("mixture.csv"))
    formula, steps = f"bmi ~ {' + '.join(doses)} | {covariates}", dict.fromkeys(doses, 1)
    found = sb.apo_bounds(formula, table, direction=steps, **QUICK).effect().iloc[0]
    assert [found["estimate"], found["se_lower"]] == pytest.approx([-0.471, 0.234], abs=0.02)


def test_a_rates_ratio_per_step_is_poisson_regressions(table):
    random = np.random.default_rng(2)
    years = random.uniform(5, 50, len(table))
    cases = random.poisson(years * np.exp(table[[*STEPS]] @ SLOPES / 5))
    counts = table.assign(cases=cases, years=years)
    with allowing(POOR_FIT, CONFOUNDING_LEFT):
        fit = sb.apo_bounds(
            "cases ~ a + b + c | x + offset(log(years))",
            counts,
            direction=STEPS,
            time=table.index.to_numpy(),
            **QUICK,
        )
    plain = smf.poisson("cases ~ a + b + c + x", counts, exposure=years).fit(disp=False)
    found = fit.effect(scale="ratio").iloc[0]
    expected = np.exp(plain.params[[*STEPS]] @ pd.Series(STEPS))
    assert abs(found["estimate"] - expected) < found["se_lower"] / 2 < 0.02


def test_very_unequal_steps_are_refused(table):
    with pytest.raises(sb.InputError, match=r"too far from the doses' spreads.*that of 'b'"):
        from_formula("y ~ a + b | x", table, direction={"a": 1, "b": 1e-5})
