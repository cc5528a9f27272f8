"""Bounds on any quantity, and the one rule for their intervals and p-values:

    [lower − t·se_lower, upper + t·se_upper],   with t Student's quantile at the row's df.

A ratio follows it on the log scale. Bounds are worked out on a grid of Γs, as running extremes, and
interpolated between them. So they and their intervals only widen as Γ grows.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import product
from operator import add
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.special import stdtr

from sharpbounds import sizes
from sharpbounds.estimands.estimand import Ends
from sharpbounds.estimands.quantities import Linear, Quantity, Ratio, Within, parts, terms_of
from sharpbounds.inference import gamma_grid
from sharpbounds.inference.analytic import Analytic, pooled_in_units
from sharpbounds.inference.bootstrap import Bootstrap, Percentiles
from sharpbounds.inference.cache import Cache
from sharpbounds.inference.estimates import Estimate, student_quantile
from sharpbounds.inference.fit import Fit
from sharpbounds.inference.influence import with_allowances
from sharpbounds.inference.level_intervals import LevelInterval, RareRisk, level_interval
from sharpbounds.inference.simultaneous import BAND_DRAWS, Band, largest_errors
from sharpbounds.nuisance.population import Group, Population
from sharpbounds.nuisance.predictions import Predictions
from sharpbounds.numerics.arrays import Floats
from sharpbounds.numerics.lazy import cached_property
from sharpbounds.numerics.work import progress_bar
from sharpbounds.sensitivity.model import SIDES, SensitivityModel

Asked = TypeVar("Asked", bound=Quantity)

LARGEST_LOG_RATIO = 230.0  # stands for an unbounded one, as infinity could not be interpolated
# A standard error that makes up for a moved bound does so exactly at this tail: that of 95%.
_USUAL_TAIL = 0.025
_LEAST_NESTED_TAIL = 0.0005  # intervals of up to 99.9% are sure to widen with Γ
_LEAST_CACHE, _MOST_CACHE = 1e8, 1e9  # in bytes, unless the rows need more
_AT_ONCE = 20  # quantities whose working is held together
_ROWS_WORTH_A_BAR = 200_000  # rows × doses


class Row(NamedTuple):
    """A quantity's bounds at one Γ, with all that its interval needs."""

    lower: float
    upper: float
    se_lower: float
    se_upper: float
    df: float

    def interval(self, tail: float) -> Ends:
        """`tail` is the chance of missing on each side."""
        t = student_quantile(self.df, tail)
        return self.lower - t * self.se_lower, self.upper + t * self.se_upper

    def answer(self, ci_lower: float, ci_upper: float) -> "Answer":
        return Answer(*self[:4], ci_lower, ci_upper, self.df)

    def tail_at(self, null: float) -> float:
        """The tail at which the interval just reaches the null: half of the p-value."""
        if null < self.lower:
            return float(stdtr(self.df, (null - self.lower) / max(self.se_lower, 1e-300)))
        if null > self.upper:
            return float(stdtr(self.df, (self.upper - null) / max(self.se_upper, 1e-300)))
        return 0.5


class Answer(NamedTuple):
    """A row on the scale that users read, with its interval."""

    lower: float
    upper: float
    se_lower: float
    se_upper: float
    ci_lower: float
    ci_upper: float
    df: float


