"""An estimand's bound on one set of models: the fitted ones, or a bootstrap draw's."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from sharpbounds.estimands.estimand import Functional, Riesz
from sharpbounds.inference.row_bounds import Shifts
from sharpbounds.nuisance.predictions import PlugIn, Predictions
from sharpbounds.numerics.arrays import ALL, Floats, Ints, Rows


class BoundedRows(Protocol):
    predictions: Predictions

    def shifts(self, term: PlugIn) -> Shifts: ...

    def residuals(self, gamma: float, side: int, power: int) -> Floats: ...


class Evaluation(NamedTuple):
    value: float  # Σ v·Θ + Σ l·r
    plug_in: Floats  # each row's part in the first sum
    residuals: list[Floats]  # r, for each part of the Riesz representer


def on_side(values: Callable[[int], Any], direction: int | Ints, side: int) -> Floats:
    """Each row's value on the side that its direction takes."""
    if isinstance(direction, int):
        return values(side * direction)
    return np.where(direction > 0, values(side), values(-side))


class Estimator:
    """The doubly robust estimator. Its row weights serve every Γ and both sides."""

    def __init__(self, functional: Functional, rows: BoundedRows) -> None:
        self.functional, self._rows = functional, rows
        self._shifts = [rows.shifts(term) for term in functional.plug_ins]

    def index(self, rows: Ints) -> Rows:
        return rows if len(rows) < len(self.functional.means) else ALL

    def _residuals(self, riesz: Riesz, gamma: float, side: int) -> Floats:
        values, extra = self._rows.residuals(gamma, side, riesz.power), self.functional.widening - 1
        if extra and gamma > 1:
            values = values + extra * (values - self._rows.residuals(1, side, riesz.power))
        return values[self.index(riesz.rows)].astype(float, copy=False)

    def evaluate(self, gamma: float, side: int) -> Evaluation:
        plug_in, riesz = self.functional.means.copy(), self.functional.riesz
        for term, shifts in zip(self.functional.plug_ins, self._shifts * (gamma > 1), strict=False):
            widths = term.weights * on_side(partial(shifts, gamma), term.direction, side)
            widths *= self.functional.widening
            if term.dose is not None and len(term.rows) < len(plug_in):
                # A subsample's mean is every row's, and its deviations are its own.
                plug_in += widths.sum() * self._rows.predictions.weights
                widths -= widths.sum() * term.weights
            plug_in[self.index(term.rows)] += widths
        residuals = [on_side(partial(self._residuals, x, gamma), x.direction, side) for x in riesz]
        if (solve := self.functional.solve) is not None:
            root, parts = solve(np.add(plug_in, residuals.pop(), out=plug_in))
            return Evaluation(root, parts, [np.broadcast_to(0.0, len(parts))])
        correction = sum(x.weights @ r for x, r in zip(riesz, residuals, strict=True))
        return Evaluation(float(plug_in.sum() + correction), plug_in, residuals)
