"""Learners from outside: scikit-learn estimators, and users' own distributions.

Their fitted state can't be saved as arrays, so each gives a few numbers per row (its *digest*),
which are tabulated. A digest starts with the chance of each point mass.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from sharpbounds.errors import InputError
from sharpbounds.nuisance.family import Parts
from sharpbounds.nuisance.learners.linear import ResidualDistribution, fit_residual_distribution
from sharpbounds.nuisance.learners.meta_estimators import fitted_copy, gives_chances, picks_columns
from sharpbounds.nuisance.learners.protocol import checked_parts
from sharpbounds.nuisance.learners.ridge import Ridge, fit_logistic, fit_ridge
from sharpbounds.nuisance.learners.task import Task
from sharpbounds.numerics.arrays import Floats, Ints
from sharpbounds.numerics.lazy import cached_property
from sharpbounds.numerics.streams import stream

_LEAST_CHANCE = 0.002  # forests predict exactly 0, which no weight or bound should trust
_LEAST_OF_SHARE = 0.1  # of the rarest value's share of the rows, if that is less


@dataclass(frozen=True, eq=False)
class UserScale:
    """How to show standardised arrays to a learner in the user's terms."""

    argument: str  # "outcome_learner" or "dose_learner"
    target: Floats  # (n,), as the learner is to see it
    target_centre: float
    target_scale: float
    columns: list[int]  # the features that it sees, with their names, centres and scales
    names: list[str]
    centre: Floats
    scale: Floats
    tails: tuple[tuple[int, float], ...]  # each one's input, and its size

    def with_tails(self, features: Floats) -> Floats:
        """The inputs, with the values that were set apart from them added back."""
        n_inputs = max(self.columns, default=-1) + 1
        inputs = features[:, :n_inputs].copy()
        for number, (column, size) in enumerate(self.tails):
            inputs[:, column] += size * features[:, n_inputs + number]
        return inputs

    def frame(self, features: Floats) -> pd.DataFrame:
        values = self.with_tails(features)[:, self.columns] * self.scale + self.centre
        whole = np.round(values)
        is_rounding = np.abs(values - whole) < 1e-12 * np.abs(self.scale)
        return pd.DataFrame(np.where(is_rounding, whole, values), columns=self.names)

    def standardised(self, values: Floats) -> Floats:
        return (values - self.target_centre) / self.target_scale


@dataclass(frozen=True, eq=False)
class Digest:
    """How a model's digest (P, m) becomes the parts of a distribution."""

    n_atoms: int
    residuals: ResidualDistribution | None = None  # then the last rows are a location and a scale

    def parts(self, digest: Floats) -> Parts:
        if self.residuals is not None:
            return self.residuals.parts(digest[-2], digest[-1], digest[:-2])
        n_components = (len(digest) - self.n_atoms) // 3
        return Parts(*np.split(digest, [self.n_atoms + n_components, len(digest) - n_components]))


