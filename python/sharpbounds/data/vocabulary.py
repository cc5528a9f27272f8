"""The words that differ between a dose and a treatment in categories, and a dose in a sentence."""

from typing import NamedTuple


class Vocabulary(NamedTuple):
    variable: str
    value: str  # of that variable
    coefficient: str  # of a regression on it
    step: str  # the heading for what an effect compares
    means: str  # the mean outcomes at its values
    means_title: str
    detail: str  # what a detailed summary adds
    flat: str  # the null of no effect
    flat_at: str  # that of a mean outcome that is always some number
    such_a_value: str
    at_the_value: str  # the rows that a mean rests on
    moved: str  # what Γ bounds the change in
    moved_in_full: str
    moved_at_point_mass: str  # to follow either
    sensitivity_model: str


OF_DOSE = Vocabulary(
    variable="dose",
    value="dose",
    coefficient="slope",
    step="Per",
    means="the curve",
    means_title="Bounds on the Dose-Response Curve",
    detail="the curve",
    flat="a flat curve",
    flat_at="a curve flat at {:.6g}",
    such_a_value="such a dose",
    at_the_value="near the dose",
    moved="the likelihood of a dose",
    moved_in_full="the density (the likelihood) of a dose",
    moved_at_point_mass=" (at a point mass, its odds)",
    sensitivity_model=(
        "the continuous marginal sensitivity model (Jesson et al. 2022; Baitairian et al. 2024), "
        "in which a confounder may change the density of the dose"
    ),
)
OF_CATEGORIES = Vocabulary(
    variable="treatment",
    value="level",
    coefficient="difference",
    step="Levels",
    means="each level's mean",
    means_title="Bounds on the Mean at Each Level",
    detail="every fact",
    flat="the same mean at every level",
    flat_at="a mean of {:.6g} at every level",
    such_a_value="the level",
    at_the_value="at the level",
    moved="the odds of a level",
    moved_in_full="the odds of a level of the treatment",
    moved_at_point_mass="",
    sensitivity_model=(
        "the marginal sensitivity model (Tan 2006; Dorn et al. 2025), in which a confounder may "
        "change the odds of each level of the treatment"
    ),
)


def short(number: float) -> str:
    """To four digits, or written out if it has more: 12345, and not 1.234e+04."""
    return f"{number:.0f}" if 1e3 <= abs(number) < 1e15 else f"{number:.4g}"
