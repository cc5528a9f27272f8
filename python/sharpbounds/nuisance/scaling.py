"""Standardisation of the design matrix."""

from dataclasses import dataclass

import numpy as np

from sharpbounds.data.reading.values import is_two_valued
from sharpbounds.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class Scaling:
    centre: Floats
    scale: Floats  # may be negative

    def __call__(self, design: Floats) -> Floats:
        centred = design - self.centre
        centred /= self.scale
        return centred


def choose_scaling(design: Floats) -> Scaling:
    centre, scale = np.zeros(design.shape[1]), np.ones(design.shape[1])
    probe = np.sin(np.arange(1, len(design) + 1) ** 1.5)
    for index, column in enumerate(map(np.ascontiguousarray, design.T)):
        centre[index] = column.mean()
        centred = column - centre[index]
        scale[index] = centred.std()
        if is_two_valued(column):
            # At unit variance, a rare level would be a huge input to a network.
            scale[index] = max(scale[index], 0.3 * np.ptp(column))
        if centred @ probe < 0:
            # The sign comes from the content, so it doesn't matter which level is coded as 1.
            scale[index] *= -1
    return Scaling(centre, scale)
