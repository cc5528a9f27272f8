"""What one call asks of a fit, read from its arguments."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sharpbounds import arguments as check
from sharpbounds.analysis.groups import (
    Level,
    Need,
    find_level,
    group_of,
    levels_of,
    refuse_lone_breaks,
)
from sharpbounds.analysis.support import fit_with_doses, supported_doses
from sharpbounds.config.settings import check_gamma, check_request, make_settings
from sharpbounds.data.levels import read_contrast, read_doses
from sharpbounds.data.sample import Labels
from sharpbounds.data.vectors import as_held
from sharpbounds.effects.contrasts import Contrast, Difference
from sharpbounds.effects.effect import SCALES, Effect
from sharpbounds.effects.slope import Slope
from sharpbounds.errors import InputError, spell
from sharpbounds.estimands.quantities import Quantity, difference, ratio
from sharpbounds.inference.bounds import Bounds
from sharpbounds.inference.fit import Fit
from sharpbounds.nuisance.crossfit import Resources
from sharpbounds.numerics.lazy import cached_property
from sharpbounds.sensitivity.model import SensitivityModel

# Such as log(cost), np.log1p(cost) or I(100 * log(cost)).
_LOGGED = re.compile(r"(I\()?([\d.]+ *\* *)?(np\.|numpy\.|base::)?log(2|10|1p)?\(")


@dataclass(frozen=True, eq=False)
class Query:
    """A fit's bounds, with the doses, the Γs and the intervals that a call asks for."""

    bounds: Bounds
    resources: Resources  # for any models that it trains again
    labels: Labels  # the fit's, unless R has titles for a plot's variables
    chosen_doses: tuple[float, ...] | None  # None for the fit's
    gammas: tuple[float, ...]
    alpha: float
    uniform: bool  # whether the intervals are a band that holds at all the doses at once
    has_own_doses: bool  # whether the call gave them
    has_own_gammas: bool  # whether the call gave them
    has_default_gammas: bool  # whether neither the call nor the fit did

    @property
    def fit(self) -> Fit:
        return self.bounds.fit

    @cached_property
    def doses(self) -> tuple[float, ...]:
        if self.chosen_doses is not None:
            return self.chosen_doses
        doses = fit_with_doses(self.bounds).settings.doses or ()
        return tuple(map(self.fit.scaled.axis.snapped, doses))

    def check_size(self, n_doses: int, n_groups: int = 1) -> None:
        fit = self.fit
        check_request(
            fit.settings,
            fit.sample.n,
            len(fit.tables),
            n_doses=n_doses,
            n_gammas=len(self.gammas),
            n_groups=n_groups,
        )

    def at(self, *gammas: float) -> "Query":
        return replace(self, gammas=gammas)

    def assumptions(self, question: "Question | None" = None) -> str:
        return assumptions(self.fit.sensitivity, question)


def read_query(
    bounds: Bounds,
    resources: Resources,
    gamma: Any = None,
    doses: Any = None,
    alpha: Any = None,
    uniform: Any = False,
) -> Query:
    """What the call leaves out is as it was given at the fit."""
    settings = bounds.fit.settings
    has_own_doses = doses is not None
    if has_own_doses:
        doses = read_doses(bounds.fit.sample.labels, "doses", doses)
        doses = tuple(map(bounds.fit.scaled.axis.snapped, doses))
    query = Query(
        bounds,
        resources,
        bounds.fit.sample.labels,
        chosen_doses=doses,
        gammas=settings.gamma if gamma is None else check_gamma(gamma, settings.method),
        alpha=settings.alpha if alpha is None else check.alpha(alpha),
        uniform=check.flag("uniform", uniform),
        has_own_doses=has_own_doses,
        has_own_gammas=gamma is not None,
        has_default_gammas=gamma is None and settings.gamma == make_settings().gamma,
    )
    query.check_size(len(query.doses) if has_own_doses else 1)
    return query


