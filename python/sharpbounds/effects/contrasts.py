"""Levels or doses against a reference.

Users ask for the levels of a treatment in categories by `Difference`, and for doses by `contrast`.
"""

from dataclasses import dataclass, replace
from typing import Any, Literal

from sharpbounds import arguments as check
from sharpbounds.data.levels import MOST_LEVELS, as_given, in_words, read_dose
from sharpbounds.data.logs import in_own_units, read_log
from sharpbounds.data.sample import Labels, Sample
from sharpbounds.data.vocabulary import short
from sharpbounds.effects.effect import AXIS_WORDS, SCALES, DoseChange, Effect, Row
from sharpbounds.errors import InputError, spell
from sharpbounds.estimands.dose import Dose
from sharpbounds.estimands.estimand import Estimand
from sharpbounds.estimands.levels import DifferenceBiasScale, OutcomeSd
from sharpbounds.estimands.quantities import Quantity, Within, difference, ratio
from sharpbounds.inference.fit import Fit
from sharpbounds.nuisance.population import Group


@dataclass(frozen=True)
class Difference(Effect):
    """The average effect of each level of a treatment in categories, against a reference level.

    It is such a fit's default effect, and its table has a row and a `dose` for each level. Where
    one finding is wanted, as for a critical Γ, that is the last level's: `contrast` names another.
    With `scale="ratio"` it is the ratio of the two means, such as a risk ratio.

    Args:
        among: The rows that it is averaged over: "all" or, with two levels, "treated" or
            "untreated". The untreated are those at the reference.
        reference: A level's label. By default it is the first.

    Example:
        >>> import sharpbounds as sb
        >>> table = sb.datasets.PaperDesign().sample(400).eval("t = t > 0")
        >>> fit = sb.apo_bounds("y ~ t | .", table)
        >>> on_treated = fit.effect(sb.Difference(among="treated"), gamma=[1, 1.5])
    """

    among: Literal["all", "treated", "untreated"] = "all"
    reference: Any = None

    scales = ("difference", "ratio")
    most_levels = MOST_LEVELS

    def __post_init__(self) -> None:
        check.choice("among", self.among, ("all", "treated", "untreated"))

    def default_scale(self, sample: Sample) -> str:
        """Rates are compared by their ratio."""
        return "difference" if sample.offset is None else "ratio"

    def name(self, dose: str, scale: str) -> str:
        return "the average effect" + ("" if self.among == "all" else f" among the {self.among}")

    def for_fit(self, fit: Fit) -> "LevelContrast":
        labels = fit.sample.labels
        if not labels.levels:
            as_factor = spell(f"C({labels.dose})", f"factor({labels.dose})")
            raise InputError(
                f"A difference is between the levels of a treatment in categories, and "
                f"'{labels.dose}' is a dose. Ask for a contrast of two doses, or write {as_factor} "
                "in the formula."
            )
        if self.among != "all" and len(labels.levels) > 2:
            raise InputError(
                f"The effect among the {self.among} needs two levels, and '{labels.dose}' has "
                f"{len(labels.levels)}. Fit the rows of two levels, or leave out `among`."
            )
        reference = 0.0
        if self.reference is not None:
            reference = read_dose(labels, "reference", self.reference)
        others = tuple(float(x) for x in range(len(labels.levels)) if x != reference)
        return LevelContrast(others, reference, labels, self.among)


@dataclass(frozen=True)
class AgainstReference(DoseChange):
    """The means at some doses against one, with a row for each. Its finding is the last row."""

    doses: tuple[float, ...]
    reference: float

    scales = Difference.scales

    def _mean_at(self, dose: float) -> Dose:
        return Dose(dose)

    def estimands(self, scale: str) -> tuple[Estimand, ...]:
        return self._mean_at(self.doses[-1]), self._mean_at(self.reference)

    def quantity(self, scale: str, group: Group | None) -> Quantity:
        mean, reference = (Within(each, group) for each in self.estimands(scale))
        return ratio(mean, reference) if scale == "ratio" else difference(mean, reference)

    def rows(self) -> list[Effect]:
        return [replace(self, doses=(dose,)) for dose in self.doses]


