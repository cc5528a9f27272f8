"""A time to an event that is censored in some rows. See "Times to an event" in docs/cohorts.md."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from sharpbounds.data.follow_up import CENSORED, COMPETING, EVENT, SURVIVED, FollowUp
from sharpbounds.data.sample import Sample
from sharpbounds.nuisance.family import Encoded, Family
from sharpbounds.nuisance.learners.hazards import HazardLearner, HazardModel, survival_at_edges
from sharpbounds.nuisance.learners.task import Learner
from sharpbounds.nuisance.observation.interface import (
    LEAST_CHANCE,
    Features,
    Function,
    HeldOut,
    Observation,
    Outcomes,
)
from sharpbounds.numerics.arrays import Floats, Ints, Rows
from sharpbounds.numerics.lazy import cached_property
from sharpbounds.numerics.streams import Purpose

_MOST_CELLS = 32  # before any is split; every prediction holds a hazard for each
_MOST_CENSORING = 0.1  # the cumulative hazard of censoring at which a cell is split


@dataclass(frozen=True, eq=False)
class TimeGrid:
    """Follow-up to the horizon, in J cells that each hold few of the events, and little censoring.

    Events fall within cells 1 to J. Censoring falls on their edges, 0 to J − 1, after events.
    """

    exits: Ints  # (n,): SURVIVED, EVENT, COMPETING or CENSORED
    last: Ints  # (n,), the last cell in which a row is at risk of an event
    times: Floats  # (J,), the mean time of each cell's events

    def cells_by(self, horizon: float) -> int:
        """How many cells end by one of the horizons that the grid was made for."""
        return int(np.searchsorted(self.times, horizon, side="right"))

    def first(self, count: int) -> "TimeGrid":
        """The grid of an earlier horizon, by which so many cells end."""
        is_beyond = np.where(self.exits == CENSORED, self.last >= count, self.last > count)
        exits = np.where(is_beyond, SURVIVED, self.exits)
        return TimeGrid(exits, np.minimum(self.last, count), self.times[:count])


def time_grid(follow_up: FollowUp, horizons: Sequence[float], cause: str | None) -> TimeGrid | None:
    """To the last horizon. None if it is the only one and every outcome is known by then."""
    exits = follow_up.exits(horizons[-1], cause)
    is_censored = exits == CENSORED
    if len(horizons) == 1 and not is_censored.any():
        return None
    time = follow_up.time
    has_ended = (exits == EVENT) | (exits == COMPETING)
    ends = np.sort(time[has_ended])
    edges = np.unique(ends)
    if len(edges) > _MOST_CELLS:
        levels = np.arange(1, _MOST_CELLS + 1) / _MOST_CELLS
        edges = np.unique(np.quantile(ends, levels, method="lower"))
        edges = _split_by_censoring(edges, ends, time)
    # No cell spans a horizon, and its last event, with any right on it, has a cell to itself. A
    # wide last cell would hide how few rows are followed to its end.
    n_before = np.searchsorted(ends, horizons)
    n_by = np.searchsorted(ends, horizons, side="right")
    edges = np.union1d(edges, ends[np.concatenate([n_before - 1, n_by - 2, n_by - 1])])
    cell = np.searchsorted(edges, time[has_ended])
    counts = np.bincount(cell)
    last = np.full(len(time), len(edges))
    last[has_ended] = cell + 1
    # A censored row was at risk in a cell if it outlasted over half of that cell's events.
    outlasted = np.searchsorted(ends, time[is_censored], side="right")
    last[is_censored] = np.searchsorted(np.cumsum(counts) - counts / 2, outlasted)
    # Whoever outlasts every event is known to be free of one, as in Kaplan and Meier's estimate.
    exits = np.where(is_censored & (last == len(edges)), SURVIVED, exits)
    # Measured back from each edge, so that rounding can't move a cell of ties.
    times = edges - np.bincount(cell, edges[cell] - time[has_ended]) / counts
    return TimeGrid(exits, last, times)


def _split_by_censoring(edges: Floats, ends: Floats, time: Floats) -> Floats:
    """With more edges, wherever many rows are censored between the events of one cell.

    A cell's events share one set of rows at risk, which would be wrong for those after a wave of
    censoring, or for those before it.
    """
    event_times, counts = np.unique(ends, return_counts=True)
    at_risk = len(time) - np.searchsorted(np.sort(time), event_times)
    uncensored = np.cumprod(np.append(1, at_risk[1:] / (at_risk - counts)[:-1]))
    hazard = -np.log(np.maximum(uncensored, LEAST_CHANCE))
    cell = np.searchsorted(edges, event_times)
    first_of_cell = np.searchsorted(cell, cell)
    part = (hazard - hazard[first_of_cell]) // _MOST_CENSORING
    return np.union1d(edges, event_times[:-1][np.diff(part) > 0])


@dataclass(frozen=True, eq=False)
class CensoredOutcomes(Outcomes):
    """Weights on each row's own outcome, and on each value that it might have. They sum to 1."""

    weights: Floats  # (n,)
    values: Floats  # (A,)
    value_weights: Floats  # (A, n), of either sign
    unseen: Floats  # (n,), the chance of lasting beyond the time to which such a row is followed

    def transformed(self, function: Function, rows: Rows, expected: Floats | float) -> Floats:
        own = self.weights[rows] * function(self.seen[rows])
        others = self.value_weights[:, rows] * function(self.values[:, None])
        return own + others.sum(axis=0)

    def own_weights(self, rows: Rows) -> Floats:
        return self.weights[rows]

    def unseen_shares(self, rows: Rows) -> Floats:
        return self.unseen[rows]


