"""The log of the ratio per unit: the β at which E[e·θ(T, X)·exp(−β·e)] = 0, with e = T − E[T | X].

The left side falls as β rises, and is linear in θ. So a bound on β is the root of that bound on it.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sharpbounds.errors import InputError
from sharpbounds.estimands.estimand import Ends, Estimand, Functional, Riesz
from sharpbounds.estimands.slope import concern_with
from sharpbounds.nuisance.log_linear import log_linear_mean, relative_outcome, within_levels
from sharpbounds.nuisance.partialling import (
    balanced,
    covariate_controls,
    n_balanced,
    partial_out,
    spare_share,
)
from sharpbounds.nuisance.population import Population
from sharpbounds.nuisance.predictions import PlugIn, Predictions
from sharpbounds.nuisance.short_panels import short_panel_widening
from sharpbounds.numerics.arrays import Floats, Ints, blocks, signs

_UNBOUNDED = 1e9  # stands for no root, per sd of the dose
_LARGEST_POWER = 300  # of e^x, whose square is still a number
_REMEDY = 'Use the scale "difference"'


@dataclass(frozen=True)
class LogSlope(Estimand):
    """Where E[Y | T, X] = exp(β·T)·h(X), it is that β, whatever h."""

    def span(self, ends: Ends) -> Ends:
        return -math.inf, math.inf

    def functional(self, predictions: Predictions, fitted: Functional | None) -> Functional:
        population, rows = predictions.population, predictions.population.everyone
        sample = population.scaled.sample
        label, lowest = sample.labels.outcome, sample.outcome_range[0]
        if lowest < 0:
            raise InputError(
                f"A ratio per unit is for an outcome that is never negative, and '{label}' goes "
                f"down to {lowest:.6g}. {_REMEDY}."
            )
        equation = _Equation(predictions)
        concern = concern_with(equation.variance)
        if fitted is None and not equation.has_root and not concern:
            side = "above" if equation.start > 0 else "below"
            where = f" in the group of {population.n:,} rows" * (population.n < sample.n)
            raise InputError(
                f"The ratio per unit has no finite value{where}: '{label}' is 0 in every row, or "
                f"nearly, but those whose dose is {side} what their covariates predict. "
                f"{_REMEDY}, or more rows with events."
            )
        direction = signs(equation.weighted)
        return Functional(
            np.broadcast_to(0.0, population.n),
            (PlugIn(rows, np.broadcast_to(1.0, population.n), direction, predictions.observed),),
            (Riesz(rows, equation.weighted, direction),),
            leverage=equation.leverage,
            concern=concern,
            variance_ratio=1 / spare_share(population),
            widening=equation.widening,
            solve=equation.solve,
        )


class _Equation:
    """Σ v·e·(φ·exp(−β·e) − g) = 0, with the dose in sds.

    The e that multiplies is balanced on g, so g enters only the variance.
    """

    def __init__(self, predictions: Predictions) -> None:
        population, left = predictions.population, partial_out(predictions)
        scaled, is_inlier = population.scaled, population.axis.is_inlier(population.dose)
        # Estimands are reported in sds of the outcome, which a ratio must undo.
        self._unit = 1 / (population.axis.spread * scaled.outcome_scale)
        self._mean, self._zero = predictions.observed.mean, -scaled.outcome_centre
        self._zero /= scaled.outcome_scale
        v = predictions.weights
        self._v = v = v if is_inlier.all() else v * is_inlier / (v @ is_inlier)
        self.widening = short_panel_widening(population, left.e, left.weights)
        # With absorbed effects, e is from its level's mean, which doesn't leave its row out.
        e = left.e * (1 - population.leverage) / population.axis.spread
        self._e = e = within_levels(population, v)(e) * is_inlier
        out_of_fold = left.out_of_fold
        del left
        self.variance = float(v @ e**2)
        outcome = relative_outcome(population, predictions.outcome)
        slope, mean = log_linear_mean(population, outcome, v)
        flat = np.exp(np.clip(-slope * e, -_LARGEST_POWER, _LARGEST_POWER))
        mean *= flat
        mean /= v @ mean
        flat *= outcome
        e, self._g = _balanced(population, out_of_fold, v, mean, e, flat)
        self.weighted = v * e
        self.leverage = self.weighted * e * mean / max(self.weighted @ (e * mean), 1e-300)
        self.start = _root(self.weighted, outcome, self._e, slope)
        self.has_root = abs(self.start) < _UNBOUNDED

    def solve(self, values: Floats) -> tuple[float, Floats]:
        """β, and each row's part in it, from each row's φ − η, which is used up."""
        e, v, g, root = self._e, self._v, self._g, self.start
        values += self._mean
        values -= self._zero
        if self.has_root:
            root = _root(self.weighted, values, e, root)
        if abs(root) < _UNBOUNDED:
            values *= np.exp(-root * e)
            steepness = self.weighted @ (e * values)
            # At any Γ, E[φ·exp(−β·e) | X] is taken to be linear in what it is at Γ = 1.
            values -= v @ values
            values -= g * ((v * g) @ values / max(v @ g**2, 1e-18))
            values *= self.weighted / steepness
        else:
            values[:] = 0
        values += self.leverage * root
        values *= self._unit
        return root * self._unit, values


def _balanced(
    population: Population,
    out_of_fold: tuple[Any, Any],
    v: Floats,
    mean: Floats,
    e: Floats,
    flat: Floats,
) -> tuple[Floats, Floats]:
    """e balanced on the log-linear `mean` too, and what all that predicts of `flat`, centred."""
    spread, tolerance = population.axis.spread, population.constants.balance_tolerance
    if population.scaled.absorber is None:
        dose, (m, g) = population.axis.standardised(population.dose), out_of_fold
        is_fitted = np.ndim(m) > 0 and bool(population.scaled.sample.columns)
        fitted = [m / spread, g] * is_fitted
        controls = covariate_controls(population, [*fitted, mean], v)
        e, rest = balanced(v, controls, tolerance, [dose, flat], starts_with_means=is_fitted)
    else:
        within = within_levels(population, v)
        own = within(mean)
        features = within(population.features(population.everyone)[:, : n_balanced(population)])

        def controls(rows: Ints) -> list[Floats]:
            return [own[rows], features[rows]]

        e, rest = balanced(v, controls, tolerance, [e, within(flat)])
    return e, flat - rest - v @ flat


def _root(weights: Floats, values: Floats, e: Floats, start: float) -> float:
    """Of Σ weight·value·exp(−β·e), by Newton steps on the log of one half's sum over the other's.

    That is nearly linear. A term may have the wrong sign for its half, since φ can be negative.
    """

    def sums(rows: Ints, root: float) -> Floats:
        own, w = e[rows], weights[rows]
        terms = values[rows] * np.exp(-root * own)
        return np.array([terms, terms * own]) @ np.maximum([w, -w], 0).T

    reach = _LARGEST_POWER / max(e.max(), -e.min(), 1e-300)
    root, last, side = float(np.clip(start, -reach, reach)), 0.0, 1.0
    for _ in range(60):
        (above, below), moments = np.sum([sums(rows, root) for rows in blocks(len(e))], axis=0)
        side, steepness = math.copysign(1, above - below), 0.0
        if min(above, below) > 1e-7 * max(above, below):
            steepness = moments[0] / above - moments[1] / below
        if steepness <= 0:
            if abs(root - last) < 1e-3:
                break
            root = (root + last) / 2
            continue
        step = math.log(above / below) / steepness
        if step**2 * steepness**2 < 1e-14:
            return float(root + step)
        last, root = root, float(np.clip(root + step, -reach, reach))
    return side * _UNBOUNDED
