"""A survey's replicate weights and finite population, read into its sampling design."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds.data.design_columns import DesignColumns, read_weights
from sharpbounds.data.reading.tables import rows_phrase
from sharpbounds.data.reading.values import Factor, read_values
from sharpbounds.data.sampling import Replicates, SamplingDesign
from sharpbounds.data.vectors import frozen
from sharpbounds.errors import InputError
from sharpbounds.numerics.arrays import Floats, Ints

_LEAST_RANK = 5  # as many as the clusters that are needed
_MOST_REPLICATES = 5000  # finding their rank costs the cube
_MOST_SCALE_ERROR = 2.0  # calibration moves a row's factor by less; a wrong scale moves it by 4
_USUAL_SCALES = (
    "With R replicates it is (R − 1)/R for a jackknife, 1/R for BRR, 1/(R·(1 − ρ)²) for Fay's, "
    "1/(R − 1) for a bootstrap, and 4/R for successive differences."
)


def refuse_meaningless_design(columns: DesignColumns) -> None:
    """`columns` are as the user gave them."""
    if columns.replicate_weights is not None:
        for role in ("clusters", "strata", "fpc", "time"):
            if getattr(columns, role) is not None:
                raise InputError(
                    f"`replicate_weights` already hold the whole design, so `{role}` can't be "
                    "given too. Leave out one of the two."
                )
        if columns.weights is None:
            raise InputError(
                "`replicate_weights` need the full sample's `weights` too, even if those are equal."
            )
    elif columns.replicate_scale is not None:
        raise InputError("`replicate_scale` is for `replicate_weights`. Give both, or neither.")
    if columns.fpc is None:
        return
    is_one_way = columns.crossed is None and columns.time is None
    if not is_one_way or (columns.absorb and columns.clusters is None):
        raise InputError(
            "`fpc` counts one kind of sampling unit. It can't go with two-way clusters or `time`, "
            "and with `absorb` it needs those units as `clusters`."
        )


def with_strata_for_fpc(columns: DesignColumns) -> DesignColumns:
    """A finite population without strata is one stratum."""
    if columns.fpc is None or columns.strata is not None:
        return columns
    return replace(columns, strata=pd.Series(np.zeros(len(columns.fpc)), name="fpc"))


def with_survey_parts(
    design: SamplingDesign, columns: DesignColumns, rows: Ints
) -> tuple[SamplingDesign, list[str]]:
    """The design with any replicates or finite population, and notes on it."""
    if columns.fpc is not None:
        return replace(design, sampled_shares=_sampled_shares(design, columns.fpc, rows)), []
    if columns.replicate_weights is None:
        return design, []
    replicates = _read_replicates(columns, rows, design.weights)
    notes = []
    factor = float(design.weights @ replicates.row_factors)
    if not 1 / _MOST_SCALE_ERROR < factor < _MOST_SCALE_ERROR:
        notes.append(
            f"The replicates give independent rows {factor:.2g} times their usual variance. Unless "
            "a finite population explains that, `replicate_scale` is wrong."
        )
    return replace(design, replicates=replicates), notes


def _sampled_shares(design: SamplingDesign, column: pd.Series, rows: Ints) -> Floats:
    """n_h/N_h for each unit. A stratum that has no row adds no variance, whatever its share."""
    assert design.strata is not None
    name = str(column.name)
    values = read_values(column, name)
    if isinstance(values, Factor) or np.isnan(values[rows]).any():
        raise InputError(
            f"`fpc` must be a number in every row, and '{name}' has gaps or labels. Give the "
            "number of units in the population of the row's stratum."
        )
    subject = "`fpc`" if name == "fpc" else f"The `fpc` '{name}'"
    given = values[rows]
    stratum = design.strata[design.units]
    n_sampled = design.stratum_sizes
    n_in_population = np.full(len(n_sampled), np.inf)
    np.minimum.at(n_in_population, stratum, given)

    unlike = rows[given != n_in_population[stratum]]
    if len(unlike):
        raise InputError(
            f"{subject} varies within a stratum, as in {rows_phrase(unlike)}. Give each "
            "stratum one number, and give `strata` if there are several."
        )
    too_few = np.flatnonzero(given < n_sampled[stratum])
    if len(too_few):
        first = too_few[0]
        raise InputError(
            f"{subject} is {given[first]:g} in a stratum from which "
            f"{n_sampled[stratum[first]]:,} units were sampled. Give the population's number of "
            "units, not a fraction. If it counts clusters, give `clusters`."
        )
    shares = n_sampled / n_in_population
    if shares[stratum].min() == 1:
        raise InputError(
            f"{subject} says that every unit was sampled, which leaves no sampling error. An "
            "effect is still uncertain in a census, so leave out `fpc`."
        )
    return frozen(shares[design.strata])


def _read_replicates(columns: DesignColumns, rows: Ints, shares: Floats) -> Replicates:
    """`shares` are the full sample's weights in these rows, summing to 1."""
    table: pd.DataFrame = columns.replicate_weights
    count = table.shape[1]
    if count > _MOST_REPLICATES:
        raise InputError(
            f"There are {count:,} `replicate_weights`, and {_MOST_REPLICATES:,} are allowed. Give "
            "the design's `strata` and `clusters` instead."
        )
    scales = _read_scales(columns.replicate_scale, count)
    weights = np.asarray(columns.weight_values())[rows]
    ratios = np.empty((len(rows), count), dtype=np.float32)
    np.divide(_replicate_values(table, rows), weights[:, None], out=ratios)
    _refuse_multipliers(ratios, weights, columns.name("weights"))
    return Replicates.of(ratios, shares, scales)


