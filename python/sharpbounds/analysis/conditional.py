"""Plug-in bounds on the curve of one row: the conditional average potential outcome."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds.analysis.questions import assumptions
from sharpbounds.analysis.retraining import recover_learner
from sharpbounds.analysis.tables import with_assumptions
from sharpbounds.data.panel_terms import of_new_rows
from sharpbounds.data.reading.tables import Table
from sharpbounds.inference.fit import Fit
from sharpbounds.nuisance.crossfit import fit_external_role
from sharpbounds.nuisance.offsets import Offsets, shifted
from sharpbounds.nuisance.regression import FoldModels, Regression, dose_grid, tabulate
from sharpbounds.numerics.arrays import Floats, blocks
from sharpbounds.numerics.streams import Purpose
from sharpbounds.sensitivity.model import SIDES


def _fold_regressions(
    fit: Fit, covariates: Floats, learner: Any
) -> Iterator[tuple[Regression, Offsets | None]]:
    """Each fold's outcome model, as a regression with one fold that covers the new rows."""
    scaled = fit.scaled
    for repeat, crossfit in enumerate(fit.nuisances.repeats):
        regression = crossfit.outcome.regression
        if isinstance(regression, FoldModels):
            yield from (
                (FoldModels((model,)), crossfit.outcome.offsets) for model in regression.models
            )
            continue
        models = regression.models or fit_external_role(
            scaled,
            Purpose.OUTCOME,
            recover_learner(fit, Purpose.OUTCOME, learner),
            scaled.tasks(
                Purpose.OUTCOME, crossfit.folds, fit.settings.seed, repeat, every_row=True
            ),
        )
        grid, folds = dose_grid(scaled.axis, fit.sample.dose), np.zeros(len(covariates), int)
        yield from (
            (tabulate([model], covariates, folds, scaled.axis, grid), None) for model in models
        )


def _conditional_bounds(
    fit: Fit, newdata: Any, doses: Sequence[float], gammas: Sequence[float], learner: Any
) -> Floats:
    """The mean and both bounds from one table's models, (3, rows, Γ, doses)."""
    scaled = fit.scaled
    covariates = scaled.scaling(fit.sample.coding.design_matrix(newdata))
    extended = scaled.with_terms(covariates)
    bound = fit.settings.estimator.conditional_bound or fit.sensitivity.conditional_bound
    total, count = np.zeros((3, len(covariates), len(gammas), len(doses))), 0
    absorbed = [of_new_rows(x, Table(newdata, "the new data")) for x in fit.sample.absorbed]
    effects = None if scaled.absorber is None else scaled.absorber.for_new_rows(absorbed)
    for regression, offsets in _fold_regressions(fit, extended, learner):
        count += 1
        for rows, (column, dose) in product(blocks(len(covariates)), enumerate(doses)):
            features = scaled.outcome_features(dose, extended[rows])
            parts = regression.parts(features, 0 * rows, rows)
            if offsets is not None and effects is not None:
                parts = shifted(parts, effects[rows] @ offsets.by_level)
            distribution = scaled.outcome_family.distribution(parts)
            for index, gamma in enumerate(gammas):
                bounds = [
                    distribution.mean if gamma == 1 else bound(distribution, gamma, side)
                    for side in SIDES
                ]
                total[:, rows, index, column] += [distribution.mean, *bounds]
    return scaled.outcome_centre + scaled.outcome_scale * total / count


def conditional_table(
    fit: Fit, newdata: Any, doses: Sequence[float], gammas: Sequence[float], learner: Any
) -> pd.DataFrame:
    by_table = (_conditional_bounds(x, newdata, doses, gammas, learner) for x in fit.by_table())
    values = sum(by_table) / len(fit.tables)
    estimate, lower, upper = np.clip(values, *fit.outcome_range)
    row, gamma_column, dose_column = np.meshgrid(range(len(lower)), gammas, doses, indexing="ij")
    columns = {
        "row": row,
        "dose": dose_column,
        "gamma": gamma_column,
        "estimate": estimate,
        "lower": np.minimum(lower, estimate),
        "upper": np.maximum(upper, estimate),
    }
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    return with_assumptions(table, fit, assumptions(fit.sensitivity))
