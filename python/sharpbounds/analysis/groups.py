"""The levels of a covariate, as groups of rows to answer within."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from sharpbounds.arguments import choice
from sharpbounds.data.sample import Sample
from sharpbounds.errors import DataWarning, InputError, spell, warn
from sharpbounds.nuisance.population import Group

_MOST_GROUPS, _LEAST_GROUP_ROWS, _LEAST_GROUP_CLUSTERS = 60, 30, 3


class Level(NamedTuple):
    label: Any  # as the user's table had it
    group: Group

    def __str__(self) -> str:
        return f"{self.group.covariate} is {self.label}"


def _all_levels(sample: Sample, by: Any, argument: str) -> list[Level]:
    if not sample.covariates:
        raise InputError("Subgroups are levels of a covariate, and this fit has none. Add one.")
    covariate = sample.covariates[choice(argument, by, sorted(sample.covariates))]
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
    return [Level(x, Group(by, value)) for x, value in zip(labels, values.tolist(), strict=True)]


def _is_large(sample: Sample, group: Group) -> bool:
    rows = np.flatnonzero(sample.covariates[group.covariate].values == group.value)
    n_clusters = sample.sampling.subset(rows).n_clusters or len(rows)
    return len(rows) >= _LEAST_GROUP_ROWS and n_clusters >= _LEAST_GROUP_CLUSTERS


def _need(sample: Sample) -> str:
    clusters = f" in {_LEAST_GROUP_CLUSTERS} clusters" * sample.sampling.is_clustered
    return f"{_LEAST_GROUP_ROWS} rows{clusters}"


def levels_of(sample: Sample, by: Any) -> list[Level]:
    """Those that are large enough, with a warning of the others."""
    levels = _all_levels(sample, by, "by")
    if not (large := [level for level in levels if _is_large(sample, level.group)]):
        raise InputError(
            f"No level of '{by}' has the {_need(sample)} that a subgroup needs. Merge levels."
        )
    if small := [str(level.label) for level in levels if level not in large]:
        warn(
            f"These levels of '{by}' are left out, as a subgroup needs {_need(sample)}: "
            f"{', '.join(small)}. Merge them with others to include them.",
            DataWarning,
        )
    return large


def _is_named(label: Any, given: Any) -> bool:
    """R's c("sex", 1) makes text of a number or a logical, and a factor's levels are text."""
    if isinstance(label, bool) or isinstance(given, bool):
        return str(label).upper() == str(given).upper()
    with suppress(TypeError, ValueError):
        return float(label) == float(given)
    return False


def find_level(sample: Sample, by: Any, given: Any, argument: str) -> Level:
    levels = _all_levels(sample, by, argument if argument == "group" else "by")
    found = [x for x in levels if str(x.label) == str(given)]
    if not (found := found or [x for x in levels if _is_named(x.label, given)]):
        raise InputError(
            f"`{argument}` names {given!r}, which is no level of '{by}'. Its levels are "
            f"{', '.join(str(level.label) for level in levels)}."
        )
    if not _is_large(sample, found[0].group):
        raise InputError(
            f"Where {found[0]} there are not the {_need(sample)} that a subgroup needs. Merge "
            "levels."
        )
    return found[0]


def read_group(sample: Sample, group: Any) -> Level | None:
    if group is None:
        return None
    pair = list(group) if isinstance(group, Iterable) and not isinstance(group, str) else []
    if len(pair) != 2:
        example = spell('("sex", "Female")', 'c("sex", "Female")')
        raise InputError(
            f"`group` must be a covariate and one of its levels, such as {example}; got {group!r}."
        )
    return find_level(sample, pair[0], pair[1], "group")
