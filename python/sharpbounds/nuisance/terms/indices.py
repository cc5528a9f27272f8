"""Indices: weighted sums of covariates and of steps in them, found by projection pursuit.

One of covariates is a risk score, and one of steps is a count of criteria.
"""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy.linalg import block_diag

from sharpbounds.nuisance.terms.basis import Transform
from sharpbounds.nuisance.terms.columns import Column, Residuals
from sharpbounds.nuisance.terms.equation import Equation, ridge_slopes
from sharpbounds.numerics.arrays import Floats
from sharpbounds.numerics.lazy import cached_property
from sharpbounds.numerics.work import in_threads

# These were tuned on the study's designs.
_MOST_INDICES = 4
_MOST_COLUMNS = 100
_ROWS_PER_COLUMN = 10
_ROUGH_KNOTS = (5, 5, 5)  # of each spline, step by step, until an index shows
_FINE_KNOTS = (8, 12, 16, 20, 24, 28, 32)  # each differs, so that no step stays stuck between two
_JUDGED_KNOTS = 12  # with few, a second index would pass just for sharpening the first one's step
_MARGIN = 14.0  # of an index's gain, over 2 for each weight
_CUT_PRICE = 4.0  # and this for each step
_LEAST_STEP_SCORE = 8.0
_RELATED_STEP_SCORE = 2.0
_LEAST_START_GAIN = 4.0  # with less, a spline's slopes are noise, and steer the weights nowhere
_LEAST_SQUARED_T = 4.0  # of a weight, since one that is only noise blurs a threshold in the index


@dataclass(frozen=True, eq=False)
class _Indices:
    """Of one equation. The inputs are some columns, and then the steps as −1 or 1."""

    equation: Equation
    columns: dict[int, Column]
    steps: list[Transform]
    inputs: Floats  # (inputs, n)
    weights: Floats  # (indices, inputs)

    def _spline(self, count: int) -> tuple[Floats, Floats]:
        """Evenly spaced knots over the bulk of each index, and hinges, (indices, knots, n)."""
        z = self.weights @ self.inputs
        tail = z.shape[1] // 100
        low, high = np.sort(z, axis=1)[:, [tail, -1 - tail]].T
        knots = np.linspace(low, high, count + 2, axis=1, dtype=np.float32)[:, :-1, None]
        return knots, np.maximum(z[:, None] - knots, 0)

    def with_weights(self, weights: Floats) -> "_Indices":
        """Scaled so that each index has an sd of 1, unless it is only rounding."""
        spreads = np.maximum((weights @ self.inputs).std(axis=1, keepdims=True), 1e-5)
        return replace(self, weights=(weights / spreads).astype(np.float32))

    @cached_property
    def gain(self) -> float:
        """Of a spline in each, less what its hinges would gain by chance."""
        if not len(self.weights):
            return 0.0
        hinges = np.concatenate(self._spline(_JUDGED_KNOTS)[1])
        slopes, gain = self.equation.fit(self.equation.new_part(hinges))
        return min(gain, self.equation.robust_gain(slopes @ hinges)) - len(hinges)

    @property
    def excess(self) -> float:
        """Their gain, less the price of what was fitted."""
        price = 2 * self.weights.size + _MARGIN * len(self.weights) + _CUT_PRICE * len(self.steps)
        return self.gain - price

    def improved(self, n_knots: int) -> "_Indices":
        """With each cut at its best place, and the weights after a step of Gauss and Newton's."""
        equation = self.equation
        knots, hinges = self._spline(n_knots)
        new = equation.new_part(np.concatenate(hinges))
        slopes = equation.fit(new)[0]
        residuals = equation.residuals - slopes @ new
        slopes = slopes.reshape(len(knots), 1, -1)

        tangents = equation.new_part(np.concatenate((slopes @ (hinges > 0)) * self.inputs))
        weights = self.weights.ravel() + equation.fit(np.vstack([new, tangents]))[0][len(new) :]
        if n_knots in _FINE_KNOTS:
            information = np.einsum("kn,kn->k", tangents, tangents) / equation.noise
            weights[weights**2 * information < _LEAST_SQUARED_T] = 0

        inputs = self.inputs.copy()
        steps = list(self.steps)
        z = self.weights @ inputs
        fitted = (slopes @ hinges).sum(axis=(0, 1))
        for k, step in enumerate(self.steps, len(self.columns)):
            if self.weights[:, k].any():
                crossed = z - 2 * self.weights[:, [k]] * inputs[k]
                if_crossed = (slopes @ np.maximum(crossed[:, None] - knots, 0)).sum(axis=(0, 1))
                jumps = equation.root * inputs[k] * (fitted - if_crossed)
                cut = self.columns[step.column].best_cut(step.first, jumps, residuals)
                steps[k - len(self.columns)] = replace(step, first=cut)
                inputs[k] = np.where(self.columns[step.column].z > cut, 1, -1)
        return replace(self, steps=steps, inputs=inputs).with_weights(weights.reshape(len(z), -1))


