"""The figures behind each dose's answer."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds.analysis.model_checks import quantile_check
from sharpbounds.analysis.support import support_of
from sharpbounds.estimands.quantities import at_dose
from sharpbounds.estimators.sharp import SIDES
from sharpbounds.inference.bootstrap import Bootstrap
from sharpbounds.inference.bounds import Bounds
from sharpbounds.inference.ladder import rung_above


def bandwidth(bounds: Bounds, dose: float) -> float:
    """In the dose's units, and 0 at a point mass."""
    population, method = bounds.population, bounds.fit.settings.estimator
    landings = [each.terms.landings[0] for each in bounds.influences(at_dose(dose))]
    if landings[0].window is None or landings[0].window.offset is None:
        return 0.0
    if method.options.get("bandwidth") == "bootstrap" and isinstance(bounds.source, Bootstrap):
        return bounds.source.bandwidth(dose) * population.axis.spread
    slope = 1.0 if population.given_bandwidth else float(population.axis.slope(dose))
    mean = float(np.mean([each.smoothing.bandwidth for each in landings]))
    return mean * population.axis.spread / slope


def adjustment(bounds: Bounds, dose: float, gamma: float) -> float:
    """The most that keeping the bounds ordered and in range moved one, in standard errors."""
    moves = [0.0]
    for rung in range(rung_above(bounds.ladder, gamma) + 1):
        for side in SIDES:
            raw = bounds.raw(at_dose(dose), rung, side)
            se = max(raw.se, 1e-9 * bounds.fit.scaled.outcome_scale)
            moves.append(abs(bounds.bound(at_dose(dose), rung, side) - raw.value) / se)
    return max(moves)


def _weighting(bounds: Bounds, dose: float) -> dict[str, float]:
    population, terms = bounds.population, bounds.influences(at_dose(dose))[0].terms
    assert terms.landings[0].window is not None
    rows, row_weights = terms.corrections[0][:2]
    unweighted = terms.landings[0].window.kernel * population.weights[rows]
    weightings = np.array([unweighted / unweighted.sum(), row_weights])
    centre = population.weights @ population.covariates
    squares = np.einsum(
        "n,np,np->p", population.weights, population.covariates, population.covariates
    )
    spread = np.sqrt(np.maximum(squares - centre**2, 1e-12))
    gaps = np.abs(weightings @ population.covariates[rows] - centre) / spread
    before, after = gaps.max(axis=1, initial=0)
    return {
        "negative_weight": float(np.maximum(-row_weights, 0).sum()),
        "imbalance_before": before,
        "imbalance_after": after,
        "quantile_error": float(
            np.abs(quantile_check(bounds).misses[:, rows] @ weightings[0]).max()
        ),
    }


def diagnostics_table(bounds: Bounds, doses: Sequence[float]) -> pd.DataFrame:
    gamma = max(bounds.fit.settings.gamma)
    bounds.prepare([at_dose(dose) for dose in doses], rung_above(bounds.ladder, gamma))
    rows: list[dict[str, Any]] = []
    for dose in doses:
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
