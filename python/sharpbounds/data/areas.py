"""Rows that plainly got their dose together, as the people of one area do.

Taken as independent, such copies of one dose and one trait would pass for proof that the trait
predicts the dose. The search for terms would then learn each area's dose by heart.
"""

import math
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
_MOST_LEFT_BY_RULE = 0.5  # of the dose's variance; of unrelated areas' it is from 1 to 2


class Areas(NamedTuple):
    trait: str  # the covariate that shows them
    groups: Ints  # each row's, from 0


def find_areas(sample: Sample) -> Areas | None:
    """The cells of the dose and a covariate, if rows that share the one mostly share the other.

    Of several such covariates, the one with fewest cells is nearest to where the dose was set.
    """
    rows = slice(None, None, 1 + sample.n // _MOST_ROWS)
    dose = sample.dose[rows]
    doses = _codes(dose)
    if _n_copies(doses) < _LEAST_COPIES * len(dose):  # which settles most tables
        return None
    found = []
    for name, covariate in sample.covariates.items():
        if not covariate.levels and _shows_areas(dose, doses, covariate.values[rows]):
            cells = _codes(pair_codes(_codes(sample.dose), _codes(covariate.values)))
            if not _is_in_heap(cells).any():
                found.append(Areas(name, cells))
    return min(found, key=lambda areas: areas.groups.max(), default=None)


def _shows_areas(dose: Floats, doses: Ints, trait: Floats) -> bool:
    """Either may be the finer: a treatment has two values, and a trait is often rounded.

    `doses` are the dose's codes.
    """
    traits = _codes(trait)
    is_fine = ~_is_in_heap(traits)
    are_fine = is_fine & ~_is_in_heap(doses)
    for groups, values, is_used in ((traits, doses, is_fine), (doses, traits, are_fine)):
        if _shared_within(groups, values, is_used) >= _LEAST_AGREEMENT:
            return not _follows_rule(dose[is_used], trait[is_used])
    return False


def _follows_rule(dose: Floats, trait: Floats) -> bool:
    """As a dose set by age does. The area just below in a trait says little of another's dose."""
    levels = np.unique(trait, return_inverse=True)[1]
    means = np.bincount(levels, dose) / np.bincount(levels)
    misses = (dose - means[levels - 1])[levels > 0]
    return bool(np.mean(misses**2) < _MOST_LEFT_BY_RULE * dose.var())


def _shared_within(groups: Ints, values: Ints, is_used: Bools) -> float:
    """Cohen's κ: how much more often two rows of one group have the same value than any two."""
    least_copies = _LEAST_COPIES * len(groups)
    is_used = is_used & (np.bincount(groups)[groups] > 1)
    groups, values = groups[is_used], values[is_used]
    if len(groups) < least_copies:
        return 0.0
    cells = _codes(pair_codes(groups, values))
    if _n_copies(cells) < least_copies or effective_rows(_pairs(cells)) < _LEAST_AREAS:
        return 0.0
    seen = _pairs(cells).sum() / _pairs(groups).sum()
    by_chance = _pairs(values).sum() / math.comb(len(values), 2)
    return float((seen - by_chance) / max(1 - by_chance, 1e-9))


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
