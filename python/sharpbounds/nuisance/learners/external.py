"""Learners from outside: scikit-learn estimators, and users' own distributions.

Their fitted state can't be saved as arrays, so each gives a few numbers per row (its *digest*),
which are tabulated.
"""

import copy
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from sharpbounds.errors import InputError
from sharpbounds.nuisance.family import Parts
from sharpbounds.nuisance.learners.choice import gives_chances
from sharpbounds.nuisance.learners.linear import ResidualDistribution, fit_residual_distribution
from sharpbounds.nuisance.learners.meta_estimators import (
    candidates,
    request_weights,
    weight_argument,
)
from sharpbounds.nuisance.learners.protocol import checked_parts
from sharpbounds.nuisance.learners.ridge import Ridge, fit_logistic, fit_ridge
from sharpbounds.nuisance.learners.task import Task
from sharpbounds.numerics.arrays import Floats, Ints
from sharpbounds.numerics.streams import stream

_LEAST_CHANCE = 0.002  # forests predict exactly 0, which no weight or bound should trust


@dataclass(frozen=True, eq=False)
class UserScale:
    """How to show standardised arrays to a learner in the user's terms."""

    argument: str  # "outcome_learner" or "dose_learner"
    target: Floats  # (n,), as the learner is to see it
    target_centre: float
    target_scale: float
    columns: list[int]
    names: list[str]
    centre: Floats
    scale: Floats

    def frame(self, features: Floats) -> pd.DataFrame:
        values = features[:, self.columns] * self.scale + self.centre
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


class ExternalModel:
    """The learner never sees the terms. Regressions on them correct what it predicts."""

    form: Digest
    has_density: bool

    def __init__(self, task: Task, user_scale: UserScale) -> None:
        self.task, self.user_scale = task, user_scale
        self._trend: Ridge | None = None
        self._odds: list[Ridge] = []

    def _digest(self, features: Floats) -> Floats:
        raise NotImplementedError

    def digest(self, features: Floats) -> Floats:
        features, hidden = features[:, : self.task.features.shape[1]], self.task.hidden
        features = features if hidden is None else features * ~hidden
        digest, n_atoms = self._digest(features), self.form.n_atoms
        if self._odds:
            pairs = zip(self._odds, _log_odds(digest[:n_atoms]), strict=True)
            masses = expit([odds(np.column_stack([own, features])) for odds, own in pairs])
            rest = np.maximum(1 - masses.sum(axis=0), _LEAST_CHANCE) * (len(digest) > n_atoms)
            digest[:n_atoms] = masses / (total := masses.sum(axis=0) + rest)
            if self.form.residuals is None:
                shares = self.form.parts(digest).weights[n_atoms:] + 1e-300
                digest[n_atoms:][: len(shares)] = shares / shares.sum(axis=0) * rest / total
        return digest

    def parts(self, features: Floats) -> Parts:
        return self.form.parts(self.digest(features))

    def atoms(self) -> Ints:
        """The point mass that each row is on, or −1."""
        return self.task.target.atom

    def location(self, features: Floats) -> Floats:
        """The mean of the continuous part, before any correction."""
        raise NotImplementedError

    def learn_location(self, out_of_fold: Floats) -> tuple[Ints, Floats]:
        """From each row's by the model that never saw it. Gives some rows, and their new ones."""
        task, rows = self.task, self.task.training_rows()
        rows = rows[self.atoms()[rows] < 0]
        if len(rows) <= 5:
            return rows, out_of_fold[rows]
        # Trees miss much of a sum of many small effects, and what they miss still confounds.
        left, n_free = task.target.value - out_of_fold, task.n_dose_features * bool(task.n_terms)
        self._trend, missed = fit_ridge(
            task.features_of(rows), left[rows], task.weights_of(rows), n_free
        )
        return rows, out_of_fold[rows] + missed

    def learn_masses(self, out_of_fold: Floats) -> None:
        """A logistic regression for each point mass, on its predicted odds and the features."""
        task, rows = self.task, self.task.training_rows()
        for index, own in enumerate(_log_odds(out_of_fold[:, rows])):
            inputs, event = (
                np.column_stack([own, task.features_of(rows)]),
                self.atoms()[rows] == index,
            )
            n_free = 1 + task.n_dose_features
            self._odds.append(fit_logistic(inputs, 1.0 * event, task.weights_of(rows), n_free)[0])


