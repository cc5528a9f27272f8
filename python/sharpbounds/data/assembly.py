"""Evaluated variables become a Sample. Formulas, arrays and R all come through here."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds._arrays import Ints
from sharpbounds.data.checks import roles
from sharpbounds.data.checks.identification import refuse_among_covariates, refuse_determined_dose
from sharpbounds.data.formulas.parser import parse_label
from sharpbounds.data.formulas.variables import (
    Program,
    Variable,
    components,
    read_variable,
    reproduces,
    require_finite,
)
from sharpbounds.data.matrix.building import build_design
from sharpbounds.data.matrix.coding import CodedVariable
from sharpbounds.data.reading.factors import check_levels, refuse_numbers_as_text
from sharpbounds.data.reading.tables import aligned, as_series, by_position, no_such_column
from sharpbounds.data.reading.values import Factor, Values, frozen, read_factor, read_raw, take
from sharpbounds.data.rows import (
    normalised,
    numbered_clusters,
    read_weights,
    report_selection,
    select_rows,
    warn_of_blank_cluster,
    warn_of_weak_clusters,
)
from sharpbounds.data.sample import Covariate, Labels, Sample
from sharpbounds.data.sampling import sampling_design
from sharpbounds.errors import InputError


def from_variables(
    outcome: Variable,
    dose: Variable,
    variables: Sequence[Variable] = (),
    terms: Sequence[Sequence[str]] | None = None,
    raw: Mapping[str, Any] | None = None,
    *,
    clusters: Any = None,
    weights: Any = None,
    formula: str | None = None,
    missing: str = "drop",
) -> Sample:
    """Validate and code variables that were evaluated on every row of a table.

    `terms` are tuples of the variables' labels; by default each variable is a main effect. `raw`
    holds the columns that the variables name as sources. A row is incomplete if one of those is
    missing, whereas a gap that only a transform made is an error. `clusters` and `weights` are
    names in `raw`, or vectors. Everything is matched by position.
    """
    if not isinstance(missing, str) or missing not in ("drop", "raise"):
        raise InputError(f'missing must be "drop" or "raise", not {missing!r}.')
    raw = raw or {}
    variables, positions = _in_terms(variables, terms)
    everything = [outcome, dose, *variables]
    evaluated = [read_variable(v.values, v.label, as_factor=v.explicit_factor) for v in everything]
    n = len(evaluated[0])
    origins = _origins(everything, evaluated, raw, n)
    cluster_column = _beside(clusters, "clusters", raw, n)
    weight_column = _beside(weights, "weights", raw, n)
    cluster_name = None if cluster_column is None else str(cluster_column.name)
    weight_name = None if weight_column is None else str(weight_column.name)
    groups = None if cluster_column is None else read_factor(cluster_column, str(cluster_name))
    sizes = None if weight_column is None else read_weights(weight_column)

    all_sources = {name: column for origin in origins for name, column in origin.items()}
    extras = [
        (str(k), v) for k, v in ((cluster_name, groups), (weight_name, sizes)) if v is not None
    ]
    selection = select_rows([*all_sources.items(), *extras], sizes, n)
    report_selection(selection, missing, weight_name)
    rows = selection.rows

    used = {name: take(column, rows) for name, column in all_sources.items()}
    for name, column in used.items():
        require_finite(name, column, rows, {})
    values, sources = [], [{name: used[name] for name in origin} for origin in origins]
    for variable, full, source in zip(everything, evaluated, sources, strict=True):
        is_raw = full is all_sources.get(variable.label)
        values.append(used[variable.label] if is_raw else take(full, rows))
        require_finite(variable.label, values[-1], rows, source)

    y, event = roles.code_outcome(values[0], outcome.label, rows)
    t = roles.code_dose(values[1], dose.label, rows)
    if np.array_equal(y, t) or (len(sources[0]) == 1 and sources[0].keys() == sources[1].keys()):
        raise InputError(
            f"The outcome '{outcome.label}' and the dose '{dose.label}' are the same column. "
            "Name a different one for each."
        )
    shares = normalised(np.ones(len(rows)) if sizes is None else sizes[rows], weight_name)
    numbers = None if groups is None else numbered_clusters(groups.codes[rows], cluster_name)

    covariates = {name: column for source in sources[2:] for name, column in source.items()}
    inputs = [_checked(v, x, rows) for v, x in zip(variables, values[2:], strict=True)]
    candidates = dict(covariates)
    for variable, value in zip(variables, inputs, strict=True):
        candidates |= components(variable.label, value)
    refuse_among_covariates("outcome", outcome.label, list(sources[0]), y, candidates)
    refuse_among_covariates("dose", dose.label, list(sources[1]), t, candidates)

    coded = [
        CodedVariable(v.label, tuple(source), program=_program(v, x, raw, rows), recipe=v.recipe)
        for v, x, source in zip(variables, inputs, sources[2:], strict=True)
    ]
    design = build_design(coded, inputs, positions, covariates, rows)
    limits, dose_notes = roles.dose_limits(t, dose.label, rows, sources[1])
    refuse_determined_dose(t, dose.label, limits, candidates, design.matrix, design.columns)
    roles.warn_of_extreme_outcomes(y, outcome.label, rows, sources[0])
    if groups is not None and numbers is not None:
        warn_of_blank_cluster(groups, rows, cluster_name)
        warn_of_weak_clusters(numbers, shares, cluster_name)
    return Sample(
        outcome=frozen(y),
        dose=frozen(t),
        design_matrix=design.matrix,
        sampling=sampling_design(shares, numbers),
        rows=frozen(rows, np.int64),
        dose_limits=limits,
        columns=design.columns,
        covariates={name: as_covariate(covariates[name]) for name in sorted(covariates)},
        labels=Labels(outcome.label, dose.label, formula, cluster_name, weight_name, event),
        count=selection.count,
        notes=dose_notes + design.notes,
        coding=design.coding,
    )


def as_covariate(values: Values) -> Covariate:
    if not isinstance(values, Factor):
        return Covariate(frozen(values))
    ordered = values.in_sorted_order()
    return Covariate(frozen(ordered.codes), ordered.levels)


def named_vector(vector: Any, role: str, n: int, index: pd.Index | None) -> pd.Series:
    """Clusters or weights in the order of the table's rows, named after their role if need be."""
    series = aligned(vector, role, n, index)
    return by_position(series, role if series.name is None else str(series.name))


