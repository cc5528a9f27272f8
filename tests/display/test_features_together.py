"""What summaries and tables say where categories, dropout, surveys and dependence meet."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import sharpbounds as sb
from simulated import LINEAR

N = 600


@pytest.fixture(scope="module")
def cohort():
    rng = np.random.default_rng(0)
    x, noise, chance = rng.standard_normal((3, N))
    dose = 0.5 * x + chance
    y = (dose > 0) + x + noise
    return pd.DataFrame(
        {
            "x": x,
            "noise": noise,
            "chance": chance,
            "dose": dose,
            "arm": np.where(dose > 0, "drug", "control"),
            "y": y,
            "gappy": np.where(rng.random(N) < 0.25, np.nan, y),
            "years": rng.exponential(np.where(dose > 0, 2, 4)),
        }
    )


def flowing(printed):
    return " ".join(printed.as_text().split())


def test_a_regression_that_ignores_a_found_dependence_says_so(cohort):
    persistent = {x: lfilter([1], [1, -0.8], cohort[x]) for x in ("noise", "chance")}
    series = cohort.assign(dose=persistent["chance"], y=persistent["noise"])
    found, given, independent = (
        sb.apo_bounds("y ~ dose | x", table, **LINEAR, **options)
        for table, options in [(series, {}), (series, {"time": np.arange(N)}), (cohort, {})]
    )
    said = "The error of 'Least squares' ignores the dependence"
    assert said in flowing(found.summary())
    text = flowing(sb.compare([found, given, independent]))
    assert f"(1): {said}" in text and text.count(said) == 1


def test_a_gap_that_comes_from_whom_the_effect_is_for_is_not_put_down_to_bends(cohort):
    varying = cohort.assign(y=(cohort["dose"] > 0) * 4 * cohort["x"] + cohort["noise"])
    fit = sb.apo_bounds("y ~ arm | x", varying)
    among_treated = sb.Difference(among="treated")
    text = flowing(fit.summary(effect=among_treated))
    usual = float(re.search(r"Least squares (\S+)", text)[1])
    assert usual < fit.effect(among_treated, gamma=1)["ci_lower"][0]
    assert "as linear" not in text


def test_terms_are_judged_by_the_levels_that_are_compared(cohort):
    # The bend sends rows to the middle level, so it leaves a slope in the levels' numbers alone.
    bend = cohort["x"] ** 2
    ends = np.where(np.arange(N) % 2, "a", "c")
    level = np.where(np.minimum(bend, 2) + 1.5 * cohort["chance"] > 1.3, "b", ends)
    table = cohort.assign(level=level, y=2 * bend + cohort["noise"])
    fit = sb.apo_bounds("y ~ level | x", table)
    for contrast in [("b", "a"), ("b", "c")]:
        text = flowing(fit.summary(contrast=contrast))
        assert "close most of the gap" in text and "terms that a search found" in text
    with pytest.warns(sb.InferenceWarning) as caught:
        sb.apo_bounds("y ~ level | x", table, **LINEAR).effect()
    assert any("The fit leaves confounding" in str(each.message) for each in caught)


def test_a_table_keeps_each_error_under_its_regression_and_states_each_design(cohort):
    weighted = sb.apo_bounds("gappy ~ arm | x", cohort, missing="weight", **LINEAR)
    jackknife = (np.arange(N)[:, None] % 20 != np.arange(20)) * 20 / 19
    design = {"weights": np.ones(N), "replicate_weights": jackknife, "replicate_scale": 19 / 20}
    replicated = sb.apo_bounds("y ~ dose | x", cohort, **design, **LINEAR)
    text = flowing(sb.compare([weighted, replicated]))
    pair = r" [\d.]+ Its standard error \([\d.]+\) "
    assert re.search(f"Least squares, complete rows{pair}Least squares{pair}-", text)
    assert "Replicate weights 20" in text
    assert f"(1): The outcome is missing in {cohort['gappy'].isna().sum()} of" in text
    assert "difference between its levels, or per step of its dose" in text


def test_a_table_of_a_treatment_and_a_dose_names_the_doses_contrast():
    random = np.random.default_rng(0)
    dose = random.integers(1, 4, 300)
    table = {"dose": dose, "y": dose + random.normal(size=300)}
    fits = [sb.apo_bounds(f"y ~ {term}", table, **LINEAR) for term in ("C(dose)", "dose")]
    text = flowing(sb.compare(fits, contrast=(3, 1), gamma=1))
    assert "between its levels, or for its dose = 3 against 1" in text


def test_cox_is_not_set_against_risks_where_the_ratio_is_of_mean_times(cohort):
    formula = "Surv(years, years < 6) ~ arm | x"
    fit = sb.apo_bounds(formula, cohort, horizon=3, measure="rmst", **LINEAR)
    text = flowing(fit.summary(scale="ratio"))
    cox = float(re.search(r"Cox hazard ratio (\S+)", text)[1])
    assert fit.effect(scale="ratio")["estimate"][0] < 1 < cox
    assert "run opposite ways" in text and "cohort's risks" not in text


def test_a_level_needs_rows_that_show_the_outcome(cohort):
    unseen = cohort.assign(y=cohort["y"].mask(cohort["arm"] == "drug"))
    with pytest.raises(sb.InputError, match="'drug' of 'arm' is in only 0 of the rows with an"):
        sb.apo_bounds("y ~ arm | x", unseen, missing="weight", **LINEAR)
