"""Bounds and intervals for any quantity: ordered, nested in Γ and within the outcome's limits."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import product
from operator import add
from typing import Any, TypeVar

import numpy as np

from sharpbounds._arrays import Floats
from sharpbounds.estimands.estimand import Ends
from sharpbounds.estimands.quantities import Linear, Quantity, Ratio, Within, parts, terms_of
from sharpbounds.fit import Fit
from sharpbounds.inference.analytic import Analytic
from sharpbounds.inference.bootstrap import Bootstrap
from sharpbounds.inference.cache import Cache
from sharpbounds.inference.estimates import AnalyticEstimate, Estimate, moved
from sharpbounds.inference.gamma_grid import (
    CI_LOWER,
    LOWER,
    SE_LOWER,
    UPPER,
    interpolate,
    nested,
    rung_above,
)
from sharpbounds.inference.influence import InfluenceFunction, SupportFigures
from sharpbounds.inference.pairs import pair_limits
from sharpbounds.inference.row_bounds import stretch_of
from sharpbounds.nuisance.population import Group, Population
from sharpbounds.nuisance.predictions import Predictions
from sharpbounds.sensitivity.density_ratio import SIDES
from sharpbounds.work import progress_bar

Item = TypeVar("Item")
Asked = TypeVar("Asked", bound=Quantity)
_LEAST_CACHE, _MOST_CACHE = 1e8, 1e9  # in bytes, unless the rows need more
_AT_ONCE = 20  # quantities whose working is held together
_ROWS_WORTH_A_BAR = 200_000  # rows × doses
_LARGEST_LOG = 230.0  # stands for an unbounded ratio, and keeps the arithmetic finite


def _cache_budget(population: Population, n_splits: int) -> float:
    """Enough for the working of a table's doses. Of a large table's, only the means are kept."""
    rows = population.n * n_splits
    if population.is_large:
        return _LEAST_CACHE * n_splits + 70 * rows
    return max(float(np.clip(30_000 * rows, _LEAST_CACHE, _MOST_CACHE)), 5000 * min(rows, 1e6))


class Bounds:
    def __init__(self, fit: Fit, progress: bool | None = None) -> None:
        self.fit, self.gamma_grid, self._progress = fit, fit.constants.gamma_grid, progress
        self.cache = Cache(_LEAST_CACHE)
        shared = (fit.settings, fit.constants, self.cache)
        self._analytic = Analytic(fit.tables, *shared)
        self.cache.budget = _cache_budget(self.population, fit.settings.repeats * len(fit.tables))
        self.source: Analytic | Bootstrap = self._analytic
        if fit.settings.inference == "bootstrap":
            self.source = Bootstrap(fit.nuisances, *shared, self._analytic, progress)

    @property
    def predictions(self) -> Predictions:
        """The first split's, for the whole sample."""
        return self._analytic.predictions()[0]

    @property
    def population(self) -> Population:
        return self.predictions.population

    def populations(self, group: Group | None) -> list[Population]:
        """One for each table."""
        return [
            x.population for x in self._analytic.predictions(group)[:: self.fit.settings.repeats]
        ]

    def influences(self, asked: Within) -> list[InfluenceFunction]:
        return self._analytic.influences(asked)

    def support_figures(self, asked: Within) -> list[SupportFigures]:
        return self._analytic.support_figures(asked)

    def tracked(self, doses: Sequence[Item]) -> Iterator[Item]:
        """The doses, behind a progress bar if the table is large enough to need one."""
        is_large = self.fit.sample.n * len(doses) > _ROWS_WORTH_A_BAR and len(doses) > 1
        with progress_bar(len(doses), "Doses", self._progress if is_large else False) as bar:
            for dose in doses:
                yield dose
                bar.update()

    def prepare(self, quantities: Sequence[Quantity], rung: int) -> None:
        """Work out the raw bounds up to this rung, in the order that repeats least."""
        asked = list(dict.fromkeys(part for each in quantities for part in parts(each)))
        if isinstance(self.source, Bootstrap):
            self.source.prepare(asked, rung)
            return
        asked = [each for each in asked if self.cache.peek(("bound", each, rung, 1, True)) is None]
        asked.sort(key=lambda each: each.group or ())
        for start in range(0, len(asked), _AT_ONCE):
            self._climb(asked[start : start + _AT_ONCE], rung)

    def _climb(self, asked: list[Within], top: int) -> None:
        """Streamed residuals hold one stretch of rungs, so every estimand uses it in turn."""
        stretches = [range(top + 1)]
        if self.population.is_large and top:
            stretches = [*dict.fromkeys(stretch_of(x, self.gamma_grid) for x in range(1, top + 1))]
        for stretch in stretches:
            for each in self.tracked(asked):
                self.support_figures(each)
                for rung, side, uncut in product(stretch, SIDES, (False, True)):
                    self.bound(each, rung, side, uncut=uncut)

    def raw(self, asked: Within, rung: int, side: int) -> Estimate:
        side = side if rung else 1

        def compute() -> Estimate:
            return self._allowing_for_no_support(self.source.estimate(asked, rung, side), asked)

        def size(estimate: Estimate) -> int:
            return (
                estimate.scores if isinstance(estimate, AnalyticEstimate) else estimate.draws
            ).nbytes

        key = ("raw", asked, rung, side)
        return self.cache.get(key, compute, size, bulky=not self.population.is_large)

    def raw_figures(self, asked: Within, rung: int, side: int) -> tuple[float, float]:
        """The raw bound and its standard error, which outlast its scores."""

        def compute() -> tuple[float, float]:
            raw = self.raw(asked, rung, side)
            return raw.value, raw.se

        return self.cache.get(("figures", asked, rung, side), compute)

    def _allowing_for_no_support(self, estimate: Estimate, asked: Within) -> Estimate:
        """Where the rows say little, the interval must not look as if they said more."""
        splits, shrinks = self.support_figures(asked), self.fit.settings.estimator.is_calibrated
        share = sum(
            overlap.share * (1.0 if overlap.is_blind else (1 - overlap.shrinkage) * shrinks)
            for split in splits
            for overlap in split.overlaps
        ) / len(splits)
        if not share:
            return estimate
        extra = estimate.extra_variance + (share * self.fit.scaled.outcome_scale) ** 2
        wider = replace(estimate, extra_variance=extra)
        if isinstance(wider, AnalyticEstimate) and self.fit.constants.discounts_unsupported:
            # That allowance is no estimate from a few rows, so it adds degrees of freedom.
            growth = min(wider.se / max(estimate.se, 1e-300), 30.0)
            return replace(wider, degrees=wider.degrees * growth**4)
        return wider

    def span(self, quantity: Linear, ends: Ends) -> Ends:
        """The values that it can take, if the outcome lies between these ends."""
        spans = [
            sorted(x * end for end in term.estimand._span(ends)) for x, term in terms_of(quantity)
        ]
        return sum(low for low, _ in spans), sum(high for _, high in spans)

    def bound(self, asked: Within, rung: int, side: int, *, uncut: bool = False) -> float:
        """The widest raw value up to this rung, within the outcome's observed range.

        The sample's extremes are not the population's, so an interval is built on the `uncut`
        bound, which passes them outwards as far as the outcome's limits.
        """

        def compute() -> float:
            previous = side * self.bound(asked, rung - 1, side, uncut=uncut) if rung else -np.inf
            ends = [*self.span(asked, self.fit.outcome_range)]
            if uncut:
                ends[side > 0] = self.span(asked, self.fit.limits)[side > 0]
            value = min(max(self.raw_figures(asked, rung, side)[0], ends[0]), ends[1])
            return side * max(side * value, previous)

        return self.cache.get(("bound", asked, rung, side, uncut), compute)

    def value(self, quantity: Linear, rung: int, side: int) -> float:
        """A term with a negative weight is taken at its other bound."""
        return sum(x * self.bound(term, rung, _side_for(x, side)) for x, term in terms_of(quantity))

    def estimate(self, quantity: Linear, rung: int, side: int) -> Any:
        """The uncut bound, with its uncertainty."""

        def one(weight: float, term: Within) -> Estimate:
            own = _side_for(weight, side)
            return (
                moved(self.raw(term, rung, own), self.bound(term, rung, own, uncut=True)) * weight
            )

        return reduce(add, (one(*each) for each in terms_of(quantity)))

    def covariance(self, asked: Sequence[Within]) -> Floats:
        """At Γ = 1. An allowance for bias adds only to an estimand's own variance."""
        self.prepare(asked, 0)
        estimates: list[Any] = [self.raw(each, 0, 1) for each in asked]
        is_same = np.array([[one == other for one in asked] for other in asked])
        extra = is_same * np.array([each.extra_variance for each in estimates])
        return np.atleast_2d(estimates[0].covariance(estimates)) + extra

    def pair_limit(self, asked: Sequence[Within], gamma: float, alpha: float) -> float:
        """The highest of the simultaneous lower limits on lower(a) − upper(b), over all pairs."""

        def at_rung(rung: int) -> Floats:
            def compute() -> Floats:
                self.prepare(asked, rung)
                lowers, uppers = ([self.estimate(x, rung, side) for x in asked] for side in SIDES)
                return pair_limits(lowers, uppers, alpha, self.fit.constants.band_draws)

            return self.cache.get(("pairs", tuple(asked), alpha, rung), compute, lambda x: x.nbytes)

        def nested_at_rung(rung: int) -> Floats:
            return np.min([at_rung(each) for each in range(rung + 1)], axis=0)

        return float(interpolate(self.gamma_grid, nested_at_rung, gamma).max())

    def answers(
        self,
        quantities: Sequence[Quantity],
        gammas: Sequence[float],
        alpha: float,
        *,
        uniform: bool = False,
    ) -> Floats:
        """An array (Γ, field, quantity). With `uniform`, the intervals hold all at once."""
        rung = rung_above(self.gamma_grid, max(gammas))
        if uniform:
            self.prepare(quantities, rung)
            return np.array([self._answer(tuple(quantities), alpha, gamma) for gamma in gammas])
        singly = [
            [self._answer((each,), alpha, gamma) for gamma in gammas]
            for each in self.in_batches(quantities, rung)
        ]
        return np.concatenate(singly, axis=-1)

    def in_batches(self, quantities: Sequence[Asked], rung: int) -> Iterator[Asked]:
        """Each in turn, while the working of its batch is still held."""
        is_many = len(quantities) > _AT_ONCE
        for index, each in enumerate(self.tracked(quantities) if is_many else quantities):
            # Support is the same for every method, and needs none of the bootstrap's draws.
            if index % _AT_ONCE == 0 and (rung or self.source is self._analytic):
                self.prepare(quantities[index : index + _AT_ONCE], rung)
            yield each

    def _answer(self, quantities: tuple[Quantity, ...], alpha: float, gamma: float) -> Floats:
        answer = interpolate(self.gamma_grid, partial(self._at_rung, quantities, alpha), gamma)
        for column, each in zip(answer.T, quantities, strict=True):
            if isinstance(each, Ratio):
                self._leave_log_scale(column, each, alpha, gamma)
        return nested(answer)

    def _leave_log_scale(self, answer: Floats, ratio: Ratio, alpha: float, gamma: float) -> None:
        top, bottom = (
            np.prod(
                [[1.0, 1.0], *(self._answer((x,), alpha, gamma)[:2, 0] for x in factors)], axis=0
            )
            for factors in (ratio.tops, ratio.bottoms)
        )
        answer[LOWER] = _quotient(top[LOWER], bottom[UPPER])
        answer[UPPER] = _quotient(top[UPPER], bottom[LOWER])
        answer[SE_LOWER:CI_LOWER] *= answer[:SE_LOWER]  # by the delta method
        answer[CI_LOWER:] = np.exp(answer[CI_LOWER:])

    def _at_rung(self, quantities: tuple[Quantity, ...], alpha: float, rung: int) -> Floats:
        """The six fields of each quantity; a ratio's are on the log scale."""

        def compute() -> Floats:
            self.prepare(quantities, rung)
            below = self._at_rung(quantities, alpha, rung - 1) if rung else None
            sides = [self._side(quantities, alpha, rung, side) for side in SIDES]
            return nested(np.stack(sides, axis=1).reshape(6, -1), below)

        return self.cache.get(("answer", quantities, alpha, rung), compute, lambda x: x.nbytes)

    def _side(self, quantities: Sequence[Quantity], alpha: float, rung: int, side: int) -> Floats:
        """Bounds, standard errors and limits, (3, quantities)."""
        fields, uncertain = np.zeros((3, len(quantities))), {}
        spans = np.array([self._working_span(each) for each in quantities]).T
        for index, each in enumerate(quantities):
            fields[0, index], estimate = self._on_working_scale(each, rung, side)
            if isinstance(estimate, float):
                fields[2, index] = estimate
            else:
                uncertain[index], fields[1, index] = estimate, estimate.se
        estimates = list(uncertain.values())
        if len(estimates) > 1:
            limits = estimates[0].band(estimates, side, alpha / 2, self.fit.constants.band_draws)
        else:
            limits = [each.limit(side, alpha / 2) for each in estimates]
        fields[2, list(uncertain)] = limits
        fields[2] = np.clip(fields[2], *spans)
        return fields

    def _working_span(self, quantity: Quantity) -> Ends:
        if not isinstance(quantity, Ratio):
            return self.span(quantity, self.fit.limits)
        low, high = self.fit.limits
        largest = len(quantity.tops) * float(np.log(high / low)) if low > 0 else _LARGEST_LOG
        largest = min(largest, _LARGEST_LOG) if quantity.tops else 0.0
        return -largest, largest

    def _on_working_scale(self, quantity: Quantity, rung: int, side: int) -> tuple[float, Any]:
        """The bound and its estimate, which is a plain limit where there is no error to tell."""
        if not parts(quantity):
            return 0.0, 0.0
        if not isinstance(quantity, Ratio):
            return self.value(quantity, rung, side), self.estimate(quantity, rung, side)
        tops = [self.estimate(each, rung, side) for each in quantity.tops]
        bottoms = [self.estimate(each, rung, -side) for each in quantity.bottoms]
        if min(each.value for each in tops + bottoms) <= 0:
            unbounded = self._working_span(quantity)[side > 0]
            return unbounded, unbounded
        estimate = reduce(
            add, [each.log() for each in tops] + [each.log() * -1 for each in bottoms]
        )
        return estimate.value, estimate


def _side_for(weight: float, side: int) -> int:
    return side if weight > 0 else -side


def _quotient(top: float, bottom: float) -> float:
    return top / bottom if bottom > 0 else float(np.exp(_LARGEST_LOG))