def _log_odds(masses: Floats) -> Floats:
    return logit(np.clip(masses, _LEAST_CHANCE, 1 - _LEAST_CHANCE))


class LawLearnerModel(ExternalModel):
    def __init__(self, learner: Any, task: Task, user_scale: UserScale) -> None:
        super().__init__(task, user_scale)
        rows = task.training_rows()
        self.learner = copy.deepcopy(learner)
        features = user_scale.frame(task.features_of(rows))
        self.learner.fit(features, user_scale.target[rows], task.weights_of(rows))
        self.values, parts = checked_parts(self.learner.predict_law(features), len(rows))
        self.form, self.has_density = Digest(len(self.values)), len(parts.means) > 0

    def atoms(self) -> Ints:
        atoms = np.full(len(self.user_scale.target), -1)
        for index, value in enumerate(self.values):
            atoms[np.isclose(self.user_scale.target, value, rtol=1e-9, atol=0)] = index
        return atoms

    def location(self, features: Floats) -> Floats:
        weights, means, _ = self.form.parts(self._digest(features))
        return np.average(means, axis=0, weights=weights[len(self.values) :] + 1e-300)

    def _digest(self, features: Floats) -> Floats:
        distribution = self.learner.predict_law(self.user_scale.frame(features))
        weights, means, scales = checked_parts(distribution, len(features))[1]
        means = self.user_scale.standardised(means) + (self._trend(features) if self._trend else 0)
        return np.vstack([weights, means, scales / self.user_scale.target_scale])


