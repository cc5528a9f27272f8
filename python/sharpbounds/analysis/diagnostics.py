"""The figures behind each dose's answer."""

import math
from itertools import product

import numpy as np
import pandas as pd

from sharpbounds.analysis.cautions import support_cautions, warn_of
from sharpbounds.analysis.model_checks import quantile_misses
from sharpbounds.analysis.questions import Query, Question
from sharpbounds.analysis.support import support_of
from sharpbounds.data.levels import as_given
from sharpbounds.estimands.dose import Dose
from sharpbounds.estimands.estimand import Estimand
from sharpbounds.estimands.quantities import Within, at_dose
from sharpbounds.inference import gamma_grid
from sharpbounds.inference.bounds import Bounds
from sharpbounds.inference.influence import bias_allowance, support_allowance
from sharpbounds.numerics.arrays import Floats, Ints, blocks
from sharpbounds.numerics.least_squares import column_moments
from sharpbounds.paper.replicate import PaperBootstrap
from sharpbounds.sensitivity.model import SIDES


def diagnostics_table(query: Query) -> pd.DataFrame:
    warn_of(support_cautions(query))
    bounds = query.bounds
    gamma = max(query.fit.settings.gamma)
    curve = [at_dose(dose) for dose in query.doses]
    batches = bounds.in_batches(curve, gamma_grid.up_to(gamma)[-1])
    rows = []
    for dose, asked in zip(query.doses, batches, strict=True):
        support = support_of(bounds, asked)
        rows.append(
            {
                "dose": as_given(query.fit.sample.labels, [dose])[0],
                "n_effective": support.n_effective,
                "supported": not support.reason,
                **support._asdict(),
                "bandwidth": bandwidth(bounds, dose),
                **_weighting(bounds, dose),
                "adjustment": adjustment(bounds, dose, gamma),
                **_parts_of_error(bounds, asked),
            }
        )
    return pd.DataFrame(rows)


def _parts_of_error(bounds: Bounds, asked: Within) -> dict[str, float]:
    """At Γ = 1. Their squares sum to that of the standard error."""
    bias = support = 0.0
    if bounds.fit.settings.estimator.is_calibrated:
        bias = bias_allowance(bounds.analytic.support(asked), bounds.covariance.unsampled_share)
        support = support_allowance(bounds.analytic.support(asked))
    _, se = bounds.raw_figures(asked, 1, 1)
    return {
        "se_sampling": math.sqrt(max(se**2 - bias - support, 0)),
        "se_bias": math.sqrt(bias),
        "se_support": math.sqrt(support),
    }


def bandwidth(bounds: Bounds, dose: float) -> float:
    """In the dose's units, and 0 at a point mass."""
    axis = bounds.population.axis
    splits = bounds.analytic.support(at_dose(dose))
    if not splits[0].is_smoothed:
        return 0.0
    has_papers_bandwidth = bounds.fit.settings.estimator.options.get("bandwidth") == "bootstrap"
    if has_papers_bandwidth and isinstance(bounds.bootstrap, PaperBootstrap):
        return bounds.bootstrap.bandwidth(dose) * axis.spread
    mean = float(np.mean([split.overlaps[0].smoothing.bandwidth for split in splits]))
    if bounds.population.given_bandwidth:
        return mean * axis.spread
    return mean * axis.spread / float(axis.slope(dose))  # it was chosen on the transformed scale


def adjustment(bounds: Bounds, dose: float, gamma: float) -> float:
    """The most that keeping the bounds ordered and in range moved one, in standard errors."""
    moves = [0.0]
    for at, side in product(gamma_grid.up_to(gamma), SIDES):
        raw, se = bounds.raw_figures(at_dose(dose), at, side)
        move = abs(bounds.bound(at_dose(dose), at, side) - raw)
        moves.append(move / max(se, 1e-9 * bounds.fit.scaled.outcome_scale))
    return max(moves)


def _rows_and_weights(bounds: Bounds, mean: Estimand) -> tuple[Ints, Floats, Floats]:
    """The rows near a dose, their weights by the kernel alone, and the estimator's."""
    functional = bounds.analytic.influences(Within(mean))[0].functional
    riesz = functional.riesz[0]
    weights = bounds.population.weights[riesz.rows]
    for overlap in functional.overlaps:
        assert overlap.window is not None
        weights = weights * overlap.window.kernel
    return riesz.rows, weights / weights.sum(), riesz.weights


def _imbalances(bounds: Bounds, mean: Estimand) -> Floats:
    """Each covariate's mean under those two weights, less the sample's, in sds; (2, columns)."""
    population = bounds.population
    rows, *weights = _rows_and_weights(bounds, mean)
    both = np.array(weights)
    means = sum(both[:, part] @ population.covariates(rows[part]) for part in blocks(len(rows)))
    centre, variance = bounds.cache.get(
        ("moments",), lambda: column_moments(population.covariates, population.weights)
    )
    return (means - centre) / np.sqrt(np.maximum(variance, 1e-12))


def balance_table(query: Query, question: Question) -> pd.DataFrame:
    """For each column of covariates, the widest gap between two levels' means, in its sds."""
    gaps = np.array([_imbalances(query.bounds, x) for x in question.effect.level_means().values()])
    before, after = np.ptp(gaps, axis=0)
    names = [column.name for column in query.fit.sample.columns]
    table = pd.DataFrame({"covariate": names, "before": before, "after": after})
    return table.sort_values(["before", "covariate"], ascending=False, ignore_index=True)


def _weighting(bounds: Bounds, dose: float) -> dict[str, float]:
    rows, kernel_weights, row_weights = _rows_and_weights(bounds, Dose(dose))
    before, after = np.abs(_imbalances(bounds, Dose(dose))).max(axis=1, initial=0)
    return {
        "negative_weight": float(np.maximum(-row_weights, 0).sum()),
        "imbalance_before": before,
        "imbalance_after": after,
        "quantile_error": float(np.abs(quantile_misses(bounds)[:, rows] @ kernel_weights).max()),
    }
