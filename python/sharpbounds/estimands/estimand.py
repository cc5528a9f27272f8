"""What an estimand gives: a plug-in term, and the row weights that correct it.

A bound on it is Σ v·centre + Σ w·(Θ − η) + Σ l·r. A term whose `direction` is −1 reads the lower
curve for the upper bound, and the other way round.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from sharpbounds._arrays import Floats, Ints
from sharpbounds.estimators.pilot import Choice
from sharpbounds.estimators.row_weights import LocalRegression
from sharpbounds.predictions.conditional_bounds import OutcomeLaws
from sharpbounds.predictions.out_of_fold import Predictions
from sharpbounds.predictions.population import Window

Direction = int | Ints


class PlugIn(NamedTuple):
    """Σ w·(Θ − η) over some rows, each at a dose of its own."""

    rows: Ints
    weights: Floats  # w, which includes the sampling weights
    direction: Direction
    laws: OutcomeLaws


class Correction(NamedTuple):
    """Σ l·r over some rows."""

    rows: Ints
    weights: Floats  # l
    direction: Direction
    regression: LocalRegression | None = None  # if l is its intercept's


class Reach(NamedTuple):
    """How well the rows stand for the doses that an estimand asks about."""

    unreached_share: float = 0.0  # of the population, for which only the outcome model speaks
    blind_spot: str | None = None  # why no row speaks to it, if none does
    smoothing: Choice = Choice(0.0, 0.0, 0.0)
    window: Window | None = None
    shrinkage: float = 1.0  # λ, which the row weights already include
    is_blind: bool = False  # whether the answer must allow for the outcome's whole variance


@dataclass(frozen=True, eq=False)
class Terms:
    """An estimand on one set of models, in sds of the outcome."""

    centre: Floats  # each row's plug-in term at Γ = 1
    plug_ins: tuple[PlugIn, ...]
    corrections: tuple[Correction, ...]
    reach: Reach
    is_subsampled: bool = False  # whether the plug-ins cover the population's subsample alone


class Estimand(Hashable, Protocol):
    @property
    def is_mean(self) -> bool:
        """Whether it is a mean of the outcome, and not a difference of such means."""

    def terms(self, predictions: Predictions, original: Terms | None = None) -> Terms:
        """For a bootstrap draw, `original` holds the choices that every draw shares."""


def on_side(values: Callable[[int], Floats], direction: Direction, side: int) -> Floats:
    """Each row's value on the side that its direction takes."""
    if isinstance(direction, int):
        return values(side * direction)
    return np.where(direction > 0, values(side), values(-side))
