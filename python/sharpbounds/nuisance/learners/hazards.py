"""Hazards from any built-in learner of a discrete distribution.

Rows that mark an exit are set against rows that stand for time at risk, so the odds of an exit are
its hazard. That gives relative hazards in a few periods, and Breslow's baseline does the rest.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sharpbounds.nuisance.family import Encoded, Parts
from sharpbounds.nuisance.learners.task import Learner, Model, Task
from sharpbounds.nuisance.time_grid import TimeGrid
from sharpbounds.numerics.arrays import Floats, Ints

_PERIODS = 3
_BASELINE_STEPS = 6


def _with_period(features: Floats, period: Ints | int, n_periods: int) -> Floats:
    """The period's indicators, and its product with the dose, whose hazards may cross."""
    period = np.broadcast_to(period, len(features))
    indicators = period[:, None] == np.arange(1, n_periods)
    return np.column_stack([indicators, (period - (n_periods - 1) / 2) * features[:, 0], features])


def _relative_hazards(model: Model, features: Floats, n_periods: int) -> Floats:
    """(kinds of exit, periods, n)."""
    chances = [model.parts(_with_period(features, k, n_periods)).weights for k in range(n_periods)]
    return np.stack([each[1:] / np.maximum(each[0], 1e-6) for each in chances], axis=1) + 1e-12


def _exit_chances(rates: Floats) -> Floats:
    """Of each kind of exit within a cell, from the kinds' rates along the first axis."""
    total = np.maximum(rates.sum(axis=0), 1e-300)
    return rates * (-np.expm1(-np.minimum(total, 25)) / total)


@dataclass(frozen=True, eq=False)
class HazardModel:
    relative: Model
    baseline: Floats  # (kinds of exit, J)
    periods: Ints  # (J,), of each cell
    by_cell: bool  # whether the outcome is the exit's time, rather than its kind

    def chances(self, features: Floats) -> Floats:
        """Of each kind of exit in each cell, for a row that has lasted until it; (kinds, J, n)."""
        relative = _relative_hazards(self.relative, features, int(self.periods[-1]) + 1)
        return _exit_chances(self.baseline[:, :, None] * relative[:, self.periods])

    def outcome_masses(self, exits: Floats, survival: Floats) -> Floats:
        """Masses on exits (kinds, J, n) and on lasting to the horizon, as masses on outcomes."""
        if self.by_cell:
            return np.vstack([exits[0], survival])
        return np.array([survival + exits[1:].sum(axis=(0, 1)), exits[0].sum(axis=0)])

    def parts(self, features: Floats) -> Parts:
        chances = self.chances(features)
        survival = survival_at_edges(chances)
        masses = self.outcome_masses(chances * survival[:-1], survival[-1])
        return Parts(masses, masses[:0], masses[:0])


def survival_at_edges(chances: Floats) -> Floats:
    """(J + 1, n), from 1 at the start."""
    return np.cumprod(np.vstack([np.ones(chances.shape[2]), 1 - chances.sum(axis=0)]), axis=0)


class HazardLearner:
    def __init__(self, learner: Learner, grid: TimeGrid, *, censoring: bool, by_cell: bool) -> None:
        self._learner, self._by_cell = learner, by_cell
        self._last, self._kind = last, kind = grid.exits_of(censoring=censoring)
        n_cells = len(grid.times)
        self._n_kinds = max(int(kind.max()), 1)
        counts = np.bincount(last[kind > 0], minlength=n_cells + 1)[1:]
        share = (np.cumsum(counts) - counts / 2) / max(int(counts.sum()), 1)
        periods = np.minimum(share * _PERIODS, _PERIODS - 1).astype(int)
        # A period with no exit of its own is part of its neighbour.
        with_exits = np.unique(periods[counts > 0]) if counts.any() else periods[:1]
        self._periods = np.minimum(np.searchsorted(with_exits, periods), len(with_exits) - 1)
        # Time at risk is counted in the sample's cumulative hazard, and half for an exit's cell.
        at_risk = np.cumsum(np.bincount(last, minlength=n_cells + 1)[::-1])[::-1][1:]
        steps = (
            (counts + 1e-9)
            / np.maximum(at_risk, 1)
            * (self._periods == np.unique(self._periods)[:, None])
        )
        spent = np.cumsum(np.hstack([np.zeros((len(steps), 1)), steps]), axis=1)
        exposure = (spent[:, last] + spent[:, np.maximum(last - (kind > 0), 0)]) / 2
        period, owner = np.nonzero(exposure)
        leavers = np.flatnonzero(kind)
        self._owner = np.concatenate([owner, leavers])
        self._period = np.concatenate([period, self._periods[last[leavers] - 1]])
        self._marks = np.concatenate([0 * owner, kind[leavers]])
        self._exposure = np.concatenate(
            [exposure[period, owner] / spent[:, -1].mean(), 0 * leavers + 1]
        )

    def fit(self, tasks: Sequence[Task], device: str | None) -> list[Model]:
        """The tasks share their features."""
        n_periods, owner = int(self._periods[-1]) + 1, self._owner
        features = _with_period(tasks[0].features[owner], self._period, n_periods)
        target = Encoded(np.zeros(len(owner)), self._marks, self._n_kinds + 1, False, 0.03)
        expanded = [
            replace(
                task,
                features=features,
                target=target,
                rows=np.flatnonzero(np.isin(owner, task.rows)),
                weights=task.weights[owner] * self._exposure,
                clusters=owner if task.clusters is None else task.clusters[owner],
                n_dose_features=task.n_dose_features + n_periods,
                start=task.start.relative if isinstance(task.start, HazardModel) else None,
            )
            for task in tasks
        ]
        return [
            HazardModel(model, self._baseline(model, task), self._periods, self._by_cell)
            for model, task in zip(self._learner.fit(expanded, device), tasks, strict=True)
        ]

    def _baseline(self, model: Model, task: Task) -> Floats:
        """The rates at which each cell's expected exits are those observed in the training rows."""
        rows = task.training_rows()
        weights, last, kind = task.weights_of(rows), self._last[rows], self._kind[rows]
        relative = _relative_hazards(model, task.features_of(rows), int(self._periods[-1]) + 1)
        baseline = np.zeros((self._n_kinds, len(self._periods)))
        for cell, period in enumerate(self._periods):
            observed = np.bincount(kind, weights * (last == cell + 1), self._n_kinds + 1)[1:]
            if observed.any():
                at_risk = last > cell
                own, own_weights = relative[:, period, at_risk], weights[at_risk]
                rates = observed / (own @ own_weights)
                for _ in range(_BASELINE_STEPS):
                    expected = _exit_chances(rates[:, None] * own) @ own_weights
                    rates *= observed / np.maximum(expected, 1e-300)
                baseline[:, cell] = rates
        return baseline
