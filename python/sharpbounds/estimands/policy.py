"""A policy gives each row a new dose d(T) from its own: ψ = E[θ(d(T), X) − θ(T, X)]."""

from dataclasses import dataclass
from itertools import repeat

import numpy as np

from sharpbounds.estimands.dose import riesz_at
from sharpbounds.estimands.estimand import Ends, Estimand, Functional, Overlap, Riesz
from sharpbounds.nuisance.population import Population
from sharpbounds.nuisance.predictions import Predictions
from sharpbounds.numerics.arrays import Bools, Floats


@dataclass(frozen=True)
class ObservedMean(Estimand):
    """The mean outcome with the doses as they are, which no confounder changes."""

    def span(self, ends: Ends) -> Ends:
        return ends

    def functional(self, predictions: Predictions, fitted: Functional | None) -> Functional:
        scaled = predictions.population.scaled
        outcome = predictions.outcome + scaled.outcome_centre / scaled.outcome_scale
        return Functional(predictions.weights * outcome, (), ())


@dataclass(frozen=True)
class _Extreme(Estimand):
    """A policy's effect, if every row that it moves then had this outcome."""

    policy: "Policy"
    outcome: float

    def functional(self, predictions: Predictions, fitted: Functional | None) -> Functional:
        moved, scaled = self.policy.fates(predictions.population)[0], predictions.population.scaled
        change = (self.outcome - scaled.outcome_centre) / scaled.outcome_scale - predictions.outcome
        return Functional(predictions.weights * moved * change, (), ())


class Policy(Estimand):
    def extreme(self, outcome: float) -> Estimand:
        return _Extreme(self, outcome)

    def wanted(self, dose: Floats) -> Floats:
        raise NotImplementedError

    def can_take(self, dose: Floats, population: Population) -> Bools:
        return np.ones(len(dose), dtype=bool)

    def fates(self, population: Population) -> tuple[Bools, Bools]:
        """The rows that move, and those that would but can't. Gross outliers are neither."""
        wanted = self.wanted(population.dose)
        would = (wanted != population.dose) & population.axis.is_inlier(population.dose)
        can = self.can_take(wanted, population)
        return would & can, would & ~can

    def shares(self, population: Population) -> tuple[float, float]:
        moved, stuck = self.fates(population)
        return min(float(population.weights @ moved), 1.0), float(population.weights @ stuck)


def to_doses(
    predictions: Predictions, moves: list[tuple[float, Bools, Floats]], fitted: Functional | None
) -> tuple[tuple[Riesz, ...], tuple[Overlap, ...]]:
    """Row weights for rows that all land on one dose: the dose, the rows, and P(being one | X)."""
    found = [
        riesz_at(predictions, dose, predictions.at_dose(dose)[0], before, (moved, chance))
        for (dose, moved, chance), before in zip(
            moves, fitted.overlaps if fitted else repeat(None), strict=False
        )
    ]
    return tuple(riesz for riesz, _ in found), tuple(overlap for _, overlap in found)
