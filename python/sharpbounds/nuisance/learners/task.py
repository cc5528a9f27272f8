"""One request to a learner, and the linear fit that the built-in learners start from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from sharpbounds.nuisance.family import Encoded, Parts
from sharpbounds.nuisance.learners.ridge import Ridge, fit_logistic, fit_ridge
from sharpbounds.numerics.arrays import Bools, Floats, Ints

_LARGEST_LOGIT = 30  # so that no chance rounds to 0 or 1


class Model(Protocol):
    def parts(self, features: Floats) -> Parts: ...


@dataclass(frozen=True, eq=False)
class Task:
    """Learn the target's distribution from some rows. Tasks share their large arrays."""

    features: Floats  # (n, p)
    target: Encoded
    rows: Ints  # those outside the fold
    weights: Floats  # (n,); a row of weight 0 is not trained on
    clusters: Ints | None  # (n,), where validation should keep them whole
    key: tuple[int, ...]  # seed, role, repeat, fold
    n_dose_features: int = 0
    n_remainders: int = 0  # these and then the terms come last, and only a linear part sees them
    n_terms: int = 0
    n_owners: int | None = None  # the table's rows, if each gives several records here
    draw: int = 0  # the bootstrap draw, from 1
    start: Model | None = None  # a trained model to go on from
    hidden: Bools | None = None  # (p,) columns that a baseline or a user's learner must not see

    @property
    def fold(self) -> int:
        return self.key[3]

    @property
    def n_inputs(self) -> int:
        """The features that are neither remainders nor terms."""
        return self.features.shape[1] - self.n_remainders - self.n_terms

    def training_rows(self) -> Ints:
        rows = self.rows[self.weights[self.rows] > 0]
        return rows if len(rows) else self.rows

    def weights_of(self, rows: Ints) -> Floats:
        """With mean 1. A resample can miss all the rows, which then count equally."""
        weights = self.weights[rows]
        return weights / weights.mean() if weights.any() else np.ones(len(rows))

    def features_of(self, rows: Ints) -> Floats:
        features = self.features.take(rows, axis=0)
        if self.hidden is not None:
            features[:, self.hidden] = 0
        return features


class Learner(Protocol):
    def fit(self, tasks: Sequence[Task], device: str | None) -> list[Model]: ...


@dataclass(frozen=True, eq=False)
class Baseline:
    """Ridge regressions for the continuous part's location and for the odds of each point mass."""

    location: Ridge
    spread: float  # the sd of the location's leave-one-out residuals
    logits: tuple[Ridge, ...]

    def used(self, features: Floats) -> Floats:
        """The features that it was trained on, which may leave out the terms."""
        return features[:, : len(self.location.slopes)]

    def atom_logits(self, features: Floats) -> Floats:
        logits = np.array([logit(features) for logit in self.logits])
        logits = logits.reshape(len(self.logits), len(features))
        return np.clip(logits, -_LARGEST_LOGIT, _LARGEST_LOGIT)


class BaselineFit(NamedTuple):
    """A baseline, with its leave-one-out predictions for the training rows."""

    baseline: Baseline
    rows: Ints
    location: Floats  # (m,)
    logits: Floats  # (A, m)
    is_continuous: Bools  # (m,)


def fit_baseline(task: Task, *, constant: bool = False) -> BaselineFit:
    """With `constant`, the regressions have intercepts only."""
    if constant:
        task = replace(task, hidden=np.ones(task.features.shape[1], dtype=bool))
    rows = task.training_rows()
    ridge, location, spread = _fit_location(task, rows)
    odds, logits = _fit_odds(task, rows)
    is_continuous = task.target.atom[rows] < 0
    return BaselineFit(Baseline(ridge, spread, odds), rows, location, logits, is_continuous)


def _fit_location(task: Task, rows: Ints) -> tuple[Ridge, Floats, float]:
    """The regression for the continuous part, its predictions, and its residuals' sd."""
    location = np.zeros(len(rows))
    is_continuous = task.target.atom[rows] < 0
    used = rows[is_continuous]
    if len(used) <= 2:
        return Ridge.zero(task.features.shape[1]), location, 1.0
    values = task.target.value[used]
    weights = task.weights_of(used)
    ridge, left_out = fit_ridge(
        lambda part: task.features_of(used[part]), values, weights, task.n_dose_features
    )
    location[is_continuous] = left_out
    location[~is_continuous] = ridge(task.features_of(rows[~is_continuous]))
    spread = float(np.sqrt(np.mean(weights * (values - left_out) ** 2)))
    return ridge, location, max(spread, 1e-4)


def _fit_odds(task: Task, rows: Ints) -> tuple[tuple[Ridge, ...], Floats]:
    """Of each point mass against the continuous part, or without one against the first."""
    target = task.target
    models = [Ridge.zero(task.features.shape[1])] * target.n_atoms
    logits = np.zeros((target.n_atoms, len(rows)))
    if not target.n_atoms:
        return (), logits
    atom = target.atom[rows]
    is_reference = atom < 0 if target.has_density else atom == 0
    for index in target.modelled_atoms:
        pair = is_reference | (atom == index)
        if pair.any():
            event = (atom[pair] == index).astype(float)
            used = rows[pair]
            models[index], logits[index, pair] = fit_logistic(
                task.features_of(used), event, task.weights_of(used), task.n_dose_features
            )
            logits[index, ~pair] = models[index](task.features_of(rows[~pair]))
    return tuple(models), np.clip(logits, -_LARGEST_LOGIT, _LARGEST_LOGIT)
