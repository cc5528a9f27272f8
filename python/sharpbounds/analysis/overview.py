"""Every figure that a summary or a report shows, gathered for the display layer."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds.analysis import critical
from sharpbounds.analysis.cautions import Intervals, dose_cautions, fit_cautions
from sharpbounds.analysis.critical import CriticalGamma
from sharpbounds.analysis.diagnostics import adjustment, bandwidth
from sharpbounds.analysis.finding import Finding, all_cautions, find
from sharpbounds.analysis.model_checks import quantile_check
from sharpbounds.analysis.questions import Question
from sharpbounds.analysis.support import doses_for_verdict
from sharpbounds.analysis.tables import bounds_table
from sharpbounds.analysis.time_checks import lag_and_lead
from sharpbounds.errors import InputError
from sharpbounds.estimands.quantities import parts
from sharpbounds.inference.bounds import Bounds
from sharpbounds.inference.fit import Fit


@dataclass(frozen=True, eq=False)
class Overview:
    fit: Fit
    finding: Finding | None
    exported: Finding | None  # the same at the Γs of the curve's table, for programs to read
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
    finding_cautions: list[str]  # its own, and those of the fit's that bear on it
    lag_and_lead: list[tuple[float, float]]  # t and p of the dose's, in a panel with `time`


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
    *,
    rounds_gammas: bool,
) -> Overview:
    fit, population, method = bounds.fit, bounds.population, bounds.fit.settings.estimator
    table = bounds_table(bounds, doses, gammas, alpha, uniform=False)
    flat, judged = None, doses_for_verdict(bounds, doses)
    if method.allows_confounding and len(judged) > 1:
        flat = critical.for_curve(bounds, doses, alpha)
    smooths = "bandwidth" in method.options
    widths = [width for dose in doses if smooths and (width := bandwidth(bounds, dose))]
    cautions = dose_cautions(bounds, doses, Intervals(max(gammas), alpha))
    finding = exported = None
    if question is not None:
        finding = exported = find(bounds, question, None if rounds_gammas else gammas, alpha)
        with suppress(InputError):  # a ratio can have no bounds at a Γ that nobody asked for
            exported = find(bounds, question, gammas, alpha) if rounds_gammas else finding
    return Overview(
        fit=fit,
        finding=finding,
        exported=exported,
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
        finding_cautions=[] if finding is None else all_cautions(bounds, finding),
        lag_and_lead=lag_and_lead(bounds),
    )
