"""The linear learner: a location, a fitted scale, and the shape of the residuals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from sharpbounds.nuisance.family import Parts
from sharpbounds.nuisance.learners.ridge import Ridge, fit_ridge
from sharpbounds.nuisance.learners.task import Baseline, Model, Task, fit_baseline
from sharpbounds.numerics.arrays import Floats

_BIN_WIDTH = 0.02  # a fifth of the narrowest component
_LAST_BIN = 5000  # on each side, at 100 sds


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
    inputs = np.column_stack([features, location])
    if len(values) < 5:
        standard_normal = np.array([[1 / 3] * 3, [0.0] * 3, [1.0] * 3])
        return ResidualDistribution(Ridge.zero(inputs.shape[1]), (0.0, 0.0), standard_normal)
    residuals = values - location
    # The added term keeps residuals near 0 from dominating the regression of their logs.
    size = np.abs(residuals) + 0.2 * np.abs(residuals).mean() + 1e-6
    ridge, left_out = fit_ridge(inputs, np.log(size), weights)
    low, high = np.quantile(left_out, [0.005, 0.995])
    scaled = residuals / np.exp(np.clip(left_out, low, high))
    spread = max(float(np.sqrt(np.average(scaled**2, weights=weights))), 1e-6)
    shape = fit_shape(scaled / spread, weights, max(narrowest, 0.1))
    shape[1:] *= spread
    return ResidualDistribution(ridge, (float(low), float(high)), shape)


def fit_shape(residuals: Floats, weights: Floats, narrowest: float) -> Floats:
    """Three Gaussians, fitted by 15 steps of EM to a histogram of residuals of about unit spread.

    Returns (3, 3): the components' weights, means and scales, none of the last below `narrowest`.
    """
    bins = np.rint(np.clip(residuals / _BIN_WIDTH, -_LAST_BIN, _LAST_BIN)).astype(int)
    totals = np.bincount(bins + _LAST_BIN, weights)
    filled = np.flatnonzero(totals)
    values = _BIN_WIDTH * (filled - _LAST_BIN)
    share = totals[filled] / weights.sum()
    powers = np.stack([share, share * values, share * values**2], axis=1)
    prior = 2 / len(residuals)  # two standard normal rows per component keep it from collapsing
    masses, means, scales = np.array([[0.25, 0.5, 0.25], [-0.6, 0.0, 0.6], [1.0, 0.7, 1.0]])
    for _ in range(15):
        z = (values - means[:, None]) / scales[:, None]
        joint = np.exp(np.maximum(-0.5 * z * z, -600)) * (masses / scales)[:, None]
        total, first_moment, second_moment = ((joint / joint.sum(axis=0)) @ powers).T
        total = total + prior
        masses = total / total.sum()
        means = first_moment / total
        scales = np.sqrt(np.maximum((second_moment + prior) / total - means**2, narrowest**2))
    return np.stack([masses, means, scales])


@dataclass(frozen=True, eq=False)
class LinearModel:
    baseline: Baseline
    residuals: ResidualDistribution | None  # None for a target without a continuous part

    def parts(self, features: Floats) -> Parts:
        features = self.baseline.used(features)
        logits = self.baseline.atom_logits(features)
        if self.residuals is None:
            return Parts(softmax(logits, axis=0), means=logits[:0], scales=logits[:0])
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