class ExternalModel(ABC):
    """The learner never sees the terms. Regressions on them correct what it predicts."""

    gives_spread: ClassVar[bool]  # or that is learned from its residuals
    form: Digest
    has_density: bool
    values: Floats = np.empty(0)  # of the point masses, if the learner chooses them
    atom: Ints  # (n,), the point mass that each row is on, or −1
    value: Floats  # (n,), standardised, which the continuous part is to describe

    def __init__(self, task: Task, user_scale: UserScale) -> None:
        self.task = task
        self.user_scale = user_scale
        self._trend: Ridge | None = None  # corrects the location
        self._odds: list[Ridge] = []  # correct the point masses

    @abstractmethod
    def location(self, features: Floats) -> Floats:
        """The mean of the continuous part, before any correction."""

    @abstractmethod
    def _digest(self, features: Floats) -> Floats:
        """With the location corrected, but not yet the point masses."""

    def require_values(self, values: Floats) -> None:
        if not np.array_equal(values, self.values):
            raise InputError(
                f"The law from `{self.user_scale.argument}` must have the same `values` in every "
                "call and in every fold. Fix them beforehand, from the whole table, and give a "
                "probability of 0 to any that the training rows lack."
            )

    @cached_property
    def _least_chance(self) -> float:
        rows = self.task.training_rows()
        shares = np.bincount(self.atom[rows] + 1, self.task.weights_of(rows)) / len(rows)
        return min(_LEAST_CHANCE, _LEAST_OF_SHARE * shares[shares > 0].min())

    def _log_odds(self, masses: Floats) -> Floats:
        return logit(np.clip(masses, self._least_chance, 1 - self._least_chance))

    def _correction(self, features: Floats) -> Floats | float:
        return 0 if self._trend is None else self._trend(features)

    def parts(self, features: Floats) -> Parts:
        return self.form.parts(self.digest(features))

    def digest(self, features: Floats) -> Floats:
        features = features[:, : self.task.features.shape[1]]
        if self.task.hidden is not None:
            features = np.where(self.task.hidden, 0, features)
        digest = self._digest(features)
        if not self._odds:
            return digest
        n_atoms = self.form.n_atoms
        pairs = zip(self._odds, self._log_odds(digest[:n_atoms]), strict=True)
        masses = expit([odds(np.column_stack([own, features])) for odds, own in pairs])
        rest = np.maximum(1 - masses.sum(axis=0), self._least_chance) if self.has_density else 0
        total = masses.sum(axis=0) + rest
        digest[:n_atoms] = masses / total
        if self.form.residuals is None:  # the digest holds the Gaussians' weights, which share it
            shares = self.form.parts(digest).weights[n_atoms:] + 1e-300
            digest[n_atoms : n_atoms + len(shares)] = shares / shares.sum(axis=0) * rest / total
        return digest

    def learn_location(self, out_of_fold: Floats) -> tuple[Ints, Floats]:
        """Correct the location, given each row's from the model that never saw it.

        Returns the training rows of the continuous part, and their corrected locations.
        """
        task = self.task
        rows = task.training_rows()
        rows = rows[self.atom[rows] < 0]
        if len(rows) <= 5:
            return rows, out_of_fold[rows]
        # Trees miss much of a sum of many small effects, and what they miss still confounds.
        residuals = self.value[rows] - out_of_fold[rows]
        n_free = task.n_dose_features if task.n_terms else 0
        self._trend, missed = fit_ridge(
            task.features_of(rows), residuals, task.weights_of(rows), n_free
        )
        return rows, out_of_fold[rows] + missed

    def learn_masses(self, out_of_fold: Floats) -> None:
        """A logistic regression for each point mass, on its predicted odds and the features."""
        task = self.task
        rows = task.training_rows()
        for index, log_odds in enumerate(self._log_odds(out_of_fold[:, rows])):
            inputs = np.column_stack([log_odds, task.features_of(rows)])
            event = (self.atom[rows] == index).astype(float)
            odds, _ = fit_logistic(inputs, event, task.weights_of(rows), 1 + task.n_dose_features)
            self._odds.append(odds)


class LawLearnerModel(ExternalModel):
    """A user's own distribution, whose digest is its weights, means and scales."""

    gives_spread = True

    def __init__(self, learner: Any, task: Task, user_scale: UserScale) -> None:
        super().__init__(task, user_scale)
        rows = task.training_rows()
        features = user_scale.frame(task.features_of(rows))
        self.learner = copy.deepcopy(learner)
        self.learner.fit(features, user_scale.target[rows], task.weights_of(rows))
        self.values, parts = checked_parts(self.learner.predict_law(features), len(rows))
        self.form = Digest(len(self.values))
        self.has_density = len(parts.means) > 0
        # The task's own values may be spread over cells, which a user's distribution doesn't have.
        self.value = user_scale.standardised(user_scale.target)
        self.atom = np.full(len(user_scale.target), -1, np.int32)
        for index, value in enumerate(self.values):
            self.atom[np.isclose(user_scale.target, value, rtol=1e-9, atol=0)] = index

    def location(self, features: Floats) -> Floats:
        weights, means, _ = self.form.parts(self._digest(features))
        return np.average(means, axis=0, weights=weights[len(self.values) :] + 1e-300)

    def _digest(self, features: Floats) -> Floats:
        law = self.learner.predict_law(self.user_scale.frame(features))
        values, parts = checked_parts(law, len(features))
        self.require_values(values)
        means = self.user_scale.standardised(parts.means) + self._correction(features)
        return np.vstack([parts.weights, means, parts.scales / self.user_scale.target_scale])


