"""One split's out-of-fold predictions for a population."""

from collections.abc import Callable

import numpy as np

from sharpbounds._arrays import ALL, Floats, Ints
from sharpbounds._lazy import cached_property
from sharpbounds.inference.row_bounds import OutcomeDistributions, Residuals
from sharpbounds.nuisance.crossfit import Crossfit
from sharpbounds.nuisance.distributions import Distribution
from sharpbounds.nuisance.models import Models, StreamedPropensity
from sharpbounds.nuisance.outcomes import Outcomes
from sharpbounds.nuisance.population import Population
from sharpbounds.nuisance.propensity import Propensity
from sharpbounds.smoothing import bandwidth as smoothing
from sharpbounds.smoothing.kernels import clip_densities
from sharpbounds.smoothing.pilot import Pilot

Keeper = Callable[[float, Callable[[], Floats]], Floats]  # holds a dose's means, or computes them


class Predictions:
    """`weights` replace the population's in a bootstrap draw, and sum to 1."""

    def __init__(
        self,
        population: Population,
        crossfit: Crossfit,
        weights: Floats | None = None,
        keep: Keeper = lambda dose, compute: compute(),
    ) -> None:
        self.population, self.models, self._keep = population, Models(population, crossfit), keep
        self.weights = population.weights if weights is None else weights

    def outcome_distributions(self, dose: Floats | float, rows: Ints) -> OutcomeDistributions:
        """At one dose, or at a dose for each of the rows."""
        models = self.models

        def predict(part: Ints) -> Distribution:
            own = dose[part] if isinstance(dose, np.ndarray) else dose
            return models.outcome_distribution(own, rows[part])

        return OutcomeDistributions(
            predict, len(rows), is_streamed=len(rows) > self.population.large_rows
        )

    @cached_property
    def observed(self) -> OutcomeDistributions:
        """The outcome's distribution at each row's own dose."""
        return self.outcome_distributions(self.population.dose, self.population.everyone)

    @cached_property
    def outcomes(self) -> Outcomes:
        return self.models.outcomes()

    @cached_property
    def outcome(self) -> Floats:
        """Y, or where rows are censored, what has the same mean given T and X."""
        return self.outcomes.transformed(lambda value: value, ALL)

    @cached_property
    def residuals(self) -> Residuals:
        population = self.population
        return Residuals(self.observed, self.outcomes, population.sampling, population.constants)

    def at_dose(self, dose: float) -> tuple[Floats, OutcomeDistributions]:
        """η(τ, X) for all the rows, and the distribution at τ for the subsample."""
        population = self.population
        distributions = self.outcome_distributions(dose, population.subsample)
        if len(population.subsample) == population.n:
            return distributions.mean, distributions

        def means() -> Floats:
            everyone = self.outcome_distributions(dose, population.everyone)
            return everyone.fill(lambda _, distribution: [distribution.mean], 1)[0]

        return self._keep(dose, means).astype(float, copy=False), distributions

    @cached_property
    def subsample_weights(self) -> Floats:
        weights = self.weights[self.population.subsample]
        return weights / weights.sum()

    @cached_property
    def propensity(self) -> Propensity | StreamedPropensity:
        if self.population.is_large:
            return StreamedPropensity(self.models)
        return self.models.propensity(self.population.everyone)

    @cached_property
    def subsample_propensity(self) -> Propensity:
        return self.models.propensity(self.population.subsample)

    def clipped(self, density: Floats) -> Floats:
        """Clip the densities; a point mass's probabilities are on another scale."""
        share, continuous = self.population.clip, self.population.continuous
        if share and (self.weights[continuous] > 0).any():
            density = density.copy()
            density[continuous] = clip_densities(
                density[continuous], share, density[continuous][self.weights[continuous] > 0]
            )
        return density

    @cached_property
    def density(self) -> Floats:
        """f(T | X), per unit of the transformed dose."""
        return self.clipped(self.propensity.density(self.population.dose))

    @cached_property
    def pilot(self) -> Pilot | None:
        residuals = self.outcome - self.observed.mean
        return smoothing.curve_pilot(self.population, residuals, self.models.outcome_distribution)
