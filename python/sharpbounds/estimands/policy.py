"""A policy gives each row a new dose d(T) from its own: ψ = E[θ(d(T), X) − θ(T, X)]."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sharpbounds.estimands.dose import moved_rows, riesz_at
from sharpbounds.estimands.estimand import Ends, Estimand, Functional, Overlap, Riesz
from sharpbounds.nuisance.population import Population
from sharpbounds.nuisance.predictions import PlugIn, Predictions
from sharpbounds.nuisance.terms.basis import DOSE, smooth_ranks
from sharpbounds.numerics.arrays import Bools, Floats, effective_rows, signs
from sharpbounds.numerics.least_squares import solve_normal_equations
from sharpbounds.numerics.smoothing import RIDGE, unreached_shares, weight_cap

# Of a shift. They were set on the designs of the study of effects.
_BALANCED_COSINES = 8  # in the dose, for which its weights are made exact
_LEAST_CAP = 2.0  # on the ratio of densities
_FEW_CROSSINGS = 30.0  # rows that it takes across the change in its weights' sign
_MOST_STUCK_SHARE = 0.5  # of the rows that it would move, and that stay
_MOST_GAP_SHARE = 0.07  # of those that it moves, which land in a gap
_GAP_PROBES = 50  # of its destinations, that are looked at for gaps


@dataclass(frozen=True)
class ObservedMean(Estimand):
    """The mean outcome with the doses as they are, which no confounder changes."""

    def span(self, ends: Ends) -> Ends:
        return ends

    def functional(self, predictions: Predictions, fitted: Functional | None) -> Functional:
        scaled = predictions.population.scaled
        outcome = predictions.outcome + scaled.outcome_centre / scaled.outcome_scale
        return Functional(predictions.weights * outcome, (), ())


class Policy(Estimand):
    def wanted(self, dose: Floats) -> Floats:
        """d(T)."""
        raise NotImplementedError

    def can_take(self, dose: Floats, population: Population) -> Bools:
        return np.ones(len(dose), dtype=bool)

    def fates(self, population: Population) -> tuple[Bools, Bools]:
        """The rows that move, and those that would but can't. Gross outliers are neither."""
        wanted = self.wanted(population.dose)
        would_move = (wanted != population.dose) & population.is_inlier
        can_move = self.can_take(wanted, population)
        return would_move & can_move, would_move & ~can_move

    def shares(self, population: Population) -> tuple[float, float]:
        """The weighted shares of those two kinds of row."""
        is_moved, is_stuck = self.fates(population)
        return min(float(population.weights @ is_moved), 1.0), float(population.weights @ is_stuck)

    def extreme(self, outcome: float) -> Estimand:
        return _ExtremeEffect(self, outcome)


@dataclass(frozen=True)
class MovedOutcome(Estimand):
    """E[Y·1{the policy moves the row}]: those rows' part of the observed mean."""

    policy: Policy

    def span(self, ends: Ends) -> Ends:
        return min(ends[0], 0.0), max(ends[1], 0.0)

    def functional(self, predictions: Predictions, fitted: Functional | None) -> Functional:
        is_moved, _ = self.policy.fates(predictions.population)
        observed = ObservedMean().functional(predictions, None)
        return Functional(np.where(is_moved, observed.means, 0), (), ())


@dataclass(frozen=True)
class _ExtremeEffect(Estimand):
    """A policy's effect, if every row that it moves then had this outcome."""

    policy: Policy
    outcome: float

    def functional(self, predictions: Predictions, fitted: Functional | None) -> Functional:
        is_moved, _ = self.policy.fates(predictions.population)
        scaled = predictions.population.scaled
        change = (self.outcome - scaled.outcome_centre) / scaled.outcome_scale - predictions.outcome
        return Functional(np.where(is_moved, predictions.weights * change, 0), (), ())


class _Landing(NamedTuple):
    """Rows that all land on one dose."""

    dose: float
    is_moved: Bools
    chance: Floats  # of being one of them, given X


def _weights_for(
    predictions: Predictions, landings: Sequence[_Landing], fitted: Functional | None
) -> tuple[list[Riesz], list[Overlap]]:
    """For each landing, the row weights that make the rows near its dose stand for its own."""
    all_riesz, overlaps = [], []
    for index, landing in enumerate(landings):
        mean, _ = predictions.at_dose(landing.dose)
        target = moved_rows(predictions, *landing)
        before = None if fitted is None else fitted.overlaps[index]
        riesz, overlap = riesz_at(predictions, landing.dose, mean, target, before)
        all_riesz.append(riesz)
        overlaps.append(overlap)
    return all_riesz, overlaps


