"""Doses of the curve against a reference dose. Users ask for these by `contrast`."""

from dataclasses import dataclass
from typing import Any

from sharpbounds.data.levels import MOST_LEVELS
from sharpbounds.effects.changes import AXIS_WORDS, DoseChange
from sharpbounds.effects.difference import LevelContrast
from sharpbounds.effects.effect import SCALES, Effect
from sharpbounds.estimands.dose import Dose
from sharpbounds.estimands.estimand import Estimand
from sharpbounds.estimands.quantities import Quantity, at_dose, difference, ratio
from sharpbounds.inference.fit import Fit
from sharpbounds.nuisance.population import Group


@dataclass(frozen=True)
class Contrast(DoseChange):
    dose: float
    reference: float

    scales = ("difference", "ratio")
    most_levels = MOST_LEVELS
    is_smoothed = True

    def estimands(self, scale: str) -> tuple[Estimand, ...]:
        return Dose(self.dose), Dose(self.reference)

    def quantity(self, scale: str, group: Group | None) -> Quantity:
        compare = ratio if scale == "ratio" else difference
        return compare(at_dose(self.dose, group), at_dose(self.reference, group))

    def for_fit(self, fit: Fit) -> Effect:
        if fit.sample.labels.levels:
            return LevelContrast(fit.sample.labels, (self.dose,), self.reference)
        snapped = fit.scaled.axis.snapped
        return Contrast(snapped(self.dose), snapped(self.reference))

    @property
    def curve_doses(self) -> tuple[float, ...]:
        return self.dose, self.reference

    def label_columns(self) -> dict[str, Any]:
        return {"dose": self.dose, "reference": self.reference}

    def change(self, dose: str) -> str:
        return f"{dose} = {self.dose:.4g} against {self.reference:.4g}"

    def null(self, dose: str, scale: str, value: float) -> str:
        between = f"between doses {self.dose:.4g} and {self.reference:.4g}"
        return f"{SCALES[scale]} of {value:.6g} {between}"


@dataclass(frozen=True)
class Contrasts(Effect):
    """Several doses against one reference, with a row for each."""

    doses: tuple[float, ...]
    reference: float

    scales = Contrast.scales
    most_levels = MOST_LEVELS

    def for_fit(self, fit: Fit) -> Effect:
        if fit.sample.labels.levels:
            return LevelContrast(fit.sample.labels, self.doses, self.reference)
        snapped = fit.scaled.axis.snapped
        return Contrasts(tuple(map(snapped, self.doses)), snapped(self.reference))

    @property
    def curve_doses(self) -> tuple[float, ...]:
        return *self.doses, self.reference

    def rows(self) -> list[Contrast]:
        return [Contrast(dose, self.reference) for dose in self.doses]

    def axis_title(self, dose: str, outcome: str, scale: str) -> str:
        return f"{AXIS_WORDS[scale]} {outcome}\nagainst {dose} = {self.reference:.4g}"
