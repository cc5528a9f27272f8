"""Every figure that a summary, a report or a column of `compare` shows."""

import math
from bisect import bisect_left
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds.analysis import critical
from sharpbounds.analysis.cautions import curve_cautions, effect_cautions, warn_of
from sharpbounds.analysis.critical import CriticalGamma
from sharpbounds.analysis.diagnostics import adjustment, bandwidth
from sharpbounds.analysis.exogeneity import lag_and_lead
from sharpbounds.analysis.model_checks import Move, move_by_found_terms, quantile_check
from sharpbounds.analysis.questions import Query, Question, assumptions
from sharpbounds.analysis.regressions import RegressionRow, usual_regression
from sharpbounds.analysis.robustness import Robustness, robustness_of
from sharpbounds.analysis.support import fit_with_doses, supported_doses
from sharpbounds.analysis.tables import curve_table, effect_table
from sharpbounds.data.follow_up import EVENT
from sharpbounds.data.outcomes import given_outcome
from sharpbounds.effects.effect import Caution
from sharpbounds.errors import InputError
from sharpbounds.estimands.quantities import Ratio, Within, parts
from sharpbounds.inference.analytic import Imputed
from sharpbounds.inference.bounds import Bounds
from sharpbounds.inference.fit import Fit

_ROUND_GAMMAS = (1, 1.01, 1.02, 1.05, 1.1, 1.2, 1.3, 1.5, 2, 3, 5, 10, 20, 50, 100, 200, 500, 1000)


@dataclass(frozen=True, eq=False)
class Finding:
    """One effect, with all that is said of it."""

    fit: Fit
    question: Question
    alpha: float
    table: pd.DataFrame  # a row per Γ
    unconfounded: pd.Series  # the row for Γ = 1
    by_level: pd.DataFrame | None  # of a treatment in categories
    regression: RegressionRow | None
    critical: CriticalGamma | None
    robustness: Robustness | None  # its robustness value or its E-value, where one applies
    cautions: list[Caution]
    assumptions: str
    move_by_terms: Move | None  # None if no terms were found

    @property
    def all_cautions(self) -> list[str]:
        return [each.text for each in self.cautions]


@dataclass(frozen=True, eq=False)
class Overview:
    fit: Fit
    alpha: float
    finding: Finding | None
    exported: Finding | None  # the same at the Γs of the curve's table, for programs to read
    missing_information: float | None  # of the finding, for imputed tables
    table: pd.DataFrame  # of the curve
    critical: CriticalGamma | None  # for a flat curve
    supported_doses: list[float]  # those that it rests on
    point_masses: dict[float, float]  # each one's share of the rows
    bandwidths: tuple[float, float] | None  # the least and the most, in the dose's units
    quantile_error: float
    adjusted_doses: list[float]  # where order or range moved a bound by over a standard error
    curve_cautions: list[str]
    lag_and_lead: list[tuple[float, float]]  # t and p of the dose's, in a panel with `time`


def round_gammas(critical_gamma: float) -> list[float]:
    """Γ = 1, the round values just below the critical one, and the first above it."""
    if critical_gamma == 1:
        return [1, 1.1, 1.2, 1.5]
    if math.isinf(critical_gamma):
        return [1, 2, 5, 10]
    first_above = bisect_left(_ROUND_GAMMAS, critical_gamma)
    start = max(first_above - 2, 1)
    return [1, *_ROUND_GAMMAS[start : start + 3]]


def finding_of(query: Query, question: Question, *, chooses_gammas: bool = False) -> Finding:
    """If it chooses the Γs, they are round values around the critical one."""
    fit = query.fit
    # First, while a large table's working is not yet held.
    regression = usual_regression(query.bounds, question, query.alpha)
    unconfounded = effect_table(query.at(1.0), question.leading, warns=False).iloc[0]
    critical_gamma = None
    if fit.settings.estimator.allows_confounding:
        critical_gamma = critical.for_effect(query, question)
    if chooses_gammas:
        gammas = round_gammas(critical_gamma.ci) if critical_gamma else [1]
        query = query.at(*map(float, gammas))
    table = effect_table(query, question.leading, warns=False)
    return Finding(
        fit=fit,
        question=question,
        alpha=query.alpha,
        table=table,
        unconfounded=unconfounded,
        by_level=_level_table(query, question),
        regression=regression,
        critical=critical_gamma,
        robustness=robustness_of(query, question),
        cautions=effect_cautions(query, question),
        assumptions=assumptions(fit.sensitivity, question),
        move_by_terms=move_by_found_terms(query.bounds, tuple(question.effect.level_means())),
    )


