"""The effect `Slope`, and `Interaction`, which is its change with a covariate."""

import math
from dataclasses import dataclass
from typing import Literal

from sharpbounds import arguments as check
from sharpbounds.data.direction import NAMES_OF_STEPS
from sharpbounds.data.logs import read_log
from sharpbounds.data.reading.tables import listing
from sharpbounds.data.sample import Sample
from sharpbounds.data.vectors import interquartile_range
from sharpbounds.effects.effect import CovariateGroups, Effect, Row
from sharpbounds.errors import InputError
from sharpbounds.estimands.estimand import Estimand
from sharpbounds.estimands.interaction import SlopeChange
from sharpbounds.estimands.log_slope import LogSlope
from sharpbounds.estimands.quantities import Quantity, Ratio, Within, scaled
from sharpbounds.estimands.slope import PartialSlope
from sharpbounds.inference.fit import Fit
from sharpbounds.nuisance.population import Group

_LARGEST_NAMED_LOG = 7  # a rise of over e^7, about a thousandfold, is not put in words


@dataclass(frozen=True)
class Slope(Effect):
    """The average change in the outcome per unit of the dose.

    It is Σ e·Y(T) / Σ e² over the sample's own doses, with e = T − E[T | X]: the coefficient of the
    partially linear model, and like a regression's where the curve bends (Abadie, Imbens and Zheng
    2014). It weighs most the rows whose dose varies most, so take the log of a skewed dose. A curve
    that rises and then falls can have a slope of 0.

    With `scale="ratio"` it is the factor by which `per` more units multiply the mean, as in
    Poisson regression. For a treatment of two levels, it is the effect weighted by p·(1 − p), with
    p the chance of treatment.

    Args:
        per: The units of the dose that the slope is for, or "iqr" for its interquartile range.

    Example:
        >>> import sharpbounds as sb
        >>> fit = sb.apo_bounds("y ~ t | .", sb.datasets.PaperDesign().sample(400))
        >>> table = fit.effect(sb.Slope(), gamma=[1, 1.5])
    """

    per: float | Literal["iqr"] = 1.0

    scales = ("difference", "ratio")
    most_levels = 2
    has_regression = True
    has_partial_r2 = True
    reason_to_see_curve = "one that rises and then falls can have no slope"

    def __post_init__(self) -> None:
        if isinstance(self.per, str):
            check.choice("per", self.per, ("iqr",))
        else:
            object.__setattr__(self, "per", check.positive("per", self.per))

    def estimand(self) -> Estimand:
        return PartialSlope()

    def estimands(self, scale: str) -> tuple[Estimand, ...]:
        return (LogSlope(),) if scale == "ratio" else (PartialSlope(),)

    def quantity(self, scale: str, group: Group | None) -> Quantity:
        (per_unit,) = self.estimands(scale)
        per_step = scaled(Within(per_unit, group), self.dose_units)
        return Ratio((), (), log=per_step) if scale == "ratio" else per_step

    def for_fit(self, fit: Fit) -> "Slope":
        """The interquartile range is the whole sample's, so that groups share it."""
        if levels := fit.sample.labels.levels:
            if self.per != 1:
                raise InputError(
                    f"`per` has no meaning for '{fit.sample.labels.dose}', whose slope is from one "
                    "level to the other. Leave it out."
                )
            return LevelSlope(levels=levels)
        if self.per != "iqr":
            return self
        ranges = [interquartile_range(each.dose, each.sampling_weights) for each in fit.samples]
        if not any(ranges):
            raise InputError(
                f"The interquartile range of '{fit.sample.labels.dose}' is 0, since most rows have "
                "the same dose. Give `per` as a number."
            )
        return Slope(sum(ranges) / len(ranges))

    def default_scale(self, sample: Sample) -> str:
        """Rates are compared by their ratio."""
        return "difference" if sample.offset is None else "ratio"

    @property
    def dose_units(self) -> float:
        return float(self.per)

    def per_unit(self) -> "Slope":
        return Slope()

    def _fold_change(self, dose: str) -> tuple[str, str] | None:
        """If the step is the log of a round factor: that rise in words, and what rises."""
        logged = read_log(dose)
        if logged is None:
            return None
        log_factor = self.dose_units * math.log(logged.base)
        if log_factor >= _LARGEST_NAMED_LOG:
            return None
        factor = round(math.exp(log_factor), 2)
        if factor == 1 or not math.isclose(math.exp(log_factor), factor):
            return None
        rise = "doubling" if factor == 2 else f"{factor:g}-fold rise"
        return rise, f"{logged.name} + {logged.added:g}" if logged.added else logged.name

    def step(self, dose: str) -> str:
        """What the slope is for, as in "per 10 units of ozone"."""
        if self.per == "iqr":
            return f"per interquartile range of {dose}"
        if fold_change := self._fold_change(dose):
            rise, inside = fold_change
            return f"per {rise} of {inside}"
        if dose in NAMES_OF_STEPS:
            return "per step" if self.per == 1 else f"per {self.per:.6g} steps"
        return f"per unit of {dose}" if self.per == 1 else f"per {self.per:.6g} units of {dose}"

    def step_cell(self, sample: Sample) -> str:
        if fold_change := self._fold_change(sample.labels.dose):
            return fold_change[0]
        if self.per == 1:
            return ""
        # Beside a fit of one dose, a bare number would pass for so many of its units.
        return f"{self.per:.6g} steps" if sample.direction else f"{self.per:.6g}"

    def _with_step(self, words: str, dose: str, scale: str) -> str:
        """A slope is per unit unless it says otherwise."""
        if self.per == 1 and scale == "difference":
            return words
        return f"{words} {self.step(dose)}"

    def name(self, dose: str, scale: str) -> str:
        return self._with_step(f"the {self.row_name(scale).lower()}", dose, scale)

    def name_with_scale(self, dose: str, scale: str) -> str:
        return self.name(dose, scale)

    def null(self, dose: str, scale: str, value: float) -> str:
        return self._with_step(f"a {self.row_name(scale).lower()} of {value:.6g}", dose, scale)

    def row_name(self, scale: str) -> str:
        return "Ratio" if scale == "ratio" else "Slope"

    def meaning(self, dose: str, outcome: str, scale: str, row: Row) -> str:
        if scale == "ratio":
            return f"the factor by which {outcome} is multiplied {self.step(dose)}"
        return f"the average change in {outcome} {self.step(dose)}"

    def result(self, dose: str, outcome: str, scale: str, row: Row) -> tuple[str, str]:
        meaning = self.meaning(dose, outcome, scale, row)
        return f"the {self.row_name(scale).lower()} is ", f": {meaning}"

    def caveat(self, scale: str) -> str:
        flat = "a ratio of 1" if scale == "ratio" else "a slope of 0"
        return f"A curve that rises and then falls can have {flat}, so read the curve too."

    def axis_title(self, dose: str, outcome: str, scale: str) -> str:
        measure = "Ratio of" if scale == "ratio" else "Change in"
        return f"{measure} {outcome}\n{self.step(dose)}"

    def leverage_caution(self, dose: str, n_rows: float) -> str:
        return (
            f"About {n_rows:.0f} rows with extreme doses carry the slope, so it says little of "
            "the others. A shift weighs the rows more evenly."
        )


