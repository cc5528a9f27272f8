"""What an effect must say of itself. Nothing outside this folder asks which effect it has."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

from sharpbounds.data.sample import Sample
from sharpbounds.errors import SharpboundsWarning
from sharpbounds.estimands.estimand import Estimand
from sharpbounds.estimands.quantities import Quantity, Within
from sharpbounds.estimands.residual_sd import BiasScale, ResidualSd
from sharpbounds.inference.fit import Fit
from sharpbounds.nuisance.population import Group, Population

# Each scale, and what a number on it is called.
SCALES = {
    "difference": "a difference",
    "ratio": "a ratio",
    "attributable": "an attributable fraction",
}
Row = Mapping[str, Any]  # of an effect's table, at Γ = 1
CovariateGroups = dict[str, frozenset[str]]  # a benchmark's rows, and the covariates in each

AXIS_WORDS = {
    "difference": "Difference in",
    "ratio": "Ratio of",
    "attributable": "Share prevented of the",
}


class Caution(NamedTuple):
    """A reason to doubt an answer."""

    text: str
    category: type[SharpboundsWarning]


class Effect:
    """One number that sums up what the dose does: the base of `Slope`, `Shift` and the others.

    An effect of your own is a frozen dataclass with the methods `estimand` and `name`. Every table,
    summary, plot and report then takes it.

    Example:
        >>> import sharpbounds as sb
        >>> isinstance(sb.Slope(), sb.Effect)
        True
    """

    scales: ClassVar[tuple[str, ...]] = ("difference",)
    refusal_of_ratio: ClassVar[str] = 'This effect has no ratio. Use the scale "difference".'
    assumption: ClassVar[str] = ""  # of its bounds besides Γ, to follow "the confounder"
    needs_varying_dose: ClassVar[bool] = True  # in a group, to have an answer there
    is_smoothed: ClassVar[bool] = False  # whether its answer rests on a bandwidth
    has_regression: ClassVar[bool] = False  # whether the dose's usual coefficient estimates it
    has_partial_r2: ClassVar[bool] = False  # whether two partial R² bound its bias
    most_levels: ClassVar[int] = 0  # of a treatment in categories, for it to have a meaning
    reason_to_see_curve: ClassVar[str] = ""  # if its interval holds no effect

    # Its quantity

    def estimand(self) -> Estimand:
        """Its mathematics, as a difference."""
        raise NotImplementedError

    def estimands(self, scale: str) -> tuple[Estimand, ...]:
        """Those that the data must support."""
        return (self.estimand(),)

    def quantity(self, scale: str, group: Group | None) -> Quantity:
        """What is bounded, on one of its scales and within a group of rows."""
        return Within(self.estimand(), group)

    def bias_scales(self) -> tuple[Estimand, Estimand]:
        """The outcome's residual sd, and what a confounder's partial R² multiply for its bias."""
        return ResidualSd(), BiasScale()

    def level_means(self) -> Mapping[float, Estimand]:
        """The mean at each level of a treatment that it compares, with the reference's first."""
        return {}

    def for_fit(self, fit: Fit) -> "Effect":
        """The same effect, with whatever it leaves to the data settled."""
        return self

    def default_scale(self, sample: Sample) -> str:
        """That of a summary."""
        return "difference"

    @property
    def curve_doses(self) -> tuple[float, ...]:
        """Where it is read off the curve, if it is. It then has the cautions of those doses."""
        return ()

    @property
    def dose_units(self) -> float:
        """How many units of the dose it is for."""
        return 1.0

    def per_unit(self) -> "Effect":
        """The same effect, for one unit."""
        return self

    def for_e_value(self) -> "Effect":
        """The effect whose ratio a confounder can bias as a whole, which an E-value assumes."""
        return self

    def benchmarked(self, sample: Sample, groups: CovariateGroups, named: bool) -> CovariateGroups:
        """The groups that a benchmark can leave out. `named` is whether the user chose them."""
        return groups

    # Its table

    def rows(self) -> Sequence["Effect"]:
        """An effect for each row that its table has at one Γ."""
        return [self]

    def label_columns(self) -> dict[str, Any]:
        """Those that tell its row from the others. They lead the table."""
        return {}

    def extra_columns(self, populations: Sequence[Population]) -> dict[str, float]:
        """Those that follow the bounds. There is a population for each imputed table."""
        return {}

    # Its words. `dose` is the dose's name, and `outcome` is a phrase such as "the mean of y".

    def name(self, dose: str, scale: str) -> str:
        """A noun with its article, such as "the slope"."""
        raise NotImplementedError

    def name_with_scale(self, dose: str, scale: str) -> str:
        if scale == "difference":
            return self.name(dose, scale)
        return f"{self.name(dose, scale)}, as {SCALES[scale]}"

    def change(self, dose: str) -> str:
        """What moves rows to other doses, such as "capping x at 3"."""
        return self.name(dose, "difference")

    def null(self, dose: str, scale: str, value: float) -> str:
        """The hypothesis that it has this value, to follow "Critical Γ for"."""
        return f"a value of {value:.6g} for {self.name_with_scale(dose, scale)}"

    def row_name(self, scale: str) -> str:
        """In a summary's table of estimates."""
        return "Effect"

    def meaning(self, dose: str, outcome: str, scale: str, row: Row) -> str:
        """What that row is, to follow "The effect is"."""
        return f"{self.name_with_scale(dose, scale)}, for {outcome}"

    def result(self, dose: str, outcome: str, scale: str, row: Row) -> tuple[str, str]:
        """A clause that gives its estimate: the words before the number, and those after it."""
        return f"{self.name_with_scale(dose, scale)} is ", ""

    def caveat(self, scale: str) -> str:
        """A sentence on what that estimate can hide."""
        return ""

    def step_cell(self, sample: Sample) -> str:
        """The step in the dose that it is for, in a cell of `compare`."""
        return ""

    def axis_title(self, dose: str, outcome: str, scale: str) -> str:
        """Here `outcome` is short, such as "mean y"."""
        name = self.name_with_scale(dose, scale)
        return name[:1].upper() + name[1:]

    # Its cautions

    def support_advice(self, estimand: Estimand) -> str:
        """For when the data give one of its estimands little support."""
        return (
            "Ask for a change that keeps rows among the doses that their kind receives, and that "
            "moves enough of them."
        )

    def leverage_caution(self, dose: str, n_rows: float) -> str:
        """For when a few rows carry the estimate."""
        name = self.name(dose, "difference")
        return f"About {n_rows:.0f} rows carry {name}, so its interval may miss."

    def cautions(self, population: Population) -> list[Caution]:
        """Any besides those of support and sample size, which every effect gets."""
        return []


