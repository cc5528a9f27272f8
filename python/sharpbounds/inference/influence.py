"""An estimand's bounds on one split, with the scores that give their variance."""

from dataclasses import replace

import numpy as np

from sharpbounds._arrays import Floats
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
        self.terms, self._residuals = terms, predictions.residuals
        self._sampling, self._constants = population.sampling, population.constants
        self._shifts = [Shifts(each.laws, self._constants) for each in terms.plug_ins]
        self._centre = float(population.weights @ terms.centre)
        self._centre_scores = self._sampling.scores(
            population.weights * (terms.centre - self._centre)
        )
        self._averaged = (None, population.weights)
        if terms.is_subsampled:
            self._averaged = (population.subsample, predictions.subsample_weights)  # type: ignore
        self._row_weights = np.concatenate([each.weights for each in terms.corrections])
        self._score_weights = [self._deleted_weights(each) for each in terms.corrections]
        rows = np.concatenate([each.rows for each in terms.corrections])
        self.degrees = self._sampling.degrees_of_freedom(self._row_weights**2, rows)
        self.n_effective = float(terms.reach.shrinkage**2 / (self._row_weights @ self._row_weights))
        se = max(self._without_bias(0, 1).se, 1e-12)
        self.unreached_ratio = terms.reach.unreached_share * self._residual_sd() / se
        self.bias_allowance = calibrated.bias_allowance(
            terms.reach.smoothing.squared_bias, self.unreached_ratio, se, self._constants
        )

    @property
    def nbytes(self) -> int:
        """Roughly, once every rung is worked out."""
        held = sum(len(each.rows) for each in self.terms.plug_ins)
        return 40 * len(self.terms.centre) + 800 * held

    def estimate(self, rung: int, side: int) -> Scored:
        estimate = self._without_bias(rung, side)
        return replace(estimate, extra_variance=estimate.extra_variance + self.bias_allowance)

    def _residual_sd(self) -> float:
        """Among the rows that the first correction leans on."""
        first = self.terms.corrections[0]
        weights = first.regression.base_weights if first.regression else np.abs(first.weights)
        squares = self._residuals.at(0, 1)[0][first.rows] ** 2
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

    def _plug_in(self, rung: int, side: int) -> tuple[float, Floats]:
        """Σ v·Θ, and its scores v·(Θ − its mean)."""
        total, scores = 0.0, self._centre_scores
        for each, shifts in zip(self.terms.plug_ins, self._shifts, strict=True):
            terms = each.weights * on_side(lambda s: shifts.at(rung, s), each.direction, side)  # noqa: B023
            total, scores = total + terms.sum(), scores + self._sampling.scores(terms, each.rows)
        rows, weights = self._averaged
        return self._centre + float(total), scores - self._sampling.scores(total * weights, rows)

    def _read(self, correction: Correction, rung: int, side: int) -> Floats:
        """r and the sd of φ in its rows, (2, m)."""

        def values(own_side: int) -> Floats:
            return np.array([each[correction.rows] for each in self._residuals.at(rung, own_side)])

        return on_side(values, correction.direction, side)

    def _scores(self, plug_in_scores: Floats, residuals: list[Floats]) -> Floats:
        """With rows left out one at a time, or clusters if that gives more variance."""
        options = [plug_in_scores] * (1 + self._sampling.is_clustered)
        for each, deleted, r in zip(
            self.terms.corrections, self._score_weights, residuals, strict=True
        ):
            if each.regression is not None:
                left, mean = each.regression.residuals(r), 0.0
            else:
                left, mean = r, self._sampling.scores(each.weights @ r * self._sampling.weights)  # type: ignore
            options = [
                scores + self._sampling.scores(weights * left, each.rows) - mean
                for scores, weights in zip(options, deleted, strict=False)
            ]
        return max(options, key=variance)

    def _without_bias(self, rung: int, side: int) -> Scored:
        plug_in, plug_in_scores = self._plug_in(rung, side)
        read = [self._read(each, rung, side) for each in self.terms.corrections]
        residuals, sds = np.hstack(read)
        value = calibrated.estimate(plug_in, self._row_weights, residuals)
        scores = self._scores(plug_in_scores, [each[0] for each in read])
        observed = variance(scores)
        modelled = calibrated.modelled_variance(self._row_weights, sds, variance(plug_in_scores))
        wanted = calibrated.sampling_variance(observed, modelled, self._constants.ladder[rung])
        if observed < 1e-12 * wanted:
            return Scored(value, scores, self.degrees, wanted)
        return Scored(value, scores * np.sqrt(wanted / max(observed, 1e-300)), self.degrees)
