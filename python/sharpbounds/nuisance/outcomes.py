"""What each row of a population says of its outcome, given one split's models."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sharpbounds.nuisance.crossfit import Crossfit
from sharpbounds.nuisance.observation.interface import HeldOut, Outcomes
from sharpbounds.nuisance.population import Population
from sharpbounds.numerics.arrays import blocks


def observed_outcomes(population: Population, crossfit: Crossfit) -> Outcomes:
    scaled = population.scaled
    held_out = _held_out(population, crossfit)
    return scaled.observation.outcomes(population.outcome, scaled.outcome_family, held_out)


def _held_out(population: Population, crossfit: Crossfit) -> Iterator[HeldOut]:
    """Each block is made only when it is asked for."""
    scaled = population.scaled
    regressions: dict[Any, Any] = {
        role: crossfit.distributions[role].regression for role in scaled.observation.roles
    }
    folds = crossfit.folds[population.rows]
    for fold in np.unique(folds):
        models = {role: regression.models[fold] for role, regression in regressions.items()}
        members = np.flatnonzero(folds == fold)
        for block in blocks(len(members)):
            places = members[block]
            features = scaled.outcome_features(population.dose[places], population.features(places))
            yield HeldOut(places, population.rows[places], features, models)
