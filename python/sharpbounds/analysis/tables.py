"""The table of the curve's bounds, for the whole sample or within a subgroup."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sharpbounds.analysis.groups import Level
from sharpbounds.analysis.questions import assumptions
from sharpbounds.analysis.support import is_supported
from sharpbounds.estimands.quantities import at_dose
from sharpbounds.inference.bounds import Bounds
from sharpbounds.inference.fit import Fit
from sharpbounds.inference.gamma_grid import FIELDS, LOWER
from sharpbounds.numerics.arrays import Floats
from sharpbounds.sensitivity.outcome_limit import OutcomeLimit


def long_table(gammas: Sequence[float], answers: Floats, supported: Sequence[bool]) -> pd.DataFrame:
    """A row per Γ and quantity. `answers` are (Γ, field, quantity), with Γ = 1 put first."""
    return pd.DataFrame(
        {
            "gamma": np.repeat(gammas, len(supported)),
            "estimate": np.tile(answers[0, LOWER], len(gammas)),
            **{name: answers[1:, index].ravel() for index, name in enumerate(FIELDS)},
            "supported": np.tile(supported, len(gammas)),
        }
    )


def with_assumptions(table: pd.DataFrame, fit: Fit, sentence: str) -> pd.DataFrame:
    """A limit on the outcome gets a column. All that is assumed besides Γ is in `attrs`."""
    if isinstance(model := fit.sensitivity, OutcomeLimit):
        table["r2_outcome"] = model.r2
    table.attrs |= {"assumptions": sentence} if sentence else {}
    return table


def bounds_table(
    bounds: Bounds,
    doses: Sequence[float],
    gammas: Sequence[float],
    alpha: float,
    uniform: bool,
    level: Level | None = None,
) -> pd.DataFrame:
    # A band belongs to the set of doses, whatever their order or repeats.
    distinct, back = np.unique(doses, return_inverse=True)
    asked = [at_dose(dose, level.group if level else None) for dose in distinct.tolist()]
    answers = bounds.answers(asked, [1, *gammas], alpha, uniform=uniform)[:, :, back]
    table = long_table(gammas, answers, [is_supported(bounds, asked[index]) for index in back])
    table.insert(0, "dose", np.tile(doses, len(gammas)))
    if level is not None:
        table.insert(0, "group", level.label)
    return with_assumptions(table, bounds.fit, assumptions(bounds.fit.sensitivity))
