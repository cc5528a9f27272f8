"""Variables that take values from other rows by their order, such as lags and running totals."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from sharpbounds.data.design_columns import DesignColumns
from sharpbounds.data.formulas.variables import Variable
from sharpbounds.data.reading.values import read_labels
from sharpbounds.errors import InputError
from sharpbounds.numerics.arrays import Floats, Ints


def refuse_unsafe_lags(variables: Iterable[Variable], columns: DesignColumns) -> None:
    """Such a variable is computed on the whole table, so all of that must be in order."""
    for variable in variables:
        cause = _cause(variable, columns) if variable.uses_order else ""
        if cause:
            raise InputError(
                f"'{variable.label}' takes values from other rows by their order, as a lag or a "
                f"running total does, and {cause}. Compute it as a column of the data, in order of "
                "time and within each unit of a panel."
            )


def _cause(variable: Variable, columns: DesignColumns) -> str:
    """Empty for one series in order of `time`, or if it is computed by the panel's unit."""
    unit = max(columns.groups(), key=pd.Series.nunique, default=None)
    times = columns.time_values
    if unit is not None and unit.name in variable.sources:
        if times is None or _has_consecutive_periods(read_labels(unit).codes, times):
            return ""
        return f"the rows of a '{unit.name}' skip a period of `time`, or are out of order"
    if times is None:
        return "no `time` shows that they are one series, so it may cross from unit to unit"
    if not (np.diff(times) > 0).all():
        return f"they are not one series in order of '{columns.name('time')}'"
    return ""


def _has_consecutive_periods(units: Ints, times: Floats) -> bool:
    periods = pd.Series(np.unique(times, return_inverse=True)[1])
    return bool((periods.groupby(units).diff().dropna() == 1).all())
