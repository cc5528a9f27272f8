"""What the out-of-fold residuals say against the fitted models, whatever the dose."""

import numpy as np

from sharpbounds._arrays import Floats
from sharpbounds.analysis.quantile_check import QuantileCheck, check_quantiles, misses_and_widths
from sharpbounds.data.covariances import Covariance
from sharpbounds.data.horizon import horizon_caution
from sharpbounds.errors import spell
from sharpbounds.inference.bounds import Bounds
from sharpbounds.nuisance.predictions import Predictions
from sharpbounds.nuisance.terms.leftover import leftover_terms
from sharpbounds.nuisance.terms.search import searched_rows
from sharpbounds.nuisance.terms.words import describe_terms

_OVERFITTED, _CLEAR = 0.25, 4.0  # the share of the predictions' spread that is noise, and its t
_LEAST_TAIL_INDEX = 1.42  # the estimate runs low for residuals, and for a log-normal


def quantile_check(bounds: Bounds) -> QuantileCheck:
    return bounds.cache.get(
        ("quantile check",), lambda: check_quantiles(bounds.predictions, bounds.covariance)
    )


def quantile_misses(bounds: Bounds) -> Floats:
    """(levels, n): 1{Y ≤ q} less the chance that the distribution gives it."""
    return bounds.cache.get(
        ("misses",),
        lambda: misses_and_widths(bounds.predictions)[0],
        lambda x: x.nbytes,
        bulky=True,
    )


def model_cautions(bounds: Bounds) -> list[str]:
    def compute() -> list[str]:
        poor_fit = quantile_check(bounds).complaint or _overfitting(
            bounds.predictions, bounds.covariance
        )
        texts = [_leftover_confounding(bounds), _heavy_tail(bounds.predictions)]
        if poor_fit:
            texts.append(
                f"The outcome model fits poorly: {poor_fit}. The estimate may be biased, so the "
                "intervals may miss the true bounds, and above Γ = 1 they may also be wider than "
                "they need be. Try another `outcome_learner`, or fewer covariates."
            )
        settings, follow_up = bounds.fit.settings, bounds.fit.sample.follow_up
        if follow_up is not None and settings.horizon is not None:
            texts.append(horizon_caution(follow_up, settings.horizon, settings.cause))
        return [text for text in texts if text]

    return bounds.cache.get(("model doubts",), compute)


def _overfitting(predictions: Predictions, covariance: Covariance) -> str:
    """Out of fold, the residuals of an overfitted model fall as its predictions rise."""
    population, mean = predictions.population, predictions.observed.mean
    weights = population.weights * population.axis.is_inlier(population.dose)
    centred, residuals = mean - np.average(mean, weights=weights), predictions.outcome - mean
    if (spread := weights @ centred**2) < 0.05 * (weights @ residuals**2):
        return ""
    slope = float(weights @ (centred * residuals) / spread)
    scores = covariance.scores(weights * centred * (residuals - slope * centred) / spread)
    if -slope < max(_OVERFITTED, _CLEAR * np.sqrt(covariance.variance(scores))):
        return ""
    return f"out of fold, {min(-slope, 1):.0%} of the variance of its predictions is noise"


def _leftover_confounding(bounds: Bounds) -> str:
    predictions, population, sample = bounds.predictions, bounds.population, bounds.fit.sample
    usable = np.flatnonzero(population.axis.is_inlier(population.dose))
    rows = searched_rows(usable, len(sample.columns))
    residuals = [
        population.axis.transformed(population.dose[rows]) - predictions.propensity.mean[rows],
        predictions.outcome[rows] - predictions.observed.mean[rows],
    ]
    found = leftover_terms(
        population.covariates(rows), np.array(residuals), population.sampling.subset(rows)
    )
    if not found:
        return ""
    settings = bounds.fit.settings
    spline = spell("bs(x, df=10)", "splines::ns(x, 10)")
    remedy = f"Write it into the formula, as a spline such as {spline}, a factor or a product"
    if not (
        settings.searches(settings.outcome_learner) and settings.searches(settings.dose_learner)
    ):
        remedy += ', or fit with the default learner, "network", which searches for such terms'
    return (
        "The fit leaves confounding by measured covariates: both the dose and the outcome still "
        f"follow {'; '.join(describe_terms(found, sample))}. The estimates may be biased, and the "
        f"intervals may miss. {remedy}."
    )


def tail_index(sizes: np.ndarray) -> float:
    """Hill's estimate from the largest 2√n. A variance is finite only if it is above 2."""
    count = int(2 * np.sqrt(len(sizes)))
    largest = np.sort(np.partition(sizes, -count - 1)[-count - 1 :])
    if largest[0] <= 0:
        return np.inf
    return float(1 / max(np.log(largest[1:] / largest[0]).mean(), 1e-9))


def _heavy_tail(predictions: Predictions) -> str:
    population, sample = predictions.population, predictions.population.scaled.sample
    if not population.scaled.outcome_family.has_density or population.n < 200:
        return ""
    distances = np.abs(predictions.outcome - np.median(predictions.outcome))
    residuals = np.abs(predictions.outcome - predictions.observed.mean)
    # A rare event that the model predicts poorly leaves wild residuals, but is no tail.
    if (index := tail_index(residuals)) >= _LEAST_TAIL_INDEX or tail_index(distances) >= 2.5:
        return ""
    return (
        f"'{sample.labels.outcome}' has a very heavy tail (its index is about {index:.1f}, and a "
        "finite variance needs 2). Its mean depends on values too rare to be seen, so the "
        "intervals may miss. Analyse its log, or cap it, if that answers the question."
    )
