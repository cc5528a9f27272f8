"""An outcome that some rows lack, at random. See "Missing outcomes" in docs/cohorts.md.

R is 1 in a row that shows its outcome, and π is the chance of that given T and X.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from sharpbounds.data.sample import Sample
from sharpbounds.nuisance.family import Encoded, Family
from sharpbounds.nuisance.learners.task import Task
from sharpbounds.nuisance.observation.interface import (
    LEAST_CHANCE,
    Features,
    Function,
    HeldOut,
    Observation,
    Outcomes,
)
from sharpbounds.nuisance.observation.plain import outcome_family
from sharpbounds.numerics.arrays import Floats, Rows
from sharpbounds.numerics.streams import Purpose


@dataclass(frozen=True, eq=False)
class MissingOutcomes(Outcomes):
    inverse_chances: Floats  # 1/π, or 0 where π is too small to divide by
    weights: Floats  # R times that

    def transformed(self, function: Function, rows: Rows, expected: Floats | float) -> Floats:
        """Θ + R·(φ − Θ)/π, whose mean is that of φ if either Θ or π is right."""
        return expected + self.weights[rows] * (function(self.seen[rows]) - expected)

    def own_weights(self, rows: Rows) -> Floats:
        return self.weights[rows]

    def variance_factors(self, rows: Rows) -> Floats:
        return self.inverse_chances[rows]

    def unseen_shares(self, rows: Rows) -> Floats:
        return (self.inverse_chances[rows] == 0).astype(float)


@dataclass(eq=False)
class Missing(Observation):
    """The outcome's model learns from the rows that show it, and a model of π from all the rows."""

    sample: Sample

    is_complete = False
    roles = (Purpose.OUTCOME, Purpose.HIDING)
    unseen = (
        "{share:.0%} of it is for rows of a kind whose outcome is hardly ever observed (leave such "
        "rows out with `subset`)"
    )

    def family(self, standardise: Function, features: Features) -> Family:
        shown = np.flatnonzero(self.sample.has_outcome)
        outcome = standardise(self.sample.outcome[shown])
        return outcome_family(outcome, lambda rows: features(shown[rows]))

    def target(
        self, role: Purpose, outcome: Floats, family: Family, jitter: np.random.Generator
    ) -> Encoded:
        """To be missing is one more point mass, so that the search asks what predicts that too."""
        encoded = family.encode(outcome, jitter)
        atom = np.where(self.sample.has_outcome, encoded.atom, encoded.n_atoms)
        return encoded._replace(atom=atom, n_atoms=encoded.n_atoms + 1)

    def task(self, role: Purpose, task: Task) -> Task:
        target = task.target
        n_atoms = target.n_atoms - 1
        is_shown = target.atom < n_atoms
        if role == Purpose.HIDING:
            shown = Encoded(np.zeros(len(is_shown)), is_shown.astype(int), 2, has_density=False)
            return replace(task, target=shown)
        rows = task.rows[is_shown[task.rows]]
        return replace(task, target=target._replace(n_atoms=n_atoms), rows=rows)

    def outcomes(self, seen: Floats, family: Family, blocks: Iterable[HeldOut]) -> Outcomes:
        has_outcome = self.sample.has_outcome
        # In proportion to the share observed, which a study in two phases keeps small by design.
        least = LEAST_CHANCE * (self.sample.weights @ has_outcome)
        inverse = np.empty(len(seen))
        weights = np.empty(len(seen))
        for block in blocks:
            _, chance = block.models[Purpose.HIDING].parts(block.features).weights
            inverse[block.places] = np.where(chance < least, 0, 1 / np.maximum(chance, least))
            weights[block.places] = np.where(has_outcome[block.rows], inverse[block.places], 0)
        return MissingOutcomes(seen, inverse, weights)
