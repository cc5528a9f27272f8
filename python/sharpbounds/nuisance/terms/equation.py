"""One regression of the search, which says what each candidate would add to it."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from sharpbounds._arrays import Floats
from sharpbounds.data.sampling import SamplingDesign, variance
from sharpbounds.nuisance.learners.ridge import fit_logistic

_SPARE_COLUMNS, _CACHE_BYTES = 32, 500_000
_NEW_SHARE = 1e-4  # of a candidate's variance, below which the model already holds it


class Equation:
    """Weighted least squares, kept as orthonormal columns so that a term is added in one step."""

    def __init__(self, response: Floats, weights: Floats, controls: Floats) -> None:
        """`controls` are (k, n). A row of weight 0 is not in the regression."""
        self._root, self._n_rows = np.sqrt(weights), np.count_nonzero(weights)
        weighted = np.vstack([np.ones(len(response)), controls]) * self._root
        values, vectors = np.linalg.eigh(weighted @ weighted.T)
        kept = values > 1e-9 * values[-1]
        self._columns = self._room = (vectors[:, kept] / np.sqrt(values[kept])).T @ weighted
        self._residuals = self._new_part(response)
        self._total = variance(self._residuals)
        self._sizes, self._unexplained, self._products = np.zeros((3, 0))

    def _new_part(self, values: Floats) -> Floats:
        weighted = values * self._root
        return weighted - (self._columns @ weighted) @ self._columns

    @property
    def _noise(self) -> float:
        spare = max(int(self._n_rows) - len(self._columns), 1)
        # The floor keeps an exact fit from chasing rounding errors.
        return float(max(variance(self._residuals), 1e-6 * self._total, 1e-12)) / spare

    @property
    def residuals(self) -> Floats:
        """Each row's weight times its residual, in units of the noise."""
        return self._root * self._residuals / np.sqrt(self._noise)

    def consider(self, pool: Floats) -> None:
        """Follow more candidates, (k, n), in their own precision."""
        weighted = pool * self._root.astype(pool.dtype)
        sizes = np.einsum("kn,kn->k", weighted, weighted)
        explained = np.square(weighted @ self._columns.astype(pool.dtype).T).sum(axis=1)
        self._sizes = np.append(self._sizes, sizes)
        self._unexplained = np.append(self._unexplained, sizes - explained)
        self._products = np.append(self._products, weighted @ self._residuals.astype(pool.dtype))

    def gains(self) -> Floats:
        """Each candidate's fall in the residual sum of squares, over the residual variance."""
        is_new = self._unexplained > _NEW_SHARE * self._sizes
        is_new &= self._n_rows > 2 * len(self._columns)
        return is_new * self._products**2 / np.maximum(self._unexplained, 1e-300) / self._noise

    def robust_gain(self, values: Floats, sampling: SamplingDesign) -> float:
        """Its squared t with units left out in turn, which one wild row can't make large."""
        new = self._new_part(values)
        new /= np.linalg.norm(new) + 1e-300
        slope = float(new @ self._residuals)
        scores = sampling.scores(new * (self._residuals - slope * new))
        leverage = np.minimum(sampling.totals(new**2), 0.999)
        return slope**2 / max(variance(scores / (1 - leverage)), 1e-300) * (leverage.max() < 0.7)

    def _add(self, values: Floats) -> tuple[Floats, float] | None:
        """The new column's part in a candidate's weighted values, and its slope."""
        new = self._new_part(values)
        if variance(new) <= _NEW_SHARE * variance(values * self._root):
            return None
        new /= np.linalg.norm(new)
        slope = float(new @ self._residuals)
        if (count := len(self._columns)) == len(self._room):
            self._room = np.vstack([self._columns, np.empty((_SPARE_COLUMNS, len(new)))])
        self._room[count], self._columns = new, self._room[: count + 1]
        self._residuals = self._residuals - slope * new
        return (new * self._root).astype(values.dtype), slope


def add_term(equations: Sequence[Equation], values: Floats, pool: Floats) -> None:
    """Each part of the pool is read from memory once, for all the equations."""
    added = {each: found for each in equations if (found := each._add(values))}
    overlaps, size = (
        np.empty((len(added), len(pool)), pool.dtype),
        1 + _CACHE_BYTES // values.nbytes,
    )
    for start in range(0, len(pool), size):
        for overlap, (column, _) in zip(overlaps, added.values(), strict=True):
            np.matmul(pool[start : start + size], column, out=overlap[start : start + size])
    for overlap, (each, (_, slope)) in zip(overlaps, added.items(), strict=True):
        each._unexplained -= overlap**2
        each._products -= slope * overlap


def logistic_equation(event: Floats, weights: Floats, controls: Floats) -> Equation:
    """Linearised at the logistic fit, so that the curve of its link doesn't pass for a bend."""
    rows = weights > 0
    model = fit_logistic(controls.T[rows], event[rows], weights[rows] / weights[rows].mean())[0]
    logit = model(controls.T).clip(-6, 6)
    curvature = expit(logit) * expit(-logit)
    return Equation(logit + (event - expit(logit)) / curvature, weights * curvature, controls)