class Bounds:
    """A fit's answers. An argument `gamma` may be any Γ, and `at` is one on the grid.

    Each of these calls the next. A slope is a quantity of one term, `Within(PartialSlope())`.

    1. `answer` adds `Row.interval` to a `row`, which is interpolated between the grid's Γs.
    2. `_pair_of_bounds` takes both sides, and widens them to hold the interval of a smaller Γ.
    3. `value` and `estimate` sum the terms, each a `bound` that the outcome's range allows.
    4. `raw` is the estimator's bound, with its standard error and df.
    """

    def __init__(
        self,
        fit: Fit,
        progress: bool | None = None,
        bootstrap: type[Bootstrap] = Bootstrap,
        like: "Bounds | None" = None,
    ) -> None:
        """`like` is of the same models, and lends its predictions."""
        self.fit = fit
        self._progress = progress
        self.cache = Cache(_LEAST_CACHE)
        self.analytic: Analytic = Analytic(fit, self.cache, like.analytic if like else None)
        self.cache.budget = _cache_budget(self.population, len(self.analytic.splits()))
        self.covariance = self.analytic.splits()[0].covariance  # of the whole sample
        self.bootstrap = None
        if fit.settings.inference == "bootstrap":
            self.bootstrap = bootstrap(self.analytic, self.cache, progress)

        # Bounds that assume less hold too, and in a sample they may happen to be the narrower.
        self.weaker: Bounds | None = None
        weaker_model = fit.sensitivity.weaker
        if weaker_model is not None:
            lender = like and (like.weaker or like)
            is_lent = lender is not None and lender.fit.sensitivity == weaker_model
            self.weaker = lender if is_lent else self.under(weaker_model)

    def under(self, model: SensitivityModel) -> "Bounds":
        """The same predictions under another sensitivity model. It must not outlive this."""
        return Bounds(replace(self.fit, sensitivity=model), self._progress, like=self)

    @cached_property
    def later(self) -> "Bounds | None":
        """Those at the fit's next horizon, if it has one."""
        settings = self.fit.settings
        beyond = [each for each in settings.several_horizons if each > (settings.horizon or 0)]
        return Bounds(self.fit.at_horizon(beyond[0]), self._progress) if beyond else None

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

    # From an answer down to the estimator

    def answers(
        self,
        quantities: Sequence[Quantity],
        gammas: Sequence[float],
        alpha: float,
        *,
        uniform: bool = False,
    ) -> Any:
        """An `Answer` of arrays (Γ, quantity). With `uniform`, the intervals hold at once."""
        alphas = [alpha for _ in gammas]
        if uniform:
            alphas = [2 * self._band(quantities, gamma).tail_of_each(alpha / 2) for gamma in gammas]
        found = [
            [self.answer(each, gamma, own) for gamma, own in zip(gammas, alphas, strict=True)]
            for each in self.in_batches(quantities, gamma_grid.up_to(max(gammas))[-1])
        ]
        return Answer(*np.transpose(found))

    def answer(self, quantity: Quantity, gamma: float, alpha: float = 0.05) -> Answer:
        row = self.row(quantity, gamma)
        ci_lower, ci_upper = row.interval(alpha / 2)
        if not self.has_t_interval(quantity):
            assert isinstance(quantity, Within)
            ci_lower, ci_upper = self._level_limits(quantity, gamma, alpha / 2)
        least, most = self._possible(quantity)
        ci_lower = min(max(ci_lower, least), row.lower)
        ci_upper = max(min(ci_upper, most), row.upper)
        answer = row.answer(ci_lower, ci_upper)
        if isinstance(quantity, Ratio):
            return _off_log_scale(answer, quantity.is_complement)
        return answer

    def p_values(
        self, quantities: Sequence[Quantity], gammas: Sequence[float], *, uniform: bool = False
    ) -> Floats:
        """The least α at which each interval excludes no effect; (Γ, quantity)."""
        by_gamma = []
        for gamma in gammas:
            tails = np.array([self.row(each, gamma).tail_at(0.0) for each in quantities])
            by_gamma.append(self._band(quantities, gamma).tail_of_any(tails) if uniform else tails)
        return np.minimum(2 * np.array(by_gamma), 1)

    def row(self, quantity: Quantity, gamma: float) -> Row:
        """A ratio's is on the log scale."""
        on_grid = partial(self._row_on_grid, quantity)
        row = Row(*gamma_grid.interpolate(self.fit.sensitivity, on_grid, gamma).tolist())
        if isinstance(quantity, Ratio):
            row = self._ratio_between_grid(row, quantity, gamma)
        if self.weaker is not None:
            row = _narrower(row, self.weaker.row(quantity, gamma))
        if self._is_blind(quantity):
            return row._replace(se_lower=math.inf, se_upper=math.inf)
        return row

    def _row_on_grid(self, quantity: Quantity, at: float) -> Row:
        return self.cache.get(("row", quantity, at), partial(self._pair_of_bounds, quantity, at))

    def _pair_of_bounds(self, quantity: Quantity, at: float) -> Row:
        inner = self._row_on_grid(quantity, gamma_grid.below(at)) if at > 1 else None
        self.prepare([quantity], at)
        estimates = [self.working_estimate(quantity, at, side) for side in SIDES]
        df = min((each.df for each in estimates if each is not None), default=self.population.n)
        bounds, errors = [], []
        for side, estimate in zip(SIDES, estimates, strict=True):
            if isinstance(quantity, Ratio):
                bound = self._log_ratio(quantity, at, side)
            else:
                bound = self.value(quantity, at, side)
            bounds.append(bound)
            if estimate is None:  # the quantity is exactly 0, or is a ratio without a bound
                errors.append(LARGEST_LOG_RATIO if parts(quantity) else 0.0)
            else:  # what was cut off at the outcome's observed range goes into the error
                cut_off = max(side * (estimate.value - bound), 0)
                errors.append(estimate.se + cut_off / student_quantile(df, _USUAL_TAIL))
        row = Row(bounds[0], bounds[1], errors[0], errors[1], df)
        return row if inner is None else _nested(row, inner)

    def value(self, quantity: Linear, at: float, side: int) -> float:
        """A term with a negative weight is taken at its other bound."""
        return sum(
            weight * self.bound(term, at, side if weight > 0 else -side)
            for weight, term in terms_of(quantity)
        )

    def working_estimate(self, quantity: Quantity, at: float, side: int) -> Estimate | None:
        """Of the uncut bound, or for a ratio of its log. None where there is no error to tell."""
        if not parts(quantity):
            return None
        if not isinstance(quantity, Ratio):
            return self.estimate(quantity, at, side)
        if quantity.log is not None:
            estimate = self.estimate(quantity.log, at, side)
            return estimate if abs(estimate.value) < LARGEST_LOG_RATIO else None
        tops = [self.estimate(each, at, side) for each in quantity.tops]
        bottoms = [self.estimate(each, at, -side) for each in quantity.bottoms]
        if min(each.value for each in tops + bottoms) <= 0:
            return None
        return reduce(add, [top.log() for top in tops] + [bottom.log() * -1 for bottom in bottoms])

    def estimate(self, quantity: Linear, at: float, side: int) -> Estimate:
        """The uncut bound, with its uncertainty."""
        terms = [
            self._uncut_estimate(term, at, side if weight > 0 else -side) * weight
            for weight, term in terms_of(quantity)
        ]
        return reduce(add, terms)

    def bound(self, asked: Within, at: float, side: int, *, uncut: bool = False) -> float:
        """The widest raw value up to this Γ, within the outcome's observed range.

        The sample's extremes are not the population's, so an interval allows for the `uncut`
        bound, which passes them outwards as far as the outcome's limits. A mean is also cut at its
        value by the next horizon, as a risk can't fall with time.
        """

        def compute() -> float:
            inner = self.bound(asked, gamma_grid.below(at), side, uncut=uncut) if at > 1 else None
            ends = {x: self._reach(asked, self.fit.outcome_range, x) for x in SIDES}
            if uncut:
                ends[side] = self._reach(asked, self.fit.limits, side)
            value = min(max(self.raw_figures(asked, at, side)[0], ends[-1]), ends[1])
            if inner is not None:
                value = side * max(side * value, side * inner)
            if not uncut and asked.estimand.is_mean and self.later is not None:
                value = min(value, self.later.bound(asked, at, side))
            return value

        return self.cache.get(("bound", asked, at, side, uncut), compute)

    def _uncut_estimate(self, asked: Within, at: float, side: int) -> Estimate:
        value = self.bound(asked, at, side, uncut=True)
        # A bound that stops at what the outcome's limit allows has the error of that.
        extreme = self._extreme(asked, self.fit.limits, side)
        if extreme and at > 1 and value == self._reach(asked, self.fit.limits, side):
            return self.raw(extreme, 1, 1)
        raw = self.raw(asked, at, side)
        return raw if raw.value == value else replace(raw, value=value)

    def raw_figures(self, asked: Within, at: float, side: int) -> tuple[float, float]:
        """The raw bound and its standard error, which outlast its scores."""

        def compute() -> tuple[float, float]:
            raw = self.raw(asked, at, side)
            return raw.value, raw.se

        return self.cache.get(("figures", asked, at, side), compute)

    def raw(self, asked: Within, at: float, side: int) -> Estimate:
        """The estimator's own bound, with the allowances in its variance."""
        if at == 1:
            side = 1  # both are the same

        def compute() -> Estimate:
            if self.bootstrap is None:
                # Each split into folds has an `InfluenceFunction` of the estimand's `functional`.
                by_split = [each.estimate(at, side) for each in self.analytic.influences(asked)]
                estimate = pooled_in_units(by_split, self.fit, asked.estimand)
            else:
                estimate = self.bootstrap.estimate(asked, at, side)
            if not self.fit.settings.estimator.is_calibrated:
                return estimate
            interval = self._level_interval(asked)
            if isinstance(interval, RareRisk):
                estimate = interval.steadied(estimate, at, side)
            support = self.analytic.support(asked)
            return with_allowances(estimate, support, self.covariance.unsampled_share)

        is_bulky = not self.population.is_large
        return self.cache.get(("raw", asked, at, side), compute, lambda x: x.nbytes, bulky=is_bulky)

    # What the outcome's range allows, which is no limit to a slope

    def _possible(self, quantity: Quantity) -> Ends:
        """Where its interval stops, given the outcome's limits. A ratio's is on the log scale."""
        if not isinstance(quantity, Ratio):
            return self._span(quantity, self.fit.limits)
        low, high = self.fit.limits
        largest = LARGEST_LOG_RATIO
        if quantity.tops and low > 0:
            largest = min(len(quantity.tops) * math.log(high / low), largest)
        return -largest, largest

    def _span(self, quantity: Linear, ends: Ends) -> Ends:
        """The values that it can take, if the outcome lies between these ends."""
        least = most = 0.0
        for weight, term in terms_of(quantity):
            low, high = sorted(weight * end for end in term.estimand.span(ends))
            least += low
            most += high
        return least, most

    def _reach(self, asked: Within, ends: Ends, side: int) -> float:
        """How far it can go, given those ends and the outcomes that were seen."""
        extreme = self._extreme(asked, ends, side)
        if extreme is not None:
            return self.cache.get(("extreme", extreme), lambda: self.analytic.plain_value(extreme))
        least, most = self._span(asked, ends)
        return most if side > 0 else least

    def _extreme(self, asked: Within, ends: Ends, side: int) -> Within | None:
        """What it would be, if every outcome that it can't see were at this end."""
        outcome = ends[1] if side > 0 else ends[0]
        extreme = asked.estimand.extreme(outcome) if math.isfinite(outcome) else None
        return None if extreme is None else Within(extreme, asked.group)

    # Ratios

    def _log_ratio(self, ratio: Ratio, gamma: float, side: int) -> float:
        if ratio.log is not None:  # which is asked for only on the grid
            return float(np.clip(self.value(ratio.log, gamma, side), *self._possible(ratio)))

        def bound(factor: Linear, side: int) -> float:
            on_grid = partial(self.value, factor, side=side)
            return float(gamma_grid.interpolate(self.fit.sensitivity, on_grid, gamma))

        top = math.prod(bound(each, side) for each in ratio.tops)
        bottom = math.prod(bound(each, -side) for each in ratio.bottoms)
        if bottom <= 0:
            return LARGEST_LOG_RATIO
        return math.log(top / bottom) if top > 0 else -LARGEST_LOG_RATIO

    def _ratio_between_grid(self, logs: Row, ratio: Ratio, gamma: float) -> Row:
        """It has no bound where it has none at the grid's next Γ: no number lies part way."""
        outer = self._row_on_grid(ratio, gamma_grid.up_to(gamma)[-1])
        for name, sign in (("lower", -1), ("upper", 1), ("se_lower", 1), ("se_upper", 1)):
            if sign * getattr(outer, name) >= LARGEST_LOG_RATIO:
                logs = logs._replace(**{name: getattr(outer, name)})
        if ratio.log is not None:
            return logs
        # So that between the grid's values too, it is lower(a)/upper(b) to upper(a)/lower(b).
        lower, upper = (self._log_ratio(ratio, gamma, side) for side in SIDES)
        return logs._replace(lower=lower, upper=upper)

    # The curve's bands, blind spots and own limits

    def _band(self, quantities: Sequence[Quantity], gamma: float) -> Band:
        """Its critical value is the largest on either side up to this Γ."""
        sizes.JOINT_DOSES.check(len(quantities))
        seen = tuple(each for each in quantities if not self._is_blind(each))

        def draws(at: float, side: int) -> Floats:
            self.prepare(seen, at)
            estimates = [self.working_estimate(each, at, side) for each in seen]
            varying = [each for each in estimates if each is not None]
            return largest_errors(varying) if varying else np.array(-np.inf)

        largest = np.full(BAND_DRAWS, -np.inf)
        for at, side in product(gamma_grid.up_to(gamma), SIDES):
            key = ("band", seen, at, side)
            own = self.cache.get(key, partial(draws, at, side), lambda x: x.nbytes)
            largest = np.maximum(largest, own)
        return Band(np.maximum(largest, -10), max(len(seen), 1))

    def _is_blind(self, quantity: Quantity) -> bool:
        """Outside the range of the doses, or in a gap, the data say nothing."""
        first_splits = (self.analytic.support(each)[0] for each in parts(quantity))
        return any(overlap.blind_spot for split in first_splits for overlap in split.overlaps)

    def has_t_interval(self, quantity: Quantity) -> bool:
        """All have, but the curve's level for a rare risk, a long tail or the paper's methods."""
        return self._level_interval(quantity) is None

    def _level_interval(self, quantity: Quantity) -> LevelInterval | None:
        if not isinstance(quantity, Within) or not quantity.estimand.is_mean:
            return None
        if self._is_blind(quantity):
            return None
        if self.bootstrap is not None and not self.fit.settings.estimator.is_calibrated:
            return Percentiles(partial(self.bootstrap.draws, quantity))
        return self.cache.get(("level", quantity), lambda: level_interval(self.analytic, quantity))

    def _level_limits(self, asked: Within, gamma: float, tail: float) -> Ends:
        interval = self._level_interval(asked)
        assert interval is not None

        def widest(top: float) -> Ends:
            lows, highs = [], []
            for at in gamma_grid.up_to(top):
                row = self.row(asked, at)
                t = student_quantile(row.df, tail)
                lows.append(interval.limit(at, -1, tail, row.lower, t * row.se_lower))
                highs.append(interval.limit(at, 1, tail, row.upper, t * row.se_upper))
            return min(lows), max(highs)

        low, high = gamma_grid.interpolate(self.fit.sensitivity, widest, gamma)
        return low, high

    # The order of the work

    def prepare(self, quantities: Sequence[Quantity], at: float) -> None:
        """Work out the raw bounds up to this Γ, in the order that repeats least."""
        asked = list(dict.fromkeys(part for each in quantities for part in parts(each)))
        means = [each for each in asked if each.estimand.is_mean]
        if means and self.later is not None:
            self.later.prepare(means, at)
        if self.bootstrap is not None:
            self.bootstrap.prepare(asked, at)
            return
        asked = [each for each in asked if self.cache.peek(("bound", each, at, 1, True)) is None]
        asked.sort(key=lambda each: each.group or ())
        stretches = [gamma_grid.up_to(at)]
        if self.population.is_large and at > 1:
            # Streamed residuals hold one stretch of the grid, so every estimand uses it in turn.
            stretches = gamma_grid.stretches(at, self.population.n)
        for start, stretch in product(range(0, len(asked), _AT_ONCE), stretches):
            for each in self._tracked(asked[start : start + _AT_ONCE]):
                self.analytic.support(each)
                for gamma, side, uncut in product(stretch, SIDES, (False, True)):
                    self.bound(each, gamma, side, uncut=uncut)

    def in_batches(self, quantities: Sequence[Asked], at: float) -> Iterator[Asked]:
        """Each in turn, while the working of its batch is still held."""
        is_many = len(quantities) > _AT_ONCE
        for index, each in enumerate(self._tracked(quantities) if is_many else quantities):
            # Support is the same for every method, and needs none of the bootstrap's draws.
            if index % _AT_ONCE == 0 and (at > 1 or self.bootstrap is None):
                self.prepare(quantities[index : index + _AT_ONCE], at)
            yield each

    def _tracked(self, doses: Sequence[Asked]) -> Iterator[Asked]:
        """The doses, behind a progress bar if the table is large enough to need one."""
        is_large = self.fit.sample.n * len(doses) > _ROWS_WORTH_A_BAR and len(doses) > 1
        with progress_bar(len(doses), "Doses", self._progress if is_large else False) as bar:
            for dose in doses:
                yield dose
                bar.update()


