"""Absorbed effects, against least squares on their indicators."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import sharpbounds as sb
from benchmarks.designs.field import PANELS, Additive
from expected import (
    CONFOUNDING_LEFT,
    FEW_CLUSTERS,
    IMPOSSIBLE_TWIN,
    LITTLE_SUPPORT,
    LONE_ROWS,
    POOR_FIT,
    allows,
)
from real_tables import data_path
from simulated import LINEAR, usual, words

# Some units have one row, and the linear learner misses the design's bends.
pytestmark = allows(LONE_ROWS, POOR_FIT)
TABLE = PANELS["unbalanced_panel"].sample(np.random.default_rng(1)).reset_index(drop=True)


def fit(table=TABLE, formula=Additive.formula, **options):
    design = {"absorb": ["unit", "year"], "clusters": "unit", "doses": [-1, 1]}
    return sb.apo_bounds(formula, table, **{**design, **LINEAR, **options})


def test_the_slope_is_that_of_least_squares_with_indicators():
    dummies = smf.ols("y ~ t + x0 + x1 + x2 + x3 + C(unit) + C(year)", TABLE).fit()
    results = fit()
    slope = results.effect(gamma=1).iloc[0]
    assert usual(results).estimate == pytest.approx(dummies.params["t"])
    assert slope["estimate"] == pytest.approx(dummies.params["t"], abs=0.5 * dummies.bse["t"])
    assert slope["se_lower"] == pytest.approx(dummies.bse["t"], rel=0.2)


def test_a_units_own_level_of_the_outcome_does_not_move_the_slope():
    own = np.random.default_rng(2).normal(0, 5, 400)[TABLE["unit"]]
    plain, moved = (fit(x).effect(gamma=[1, 2]) for x in (TABLE, TABLE.assign(y=TABLE["y"] + own)))
    np.testing.assert_allclose(moved[["lower", "upper"]], plain[["lower", "upper"]], atol=0.02)


def towns(varies_within_units):
    """The groups differ in their slopes, and in the grant that they get from the third year."""
    random = np.random.default_rng(3)
    unit, year = np.divmod(np.arange(1800), 6)
    group = random.integers(2, size=1800) if varies_within_units else unit % 2
    t = (random.random(300)[unit] + group) * (year >= 2) + random.normal(0, 0.1, 1800)
    x = random.standard_normal(1800)
    y = 5 + group * t + 0.2 * x + random.random(300)[unit] + random.normal(0, 0.3, 1800)
    return pd.DataFrame({"y": y, "t": t, "x": x, "group": group, "unit": unit, "year": year})


@allows(CONFOUNDING_LEFT, "Left out, as the absorbed")
@pytest.mark.parametrize("varies_within_units", [False, True])
@pytest.mark.parametrize("learner", ["linear", "network"])
def test_a_groups_slope_has_the_groups_own_effects(varies_within_units, learner):
    table = towns(varies_within_units)
    results = fit(table, "y ~ t | x + group", outcome_learner=learner, dose_learner=learner)
    shifts = results.r2_bounds(0.5, 1, by="group").eval("upper - estimate")
    for row in results.effect(by="group", gamma=1).itertuples():
        rows = table[table["group"] == row.group]
        dummies = smf.ols("y ~ t + x + C(unit) + C(year)", rows).fit()
        se = dummies.bse["t"]
        assert row.estimate == pytest.approx(dummies.params["t"], abs=0.3 * se)
        assert row.se_lower == pytest.approx(se, rel=0.2)
        assert shifts[row.Index] == pytest.approx(se * np.sqrt(dummies.df_resid), rel=0.1)


@allows(CONFOUNDING_LEFT)
@pytest.mark.parametrize("varies_within_units", [False, True])
def test_a_groups_bounds_are_those_of_a_fit_to_its_rows(varies_within_units):
    table = towns(varies_within_units)
    groups = fit(table, "y ~ t | x + group").effect(by="group", gamma=2)
    for row in groups.itertuples():
        own = fit(table[table["group"] == row.group], "y ~ t | x").effect(gamma=2).iloc[0]
        assert row.upper - row.lower == pytest.approx(own["upper"] - own["lower"], rel=0.05)


def grants(seed, *, staggered=False):
    """Every town gets a grant, and one group larger ones. `y` lacks the grant's effect."""
    random = np.random.default_rng(seed)
    unit, year = np.divmod(np.arange(1600), 8)
    group = unit % 2
    start = random.integers(2, 7, 200)[unit] if staggered else 4
    t = (random.uniform(0, 2, 200)[unit] + 0.7 * group) * (year >= start)
    y = 5 + random.normal(size=200)[unit] + 0.2 * year + random.normal(0, 0.1, 1600)
    return pd.DataFrame({"y": y, "t": t, "group": group, "unit": unit, "year": year})


