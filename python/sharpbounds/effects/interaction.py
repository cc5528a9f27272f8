"""The effect `Interaction`."""

from dataclasses import dataclass

from sharpbounds.data.reading.tables import listing
from sharpbounds.data.sample import Sample
from sharpbounds.effects.effect import CovariateGroups, Effect, Row
from sharpbounds.effects.slope import Slope
from sharpbounds.errors import InputError
from sharpbounds.estimands.interaction import SlopeChange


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
