"""The change in the slope per unit of a covariate."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import sharpbounds as sb
from expected import CONFOUNDING_LEFT, IMPOSSIBLE_TWIN, POOR_FIT, allowing, allows
from simulated import FORMULA, LINEAR, MEAN_SIZE, NUMBERS, half_width, linear_table, words

QUICK = {**LINEAR, "doses": 0, "gamma": [1, 1.5]}
BY_B = sb.Interaction("b")
pytestmark = allows(CONFOUNDING_LEFT, POOR_FIT)  # a linear model of the outcome lacks the product


def modified(n, seed=0, size=0.3, by="b"):
    table = linear_table(n, seed)
    return table.assign(y=table["y"] + size * table["t"] * table[by])


@pytest.fixture(scope="module")
def table():
    return modified(800)


@pytest.fixture(scope="module")
def fit(table):
    with allowing(CONFOUNDING_LEFT, POOR_FIT):
        return sb.apo_bounds(FORMULA, table, **QUICK)


def test_it_and_its_bounds_approach_their_closed_forms():
    """With e and m standard normal, α is their product."""
    fit = sb.apo_bounds(FORMULA, modified(12_000, size=0.1), **QUICK)
    for _, row in fit.effect(BY_B, gamma=[1, 2]).iterrows():
        width = half_width(row["gamma"]) * MEAN_SIZE**2
        assert abs(row["lower"] - (0.1 - width)) < 3 * row["se_lower"] < 0.04
        assert abs(row["upper"] - (0.1 + width)) < 3 * row["se_upper"] < 0.04


def test_with_linear_learners_it_is_least_squares_with_every_product():
    """The modifier also moves the dose and changes a covariate's effect, which misleads t * a."""
    table = modified(800, size=1, by="a").eval("y = y + a * a + a * b")
    found = sb.apo_bounds(FORMULA, table, **QUICK).effect(sb.Interaction("a")).iloc[0]
    plain = smf.ols("y ~ a * (t + b + g) + I(a**2)", table).fit(cov_type="HC3")
    assert found["estimate"] == pytest.approx(plain.params["a:t"])
    assert found["se_lower"] == pytest.approx(plain.bse["a:t"], rel=0.05)


def test_for_two_values_it_is_the_difference_of_two_slopes():
    table = linear_table(4000).assign(v=lambda x: 1.0 * (x["b"] > 0.8))
    fit = sb.apo_bounds("y ~ t | a + b + g + v", table.eval("y = y + 0.2 * t * v"), **QUICK)
    found = fit.effect(sb.Interaction("v"), gamma=[1, 3])
    groups = fit.effect(by="v", versus=0, gamma=[1, 3])
    np.testing.assert_allclose(found[NUMBERS], groups[NUMBERS], atol=0.02)
    np.testing.assert_allclose(found["se_upper"], groups["se_upper"], rtol=0.05)


def test_its_units_are_the_covariates(table, fit):
    other = sb.apo_bounds(FORMULA, table.assign(b=50 - 10 * table["b"]), **QUICK).effect(BY_B)
    mirrored = other[["upper", "lower", "ci_upper", "ci_lower"]].to_numpy() * -10
    found = fit.effect(BY_B)[["lower", "upper", "ci_lower", "ci_upper"]]
    np.testing.assert_allclose(mirrored, found, rtol=1e-6)
    logged = sb.apo_bounds("y ~ t | a + log(b) + g", table.assign(b=np.exp(table["b"])), **QUICK)
    found = logged.effect(sb.Interaction("log( b )"))[NUMBERS]
    np.testing.assert_allclose(found, fit.effect(BY_B)[NUMBERS], rtol=1e-6)


def test_for_a_treatment_of_two_levels_the_covariates_origin_plays_no_part(table):
    treated = table.assign(t=table["t"] > 0)
    near, far = (
        sb.apo_bounds(FORMULA, treated.assign(b=table["b"] + origin), **LINEAR).effect(BY_B)
        for origin in (0, 2000)
    )
    np.testing.assert_allclose(far[NUMBERS], near[NUMBERS], rtol=1e-6)


