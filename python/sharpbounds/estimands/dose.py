"""The curve at one dose τ: ψ = E[θ(τ, X)], with the Riesz representer K(T − τ)/f(T | X)."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sharpbounds.estimands.estimand import Estimand, Functional, Overlap, Riesz
from sharpbounds.estimands.levels import level_mean, sharp_terms
from sharpbounds.nuisance.bandwidth import choose_bandwidth
from sharpbounds.nuisance.predictions import Predictions
from sharpbounds.numerics.arrays import Bools, Floats
from sharpbounds.numerics.smoothing import local_regression, unreached_shares, weight_cap

# Support, and the ridge on η. All three were tuned on the coverage study's designs.
LEAST_EFFECTIVE_ROWS = 10.0
MOST_UNREACHED_SHARE = 0.55
_ROWS_PER_COLUMN = 60.0  # with fewer, η is too noisy to balance on in full
_KERNEL_REACH = 1.25  # most of a kernel is below its peak, so the cap bites this much later


@dataclass(frozen=True)
class Dose(Estimand):
    value: float
    among: float | None = None  # a level, whose rows alone are averaged over

    is_mean = True

    def functional(self, predictions: Predictions, fitted: Functional | None) -> Functional:
        population = predictions.population
        if population.scaled.sample.labels.levels:
            return level_mean(predictions, self.value, self.among)
        mean, plug_in = predictions.at_dose(self.value)
        target = Target(1.0, predictions.weights, *predictions.densities_at(self.value))
        overlap_before = None if fitted is None else fitted.overlaps[0]
        riesz, overlap = riesz_at(predictions, self.value, mean, target, overlap_before)
        parts: tuple[Riesz, ...] = (riesz,)
        if population.axis.atom_of(self.value) >= 0 and not overlap.blind_spot:
            plug_in, parts = sharp_terms(predictions, self.value, predictions.weights, riesz)
        return Functional(predictions.weights * mean, (plug_in,), parts, (overlap,))


class Target(NamedTuple):
    """The rows that are set to a dose, for which the rows near it must stand."""

    share: float  # of the population
    weights: Floats  # each row's among them, summing to 1
    density: Floats  # f(τ | X) over `chance`, in enough rows for an average
    density_weights: Floats  # for that average
    chance: Floats | None = None  # P(being one of them | X), unless all are


def moved_rows(predictions: Predictions, dose: float, is_moved: Bools, chance: Floats) -> Target:
    """The target of a policy that sets only some rows to the dose."""
    share = float(predictions.weights @ is_moved)
    # A bootstrap draw may hold none of them.
    weights = predictions.weights if share else predictions.population.weights
    weights = np.where(is_moved, weights, 0)
    weights /= weights.sum()
    chance = np.maximum(chance, 1e-12)
    return Target(share, weights, predictions.propensity.density(dose) / chance, weights, chance)


def riesz_at(
    predictions: Predictions, dose: float, mean: Floats, target: Target, fitted: Overlap | None
) -> tuple[Riesz, Overlap]:
    """The row weights that make the rows near a dose stand for the target.

    Args:
        mean: η(τ, X).
        fitted: For a bootstrap draw, the fitted models' overlap, whose bandwidth it keeps.
    """
    population = predictions.population
    if fitted is None:
        smoothing = choose_bandwidth(population, lambda: predictions.pilot, dose)
    else:
        smoothing = fitted.smoothing
    window = population.window(dose, smoothing.bandwidth)
    rows = window.rows

    inverse_weights = window.kernel / predictions.density[rows]
    if target.chance is not None:
        inverse_weights *= target.chance[rows]
    sampling_weights = predictions.weights[rows]
    if not sampling_weights.any():  # a bootstrap draw missed the whole window
        sampling_weights = population.weights[rows]
    cap = weight_cap(inverse_weights[sampling_weights > 0])

    n_parameters = population.scaled.n_parameters

    def standardised(values: Floats) -> Floats:
        """0 without covariates, where predictions differ only by fold."""
        centred = values - target.weights @ values
        sd = np.sqrt(np.einsum("n,n,n->", target.weights, centred, centred))
        return centred[rows] / sd if n_parameters and sd > 1e-9 else np.zeros(len(rows))

    regression = local_regression(
        offset=window.offset,
        base_weights=np.minimum(inverse_weights, cap) * sampling_weights,
        dose_mean=standardised(predictions.propensity.mean),
        outcome_mean=standardised(mean),
        outcome_ridge=(_ROWS_PER_COLUMN * n_parameters / population.scaled.sample.n) ** 2,
    )

    reach = cap if window.offset is None else cap * _KERNEL_REACH
    unreached = float(target.density_weights @ unreached_shares(target.density, reach))
    n_effective = 1 / float(regression.row_weights @ regression.row_weights)
    # A window of sampled cases alone has equal weights, and yet can't tell how rare they are.
    n_effective *= min(float(regression.base_weights @ population.outcome_weights[rows]), 1)
    kept = 1.0
    # A draw's copies of rows count as fewer effective ones, which is no loss of support.
    if fitted is None or fitted.shrinkage < 1:
        kept = shrinkage(n_effective, unreached)
    regression = replace(regression, total=target.share * kept)

    blind_spot = population.blind_spot(dose)
    overlap = Overlap(target.share, n_effective, unreached, blind_spot, kept, smoothing, window)
    return Riesz(rows, regression.row_weights, 1, regression), overlap


def shrinkage(n_effective: float, unreached_share: float) -> float:
    """λ, which multiplies the row weights: 1 with support, and falling to 0 as that fails."""
    by_rows = n_effective / LEAST_EFFECTIVE_ROWS
    by_reach = (1 - unreached_share) / (1 - MOST_UNREACHED_SHARE)
    return max(min(1.0, by_rows, by_reach), 1e-6)
