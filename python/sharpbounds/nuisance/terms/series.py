"""Series: terms that are too weak to be found one by one, in order from the likeliest."""

import math
from collections.abc import Iterator, Sequence
from itertools import permutations, product

import numpy as np

from sharpbounds.nuisance.terms.basis import DOSE, Product, Transform, in_order
from sharpbounds.nuisance.terms.candidates import Candidates
from sharpbounds.nuisance.terms.columns import Column, Residuals

_MOST_COSINES = 400
_SURFACE_COSINES = 20
_HARMONICS = 12
_BENDS = (2, 1, 3, 4)  # the first cosine is nearly a line
_WAVES = {  # which cosine of each of two or three columns, from smooth to rough; 0 is none
    2: sorted(product(range(_SURFACE_COSINES + 1), repeat=2), key=lambda x: math.hypot(*x))[1:],
    3: sorted(product(range(1, 9), repeat=3), key=lambda x: math.hypot(*x)),
}


def _surface(columns: list[Column]) -> Iterator[Product]:
    cosines = [x.cosines(_SURFACE_COSINES) or [x.line] for x in columns]
    for wave in _WAVES.get(len(columns), ()):
        if all(k <= len(own) for k, own in zip(wave, cosines, strict=True)):
            yield in_order(*(own[k - 1] for k, own in zip(wave, cosines, strict=True) if k))


def _harmonics(cycle: Transform) -> Iterator[Product]:
    for k, turn in product(range(1, _HARMONICS + 1), (0, np.pi / 2)):
        yield (Transform(cycle.column, "cycle", k * cycle.first, k * cycle.second + turn),)


def _looks_rough(column: Column, residuals: Residuals) -> bool:
    """Whether its cosines' scores add up, so that a long series is worth the time."""
    if len(column.distinct) == 2:
        return False
    cosines = column.scores(residuals)[[shape == "cosine" for shape, *_ in column.shapes]]
    return bool(np.cumsum(cosines - 2.5).max() > 10)


def all_series(
    candidates: Candidates,
    clear: list[Product],
    sources: Sequence[tuple[str, ...]],
    residuals: Residuals,
) -> Iterator[tuple[Iterator[Product], bool]]:
    """Each series, and whether it is related to terms that are clear."""
    shapes = [term[0] for term in clear if len(term) == 1]
    bent = {shape.column for shape in shapes}
    products = [term for term in clear if len(term) > 1]
    pairs = [term for term in products if len(term) == 2]
    lines = [each.line for each in candidates.covariates]

    clearest_cycles = {x.column: x for x in reversed(shapes) if x.shape == "cycle"}
    for cycle in clearest_cycles.values():
        yield _harmonics(cycle), True
    for k in _BENDS:
        cosines = ((x,) for each in candidates.covariates for x in each.cosines(k)[k - 1 :])
        yield cosines, len(bent) > 2
    all_pairs = (in_order(x, y) for k, y in enumerate(lines) for x in lines[:k])
    yield all_pairs, len(pairs) > 2 or min(bent, default=DOSE) < DOSE
    for index, column in candidates.columns.items():
        if index != DOSE and (index in bent or _looks_rough(column, residuals)):
            yield ((each,) for each in column.cosines(_MOST_COSINES)), index in bent
    for kept, level in (each for pair in pairs for each in permutations(pair)):
        if level.column < 0:
            continue
        levels = [x for x in lines if sources[x.column] == sources[level.column]]
        if len(levels) > 1:
            yield (in_order(kept, x) for x in levels if x.column != kept.column), True
    # Several steps in three columns are a tree, not a surface.
    smooth = [x for x in products if len(x) == 2 or sum(each.shape == "step" for each in x) < 2]
    for used in dict.fromkeys(tuple(x.column for x in term) for term in smooth):
        yield _surface([x for index, x in candidates.columns.items() if index in used]), True
