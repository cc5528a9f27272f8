"""What a way of observing the outcome decides: what is trained, and how rows are transformed."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Protocol

import numpy as np

from sharpbounds.nuisance.family import Encoded, Family
from sharpbounds.nuisance.learners.task import Learner
from sharpbounds.numerics.arrays import Floats, Ints, Rows
from sharpbounds.numerics.streams import Purpose

Function = Callable[[Floats], Floats]
Features = Callable[[Rows], Floats]  # from some rows to their dose's features and covariates


class Outcomes(Protocol):
    """What each row of a population says of its standardised outcome Y."""

    def transformed(self, function: Function, rows: Rows) -> Floats:
        """function(Y) in some rows, or where Y is hidden, what has the same mean given T and X."""


class HeldOut(NamedTuple):
    """A block of one fold's rows, with the models that never saw them."""

    places: Ints  # in the population
    rows: Ints  # in the sample
    features: Floats  # at each row's own dose
    models: dict[Purpose, Any]  # for each of the observation's roles


class Observation(Protocol):
    """A way in which a sample's outcome was observed."""

    is_complete: bool  # whether every row shows its outcome
    roles: tuple[Purpose, ...]  # the models that the outcome's learner trains, given T and X

    @property
    def response(self) -> Floats:
        """What a plain regression would take as the outcome."""

    def family(self, standardise: Function, features: Features) -> Family:
        """The form of the standardised outcome's distribution."""

    def target(
        self, role: Purpose, outcome: Floats, family: Family, jitter: np.random.Generator
    ) -> Encoded:
        """What a role's model and the search for terms are to predict."""

    def learner(self, role: Purpose, learner: Learner, rows: Rows) -> Learner:
        """A built-in learner, made to learn a role from those rows of the sample."""

    def outcomes(self, seen: Floats, family: Family, blocks: Iterable[HeldOut]) -> Outcomes:
        """For a population with the recorded outcomes `seen`, whose rows the blocks cover."""
