"""One split's out-of-fold predictions for a population.

Callers work block by block, and can't tell whether the predictions are held or, for a large table,
made anew for each use.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from sharpbounds.nuisance.bandwidth import Pilot, curve_pilot
from sharpbounds.nuisance.crossfit import Crossfit
from sharpbounds.nuisance.distributions import Distribution, variance_of
from sharpbounds.nuisance.group_effects import with_own_effects
from sharpbounds.nuisance.observation.interface import HeldOut, Outcomes
from sharpbounds.nuisance.population import Population
from sharpbounds.nuisance.propensity import Propensity
from sharpbounds.nuisance.regression import FoldModels
from sharpbounds.numerics.arrays import ALL, Floats, Ints, blocks
from sharpbounds.numerics.lazy import cached_property
from sharpbounds.numerics.smoothing import clip_densities
from sharpbounds.numerics.work import by_block, in_threads

Block = TypeVar("Block", Distribution, Propensity)
Keeper = Callable[[float, Callable[[], Floats]], Floats]  # holds a dose's means, or computes them


class RowStore(Generic[Block]):
    """Predictions for many rows. A streamed store holds none, and gives single precision."""

    def __init__(self, predict: Callable[[Ints], Block], n: int, is_streamed: bool = False) -> None:
        self.n = n
        self.is_streamed = is_streamed
        self.dtype = np.float32 if is_streamed else np.float64
        self._block: Callable[[Ints], Block] = predict
        if not is_streamed:
            by_first_row = dict(in_threads(lambda rows: (rows[0], predict(rows)), blocks(n)))
            self._block = lambda rows: by_first_row[rows[0]]

    def __iter__(self) -> Iterator[tuple[Ints, Block]]:
        return ((rows, self._block(rows)) for rows in blocks(self.n))

    def fill(self, figures: Callable[[Ints, Block], Sequence[Floats]], count: int) -> Floats:
        """(count, n), from that many figures for the rows of each block."""
        return by_block(lambda rows: figures(rows, self._block(rows)), self.n, count, self.dtype)

    def each(self, figure: Callable[[Ints, Block], Floats]) -> Floats:
        """One figure for each row, in double precision."""
        return by_block(lambda rows: figure(rows, self._block(rows)), self.n, 1)[0]

    @cached_property
    def mean(self) -> Floats:
        return self.each(lambda _, block: block.mean)


OutcomeStore = RowStore[Distribution]


class ObservedStore(RowStore[Distribution]):
    """At the rows' own doses, where every estimate needs both moments. One pass gives them."""

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        mean = np.empty(self.n)

        def variance(rows: Ints, outcome: Distribution) -> list[Floats]:
            mean[rows] = outcome.mean
            return [variance_of(outcome)]

        return mean, self.fill(variance, 1)[0]

    @cached_property
    def mean(self) -> Floats:
        return self._moments[0]

    @property
    def variance(self) -> Floats:
        return self._moments[1]


class PropensityStore(RowStore[Propensity]):
    """With the methods of `Propensity`."""

    def density(self, dose: Floats | float) -> Floats:
        return self.each(lambda rows, block: block.density(_of_rows(dose, rows)))

    def continuous_density(self, dose: Floats) -> Floats:
        return self.each(lambda rows, block: block.continuous_density(dose[rows]))

    def chance_beyond(self, dose: float, side: int) -> Floats:
        return self.each(lambda _, block: block.chance_beyond(dose, side))


def _of_rows(dose: Floats | float, rows: Ints) -> Floats | float:
    """A dose is one for all the rows, or one for each."""
    return dose[rows] if isinstance(dose, np.ndarray) else dose


class PlugIn(NamedTuple):
    """Σ w·Θ(t, X) over some rows, each read at a dose of its own."""

    rows: Ints
    weights: Floats  # w, which includes the sampling weights
    direction: int | Ints  # −1 where an upper bound reads the lower curve
    outcome: OutcomeStore | None  # None where w includes the sd, and Θ − η is a typical one per sd
    may_probe: bool = False  # whether a few of the rows may stand for the distributions' shape
    dose: float | None = None  # if all the rows are set to it, and those given stand for them
    power: int = 1  # as in `Riesz`


class _Models(NamedTuple):
    """Apart from `Predictions`, so that no store refers back to its holder."""

    population: Population
    crossfit: Crossfit

    @property
    def _precision(self) -> type:
        """Networks were trained in single precision, and run twice as fast in it."""
        return np.float32 if self.population.is_large else float

    def outcome(self, dose: Floats | float, rows: Ints) -> Distribution:
        return self.outcome_given(dose, rows, self.population.features(rows))

    def outcome_given(self, dose: Floats | float, rows: Ints, features: Floats) -> Distribution:
        scaled = self.population.scaled
        in_sample = self.population.rows[rows]
        features = scaled.outcome_features(dose, features, self._precision)
        parts = self.crossfit.outcome.parts(features, self.crossfit.folds[in_sample], in_sample)
        return scaled.outcome_family.distribution(parts)

    def propensity(self, rows: Ints) -> Propensity:
        return self.propensity_given(rows, self.population.features(rows))

    def propensity_given(self, rows: Ints, features: Floats) -> Propensity:
        in_sample = self.population.rows[rows]
        features = features.astype(self._precision, copy=False)
        parts = self.crossfit.dose.parts(features, self.crossfit.folds[in_sample], in_sample)
        return Propensity(self.population.axis, parts)

    def held_out(self) -> Iterator[HeldOut]:
        """Each fold's rows in blocks, with the models of how their outcome was observed."""
        population = self.population
        by_role = {
            role: trained.regression.models
            for role, trained in self.crossfit.distributions.items()
            if isinstance(trained.regression, FoldModels)
        }
        folds = self.crossfit.folds[population.rows]
        for fold in np.unique(folds):
            models = {role: by_fold[fold] for role, by_fold in by_role.items()}
            members = np.flatnonzero(folds == fold)
            for block in blocks(len(members)):
                rows = members[block]
                covariates = population.features(rows)
                features = population.scaled.outcome_features(population.dose[rows], covariates)
                yield HeldOut(rows, population.rows[rows], features, models)


