"""The change in the slope per unit of a covariate m.

Its Riesz representer is e·(m − m̄)/E[e²·(m − m̄)²], with e = T − E[T | X] and m̄ = E[e²·m]/E[e²].
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from sharpbounds.data.formulas.variables import find_label
from sharpbounds.data.reading.tables import listing
from sharpbounds.data.reading.values import is_constant
from sharpbounds.data.sample import Sample
from sharpbounds.effects.slope import PartialSlope
from sharpbounds.errors import InputError
from sharpbounds.estimands.estimand import Ends, Estimand, Functional, Riesz
from sharpbounds.nuisance.partialling import partial_out
from sharpbounds.nuisance.predictions import PlugIn, Predictions
from sharpbounds.nuisance.products import partial_out_product
from sharpbounds.numerics.arrays import Floats, signs


@dataclass(frozen=True)
class SlopeChange(Estimand):
    covariate: str

    def span(self, ends: Ends) -> Ends:
        return -math.inf, math.inf

    def modifier(self, sample: Sample) -> tuple[Floats, tuple[str, ...]]:
        """Its values as the models see them, and the covariates that it is computed from."""
        found: dict[str, tuple[Floats, tuple[str, ...]]]
        found = {k: (x.values, (k,)) for k, x in sample.covariates.items() if x.levels is None}
        terms = {x.label: x.sources for x in sample.coding.variables if x.levels is None}
        for column, values in zip(sample.columns, sample.design_matrix.T, strict=True):
            if terms.get(column.name):
                found[column.name] = values, column.sources
        if label := find_label(self.covariate, found):
            return found[label]
        if self.covariate in sample.covariates:
            raise InputError(
                f"'{self.covariate}' holds labels, and an interaction is per unit of a number. Ask "
                "for the slope with `by` and `versus`."
            )
        raise InputError(
            f"The fit has no numeric covariate '{self.covariate}'. Add it to the formula"
            + f", or name one of {listing(sorted(found), 12)}" * bool(found)
            + "."
        )

    def functional(self, predictions: Predictions, fitted: Functional | None) -> Functional:
        """Σ v·α·(φˢ − g), with s the sign of α, and g = E[Θˢ(T, X) | X]."""
        population, left = predictions.population, partial_out(predictions)
        modifier, rows = self.modifier(population.scaled.sample)[0], population.everyone
        if is_constant(modifier[population.rows]):
            raise InputError(
                f"'{self.covariate}' never varies in the rows asked about, so the slope can't "
                "change with it. Ask about another covariate, or leave out `by`."
            )
        slope, unit = PartialSlope().functional(predictions, None), modifier[population.rows].std()
        along = slope.riesz[0].weights
        modifier = (modifier - (along * left.e) @ modifier[population.rows]) / unit
        own = partial_out_product(predictions, left, modifier)
        riesz, direction = left.weights * own.instrument, signs(own.instrument)
        riesz /= unit * (riesz @ own.product or 1e-300)
        leverage, side = unit * riesz * own.product, signs(modifier[population.rows])
        # The regression's residuals are too small where its controls have leverage.
        squares = np.square(riesz * own.outcome - (riesz @ own.outcome) * leverage)
        spare = np.maximum(1 - own.leverage, population.constants.least_spare_share)
        # The regression stands in for η, which may well lack the product.
        mean = own.outcome - (predictions.outcome - predictions.observed.mean)
        dose, ones = own.dose, np.ones(population.n)

        def solve(excess: Floats) -> tuple[float, Floats]:
            """The dose's own part sums to 0. Taking it out allows for the error in m̄."""
            values = mean + excess
            parts = riesz * (values - dose * (along @ values))
            return float(parts.sum()), parts

        nodes = (x._replace(direction=x.direction * side) for x in left.times_g(-ones))
        return replace(
            slope,
            means=0 * ones,
            plug_ins=(PlugIn(rows, ones, direction, predictions.observed), *nodes),
            riesz=(Riesz(rows, riesz, direction),),
            leverage=leverage,
            variance_ratio=float(squares @ (1 / spare) / squares.sum()) if squares.any() else 1.0,
            solve=solve,
        )