class EstimatorModel(ExternalModel):
    """One copy of the estimator for the continuous part's location, and one per point mass."""

    gives_spread = False

    def __init__(self, estimator: Any, task: Task, user_scale: UserScale) -> None:
        super().__init__(task, user_scale)
        target = task.target
        self.form = Digest(target.n_atoms)
        self.has_density = target.has_density
        self.atom = target.atom
        self.value = target.value
        self._estimator = estimator
        self._by_name = picks_columns(estimator)
        self._classifies = gives_chances(estimator)

        rows = task.training_rows()
        atom = target.atom[rows]
        # 1 and 2, not 0 and 1, suit regressors that need a positive target.
        no, yes = (0, 1) if self._classifies else (1, 2)
        self._atom_models = [
            self._fitted(rows, np.where(atom == index, yes, no)) for index in target.modelled_atoms
        ]
        if target.has_density:
            continuous = rows[atom < 0] if (atom < 0).any() else rows
            self._location_model = self._fitted(continuous, user_scale.target[continuous])

    def _inputs(self, features: Floats) -> Any:
        if self._by_name:
            return self.user_scale.frame(features)
        if not self.task.n_inputs:
            return np.zeros((len(features), 1))
        inputs = features[:, : self.task.n_inputs].copy()
        if self.user_scale.tails:
            inputs = self.user_scale.with_tails(features)
        # Scaling may reverse a column, and with it any constraint that the effect must rise.
        inputs[:, self.user_scale.columns] *= np.sign(self.user_scale.scale)
        return inputs

    def _fitted(self, rows: Ints, target: Floats) -> Any:
        inputs = self._inputs(self.task.features_of(rows))
        weights = self.task.weights_of(rows)
        seed = int(stream(*self.task.key).integers(2**31))
        return fitted_copy(self._estimator, inputs, target, weights, seed, self.user_scale.argument)

    def _predicted(self, predict: Callable[[Any], Any], features: Floats) -> Floats:
        """Some estimators have no answer for a row unlike those that they were fitted to."""
        try:
            values = np.asarray(predict(self._inputs(features)))
            if np.isfinite(values).all():
                return values
            cause = "it gave values that are not finite"
        except ValueError as error:
            cause = str(error).rstrip(".")
        raise InputError(
            f"The `{self.user_scale.argument}` could not predict for every row: {cause}. Check its "
            "settings, or choose another learner."
        )

    def location(self, features: Floats) -> Floats:
        values = self._predicted(self._location_model.predict, features)
        return self.user_scale.standardised(np.ravel(values))

    def learn_location(self, out_of_fold: Floats) -> tuple[Ints, Floats]:
        """And the distribution of the residuals."""
        task, target = self.task, self.task.target
        rows, location = super().learn_location(out_of_fold)
        features = task.features_of(rows)
        residuals = fit_residual_distribution(
            features, location, self.value[rows], task.weights_of(rows), target.narrowest
        )
        self.form = Digest(target.n_atoms, residuals)
        return rows, location

    def _chance(self, model: Any, features: Floats) -> Floats:
        if self._classifies:
            return self._predicted(model.predict_proba, features) @ model.classes_
        return np.ravel(self._predicted(model.predict, features)) - 1

    def _digest(self, features: Floats) -> Floats:
        masses = np.array([self._chance(model, features) for model in self._atom_models])
        masses = np.maximum(masses.reshape(len(masses), len(features)), self._least_chance)
        masses /= np.maximum(1, masses.sum(axis=0) / (1 - self._least_chance))
        if self.form.residuals is None:
            return np.vstack([1 - masses.sum(axis=0), masses])
        location = self.location(features) + self._correction(features)
        return np.vstack([masses, location, self.form.residuals.scale(features, location)])


def fit_external(learner: Any, tasks: Sequence[Task], user_scale: UserScale) -> list[ExternalModel]:
    """A model per fold. `tasks` must be all the folds of one split."""
    kind = LawLearnerModel if hasattr(learner, "predict_law") else EstimatorModel
    models: list[ExternalModel] = [kind(learner, task, user_scale) for task in tasks]
    for model, other in pairwise(models):
        model.require_values(other.values)
    n = len(tasks[0].features)

    def out_of_fold(predict: Callable[[ExternalModel, Floats], Floats], count: int) -> Floats:
        values = np.empty((count, n))
        for model in models:
            held_out = np.delete(np.arange(n), model.task.rows)
            values[:, held_out] = predict(model, model.task.features_of(held_out))
        return values

    has_terms = tasks[0].n_terms > 0
    if models[0].has_density and (has_terms or not kind.gives_spread):
        (location,) = out_of_fold(lambda model, features: model.location(features), 1)
        for model in models:
            model.learn_location(location)
    n_atoms = models[0].form.n_atoms
    if has_terms and n_atoms:
        masses = out_of_fold(lambda model, features: model.digest(features)[:n_atoms], n_atoms)
        for model in models:
            model.learn_masses(masses)
    return models
