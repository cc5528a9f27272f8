"""An estimand's bound on one split into folds, its influence function, and so its variance.

All is in sds of the outcome. v is a row's sampling weight, and l is v times the Riesz representer.
The bound on a row's mean outcome is Θ, the mean of φ = Y ± (Γ − 1/Γ)·ρ(Y − q), where ρ is the
pinball loss at the quantile q of level Γ/(1 + Γ), or 1/(1 + Γ) below. r = φ − Θ is its residual.
Both q and Θ are the outcome model's, out of fold. A `side` is 1 for the upper bound, or else −1.
For independent rows, a `covariance` takes each row's influence as its score, and sums the squares.

The plain slope ψ has no `solve`, local `regression`, `overlaps` or `is_centred`, and its `power`
and `widening` are 1. With e the dose's residual, s its sign times the side, and g the mean of Θˢ
over a row's likely doses, a row's influence is [l·(φˢ − g) − ψ·h]/(1 − h), where h = v·e²/Σ v·e².
`_from_models` gives a variance from those, `estimate` moves it to the regression's, and
`with_allowances` adds the square of `_missed_shape_bias`.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from sharpbounds.estimands.controls import from_other_clusters
from sharpbounds.estimands.estimand import Functional, Overlap, Riesz
from sharpbounds.inference.estimates import Estimate
from sharpbounds.inference.row_bounds import RowBounds, Shifts
from sharpbounds.nuisance.predictions import PlugIn, Predictions
from sharpbounds.numerics.arrays import ALL, Floats, Ints, Rows, effective_rows
from sharpbounds.numerics.smoothing import MOST_LEVERAGE

_MOST_CLUSTERS_LEFT_OUT = 1000  # with more, no one cluster moves a local regression
_MOST_UNSEEN_SHARE = 0.03  # of an answer; a smaller one may be only the tail of a fitted chance
_SKETCH_SIZE = 32_768  # of a large table's scores, for an error of 0.8% in a covariance
_EXTRA_EVENTS = 2  # as in Agresti and Coull's interval for a risk
# The allowances' constants were tuned on the coverage study's designs.
_MOST_MISSED_BIAS = 0.75  # in standard errors
_BIAS_ALLOWANCE = 4.0  # times the pilot's squared bias
_UNREACHED_ALLOWANCE = 0.35
_UNREACHED_SLACK = 1.3  # in standard errors
_MOST_SE_GROWTH = 30.0  # from weak support, as the degrees of freedom count it


class BoundedRows(Protocol):
    """A sensitivity model applied to the fitted models, or to a bootstrap draw's."""

    predictions: Predictions

    def shifts(self, term: PlugIn) -> Shifts: ...

    def residuals(self, gamma: float, side: int, power: int) -> Floats: ...


class Evaluation(NamedTuple):
    value: float  # Σ v·Θ + Σ l·r
    plug_in: Floats  # each row's part in the first sum
    residuals: list[Floats]  # r, for each part of the Riesz representer


def on_side(values: Callable[[int], Any], direction: int | Ints, side: int) -> Floats:
    """Each row's value on the side that its direction takes."""
    if isinstance(direction, int):
        return values(side * direction)
    return np.where(direction > 0, values(side), values(-side))


class Estimator:
    """The doubly robust estimator. Its row weights serve every Γ and both sides."""

    def __init__(self, functional: Functional, rows: BoundedRows) -> None:
        self.functional = functional
        self._rows = rows
        self._shifts = [rows.shifts(term) for term in functional.plug_ins]

    def evaluate(self, gamma: float, side: int) -> Evaluation:
        """The bound Σ v·Θ + Σ l·r."""
        functional = self.functional
        plug_in = self._plug_in(gamma, side)
        residuals = [
            on_side(partial(self._residuals, riesz, gamma), riesz.direction, side)
            for riesz in functional.riesz
        ]
        if functional.solve is not None:
            plug_in += residuals.pop()
            root, parts = functional.solve(plug_in)
            return Evaluation(root, parts, [np.broadcast_to(0.0, len(parts))])
        pairs = zip(functional.riesz, residuals, strict=True)
        correction = sum(riesz.weights @ residual for riesz, residual in pairs)
        return Evaluation(float(plug_in.sum() + correction), plug_in, residuals)

    def _index(self, rows: Ints) -> Rows:
        """A slice, where it can be, since that copies nothing."""
        return rows if len(rows) < len(self.functional.means) else ALL

    def _plug_in(self, gamma: float, side: int) -> Floats:
        """Each row's part without confounding, plus each term's weight times its Θ − η."""
        plug_in = self.functional.means.copy()
        if gamma == 1:
            return plug_in
        for term, shifts in zip(self.functional.plug_ins, self._shifts, strict=True):
            widths = term.weights * on_side(partial(shifts, gamma), term.direction, side)
            widths *= self.functional.widening
            if term.dose is not None and len(term.rows) < len(plug_in):
                # A subsample's mean is every row's, and its deviations are its own.
                plug_in += widths.sum() * self._rows.predictions.weights
                widths -= widths.sum() * term.weights
            plug_in[self._index(term.rows)] += widths
        return plug_in

    def _residuals(self, riesz: Riesz, gamma: float, side: int) -> Floats:
        residuals = self._rows.residuals(gamma, side, riesz.power)
        widening = self.functional.widening
        if widening != 1 and gamma > 1:
            unconfounded = self._rows.residuals(1, side, riesz.power)
            residuals = unconfounded + widening * (residuals - unconfounded)
        return residuals[self._index(riesz.rows)].astype(float, copy=False)


