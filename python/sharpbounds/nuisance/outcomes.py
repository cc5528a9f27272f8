"""What each row says of its outcome, which censoring may hide."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sharpbounds.data.follow_up import CENSORED
from sharpbounds.nuisance.crossfit import Crossfit
from sharpbounds.nuisance.learners.hazards import HazardModel, survival_at_edges
from sharpbounds.nuisance.population import Population
from sharpbounds.numerics.arrays import Floats, Ints, blocks

_LEAST_UNCENSORED_CHANCE = 0.02  # so that no row stands in for more than 50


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


def observed_outcomes(population: Population, crossfit: Crossfit) -> Outcomes:
    scaled = population.scaled
    if scaled.grid is None or crossfit.censoring is None:
        return Outcomes(population.outcome)
    values, least = scaled.outcome_family.atoms, _LEAST_UNCENSORED_CHANCE
    own, others = np.empty(population.n), np.empty((len(values), population.n))
    regressions: list[Any] = [crossfit.outcome.regression, crossfit.censoring.regression]
    for fold, (hazard, censoring) in enumerate(zip(*(x.models for x in regressions), strict=True)):
        members = np.flatnonzero(crossfit.folds[population.rows] == fold)
        for rows in (members[part] for part in blocks(len(members))):
            features = scaled.outcome_features(population.dose[rows], population.features(rows))
            exits, last = (x[population.rows[rows]] for x in (scaled.grid.exits, scaled.grid.last))
            own[rows], others[:, rows] = censoring_weights(
                hazard, censoring, features, exits, last, least
            )
    return Outcomes(population.outcome, own, values, others)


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