def _start(equation: Equation, columns: dict[int, Column], steps: list[Transform]) -> _Indices:
    """The linear predictor in some columns and steps."""
    signs = [np.where(columns[step.column].z > step.first, 1, -1) for step in steps]
    inputs = np.array([each.z for each in columns.values()] + signs, np.float32)
    weights = equation.root**2
    centred = (inputs - (inputs @ weights / weights.sum())[:, None]) * equation.root
    slopes = ridge_slopes(centred, centred @ (equation.root * equation.response))
    return _Indices(equation, columns, steps, inputs, slopes).with_weights(slopes[None])


def _pursue(
    equation: Equation, columns: dict[int, Column], linear: Residuals, own: int
) -> _Indices:
    """From linear predictors, and the two directions that the `linear` residuals bend along."""
    lines = _start(equation, columns, [])
    found = _better(replace(lines, weights=lines.weights[:0]), lines)

    # A score that has passed may stand for a count of steps, each too weak to show alone.
    bars = np.where(found.weights.any(axis=0), _RELATED_STEP_SCORE, _LEAST_STEP_SCORE)
    pairs = zip(columns.values(), bars, strict=True)
    if steps := [step for column, bar in pairs for step in column.steps(linear, bar)]:
        found = _better(found, _start(equation, columns, steps))

    bounded = np.tanh(lines.inputs / 2)
    sizes, directions = np.linalg.eigh((bounded * linear.values[own]) @ bounded.T)
    for direction in directions.T[np.argsort(-np.abs(sizes))[:2]]:
        weights = np.vstack([found.weights, np.pad(direction, (0, len(found.steps)))])
        trial = found.with_weights(weights)
        # A second score shows only once the steps have parted it from the first, which is slow.
        if len(found.weights) == 1 or (not len(found.weights) and trial.excess > 0):
            trial = _refined(trial, _ROUGH_KNOTS * len(weights))
            if trial.excess > found.excess:
                found = _refined(trial, _FINE_KNOTS)
    return found


def _better(found: _Indices, start: _Indices) -> _Indices:
    """What was found, or else the start once it is refined."""
    if start.gain > _LEAST_START_GAIN and (trial := _refined(start, _ROUGH_KNOTS)).excess > 0:
        return max(found, _refined(trial, _FINE_KNOTS), key=lambda each: each.excess)
    return found


def _refined(indices: _Indices, knots: tuple[int, ...]) -> _Indices:
    return reduce(_Indices.improved, knots, indices)


def find_indices(
    equations: list[Equation], linear: Residuals, strongest: list[Column], n_covariates: int
) -> tuple[Floats, list[Transform]]:
    """Their weights for the covariates and the steps, (indices, inputs), and those steps.

    Each equation is pursued alone: an index fitted to two would take in noise that they share.
    """
    most_columns = min(_MOST_COLUMNS, linear.values.shape[1] // _ROWS_PER_COLUMN)
    columns = {each.index: each for each in strongest[:most_columns]}
    if len(columns) < 2:
        return np.empty((0, n_covariates)), []
    found: list[_Indices] = []
    for own in in_threads(
        lambda k: _pursue(equations[k], columns, linear, k), range(len(equations))
    ):
        if len(own.weights) and sum(len(each.weights) for each in found) < _MOST_INDICES:
            found.append(own)
    # A bend too weak to fit weights by may still show along the first linear predictor.
    found = found or [_start(equations[0], columns, [])]
    of_columns = np.vstack([each.weights[:, : len(columns)] for each in found])
    of_steps = block_diag(*(each.weights[:, len(columns) :] for each in found))
    weights = np.hstack([of_columns @ np.eye(n_covariates)[list(columns)], of_steps])
    return weights, [step for each in found for step in each.steps]
