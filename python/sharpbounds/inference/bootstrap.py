"""Raw bounds with their bootstrap draws, for every method."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from sharpbounds._arrays import Floats
from sharpbounds.constants import Constants
from sharpbounds.estimands.estimand import Estimand, Terms
from sharpbounds.estimands.quantities import Within, at_dose
from sharpbounds.inference.analytic import Analytic, units
from sharpbounds.inference.cache import Cache
from sharpbounds.inference.estimates import BootstrapEstimate
from sharpbounds.nuisance.crossfit import Nuisances, resample_counts
from sharpbounds.nuisance.population import Group, Population
from sharpbounds.nuisance.predictions import Predictions
from sharpbounds.paper.replicate import Draw, DrawAtEstimand, Original, candidate_bandwidths
from sharpbounds.settings import Settings
from sharpbounds.work import progress_bar

# Every pass over the draws evaluates all their networks, so rungs are worked out in stretches.
_STRETCH_ENDS = (3, 5, 10, 50)
_ESTIMANDS_PER_PASS = 20


class _Rungs(NamedTuple):
    """An estimand's bounds on the rungs worked out so far."""

    estimates: list[BootstrapEstimate]  # the lower, then the upper, for each rung
    chosen: list[int]  # each one's candidate bandwidth


class Bootstrap:
    def __init__(
        self,
        nuisances: Nuisances,
        settings: Settings,
        constants: Constants,
        cache: Cache,
        analytic: Analytic,
        progress: bool | None,
    ) -> None:
        self._nuisances, self._settings, self._cache = nuisances, settings, cache
        self._analytic, self._progress = analytic, progress
        self._gamma_grid = constants.gamma_grid if settings.estimator.allows_confounding else (1,)

    def _rungs(self, asked: Within) -> _Rungs:
        size = 16 * len(self._gamma_grid) * len(self._nuisances.draws)
        return self._cache.get(("draws", asked), lambda: _Rungs([], []), lambda _: size)

    def prepare(self, asked: Sequence[Within], rung: int) -> list[_Rungs]:
        ends = [index for index, gamma in enumerate(self._gamma_grid) if gamma in _STRETCH_ENDS]
        top = min(end for end in (*ends, len(self._gamma_grid) - 1) if end >= rung)
        known = {each: self._rungs(each) for each in asked}
        behind: dict[tuple[int, Group | None], list[Within]] = {}
        for each, rungs in known.items():
            if (done := len(rungs.estimates) // 2) <= rung:
                behind.setdefault((done, each.group), []).append(each)
        for (done, _), alike in behind.items():
            for start in range(0, len(alike), _ESTIMANDS_PER_PASS):
                part = {each: known[each] for each in alike[start : start + _ESTIMANDS_PER_PASS]}
                self._extend(part, self._gamma_grid[done : top + 1])
        return list(known.values())

    def estimate(self, asked: Within, rung: int, side: int) -> BootstrapEstimate:
        estimate = self.prepare([asked], rung)[0].estimates[2 * rung + (side > 0)]
        is_calibrated = self._settings.estimator.is_calibrated
        return self._analytic.widened(estimate, asked, rung) if is_calibrated else estimate

    def bandwidth(self, dose: float) -> float:
        """The paper's methods' bandwidth at Γ = 1, in sds of the dose."""
        candidates = candidate_bandwidths(self._analytic.predictions()[0].population, dose)
        return float(candidates[self.prepare([at_dose(dose)], 0)[0].chosen[0]])

    def _draw_weights(self, population: Population, draw: int) -> Floats:
        sample = self._nuisances.scaled.sample
        counts = resample_counts(sample, self._settings.seed, draw)[population.rows]
        weights = population.weights * (counts if counts[population.subsample].any() else 1)
        return weights / weights.sum()

    def _terms(self, group: Group | None, split: int, estimand: Estimand) -> Terms:
        return self._analytic.influences(Within(estimand, group))[split].terms

    def _extend(self, asked: dict[Within, _Rungs], gammas: Sequence[float]) -> None:
        """All that are asked for are within one group."""
        method, group = self._settings.estimator, next(iter(asked)).group
        originals = [
            Original(each, partial(self._terms, group, split), self._settings, gammas)
            for split, each in enumerate(self._analytic.predictions(group))
        ]

        def bounds(original: Original, predictions: Predictions) -> Floats:
            draw = Draw(original, predictions)
            return np.array([method.bounds(DrawAtEstimand(draw, x.estimand)) for x in asked])

        population = originals[0].predictions.population
        values = np.mean([bounds(each, each.predictions) for each in originals], axis=0)
        draws = np.empty((len(self._nuisances.draws), *values.shape))
        with progress_bar(len(draws), "Intervals", self._progress) as bar:
            for index, crossfit in enumerate(self._nuisances.draws):
                weights = self._draw_weights(population, index + 1)
                original = originals[index % len(originals)]
                draws[index] = bounds(original, Predictions(population, crossfit, weights))
                bar.update()
        # The paper's choice of bandwidth: the one whose draws stay closest to its estimate.
        best = np.argmin(((draws - values) ** 2).mean(axis=0).round(12), axis=-1)
        for row, (each, rungs) in enumerate(asked.items()):
            bias = 0.0
            if method.is_calibrated:
                bias = float(
                    np.mean([x.bias_allowance for x in self._analytic.support_figures(each)])
                )
            own = units(self._nuisances.scaled, each.estimand)
            rungs.estimates.extend(
                BootstrapEstimate(
                    float(values[row, cell, k]), draws[:, row, cell, k], bias
                ).in_units(*own)
                for cell, k in enumerate(best[row])
            )
            rungs.chosen.extend(best[row].tolist())