@dataclass(eq=False)
class Censored(Observation):
    """The outcome's learner fits the hazards of the events, and the hazard of any censoring.

    They are learned over the whole grid, and read as far as the fit's horizon.
    """

    sample: Sample
    whole: TimeGrid
    n_cells: int | None = None  # that end by the horizon, if it is not the last

    is_complete = False
    unseen = (
        "{share:.0%} of it is for rows of a kind that is hardly ever followed to the `horizon`, "
        "such as late entrants (choose an earlier one, or leave them out with `subset`)"
    )

    def __post_init__(self) -> None:
        is_any_censored = CENSORED in self.whole.exits
        self.roles = (Purpose.OUTCOME, Purpose.HIDING) if is_any_censored else (Purpose.OUTCOME,)

    @cached_property
    def grid(self) -> TimeGrid:
        return self.whole if self.n_cells is None else self.whole.first(self.n_cells)

    @property
    def outcome(self) -> Floats:
        """A row that is censored after the last event lasts to the horizon, as in `time_grid`."""
        recorded = self.sample.outcome
        if self.sample.labels.event:
            return recorded
        return np.where(self.grid.exits == SURVIVED, recorded.max(), recorded)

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
        exits = self.whole.exits[rows]
        last = self.whole.last[rows]
        is_censored = exits == CENSORED
        if role == Purpose.HIDING:  # on an edge, it counts as an exit in the next cell
            last = np.where(is_censored, last + 1, last)
            kind = is_censored.astype(int)
        else:
            kind = np.where(is_censored, SURVIVED, exits)
        by_cell = self.sample.labels.event is None
        return HazardLearner(learner, last, kind, len(self.whole.times), by_cell, self.n_cells)

    def outcomes(self, seen: Floats, family: Family, blocks: Iterable[HeldOut]) -> Outcomes:
        if CENSORED not in self.grid.exits:
            return Outcomes(seen)
        own = np.empty(len(seen))
        on_values = np.empty((len(family.atoms), len(seen)))
        unseen = np.empty(len(seen))
        for block in blocks:
            places = block.places
            own[places], on_values[:, places], unseen[places] = self._weights(block)
        return CensoredOutcomes(seen, own, family.atoms, on_values, unseen)

    def _weights(self, block: HeldOut) -> tuple[Floats, Floats, Floats]:
        """The weights that make φ into Δ·φ/G + ∫ E[φ | no event by s]/G(s) dM(s); and the unseen.

        Δ is 1 if the outcome is known, G is the chance of not yet being censored, and M is the
        martingale of censoring.
        """
        events: HazardModel = block.models[Purpose.OUTCOME]
        censoring: HazardModel = block.models[Purpose.HIDING]
        n_cells = len(self.grid.times)
        each = np.arange(len(block.rows))

        # A row counts as censored, at no further cost in weight, where G gets too small.
        uncensored_chance = survival_at_edges(censoring.chances(block.features))
        reach = np.count_nonzero(uncensored_chance[1:] >= LEAST_CHANCE, axis=0)
        inverse = 1 / np.maximum(uncensored_chance, uncensored_chance[reach, each])
        last = self.grid.last[block.rows]
        is_censored = (self.grid.exits[block.rows] == CENSORED) | (last > reach)
        last = np.minimum(last, reach)
        own_weights = np.where(is_censored, 0, inverse[last, each])

        # dM/G at each edge: a jump where the row is censored, less what was expected of it.
        edge = np.arange(n_cells)[:, None]
        leaves = is_censored & (edge == last)
        is_at_risk = leaves | (edge < last)
        jumps = np.where(leaves, inverse[1:], 0)
        increments = jumps - np.where(is_at_risk, np.diff(inverse, axis=0), 0)

        # Given no event by an edge, each later exit has its chance over the survival at that edge.
        chances = events.chances(block.features)
        survival = survival_at_edges(chances)
        factors = np.cumsum(increments / np.maximum(survival[:-1], 1e-300), axis=0)
        on_exits = chances * survival[:-1] * factors
        value_weights = events.outcome_masses(on_exits, survival[-1] * factors[-1])
        return own_weights, value_weights, np.where(reach < n_cells, survival[reach, each], 0)
