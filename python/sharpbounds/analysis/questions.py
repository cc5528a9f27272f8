"""An effect that is asked about: a slope, a policy or a contrast, in a group and on a scale."""

import math
import re
from dataclasses import dataclass, replace
from typing import Any

from sharpbounds.analysis.answerable import Need
from sharpbounds.analysis.groups import Level, find_level, levels_of
from sharpbounds.config import arguments as check
from sharpbounds.config.settings import Settings
from sharpbounds.data.direction import NAMES_OF_STEPS
from sharpbounds.data.quartiles import interquartile_range
from sharpbounds.data.reading.values import as_held
from sharpbounds.effects.cap import Cap
from sharpbounds.effects.interaction import Interaction
from sharpbounds.effects.shift import Shift
from sharpbounds.effects.slope import Slope
from sharpbounds.errors import InputError, spell
from sharpbounds.estimands.estimand import Estimand
from sharpbounds.estimands.log_slope import LogSlope
from sharpbounds.estimands.policy import ObservedMean
from sharpbounds.estimands.quantities import (
    Quantity,
    Ratio,
    Sum,
    Within,
    at_dose,
    difference,
    ratio,
    scaled,
)
from sharpbounds.inference.fit import Fit
from sharpbounds.sensitivity.model import SensitivityModel

SCALES = ("difference", "ratio", "attributable")
Effect = Slope | Shift | Cap | Interaction


@dataclass(frozen=True)
class Contrast:
    dose: float
    reference: float


@dataclass(frozen=True)
class Question:
    effect: Effect | Contrast
    scale: str = "difference"
    level: Level | None = None  # the group that it is asked within
    versus: Level | None = None  # and the one that it is set against

    @property
    def is_ratio(self) -> bool:
        return self.scale == "ratio"

    @property
    def no_effect(self) -> float:
        return float(self.is_ratio)

    @property
    def measure(self) -> str:
        return "an attributable fraction" if self.scale == "attributable" else f"a {self.scale}"

    @property
    def has_partial_r2(self) -> bool:
        return isinstance(self.effect, Slope) and self.scale == "difference"

    @property
    def per(self) -> float:
        """The units of the dose that a slope is for, once `with_doses` has made them a number."""
        return float(self.effect.per) if isinstance(self.effect, Slope) else 1.0

    @property
    def estimand(self) -> Estimand:
        """What an effect is made from. A contrast has two."""
        assert not isinstance(self.effect, Contrast)
        if isinstance(self.effect, Slope):
            return LogSlope() if self.is_ratio else Slope()
        return self.effect

    def assumptions(self, model: SensitivityModel) -> str:
        return assumptions(model, isinstance(self.effect, Shift))

    @property
    def levels(self) -> tuple[Level | None, ...]:
        return (self.level,) if self.versus is None else (self.level, self.versus)

    @property
    def need(self) -> Need:
        """Rows with one dose have an answer to a cap that moves none of them."""
        return Need.OUTCOMES if isinstance(self.effect, Cap) else Need.DOSES

    def _within(self, level: Level | None) -> Any:
        effect, group = self.effect, level.group if level else None
        if isinstance(effect, Contrast):
            ends = at_dose(effect.dose, group), at_dose(effect.reference, group)
            return (ratio if self.is_ratio else difference)(*ends)
        own = scaled(Within(self.estimand, group), self.per)
        if self.scale == "difference":
            return own
        if isinstance(effect, Slope):
            return Ratio((), (), log=own)
        mean = Within(ObservedMean(), group)
        return Ratio(
            (Sum(((1.0, mean), (1.0, Within(effect, group)))),), (mean,), not self.is_ratio
        )

    @property
    def quantity(self) -> Quantity:
        own = self._within(self.level)
        if self.versus is None:
            return own
        return (ratio if self.is_ratio else difference)(own, self._within(self.versus))

    def change(self, dose: str) -> str:
        """What is done to the dose, as in "the effect of …". The slope changes nothing."""
        match self.effect:
            case Contrast(value, reference):
                return f"{dose} = {value:.4g} against {reference:.4g}"
            case Cap(high, None):
                return f"capping {dose} at {high:.6g}"
            case Cap(None, low):
                return f"raising {dose} to at least {low:.6g}"
            case Cap(high, low):
                return f"holding {dose} between {low:.6g} and {high:.6g}"
            case Shift(by, 1):
                return f"{'lowering' if by < 0 else 'raising'} {dose} by {abs(by):.6g}"
            case Shift(by, times):
                return f"multiplying {dose} by {times:.6g}" + f" and adding {by:.6g}" * bool(by)
        return ""

    def name(self, dose: str) -> str:
        if isinstance(self.effect, Interaction):
            return f"the interaction of {dose} with {self.effect.covariate}"
        if not isinstance(self.effect, Slope):
            return f"the effect of {self.change(dose)}"
        return f"the {self._slope_words(dose, '')}"

    def fold_change(self, dose: str) -> tuple[str, str] | None:
        """If the step is the log of a round factor: that rise in words, and what rises."""
        logged = re.fullmatch(r"(?:np\.)?log(2|10)?\(([^(),]+)\)", dose)
        if logged is None or not isinstance(self.effect, Slope) or self.effect.per in (1, "iqr"):
            return None
        power = self.per * math.log(float(logged[1] or math.e))
        factor = math.exp(power) if 0 < power < 7 else 1
        if (rounded := round(factor, 2)) == 1 or not math.isclose(factor, rounded):
            return None
        return "doubling" if rounded == 2 else f"{rounded:g}-fold rise", logged[2]

    def step(self, dose: str) -> str:
        """What a slope is for, as in "per 10 units of ozone"."""
        if self.effect == Slope("iqr"):
            return f"per interquartile range of {dose}"
        if change := self.fold_change(dose):
            return "per {} of {}".format(*change)
        if dose in NAMES_OF_STEPS:
            return "per step" if self.per == 1 else f"per {self.per:.6g} steps"
        return f"per unit of {dose}" if self.per == 1 else f"per {self.per:.6g} units of {dose}"

    def _slope_words(self, dose: str, value: str) -> str:
        is_plain = self.effect == Slope() and not self.is_ratio
        return (
            ("ratio" if self.is_ratio else "slope") + value + f" {self.step(dose)}" * (not is_plain)
        )

    def null(self, value: float, dose: str) -> str:
        effect, where = self.effect, f" where {self.level}" if self.level else ""
        if isinstance(effect, Contrast):
            between = f"between doses {effect.dose:.4g} and {effect.reference:.4g}"
            return f"{self.measure} of {value:.6g} {between}{where}"
        if isinstance(effect, Interaction):
            return f"a change in the slope of {value:.6g} per unit of {effect.covariate}{where}"
        if isinstance(effect, Slope):
            return f"a {self._slope_words(dose, f' of {value:.6g}')}{where}"
        return f"{self.measure} of {value:.6g} from {self.change(dose)}{where}"


