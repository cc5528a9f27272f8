"""Evaluated variables become a Sample. Formulas, arrays and R all come through here."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sharpbounds.data.beside import Beside
from sharpbounds.data.checks import mistakes, roles
from sharpbounds.data.checks.absorption import (
    refuse_units_across_strata,
    warn_of_numbered_units,
    warn_of_slopes_by_level,
    with_effects_absorbed,
)
from sharpbounds.data.checks.identification import refuse_among_covariates, refuse_determined_dose
from sharpbounds.data.checks.missing_codes import warn_of_labelled_gaps, warn_of_missing_codes
from sharpbounds.data.checks.steps import warn_of_direction
from sharpbounds.data.dependence import (
    read_timeline,
    with_default_clusters,
    with_dependence,
    with_finer_clusters_first,
)
from sharpbounds.data.doses import Doses
from sharpbounds.data.fixed_effects import without_singletons
from sharpbounds.data.follow_up import read_follow_up
from sharpbounds.data.formulas.parser import parse_label
from sharpbounds.data.formulas.variables import (
    Program,
    Variable,
    components,
    read_variable,
    reproduces,
    require_finite,
)
from sharpbounds.data.matrix.building import DesignMatrix, build_design
from sharpbounds.data.matrix.coding import CodedVariable
from sharpbounds.data.offset import checked_offset, warn_of_exposure_as_covariate
from sharpbounds.data.reading.factors import advice_on_units, check_levels, refuse_numbers_as_text
from sharpbounds.data.reading.labels import tidied, warn_of_odd_labels
from sharpbounds.data.reading.tables import as_series, listing, no_such_column, value_labels
from sharpbounds.data.reading.times import Timeline
from sharpbounds.data.reading.values import (
    Factor,
    Values,
    frozen,
    level_text,
    read_factor,
    read_raw,
    take,
)
from sharpbounds.data.rows import (
    Selection,
    normalised,
    numbered_clusters,
    report_selection,
    require_clusters,
    select_rows,
    warn_of_weak_clusters,
)
from sharpbounds.data.sample import Covariate, Labels, Sample, column_holding
from sharpbounds.data.sampling import SamplingDesign, sampling_design
from sharpbounds.data.strata import stratified_design
from sharpbounds.errors import DataWarning, InputError, warn
from sharpbounds.numerics.arrays import Ints

_LABELLED_ROLES = ("clusters", "crossed", "weights", "strata", "subset", "offset")
_DOT = re.compile(r"\|(.*[\s(+*:])?\.(?=[\s)+*:^-]|$)", re.DOTALL)


def from_variables(
    outcome: Variable,
    dose: Variable | Sequence[Variable],
    variables: Sequence[Variable] = (),
    terms: Sequence[Sequence[str]] | None = None,
    raw: Mapping[str, Any] | None = None,
    *,
    status: Variable | None = None,
    label: str | None = None,
    beside: Beside | None = None,
    formula: str | None = None,
    missing: str = "drop",
    direction: Any = None,
) -> Sample:
    """Validate and code variables that were evaluated on every row of a table.

    `terms` are tuples of the variables' labels; by default each variable is a main effect. `raw`
    holds the columns that the variables name as sources. A row is incomplete if one of those is
    missing, whereas a gap that only a transform made is an error. With a `status`, the outcome is
    a time, and `label` names the two together. Several doses need a `direction`. Everything is
    matched by position.
    """
    if not isinstance(missing, str) or missing not in ("drop", "raise"):
        raise InputError(f'missing must be "drop" or "raise", not {missing!r}.')
    raw, beside = raw or {}, beside or Beside()
    doses = Doses(dose, direction)
    variables, positions = _in_terms(*doses.with_held(variables, terms))
    moving, others = slice(1, 1 + len(doses.moving)), slice(1 + len(doses.moving), None)
    everything = [outcome, *doses.moving, *variables, *filter(None, [status])]
    evaluated = [read_variable(v.values, v.label, as_factor=v.explicit_factor) for v in everything]
    n = len(evaluated[0])
    origins = _origins(everything, evaluated, raw, n)
    as_read = {name: column for origin in origins for name, column in origin.items()}
    all_sources = {name: tidied(column) for name, column in as_read.items()}
    selection = _selection(list(all_sources.items()), beside, n)
    report_selection(selection, missing, beside.name("weights"))
    rows = selection.rows

    used = {name: take(column, rows) for name, column in all_sources.items()}
    for name, column in used.items():
        require_finite(name, column, rows, {})
    values, sources = [], [{name: used[name] for name in origin} for origin in origins]
    for variable, full, source in zip(everything, evaluated, sources, strict=True):
        is_raw = full is as_read.get(variable.label)
        values.append(used[variable.label] if is_raw else take(tidied(full), rows))
        require_finite(variable.label, values[-1], rows, source)

    follow_up, notes, status_sources = None, list[str](), {}
    if status is not None:
        values.pop()
        status_sources = sources.pop()
        follow_up, note = read_follow_up(
            values[0], *_status(status, evaluated[-1], raw), (outcome.label, status.label), rows
        )
        notes.append(note)
    y, event = roles.code_outcome(values[0], outcome.label, rows)
    amounts = {}
    for each, value, source in zip(doses.moving, values[moving], sources[moving], strict=True):
        amounts[each.label] = t = roles.code_dose(value, each.label, rows)
        if np.array_equal(y, t) or (len(source) == 1 and sources[0].keys() == source.keys()):
            raise InputError(
                f"The outcome '{outcome.label}' and the dose '{each.label}' are the same column. "
                "Name a different one for each."
            )
    offset = None
    if beside.offset is not None:
        if status is not None:
            raise InputError(
                f"'{label}' already says how long each row was followed, so it takes no offset. "
                "For a rate, make the status the outcome, with the log of the time as the offset."
            )
        offset = checked_offset(beside.offset, y, outcome.label, rows)
    absorbed = tuple(term.of(rows) for term in beside.absorb)
    timeline = read_timeline(beside, rows, taken=[x for own in sources[: moving.stop] for x in own])
    beside, default_notes = with_default_clusters(beside, absorbed, timeline)
    beside, nesting_notes = with_finer_clusters_first(beside, rows)
    sampling, design_notes = _sampling(beside, rows, timeline)
    notes += [*default_notes, *nesting_notes]
    can_absorb = status is None
    if can_absorb:
        pairs = list(zip(variables, values[others], strict=True))
        warn_of_slopes_by_level([[pairs[i] for i in term] for term in positions], absorbed)

    covariates = {name: column for source in sources[others] for name, column in source.items()}
    inputs = [
        _checked(v, x, rows, can_absorb) for v, x in zip(variables, values[others], strict=True)
    ]
    candidates = dict(covariates)
    for variable, value in zip(variables, inputs, strict=True):
        candidates |= components(variable.label, value)
    refuse_among_covariates("outcome", outcome.label, list(sources[0]), y, candidates)
    for (name, t), source in zip(amounts.items(), sources[moving], strict=True):
        refuse_among_covariates("dose", name, list(source), t, candidates)
    if status is not None and follow_up is not None:
        refuse_among_covariates(
            "status", status.label, list(status_sources), follow_up.status, candidates
        )
    bare = {v.label: x for v, x in zip(variables, inputs, strict=True) if v.label in covariates}
    warn_of_numbered_units(bare, sampling.clusters, can_absorb)
    _warn_of_misreadings(as_read, beside, rows, exempt=[*status_sources])
    given = {**{v.label: v.values for v in everything}, **raw}
    for name, column in ({str(x.name): x for x in beside.columns()} | given).items():
        warn_of_labelled_gaps(name, column, rows)
    mistakes.warn_of_row_numbers(bare, n)
    mistakes.warn_of_rescaled_outcome(outcome.label, y, covariates)
    if not mistakes.warn_of_numbered_imputations(raw, rows) and sampling.clusters is None:
        mistakes.warn_of_stacked_copies([y, *amounts.values(), *covariates.values()])
    if formula is not None and _DOT.search(formula):
        notes.append(f"With the dot, the covariates are {listing(covariates, 100) or 'none'}.")
        if offset is not None:
            warn_of_exposure_as_covariate(offset, bare)

    def coded(*given: Any) -> list[CodedVariable]:
        return [
            CodedVariable(v.label, (*source,), program=_program(v, x, raw, rows), recipe=v.recipe)
            for v, x, source in zip(*given, strict=True)
        ]

    plain = build_design(
        coded(variables, inputs, sources[others]), inputs, positions, covariates, rows
    )
    several = coded(doses.moving, values[moving], sources[moving]) if len(amounts) > 1 else []
    t, design = doses.as_one(amounts, several, plain, candidates, sampling.weights, rows)
    name, along = doses.label([outcome.label, *covariates]), design.coding.direction
    behind = {key: column for source in sources[moving] for key, column in source.items()}
    limits, dose_notes = roles.dose_limits(t, name, rows, behind)
    refuse_determined_dose(t, name, limits, candidates, plain.matrix, plain.columns)
    if status is None:
        mistakes.warn_of_odd_events(outcome.label, y)
        roles.warn_of_extreme_outcomes(y, outcome.label, rows, sources[0])
    names = {x: beside.name(x) for x in _LABELLED_ROLES}
    sample = Sample(
        outcome=frozen(y),
        dose=frozen(t),
        design_matrix=design.matrix,
        sampling=sampling,
        rows=frozen(rows, np.int64),
        dose_limits=limits,
        columns=design.columns,
        covariates={name: _sharing(name, covariates[name], design) for name in sorted(covariates)},
        labels=Labels(
            label or outcome.label,
            name,
            formula,
            event=event,
            step=along.meaning if along else None,
            **names,
        ),
        count=selection.count,
        notes=(*notes, *design_notes, *dose_notes, *design.notes),
        coding=design.coding,
        follow_up=follow_up,
        offset=offset,
        doses=tuple(map(frozen, amounts.values())) if along else (),
        absorbed=absorbed,
        timeline=timeline,
        mean_weight=1.0
        if (sizes := beside.sizes()) is None
        else float((sizes[rows] / len(rows)).sum()),
    )
    warn_of_direction(sample)
    return with_effects_absorbed(sample) if sample.absorbed else sample


def _status(
    status: Variable, values: Values, raw: Mapping[str, Any]
) -> tuple[Values, dict[str, str]]:
    """Its values, and what the user's file calls them."""
    if isinstance(values, Factor) and status.explicit_factor and not values.declared:
        values = replace(values.in_sorted_order(), declared=True)
    labels = value_labels(raw.get(status.label), status.label)
    return tidied(values), {level_text(code): str(text) for code, text in labels.items()}


