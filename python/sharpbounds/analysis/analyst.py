"""The questions of `Results`, with their arguments checked and their warnings given."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds.analysis import critical, overview, robustness
from sharpbounds.analysis.answerable import Need
from sharpbounds.analysis.benchmark import benchmark_table, resolve_groups
from sharpbounds.analysis.cautions import Intervals, dose_cautions, in_group, warn_of
from sharpbounds.analysis.collinearity import collinearity_cautions
from sharpbounds.analysis.critical import CriticalGamma
from sharpbounds.analysis.effects import effect_cautions, effect_table, require_positive
from sharpbounds.analysis.equivalent_gamma import Twin, twin_cautions, twin_table, twins_of
from sharpbounds.analysis.groups import Level, levels_of, read_group
from sharpbounds.analysis.questions import (
    Question,
    by_level,
    read_question,
    refuse_lone_scale,
    require_calibrated,
    with_doses,
)
from sharpbounds.analysis.retraining import recover_learners
from sharpbounds.analysis.robustness import Robustness, read_r2
from sharpbounds.analysis.tables import bounds_table
from sharpbounds.config import arguments as check
from sharpbounds.config.settings import check_gamma, make_settings
from sharpbounds.data.reading.tables import listing
from sharpbounds.effects.interaction import Interaction
from sharpbounds.effects.slope import Slope
from sharpbounds.errors import (
    CollinearityWarning,
    InferenceWarning,
    InputError,
)
from sharpbounds.estimands.quantities import at_dose
from sharpbounds.inference.bounds import Bounds
from sharpbounds.nuisance.crossfit import Resources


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
        self.has_own_gamma = gamma is not None
        self.has_chosen_gamma = self.has_own_gamma or self.gammas != make_settings().gamma

    def _intervals(self, uniform: bool = False) -> Intervals:
        return Intervals(max(self.gammas), self.alpha, uniform)

    def question(self, effect: Any, contrast: Any, scale: Any) -> Question | None:
        question = self.read(effect, contrast, scale)
        refuse_lone_scale(question, scale)
        return question

    def read(self, effect: Any, contrast: Any, scale: Any) -> Question | None:
        asked = read_question(self._settings, effect, contrast, scale)
        return asked and with_doses(asked, self._fit)

    def headline(self, effect: Any, contrast: Any, scale: Any) -> Question | None:
        """The question asked, or else the slope, if the method has one. A rate's is a ratio."""
        if effect is None and contrast is None and self._settings.estimator.is_calibrated:
            effect = Slope()
        if scale is None:
            is_rate = self._sample.offset is not None
            scale = "ratio" if is_rate and isinstance(effect, Slope) else "difference"
        return self.question(effect, contrast, scale)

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
        tables = [self.curve(level=level) for level in levels_of(self._fit, by)]
        return pd.concat(tables, ignore_index=True)

    def effects(
        self, questions: Sequence[Question], by: Any, versus: Any, uniform: bool = False
    ) -> pd.DataFrame:
        tables, cautions = [], []
        for within in by_level(questions[0], self._fit, by, versus):
            asked = [replace(within, effect=each.effect) for each in questions]
            tables.append(effect_table(self.bounds, asked, self.gammas, self.alpha, uniform))
            cautions += effect_cautions(self.bounds, asked, self._intervals(uniform))
        warn_of(cautions)
        return pd.concat(tables, ignore_index=True)

    def overview(self, question: Question | None, *, shows_curve: bool) -> overview.Overview:
        asked = self.bounds, self.doses, self.gammas, self.alpha, question
        gathered = overview.gather(*asked, rounds_gammas=not self.has_chosen_gamma)
        cautions = dose_cautions(self.bounds, self.doses, self._intervals()) if shows_curve else []
        warn_of(cautions + (gathered.finding.cautions if gathered.finding else []))
        return gathered

    def critical_gamma(
        self, question: Question | None, threshold: Any, uniform: bool, group: Any, test: Any
    ) -> CriticalGamma:
        require_calibrated(self._settings, group=group)
        need = Need.CURVE if question is None else question.need
        level, bounds = read_group(self._fit, group, need), self.bounds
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

    def r2_bounds(self, r2_dose: Any, r2_outcome: Any, by: Any) -> pd.DataFrame:
        require_calibrated(self._settings, r2_dose=True)
        shares = read_r2("r2_dose", r2_dose), read_r2("r2_outcome", r2_outcome)
        if len({1, *map(len, shares)}) > 2:
            raise InputError(
                f"`r2_dose` and `r2_outcome` go in pairs, and have {len(shares[0])} and "
                f"{len(shares[1])} values. Give as many of each, or one of either."
            )
        pairs, tables = np.transpose(np.broadcast_arrays(*shares)).tolist(), []
        for question in by_level(Question(Slope()), self._fit, by, None):
            tables.append(robustness.r2_table(self.bounds, pairs, self.alpha, question.level))
            self.warn_of_effect(question)
        return pd.concat(tables, ignore_index=True)

    def robustness_value(self, threshold: Any, group: Any) -> Robustness:
        require_calibrated(self._settings, robustness_value=True)
        level, threshold = (
            read_group(self._fit, group, Need.DOSES),
            check.number("threshold", threshold),
        )
        self.warn_of_effect(Question(Slope(), level=level))
        return robustness.robustness_value(self.bounds, threshold, self.alpha, level)

    def e_value(self, effect: Any, contrast: Any) -> Robustness:
        require_calibrated(self._settings, e_value=True)
        effect = Slope() if effect is None and contrast is None else effect
        question = self.question(effect, contrast, "ratio")
        assert question is not None
        found = robustness.e_value(self.bounds, question, self.alpha)
        self.warn_of_effect(question)
        return found

    def warn_of_effect(self, question: Question) -> None:
        warn_of(effect_cautions(self.bounds, [question], Intervals(1.0, self.alpha)))

    def _kept(self, key: Any, learner: Any, compute: Callable[[], Any]) -> Any:
        """What a learner from the caller gave is not the fit's own answer, so it is not kept."""
        return compute() if learner is not None else self.bounds.cache.get(key, compute).copy()

    def _left_out(self, groups: Any, question: Question) -> dict[str, frozenset[str]]:
        """Without its covariate, there would be no interaction to compare."""
        resolved, effect = resolve_groups(self._sample, groups), question.effect
        kept = effect.modifier(self._sample)[1] if isinstance(effect, Interaction) else ()
        others = {name: members for name, members in resolved.items() if members.isdisjoint(kept)}
        if groups is not None and others != resolved:
            raise InputError(
                f"A benchmark of an interaction can't leave out {listing(kept)}, which it is "
                "about. Name other covariates in `groups`."
            )
        return others

    def twins(self, groups: Any, question: Question, times: Any, learner: Any) -> dict[str, Twin]:
        require_calibrated(self._settings, contrast=question)
        require_positive(self.bounds, question, 1.0)
        asked = (self._left_out(groups, question), question, check.positive("times", times))

        def compute() -> dict[str, Twin]:
            learners, keeps = recover_learners(self._fit, learner), learner is None
            return twins_of(self.bounds, *asked, learners, self._resources, keeps_models=keeps)

        twins = self._kept(("twins", tuple(asked[0].items()), *asked[1:]), learner, compute)
        self.warn_of_effect(question)
        return twins

    def equivalent_gammas(
        self, groups: Any, question: Question, times: Any, learner: Any = None
    ) -> tuple[pd.DataFrame, list[str]]:
        """With the reasons for any infinite rows."""
        twins = self.twins(groups, question, times, learner)
        table = twin_table(self.bounds, question, twins)
        notes = twin_cautions(twins, table, times)
        warn_of([(text, InferenceWarning) for text in notes])
        return table, notes

    def density_ratios(self, groups: Any, times: Any, learner: Any = None) -> pd.DataFrame:
        if check.positive("times", times) != 1:
            raise InputError(
                "`times` scales an equivalent Γ, and no ratio of densities. Give `effect` or "
                "`contrast` too."
            )
        resolved = resolve_groups(self._sample, groups)
        return self._kept(
            ("densities", tuple(resolved.items())),
            learner,
            lambda: benchmark_table(self._fit, resolved, learner, self._resources),
        )

    def predictable(self, groups: Any) -> list[str]:
        cautions = collinearity_cautions(self._fit, resolve_groups(self._sample, groups))
        warn_of([(text, CollinearityWarning) for text in cautions.values()])
        return list(cautions)

    def benchmark(
        self, groups: Any, question: Question | None, times: Any, learner: Any
    ) -> pd.DataFrame:
        if question is None:
            table = self.density_ratios(groups, times, learner)
        else:
            added = self.equivalent_gammas(groups, question, times, learner)[0]
            for_dose = None if learner is None else recover_learners(self._fit, learner)[1]
            table = self.density_ratios(groups, 1, for_dose).join(added, how="inner")
            sentence = question.assumptions(self._fit.sensitivity)
            table.attrs |= {"assumptions": sentence} if sentence else {}
        self.predictable(groups)
        return table