class EstimatorModel(ExternalModel):
    """One copy of the estimator for the continuous part's location, and one per point mass."""

    def __init__(self, estimator: Any, task: Task, user_scale: UserScale) -> None:
        super().__init__(task, user_scale)
        self.estimator = estimator
        # A ColumnTransformer picks columns by name, so it needs them named and in their own units.
        self.by_name = any(key.endswith("transformers") for key in estimator.get_params())
        self.classifies = gives_chances(estimator)
        rows, target = task.training_rows(), task.target
        atom = target.atom[rows]
        # 1 and 2, not 0 and 1, suit regressors that need a positive target.
        self.atom_models = [
            self._fitted(rows, (atom == index) + (0 if self.classifies else 1))
            for index in range(0 if target.has_density else 1, target.n_atoms)
        ]
        continuous = rows[atom < 0] if (atom < 0).any() else rows
        self.continuous_model = (
            self._fitted(continuous, user_scale.target[continuous]) if target.has_density else None
        )
        self.form, self.has_density = Digest(target.n_atoms), target.has_density

    def _inputs(self, features: Floats) -> Any:
        if self.by_name:
            return self.user_scale.frame(features)
        count = self.task.n_inputs
        return features[:, :count] if count else np.zeros((len(features), 1))

    def _fitted(self, rows: Floats, target: Floats) -> Any:
        from sklearn import config_context
        from sklearn.base import clone

        model = clone(self.estimator)
        _seed_parts(model, int(stream(*self.task.key).integers(2**31)))
        weights, options, is_routed = self.task.weights_of(rows), {}, False
        if np.ptp(weights) > 1e-9:
            name = weight_argument(model, self.user_scale.argument)
            options[name or "sample_weight"], is_routed = weights, name is None
        try:
            # The caller's own setting would change which arguments an estimator accepts.
            with config_context(enable_metadata_routing=is_routed):
                if is_routed:
                    request_weights(model)
                return model.fit(self._inputs(self.task.features_of(rows)), target, **options)
        except (ValueError, KeyError, TypeError, NotImplementedError) as error:
            advice = (
                " Not all of its parts can be given the sampling weights. Replace the one that is "
                'named, or use "forest" or "boosting".'
            )
            is_of_weights = is_routed and re.search("sample_weight|routing", str(error))
            raise InputError(
                f"The `{self.user_scale.argument}` {type(model).__name__} could not be fitted: "
                f"{error}{advice * bool(is_of_weights)}"
            ) from error

    def _predicted(self, predict: Callable[[Any], Any], features: Floats) -> Floats:
        """Some estimators have no answer for a row unlike those that they were fitted to."""
        try:
            if np.isfinite(values := np.asarray(predict(self._inputs(features)))).all():
                return values
            cause = "it gave values that are not finite"
        except ValueError as error:
            cause = str(error).rstrip(".")
        raise InputError(
            f"The `{self.user_scale.argument}` could not predict for every row: {cause}. Check its "
            "settings, or choose another learner."
        )

    def location(self, features: Floats) -> Floats:
        assert self.continuous_model is not None
        values = self._predicted(self.continuous_model.predict, features)
        return self.user_scale.standardised(np.ravel(values))

    def learn_location(self, out_of_fold: Floats) -> tuple[Ints, Floats]:
        """And the distribution of the residuals."""
        task, target = self.task, self.task.target
        rows, location = super().learn_location(out_of_fold)
        features, values, weights = (
            task.features_of(rows),
            target.value[rows],
            task.weights_of(rows),
        )
        residuals = fit_residual_distribution(features, location, values, weights, target.narrowest)
        self.form = Digest(target.n_atoms, residuals)
        return rows, location

    def _digest(self, features: Floats) -> Floats:
        masses = np.array(
            [
                self._predicted(model.predict_proba, features) @ model.classes_
                if self.classifies
                else np.ravel(self._predicted(model.predict, features)) - 1
                for model in self.atom_models
            ]
        ).reshape(len(self.atom_models), len(features))
        masses = np.clip(masses, _LEAST_CHANCE, None)
        masses /= np.maximum(1, masses.sum(axis=0) / (1 - _LEAST_CHANCE))
        if self.form.residuals is None:
            return np.vstack([1 - masses.sum(axis=0), masses])
        location = self.location(features) + (self._trend(features) if self._trend else 0)
        return np.vstack([masses, location, self.form.residuals.scale(features, location)])


def _seed_parts(model: Any, seed: int) -> None:
    for other in candidates(model):
        _seed_parts(other, seed)
    for name, value in model.get_params().items():
        if name.endswith("random_state") and value is None:
            model.set_params(**{name: seed})
        elif hasattr(value, "get_n_splits") and getattr(value, "random_state", 0) is None:
            value.random_state = seed  # a splitter is no estimator, but `clone` has copied it


def fit_external(learner: Any, tasks: Sequence[Task], user_scale: UserScale) -> list[ExternalModel]:
    """A model per fold. `tasks` must be all the folds of one split."""
    kind = LawLearnerModel if hasattr(learner, "predict_law") else EstimatorModel
    models, (n, _) = [kind(learner, task, user_scale) for task in tasks], tasks[0].features.shape

    def out_of_fold(predict: Callable[[ExternalModel, Floats], Floats], count: int) -> Floats:
        values = np.empty((count, n))
        for model, task in zip(models, tasks, strict=True):
            held_out = np.delete(np.arange(n), task.rows)
            values[:, held_out] = predict(model, task.features_of(held_out))
        return values

    has_terms, n_atoms = tasks[0].n_terms > 0, models[0].form.n_atoms
    if models[0].has_density and (has_terms or kind is EstimatorModel):
        (location,) = out_of_fold(lambda model, x: model.location(x), 1)
        for model in models:
            model.learn_location(location)
    if has_terms and n_atoms:
        masses = out_of_fold(lambda model, x: model.digest(x)[:n_atoms], n_atoms)
        for model in models:
            model.learn_masses(masses)
    return list(models)
