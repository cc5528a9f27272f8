"""The levels of a covariate, as groups of rows to answer within."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from sharpbounds.analysis.answerable import Need, follow_up_caution, require_answer
from sharpbounds.analysis.bands import Bands
from sharpbounds.config.arguments import choice
from sharpbounds.data.reading.values import as_written, level_key
from sharpbounds.data.sample import Sample
from sharpbounds.errors import DataWarning, InferenceWarning, InputError, spell, warn
from sharpbounds.inference.fit import Fit
from sharpbounds.nuisance.population import Group

_MOST_GROUPS, _LEAST_GROUP_ROWS, _LEAST_GROUP_CLUSTERS = 60, 30, 3


class Level(NamedTuple):
    label: Any  # as the user's table had it
    group: Group

    def __str__(self) -> str:
        return f"{self.group.covariate} is {self.label}"


def _samples(fit: Fit) -> list[Sample]:
    return [table.scaled.sample for table in fit.tables]


def _all_levels(fit: Fit, by: Any, argument: str) -> list[Level]:
    sample = fit.sample
    if not sample.covariates:
        raise InputError("Subgroups are levels of a covariate, and this fit has none. Add one.")
    name = choice(
        argument, by.covariate if isinstance(by, Bands) else by, sorted(sample.covariates)
    )
    covariate = sample.covariates[name]
    values = np.unique([each.covariates[name].values for each in _samples(fit)])
    if isinstance(by, Bands):
        if covariate.levels is not None:
            raise InputError(f"'{by}' holds labels, which can't be cut. Leave out `breaks`.")
        if len(bands := by.groups(values)) > _MOST_GROUPS:
            raise InputError(
                f"There are {len(bands):,} bands, and subgroups allow {_MOST_GROUPS}. Give fewer "
                "`breaks`."
            )
        return [Level(*each) for each in bands.items()]
    if len(values) > _MOST_GROUPS:
        remedy = (
            "by giving `breaks`" if covariate.levels is None else "in a new column, and fit again"
        )
        raise InputError(
            f"'{by}' has {len(values):,} values, and subgroups allow {_MOST_GROUPS}. Cut it into "
            f"groups {remedy}."
        )
    labels = values.astype(int).tolist() if np.all(values % 1 == 0) else as_written(values).tolist()
    if covariate.levels == ("False", "True"):
        labels = [bool(code) for code in labels]
    elif covariate.levels is not None:
        labels = [covariate.levels[code] for code in labels]
    return [Level(x, Group(by, at, at)) for x, at in zip(labels, values.tolist(), strict=True)]


def _is_large(sample: Sample, group: Group) -> bool:
    if len(rows := group.rows(sample)) < _LEAST_GROUP_ROWS:
        return False
    n_clusters = sample.sampling.subset(rows).n_clusters or len(rows)
    return n_clusters >= _LEAST_GROUP_CLUSTERS


def _least(fit: Fit) -> str:
    clusters = f" in {_LEAST_GROUP_CLUSTERS} clusters" * fit.sample.sampling.is_clustered
    return f"{_LEAST_GROUP_ROWS} rows{clusters}" + " in every imputed table" * bool(fit.imputations)


def _is_large_throughout(fit: Fit, level: Level) -> bool:
    return all(_is_large(sample, level.group) for sample in _samples(fit))


def _require_answer(fit: Fit, level: Level, need: Need) -> None:
    for number, sample in enumerate(_samples(fit), 1):
        try:
            require_answer(sample, fit.settings, level.group.rows(sample), need)
        except InputError as error:
            table = f", in table {number}" * bool(fit.imputations)
            raise InputError(f"There is no answer where {level}{table}. {error}") from None
    if text := follow_up_caution(fit.sample, fit.settings, level.group.rows(fit.sample)):
        warn(f"Where {level}: {text}", InferenceWarning)


def levels_of(fit: Fit, by: Any, need: Need = Need.CURVE) -> list[Level]:
    """Those that can answer, with a warning of the others."""
    levels = _all_levels(fit, by, "by")
    if not (large := [level for level in levels if _is_large_throughout(fit, level)]):
        raise InputError(
            f"No level of '{by}' has the {_least(fit)} that a subgroup needs. Merge levels."
        )
    if small := [str(level.label) for level in levels if level not in large]:
        warn(
            f"These levels of '{by}' are left out, as a subgroup needs {_least(fit)}: "
            f"{', '.join(small)}. Merge them with others to include them.",
            DataWarning,
        )
    refusals = {}
    for level in large:
        try:
            _require_answer(fit, level, need)
        except InputError as error:
            refusals[level] = str(error)
    if len(refusals) == len(large):
        raise InputError(f"{refusals[large[0]]} No other level of '{by}' has an answer either.")
    for refusal in refusals.values():
        warn(f"{refusal} That group is left out.", DataWarning)
    return [level for level in large if level not in refusals]


def _is_named(label: Any, given: Any) -> bool:
    """R's c("sex", 1) makes text of a number or a logical, and a factor's levels are text."""
    if isinstance(given, float) and isinstance(label, float):  # perhaps in single precision
        return np.float32(given) == np.float32(label)
    return level_key(str(label)) == level_key(str(given))


def _holds(level: Level, given: Any) -> bool:
    try:
        return level.group.least <= float(given) <= level.group.most
    except (TypeError, ValueError):
        return False


def find_level(fit: Fit, by: Any, given: Any, argument: str, need: Need) -> Level:
    levels = _all_levels(fit, by, argument if argument == "group" else "by")
    found = [x for x in levels if str(x.label) == str(given)]
    if isinstance(by, Bands):
        found = found or [x for x in levels if _holds(x, given)]
    if not (found := found or [x for x in levels if _is_named(x.label, given)]):
        raise InputError(
            f"`{argument}` names {given!r}, which is no level of '{by}'. Its levels are "
            f"{', '.join(str(level.label) for level in levels)}."
        )
    if not _is_large_throughout(fit, found[0]):
        raise InputError(
            f"Where {found[0]} there are not the {_least(fit)} that a subgroup needs. Merge levels."
        )
    _require_answer(fit, found[0], need)
    return found[0]


def read_group(fit: Fit, group: Any, need: Need) -> Level | None:
    if group is None:
        return None
    pair = list(group) if isinstance(group, Iterable) and not isinstance(group, str) else []
    if len(pair) != 2:
        example = spell('("sex", "Female")', 'c("sex", "Female")')
        raise InputError(
            f"`group` must be a covariate and one of its levels, such as {example}; got {group!r}."
        )
    return find_level(fit, pair[0], pair[1], "group", need)
