"""The figures behind each dose's answer."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds.analysis.model_checks import quantile_misses
from sharpbounds.analysis.support import support_of
from sharpbounds.estimands.quantities import at_dose
from sharpbounds.inference.bounds import Bounds
from sharpbounds.nuisance.population import Population
from sharpbounds.numerics.arrays import Floats, blocks
from sharpbounds.paper.replicate import PaperBootstrap
from sharpbounds.sensitivity.model import SIDES


def bandwidth(bounds: Bounds, dose: float) -> float:
    """In the dose's units, and 0 at a point mass."""
    population, method = bounds.population, bounds.fit.settings.estimator
    support_figures = bounds.analytic.support(at_dose(dose))
    if not support_figures[0].is_smoothed:
        return 0.0
    if method.options.get("bandwidth") == "bootstrap" and isinstance(
        bounds.bootstrap, PaperBootstrap
    ):
        return bounds.bootstrap.bandwidth(dose) * population.axis.spread
    slope = 1.0 if population.given_bandwidth else float(population.axis.slope(dose))
    mean = float(np.mean([each.overlaps[0].smoothing.bandwidth for each in support_figures]))
    return mean * population.axis.spread / slope


def adjustment(bounds: Bounds, dose: float, gamma: float) -> float:
    """The most that keeping the bounds ordered and in range moved one, in standard errors."""
    moves = [0.0]
    for at, side in product(bounds.grid.up_to(gamma), SIDES):
        value, se = bounds.raw_figures(at_dose(dose), at, side)
        move = abs(bounds.bound(at_dose(dose), at, side) - value)
        moves.append(move / max(se, 1e-9 * bounds.fit.scaled.outcome_scale))
    return max(moves)


def _covariate_moments(population: Population) -> tuple[Floats, Floats]:
    """Each one's mean and sd."""
    first, second = np.zeros((2, len(population.scaled.sample.columns)))
    for rows in blocks(population.n):
        covariates, weights = population.covariates(rows), population.weights[rows]
        first += weights @ covariates
        second += weights @ covariates**2
    return first, np.sqrt(np.maximum(second - first**2, 1e-12))


def _weighting(bounds: Bounds, dose: float) -> dict[str, float]:
    population, functional = (
        bounds.population,
        bounds.analytic.influences(at_dose(dose))[0].functional,
    )
    assert functional.overlaps[0].window is not None
    rows, row_weights = functional.riesz[0][:2]
    unweighted = functional.overlaps[0].window.kernel * population.weights[rows]
    weightings = np.array([unweighted / unweighted.sum(), row_weights])
    centre, spread = bounds.cache.get(("moments",), lambda: _covariate_moments(population))
    means = sum(weightings[:, x] @ population.covariates(rows[x]) for x in blocks(len(rows)))
    gaps = np.abs(means - centre) / spread
    before, after = gaps.max(axis=1, initial=0)
    return {
        "negative_weight": float(np.maximum(-row_weights, 0).sum()),
        "imbalance_before": before,
        "imbalance_after": after,
        "quantile_error": float(np.abs(quantile_misses(bounds)[:, rows] @ weightings[0]).max()),
    }


def diagnostics_table(bounds: Bounds, doses: Sequence[float]) -> pd.DataFrame:
    gamma = max(bounds.fit.settings.gamma)
    asked = bounds.in_batches([at_dose(dose) for dose in doses], bounds.grid.up_to(gamma)[-1])
    rows: list[dict[str, Any]] = []
    for dose, _ in zip(doses, asked, strict=True):
        verdict = support_of(bounds, at_dose(dose))
        rows.append(
            {
                "dose": dose,
                "n_effective": verdict.n_effective,
                "supported": not verdict.reason,
                **verdict._asdict(),
                "bandwidth": bandwidth(bounds, dose),
                **_weighting(bounds, dose),
                "adjustment": adjustment(bounds, dose, gamma),
            }
        )
    return pd.DataFrame(rows)
