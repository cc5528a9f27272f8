"""Policies: ψ = E[θ(d(T), X) − θ(T, X)], where d gives each row a new dose from its own."""

from dataclasses import dataclass

import numpy as np

from sharpbounds import arguments as check
from sharpbounds._arrays import Bools, Floats
from sharpbounds.errors import InputError
from sharpbounds.estimands.dose import local_correction
from sharpbounds.estimands.estimand import (
    Correction,
    Ends,
    Estimand,
    Overlap,
    PlugIn,
    Terms,
    effective_rows,
    signs,
)
from sharpbounds.nuisance.population import Population
from sharpbounds.nuisance.predictions import Predictions
from sharpbounds.nuisance.terms.basis import DOSE, smooth_ranks
from sharpbounds.smoothing.local_regression import balancing_change, unreached_shares, weight_cap


@dataclass(frozen=True)
class ObservedMean(Estimand):
    """The mean outcome with the doses as they are, which no confounder changes."""

    def _span(self, ends: Ends) -> Ends:
        return ends

    def _terms(self, predictions: Predictions, original: Terms | None = None) -> Terms:
        scaled = predictions.population.scaled
        return Terms(predictions.outcome + scaled.outcome_centre / scaled.outcome_scale, (), ())


class Policy(Estimand):
    def _wanted(self, dose: Floats) -> Floats:
        raise NotImplementedError

    def _can_take(self, dose: Floats, population: Population) -> Bools:
        return np.ones(len(dose), dtype=bool)

    def _fates(self, population: Population) -> tuple[Bools, Bools]:
        """The rows that move, and those that would but can't. Gross outliers are neither."""
        wanted = self._wanted(population.dose)
        would = (wanted != population.dose) & population.axis.is_inlier(population.dose)
        can = self._can_take(wanted, population)
        return would & can, would & ~can

    def _shares(self, population: Population) -> tuple[float, float]:
        moved, stuck = self._fates(population)
        return min(float(population.weights @ moved), 1.0), float(population.weights @ stuck)


def _to_one_dose(
    predictions: Predictions,
    dose: float,
    moved: Bools,
    chance: Floats,
    original: Terms | None,
    index: int,
) -> tuple[Correction, Overlap]:
    """Row weights for rows that all land on one dose. `chance` is P(moved | X)."""
    before = original.overlaps[index] if original else None
    mean = predictions.at_dose(dose)[0]
    return local_correction(predictions, dose, mean, before, (moved, chance))


