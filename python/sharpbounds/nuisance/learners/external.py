"""Learners from outside: scikit-learn estimators, and users' own distributions.

Their fitted state can't be saved as arrays, so each gives a few numbers per row (its *digest*),
which are tabulated.
"""

import copy
import inspect
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds._arrays import Floats
from sharpbounds.errors import InputError
from sharpbounds.nuisance.family import Parts
from sharpbounds.nuisance.learners.choice import gives_chances
from sharpbounds.nuisance.learners.linear import ResidualDistribution, fit_residual_distribution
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
                    _request_weights(model)
                return model.fit(self._inputs(self.task.features_of(rows)), target, **options)
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"The `{self.user_scale.argument}` {type(model).__name__} could not be fitted: "
                f"{error}"
            ) from error

    def location(self, features: Floats) -> Floats:
        assert self.continuous_model is not None
        return self.user_scale.standardised(
            np.ravel(self.continuous_model.predict(self._inputs(features)))
        )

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
        inputs = self._inputs(features)
        masses = np.array(
            [
                model.predict_proba(inputs) @ model.classes_
                if self.classifies
                else np.ravel(model.predict(inputs)) - 1
                for model in self.atom_models
            ]
        ).reshape(len(self.atom_models), len(features))
        masses = np.clip(masses, _LEAST_CHANCE, None)
        masses /= np.maximum(1, masses.sum(axis=0) / (1 - _LEAST_CHANCE))
        if self.form.residuals is None:
            digest = np.vstack([1 - masses.sum(axis=0), masses])
        else:
            location = self.location(features) + (self._trend(features) if self._trend else 0)
            digest = np.vstack([masses, location, self.form.residuals.scale(features, location)])
        if not np.isfinite(digest).all():
            raise InputError(
                f"The `{self.user_scale.argument}` predicted values that are not finite. Check its "
                "settings, or choose another learner."
            )
        return digest


def _seed_parts(model: Any, seed: int) -> None:
    for name, value in model.get_params().items():
        if name.endswith("random_state") and value is None:
            model.set_params(**{name: seed})
        elif hasattr(value, "get_n_splits") and getattr(value, "random_state", 0) is None:
            value.random_state = seed  # a splitter is no estimator, but `clone` has copied it


def _request_weights(model: Any) -> None:
    from sklearn.base import is_classifier
    from sklearn.linear_model import LogisticRegression, RidgeCV

    for part in (model, *model.get_params().values()):
        if getattr(part, "final_estimator", 0) is None:  # a stack's default can't be asked
            part.final_estimator = LogisticRegression() if is_classifier(part) else RidgeCV()
    for part in (model, *model.get_params().values()):
        for method in ("fit", "score"):
            request = getattr(part, f"set_{method}_request", None)
            if request is not None and "sample_weight" in inspect.signature(request).parameters:
                request(sample_weight=True)


def weight_argument(estimator: Any, argument: str) -> str | None:
    """The name under which `fit` takes sampling weights; None if only routing can deliver them."""
    from sklearn.utils.validation import has_fit_parameter

    if hasattr(estimator, "steps"):
        name, last = estimator.steps[-1]
        inner = weight_argument(last, argument)
        return inner and f"{name}__{inner}"
    if members := getattr(estimator, "estimators", None):
        parts = [part for _, part in members] + [getattr(estimator, "final_estimator", None)]
        names = {weight_argument(x, argument) for x in parts if hasattr(x, "fit")}
        return "sample_weight" if names == {"sample_weight"} else None
    if has_fit_parameter(estimator, "sample_weight"):
        return "sample_weight"
    for name in ("estimator", "regressor"):
        if (wrapped := getattr(estimator, name, None)) is not None:
            return weight_argument(wrapped, argument)
    if hasattr(estimator, "regressor"):  # its default is least squares
        return "sample_weight"
    raise InputError(
        f"The `{argument}` {type(estimator).__name__} takes no `sample_weight`, so it would ignore "
        'the sampling weights. Choose one that does, such as "forest" or "boosting".'
    )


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
