"""One split's out-of-fold predictions for a population, with the shortcuts of a large table."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from sharpbounds.nuisance.bandwidth import curve_pilot
from sharpbounds.nuisance.crossfit import Crossfit
from sharpbounds.nuisance.distributions import Distribution, variance_of
from sharpbounds.nuisance.learners.linear import LinearModel
from sharpbounds.nuisance.outcomes import Outcomes, observed_outcomes
from sharpbounds.nuisance.population import Population
from sharpbounds.nuisance.propensity import Propensity
from sharpbounds.nuisance.store import OutcomeStore, PropensityStore
from sharpbounds.numerics.arrays import ALL, Floats, Ints, signs
from sharpbounds.numerics.lazy import cached_property
from sharpbounds.numerics.work import by_block
from sharpbounds.smoothing.kernels import clip_densities
from sharpbounds.smoothing.pilot import Pilot

Keeper = Callable[[float, Callable[[], Floats]], Floats]  # holds a dose's means, or computes them


class PlugIn(NamedTuple):
    """Σ w·Θ(t, X) over some rows, each read at a dose of its own."""

    rows: Ints
    weights: Floats  # w, which includes the sampling weights
    direction: int | Ints  # −1 where an upper bound reads the lower curve
    outcome: OutcomeStore | None  # None where w includes the sd, and Θ − η is a typical one per sd
    may_probe: bool = False  # whether a few of the rows may stand for the distributions' shape
    dose: float | None = None  # if all the rows are set to it, and those given stand for them
    power: int = 1  # as in `Riesz`


class Predictions:
    """Each row's models never saw it. In a bootstrap draw, `weights` replace the population's."""

    def __init__(
        self,
        population: Population,
        crossfit: Crossfit,
        weights: Floats | None = None,
        keep: Keeper | None = None,
    ) -> None:
        self.population, self._crossfit = population, crossfit
        self.weights = population.weights if weights is None else weights
        self.held: dict[str, Any] = {}  # what several estimands share, unless the table is large
        self._keep = keep if population.is_large else None
        # Networks were trained in single precision, and run twice as fast in it.
        precision = np.float32 if population.is_large else float
        scaled, folds = population.scaled, crossfit.folds

        # Closures and not methods, so that no store refers back to its holder.
        def outcome_at(dose: Floats | float, rows: Ints) -> Distribution:
            own = population.rows[rows]
            features = scaled.outcome_features(dose, scaled.features(own), precision)
            parts = crossfit.outcome.parts(features, folds[own], own)
            return scaled.outcome_family.distribution(parts)

        def propensity_of(rows: Ints) -> Propensity:
            own = population.rows[rows]
            features: Floats = scaled.features(own).astype(precision, copy=False)
            return Propensity(scaled.axis, crossfit.dose.parts(features, folds[own], own))

        self._outcome_at, self._propensity_of = outcome_at, propensity_of

    def outcome_at(self, dose: Floats | float, rows: Ints) -> OutcomeStore:
        """The outcome's distribution at one dose, or at a dose for each of the rows."""
        predict, is_each = self._outcome_at, isinstance(dose, np.ndarray)
        doses = np.broadcast_to(dose, len(rows))
        return OutcomeStore(
            lambda part: predict(doses[part] if is_each else dose, rows[part]),
            len(rows),
            len(rows) > self.population.large_rows,
        )

    @property
    def has_linear_learners(self) -> bool:
        trained = self._crossfit.distributions.values()
        models = (getattr(each.regression, "models", ()) for each in trained)
        return all(each and isinstance(each[0], LinearModel) for each in models)

    @property
    def is_linear(self) -> bool:
        """Whether both learners are, with the outcome on its own scale and nothing absorbed."""
        scaled, family = self.population.scaled, self.population.scaled.outcome_family
        is_plain = family.has_density and family.log_origin is None and scaled.absorber is None
        is_regression = self.population.constants.slope_is_regression
        return is_plain and is_regression and self.has_linear_learners

    @cached_property
    def observed(self) -> OutcomeStore:
        """The outcome's distribution at each row's own dose."""
        return self.outcome_at(self.population.dose, self.population.everyone)

    @cached_property
    def outcomes(self) -> Outcomes:
        return observed_outcomes(self.population, self._crossfit)

    @cached_property
    def outcome(self) -> Floats:
        """Y, or where rows are censored, what has the same mean given T and X."""
        return self.outcomes.transformed(lambda value: value, ALL)

    @cached_property
    def _subsample_weights(self) -> Floats:
        weights = self.weights[self.population.subsample]
        return weights / weights.sum()

    def at_dose(self, dose: float) -> tuple[Floats, PlugIn]:
        """η(τ, X) in each row, and the mean of Θ(τ, X)."""
        population, rows = self.population, self.population.subsample
        outcome = self.outcome_at(dose, rows)
        term = PlugIn(rows, self._subsample_weights, 1, outcome, may_probe=True, dose=dose)
        if len(rows) == population.n:
            return outcome.mean, term

        def means() -> Floats:
            return self.outcome_at(dose, population.everyone).fill(lambda _, x: [x.mean], 1)[0]

        return (self._keep(dose, means) if self._keep else means()).astype(float, copy=False), term

    def over_doses(self, mean: Floats, reach: Floats) -> tuple[Floats, list[PlugIn]]:
        """E[η(T, X) | X], and the terms of E[Θˢ(T, X) | X], with s the sign of T − `mean`.

        Both are sums over a few doses, which lie between the cuts `mean + reach`. A large table
        takes Θ − η in proportion to the sd.
        """
        population, rows = self.population, self.population.everyone

        def nodes(part: Ints, propensity: Propensity) -> Iterator[tuple[Floats, Floats]]:
            found = propensity.nodes(mean[part] + reach, population.continuous_range)
            return zip(*found, strict=True)

        def sums(part: Ints) -> Floats:
            total = np.zeros((3, len(part)))
            for chance, dose in nodes(part, self._propensity_of(part)):
                outcome, is_above = self._outcome_at(dose, part), dose > mean[part]
                sd = np.sqrt(variance_of(outcome))
                total += chance * np.array([outcome.mean, sd * is_above, sd * ~is_above])
            return total

        if population.is_large:
            g, above, below = by_block(sums, population.n, 3, np.float32)
            return g.astype(float), [PlugIn(rows, above, 1, None), PlugIn(rows, below, -1, None)]
        found = np.concatenate([[*nodes(*each)] for each in self.propensity], axis=-1)
        terms = [PlugIn(rows, w, signs(t - mean), self.outcome_at(t, rows), True) for w, t in found]
        return np.sum([x.weights * x.outcome.mean for x in terms if x.outcome], axis=0), terms

    @cached_property
    def propensity(self) -> PropensityStore:
        return PropensityStore(self._propensity_of, self.population.n, self.population.is_large)

    @cached_property
    def _subsample_propensity(self) -> Propensity:
        return self._propensity_of(self.population.subsample)

    def densities_at(self, dose: float) -> tuple[Floats, Floats]:
        """f(τ | X) in enough rows for an average, and their weights."""
        if self.population.is_large:
            return self._subsample_propensity.density(dose), self._subsample_weights
        return self.propensity.density(dose), self.weights

    def clipped(self, density: Floats) -> Floats:
        """Clip the densities; a point mass's probabilities are on another scale."""
        share, rows = self.population.clip, self.population.continuous
        if share and (is_drawn := self.weights[rows] > 0).any():
            density = density.copy()
            density[rows] = clip_densities(density[rows], share, density[rows][is_drawn])
        return density

    @cached_property
    def density(self) -> Floats:
        """f(T | X), per unit of the transformed dose."""
        return self.clipped(self.propensity.density(self.population.dose))

    @cached_property
    def pilot(self) -> Pilot | None:
        return curve_pilot(self.population, self.outcome - self.observed.mean, self._outcome_at)
