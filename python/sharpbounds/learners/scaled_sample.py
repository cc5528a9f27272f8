"""A sample as the learners see it: standardised, with the form of each law chosen."""

from dataclasses import dataclass, replace

import numpy as np

from sharpbounds._arrays import Floats, Ints
from sharpbounds._lazy import cached_property
from sharpbounds.data.sample import Sample
from sharpbounds.learners.dose_axis import DoseAxis, choose_axis
from sharpbounds.learners.external import UserScale
from sharpbounds.learners.family import Family, outcome_family
from sharpbounds.learners.folds import has_cluster_effects
from sharpbounds.learners.scaling import Scaling, choose_scaling
from sharpbounds.learners.task import Task
from sharpbounds.streams import Purpose, stream


@dataclass(frozen=True, eq=False)
class ScaledSample:
    sample: Sample
    axis: DoseAxis
    scaling: Scaling
    outcome_centre: float
    outcome_scale: float
    outcome_family: Family
    dose_family: Family
    folds_within_clusters: bool

    @cached_property
    def covariates(self) -> Floats:
        return np.ascontiguousarray(self.scaling(self.sample.design_matrix))

    @cached_property
    def outcome(self) -> Floats:
        return (self.sample.outcome - self.outcome_centre) / self.outcome_scale

    def __getstate__(self) -> dict[str, object]:
        # Workers can rebuild the cached arrays, which are as large as the table.
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def outcome_features(self, dose: Floats | float, covariates: Floats) -> Floats:
        features = np.empty((len(covariates), self.axis.n_features + covariates.shape[1]))
        features[:, : self.axis.n_features] = self.axis.features(np.atleast_1d(dose))
        features[:, self.axis.n_features :] = covariates
        return features

    def tasks(self, role: Purpose, folds: Ints, seed: int, repeat: int) -> list[Task]:
        """A task per fold, for the outcome's law or the dose's."""
        sample, axis = self.sample, self.axis
        jitter = stream(seed, Purpose.JITTER)
        if role == Purpose.OUTCOME:
            features = self.outcome_features(sample.dose, self.covariates)
            target = self.outcome_family.encode(self.outcome, jitter)
        else:
            features = self.covariates
            target = self.dose_family.encode(axis.position(sample.dose), jitter)
            target = target._replace(atom=axis.atom_of(sample.dose))
        # A row whose dose is a gross outlier would bend both models.
        usable = axis.is_ordinary(sample.dose)
        return [
            Task(
                features,
                target,
                rows=np.flatnonzero((folds != fold) & usable),
                weights=sample.weights,
                clusters=None if self.folds_within_clusters else sample.clusters,
                key=(seed, role, repeat, fold),
                n_dose_features=axis.n_features if role == Purpose.OUTCOME else 0,
            )
            for fold in range(int(folds.max()) + 1)
        ]

    def user_scale(self, role: Purpose, extra_names: tuple[str, ...] = ()) -> UserScale:
        """`extra_names` are of standardised columns that follow the covariates."""
        sample, axis = self.sample, self.axis
        names = [column.name for column in sample.columns] + list(extra_names)
        centre = np.append(self.scaling.centre, np.zeros(len(extra_names)))
        scale = np.append(self.scaling.scale, np.ones(len(extra_names)))
        if role == Purpose.OUTCOME:
            return UserScale(
                "outcome_learner",
                sample.outcome,
                self.outcome_centre,
                self.outcome_scale,
                [int(axis.bend is not None), *range(axis.n_features, axis.n_features + len(names))],
                [sample.labels.dose, *names],
                np.append(axis.centre, centre),
                np.append(axis.spread, scale),
            )
        target, origin, unit = sample.dose, axis.centre, axis.spread
        if axis.bend is not None:
            # Shifted above 0, for regressors that need a positive target.
            origin, unit = 1 - float(axis.position(axis.limits[0])), 1.0
            target = axis.position(sample.dose) + origin
        columns = list(range(len(names)))
        return UserScale("dose_learner", target, origin, unit, columns, names, centre, scale)


def scale_sample(sample: Sample, *, may_bend: bool, may_take_logs: bool) -> ScaledSample:
    axis, scaling = choose_axis(sample, may_bend=may_bend), choose_scaling(sample.design_matrix)
    centre, scale = float(sample.outcome.mean()), float(sample.outcome.std())
    features = np.hstack([axis.features(sample.dose), scaling(sample.design_matrix)])
    target = outcome_family((sample.outcome - centre) / scale, features)
    if not may_take_logs:
        target = replace(target, log_origin=None)
    within = has_cluster_effects(sample)
    return ScaledSample(sample, axis, scaling, centre, scale, target, axis.family(), within)
