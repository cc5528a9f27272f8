"""Series: terms that are too weak to be found one by one, in order from the likeliest."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import islice, permutations, product
from typing import NamedTuple

import numpy as np

from sharpbounds.nuisance.terms.basis import DOSE, Product, Transform, has_dose, in_order
from sharpbounds.nuisance.terms.candidates import Candidates
from sharpbounds.nuisance.terms.columns import Column, Residuals
from sharpbounds.numerics.arrays import Floats

# These were tuned on the study's designs.
_PRICE = 1.25  # of each term, in each model
_LEARNER_PRICE = 2.0  # Akaike's: what a term must gain to help prediction
_BEYOND = 2  # a series runs on to this many times its best length
_BAR = 30.0  # what its gains must come to, after that price
_RELATED_BAR = 12.0
_ALIKE_PRICE = 5.0  # times log(m), for the best of m useless series
_FIRST_READ = 24
_RELATED_READ = 48  # since clear terms leave little to its start
_MOST_COSINES = 400
_SURFACE_COSINES = 20
_HARMONICS = 12
_BENDS = (2, 1, 3, 4)  # the first cosine is nearly a line
_WAVES = {  # which cosine of each of two or three columns, from smooth to rough; 0 is none
    2: sorted(product(range(_SURFACE_COSINES + 1), repeat=2), key=lambda x: math.hypot(*x))[1:],
    3: sorted(product(range(1, 9), repeat=3), key=lambda x: math.hypot(*x)),
}


class Series(NamedTuple):
    terms: Iterator[Product]
    is_related: bool  # to terms that are clear
    n_alike: int = 1  # series of its kind that are tried, any of which might pass by chance


def all_series(
    candidates: Candidates,
    clear: list[Product],
    sources: Sequence[tuple[str, ...]],
    residuals: Residuals,
) -> Iterator[Series]:
    clear = [term for term in clear if not has_dose(term)]
    shapes = [term[0] for term in clear if len(term) == 1]
    bent = {shape.column for shape in shapes}
    pairs = [term for term in clear if len(term) == 2]
    lines = [each.line for each in candidates.covariates]

    clearest_cycles = {x.column: x for x in reversed(shapes) if x.shape == "cycle"}
    for cycle in clearest_cycles.values():
        yield Series(_harmonics(cycle), True)
    for k in _BENDS:
        cosines = ((x,) for each in candidates.covariates for x in each.cosines(k)[k - 1 :])
        yield Series(cosines, len(bent) > 2)
    all_pairs = (in_order(x, y) for k, y in enumerate(lines) for x in lines[:k])
    yield Series(all_pairs, len(pairs) > 2 or min(bent, default=DOSE) < DOSE)
    for index, column in candidates.columns.items():
        if index != DOSE and (index in bent or column.looks_rough(residuals)):
            yield Series(((x,) for x in column.cosines(_MOST_COSINES)), index in bent, len(bent))
    for kept, level in (each for pair in pairs for each in permutations(pair)):
        if level.column < 0:
            continue
        levels = [x for x in lines if sources[x.column] == sources[level.column]]
        if len(levels) > 1:
            yield Series((in_order(kept, x) for x in levels if x.column != kept.column), True)
    # Several steps in three columns are a tree, not a surface.
    triples = [x for x in clear if len(x) == 3 and sum(each.shape == "step" for each in x) < 2]
    surfaces = dict.fromkeys(tuple(x.column for x in term) for term in pairs + triples)
    for used in surfaces:
        columns = [x for index, x in candidates.columns.items() if index in used]
        yield Series(_surface(columns), True, len(surfaces))


def _surface(columns: list[Column]) -> Iterator[Product]:
    cosines = [x.cosines(_SURFACE_COSINES) or [x.line] for x in columns]
    for wave in _WAVES.get(len(columns), ()):
        if all(k <= len(own) for k, own in zip(wave, cosines, strict=True)):
            yield in_order(*(own[k - 1] for k, own in zip(wave, cosines, strict=True) if k))


def _harmonics(cycle: Transform) -> Iterator[Product]:
    for k, turn in product(range(1, _HARMONICS + 1), (0, np.pi / 2)):
        yield (Transform(cycle.column, "cycle", k * cycle.first, k * cycle.second + turn),)


def passing_start(
    series: Series, room: int, gains_of: Callable[[list[Product]], list[Floats]], negligible: float
) -> tuple[list[Product], Product | None, int] | None:
    """The first terms of a series, if their gains pass together. It is read only as need be.

    With them come the term that it is named after, and how many the outcome's model is to get.
    """
    affordable = islice(series.terms, room)
    bar = _BAR
    first_read = _FIRST_READ
    if series.is_related:
        bar = _RELATED_BAR + _ALIKE_PRICE * math.log(series.n_alike)
        first_read = _RELATED_READ if series.n_alike <= 2 else _FIRST_READ
    # In a large table, chance would keep hundreds of terms for a gain that can't matter.
    slack = max(negligible - _RELATED_BAR, 0)

    terms: list[Product] = []
    excess = np.zeros((2, 1))  # in each model, of the first 0, 1, 2, ... terms
    count = 0
    while len(terms) <= count and (more := list(islice(affordable, max(len(terms), first_read)))):
        terms += more
        excess = np.array([_running_excess(gains) for gains in gains_of(terms)])
        total = excess.sum(axis=0)
        count = _BEYOND * int(np.argmax(total >= total.max() - slack))
    if not count or total.max() <= bar + slack:
        return None
    named = None if series.is_related else terms[np.argmax(np.diff(total)[:count])]
    # Terms too weak to help it predict would be noise in the outcome's model.
    useful = excess[1] - (_LEARNER_PRICE - _PRICE) * np.arange(len(total))
    n_in_outcome = _BEYOND * int(np.argmax(useful)) if useful.max() > bar / 2 else 0
    return terms[:count], named, n_in_outcome


def _running_excess(gains: Floats) -> Floats:
    """Of the gains over their price, in the best of a model's equations."""
    sums = np.zeros((max(len(gains), 1), gains.shape[1] + 1))
    sums[: len(gains), 1:] = np.nancumsum(gains - _PRICE, axis=1)
    return sums[np.argmax(sums.max(axis=1))]
