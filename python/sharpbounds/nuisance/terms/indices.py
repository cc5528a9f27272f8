"""Indices: weighted sums of covariates and of steps in them, found by projection pursuit.

One of covariates is a risk score, and one of steps is a count of criteria.
"""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy.linalg import block_diag

from sharpbounds.nuisance.terms.basis import Transform
from sharpbounds.nuisance.terms.columns import Column, Residuals
from sharpbounds.nuisance.terms.equation import Equation
from sharpbounds.numerics.arrays import Floats
from sharpbounds.numerics.lazy import cached_property
from sharpbounds.numerics.work import in_threads

# These were tuned on the study's designs.
_MOST_INDICES = 4
_MOST_COLUMNS = 100
_ROWS_PER_COLUMN = 10
_ROUGH_KNOTS = (5, 5, 5)  # of each spline, step by step, until an index shows
_FINE_KNOTS = (8, 12, 12, 20, 20)
_MARGIN = 20.0  # of an index's gain, over 2 for each weight
_CUT_PRICE = 5.0  # and this for each step
_LEAST_STEP_SCORE = 11.0


@dataclass(frozen=True, eq=False)
class _Indices:
    """Of one equation. The inputs are some columns, and then the steps as −1 or 1."""

    equation: Equation
    columns: dict[int, Column]
    steps: list[Transform]
    inputs: Floats  # (inputs, n)
    weights: Floats  # (indices, inputs)

    def with_weights(self, weights: Floats) -> "_Indices":
        """Scaled so that each index has an sd of 1."""
        spreads = np.maximum((weights @ self.inputs).std(axis=1, keepdims=True), 1e-12)
        return replace(self, weights=(weights / spreads).astype(np.float32))

    def _spline(self, count: int) -> tuple[Floats, Floats]:
        """Evenly spaced knots over the bulk of each index, and hinges, (indices, knots, n)."""
        z = self.weights @ self.inputs
        tail = z.shape[1] // 100
        low, high = np.sort(z, axis=1)[:, [tail, -1 - tail]].T
        knots = np.linspace(low, high, count + 2, axis=1, dtype=np.float32)[:, :-1, None]
        return knots, np.maximum(z[:, None] - knots, 0)

    @cached_property
    def excess(self) -> float:
        """Their gain, less the price of what was fitted."""
        if not len(self.weights):
            return 0.0
        hinges = np.concatenate(self._spline(_ROUGH_KNOTS[0])[1])
        slopes, gain = self.equation.fit(self.equation.new_part(hinges))
        gain = min(gain, self.equation.robust_gain(slopes @ hinges))
        price = 2 * self.weights.size + _MARGIN * len(self.weights) + _CUT_PRICE * len(self.steps)
        return gain - price

    def improved(self, n_knots: int) -> "_Indices":
        """With each cut at its best place, and the weights after a step of Gauss and Newton's."""
        equation = self.equation
        knots, hinges = self._spline(n_knots)
        new = equation.new_part(np.concatenate(hinges))
        slopes = equation.fit(new)[0]
        residuals = equation.residuals - slopes @ new
        slopes = slopes.reshape(len(knots), 1, -1)

        tangents = (slopes @ (hinges > 0)) * self.inputs
        tangents = equation.new_part(np.concatenate(tangents))
        changes = equation.fit(np.vstack([new, tangents]))[0][len(new) :]
        weights = self.weights + changes.reshape(self.weights.shape)

        inputs = self.inputs.copy()
        steps = []
        z = self.weights @ inputs
        fitted = (slopes @ hinges).sum(axis=(0, 1))
        for k, step in enumerate(self.steps, len(self.columns)):
            crossed = z - 2 * self.weights[:, [k]] * inputs[k]
            if_crossed = (slopes @ np.maximum(crossed[:, None] - knots, 0)).sum(axis=(0, 1))
            jumps = equation.root * inputs[k] * (fitted - if_crossed)
            column = self.columns[step.column]
            steps.append(replace(step, first=column.best_cut(step.first, jumps, residuals)))
            inputs[k] = np.where(column.z > steps[-1].first, 1, -1)
        return replace(self, steps=steps, inputs=inputs).with_weights(weights)


def _refined(indices: _Indices, knots: tuple[int, ...]) -> _Indices:
    return reduce(_Indices.improved, knots, indices.with_weights(indices.weights))


def _pursue(
    equation: Equation, columns: dict[int, Column], steps: list[Transform], linear: Floats
) -> _Indices:
    """From the linear predictor, and the two directions that the `linear` residuals bend along."""
    values = np.array([each.z for each in columns.values()], np.float32)
    starts = [_Indices(equation, columns, [], values, equation.slopes[None, list(columns)])]
    if steps:
        signs = [np.where(columns[step.column].z > step.first, 1, -1) for step in steps]
        inputs = np.vstack([values, signs], dtype=np.float32)
        slopes = Equation(equation.response, equation.root**2, inputs).slopes
        starts.append(_Indices(equation, columns, steps, inputs, slopes[None]))
    found = replace(starts[0], weights=starts[0].weights[:0])
    trial = max((_refined(each, _ROUGH_KNOTS) for each in starts), key=lambda each: each.excess)
    if trial.excess > 0:
        found = _refined(trial, _FINE_KNOTS)

    bounded = np.tanh(values / 2)
    sizes, directions = np.linalg.eigh((bounded * linear) @ bounded.T)
    for direction in directions.T[np.argsort(-np.abs(sizes))[:2]]:
        weights = np.vstack([found.weights, np.pad(direction, (0, len(found.steps)))])
        trial = found.with_weights(weights)
        # A second score shows only once the steps have parted it from the first, which is slow.
        if len(found.weights) == 1 or (not len(found.weights) and trial.excess > 0):
            trial = _refined(trial, _ROUGH_KNOTS * len(weights))
            if trial.excess > found.excess:
                found = _refined(trial, _FINE_KNOTS)
    return found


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
    steps = [step for x in columns.values() for step in x.steps(linear, _LEAST_STEP_SCORE)]
    pairs = zip(equations, linear.values, strict=True)
    found: list[_Indices] = []
    for own in in_threads(lambda pair: _pursue(pair[0], columns, steps, pair[1]), pairs):
        if sum(len(each.weights) for each in found) < _MOST_INDICES:
            found.append(own)
    # A bend too weak to fit weights by may still show along the first linear predictor.
    slopes = equations[0].slopes[None, list(columns)]
    if not any(len(each.weights) for each in found) and np.std(slopes @ found[0].inputs) > 1e-6:
        found = [found[0].with_weights(slopes)]
    of_columns = np.vstack([each.weights[:, : len(columns)] for each in found])
    of_steps = block_diag(*(each.weights[:, len(columns) :] for each in found))
    weights = np.hstack([of_columns @ np.eye(n_covariates)[list(columns)], of_steps])
    return weights, [step for each in found for step in each.steps]
