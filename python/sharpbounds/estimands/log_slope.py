"""The log of the ratio per unit, and the Poisson regression that steadies it.

It is the β at which E[e·θ(T, X)·exp(−β·e)] = 0, with e = T − E[T | X]. The left side falls as β
rises, and is linear in θ. So a bound on β is the root of that bound on it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sharpbounds.data.fixed_effects import Absorber
from sharpbounds.errors import InputError
from sharpbounds.estimands.controls import as_controls, from_other_clusters, short_panel_widening
from sharpbounds.estimands.estimand import Ends, Estimand, Functional, Riesz
from sharpbounds.estimands.slope import (
    FittedMeans,
    concern_with,
    partial_out,
    residuals_of,
    spare_share,
)
from sharpbounds.nuisance.population import Population
from sharpbounds.nuisance.predictions import PlugIn, Predictions
from sharpbounds.numerics.arrays import Floats, Ints, blocks, signs
from sharpbounds.numerics.least_squares import Columns, least_squares, with_intercept
from sharpbounds.numerics.work import by_block

_NO_ROOT = 1e9  # per sd of the dose; it is finite, so that bounds can be interpolated
_LARGEST_POWER = 300  # of e^x, whose square is still a number
_MOST_STEPS = 50
_LONGEST_STEP = 3.0  # in the log of a mean, since a full Newton step can overshoot
_FARTHEST_LOG_MEAN = 30.0  # where a separated row stops
_REMEDY = 'Use the scale "difference"'


@dataclass(frozen=True)
class LogSlope(Estimand):
    """Where E[Y | T, X] = exp(β·T)·h(X), it is that β, whatever h."""

    def span(self, ends: Ends) -> Ends:
        return -math.inf, math.inf

    def functional(self, predictions: Predictions, fitted: Functional | None) -> Functional:
        population = predictions.population
        sample = population.scaled.sample
        label = sample.labels.outcome
        if sample.outcome_range[0] < 0:
            raise InputError(
                f"A ratio per unit is for an outcome that is never negative, and '{label}' goes "
                f"down to {sample.outcome_range[0]:.6g}. {_REMEDY}."
            )
        equation = _EstimatingEquation(predictions)
        concern = concern_with(equation.dose_variance)
        if fitted is None and not equation.has_root and not concern:
            side = "above" if equation.unconfounded_root > 0 else "below"
            where = f" in the group of {population.n:,} rows" if population.n < sample.n else ""
            raise InputError(
                f"The ratio per unit has no finite value{where}: '{label}' is 0 in every row, or "
                f"nearly, but those whose dose is {side} what their covariates predict. "
                f"{_REMEDY}, or more rows with events."
            )
        direction = signs(equation.instrument)
        ones = np.broadcast_to(1.0, population.n)
        return Functional(
            means=np.broadcast_to(0.0, population.n),
            plug_ins=(PlugIn(population.everyone, ones, direction, predictions.observed),),
            riesz=(Riesz(population.everyone, equation.instrument, direction),),
            leverage=equation.leverage,
            concern=concern,
            variance_ratio=1 / spare_share(population),
            widening=equation.widening,
            solve=equation.solve,
        )


class _EstimatingEquation:
    """Σ instrument·(φ·exp(−β·e) − g) = 0, with the dose in sds.

    The instrument is v·e, less its regression on the controls. They hold g, which so enters only
    the variance.
    """

    def __init__(self, predictions: Predictions) -> None:
        population = predictions.population
        scaled = population.scaled
        # Estimands are reported in sds of the outcome, which a ratio must undo.
        self._unit = 1 / (population.axis.spread * scaled.outcome_scale)
        self._fitted = predictions.observed.mean
        self._origin = scaled.outcome_centre / scaled.outcome_scale

        weights = predictions.weights
        self._weights = weights

        partialled = partial_out(predictions)
        dose_residual = partialled.dose_residual
        self.widening = short_panel_widening(population, partialled.weights, dose_residual)
        # With absorbed effects, e is from its level's mean, which doesn't leave its row out.
        dose = dose_residual * (1 - population.leverage) / population.axis.spread
        dose = within_levels(population, weights)(dose)
        self._dose_residual = dose
        self.dose_variance = float(weights @ dose**2)

        # Take Poisson's effect of the dose out of the outcome, and out of Poisson's own means.
        outcome = relative_outcome(population, predictions.outcome)
        slope, baseline = _log_linear_mean(population, outcome, weights)
        undosed = np.exp(np.clip(-slope * dose, -_LARGEST_POWER, _LARGEST_POWER))
        baseline *= undosed
        baseline /= weights @ baseline
        undosed *= outcome

        balanced, unexplained = self._residuals(population, partialled.fitted, baseline, undosed)
        self._outcome_mean = undosed - unexplained - weights @ undosed
        self.instrument = weights * balanced
        self._left_out = from_other_clusters(population, self.instrument)
        self.leverage = self.instrument * balanced * baseline
        self.leverage /= max(self.leverage.sum(), 1e-300)
        self.unconfounded_root = _root(self.instrument, outcome, dose, slope)
        self.has_root = abs(self.unconfounded_root) < _NO_ROOT

    def _residuals(
        self, population: Population, fitted: FittedMeans | None, baseline: Floats, outcome: Floats
    ) -> Floats:
        """Of the dose and the outcome, on the slope's controls and the log-linear `baseline`."""
        if population.scaled.absorber is None:
            dose = (population.dose - population.axis.centre) / population.axis.spread
            return residuals_of(population, self._weights, dose, outcome, fitted, baseline)
        within = within_levels(population, self._weights)
        baseline = within(baseline)
        features = within(as_controls(population, population.features(population.everyone)))

        def controls(rows: Ints) -> Floats:
            return with_intercept(np.column_stack([baseline[rows], features[rows]]))

        responses = np.column_stack([self._dose_residual, within(outcome)])
        return least_squares(controls, responses, self._weights).residuals.T

    def solve(self, excess: Floats) -> tuple[float, Floats]:
        """β, and each row's part in it, from each row's φ − η. That array is used up."""
        weights, dose, mean = self._weights, self._dose_residual, self._outcome_mean
        values = excess
        values += self._fitted
        values += self._origin
        root = self.unconfounded_root
        if self.has_root:
            root = _root(self.instrument, values, dose, root)
        if abs(root) < _NO_ROOT:
            values *= np.exp(-root * dose)
            steepness = self.instrument @ (dose * values)
            # At any Γ, E[φ·exp(−β·e) | X] is taken to be linear in what it is at Γ = 1.
            values -= weights @ values
            values -= mean * ((weights * mean) @ values / max(weights @ mean**2, 1e-18))
            values *= self._left_out / steepness
        else:
            values[:] = 0
        values += self.leverage * root
        values *= self._unit
        return root * self._unit, values