@allows(CONFOUNDING_LEFT, FEW_CLUSTERS, LITTLE_SUPPORT)
@pytest.mark.parametrize("learner", ["linear", "network"])
def test_a_groups_contrasts_and_policies_have_the_groups_own_effects(learner):
    table = grants(0, staggered=True).eval("y = y + group * t")
    results = fit(table, "y ~ t | group", outcome_learner=learner, dose_learner=learner)
    for policy, dose in ((sb.Shift(times=0.8), "0.8 * t"), (sb.Cap(high=1), "t.clip(0, 1)")):
        change = table.eval(f"group * ({dose} - t)", engine="python")
        found = results.effect(policy, by="group", gamma=1)["estimate"]
        np.testing.assert_allclose(found, change.groupby(table["group"]).mean(), atol=0.015)
    if learner == "linear":  # the networks' rest on few rows
        found = results.contrast(1, 0, by="group", gamma=1)["estimate"]
        np.testing.assert_allclose(found, [0, 1], atol=0.08)


@allows(LITTLE_SUPPORT)
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("least_grant", [0, 1])
def test_a_years_effect_is_not_taken_for_a_step_at_a_dose_of_zero(seed, least_grant):
    table = grants(seed).eval(f"t = t + {least_grant} * (t > 0)").eval("y = y + t")
    results = fit(table, "y ~ t", outcome_learner="network", dose_learner="network")
    assert results.contrast(1.5, 0, gamma=1)["estimate"].item() == pytest.approx(1.5, abs=0.15)
    curve = results.predict(table[:1], doses=[0, 1.5], gamma=1)["estimate"]
    assert curve[1] - curve[0] == pytest.approx(1.5, abs=0.15)


@allows(CONFOUNDING_LEFT, "Left out, as the absorbed")
@pytest.mark.parametrize("varies_within_units", [False, True])
def test_an_interaction_lets_the_effects_vary_with_its_covariate(varies_within_units):
    table = towns(varies_within_units)
    table["y"] += 0.3 * table["group"] * table["year"]  # a trend of the group's own
    results = fit(table, "y ~ t | x + group", outcome_learner="linear", dose_learner="linear")
    row = results.effect(sb.Interaction("group"), gamma=1).iloc[0]
    apart = [smf.ols("y ~ t + x + C(unit) + C(year)", x).fit() for _, x in table.groupby("group")]
    se = np.hypot(*(each.bse["t"] for each in apart))
    difference = apart[1].params["t"] - apart[0].params["t"]
    assert row["estimate"] == pytest.approx(difference, abs=0.3 * se)
    assert row["se_lower"] == pytest.approx(se, rel=0.2)


def test_the_summary_counts_what_the_effects_leave_out():
    table = TABLE.assign(t=TABLE["t"].mask(TABLE["unit"] == 5, 1), area=np.sin(TABLE["unit"]))
    text = words(fit(table, Additive.formula + " + area"))
    assert "absorbed effects determine them: 'area'" in text
    assert f"{(TABLE['unit'].value_counts() == 1).sum()} as " in text
    assert "never varies within 1 of the" in text
    assert "only confounders that vary within" in text


@allows(IMPOSSIBLE_TWIN)
def test_a_panel_answers_every_question_after_saving(tmp_path):
    table = TABLE.assign(high=TABLE["x3"] > 0)
    results = fit(table.set_index(["unit", "year"]), "y ~ t | x0 + x1 + high")
    results.save(tmp_path / "fit")
    other = sb.load(tmp_path / "fit")
    for ask in (
        lambda x: x.summary_frame(),
        lambda x: x.effect(sb.Shift(0.2), by="high"),
        lambda x: x.benchmark(effect=sb.Slope(), times=0.5),
        lambda x: x.predict(table[:4]),
    ):
        pd.testing.assert_frame_equal(ask(results), ask(other))
    predicted = results.predict(table[table.duplicated("unit", keep=False)], doses=0, gamma=1)
    level = (table["y"] - 0.5 * table["t"])[table.duplicated("unit", keep=False)]
    assert np.corrcoef(predicted["estimate"], level)[0, 1] > 0.9
    results.report(tmp_path / "report.html")
    assert "absorbed" in (tmp_path / "report.html").read_text("utf-8")


