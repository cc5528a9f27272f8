"""Plug-in bounds on the curve of one row: the conditional average potential outcome."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds._arrays import Floats
from sharpbounds.analysis.retraining import recover_learner
from sharpbounds.estimators import sharp
from sharpbounds.fit import Fit
from sharpbounds.learners.crossfit import fit_external_role
from sharpbounds.learners.regression import FoldModels, Regression, dose_grid, tabulate
from sharpbounds.predictions.conditional_bounds import blocks
from sharpbounds.streams import Purpose


def _fold_regressions(fit: Fit, covariates: Floats, learner: Any) -> Iterator[Regression]:
    """Each fold's outcome model, as a regression with one fold that covers the new rows."""
    scaled = fit.scaled
    for repeat, crossfit in enumerate(fit.nuisances.repeats):
        regression = crossfit.outcome.regression
        if isinstance(regression, FoldModels):
            yield from (FoldModels((model,)) for model in regression.models)
            continue
        models = regression.models or fit_external_role(
            scaled,
            Purpose.OUTCOME,
            recover_learner(fit, Purpose.OUTCOME, learner),
            scaled.tasks(Purpose.OUTCOME, crossfit.folds, fit.settings.seed, repeat),
        )
        grid, folds = dose_grid(scaled.axis, fit.sample.dose), np.zeros(len(covariates), int)
        yield from (tabulate([model], covariates, folds, scaled.axis, grid) for model in models)


def conditional_table(
    fit: Fit, newdata: Any, doses: Sequence[float], gammas: Sequence[float], learner: Any
) -> pd.DataFrame:
    scaled = fit.scaled
    covariates = scaled.scaling(fit.sample.coding.design_matrix(newdata))
    extended = scaled.with_terms(covariates)
    bound = fit.settings.estimator.conditional_bound
    total, count = np.zeros((3, len(covariates), len(gammas), len(doses))), 0
    for regression in _fold_regressions(fit, covariates, learner):
        count += 1
        for rows, (column, dose) in product(blocks(len(covariates)), enumerate(doses)):
            features = scaled.outcome_features(dose, extended[rows])
            law = scaled.outcome_family.law(regression.parts(features, 0 * rows, rows))
            for index, gamma in enumerate(gammas):
                bounds = [
                    law.mean if gamma == 1 else bound(law, gamma, side) for side in sharp.SIDES
                ]
                total[:, rows, index, column] += [law.mean, *bounds]
    values = scaled.outcome_centre + scaled.outcome_scale * total / count
    estimate, lower, upper = np.clip(values, *fit.sample.outcome_range)
    row, gamma_column, dose_column = np.meshgrid(range(len(lower)), gammas, doses, indexing="ij")
    columns = {
        "row": row,
        "dose": dose_column,
        "gamma": gamma_column,
        "estimate": estimate,
        "lower": np.minimum(lower, estimate),
        "upper": np.maximum(upper, estimate),
    }
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})
