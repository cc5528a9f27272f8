"""The default method's standard errors, against plain second implementations."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import integrate
from scipy.stats import norm
from scipy.stats import t as student
from statsmodels.regression.linear_model import OLS, WLS

import sharpbounds as sb
from expected import FEW_CLUSTERS, LEVERED_SLOPE, POOR_FIT, allowing, allows
from sharpbounds.data.covariances import covariance_of
from sharpbounds.data.sampling import sampling_design
from sharpbounds.estimands.slope import partial_out
from sharpbounds.inference.estimates import Estimate
from simulated import LINEAR, SANDWICH, linear_table


class Known:
    """A Gaussian with mean 0, whatever the data."""

    def __init__(self, scale):
        self.scale = scale

    def fit(self, features, target, weights):
        pass

    def predict_law(self, features):
        return sb.PredictedLaw(means=np.zeros(len(features)), scales=self.scale)


@allows(POOR_FIT)
@pytest.mark.parametrize(("gamma", "side"), [(1, 1), (3, 1), (3, -1), (10, 1)])
@pytest.mark.parametrize("fanning", [-0.5, 0.5])
def test_a_bound_and_its_error_are_a_local_quadratics(gamma, side, fanning):
    """With no covariates and a given bandwidth, S is HC3, and M has a closed form.

    The noise is smaller near the dose than elsewhere, or larger, so that M or S is the greater.
    """
    table = linear_table(2000, effect=0)
    table["y"] = (table["y"] - 10.5) * np.exp(fanning * table["t"].abs())
    sd, y, t = 1.6, table["y"].to_numpy(), table["t"].to_numpy()
    options = {"outcome_learner": Known(sd), "dose_learner": Known(1.0), "bandwidth": 0.8}
    row = sb.apo_bounds("y ~ t", table, doses=0.2, gamma=gamma, **options).summary_frame().iloc[0]

    trust = gamma / (1 + gamma)
    level = trust if side > 0 else 1 - trust
    quantile = sd * norm.ppf(level)

    def phi(value):
        excess = value - quantile
        return value + side * (gamma - 1 / gamma) * excess * (level - (excess < 0))

    def moment(power):
        return integrate.quad(
            lambda x: phi(x) ** power * norm.pdf(x, scale=sd), -15, 15, points=[quantile]
        )[0]

    near = np.abs(t - 0.2) < 0.8
    u = (t[near] - 0.2) / 0.8
    x, w = np.vander(u, 3, increasing=True), (1 - u**2) * np.exp(t[near] ** 2 / 2)
    plain = WLS(phi(y[near]), x, w).fit(cov_type="HC3")
    row_weights = np.linalg.solve(x.T * w @ x, x.T * w)[0]
    by_distribution = moment(2) - moment(1) ** 2
    rescaled = by_distribution * np.clip(
        np.mean((phi(y) - moment(1)) ** 2) / by_distribution, 0.05, 3
    )
    observed, modelled = plain.bse[0] ** 2, row_weights @ row_weights * rescaled
    assert (modelled > observed) == (fanning > 0)
    name = "upper" if side > 0 else "lower"
    assert row[name] == pytest.approx(plain.params[0], abs=2e-3)
    assert row[f"se_{name}"] ** 2 == pytest.approx(
        observed + trust * max(modelled - observed, 0), rel=5e-3
    )


def test_the_designs_covariance_is_the_cluster_sandwich():
    random = np.random.default_rng(0)
    clusters, y = random.integers(12, size=300), random.standard_normal(300)
    x = np.eye(2)[random.integers(2, size=300)]
    plain = OLS(y, x).fit(
        cov_type="cluster", cov_kwds={"groups": clusters, "use_correction": False}
    )
    whole = sampling_design(np.full(300, 1 / 300), clusters)
    groups = [np.flatnonzero(column) for column in x.T]
    scores = [
        covariance_of(whole.subset(rows)).scores(plain.resid[rows] / len(rows)) for rows in groups
    ]
    np.testing.assert_allclose(covariance_of(whole).matrix(np.array(scores)), plain.cov_params())


def test_estimates_add_and_scale():
    first, second = np.random.default_rng(0).standard_normal((2, 50))
    more = (SANDWICH, 30.0)
    a, b = Estimate(2.0, first, *more, 0.3), Estimate(5.0, second, *more, 0.1)
    plain = Estimate(3 * 2.0 - 5.0, 3 * first - second, *more, 9 * 0.3 + 0.1)
    for found in ((b + a * -3) * -1, a * 3 + b * -1):
        assert (found.value, found.se) == pytest.approx((plain.value, plain.se))
        assert found.limit(1, 0.05) == pytest.approx(plain.limit(1, 0.05))


@allows(POOR_FIT)
@pytest.mark.parametrize(("bend", "fanning"), [(0, -0.5), (0, 0.5), (2, 0)])
def test_the_plain_slope_and_its_interval_are_rebuilt_from_the_predictions(bend, fanning):
    n = 600
    a, b, surprise, noise = np.random.default_rng(0).standard_normal((4, n))
    t = 0.5 * a + bend * np.sin(2 * b) + surprise
    y = t + a + bend * np.sin(2 * b) + noise * np.exp(fanning * np.abs(surprise))
    fit = sb.apo_bounds("y ~ t | a + b", {"y": y, "t": t, "a": a, "b": b}, doses=0)
    predictions = fit._bounds.predictions
    scaled = predictions.population.scaled
    t, y = predictions.population.dose, predictions.outcome
    fitted = partial_out(predictions).fitted
    n_terms = len(scaled.basis.covariate_terms)
    assert n_terms or not bend

    def less(controls, values):
        return values - controls @ np.linalg.lstsq(controls, values, rcond=None)[0]

    # The regression, with each fitted mean that helps to predict its own variable.
    controls = np.c_[np.ones(n), scaled.features(np.arange(n))]
    spare = 1 - (controls.shape[1] - 1 + n_terms) / n
    useful = []
    if less(controls, fitted.dose) @ t > 0:
        useful.append(fitted.dose)
    if less(np.c_[controls, t], fitted.outcome) @ y > 0:
        useful.append(fitted.outcome)
    controls = np.column_stack([controls, *useful])
    e = less(controls, t)
    riesz = e / (e @ e)
    slope = riesz @ y

    left_out = riesz / (1 - riesz * e)
    of_regression = less(np.c_[controls, t], y)
    of_models = less(np.c_[np.ones(n), e], y - fitted.outcome)
    observed = np.sum((left_out * of_models) ** 2)
    variances = predictions.observed.variance
    rescaling = np.sum((y - predictions.observed.mean) ** 2) / variances.sum()
    modelled = riesz**2 @ variances * rescaling
    variance = observed + max(modelled - observed, 0) / 2
    variance *= (of_regression @ of_regression) / (of_models @ of_models)
    variance = max(variance, np.sum((left_out * of_regression) ** 2)) / spare
    missed = np.clip(
        scaled.missed_by_terms(scaled.sample.dose) / np.linalg.norm(riesz), -0.75, 0.75
    )

    slope *= scaled.outcome_scale
    se = np.sqrt(variance * (1 + missed**2)) * scaled.outcome_scale
    df = np.sum(riesz**2) ** 2 / np.sum(riesz**4)
    expected = [slope, se, df, *student.interval(0.95, df, slope, se)]
    row = fit.effect(gamma=1).iloc[0]
    assert list(row[["estimate", "se_lower", "df", "ci_lower", "ci_upper"]]) == pytest.approx(
        expected
    )


@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_a_cluster_with_half_the_rows_counts_as_much_as_leaving_it_out_shows(scale):
    random = np.random.default_rng(0)
    cluster = np.maximum(np.arange(-1000, 1000) // 10 + 1, 0)
    is_large = cluster == 0
    t = random.standard_normal(2000) + 0.5 * is_large
    y = random.poisson(np.exp(2 + 0.1 * t + 0.5 * is_large))
    table = pd.DataFrame({"y": y, "t": t, "cluster": cluster})
    family = sm.families.Poisson() if scale == "ratio" else sm.families.Gaussian()
    whole, others = (
        smf.glm("y ~ t", each, family=family).fit().params["t"]
        for each in (table, table[~is_large])
    )
    fit = sb.apo_bounds("y ~ t", table, clusters="cluster")
    with allowing(FEW_CLUSTERS, LEVERED_SLOPE):
        row = fit.effect(gamma=1, scale=scale).iloc[0]
    se = row["se_lower"] / (row["estimate"] if scale == "ratio" else 1)
    assert se == pytest.approx(abs(whole - others), rel=0.3)


def test_a_shifts_interval_allows_for_a_cluster_with_half_the_rows():
    random = np.random.default_rng(0)
    cluster = np.maximum(np.arange(-300, 300), 0)
    covers = []
    for _ in range(30):
        of_dose, of_outcome = random.standard_normal((2, 300))[:, cluster]
        t = of_dose + random.standard_normal(600)
        y = t + of_outcome + random.standard_normal(600)
        table = pd.DataFrame({"y": y, "t": t, "cluster": cluster})
        fit = sb.apo_bounds("y ~ t", table, clusters="cluster", **LINEAR)
        with allowing(FEW_CLUSTERS, POOR_FIT):
            row = fit.effect(sb.Shift(by=0.2), gamma=1).iloc[0]
        covers.append(row["ci_lower"] <= 0.2 <= row["ci_upper"])
    assert np.mean(covers) >= 0.9