def _root(instrument: Floats, values: Floats, dose: Floats, start: float) -> float:
    """The β at which Σ instrument·value·exp(−β·dose) = 0.

    Newton's steps are on the log of the positive instruments' sum over the negative ones', which
    is nearly linear. Either sum can have the wrong sign, since φ can be negative.
    """

    def sums_and_moments(rows: Ints, root: float) -> Floats:
        terms = values[rows] * np.exp(-root * dose[rows])
        halves = np.maximum([instrument[rows], -instrument[rows]], 0)
        return np.array([terms, terms * dose[rows]]) @ halves.T

    reach = _LARGEST_POWER / max(dose.max(), -dose.min(), 1e-300)
    root = float(np.clip(start, -reach, reach))
    last = 0.0
    for _ in range(60):
        sums, moments = np.sum([sums_and_moments(x, root) for x in blocks(len(dose))], axis=0)
        above, below = sums
        steepness = 0.0
        if min(above, below) > 1e-7 * max(above, below):
            steepness = moments[0] / above - moments[1] / below
        if steepness <= 0:  # the last step went too far
            if abs(root - last) < 1e-3:
                break
            root = (root + last) / 2
            continue
        step = math.log(above / below) / steepness
        if abs(step * steepness) < 1e-7:
            return float(root + step)
        last = root
        root = float(np.clip(root + step, -reach, reach))
    return math.copysign(_NO_ROOT, above - below)


