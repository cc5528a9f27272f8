"""The curve at one dose: the mean outcome had every row received it."""

from dataclasses import dataclass, replace

import numpy as np

from sharpbounds._arrays import Bools, Floats
from sharpbounds.estimands.estimand import Correction, Estimand, Overlap, PlugIn, Terms
from sharpbounds.inference.adjustments import shrinkage
from sharpbounds.nuisance.predictions import Predictions
from sharpbounds.smoothing.local_regression import local_regression, unreached_shares, weight_cap
from sharpbounds.smoothing.pilot import Choice


@dataclass(frozen=True)
class Dose(Estimand):
    value: float
    _is_mean = True

    def _terms(self, predictions: Predictions, original: Terms | None = None) -> Terms:
        mean, distributions = predictions.at_dose(self.value)
        before = original.overlaps[0] if original else None
        correction, overlap = local_correction(predictions, self.value, mean, before)
        plug_in = PlugIn(
            predictions.population.subsample, predictions.subsample_weights, 1, distributions, True
        )
        return Terms(mean, (plug_in,), (correction,), (overlap,), is_subsampled=True)


def bandwidth(predictions: Predictions, dose: float) -> Choice:
    """The bandwidth is for the fit's kernel, and the bias is in sds of the outcome."""
    population, constants = predictions.population, predictions.population.constants
    if not population.can_smooth or population.at_point_mass(dose) is not None:
        return Choice(population.rule_of_thumb, 0.0, 0.0)
    width = population.kernel.width
    if population.given_bandwidth:
        least = population.least_bandwidth(dose, constants.least_given_rows, 1)
        return Choice(max(population.given_bandwidth, least / width), 0.0, 0.0)
    least = population.least_bandwidth(
        dose, constants.least_window_rows, constants.least_window_doses
    )
    widest = max(population.rule_of_thumb, least)
    if predictions.pilot is None:
        return Choice(widest / width, 0.0, 0.0)
    choice = predictions.pilot.choose(float(population.locate(dose)), widest, least)
    return choice._replace(bandwidth=choice.bandwidth / width)


def local_correction(
    predictions: Predictions,
    dose: float,
    mean: Floats,
    original: Overlap | None,
    movers: tuple[Bools, Floats] | None = None,
) -> tuple[Correction, Overlap]:
    """The row weights that make the rows near a dose stand for all those that are set to it.

    Args:
        mean: η(τ, X).
        original: For a bootstrap draw, the fitted models' landing.
        movers: Which rows are set to the dose, and P(being one | X), if not all are.
    """
    population, constants = predictions.population, predictions.population.constants
    smoothing = original.smoothing if original else bandwidth(predictions, dose)
    window = population.window(dose, smoothing.bandwidth)
    rows, target, share = window.rows, predictions.weights, 1.0
    chance = np.broadcast_to(1.0, population.n)
    if movers is not None:
        share, chance = float(target @ movers[0]), np.maximum(movers[1], 1e-12)
        target = (target if share else population.weights) * movers[0]
        target = target / target.sum()
    raw = window.kernel * chance[rows] / predictions.density[rows]
    weights = predictions.weights[rows]
    if not weights.any():  # a bootstrap draw missed the whole window
        weights = population.weights[rows]
    cap = weight_cap(raw[weights > 0], constants.cap_factor)
    sample = population.scaled.sample
    n_rows = sample.n
    n_columns = population.scaled.n_features + sum(len(each.levels) for each in sample.absorbed)
    varies = population.scaled.has_covariates

    def standardised(values: Floats) -> Floats:
        """0 without covariates, where predictions differ only by fold."""
        centred = values - target @ values
        spread = np.sqrt(np.einsum("n,n,n->", target, centred, centred))
        return centred[rows] / spread if spread > 1e-9 and varies else np.zeros(len(rows))

    regression = local_regression(
        offset=window.offset,
        base_weights=np.minimum(raw, cap) * weights,
        dose_mean=standardised(predictions.propensity.mean),
        outcome_mean=standardised(mean),
        ridge=constants.ridge,
        outcome_ridge=(constants.rows_per_column * n_columns / n_rows) ** 2,
    )
    farthest = cap * (1.0 if window.offset is None else constants.kernel_reach)
    if population.is_large and movers is None:
        target, density = (
            predictions.subsample_weights,
            predictions.subsample_propensity.density(dose),
        )
    else:
        density = predictions.propensity.density(dose) / chance
    unreached = float(target @ unreached_shares(density, farthest))
    n_effective, kept = 1 / float(regression.row_weights @ regression.row_weights), 1.0
    # A draw's copies of rows count as fewer effective ones, which is no loss of support.
    if constants.discounts_unsupported and (original is None or original.shrinkage < 1):
        kept = shrinkage(n_effective, unreached, constants)
    regression = replace(regression, total=share * kept)
    blind_spot = population.blind_spot(dose)
    reason = blind_spot or population.narrow_gap(dose)
    is_blind = bool(reason if constants.discounts_unsupported else blind_spot)
    return (
        Correction(rows, regression.row_weights, 1, regression),
        Overlap(share, n_effective, unreached, reason, is_blind, kept, smoothing, window),
    )