class SupportFigures(NamedTuple):
    """What an estimand rests on in one split, in a few numbers."""

    overlaps: tuple[Overlap, ...]  # without their windows
    is_smoothed: bool  # whether the first overlap's window spans several doses
    n_effective: float  # the least among the parts of its Riesz representer
    leverage_rows: float  # the effective rows in the denominator of a ratio of sums
    concern: str
    degrees: float
    unreached_ratio: float  # the unreached share times the residuals' sd, in standard errors
    se: float  # without confounding
    missed_shape_bias: float  # that the terms may have left
    outcome_scale: float  # the sd that these figures are in


class InfluenceFunction(Estimator):
    """Each row's centred part in the plug-in term, plus l·r, as if that row were left out."""

    def __init__(self, functional: Functional, rows: RowBounds) -> None:
        super().__init__(functional, rows)
        self.row_bounds = rows
        self.covariance = rows.covariance
        self.population = rows.predictions.population
        self._outcomes = rows.predictions.outcomes
        # An estimate is a ratio of sums. So a row's influence is its term, less the estimate times
        # its share of the denominator: v for a mean, and v·e²/Σ v·e² for the slope.
        leverage = functional.leverage
        self._denominator = self.population.weights if leverage is None else leverage
        self._is_coefficient = functional.sandwich is not None  # of a regression, as the slope is
        self._left_out = [self._left_out_weights(each) for each in functional.riesz]
        self._inflation = self._jackknife_factor() * self._absorbed_factor()
        self._degrees = self._degrees_of_freedom()

        self._variances_at_gamma_1 = self._unconfounded_variances()
        self.support = self._support()

    @property
    def nbytes(self) -> int:
        """Roughly, once every Γ is worked out."""
        stores = (term.outcome for term in self.functional.plug_ins)
        held_rows = sum(store.n for store in stores if store and not store.is_streamed)
        return 120 * self.population.n + 800 * held_rows

    def estimate(self, gamma: float, side: int) -> Estimate:
        """The bound, with its variance.

        For a regression's coefficient, the variance at Γ = 1 is moved to the regression's own, and
        that at any other Γ by the same amount, but never down by a larger share.
        """
        estimate = self._from_models(gamma, side)
        has_no_scores = estimate.extra_variance > 0
        if self._variances_at_gamma_1 is None or has_no_scores:
            return estimate
        of_models, of_regression = self._variances_at_gamma_1
        variance = estimate.sampling_variance
        least = variance * min(of_regression / max(of_models, 1e-300), 1)
        return estimate.with_variance(max(variance + of_regression - of_models, least))

    def _unconfounded_variances(self) -> tuple[float, float] | None:
        """At Γ = 1: V, and the regression's, which is the larger of V rescaled and its sandwich."""
        functional = self.functional
        if functional.variance_ratio == 1 and not functional.replicated_variance:
            return None
        of_models = self._from_models(1, 1).sampling_variance
        of_regression = functional.variance_ratio * of_models
        if functional.sandwich is not None:  # one wild prediction can make that ratio far too small
            scores = self.covariance.scores(functional.sandwich() * self._inflation)
            of_regression = max(of_regression, self.covariance.variance(scores))
        return of_models, functional.replicated_variance or of_regression

    def _from_models(self, gamma: float, side: int) -> Estimate:
        """The bound, with the variance V = S + a·max(M − S, 0), at the level a = Γ/(1 + Γ).

        S is the scores' own variance and M the models'. With few rows in the tail beyond the
        a-quantile, S often misses that tail. At Γ = 1, a is ½. With few events M misses it too,
        so a binary outcome's V has a third part.
        """
        value, plug_in, residuals = self.evaluate(gamma, side)
        # A root's parts leave out their own clusters, and so need not sum to it.
        total = plug_in.sum() if self.functional.solve is None else value
        plug_in -= total * self._denominator  # which makes it that term's influence
        modelled = self._modelled_variance(plug_in, gamma, side)
        scores = self._scores(plug_in, residuals)
        observed = self.covariance.variance(scores)

        power = max((each.power for each in self.functional.riesz), default=0)
        level = self.row_bounds.model.level(gamma**power, 1)
        variance = observed + level * max(modelled - observed, 0)
        variance += self._added_by_events(gamma, side)

        if len(scores) > self.population.large_rows:
            scores = self.covariance.sketched(scores, _SKETCH_SIZE)
        estimate = Estimate(value, scores, self.covariance, self._degrees)
        if observed < 1e-12 * variance:  # there are no scores to scale up
            return replace(estimate, extra_variance=variance)
        return estimate.with_variance(variance)

    def _scores(self, plug_in: Floats, residuals: list[Floats]) -> Floats:
        """The plug-in term's influence plus the correction's. `plug_in` is used up.

        A local regression has its rows left out, or its clusters if that gives more variance.
        """
        influences = [plug_in]
        if self.population.sampling.is_clustered and any(self._left_out):  # or both are the same
            influences.append(plug_in.copy())
        parts = zip(self.functional.riesz, self._left_out, residuals, strict=True)
        for riesz, left_out, residual in parts:
            rows = self._index(riesz.rows)
            if riesz.regression is None:
                weights = riesz.weights
                if riesz.is_centred:
                    weights = from_other_clusters(self.population, weights)
                for influence in influences:
                    influence[rows] += weights * residual
                    influence -= (riesz.weights @ residual) * self._denominator
            else:
                unexplained = riesz.regression.residuals(residual)
                for influence, weights in zip(influences, left_out, strict=False):
                    influence[rows] += weights * unexplained
        for influence in influences:
            influence *= self._inflation
        return max(map(self.covariance.scores, influences), key=self.covariance.variance)

    def _left_out_weights(self, riesz: Riesz) -> tuple[Floats, ...]:
        """What multiplies a local regression's residual if its row is left out, or its cluster."""
        if riesz.regression is None:
            return ()
        design = self.population.sampling
        by_row = riesz.regression.weights_without_own_row()
        if design.clusters is None or not 1 < (design.n_clusters or 0) <= _MOST_CLUSTERS_LEFT_OUT:
            return by_row, by_row
        return by_row, riesz.regression.weights_without_own_cluster(design.clusters[riesz.rows])

    def _jackknife_factor(self) -> Floats | float:
        """1/(1 − its unit's share of the denominator), unless a local regression leaves it out."""
        if any(each.regression is not None for each in self.functional.riesz):
            return 1.0
        leverage = self.population.sampling.unit_totals_by_row(self._denominator)
        return 1 / (1 - np.minimum(leverage, MOST_LEVERAGE))

    def _absorbed_factor(self) -> Floats | float:
        """The rows of an absorbed level share the error of its effect, which a cluster may hold."""
        population = self.population
        if population.absorber is None:
            return 1.0
        return 1 / np.sqrt(1 - population.absorber.leverage(population.sampling.clusterings))

    def _by_row(self, values: list[Floats]) -> Floats:
        """The sum of a value for each part of the Riesz representer."""
        total = np.zeros(self.population.n)
        for riesz, own in zip(self.functional.riesz, values, strict=True):
            total[self._index(riesz.rows)] += own
        return total

    def _row_weights(self) -> Floats:
        return self._by_row([each.weights for each in self.functional.riesz])

    def _modelled_variance(self, plug_in: Floats, gamma: float, side: int) -> float:
        """M = Σ l²·Var(φ | T, X) + the plug-in term's variance. A root has no such parts.

        Var(φ | T, X) is the fitted distribution's, times Σ v²·r² / Σ v²·Var(φ | T, X). That ratio
        is for the φ of each side apart. It is at most 3, and at least a twentieth of what it is at
        Γ = 1. Of a slope's plug-in term, only what Γ adds is counted.
        """
        if self.functional.solve is not None:
            return 0.0
        spreads = []
        for riesz in self.functional.riesz:
            sds = partial(self.row_bounds.sds, self._index(riesz.rows), gamma, riesz.power)
            spreads.append(riesz.weights * on_side(sds, riesz.direction, side))
        if len(spreads) == 1:
            total = spreads[0]
            rows = self._index(self.functional.riesz[0].rows)
        else:
            total = self._by_row(spreads)
            rows = ALL
        if self._is_coefficient:  # given the doses, the curve's bends are no noise
            means = self.functional.means
            plug_in = plug_in - (means - means.sum() * self._denominator)  # only what Γ > 1 adds
        return self.covariance.modelled_variance(total, rows, plug_in)

    def _added_by_events(self, gamma: float, side: int) -> float:
        """What Γ adds to the variance of two more events, in rows drawn in proportion to l².

        A bound on a rare risk is a weighted count of events. Where too few fall in the rows that
        weigh Γ, it lies too far in, and its variance seems small too. A root and a local regression
        have rules of their own.
        """
        population = self.population
        has_own_rule = self.functional.solve is not None or any(self._left_out)
        if gamma == 1 or has_own_rule or not population.scaled.sample.is_binary:
            return 0.0
        parts = []
        for riesz in self.functional.riesz:
            rows = self._index(riesz.rows)
            weights = partial(self.row_bounds.event_weights, rows, gamma, riesz.power)
            parts.append(riesz.weights * on_side(weights, riesz.direction, side))
        # Where cases were oversampled, one more would have a case's weight.
        as_case = population.outcome_weights.min() / population.outcome_weights
        step = np.ptp(population.scaled.outcome) * as_case
        plain = (step * self._row_weights()) ** 2
        added = np.maximum((step * self._by_row(parts)) ** 2 - plain, 0)
        mean_added = plain @ added / max(plain.sum(), 1e-300)
        return float(_EXTRA_EVENTS * mean_added * self.covariance.unsampled_share)

    def _degrees_of_freedom(self) -> float:
        """Satterthwaite's, from the row weights: (Σ l²)² / Σ l⁴ for independent rows."""
        squares = (self._row_weights() * self._outcomes.own_weights(ALL)) ** 2
        if not squares.any():
            squares = self.population.weights**2
        degrees = self.covariance.degrees_of_freedom(squares)
        if self.functional.solve is None:
            return degrees
        # A root has no modelled variance to steady its error, so few events or a long tail count.
        root, scores, _ = self.evaluate(1, 1)
        scores -= root * self._denominator
        scores /= max(np.abs(scores).max(), 1e-300)
        return min(degrees, 2 * effective_rows(scores**2))

    def _residual_sd(self, riesz: Riesz) -> float:
        """Among the rows that it leans on. As in a variance, sampling weights count twice."""
        weights = riesz.regression.base_weights if riesz.regression else np.abs(riesz.weights)
        weights = weights * self.population.weights[riesz.rows]
        squares = self.row_bounds.residuals(1, 1)[riesz.rows] ** 2
        return float(np.sqrt(weights @ squares / max(weights.sum(), 1e-300)))

    def _share_left(self, riesz: Riesz) -> float:
        """Of its effective rows, once those that hide their outcome are allowed for."""
        weights = riesz.weights * self._outcomes.own_weights(riesz.rows)
        if not weights.any():
            return 0.0 if riesz.weights.any() else 1.0
        return min(effective_rows(weights) / effective_rows(riesz.weights), 1.0)

    def _unseen_concern(self) -> str:
        """Why it lacks support, if much of its weight is on outcomes that are hardly ever seen."""
        sizes = np.abs(self._row_weights())
        unseen = np.sum(sizes * self._outcomes.unseen_shares(ALL))
        if unseen <= _MOST_UNSEEN_SHARE * sizes.sum():
            return ""
        return self.population.scaled.observation.unseen.format(share=unseen / sizes.sum())

    def _missed_shape_bias(self, se: float) -> float:
        """What the found terms may have missed of a confounder.

        For a slope it is c·k/√n standard errors, up to 0.75. k counts the numbers that the search
        fitted, and c is the correlation of what the terms explain in T and in Y less T's effect.
        Other effects scale that by a `lever`: how far the row weights' doses are from those of the
        rows that they stand for. The curve has an allowance of its own.
        """
        population = self.population
        if all(each.regression is not None for each in self.functional.riesz):
            return 0.0
        dose = population.scaled.sample.dose
        level = self.functional.level
        if level is not None:
            dose = np.where(dose == level, 1.0, 0.0)
        held = self.row_bounds.predictions.held
        key = f"missed by the terms at {level}"
        if key not in held:
            held[key] = population.scaled.missed_by_terms(dose)
        dose = dose[population.rows]
        weights = self._row_weights()
        lever = weights @ (dose - self._denominator @ dose)
        bias = held[key] * lever / max(np.linalg.norm(weights), 1e-300)
        # In a subgroup's larger standard errors, the same bias counts for less.
        most = _MOST_MISSED_BIAS * np.sqrt(population.n / population.scaled.sample.n)
        if not self._is_coefficient and self.functional.solve is None:
            # A mean's error is partly the plug-in term's, which cancels in a difference of means.
            correction = self.covariance.scores(weights * self.row_bounds.residuals(1, 1))
            se = np.sqrt(self.covariance.variance(correction))
        return float(np.clip(bias, -most, most) * se)

    def _support(self) -> SupportFigures:
        functional = self.functional
        overlaps = functional.overlaps
        se = self.estimate(1, 1).se  # a slope's is per unit of the dose, and so of any size
        unreached = sum(
            overlap.share * overlap.unreached_share * self._residual_sd(riesz)
            for overlap, riesz in zip(overlaps, functional.riesz, strict=False)
        )
        unreached *= np.sqrt(self.covariance.unsampled_share)
        counts = [each.n_effective for each in overlaps]
        counts += [effective_rows(each.weights) for each in functional.riesz[len(overlaps) :]]
        counts = [n * self._share_left(x) for n, x in zip(counts, functional.riesz, strict=True)]
        window = overlaps[0].window if overlaps else None
        leverage = functional.leverage
        return SupportFigures(
            overlaps=tuple(each._replace(window=None) for each in overlaps),
            is_smoothed=window is not None and window.offset is not None,
            n_effective=min(counts, default=np.inf),
            leverage_rows=np.inf if leverage is None else effective_rows(leverage),
            concern=functional.concern or self._unseen_concern(),
            degrees=self._degrees,
            unreached_ratio=unreached / max(se, 1e-12),
            se=se,
            missed_shape_bias=self._missed_shape_bias(se),
            outcome_scale=self.population.scaled.outcome_scale,
        )


