"""Follow-up to the horizon, in cells that each hold a like share of the events."""

from dataclasses import dataclass

import numpy as np

from sharpbounds.data.follow_up import CENSORED, COMPETING, EVENT, FollowUp
from sharpbounds.numerics.arrays import Floats, Ints

_MOST_CELLS = 32


@dataclass(frozen=True, eq=False)
class TimeGrid:
    """Events fall within cells 1 to J. Censoring falls on their edges, 0 to J − 1, after events."""

    exits: Ints  # (n,), as in `follow_up.py`
    last: Ints  # (n,), the last cell in which a row is at risk of an event
    times: Floats  # (J,), the mean time of each cell's events

    def exits_of(self, *, censoring: bool) -> tuple[Ints, Ints]:
        """For events, or for censoring: each row's last cell, and its kind of exit from 1, or 0."""
        is_censored = self.exits == CENSORED
        if censoring:
            return self.last + is_censored, 1 * is_censored
        return self.last, self.exits * ~is_censored


def time_grid(follow_up: FollowUp, horizon: float, cause: str | None) -> TimeGrid | None:
    """None if no row is censored before the horizon, since every outcome is then known."""
    exits, time = follow_up.exits(horizon, cause), follow_up.time
    if not (is_censored := exits == CENSORED).any():
        return None
    has_ended = (exits == EVENT) | (exits == COMPETING)
    ends = np.sort(time[has_ended])
    edges = np.unique(ends)
    if len(edges) > _MOST_CELLS:
        edges = np.unique(
            np.quantile(ends, np.arange(1, _MOST_CELLS + 1) / _MOST_CELLS, method="lower")
        )
    cell = np.searchsorted(edges, time[has_ended])
    counts = np.bincount(cell)
    last = np.full(len(time), len(edges))
    last[has_ended] = cell + 1
    # A censored row was at risk in a cell if it outlasted over half of that cell's events.
    outlasted = np.searchsorted(ends, time[is_censored], side="right")
    last[is_censored] = np.searchsorted(np.cumsum(counts) - counts / 2, outlasted)
    # Whoever outlasts every event is known to be free of one, as in Kaplan and Meier's estimate.
    exits = np.where(is_censored & (last == len(edges)), 0, exits)
    return TimeGrid(exits, last, np.bincount(cell, time[has_ended]) / counts)
