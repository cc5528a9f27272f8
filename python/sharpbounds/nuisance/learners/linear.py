"""The linear learner: a location, a fitted scale, and the shape of the residuals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from sharpbounds.nuisance.distributions.normal_mixture import fit_shape
from sharpbounds.nuisance.family import Parts
from sharpbounds.nuisance.learners.ridge import Ridge, fit_ridge
from sharpbounds.nuisance.learners.task import Baseline, Model, Task, fit_baseline
from sharpbounds.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class ResidualDistribution:
    """Residuals as a log-linear scale times one Gaussian mixture."""

    log_scale: Ridge  # on the features and the predicted location
    log_scale_limits: tuple[float, float]
    shape: Floats  # (3, K): weights, means, scales

    def scale(self, features: Floats, location: Floats) -> Floats:
        inputs = np.column_stack([features, location])
        return np.exp(np.clip(self.log_scale(inputs), *self.log_scale_limits))

    def parts(self, location: Floats, scale: Floats, atom_weights: Floats) -> Parts:
        weights, means, scales = self.shape[:, :, None]
        mixing = weights * np.maximum(1 - atom_weights.sum(axis=0), 0)
        return Parts(np.vstack([atom_weights, mixing]), location + scale * means, scale * scales)


def fit_residual_distribution(
    features: Floats, location: Floats, values: Floats, weights: Floats, narrowest: float
) -> ResidualDistribution:
    """`location` must be predictions that did not see their own rows."""
    inputs, residuals = np.column_stack([features, location]), values - location
    if len(values) < 5:
        flat = Ridge(0.0, np.zeros(inputs.shape[1]))
        return ResidualDistribution(flat, (0.0, 0.0), np.array([[1 / 3] * 3, [0.0] * 3, [1.0] * 3]))
    # The added term keeps residuals near 0 from dominating the regression of their logs.
    size = np.abs(residuals) + 0.2 * np.abs(residuals).mean() + 1e-6
    ridge, left_out = fit_ridge(inputs, np.log(size), weights)
    low, high = np.quantile(left_out, [0.005, 0.995])
    scaled = residuals / np.exp(np.clip(left_out, low, high))
    spread = max(float(np.sqrt(np.average(scaled**2, weights=weights))), 1e-6)
    shape = fit_shape(scaled / spread, weights, max(narrowest, 0.1))
    shape[1:] *= spread
    return ResidualDistribution(ridge, (float(low), float(high)), shape)


@dataclass(frozen=True, eq=False)
class LinearModel:
    baseline: Baseline
    residuals: ResidualDistribution | None  # None for a target without a continuous part

    def parts(self, features: Floats) -> Parts:
        features = self.baseline.own(features)
        logits = self.baseline.atom_logits(features)
        if self.residuals is None:
            return Parts(softmax(logits, axis=0), logits[:0], logits[:0])
        atom_weights = softmax(np.vstack([logits, np.zeros(len(features))]), axis=0)[:-1]
        location = self.baseline.location(features)
        scale = self.residuals.scale(features, location)
        return self.residuals.parts(location, scale, atom_weights)


class LinearLearner:
    def fit(self, tasks: Sequence[Task], device: str | None) -> list[Model]:
        return [self._fit_one(task) for task in tasks]

    @staticmethod
    def _fit_one(task: Task) -> LinearModel:
        fit = fit_baseline(task)
        if not task.target.has_density:
            return LinearModel(fit.baseline, None)
        rows = fit.rows[fit.is_continuous]
        residuals = fit_residual_distribution(
            task.features_of(rows),
            fit.location[fit.is_continuous],
            task.target.value[rows],
            task.weights_of(rows),
            task.target.narrowest,
        )
        return LinearModel(fit.baseline, residuals)