def _missing_information(bounds: Bounds, question: Question) -> float:
    """Rubin's fraction, of a log ratio if that is what is estimated, and else of the difference."""
    quantity: Any = question.quantity
    if isinstance(quantity, Ratio):
        quantity = quantity.log or replace(question, scale="difference").quantity
    if not parts(quantity):
        return 0.0
    estimate = bounds.estimate(quantity, 1, 1)
    assert isinstance(estimate.covariance, Imputed)
    return estimate.covariance.missing_information(estimate)


def overview_of(query: Query, question: Question | None, *, warns: bool = True) -> Overview:
    bounds = query.bounds
    fit = fit_with_doses(bounds)
    method = fit.settings.estimator

    table = pd.DataFrame(columns=["dose", "supported"])
    cautions = []
    if fit.sample.has_curve:
        table = curve_table(query, warns=False)
        cautions = curve_cautions(query)
    else:
        query = replace(query, chosen_doses=())
    supported = supported_doses(bounds, query.doses)
    flat_curve = None
    if method.allows_confounding and len(supported) > 1:
        flat_curve = critical.for_curve(replace(query, uniform=True))
    widths = []
    if "bandwidth" in method.options:
        widths = [width for dose in query.doses if (width := bandwidth(bounds, dose))]

    finding = exported = missing_information = None
    if question is not None:
        finding = exported = finding_of(query, question, chooses_gammas=query.has_default_gammas)
        if query.has_default_gammas:
            with suppress(InputError):  # a ratio can have no bounds at a Γ that nobody asked for
                exported = finding_of(query, question)
        if fit.imputations:
            missing_information = _missing_information(bounds, question)
    if warns:
        warn_of(cautions + finding.cautions if finding else cautions)

    population = bounds.population
    atoms = enumerate(population.axis.atoms.tolist())
    largest = max(query.gammas)
    return Overview(
        fit=fit,
        alpha=query.alpha,
        finding=finding,
        exported=exported,
        missing_information=missing_information,
        table=table,
        critical=flat_curve,
        supported_doses=supported,
        point_masses={atom: float(np.mean(population.atom == index)) for index, atom in atoms},
        bandwidths=(min(widths), max(widths)) if widths else None,
        quantile_error=quantile_check(bounds).largest_error,
        adjusted_doses=[dose for dose in query.doses if adjustment(bounds, dose, largest) > 1],
        curve_cautions=[each.text for each in cautions],
        lag_and_lead=lag_and_lead(bounds),
    )


def _level_table(query: Query, question: Question) -> pd.DataFrame | None:
    """Of a treatment in categories: a row for the reference, and for each level set against it."""
    means = question.effect.level_means()
    if len(means) < 2:
        return None
    table = effect_table(query.at(1.0), question, warns=False)
    rows = [replace(question, effect=each) for each in question.effect.rows()]
    table["critical_gamma"] = [critical.for_effect(query, row).ci for row in rows]
    table["reference"] = query.fit.sample.labels.levels[int(next(iter(means)))]
    table.index += 1
    answers = [query.bounds.answer(Within(estimand), 1) for estimand in means.values()]
    by_level = pd.DataFrame([_level_counts(query.fit, level) for level in means])
    by_level["mean"] = [each.lower for each in answers]
    by_level["mean_se"] = [each.se_lower for each in answers]
    return by_level.join(table)


def _level_counts(fit: Fit, level: float) -> dict[str, object]:
    """Unweighted. Of imputed tables, they are the means."""
    samples = fit.samples
    counts = {
        "level": fit.sample.labels.levels[int(level)],
        "rows": np.mean([np.count_nonzero(each.dose == level) for each in samples]),
    }
    if fit.sample.follow_up is not None and fit.settings.horizon is not None:
        asked = fit.settings.horizon, fit.settings.cause
        events = [each.follow_up.exits(*asked) == EVENT for each in samples if each.follow_up]
    elif fit.sample.labels.event is not None or fit.sample.offset is not None:
        events = [given_outcome(each) for each in samples]
    else:
        return counts
    pairs = zip(events, samples, strict=True)
    return counts | {"events": np.mean([np.nansum(x[each.dose == level]) for x, each in pairs])}
