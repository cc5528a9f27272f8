"""The levels of a covariate, as groups of rows to answer within.

A group must pass the checks that the whole sample had to.
"""

import math
from collections.abc import Sequence
from enum import IntEnum
from itertools import pairwise
from numbers import Real
from operator import length_hint
from typing import Any, NamedTuple

import numpy as np

from sharpbounds import sizes
from sharpbounds.arguments import choice, listed
from sharpbounds.config.settings import Settings
from sharpbounds.data.outcomes import (
    check_outcome,
    given_outcome,
    require_events,
    require_reach,
)
from sharpbounds.data.reading.values import level_key
from sharpbounds.data.sample import Sample
from sharpbounds.data.selection import require_outcomes
from sharpbounds.data.vectors import as_held, is_constant
from sharpbounds.errors import DataWarning, InputError, spell, warn
from sharpbounds.inference.fit import Fit
from sharpbounds.nuisance.population import Group
from sharpbounds.numerics.arrays import Floats, Ints

_MOST_GROUPS = 60  # with more, `by` is probably a number that needs `breaks`
# In a smaller group, the standard errors would themselves be mostly noise.
_LEAST_ROWS = 30
_LEAST_CLUSTERS = 3


class Level(NamedTuple):
    label: Any  # as the user's table had it
    group: Group

    def __str__(self) -> str:
        return f"{self.group.covariate} is {self.label}"


class Need(IntEnum):
    """What a question needs of its rows. Each includes those before it."""

    CURVE = 0  # follow-up to the horizon, and doses that are no gross outliers
    OUTCOMES = 1  # and outcomes that differ, to be compared
    DOSES = 2  # and doses that differ


def group_of(level: Level | None) -> Group | None:
    """None stands for the whole sample."""
    return None if level is None else level.group