@dataclass(frozen=True)
class Question:
    """An effect, on a scale and perhaps in a group."""

    effect: Effect
    scale: str = "difference"
    level: Level | None = None  # the group that it is asked within
    versus: Level | None = None  # and the one that it is set against

    @property
    def is_ratio(self) -> bool:
        return self.scale == "ratio"

    @property
    def no_effect(self) -> float:
        return 1.0 if self.is_ratio else 0.0

    @property
    def has_partial_r2(self) -> bool:
        is_one_difference = self.scale == "difference" and len(self.effect.rows()) == 1
        return self.effect.has_partial_r2 and is_one_difference

    @property
    def leading(self) -> "Question":
        """Of an effect with several rows, the one that is its finding."""
        return replace(self, effect=self.effect.rows()[-1])

    @property
    def levels(self) -> tuple[Level | None, ...]:
        return (self.level,) if self.versus is None else (self.level, self.versus)

    @property
    def need(self) -> Need:
        return Need.DOSES if self.effect.needs_varying_dose else Need.OUTCOMES

    @property
    def quantity(self) -> Quantity:
        own = self.effect.quantity(self.scale, group_of(self.level))
        if self.versus is None:
            return own
        compare: Any = ratio if self.is_ratio else difference
        return compare(own, self.effect.quantity(self.scale, self.versus.group))

    def null(self, dose: str, value: float) -> str:
        words = self.effect.null(dose, self.scale, value)
        return words if self.level is None else f"{words} where {self.level}"


def assumptions(model: SensitivityModel, question: Question | None = None) -> str:
    """What bounds assume besides Γ, as a sentence, if anything."""
    clauses = [model.assumption]
    if question is not None:
        clauses.append(question.effect.assumption)
    if not any(clauses):
        return ""
    return f"The bounds assume that the confounder {' and '.join(filter(None, clauses))}."


def require_calibrated(fit: Fit, **options: Any) -> None:
    """Refuse, by name, the first of these options that was given to another method."""
    for name, value in options.items():
        if value is not None and not fit.settings.estimator.is_calibrated:
            raise InputError(
                f'`{name}` belongs to the method "calibrated", and this fit\'s method is '
                f'"{fit.settings.method}". Fit again with the method "calibrated".'
            )


def require_horizons(fit: Fit, what: str) -> None:
    if not fit.settings.several_horizons:
        example = spell("horizon=[2, 5, 10]", "horizon = c(2, 5, 10)")
        raise InputError(
            f"{what} needs a time to an event with several horizons. Fit Surv(time, status) with "
            f"all that you want, as in {example}."
        )


def read_horizon(fit: Fit, given: Any) -> float:
    """One of the fit's own, which its cells of follow-up were cut for."""
    horizons = fit.settings.horizons
    if not horizons:
        require_horizons(fit, "`at_horizon`")
    horizon = as_held(check.number("horizon", given), np.array(horizons))
    if horizon not in horizons:
        raise InputError(
            f"This fit has no horizon {horizon:.6g}, but only "
            f"{', '.join(f'{each:.6g}' for each in horizons)}. Fit again with it among the values "
            "of `horizon`."
        )
    return horizon


def default_effect(fit: Fit) -> Effect:
    """The effect that a fit is asked about when a call names none."""
    return Difference() if fit.sample.labels.levels and fit.sample.has_curve else Slope()


def read_question(
    fit: Fit, effect: Any = None, contrast: Any = None, scale: Any = "difference"
) -> Question:
    """The effect or the contrast that is given, or else the fit's default effect."""
    if effect is None and contrast is None:
        effect = default_effect(fit)
    require_calibrated(fit, effect=effect)
    check_scale(scale, effect)
    if effect is None:
        dose, reference = read_contrast(fit.sample.labels, contrast)
        effect = Contrast((dose,), reference)
    elif contrast is not None:
        raise InputError("`effect` and `contrast` each name a question. Give only one of them.")
    if not isinstance(effect, Effect):
        names = spell(
            "sb.Slope(), sb.Difference(), sb.Interaction(…), sb.Shift(…) or sb.Cap(…)",
            "dose_slope(), dose_difference(), dose_interaction(), dose_shift() or dose_cap()",
        )
        raise InputError(f"`effect` must come from {names}; got {effect!r}.")
    if scale not in effect.scales:
        raise InputError(effect.refusal_of_ratio)
    return question_about(fit, effect, scale)


