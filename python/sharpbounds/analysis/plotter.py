"""Which figure a call to `plot` asks for, and which ones a report shows."""

from dataclasses import replace
from typing import Any

from sharpbounds.analysis.analyst import Analyst
from sharpbounds.analysis.bands import banded
from sharpbounds.analysis.benchmark import NOISE
from sharpbounds.analysis.contours import gamma_contours, r2_contours
from sharpbounds.analysis.effects import require_positive
from sharpbounds.analysis.figures import Figure, Figures
from sharpbounds.analysis.groups import levels_of
from sharpbounds.analysis.questions import SCALES, Question, by_level, require_calibrated
from sharpbounds.analysis.retraining import is_at_hand
from sharpbounds.config import arguments as check
from sharpbounds.effects.slope import Slope
from sharpbounds.errors import InputError, SharpboundsWarning, warn
from sharpbounds.sensitivity.density_ratio import DensityRatio

KINDS = ("bounds", "contrast", "effect", "benchmark", "contour", "r2_contour", "support")


class Plotter:
    def __init__(self, analyst: Analyst) -> None:
        self._analyst, self._bounds, self._fit = analyst, analyst.bounds, analyst.bounds.fit
        self._settings, self._sample = self._fit.settings, self._fit.sample

    def _figures(self, most_gammas: int | None = None) -> Figures:
        analyst = self._analyst
        gammas = analyst.gammas if analyst.has_own_gamma else sorted(analyst.gammas)[:most_gammas]
        return Figures(self._bounds, analyst.doses, gammas, analyst.alpha)

    def _against_gamma(self, question: Question) -> Figure:
        """The default values of Γ would often leave the critical one in a corner."""
        return self._figures(None if self._analyst.has_chosen_gamma else 1).against_gamma(question)

    def _benchmark_figure(self, groups: Any, question: Question | None, times: Any = 1) -> Figure:
        """Equivalent Γs, or where the fit can't give them, the ratios of densities."""
        analyst, settings, notes = self._analyst, self._settings, list[str]()
        if settings.estimator.is_calibrated and is_at_hand(self._fit, settings.outcome_learner):
            question = question or Question(Slope())
            table, notes = analyst.equivalent_gammas(groups, question, times)
        else:
            question, table = None, analyst.density_ratios(groups, times)
        figure = self._figures().benchmark(table, question, analyst.predictable(groups))
        return replace(figure, times=times, notes=tuple(notes))

    def _contour_figure(self, kind: str, question: Question, groups: Any, times: Any) -> Figure:
        analyst, bounds, twins = self._analyst, self._bounds, {}
        if kind == "r2_contour" and not question.has_partial_r2:
            raise InputError(
                "Only the slope, as a difference, has bounds under two partial R². For this "
                'effect, plot the kind "contour".'
            )
        require_positive(bounds, question, 1.0)
        analyst.warn_of_effect(question)
        if groups is not None:
            twins = analyst.twins(groups, question, times, None)
            del twins[NOISE]
            analyst.predictable(groups)
        if kind == "r2_contour":
            surface, points = r2_contours(bounds, analyst.alpha, twins, question.per)
        else:
            top = max(analyst.gammas) if analyst.has_own_gamma and max(analyst.gammas) > 1 else None
            surface, points = gamma_contours(bounds, question, analyst.alpha, twins, top)
        figure = Figure("contour", self._sample.labels, analyst.alpha, surface, question)
        absent = tuple(name for name, twin in twins.items() if not twin.is_possible)
        assumptions = question.assumptions(DensityRatio())
        return replace(
            figure,
            line=question.no_effect,
            points=points,
            times=times,
            notes=absent,
            assumptions=assumptions,
        )

    def figure(
        self,
        kind: Any,
        *,
        uniform: Any = False,
        effect: Any = None,
        contrast: Any = None,
        scale: Any = "difference",
        groups: Any = None,
        times: Any = 1,
        by: Any = None,
        breaks: Any = None,
        reference: Any = None,
    ) -> Figure:
        kind, uniform = check.choice("kind", kind, KINDS), check.flag("uniform", uniform)
        question, by = self._analyst.read(effect, contrast, scale), banded(by, breaks)
        if kind == "bounds" and question is not None and reference is None:
            kind = "contrast"
        compared, times = ("effect", "contrast", "groups"), check.positive("times", times)
        used = {
            "bounds": ("uniform", "by", "reference", *("scale",) * (reference is not None)),
            "benchmark": (*compared, "times", *("scale",) * (question is not None)),
            "contour": (*compared, "scale", *("times",) * (groups is not None)),
            "r2_contour": (*compared, "scale", *("times",) * (groups is not None)),
            "support": (),
        }.get(kind, ("effect", "contrast", "scale", "by"))
        given = {"effect": effect, "contrast": contrast, "groups": groups, "by": by}
        given |= {"reference": reference, "uniform": uniform or None}
        given |= {
            "scale": None if scale == SCALES[0] else scale,
            "times": None if times == 1 else times,
        }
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
            return self._benchmark_figure(groups, question, times)
        if kind.endswith("contour"):
            require_calibrated(self._settings, **{kind: True})
            return self._contour_figure(kind, question or self._slope(scale), groups, times)
        if kind == "bounds":
            return self._curve_figure(uniform, scale, by, reference)
        if question is None and kind == "effect":
            question = self._slope(scale)
        question = question or Question(self._figures().widest_contrast(), scale)
        if by is None:
            return self._against_gamma(question)
        return self._figures(2).groups(by_level(question, self._fit, by, None))

    def _slope(self, scale: Any) -> Question:
        question = self._analyst.read(Slope(), None, scale)
        assert question is not None
        return question

    def _curve_figure(self, uniform: bool, scale: str, by: Any, reference: Any) -> Figure:
        figures = self._figures(2 if by is None else 1)
        if reference is not None:
            pair = (self._analyst.doses[0], check.number("reference", reference))
            question = self._analyst.read(None, pair, scale)
            assert question is not None
            asked = by_level(question, self._fit, by, None)
            return figures.against_reference(asked, uniform)
        return figures.bounds(uniform, [None] if by is None else levels_of(self._fit, by))

    def report_figures(self, question: Question | None, groups: Any) -> dict[str, Figure]:
        """The plots that this fit can give."""
        figures, settings = self._figures(2), self._settings
        # The report's table has the curve's cautions, for these values of Γ and any larger.
        found = {"bounds": figures.bounds(uniform=False, warns=False), "support": figures.support()}
        if question is not None and settings.estimator.allows_confounding:
            found["contrast"] = self._against_gamma(question)
        can_benchmark = self._sample.covariates and is_at_hand(self._fit, settings.dose_learner)
        if can_benchmark or groups is not None:
            found["benchmark"] = self._benchmark_figure(groups, question)
        return found

    def report_question(self, effect: Any, contrast: Any, scale: Any) -> Question | None:
        """The summary's, or else the highest dose against the lowest, as for a lone `scale`."""
        if self._settings.estimator.is_calibrated and (
            scale in (None, "difference") or self._sample.offset is not None
        ):
            return self._analyst.headline(effect, contrast, scale)
        scale = "difference" if scale is None else scale
        question = self._analyst.read(effect, contrast, scale)
        if question is not None or not self._settings.estimator.allows_confounding:
            return question
        return Question(self._figures().widest_contrast(), scale)
