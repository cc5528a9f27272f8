"""One regression of the search, which says what each candidate would add to it.

A candidate's *gain* is the fall in the residual sum of squares, over the residual variance. Its
*new part* is what the regression's columns leave of it. Single precision is enough to choose by.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg.lapack import dtrtri
from scipy.special import expit

from sharpbounds.data.covariances import Covariance, covariance_of
from sharpbounds.nuisance.family import Encoded
from sharpbounds.nuisance.learners.ridge import fit_logistic
from sharpbounds.numerics.arrays import Floats, effective_rows
from sharpbounds.numerics.least_squares import COLLINEAR

_SPARE_COLUMNS = 32  # room is made for so many at once, so that adding one seldom copies the rest
_CACHE_BYTES = 500_000  # so much of the pool stays in the processor's cache
_NEW_SHARE = 1e-4  # of a candidate's variance, below which the model already holds it


class Equation:
    """Weighted least squares, kept as orthonormal columns so that a term is added in one step.

    The columns and the residuals are held times the roots of the weights.
    """

    def __init__(self, response: Floats, weights: Floats, controls: Floats) -> None:
        """`controls` are (k, n). A row of weight 0 is not in the regression."""
        self._root = np.sqrt(weights)
        self._n_rows = int(np.count_nonzero(weights))
        weighted = np.vstack([np.ones(len(response)), controls]) * self._root
        rotation = _orthonormalising(weighted, least_share=COLLINEAR)
        columns = rotation.T @ weighted
        response = response * self._root
        coefficients = columns @ response
        self.slopes = rotation[1:] @ coefficients  # of the controls
        self._residuals = response - coefficients @ columns
        self._first_squares = float(self._residuals @ self._residuals)
        self._columns = self._room = columns.astype(np.float32)
        self.forget()

    @property
    def _noise(self) -> float:
        """The residual variance. Its floor keeps an exact fit from chasing rounding errors."""
        squares = max(float(self._residuals @ self._residuals), 1e-6 * self._first_squares, 1e-12)
        return squares / max(self._n_rows - len(self._columns), 1)

    @property
    def residuals(self) -> Floats:
        """Each row's weight times its residual, in units of the noise."""
        return self._root * self._residuals / np.sqrt(self._noise)

    def new_part(self, values: Floats) -> Floats:
        """What the model leaves of some columns, times the roots of the weights."""
        weighted = np.multiply(values, self._root.astype(np.float32), dtype=np.float32)
        weighted -= (weighted @ self._columns.T) @ self._columns
        return weighted

    def fit(self, new: Floats) -> tuple[Floats, float]:
        """The slopes and the gain of some new parts together, with a slight ridge."""
        gram = (new @ new.T).astype(float)
        products = new @ self._residuals.astype(new.dtype)
        slopes = np.linalg.solve(gram + np.diag(1e-4 * np.diag(gram) + 0.1), products)
        return slopes, float(slopes @ products) / self._noise

    def forget(self) -> None:
        """Follow no candidates."""
        self._squares = np.zeros(0)  # each one's sum of squares
        self._new_squares = np.zeros(0)  # that of its new part
        self._products = np.zeros(0)  # its product with the residuals

    def consider(self, pool: Floats) -> None:
        """Follow more candidates, (k, n)."""
        weighted = pool * self._root.astype(pool.dtype)
        squares = np.einsum("kn,kn->k", weighted, weighted)
        explained = np.square(weighted @ self._columns.T).sum(axis=1)
        self._squares = np.append(self._squares, squares)
        self._new_squares = np.append(self._new_squares, squares - explained)
        self._products = np.append(self._products, weighted @ self._residuals.astype(pool.dtype))

    def gains(self) -> Floats:
        """Of each candidate that is followed. None gains once there are under two rows a column."""
        if self._n_rows <= 2 * len(self._columns):
            return np.zeros(len(self._products))
        products = np.where(self._new_squares > _NEW_SHARE * self._squares, self._products, 0)
        return products**2 / np.maximum(self._new_squares, 1e-300) / self._noise

    def robust_gain(self, values: Floats, covariance: Covariance) -> float:
        """Its squared t with units left out in turn, which one wild row can't make large."""
        new = self.new_part(values)
        new /= np.linalg.norm(new) + 1e-300
        leverage = covariance.design.unit_totals_by_row(new**2)
        if leverage.max() >= 0.7:  # the term is little more than one unit's indicator
            return 0.0
        slope = float(new @ self._residuals)
        influence = new * (self._residuals - slope * new) / (1 - leverage)
        return slope**2 / max(covariance.variance(covariance.scores(influence)), 1e-300)

    def gains_in_turn(self, values: Floats, covariance: Covariance) -> Floats:
        """Each standardised column's robust score after those before it; NaN if it is not new."""
        new = self.new_part(values)
        least = _NEW_SHARE * (self._root @ self._root)
        # The inverse of the Cholesky factor makes each column orthonormal to those before it.
        exact = new.astype(float)
        factor = np.linalg.cholesky(exact @ exact.T + least * np.eye(len(new)))
        influences = dtrtri(factor, lower=1)[0].astype(new.dtype) @ new
        influences *= self._residuals.astype(new.dtype)
        # Strata are left out: over a variance with few degrees of freedom, gains would run high.
        covariance = covariance_of(replace(covariance.design, strata=None))
        variances = np.array([covariance.variance(covariance.scores(each)) for each in influences])
        # Without the degrees of freedom spent, each term would make the next look stronger.
        spare = 1 - len(self._columns) / effective_rows(self._root**2)
        # Where a term has no events, its own residuals would make its variance far too small.
        gains = spare * influences.sum(axis=1) ** 2 / np.maximum(variances, self._noise)
        is_new = np.diag(factor) ** 2 > 30 * least
        return np.where(is_new & (spare > 0.5), gains, np.nan)

    def add_together(self, values: Floats) -> None:
        """Add some standardised columns, while no candidates are followed."""
        new = self.new_part(values).astype(float)
        new = _orthonormalising(new, least=_NEW_SHARE * (self._root @ self._root)).T @ new
        self._residuals = self._residuals - (new @ self._residuals) @ new
        self._columns = self._room = np.vstack([self._columns, new], dtype=np.float32)

    def _add(self, values: Floats) -> tuple[Floats, float] | None:
        """Add a column if it is new. Returns its new part times the weights, and its slope."""
        new = self.new_part(values)
        if new @ new <= _NEW_SHARE * np.square(values * self._root).sum():
            return None
        new /= np.linalg.norm(new)
        slope = float(new @ self._residuals)
        count = len(self._columns)
        if count == len(self._room):
            self._room = np.pad(self._columns, ((0, _SPARE_COLUMNS), (0, 0)))
        self._room[count] = new
        self._columns = self._room[: count + 1]
        self._residuals = self._residuals - slope * new
        return (new * self._root).astype(values.dtype), slope


