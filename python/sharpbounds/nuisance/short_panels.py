"""Why a slope's bounds must be widened where each absorbed effect rests on few rows."""

import numpy as np

from sharpbounds.nuisance.population import Population
from sharpbounds.numerics.arrays import Floats


def short_panel_widening(population: Population, e: Floats, weights: Floats) -> float:
    """The most by which the true E|e|/sd(e), to which the width is in proportion, exceeds this e's.

    The error of a row's effects blurs the shape of e. It multiplies the sd by 1/√(1 − leverage),
    and can't lower E|e|. Nor can E|e| exceed the sd.
    """
    scaled, sizes = population.scaled, weights * np.abs(e)
    if scaled.absorber is None or not sizes.any():
        return 1.0
    blur = float(np.average((1 - population.leverage) ** -0.5, weights=sizes))
    shape = min(blur, float(np.sqrt(weights.sum() * (weights @ e**2)) / sizes.sum()))
    # That error adds as much to a numeric outcome's sd, which cancels it. A risk has no such sd.
    return shape if scaled.outcome_family.two_values is None else shape * blur
