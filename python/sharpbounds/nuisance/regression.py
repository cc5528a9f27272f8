"""Cross-fitted models of one variable: each row is predicted by the model that never saw it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from sharpbounds.nuisance.dose_axis import DoseAxis
from sharpbounds.nuisance.family import Parts
from sharpbounds.nuisance.learners.external import Digest, ExternalModel
from sharpbounds.nuisance.learners.task import Model
from sharpbounds.numerics.arrays import Floats, Ints


def _by_fold(folds: Ints, predict: Callable[[int, Ints], Parts]) -> Parts:
    order, ends = np.argsort(folds, kind="stable"), np.cumsum(np.bincount(folds))
    members = np.split(order, ends[:-1])
    found = [predict(fold, own) for fold, own in enumerate(members) if len(own)]
    back = np.empty_like(order)
    back[order] = np.arange(len(order))
    joined = (np.concatenate(x, axis=1).take(back, axis=1) for x in zip(*found, strict=True))
    return Parts(*(each.astype(float, copy=False) for each in joined))


@dataclass(frozen=True, eq=False)
class FoldModels:
    models: tuple[Model, ...]

    @property
    def nbytes(self) -> int:
        """Roughly."""
        return 50_000 * len(self.models)

    def means(self, features: Floats, folds: Ints) -> Floats:
        """Of distributions that have no point mass."""
        blocks = np.array_split(np.arange(len(folds)), 1 + len(folds) // 50_000)
        parts = (self.parts(features[rows], folds[rows], rows) for rows in blocks)
        return np.concatenate([(each.weights * each.means).sum(axis=0) for each in parts])

    def parts(self, features: Floats, folds: Ints, rows: Ints) -> Parts:
        """The arguments are of one length; `rows` are positions in the sample."""
        return _by_fold(
            folds, lambda fold, members: self.models[fold].parts(features.take(members, axis=0))
        )


@dataclass(frozen=True, eq=False)
class Tabulated:
    """An external learner's digests for the sample's rows, on a grid of doses for the outcome's."""

    digests: Floats  # (P, G + A, n) in float32: the grid, then the dose's point masses
    forms: tuple[Digest, ...]
    grid: Floats  # (G,) transformed doses; empty for the dose's own model
    atom_columns: tuple[int, ...] = ()  # the features that say which point mass a dose is on
    models: tuple[ExternalModel, ...] | None = field(default=None, metadata={"saved": False})

    @property
    def nbytes(self) -> int:
        return self.digests.nbytes

    def parts(self, features: Floats, folds: Ints, rows: Ints) -> Parts:
        left, share = np.zeros(len(rows), dtype=int), np.zeros(len(rows))
        if len(self.grid):
            place = np.interp(features[:, 0], self.grid, np.arange(len(self.grid)))
            left = place.astype(int)
            share = place - left
        for index, column in enumerate(self.atom_columns):
            on_atom = features[:, column] == 1
            left[on_atom], share[on_atom] = len(self.grid) + index, 0
        right = np.minimum(left + 1, self.digests.shape[1] - 1)
        digest = (1 - share) * self.digests[:, left, rows] + share * self.digests[:, right, rows]
        return _by_fold(folds, lambda fold, members: self.forms[fold].parts(digest[:, members]))


Regression = FoldModels | Tabulated


def dose_grid(axis: DoseAxis, dose: Floats) -> Floats:
    """Dense where the rows are, and never sparse across the range."""
    continuous = np.clip(dose[axis.atom_of(dose) < 0] if axis.has_density else dose, *axis.limits)
    grid = np.sort(
        np.concatenate(
            [np.quantile(continuous, np.linspace(0, 1, 31)), np.linspace(*axis.limits, 11)]
        )
    )
    return grid[np.diff(grid, prepend=-np.inf) > 1e-9 * axis.spread]


def tabulate(
    models: Sequence[ExternalModel],
    covariates: Floats,
    folds: Ints,
    axis: DoseAxis | None = None,
    grid: Floats | None = None,
) -> Tabulated:
    """With an axis and a grid of doses for the outcome's models, and without for the dose's."""
    doses, positions, atom_columns = np.empty((1, 0)), np.empty(0), range(0)
    if axis is not None and grid is not None:
        doses = np.vstack([axis.features(grid, is_continuous=True), axis.features(axis.atoms)])
        positions = axis.transformed(grid)
        atom_columns = range(axis.n_features - len(axis.atoms), axis.n_features)
    digests = None
    for fold, model in enumerate(models):
        members = np.flatnonzero(folds == fold)
        count = len(members) * max(covariates.shape[1], 20) // 100_000 + 1
        for block in np.array_split(members, count) if len(members) else ():
            features = np.hstack(
                [np.repeat(doses, len(block), axis=0), np.tile(covariates[block], (len(doses), 1))]
            )
            digest = model.digest(features).reshape(-1, len(doses), len(block))
            if digests is None:
                digests = np.empty((len(digest), len(doses), len(folds)), dtype=np.float32)
            digests[:, :, block] = digest
    assert digests is not None
    forms = tuple(model.form for model in models)
    return Tabulated(digests, forms, positions, tuple(atom_columns), tuple(models))