def levels_of(fit: Fit, by: Any, breaks: Any, need: Need = Need.CURVE) -> list[Level]:
    """Those that can answer, with a warning of the others."""
    levels = _all_levels(fit, by, breaks, "by")
    large = [level for level in levels if _is_large(fit, level)]
    if not large:
        raise InputError(
            f"No level of '{by}' has the {_least_size(fit)} that a subgroup needs. Merge levels."
        )
    small = [str(level.label) for level in levels if level not in large]
    if small:
        warn(
            f"These levels of '{by}' are left out, as a subgroup needs {_least_size(fit)}: "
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


def find_level(fit: Fit, by: Any, breaks: Any, given: Any, argument: str, need: Need) -> Level:
    """The level that the argument `group` or `versus` names. A band goes by any value in it too."""
    levels = _all_levels(fit, by, breaks, "group" if argument == "group" else "by")
    matches = [level for level in levels if str(level.label) == str(given)]
    if breaks is not None:
        matches += [level for level in levels if _holds(level, given)]
    matches += [level for level in levels if _is_spelt_alike(level.label, given)]
    if not matches:
        raise InputError(
            f"`{argument}` names {given!r}, which is no level of '{by}'. Its levels are "
            f"{', '.join(str(level.label) for level in levels)}."
        )
    level = matches[0]
    if not _is_large(fit, level):
        raise InputError(
            f"Where {level} there are not the {_least_size(fit)} that a subgroup needs. Merge "
            "levels."
        )
    _require_answer(fit, level, need)
    return level


def read_group(fit: Fit, group: Any, breaks: Any, need: Need) -> Level | None:
    """From the argument `group`: a covariate and one of its levels."""
    refuse_lone_breaks(group, breaks)
    if group is None:
        return None
    pair = listed(group)
    if len(pair) != 2:
        example = spell('("sex", "Female")', 'c("sex", "Female")')
        raise InputError(
            f"`group` must be a covariate and one of its levels, such as {example}; got {group!r}."
        )
    return find_level(fit, pair[0], breaks, pair[1], "group", need)


def refuse_lone_breaks(by: Any, breaks: Any) -> None:
    if by is None and breaks is not None:
        raise InputError("`breaks` cuts a covariate into bands. Name it in `by`, or in `group`.")


def _is_spelt_alike(label: Any, given: Any) -> bool:
    """R's c("sex", 1) makes text of a number or a logical, and a factor's levels are text."""
    if isinstance(given, float) and isinstance(label, float):  # perhaps in single precision
        return np.float32(given) == np.float32(label)
    return level_key(str(label)) == level_key(str(given))


def _holds(band: Level, given: Any) -> bool:
    try:
        return band.group.least <= float(given) <= band.group.most
    except (TypeError, ValueError):
        return False


def _all_levels(fit: Fit, by: Any, breaks: Any, argument: str) -> list[Level]:
    covariates = fit.sample.covariates
    if not covariates:
        raise InputError("Subgroups are levels of a covariate, and this fit has none. Add one.")
    names = covariates[choice(argument, by, sorted(covariates))].levels  # None for numbers
    values = np.unique([sample.covariates[by].tied_values for sample in fit.samples])
    if breaks is not None:
        points = _read_breaks(breaks)
        if names is not None:
            raise InputError(f"'{by}' holds labels, which can't be cut. Leave out `breaks`.")
        return _bands(by, points, values)

    if len(values) > _MOST_GROUPS:
        remedy = "by giving `breaks`" if names is None else "in a new column, and fit again"
        raise InputError(
            f"'{by}' has {len(values):,} values, and subgroups allow {_MOST_GROUPS}. Cut it into "
            f"groups {remedy}."
        )
    if names == ("False", "True"):
        labels = values.astype(bool).tolist()
    elif names is not None:
        labels = [names[int(code)] for code in values]
    elif np.all(values % 1 == 0):
        labels = values.astype(int).tolist()
    else:
        labels = values.tolist()
    pairs = zip(labels, values.tolist(), strict=True)
    return [Level(label, Group(by, value, value)) for label, value in pairs]


def _read_breaks(breaks: Any) -> list[float]:
    sizes.BREAKS.check(length_hint(breaks))
    points = list(breaks) if np.iterable(breaks) else [breaks]
    are_numbers = all(
        isinstance(point, Real) and not isinstance(point, bool) and not math.isnan(point)
        for point in points
    )
    if not points or not are_numbers or any(low >= high for low, high in pairwise(points)):
        example = spell("[40, 60]", "c(40, 60)")
        raise InputError(f"`breaks` must be increasing numbers, such as {example}; got {breaks!r}.")
    return [float(point) for point in points]


def _bands(by: str, points: list[float], values: Floats) -> list[Level]:
    """A band holds its lower cut point, and the outer ones have no end."""
    low, high = values.min(), values.max()
    held = {point: as_held(point, values) if math.isfinite(point) else point for point in points}
    cuts = [point for point in points if low < held[point] <= high]
    # Points that span the whole range name its ends, so the last closes the last band.
    if held[points[0]] <= low and held[points[-1]] >= high:
        cuts = [point for point in cuts if held[point] < high]
    if not cuts:
        raise InputError(
            f"No point of `breaks` cuts '{by}', which runs from {low:.6g} to {high:.6g}. "
            "Give values within that range, not a number of bands."
        )
    if len(cuts) + 1 > _MOST_GROUPS:
        raise InputError(
            f"There are {len(cuts) + 1:,} bands, and subgroups allow {_MOST_GROUPS}. Give fewer "
            "`breaks`."
        )
    names = _distinct_names(cuts)
    inner = [f"{start} to under {end}" for start, end in pairwise(names)]
    labels = [f"under {names[0]}", *inner, f"{names[-1]} or more"]
    edges = [-math.inf, *(held[point] for point in cuts), math.inf]
    return [
        Level(label, Group(by, start, math.nextafter(end, -math.inf)))
        for label, (start, end) in zip(labels, pairwise(edges), strict=True)
    ]


def _distinct_names(cuts: Sequence[float]) -> list[str]:
    """With six digits, or as many more as tell them apart. Large numbers are written out."""
    names = [f"{cut:.0f}" if 1e5 <= abs(cut) < 1e15 else f"{cut:.6g}" for cut in cuts]
    for digits in range(7, 18):
        if len(set(names)) < len(names):
            names = [f"{cut:.{digits}g}" for cut in cuts]
    return names


def _is_large(fit: Fit, level: Level) -> bool:
    for sample in fit.samples:
        rows = level.group.rows(sample)
        if len(rows) < _LEAST_ROWS:
            return False
        design = sample.sampling.subset(rows)
        n_units = design.replicates.rank if design.replicates else design.n_clusters
        if n_units is not None and n_units < _LEAST_CLUSTERS:
            return False
    return True


def _least_size(fit: Fit) -> str:
    text = f"{_LEAST_ROWS} rows"
    if fit.sample.sampling.is_clustered or fit.sample.sampling.replicates:
        text += f" in {_LEAST_CLUSTERS} clusters"
    if fit.imputations:
        text += " in every imputed table"
    return text


def _require_answer(fit: Fit, level: Level, need: Need) -> None:
    settings = fit.settings
    for number, sample in enumerate(fit.samples, 1):
        try:
            _check_rows(sample, settings, level.group.rows(sample), need)
        except InputError as error:
            where = f"{level}, in table {number}" if fit.imputations else level
            raise InputError(f"There is no answer where {where}. {error}") from None


def _check_rows(sample: Sample, settings: Settings, rows: Ints, need: Need) -> None:
    """Raise what a fit to these rows alone would."""
    low, high = sample.dose_limits
    inliers = rows[(sample.dose[rows] >= low) & (sample.dose[rows] <= high)]
    if not len(inliers):
        raise InputError(
            f"Every value of the dose '{sample.labels.dose}' is a gross outlier. If that is a code "
            "for missing, mark it as missing."
        )
    if sample.follow_up is not None and settings.horizon:
        follow_up = sample.follow_up.take(rows)
        require_reach(follow_up, settings.horizon)
        if need >= Need.OUTCOMES:
            require_events(follow_up, settings.horizon, settings.cause)
    shown = rows[sample.has_outcome[rows]]
    require_outcomes(len(shown), sample.labels.outcome)
    if need >= Need.OUTCOMES:
        check_outcome(given_outcome(sample, shown), sample.labels.outcome)
    if need >= Need.DOSES:
        _require_varying_dose(sample, inliers)


def _require_varying_dose(sample: Sample, rows: Ints) -> None:
    dose = sample.dose[rows]
    partitions = {"": np.zeros(len(rows), dtype=int)}
    for factor in sample.absorbed:
        partitions[f" within a level of '{factor.name}'"] = factor.codes[rows]
    for where, codes in partitions.items():
        one_per_level = np.empty(codes.max() + 1)
        one_per_level[codes] = dose
        gaps = np.append(dose - one_per_level[codes], 0)
        if is_constant(gaps + np.abs(dose).max()):  # rounding is judged by the doses' size
            raise InputError(
                f"The dose '{sample.labels.dose}' never varies{where}, so there is nothing to "
                "compare. Merge the group with another, or ask for its curve at its own dose."
            )
