"""Each split's predictions and influence functions, and their pooling over splits and tables."""

import weakref
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sharpbounds.data.covariances import Covariance
from sharpbounds.estimands.estimand import Estimand
from sharpbounds.estimands.quantities import Within
from sharpbounds.inference.cache import Cache
from sharpbounds.inference.estimates import Estimate
from sharpbounds.inference.fit import Fit
from sharpbounds.inference.influence import InfluenceFunction, SupportFigures
from sharpbounds.inference.row_bounds import RowBounds
from sharpbounds.nuisance.population import Group, Population
from sharpbounds.nuisance.predictions import Predictions
from sharpbounds.nuisance.scaled_sample import ScaledSample
from sharpbounds.numerics.arrays import Floats
from sharpbounds.numerics.lazy import cached_property

# Of one split's predictions and residuals, for the cache's budget.
_BYTES_PER_ROW = 1000
_STREAMED_BYTES_PER_ROW = 150


def _kept_means(cache: Cache, split: Any, dose: float, compute: Callable[[], Floats]) -> Floats:
    return cache.get(("means", split, dose), compute, lambda means: means.nbytes)


class Analytic:
    """Its lists have an entry for each split of each imputed table."""

    def __init__(self, fit: Fit, cache: Cache, like: "Analytic | None" = None) -> None:
        """`like` has the same models, and lends predictions and functionals of the whole sample."""
        self.fit = fit
        self._cache = cache
        self._like = like
        if like is None:
            self._whole: list[RowBounds] = self._predict(None)
        else:
            lent = like.splits()
            self._whole = [RowBounds(x.predictions, fit.sensitivity, x.covariance) for x in lent]

    def _predict(self, group: Group | None) -> list[RowBounds]:
        splits: list[RowBounds] = []
        for table in self.fit.tables:
            population = Population(table.scaled, self.fit.settings, group)
            covariance = self.fit.covariance(population.sampling)
            for crossfit in table.repeats:
                # A proxy, since the cache may hold these predictions in turn.
                keep = partial(_kept_means, weakref.proxy(self._cache), (group, len(splits)))
                predictions = Predictions(population, crossfit, keep=keep)
                splits.append(RowBounds(predictions, self.fit.sensitivity, covariance))
        return splits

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
            splits = self.splits(asked.group)
            if self._like is not None and asked.group is None:
                functionals = [each.functional for each in self._like.influences(asked)]
            else:
                functionals = [asked.estimand.functional(x.predictions, None) for x in splits]
            return list(map(InfluenceFunction, functionals, splits))

        key = ("influences", asked)
        return self._cache.get(key, compute, lambda found: sum(x.nbytes for x in found), bulky=True)

    def support(self, asked: Within) -> list[SupportFigures]:
        """These outlast the influence functions, which are large."""
        return self._cache.get(
            ("support figures", asked), lambda: [each.support for each in self.influences(asked)]
        )

    def plain_value(self, asked: Within) -> float:
        """Of an estimand that has no Riesz representer."""
        splits = self.splits(asked.group)
        values = [asked.estimand.functional(x.predictions, None).means.sum() for x in splits]
        scales = [x.predictions.population.scaled.outcome_scale for x in splits]
        return float(np.mean(np.multiply(values, scales)))

    @cached_property
    def skewness(self) -> float:
        """Of the first split's residuals."""
        first = self._whole[0].predictions
        residuals = first.outcome - first.observed.mean
        variance = max(first.weights @ residuals**2, 1e-100)
        return float(first.weights @ residuals**3 / variance**1.5)


def pooled_in_units(by_split: Sequence[Estimate], fit: Fit, estimand: Estimand) -> Estimate:
    """One estimate in the outcome's units, from those in its sds."""
    repeats = fit.settings.repeats
    by_table = []
    for index, table in enumerate(fit.tables):
        pooled = over_splits(by_split[index * repeats : (index + 1) * repeats])
        by_table.append(pooled.in_units(*units(table.scaled, estimand)))
    return over_tables(by_table)


def units(scaled: ScaledSample, estimand: Estimand) -> tuple[float, float]:
    """The origin and the scale that take an estimate from sds to the outcome's units."""
    origin = scaled.outcome_centre if estimand.is_mean else 0.0
    return origin, scaled.outcome_scale


def over_splits(estimates: Sequence[Estimate]) -> Estimate:
    """Their mean. Its variance is their mean variance plus their spread."""
    if len(estimates) == 1:
        return estimates[0]
    within = np.mean([each.sampling_variance for each in estimates])
    between = np.var([each.value for each in estimates])
    scores = np.mean([each.scores for each in estimates], axis=0)
    return _mean(estimates, scores).with_variance(within + between)


def over_tables(estimates: Sequence[Estimate]) -> Estimate:
    """Their mean, by Rubin's rules: the variance B between m tables counts as (1 + 1/m)·B."""
    count = len(estimates)
    if count == 1:
        return estimates[0]
    values = np.array([each.value for each in estimates])
    deviations = (values - values.mean()) * np.sqrt((1 + 1 / count) / (count - 1))
    scores = np.concatenate([*(each.scores / np.sqrt(count) for each in estimates), deviations])
    return replace(_mean(estimates, scores), covariance=Imputed(estimates[0].covariance, count))


def _mean(estimates: Sequence[Estimate], scores: Floats) -> Estimate:
    return Estimate(
        value=float(np.mean([each.value for each in estimates])),
        scores=scores,
        covariance=estimates[0].covariance,
        degrees=float(np.mean([each.degrees for each in estimates])),
        extra_variance=float(np.mean([each.extra_variance for each in estimates])),
    )


class Imputed(Covariance):
    """Each table's scores side by side, and then the tables' deviations from their mean.

    So any sum of pooled estimates is pooled by the same rules.
    """

    def __init__(self, within: Covariance, n_tables: int) -> None:
        self.design = within.design
        self._within = within
        self._n_tables = n_tables

    def _parts(self, scores: Floats) -> tuple[list[Floats], Floats]:
        """Each table's scores, and the deviations."""
        count = self._n_tables
        return np.split(scores[..., :-count], count, axis=-1), scores[..., -count:]

    def variance(self, scores: Floats) -> float:
        by_table, deviations = self._parts(scores)
        return sum(map(self._within.variance, by_table)) + float(deviations @ deviations)

    def matrix(self, scores: Floats) -> Floats:
        by_table, deviations = self._parts(scores)
        return sum(map(self._within.matrix, by_table)) + deviations @ deviations.T

    def _share_between(self, scores: Floats, se: float) -> float:
        _, deviations = self._parts(scores)
        between = float(deviations @ deviations)
        return between / se**2 if between > 1e-20 * se**2 else 0.0

    def t_degrees(self, scores: Floats, se: float, degrees: float) -> float:
        """Barnard and Rubin's (1999)."""
        share = self._share_between(scores, se)
        if not share:
            return degrees
        observed = (degrees + 1) / (degrees + 3) * degrees * max(1 - share, 1e-9)
        return 1 / (share**2 / (self._n_tables - 1) + 1 / observed)

    def missing_information(self, estimate: Estimate) -> float:
        share = self._share_between(estimate.scores, estimate.se)
        return share + 2 * (1 - share) / (estimate.df + 3) if share else 0.0
