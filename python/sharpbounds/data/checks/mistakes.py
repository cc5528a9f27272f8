"""Signs that a table is not what its user thinks it is."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds.data.checks.identification import is_monotone
from sharpbounds.data.reading.values import Factor, Values, is_two_valued, is_whole, read_factor
from sharpbounds.errors import DataWarning, spell, warn
from sharpbounds.numerics.arrays import Floats, Ints

TIME_NAME = re.compile(r"(?i)day|date|week|month|quarter|year|time|period|wave|age|hour|^t$")
_INDEX_NAME = re.compile(
    r"(?i)unnamed: ?\d+|index|level_\d|__index_level_\d__|x(\.\d)?|\.\.\.\d|v1|_n|"
    r"row_?(names?|num|number|nr|id)?|obs|id|"
)
IMPUTATION_NAME = re.compile(r"(?i)\.imp|[_(]?imputation[_)]?|_mi_m|_mj|_mult_|implicate")
_LEAST_COPIES, _LEAST_DISTINCT, _SPIKE = 0.05, 30, 2
_MOST_TABLES = 200


def warn_of_row_numbers(covariates: Mapping[str, Values], n_given: int) -> None:
    for name, values in covariates.items():
        if isinstance(values, Factor) or not is_whole(values):
            continue
        is_run = np.ptp(values) < n_given and values.min() <= n_given - len(values) + 1
        is_suspect = _INDEX_NAME.fullmatch(name) or (is_run and not TIME_NAME.search(name))
        if is_suspect and values.min() >= 0 and len(np.unique(values)) == len(values):
            warn(
                f"The covariate '{name}' looks like a row number or a saved index. If the rows "
                "were ever sorted, adjusting for it biases the results. Leave it out.",
                DataWarning,
            )


def warn_of_rescaled_outcome(label: str, outcome: Floats, covariates: Mapping[str, Values]) -> None:
    for name, covariate in covariates.items():
        if isinstance(covariate, Factor) and len(covariate.levels) != 2:
            continue
        values = covariate.codes if isinstance(covariate, Factor) else covariate
        follows = all(is_monotone(outcome[x], values[x]) for x in (slice(100), slice(None)))
        # A few rows may be the most extreme by chance.
        if follows and min((values > values.min()).sum(), (values < values.max()).sum()) >= 5:
            warn(
                f"The covariate '{name}' is the outcome '{label}' on another scale, or cut into "
                "bands. Adjusting for it hides the dose's effect. Leave it out.",
                DataWarning,
            )


def warn_of_odd_events(label: str, outcome: Floats) -> None:
    low, high = outcome.min(), outcome.max()
    if is_two_valued(outcome) and (low, high) != (0, 1):
        warn(
            f"The outcome '{label}' takes only the values {low:.6g} and {high:.6g}, and they are "
            "used as numbers. So its mean is no risk, and a ratio is no risk ratio. For an event, "
            "code it as 0 and 1.",
            DataWarning,
        )


def _is_stacked(table: pd.DataFrame) -> bool:
    counts = pd.util.hash_pandas_object(table, index=False).value_counts().to_numpy()
    # Coarse columns repeat by chance, but not just m times each, and fine ones hardly do.
    with_count = np.bincount(counts, minlength=counts.max() + 3)
    m = 2 + int(with_count[2:].argmax())
    is_spike = with_count[m] > _SPIKE * (with_count[m - 1] + with_count[m + 1])
    is_fine = np.count_nonzero(table.nunique() > 0.5 * len(counts)) >= 2
    return bool(
        (is_spike and with_count[m] >= _LEAST_DISTINCT)
        or (len(counts) >= _LEAST_DISTINCT and np.gcd.reduce(counts) > 1)
        or (is_fine and _LEAST_DISTINCT <= len(counts) <= (1 - _LEAST_COPIES) * len(table))
    )


def _tables_end_to_end(outcome: Floats, dose: Floats) -> int:
    """Coarse columns hide copies from any count, but their order still starts again."""
    if not (outcome[1:] != outcome[:-1]).sum() >= _LEAST_DISTINCT:
        return 1
    n = len(outcome)
    for count in range(min(_MOST_TABLES, n // _LEAST_DISTINCT), 1, -1):
        size = n // count
        if n % count == 0 and all(
            np.array_equal(outcome[size:][rows], outcome[:-size][rows])
            for rows in (slice(100), slice(None))
        ):
            return count if np.mean(dose[size:] == dose[:-size]) > 0.5 else 1
    return 1


def warn_of_stacked_copies(columns: list[Values]) -> None:
    """`columns` start with the outcome and the dose, which imputed copies mostly share."""
    numbers = [x.codes if isinstance(x, Factor) else x for x in columns]
    pair = pd.DataFrame(dict(enumerate(numbers[:2])))
    if pair.duplicated().mean() < _LEAST_COPIES:
        return
    whole = pd.DataFrame(dict(enumerate(numbers)))
    for table, what in ((whole, "every column used"), (pair, "the outcome and the dose")):
        if _is_stacked(table):
            warn(
                f"{table.duplicated().sum():,} of {len(table):,} rows duplicate another in {what}, "
                "more than chance explains. Copies make the intervals too narrow. Remove them, or "
                "give what they share as `clusters`. Give imputed tables as a list, not stacked.",
                DataWarning,
            )
            return
    if (count := _tables_end_to_end(*numbers[:2])) > 1:
        warn(
            f"The outcome starts again every {len(pair) // count:,} rows, and so do most doses, as "
            f"in {count} copies of one table. Copies make the intervals too narrow. Give imputed "
            "tables as a list, not stacked.",
            DataWarning,
        )


def warn_of_numbered_imputations(raw: Mapping[str, Any], rows: Ints) -> bool:
    """Whether a column numbers imputed tables, as mice, SPSS, SAS and Stata write one."""
    for name in filter(IMPUTATION_NAME.fullmatch, raw):
        factor = read_factor(raw[name], name)
        copies = set(factor.take(rows).levels) - {"0"}
        sizes = np.bincount(factor.codes + 1)[1:]
        if len(copies) > 1 and len({sizes[factor.levels.index(x)] for x in copies}) == 1:
            parted = spell(
                f'[table for number, table in data.groupby("{name}") if number != 0]',
                f'split(data, data[["{name}"]])[as.character(1:{len(copies)})]',
            )
            warn(
                f"'{name}' numbers {len(copies)} imputed tables, which are stacked and so taken as "
                f"one large sample. The intervals are far too narrow. Give a list: {parted}.",
                DataWarning,
            )
            return True
    return False
