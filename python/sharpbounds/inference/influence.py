"""An estimand's influence function on one split, and so its variance and its support."""

from dataclasses import replace
from functools import partial
from math import prod
from typing import NamedTuple

import numpy as np

from sharpbounds.estimands.estimand import Functional, Overlap, Riesz
from sharpbounds.inference import adjustments
from sharpbounds.inference.estimates import AnalyticEstimate
from sharpbounds.inference.evaluation import Estimator, on_side
from sharpbounds.inference.row_bounds import RowBounds
from sharpbounds.numerics.arrays import Floats, Ints, effective_rows


class SupportFigures(NamedTuple):
    """What an estimand rests on in one split, in a few numbers."""

    overlaps: tuple[Overlap, ...]  # without their windows
    is_smoothed: bool  # whether the first overlap's window spans several doses
    n_effective: float  # the least among the parts of its Riesz representer
    leverage_rows: float  # the effective rows in the denominator of a ratio of sums
    concern: str
    degrees: float
    unreached_ratio: float
    se: float  # without confounding, in sds of the outcome
    pull: float  # of the rows with most leverage on a ratio of sums, through the curve's bends
    leftover: float  # the bias that the terms may have left, in standard errors


class InfluenceFunction(Estimator):
    """v·(Θ − ψ) + l·r in each row, as if it were left out. All is in sds of the outcome."""

    def __init__(self, functional: Functional, rows: RowBounds) -> None:
        super().__init__(functional, rows)
        self.row_bounds, self.population = rows, rows.predictions.population
        self.covariance, weights = rows.covariance, self.population.weights
        # A mean's terms are centred by each row's part in its denominator.
        self.parts = weights if functional.leverage is None else functional.leverage
        self._left_out = [self._left_out_weights(each) for each in functional.riesz]
        self._inflation = prod(step(self) for step in adjustments.OF_ROWS)
        squares = self.by_row([each.weights for each in functional.riesz]) ** 2
        self._degrees = self.covariance.degrees_of_freedom(squares if squares.any() else weights**2)
        self._degrees = min(self._degrees, adjustments.degrees_of_root(self))
        self._added = 0.0  # the noise in the fitted means is the same at every Γ
        if functional.variance_ratio != 1:
            self._added = (functional.variance_ratio - 1) * self.estimate(1, 1).sampling_variance
        self.support = self._support()

    @property
    def nbytes(self) -> int:
        """Roughly, once every Γ is worked out."""
        stores = (term.outcome for term in self.functional.plug_ins)
        return 120 * self.population.n + 800 * sum(x.n for x in stores if x and not x.is_streamed)

    def estimate(self, gamma: float, side: int) -> AnalyticEstimate:
        value, plug_in, residuals = self.evaluate(gamma, side)
        plug_in -= plug_in.sum() * self.parts
        covariance, population = self.covariance, self.population
        modelled = self._modelled_variance(plug_in, gamma, side)
        scores = self._scores(plug_in, residuals)
        estimate = AnalyticEstimate(value, scores, covariance, self._degrees)
        if len(scores) > population.large_rows:
            few = covariance.sketched(scores, population.constants.sketch_size)
            estimate = replace(estimate, scores=few).with_variance(estimate.sampling_variance)
        power = max((each.power for each in self.functional.riesz), default=0)
        for step in adjustments.OF_SPLITS:
            estimate = step(estimate, modelled, self.row_bounds.model.level(gamma**power, 1))
        if self._added and (variance := estimate.sampling_variance):
            least = variance * min(self.functional.variance_ratio, 1)
            estimate = estimate.with_variance(max(variance + self._added, least))
        return estimate

    def by_row(self, values: list[Floats]) -> Floats:
        """The sum of a value for each part of the Riesz representer."""
        total = np.zeros(self.population.n)
        for riesz, own in zip(self.functional.riesz, values, strict=True):
            total[self.index(riesz.rows)] += own
        return total

    def _modelled_variance(self, plug_in: Floats, gamma: float, side: int) -> float:
        """M = Σ l²·Var(φ | T, X) + the plug-in term's variance. A root has no such parts."""
        if self.functional.solve is not None:
            return 0.0
        spreads = [
            x.weights
            * on_side(
                partial(self.row_bounds.sds, self.index(x.rows), gamma, x.power), x.direction, side
            )
            for x in self.functional.riesz
        ]
        total = spreads[0] if len(spreads) == 1 else self.by_row(spreads)
        return float(total @ total) + self.covariance.variance(self.covariance.scores(plug_in))

    def _left_out_weights(self, riesz: Riesz) -> tuple[Floats, Floats]:
        """What multiplies a residual if its row is left out, and if its cluster is."""
        design, constants = self.population.sampling, self.population.constants
        if (regression := riesz.regression) is None:
            return riesz.weights, riesz.weights
        by_row = regression.weights_without_own_row(constants.leverage_cap)
        if not 1 < (design.n_clusters or 0) <= constants.most_clusters_left_out:
            return by_row, by_row
        assert design.clusters is not None
        clusters: Ints = design.clusters[riesz.rows]
        return by_row, regression.weights_without_own_cluster(clusters, constants.cluster_left_out)

    def _scores(self, plug_in: Floats, residuals: list[Floats]) -> Floats:
        """With rows left out, or clusters if that gives more variance. `plug_in` is used up."""
        options = [plug_in, *(plug_in.copy() for _ in range(self.population.sampling.is_clustered))]
        for riesz, left_out, r in zip(
            self.functional.riesz, self._left_out, residuals, strict=True
        ):
            left = r if riesz.regression is None else riesz.regression.residuals(r)
            for influence, weights in zip(options, left_out, strict=False):
                influence[self.index(riesz.rows)] += weights * left
                if riesz.regression is None:
                    influence -= (riesz.weights @ r) * self.parts
        scores = (self.covariance.scores(np.multiply(x, self._inflation, out=x)) for x in options)
        return max(scores, key=self.covariance.variance)

    def _residual_sd(self, riesz: Riesz) -> float:
        """Among the rows that it leans on."""
        weights = riesz.regression.base_weights if riesz.regression else np.abs(riesz.weights)
        squares = self.row_bounds.residuals(1, 1)[riesz.rows] ** 2
        return float(np.sqrt(weights @ squares / max(weights.sum(), 1e-300)))

    def _support(self) -> SupportFigures:
        functional, overlaps = self.functional, self.functional.overlaps
        se = max(self.estimate(1, 1).se, 1e-12)
        unreached = sum(
            overlap.share * overlap.unreached_share * self._residual_sd(riesz)
            for overlap, riesz in zip(overlaps, functional.riesz, strict=False)
        )
        counts = [each.n_effective for each in overlaps]
        counts += [effective_rows(each.weights) for each in functional.riesz[len(overlaps) :]]
        window = overlaps[0].window if overlaps else None
        return SupportFigures(
            tuple(each._replace(window=None) for each in overlaps),
            window is not None and window.offset is not None,
            min(counts, default=np.inf),
            np.inf if functional.leverage is None else effective_rows(functional.leverage),
            functional.concern,
            self._degrees,
            unreached / se,
            se,
            0.0 if functional.leverage is None else adjustments.pull(self),
            adjustments.leftover(self),
        )
