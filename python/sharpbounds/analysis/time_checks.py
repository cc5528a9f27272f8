"""Checks in time: errors that are correlated from row to row, and a panel's strict exogeneity."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from sharpbounds.data.covariances import lagged_products
from sharpbounds.data.dependence import panel_unit
from sharpbounds.data.fixed_effects import is_nested
from sharpbounds.errors import spell
from sharpbounds.inference.bounds import Bounds
from sharpbounds.nuisance.offsets import with_bends
from sharpbounds.numerics.arrays import ALL, Floats, Ints
from sharpbounds.numerics.least_squares import solve_normal_equations

# These decide a warning, and change no number.
_CLEAR = 3.5  # standard errors
_SLOPE_EXCESS = 0.25  # the share that correlation adds to the slope's variance
_LEVEL_EXCESS = 1.0  # and to that of the curve's level, which is only part of the curve's
_SORTED = 0.8  # the rises from one row to the next less the falls, as a share of both
_LAG_OR_LEAD_P = 0.005  # of either, so that about 1% of sound panels are doubted


class SerialCautions(NamedTuple):
    of_all: str = ""  # the answers
    of_curve: str = ""  # alone


def is_correlated(scores: Floats, periods: Ints, least_excess: float) -> bool:
    """Whether near rows' products exceed those of rows a little further apart.

    A table that is sorted by a covariate has scores that drift, which raises both alike.
    """
    window = int(np.ceil((int(periods.max()) + 1) ** (1 / 3))) + 1
    lags = np.arange(3 * window)

    def products(values: Floats) -> Floats:
        by_lag = lagged_products(np.bincount(periods, values), lags[-1])
        by_lag[0] -= values @ values  # no row is paired with itself
        return by_lag

    # Bartlett's weights within the window, and beyond it negative ones that cancel a drift.
    kernel = np.maximum(1 - lags / window, 0)
    n_pairs = products(np.ones(len(scores)))
    kernel[window:] = -(kernel @ n_pairs) / n_pairs[window:].sum()
    excess = kernel @ products(scores)
    se = np.sqrt(abs(2 * kernel**2 @ products(scores**2)))
    return bool(excess > max(least_excess * (scores @ scores), _CLEAR * se))


def _is_sorted(values: Floats) -> bool:
    steps = np.sign(np.diff(values))
    return bool(abs(steps.sum()) > _SORTED * np.abs(steps).sum())


def serial_cautions(bounds: Bounds) -> SerialCautions:
    return bounds.cache.get(("serial cautions",), lambda: _serial_cautions(bounds))


def _serial_cautions(bounds: Bounds) -> SerialCautions:
    sample = bounds.fit.sample
    if sample.sampling.units is not None or sample.sampling.replicates:  # the design is given
        return SerialCautions()
    population = bounds.population
    predictions = bounds.predictions
    weights = np.where(population.axis.is_inlier(population.dose), population.weights * sample.n, 0)
    dose_residual = population.axis.transformed(population.dose) - predictions.propensity.mean
    level_scores = weights * (predictions.outcome - predictions.observed.mean)
    slope_scores = level_scores * dose_residual
    level_scores -= level_scores.mean()
    slope_scores -= slope_scores.mean()

    def advice(argument: str = "`time`") -> str:
        if bounds.fit.settings.inference == "bootstrap":
            argument = "long runs of periods as `clusters`"
        return f"For a series, give {argument}. For a panel, or related rows, give `clusters`."

    def of_all(where: str, remedy: str) -> SerialCautions:
        return SerialCautions(
            of_all=f"The errors are serially correlated along {where}. The intervals treat the "
            f"rows as independent, so they are too narrow. {remedy}"
        )

    dates = sample.timeline
    if dates is not None and is_correlated(slope_scores, dates.periods, _SLOPE_EXCESS):
        argument = spell(f'time="{dates.name}"', f'time = "{dates.name}"')
        return of_all(f"'{dates.name}'", advice(argument))
    order = np.argsort(sample.rows)  # the table's
    if _is_sorted(sample.dose[order]) or _is_sorted(sample.outcome[order]):
        return SerialCautions()  # that order is no order in time
    places = np.arange(sample.n)
    if is_correlated(slope_scores[order], places, _SLOPE_EXCESS):
        return of_all("the table's rows", advice())
    if is_correlated(level_scores[order], places, _LEVEL_EXCESS):
        return SerialCautions(
            of_curve="The outcome's residuals are serially correlated along the table's rows, so "
            "the intervals on the curve's level are too narrow. A slope's are not affected. "
            f"{advice()}"
        )
    return SerialCautions()


def _in_neighbouring_periods(values: Floats, units: Ints, periods: Ints) -> Floats:
    """(n, 2): the mean in a row's unit one period earlier and later, or 0 if it has no row then."""
    keys, cells = np.unique(units * (periods.max() + 2) + periods, return_inverse=True)
    means = np.bincount(cells, values) / np.bincount(cells)
    follows = np.diff(keys) == 1
    earlier = np.append(0, np.where(follows, means[:-1], 0))
    later = np.append(np.where(follows, means[1:], 0), 0)
    return np.column_stack([earlier, later])[cells]