def with_allowances(
    estimate: Estimate, splits: Sequence[SupportFigures], unsampled_share: float
) -> Estimate:
    """With the variance V + B + N, in the outcome's units. For a slope, B is m² and N is 0."""
    allowed = estimate.extra_variance + bias_allowance(splits, unsampled_share)
    estimate = replace(estimate, extra_variance=allowed)
    wider = replace(estimate, extra_variance=allowed + support_allowance(splits))
    # N is no estimate from a few rows, so by Satterthwaite's rule it adds degrees of freedom.
    growth = np.clip(wider.se / max(estimate.se, 1e-300), 1, _MOST_SE_GROWTH)
    return replace(wider, degrees=wider.degrees * float(growth) ** 4)


def bias_allowance(splits: Sequence[SupportFigures], unsampled_share: float) -> float:
    """B = 4·b² + (0.35·se)²·max(R² − 1.3², 0) + m², with m the `missed_shape_bias`.

    b is the smoothing's bias, and R the `unreached_ratio`: the outcome model's error where no row
    checks it doesn't shrink with the standard error. In a finite population both parts shrink as
    the variance does, since a census of it would share those errors.
    """
    by_split = []
    for split in splits:
        squared_bias = sum(x.share**2 * x.smoothing.squared_bias for x in split.overlaps)
        smoothing = _BIAS_ALLOWANCE * squared_bias * unsampled_share
        excess = max(split.unreached_ratio**2 - _UNREACHED_SLACK**2, 0)
        unreached = (_UNREACHED_ALLOWANCE * split.se) ** 2 * excess
        missed_shape = split.missed_shape_bias**2
        by_split.append(split.outcome_scale**2 * (smoothing + unreached + missed_shape))
    return float(np.mean(by_split))


def support_allowance(splits: Sequence[SupportFigures]) -> float:
    """N = (1 − λ)²·Var(Y): where the rows say little, the interval must not say more."""
    lost = sum(x.share * (1 - x.shrinkage) for split in splits for x in split.overlaps)
    return (lost / len(splits) * splits[0].outcome_scale) ** 2
