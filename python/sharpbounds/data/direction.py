"""Several doses as one: the number of steps along a direction, with their mix as covariates.

With zⱼ = (Tⱼ − its median)/its step, the position is the mean of the zⱼ, and the mix is their
contrasts. One more step, in the same mix, is then one step more of every dose.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sharpbounds.data.vocabulary import short
from sharpbounds.numerics.arrays import Floats

MIX = "the mix of doses"
NAMES_OF_STEPS = ("steps", "dose steps")  # the second, if a variable has the first
_DIGITS = 10  # that are kept of a typical value: more than data have, and fewer than floats do


@dataclass(frozen=True)
class Direction:
    """The doses that move, in the formula's order."""

    doses: tuple[str, ...]
    steps: tuple[float, ...]
    medians: tuple[float, ...]
    # In proportion to 1/Var(zⱼ). Contrasts with the plain mean would all be copies of the dose
    # whose step is least.
    shares: tuple[float, ...]
    held: tuple[str, ...] = ()  # those whose step is 0, which are covariates

    def _in_steps(self, doses: Sequence[Floats]) -> Floats:
        return (np.column_stack(doses) - self.medians) / self.steps

    def position(self, doses: Sequence[Floats]) -> Floats:
        return _rounded(self._in_steps(doses).mean(axis=1))

    @property
    def n_contrasts(self) -> int:
        """One for each dose, so that none is a reference. Those of two doses would be copies."""
        n_doses = len(self.doses)
        return n_doses if n_doses > 2 else n_doses - 1

    def mix(self, doses: Sequence[Floats]) -> list[Floats]:
        if len(self.doses) == 1:
            return []
        z = self._in_steps(doses)
        if len(self.doses) == 2:
            return [_rounded(z[:, 0] - z[:, 1])]
        return [_rounded(contrast) for contrast in z.T - z @ self.shares]

    def __str__(self) -> str:
        """One step, as in "10 more pm10 and 2 less o3"."""
        sizes = [f"{short(abs(step))} {'more' if step > 0 else 'less'}" for step in self.steps]
        moves = [f"{size} {dose}" for size, dose in zip(sizes, self.doses, strict=True)]
        if len(moves) > 2 and len(set(sizes)) == 1:
            moves = [f"{sizes[0]} of each of {_and(self.doses)}"]
        held = f", with {_and(self.held)} held fixed" if self.held else ""
        return _and(moves) + held

    @property
    def meaning(self) -> str:
        """What one step is, and what Γ then bounds."""
        given = f"covariates and {MIX}" if self.n_contrasts else "covariates"
        return (
            f"One step is {self}. Γ bounds the density of the number of steps, given the {given}."
        )


def _and(items: Sequence[str]) -> str:
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def _rounded(values: Floats) -> Floats:
    """Ties decide the folds, so neither the order of a sum nor a change of units may break them."""
    largest = float(np.abs(values).max())
    if largest == 0:
        return values
    typical = float(np.quantile(np.abs(values), 0.9, method="higher"))
    size = typical if typical > 1e-9 * largest else largest
    # The margin keeps a size that is a power of ten, but for rounding, on one side of it.
    return np.round(values, _DIGITS - int(np.ceil(np.log10(size * 1.0001))))