def lag_and_lead(bounds: Bounds) -> list[tuple[float, float]]:
    """Their t and p-values, beside all that is adjusted for. Empty without a panel and `time`."""
    return bounds.cache.get(("lag and lead",), lambda: _lag_and_lead(bounds))


def _lag_and_lead(bounds: Bounds) -> list[tuple[float, float]]:
    """Under strict exogeneity no function of a unit's doses predicts the outcome's error.

    So the first and last periods can stay in, with the unit's usual dose for the one they lack.
    """
    scaled = bounds.fit.scaled
    sample = scaled.sample
    absorber = scaled.absorber
    timeline = sample.timeline
    if absorber is None or timeline is None or not timeline.is_given:
        return []
    unit = panel_unit(sample.absorbed, timeline)
    if unit is None:
        return []
    # Errors that are clustered more finely would not suit a dose that the whole level shares.
    units = unit.codes
    if sample.clusters is not None and is_nested(sample.clusters, unit.codes):
        units = sample.clusters

    weights = sample.weights
    dose = absorber.within(scaled.axis.standardised(sample.dose))
    neighbours = _in_neighbouring_periods(dose, units, timeline.periods)
    controls = with_bends(scaled.outcome_features(sample.dose, scaled.features(ALL)))
    columns = absorber.within(np.column_stack([neighbours, scaled.outcome, controls]))
    lag, lead, outcome = range(3)
    gram = (columns.T * weights) @ columns

    def residuals(target: int, given: list[int]) -> Floats:
        others = [*given, *range(3, len(gram))]
        slopes = np.zeros(len(gram))
        slopes[others] = solve_normal_equations(gram[np.ix_(others, others)], gram[others, target])
        return columns[:, target] - columns @ slopes

    leverage = absorber.leverage(sample.sampling.clusterings)
    errors = residuals(outcome, [lag, lead]) / np.sqrt(1 - leverage)
    covariance = bounds.covariance
    tests = []
    for tested in (residuals(lag, [lead]), residuals(lead, [lag])):
        if weights @ tested**2 < 1e-3 * (weights @ dose**2):  # none is left, as with two periods
            return []
        se = np.sqrt(covariance.variance(covariance.scores(weights * tested * errors)))
        t = float(weights @ (tested * columns[:, outcome]) / max(se, 1e-12))
        degrees = covariance.degrees_of_freedom((weights * tested) ** 2)
        tests.append((t, 2 * float(stdtr(degrees, -abs(t)))))
    return tests


def exogeneity_caution(bounds: Bounds) -> str:
    names = ("lag, the dose one period earlier", "lead, the dose one period later")
    tests = zip(names, lag_and_lead(bounds), strict=False)
    failed = [f"{name} (t = {t:.1f})" for name, (t, p_value) in tests if p_value < _LAG_OR_LEAD_P]
    if not failed:
        return ""
    return (
        f"Strict exogeneity seems to fail: the outcome also follows the dose's "
        f"{', and its '.join(failed)}. Fixed effects are then biased, and Γ does not cover that. "
        "If the dose has lagged effects, add its lags as covariates. If it responds to past "
        "outcomes, adjust for those in place of the units' effects."
    )
