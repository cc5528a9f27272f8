"""Raw bounds with their influence functions, in the outcome's units, pooled over a fit's splits."""

import weakref
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from sharpbounds.estimands.estimand import Estimand
from sharpbounds.estimands.quantities import Within
from sharpbounds.inference.cache import Cache
from sharpbounds.inference.estimates import AnalyticEstimate
from sharpbounds.inference.fit import Fit
from sharpbounds.inference.influence import InfluenceFunction, SupportFigures
from sharpbounds.inference.pooling import over_splits, over_tables
from sharpbounds.inference.row_bounds import RowBounds
from sharpbounds.nuisance.population import Group, Population
from sharpbounds.nuisance.predictions import Predictions
from sharpbounds.nuisance.scaled_sample import ScaledSample
from sharpbounds.numerics.arrays import Floats
from sharpbounds.numerics.lazy import cached_property

_BYTES_PER_ROW, _STREAMED_BYTES_PER_ROW = 1000, 150  # of one split's predictions and residuals


def _kept_means(cache: Cache, split: Any, dose: float, compute: Callable[[], Floats]) -> Floats:
    return cache.get(("means", split, dose), compute, lambda means: means.nbytes)


class Analytic:
    """Its lists have an entry for each split of each imputed table."""

    def __init__(self, fit: Fit, cache: Cache, like: "Analytic | None" = None) -> None:
        """`like` is of the same models, and lends its predictions for the whole sample."""
        self.fit, self._cache = fit, cache
        self.scales = [table.scaled.outcome_scale for table in fit.tables for _ in table.repeats]
        self._whole: list[RowBounds] = (
            [RowBounds(x.predictions, fit.sensitivity, x.covariance) for x in like.splits()]
            if like
            else self._predict(None)
        )

    def _predict(self, group: Group | None) -> list[RowBounds]:
        fit, found = self.fit, list[RowBounds]()
        for table in fit.tables:
            population = Population(table.scaled, fit.settings, fit.constants, group)
            covariance = fit.covariance(population.sampling)
            for crossfit in table.repeats:
                # A proxy, since the cache may hold these predictions in turn.
                keep = partial(_kept_means, weakref.proxy(self._cache), (group, len(found)))
                predictions = Predictions(population, crossfit, keep=keep)
                found.append(RowBounds(predictions, fit.sensitivity, covariance))
        return found

    def splits(self, group: Group | None = None) -> list[RowBounds]:
        def size(splits: list[RowBounds]) -> int:
            population = splits[0].predictions.population
            per_row = _STREAMED_BYTES_PER_ROW if population.is_large else _BYTES_PER_ROW
            return per_row * len(splits) * population.n

        if group is None:
            return self._whole
        return self._cache.get(("splits", group), lambda: self._predict(group), size)

    def influences(self, asked: Within) -> list[InfluenceFunction]:
        def compute() -> list[InfluenceFunction]:
            functional, splits = asked.estimand.functional, self.splits(asked.group)
            return [InfluenceFunction(functional(x.predictions, None), x) for x in splits]

        return self._cache.get(
            ("influences", asked), compute, lambda found: sum(x.nbytes for x in found), bulky=True
        )

    def support(self, asked: Within) -> list[SupportFigures]:
        """These outlast the influence functions, which are large."""
        return self._cache.get(
            ("support figures", asked), lambda: [each.support for each in self.influences(asked)]
        )

    def estimate(self, asked: Within, gamma: float, side: int) -> AnalyticEstimate:
        splits = [each.estimate(gamma, side) for each in self.influences(asked)]
        size = self.fit.settings.repeats
        by_table = (over_splits(splits[i : i + size]) for i in range(0, len(splits), size))
        pairs = zip(by_table, self.fit.tables, strict=True)
        return over_tables([x.in_units(*units(table.scaled, asked.estimand)) for x, table in pairs])

    def plain_value(self, asked: Within) -> float:
        """Of an estimand that has no Riesz representer."""
        functional, splits = asked.estimand.functional, self.splits(asked.group)
        values = [functional(each.predictions, None).means.sum() for each in splits]
        return float(np.mean(np.multiply(values, self.scales)))

    @cached_property
    def skewness(self) -> float:
        """Of the first split's residuals."""
        first = self._whole[0].predictions
        residuals = first.outcome - first.observed.mean
        return float(
            first.weights @ residuals**3 / max(first.weights @ residuals**2, 1e-100) ** 1.5
        )


def units(scaled: ScaledSample, estimand: Estimand) -> tuple[float, float]:
    """The origin and the scale that take an estimate from sds to the outcome's units."""
    return scaled.outcome_centre if estimand.is_mean else 0.0, scaled.outcome_scale
