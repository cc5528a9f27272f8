"""The mean outcome at a level τ of a treatment, and the scale of a difference's partial R² bounds.

Γ bounds the odds of τ against the rest. The rows that got τ show their own outcomes, and only the
others are bounded. With Z = 1{T = τ} and p = P(T = τ | X), the bound is the mean of

    Z·Y + (1 − Z)·Θ(τ, X) + Z·(1 − p)/p·(φ − Θ(τ, X))                  (Dorn, Guo and Kallus)
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from sharpbounds.estimands.estimand import Ends, Estimand, Functional, Overlap, Riesz
from sharpbounds.nuisance.population import Window
from sharpbounds.nuisance.predictions import PlugIn, Predictions
from sharpbounds.numerics.arrays import ALL, Bools, Floats, Ints, blocks, effective_rows
from sharpbounds.numerics.least_squares import (
    column_moments,
    cross_products,
    solve_normal_equations,
)
from sharpbounds.numerics.smoothing import RIDGE, unreached_shares, weight_cap

# A dose's cap goes by the mean weight, which many untreated rows that resemble no treated one would
# take near 0. So it is raised until no more than these reach it.
_MOST_CAPPED_ROWS = 10
# Rows at a level that all fall in one of two halves. Were the halves alike, that would happen one
# time in 1,000. The lower half's chances are smaller, so thin overlap passes it more often.
_MOST_MISSED_BY_CHANCE = 10


def level_mean(predictions: Predictions, level: float, among: float | None) -> Functional:
    """Over all the rows, or over those at the level `among`, which is for two levels."""
    population = predictions.population
    population.scaled.sample.require_curve()
    target = target_weights(predictions, among)
    rows = np.flatnonzero(population.dose == level)
    means = target * predictions.outcome_at(level, population.everyone).mean
    if among == level:
        own = Riesz(rows, target[rows], 1, power=0)
        return Functional(means, (), (own,), leverage=target, level=level)

    # Flatter weights lean on the found terms, and linear learners have none.
    may_flatten = not population.settings.has_linear_learners
    weights, overlap = _row_weights(predictions, level, among, may_flatten=may_flatten)
    plug_in, riesz = sharp_terms(predictions, level, target, Riesz(rows, weights, 1))
    return Functional(means, (plug_in,), riesz, (overlap,), leverage=target, level=level)


def target_weights(predictions: Predictions, among: float | None) -> Floats:
    """Of the rows that a mean is over. They sum to 1."""
    if among is None:
        return predictions.weights
    is_among = predictions.population.dose == among
    weights = np.where(is_among, predictions.weights, 0)
    if not weights.any():  # a bootstrap draw missed them all
        weights = np.where(is_among, predictions.population.weights, 0)
    return weights / weights.sum()


def sharp_terms(
    predictions: Predictions, dose: float, target: Floats, for_target: Riesz
) -> tuple[PlugIn, tuple[Riesz, ...]]:
    """From row weights that make the rows at a dose stand for the target, themselves included.

    The part of its weight for which a row stands for itself is free of confounding.
    """
    population = predictions.population
    others = np.setdiff1d(population.everyone, for_target.rows, assume_unique=True)
    outcome = predictions.outcome_at(dose, others)
    plug_in = PlugIn(others, target[others], 1, outcome, may_probe=not population.is_large)
    own = target[for_target.rows]
    if not own.any():
        return plug_in, (for_target,)
    rows = for_target.rows
    return plug_in, (for_target, Riesz(rows, -own, 1), Riesz(rows, own, 1, power=0))


def _chance(predictions: Predictions, level: float) -> Floats:
    """One pass gives every level's, which a large table would otherwise predict anew."""
    if "chances" not in predictions.held:
        levels = predictions.population.axis.atoms
        predictions.held["chances"] = predictions.propensity.fill(
            lambda _, block: [block.density(each) for each in levels], len(levels)
        )
    return predictions.held["chances"][int(level)].astype(float)


def capped_inverse(chance: Floats, drawn: Ints | Bools) -> tuple[Floats, float]:
    """Every row's inverse chance of a level, and the cap that the rows `drawn` at it set."""
    own = np.sort(1 / chance[drawn])
    cap = max(weight_cap(own), own[-_MOST_CAPPED_ROWS:][0])
    return np.minimum(1 / chance, cap), cap


def _row_weights(
    predictions: Predictions, level: float, among: float | None, *, may_flatten: bool
) -> tuple[Floats, Overlap]:
    """Inverse chances, or odds for a target of one level: capped, balanced and then flattened."""
    population = predictions.population
    target = target_weights(predictions, among)
    rows = np.flatnonzero(population.dose == level)
    if not len(rows):  # in a group
        return np.zeros(0), Overlap(1.0, 0.0, 1.0, blind_spot="outside the group's levels")
    if among == level:
        return target[rows], Overlap(1.0, effective_rows(target), 0.0)
    sampling_weights = target_weights(predictions, level)[rows]

    chance = _chance(predictions, level)
    if among is not None:
        chance = chance / _chance(predictions, among)
    inverse, cap = capped_inverse(chance, rows[sampling_weights > 0])
    by_chance = sampling_weights * inverse[rows]
    # Exact balance on many columns makes the weights noisy. On three simulated designs, a third of
    # this ridge or three times it did about as well.
    ridge = RIDGE + population.scaled.n_features / effective_rows(by_chance)
    weights = _balanced(predictions, rows, by_chance, among, ridge)

    unreached = float(target @ unreached_shares(chance, cap))
    window = Window(rows, None, np.ones(len(rows)))
    is_cut = _has_empty_cell(chance[rows], chance[target > 0])
    overlap = Overlap(1.0, effective_rows(weights), unreached, window=window, has_empty_cell=is_cut)
    if may_flatten:
        flattest = _balanced(predictions, rows, sampling_weights, among, ridge)
        weights = _flattened(weights, flattest, inverse[rows], float(target @ inverse))
    return weights, overlap


