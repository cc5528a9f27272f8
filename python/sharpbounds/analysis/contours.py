"""The bound nearest the null, over two measures of a confounder's strength."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sharpbounds.analysis import critical
from sharpbounds.analysis.equivalent_gamma import BenchmarkConfounder, equivalent_gamma
from sharpbounds.analysis.questions import Query, Question
from sharpbounds.analysis.robustness import OmittedVariableBias
from sharpbounds.inference import gamma_grid
from sharpbounds.numerics.arrays import Floats
from sharpbounds.sensitivity import partial_r2
from sharpbounds.sensitivity.model import OutcomeLimit, gaussian_width

# The limits on R² at which bounds are worked out. They crowd near 0, as bounds grow like √R².
_R2_LIMITS = (0.0, 0.01, 0.03, 0.06, 0.1, 0.17, 0.3, 0.45, 0.65, 1.0)
_FAR_OFF = 1e100  # for an unbounded ratio, as infinity could not be interpolated
_POINTS = 81  # along each axis
_MOST_GAMMA = 10.0  # that an axis reaches unasked


class Contours(NamedTuple):
    x_name: str  # "gamma" or "r2_dose"; y is "r2_outcome"
    x: Floats
    y: Floats
    values: Floats  # (y, x, 2): the bound, and its interval's limit
    points: dict[str, tuple[float, float]]  # of the benchmarks' confounders

    def table(self) -> pd.DataFrame:
        x, y = np.meshgrid(self.x, self.y)
        bound, limit = self.values.reshape(-1, 2).T
        columns = {self.x_name: x.ravel(), "r2_outcome": y.ravel(), "bound": bound, "ci": limit}
        return pd.DataFrame(columns)


def _interpolated(wanted: Floats, known: Floats, values: Floats) -> Floats:
    """Each column of the values."""
    return np.column_stack([np.interp(wanted, known, column) for column in values.T])


def _gaussian_widths(r2: float, gammas: Sequence[float]) -> Floats:
    """The half-width of the bounds on a standard normal's mean, under a limit on R²."""
    unlimited = [gaussian_width(OutcomeLimit(1.0), gamma) for gamma in gammas]
    limited = [math.sqrt(r2 / gamma) * (gamma - 1) for gamma in gammas]
    return np.minimum(unlimited, limited)


def gamma_contours(
    query: Query, question: Question, confounders: dict[str, BenchmarkConfounder]
) -> Contours:
    """A confounder's Γ is its equivalent Γ under its own R² with the outcome."""
    points = {}
    for name, confounder in confounders.items():
        own_bounds = query.bounds.under(OutcomeLimit(confounder.r2_outcome))
        gamma = equivalent_gamma(own_bounds, question, confounder.bias)
        points[name] = (gamma, confounder.r2_outcome)

    by_limit = {r2: query.bounds.under(OutcomeLimit(r2)) for r2 in _R2_LIMITS}
    top = max(query.gammas)
    if top == 1 or not query.has_own_gammas:
        # Half as far again as the points, and as where the finding falls under a modest limit.
        falls = critical.for_effect(replace(query, bounds=by_limit[0.1]), question).point
        shown = [x for x in (falls, *(gamma for gamma, _ in points.values())) if x < math.inf]
        top = min(1 + 1.5 * (max(1.3, *shown) - 1), _MOST_GAMMA) if shown else _MOST_GAMMA

    grid = gamma_grid.up_to(top)
    found = [each.answers([question.quantity], grid, query.alpha) for each in by_limit.values()]
    if found[0].lower[0, 0] < question.no_effect:
        answers = np.array([np.hstack([each.upper, each.ci_upper]) for each in found])
    else:
        answers = np.array([np.hstack([each.lower, each.ci_lower]) for each in found])
    answers = answers.clip(-_FAR_OFF, _FAR_OFF)

    # Between the limits, as between Γs, bounds are taken as linear in the width of a Gaussian's.
    known_widths = np.array([_gaussian_widths(r2, grid) for r2 in _R2_LIMITS])
    x = np.linspace(1, top, _POINTS)
    y = np.linspace(0, 1, _POINTS) ** 2
    values = []
    for r2 in y:
        widths = _gaussian_widths(r2, grid)
        on_grid = [
            _interpolated(widths[[k]], known_widths[:, k], answers[:, k]) for k in range(len(grid))
        ]
        values.append(_interpolated(_gaussian_widths(r2, x.tolist()), widths, np.vstack(on_grid)))
    return Contours("gamma", x, y, np.array(values), points)


def r2_contours(
    query: Query, question: Question, confounders: dict[str, BenchmarkConfounder]
) -> Contours:
    bias = OmittedVariableBias(query.bounds, question)
    points = {name: (each.r2_dose, each.r2_outcome) for name, each in confounders.items()}
    # The axes reach twice the robustness value, and a fifth beyond the points.
    robustness = partial_r2.robustness_value(bias.factors_to_reach(0, query.alpha)[0])
    least_top = max(2 * robustness, 0.02)
    x_top = min(max([least_top, *(1.2 * r2 for r2, _ in points.values())]), 0.99)
    y_top = min(max([least_top, *(1.2 * r2 for _, r2 in points.values())]), 1)
    x = x_top * np.linspace(0, 1, _POINTS) ** 2
    y = y_top * np.linspace(0, 1, _POINTS) ** 2

    side = -1 if bias.estimate.value > 0 else 1
    known = np.linspace(0, partial_r2.bias_factor(x_top, y_top), _POINTS)
    limits = [bias.bound(factor, side).limit(side, query.alpha / 2) for factor in known]
    factors = np.sqrt(np.outer(y, x / (1 - x)))
    bound = bias.estimate.value + side * factors * bias.scale.value
    return Contours("r2_dose", x, y, np.dstack([bound, np.interp(factors, known, limits)]), points)