@dataclass(frozen=True)
class LevelSlope(Slope):
    """That of a treatment of two levels."""

    levels: tuple[str, ...] = ()

    reason_to_see_curve = ""

    def per_unit(self) -> "Slope":
        return self

    def step(self, dose: str) -> str:
        return f"for {dose} = {self.levels[1]} against {self.levels[0]}"

    def step_cell(self, sample: Sample) -> str:
        return f"{self.levels[1]} against {self.levels[0]}"

    def caveat(self, scale: str) -> str:
        return "It weighs most the rows that might have had either level."

    def leverage_caution(self, dose: str, n_rows: float) -> str:
        return Effect.leverage_caution(self, dose, n_rows)


@dataclass(frozen=True)
class Interaction(Effect):
    """The change in the slope per unit of a numeric covariate.

    It is the coefficient of dose × covariate in the partially linear model. If the slope bends in
    the covariate, it is the trend of a straight line through the slopes, which weighs most the rows
    whose dose varies most. To see the bend, ask for the slope with `by` and `breaks`.

    Args:
        covariate: Its name, or a term of the formula such as "log(income)".

    Example:
        >>> import sharpbounds as sb
        >>> fit = sb.apo_bounds("y ~ t | .", sb.datasets.PaperDesign().sample(400))
        >>> table = fit.effect(sb.Interaction("x0"), gamma=[1, 1.5])
    """

    covariate: str

    most_levels = 2
    refusal_of_ratio = (
        'An interaction has no ratio. Use the scale "difference", or compare the slope\'s '
        "ratios with `by`, `breaks` and `versus`."
    )

    def __post_init__(self) -> None:
        if not isinstance(self.covariate, str):
            raise InputError(
                f"An interaction takes the name of one covariate; got {self.covariate!r}."
            )

    def estimand(self) -> SlopeChange:
        return SlopeChange(self.covariate)

    def benchmarked(self, sample: Sample, groups: CovariateGroups, named: bool) -> CovariateGroups:
        """Without its covariate, there would be no interaction to compare."""
        _, needed = self.estimand().modifier(sample)
        others = {name: members for name, members in groups.items() if members.isdisjoint(needed)}
        if named and others != groups:
            raise InputError(
                f"A benchmark of an interaction can't leave out {listing(needed)}, which it is "
                "about. Name other covariates in `groups`."
            )
        return others

    def name(self, dose: str, scale: str) -> str:
        return f"the interaction of {dose} with {self.covariate}"

    def null(self, dose: str, scale: str, value: float) -> str:
        return f"a change in the slope of {value:.6g} per unit of {self.covariate}"

    def row_name(self, scale: str) -> str:
        return "Interaction"

    def meaning(self, dose: str, outcome: str, scale: str, row: Row) -> str:
        slope = f"the slope of {outcome} {Slope().step(dose)}"
        return f"the change in {slope}, for each unit of {self.covariate}"

    def result(self, dose: str, outcome: str, scale: str, row: Row) -> tuple[str, str]:
        slope = f"the slope of {outcome} {Slope().step(dose)}"
        return f"{slope} changes by ", f" for each unit of {self.covariate}"

    def axis_title(self, dose: str, outcome: str, scale: str) -> str:
        return f"Change in the slope of {outcome}\nper unit of {self.covariate}"

    def leverage_caution(self, dose: str, n_rows: float) -> str:
        return (
            f"About {n_rows:.0f} rows with an extreme dose or '{self.covariate}' carry the "
            "interaction, so its interval may miss. Ask for the slope in bands."
        )
