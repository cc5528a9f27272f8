"""Whether the outcome model's quantiles hold out of fold."""

from typing import NamedTuple

import numpy as np

from sharpbounds.data.covariances import Covariance
from sharpbounds.nuisance.distributions import Distribution
from sharpbounds.nuisance.population import Population
from sharpbounds.nuisance.predictions import Predictions
from sharpbounds.numerics.arrays import Floats, Ints

LEVELS = (0.1, 0.25, 0.5, 0.75, 0.9)
_LARGE_ERROR, _CLEAR_ERROR = 0.1, 4.0  # as a share, and in standard errors
_NOISY_LEVERAGE = 0.02  # with twice as much, the effects' noise alone can make a large error


class QuantileCheck(NamedTuple):
    largest_error: float  # over the levels, in the whole sample
    complaint: str  # empty unless some part of the sample is clearly and badly off


def has_noisy_effects(population: Population) -> bool:
    """Effects from a few rows make extreme predictions regress, and the estimates allow for it."""
    return float(np.mean(population.leverage)) > _NOISY_LEVERAGE


def _share_below(predictions: Predictions, rows: Ints, quantile: Floats) -> Floats:
    return predictions.outcomes.transformed(lambda y: 1.0 * (y <= quantile), rows)


def misses_and_widths(predictions: Predictions) -> tuple[Floats, Floats]:
    """Each row's miss at each level, and the distance between its outer quantiles."""

    def figures(rows: Ints, distribution: Distribution) -> list[Floats]:
        cuts = [distribution.moments_at_quantile(level, tolerance=0.1) for level in LEVELS]
        misses = [_share_below(predictions, rows, each.point) - each.cdf for each in cuts]
        return [*misses, cuts[-1].point - cuts[0].point]

    population, _ = predictions.population, predictions.outcomes  # worked out before any thread
    values = predictions.observed.fill(figures, len(LEVELS) + 1)
    values[:-1] *= population.axis.is_inlier(population.dose)  # no model saw gross outliers
    return values[:-1], values[-1]


def check_quantiles(predictions: Predictions, covariance: Covariance) -> QuantileCheck:
    population, (misses, widths) = predictions.population, misses_and_widths(predictions)
    parts = {"in the whole sample": np.ones(population.n, dtype=bool)}
    for name, values in (
        ("doses", population.dose),
        ("predicted outcomes", predictions.observed.mean),
        ("predicted spreads", widths),
    ):
        if name == "predicted outcomes" and has_noisy_effects(population):
            continue
        low, high = np.quantile(values, [0.25, 0.75])
        parts[f"among the lowest {name}"] = values <= low
        parts[f"among the middle {name}"] = (values >= low) & (values <= high)
        parts[f"among the highest {name}"] = values >= high
    family = population.scaled.outcome_family
    if family.two_values and has_noisy_effects(population):
        parts = {}  # the risk is shrunk on purpose, which can only widen the bounds
    worst, complaint = _LARGE_ERROR, ""
    is_continuous = family.has_density and not family.two_values
    for where, is_member in parts.items():
        weights = population.weights * is_member / (population.weights @ is_member)
        for level, miss in zip(LEVELS, misses, strict=True):
            if abs(error := float(weights @ miss)) <= worst:
                continue
            se = np.sqrt(covariance.variance(covariance.scores(weights * (miss - error))))
            if is_continuous:  # where every row misses alike, the scores say nothing of chance
                se = max(se, np.sqrt(level * (1 - level) * (weights @ weights)))
            if abs(error) > _CLEAR_ERROR * se:
                worst = abs(error)
                complaint = (
                    f"{where}, the share of rows below its {level:.0%} quantile is off by "
                    f"{100 * worst:.0f} points"
                )
    return QuantileCheck(max(abs(float(population.weights @ x)) for x in misses), complaint)
