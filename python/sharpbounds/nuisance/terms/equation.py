"""One regression of the search, which says what each candidate would add to it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg.lapack import dtrtri
from scipy.special import expit

from sharpbounds.data.covariances import Covariance, covariance_of
from sharpbounds.nuisance.family import Encoded
from sharpbounds.nuisance.learners.ridge import fit_logistic
from sharpbounds.numerics.arrays import Floats, effective_rows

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
        rotation = vectors[:, kept] / np.sqrt(values[kept])
        columns, response = rotation.T @ weighted, response * self._root
        self.slopes = rotation[1:] @ (columns @ response)  # of the controls
        self._residuals = response - (columns @ response) @ columns
        self._columns = self._room = columns.astype(np.float32)  # which is enough to choose by
        self._total = float(self._residuals @ self._residuals)
        self.forget()

    def forget(self) -> None:
        self._sizes, self._unexplained, self._products = np.zeros((3, 0))

    def new_part(self, values: Floats) -> Floats:
        """What the model leaves of some columns, times the roots of the weights."""
        weighted = np.multiply(values, self._root.astype(np.float32), dtype=np.float32)
        weighted -= (weighted @ self._columns.T) @ self._columns
        return weighted

    @property
    def _noise(self) -> float:
        spare = max(int(self._n_rows) - len(self._columns), 1)
        # The floor keeps an exact fit from chasing rounding errors.
        return max(float(self._residuals @ self._residuals), 1e-6 * self._total, 1e-12) / spare

    @property
    def residuals(self) -> Floats:
        """Each row's weight times its residual, in units of the noise."""
        return self._root * self._residuals / np.sqrt(self._noise)

    def fit(self, new: Floats) -> tuple[Floats, float]:
        """The slopes and the gain of some columns together, from their new parts."""
        gram, products = (new @ new.T).astype(float), new @ self._residuals.astype(new.dtype)
        slopes = np.linalg.solve(gram + np.diag(1e-4 * np.diag(gram) + 0.1), products)
        return slopes, float(slopes @ products) / self._noise

    def consider(self, pool: Floats) -> None:
        """Follow more candidates, (k, n)."""
        weighted = pool * self._root.astype(pool.dtype)
        sizes = np.einsum("kn,kn->k", weighted, weighted)
        explained = np.square(weighted @ self._columns.T).sum(axis=1)
        self._sizes = np.append(self._sizes, sizes)
        self._unexplained = np.append(self._unexplained, sizes - explained)
        self._products = np.append(self._products, weighted @ self._residuals.astype(pool.dtype))

    def gains(self) -> Floats:
        """Each candidate's fall in the residual sum of squares, over the residual variance."""
        is_new = self._unexplained > _NEW_SHARE * self._sizes
        is_new &= self._n_rows > 2 * len(self._columns)
        return is_new * self._products**2 / np.maximum(self._unexplained, 1e-300) / self._noise

    def robust_gain(self, values: Floats, covariance: Covariance) -> float:
        """Its squared t with units left out in turn, which one wild row can't make large."""
        new = self.new_part(values)
        new /= np.linalg.norm(new) + 1e-300
        slope = float(new @ self._residuals)
        leverage = np.minimum(covariance.design.unit_totals_by_row(new**2), 0.999)
        terms = new * (self._residuals - slope * new) / (1 - leverage)
        variance = covariance.variance(covariance.scores(terms))
        return slope**2 / max(variance, 1e-300) * (leverage.max() < 0.7)

    def gains_in_turn(self, values: Floats, covariance: Covariance) -> Floats:
        """Each standardised column's robust score after those before it; NaN if it is not new."""
        new, least = self.new_part(values), _NEW_SHARE * (self._root @ self._root)
        factor = np.linalg.cholesky((wide := new.astype(float)) @ wide.T + least * np.eye(len(new)))
        terms = dtrtri(factor, lower=1)[0].astype(new.dtype) @ new
        terms *= self._residuals.astype(new.dtype)
        # Strata are left out: over a variance with few degrees of freedom, gains would run high.
        covariance = covariance_of(replace(covariance.design, strata=None))
        variances = np.array([covariance.variance(covariance.scores(each)) for each in terms])
        # Without the degrees of freedom spent, each term would make the next look stronger.
        spare = 1 - len(self._columns) / effective_rows(self._root**2)
        # Where a term has no events, its own residuals would make its variance far too small.
        gains = spare * terms.sum(axis=1) ** 2 / np.maximum(variances, self._noise)
        return np.where((np.diag(factor) ** 2 > 30 * least) & (spare > 0.5), gains, np.nan)

    def add_together(self, values: Floats) -> None:
        """Standardised columns, while no candidates are followed."""
        new = self.new_part(values).astype(float)
        sizes, vectors = np.linalg.eigh(new @ new.T)
        kept = sizes > _NEW_SHARE * (self._root @ self._root)
        new = (vectors[:, kept] / np.sqrt(sizes[kept])).T @ new
        self._residuals = self._residuals - (new @ self._residuals) @ new
        self._columns = self._room = np.vstack([self._columns, new], dtype=np.float32)

    def _add(self, values: Floats) -> tuple[Floats, float] | None:
        """The new column's part in a candidate's weighted values, and its slope."""
        new = self.new_part(values)
        if new @ new <= _NEW_SHARE * np.square(values * self._root).sum():
            return None
        new /= np.linalg.norm(new)
        slope = float(new @ self._residuals)
        if (count := len(self._columns)) == len(self._room):
            self._room = np.pad(self._columns, ((0, _SPARE_COLUMNS), (0, 0)))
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


def _logistic_equation(event: Floats, weights: Floats, controls: Floats) -> Equation:
    """Linearised at the logistic fit, so that the curve of its link doesn't pass for a bend."""
    rows = weights > 0
    model = fit_logistic(controls.T[rows], event[rows], weights[rows] / weights[rows].mean())[0]
    logit = model(controls.T).clip(-6, 6)
    curvature = expit(logit) * expit(-logit)
    return Equation(logit + (event - expit(logit)) / curvature, weights * curvature, controls)


def equations_for(target: Encoded, controls: Floats, weights: Floats) -> list[Equation]:
    """One for a target's continuous part, and one for each point mass against the rest."""
    equations = []
    if (is_continuous := target.atom < 0).sum() > 10:
        equations.append(Equation(target.value, weights * is_continuous, controls))
    for index in range(0 if target.has_density else 1, target.n_atoms):
        if 5 <= (event := target.atom == index).sum() <= len(event) - 5:
            equations.append(_logistic_equation(1.0 * event, weights, controls))
    return equations