@dataclass(frozen=True)
class Cap(Policy):
    """Doses beyond a limit move to it, against the doses as they are.

    The effect is E[Y(min(T, high)) − Y(T)], averaged over all the rows, moved or not.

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

    def _terms(self, predictions: Predictions, original: Terms | None = None) -> Terms:
        """Each moved row gives Θ±(limit, X) − φ∓, and the rows near the limit correct Θ."""
        population, v = predictions.population, predictions.weights
        centre, plug_ins, near, own = np.zeros(population.n), [], [], []
        overlaps: list[Overlap] = []
        for side, limit in ((1, self.high), (-1, self.low)):
            if limit is None:
                continue
            moved = self._fates(population)[0] & (side * (population.dose - limit) > 0)
            if not len(rows := np.flatnonzero(moved)):
                continue
            chance = predictions.propensity.chance_beyond(limit, side)
            if len(rows) == population.n:
                chance = np.ones(population.n)
            correction, overlap = _to_one_dose(
                predictions, limit, moved, chance, original, len(overlaps)
            )
            after = predictions.outcome_distributions(limit, rows)
            before = predictions.outcome_distributions(population.dose[rows], rows)
            centre[rows] = after.mean - before.mean
            plug_ins += [PlugIn(rows, v[rows], 1, after), PlugIn(rows, -v[rows], -1, before)]
            near.append(correction)
            own.append(Correction(rows, -v[rows], -1))
            overlaps.append(overlap)
        return Terms(centre, tuple(plug_ins), (*near, *own), tuple(overlaps))


@dataclass(frozen=True)
class Shift(Policy):
    """Every dose becomes times·dose + by, against the doses as they are.

    The effect is E[Y(times·T + by) − Y(T)]. A row that would leave the range of the doses stays
    where it is. The dose is the one in the formula: for `log(lead)`, a tenth less is
    `by=log(0.9)`.

    Args:
        by: What is added, in the dose's units.
        times: What the dose is first multiplied by. It must be above 0.

    Example:
        >>> import sharpbounds as sb
        >>> fit = sb.apo_bounds("y ~ t | .", sb.datasets.PaperDesign().sample(400))
        >>> table = fit.effect(sb.Shift(by=-0.2), gamma=[1, 1.5])
    """

    by: float = 0
    times: float = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "by", check.number("by", self.by))
        object.__setattr__(self, "times", check.positive("times", self.times))

    def _wanted(self, dose: Floats) -> Floats:
        return self.times * dose + self.by

    def _can_take(self, dose: Floats, population: Population) -> Bools:
        (low, high), slack = population.axis.limits, 1e-9 * population.axis.spread
        return (dose >= low - slack) & (dose <= high + slack)

    def _terms(self, predictions: Predictions, original: Terms | None = None) -> Terms:
        """Θˢ(d(T), X) − Θˢ(T, X) + α·r, with α = f_d/f − 1, and s its sign at each dose read."""
        population, v = predictions.population, predictions.weights
        moved, stuck = self._fates(population)
        concern = _stuck_concern(population, moved, stuck)
        if not len(rows := np.flatnonzero(moved)):
            return Terms(np.zeros(population.n), (), (), concern=concern)
        flow, everyone = _Flow(self, predictions, moved), population.everyone
        after = predictions.outcome_distributions(flow.destination[rows], rows)
        centre = np.zeros(population.n)
        centre[rows] = after.mean - predictions.observed.mean[rows]
        corrections, overlaps = [], []
        for index, (dose, movers, chance) in enumerate(flow.new_masses):
            correction, overlap = _to_one_dose(predictions, dose, movers, chance, original, index)
            corrections.append(correction)
            overlaps.append(overlap)
        alpha, direction, overlap = flow.weights()
        # A small shift's width comes from the few rows that cross the change of sign, so there it
        # leans on their expected number, which α gives.
        crossing = population.n * float(v @ np.abs(alpha)) / 2
        counted = 1.0 if overlaps else crossing / (crossing + population.constants.few_crossings)
        own = v * ((1 - counted) * alpha - counted * moved)
        return Terms(
            centre,
            (
                PlugIn(rows, counted * v[rows], direction[rows], after),
                PlugIn(everyone, own, signs(alpha), predictions.observed),
            ),
            (*corrections, Correction(everyone, v * flow.balanced(alpha), signs(alpha))),
            (*overlaps, overlap),
            concern=concern or (original.concern if original else flow.gap_concern()),
        )


def _stuck_concern(population: Population, moved: Bools, stuck: Bools) -> str:
    if moved.any():  # those who already have none of a dose are meant to stay
        stuck = stuck & (population.atom < 0)
    share = population.weights @ stuck / max(population.weights @ (moved | stuck), 1e-300)
    if share <= population.constants.most_stuck_share:
        return ""
    return f"{share:.0%} of the rows that it would move would leave the range of the doses"


class _Flow:
    """Where a shift takes the dose's distribution: its density, and each point mass."""

    def __init__(self, shift: Shift, predictions: Predictions, moved: Bools) -> None:
        self._shift, self._predictions, self._moved = shift, predictions, moved
        population, self._distribution = predictions.population, predictions.propensity
        self._population, self._axis = population, population.axis
        self.destination = np.where(moved, shift._wanted(population.dose), population.dose)
        self._lands_on = self._axis.atom_of(self.destination)
        # A point mass that lands where there was none is estimated like a dose of the curve.
        self.new_masses: list[tuple[float, Bools, Floats]] = []
        self._spreads = moved.copy()
        for index, atom in enumerate(self._axis.atoms.tolist()):
            movers = moved & (population.atom == index) & (self._lands_on < 0)
            if movers.any():
                dose = float(self.destination[movers][0])
                self.new_masses.append((dose, movers, self._distribution.density(atom)))
                self._spreads &= ~movers

    def _inflow(self, dose: Floats) -> Floats:
        """The density or chance of landing at each row's given dose, over that of being there."""
        shift, distribution, axis, v = (
            self._shift,
            self._distribution,
            self._axis,
            self._predictions.weights,
        )
        origin, (low, high) = (
            (dose - shift.by) / shift.times,
            self._population.padded_continuous_range,
        )
        arriving = (
            distribution.continuous_density(origin)
            / shift.times
            * ((origin >= low) & (origin <= high))
        )
        ratio, atom = (
            arriving / np.maximum(distribution.continuous_density(dose), 1e-300),
            axis.atom_of(dose),
        )
        for index, value in enumerate(axis.atoms.tolist()):
            # Rows land on a point mass from another, or from a heap, whose share is observed.
            source = distribution.density((value - shift.by) / shift.times)
            share = v @ (self._moved & (self._lands_on == index))
            ratio = np.where(
                atom == index, share * source / (v @ source) / distribution.density(value), ratio
            )
        return ratio

    def _leaves(self, dose: Floats) -> Bools:
        """The sample's extreme rows are not the population's, so the range is padded."""
        shift, wanted = self._shift, self._shift._wanted(dose)
        low, high = self._population.padded_continuous_range
        is_padding = (wanted >= low) & (wanted <= high) & (self._axis.atom_of(dose) < 0)
        can = shift._can_take(wanted, self._population) | is_padding
        return can & (wanted != dose) & self._axis.is_inlier(dose)

    def weights(self) -> tuple[Floats, Floats, Overlap]:
        """α at each row's dose, its sign at each row's destination, and the support for those."""
        population, v = self._population, self._predictions.weights
        is_inlier, leaves = self._axis.is_inlier(population.dose), self._leaves(population.dose)
        inflow, overlap = (
            self._inflow(population.dose) * is_inlier,
            self._inflow(self.destination),
        )
        taking = inflow[(inflow > 0) & (v > 0)]
        cap = max(weight_cap(taking, population.constants.cap_factor), 2.0) if len(taking) else 2.0
        inflow = np.minimum(inflow, cap)
        # As much arrives as leaves, so an error in the level of the outcome model cancels.
        factor = v @ (leaves & (self._spreads | ~self._moved)) / max(v @ inflow, 1e-300)
        direction = signs(factor * np.minimum(overlap, cap) - self._leaves(self.destination))
        direction[self._moved & ~self._spreads] = 1
        share = float(v @ self._spreads)
        unreached = v @ (self._spreads * unreached_shares(1 / np.maximum(overlap, 1e-300), cap))
        support = Overlap(share, effective_rows(v * inflow), float(unreached) / max(share, 1e-300))
        return factor * inflow - leaves, direction, support

    def balanced(self, alpha: Floats) -> Floats:
        """α, mended so that it gives the shift's effect exactly for smooth curves in the dose.

        A fitted density is too smooth, and so is the outcome model. Their errors would multiply.
        """
        population, axis, v = self._population, self._axis, self._predictions.weights
        ranks = smooth_ranks(DOSE, axis.transformed(population.dose))
        m = (
            self._distribution.mean - v @ self._distribution.mean
            if population.scaled.has_covariates
            else 0 * v
        )

        def curves(dose: Floats) -> Floats:
            transformed = ranks(axis.transformed(dose))[0]
            waves = ranks.waves(transformed, population.constants.shift_cosines)
            return np.vstack([np.ones(len(dose)), axis.features(dose).T, m, m * transformed, waves])

        here = curves(population.dose)
        wanted = curves(self.destination) @ (v * self._spreads) - here @ (v * self._moved)
        here *= axis.is_inlier(population.dose)
        return alpha + balancing_change(
            here, v, wanted - here @ (v * alpha), population.constants.ridge
        )

    def gap_concern(self) -> str:
        population = self._population
        if not self._spreads.any():
            return ""
        levels = (np.arange(50) + 0.5) / 50
        doses = np.quantile(self.destination[self._spreads], levels, method="nearest").tolist()
        share = np.mean([bool(population.blind_spot(x) or population.narrow_gap(x)) for x in doses])
        if share <= population.constants.most_gap_share:
            return ""
        return f"about {share:.0%} of the rows that it moves land where no row's dose lies"
