"""The questions of `Results`, with their arguments checked and their warnings given."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from sharpbounds import arguments as check
from sharpbounds.analysis import critical, overview
from sharpbounds.analysis.benchmark import benchmark_table, resolve_groups
from sharpbounds.analysis.cautions import Intervals, dose_cautions, in_group, warn_of
from sharpbounds.analysis.collinearity import collinearity_cautions
from sharpbounds.analysis.critical import CriticalGamma
from sharpbounds.analysis.effects import effect_cautions, effect_table, require_positive
from sharpbounds.analysis.equivalent_gamma import equivalent_gammas
from sharpbounds.analysis.figures import Figure, Figures
from sharpbounds.analysis.groups import Level, levels_of, read_group
from sharpbounds.analysis.questions import (
    SCALES,
    Contrast,
    Question,
    by_level,
    read_question,
    refuse_lone_scale,
    require_calibrated,
    with_doses,
)
from sharpbounds.analysis.retraining import is_at_hand, recover_learners
from sharpbounds.analysis.tables import bounds_table
from sharpbounds.errors import CollinearityWarning, InputError, SharpboundsWarning, warn
from sharpbounds.estimands.quantities import at_dose
from sharpbounds.estimands.slope import Slope
from sharpbounds.inference.bounds import Bounds
from sharpbounds.nuisance.crossfit import Resources
from sharpbounds.settings import check_gamma

KINDS = ("bounds", "contrast", "effect", "benchmark", "support")


class Analyst:
    """`gamma`, `doses` and `alpha` are those of one call, or else the fit's."""

    def __init__(
        self, bounds: Bounds, resources: Resources, gamma: Any, doses: Any, alpha: Any
    ) -> None:
        self.bounds, self._resources = bounds, resources
        self._fit, settings = bounds.fit, bounds.fit.settings
        self._settings, self._sample = settings, bounds.fit.sample
        self._snapped = bounds.fit.scaled.axis.snapped
        asked = check.numbers("doses", settings.doses if doses is None else doses)
        self.doses = tuple(map(self._snapped, asked))
        self.gammas = settings.gamma if gamma is None else check_gamma(gamma, settings.method)
        self.alpha = settings.alpha if alpha is None else check.alpha(alpha)
        self._has_own_gamma = gamma is not None

    def _intervals(self, uniform: bool = False) -> Intervals:
        return Intervals(max(self.gammas), self.alpha, uniform)

    def question(self, effect: Any, contrast: Any, scale: Any) -> Question | None:
        question = self._read(effect, contrast, scale)
        refuse_lone_scale(question, scale)
        return question

    def _read(self, effect: Any, contrast: Any, scale: Any) -> Question | None:
        asked = read_question(self._settings, effect, contrast, scale)
        return asked and with_doses(asked, self._snapped)

    def headline(self, effect: Any, contrast: Any, scale: Any) -> Question | None:
        """The question asked, or else the slope, if the method has one."""
        question = self.question(effect, contrast, scale)
        return question or (Question(Slope()) if self._settings.estimator.is_calibrated else None)

    def warn_of_support(self) -> None:
        warn_of(dose_cautions(self.bounds, self.doses, None))

    def curve(self, uniform: bool = False, level: Level | None = None) -> pd.DataFrame:
        table = bounds_table(self.bounds, self.doses, self.gammas, self.alpha, uniform, level)
        group = level.group if level else None
        warn_of(
            in_group(dose_cautions(self.bounds, self.doses, self._intervals(uniform), group), level)
        )
        return table

    def covariance(self) -> pd.DataFrame:
        joint = self.bounds.joint([at_dose(dose) for dose in self.doses])
        self.warn_of_support()
        doses = pd.Index(self.doses, name="dose")
        return pd.DataFrame(joint, doses, doses)

    def subgroups(self, by: Any) -> pd.DataFrame:
        tables = [self.curve(level=level) for level in levels_of(self._sample, by)]
        return pd.concat(tables, ignore_index=True)

    def effects(
        self, questions: Sequence[Question], by: Any, versus: Any, uniform: bool = False
    ) -> pd.DataFrame:
        tables, cautions = [], []
        for within in by_level(questions[0], self._sample, self._settings, by, versus):
            asked = [replace(within, effect=each.effect) for each in questions]
            tables.append(effect_table(self.bounds, asked, self.gammas, self.alpha, uniform))
            cautions += effect_cautions(self.bounds, asked, self._intervals(uniform))
        warn_of(cautions)
        return pd.concat(tables, ignore_index=True)

    def overview(self, question: Question | None) -> overview.Overview:
        gathered = overview.gather(self.bounds, self.doses, self.gammas, self.alpha, question)
        cautions = dose_cautions(self.bounds, self.doses, self._intervals())
        warn_of(cautions + (gathered.finding.cautions if gathered.finding else []))
        return gathered

    def critical_gamma(
        self, question: Question | None, threshold: Any, uniform: bool, group: Any, test: Any
    ) -> CriticalGamma:
        require_calibrated(self._settings, group=group)
        level, bounds = read_group(self._sample, group), self.bounds
        threshold = None if threshold is None else check.number("threshold", threshold)
        if question is not None:
            if test is not None:
                raise InputError("`test` is of a flat curve. With one effect, leave it out.")
            question = replace(question, level=level)
            found = critical.for_effect(bounds, question, self.alpha, threshold)
            asked = Intervals(min(found.ci, check.LARGEST_GAMMA), self.alpha)
            warn_of(effect_cautions(bounds, [question], asked))
            return found
        found = critical.for_curve(
            bounds,
            self.doses,
            self.alpha,
            threshold=threshold,
            uniform=uniform,
            test=test,
            level=level,
        )
        asked = Intervals(
            min(found.ci, check.LARGEST_GAMMA), self.alpha, uniform and not found.doses
        )
        rows = level.group if level else None
        cautions = critical.curve_cautions(bounds, self.doses, threshold, rows)
        warn_of(in_group(cautions + dose_cautions(bounds, self.doses, asked, rows), level))
        return found

    def _kept(self, key: Any, learner: Any, compute: Callable[[], pd.DataFrame]) -> pd.DataFrame:
        """What a learner from the caller gave is not the fit's own answer, so it is not kept."""
        return compute() if learner is not None else self.bounds.cache.get(key, compute).copy()

    def _equivalent_gammas(self, groups: Any, question: Question, learner: Any) -> pd.DataFrame:
        require_calibrated(self._settings, contrast=question)
        require_positive(self.bounds, question, 1.0)
        resolved = resolve_groups(self._sample, groups)

        def compute() -> pd.DataFrame:
            learners = recover_learners(self._fit, learner)
            return equivalent_gammas(
                self.bounds,
                resolved,
                question,
                learners,
                self._resources,
                keeps_models=learner is None,
            )

        table = self._kept(("equivalent", tuple(resolved.items()), question), learner, compute)
        warn_of(effect_cautions(self.bounds, [question], Intervals(1.0, self.alpha)))
        return table

    def _density_ratios(self, groups: Any, learner: Any) -> pd.DataFrame:
        resolved = resolve_groups(self._sample, groups)
        return self._kept(
            ("densities", tuple(resolved.items())),
            learner,
            lambda: benchmark_table(self._fit, resolved, learner, self._resources),
        )

    def _predictable(self, groups: Any) -> list[str]:
        cautions = collinearity_cautions(self._fit, resolve_groups(self._sample, groups))
        for caution in cautions.values():
            warn(caution, CollinearityWarning)
        return list(cautions)

    def benchmark(self, groups: Any, question: Question | None, learner: Any) -> pd.DataFrame:
        if question is None:
            table = self._density_ratios(groups, learner)
        else:
            added = self._equivalent_gammas(groups, question, learner)
            for_dose = None if learner is None else recover_learners(self._fit, learner)[1]
            table = self._density_ratios(groups, for_dose).join(added)
        self._predictable(groups)
        return table

    def _figures(self, most_gammas: int | None = None) -> Figures:
        gammas = self.gammas if self._has_own_gamma else sorted(self.gammas)[:most_gammas]
        return Figures(self.bounds, self.doses, gammas, self.alpha)

    def _benchmark_figure(self, groups: Any, question: Question | None) -> Figure:
        """Equivalent Γs, or where the fit can't give them, the ratios of densities."""
        settings = self._settings
        if settings.estimator.is_calibrated and is_at_hand(self._fit, settings.outcome_learner):
            question = question or Question(Slope())
            table = self._equivalent_gammas(groups, question, None)
        else:
            question, table = None, self._density_ratios(groups, None)
        return self._figures().benchmark(table, question, self._predictable(groups))

    def figure(
        self,
        kind: Any,
        *,
        uniform: Any = False,
        effect: Any = None,
        contrast: Any = None,
        scale: Any = "difference",
        groups: Any = None,
        by: Any = None,
        reference: Any = None,
    ) -> Figure:
        kind, uniform = check.choice("kind", kind, KINDS), check.flag("uniform", uniform)
        question = self._read(effect, contrast, scale)
        if kind == "bounds" and question is not None and reference is None:
            kind = "contrast"
        used = {
            "bounds": ("uniform", "by", "reference", *("scale",) * (reference is not None)),
            "benchmark": ("effect", "contrast", "groups", *("scale",) * (question is not None)),
            "support": (),
        }.get(kind, ("effect", "contrast", "scale", "by"))
        given = {"effect": effect, "contrast": contrast, "groups": groups, "by": by}
        given |= {"reference": reference, "uniform": uniform or None}
        given |= {"scale": None if scale == SCALES[0] else scale}
        if idle := [
            name for name, value in given.items() if value is not None and name not in used
        ]:
            warn(
                f'This plot of the kind "{kind}" makes no use of `{"`, `".join(idle)}`. Leave that '
                "out, or choose another `kind`.",
                SharpboundsWarning,
            )
        if kind == "support":
            return self._figures().support()
        if kind == "benchmark":
            return self._benchmark_figure(groups, question)
        if kind == "bounds":
            return self._curve_figure(uniform, scale, by, reference)
        figures = self._figures()
        if question is None and kind == "effect":
            question = read_question(self._settings, Slope(), None, scale)
        question = question or Question(figures.widest_contrast(), scale)
        if by is None:
            return figures.against_gamma(question)
        return figures.groups(by_level(question, self._sample, self._settings, by, None))

    def _curve_figure(self, uniform: bool, scale: str, by: Any, reference: Any) -> Figure:
        figures = self._figures(None if by is None else 1)
        if reference is not None:
            question = Question(
                Contrast(self.doses[0], self._snapped(check.number("reference", reference))), scale
            )
            asked = by_level(question, self._sample, self._settings, by, None)
            return figures.against_reference(asked, uniform)
        return figures.bounds(uniform, [None] if by is None else levels_of(self._sample, by))

    def report_figures(self, question: Question | None, groups: Any) -> dict[str, Figure]:
        """The plots that this fit can give."""
        figures, settings = self._figures(), self._settings
        found = {"bounds": figures.bounds(uniform=False), "support": figures.support()}
        if question is not None and settings.estimator.allows_confounding:
            found["contrast"] = figures.against_gamma(question)
        can_benchmark = self._sample.covariates and is_at_hand(self._fit, settings.dose_learner)
        if can_benchmark or groups is not None:
            found["benchmark"] = self._benchmark_figure(groups, question)
        return found

    def report_question(self, effect: Any, contrast: Any, scale: Any) -> Question | None:
        """Where there is no slope to open with, it is the highest dose against the lowest."""
        question = self._read(effect, contrast, scale)
        if question is not None or not self._settings.estimator.allows_confounding:
            return question
        if self._settings.estimator.is_calibrated and scale == "difference":
            return Question(Slope())
        return Question(self._figures().widest_contrast(), scale)
