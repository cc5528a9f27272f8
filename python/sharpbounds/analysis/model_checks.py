"""What the out-of-fold residuals say against the fitted models, whatever the dose."""

import numpy as np

from sharpbounds.analysis.least_squares import slope_given_terms
from sharpbounds.analysis.quantile_check import (
    QuantileCheck,
    check_quantiles,
    has_noisy_effects,
    misses_and_widths,
)
from sharpbounds.data.covariances import Covariance, covariance_of
from sharpbounds.data.horizon import horizon_caution
from sharpbounds.errors import spell
from sharpbounds.inference.bounds import Bounds
from sharpbounds.nuisance.predictions import Predictions
from sharpbounds.nuisance.terms.search import searched_rows
from sharpbounds.nuisance.terms.words import describe_terms
from sharpbounds.numerics.arrays import Floats

_OVERFITTED, _CLEAR = 0.25, 4.0  # the share of the predictions' spread that is noise, and its t
_CLEAR_MOVE = 3.0  # in standard errors of the difference between two slopes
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
    if (spread := weights @ centred**2) < 0.05 * (weights @ residuals**2) or has_noisy_effects(
        population
    ):
        return ""
    slope = float(weights @ (centred * residuals) / spread)
    scores = covariance.scores(weights * centred * (residuals - slope * centred) / spread)
    if -slope < max(_OVERFITTED, _CLEAR * np.sqrt(covariance.variance(scores))):
        return ""
    return f"out of fold, {min(-slope, 1):.0%} of the variance of its predictions is noise"


def _leftover_confounding(bounds: Bounds) -> str:
    """For a fit that had no search: whether the terms of one would move the slope."""
    scaled, sample, settings = bounds.fit.scaled, bounds.fit.sample, bounds.fit.settings
    learners = (settings.outcome_learner, settings.dose_learner)
    if scaled.basis.serves_every_learner or any(map(settings.searches, learners)):
        return ""
    found = scaled.with_found_terms(in_dose=False)
    if not (terms := found.basis.covariate_terms):
        return ""
    rows = searched_rows(np.flatnonzero(scaled.axis.is_inlier(sample.dose)), len(sample.columns))
    (before, plain), (after, adjusted) = (slope_given_terms(x, rows) for x in (scaled, found))
    covariance = covariance_of(sample.sampling.subset(rows))
    se, noise = (
        covariance.variance(covariance.scores(x)) ** 0.5 for x in (plain, plain - adjusted)
    )
    if abs(after - before) <= max(se * np.sqrt(len(rows) / sample.n), _CLEAR_MOVE * noise):
        return ""
    phrases = describe_terms((term.product for term in terms if term.is_clear), found.basis, sample)
    moved = f"from {before:.3g} to {after:.3g}" if scaled.grid is None else "clearly"
    spline = spell("bs(x, df=10)", "splines::ns(x, 10)")
    return (
        f"The fit leaves confounding by measured covariates. Allowing for {'; '.join(phrases[:3])}"
        f"{' and more' * bool(phrases[3:])} moves the least-squares slope {moved}. So the "
        "estimates may be biased, and the intervals may miss. Fit with the default learner, "
        '"network", which adds such terms, or write them into the formula as factors, products or '
        f"splines such as {spline}."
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
    if sample.offset is not None:  # a high rate over a short time has little weight
        distances, residuals = (x * np.exp(sample.offset) for x in (distances, residuals))
    # A rare event that the model predicts poorly leaves wild residuals, but is no tail.
    if (index := tail_index(residuals)) >= _LEAST_TAIL_INDEX or tail_index(distances) >= 2.5:
        return ""
    return (
        f"'{sample.labels.outcome}' has a very heavy tail (its index is about {index:.1f}, and a "
        "finite variance needs 2). Its mean depends on values too rare to be seen, so the "
        "intervals may miss. Analyse its log, or cap it, if that answers the question."
    )
