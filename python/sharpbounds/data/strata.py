"""Strata, and the sampling units nested in them."""

import numpy as np
import pandas as pd

from sharpbounds.data.reading.tables import listing
from sharpbounds.data.reading.values import Factor, frozen
from sharpbounds.data.sampling import SamplingDesign
from sharpbounds.errors import DataWarning, warn
from sharpbounds.numerics.arrays import Floats, Ints


def stratified_design(
    weights: Floats,
    rows: Ints,
    strata: Factor,
    clusters: Factor | None,
    sizes: Floats | None,
    names: tuple[str | None, str | None],
) -> tuple[SamplingDesign, list[str]]:
    """With notes on it. Every unit of the whole table counts, though only the `rows` are used.

    `sizes` give each row its stratum's number of units, if the table has already lost some.
    `names` are those of the strata and the clusters.
    """
    within = np.arange(len(strata)) if clusters is None else clusters.codes
    known = np.flatnonzero((strata.codes >= 0) & (within >= 0))
    stratum, firsts = pd.factorize(strata.codes[known])
    units = np.full(len(strata), -1)
    units[known], pairs = pd.factorize(stratum * (int(within.max()) + 1) + within[known])
    of_units = pairs // (int(within.max()) + 1)
    if sizes is not None:
        wanted = np.zeros(len(firsts), dtype=int)
        wanted[stratum] = sizes[known]
        absent = np.maximum(wanted - np.bincount(of_units), 0)
        of_units = np.append(of_units, np.repeat(np.arange(len(firsts)), absent))
    notes = []
    if clusters is not None and len(pairs) > len(np.unique(within[known])):
        notes.append(f"A value of '{names[1]}' is a different cluster in each stratum.")
    is_lone = np.bincount(of_units) == 1
    if len(lone := np.intersect1d(np.flatnonzero(is_lone), of_units[units[rows]])):
        labels = listing(strata.levels[code] for code in firsts[lone])
        warn(
            f"These strata of '{names[0]}' have only one sampling unit: {labels}. Each is compared "
            "with the whole sample, which errs towards wide intervals. Merge it with a like "
            "stratum if you can.",
            DataWarning,
        )
    design = SamplingDesign(
        weights,
        frozen(units[rows], np.int64),
        len(of_units),
        clusters is not None,
        frozen(of_units, np.int64),
    )
    return design, notes
