"""ν², the mean square of a difference's weights, steadily enough to compare two fits.

A fit's own weights won't do. Each term's noise raises their mean square, so a covariate that takes
many terms with it would get the credit for that noise.
"""

from dataclasses import replace

import numpy as np

from sharpbounds.estimands.levels import DifferenceBiasScale, capped_inverse
from sharpbounds.nuisance.crossfit import Nuisances
from sharpbounds.nuisance.learners.linear import LinearLearner
from sharpbounds.nuisance.learners.task import Task
from sharpbounds.numerics.arrays import Floats, effective_rows
from sharpbounds.numerics.least_squares import cross_products, leverages
from sharpbounds.numerics.streams import Purpose


def weights_mean_square(table: Nuisances, scale: DifferenceBiasScale) -> float:
    """By a logistic regression on the covariates and the clear terms, less what its noise adds."""
    task = _unshrunk_task(table)
    chances = LinearLearner().fit([task], None)[0].parts(task.features).weights
    of_target = 1.0 if scale.among is None else chances[int(scale.among)]
    total = 0.0
    for level in scale.levels:
        chance = chances[int(level)]
        inverse, _ = capped_inverse(chance / of_target, task.target.atom == level)
        squares = inverse**2
        if level != scale.among:
            # In one cell of n rows, k of them at the level, this turns n/k into (n + 1)/(k + 1).
            sensitivity = 1 - chance if scale.among is None else 1.0  # of the log weight
            squares /= 1 + sensitivity**2 * _log_odds_variance(task, chance)
        shares = task.weights * chance / task.weights.sum()
        total += shares @ squares / (shares @ inverse) ** 2
    return float(total)


def _unshrunk_task(table: Nuisances) -> Task:
    """The dose's, in every row. A penalty chosen from the data would differ between the fits."""
    scaled = table.scaled
    task = scaled.tasks(Purpose.DOSE, table.repeats[0].folds, 0, 0, with_terms=True)[0]
    is_kept = np.ones(task.features.shape[1], dtype=bool)
    is_kept[len(is_kept) - task.n_terms :] = [x.is_clear for x in scaled.terms(Purpose.DOSE)]
    features = task.features[:, is_kept]
    every_row = np.arange(len(features))
    return replace(task, features=features, rows=every_row, n_dose_features=features.shape[1])


def _log_odds_variance(task: Task, chance: Floats) -> Floats:
    """In each row, of a level against the rest."""
    counts = task.weights * effective_rows(task.weights) / task.weights.sum()
    information = counts * np.maximum(chance * (1 - chance), 1e-12)
    columns = np.column_stack([np.ones(len(chance)), task.features]).__getitem__
    return leverages(columns, information, cross_products(columns, information)) / information
