"""The numbers behind each plot."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds.analysis import critical
from sharpbounds.analysis.benchmark import resolve_groups
from sharpbounds.analysis.cautions import Intervals, dose_doubts, warn_of
from sharpbounds.analysis.collinearity import collinearity_doubts
from sharpbounds.analysis.contrast import NO_EFFECT, contrast_table, require_positive
from sharpbounds.analysis.critical import CriticalGamma
from sharpbounds.analysis.retraining import is_at_hand
from sharpbounds.analysis.support import doses_for_verdict, support_of
from sharpbounds.analysis.tables import bounds_table
from sharpbounds.data.sample import Labels
from sharpbounds.errors import InputError
from sharpbounds.estimands.quantities import at_dose
from sharpbounds.fit import Fit
from sharpbounds.inference.bounds import Bounds

KINDS = ("bounds", "contrast", "benchmark", "support")


@dataclass(frozen=True, eq=False)
class Figure:
    kind: str
    labels: Labels
    alpha: float
    table: pd.DataFrame
    histogram: pd.DataFrame | None = None  # of the dose: `left`, `right`, `count`
    point_masses: tuple[float, ...] = ()
    smooths: bool = True  # whether the curve exists between the point masses
    critical: CriticalGamma | None = None
    scale: str = "difference"
    uniform: bool = False
    line: float | None = None  # a contrast's null value, or the fewest rows that support a dose
    gammas: tuple[float, ...] = ()  # a contrast's table is finer than the values asked for
    predictable: tuple[str, ...] = ()  # benchmarked covariates that the others predict


def kinds_for(fit: Fit, *, wants_benchmark: bool) -> list[str]:
    """The plots that this fit can give."""
    can_benchmark = bool(fit.sample.covariates) and is_at_hand(fit, fit.settings.dose_learner)
    possible = {
        "contrast": fit.settings.estimator.allows_confounding,
        "benchmark": can_benchmark or wants_benchmark,
    }
    return [kind for kind in KINDS if possible.get(kind, True)]


class Figures:
    def __init__(
        self, bounds: Bounds, doses: Sequence[float], gammas: Sequence[float], alpha: float
    ) -> None:
        self._bounds, self._alpha = bounds, alpha
        self._doses, self._gammas = sorted(set(doses)), sorted(set(gammas))
        self._labels = bounds.fit.sample.labels

    def _histogram(self, low: float, high: float) -> pd.DataFrame:
        population = self._bounds.population
        margin = 0.04 * (high - low) or 0.2 * population.axis.spread
        edges = np.linspace(low - margin, high + margin, 41)
        counts = np.histogram(population.dose, edges)[0]
        return pd.DataFrame({"left": edges[:-1], "right": edges[1:], "count": counts})

    def _over_doses(self, kind: str, table: pd.DataFrame, **details: Any) -> Figure:
        population = self._bounds.population
        return Figure(
            kind,
            self._labels,
            self._alpha,
            table,
            self._histogram(table["dose"].min(), table["dose"].max()),
            tuple(dose for dose in table["dose"].unique() if population.axis.atom_of(dose) >= 0),
            population.can_smooth,
            **details,
        )

    def bounds(self, uniform: bool) -> Figure:
        table = bounds_table(self._bounds, self._doses, self._gammas, self._alpha, uniform)
        asked = Intervals(self._gammas[-1], self._alpha, uniform)
        warn_of(dose_doubts(self._bounds, self._doses, asked))
        return self._over_doses("bounds", table, uniform=uniform)

    def contrast(self, pair: tuple[float, float] | None, scale: str) -> Figure:
        doses = doses_for_verdict(self._bounds, self._doses)
        doses = doses if len(doses) > 1 else self._doses
        dose, reference = pair or (doses[-1], doses[0])
        found = critical.for_contrast(self._bounds, dose, reference, None, self._alpha, scale)
        top = self._gammas[-1]
        further = max([1.5, *(1.15 * x for x in (found.ci, found.point) if x < 50)])
        try:
            require_positive(self._bounds, (dose, reference), further, scale)
            top = max(top, further)
        except InputError:
            pass  # the ratio is unbounded by then, so the plot stops where it was asked to
        gammas = np.union1d(np.linspace(1, top, 60), self._gammas).tolist()
        table = contrast_table(self._bounds, [dose], reference, gammas, self._alpha, scale)
        warn_of(
            dose_doubts(self._bounds, [dose, reference], Intervals(self._gammas[-1], self._alpha))
        )
        return Figure(
            "contrast",
            self._labels,
            self._alpha,
            table,
            critical=found,
            scale=scale,
            line=NO_EFFECT[scale],
            gammas=tuple(self._gammas),
        )

    def benchmark(
        self, table: pd.DataFrame, groups: Any, pair: tuple[float, float] | None, scale: str
    ) -> Figure:
        found = None
        if pair is not None:
            found = critical.for_contrast(self._bounds, *pair, None, self._alpha, scale)
        elif self._bounds.fit.settings.estimator.allows_confounding and (
            len(doses_for_verdict(self._bounds, self._doses)) > 1
        ):
            found = critical.for_curve(self._bounds, self._doses, None, self._alpha, uniform=True)
        fit = self._bounds.fit
        names = tuple(collinearity_doubts(fit, resolve_groups(fit.sample, groups)))
        table = table.reset_index()
        return Figure(
            "benchmark", self._labels, self._alpha, table, critical=found, predictable=names
        )

    def support(self) -> Figure:
        """Wider than the doses asked for, to show where support ends."""
        population = self._bounds.population
        doses = np.union1d(self._doses, population.axis.atoms)
        if population.can_smooth:
            low, high = np.quantile(population.dose[population.body], [0.01, 0.99])
            doses = np.union1d(doses, np.linspace(low, high, 25))
        verdicts = [support_of(self._bounds, at_dose(dose)) for dose in doses.tolist()]
        table = pd.DataFrame(verdicts)[["n_effective", "unreached_share"]]
        table = table.assign(dose=doses, supported=[not each.reason for each in verdicts])
        return self._over_doses("support", table, line=population.constants.least_effective_rows)
