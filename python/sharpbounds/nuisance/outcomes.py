"""What each row says of its outcome, which censoring may hide."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sharpbounds._arrays import Floats, Ints
from sharpbounds.data.follow_up import CENSORED
from sharpbounds.nuisance.distributions import PartialMoments
from sharpbounds.nuisance.learners.hazards import HazardModel, survival_at_edges
from sharpbounds.sensitivity import density_ratio as sharp


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Weights on each row's own outcome and on the distribution's values. They sum to 1."""

    seen: Floats  # (n,)
    own_weights: Floats | None = None  # None if no row is censored
    values: Floats | None = None  # (A,)
    weights: Floats | None = None  # (A, n), of either sign

    def transformed(self, function: Callable[[Floats], Floats], rows: Ints | slice) -> Floats:
        """A function of the outcome, or for censored data what has the same mean given T and X."""
        own = function(self.seen[rows])
        if self.own_weights is None or self.values is None or self.weights is None:
            return own
        others = (self.weights[:, rows] * function(self.values[:, None])).sum(axis=0)
        return self.own_weights[rows] * own + others

    def residuals(
        self, rows: Ints, fitted: Floats, moments: PartialMoments, gamma: float, side: int
    ) -> Floats:
        """r = φ − Θ(T, X). It is φ that is transformed: pseudo-values of Y spread too widely."""
        return self.transformed(lambda y: sharp.residuals(y, fitted, moments, gamma, side), rows)


def censoring_weights(
    hazard: HazardModel,
    censoring: HazardModel,
    features: Floats,
    exits: Ints,
    last: Ints,
    least_chance: float,
) -> tuple[Floats, Floats]:
    """The weights that make φ into Δ·φ/G + ∫ E[φ | no event by s]/G(s) dM(s).

    G is the chance of not yet being censored, and M the martingale of censoring.
    """
    inverse = 1 / np.maximum(survival_at_edges(censoring.chances(features)), least_chance)
    edge, is_censored = np.arange(len(inverse) - 1)[:, None], exits == CENSORED
    leaves, at_risk = is_censored & (edge == last), edge < last + is_censored
    increments = leaves * inverse[1:] - at_risk * np.diff(inverse, axis=0)
    chances = hazard.chances(features)
    survival = survival_at_edges(chances)
    # Given no event by an edge, each later exit has its chance over the survival at that edge.
    factors = np.cumsum(increments / np.maximum(survival[:-1], 1e-300), axis=0)
    others = hazard.outcome_masses(chances * survival[:-1] * factors, survival[-1] * factors[-1])
    return ~is_censored * inverse[last, np.arange(len(last))], others
