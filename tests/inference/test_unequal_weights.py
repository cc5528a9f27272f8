"""Case-control samples of a rare disease, and small domains of a survey."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import sharpbounds as sb
from sharpbounds.nuisance.learners.ridge import fit_logistic
from tests.helpers.expected import LITTLE_SUPPORT, allowing
from tests.helpers.simulated import LINEAR

LOG_RATIO = 0.5


def cases_and_controls(prevalence, n=600):
    """The risk is in proportion to exp(LOG_RATIO·t + 0.05·x), where it is small."""
    random = np.random.default_rng(0)
    case = np.repeat([0, 1], n)
    x = random.standard_normal(2 * n) + 0.3 * case
    t = 0.5 * x + random.standard_normal(2 * n) + LOG_RATIO * case
    return pd.DataFrame(
        {"y": case, "t": t, "x": x, "w": np.where(case, prevalence, 1 - prevalence)}
    )


def fit_to(table, **options):
    return sb.apo_bounds("y ~ t | x", table, weights="w", gamma=1, **LINEAR, **options)


@pytest.mark.parametrize("strata", [None, "y"])
@pytest.mark.parametrize("prevalence", [1e-3, 1e-6])
def test_a_rare_disease_is_as_precise_as_its_number_of_cases_allows(prevalence, strata):
    table = cases_and_controls(prevalence)
    fit = fit_to(table, strata=strata, doses=[-0.5, 0, 0.5])

    curve = fit.summary_frame()
    risk = prevalence * np.exp(LOG_RATIO * curve["dose"] - (LOG_RATIO**2 + 0.3**2 - 0.05**2) / 2)
    assert (curve["ci_lower"] < risk).all() and (risk < curve["ci_upper"]).all()
    assert (curve["ci_upper"] < 2 * curve["ci_lower"]).all()

    ratio = fit.contrast(0.5, -0.5, scale="ratio").iloc[0]
    assert ratio["ci_lower"] < np.exp(LOG_RATIO) < ratio["ci_upper"] < 2.5 * ratio["ci_lower"]

    regression = sm.WLS(table["y"], sm.add_constant(table[["t", "x"]]), table["w"])
    se = regression.fit(cov_type="HC1").bse["t"]
    assert fit.effect()["se_lower"][0] == pytest.approx(se, rel=0.25)


def test_the_risk_model_is_the_unweighted_one_with_its_intercept_moved():
    table = cases_and_controls(1e-4)
    features, event = table[["t", "x"]].to_numpy(), table["y"].to_numpy(float)
    model, _ = fit_logistic(features, event, (table["w"] / table["w"].mean()).to_numpy(), n_free=2)
    intercept, *slopes = sm.Logit(event, sm.add_constant(features)).fit(disp=False).params
    assert model.slopes == pytest.approx(slopes, abs=0.01)
    assert model.intercept == pytest.approx(intercept + np.log(1e-4), abs=0.01)


def test_a_dose_that_only_cases_have_is_unsupported():
    table = cases_and_controls(1e-3)
    table["t"] = np.arange(len(table)) % (3 + table["y"])
    with allowing(LITTLE_SUPPORT):
        curve = fit_to(table, doses=[0, 3]).summary_frame()
    assert curve["supported"].tolist() == [True, False]
    assert curve["ci_lower"][1] < 0.05


def test_a_small_domain_gains_from_the_terms_and_does_not_pay_for_them():
    random = np.random.default_rng(0)
    x = random.standard_normal((2000, 8))
    first, second = np.triu_indices(8, 1)
    pairs = (x[:, first] * x[:, second]) @ random.choice([-0.25, 0.25], len(first))
    t = pairs + random.standard_normal(len(x))
    table = (
        pd.DataFrame(x).add_prefix("x").assign(t=t, y=t + pairs + random.standard_normal(len(x)))
    )
    table["domain"] = np.arange(len(x)) // 100
    slopes = sb.apo_bounds("y ~ t | .", table, gamma=1, doses=[0]).effect(by="domain")
    # With the confounder known, the standard error is 1/√100. Without it, the bias is 0.6.
    assert slopes["se_lower"].median() == pytest.approx(0.1, rel=0.25)
    assert slopes["estimate"].mean() == pytest.approx(1, abs=0.07)


def test_the_search_finds_a_bend_in_a_rare_risk():
    table = cases_and_controls(1e-4)
    spread = np.where(table["y"], 1.5, 1)  # so the log odds are a parabola in z
    table["z"] = spread * np.random.default_rng(1).standard_normal(len(table))
    fit = sb.apo_bounds("y ~ t | x + z", table, weights="w", gamma=1, doses=[0])
    assert fit._fit.scaled.basis.covariate_terms
