"""What a way of observing the outcome decides: what is trained, and how rows are transformed."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from sharpbounds.data.sample import Sample
from sharpbounds.nuisance.family import Encoded, Family
from sharpbounds.nuisance.learners.task import Learner, Task
from sharpbounds.numerics.arrays import Floats, Ints, Rows
from sharpbounds.numerics.streams import Purpose

Function = Callable[[Floats], Floats]
Features = Callable[[Rows], Floats]  # from some rows to their dose's features and covariates


# Where an outcome has less than this chance of being seen, the outcome model alone speaks for it.
# A rare row that stood in for any more would let its fold, and so the seed, decide the answer.
LEAST_CHANCE = 0.05


@dataclass(frozen=True, eq=False)
class Outcomes:
    """What each row of a population says of its standardised outcome Y, if all rows show it."""

    seen: Floats  # (n,)

    def transformed(self, function: Function, rows: Rows, expected: Floats | float) -> Floats:
        """function(Y) in some rows, or where Y is hidden, what has the same mean given T and X.

        `expected` is that mean in those rows, by the outcome model.
        """
        return function(self.seen[rows])

    def own_weights(self, rows: Rows) -> Floats | float:
        """How many rows each one's own outcome stands for."""
        return 1.0

    def variance_factors(self, rows: Rows) -> Floats | float:
        """How the hiding of outcomes raises the variance of some rows more than that of others."""
        return 1.0

    def unseen_shares(self, rows: Rows) -> Floats | float:
        """Of each row's distribution, which has less than `LEAST_CHANCE` of being seen."""
        return 0.0


class HeldOut(NamedTuple):
    """A block of one fold's rows, with the models that never saw them."""

    places: Ints  # in the population
    rows: Ints  # in the sample
    features: Floats  # at each row's own dose
    models: dict[Purpose, Any]  # for each role that a built-in learner has


class Observation(Protocol):
    """A way in which a sample's outcome was observed."""

    sample: Sample
    is_complete: bool  # whether every row shows its outcome
    roles: tuple[Purpose, ...]  # the models that the outcome's learner trains, given T and X
    # Why an answer lacks support if a share of it is unseen, as a clause with a place for that.
    unseen: str = ""

    @property
    def outcome(self) -> Floats:
        """Y in the rows that show it. The others have a stand-in."""
        return self.sample.outcome

    @property
    def response(self) -> Floats:
        """What a plain regression would take as the outcome."""
        return self.outcome

    def family(self, standardise: Function, features: Features) -> Family:
        """The form of the standardised outcome's distribution."""

    def target(
        self, role: Purpose, outcome: Floats, family: Family, jitter: np.random.Generator
    ) -> Encoded:
        """What a role's model and the search for terms are to predict."""

    def task(self, role: Purpose, task: Task) -> Task:
        """What any learner is asked, from the task of learning that target."""
        return task

    def learner(self, role: Purpose, learner: Learner, rows: Rows) -> Learner:
        """A built-in learner, made to learn a role from those rows of the sample."""
        return learner

    def outcomes(self, seen: Floats, family: Family, blocks: Iterable[HeldOut]) -> Outcomes:
        """For a population with the recorded outcomes `seen`, whose rows the blocks cover."""
