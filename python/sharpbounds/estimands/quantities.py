"""What is asked for: an estimand within a group of rows, or a combination of several."""

from dataclasses import dataclass

from sharpbounds.estimands.dose import Dose
from sharpbounds.estimands.estimand import Estimand
from sharpbounds.predictions.population import Group


@dataclass(frozen=True)
class Within:
    estimand: Estimand
    group: Group | None = None  # None for the whole sample


@dataclass(frozen=True)
class Sum:
    """Σ coefficient·quantity. A term with a negative coefficient is taken at its other bound."""

    terms: tuple[tuple[float, "Within | Sum"], ...]


@dataclass(frozen=True)
class Ratio:
    """Its intervals are found on the log scale."""

    top: Within | Sum
    bottom: Within | Sum


Quantity = Within | Sum | Ratio


def at_dose(dose: float, group: Group | None = None) -> Within:
    return Within(Dose(dose), group)


def difference(first: Within | Sum, second: Within | Sum) -> Sum:
    """A quantity less itself is exactly 0, whatever its bounds."""
    return Sum(() if first == second else ((1.0, first), (-1.0, second)))


def parts(quantity: Quantity) -> list[Within]:
    """The estimands that it is made of."""
    if isinstance(quantity, Within):
        return [quantity]
    if isinstance(quantity, Ratio):
        return parts(quantity.top) + parts(quantity.bottom)
    return [part for _, term in quantity.terms for part in parts(term)]
