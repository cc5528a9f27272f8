"""The change in the slope per unit of a covariate m, the *modifier*.

Its Riesz representer is e·(m − m̄)/E[e²·(m − m̄)²], with e = T − E[T | X] and m̄ = E[e²·m]/E[e²].
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sharpbounds.data.fixed_effects import Absorbed, Absorber
from sharpbounds.data.formulas.variables import find_label
from sharpbounds.data.reading.tables import listing
from sharpbounds.data.sample import Sample
from sharpbounds.data.vectors import EXACT_COLLINEARITY, is_constant, standardised
from sharpbounds.errors import InputError
from sharpbounds.estimands.controls import (
    ROWS_PER_CONTROL,
    as_controls,
    n_controls,
    short_panel_widening,
)
from sharpbounds.estimands.estimand import Ends, Estimand, Functional, Riesz
from sharpbounds.estimands.log_slope import never_zero
from sharpbounds.estimands.slope import LEAST_SPARE_SHARE, Partialled, concern_with, partial_out
from sharpbounds.nuisance.population import Population
from sharpbounds.nuisance.predictions import PlugIn, Predictions
from sharpbounds.numerics.arrays import Floats, Ints, Rows, signs
from sharpbounds.numerics.least_squares import least_squares, leverages, with_intercept

_ROWS_PER_EFFECT = 3  # with fewer, a factor's effects can't also vary with the modifier


@dataclass(frozen=True)
class SlopeChange(Estimand):
    covariate: str

    def span(self, ends: Ends) -> Ends:
        return -math.inf, math.inf

    def modifier(self, sample: Sample) -> tuple[Floats, tuple[str, ...]]:
        """Its values as the models see them, and the covariates that it is computed from."""
        numeric: dict[str, tuple[Floats, tuple[str, ...]]] = {}
        for name, covariate in sample.covariates.items():
            if covariate.levels is None:
                numeric[name] = covariate.values, (name,)
        terms = {x.label for x in sample.coding.variables if x.levels is None and x.sources}
        for column, values in zip(sample.columns, sample.design_matrix.T, strict=True):
            if column.name in terms:
                numeric[column.name] = values, column.sources
        label = find_label(self.covariate, numeric)
        if label:
            return numeric[label]
        if self.covariate in sample.covariates:
            raise InputError(
                f"'{self.covariate}' holds labels, and an interaction is per unit of a number. Ask "
                "for the slope with `by` and `versus`."
            )
        others = f", or name one of {listing(sorted(numeric), 12)}" if numeric else ""
        raise InputError(
            f"The fit has no numeric covariate '{self.covariate}'. Add it to the formula{others}."
        )

    def functional(self, predictions: Predictions, fitted: Functional | None) -> Functional:
        """Σ v·α·(φˢ − g), with s the sign of α, and g = E[Θˢ(T, X) | X]."""
        population = predictions.population
        modifier, _ = self.modifier(population.scaled.sample)
        if is_constant(modifier[population.rows]):
            raise InputError(
                f"'{self.covariate}' never varies in the rows asked about, so the slope can't "
                "change with it. Ask about another covariate, or leave out `by`."
            )
        if _has_one_slope(population, modifier[population.rows]):
            raise InputError(
                f"The dose varies at only one value of '{self.covariate}' in the rows asked about, "
                "so there is only one slope. Ask for that, or about another covariate."
            )
        partialled = partial_out(predictions)
        weights, dose_residual = partialled.weights, partialled.dose_residual
        dose_variance = float(weights @ dose_residual**2)
        slope_weights = weights * dose_residual / max(dose_variance, 1e-300)
        centre = (slope_weights * dose_residual) @ modifier[population.rows]
        sd = modifier[population.rows].std()
        modifier = (modifier - centre) / sd

        residuals = _partial_out_product(predictions, partialled, modifier)
        riesz = weights * residuals.instrument
        riesz /= sd * (riesz @ residuals.product or 1e-300)
        leverage = sd * riesz * residuals.product
        # The regression's residuals are too small where its controls have leverage.
        squares = np.square(riesz * residuals.outcome - (riesz @ residuals.outcome) * leverage)
        spare = np.maximum(1 - residuals.leverage, LEAST_SPARE_SHARE)
        variance_ratio = float(squares @ (1 / spare) / squares.sum()) if squares.any() else 1.0

        # The regression stands in for η, which may well lack the product.
        mean = residuals.outcome - (predictions.outcome - predictions.observed.mean)
        dose = residuals.dose

        def solve(excess: Floats) -> tuple[float, Floats]:
            """The dose's own part sums to 0. Taking it out allows for the error in m̄."""
            values = mean + excess
            parts = riesz * (values - dose * (slope_weights @ values))
            return float(parts.sum()), parts

        ones = np.ones(population.n)
        direction = signs(residuals.instrument)
        side = signs(modifier[population.rows])
        nodes = partialled.terms_of_g(-ones)
        return Functional(
            means=np.zeros(population.n),
            plug_ins=(
                PlugIn(population.everyone, ones, direction, predictions.observed),
                *(node._replace(direction=node.direction * side) for node in nodes),
            ),
            riesz=(Riesz(population.everyone, riesz, direction),),
            leverage=leverage,
            variance_ratio=variance_ratio,
            widening=short_panel_widening(population, weights, dose_residual),
            concern=concern_with(dose_variance / population.axis.spread**2),
            solve=solve,
        )