def within_levels(population: Population, weights: Floats) -> Callable[[Floats], Floats]:
    """What the absorbed effects leave of a vector or a matrix, in these rows and weights alone."""
    if population.absorber is None:
        return lambda values: values
    if weights is population.weights:
        return population.absorber.within
    factors = [each.take(population.rows) for each in population.scaled.sample.absorbed]
    return Absorber(factors, never_zero(weights)).within


def never_zero(weights: Floats) -> Floats:
    """So that no level is empty, even in a bootstrap draw."""
    return weights + 1e-12 * weights.mean()


def relative_outcome(population: Population, standardised: Floats) -> Floats:
    """On its own scale again, with a mean of 1 unless it is all zeros."""
    outcome = standardised + population.scaled.outcome_centre / population.scaled.outcome_scale
    return outcome / max(float(population.weights @ outcome), 1e-300)


def poisson_regression(
    population: Population,
    columns: Columns,
    outcome: Floats,
    weights: Floats,
    ridge: float = 0.0,
    tolerance: float = 1e-7,
) -> tuple[Floats, Floats]:
    """The coefficients, and each row's log mean, by iterated least squares.

    The outcome has a mean of about 1, and the weights sum to 1. The first column is the intercept,
    which the `ridge` spares. With absorbed effects, the rows must be all of the population's. It
    stops when a step's mean square is under the `tolerance`, and the error left is about as small.
    """
    n = len(outcome)
    penalties = np.full(columns(np.arange(1)).shape[1], ridge)
    penalties[0] = 0
    log_mean = np.zeros(n)
    within_columns = None
    if population.scaled.absorber is not None:
        additive = np.maximum(outcome - within_levels(population, weights)(outcome), 0)
        log_mean = np.log((outcome + additive) / 2 + 1e-4)
        del additive
        within_columns = by_block(lambda rows: columns(rows).T, n, len(penalties))
        columns = within_columns.T.__getitem__

    for _ in range(_MOST_STEPS):
        working_weights = weights * np.exp(log_mean)
        working_outcome = log_mean + outcome * np.exp(-log_mean) - 1
        within = within_levels(population, working_weights)
        response = within(working_outcome)
        if within_columns is not None:
            for column in within_columns:
                column[:] = within(column)
        del within  # which is as large as several columns
        fit = least_squares(columns, response, working_weights, ridge=penalties, tolerance=1e-12)
        step = np.clip(working_outcome - fit.residuals - log_mean, -_LONGEST_STEP, _LONGEST_STEP)
        log_mean = np.clip(log_mean + step, -_FARTHEST_LOG_MEAN, _FARTHEST_LOG_MEAN)
        if working_weights @ step**2 < tolerance:
            break
    return fit.coefficients, log_mean


def _log_linear_mean(
    population: Population, outcome: Floats, weights: Floats
) -> tuple[float, Floats]:
    """Poisson's slope per sd of the dose, and its means. They only steady the ratio, so are rough.

    Each coefficient has a standard normal prior, so that a few events are not fitted exactly.
    """

    def columns(rows: Ints) -> Floats:
        dose = (population.dose[rows] - population.axis.centre) / population.axis.spread
        controls = as_controls(population, population.features(rows))
        return with_intercept(np.column_stack([dose, controls]))

    def regress(design: Columns, outcome: Floats, weights: Floats) -> tuple[Floats, Floats]:
        ridge = float(weights**2 @ (outcome - 1) ** 2)
        return poisson_regression(population, design, outcome, weights, ridge, tolerance=1e-3)

    some = population.subsample
    if len(some) == population.n or population.scaled.absorber is not None:
        slopes, logs = regress(columns, outcome, weights)
        return float(slopes[1]), np.exp(logs)
    some_weights = weights[some] / weights[some].sum()
    slopes, logs = regress(columns(some).__getitem__, outcome[some], some_weights)
    every_log = by_block(lambda rows: columns(rows) @ slopes, population.n, 1)[0]
    return float(slopes[1]), np.exp(np.clip(every_log, logs.min() - 1, logs.max() + 1))
