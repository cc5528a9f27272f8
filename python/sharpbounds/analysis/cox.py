"""Cox's regression, whose hazard ratio a cohort's ratio of risks is set beside."""

from contextlib import suppress

import numpy as np

from sharpbounds.data.follow_up import EVENT
from sharpbounds.nuisance.population import Population
from sharpbounds.numerics.arrays import Bools, Floats
from sharpbounds.numerics.least_squares import cross_products, solve_normal_equations

# statsmodels loops over the times and the pairs of columns, so it is given only so much.
_MOST_ROWS = 5000
_MOST_PRODUCTS = 2e7  # rows × columns²
_MOST_STEPS = 30  # a level with no events has no finite coefficient, and would go on for ever
_SETTLED = 1e-12  # the gain in the mean log likelihood that one more step promises
_LARGEST_MOVE = 2.0  # of any row's log hazard in one step, since Newton's may overshoot


def cox_regression(population: Population, columns: Floats) -> tuple[float, Floats]:
    """The last column's log hazard ratio, and each row's influence on it.

    Follow-up stops at the horizon, a competing event counts as censoring, and ties are as in
    Breslow's method. statsmodels takes neither weights nor a large table, so Newton's steps carry
    its answer on to those.
    """
    settings = population.settings
    follow_up = population.scaled.sample.follow_up
    assert follow_up is not None and settings.horizon is not None
    time = np.minimum(follow_up.time, settings.horizon)
    is_event = follow_up.exits(settings.horizon, settings.cause) == EVENT

    slopes = _unweighted_slopes(time, is_event, columns)
    for _ in range(_MOST_STEPS):
        risk_sets = _RiskSets(time, is_event, population.weights, columns @ slopes)
        information = risk_sets.information(columns)
        score = risk_sets.martingale @ columns
        step = solve_normal_equations(information, score)
        if score @ step < _SETTLED:
            break
        slopes = slopes + step * min(1, _LARGEST_MOVE / np.abs(columns @ step).max())
    towards_last = solve_normal_equations(information, np.eye(len(slopes))[-1])
    return float(slopes[-1]), risk_sets.score_residuals(columns @ towards_last)


def _unweighted_slopes(time: Floats, is_event: Bools, columns: Floats) -> Floats:
    from statsmodels.duration.hazard_regression import PHReg  # which is slow to import

    n, width = columns.shape
    stride = 1 + int(n / min(_MOST_ROWS, _MOST_PRODUCTS / width**2))
    rows = np.arange(0, n, stride)
    if is_event[rows].sum() > width:
        model = PHReg(time[rows], columns[rows], is_event[rows].astype(int))
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            fitted = model.fit(maxiter=8, warn_convergence=False)
            if model.loglike(fitted.params) > model.loglike(np.zeros(width)):
                return fitted.params
    return np.zeros(width)


class _RiskSets:
    """The weighted partial likelihood's sums, at given log relative hazards."""

    def __init__(self, time: Floats, is_event: Bools, weights: Floats, log_hazard: Floats) -> None:
        event_times = np.unique(time[is_event])
        self._last = np.searchsorted(event_times, time, side="right")  # its risk sets, from 1
        self._events = np.where(is_event, weights, 0)
        self._hazards = weights * np.exp(log_hazard - log_hazard.max())
        self._totals = np.maximum(self._sums(self._hazards), 1e-300)
        self._events_by_time = np.bincount(self._last, self._events)[1:]
        self._baseline = self._events_by_time / self._totals
        self._expected = self._hazards * self._accumulated(self._baseline)
        self.martingale = self._events - self._expected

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