def question_about(fit: Fit, effect: Effect, scale: str) -> Question:
    """On one of the effect's scales, if the outcome has that scale too."""
    outcome = fit.sample.labels.outcome
    if scale != "difference" and _LOGGED.match(outcome) and not fit.sample.is_binary:
        raise InputError(
            f"'{outcome}' is a log, so a ratio of its means, and any E-value, would change with "
            'the units. Use the scale "difference", whose antilog is a ratio of geometric means, '
            "and the robustness value. For a ratio of means, fit the outcome without the log."
        )
    labels = fit.sample.labels
    if len(labels.levels) > effect.most_levels:
        raise InputError(
            f"'{labels.dose}' is a treatment in {len(labels.levels)} categories, for which "
            f"{effect.name(labels.dose, 'difference')} has no meaning. Leave out `effect`, or "
            "give a dose as a number."
        )
    return Question(effect.for_fit(fit), scale)


def partial_r2_question(fit: Fit, effect: Any) -> Question:
    question = read_question(fit, effect)
    if not question.has_partial_r2:
        raise InputError(
            "Partial R² bound only a slope, or the difference for a treatment of two levels. For "
            "any other effect, use Γ."
        )
    return question


def check_scale(scale: Any, effect: Any = None) -> None:
    check.choice("scale", scale, list(SCALES))
    if scale == "attributable" and not (isinstance(effect, Effect) and scale in effect.scales):
        raise InputError(
            'The scale "attributable" is the share of cases that a policy prevents. Give a cap or '
            'a shift as `effect`, or use the scale "ratio".'
        )


def optional_question(fit: Fit, effect: Any, contrast: Any, scale: Any) -> Question | None:
    """None if neither an effect nor a contrast is given."""
    if effect is not None or contrast is not None:
        return read_question(fit, effect, contrast, scale)
    check_scale(scale)
    if scale == "ratio":
        raise InputError(
            'The scale "ratio" belongs to a contrast or an effect. Give `contrast` or `effect` too.'
        )
    return None


def leading_question(fit: Fit, effect: Any, contrast: Any, scale: Any) -> Question | None:
    """What a summary leads with. The paper's methods have no default effect."""
    if effect is None and contrast is None and fit.settings.estimator.is_calibrated:
        effect = default_effect(fit)
    if scale is None:
        scale = effect.default_scale(fit.sample) if isinstance(effect, Effect) else "difference"
    return optional_question(fit, effect, contrast, scale)


def widest_contrast(query: Query, scale: Any) -> Question:
    """The highest dose against the lowest, among the supported ones if there are two."""
    check_scale(scale)
    supported = supported_doses(query.bounds, query.doses)
    doses = supported if len(supported) > 1 else query.doses
    return question_about(query.fit, Contrast((max(doses),), min(doses)), scale)


def report_question(query: Query, effect: Any, contrast: Any, scale: Any) -> Question | None:
    """The summary's, or else the highest dose against the lowest, as for a lone `scale`."""
    fit = query.fit
    method = fit.settings.estimator
    is_usual_scale = scale in (None, "difference") or fit.sample.offset is not None
    if method.is_calibrated and (is_usual_scale or fit.sample.labels.levels):
        return leading_question(fit, effect, contrast, scale)
    scale = "difference" if scale is None else scale
    if effect is not None or contrast is not None:
        return read_question(fit, effect, contrast, scale)
    widest = widest_contrast(query, scale)
    return widest if method.allows_confounding else None


def by_level(
    fit: Fit, question: Question, by: Any, breaks: Any, versus: Any = None
) -> list[Question]:
    """The question within each level of `by`, or as it is without one."""
    refuse_lone_breaks(by, breaks)
    require_calibrated(fit, by=by, versus=versus)
    if versus is not None:
        if by is None:
            raise InputError("`versus` is a level of the covariate `by`. Give `by` too.")
        if question.scale == "attributable":
            raise InputError(
                'Attributable fractions are not set against each other. Use the scale "ratio", or '
                "leave out `versus`."
            )
        other = find_level(fit, by, breaks, versus, "versus", question.need)
        question = replace(question, versus=other)
    if by is None:
        return [question]
    levels = [x for x in levels_of(fit, by, breaks, question.need) if x != question.versus]
    if not levels:
        raise InputError(
            f"'{by}' has no other level to set against {versus!r}. Leave out `versus`."
        )
    return [replace(question, level=level) for level in levels]