def assumptions(model: SensitivityModel, is_shift: bool = False) -> str:
    """What bounds assume besides Γ, as a sentence, if anything."""
    clauses = [model.assumption, "does not modify the dose's effect" * is_shift]
    listed = " and ".join(filter(None, clauses))
    return listed and f"The bounds assume that the confounder {listed}."


def require_calibrated(settings: Settings, **options: Any) -> None:
    """Refuse, by name, the first of these options that was given to another method."""
    for name, value in options.items():
        if value is not None and not settings.estimator.is_calibrated:
            raise InputError(
                f'`{name}` belongs to the method "calibrated", and this fit\'s method is '
                f'"{settings.method}". Fit again with the method "calibrated".'
            )


def read_question(settings: Settings, effect: Any, contrast: Any, scale: Any) -> Question | None:
    """None if neither an effect nor a contrast is given."""
    require_calibrated(settings, effect=effect)
    scale = check.choice("scale", scale, SCALES)
    if scale == "attributable" and not isinstance(effect, Shift | Cap):
        raise InputError(
            'The scale "attributable" is the share of cases that a policy prevents. Give a cap or '
            'a shift as `effect`, or use the scale "ratio".'
        )
    if effect is None:
        pair = None if contrast is None else check.pair("contrast", contrast)
        return pair and Question(Contrast(*pair), scale)
    if contrast is not None:
        raise InputError("`effect` and `contrast` each name a question. Give only one of them.")
    if not isinstance(effect, Effect):
        names = spell(
            "sb.Slope(), sb.Interaction(…), sb.Shift(…) or sb.Cap(…)",
            "dose_slope(), dose_interaction(), dose_shift() or dose_cap()",
        )
        raise InputError(f"`effect` must come from {names}; got {effect!r}.")
    if isinstance(effect, Interaction) and scale == "ratio":
        raise InputError(
            'An interaction has no ratio. Use the scale "difference", or compare the slope\'s '
            "ratios with `by`, `breaks` and `versus`."
        )
    return Question(effect, scale)


def with_doses(question: Question, fit: Fit) -> Question:
    snapped = fit.scaled.axis.snapped
    match question.effect:
        case Contrast(dose, reference):
            return replace(question, effect=Contrast(snapped(dose), snapped(reference)))
        case Cap(high, low):
            ends = (x if x is None else snapped(as_held(x, fit.sample.dose)) for x in (high, low))
            return replace(question, effect=Cap(*ends))
        case Shift(_, times) if times != 1 and fit.sample.direction:
            raise InputError(
                "`times` has no meaning for steps along a direction, whose 0 is only the doses' "
                "medians. Give a number of steps as `by`. To multiply doses, take their logs."
            )
        case Slope("iqr"):
            return replace(question, effect=Slope(_interquartile_range(fit)))
    return question


def _interquartile_range(fit: Fit) -> float:
    """Of the whole sample, so that groups share it."""
    samples = [each.scaled.sample for each in fit.tables]
    if width := sum(interquartile_range(x.dose, x.sampling_weights) for x in samples):
        return width / len(samples)
    raise InputError(
        f"The interquartile range of '{fit.sample.labels.dose}' is 0, since most rows have the "
        "same dose. Give `per` as a number."
    )


def refuse_lone_scale(question: Question | None, scale: str) -> None:
    if question is None and scale == "ratio":
        raise InputError(
            'The scale "ratio" belongs to a contrast or an effect. Give `contrast` or `effect` too.'
        )


def by_level(question: Question, fit: Fit, by: Any, versus: Any) -> list[Question]:
    """The question within each level of `by`, or as it is without one."""
    require_calibrated(fit.settings, by=by, versus=versus)
    if by is None:
        if versus is not None:
            raise InputError("`versus` is a level of the covariate `by`. Give `by` too.")
        return [question]
    if versus is not None and question.scale == "attributable":
        raise InputError(
            'Attributable fractions are not set against each other. Use the scale "ratio", or '
            "leave out `versus`."
        )
    other = None if versus is None else find_level(fit, by, versus, "versus", question.need)
    if not (levels := [level for level in levels_of(fit, by, question.need) if level != other]):
        raise InputError(
            f"'{by}' has no other level to set against {versus!r}. Leave out `versus`."
        )
    return [replace(question, level=level, versus=other) for level in levels]