@dataclass(frozen=True)
class LevelContrast(AgainstReference):
    """Of a treatment in categories, whose doses are the positions of its levels."""

    labels: Labels
    among: str = "all"

    has_regression = True
    has_partial_r2 = True

    def _mean_at(self, dose: float) -> Dose:
        rows = {"all": None, "treated": self.doses[-1], "untreated": self.reference}
        return Dose(dose, rows[self.among])

    def level_means(self) -> dict[float, Dose]:
        return {level: self._mean_at(level) for level in (self.reference, *self.doses)}

    def bias_scales(self) -> tuple[Estimand, Estimand]:
        among = self._mean_at(self.reference).among
        return OutcomeSd(), DifferenceBiasScale((self.doses[-1], self.reference), among)

    def label_columns(self) -> dict[str, Any]:
        dose, reference = as_given(self.labels, (self.doses[-1], self.reference))
        return {"dose": dose, "reference": reference}

    def _against(self) -> str:
        among = "" if self.among == "all" else f" among the {self.among}"
        return f"against {self.labels.levels[int(self.reference)]}{among}"

    def change(self, dose: str) -> str:
        return f"{dose} = {self.labels.levels[int(self.doses[-1])]} {self._against()}"

    def null(self, dose: str, scale: str, value: float) -> str:
        return f"{SCALES[scale]} of {value:.6g} for {self.change(dose)}"

    def meaning(self, dose: str, outcome: str, scale: str, row: Row) -> str:
        if scale == "ratio":
            return f"the factor by which {outcome} is multiplied for {self.change(dose)}"
        return f"the change in {outcome} for {self.change(dose)}"

    def step_cell(self, sample: Sample) -> str:
        return f"{self.labels.levels[int(self.doses[-1])]} {self._against()}"

    def axis_title(self, dose: str, outcome: str, scale: str) -> str:
        if len(self.doses) == 1:
            return super().axis_title(dose, outcome, scale)
        return f"{AXIS_WORDS[scale]} {outcome}\n{self._against()}"

    def support_advice(self, estimand: Estimand) -> str:
        assert isinstance(estimand, Dose)
        rows = "all" if self.among == "all" else f"the {self.among}"
        remedy = "Fit the kinds of row that get each level, with `subset`."
        if self.among == "all" and len(self.labels.levels) == 2:
            among = "untreated" if estimand.value == self.reference else "treated"
            call = spell(f'sb.Difference(among="{among}")', f'dose_difference(among = "{among}")')
            remedy = f"The effect among the {among} does not need it: ask for {call}."
        return (
            f"The effect among {rows} can't be learned from the data, and its mean at "
            f"{in_words(self.labels, [estimand.value])} rests on the outcome model. {remedy}"
        )


@dataclass(frozen=True)
class Contrast(AgainstReference):
    """Of doses on the curve."""

    most_levels = MOST_LEVELS
    is_smoothed = True

    def for_fit(self, fit: Fit) -> Effect:
        if fit.sample.labels.levels:
            return LevelContrast(self.doses, self.reference, fit.sample.labels)
        snapped = fit.scaled.axis.snapped
        return Contrast(tuple(map(snapped, self.doses)), snapped(self.reference))

    @property
    def curve_doses(self) -> tuple[float, ...]:
        return *self.doses, self.reference

    def label_columns(self) -> dict[str, Any]:
        return {"dose": self.doses[-1], "reference": self.reference}

    def change(self, dose: str) -> str:
        name, amount, reference = in_own_units(dose, self.doses[-1], self.reference)
        return f"{name} = {short(amount)} against {short(reference)}"

    def null(self, dose: str, scale: str, value: float) -> str:
        if read_log(dose):
            return f"{SCALES[scale]} of {value:.6g} for {self.change(dose)}"
        between = f"between doses {short(self.doses[-1])} and {short(self.reference)}"
        return f"{SCALES[scale]} of {value:.6g} {between}"

    def axis_title(self, dose: str, outcome: str, scale: str) -> str:
        if len(self.doses) == 1:
            return super().axis_title(dose, outcome, scale)
        name, reference = in_own_units(dose, self.reference)
        return f"{AXIS_WORDS[scale]} {outcome}\nagainst {name} = {short(reference)}"
