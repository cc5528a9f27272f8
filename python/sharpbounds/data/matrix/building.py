"""The design matrix, with a column for every level, so that none is a reference."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sharpbounds.data.formulas.terms import MAX_COLUMNS
from sharpbounds.data.formulas.variables import UsedVariable, components, proven_program
from sharpbounds.data.matrix.coding import (
    CodedValues,
    CodedVariable,
    Coding,
    Parts,
    build_column,
    build_matrix,
)
from sharpbounds.data.reading.tables import listing
from sharpbounds.data.reading.text import refuse_numbers_as_text
from sharpbounds.data.reading.values import Factor, Values, codes_or_numbers
from sharpbounds.data.sample import MatrixColumn
from sharpbounds.data.vectors import LARGEST, is_constant, read_only
from sharpbounds.errors import InputError, spell
from sharpbounds.numerics.arrays import Floats, Ints

_MOST_LEVELS = MAX_COLUMNS // 2
_MOST_COLUMNS_A_ROW = 0.8  # with more, a regression on them has next to no residual


@dataclass(frozen=True, eq=False)
class DesignMatrix:
    matrix: Floats
    columns: tuple[MatrixColumn, ...]
    coding: Coding
    notes: tuple[str, ...]


def code_covariate(covariate: UsedVariable, rows: Ints, can_absorb: bool) -> UsedVariable:
    """Numbers stay as they are. A factor gets its levels sorted, if it can be adjusted for."""
    factor, label = covariate.values, covariate.label
    if not isinstance(factor, Factor):
        return covariate
    if not covariate.given.explicit_factor:
        refuse_numbers_as_text(factor, label, rows, may_be_factor=True)
    n_levels, n = len(factor.levels), len(factor)
    remedy = remedy_for_many_levels(covariate, can_absorb)
    if n_levels > 20 and n < 3 * n_levels:
        raise InputError(
            f"'{label}' has {n_levels:,} levels in {n:,} rows, so it looks like an ID, which can't "
            f"be a covariate. {remedy}"
        )
    if n_levels > _MOST_LEVELS:
        raise InputError(
            f"'{label}' has {n_levels:,} levels; the limit is {_MOST_LEVELS:,}. {remedy}"
        )
    return replace(covariate, values=factor.in_sorted_order())


def remedy_for_many_levels(factor: UsedVariable, can_absorb: bool) -> str:
    sources = factor.given.sources
    advice = advice_on_units(sources[0] if len(sources) == 1 else factor.label, can_absorb)
    return f"{advice} If it only marks related rows, give it as `clusters`. Or merge its levels."


def advice_on_units(name: str, can_absorb: bool) -> str:
    if can_absorb:
        call = spell(f'absorb="{name}"', f'absorb = "{name}"')
        return f"For fixed effects, take it out of the formula and give {call}."
    return (
        "This outcome can't have fixed effects, so take it out of the formula, and adjust for "
        "what describes its levels."
    )


def build_design(
    covariates: Sequence[UsedVariable],
    terms: Sequence[tuple[int, ...]],
    raw: Mapping[str, Any],
    rows: Ints,
) -> DesignMatrix:
    """`terms` hold positions in `covariates`."""
    products = _products(covariates, terms)
    variables = []
    values: dict[int, CodedValues] = {}
    for position, covariate in enumerate(covariates):
        variable = for_new_rows(covariate, raw, rows)
        if isinstance(covariate.values, Factor):
            values[position] = covariate.values.codes
            variables.append(replace(variable, levels=covariate.values.levels))
            continue
        columns = components(covariate.label, covariate.values).values()
        values[position] = [codes_or_numbers(column) for column in columns]
        variables.append(replace(variable, caps=(None,) * len(columns)))

    kept, constant = [], []
    for parts in products:
        with np.errstate(over="ignore", invalid="ignore"):
            column = build_column(parts, values)
        if len(parts) > 1 and not np.abs(column).max() <= LARGEST:
            raise InputError(
                f"'{_described(parts, variables).name}' is too large to compute with. "
                "Give its variables in larger units."
            )
        if is_constant(column):
            constant.append(_described(parts, variables).name)
        else:
            kept.append(parts)
    refuse_too_wide(len(kept), len(rows))
    return DesignMatrix(
        matrix=read_only(build_matrix(kept, values, len(rows))),
        columns=tuple(_described(parts, variables) for parts in kept),
        coding=Coding(tuple(variables), tuple(kept)),
        notes=tuple(constant_notes(constant)),
    )


def for_new_rows(variable: UsedVariable, raw: Mapping[str, Any], rows: Ints) -> CodedVariable:
    """How to compute it again. Its levels or caps are yet to be added."""
    program = proven_program(variable, raw, rows)
    sources = tuple(variable.sources)
    return CodedVariable(variable.label, sources, program=program, recipe=variable.given.recipe)


def constant_notes(names: Sequence[str]) -> list[str]:
    return [f"Left out as constant in the rows used: {listing(sorted(names))}."] if names else []


def refuse_too_wide(n_columns: int, n_rows: int) -> None:
    most = int(_MOST_COLUMNS_A_ROW * n_rows)
    if n_columns > most:
        raise InputError(
            f"The covariates make {n_columns:,} design columns, too many for {n_rows:,} rows, "
            f"which allow {most:,}. Use fewer covariates, levels or interactions."
        )


def _products(covariates: Sequence[UsedVariable], terms: Sequence[tuple[int, ...]]) -> list[Parts]:
    """A term has a column for each choice of one level or column from each of its variables."""
    choices = [[_choices(covariates[i].values, len(term) == 1) for i in term] for term in terms]
    widths = [math.prod(map(len, each)) for each in choices]
    if sum(widths) > MAX_COLUMNS:
        widest = ":".join(covariates[i].label for i in terms[widths.index(max(widths))])
        culprit = f", {max(widths):,} of them from '{widest}'" if max(widths) > 1 else ""
        raise InputError(
            f"The covariates make {sum(widths):,} design columns{culprit}; the limit is "
            f"{MAX_COLUMNS:,}. Use fewer covariates, levels or interactions."
        )
    return [
        tuple(zip(term, chosen, strict=True))
        for term, own in zip(terms, choices, strict=True)
        for chosen in itertools.product(*own)
    ]


def _choices(values: Values, is_main_effect: bool) -> Sequence[int]:
    if not isinstance(values, Factor):
        return range(1 if values.ndim == 1 else values.shape[1])
    if is_main_effect and len(values.levels) == 2:  # each level's column is the other's opposite
        return [1]
    return range(len(values.levels))


def _described(parts: Parts, variables: Sequence[CodedVariable]) -> MatrixColumn:
    names = []
    sources: set[str] = set()
    for position, which in parts:
        variable = variables[position]
        if variable.levels:
            names.append(f"{variable.label}[{variable.levels[which]}]")
        else:
            names.append(variable.names[which])
        sources.update(variable.sources)
    return MatrixColumn(":".join(sorted(names)), tuple(sorted(sources)))
