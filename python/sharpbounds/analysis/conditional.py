"""Plug-in bounds on the curve of one row: the conditional average potential outcome."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds import sizes
from sharpbounds.analysis.questions import Query
from sharpbounds.analysis.retraining import recover_learner
from sharpbounds.analysis.tables import with_assumptions
from sharpbounds.data.absorbing import of_new_rows
from sharpbounds.data.labels import marked_missing, non_answers, value_labels
from sharpbounds.data.levels import as_given
from sharpbounds.data.matrix import refuse_new_gaps
from sharpbounds.data.reading.values import level_text, read_raw, tidied
from sharpbounds.data.sample import Sample
from sharpbounds.inference.fit import Fit
from sharpbounds.nuisance.crossfit import fit_external_role
from sharpbounds.nuisance.offsets import Offsets, shifted
from sharpbounds.nuisance.regression import FoldModels, Regression, dose_grid, tabulate
from sharpbounds.numerics.arrays import Floats, blocks
from sharpbounds.numerics.streams import Purpose
from sharpbounds.paper.replicate import CONDITIONAL_BOUNDS
from sharpbounds.sensitivity.model import SIDES


def conditional_table(query: Query, newdata: Any, learner: Any) -> pd.DataFrame:
    fit = query.fit
    given = fit.sample.coding.new_table(newdata)
    sizes.PREDICTIONS.check(given.n, len(query.doses), len(query.gammas))
    for variable in fit.sample.coding.given:
        has_own_values = all(name in given for name in variable.names)
        for name in variable.names if has_own_values else variable.sources:
            if name in given and name in variable.sources:
                require_answers(fit.sample, name, given.column(name))
    total = sum(_conditional_bounds(each, query, newdata, learner) for each in fit.by_table())
    estimate, lower, upper = np.clip(total / len(fit.tables), *fit.outcome_range)
    doses = as_given(fit.sample.labels, query.doses)
    row, gamma, dose = np.meshgrid(range(len(estimate)), query.gammas, doses, indexing="ij")
    columns = {
        "row": row,
        "dose": dose,
        "gamma": gamma,
        "estimate": estimate,
        "lower": np.minimum(lower, estimate),
        "upper": np.maximum(upper, estimate),
    }
    return with_assumptions({name: values.ravel() for name, values in columns.items()}, fit)


def require_answers(sample: Sample, name: str, column: pd.Series) -> None:
    """A few new rows can't show whether "Refused" is an answer, but the fit's rows do."""
    values = tidied(read_raw(column, name))
    doubted = non_answers(values, value_labels(column, name), least_left=0)
    seen = set[str]()
    if doubted and (fitted := sample.covariates.get(name)):
        seen.update(fitted.levels or map(level_text, np.unique(fitted.values)))
    unseen = [level for level, word in doubted.items() if seen.isdisjoint((level, word))]
    refuse_new_gaps(marked_missing(values, unseen), name)


def _conditional_bounds(fit: Fit, query: Query, newdata: Any, learner: Any) -> Floats:
    """The mean and both bounds, (3, rows, Γ, doses), averaged over one table's folds."""
    scaled = fit.scaled
    covariates = scaled.with_terms(scaled.scaling(fit.sample.coding.design_matrix(newdata)))
    absorbed = [of_new_rows(x, fit.sample.coding.new_table(newdata)) for x in fit.sample.absorbed]
    effects = None if scaled.absorber is None else scaled.absorber.for_new_rows(absorbed)
    bound = CONDITIONAL_BOUNDS.get(fit.settings.method, fit.sensitivity.conditional_bound)

    total = np.zeros((3, len(covariates), len(query.gammas), len(query.doses)))
    n_models = 0
    for regression, offsets in _fold_regressions(fit, covariates, learner):
        n_models += 1
        for rows, (column, dose) in product(blocks(len(covariates)), enumerate(query.doses)):
            features = scaled.outcome_features(dose, covariates[rows])
            parts = regression.parts(features, np.zeros_like(rows), rows)
            if offsets is not None and effects is not None:
                parts = shifted(parts, effects[rows] @ offsets.by_level)
            outcome = scaled.outcome_family.distribution(parts)
            for index, gamma in enumerate(query.gammas):
                ends = [outcome.mean if gamma == 1 else bound(outcome, gamma, x) for x in SIDES]
                total[:, rows, index, column] += [outcome.mean, *ends]
    return scaled.outcome_centre + scaled.outcome_scale * total / n_models


def _fold_regressions(
    fit: Fit, covariates: Floats, learner: Any
) -> Iterator[tuple[Regression, Offsets | None]]:
    """Each fold's outcome model, as a regression with one fold that covers the new rows."""
    scaled = fit.scaled
    for repeat, crossfit in enumerate(fit.nuisances.repeats):
        regression = crossfit.outcome.regression
        if isinstance(regression, FoldModels):
            for model in regression.models:
                yield FoldModels((model,)), crossfit.outcome.offsets
            continue
        models = regression.models
        if not models:  # a saved fit holds only a table of an external learner's predictions
            external = recover_learner(fit, Purpose.OUTCOME, learner)
            seed = fit.settings.seed
            tasks = scaled.tasks(Purpose.OUTCOME, crossfit.folds, seed, repeat, every_row=True)
            models = tuple(fit_external_role(scaled, Purpose.OUTCOME, external, tasks))
        grid = dose_grid(scaled.axis, fit.sample.dose)
        one_fold = np.zeros(len(covariates), int)
        for fitted in models:
            yield tabulate([fitted], covariates, one_fold, scaled.axis, grid), None
