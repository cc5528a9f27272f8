"""The calibrated method's raw bounds in the outcome's units, pooled over the fit's splits."""

import weakref
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from sharpbounds._arrays import Floats
from sharpbounds._lazy import cached_property
from sharpbounds.constants import Constants
from sharpbounds.estimands.dose import Dose
from sharpbounds.estimands.estimand import Estimand
from sharpbounds.estimands.quantities import Within
from sharpbounds.inference.adjustments import korn_graubard, log_scale_limit
from sharpbounds.inference.cache import Cache
from sharpbounds.inference.estimates import AnalyticEstimate, BootstrapEstimate, pool
from sharpbounds.inference.influence import InfluenceFunction, SupportFigures
from sharpbounds.nuisance.crossfit import Nuisances
from sharpbounds.nuisance.population import Group, Population
from sharpbounds.nuisance.predictions import Predictions
from sharpbounds.nuisance.scaled_sample import ScaledSample
from sharpbounds.settings import Settings

Kind = TypeVar("Kind", AnalyticEstimate, BootstrapEstimate)
_BYTES_PER_ROW, _STREAMED_BYTES_PER_ROW = 1000, 150  # of one split's distributions and residuals


def _kept_means(cache: Cache, split: Any, dose: float, compute: Callable[[], Floats]) -> Floats:
    return cache.get(("means", split, dose), compute, lambda means: means.nbytes)


class Analytic:
    def __init__(
        self, tables: Sequence[Nuisances], settings: Settings, constants: Constants, cache: Cache
    ) -> None:
        self._tables, self._settings, self._constants = tables, settings, constants
        self._scaled, self._cache = tables[0].scaled, cache
        self._whole = self._predict(None)

    def _predict(self, group: Group | None) -> list[Predictions]:
        found: list[Predictions] = []
        for table in self._tables:
            population = Population(table.scaled, self._settings, self._constants, group)
            for crossfit in table.repeats:
                # A proxy, since the cache may hold these predictions in turn.
                keep = partial(_kept_means, weakref.proxy(self._cache), (group, len(found)))
                own = {"keep": keep} if population.is_large else {}
                found.append(Predictions(population, crossfit, None, **own))
        return found

    def predictions(self, group: Group | None = None) -> list[Predictions]:
        """One for each split of each table."""

        def size(splits: list[Predictions]) -> int:
            population = splits[0].population
            per_row = _STREAMED_BYTES_PER_ROW if population.is_large else _BYTES_PER_ROW
            return per_row * len(splits) * population.n

        if group is None:
            return self._whole
        return self._cache.get(("predictions", group), lambda: self._predict(group), size)

    def influences(self, asked: Within) -> list[InfluenceFunction]:
        """One for each split of each table."""

        def compute() -> list[InfluenceFunction]:
            splits = self.predictions(asked.group)
            return [InfluenceFunction(each, asked.estimand._terms(each)) for each in splits]

        return self._cache.get(
            ("influences", asked), compute, lambda found: sum(x.nbytes for x in found), bulky=True
        )

    def support_figures(self, asked: Within) -> list[SupportFigures]:
        """Likewise. They outlast the influences, which are large."""
        return self._cache.get(
            ("footings", asked), lambda: [each.support_figures for each in self.influences(asked)]
        )

    def estimate(self, asked: Within, rung: int, side: int) -> AnalyticEstimate:
        return self.widened(self._pooled(asked, rung, side), asked, rung)

    def widened(self, estimate: Kind, asked: Within, rung: int) -> Kind:
        """With a better limit for a mean whose error is far from normal."""
        if not isinstance(asked.estimand, Dose):
            return estimate
        if self._scaled.sample.is_binary:
            return self._with_exact_limit(estimate, asked, self._constants.gamma_grid[rung])
        if (direction := self._long_tail) == 0:
            return estimate
        origin = self._scaled.sample.outcome_range[direction < 0]

        def limit(side: int, tail: float) -> float:
            if side != direction:
                return estimate.value
            return log_scale_limit(estimate.value, estimate.plain_limit(side, tail), origin)

        return replace(estimate, exact_limit=limit)

    @cached_property
    def _long_tail(self) -> int:
        """The side on which the residuals have one, or 0."""
        first, least = self._whole[0], self._constants.long_tail_skewness
        residuals = first.outcome - first.observed.mean
        skewness = first.weights @ residuals**3 / max(first.weights @ residuals**2, 1e-100) ** 1.5
        return int(np.sign(skewness)) if least is not None and abs(skewness) > least else 0

    def _pooled(self, asked: Within, rung: int, side: int) -> AnalyticEstimate:
        splits, size = self.influences(asked), self._settings.repeats
        by_table = [
            pool(
                [each.estimate(rung, side) for each in splits[size * i : size * (i + 1)]]
            ).in_units(*units(table.scaled, asked.estimand))
            for i, table in enumerate(self._tables)
        ]
        return pool(by_table, imputed=True)

    def _with_exact_limit(self, estimate: Kind, asked: Within, gamma: float) -> Kind:
        """A binary outcome with a handful of events near the dose needs a binomial interval."""
        low, high = self._scaled.sample.outcome_range
        chance = float(np.clip((self._pooled(asked, 0, 1).value - low) / (high - low), 0, 1))
        n_effective = float(np.mean([each.n_effective for each in self.support_figures(asked)]))
        if n_effective * min(chance, 1 - chance) >= self._constants.rare_events:
            return estimate

        def limit(side: int, tail: float) -> float:
            return low + (high - low) * korn_graubard(chance, n_effective, gamma, side, tail)

        return replace(estimate, exact_limit=limit)


def units(scaled: ScaledSample, estimand: Estimand) -> tuple[float, float]:
    """The origin and the scale that take an estimate from sds to the outcome's units."""
    return scaled.outcome_centre if estimand._is_mean else 0.0, scaled.outcome_scale