class Predictions:
    """Each row's models never saw it. In a bootstrap draw, `weights` replace the population's."""

    def __init__(
        self,
        population: Population,
        crossfit: Crossfit,
        weights: Floats | None = None,
        keep: Keeper | None = None,
    ) -> None:
        self.population = population
        self.weights = population.weights if weights is None else weights
        self.held: dict[str, Any] = {}  # what several estimands share
        self._models = _Models(population, with_own_effects(population, crossfit))
        self._keep = keep if population.is_large else None

    def outcome_at(self, dose: Floats | float, rows: Ints) -> OutcomeStore:
        """The outcome's distribution at one dose, or at a dose for each of the rows."""
        predict = self._models.outcome
        is_streamed = len(rows) > self.population.large_rows
        return RowStore(lambda x: predict(_of_rows(dose, x), rows[x]), len(rows), is_streamed)

    @cached_property
    def observed(self) -> ObservedStore:
        """The outcome's distribution at each row's own dose. Its mean is η(T, X)."""
        predict = self._models.outcome
        dose = self.population.dose
        return ObservedStore(lambda x: predict(dose[x], x), len(dose), self.population.is_large)

    @cached_property
    def outcomes(self) -> Outcomes:
        scaled = self.population.scaled
        held_out = self._models.held_out()
        return scaled.observation.outcomes(self.population.outcome, scaled.outcome_family, held_out)

    @cached_property
    def outcome(self) -> Floats:
        """Y, or where that is hidden, what has the same mean given T and X."""
        if self.population.scaled.observation.is_complete:  # which spares a large table its means
            return self.population.outcome
        return self.outcomes.transformed(lambda value: value, ALL, self.observed.mean)

    @cached_property
    def _subsample_weights(self) -> Floats:
        weights = self.weights[self.population.subsample]
        return weights / weights.sum()

    def at_dose(self, dose: float) -> tuple[Floats, PlugIn]:
        """η(τ, X) in each row, and the mean of Θ(τ, X)."""
        rows = self.population.subsample
        outcome = self.outcome_at(dose, rows)
        term = PlugIn(rows, self._subsample_weights, 1, outcome, may_probe=True, dose=dose)
        if len(rows) == self.population.n:
            return outcome.mean, term

        def every_mean() -> Floats:
            store = self.outcome_at(dose, self.population.everyone)
            return store.fill(lambda _, block: [block.mean], 1)[0]

        means = every_mean() if self._keep is None else self._keep(dose, every_mean)
        return means.astype(float, copy=False), term

    def streamed_over_doses(self, dose_mean: Floats, cuts: Floats) -> tuple[Floats, list[PlugIn]]:
        """`slope._mean_over_doses` for a large table, with Θ − η in proportion to the sd."""
        population = self.population

        def mean_and_sds(rows: Ints) -> Floats:
            total = np.zeros((3, len(rows)))
            features = population.features(rows)
            propensity = self._models.propensity_given(rows, features)
            nodes = propensity.nodes(dose_mean[rows] + cuts, population.continuous_range)
            for chance, dose in zip(*nodes, strict=True):
                outcome = self._models.outcome_given(dose, rows, features)
                sd = np.sqrt(variance_of(outcome))
                sd_above = np.where(dose > dose_mean[rows], sd, 0)
                total += chance * np.array([outcome.mean, sd_above, sd - sd_above])
            return total

        mean, above, below = by_block(mean_and_sds, population.n, 3, np.float32)
        everyone = population.everyone
        return mean, [PlugIn(everyone, above, 1, None), PlugIn(everyone, below, -1, None)]

    @cached_property
    def propensity(self) -> PropensityStore:
        return PropensityStore(self._models.propensity, self.population.n, self.population.is_large)

    @cached_property
    def _subsample_propensity(self) -> Propensity:
        return self._models.propensity(self.population.subsample)

    def densities_at(self, dose: float) -> tuple[Floats, Floats]:
        """f(τ | X) in enough rows for an average, and their weights."""
        if self.population.is_large:
            return self._subsample_propensity.density(dose), self._subsample_weights
        return self.propensity.density(dose), self.weights

    def clipped(self, density: Floats) -> Floats:
        """Clip the densities; a point mass's probabilities are on another scale."""
        share = self.population.settings.clip
        if not share:
            return density
        rows = self.population.continuous
        drawn = rows[self.weights[rows] > 0]
        clipped = density.copy()
        if len(drawn):
            clipped[rows] = clip_densities(density[rows], share, density[drawn])
        return clipped

    @cached_property
    def density(self) -> Floats:
        """f(T | X), per unit of the transformed dose."""
        return self.clipped(self.propensity.density(self.population.dose))

    @cached_property
    def pilot(self) -> Pilot | None:
        residuals = self.outcome - self.observed.mean
        return curve_pilot(self.population, residuals, self._models.outcome)
