"""Cox's regression, whose hazard ratio a cohort's ratio of risks is set beside."""

import numpy as np

from sharpbounds.data.follow_up import EVENT
from sharpbounds.nuisance.population import Population
from sharpbounds.numerics.arrays import Bools, Floats
from sharpbounds.numerics.least_squares import cross_products, solve_normal_equations

_MOST_STEPS = 40  # a level with no events has no finite coefficient, and would go on for ever
_SETTLED = 1e-12  # the gain in the mean log likelihood that one more step promises


def cox_regression(population: Population, columns: Floats) -> tuple[float, Floats]:
    """The last column's log hazard ratio, and each row's influence on it.

    Follow-up stops at the horizon, a competing event counts as censoring, and ties are as in
    Breslow's method. Newton's steps start from 0, and are halved if they overshoot.
    """
    settings = population.settings
    follow_up = population.scaled.sample.follow_up
    assert follow_up is not None and settings.horizon is not None
    time = np.minimum(follow_up.time, settings.horizon)
    is_event = follow_up.exits(settings.horizon, settings.cause) == EVENT

    def risk_sets_at(slopes: Floats) -> _RiskSets:
        return _RiskSets(time, is_event, population.weights, columns @ slopes)

    slopes = np.zeros(columns.shape[1])
    risk_sets = risk_sets_at(slopes)
    for _ in range(_MOST_STEPS):
        information = risk_sets.information(columns)
        score = risk_sets.martingale @ columns
        step = solve_normal_equations(information, score)
        if score @ step < _SETTLED:
            break
        to_beat = risk_sets.log_likelihood - _SETTLED
        while (risk_sets := risk_sets_at(slopes + step)).log_likelihood < to_beat:
            step /= 2
        slopes += step
    towards_last = solve_normal_equations(information, np.eye(len(slopes))[-1])
    return float(slopes[-1]), risk_sets.score_residuals(columns @ towards_last)


class _RiskSets:
    """The weighted partial likelihood's sums, at given log relative hazards."""

    def __init__(self, time: Floats, is_event: Bools, weights: Floats, log_hazard: Floats) -> None:
        event_times = np.unique(time[is_event])
        self._last = np.searchsorted(event_times, time, side="right")  # its risk sets, from 1
        self._events = np.where(is_event, weights, 0)
        log_hazard = log_hazard - log_hazard.max()
        self._hazards = weights * np.exp(log_hazard)
        self._totals = np.maximum(self._sums(self._hazards), 1e-300)
        self._events_by_time = np.bincount(self._last, self._events)[1:]
        self._baseline = self._events_by_time / self._totals
        self._expected = self._hazards * self._accumulated(self._baseline)
        self.martingale = self._events - self._expected
        log_totals = np.log(self._totals)
        self.log_likelihood = self._events @ log_hazard - self._events_by_time @ log_totals

    def _sums(self, values: Floats) -> Floats:
        """Over each risk set."""
        return np.cumsum(np.bincount(self._last, values)[:0:-1])[::-1]

    def _accumulated(self, by_time: Floats) -> Floats:
        """For each row, over the risk sets that it is in."""
        return np.append(0, np.cumsum(by_time))[self._last]

    def _means(self, values: Floats) -> Floats:
        return self._sums(self._hazards * values) / self._totals

    def information(self, columns: Floats) -> Floats:
        means = np.column_stack([self._means(column) for column in columns.T])
        squares = cross_products(columns.__getitem__, self._expected)
        return squares - cross_products(means.__getitem__, self._events_by_time)

    def score_residuals(self, values: Floats) -> Floats:
        """Lin and Wei's: ∫ (x − its mean in the risk set) dM, for one column x."""
        means = self._means(values)
        at_own_time = self._events * np.append(0, means)[self._last]
        over_time = self._hazards * self._accumulated(means * self._baseline)
        return values * self.martingale - at_own_time + over_time