def _nested(row: Row, inner: Row) -> Row:
    """The row, with errors just large enough that its interval holds that of a smaller Γ."""
    df = min(row.df, inner.df)
    lower = min(row.lower, inner.lower)
    upper = max(row.upper, inner.upper)
    t = student_quantile(df, _LEAST_NESTED_TAIL)
    se_lower = max(row.se_lower, inner.se_lower - (inner.lower - lower) / t)
    se_upper = max(row.se_upper, inner.se_upper - (upper - inner.upper) / t)
    return Row(lower, upper, se_lower, se_upper, df)


def _narrower(first: Row, second: Row) -> Row:
    """On each side, the nearer of two valid bounds, and the nearer of their limits."""
    lower = max(first.lower, second.lower)
    upper = min(first.upper, second.upper)
    df = min(first.df, second.df)
    t = student_quantile(df, _USUAL_TAIL)
    lows, highs = zip(first.interval(_USUAL_TAIL), second.interval(_USUAL_TAIL), strict=True)
    return Row(lower, upper, (lower - max(lows)) / t, (min(highs) - upper) / t, df)


def ratio_of(log: float) -> float:
    """An unbounded ratio is 0 or infinite. Interpolation may have rounded its log."""
    if abs(log) > LARGEST_LOG_RATIO - 1e-6:
        return math.inf if log > 0 else 0.0
    return math.exp(log)


def _off_log_scale(logs: Answer, is_complement: bool) -> Answer:
    """A ratio, or 1 less it. Its standard errors are by the delta method, where it has a bound."""
    lower, upper = ratio_of(logs.lower), ratio_of(logs.upper)
    se_lower = lower * logs.se_lower if 0 < lower < math.inf else math.inf
    se_upper = upper * logs.se_upper if 0 < upper < math.inf else math.inf
    ci_lower, ci_upper = ratio_of(logs.ci_lower), ratio_of(logs.ci_upper)
    if is_complement:
        return Answer(1 - upper, 1 - lower, se_upper, se_lower, 1 - ci_upper, 1 - ci_lower, logs.df)
    return Answer(lower, upper, se_lower, se_upper, ci_lower, ci_upper, logs.df)


def _cache_budget(population: Population, n_splits: int) -> float:
    """Enough for the working of a table's doses. Of a large table's, only the means are kept."""
    rows = population.n * n_splits
    if population.is_large:
        return _LEAST_CACHE * n_splits + 70 * rows
    return max(float(np.clip(30_000 * rows, _LEAST_CACHE, _MOST_CACHE)), 5000 * min(rows, 1e6))
