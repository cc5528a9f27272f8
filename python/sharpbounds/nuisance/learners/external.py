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

from sharpbounds._arrays import Floats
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
from sharpbounds.nuisance.learners.ridge import Ridge, fit_ridge
from sharpbounds.nuisance.learners.task import Task
from sharpbounds.streams import stream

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
    form: Digest

    def __init__(self, task: Task, user_scale: UserScale) -> None:
        self.hidden, self.user_scale = task.hidden, user_scale

    def digest(self, features: Floats) -> Floats:
        raise NotImplementedError

    def parts(self, features: Floats) -> Parts:
        return self.form.parts(self.digest(features))

    def visible(self, features: Floats) -> Floats:
        return features if self.hidden is None else features * ~self.hidden


class LawLearnerModel(ExternalModel):
    def __init__(self, learner: Any, task: Task, user_scale: UserScale) -> None:
        super().__init__(task, user_scale)
        rows = task.training_rows()
        self.learner = copy.deepcopy(learner)
        features = user_scale.frame(task.features_of(rows))
        self.learner.fit(features, user_scale.target[rows], task.weights_of(rows))
        self.values, parts = checked_parts(self.learner.predict_law(features), len(rows))
        self.form, self.has_density = Digest(len(self.values)), len(parts.means) > 0

    def digest(self, features: Floats) -> Floats:
        distribution = self.learner.predict_law(self.user_scale.frame(self.visible(features)))
        weights, means, scales = checked_parts(distribution, len(features))[1]
        return np.vstack(
            [weights, self.user_scale.standardised(means), scales / self.user_scale.target_scale]
        )


class EstimatorModel(ExternalModel):
    """One copy of the estimator for the continuous part's location, and one per point mass."""

    def __init__(self, estimator: Any, task: Task, user_scale: UserScale) -> None:
        super().__init__(task, user_scale)
        self.estimator, self.task = estimator, task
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
        self.form = Digest(target.n_atoms)
        self._trend: Ridge | None = None

    def _inputs(self, features: Floats) -> Any:
        if self.by_name:
            return self.user_scale.frame(features)
        return features if features.shape[1] else np.zeros((len(features), 1))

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

    def learn_residuals(self, out_of_fold: Floats) -> None:
        """`out_of_fold` holds every row's location from the model that never saw it."""
        task, target = self.task, self.task.target
        rows = task.training_rows()
        rows = rows[target.atom[rows] < 0]
        features, weights = task.features_of(rows), task.weights_of(rows)
        location, values = out_of_fold[rows], target.value[rows]
        if len(rows) > 5:
            # Trees miss much of a sum of many small effects, and what they miss still confounds.
            self._trend, missed = fit_ridge(features, values - location, weights)
            location = location + missed
        residuals = fit_residual_distribution(features, location, values, weights, target.narrowest)
        self.form = Digest(target.n_atoms, residuals)

    def digest(self, features: Floats) -> Floats:
        features = self.visible(features)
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
    if hasattr(learner, "predict_law"):
        return [LawLearnerModel(learner, task, user_scale) for task in tasks]
    models = [EstimatorModel(learner, task, user_scale) for task in tasks]
    target = tasks[0].target
    if target.has_density:
        location = np.empty(len(target.value))
        for model, task in zip(models, tasks, strict=True):
            held_out = np.delete(np.arange(len(location)), task.rows)
            location[held_out] = model.location(task.features_of(held_out))
        for model in models:
            model.learn_residuals(location)
    return list(models)
