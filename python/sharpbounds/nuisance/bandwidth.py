"""The bandwidth at each dose, and the pilot fit of the curve from which it is chosen."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import CubicSpline

from sharpbounds.nuisance.distributions import Distribution
from sharpbounds.nuisance.population import Population
from sharpbounds.numerics.arrays import Floats, Ints
from sharpbounds.smoothing.pilot import Bins, Choice, Pilot, bin_residuals, design_effect, fit_pilot

OutcomeAt = Callable[[Floats, Ints], Distribution]


def choose_bandwidth(
    population: Population, pilot: Callable[[], Pilot | None], dose: float
) -> Choice:
    """The bandwidth is for the fit's kernel, and the bias is in sds of the outcome."""
    constants, width = population.constants, population.kernel.width
    if not population.can_smooth or population.at_point_mass(dose) is not None:
        return Choice(population.rule_of_thumb, 0.0, 0.0)
    if population.given_bandwidth:
        least = population.least_bandwidth(dose, constants.least_given_rows, 1)
        return Choice(max(population.given_bandwidth, least / width), 0.0, 0.0)
    least = population.least_bandwidth(
        dose, constants.least_window_rows, constants.least_window_doses
    )
    widest = max(population.rule_of_thumb, least)
    if (fitted := pilot()) is None:
        return Choice(widest / width, 0.0, 0.0)
    choice = fitted.choose(float(population.locate(dose)), widest, least)
    return choice._replace(bandwidth=choice.bandwidth / width)


def curve_pilot(population: Population, residuals: Floats, outcome: OutcomeAt) -> Pilot | None:
    """None where there are too few rows or doses for one."""
    constants, continuous = population.constants.pilot, population.continuous
    if len(places := population.places) < constants.least_rows:
        return None
    residuals, weights = residuals[continuous], population.weights[continuous]
    width = population.rule_of_thumb / constants.bins_per_bandwidth
    bins = bin_residuals(places, residuals, weights, width, constants)
    if len(bins.dose) < constants.least_bins:
        return None
    if groupings := population.sampling.groupings:
        stretch = np.floor(
            constants.stretches_per_bandwidth * places / population.rule_of_thumb
        ).astype(int)
        effects = [design_effect(weights * residuals, x[continuous], stretch) for x in groupings]
        bins = bins._replace(variance=bins.variance * (sum(effects) - (len(effects) - 1)))
    return fit_pilot(bins, _model_curve(population, bins, outcome), constants)


def _model_curve(population: Population, bins: Bins, outcome: OutcomeAt) -> Floats:
    constants, axis = population.constants.pilot, population.axis
    order = np.argsort(population.places)
    places = np.linspace(bins.dose[0], bins.dose[-1], constants.curve_doses)
    doses = np.interp(
        places, population.places[order], population.dose[population.continuous][order]
    )
    # The curve is the continuous part's, even where a point of the grid falls on a point mass.
    doses += 1e-6 * axis.spread * (axis.atom_of(doses) >= 0)
    rows = np.linspace(0, population.n - 1, constants.curve_rows).astype(int)
    means = outcome(np.repeat(doses, len(rows)), np.tile(rows, len(doses))).mean
    return CubicSpline(places, means.reshape(len(doses), -1).mean(axis=1))(bins.dose)