@pytest.mark.parametrize("varies", [True, False])
def test_a_short_panel_does_not_shrink_it(varies):
    random, unit = np.random.default_rng(0), np.repeat(np.arange(1000), 3)
    level, m = random.standard_normal(1000)[unit], random.standard_normal(3000)
    m = m if varies else m[unit]
    t = level + random.standard_normal(3000)
    y = level + t * (1 + m) + random.standard_normal(3000)
    table = pd.DataFrame({"y": y, "t": t, "m": m, "unit": unit})
    with allowing("Left out, as the absorbed", "little support"):
        fit = sb.apo_bounds("y ~ t | m", table, absorb="unit", **QUICK)
    found = fit.effect(sb.Interaction("m")).iloc[0]
    assert abs(found["estimate"] - 1) < 3 * found["se_lower"] < 0.13


@allows(IMPOSSIBLE_TWIN)
def test_it_goes_wherever_an_effect_goes(table, fit, tmp_path):
    found = fit.critical_gamma(effect=BY_B)
    assert fit.effect(BY_B, gamma=found.ci)["ci_lower"][0] == pytest.approx(0, abs=1e-3)
    assert "change in the slope of 0 per unit of b" in found.null
    limited = fit.assuming(r2_outcome=0.05).effect(BY_B, gamma=1.5)
    assert limited["lower"][0] > fit.effect(BY_B, gamma=1.5)["lower"][0]
    assert [*fit.effect(BY_B, by="g", gamma=1)["group"]] == ["u", "v"]
    assert "for each unit of b" in words(fit, effect=BY_B)
    assert "interaction of t with b" in " ".join(str(sb.compare([fit], effect=BY_B)).split())
    for kind in ("effect", "contour", "benchmark"):
        scene = fit._scene(kind, None, None, None, effect=BY_B)
        labels = " ".join(f"{scene.x_label} {scene.y_label} {scene.caption}".split())
        assert "per unit of b" in labels or "interaction of t with b" in labels
    fit.report(tmp_path / "report.html", effect=BY_B)
    assert "for each unit of b" in (tmp_path / "report.html").read_text("utf-8")


def test_the_bootstrap_agrees(table, fit):
    drawn = sb.apo_bounds(FORMULA, table, inference="bootstrap", n_boot=40, folds=2, **QUICK)
    found, expected = (each.effect(BY_B, gamma=1.5).iloc[0] for each in (drawn, fit))
    assert found["se_lower"] == pytest.approx(expected["se_lower"], rel=0.3)


@allows(IMPOSSIBLE_TWIN)
def test_a_benchmark_keeps_the_modifier(fit):
    found = fit.benchmark(effect=BY_B)
    assert [*found.index] == ["a", "g", "(noise)"] and "r2_dose" not in found
    with pytest.raises(sb.InputError, match="can't leave out 'b'"):
        fit.benchmark({"both": ["a", "b"]}, effect=BY_B)


def test_what_has_no_interaction_is_refused(table, fit):
    for ask, message in (
        (lambda: fit.effect(sb.Interaction("g")), "'g' holds labels.*`by`"),
        (lambda: fit.effect(sb.Interaction("t")), "no numeric covariate 't'.*'a', 'b'"),
        (lambda: fit.effect(BY_B, scale="ratio"), "An interaction has no ratio"),
        (lambda: fit.plot("r2_contour", effect=BY_B), "Only the slope"),
        (lambda: sb.Interaction(["a", "b"]), "the name of one covariate"),
    ):
        with pytest.raises(sb.InputError, match=message):
            ask()
    rounded = sb.apo_bounds(FORMULA, table.assign(b=np.sign(table["b"])), **QUICK)
    with pytest.raises(sb.InputError, match="'b' never varies in the rows asked about"):
        rounded.effect(BY_B, by="b")


@pytest.mark.parametrize("absorb", [None, ["unit", "period"]])
def test_an_interaction_needs_the_dose_to_vary_at_two_values_of_its_covariate(absorb):
    random = np.random.default_rng(0)
    unit, period = random.integers(60, size=600), random.integers(8, size=600)
    exposed = unit % 2
    x, dose, noise = random.normal(size=(3, 600))
    table = pd.DataFrame({"unit": unit, "period": period, "exposed": exposed, "x": x})

    def interaction(t):
        rows = table.assign(t=t, y=(1 + exposed) * t + x + noise / 100)
        fit = sb.apo_bounds("y ~ t | x + exposed", rows, absorb=absorb, **LINEAR)
        return fit.effect(sb.Interaction("exposed"), gamma=1)["estimate"][0]

    fixed = random.normal(size=60)[unit] if absorb else 0
    with pytest.raises(sb.InputError, match="varies at only one value of 'exposed'"):
        interaction(np.where(exposed, dose, fixed))
    assert interaction(np.where(exposed, dose, dose / 5)) == pytest.approx(1, abs=0.02)
