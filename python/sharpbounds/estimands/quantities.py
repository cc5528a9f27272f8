"""What is asked for: an estimand within a group of rows, or a combination of several."""

from dataclasses import dataclass

from sharpbounds.estimands.dose import Dose
from sharpbounds.estimands.estimand import Estimand
from sharpbounds.nuisance.population import Group


@dataclass(frozen=True)
class Within:
    estimand: Estimand
    group: Group | None = None  # None for the whole sample


@dataclass(frozen=True)
class Sum:
    """Σ coefficient·estimand. A term with a negative coefficient is taken at its other bound."""

    terms: tuple[tuple[float, Within], ...]


Linear = Within | Sum


@dataclass(frozen=True)
class Ratio:
    """The product of the tops over that of the bottoms. Its intervals come from the log scale."""

    tops: tuple[Linear, ...]
    bottoms: tuple[Linear, ...]
    is_complement: bool = False  # whether it is reported as 1 less the ratio
    log: Linear | None = None  # in place of any factors, if the log is what is estimated


Quantity = Linear | Ratio


def at_dose(dose: float, group: Group | None = None) -> Within:
    return Within(Dose(dose), group)


def scaled(asked: Within, factor: float) -> Linear:
    return asked if factor == 1 else Sum(((factor, asked),))


def difference(first: Linear, second: Linear) -> Sum:
    """A quantity less itself is exactly 0, whatever its bounds."""
    if first == second:
        return Sum(())
    return Sum(terms_of(first) + tuple((-weight, term) for weight, term in terms_of(second)))


def ratio(top: Quantity, bottom: Quantity) -> Ratio:
    if top == bottom:
        return Ratio((), ())
    first, second = (x if isinstance(x, Ratio) else Ratio((x,), ()) for x in (top, bottom))
    if first.log is not None and second.log is not None:
        return Ratio((), (), log=difference(first.log, second.log))
    return Ratio(first.tops + second.bottoms, first.bottoms + second.tops)


def terms_of(quantity: Linear) -> tuple[tuple[float, Within], ...]:
    return quantity.terms if isinstance(quantity, Sum) else ((1.0, quantity),)


def parts(quantity: Quantity) -> list[Within]:
    """The estimands that it is made of."""
    if not isinstance(quantity, Ratio):
        return [term for _, term in terms_of(quantity)]
    factors = quantity.tops + quantity.bottoms if quantity.log is None else (quantity.log,)
    return [term for factor in factors for term in parts(factor)]