def _has_empty_cell(at_level: Floats, of_target: Floats) -> bool:
    """Whether the level stops short, as a rule would stop it, and does not just thin out.

    The arguments are fitted chances. Some of the target's lie below all of those at the level, and
    as many again of the next lowest show what those rows would have held.
    """
    n_below = int(np.sum(of_target < at_level.min()))
    if not n_below:
        return False
    end_of_next = np.sort(of_target)[: 2 * n_below][-1]
    return bool(np.sum(at_level <= end_of_next) > _MOST_MISSED_BY_CHANCE)


def _flattened(weights: Floats, flattest: Floats, inverse: Floats, target_mean: float) -> Floats:
    """The mix of two balanced weightings that best gives the target's mean inverse chance too.

    Right inverse chances balance themselves, and are kept. Noise in them is squared in their own
    weighted mean, which then overshoots. So they give way to the `flattest`, a regression's.
    """
    wanted = target_mean - flattest @ inverse
    given = (weights - flattest) @ inverse
    share = np.clip(wanted / given, 0, 1) if given else 1.0
    return flattest + share * (weights - flattest)


def _balanced(
    predictions: Predictions, rows: Ints, weights: Floats, among: float | None, ridge: float
) -> Floats:
    """The least change in the weights that gives these rows the target's mean of each feature.

    The features are the covariates and the terms that the search found. The outcome's predictions
    are not among them: their errors go by fold, and balancing on those adds bias.
    """
    population = predictions.population
    weights = weights / weights.sum()
    if not population.scaled.n_features:
        return weights
    own_mean, _ = column_moments(lambda part: population.features(rows[part]), weights)
    key = f"moments among {among}"  # every level needs them, and they take a pass over all rows
    if key not in predictions.held:
        target = target_weights(predictions, among)
        predictions.held[key] = column_moments(population.features, target)
    target_mean, target_variance = predictions.held[key]

    def centred(part: Ints) -> Floats:
        return population.features(rows[part]) - own_mean

    ridges = ridge * np.maximum(target_variance, 1)  # a rare category keeps a whole column's
    covariance = cross_products(centred, weights)
    tilt = solve_normal_equations(covariance, target_mean - own_mean, ridge=ridges, tolerance=0)
    return weights * (1 + np.concatenate([centred(part) @ tilt for part in blocks(len(rows))]))


@dataclass(frozen=True)
class OutcomeSd(Estimand):
    """σ, the sd of Y − η(T, X). No confounder changes it."""

    def span(self, ends: Ends) -> Ends:
        return 0.0, math.inf

    def _squares(self, predictions: Predictions) -> list[Floats]:
        """Each row's part in each of the mean squares whose product is this estimand's square."""
        mean = predictions.observed.mean
        variance = predictions.observed.variance
        squares = predictions.outcomes.transformed(lambda y: (y - mean) ** 2, ALL, variance)
        return [predictions.weights * squares]

    def functional(self, predictions: Predictions, fitted: Functional | None) -> Functional:
        value = 1.0
        parts = predictions.weights.copy()
        for squares in self._squares(predictions):
            total = max(float(squares.sum()), 1e-300)
            value *= math.sqrt(total)
            parts += (squares / total - predictions.weights) / 2
        return Functional(value * parts, (), ())


@dataclass(frozen=True)
class DifferenceBiasScale(OutcomeSd):
    """S = σ·ν, with ν² the mean square of a difference's Riesz representer.

    A confounder's two partial R² multiply it to give the bias (Chernozhukov et al. 2022).
    """

    levels: tuple[float, float]
    among: float | None

    def _squares(self, predictions: Predictions) -> list[Floats]:
        predictions.population.scaled.sample.require_curve()
        row_weights = np.zeros(predictions.population.n)
        for level in self.levels:
            # Flattened weights have less than the representer's mean square.
            weights, _ = _row_weights(predictions, level, self.among, may_flatten=False)
            row_weights[predictions.population.dose == level] = weights
        squares = row_weights**2 / np.maximum(predictions.weights, 1e-300)
        return [*super()._squares(predictions), squares]


def two_level_slope(slope: Functional, predictions: Predictions, residual: Floats) -> Functional:
    """The sharp bounds of a dose Z of 0 or 1, whose half-width is E[e²·w(Z, X)] / E[e²].

    w is |Θˢ − η|, and |e| the chance of the other level, whose rows alone are bounded. The chance
    p of a 1 is estimated, which adds −2·p·(1 − p)·(w(1, X) − w(0, X))·e to the numerator's terms.
    """
    population = predictions.population
    everyone = population.everyone
    (whole,) = slope.riesz
    confounded = whole._replace(weights=whole.weights * np.abs(residual))
    own = Riesz(everyone, whole.weights - confounded.weights, 1, power=0)
    chance = np.clip(population.dose - residual, 0, 1)
    for_chance = -2 * chance * (1 - chance) * whole.weights
    plug_ins = (
        PlugIn(everyone, confounded.weights, whole.direction, predictions.observed),
        PlugIn(everyone, for_chance, 1, predictions.outcome_at(1.0, everyone)),
        PlugIn(everyone, for_chance, -1, predictions.outcome_at(0.0, everyone)),
    )
    return replace(slope, plug_ins=plug_ins, riesz=(confounded, own), widening=1.0)
