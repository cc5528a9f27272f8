"""Checks in time: errors that are correlated from row to row, and a panel's strict exogeneity."""

import numpy as np
from scipy.special import stdtr

from sharpbounds.data.covariances import lagged_products
from sharpbounds.data.dependence import panel_unit
from sharpbounds.data.fixed_effects import is_nested
from sharpbounds.errors import spell
from sharpbounds.inference.bounds import Bounds
from sharpbounds.nuisance.offsets import with_bends
from sharpbounds.numerics.arrays import ALL, Floats, Ints

_CLEAR = 3.5  # standard errors
# The share that correlation adds to a variance. Only part of the curve's comes from its level.
_SLOPE_EXCESS, _LEVEL_EXCESS = 0.25, 1.0
_SORTED = 0.8  # the rises from one row to the next less the falls, as a share of both
_LEAD_OR_LAG = 0.005  # the p-value of either


def is_correlated(scores: Floats, periods: Ints, least_excess: float) -> bool:
    """Whether near rows' products exceed those of rows a little further apart.

    A table that is sorted by a covariate has scores that drift, which raises both alike.
    """
    count = int(periods.max()) + 1
    lags = np.arange(3 * (window := int(np.ceil(count ** (1 / 3))) + 1))

    def products(values: Floats) -> Floats:
        found = lagged_products(np.bincount(periods, values), len(lags) - 1)
        return found - (lags == 0) * (values @ values)  # no row is paired with itself

    kernel, pairs = np.maximum(1 - lags / window, 0), products(np.ones(len(scores)))
    kernel[window:] = -(kernel @ pairs) / pairs[window:].sum()
    excess, variance = kernel @ products(scores), 2 * kernel**2 @ products(scores**2)
    return bool(excess > max(least_excess * (scores @ scores), _CLEAR * np.sqrt(abs(variance))))


def _is_sorted(values: Floats) -> bool:
    steps = np.sign(np.diff(values))
    return bool(abs(steps.sum()) > _SORTED * np.abs(steps).sum())


def _serial_cautions(bounds: Bounds) -> tuple[str, str]:
    """Of every answer, and of the curve alone."""
    sample, population, predictions = bounds.fit.sample, bounds.population, bounds.predictions
    if sample.sampling.units is not None:  # clusters, strata or `time`
        return "", ""
    weights = population.weights * population.axis.is_inlier(population.dose) * sample.n
    level = weights * (predictions.outcome - predictions.observed.mean)
    slope = level * (population.axis.transformed(population.dose) - predictions.propensity.mean)
    level, slope = level - level.mean(), slope - slope.mean()
    order, places = np.argsort(sample.rows), np.arange(sample.n)
    is_in_order = not (_is_sorted(sample.dose[order]) or _is_sorted(sample.outcome[order]))
    dates, call = sample.timeline, "`time`"
    is_dated = dates is not None and is_correlated(slope, dates.periods, _SLOPE_EXCESS)
    if bounds.fit.settings.inference == "bootstrap":
        call = "long runs of periods as `clusters`"
    elif dates and is_dated:
        call = spell('time="{}"', 'time = "{}"').format(dates.name)
    advice = f"For a series, give {call}. For a panel, or related rows, give `clusters`."
    if dates and is_dated:
        where = f"'{dates.name}'"
    elif is_in_order and is_correlated(slope[order], places, _SLOPE_EXCESS):
        where = "the table's rows"
    elif is_in_order and is_correlated(level[order], places, _LEVEL_EXCESS):
        return "", (
            "The outcome's residuals are serially correlated along the table's rows, so the "
            f"intervals on the curve's level are too narrow. A slope's are not affected. {advice}"
        )
    else:
        return "", ""
    return (
        f"The errors are serially correlated along {where}. The intervals treat the rows as "
        f"independent, so they are too narrow. {advice}",
        "",
    )


def serial_caution(bounds: Bounds, *, of_curve: bool) -> str:
    return bounds.cache.get(("serial cautions",), lambda: _serial_cautions(bounds))[of_curve]


def _in_neighbouring_periods(values: Floats, units: Ints, periods: Ints) -> Floats:
    """(n, 2): the mean in a row's unit one period earlier and later, or 0 if it has no row then."""
    keys, cells = np.unique(units * (periods.max() + 2) + periods, return_inverse=True)
    means = np.bincount(cells, values) / np.bincount(cells)
    follows = np.diff(keys) == 1
    earlier, later = np.append(0, means[:-1] * follows), np.append(means[1:] * follows, 0)
    return np.column_stack([earlier, later])[cells]


def lag_and_lead(bounds: Bounds) -> list[tuple[float, float]]:
    return bounds.cache.get(("lag and lead",), lambda: _lag_and_lead(bounds))


def _lag_and_lead(bounds: Bounds) -> list[tuple[float, float]]:
    """Their t and p-values, beside all that is adjusted for. Empty without a panel and `time`.

    Under strict exogeneity no function of a unit's doses predicts the outcome's error. So the first
    and last periods can stay in, with the unit's usual dose for the one that they lack.
    """
    scaled, sample, covariance = bounds.fit.scaled, bounds.fit.sample, bounds.covariance
    absorber, timeline, weights = scaled.absorber, sample.timeline, sample.weights
    unit = panel_unit(sample.absorbed, timeline) if timeline and timeline.is_given else None
    if absorber is None or timeline is None or unit is None:
        return []
    dose = absorber.within(scaled.axis.standardised(sample.dose))
    # Errors that are clustered more finely would not suit a dose that the whole level shares.
    clusters = sample.clusters
    units = clusters if clusters is not None and is_nested(clusters, unit.codes) else unit.codes
    neighbours = _in_neighbouring_periods(dose, units, timeline.periods)
    features = with_bends(scaled.outcome_features(sample.dose, scaled.features(ALL)))
    columns = absorber.within(np.column_stack([neighbours, scaled.outcome, features]))
    gram = (columns.T * weights) @ columns

    def residuals(target: int, given: list[int]) -> Floats:
        others, coefficients = [*given, *range(3, len(gram))], np.eye(len(gram))[target]
        coefficients[others] = -np.linalg.lstsq(gram[np.ix_(others, others)], gram[others, target])[
            0
        ]
        return columns @ coefficients

    errors = residuals(2, [0, 1]) / np.sqrt(1 - absorber.leverage(sample.sampling.clusterings))
    found = []
    for own in (residuals(0, [1]), residuals(1, [0])):
        if weights @ own**2 < 1e-3 * (weights @ dose**2):  # as with two periods
            return []
        se = np.sqrt(covariance.variance(covariance.scores(weights * own * errors)))
        t = float(weights @ (own * columns[:, 2]) / max(se, 1e-12))
        degrees = covariance.degrees_of_freedom((weights * own) ** 2)
        found.append((t, 2 * float(stdtr(degrees, -abs(t)))))
    return found


def exogeneity_caution(bounds: Bounds) -> str:
    tests = lag_and_lead(bounds)
    names = ("lag, the dose one period earlier", "lead, the dose one period later")
    failed = [
        f"{name} (t = {t:.1f})"
        for name, (t, p) in zip(names, tests, strict=False)
        if p < _LEAD_OR_LAG
    ]
    if not failed:
        return ""
    return (
        f"Strict exogeneity seems to fail: the outcome also follows the dose's "
        f"{', and its '.join(failed)}. Fixed effects are then biased, and Γ does not cover that. "
        "If the dose has lagged effects, add its lags as covariates. If it responds to past "
        "outcomes, adjust for those in place of the units' effects."
    )