def _warn_of_misreadings(
    columns: Mapping[str, Values], beside: Beside, rows: Ints, exempt: list[str]
) -> None:
    """`exempt` columns have checks of their own."""
    labelled = {str(x.name): x for x in beside.labelled()}
    groups = {name: read_factor(column, name) for name, column in labelled.items()}
    weights = {} if (sizes := beside.sizes()) is None else {str(beside.name("weights")): sizes}
    for name, column in {**groups, **weights, **columns}.items():
        if isinstance(column, Factor):
            warn_of_odd_labels(name, column.take(rows))
        elif name not in exempt:
            warn_of_missing_codes(name, column[rows])
    for name, column in labelled.items():
        if column.dtype.kind == "f" and column.abs().max() > 2.0 ** (
            24 if "32" in str(column.dtype) else 53
        ):
            warn(
                f"'{name}' holds IDs too long for its floating-point type, so different ones may "
                "have become the same. Read that column as text.",
                DataWarning,
            )


def _selection(columns: list[tuple[str, Values]], beside: Beside, n: int) -> Selection:
    selection = select_rows([*columns, *beside.required()], beside.sizes(), n, beside.chosen())
    if not beside.absorb:
        return selection
    rows = without_singletons([term.unselected() for term in beside.absorb], selection.rows)
    count = replace(selection.count, singletons=len(selection.rows) - len(rows))
    return replace(selection, rows=rows, count=count)


