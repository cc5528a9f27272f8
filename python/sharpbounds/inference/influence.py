"""An estimand's bounds on one split, with the scores that give their variance."""

from dataclasses import replace
from functools import partial

import numpy as np

from sharpbounds._arrays import Floats, Ints
from sharpbounds.data.sampling import variance
from sharpbounds.estimands.estimand import Correction, Terms, on_side
from sharpbounds.estimators import calibrated
from sharpbounds.inference.estimates import Scored
from sharpbounds.predictions.conditional_bounds import Shifts
from sharpbounds.predictions.out_of_fold import Predictions


class Influence:
    """The row weights serve every Γ and both sides. Everything is in sds of the outcome."""

    def __init__(self, predictions: Predictions, terms: Terms) -> None:
        population = predictions.population
        self.terms, self._residuals, self._n = terms, predictions.residuals, population.n
        self._sampling, self._constants = population.sampling, population.constants
        self._shifts = [Shifts(each.laws, self._constants) for each in terms.plug_ins]
        self._centre = float(population.weights @ terms.centre)
        # A mean's terms are centred by each row's part in its denominator.
        self._parts = population.weights if terms.leverage is None else terms.leverage
        self._subsample = None
        if terms.is_subsampled and len(population.subsample) < population.n:
            self._subsample = (population.subsample, predictions.subsample_weights)
        self._score_weights = [self._deleted_weights(each) for each in terms.corrections]
        self._inflation = self._jackknife_factors()
        if not self._sampling.is_clustered:
            # The rows of an absorbed level share the error of its effect.
            self._inflation = self._inflation / np.sqrt(population.kept_share)
        row_weights = self._by_row([(each.rows, each.weights) for each in terms.corrections])
        squares = row_weights**2 if row_weights.any() else population.weights**2
        self.degrees = self._sampling.degrees_of_freedom(squares)
        se = max(self._without_bias(0, 1).se, 1e-12)
        unreached = [
            landing.share * landing.unreached_share * self._residual_sd(correction)
            for landing, correction in zip(terms.landings, terms.corrections, strict=False)
        ]
        self.unreached_ratio = sum(unreached) / se
        squared_bias = sum(x.share**2 * x.smoothing.squared_bias for x in terms.landings)
        self.bias_allowance = calibrated.bias_allowance(
            squared_bias, self.unreached_ratio, se, self._constants
        )

    @property
    def nbytes(self) -> int:
        """Roughly, once every rung is worked out."""
        return 40 * self._n + 800 * sum(len(each.rows) for each in self.terms.plug_ins)

    def estimate(self, rung: int, side: int) -> Scored:
        estimate = self._without_bias(rung, side)
        return replace(estimate, extra_variance=estimate.extra_variance + self.bias_allowance)

    def _by_row(self, pieces: list[tuple[Ints, Floats]]) -> Floats:
        total = np.zeros(self._n)
        for rows, values in pieces:
            total[rows if len(rows) < self._n else slice(None)] += values
        return total

    def _residual_sd(self, correction: Correction) -> float:
        """Among the rows that the correction leans on."""
        regression = correction.regression
        weights = regression.base_weights if regression else np.abs(correction.weights)
        squares = self._residuals.at(0, 1)[0][correction.rows] ** 2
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
        widths = self._by_row(
            [
                (each.rows, each.weights * on_side(partial(shifts.at, rung), each.direction, side))
                for each, shifts in zip(self.terms.plug_ins, self._shifts, strict=True)
            ]
        )
        width = float(widths.sum())
        rows, parts = self._subsample or (slice(None), self._parts)
        widths[rows] -= width * parts
        centred = self._sampling.weights * self.terms.centre - self._centre * self._parts
        return self._centre + width, centred + widths

    def _read(self, correction: Correction, rung: int, side: int) -> Floats:
        """r and the sd of φ in its rows, (2, m)."""

        def values(own_side: int) -> Floats:
            return np.array([each[correction.rows] for each in self._residuals.at(rung, own_side)])

        return on_side(values, correction.direction, side)

    def _scores(self, plug_in: Floats, residuals: list[Floats]) -> Floats:
        """With rows left out one at a time, or clusters if that gives more variance."""
        options = [plug_in.copy() for _ in range(1 + self._sampling.is_clustered)]
        corrections = zip(self.terms.corrections, self._score_weights, residuals, strict=True)
        for each, deleted, r in corrections:
            left = r if each.regression is None else each.regression.residuals(r)
            for terms, weights in zip(options, deleted, strict=False):
                terms[each.rows] += weights * left
                if each.regression is None:
                    terms -= (each.weights @ r) * self._parts
        return max((self._sampling.scores(x * self._inflation) for x in options), key=variance)

    def _without_bias(self, rung: int, side: int) -> Scored:
        value, plug_in = self._plug_in(rung, side)
        corrections, residuals, spreads = self.terms.corrections, [], []
        for each in corrections:
            r, sds = self._read(each, rung, side)
            value = calibrated.estimate(value, each.weights, r)
            residuals.append(r)
            spreads.append((each.rows, each.weights * sds))
        scores = self._scores(plug_in, residuals)
        observed = variance(scores)
        modelled = calibrated.modelled_variance(
            self._by_row(spreads), variance(self._sampling.scores(plug_in))
        )
        wanted = calibrated.sampling_variance(observed, modelled, self._constants.ladder[rung])
        if observed < 1e-12 * wanted:
            return Scored(value, scores, self.degrees, wanted)
        return Scored(value, scores * np.sqrt(wanted / max(observed, 1e-300)), self.degrees)
