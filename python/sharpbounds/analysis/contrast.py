"""Bounds on the effect of one dose against another."""

from collections.abc import Sequence

import pandas as pd

from sharpbounds.analysis.support import is_supported
from sharpbounds.analysis.tables import long_table
from sharpbounds.errors import InputError
from sharpbounds.estimands.quantities import Quantity, Ratio, at_dose, difference
from sharpbounds.inference.bounds import Bounds
from sharpbounds.inference.ladder import LOWER

SCALES = ("difference", "ratio")
NO_EFFECT = {"difference": 0.0, "ratio": 1.0}


def contrast_of(dose: float, reference: float, scale: str) -> Quantity:
    return (Ratio if scale == "ratio" else difference)(at_dose(dose), at_dose(reference))


def require_positive(bounds: Bounds, doses: Sequence[float], gamma: float, scale: str) -> None:
    for dose in doses if scale == "ratio" else ():
        answer = bounds.answers([at_dose(dose)], [gamma], bounds.fit.settings.alpha)
        if (lower := answer[0, LOWER, 0]) <= 0:
            raise InputError(
                f"A ratio needs positive lower bounds, but at dose {dose:.6g} and Γ = "
                f'{gamma:g} the lower bound is {lower:.4g}. Use the scale "difference".'
            )


def contrast_table(
    bounds: Bounds,
    doses: Sequence[float],
    reference: float,
    gammas: Sequence[float],
    alpha: float,
    scale: str,
) -> pd.DataFrame:
    contrasts = [contrast_of(dose, reference, scale) for dose in doses]
    answers = bounds.answers(contrasts, [1, *gammas], alpha)
    require_positive(bounds, [*doses, reference], max(gammas), scale)
    supported = [
        is_supported(bounds, at_dose(dose)) and is_supported(bounds, at_dose(reference))
        for dose in doses
    ]
    table = long_table(doses, gammas, answers[0, LOWER], answers[1:], supported)
    table.insert(1, "reference", reference)
    return table