def _beside(given: Any, role: str, raw: Mapping[str, Any], n: int) -> pd.Series | None:
    if isinstance(given, str):
        if given not in raw:
            raise no_such_column(given, raw)
        given = by_position(as_series(raw[given], given), given)
    return None if given is None else named_vector(given, role, n, None)


def _in_terms(
    variables: Sequence[Variable], terms: Sequence[Sequence[str]] | None
) -> tuple[list[Variable], list[tuple[int, ...]]]:
    """The variables that some term uses, and the distinct terms as positions among those."""
    labels = [variable.label for variable in variables]
    if len(set(labels)) < len(labels):
        twice = next(label for label in labels if labels.count(label) > 1)
        raise InputError(f"Two covariates are both called '{twice}'. Rename one.")
    terms = [(label,) for label in labels] if terms is None else terms
    wanted = {label for term in terms for label in term}
    if unknown := wanted.difference(labels):
        raise no_such_column(min(unknown), labels, "the list of variables")
    kept = [variable for variable in variables if variable.label in wanted]
    position = {variable.label: i for i, variable in enumerate(kept)}
    distinct = {tuple(sorted({position[label] for label in term})) for term in terms if term}
    return kept, sorted(distinct)


def _origins(
    variables: Sequence[Variable], evaluated: Sequence[Values], raw: Mapping[str, Any], n: int
) -> list[dict[str, Values]]:
    """For each variable, the raw columns it comes from. Without any, it stands for itself."""
    read: dict[str, Values] = {}
    for variable, values in zip(variables, evaluated, strict=True):
        if variable.sources == (variable.label,) and not variable.explicit_factor:
            read[variable.label] = values
    origins = []
    for variable, values in zip(variables, evaluated, strict=True):
        origin: dict[str, Values] = {}
        for name in variable.sources:
            if name not in read and name in raw:
                is_matrix = getattr(raw[name], "ndim", 1) == 2
                read[name] = (read_variable if is_matrix else read_raw)(raw[name], name)
            if name in read:
                origin |= components(name, read[name])
            elif name != variable.label:
                raise no_such_column(name, raw)
        for name, column in (*origin.items(), (variable.label, values)):
            if len(column) != n:
                raise InputError(
                    f"'{name}' has {len(column):,} values but '{variables[0].label}' has {n:,}. "
                    "Give one value per row."
                )
        origins.append(origin or components(variable.label, values))
    return origins


def _checked(variable: Variable, values: Values, rows: Ints) -> Values:
    if not isinstance(values, Factor):
        return values
    if not variable.explicit_factor:
        refuse_numbers_as_text(values, variable.label, rows)
    check_levels(values, variable.label)
    return values.in_sorted_order()


def _program(
    variable: Variable, values: Values, raw: Mapping[str, Any], rows: Ints
) -> Program | None:
    """The means to compute the variable on new rows, if it is shown to give the fit's values."""
    if variable.sources in ((), (variable.label,)):
        return None
    try:
        program = variable.program or Program(parse_label(variable.label, variable.sources))
        columns = {name: as_series(raw[name], name) for name in variable.sources if name in raw}
    except InputError:  # a label in R's own syntax, or a matrix as a source
        return None
    if not reproduces(program, columns, values, rows):
        return None
    # The caller's objects are kept only where the listed functions can't do the work.
    inert = replace(program, context=None)
    if program.context is None or reproduces(inert, columns, values, rows):
        return inert
    return replace(program, needs_context=True)
