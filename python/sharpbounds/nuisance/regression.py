"""Cross-fitted models of one variable: each row is predicted by the model that never saw it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sharpbounds.nuisance.dose_axis import DoseAxis
from sharpbounds.nuisance.family import Parts
from sharpbounds.nuisance.learners.external import Digest, ExternalModel
from sharpbounds.nuisance.learners.task import Model
from sharpbounds.numerics.arrays import Floats, Ints

# These limit the memory of one prediction.
_ROWS_AT_ONCE = 50_000
_CELLS_PER_DOSE = 100_000  # rows × columns


def _by_fold(folds: Ints, predict: Callable[[int, Ints], Parts]) -> Parts:
    """Call `predict` with each fold and its members, and put the results in the rows' order."""
    order = np.argsort(folds, kind="stable")
    groups = np.split(order, np.cumsum(np.bincount(folds))[:-1])
    predictions = [predict(fold, members) for fold, members in enumerate(groups) if len(members)]
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    joined = (np.concatenate(arrays, axis=1) for arrays in zip(*predictions, strict=True))
    return Parts(*(array.take(places, axis=1).astype(float, copy=False) for array in joined))


@dataclass(frozen=True, eq=False)
class FoldModels:
    """A built-in learner's model for each fold."""

    models: tuple[Model, ...]

    @property
    def nbytes(self) -> int:
        """Roughly."""
        return 50_000 * len(self.models)

    def parts(self, features: Floats, folds: Ints, rows: Ints) -> Parts:
        """The arguments are of one length; `rows` are positions in the sample."""
        return _by_fold(
            folds, lambda fold, members: self.models[fold].parts(features.take(members, axis=0))
        )

    def means(self, features: Floats, folds: Ints) -> Floats:
        """Of distributions that have no point mass."""
        blocks = np.array_split(np.arange(len(folds)), 1 + len(folds) // _ROWS_AT_ONCE)
        parts = (self.parts(features[rows], folds[rows], rows) for rows in blocks)
        return np.concatenate([(each.weights * each.means).sum(axis=0) for each in parts])


@dataclass(frozen=True, eq=False)
class Tabulated:
    """An external learner's digests for the sample's rows, on a grid of doses for the outcome's."""

    digests: Floats  # (P, G + A, n) in float32: the grid, then the dose's point masses
    forms: tuple[Digest, ...]  # by fold
    grid: Floats  # (G,) transformed doses; empty for the dose's own model
    atom_columns: tuple[int, ...] = ()  # the features that say which point mass a dose is on
    models: tuple[ExternalModel, ...] | None = None

    @property
    def nbytes(self) -> int:
        return self.digests.nbytes

    def parts(self, features: Floats, folds: Ints, rows: Ints) -> Parts:
        """Interpolate each row's digest at its dose, which is the first feature."""
        place = np.zeros(len(rows))
        if len(self.grid):
            place = np.interp(features[:, 0], self.grid, np.arange(len(self.grid)))
        for index, column in enumerate(self.atom_columns):
            place[features[:, column] == 1] = len(self.grid) + index
        left = place.astype(int)
        right = np.minimum(left + 1, self.digests.shape[1] - 1)
        share = place - left
        digest = (1 - share) * self.digests[:, left, rows] + share * self.digests[:, right, rows]
        return _by_fold(folds, lambda fold, members: self.forms[fold].parts(digest[:, members]))


Regression = FoldModels | Tabulated


def dose_grid(axis: DoseAxis, dose: Floats) -> Floats:
    """Dense where the rows are, and never sparse across the range."""
    if axis.has_density:
        dose = dose[axis.atom_of(dose) < 0]
    quantiles = np.quantile(np.clip(dose, *axis.limits), np.linspace(0, 1, 31))
    grid = np.sort(np.concatenate([quantiles, np.linspace(*axis.limits, 11)]))
    return grid[np.diff(grid, prepend=-np.inf) > 1e-9 * axis.spread]


def tabulate(
    models: Sequence[ExternalModel],
    covariates: Floats,
    folds: Ints,
    axis: DoseAxis | None = None,
    grid: Floats | None = None,
) -> Tabulated:
    """With an axis and a grid of doses for the outcome's models, and without for the dose's."""
    doses = np.empty((1, 0))
    transformed = np.empty(0)
    atom_columns = range(0)
    if axis is not None and grid is not None:
        doses = np.vstack([axis.features(grid, is_continuous=True), axis.features(axis.atoms)])
        transformed = axis.transformed(grid)
        atom_columns = range(axis.n_features - len(axis.atoms), axis.n_features)
    digests = None
    for fold in np.unique(folds):
        members = np.flatnonzero(folds == fold)
        n_blocks = 1 + len(members) * max(covariates.shape[1], 20) // _CELLS_PER_DOSE
        for block in np.array_split(members, n_blocks):
            each_dose = np.repeat(doses, len(block), axis=0)
            features = np.hstack([each_dose, np.tile(covariates[block], (len(doses), 1))])
            digest = models[fold].digest(features).reshape(-1, len(doses), len(block))
            if digests is None:
                digests = np.empty((len(digest), len(doses), len(folds)), dtype=np.float32)
            digests[:, :, block] = digest
    assert digests is not None
    forms = tuple(model.form for model in models)
    return Tabulated(digests, forms, transformed, tuple(atom_columns), tuple(models))
