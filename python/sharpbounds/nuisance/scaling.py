"""The design matrix as the models see it: standardised, with what they would miss set apart.

A network can't take a gross outlier, and a ridge regression shrinks away whatever hardly varies.
So a model's *inputs* are the columns within their ordinary ranges, and its linear part also gets
*remainders*: each column's tail beyond that range, and the faint directions that nearly collinear
columns add to each other. Inputs and remainders together span the columns as they are.
"""

from dataclasses import dataclass, replace

import numpy as np

from sharpbounds.data.vectors import is_two_valued, ordinary_range
from sharpbounds.numerics.arrays import Bools, Floats, Ints, blocks
from sharpbounds.numerics.least_squares import whitening

# A share of a column's variance. In 1,000 rows, the lightest ridge halves such a direction's slope.
_FAINT = 1e-3
_SLIGHT_WEIGHT = 0.3  # a column's in a faint direction, which chance correlation can give it


@dataclass(frozen=True)
class Tail:
    """How far a standardised column lies beyond its ordinary range.

    It has a slope of its own, so a mistyped value can't flatten that of the other rows.
    """

    column: int
    low: float
    high: float
    size: float  # its root mean square, by which it is divided

    def values(self, covariates: Floats) -> Floats:
        column = covariates[:, self.column]
        return (column - np.clip(column, self.low, self.high)) / self.size

    def uses(self, columns: Bools) -> bool:
        return bool(columns[self.column])


@dataclass(frozen=True, eq=False)
class FaintDirection:
    """A sum of inputs that nearly cancel, as a year, its square and its cube do; of variance 1.

    It is held within its range in the sample, or rounding in a new row could be magnified.
    """

    weights: Floats
    low: float
    high: float

    def values(self, inputs: Floats) -> Floats:
        return np.clip(inputs[:, : len(self.weights)] @ self.weights, self.low, self.high)

    def uses(self, columns: Bools) -> bool:
        weights = self.weights[columns[: len(self.weights)]]
        return bool((np.abs(weights) > _SLIGHT_WEIGHT).any())


@dataclass(frozen=True, eq=False)
class Scaling:
    centre: Floats  # this and the scale are those of the inputs
    scale: Floats  # may be negative
    tails: tuple[Tail, ...] = ()
    faint_directions: tuple[FaintDirection, ...] = ()

    def __call__(self, design: Floats) -> Floats:
        """The covariates: every value as it is, standardised."""
        centred = design - self.centre
        centred /= self.scale
        return centred

    @property
    def remainders(self) -> tuple[Tail | FaintDirection, ...]:
        return self.tails + self.faint_directions

    def inputs(self, covariates: Floats) -> Floats:
        if not self.tails:
            return covariates
        inputs = covariates.copy()
        for tail in self.tails:
            inputs[:, tail.column] = np.clip(inputs[:, tail.column], tail.low, tail.high)
        return inputs

    def split(self, covariates: Floats) -> Floats:
        """The inputs, and then the remainders."""
        if not self.remainders:
            return covariates
        inputs = self.inputs(covariates)
        tails = [each.values(covariates) for each in self.tails]
        faint = [each.values(inputs) for each in self.faint_directions]
        return np.column_stack([inputs, *tails, *faint])

    def extended(self, count: int) -> "Scaling":
        """For so many more columns, which are standardised already."""
        centre = np.append(self.centre, [0] * count)
        return replace(self, centre=centre, scale=np.append(self.scale, [1] * count))

    def hiding(self, hidden: Bools, design: Floats) -> "Scaling":
        """For a design matrix in which those columns were made constant."""
        shown = replace(self, tails=tuple(x for x in self.tails if not x.uses(hidden)))
        return _with_faint_directions(shown, design) if self.faint_directions else shown


def choose_scaling(design: Floats) -> Scaling:
    centre = np.zeros(design.shape[1])
    scale = np.ones(design.shape[1])
    tails = []
    # A column's sign is set against this fixed noise, so it doesn't matter which level is 1.
    probe = np.sin(np.arange(1, len(design) + 1) ** 1.5)
    for index, column in enumerate(map(np.ascontiguousarray, design.T)):
        ordinary = column if is_two_valued(column) else np.clip(column, *ordinary_range(column))
        centre[index] = ordinary.mean()
        centred = ordinary - centre[index]
        scale[index] = centred.std()
        if is_two_valued(ordinary):
            # At unit variance, a rare level would be a huge input to a network.
            scale[index] = max(scale[index], 0.3 * np.ptp(ordinary))
        if centred @ probe < 0:
            scale[index] *= -1
        if (column != ordinary).any():
            inputs = centred / scale[index]
            size = np.sqrt(np.mean(((column - ordinary) / scale[index]) ** 2))
            tails.append(Tail(index, float(inputs.min()), float(inputs.max()), float(size)))
    return _with_faint_directions(Scaling(centre, scale, tuple(tails)), design)


def _with_faint_directions(scaling: Scaling, design: Floats) -> Scaling:
    def inputs(rows: Ints) -> Floats:
        return scaling.inputs(scaling(design[rows]))

    shares, axes = whitening(inputs, len(design))
    directions = []
    if (shares < _FAINT).any():
        faint = axes[:, shares < _FAINT]
        values = np.vstack([inputs(rows) @ faint for rows in blocks(len(design))])
        for weights, column in zip(faint.T, values.T, strict=True):
            directions.append(FaintDirection(weights, float(column.min()), float(column.max())))
    return replace(scaling, faint_directions=tuple(directions))
