"""The tables that users get: of an effect, of the curve, and of the rows that a fit used."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds import sizes
from sharpbounds.analysis.cautions import curve_cautions, effect_cautions, support_cautions, warn_of
from sharpbounds.analysis.groups import Level, group_of
from sharpbounds.analysis.questions import Query, Question, assumptions, by_level
from sharpbounds.analysis.support import eventless_levels, is_supported
from sharpbounds.data.levels import as_given, in_words, level_values
from sharpbounds.data.outcomes import given_outcome
from sharpbounds.data.sample import Sample
from sharpbounds.errors import InputError
from sharpbounds.estimands.dose import Dose
from sharpbounds.estimands.quantities import Ratio, Sum, Within, at_dose
from sharpbounds.inference.bounds import Answer, Bounds
from sharpbounds.inference.fit import Fit
from sharpbounds.inference.simultaneous import joint_covariance
from sharpbounds.sensitivity.model import OutcomeLimit


def effect_in_groups(
    query: Query, question: Question, by: Any, breaks: Any, versus: Any = None
) -> pd.DataFrame:
    """`effect_table` within each level of `by`, if that is given."""
    questions = by_level(query.fit, question, by, breaks, versus)
    query.check_size(len(question.effect.rows()), len(questions))
    return pd.concat([effect_table(query, each) for each in questions], ignore_index=True)


def effect_table(query: Query, question: Question, *, warns: bool = True) -> pd.DataFrame:
    """The bounds on an effect, with a row for each Γ and each of the effect's own rows."""
    bounds = query.bounds
    rows = [replace(question, effect=each) for each in question.effect.rows()]
    # A band belongs to the set of doses, whatever their order or repeats.
    distinct = sorted(dict.fromkeys(rows), key=lambda row: row.effect.curve_doses)
    places = [distinct.index(row) for row in rows]
    quantities = [row.quantity for row in distinct]  # for `Slope()`, of a `PartialSlope`

    answers = bounds.answers(quantities, [1, *query.gammas], query.alpha, uniform=query.uniform)
    for row in distinct:
        require_positive(bounds, row, max(query.gammas))

    populations = bounds.populations(group_of(question.level))
    table = _long_table(
        query.gammas,
        answers,
        places,
        before=[row.effect.label_columns() for row in rows],
        after=[
            {"supported": has_support(bounds, row), **row.effect.extra_columns(populations)}
            for row in rows
        ],
    )
    chances = bounds.p_values(quantities, query.gammas, uniform=query.uniform)
    table["p_value"] = chances[:, places].ravel()
    if question.effect.dose_units != 1:
        table["per"] = question.effect.dose_units
    if question.level is not None:
        table = {"group": question.level.label} | table
    if warns:
        warn_of(effect_cautions(query, question))
    return with_assumptions(table, query.fit, question)


def curve_table(query: Query, level: Level | None = None, *, warns: bool = True) -> pd.DataFrame:
    """The bounds on the curve, with a row for each Γ and dose."""
    bounds = query.bounds
    query.check_size(len(query.doses))
    distinct = sorted(set(query.doses))  # for a band, as above
    places = np.searchsorted(distinct, query.doses).tolist()
    asked = [at_dose(dose, group_of(level)) for dose in distinct]
    answers = bounds.answers(asked, [1, *query.gammas], query.alpha, uniform=query.uniform)
    table = _long_table(
        query.gammas,
        answers,
        places,
        before=[{"dose": dose} for dose in as_given(query.fit.sample.labels, query.doses)],
        after=[
            {
                "supported": is_supported(bounds, asked[place]),
                "t_interval": bounds.has_t_interval(asked[place]),
            }
            for place in places
        ],
    )
    if level is not None:
        table = {"group": level.label} | table
    if warns:
        warn_of(curve_cautions(query, level))
    return with_assumptions(table, query.fit)


def covariance_table(query: Query) -> pd.DataFrame:
    """Of the curve at Γ = 1. An allowance adds only to a dose's own variance."""
    bounds = query.bounds
    asked = [at_dose(dose) for dose in query.doses]
    sizes.JOINT_DOSES.check(len(asked))
    bounds.prepare(asked, 1)
    joint = np.atleast_2d(joint_covariance([bounds.raw(each, 1, 1) for each in asked]))
    for index, each in enumerate(asked):
        joint[index, [other == each for other in asked]] = bounds.row(each, 1).se_lower ** 2
    warn_of(support_cautions(query))
    doses = pd.Index(as_given(query.fit.sample.labels, query.doses), name="dose")
    return pd.DataFrame(joint, doses, doses)


