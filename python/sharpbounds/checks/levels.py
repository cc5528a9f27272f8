"""Levels of a treatment that can't be compared with the others."""

from collections.abc import Iterator

import numpy as np

from sharpbounds.checks.doubt import Doubt
from sharpbounds.data.assembly import Reading
from sharpbounds.data.reading.values import Factor, Values
from sharpbounds.numerics.arrays import Bools

# With fewer, a fold's models may never see the level, and its standard error is mostly noise.
_LEAST_ROWS = 10
_LEAST_CLUSTERS = 3


def thin_level(reading: Reading) -> Iterator[Doubt]:
    sample = reading.sample
    for index, level in enumerate(sample.labels.levels):
        is_at_level = (sample.dose == index) & sample.has_outcome
        count = int(is_at_level.sum())
        least = _LEAST_ROWS
        what = "rows" if sample.lacks_outcome is None else "rows with an outcome"
        if count >= least and sample.clusters is not None:
            count = len(np.unique(sample.clusters[is_at_level]))
            least, what = _LEAST_CLUSTERS, "clusters"
        if count < least:
            message = (
                f"The level '{level}' of '{sample.labels.dose}' is in only {count} of the {what}, "
                f"and needs {least}. Merge it with another level, or leave its rows out."
            )
            yield Doubt("thin_level", message, {"level": level})


def determined_level(reading: Reading) -> Iterator[Doubt]:
    sample = reading.sample
    for index, level in enumerate(sample.labels.levels):
        is_at_level = sample.dose == index
        for name, covariate in reading.coded.raw_and_derived_covariates.items():
            if _sets_apart(covariate, is_at_level):
                message = (
                    f"The covariate '{name}' determines who gets the level '{level}' of "
                    f"'{sample.labels.dose}', so no other rows are like those. Remove '{name}' "
                    "from the covariates, or leave that level's rows out."
                )
                yield Doubt("determined_level", message, {"level": level, "columns": [name]})


def _sets_apart(covariate: Values, is_at_level: Bools) -> bool:
    """Whether no other row has one of these rows' labels, or a number within their range."""
    if isinstance(covariate, Factor):
        return not np.isin(covariate.codes[~is_at_level], covariate.codes[is_at_level]).any()
    own, others = covariate[is_at_level], covariate[~is_at_level]
    return bool(((others < own.min()) | (others > own.max())).all())