@dataclass(frozen=True)
class CapPolicy(Policy):
    """A cap at c: ψ = E[1{T > c}·(Y(c) − Y)], and likewise a floor.

    Rows at c stand for rows at another dose, whose confounder can differ from theirs by Γ².
    """

    high: float | None
    low: float | None

    power = 2

    def wanted(self, dose: Floats) -> Floats:
        return np.clip(dose, self.low, self.high)

    def functional(self, predictions: Predictions, fitted: Functional | None) -> Functional:
        """Each moved row gives Θ±(c, X) − Y."""
        population = predictions.population
        means = np.zeros(population.n)
        plug_ins, landings, own_outcomes = [], [], []
        for side, limit in ((1, self.high), (-1, self.low)):
            if limit is None:
                continue
            is_moved = population.is_inlier & (side * (population.dose - limit) > 0)
            if not is_moved.any():
                continue
            chance = np.ones(population.n)
            if not is_moved.all():
                chance = predictions.propensity.chance_beyond(limit, side)
            landings.append(_Landing(limit, is_moved, chance))
            rows = np.flatnonzero(is_moved)
            weights = predictions.weights[rows]
            at_limit = predictions.outcome_at(limit, rows)
            means[rows] = weights * (at_limit.mean - predictions.observed.mean[rows])
            plug_ins.append(PlugIn(rows, weights, 1, at_limit, power=2))
            own_outcomes.append(Riesz(rows, -weights, -1, power=0))
        near_limits, overlaps = _weights_for(predictions, landings, fitted)
        near_limits = [riesz._replace(power=2) for riesz in near_limits]
        return Functional(means, tuple(plug_ins), (*near_limits, *own_outcomes), tuple(overlaps))


@dataclass(frozen=True)
class ShiftPolicy(Policy):
    """d(T) = times·T + by. Its Riesz representer is α = f_d/f − 1, with f_d d(T)'s density."""

    by: float
    times: float

    def wanted(self, dose: Floats) -> Floats:
        return self.times * dose + self.by

    def origin(self, dose: Floats) -> Floats:
        """The dose that is moved to this one."""
        return (dose - self.by) / self.times

    def can_take(self, dose: Floats, population: Population) -> Bools:
        low, high = population.axis.limits
        return (dose >= low - population.rounding) & (dose <= high + population.rounding)

    def functional(self, predictions: Predictions, fitted: Functional | None) -> Functional:
        """Θˢ(d(T), X) − Θˢ(T, X) + α·rˢ, with s the sign of α at each dose that is read."""
        population = predictions.population
        weights = predictions.weights
        is_moved, is_stuck = self.fates(population)
        concern = _stuck_concern(population, is_moved, is_stuck)
        means = np.zeros(population.n)
        if not is_moved.any():
            return Functional(means, (), (), concern=concern)

        flow = _Flow(self, predictions, is_moved)
        rows = np.flatnonzero(is_moved)
        after = predictions.outcome_at(flow.destination[rows], rows)
        means[rows] = weights[rows] * (after.mean - predictions.observed.mean[rows])
        at_masses, overlaps = _weights_for(predictions, flow.new_masses, fitted)
        alpha, direction, overlap = flow.riesz_representer()

        # A small shift's width comes from the few rows that cross the change of sign, so there it
        # leans on their expected number, which α gives.
        crossings = population.n * float(weights @ np.abs(alpha)) / 2
        counted = 1.0 if overlaps else crossings / (crossings + _FEW_CROSSINGS)
        before = weights * ((1 - counted) * alpha - np.where(is_moved, counted, 0))
        everyone = population.everyone
        balanced = weights * flow.balanced(alpha)
        spread = Riesz(everyone, balanced, signs(alpha), is_centred=not at_masses)
        return Functional(
            means,
            plug_ins=(
                PlugIn(rows, counted * weights[rows], direction[rows], after),
                PlugIn(everyone, before, signs(alpha), predictions.observed),
            ),
            riesz=(*at_masses, spread),
            overlaps=(*overlaps, overlap),
            concern=concern or (flow.gap_concern() if fitted is None else fitted.concern),
        )


def _stuck_concern(population: Population, is_moved: Bools, is_stuck: Bools) -> str:
    if is_moved.any():  # those who already have none of a dose are meant to stay
        is_stuck = is_stuck & (population.atom < 0)
    share = population.weights @ is_stuck / max(population.weights @ (is_moved | is_stuck), 1e-300)
    if share <= _MOST_STUCK_SHARE:
        return ""
    return f"{share:.0%} of the rows that it would move would leave the range of the doses"


