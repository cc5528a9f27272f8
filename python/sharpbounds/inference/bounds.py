"""Bounds and intervals for any quantity: ordered, nested in Γ and within the outcome's limits."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import product
from operator import add
from typing import Any, TypeVar

import numpy as np

from sharpbounds.estimands.estimand import Ends
from sharpbounds.estimands.quantities import Linear, Quantity, Ratio, Within, parts, terms_of
from sharpbounds.inference import adjustments, gamma_grid
from sharpbounds.inference.analytic import Analytic
from sharpbounds.inference.bootstrap import Bootstrap
from sharpbounds.inference.cache import Cache
from sharpbounds.inference.estimates import Band, Estimate, pointwise
from sharpbounds.inference.fit import Fit
from sharpbounds.inference.gamma_grid import CI_LOWER, LOWER, SE_LOWER, UPPER, nested
from sharpbounds.inference.pairs import pair_limits
from sharpbounds.nuisance.population import Group, Population
from sharpbounds.nuisance.predictions import Predictions
from sharpbounds.numerics.arrays import Floats
from sharpbounds.numerics.work import progress_bar
from sharpbounds.sensitivity.model import SIDES, SensitivityModel

BAND_DRAWS = 10_000
LARGEST_LOG_RATIO = 230.0

Item = TypeVar("Item")
Asked = TypeVar("Asked", bound=Quantity)
_LEAST_CACHE, _MOST_CACHE = 1e8, 1e9  # in bytes, unless the rows need more
_AT_ONCE = 20  # quantities whose working is held together
_ROWS_WORTH_A_BAR = 200_000  # rows × doses


def _cache_budget(population: Population, n_splits: int) -> float:
    """Enough for the working of a table's doses. Of a large table's, only the means are kept."""
    rows = population.n * n_splits
    if population.is_large:
        return _LEAST_CACHE * n_splits + 70 * rows
    return max(float(np.clip(30_000 * rows, _LEAST_CACHE, _MOST_CACHE)), 5000 * min(rows, 1e6))


class Bounds:
    """`answers` and `pair_limit` take any Γ. Where one is named `at`, it is on the grid."""

    def __init__(
        self,
        fit: Fit,
        progress: bool | None = None,
        bootstrap: type[Bootstrap] = Bootstrap,
        like: Analytic | None = None,
    ) -> None:
        self.fit, self.grid, self._progress = fit, gamma_grid, progress
        self.cache = Cache(_LEAST_CACHE)
        self.analytic = Analytic(fit, self.cache, like)
        self.cache.budget = _cache_budget(self.population, len(self.analytic.splits()))
        self.covariance = self.analytic.splits()[0].covariance  # of the whole sample
        self.bootstrap = None
        if fit.settings.inference == "bootstrap":
            self.bootstrap = bootstrap(self.analytic, self.cache, progress)

    def under(self, model: SensitivityModel) -> "Bounds":
        """The same predictions under another sensitivity model. It must not outlive this."""
        return Bounds(replace(self.fit, sensitivity=model), self._progress, like=self.analytic)

    @property
    def predictions(self) -> Predictions:
        """The first split's, for the whole sample."""
        return self.analytic.splits()[0].predictions

    @property
    def population(self) -> Population:
        return self.predictions.population

    def populations(self, group: Group | None) -> list[Population]:
        """One for each table."""
        splits = self.analytic.splits(group)[:: self.fit.settings.repeats]
        return [each.predictions.population for each in splits]

    def tracked(self, doses: Sequence[Item]) -> Iterator[Item]:
        """The doses, behind a progress bar if the table is large enough to need one."""
        is_large = self.fit.sample.n * len(doses) > _ROWS_WORTH_A_BAR and len(doses) > 1
        with progress_bar(len(doses), "Doses", self._progress if is_large else False) as bar:
            for dose in doses:
                yield dose
                bar.update()

    def prepare(self, quantities: Sequence[Quantity], at: float) -> None:
        """Work out the raw bounds up to this Γ, in the order that repeats least."""
        asked = list(dict.fromkeys(part for each in quantities for part in parts(each)))
        if self.bootstrap is not None:
            self.bootstrap.prepare(asked, at)
            return
        asked = [each for each in asked if self.cache.peek(("bound", each, at, 1, True)) is None]
        asked.sort(key=lambda each: each.group or ())
        # Streamed residuals hold one stretch of the grid, so every estimand uses it in turn.
        stretches = self.grid.stretches(at) * self.population.is_large or [self.grid.up_to(at)]
        for start, stretch in product(range(0, len(asked), _AT_ONCE), stretches):
            for each in self.tracked(asked[start : start + _AT_ONCE]):
                self.analytic.support(each)
                for gamma, side, uncut in product(stretch, SIDES, (False, True)):
                    self.bound(each, gamma, side, uncut=uncut)

    def raw(self, asked: Within, at: float, side: int) -> Estimate:
        side = side if at > 1 else 1

        def compute() -> Estimate:
            estimate: Estimate = (self.bootstrap or self.analytic).estimate(asked, at, side)
            for step in self.bootstrap.adjustments if self.bootstrap else adjustments.OF_ESTIMATES:
                estimate = step(estimate, self.analytic, asked, at)
            return estimate

        key, is_bulky = ("raw", asked, at, side), not self.population.is_large
        return self.cache.get(key, compute, lambda x: x.nbytes, bulky=is_bulky)

    def raw_figures(self, asked: Within, at: float, side: int) -> tuple[float, float]:
        """The raw bound and its standard error, which outlast its scores."""

        def compute() -> tuple[float, float]:
            raw = self.raw(asked, at, side)
            return raw.value, raw.se

        return self.cache.get(("figures", asked, at, side), compute)

    def span(self, quantity: Linear, ends: Ends) -> Ends:
        """The values that it can take, if the outcome lies between these ends."""
        spans = [
            sorted(x * end for end in term.estimand.span(ends)) for x, term in terms_of(quantity)
        ]
        return sum(low for low, _ in spans), sum(high for _, high in spans)

    def _extreme(self, asked: Within, outcome: float) -> Within | None:
        extreme = asked.estimand.extreme(outcome) if math.isfinite(outcome) else None
        return None if extreme is None else Within(extreme, asked.group)

    def _reach(self, asked: Within, ends: Ends) -> list[float]:
        """Its span, given also the outcomes that were seen."""

        def value(outcome: float, otherwise: float) -> float:
            if (extreme := self._extreme(asked, outcome)) is None:
                return otherwise
            return self.cache.get(("extreme", extreme), lambda: self.analytic.plain_value(extreme))

        return list(map(value, ends, self.span(asked, ends)))

    def bound(self, asked: Within, at: float, side: int, *, uncut: bool = False) -> float:
        """The widest raw value up to this Γ, within the outcome's observed range.

        The sample's extremes are not the population's, so an interval is built on the `uncut`
        bound, which passes them outwards as far as the outcome's limits.
        """

        def compute() -> float:
            previous = self.bound(asked, self.grid.below(at), side, uncut=uncut) if at > 1 else None
            ends = self._reach(asked, self.fit.outcome_range)
            if uncut:
                ends[side > 0] = self._reach(asked, self.fit.limits)[side > 0]
            value = min(max(self.raw_figures(asked, at, side)[0], ends[0]), ends[1])
            return value if previous is None else side * max(side * value, side * previous)

        return self.cache.get(("bound", asked, at, side, uncut), compute)

    def value(self, quantity: Linear, at: float, side: int) -> float:
        """A term with a negative weight is taken at its other bound."""
        terms = terms_of(quantity)
        return sum(x * self.bound(term, at, side if x > 0 else -side) for x, term in terms)

    def estimate(self, quantity: Linear, at: float, side: int) -> Any:
        """The uncut bound, with its uncertainty."""

        def one(weight: float, term: Within) -> Estimate:
            own = side if weight > 0 else -side
            value = self.bound(term, at, own, uncut=True)
            # A bound that stops at what the outcome's limit allows has the error of that.
            extreme = self._extreme(term, self.fit.limits[own > 0])
            if extreme and at > 1 and value == self._reach(term, self.fit.limits)[own > 0]:
                return self.raw(extreme, 1, 1) * weight
            raw = self.raw(term, at, own)
            return (raw if raw.value == value else replace(raw, value=value)) * weight

        return reduce(add, (one(*each) for each in terms_of(quantity)))

    def joint(self, asked: Sequence[Within]) -> Floats:
        """At Γ = 1. An allowance for bias adds only to an estimand's own variance."""
        self.prepare(asked, 1)
        estimates: list[Any] = [self.raw(each, 1, 1) for each in asked]
        is_same = np.array([[one == other for one in asked] for other in asked])
        extra = is_same * np.array([each.extra_variance for each in estimates])
        return np.atleast_2d(estimates[0].joint(estimates)) + extra

    def pair_limit(self, asked: Sequence[Within], gamma: float, alpha: float) -> float:
        """The highest of the simultaneous lower limits on lower(a) − upper(b), over all pairs."""

        def limits(at: float) -> Floats:
            def compute() -> Floats:
                self.prepare(asked, at)
                lowers, uppers = ([self.estimate(x, at, side) for x in asked] for side in SIDES)
                return pair_limits(lowers, uppers, alpha, BAND_DRAWS)

            return self.cache.get(("pairs", tuple(asked), alpha, at), compute, lambda x: x.nbytes)

        def lowest(at: float) -> Floats:
            return np.min([limits(each) for each in self.grid.up_to(at)], axis=0)

        return float(self.grid.interpolate(self.fit.sensitivity, lowest, gamma).max())

    def answers(
        self,
        quantities: Sequence[Quantity],
        gammas: Sequence[float],
        alpha: float,
        *,
        uniform: bool = False,
    ) -> Floats:
        """An array (Γ, field, quantity). With `uniform`, the intervals hold all at once."""
        at = self.grid.up_to(max(gammas))[-1]
        if uniform:
            self.prepare(quantities, at)
            return np.array([self._answer(tuple(quantities), alpha, gamma) for gamma in gammas])
        singly = [
            [self._answer((each,), alpha, gamma) for gamma in gammas]
            for each in self.in_batches(quantities, at)
        ]
        return np.concatenate(singly, axis=-1)

    def in_batches(self, quantities: Sequence[Asked], at: float) -> Iterator[Asked]:
        """Each in turn, while the working of its batch is still held."""
        is_many = len(quantities) > _AT_ONCE
        for index, each in enumerate(self.tracked(quantities) if is_many else quantities):
            # Support is the same for every method, and needs none of the bootstrap's draws.
            if index % _AT_ONCE == 0 and (at > 1 or self.bootstrap is None):
                self.prepare(quantities[index : index + _AT_ONCE], at)
            yield each

    def _answer(self, quantities: tuple[Quantity, ...], alpha: float, gamma: float) -> Floats:
        on_grid = partial(self._on_grid, quantities, alpha)
        answer = self.grid.interpolate(self.fit.sensitivity, on_grid, gamma)
        for column, each in zip(answer.T, quantities, strict=True):
            if isinstance(each, Ratio):
                self._leave_log_scale(column, each, alpha, gamma)
        return nested(answer)

    def _leave_log_scale(self, answer: Floats, ratio: Ratio, alpha: float, gamma: float) -> None:
        def product_of(factors: tuple[Linear, ...]) -> Floats:
            ends = (self._answer((each,), alpha, gamma)[:2, 0] for each in factors)
            return np.prod([[1.0, 1.0], *ends], axis=0)

        top, bottom = product_of(ratio.tops), product_of(ratio.bottoms)
        unbounded = np.exp(LARGEST_LOG_RATIO)
        for own, other in ((LOWER, UPPER), (UPPER, LOWER)):
            if ratio.log is not None:
                answer[own] = np.exp(answer[own])
            else:
                answer[own] = top[own] / bottom[other] if bottom[other] > 0 else unbounded
        answer[SE_LOWER:CI_LOWER] *= answer[:SE_LOWER]  # by the delta method
        answer[CI_LOWER:] = np.exp(answer[CI_LOWER:])
        if ratio.is_complement:
            answer[:] = (
                [[1], [0], [1]] + answer.reshape(3, 2)[:, ::-1] * [[-1], [1], [-1]]
            ).ravel()

    def _on_grid(self, quantities: tuple[Quantity, ...], alpha: float, at: float) -> Floats:
        """The six fields of each quantity; a ratio's are on the log scale."""

        def compute() -> Floats:
            self.prepare(quantities, at)
            below = self._on_grid(quantities, alpha, self.grid.below(at)) if at > 1 else None
            sides = [self._side(quantities, alpha, at, side) for side in SIDES]
            return nested(np.concatenate(sides, axis=1).reshape(6, -1), below)

        return self.cache.get(("answer", quantities, alpha, at), compute, lambda x: x.nbytes)

    def _side(self, quantities: tuple[Quantity, ...], alpha: float, at: float, side: int) -> Floats:
        """Bounds, standard errors and limits, (3, quantities)."""
        figures, limits = self.at_any_level(quantities, at, side)
        return np.array([*figures, limits(alpha / 2)])

    def at_any_level(
        self, quantities: tuple[Quantity, ...], at: float, side: int
    ) -> tuple[Floats, Band]:
        """Bounds and standard errors, and limits that hold for all at once, before nesting."""

        def compute() -> tuple[Floats, Band]:
            spans = np.array([self._working_span(each) for each in quantities]).T
            values, found = zip(
                *(self.on_working_scale(x, at, side) for x in quantities), strict=True
            )
            varies = np.array([not isinstance(each, float) for each in found])
            fixed = [each if isinstance(each, float) else 0.0 for each in found]
            estimates = [each for each in found if not isinstance(each, float)]
            errors = [0.0 if isinstance(each, float) else each.se for each in found]
            if len(estimates) > 1:
                band = estimates[0].band(estimates, side, BAND_DRAWS)
            else:
                band = pointwise(estimates, side)

            def limits(tail: float) -> Floats:
                ends = np.array(fixed)
                ends[varies] = band(tail)
                return np.minimum(np.maximum(ends, spans[0]), spans[1])

            return np.array([values, errors]), limits

        size = 8 * (BAND_DRAWS * (len(quantities) > 1) + 250 * len(quantities))
        key, is_bulky = ("levels", quantities, at, side), not self.population.is_large
        return self.cache.get(key, compute, lambda _: size, bulky=is_bulky)

    def _working_span(self, quantity: Quantity) -> Ends:
        if not isinstance(quantity, Ratio):
            return self.span(quantity, self.fit.limits)
        (low, high), unbounded = self.fit.limits, LARGEST_LOG_RATIO
        if quantity.log is not None:
            return -unbounded, unbounded
        largest = len(quantity.tops) * float(np.log(high / low)) if low > 0 else unbounded
        largest = min(largest, unbounded) if quantity.tops else 0.0
        return -largest, largest

    def on_working_scale(self, quantity: Quantity, at: float, side: int) -> tuple[float, Any]:
        """The bound and its estimate, which is a plain limit where there is no error to tell."""
        if not parts(quantity):
            return 0.0, 0.0
        if not isinstance(quantity, Ratio):
            return self.value(quantity, at, side), self.estimate(quantity, at, side)
        if quantity.log is not None:
            value, estimate = self.on_working_scale(quantity.log, at, side)
            within = float(np.clip(value, *self._working_span(quantity)))
            return within, estimate if within == value else within
        tops = [self.estimate(each, at, side) for each in quantity.tops]
        bottoms = [self.estimate(each, at, -side) for each in quantity.bottoms]
        if min(each.value for each in tops + bottoms) <= 0:
            unbounded = self._working_span(quantity)[side > 0]
            return unbounded, unbounded
        estimate = reduce(add, [x.log() for x in tops] + [x.log() * -1 for x in bottoms])
        return estimate.value, estimate
