"""Benchmarks and the equivalent Γ, against closed forms and fits without the covariate."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.optimize import brentq
from scipy.special import expit
from scipy.stats import norm
from statsmodels.regression.linear_model import OLS

import sharpbounds as sb
from benchmarks.designs.twins import TWINS
from expected import CONFOUNDING_LEFT, DROPPED_ROWS, LEVERED_SLOPE, allows
from real_tables import data_path
from sharpbounds.nuisance.terms.basis import Basis, Term, Transform, smooth_ranks
from simulated import LINEAR, MEAN_SIZE, half_width, linear_table


def test_benchmarks_approach_the_true_density_ratio(large):
    table = linear_table(200_000, seed=9)
    ratio = norm.pdf(table["t"], 0.5 * table["a"]) / norm.pdf(table["t"], scale=np.sqrt(1.25))
    expected = np.quantile(np.maximum(ratio, 1 / ratio), [0.5, 0.95])
    frame = large.benchmark()
    assert frame.index.tolist() == ["a", "b", "g", "(noise)"]
    assert frame.loc["a", ["median", "q95"]].tolist() == pytest.approx(expected, rel=0.05)
    assert (frame.loc[["b", "g", "(noise)"], "median"] < 1.04).all()


def spread_of(full, reduced):
    return np.quantile(np.maximum(full / reduced, reduced / full), [0.5, 0.95])


def test_a_covariate_that_splits_the_dose_or_widens_it_has_its_true_density_ratio():
    random = np.random.default_rng(0)
    shifts, widens = random.integers(0, 2, (2, 12_000))
    t = 3 * shifts + (1 + widens) * random.standard_normal(12_000)
    y = t + random.standard_normal(12_000)
    data = pd.DataFrame({"y": y, "t": t, "shifts": shifts, "widens": widens})
    frame = sb.apo_bounds("y ~ t | .", data).benchmark()[["median", "q95"]]
    full = norm.pdf(t, 3 * shifts, 1 + widens)
    unshifted = (norm.pdf(t, 0, 1 + widens) + norm.pdf(t, 3, 1 + widens)) / 2
    unwidened = (norm.pdf(t, 3 * shifts, 1) + norm.pdf(t, 3 * shifts, 2)) / 2
    assert frame.loc["shifts"].tolist() == pytest.approx(spread_of(full, unshifted), rel=0.1)
    assert frame.loc["widens"].tolist() == pytest.approx(spread_of(full, unwidened), rel=0.1)


def test_in_a_panel_only_what_varies_within_a_unit_moves_the_density():
    random = np.random.default_rng(0)
    unit = np.arange(9000) // 30
    level = random.standard_normal(300)[unit]
    within, e, noise = random.standard_normal((3, 9000))
    t = 2 * level + 0.5 * within + e
    data = pd.DataFrame({"y": t + noise, "t": t, "a": 3 * level + within, "unit": unit})
    row = sb.apo_bounds("y ~ t | a", data, absorb="unit").benchmark().loc["a", ["median", "q95"]]
    true = spread_of(norm.pdf(e), norm.pdf(0.5 * within + e, scale=np.sqrt(1.25)))
    assert row.tolist() == pytest.approx(true, rel=0.07)


def test_a_treatments_chances_are_averaged_over_the_hidden_covariate():
    random = np.random.default_rng(0)
    a, b, noise = random.standard_normal((3, 12_000))
    chance = expit(1.5 * a + 0.5 * b - 2)
    t = random.random(12_000) < chance
    fit = sb.apo_bounds("y ~ t | .", pd.DataFrame({"y": t + noise, "t": t, "a": a, "b": b}))
    averaged = expit(1.5 * a[:500, None] + 0.5 * b - 2).mean(axis=0)
    true = spread_of(np.where(t, chance, 1 - chance), np.where(t, averaged, 1 - averaged))
    assert fit.benchmark("a").loc["a", ["median", "q95"]].tolist() == pytest.approx(true, rel=0.07)


@pytest.mark.parametrize("options", [{}, {"repeats": 2, "clusters": np.arange(3000) // 5}])
@pytest.mark.parametrize("design", ["bent", "factor", "binary", "skewed_dose"])
def test_the_slopes_benchmark_is_that_of_training_again(design, options, monkeypatch):
    table = TWINS[design].sample(3000, np.random.default_rng(2))

    def benchmark():
        return sb.apo_bounds("y ~ t | .", table, **options).benchmark("x0", effect=sb.Slope(2))

    reused = benchmark().loc["x0"]
    monkeypatch.setattr("sharpbounds.analysis.equivalent_gamma.needs_no_training", lambda *_: False)
    trained = benchmark().loc["x0"]
    for column in ("without", "equivalent_gamma", "equivalent_gamma_high"):
        assert reused[column] == pytest.approx(trained[column], rel=0.02)
    for column in ("r2_dose", "r2_outcome"):
        assert reused[column] == pytest.approx(trained[column], abs=0.02)


def test_a_covariates_transforms_leave_together(table):
    results = sb.apo_bounds("y ~ t | a + I(a**3) + exp(a / 9) + b + a:g", table, **LINEAR)
    frame = results.benchmark({"first": "a", "by label": "I(a**3)", "rest": ["b", "g"]})
    assert frame.loc["first", "median"] == frame.loc["by label", "median"] > 1.15
    assert frame.loc["rest", "median"] < 1.1
    assert results.benchmark(["b", ["a", "b"]]).index.tolist() == ["b", "a + b", "(noise)"]
    with pytest.raises(sb.InputError, match="groups"):
        results.benchmark("c")


def test_a_predictable_covariate_draws_a_warning_with_its_group(table):
    results = sb.apo_bounds("y ~ t | a + b + g + total", table.eval("total = a + b"), **LINEAR)
    with pytest.warns(sb.CollinearityWarning, match=r'\["a", "b", "total"\]'):
        assert results.benchmark("a").loc["a", "median"] < 1.05


def test_the_equivalent_gamma_approaches_its_closed_form(large_linear):
    """`a` has the partial R² 1/5 with the dose, and 4/9 with the outcome."""
    frame = large_linear.benchmark(effect=sb.Slope(), times=0.5)
    r2_dose, z = 0.5 * 0.25, 0.5 * 0.2**2 / (0.9 * 0.8)
    r2_outcome = (np.sqrt(0.5) + np.sqrt(z)) ** 2 / (1 - z) * 0.8
    bias = np.sqrt(r2_outcome * r2_dose / (1 - r2_dose))
    true = brentq(lambda gamma: half_width(gamma) * MEAN_SIZE - bias, 1, 9)
    found = frame.loc["a", ["r2_dose", "r2_outcome", "adjusted"]].tolist()
    assert found == pytest.approx([r2_dose, r2_outcome, 1 - bias], rel=0.04)
    assert 1 < frame.loc["a", "equivalent_gamma_high"] / frame.loc["a", "equivalent_gamma"] < 1.04
    assert frame.loc["a", "without"] == pytest.approx(1.4, abs=0.02)
    assert frame.loc["a", "equivalent_gamma"] == pytest.approx(true, rel=0.03)
    assert (frame.loc[["b", "g", "(noise)"], "equivalent_gamma"] < 1.01).all()
    assert frame[["median", "q95", "max"]].equals(large_linear.benchmark())


def test_a_benchmark_is_a_fit_without_the_covariate(table, results):
    row = results.benchmark("a", contrast=(1, -1), times=0.5).loc["a"]
    reduced = sb.apo_bounds("y ~ t | b + g", table).contrast(1, -1, gamma=1)
    assert reduced["estimate"][0] == pytest.approx(row["without"], abs=0.08)
    assert "adjusted" not in row


@allows(CONFOUNDING_LEFT, DROPPED_ROWS, LEVERED_SLOPE)
def test_sensemakrs_benchmark_of_the_fragile_finding():
    controls = "fat_2001to2005_gtd + fat_2006to2010_gtd + total_eligible + santos10 + gdppc"
    data = pd.read_csv(data_path("colombia.csv"))
    fit = sb.apo_bounds(f"yes_vote ~ fat_2011to2015_gtd | {controls}", data, **LINEAR)
    row, slope = fit.benchmark("santos10", effect=sb.Slope()).iloc[0], fit.effect()["estimate"][0]
    assert row[["r2_dose", "r2_outcome"]].tolist() == pytest.approx([0.0301, 0.2528], abs=1e-3)
    assert slope - row["adjusted"] == pytest.approx(0.6068 + 0.2443, abs=abs(slope - 0.6068))


@pytest.mark.parametrize("asked", [{"effect": sb.Slope()}, {"contrast": (1, -1), "scale": "ratio"}])
def test_a_twin_that_explains_the_effect_has_the_critical_gamma(asked):
    table = TWINS["linear"].sample(15_000, np.random.default_rng(1)).eval("y = y + 9")
    plain = sb.apo_bounds("y ~ t | .", table, doses=0, **LINEAR)
    for fit in (plain, plain.assuming(r2_outcome=0.2)):
        found = fit.benchmark("x0", **asked).loc["x0", "equivalent_gamma"]
        assert np.log(found) == pytest.approx(np.log(fit.critical_gamma(**asked).point), rel=0.15)


@pytest.mark.parametrize(("times", "what"), [(1.5, "outcome"), (6, "dose")])
def test_an_impossible_twin_is_infinite_and_says_why(results, times, what):
    with pytest.warns(sb.InferenceWarning, match=f"{times} times as strong as 'a'.*of the {what}"):
        row = results.benchmark("a", effect=sb.Slope(), times=times).loc["a"]
    assert np.isinf(row[["equivalent_gamma", "r2_outcome", "adjusted"]]).all()


def test_chance_makes_no_covariate_look_strong_or_weak():
    """With a few huge prizes, two networks differ by more than educ explains of the dose."""
    formula = "yearn.2 ~ yearlpr | male + agew + educ + tixbot + workthen + xearn.3"
    fit = sb.apo_bounds(formula, pd.read_csv(data_path("lottery.csv")), doses=0)
    shares = fit.benchmark(["agew", "educ"], effect=sb.Slope())["r2_dose"]
    # Least squares gets the terms that the fit adjusts for, which take some of educ's share.
    scaled = fit._fit.scaled
    plain = OLS(scaled.sample.dose, np.c_[scaled.features(slice(None)), np.ones(fit.nobs)]).fit()
    educ = [column.name for column in scaled.sample.columns].index("educ")
    expected = plain.tvalues[educ] ** 2 / plain.df_resid
    assert shares["agew"] < expected / 2 < shares["educ"] < 2 * expected


@allows(CONFOUNDING_LEFT)
def test_a_covariate_with_outliers_has_the_shares_of_least_squares():
    controls = ["fat_2010to2013", "elev", "gdppc", "pop13"]
    data = pd.read_csv(data_path("colombia.csv")).dropna(subset=controls)
    right = " + ".join(controls)
    fit = sb.apo_bounds(
        f"yes_vote ~ santos14 | {right}",
        data,
        doses=50,
        outcome_learner="linear",
        dose_learner="linear",
    )
    on_dose = smf.ols(f"santos14 ~ {right}", data).fit()
    row = fit.benchmark("gdppc", effect=sb.Slope(), times=2).loc["gdppc"]
    assert row["r2_dose"] == pytest.approx(2 * on_dose.tvalues["gdppc"] ** 2 / on_dose.df_resid)


@pytest.mark.parametrize("effect", [sb.Slope(), sb.Shift(0.2)])
def test_a_plots_upper_limits_are_at_the_level_that_it_names(effect):
    usual, other = (
        sb.apo_bounds("y ~ t | a + b", linear_table(500), alpha=x, **LINEAR) for x in (0.05, 0.3)
    )
    usual.benchmark(["b"], effect=effect)  # which is then held
    shown = usual._scene("benchmark", None, None, 0.3, effect=effect, groups=["b"]).table
    expected = other.benchmark(["b"], effect=effect)["equivalent_gamma_high"]
    assert shown["equivalent_gamma_high"].tolist() == pytest.approx(expected.tolist())


@pytest.fixture
def with_idle_series(monkeypatch):
    """A fit whose search kept 150 cosines in `b`, which has no part in the dose."""

    def find_terms(covariates, *_):
        cosines = [(Transform(1, "cosine", k),) for k in range(1, 151)]
        terms = tuple(Term(x, 0.0, 0.5**0.5, is_clear=False, in_outcome=False) for x in cosines)
        return Basis(terms, ranks=(smooth_ranks(1, covariates[:, 1]),), serves_every_learner=True)

    monkeypatch.setattr("sharpbounds.nuisance.scaled_sample.find_terms", find_terms)
    return sb.apo_bounds("y ~ t | a + b", linear_table(1000))


def test_a_covariate_with_only_idle_terms_hardly_moves_the_density(with_idle_series):
    assert with_idle_series.benchmark(["b"]).loc["b", "q95"] < 1.15


@pytest.mark.parametrize("effect", [sb.Slope(), sb.Shift(by=0.3)])
def test_the_estimate_without_noise_is_the_fits_own(with_idle_series, effect):
    without = with_idle_series.benchmark(["b"], effect=effect).loc["(noise)", "without"]
    assert without == with_idle_series.effect(effect)["estimate"][0]
