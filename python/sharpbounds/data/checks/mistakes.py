"""Signs that a table is not what its user thinks it is."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from sharpbounds._arrays import Floats
from sharpbounds.data.checks.identification import is_monotone
from sharpbounds.data.reading.values import Factor, Values, is_two_valued, is_whole
from sharpbounds.errors import DataWarning, warn

TIME_NAME = re.compile(r"(?i)day|date|week|month|quarter|year|time|period|wave|age|hour|^t$")
_INDEX_NAME = re.compile(
    r"(?i)unnamed: ?\d+|index|level_\d|__index_level_\d__|x(\.\d)?|\.\.\.\d|v1|_n|"
    r"row_?(names?|num|number|nr|id)?|obs|id|"
)
_LEAST_COPIES, _LEAST_DISTINCT = 0.05, 30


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


def warn_of_stacked_copies(columns: list[Values]) -> None:
    """`columns` start with the outcome and the dose."""
    numbers = [x.codes if isinstance(x, Factor) else x for x in columns]
    if pd.DataFrame(dict(enumerate(numbers[:2]))).duplicated().mean() < _LEAST_COPIES:
        return
    table = pd.DataFrame(dict(enumerate(numbers)))
    counts = pd.util.hash_pandas_object(table, index=False).value_counts().to_numpy()
    copies = len(table) - len(counts)
    # Coarse columns repeat by chance, but not each row equally often, and fine ones hardly do.
    is_fine = np.count_nonzero(table.nunique() > 0.5 * len(counts)) >= 2
    is_stacked = np.gcd.reduce(counts) > 1 or (is_fine and copies >= _LEAST_COPIES * len(table))
    if is_stacked and len(counts) >= _LEAST_DISTINCT:
        warn(
            f"{copies:,} of {len(table):,} rows duplicate another in every column used, more than "
            "chance explains. Copies make the intervals too narrow. Remove them, or give what they "
            "share as `clusters`. Give imputed tables as a list, not stacked.",
            DataWarning,
        )
