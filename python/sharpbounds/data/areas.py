"""Rows that plainly got their dose together, as the people of one area do.

Taken as independent, such copies of one dose and one trait would pass for proof that the trait
predicts the dose. The search for terms would then learn each area's dose by heart.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sharpbounds.data.sample import Sample
from sharpbounds.data.vectors import pair_codes
from sharpbounds.numerics.arrays import Bools, Floats, Ints, effective_rows

_MOST_ROWS = 30_000  # that are looked at, as in the search
_HEAP = 0.1  # of the rows. So many often share a value by chance, and are no area.
_LEAST_COPIES = 0.1  # of the rows; with fewer, they add little to any term's gain
_LEAST_AREAS = 10  # effective ones, so that a few common values do not count
_LEAST_AGREEMENT = 0.8  # under 1, since a few areas may share a rounded value


class Areas(NamedTuple):
    trait: str  # the covariate that shows them
    groups: Ints  # each row's, from 0


def find_areas(sample: Sample) -> Areas | None:
    """The cells of the dose and a covariate, if rows that share the one mostly share the other."""
    rows = slice(None, None, 1 + sample.n // _MOST_ROWS)
    doses = _codes(sample.dose[rows])
    if _n_copies(doses) < _LEAST_COPIES * len(doses):  # which settles most tables
        return None
    agreements = {
        name: _agreement(doses, _codes(covariate.values[rows]))
        for name, covariate in sample.covariates.items()
        if not covariate.levels
    }
    trait = max(agreements, key=agreements.__getitem__, default=None)
    if trait is None or agreements[trait] < _LEAST_AGREEMENT:
        return None
    cells = _codes(pair_codes(_codes(sample.dose), _codes(sample.covariates[trait].values)))
    return None if _is_in_heap(cells).any() else Areas(trait, cells)


def _agreement(doses: Ints, traits: Ints) -> float:
    """Of the pairs of rows that share the finer of the two, the share that have the other too."""
    is_used = ~_is_in_heap(doses) & ~_is_in_heap(traits)
    cells = _codes(pair_codes(doses, traits)[is_used])
    if (
        _n_copies(cells) < _LEAST_COPIES * len(doses)
        or effective_rows(_pairs(cells)) < _LEAST_AREAS
    ):
        return 0.0
    return float(_pairs(cells).sum() / min(_pairs(x[is_used]).sum() for x in (doses, traits)))


def _codes(values: Floats) -> Ints:
    return pd.factorize(values)[0]


def _is_in_heap(groups: Ints) -> Bools:
    return np.bincount(groups)[groups] > _HEAP * len(groups)


def _n_copies(groups: Ints) -> int:
    """The rows that are not the first of their group."""
    return len(groups) - int(np.count_nonzero(np.bincount(groups)))


def _pairs(groups: Ints) -> Floats:
    """The number of pairs of rows in each group."""
    sizes = np.bincount(groups)
    return sizes * (sizes - 1) / 2
