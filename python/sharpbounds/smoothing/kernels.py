"""Smoothing kernels, each a density in u = (T − τ)/h."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sharpbounds.nuisance.distributions.normal_mixture import normal_density
from sharpbounds.numerics.arrays import Floats


class Kernel(NamedTuple):
    density: Callable[[Floats], Floats]
    reach: float  # the |u| beyond which the density is 0, or negligible
    width: float  # the Epanechnikov bandwidth that smooths as much as a bandwidth of 1


def _epanechnikov(u: Floats) -> Floats:
    return 0.75 * np.maximum(1 - u * u, 0)


KERNELS = {
    "epanechnikov": Kernel(_epanechnikov, 1.0, 1.0),
    "gaussian": Kernel(normal_density, 4.0, 2.214),
}


def clip_densities(density: Floats, share: float, reference: Floats | None = None) -> Floats:
    """Raise the densities to their quantile at `share`, taken over `reference` if given."""
    if not share:
        return density
    return np.maximum(density, np.quantile(density if reference is None else reference, share))
