"""A time to an event that is censored in some rows. See "Times to an event" in docs/cohorts.md."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sharpbounds.data.follow_up import CENSORED, COMPETING, EVENT, SURVIVED, FollowUp
from sharpbounds.data.sample import Sample
from sharpbounds.nuisance.family import Encoded, Family
from sharpbounds.nuisance.learners.hazards import HazardLearner, HazardModel, survival_at_edges
from sharpbounds.nuisance.learners.task import Learner
from sharpbounds.nuisance.observation.interface import (
    Features,
    Function,
    HeldOut,
    Observation,
    Outcomes,
)
from sharpbounds.numerics.arrays import Floats, Ints, Rows
from sharpbounds.numerics.streams import Purpose

_MOST_CELLS = 32  # every prediction holds a hazard for each
_LEAST_UNCENSORED_CHANCE = 0.02  # so that no row stands in for more than 50


@dataclass(frozen=True, eq=False)
class TimeGrid:
    """Follow-up to the horizon, in J cells that each hold a like share of the events.

    Events fall within cells 1 to J. Censoring falls on their edges, 0 to J − 1, after events.
    """

    exits: Ints  # (n,): SURVIVED, EVENT, COMPETING or CENSORED
    last: Ints  # (n,), the last cell in which a row is at risk of an event
    times: Floats  # (J,), the mean time of each cell's events


def time_grid(follow_up: FollowUp, horizon: float, cause: str | None) -> TimeGrid | None:
    """None if no row is censored before the horizon, since every outcome is then known."""
    exits = follow_up.exits(horizon, cause)
    is_censored = exits == CENSORED
    if not is_censored.any():
        return None
    time = follow_up.time
    has_ended = (exits == EVENT) | (exits == COMPETING)
    ends = np.sort(time[has_ended])
    edges = np.unique(ends)
    if len(edges) > _MOST_CELLS:
        levels = np.arange(1, _MOST_CELLS + 1) / _MOST_CELLS
        edges = np.unique(np.quantile(ends, levels, method="lower"))
    cell = np.searchsorted(edges, time[has_ended])
    counts = np.bincount(cell)
    last = np.full(len(time), len(edges))
    last[has_ended] = cell + 1
    # A censored row was at risk in a cell if it outlasted over half of that cell's events.
    outlasted = np.searchsorted(ends, time[is_censored], side="right")
    last[is_censored] = np.searchsorted(np.cumsum(counts) - counts / 2, outlasted)
    # Whoever outlasts every event is known to be free of one, as in Kaplan and Meier's estimate.
    exits = np.where(is_censored & (last == len(edges)), SURVIVED, exits)
    return TimeGrid(exits, last, np.bincount(cell, time[has_ended]) / counts)


@dataclass(frozen=True, eq=False)
class CensoredOutcomes:
    """Weights on each row's own outcome, and on each value that it might have. They sum to 1."""

    seen: Floats  # (n,)
    own_weights: Floats  # (n,)
    values: Floats  # (A,)
    value_weights: Floats  # (A, n), of either sign

    def transformed(self, function: Function, rows: Rows) -> Floats:
        own = self.own_weights[rows] * function(self.seen[rows])
        others = self.value_weights[:, rows] * function(self.values[:, None])
        return own + others.sum(axis=0)


@dataclass(eq=False)
class Censored(Observation):
    """The outcome's learner fits the hazards of the events, and the hazard of censoring."""

    sample: Sample
    grid: TimeGrid

    is_complete = False
    roles = (Purpose.OUTCOME, Purpose.CENSORING)

    @property
    def response(self) -> Floats:
        """Whether the event was seen."""
        return (self.grid.exits == EVENT).astype(float)

    def family(self, standardise: Function, features: Features) -> Family:
        if self.sample.labels.event:
            values = np.array([0, 1])
        else:  # the time, which is the horizon for a row with no event
            values = np.append(self.grid.times, self.sample.outcome.max())
        return Family(standardise(values), has_density=False)

    def target(
        self, role: Purpose, outcome: Floats, family: Family, jitter: np.random.Generator
    ) -> Encoded:
        """The search asks what predicts each kind of exit, censoring among them."""
        return Encoded(self.response, self.grid.exits, n_atoms=CENSORED + 1, has_density=False)

    def learner(self, role: Purpose, learner: Learner, rows: Rows) -> Learner:
        exits = self.grid.exits[rows]
        last = self.grid.last[rows]
        is_censored = exits == CENSORED
        if role == Purpose.CENSORING:  # on an edge, it counts as an exit in the next cell
            last = np.where(is_censored, last + 1, last)
            kind = is_censored.astype(int)
        else:
            kind = np.where(is_censored, SURVIVED, exits)
        by_cell = self.sample.labels.event is None
        return HazardLearner(learner, last, kind, len(self.grid.times), by_cell=by_cell)

    def outcomes(self, seen: Floats, family: Family, blocks: Iterable[HeldOut]) -> Outcomes:
        own_weights = np.empty(len(seen))
        value_weights = np.empty((len(family.atoms), len(seen)))
        for block in blocks:
            own_weights[block.places], value_weights[:, block.places] = self._weights(block)
        return CensoredOutcomes(seen, own_weights, family.atoms, value_weights)

    def _weights(self, block: HeldOut) -> tuple[Floats, Floats]:
        """The weights that make φ into Δ·φ/G + ∫ E[φ | no event by s]/G(s) dM(s).

        Δ is 1 if the outcome is known, G is the chance of not yet being censored, and M is the
        martingale of censoring.
        """
        events: HazardModel = block.models[Purpose.OUTCOME]
        censoring: HazardModel = block.models[Purpose.CENSORING]
        last = self.grid.last[block.rows]
        is_censored = self.grid.exits[block.rows] == CENSORED

        uncensored_chance = survival_at_edges(censoring.chances(block.features))
        inverse = 1 / np.maximum(uncensored_chance, _LEAST_UNCENSORED_CHANCE)
        own_weights = np.where(is_censored, 0, inverse[last, np.arange(len(last))])

        # dM/G at each edge: a jump where the row is censored, less what was expected of it.
        edge = np.arange(len(self.grid.times))[:, None]
        leaves = is_censored & (edge == last)
        is_at_risk = leaves | (edge < last)
        jumps = np.where(leaves, inverse[1:], 0)
        increments = jumps - np.where(is_at_risk, np.diff(inverse, axis=0), 0)

        # Given no event by an edge, each later exit has its chance over the survival at that edge.
        chances = events.chances(block.features)
        survival = survival_at_edges(chances)
        factors = np.cumsum(increments / np.maximum(survival[:-1], 1e-300), axis=0)
        on_exits = chances * survival[:-1] * factors
        return own_weights, events.outcome_masses(on_exits, survival[-1] * factors[-1])
