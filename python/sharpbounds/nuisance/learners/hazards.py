"""Hazards from any built-in learner of a discrete distribution.

Records that mark an exit are set against records that stand for time at risk, so the odds of an
exit are its hazard. That gives relative hazards in a few periods, and Breslow's baseline does the
rest. Follow-up is in J cells, and a period is a run of cells.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sharpbounds.nuisance.family import Encoded, Parts
from sharpbounds.nuisance.learners.task import Learner, Model, Task
from sharpbounds.numerics.arrays import Floats, Ints

_MOST_PERIODS = 3  # but for waves; each adds a record for every row that reaches it
_WAVE_SHARE = 0.2  # of the exits, in one cell
_LEAST_WAVE_EXITS = 50  # fewer could not tell their own relative hazards
_BASELINE_STEPS = 100  # a few suffice, but for a cell that nearly all its rows leave
_CLOSE_ENOUGH = 1e-3  # of a cell's exits; the step that follows leaves far less


def _with_period(features: Floats, period: Ints | int, n_periods: int) -> Floats:
    """The period's indicators, and its product with the dose, whose hazards may cross."""
    period = np.broadcast_to(period, len(features))
    indicators = period[:, None] == np.arange(1, n_periods)
    by_dose = (period - (n_periods - 1) / 2) * features[:, 0]
    return np.hstack([indicators, by_dose[:, None], features], dtype=features.dtype)


def _relative_hazards(model: Model, features: Floats, periods: Ints) -> Floats:
    """(kinds of exit, periods, n): the odds of each exit against a record of time at risk."""
    n_periods = int(periods[-1]) + 1
    odds = []
    for period in range(n_periods):
        chances = model.parts(_with_period(features, period, n_periods)).weights.astype(float)
        odds.append(chances[1:] / np.maximum(chances[0], 1e-6))
    return np.stack(odds, axis=1) + 1e-12


def _exit_chances(rates: Floats) -> Floats:
    """Of each kind of exit within a cell, from the kinds' rates along the first axis."""
    total = np.maximum(rates.sum(axis=0), 1e-300)
    return rates * (-np.expm1(-np.minimum(total, 25)) / total)


def survival_at_edges(chances: Floats) -> Floats:
    """(J + 1, n), from 1 at the start."""
    return np.cumprod(np.vstack([np.ones(chances.shape[2]), 1 - chances.sum(axis=0)]), axis=0)


@dataclass(frozen=True, eq=False)
class HazardModel:
    relative: Model
    baseline: Floats  # (kinds of exit, J); the first kind is the event that is asked about
    periods: Ints  # (J,), of each cell
    by_cell: bool  # whether the outcome is the exit's time, rather than its kind
    n_read: int | None = None  # the cells that end by the horizon, if that is not the last

    def chances(self, features: Floats) -> Floats:
        """Of each kind of exit in each cell, for a row that has lasted until it; (kinds, J, n)."""
        relative = _relative_hazards(self.relative, features, self.periods)
        read = slice(self.n_read)
        return _exit_chances(self.baseline[:, read, None] * relative[:, self.periods[read]])

    def outcome_masses(self, exits: Floats, survival: Floats) -> Floats:
        """Masses on exits (kinds, J, n) and on lasting to the horizon, as masses on outcomes."""
        if self.by_cell:
            return np.vstack([exits[0], survival])
        return np.array([survival + exits[1:].sum(axis=(0, 1)), exits[0].sum(axis=0)])

    def parts(self, features: Floats) -> Parts:
        chances = self.chances(features)
        survival = survival_at_edges(chances)
        masses = self.outcome_masses(chances * survival[:-1], survival[-1])
        return Parts(masses, means=masses[:0], scales=masses[:0])


def _periods_of(n_exits: Ints) -> Ints:
    """Each cell's period, from its count of exits. Periods hold like shares, or one wave."""
    share_before = (np.cumsum(n_exits) - n_exits / 2) / max(int(n_exits.sum()), 1)
    periods = np.minimum(share_before * _MOST_PERIODS, _MOST_PERIODS - 1).astype(int)
    # A wave, such as the end of one arm's follow-up, takes other rows than the cells beside it.
    is_wave = n_exits > max(_WAVE_SHARE * n_exits.sum(), _LEAST_WAVE_EXITS)
    starts_period = (np.diff(periods) > 0) | is_wave[1:] | is_wave[:-1]
    periods = np.append(0, np.cumsum(starts_period))
    # A period with no exit of its own is part of its neighbour.
    with_exits = np.unique(periods[n_exits > 0]) if n_exits.any() else periods[:1]
    return np.minimum(np.searchsorted(with_exits, periods), len(with_exits) - 1)


