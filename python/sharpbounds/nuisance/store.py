"""Predictions for many rows. Callers work block by block, and can't tell whether they are held."""

from collections.abc import Callable, Iterator, Sequence
from typing import Generic, TypeVar

import numpy as np

from sharpbounds.nuisance.distributions import Distribution
from sharpbounds.nuisance.propensity import Propensity
from sharpbounds.numerics.arrays import Floats, Ints, blocks
from sharpbounds.numerics.lazy import cached_property
from sharpbounds.numerics.work import by_block, in_threads

Block = TypeVar("Block", Distribution, Propensity)


class RowStore(Generic[Block]):
    """A streamed store predicts each block anew for each use, and keeps single precision."""

    def __init__(self, predict: Callable[[Ints], Block], n: int, is_streamed: bool = False) -> None:
        self.n, self.is_streamed = n, is_streamed
        self.dtype = np.float32 if is_streamed else np.float64
        self._block: Callable[[Ints], Block] = predict
        if not is_streamed:
            held = dict(in_threads(lambda rows: (rows[0], predict(rows)), blocks(n)))
            self._block = lambda rows: held[rows[0]]

    def __iter__(self) -> Iterator[tuple[Ints, Block]]:
        return ((rows, self._block(rows)) for rows in blocks(self.n))

    def fill(self, figures: Callable[[Ints, Block], Sequence[Floats]], count: int) -> Floats:
        """(count, n), from that many figures for the rows of each block."""
        return by_block(lambda rows: figures(rows, self._block(rows)), self.n, count, self.dtype)

    def each(self, figure: Callable[[Ints, Block], Floats]) -> Floats:
        """One figure for each row, in double precision."""
        return by_block(lambda rows: figure(rows, self._block(rows)), self.n, 1)[0]


class OutcomeStore(RowStore[Distribution]):
    @cached_property
    def mean(self) -> Floats:
        """η."""
        return self.fill(lambda _, block: [block.mean], 1)[0].astype(float, copy=False)


class PropensityStore(RowStore[Propensity]):
    """With the methods of `Propensity`."""

    def density(self, dose: Floats | float) -> Floats:
        doses = np.broadcast_to(dose, self.n)
        return self.each(lambda rows, block: block.density(doses[rows] if np.ndim(dose) else dose))

    def continuous_density(self, dose: Floats) -> Floats:
        return self.each(lambda rows, block: block.continuous_density(dose[rows]))

    def chance_beyond(self, dose: float, side: int) -> Floats:
        return self.each(lambda _, block: block.chance_beyond(dose, side))

    @cached_property
    def mean(self) -> Floats:
        return self.each(lambda _, block: block.mean)
