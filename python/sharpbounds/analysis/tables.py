"""The table of bounds, for the whole sample or within subgroups."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds._arrays import Floats
from sharpbounds.analysis.cautions import Intervals, dose_doubts, warn_of
from sharpbounds.analysis.support import is_supported
from sharpbounds.arguments import choice
from sharpbounds.errors import DataWarning, InputError, warn
from sharpbounds.estimands.quantities import at_dose
from sharpbounds.fit import Fit
from sharpbounds.inference.bounds import Bounds
from sharpbounds.inference.ladder import FIELDS, LOWER
from sharpbounds.predictions.population import Group

_MOST_GROUPS, _LEAST_GROUP_ROWS, _LEAST_GROUP_CLUSTERS = 60, 30, 3


def long_table(
    doses: Sequence[float],
    gammas: Sequence[float],
    estimates: Floats,
    answers: Floats,
    supported: Sequence[bool],
) -> pd.DataFrame:
    """A row per Γ and dose, from `answers` (Γ, field, dose)."""
    return pd.DataFrame(
        {
            "dose": np.tile(doses, len(gammas)),
            "gamma": np.repeat(gammas, len(doses)),
            "estimate": np.tile(estimates, len(gammas)),
            **{name: answers[:, index].ravel() for index, name in enumerate(FIELDS)},
            "supported": np.tile(supported, len(gammas)),
        }
    )


def bounds_table(
    bounds: Bounds,
    doses: Sequence[float],
    gammas: Sequence[float],
    alpha: float,
    uniform: bool,
    group: Group | None = None,
) -> pd.DataFrame:
    # A band belongs to the set of doses, whatever their order or repeats.
    distinct, back = np.unique(doses, return_inverse=True)
    asked = [at_dose(dose, group) for dose in distinct.tolist()]
    answers = bounds.answers(asked, [1, *gammas], alpha, uniform=uniform)[:, :, back]
    supported = [is_supported(bounds, at_dose(dose, group)) for dose in doses]
    return long_table(doses, gammas, answers[0, LOWER], answers[1:], supported)


def _groups(fit: Fit, by: str) -> dict[Any, Group]:
    sample = fit.sample
    if not sample.covariates:
        raise InputError("Subgroups are levels of a covariate, and this fit has none. Add one.")
    covariate = sample.covariates[choice("by", by, sorted(sample.covariates))]
    values = np.unique(covariate.values)
    if len(values) > _MOST_GROUPS:
        raise InputError(
            f"'{by}' has {len(values):,} values, and subgroups allow {_MOST_GROUPS}. Cut it into "
            "groups in a new column, add that to the covariates, and fit again."
        )
    labels = values.astype(int).tolist() if np.all(values % 1 == 0) else values.tolist()
    if covariate.levels == ("False", "True"):
        labels = [bool(code) for code in labels]
    elif covariate.levels is not None:
        labels = [covariate.levels[code] for code in labels]
    groups = {
        label: np.flatnonzero(covariate.values == value)
        for label, value in zip(labels, values, strict=True)
    }
    clusters = np.arange(sample.n) if sample.clusters is None else sample.clusters
    small = [
        label
        for label, rows in groups.items()
        if len(rows) < _LEAST_GROUP_ROWS or len(np.unique(clusters[rows])) < _LEAST_GROUP_CLUSTERS
    ]
    need = f"{_LEAST_GROUP_ROWS} rows"
    need += "" if sample.clusters is None else f" in {_LEAST_GROUP_CLUSTERS} clusters"
    if len(small) == len(groups):
        raise InputError(f"No level of '{by}' has the {need} that a subgroup needs. Merge levels.")
    if small:
        warn(
            f"These levels of '{by}' are left out, as a subgroup needs {need}: "
            f"{', '.join(map(str, small))}. Merge them with others to include them.",
            DataWarning,
        )
    pairs = zip(labels, values.tolist(), strict=True)
    return {label: Group(by, value) for label, value in pairs if label not in small}


def subgroup_table(
    bounds: Bounds, by: str, doses: Sequence[float], gammas: Sequence[float], alpha: float
) -> pd.DataFrame:
    tables = []
    for label, group in _groups(bounds.fit, by).items():
        table = bounds_table(bounds, doses, gammas, alpha, False, group)
        doubts = dose_doubts(bounds, doses, Intervals(max(gammas), alpha), group)
        warn_of(doubts, f"Where {by} is {label}: ")
        table.insert(0, "group", label)
        tables.append(table)
    return pd.concat(tables, ignore_index=True)
