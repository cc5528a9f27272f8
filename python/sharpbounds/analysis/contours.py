"""The bound nearest the null, over two measures of a confounder's strength."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from sharpbounds.analysis import critical
from sharpbounds.analysis.equivalent_gamma import Twin, equivalent_gamma
from sharpbounds.analysis.questions import Question
from sharpbounds.analysis.robustness import SlopeBias
from sharpbounds.inference.bounds import Bounds
from sharpbounds.inference.gamma_grid import CI_LOWER, LOWER
from sharpbounds.numerics.arrays import Floats
from sharpbounds.sensitivity import partial_r2
from sharpbounds.sensitivity.model import gaussian_width
from sharpbounds.sensitivity.outcome_limit import OutcomeLimit

_LIMITS = (
    0.0,
    0.01,
    0.03,
    0.06,
    0.1,
    0.17,
    0.3,
    0.45,
    0.65,
    1.0,
)  # of R², at which the bounds are worked out
_POINTS = 81  # along each axis
_MOST_GAMMA = 10.0  # that an axis reaches unasked
Contours = tuple[pd.DataFrame, pd.DataFrame]  # the surface, and the covariates' points


def _surface(names: list[str], x: Floats, y: Floats, at: Callable[[float], Floats]) -> pd.DataFrame:
    """`at` gives the bounds and their limits, (x, 2), for one value of y."""
    pairs = np.column_stack([np.tile(x, len(y)), np.repeat(y, len(x))])
    values = np.concatenate([at(each) for each in y.tolist()])
    return pd.DataFrame(np.hstack([pairs, values]), columns=[*names, "bound", "ci"])


def _points(names: list[str], places: dict[str, tuple[float, float]]) -> pd.DataFrame:
    return pd.DataFrame([(name, *x) for name, x in places.items()], columns=["covariate", *names])


def gamma_contours(
    bounds: Bounds, question: Question, alpha: float, twins: dict[str, Twin], top: float | None
) -> Contours:
    """A twin's Γ is its equivalent Γ under its own R². `top` is the axis' end, if it is given."""

    def limited(r2: float) -> Bounds:
        return bounds.under(OutcomeLimit(r2))

    places = {
        name: (equivalent_gamma(limited(x.r2_outcome), question, x.bias), x.r2_outcome)
        for name, x in twins.items()
        if x.is_possible
    }
    by_limit = [limited(each) for each in _LIMITS]
    if top is None:
        falls = critical.for_effect(by_limit[_LIMITS.index(0.1)], question, alpha).point
        shown = [x for x in (falls, *(gamma for gamma, _ in places.values())) if x < math.inf]
        top = min(1 + 1.5 * (max(1.3, *shown) - 1), _MOST_GAMMA) if shown else _MOST_GAMMA
    gammas, grid = np.linspace(1, top, _POINTS), bounds.grid.up_to(top)
    answers = np.array([x.answers([question.quantity], grid, alpha)[..., 0] for x in by_limit])
    is_above = int(answers[0, 0, LOWER] < question.no_effect)
    answers = answers[..., [LOWER + is_above, CI_LOWER + is_above]]

    # Between those, as between Γs, bounds are taken as linear in the width of a Gaussian's.
    def widths(r2: float, at: Floats | tuple[float, ...]) -> Floats:
        return np.minimum(free(at), np.sqrt(r2 / np.array(at)) * (np.array(at) - 1))

    def free(at: Floats | tuple[float, ...]) -> Floats:
        return np.array([gaussian_width(OutcomeLimit(1.0), each) for each in at])

    def between(wanted: Floats, known: Floats, values: Floats) -> Floats:
        return np.column_stack([np.interp(wanted, known, each) for each in values.T])

    known = np.array([widths(r2, grid) for r2 in _LIMITS])

    def at(r2: float) -> Floats:
        own = widths(r2, grid)
        on_grid = [between(own[[k]], known[:, k], answers[:, k])[0] for k in range(len(grid))]
        return between(widths(r2, gammas), own, np.array(on_grid))

    names = ["gamma", "r2_outcome"]
    return _surface(names, gammas, np.linspace(0, 1, _POINTS) ** 2, at), _points(names, places)


def r2_contours(bounds: Bounds, alpha: float, twins: dict[str, Twin], per: float) -> Contours:
    bias = SlopeBias(bounds, None, per)
    places = {name: (x.r2_dose, x.r2_outcome) for name, x in twins.items() if x.is_possible}
    least = max(2 * partial_r2.robustness_value(bias.factors(0, alpha)[0]), 0.02)
    tops = np.minimum(1.2 * np.max([(least / 1.2,) * 2, *places.values()], axis=0), [0.99, 1])
    x, y = (top * np.linspace(0, 1, _POINTS) ** 2 for top in tops)
    side = -1 if bias.slope.value > 0 else 1
    factors = np.linspace(0, partial_r2.bias_factor(*tops), _POINTS)
    limits = [bias.bound(each, side).limit(side, alpha / 2) for each in factors]

    def at(r2_outcome: float) -> Floats:
        own = np.sqrt(r2_outcome * x / (1 - x))
        values = bias.slope.value + side * own * bias.scale.value
        return np.column_stack([values, np.interp(own, factors, limits)])

    names = ["r2_dose", "r2_outcome"]
    return _surface(names, x, y, at), _points(names, places)