class _Flow:
    """Where a shift takes the dose's distribution: its density, and each point mass."""

    def __init__(self, shift: ShiftPolicy, predictions: Predictions, is_moved: Bools) -> None:
        population = predictions.population
        self._shift = shift
        self._population = population
        self._axis = population.axis
        self._weights = predictions.weights
        self._propensity = predictions.propensity
        self._is_moved = is_moved
        self.destination = np.where(is_moved, shift.wanted(population.dose), population.dose)
        self._lands_on = self._axis.atom_of(self.destination)

        # A point mass that lands where there was none is estimated like a dose of the curve.
        self.new_masses: list[_Landing] = []
        self._is_spread = is_moved.copy()  # moved, and to no new point mass
        for index, atom in enumerate(self._axis.atoms.tolist()):
            movers = is_moved & (population.atom == index) & (self._lands_on < 0)
            if movers.any():
                dose = float(self.destination[movers][0])
                self.new_masses.append(_Landing(dose, movers, self._propensity.density(atom)))
                self._is_spread &= ~movers

    def _is_in_range(self, dose: Floats) -> Bools:
        """The sample's extreme rows are not the population's, so the range is padded."""
        low, high = self._population.padded_range
        return (dose >= low) & (dose <= high)

    def _inflow(self, dose: Floats) -> Floats:
        """The density or chance of landing at each row's given dose, over that of being there."""
        origin = self._shift.origin(dose)
        arriving = self._propensity.continuous_density(origin) / self._shift.times
        arriving[~self._is_in_range(origin)] = 0
        ratio = arriving / np.maximum(self._propensity.continuous_density(dose), 1e-300)
        atom = self._axis.atom_of(dose)
        for index, value in enumerate(self._axis.atoms.tolist()):
            # Rows land on a point mass from another, or from a heap, whose share is observed.
            source = self._propensity.density(self._shift.origin(value))
            share = self._weights @ (self._is_moved & (self._lands_on == index))
            landing = share * source / (self._weights @ source)
            ratio = np.where(atom == index, landing / self._propensity.density(value), ratio)
        return ratio

    def _leaves(self, dose: Floats) -> Bools:
        """Whether a row at each of these doses would be moved."""
        wanted = self._shift.wanted(dose)
        is_in_padding = self._is_in_range(wanted) & (self._axis.atom_of(dose) < 0)
        can_move = self._shift.can_take(wanted, self._population) | is_in_padding
        return can_move & (wanted != dose) & self._axis.is_inlier(dose)

    def riesz_representer(self) -> tuple[Floats, Floats, Overlap]:
        """α at each row's dose, its sign at each row's destination, and the support for those."""
        population = self._population
        weights = self._weights
        inflow = np.where(population.is_inlier, self._inflow(population.dose), 0)
        positive = inflow[(inflow > 0) & (weights > 0)]
        cap = max(weight_cap(positive), _LEAST_CAP) if len(positive) else _LEAST_CAP
        inflow = np.minimum(inflow, cap)

        # As much arrives as leaves, so an error in the level of the outcome model cancels.
        leaves = self._leaves(population.dose)
        makes_new_mass = self._is_moved & ~self._is_spread
        factor = weights @ (leaves & ~makes_new_mass) / max(weights @ inflow, 1e-300)
        landing = self._inflow(self.destination)
        direction = signs(factor * np.minimum(landing, cap) - self._leaves(self.destination))
        direction[makes_new_mass] = 1

        share = float(weights @ self._is_spread)
        unreached = unreached_shares(1 / np.maximum(landing, 1e-300), cap)
        unreached_share = float(weights @ np.where(self._is_spread, unreached, 0))
        n_effective = effective_rows(weights * inflow)
        overlap = Overlap(share, n_effective, unreached_share / max(share, 1e-300))
        return factor * inflow - leaves, direction, overlap

    def balanced(self, alpha: Floats) -> Floats:
        """α, with the least change that makes it exact for smooth curves in the dose.

        A fitted density is too smooth, and so is the outcome model. Their errors would multiply.
        """
        population = self._population
        weights = self._weights
        ranks = smooth_ranks(DOSE, self._axis.transformed(population.dose))
        dose_mean = np.zeros(population.n)
        if population.scaled.n_parameters:
            dose_mean = self._propensity.mean - weights @ self._propensity.mean

        def curves(dose: Floats) -> Floats:
            rank = ranks(self._axis.transformed(dose))[0]
            waves = ranks.waves(rank, _BALANCED_COSINES)
            in_dose = self._axis.features(dose).T
            return np.vstack([np.ones(len(dose)), in_dose, dose_mean, dose_mean * rank, waves])

        here = curves(population.dose)
        arriving = curves(self.destination) @ np.where(self._is_spread, weights, 0)
        effects = arriving - here @ np.where(self._is_moved, weights, 0)
        here[:, ~population.is_inlier] = 0
        gaps = effects - here @ (weights * alpha)
        gram = (here * weights) @ here.T
        return alpha + solve_normal_equations(gram, gaps, ridge=RIDGE, tolerance=0) @ here

    def gap_concern(self) -> str:
        if not self._is_spread.any():
            return ""
        levels = (np.arange(_GAP_PROBES) + 0.5) / _GAP_PROBES
        doses = np.quantile(self.destination[self._is_spread], levels, method="nearest")
        share = np.mean([self._population.blind_spot(dose) is not None for dose in doses.tolist()])
        if share <= _MOST_GAP_SHARE:
            return ""
        return f"about {share:.0%} of the rows that it moves land where no row's dose lies"
