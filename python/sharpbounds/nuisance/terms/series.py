"""Series: terms that are too weak to be found one by one, in order from the likeliest."""

import math
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from sharpbounds.nuisance.terms.basis import DOSE, Product, Transform
from sharpbounds.nuisance.terms.candidates import Candidates, Column, in_order

_COSINES, _SURFACE_COSINES, _HARMONICS = 400, 20, 12
_BENDS = (2, 1, 3, 4)  # the first cosine is nearly a line
_WAVES = {  # which cosine of each of two or three columns, from smooth to rough; 0 is none
    2: sorted(product(range(_SURFACE_COSINES + 1), repeat=2), key=lambda x: math.hypot(*x))[1:],
    3: sorted(product(range(1, 9), repeat=3), key=lambda x: math.hypot(*x)),
}


def _surface(columns: list[Column]) -> Iterator[Product]:
    cosines = [x.cosines(_SURFACE_COSINES) or [x.line] for x in columns]
    for wave in _WAVES[len(columns)]:
        if all(k <= len(own) for k, own in zip(wave, cosines, strict=True)):
            yield in_order(tuple(own[k - 1] for k, own in zip(wave, cosines, strict=True) if k))


def _harmonics(cycle: Transform) -> Iterator[Product]:
    for k, turn in product(range(1, _HARMONICS + 1), (0, np.pi / 2)):
        yield (Transform(cycle.column, "cycle", k * cycle.first, k * cycle.second + turn),)


def all_series(
    candidates: Candidates, clear: list[Product], sources: Sequence[tuple[str, ...]]
) -> Iterator[tuple[Iterator[Product], bool]]:
    """Each series, and whether it is related to terms that are clear."""
    columns, lines = candidates.columns, [each.line for each in candidates.covariates.values()]
    bent, pairs = ({x[0].column for x in clear if len(x) == 1}, [x for x in clear if len(x) == 2])
    cycles = {x[0].column: x[0] for x in reversed(clear) if x[0].shape == "cycle"}  # the clearest
    yield from ((_harmonics(each), True) for each in cycles.values())
    for k in _BENDS:
        waves = (tuple(x.cosines(k)[k - 1 :]) for x in candidates.covariates.values())
        yield filter(None, waves), len(bent) > 2
    products = (in_order((x, y)) for k, y in enumerate(lines) for x in lines[:k])
    yield products, len(pairs) > 2 or min(bent, default=DOSE) < DOSE
    for index, column in columns.items():
        if index != DOSE and (index in bent or column.looks_rough):
            yield ((each,) for each in column.cosines(_COSINES)), index in bent
    for kept, level in (x for pair in pairs for x in (pair, pair[::-1]) if x[1].column >= 0):
        levels = [x for x in lines if sources[x.column] == sources[level.column]]
        if len(levels) > 1:
            yield (in_order((kept, x)) for x in levels if x.column != kept.column), True
    for used in dict.fromkeys(tuple(x.column for x in each) for each in clear if len(each) > 1):
        yield _surface([column for index, column in columns.items() if index in used]), True
