"""An estimand's bounds on one split, with the scores that give their variance."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sharpbounds._arrays import ALL, Floats, Ints, Rows
from sharpbounds.data.sampling import sketched, variance
from sharpbounds.estimands.estimand import (
    Correction,
    Overlap,
    PlugIn,
    Terms,
    effective_rows,
    on_side,
)
from sharpbounds.inference import adjustments as calibrated
from sharpbounds.inference.estimates import AnalyticEstimate
from sharpbounds.inference.row_bounds import shifts_of
from sharpbounds.nuisance.predictions import Predictions


class SupportFigures(NamedTuple):
    """What an estimand rests on in one split, in a few numbers."""

    overlaps: tuple[Overlap, ...]  # without their windows
    is_smoothed: bool  # whether the first landing's window spans several doses
    n_effective: float  # the least among its corrections
    leverage_rows: float  # the effective rows in the denominator of a ratio of sums
    concern: str
    degrees: float
    unreached_ratio: float
    bias_allowance: float


class InfluenceFunction:
    """The row weights serve every Γ and both sides. Everything is in sds of the outcome."""

    def __init__(self, predictions: Predictions, terms: Terms) -> None:
        population = predictions.population
        self.terms, self._residuals, self._n = terms, predictions.residuals, population.n
        self._sampling, self._constants = population.sampling, population.constants
        self._is_sketched = self._sampling.n_units > population.large_rows
        self._shifts = [self._shifts_of(each) for each in terms.plug_ins]
        self._centre = float(population.weights @ terms.centre)
        # A mean's terms are centred by each row's part in its denominator.
        self._parts = population.weights if terms.leverage is None else terms.leverage
        self._centred = population.weights * terms.centre
        self._centred -= self._centre * self._parts
        self._subsample: tuple[Rows, Floats] = (ALL, self._parts)
        if terms.is_subsampled and len(population.subsample) < population.n:
            self._subsample = (population.subsample, predictions.subsample_weights)
        self._score_weights = [self._deleted_weights(each) for each in terms.corrections]
        self._inflation = self._jackknife_factors()
        if not self._sampling.is_clustered:
            # The rows of an absorbed level share the error of its effect.
            self._inflation /= np.sqrt(population.kept_share)
        squares = self._by_row([(each.rows, each.weights) for each in terms.corrections]) ** 2
        self._degrees = self._sampling.degrees_of_freedom(
            squares if squares.any() else population.weights**2
        )
        self.support_figures = self._support_figures()

    def _support_figures(self) -> SupportFigures:
        terms, overlaps = self.terms, self.terms.overlaps
        se = max(self._without_bias(0, 1).se, 1e-12)
        unreached = sum(
            overlap.share * overlap.unreached_share * self._residual_sd(correction)
            for overlap, correction in zip(overlaps, terms.corrections, strict=False)
        )
        squared_bias = sum(x.share**2 * x.smoothing.squared_bias for x in overlaps)
        counts = [each.n_effective for each in overlaps]
        counts += [effective_rows(each.weights) for each in terms.corrections[len(overlaps) :]]
        window = overlaps[0].window if overlaps else None
        return SupportFigures(
            tuple(each._replace(window=None) for each in overlaps),
            window is not None and window.offset is not None,
            min(counts, default=np.inf),
            np.inf if terms.leverage is None else effective_rows(terms.leverage),
            terms.concern,
            self._degrees,
            unreached / se,
            calibrated.bias_allowance(squared_bias, unreached / se, se, self._constants),
        )

    @property
    def nbytes(self) -> int:
        """Roughly, once every rung is worked out."""
        held = (
            x.distributions.n
            for x in self.terms.plug_ins
            if x.distributions and not x.distributions.is_streamed
        )
        return 120 * self._n + 800 * sum(held)

    def estimate(self, rung: int, side: int) -> AnalyticEstimate:
        estimate = self._without_bias(rung, side)
        extra = estimate.extra_variance + self.support_figures.bias_allowance
        return replace(estimate, extra_variance=extra)

    def _shifts_of(self, plug_in: PlugIn) -> Callable[[int, int], Floats | float]:
        if plug_in.distributions is None:
            return self._residuals.shift_per_sd
        if plug_in.distributions is self._residuals.distributions:
            return self._residuals.shifts
        return shifts_of(plug_in.distributions, self._constants, may_probe=plug_in.may_probe)

    def _index(self, rows: Ints) -> Rows:
        return rows if len(rows) < self._n else ALL

    def _by_row(self, pieces: list[tuple[Ints, Floats]]) -> Floats:
        total = np.zeros(self._n)
        for rows, values in pieces:
            total[self._index(rows)] += values
        return total

    def _residual_sd(self, correction: Correction) -> float:
        """Among the rows that the correction leans on."""
        regression = correction.regression
        weights = regression.base_weights if regression else np.abs(correction.weights)
        squares = self._residuals.at(0, 1).values[correction.rows] ** 2
        return float(np.sqrt(weights @ squares / max(weights.sum(), 1e-300)))

    def _deleted_weights(self, correction: Correction) -> tuple[Floats, Floats]:
        """What multiplies a residual in a score, if its row is left out, and if its cluster is."""
        regression, sampling = correction.regression, self._sampling
        if regression is None:
            return correction.weights, correction.weights
        by_row = regression.weights_without_own_row(self._constants.leverage_cap)
        if not 1 < (sampling.n_clusters or 0) <= self._constants.most_clusters_left_out:
            return by_row, by_row
        assert sampling.clusters is not None
        return by_row, regression.weights_without_own_cluster(sampling.clusters[correction.rows])

    def _jackknife_factors(self) -> Floats | float:
        """1/(1 − its unit's leverage) for each row, where no local regression allows for that."""
        if any(each.regression is not None for each in self.terms.corrections):
            return 1.0
        own = self._sampling.unit_totals_by_row(self._parts)
        return 1 / (1 - np.minimum(own, self._constants.leverage_cap))

    def _plug_in(self, rung: int, side: int) -> tuple[float, Floats]:
        """Σ v·Θ, and each row's v·(Θ − its mean)."""
        terms, width = self._centred.copy(), 0.0
        for each, shifts in zip(self.terms.plug_ins, self._shifts, strict=True) if rung else ():
            widths = each.weights * on_side(partial(shifts, rung), each.direction, side)
            terms[self._index(each.rows)] += widths
            width += float(widths.sum(dtype=float))
        rows, parts = self._subsample
        terms[rows] -= width * parts
        return self._centre + width, terms

    def _read(self, correction: Correction, rung: int, side: int) -> tuple[Floats, Floats]:
        """r and the sd of φ in its rows."""
        rows = self._index(correction.rows)

        def sds(own_side: int) -> Floats:
            residual = self._residuals.at(rung, own_side)
            return np.sqrt(residual.variances[rows] * residual.scaling)

        def values(own_side: int) -> Floats:
            return self._residuals.at(rung, own_side).values[rows]

        r = on_side(values, correction.direction, side).astype(float, copy=False)
        return r, on_side(sds, correction.direction, side)

    def _scores(self, plug_in: Floats, residuals: list[Floats]) -> Floats:
        """With rows left out one at a time, or clusters if that gives more variance.

        `plug_in` is used up.
        """
        options = [plug_in, *(plug_in.copy() for _ in range(self._sampling.is_clustered))]
        corrections = zip(self.terms.corrections, self._score_weights, residuals, strict=True)
        for each, deleted, r in corrections:
            left = r if each.regression is None else each.regression.residuals(r)
            for terms, weights in zip(options, deleted, strict=False):
                terms[self._index(each.rows)] += weights * left
                if each.regression is None:
                    terms -= (each.weights @ r) * self._parts
        scores = (self._sampling.scores(np.multiply(x, self._inflation, out=x)) for x in options)
        return max(scores, key=variance)

    def _without_bias(self, rung: int, side: int) -> AnalyticEstimate:
        value, plug_in = self._plug_in(rung, side)
        corrections, residuals, spreads = self.terms.corrections, [], []
        for each in corrections:
            r, sds = self._read(each, rung, side)
            value = calibrated.estimate(value, each.weights, r)
            residuals.append(r)
            spreads.append((each.rows, each.weights * sds))
        modelled = calibrated.modelled_variance(
            spreads[0][1] if len(spreads) == 1 else self._by_row(spreads),
            variance(self._sampling.scores(plug_in)),
        )
        scores = self._scores(plug_in, residuals)
        observed = variance(scores)
        wanted = calibrated.sampling_variance(observed, modelled, self._constants.gamma_grid[rung])
        if self._is_sketched:
            scores = sketched(scores, self._constants.sketch_size)
        if observed < 1e-12 * wanted:
            return AnalyticEstimate(value, scores, self._degrees, wanted)
        scores *= np.sqrt(wanted / max(variance(scores), 1e-300))
        return AnalyticEstimate(value, scores, self._degrees)
