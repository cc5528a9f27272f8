"""What an estimand gives: a plug-in term, and the row weights that correct it.

A bound on it is Σ v·centre + Σ w·(Θ − η) + Σ l·r. A term whose `direction` is −1 reads the lower
curve for the upper bound, and the other way round.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from sharpbounds._arrays import Floats, Ints
from sharpbounds.inference.row_bounds import OutcomeDistributions
from sharpbounds.nuisance.population import Window
from sharpbounds.nuisance.predictions import Predictions
from sharpbounds.smoothing.local_regression import LocalRegression
from sharpbounds.smoothing.pilot import Choice

Direction = int | Ints
Ends = tuple[float, float]


class PlugIn(NamedTuple):
    """Σ w·(Θ − η) over some rows, each at a dose of its own."""

    rows: Ints
    weights: Floats  # w, which includes the sampling weights
    direction: Direction
    distributions: (
        OutcomeDistributions | None
    )  # None where w includes the sd, and Θ − η is the typical one per sd
    may_probe: bool = (
        False  # whether a sample of the rows may stand for the shape of the distributions
    )


class Correction(NamedTuple):
    """Σ l·r over some rows."""

    rows: Ints
    weights: Floats  # l
    direction: Direction
    regression: LocalRegression | None = None  # if l is its intercept's


class Overlap(NamedTuple):
    """How well the rows near one dose stand for a share of the population that is set to it."""

    share: float
    n_effective: float
    unreached_share: float  # of those rows, for which only the outcome model speaks
    blind_spot: str | None = None  # why no row speaks to the dose, if none does
    is_blind: bool = False  # whether the answer must allow for the outcome's whole variance
    shrinkage: float = 1.0  # λ, which the row weights already include
    smoothing: Choice = Choice(0.0, 0.0, 0.0)
    window: Window | None = None  # None if the rows land all over, or at a point mass


@dataclass(frozen=True, eq=False)
class Terms:
    """An estimand on one set of models, in sds of the outcome."""

    centre: Floats  # each row's plug-in term at Γ = 1
    plug_ins: tuple[PlugIn, ...]
    corrections: tuple[Correction, ...]
    overlaps: tuple[Overlap, ...] = ()  # the first corrections belong to these, one each
    is_subsampled: bool = False  # whether the plug-ins cover the population's subsample alone
    # Each row's part in the denominator of a ratio of sums, if that is not its sampling weight.
    leverage: Floats | None = None
    concern: str = ""  # why the data give it little support, besides what the landings say


class Estimand:
    """A subclass is a frozen dataclass, so that it can key a cache."""

    _is_mean: ClassVar[bool] = False  # of the outcome, and not a difference of such means

    def _terms(self, predictions: Predictions, original: Terms | None = None) -> Terms:
        """For a bootstrap draw, `original` holds the choices that every draw shares."""
        raise NotImplementedError

    def _span(self, ends: Ends) -> Ends:
        """The values that it can take, if the outcome lies between these ends."""
        return ends if self._is_mean else (ends[0] - ends[1], ends[1] - ends[0])


def on_side(values: Callable[[int], Any], direction: Direction, side: int) -> Floats:
    """Each row's value on the side that its direction takes."""
    if isinstance(direction, int):
        return values(side * direction)
    return np.where(direction > 0, values(side), values(-side))


def signs(values: Floats) -> Ints:
    return np.where(values > 0, np.int8(1), np.int8(-1))


def effective_rows(weights: Floats) -> float:
    """Kish's count, which is infinite if no row has any weight to be unsure of."""
    squares = float(weights @ weights)
    return float(np.abs(weights).sum() ** 2 / squares) if squares else np.inf