def _sampling(
    beside: Beside, rows: Ints, timeline: Timeline | None
) -> tuple[SamplingDesign, list[str]]:
    sizes, name = beside.sizes(), beside.name("clusters")
    weights = normalised(
        np.ones(len(rows)) if sizes is None else sizes[rows], beside.name("weights")
    )
    clusters, strata, notes = beside.factor("clusters"), beside.factor("strata"), list[str]()
    if strata is None:
        numbers = None if clusters is None else numbered_clusters(clusters.codes[rows], name)
        design = sampling_design(weights, numbers)
    else:
        refuse_units_across_strata(beside, rows)
        counts = None if beside.stratum_sizes is None else beside.stratum_sizes.to_numpy()
        names = beside.name("strata"), name
        design, notes = stratified_design(weights, rows, strata, clusters, counts, names)
    if clusters is not None and design.clusters is not None:
        require_clusters(design.n_clusters or 0, name)
        warn_of_weak_clusters(design.clusters, weights, name)
    design, more = with_dependence(design, beside, rows, timeline)
    return design, notes + more


def _sharing(name: str, values: Values, design: DesignMatrix) -> Covariate:
    """A view of the design matrix where that will do, which halves a large fit."""
    if not isinstance(values, Factor):
        place = column_holding(name, values, design.matrix, design.columns)
        if place >= 0:
            return Covariate(design.matrix[:, place])
    return as_covariate(values)


def as_covariate(values: Values) -> Covariate:
    if not isinstance(values, Factor):
        return Covariate(frozen(values))
    ordered = values if values.declared else values.in_sorted_order()
    return Covariate(frozen(ordered.codes), ordered.levels)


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
                if variable.explicit_factor and _has_long_ids(read[name]):
                    read[name] = read_factor(raw[name], name)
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


def _has_long_ids(values: Values) -> bool:
    """Floats would merge them."""
    return not isinstance(values, Factor) and values.ndim == 1 and bool((abs(values) > 2**53).any())


def _checked(variable: Variable, values: Values, rows: Ints, can_absorb: bool) -> Values:
    if not isinstance(values, Factor):
        return values
    if not variable.explicit_factor:
        refuse_numbers_as_text(values, variable.label, rows)
    column = variable.sources[0] if len(variable.sources) == 1 else variable.label
    check_levels(values, variable.label, advice_on_units(column, can_absorb))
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
