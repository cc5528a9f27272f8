"""Every figure that a summary or a report shows, gathered for the display layer."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sharpbounds.analysis import critical
from sharpbounds.analysis.cautions import Intervals, dose_doubts, fit_doubts
from sharpbounds.analysis.critical import CriticalGamma
from sharpbounds.analysis.diagnostics import adjustment, bandwidth
from sharpbounds.analysis.model_checks import quantile_check
from sharpbounds.analysis.support import doses_for_verdict
from sharpbounds.analysis.tables import bounds_table
from sharpbounds.fit import Fit
from sharpbounds.inference.bounds import Bounds


@dataclass(frozen=True, eq=False)
class Overview:
    fit: Fit
    alpha: float
    table: pd.DataFrame
    critical: CriticalGamma | None  # for a flat curve
    judged_doses: list[float]  # those that it rests on
    point_masses: dict[float, float]  # each one's share of the rows
    bandwidths: tuple[float, float] | None  # the least and the most, in the dose's units
    quantile_error: float
    adjusted_doses: list[float]  # where order or range moved a bound by over a standard error
    doubts: list[str]


def gather(
    bounds: Bounds,
    doses: Sequence[float],
    gammas: Sequence[float],
    alpha: float,
) -> Overview:
    fit, population, method = bounds.fit, bounds.population, bounds.fit.settings.estimator
    table = bounds_table(bounds, doses, gammas, alpha, uniform=False)
    flat, judged = None, doses_for_verdict(bounds, doses)
    if method.allows_confounding and len(judged) > 1:
        flat = critical.for_curve(bounds, doses, None, alpha, uniform=True)
    smooths = "bandwidth" in method.options
    widths = [width for dose in doses if smooths and (width := bandwidth(bounds, dose))]
    doubts = dose_doubts(bounds, doses, Intervals(max(gammas), alpha)) + fit_doubts(bounds)
    return Overview(
        fit=fit,
        alpha=alpha,
        table=table,
        critical=flat,
        judged_doses=judged,
        point_masses={
            atom: float(np.mean(population.atom == index))
            for index, atom in enumerate(population.axis.atoms.tolist())
        },
        bandwidths=(min(widths), max(widths)) if widths else None,
        quantile_error=quantile_check(bounds).largest_error,
        adjusted_doses=[dose for dose in doses if adjustment(bounds, dose, max(gammas)) > 1],
        doubts=[text for text, _ in doubts],
    )
