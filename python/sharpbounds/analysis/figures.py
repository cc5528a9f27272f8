"""The numbers behind each plot."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds.analysis import critical
from sharpbounds.analysis.cautions import Intervals, dose_cautions, in_group, warn_of
from sharpbounds.analysis.critical import CriticalGamma
from sharpbounds.analysis.effects import effect_cautions, effect_table, require_positive
from sharpbounds.analysis.groups import Level
from sharpbounds.analysis.questions import Contrast, Question, assumptions
from sharpbounds.analysis.support import doses_for_verdict, support_of
from sharpbounds.analysis.tables import bounds_table
from sharpbounds.data.sample import Labels
from sharpbounds.errors import InputError
from sharpbounds.estimands.dose import LEAST_EFFECTIVE_ROWS
from sharpbounds.estimands.quantities import at_dose
from sharpbounds.inference.bounds import Bounds

_BINS = 40


@dataclass(frozen=True, eq=False)
class Figure:
    kind: str  # "bounds", "contrast", "groups", "benchmark", "contour" or "support"
    labels: Labels
    alpha: float
    table: pd.DataFrame
    question: Question | None = None  # with a reference dose, that of the first dose
    histogram: pd.DataFrame | None = None  # of the dose: `left`, `right`, `count`
    point_masses: tuple[float, ...] = ()
    smooths: bool = True  # whether the curve exists between the point masses
    critical: CriticalGamma | None = None
    uniform: bool = False
    line: float | None = None  # the value of no effect, or the fewest rows that support a dose
    overall: float | None = None  # the estimate in all the rows, beside those of groups
    by: str | None = None  # the covariate whose levels are in the column `group`
    predictable: tuple[str, ...] = ()  # benchmarked covariates that the others predict
    times: float = 1  # as strong as each covariate that its hidden confounder is
    points: pd.DataFrame | None = None  # those confounders, on a contour plot
    notes: tuple[str, ...] = ()  # on those that are impossible; for contours, their names
    assumptions: str = ""


class Figures:
    def __init__(
        self, bounds: Bounds, doses: Sequence[float], gammas: Sequence[float], alpha: float
    ) -> None:
        self._bounds, self._alpha = bounds, alpha
        self._doses, self._gammas = sorted(set(doses)), sorted(set(gammas))
        self._asked = Intervals(self._gammas[-1], alpha)

    def _figure(self, kind: str, table: pd.DataFrame, **details: Any) -> Figure:
        fit, question = self._bounds.fit, details.get("question")
        assumed = (question.assumptions if question else assumptions)(fit.sensitivity)
        details["assumptions"] = assumed * (kind != "support")
        return Figure(kind, fit.sample.labels, self._alpha, table, **details)

    def _histogram(self, low: float, high: float) -> pd.DataFrame:
        population = self._bounds.population
        margin = 0.04 * (high - low) or 0.2 * population.axis.spread
        edges = np.linspace(low - margin, high + margin, _BINS + 1)
        if not (population.dose % 1).any():
            # Each bar holds as many whole numbers as the next, and is centred on them.
            step = np.ceil(edges[1] - edges[0])
            edges = np.arange(np.ceil(edges[0]) - 0.5, np.floor(edges[-1]) + 0.5 + step, step)
            edges = edges if len(edges) > 1 else np.round(low) + np.array([-0.5, 0.5])
        counts = np.histogram(population.dose, edges)[0]
        return pd.DataFrame({"left": edges[:-1], "right": edges[1:], "count": counts})

    def _over_doses(self, kind: str, table: pd.DataFrame, **details: Any) -> Figure:
        population = self._bounds.population
        doses = np.unique(table.filter(["dose", "reference"]))
        return self._figure(
            kind,
            table,
            histogram=self._histogram(doses.min(), doses.max()),
            point_masses=tuple(dose for dose in doses if population.axis.atom_of(dose) >= 0),
            smooths=population.can_smooth,
            **details,
        )

    def bounds(
        self, uniform: bool, levels: Sequence[Level | None] = (None,), *, warns: bool = True
    ) -> Figure:
        tables, asked = [], replace(self._asked, uniform=uniform)
        for level in levels:
            shown = (self._bounds, self._doses)
            tables.append(bounds_table(*shown, self._gammas, self._alpha, uniform, level))
            if warns:
                group = level.group if level else None
                warn_of(in_group(dose_cautions(*shown, asked, group), level))
        table = pd.concat(tables, ignore_index=True)
        return self._over_doses("bounds", table, uniform=uniform, by=_by(levels[0]))

    def against_reference(self, questions: Sequence[Question], uniform: bool) -> Figure:
        """Each question is a contrast with the reference, in one group."""
        tables, first = [], questions[0]
        for question in questions:
            assert isinstance(question.effect, Contrast)
            each = [replace(question, effect=replace(question.effect, dose=x)) for x in self._doses]
            tables.append(effect_table(self._bounds, each, self._gammas, self._alpha, uniform))
            warn_of(effect_cautions(self._bounds, each, replace(self._asked, uniform=uniform)))
        return self._over_doses(
            "bounds",
            pd.concat(tables, ignore_index=True),
            question=first,
            uniform=uniform,
            line=first.no_effect,
            by=_by(first.level),
        )

    def widest_contrast(self) -> Contrast:
        """The highest dose against the lowest, among the supported ones if there are two."""
        doses = doses_for_verdict(self._bounds, self._doses)
        doses = doses if len(doses) > 1 else self._doses
        return Contrast(doses[-1], doses[0])

    def against_gamma(self, question: Question) -> Figure:
        found, top = critical.for_effect(self._bounds, question, self._alpha), self._gammas[-1]
        further = max([1.5, *(1.15 * x for x in (found.ci, found.point) if x < 50)])
        try:
            require_positive(self._bounds, question, further)
            top = max(top, further)
        except InputError:
            pass  # the ratio is unbounded by then, so the plot stops where it was asked to
        gammas = np.union1d(np.linspace(1, top, 60), self._gammas).tolist()
        table = effect_table(self._bounds, [question], gammas, self._alpha)
        warn_of(effect_cautions(self._bounds, [question], self._asked))
        return self._figure(
            "contrast", table, question=question, critical=found, line=question.no_effect
        )

    def groups(self, questions: Sequence[Question]) -> Figure:
        first, tables = questions[0], []
        for question in questions:
            tables.append(effect_table(self._bounds, [question], self._gammas, self._alpha))
            warn_of(effect_cautions(self._bounds, [question], self._asked))
        table = pd.concat(tables, ignore_index=True)
        whole = effect_table(self._bounds, [replace(first, level=None)], [1], self._alpha)
        details = {"line": first.no_effect, "overall": float(whole["estimate"].iloc[0])}
        return self._figure("groups", table, question=first, by=_by(first.level), **details)

    def benchmark(
        self, table: pd.DataFrame, question: Question | None, predictable: Sequence[str]
    ) -> Figure:
        """Without a question there are only ratios of densities, which no critical Γ may join."""
        found = None
        if question is not None:
            found = critical.for_effect(self._bounds, question, self._alpha)
        return self._figure(
            "benchmark",
            table.reset_index(),
            question=question,
            critical=found,
            predictable=tuple(predictable),
        )

    def support(self) -> Figure:
        """Wider than the doses asked for, to show where support ends."""
        population = self._bounds.population
        doses = np.union1d(self._doses, population.axis.atoms)
        if population.can_smooth:
            low, high = np.quantile(population.dose[population.continuous], [0.01, 0.99])
            doses = np.union1d(doses, np.linspace(low, high, 25))
        supports = [support_of(self._bounds, at_dose(dose)) for dose in doses.tolist()]
        table = pd.DataFrame(supports)[["n_effective", "unreached_share"]]
        table = table.assign(dose=doses, supported=[not each.reason for each in supports])
        return self._over_doses("support", table, line=LEAST_EFFECTIVE_ROWS)


def _by(level: Level | None) -> str | None:
    return level.group.covariate if level else None
