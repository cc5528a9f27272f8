"""Names for the array types that every layer passes around, and the rows to take of them."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[Any]
Rows: TypeAlias = Ints | slice

ALL = slice(None)
_BLOCK = 20_000  # rows that are worked on at once


def block_slices(n: int, size: int = _BLOCK) -> list[slice]:
    return [slice(start, min(start + size, n)) for start in range(0, n, size)]


def blocks(n: int) -> Iterator[Ints]:
    return (np.arange(part.start, part.stop) for part in block_slices(n))


def membership(groups: Ints, n_groups: int) -> sparse.csc_array:
    """Which rows are in each group, (groups, n). Its product with some columns is their totals."""
    n = len(groups)
    return sparse.csc_array((np.ones(n, np.float32), groups, np.arange(n + 1)), (n_groups, n))


def signs(values: Floats) -> Ints:
    return np.where(values > 0, np.int8(1), np.int8(-1))


def mean_by_squared_weights(values: Floats, weights: Floats) -> float:
    """Σ w²·x / Σ w², as rows count in a variance. It copies neither vector."""
    return float(np.einsum("n,n,n->", weights, weights, values) / (weights @ weights))


def effective_rows(weights: Floats) -> float:
    """Kish's count, which is infinite if no row has any weight to be unsure of."""
    squares = float(weights @ weights)
    return float(np.abs(weights).sum() ** 2 / squares) if squares else np.inf