def _replicate_values(table: pd.DataFrame, rows: Ints) -> Floats:
    """In the rows used. Only a table that isn't plainly sound is read column by column."""
    if all(isinstance(kind, np.dtype) and kind.kind in "iuf" for kind in table.dtypes):
        values = table.to_numpy()
        if len(rows) < len(values):
            values = values[rows]
        largest = values.max(axis=0)
        if values.min() >= 0 and np.isfinite(largest).all() and largest.all():
            return values
    return np.column_stack([_replicate(column, rows) for _, column in table.items()])


def _replicate(column: pd.Series, rows: Ints) -> Floats:
    values = read_weights(column, "replicate weights")
    gaps = rows[np.isnan(values[rows])]
    if len(gaps):
        raise InputError(
            f"The replicate weights '{column.name}' are missing in {rows_phrase(gaps)}. Give 0 to "
            "a row that a replicate leaves out."
        )
    if not np.nansum(values):
        raise InputError(
            f"The replicate weights '{column.name}' are 0 in every row. Leave that column out."
        )
    return values[rows]


def require_enough_units(replicates: Replicates) -> None:
    """It is asked of the rows in their final order, since the rank is slow and is then kept."""
    if replicates.rank < _LEAST_RANK:
        raise InputError(
            f"In the rows used, the `replicate_weights` differ in only {replicates.rank} "
            f"independent ways, and {_LEAST_RANK} are needed. Give all their columns, and rows "
            "from more sampling units."
        )


def _refuse_multipliers(ratios: Floats, weights: Floats, name: str | None) -> None:
    """A row's replicates average to about its weight. Factors on that weight average to 1."""
    mean_ratio = ratios.mean(axis=1)
    mean_replicate = mean_ratio * weights
    if not mean_ratio.any():
        return
    spread = mean_ratio.std() / mean_ratio.mean()
    if spread > max(2 * mean_replicate.std() / mean_replicate.mean(), 0.01):
        raise InputError(
            f"The `replicate_weights` don't follow the weights '{name}', and seem to be factors on "
            "them. Multiply each by those weights."
        )


def _read_scales(given: Any, count: int) -> Floats:
    if given is None:
        raise InputError(
            "`replicate_weights` need a `replicate_scale`, the factor on their squared deviations. "
            f"{_USUAL_SCALES}"
        )
    scales = np.ravel(given)
    is_valid = scales.dtype.kind in "iuf" and len(scales) in (1, count)
    if not (is_valid and np.isfinite(scales).all() and scales.min() >= 0 and scales.any()):
        raise InputError(
            f"`replicate_scale` must be a positive number, or one for each of the {count:,} "
            f"replicates. {_USUAL_SCALES}"
        )
    return frozen(np.broadcast_to(scales, count).astype(float))
