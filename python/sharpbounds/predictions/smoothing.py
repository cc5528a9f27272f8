"""The pilot fit of a population's curve."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import CubicSpline

from sharpbounds._arrays import Floats, Ints
from sharpbounds.estimators.pilot import Bins, Pilot, bin_residuals, design_effect, fit_pilot
from sharpbounds.laws import Law
from sharpbounds.predictions.population import Population

OutcomeLaw = Callable[[Floats, Ints], Law]


def curve_pilot(population: Population, residuals: Floats, law: OutcomeLaw) -> Pilot | None:
    """None where there are too few rows or doses for one."""
    constants, body, places = population.constants.pilot, population.body, population.body_places
    if len(body) < constants.least_rows:
        return None
    residuals, weights = residuals[body], population.weights[body]
    width = population.rule_of_thumb / constants.bins_per_bandwidth
    bins = bin_residuals(places, residuals, weights, width, constants)
    if len(bins.position) < constants.least_bins:
        return None
    if (clusters := population.sampling.clusters) is not None:
        stretch = np.floor(2 * places / population.rule_of_thumb).astype(int)
        inflation = design_effect(weights * residuals, clusters[body], stretch)
        bins = bins._replace(variance=bins.variance * inflation)
    return fit_pilot(bins, _model_curve(population, bins, law), constants)


def _model_curve(population: Population, bins: Bins, law: OutcomeLaw) -> Floats:
    constants, axis = population.constants.pilot, population.axis
    order = np.argsort(population.body_places)
    places = np.linspace(bins.position[0], bins.position[-1], constants.curve_doses)
    doses = np.interp(
        places, population.body_places[order], population.dose[population.body][order]
    )
    # The curve is the body's, even where a point of the grid falls on a point mass.
    doses += 1e-6 * axis.spread * (axis.atom_of(doses) >= 0)
    rows = np.linspace(0, population.n - 1, constants.curve_rows).astype(int)
    means = law(np.repeat(doses, len(rows)), np.tile(rows, len(doses))).mean
    return CubicSpline(places, means.reshape(len(doses), -1).mean(axis=1))(bins.position)
