"""A cap at c: ψ = E[1{T > c}·(Y(c) − Y)], and likewise a floor."""

from dataclasses import dataclass

import numpy as np

from sharpbounds import arguments as check
from sharpbounds._arrays import Floats
from sharpbounds.errors import InputError
from sharpbounds.estimands.estimand import Functional, Riesz
from sharpbounds.estimands.policy import Policy, to_doses
from sharpbounds.nuisance.predictions import PlugIn, Predictions


@dataclass(frozen=True)
class Cap(Policy):
    """Doses beyond a limit move to it, against the doses as they are.

    The effect is E[Y(min(T, high)) − Y(T)], averaged over all the rows, moved or not. Its bounds
    hold for the rows that it moves, even if the confounder modifies the dose's effect.

    Args:
        high: Doses above it move down to it.
        low: Doses below it move up to it.

    Example:
        >>> import sharpbounds as sb
        >>> fit = sb.apo_bounds("y ~ t | .", sb.datasets.PaperDesign().sample(400))
        >>> table = fit.effect(sb.Cap(high=0), gamma=[1, 1.5])
    """

    high: float | None = None
    low: float | None = None

    _power = 2

    def __post_init__(self) -> None:
        for name in ("high", "low"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, check.number(name, value))
        if self.high is None and self.low is None:
            raise InputError("A cap needs a limit. Give `high`, `low` or both.")
        if self.high is not None and self.low is not None and self.low >= self.high:
            raise InputError(f"`low` must be below `high`; got {self.low:g} and {self.high:g}.")

    def _wanted(self, dose: Floats) -> Floats:
        return np.clip(dose, self.low, self.high)

    def _functional(self, predictions: Predictions, fitted: Functional | None) -> Functional:
        """Each moved row gives Θ±(c, X) − Y, where rows at c stand for rows at another dose."""
        population, v = predictions.population, predictions.weights
        means, plug_ins, moves, own = np.zeros(population.n), [], [], []
        for side, limit in ((1, self.high), (-1, self.low)):
            if limit is None:
                continue
            moved = self._fates(population)[0] & (side * (population.dose - limit) > 0)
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
