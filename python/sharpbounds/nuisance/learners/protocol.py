"""The public protocol for bringing a conditional distribution of one's own."""

from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sharpbounds.errors import InputError
from sharpbounds.nuisance.family import Parts
from sharpbounds.numerics.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class PredictedLaw:
    """A variable's distribution in m rows, in its own units: Gaussians, point masses or both.

    Attributes:
        means: The Gaussians' means, (m, K), or (m,) for one Gaussian.
        scales: Their standard deviations, in any shape that broadcasts to the means'.
        weights: Their probabilities, likewise. By default they share equally what the point
            masses leave.
        values: The values of the point masses, (A,), increasing and the same in every call.
        probabilities: Their probabilities, (m, A).

    Example:
        >>> import sharpbounds as sb
        >>> distribution = sb.PredictedLaw(means=[0.0, 1.5], scales=1.0)
    """

    means: ArrayLike | None = None
    scales: ArrayLike | None = None
    weights: ArrayLike | None = None
    values: ArrayLike | None = None
    probabilities: ArrayLike | None = None


@runtime_checkable
class LawLearner(Protocol):
    """A learner of a whole conditional distribution. It is copied and fitted once per fold.

    `features` is the design matrix in the user's units, with its columns named. For the outcome's
    learner, its first column is the dose.

    Example:
        >>> import numpy as np
        >>> import sharpbounds as sb
        >>> class Line:
        ...     def fit(self, features, target, weights):
        ...         self.line = np.polyfit(features["t"], target, 1, w=np.sqrt(weights))
        ...         self.sd = np.std(target - np.polyval(self.line, features["t"]))
        ...     def predict_law(self, features):
        ...         means = np.polyval(self.line, features["t"])
        ...         return sb.PredictedLaw(means=means, scales=self.sd)
        >>> table = sb.datasets.PaperDesign().sample(400)
        >>> fit = sb.apo_bounds("y ~ t", table, outcome_learner=Line())
    """

    def fit(self, features: pd.DataFrame, target: Floats, weights: Floats) -> Any:
        """Learn from the training rows. `weights` are sampling weights with mean 1."""

    def predict_law(self, features: pd.DataFrame) -> PredictedLaw:
        """The distribution in each row. Components keep their order from one call to the next."""


def _per_row(values: ArrayLike | None, n_rows: int) -> Floats:
    """(components, rows), from an array that has a row for each row or one for all."""
    if values is None:
        return np.empty((0, n_rows))
    array = np.asarray(values, dtype=float)
    array = array[:, None] if array.ndim == 1 and len(array) == n_rows else np.atleast_2d(array)
    return np.broadcast_to(array, (n_rows, array.shape[1])).T


def checked_parts(given: PredictedLaw, n_rows: int) -> tuple[Floats, Parts]:
    """The point masses' values and the distribution's arrays, or an error that says why not."""
    if not isinstance(given, PredictedLaw):
        raise InputError(f"`predict_law` must return a PredictedLaw; got a {type(given).__name__}.")
    try:
        values = np.atleast_1d(
            np.asarray(() if given.values is None else given.values, dtype=float)
        )
        masses = _per_row(given.probabilities, n_rows)
        means = _per_row(given.means, n_rows)
        scales = np.broadcast_to(_per_row(given.scales, n_rows), means.shape)
        if given.weights is None:
            weights = np.broadcast_to((1 - masses.sum(axis=0)) / max(len(means), 1), means.shape)
        else:
            weights = np.broadcast_to(_per_row(given.weights, n_rows), means.shape)
    except ValueError:
        raise InputError(
            f"The arrays from `predict_law` don't fit {n_rows} rows. Give `means`, `scales`, "
            "`weights` and `probabilities` a row per row of `features`, and a column per component."
        ) from None
    parts = Parts(np.vstack([masses, weights]), means, scales)
    rules = {
        "every number must be finite": all(np.isfinite(array).all() for array in parts),
        "`scales` must be above 0": (scales > 0).all(),
        "`values` must increase, with a column of `probabilities` each": (
            len(values) == len(masses) and (np.diff(values) > 0).all()
        ),
        "`weights` and `probabilities` must be at least 0 and together sum to 1 in each row": (
            (parts.weights >= -1e-12).all() and np.allclose(parts.weights.sum(axis=0), 1)
        ),
    }
    for rule, holds in rules.items():
        if not holds:
            raise InputError(f"The law from `predict_law` is not valid: {rule}.")
    return values, parts
