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
from sharpbounds.data.sampling import SamplingDesign, sampling_design
from sharpbounds.nuisance.family import Encoded
from sharpbounds.nuisance.learners.ridge import balanced_weights, fit_logistic
from sharpbounds.nuisance.terms.basis import Product, has_dose
from sharpbounds.numerics.arrays import Floats, effective_rows
from sharpbounds.numerics.lazy import cached_property
from sharpbounds.numerics.least_squares import COLLINEAR

_NEW_SHARE = 1e-4  # of a candidate's variance, below which the model already holds it
_RIDGE = 1e-4  # of each column's squares: more than single precision can be out by
_MOST_LEVERAGE = 0.7  # with more, a term is little more than one unit's indicator
_RUNS_IN_WINDOW = 8
_MOST_IN_POOL = 5000  # this and the cells limit memory
_MOST_POOL_CELLS = 4e7


class Equation:
    """Weighted least squares, kept as orthonormal columns so that a term is added in one step.

    The columns and the residuals are held times the roots of the weights.
    """

    def __init__(
        self,
        response: Floats,
        weights: Floats,
        controls: Floats,
        room: int = 0,
        covariance: Covariance | None = None,
    ) -> None:
        """`controls` are (k, n), and `room` more may be added. A row of weight 0 is left out."""
        self.response = response
        self.covariance = covariance or covariance_of(sampling_design(weights, None))
        self.root = np.sqrt(weights).astype(np.float32)
        self._n_rows = int(np.count_nonzero(weights))
        self._least_squares = _NEW_SHARE * weights.sum()  # of a standardised column that is new
        weighted = np.vstack([np.ones(len(response)), controls]) * self.root
        rotation = _orthonormalising(weighted, least_share=COLLINEAR)
        columns = rotation.T @ weighted
        coefficients = columns @ (response * self.root)
        self.slopes = rotation[1:] @ coefficients  # of the controls
        self.residuals = (response * self.root - coefficients @ columns).astype(np.float32)
        # This floor on the residuals' squares keeps an exact fit from chasing rounding errors.
        self._floor = max(1e-6 * float(self.residuals @ self.residuals), 1e-12)
        self._room = np.empty((len(columns) + room, len(response)), np.float32)
        self.columns = self._room[: len(columns)]
        self.columns[:] = columns

    def add(self, values: Floats) -> Floats:
        """Add some standardised columns. Returns the orthonormal ones that they brought."""
        new = self.new_part(values).astype(float)
        new = _orthonormalising(new, least=self._least_squares).T @ new
        start = len(self.columns)
        self.columns = self._room[: start + len(new)]
        self.columns[start:] = new
        self.residuals = self.residuals - ((new @ self.residuals) @ new).astype(np.float32)
        return self.columns[start:]

    @property
    def noise(self) -> float:
        """The residual variance. It is infinite, and no term gains, under two rows a column."""
        if self._n_rows <= 2 * len(self.columns):
            return np.inf
        squares = max(float(self.residuals @ self.residuals), self._floor)
        return squares / (self._n_rows - len(self.columns))

    @property
    def _usual_variance(self) -> float:
        """Of a new orthonormal column's coefficient. Unequal sampling weights raise it."""
        squares = np.square(self.residuals, dtype=float)
        mean_square = max(squares.sum(), self._floor) / self._n_rows
        return self.noise * max(np.average(squares, weights=self.root**2) / mean_square, 1)

    @property
    def scores(self) -> Floats:
        """Each row's weight times its residual, in units of the noise."""
        return self.root * self.residuals / self.noise**0.5

    def new_part(self, values: Floats) -> Floats:
        """What the model leaves of some columns, times the roots of the weights."""
        weighted = np.multiply(values, self.root, dtype=np.float32)
        weighted -= (weighted @ self.columns.T) @ self.columns
        return weighted

    def fit(self, new: Floats) -> tuple[Floats, float]:
        """The slopes and the gain of some new parts together, with a slight ridge."""
        gram = (new @ new.T).astype(float)
        products = new @ self.residuals
        slopes = np.linalg.solve(gram + np.diag(_RIDGE * np.diag(gram) + 0.1), products)
        return slopes.astype(np.float32), float(slopes @ products) / self.noise

    def robust_gain(self, values: Floats) -> float:
        """Its squared t with units left out in turn, which one wild row can't make large."""
        covariance = self.covariance
        new = self.new_part(values).astype(float)
        new /= np.linalg.norm(new) + 1e-300
        leverage = covariance.design.unit_totals_by_row(new**2)
        if leverage.max() >= _MOST_LEVERAGE:
            return 0.0
        slope = float(new @ self.residuals)
        influence = new * (self.residuals - slope * new) / (1 - leverage)
        return slope**2 / max(covariance.variance(covariance.scores(influence)), 1e-300)

    @cached_property
    def _series_covariance(self) -> Covariance:
        """Without strata: over a variance with few degrees of freedom, gains would run high."""
        design = replace(self.covariance.design, strata=None)
        if design.lags is not None and design.units is not None:
            # Runs of a few periods give much the same variance, for a fraction of the work.
            run = max((design.lags + 1) // _RUNS_IN_WINDOW, 1)
            n_runs = (design.n_units - 1) // run + 1
            lags = round((design.lags + 1) / run) - 1
            design = replace(design, units=design.units // run, n_units=n_runs, lags=lags)
        return covariance_of(design)

    def gains_in_turn(self, values: Floats) -> Floats:
        """Each standardised column's robust score after those before it; NaN if it is not new."""
        new = self.new_part(values)
        # The inverse of the Cholesky factor makes each column orthonormal to those before it.
        gram = (new @ new.T).astype(float)
        factor = np.linalg.cholesky(gram + np.diag(self._least_squares + _RIDGE * np.diag(gram)))
        influences = dtrtri(factor, lower=1)[0].astype(new.dtype) @ new
        influences *= self.residuals
        variances = self._series_covariance.variances(influences)
        # Without the degrees of freedom spent, each term would make the next look stronger.
        spare = 1 - len(self.columns) / effective_rows(self.root**2)
        # Where a term has no events, its own residuals would make its variance far too small.
        gains = spare * influences.sum(axis=1) ** 2 / np.maximum(variances, self._usual_variance)
        is_new = np.diag(factor) ** 2 > 30 * self._least_squares
        return np.where(is_new & (spare > 0.5), gains, np.nan)


def _orthonormalising(columns: Floats, *, least: float = 0, least_share: float = 0) -> Floats:
    """The R for which R'·columns is orthonormal, without the directions that are too small."""
    squares, vectors = np.linalg.eigh(columns @ columns.T)
    kept = squares > max(least, least_share * squares.max(initial=0))
    return vectors[:, kept] / np.sqrt(squares[kept])


class Pool:
    """Candidates, whose gains are kept up to date as terms enter the equations."""

    def __init__(self, equations: Sequence[Equation], n_dose: int) -> None:
        """The first `n_dose` equations are the dose's, which takes no term in the dose."""
        n = len(equations[0].root)
        self.room = min(_MOST_IN_POOL, int(_MOST_POOL_CELLS / n))
        self.terms: list[Product] = []
        self.values = np.empty((self.room, n), np.float32)
        self._equations = equations
        self._n_dose = n_dose
        self._squares = np.zeros((len(equations), self.room))  # of each candidate in each equation
        self._new_squares = np.zeros_like(self._squares)  # of its new part
        self._products = np.zeros_like(self._squares)  # with the equation's scores

    def extend(self, terms: list[Product], values: Floats) -> None:
        places = slice(len(self.terms), len(self.terms) + len(terms))
        self.terms += terms
        self.values[places] = values
        for k, equation in enumerate(self._equations):
            weighted = values * equation.root
            self._squares[k, places] = np.einsum("kn,kn->k", weighted, weighted)
            explained = np.square(weighted @ equation.columns.T).sum(axis=1)
            self._new_squares[k, places] = self._squares[k, places] - explained
            self._products[k, places] = values @ equation.scores
        with_dose = [k for k, term in enumerate(terms, places.start) if has_dose(term)]
        self._new_squares[: self._n_dose, with_dose] = 0

    def enter(self, term: Product, values: Floats) -> None:
        """Add a term to the equations that take it. Its values are (1, n)."""
        count = len(self.terms)
        for k in range(self._n_dose if has_dose(term) else 0, len(self._equations)):
            for column in self._equations[k].add(values) * self._equations[k].root:
                self._new_squares[k, :count] -= (self.values[:count] @ column) ** 2
            self._products[k, :count] = self.values[:count] @ self._equations[k].scores

    def gains(self) -> Floats:
        """(equations, candidates)."""
        count = len(self.terms)
        is_new = self._new_squares > _NEW_SHARE * self._squares
        return (
            self._products[:, :count] ** 2 / np.where(is_new, self._new_squares, np.inf)[:, :count]
        )


def equations_for(
    target: Encoded, controls: Floats, sampling: SamplingDesign, room: int
) -> list[Equation]:
    """One for a target's continuous part, and one for each point mass against the rest."""
    weights = sampling.weights * len(target.value)
    responses = []
    is_continuous = target.atom < 0
    if is_continuous.sum() > 10:
        responses.append((target.value, np.where(is_continuous, weights, 0)))
    for index in target.modelled_atoms:
        event = (target.atom == index).astype(float)
        if 5 <= event.sum() <= len(event) - 5:
            responses.append(_linearised(event, weights, controls))
    return [Equation(*each, controls, room, covariance_of(sampling)) for each in responses]


def _linearised(event: Floats, weights: Floats, controls: Floats) -> tuple[Floats, Floats]:
    """A logistic fit's working response and weights, so that its link doesn't pass for a bend."""
    rows = weights > 0
    weights, _ = balanced_weights(event, weights)
    model, _ = fit_logistic(controls.T[rows], event[rows], weights[rows] / weights[rows].mean())
    logit = model(controls.T).clip(-6, 6)
    curvature = expit(logit) * expit(-logit)
    return logit + (event - expit(logit)) / curvature, weights * curvature