def test_a_dose_that_the_effects_determine_is_refused():
    with pytest.raises(sb.InputError, match="determine the dose 't'"):
        fit(TABLE.assign(t=np.sin(TABLE["unit"]) + TABLE["year"]))


@allows(CONFOUNDING_LEFT)
@pytest.mark.parametrize("clusters", ["unit", None])
def test_a_numbered_unit_after_the_bar_is_pointed_to_absorb(clusters):
    with pytest.raises(sb.InputError, match='absorb="unit"'):
        fit(formula="y ~ t | unit + x0", absorb=None, clusters=clusters)


def test_the_county_panel_gives_the_slope_of_two_way_least_squares():
    panel = pd.read_csv(data_path("pm25") / "County_annual_PM25_CMR.csv")
    with pytest.raises(sb.InputError, match="absorb"):
        sb.apo_bounds("CMR ~ PM2.5 | C(FIPS)", panel)
    results = sb.apo_bounds("CMR ~ PM2.5", panel, absorb=["FIPS", "Year"], clusters="FIPS")
    slope = results.effect(gamma=1).iloc[0]
    assert abs(slope["estimate"] - 6.98) < slope["se_lower"] < 0.6


def test_factors_and_conditions_follow_the_rows_of_a_shuffled_table():
    table = TABLE.sample(frac=1, random_state=1)
    expected = fit(TABLE[TABLE["x3"] > -1]).effect()
    for absorb in (table[["unit", "year"]], table[["unit", "year"]].to_dict("list")):
        pd.testing.assert_frame_equal(
            fit(table, absorb=absorb, subset="x3 > -1").effect(), expected
        )


def unlike_units(seed, curve):
    """Units differ far more in dose than within, and their effects follow their doses."""
    random, unit = np.random.default_rng(seed), np.arange(4000) // 4
    own = random.standard_normal(1000)[unit]
    t = 1.5 * own + 0.7 * random.standard_normal(4000)
    y = curve(t) + 2 * (own - own.mean()) + random.standard_normal(4000)
    return pd.DataFrame({"y": y, "t": t, "unit": unit})


def test_units_effects_do_not_take_in_the_curves_bend():
    fit = sb.apo_bounds("y ~ t", unlike_units(0, lambda t: t**2 / 4), absorb="unit", doses=0)
    by_model = fit.predict({"unit": [0]}, doses=[-2, 0, 2], gamma=1)["estimate"]
    assert by_model @ [0.5, -1, 0.5] == pytest.approx(1, abs=0.15)


def test_the_noise_in_units_effects_does_not_tilt_the_curve():
    fits = (
        sb.apo_bounds("y ~ t", unlike_units(seed, np.zeros_like), absorb="unit", doses=0, **LINEAR)
        for seed in range(25)
    )
    contrasts = [fit.contrast(1, -1, gamma=1)["estimate"][0] for fit in fits]
    assert abs(np.mean(contrasts)) < 0.09


def test_strata_keep_the_default_clusters_unless_they_cut_through_units():
    table = TABLE.assign(region=TABLE["unit"] % 5)
    default, given = (fit(table, strata="region", clusters=x) for x in (None, "unit"))
    pd.testing.assert_frame_equal(default.effect(gamma=1), given.effect(gamma=1))
    for clusters in (None, "unit"):
        with pytest.raises(sb.InputError, match="lie in several strata"):
            fit(strata="year", clusters=clusters)


@pytest.mark.parametrize(
    ("text", "advised"), [("C(unit)[year]", "unit[year]"), ("unit^year", "unit:year")]
)
def test_fixests_terms_in_a_formula_are_pointed_to_absorb(text, advised):
    with pytest.raises(sb.InputError, match=re.escape(f'absorb="{advised}"')):
        fit(formula=f"y ~ t | x0 + {text}")


@pytest.mark.parametrize("term", ["unit", "C(unit)"])
@pytest.mark.parametrize("outcome", ["y", "I(y > 0)", "Surv(abs(y), x1 > 0)"])
def test_absorb_is_advised_only_where_it_works(outcome, term):
    short = TABLE.groupby("unit").head(3)  # so that a factor has too many levels
    with pytest.raises(sb.InputError, match="take it out of the formula") as said:
        sb.APOBounds.from_formula(f"{outcome} ~ t | x0 + {term}", short, clusters="unit")
    try:
        works = bool(sb.APOBounds.from_formula(f"{outcome} ~ t | x0", TABLE, absorb="unit"))
    except sb.InputError:
        works = False
    assert ('absorb="unit"' in str(said.value)) == works == ("Surv" not in outcome)
