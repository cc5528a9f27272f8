"""A panel's strict exogeneity: whether the dose's lag or lead predicts the outcome."""

from collections.abc import Iterator

import numpy as np
from scipy.special import stdtr

from sharpbounds.checks.doubt import Doubt
from sharpbounds.data.dependence import panel_unit
from sharpbounds.data.fixed_effects import is_nested
from sharpbounds.inference.bounds import Bounds
from sharpbounds.numerics.arrays import ALL, Floats, Ints
from sharpbounds.numerics.least_squares import solve_normal_equations

_LAG_OR_LEAD_P = 0.005  # of either, so that about 1% of sound panels are doubted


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
    timeline = sample.given_timeline
    if absorber is None or timeline is None:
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
    controls = scaled.with_bends(scaled.outcome_features(sample.dose, scaled.features(ALL)))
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


def failed_exogeneity(bounds: Bounds) -> Iterator[Doubt]:
    names = ("lag, the dose one period earlier", "lead, the dose one period later")
    tests = lag_and_lead(bounds)
    failed = [
        f"{name} (t = {t:.1f})"
        for name, (t, p_value) in zip(names, tests, strict=False)
        if p_value < _LAG_OR_LEAD_P
    ]
    if failed:
        yield Doubt(
            "strict_exogeneity",
            "Strict exogeneity seems to fail: the outcome also follows the dose's "
            f"{', and its '.join(failed)}. Fixed effects are then biased, and Γ does not cover "
            "that.",
            {"lag_and_lead": tests},
            "If the dose has lagged effects, add its lags as covariates. If it responds to past "
            "outcomes, adjust for those in place of the units' effects.",
        )
