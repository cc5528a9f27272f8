"""The design matrix, with a column for every level, so that none is a reference."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sharpbounds.data.checks.outliers import describe, find_outliers, warn_of_outliers
from sharpbounds.data.formulas.algebra import MAX_COLUMNS
from sharpbounds.data.formulas.variables import components
from sharpbounds.data.matrix.coding import CodedVariable, Coding, build_column, build_matrix
from sharpbounds.data.reading.tables import listing
from sharpbounds.data.reading.values import Factor, Values, is_constant
from sharpbounds.data.sample import Column
from sharpbounds.errors import InputError
from sharpbounds.numerics.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class DesignMatrix:
    matrix: Floats
    columns: tuple[Column, ...]
    coding: Coding
    notes: tuple[str, ...]


def build_design(
    variables: Sequence[CodedVariable],
    values: Sequence[Values],
    terms: Sequence[tuple[int, ...]],
    raw: Mapping[str, Values],
    rows: Ints,
) -> DesignMatrix:
    """`terms` hold positions in `variables`, whose `values` are complete and finite."""
    choices = [[_parts(i, values[i], alone=len(term) == 1) for i in term] for term in terms]
    _refuse_too_many(choices, variables)
    coded, notes = [], []
    inputs: dict[int, Any] = {}
    for i, (variable, value) in enumerate(zip(variables, values, strict=True)):
        if isinstance(value, Factor):
            inputs[i] = value.codes
            coded.append(replace(variable, levels=value.levels))
        else:
            sources = {name: raw[name] for name in variable.sources}
            inputs[i], caps, remarks = _cap(variable.label, value, sources, rows)
            coded.append(replace(variable, caps=caps))
            notes += remarks

    kept, constant = [], []
    for product in itertools.chain.from_iterable(itertools.product(*c) for c in choices):
        with np.errstate(over="ignore", invalid="ignore"):
            column = build_column(product, inputs)
        if len(product) > 1 and not np.abs(column).max() <= 1e150:
            raise InputError(
                f"'{_column(product, coded).name}' is too large to compute with. "
                "Give its variables in larger units."
            )
        if is_constant(column):
            constant.append(_column(product, coded).name)
        else:
            kept.append(product)
    refuse_too_wide(len(kept), len(rows))
    products = tuple(kept)
    matrix = build_matrix(products, inputs, len(rows))
    matrix.flags.writeable = False
    columns = tuple(_column(product, coded) for product in products)
    notes = sorted(notes) + constant_notes(constant)
    return DesignMatrix(matrix, columns, Coding(tuple(coded), products), tuple(notes))


def constant_notes(names: Sequence[str]) -> list[str]:
    return [f"Left out as constant in the rows used: {listing(sorted(names))}."] if names else []


def refuse_too_wide(columns: int, rows: int) -> None:
    if columns > 0.8 * rows:
        raise InputError(
            f"The covariates make {columns:,} design columns, too many for {rows:,} rows, which "
            f"allow {int(0.8 * rows):,}. Use fewer covariates, levels or interactions."
        )


def _parts(variable: int, values: Values, *, alone: bool) -> list[tuple[int, int]]:
    if not isinstance(values, Factor):
        return [(variable, j) for j in range(1 if values.ndim == 1 else values.shape[1])]
    if alone and len(values.levels) == 2:
        return [(variable, 1)]
    return [(variable, level) for level in range(len(values.levels))]


def _refuse_too_many(
    choices: Sequence[Sequence[Sequence[tuple[int, int]]]], variables: Sequence[CodedVariable]
) -> None:
    widths = [math.prod(map(len, term)) for term in choices]
    if sum(widths) > MAX_COLUMNS:
        widest = choices[widths.index(max(widths))]
        name = ":".join(variables[parts[0][0]].label for parts in widest)
        culprit = f", {max(widths):,} of them from '{name}'" if max(widths) > 1 else ""
        raise InputError(
            f"The covariates make {sum(widths):,} design columns{culprit}; the limit is "
            f"{MAX_COLUMNS:,}. Use fewer covariates, levels or interactions."
        )


def _cap(
    label: str, values: Floats, sources: Mapping[str, Values], rows: Ints
) -> tuple[list[Floats], tuple[tuple[float, float] | None, ...], list[str]]:
    """A numeric variable's columns with their outliers capped, the caps, and notes on them."""
    columns, caps, notes = [], [], []
    for name, column in components(label, values).items():
        assert not isinstance(column, Factor)
        outliers = find_outliers(column)
        caps.append(outliers.limits if outliers else None)
        columns.append(np.clip(column, *outliers.limits) if outliers else column)
        if outliers:
            notes.append(f"'{name}' had {describe(outliers)}, and was capped to that range.")
            effect = "It was capped to that range."
            warn_of_outliers(name, column, outliers.suspect, rows, outliers.limits, effect, sources)
    return columns, tuple(caps), notes


def _column(product: Sequence[tuple[int, int]], variables: Sequence[CodedVariable]) -> Column:
    names, sources = [], set[str]()
    for position, part in product:
        variable = variables[position]
        levels = variable.levels
        names.append(f"{variable.label}[{levels[part]}]" if levels else variable.names[part])
        sources.update(variable.sources)
    return Column(":".join(sorted(names)), tuple(sorted(sources)))
