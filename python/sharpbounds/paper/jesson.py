"""The bounds of Jesson et al., which are expectiles of the outcome's distribution."""

from collections.abc import Sequence

import numpy as np

from sharpbounds._arrays import Floats
from sharpbounds.nuisance.distributions import Distribution, expectile
from sharpbounds.paper.method import Cell, Method, Replicate


def conditional_bound(
    distribution: Distribution,
    gamma: float,
    side: int,
    *,
    start: Floats | None = None,
    tolerance: float = 1e-12,
) -> Floats:
    """The bound in each row."""
    level = (gamma**2 if side > 0 else 1) / (1 + gamma**2)
    return expectile(distribution, level, start=start, tolerance=tolerance)


def _distances(distribution: Distribution, cells: Sequence[Cell]) -> list[Floats]:
    return [
        conditional_bound(distribution, *cell, tolerance=1e-6) - distribution.mean for cell in cells
    ]


def _bounds(replicate: Replicate) -> Floats:
    distribution, weights = replicate.distribution_at_dose()
    # Newton's error is about the square of its last step.
    bounds = [
        conditional_bound(distribution, *cell, start=distribution.mean + start, tolerance=0.02)
        for cell, start in zip(replicate.cells, replicate.from_original(_distances), strict=True)
    ]
    return (replicate.mean_at_dose() + (np.array(bounds) - distribution.mean) @ weights)[:, None]


METHOD = Method(
    "jesson",
    "the bounds of Jesson et al. (2022), as expectiles of the outcome's fitted distribution",
    {"trim": 0.0},
    _bounds,
    conditional_bound,
)