def _orthonormalising(columns: Floats, *, least: float = 0, least_share: float = 0) -> Floats:
    """The R for which R'·columns is orthonormal, without the directions that are too small."""
    squares, vectors = np.linalg.eigh(columns @ columns.T)
    kept = squares > max(least, least_share * squares.max(initial=0))
    return vectors[:, kept] / np.sqrt(squares[kept])


def add_term(equations: Sequence[Equation], values: Floats, pool: Floats) -> None:
    """Add a column to some equations, and update the pool of candidates that they follow.

    Each block of the pool is read from memory once, for all the equations.
    """
    added = {equation: found for equation in equations if (found := equation._add(values))}
    size = 1 + _CACHE_BYTES // values.nbytes
    for start in range(0, len(pool), size):
        block = slice(start, start + size)
        for equation, (column, slope) in added.items():
            overlap = pool[block] @ column
            equation._new_squares[block] -= overlap**2
            equation._products[block] -= slope * overlap


def equations_for(target: Encoded, controls: Floats, weights: Floats) -> list[Equation]:
    """One for a target's continuous part, and one for each point mass against the rest."""
    equations = []
    is_continuous = target.atom < 0
    if is_continuous.sum() > 10:
        equations.append(Equation(target.value, np.where(is_continuous, weights, 0), controls))
    for index in target.modelled_atoms:
        event = (target.atom == index).astype(float)
        if 5 <= event.sum() <= len(event) - 5:
            equations.append(_logistic_equation(event, weights, controls))
    return equations


def _logistic_equation(event: Floats, weights: Floats, controls: Floats) -> Equation:
    """Linearised at the logistic fit, so that the curve of its link doesn't pass for a bend."""
    rows = weights > 0
    model, _ = fit_logistic(controls.T[rows], event[rows], weights[rows] / weights[rows].mean())
    logit = model(controls.T).clip(-6, 6)
    curvature = expit(logit) * expit(-logit)
    return Equation(logit + (event - expit(logit)) / curvature, weights * curvature, controls)
