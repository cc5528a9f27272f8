"""The pilot fit of a population's curve."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import CubicSpline

from sharpbounds._arrays import Floats, Ints
from sharpbounds.nuisance.distributions import Distribution
from sharpbounds.nuisance.population import Population
from sharpbounds.smoothing.pilot import Bins, Pilot, bin_residuals, design_effect, fit_pilot

OutcomeDistribution = Callable[[Floats, Ints], Distribution]


def curve_pilot(
    population: Population, residuals: Floats, distribution: OutcomeDistribution
) -> Pilot | None:
    """None where there are too few rows or doses for one."""
    constants, continuous, places = (
        population.constants.pilot,
        population.continuous,
        population.continuous_places,
    )
    if len(continuous) < constants.least_rows:
        return None
    residuals, weights = residuals[continuous], population.weights[continuous]
    width = population.rule_of_thumb / constants.bins_per_bandwidth
    bins = bin_residuals(places, residuals, weights, width, constants)
    if len(bins.dose) < constants.least_bins:
        return None
    if (clusters := population.sampling.clusters) is not None:
        stretch = np.floor(2 * places / population.rule_of_thumb).astype(int)
        inflation = design_effect(weights * residuals, clusters[continuous], stretch)
        bins = bins._replace(variance=bins.variance * inflation)
    return fit_pilot(bins, _model_curve(population, bins, distribution), constants)


def _model_curve(population: Population, bins: Bins, distribution: OutcomeDistribution) -> Floats:
    constants, axis = population.constants.pilot, population.axis
    order = np.argsort(population.continuous_places)
    places = np.linspace(bins.dose[0], bins.dose[-1], constants.curve_doses)
    doses = np.interp(
        places, population.continuous_places[order], population.dose[population.continuous][order]
    )
    # The curve is the continuous part's, even where a point of the grid falls on a point mass.
    doses += 1e-6 * axis.spread * (axis.atom_of(doses) >= 0)
    rows = np.linspace(0, population.n - 1, constants.curve_rows).astype(int)
    means = distribution(np.repeat(doses, len(rows)), np.tile(rows, len(doses))).mean
    return CubicSpline(places, means.reshape(len(doses), -1).mean(axis=1))(bins.dose)