def _long_table(
    gammas: Sequence[float],
    answers: Any,
    places: Sequence[int],
    before: list[dict[str, Any]],
    after: list[dict[str, Any]],
) -> dict[str, Any]:
    """A row per Γ and quantity, with each quantity's own columns before and after its answer.

    `answers` have an extra Γ = 1 put first, and `places` are the rows' quantities among them.
    """
    return {
        **{name: [each[name] for each in before] * len(gammas) for name in before[0]},
        "gamma": np.repeat(gammas, len(before)),
        "estimate": np.tile(answers.lower[0, places], len(gammas)),
        **{name: getattr(answers, name)[1:, places].ravel() for name in Answer._fields},
        **{name: [each[name] for each in after] * len(gammas) for name in after[0]},
    }


def has_support(bounds: Bounds, question: Question) -> bool:
    means = question.effect.level_means()
    groups = [group_of(level) for level in question.levels]
    if question.is_ratio and means and any(eventless_levels(bounds, means, x) for x in groups):
        return False
    return all(
        is_supported(bounds, Within(estimand, group_of(level)))
        for estimand in question.effect.estimands(question.scale)
        for level in question.levels
    )


def require_positive(bounds: Bounds, question: Question, gamma: float) -> None:
    """Refuse a ratio of means that may be negative. A ratio per unit checks itself."""
    quantity = question.quantity
    if not isinstance(quantity, Ratio):
        return
    factors = [*quantity.tops, *quantity.bottoms]
    for level in question.levels:  # a dose over itself has cancelled out of those
        factors += [at_dose(dose, group_of(level)) for dose in question.effect.curve_doses]
    for factor in dict.fromkeys(factors):
        lower = bounds.row(factor, gamma).lower
        # A policy may prevent every case, which rounding can take just below 0.
        least = -1e-9 * bounds.fit.scaled.outcome_scale if isinstance(factor, Sum) else 0
        if lower <= least:
            where = "for the mean outcome"
            if isinstance(factor, Within) and isinstance(factor.estimand, Dose):
                where = f"at {in_words(bounds.fit.sample.labels, [factor.estimand.value])}"
            raise InputError(
                f"A ratio needs positive lower bounds, but {where} and Γ = {gamma:g} the lower "
                f'bound is {lower:.4g}. Use the scale "difference".'
            )


def with_assumptions(
    columns: dict[str, Any], fit: Fit, question: Question | None = None
) -> pd.DataFrame:
    """A limit on the outcome gets a column. All that is assumed besides Γ is in `attrs`."""
    if isinstance(fit.sensitivity, OutcomeLimit):
        columns["r2_outcome"] = fit.sensitivity.r2
    for name in ("df", "t_interval"):  # go last, so that the others keep their places
        if name in columns:
            columns[name] = columns.pop(name)
    table = pd.DataFrame(columns)
    if sentence := assumptions(fit.sensitivity, question):
        table.attrs["assumptions"] = sentence
    return table


def model_frame(fit: Fit) -> pd.DataFrame:
    tables = [_rows_used(sample) for sample in fit.samples]
    if len(tables) == 1:
        return tables[0]
    for number, table in enumerate(tables, 1):
        table["(imputation)"] = number
    return pd.concat(tables)


def _rows_used(sample: Sample) -> pd.DataFrame:
    labels = sample.labels
    follow_up = sample.follow_up
    columns: dict[str, Any] = {labels.outcome: given_outcome(sample)}
    if follow_up is not None:
        status = pd.Categorical.from_codes(follow_up.status, ["(censored)", *follow_up.causes])
        columns = {follow_up.time_label: follow_up.time, follow_up.status_label: status}
    columns |= {labels.dose: sample.dose, **sample.moved_doses}
    if labels.levels:
        codes = sample.dose.astype(int)
        columns[labels.dose] = pd.Categorical.from_codes(codes, level_values(labels.levels))
    for name, covariate in sample.covariates.items():
        values = covariate.values
        if covariate.levels:
            values = pd.Categorical.from_codes(values.astype(int), covariate.levels)
        columns[name] = values
    for factor in sample.absorbed:
        codes = pd.Categorical.from_codes(factor.codes, factor.levels)
        columns[factor.name] = codes.reorder_categories(sorted(factor.levels))
        for name, values in zip(factor.slope_names, factor.slopes, strict=True):
            columns.setdefault(name, values)
    if labels.weights is not None:
        columns["(weights)"] = sample.sampling_weights
    if sample.offset is not None:
        columns["(offset)"] = sample.offset
    return pd.DataFrame(columns, pd.Index(sample.rows, name="row")).sort_index()
