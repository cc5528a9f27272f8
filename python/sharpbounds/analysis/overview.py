"""Every figure that a summary or a report shows, gathered for the display layer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds.analysis import critical
from sharpbounds.analysis.cautions import Caution, Intervals, dose_cautions, fit_cautions
from sharpbounds.analysis.critical import CriticalGamma
from sharpbounds.analysis.diagnostics import adjustment, bandwidth
from sharpbounds.analysis.effects import effect_cautions, effect_table
from sharpbounds.analysis.least_squares import least_squares_slope
from sharpbounds.analysis.model_checks import quantile_check
from sharpbounds.analysis.poisson import poisson_slope
from sharpbounds.analysis.questions import Question
from sharpbounds.analysis.robustness import Robustness, robustness_of
from sharpbounds.analysis.support import doses_for_verdict
from sharpbounds.analysis.tables import bounds_table
from sharpbounds.analysis.time_checks import lag_and_lead
from sharpbounds.estimands.quantities import parts
from sharpbounds.estimands.slope import Slope
from sharpbounds.fit import Fit
from sharpbounds.inference.bounds import Bounds


@dataclass(frozen=True, eq=False)
class Finding:
    question: Question
    table: pd.DataFrame  # a row per Γ
    plain: pd.Series  # the row for Γ = 1
    critical: CriticalGamma | None
    cautions: list[Caution]
    assumptions: str


def find(bounds: Bounds, question: Question, gammas: Sequence[float], alpha: float) -> Finding:
    is_sensitive = bounds.fit.settings.estimator.allows_confounding
    return Finding(
        question,
        effect_table(bounds, [question], gammas, alpha),
        effect_table(bounds, [question], [1.0], alpha).iloc[0],
        critical.for_effect(bounds, question, alpha) if is_sensitive else None,
        effect_cautions(bounds, [question], Intervals(max(gammas), alpha)),
        question.assumptions(bounds.fit.sensitivity),
    )


@dataclass(frozen=True, eq=False)
class Overview:
    fit: Fit
    finding: Finding | None
    robustness: Robustness | None  # its robustness value or its E-value, where one applies
    least_squares: float | None  # the coefficient to set beside a slope
    poisson: float | None  # and the ratio to set beside a ratio per unit
    missing_information: float | None  # of the finding, for imputed tables
    alpha: float
    table: pd.DataFrame
    critical: CriticalGamma | None  # for a flat curve
    judged_doses: list[float]  # those that it rests on
    point_masses: dict[float, float]  # each one's share of the rows
    bandwidths: tuple[float, float] | None  # the least and the most, in the dose's units
    quantile_error: float
    adjusted_doses: list[float]  # where order or range moved a bound by over a standard error
    cautions: list[str]  # at the doses
    fit_cautions: list[str]
    lag_and_lead: list[tuple[float, float]]  # t and p of the dose's, in a panel with `time`


def _least_squares(fit: Fit, per: float) -> float | None:
    """There is none if some outcomes are censored."""
    if fit.scaled.grid is not None:
        return None
    return per * float(np.mean([least_squares_slope(each.scaled) for each in fit.tables]))


def _poisson(bounds: Bounds, per: float) -> float | None:
    if bounds.fit.scaled.grid is not None:
        return None
    slope = bounds.cache.get(
        ("poisson",), lambda: np.mean([poisson_slope(x) for x in bounds.populations(None)])
    )
    return float(np.exp(min(per * slope, bounds.fit.constants.largest_log_ratio)))


def _missing_information(bounds: Bounds, question: Question | None) -> float | None:
    if not bounds.fit.imputations or question is None:
        return None
    plain: Any = getattr(question.quantity, "log", None)
    plain = plain or replace(question, scale="difference").quantity
    if not parts(plain):
        return 0.0
    estimate = bounds.estimate(plain, 1, 1)
    return estimate.covariance.missing_information(estimate)


def gather(
    bounds: Bounds,
    doses: Sequence[float],
    gammas: Sequence[float],
    alpha: float,
    question: Question | None,
) -> Overview:
    fit, population, method = bounds.fit, bounds.population, bounds.fit.settings.estimator
    table = bounds_table(bounds, doses, gammas, alpha, uniform=False)
    flat, judged = None, doses_for_verdict(bounds, doses)
    if method.allows_confounding and len(judged) > 1:
        flat = critical.for_curve(bounds, doses, alpha)
    smooths = "bandwidth" in method.options
    widths = [width for dose in doses if smooths and (width := bandwidth(bounds, dose))]
    cautions = dose_cautions(bounds, doses, Intervals(max(gammas), alpha))
    slope = question if question and isinstance(question.effect, Slope) else None
    return Overview(
        fit=fit,
        finding=None if question is None else find(bounds, question, gammas, alpha),
        robustness=None if question is None else robustness_of(bounds, question, alpha),
        least_squares=_least_squares(fit, slope.per) if slope and not slope.is_ratio else None,
        poisson=_poisson(bounds, slope.per) if slope and slope.is_ratio else None,
        missing_information=_missing_information(bounds, question),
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
        cautions=[text for text, _ in cautions],
        fit_cautions=[text for text, _ in fit_cautions(bounds)],
        lag_and_lead=lag_and_lead(bounds),
    )
