"""Signs that the rows hold less independent information than the errors assume."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from sharpbounds.checks.doubt import Doubt
from sharpbounds.data.assembly import Reading
from sharpbounds.data.dependence import LEAST_CLUSTERS
from sharpbounds.data.vectors import pair_codes
from sharpbounds.errors import spell
from sharpbounds.numerics.arrays import Ints

_LEAST_BY_CHANCE = 10  # repeats within a period. That none occurs then has a chance of e⁻¹⁰.


def unclustered_panel(reading: Reading) -> Iterator[Doubt]:
    """Errors over `time` miss what lasts within a unit."""
    sample = reading.sample
    time = sample.given_timeline
    if time is None or sample.clusters is not None or time.n_periods == sample.n:
        return
    absorbed = [name for each in sample.absorbed for name in each.sources]
    columns = [x for x in reading.columns.others if _shows_panel(x.iloc[sample.rows], time.periods)]
    if columns and not any(column.name in absorbed for column in columns):
        name = next((x.name for x in columns if x.dtype.kind != "f"), columns[0].name)
        argument = spell(f'clusters="{name}"', f'clusters = "{name}"')
        yield Doubt(
            "panel",
            f"The values of '{name}' recur, once in a period of '{time.name}', as a panel's units "
            "do. Errors over `time` miss what lasts within a unit, and are then too narrow.",
            {"column": name},
            f"Give {argument}, or absorb it.",
        )


def _shows_panel(column: pd.Series, periods: Ints) -> bool:
    """Whether no value comes twice in a period, though by chance many would."""
    try:
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
    except (TypeError, NotImplementedError):  # lists or other nested objects
        return False

    def n_pairs(groups: Ints) -> float:
        sizes = np.bincount(groups).astype(float)
        return float(sizes @ (sizes - 1)) / 2

    by_chance = n_pairs(codes) * n_pairs(periods) / math.comb(len(codes), 2)
    if len(distinct) < LEAST_CLUSTERS or by_chance < _LEAST_BY_CHANCE:
        return False
    return pd.Index(pair_codes(codes, periods)).is_unique
