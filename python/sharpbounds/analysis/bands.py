"""A numeric covariate, cut into bands at `breaks`."""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from sharpbounds.data.reading.values import as_held
from sharpbounds.errors import InputError, spell
from sharpbounds.nuisance.population import Group
from sharpbounds.numerics.arrays import Floats


class Bands(NamedTuple):
    """It stands wherever the name of a covariate does in `by` or `group`."""

    covariate: Any
    breaks: tuple[float, ...]

    def __str__(self) -> str:
        return str(self.covariate)

    def groups(self, values: Floats) -> dict[str, Group]:
        """By label. A band holds its lower cut point, and the outer ones have no end."""
        low, high = values.min(), values.max()
        held = {x: as_held(x, values) if math.isfinite(x) else x for x in self.breaks}
        # Points that span the whole range name its ends, so the last closes the last band.
        spans = held[self.breaks[0]] <= low and held[self.breaks[-1]] >= high
        cuts = [x for x, at in held.items() if low < at <= high and not (spans and at == high)]
        if not cuts:
            raise InputError(
                f"No point of `breaks` cuts '{self}', which runs from {low:.6g} to {high:.6g}. "
                "Give values within that range, not a number of bands."
            )
        names = _told_apart(cuts)
        inner = (f"{a} to under {b}" for a, b in pairwise(names))
        labels = [f"under {names[0]}", *inner, f"{names[-1]} or more"]
        edges = pairwise([-math.inf, *(held[x] for x in cuts), math.inf])
        return {
            label: Group(self.covariate, start, math.nextafter(end, -math.inf))
            for label, (start, end) in zip(labels, edges, strict=True)
        }


def _told_apart(cuts: Sequence[float]) -> list[str]:
    for digits in range(6, 18):
        names = [
            f"{x:.0f}" if 1e5 <= abs(x) < 1e15 and digits == 6 else f"{x:.{digits}g}" for x in cuts
        ]
        if len(set(names)) == len(names):
            break
    return names


def banded(by: Any, breaks: Any) -> Any:
    """`by`, with its `breaks` if there are any."""
    if breaks is None:
        return by
    if by is None:
        raise InputError("`breaks` cuts a covariate into bands. Name it in `by`, or in `group`.")
    points = [*breaks] if np.iterable(breaks) else [breaks]
    are_numbers = all(isinstance(x, Real) and not isinstance(x, bool) for x in points)
    if not (points and are_numbers and not np.isnan(points).any()) or any(
        a >= b for a, b in pairwise(points)
    ):
        example = spell("[40, 60]", "c(40, 60)")
        raise InputError(f"`breaks` must be increasing numbers, such as {example}; got {breaks!r}.")
    return Bands(by, tuple(map(float, points)))


def banded_group(group: Any, breaks: Any) -> Any:
    """Likewise for a covariate and one of its levels."""
    if breaks is None or not isinstance(group, Iterable) or isinstance(group, str):
        return banded(group, breaks) if group is None else group
    return [banded(x, breaks) if place == 0 else x for place, x in enumerate(group)]