def _exposures(last: Ints, kind: Ints, n_exits: Ints, periods: Ints) -> Floats:
    """(periods, n): time at risk, as the sample's cumulative hazard over that of a mean period."""
    n_ending = np.bincount(last, minlength=len(periods) + 1)
    n_at_risk = np.cumsum(n_ending[::-1])[::-1][1:]
    hazards = (n_exits + 1e-9) / np.maximum(n_at_risk, 1)
    by_period = np.where(periods == np.unique(periods)[:, None], hazards, 0)
    cumulative = np.cumsum(np.pad(by_period, ((0, 0), (1, 0))), axis=1)
    # A row is at risk for half of the cell in which it exits.
    last_whole = np.where(kind > 0, last - 1, last)
    return (cumulative[:, last] + cumulative[:, last_whole]) / 2 / cumulative[:, -1].mean()


@dataclass(frozen=True, eq=False)
class HazardLearner:
    learner: Learner
    last: Ints  # (n,), the last cell in which a row is at risk, from 1
    kind: Ints  # (n,), of its exit there, from 1; or 0 if it has none
    n_cells: int
    by_cell: bool
    n_read: int | None = None

    @property
    def _n_kinds(self) -> int:
        return max(int(self.kind.max()), 1)

    def fit(self, tasks: Sequence[Task], device: str | None) -> list[Model]:
        """The tasks share their features."""
        leavers = np.flatnonzero(self.kind)
        n_exits = np.bincount(self.last[leavers], minlength=self.n_cells + 1)[1:]
        periods = _periods_of(n_exits)
        n_periods = int(periods[-1]) + 1

        # A record for each period in which a row is at risk, and then one for each exit.
        exposures = _exposures(self.last, self.kind, n_exits, periods)
        period_at_risk, at_risk = np.nonzero(exposures)
        owner = np.concatenate([at_risk, leavers])
        period = np.concatenate([period_at_risk, periods[self.last[leavers] - 1]])
        mark = np.concatenate([np.zeros_like(at_risk), self.kind[leavers]])
        weight = np.concatenate([exposures[period_at_risk, at_risk], np.ones(len(leavers))])

        features = _with_period(tasks[0].features[owner], period, n_periods)
        target = Encoded(np.zeros(len(owner)), mark, self._n_kinds + 1, has_density=False)
        on_records = [
            replace(
                task,
                features=features,
                target=target,
                rows=np.flatnonzero(np.isin(owner, task.rows)),
                weights=task.weights[owner] * weight,
                clusters=owner if task.clusters is None else task.clusters[owner],
                n_dose_features=task.n_dose_features + n_periods,
                n_owners=len(task.weights),
                start=task.start.relative if isinstance(task.start, HazardModel) else None,
            )
            for task in tasks
        ]
        return [
            HazardModel(
                model, self._baseline(model, task, periods), periods, self.by_cell, self.n_read
            )
            for model, task in zip(self.learner.fit(on_records, device), tasks, strict=True)
        ]

    def _baseline(self, model: Model, task: Task, periods: Ints) -> Floats:
        """The rates at which each cell's expected exits are those observed in the training rows."""
        rows = task.training_rows()
        weights = task.weights_of(rows)
        last, kind = self.last[rows], self.kind[rows]
        # Networks run twice as fast in single precision, and the sums below are in double.
        relative = _relative_hazards(model, task.features_of(rows).astype(np.float32), periods)
        baseline = np.zeros((self._n_kinds, self.n_cells))
        for cell, period in enumerate(periods, start=1):
            ends_here = last == cell
            observed = np.bincount(kind[ends_here], weights[ends_here], len(baseline) + 1)[1:]
            if not observed.any():
                continue
            relative_at_risk = relative[:, period, last >= cell]
            weights_at_risk = weights[last >= cell]
            rates = observed / (relative_at_risk @ weights_at_risk)
            for _ in range(_BASELINE_STEPS):
                expected = _exit_chances(rates[:, None] * relative_at_risk) @ weights_at_risk
                rates *= observed / np.maximum(expected, 1e-300)
                if np.allclose(expected, observed, rtol=_CLOSE_ENOUGH, atol=0):
                    break
            baseline[:, cell - 1] = rates
        return baseline
