"""Whether the levels of an absorbed factor respond alike, as the curve and the policies assume.

An absorbed effect moves a unit's outcome and its dose, but neither its slope nor its doses' spread.
So if the units whose doses vary most also respond most, both models miss that, and those units
count for too much.
"""

import numpy as np
from scipy.special import stdtr

from sharpbounds.data.fixed_effects import Absorbed
from sharpbounds.data.vectors import is_constant
from sharpbounds.inference.bounds import Bounds
from sharpbounds.inference.row_bounds import RowBounds
from sharpbounds.nuisance.offsets import slow_waves
from sharpbounds.nuisance.population import Group
from sharpbounds.numerics.least_squares import least_squares

_UNLIKE_P = 0.005  # for each factor, so that about 1% of sound panels draw a warning
_ROUNDING = 1e-6  # all that is left where every level's doses have the same spread


def _slope_by_spread(split: RowBounds, factor: Absorbed) -> tuple[float, float]:
    """The t and p-value of the dose times its sd in the row's level, beside a shared curve."""
    population = split.predictions.population
    assert population.absorber is not None
    weights = population.weights
    codes = factor.codes[population.rows]
    if is_constant(population.dose):  # as in a group that is never dosed
        return 0.0, 1.0
    dose = population.axis.standardised(population.dose)
    within = population.absorber.within(dose)
    variance = np.bincount(codes, weights * within**2)[codes] / np.bincount(codes, weights)[codes]
    # A plain regression, since a model's own errors in the curve would pass for a difference.
    features = population.features(population.everyone)
    controls = [population.scaled.outcome_features(population.dose, features), slow_waves(dose)]
    both = np.column_stack([within * np.sqrt(variance), population.outcome])
    columns = population.absorber.within(np.hstack([both, *controls]))
    product, outcome = least_squares(columns[:, 2:], columns[:, :2], weights).residuals.T
    if np.abs(product).max() < _ROUNDING:
        return 0.0, 1.0
    tested = weights * product
    influence = tested * outcome
    se = np.sqrt(split.covariance.variance(split.covariance.scores(influence)))
    t = float(influence.sum() / max(se, 1e-12))
    return t, 2 * float(stdtr(split.covariance.degrees_of_freedom(tested**2), -abs(t)))


def unlike_responses(bounds: Bounds, group: Group | None) -> str:
    return bounds.cache.get(("unlike responses", group), lambda: _complaint(bounds, group))


def _complaint(bounds: Bounds, group: Group | None) -> str:
    for factor in bounds.fit.sample.absorbed:
        t, p_value = _slope_by_spread(bounds.analytic.splits(group)[0], factor)
        if p_value < _UNLIKE_P:
            return (
                f"The levels of '{factor.name}' don't respond alike: the slope is "
                f"{'higher' if t > 0 else 'lower'} in those whose doses vary most (t = {t:.1f}). "
                "The curve and policies give those too much weight, so they are not averages over "
                "all the rows. Ask for each kind of level with `by`, or report the slope."
            )
    return ""
