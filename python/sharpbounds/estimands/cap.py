"""A cap at c: ψ = E[1{T > c}·(Y(c) − Y)], and likewise a floor."""

from dataclasses import dataclass

import numpy as np

from sharpbounds.estimands.estimand import Functional, Riesz
from sharpbounds.estimands.policy import Policy, to_doses
from sharpbounds.nuisance.predictions import PlugIn, Predictions
from sharpbounds.numerics.arrays import Floats


@dataclass(frozen=True)
class CapPolicy(Policy):
    high: float | None
    low: float | None

    power = 2

    def wanted(self, dose: Floats) -> Floats:
        return np.clip(dose, self.low, self.high)

    def functional(self, predictions: Predictions, fitted: Functional | None) -> Functional:
        """Each moved row gives Θ±(c, X) − Y, where rows at c stand for rows at another dose."""
        population, v = predictions.population, predictions.weights
        means, plug_ins, moves, own = np.zeros(population.n), [], [], []
        for side, limit in ((1, self.high), (-1, self.low)):
            if limit is None:
                continue
            moved = self.fates(population)[0] & (side * (population.dose - limit) > 0)
            if not len(rows := np.flatnonzero(moved)):
                continue
            chance = predictions.propensity.chance_beyond(limit, side)
            moves.append((limit, moved, np.ones(population.n) if moved.all() else chance))
            after = predictions.outcome_at(limit, rows)
            means[rows] = v[rows] * (after.mean - predictions.observed.mean[rows])
            plug_ins.append(PlugIn(rows, v[rows], 1, after, power=2))
            own.append(Riesz(rows, -v[rows], -1, power=0))
        at_limits, overlaps = to_doses(predictions, moves, fitted)
        near = (each._replace(power=2) for each in at_limits)
        return Functional(means, tuple(plug_ins), (*near, *own), overlaps)
