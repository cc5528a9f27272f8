"""A shift to d(T) = times·T + by. Its Riesz representer is f_d/f − 1, with f_d d(T)'s density."""

from dataclasses import dataclass

import numpy as np

from sharpbounds.estimands.estimand import Functional, Overlap, Riesz
from sharpbounds.estimands.policy import Policy, to_doses
from sharpbounds.nuisance.population import Population
from sharpbounds.nuisance.predictions import PlugIn, Predictions
from sharpbounds.nuisance.terms.basis import DOSE, smooth_ranks
from sharpbounds.numerics.arrays import Bools, Floats, effective_rows, signs
from sharpbounds.smoothing.local_regression import balancing_change, unreached_shares, weight_cap


@dataclass(frozen=True)
class ShiftPolicy(Policy):
    by: float
    times: float

    def wanted(self, dose: Floats) -> Floats:
        return self.times * dose + self.by

    def can_take(self, dose: Floats, population: Population) -> Bools:
        (low, high), slack = population.axis.limits, 1e-9 * population.axis.spread
        return (dose >= low - slack) & (dose <= high + slack)

    def functional(self, predictions: Predictions, fitted: Functional | None) -> Functional:
        """Θˢ(d(T), X) − Θˢ(T, X) + α·rˢ, with s the sign of α at each dose that is read."""
        population, v = predictions.population, predictions.weights
        (moved, stuck), means = self.fates(population), np.zeros(population.n)
        concern = _stuck_concern(population, moved, stuck)
        if not len(rows := np.flatnonzero(moved)):
            return Functional(means, (), (), concern=concern)
        flow, everyone = _Flow(self, predictions, moved), population.everyone
        after = predictions.outcome_at(flow.destination[rows], rows)
        means[rows] = v[rows] * (after.mean - predictions.observed.mean[rows])
        at_masses, overlaps = to_doses(predictions, flow.new_masses, fitted)
        alpha, direction, overlap = flow.weights()
        # A small shift's width comes from the few rows that cross the change of sign, so there it
        # leans on their expected number, which α gives.
        crossing = population.n * float(v @ np.abs(alpha)) / 2
        counted = 1.0 if overlaps else crossing / (crossing + population.constants.few_crossings)
        own = v * ((1 - counted) * alpha - counted * moved)
        return Functional(
            means,
            (
                PlugIn(rows, counted * v[rows], direction[rows], after),
                PlugIn(everyone, own, signs(alpha), predictions.observed),
            ),
            (*at_masses, Riesz(everyone, v * flow.balanced(alpha), signs(alpha))),
            (*overlaps, overlap),
            concern=concern or (fitted.concern if fitted else flow.gap_concern()),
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

    def __init__(self, shift: ShiftPolicy, predictions: Predictions, moved: Bools) -> None:
        self._shift, self._predictions, self._moved = shift, predictions, moved
        population, self._propensity = predictions.population, predictions.propensity
        self._population, self._axis = population, population.axis
        self.destination = np.where(moved, shift.wanted(population.dose), population.dose)
        self._lands_on = self._axis.atom_of(self.destination)
        # A point mass that lands where there was none is estimated like a dose of the curve.
        self.new_masses: list[tuple[float, Bools, Floats]] = []
        self._spreads = moved.copy()
        for index, atom in enumerate(self._axis.atoms.tolist()):
            movers = moved & (population.atom == index) & (self._lands_on < 0)
            if movers.any():
                dose = float(self.destination[movers][0])
                self.new_masses.append((dose, movers, self._propensity.density(atom)))
                self._spreads &= ~movers

    def _inflow(self, dose: Floats) -> Floats:
        """The density or chance of landing at each row's given dose, over that of being there."""
        shift, axis, v = self._shift, self._axis, self._predictions.weights
        origin, (low, high) = (dose - shift.by) / shift.times, self._population.padded_range
        density, chance = self._propensity.continuous_density, self._propensity.density
        arriving = density(origin) / shift.times * ((origin >= low) & (origin <= high))
        ratio, atom = arriving / np.maximum(density(dose), 1e-300), axis.atom_of(dose)
        for index, value in enumerate(axis.atoms.tolist()):
            # Rows land on a point mass from another, or from a heap, whose share is observed.
            source = chance((value - shift.by) / shift.times)
            share = v @ (self._moved & (self._lands_on == index))
            ratio = np.where(atom == index, share * source / (v @ source) / chance(value), ratio)
        return ratio

    def _leaves(self, dose: Floats) -> Bools:
        """The sample's extreme rows are not the population's, so the range is padded."""
        shift, wanted = self._shift, self._shift.wanted(dose)
        low, high = self._population.padded_range
        is_padding = (wanted >= low) & (wanted <= high) & (self._axis.atom_of(dose) < 0)
        can = shift.can_take(wanted, self._population) | is_padding
        return can & (wanted != dose) & self._axis.is_inlier(dose)

    def weights(self) -> tuple[Floats, Floats, Overlap]:
        """α at each row's dose, its sign at each row's destination, and the support for those."""
        population, v = self._population, self._predictions.weights
        is_inlier, leaves = self._axis.is_inlier(population.dose), self._leaves(population.dose)
        inflow, landing = self._inflow(population.dose) * is_inlier, self._inflow(self.destination)
        taking, cap = inflow[(inflow > 0) & (v > 0)], population.constants.least_shift_cap
        cap = max(weight_cap(taking, population.constants), cap) if len(taking) else cap
        inflow = np.minimum(inflow, cap)
        # As much arrives as leaves, so an error in the level of the outcome model cancels.
        factor = v @ (leaves & (self._spreads | ~self._moved)) / max(v @ inflow, 1e-300)
        direction = signs(factor * np.minimum(landing, cap) - self._leaves(self.destination))
        direction[self._moved & ~self._spreads] = 1
        share = float(v @ self._spreads)
        unreached = v @ (self._spreads * unreached_shares(1 / np.maximum(landing, 1e-300), cap))
        support = Overlap(share, effective_rows(v * inflow), float(unreached) / max(share, 1e-300))
        return factor * inflow - leaves, direction, support

    def balanced(self, alpha: Floats) -> Floats:
        """α, mended so that it gives the shift's effect exactly for smooth curves in the dose.

        A fitted density is too smooth, and so is the outcome model. Their errors would multiply.
        """
        population, axis, v = self._population, self._axis, self._predictions.weights
        ranks = smooth_ranks(DOSE, axis.transformed(population.dose))
        m = (self._propensity.mean - v @ self._propensity.mean) * bool(
            population.scaled.n_parameters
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
        levels = (np.arange(count := population.constants.gap_doses) + 0.5) / count
        doses = np.quantile(self.destination[self._spreads], levels, method="nearest").tolist()
        share = np.mean([bool(population.blind_spot(x) or population.narrow_gap(x)) for x in doses])
        if share <= population.constants.most_gap_share:
            return ""
        return f"about {share:.0%} of the rows that it moves land where no row's dose lies"