def verb_phrase(outcome: str, scale: str) -> str:
    """What a change does to the outcome, up to the number."""
    if scale == "ratio":
        return f"multiplies {outcome} by "
    if scale == "attributable":
        return f"lowers {outcome} by a share of "
    return f"changes {outcome} by "


class DoseChange(Effect):
    """A subclass says in `change` what is done to the dose, and its other words follow."""

    def change(self, dose: str) -> str:
        raise NotImplementedError

    def name(self, dose: str, scale: str) -> str:
        return f"the effect of {self.change(dose)}"

    def null(self, dose: str, scale: str, value: float) -> str:
        return f"{SCALES[scale]} of {value:.6g} from {self.change(dose)}"

    def row_name(self, scale: str) -> str:
        return "Attributable fraction" if scale == "attributable" else scale.capitalize()

    def meaning(self, dose: str, outcome: str, scale: str, row: Row) -> str:
        return f"the effect on {outcome} of {self.change(dose)}"

    def result(self, dose: str, outcome: str, scale: str, row: Row) -> tuple[str, str]:
        return f"{self.change(dose)} {verb_phrase(outcome, scale)}", ""

    def axis_title(self, dose: str, outcome: str, scale: str) -> str:
        return f"{AXIS_WORDS[scale]} {outcome},\n{self.change(dose)}"