def _has_one_slope(population: Population, modifier: Floats) -> bool:
    """Whether T·m only repeats T, m and any effects, as when no control is ever dosed."""
    dose, modifier = standardised(population.dose), standardised(modifier)
    columns = standardised(np.column_stack([dose, modifier, dose * modifier]))
    if population.absorber is not None:
        columns = population.absorber.within(columns)
    left = least_squares(columns[:, :2], columns[:, 2], np.ones(population.n)).residuals
    return bool(left @ left < EXACT_COLLINEARITY)


class _ProductResiduals(NamedTuple):
    """The first three are less their regression on the dose, the features, and those times m."""

    instrument: Floats  # e·m
    product: Floats  # T·m, which is the same unless effects are absorbed
    outcome: Floats
    leverage: Floats  # each row's in that regression
    dose: Floats  # as it entered there


def _varying_with(population: Population, modifier: Floats) -> list[Absorbed]:
    """The absorbed factors, with their effects' products with m where the rows afford those."""
    factors = []
    for whole in population.scaled.sample.absorbed:
        factor = whole.take(population.rows)
        products = (modifier, *(modifier * each for each in factor.slopes))
        varying = replace(factor, slopes=factor.slopes + products)
        n_effects = varying.leverage(np.ones(population.n)).sum()  # less any that are redundant
        factors.append(varying if round(n_effects) * _ROWS_PER_EFFECT <= population.n else factor)
    return factors


def _partial_out_product(
    predictions: Predictions, partialled: Partialled, modifier: Floats
) -> _ProductResiduals:
    """`modifier` is m in the whole sample.

    Without the features' products with m, the dose's would take up the confounders'.
    """
    population = predictions.population
    scaled = population.scaled
    # Few rows allow the features alone, or not even those.
    n_powers = int(min(population.n / max(n_controls(population) * ROWS_PER_CONTROL, 1), 2))

    def covariate_controls(rows: Rows) -> Floats:
        features = as_controls(population, scaled.features(rows))
        column = modifier[rows, None]
        return np.hstack([column, *(features * column**power for power in range(n_powers))])

    within = None
    spare: Floats | float = 1.0
    if scaled.absorber is None:
        dose = partialled.dose_residual
        product = instrument = dose * modifier[population.rows]
        outcome = predictions.outcome
        if partialled.fitted is not None:
            outcome = outcome - partialled.fitted.outcome
    else:
        centred = population.dose - population.axis.centre
        product = centred * modifier[population.rows]
        columns = [centred, product, population.outcome, covariate_controls(population.rows)]
        factors = _varying_with(population, modifier[population.rows])
        absorber = Absorber(factors, population.weights)
        within = absorber.within(np.column_stack(columns))
        within /= np.reshape(1 - population.leverage, (-1, 1))
        dose, product, outcome = within.T[:3]
        instrument = absorber.within(partialled.dose_residual) * modifier[population.rows]
        # The bounds must follow the weights that the estimate really gives to the rows.
        instrument = Absorber(factors, never_zero(predictions.weights)).within(instrument)
        # The standard error allows for the usual effects' leverage, but not for what these add.
        assert population.absorber is not None
        clusterings = population.sampling.clusterings
        spare = (1 - absorber.leverage(clusterings)) / (
            1 - population.absorber.leverage(clusterings)
        )

    def controls(rows: Ints) -> Floats:
        others = covariate_controls(population.rows[rows]) if within is None else within[rows, 3:]
        return with_intercept(np.column_stack([dose[rows] / population.axis.spread, others]))

    responses = np.column_stack([instrument, product, outcome])
    fit = least_squares(controls, responses, partialled.weights)
    instrument, product, outcome = fit.residuals.T
    leverage = 1 - spare * (1 - leverages(controls, partialled.weights, fit.gram))
    return _ProductResiduals(instrument, product, outcome, leverage, dose.copy())
