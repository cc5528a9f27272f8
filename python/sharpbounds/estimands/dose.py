"""The curve at one dose τ: ψ = E[θ(τ, X)], with the Riesz representer K(T − τ)/f(T | X)."""

from dataclasses import dataclass, replace

import numpy as np

from sharpbounds.constants import Constants
from sharpbounds.estimands.estimand import Estimand, Functional, Overlap, Riesz
from sharpbounds.nuisance.bandwidth import choose_bandwidth
from sharpbounds.nuisance.predictions import Predictions
from sharpbounds.numerics.arrays import Bools, Floats
from sharpbounds.smoothing.local_regression import local_regression, unreached_shares, weight_cap

LEAST_EFFECTIVE_ROWS = 10.0
MOST_UNREACHED_SHARE = 0.55


@dataclass(frozen=True)
class Dose(Estimand):
    value: float

    is_mean = True

    def functional(self, predictions: Predictions, fitted: Functional | None) -> Functional:
        mean, plug_in = predictions.at_dose(self.value)
        before = fitted.overlaps[0] if fitted else None
        riesz, overlap = riesz_at(predictions, self.value, mean, before)
        return Functional(predictions.weights * mean, (plug_in,), (riesz,), (overlap,))


def riesz_at(
    predictions: Predictions,
    dose: float,
    mean: Floats,
    fitted: Overlap | None,
    movers: tuple[Bools, Floats] | None = None,
) -> tuple[Riesz, Overlap]:
    """The row weights that make the rows near a dose stand for all those that are set to it.

    Args:
        mean: η(τ, X).
        fitted: For a bootstrap draw, the fitted models' overlap.
        movers: Which rows are set to the dose, and P(being one | X), if not all are.
    """
    population, constants = predictions.population, predictions.population.constants
    smoothing = (
        fitted.smoothing
        if fitted
        else choose_bandwidth(population, lambda: predictions.pilot, dose)
    )
    window = population.window(dose, smoothing.bandwidth)
    rows, target, share = window.rows, predictions.weights, 1.0
    raw = window.kernel / predictions.density[rows]
    if movers is None:
        density, averaging = predictions.densities_at(dose)
    else:
        share, chance = float(target @ movers[0]), np.maximum(movers[1], 1e-12)
        target = (target if share else population.weights) * movers[0]
        target = averaging = target / target.sum()
        raw, density = raw * chance[rows], predictions.propensity.density(dose) / chance
    weights = predictions.weights[rows]
    if not weights.any():  # a bootstrap draw missed the whole window
        weights = population.weights[rows]
    cap, scaled = weight_cap(raw[weights > 0], constants), population.scaled

    def standardised(values: Floats) -> Floats:
        """0 without covariates, where predictions differ only by fold."""
        centred = values - target @ values
        spread = np.sqrt(np.einsum("n,n,n->", target, centred, centred))
        varies = spread > 1e-9 and scaled.n_parameters
        return centred[rows] / spread if varies else np.zeros(len(rows))

    regression = local_regression(
        offset=window.offset,
        base_weights=np.minimum(raw, cap) * weights,
        dose_mean=standardised(predictions.propensity.mean),
        outcome_mean=standardised(mean),
        outcome_ridge=(constants.rows_per_column * scaled.n_parameters / scaled.sample.n) ** 2,
        constants=constants,
    )
    farthest = cap * (1.0 if window.offset is None else constants.kernel_reach)
    unreached = float(averaging @ unreached_shares(density, farthest))
    n_effective, kept = 1 / float(regression.row_weights @ regression.row_weights), 1.0
    # A draw's copies of rows count as fewer effective ones, which is no loss of support.
    if constants.discounts_unsupported and (fitted is None or fitted.shrinkage < 1):
        kept = shrinkage(n_effective, unreached, constants)
    regression = replace(regression, total=share * kept)
    blind_spot = population.blind_spot(dose)
    reason = blind_spot or population.narrow_gap(dose)
    is_blind = bool(reason if constants.discounts_unsupported else blind_spot)
    return (
        Riesz(rows, regression.row_weights, 1, regression),
        Overlap(share, n_effective, unreached, reason, is_blind, kept, smoothing, window),
    )


def shrinkage(n_effective: float, unreached_share: float, constants: Constants) -> float:
    """λ, which multiplies the row weights: 1 with support, and falling to 0 as that fails."""
    by_reach = (1 - unreached_share) / (1 - constants.most_unreached_share)
    kept = min(1.0, n_effective / constants.least_effective_rows, by_reach)
    return max(kept, constants.least_shrinkage)
