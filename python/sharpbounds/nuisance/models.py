"""One split's models, read at any rows of a population. Each row's model never saw it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sharpbounds._arrays import Floats, Ints, blocks
from sharpbounds._lazy import cached_property
from sharpbounds.nuisance.crossfit import Crossfit
from sharpbounds.nuisance.distributions import Distribution
from sharpbounds.nuisance.outcomes import Outcomes, censoring_weights
from sharpbounds.nuisance.population import Population
from sharpbounds.nuisance.propensity import Propensity
from sharpbounds.streams import Purpose
from sharpbounds.work import by_block


@dataclass(frozen=True, eq=False)
class Models:
    population: Population
    crossfit: Crossfit

    @property
    def _precision(self) -> type:
        """Networks were trained in single precision, and run twice as fast in it."""
        return np.float32 if self.population.is_large else float

    def outcome_distribution(self, dose: Floats | float, rows: Ints) -> Distribution:
        scaled, own = self.population.scaled, self.population.rows[rows]
        features = scaled.outcome_features(dose, scaled.features(own), self._precision)
        parts = self.crossfit.outcome.parts(features, self.crossfit.folds[own], own)
        return scaled.outcome_family.distribution(parts)

    def propensity(self, rows: Ints) -> Propensity:
        scaled, own = self.population.scaled, self.population.rows[rows]
        features: Floats = scaled.features(own).astype(self._precision, copy=False)
        return Propensity(
            scaled.axis, self.crossfit.dose.parts(features, self.crossfit.folds[own], own)
        )

    def outcomes(self) -> Outcomes:
        population, scaled = self.population, self.population.scaled
        if scaled.grid is None:
            return Outcomes(population.outcome)
        values, least = scaled.outcome_family.atoms, population.constants.least_uncensored_chance
        own, others = np.empty(population.n), np.empty((len(values), population.n))
        distributions: list[Any] = [
            self.crossfit.distributions[x] for x in (Purpose.OUTCOME, Purpose.CENSORING)
        ]
        for fold, pair in enumerate(
            zip(*(x.regression.models for x in distributions), strict=True)
        ):
            members = np.flatnonzero(self.crossfit.folds[population.rows] == fold)
            for rows in (members[part] for part in blocks(len(members))):
                features = scaled.outcome_features(population.dose[rows], population.features(rows))
                exits, last = (
                    x[population.rows[rows]] for x in (scaled.grid.exits, scaled.grid.last)
                )
                own[rows], others[:, rows] = censoring_weights(
                    pair[0], pair[1], features, exits, last, least
                )
        return Outcomes(population.outcome, own, values, others)


class StreamedPropensity:
    """A `Propensity` of more rows than can be held, predicted anew for each use."""

    def __init__(self, models: Models) -> None:
        self._predict, self._n = models.propensity, models.population.n

    def _read(self, figure: Callable[[Propensity, Any], Floats], dose: Floats | float) -> Floats:
        def one(rows: Ints) -> Floats:
            return figure(self._predict(rows), dose[rows] if isinstance(dose, np.ndarray) else dose)

        return by_block(one, self._n, 1)[0]

    def density(self, dose: Floats | float) -> Floats:
        return self._read(Propensity.density, dose)

    def continuous_density(self, dose: Floats) -> Floats:
        return self._read(Propensity.continuous_density, dose)

    def chance_beyond(self, dose: float, side: int) -> Floats:
        return self._read(lambda distribution, at: distribution.chance_beyond(at, side), dose)

    @cached_property
    def mean(self) -> Floats:
        return self._read(lambda distribution, _: distribution.mean, 0.0)
