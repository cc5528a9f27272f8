"""One regression of the search, which says what each candidate would add to it.

A candidate's *gain* is the fall in the residual sum of squares, over the residual variance. Its
*new part* is what the regression's columns leave of it. Single precision is enough to choose by.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg.lapack import dtrtri
from scipy.special import expit

from sharpbounds.data.covariances import Covariance, covariance_of
from sharpbounds.data.sampling import SamplingDesign
from sharpbounds.nuisance.family import Encoded
from sharpbounds.nuisance.learners.ridge import balanced_weights, fit_logistic
from sharpbounds.numerics.arrays import Floats, effective_rows
from sharpbounds.numerics.lazy import cached_property

_NEW_SHARE = 1e-4  # of a candidate's variance, below which the model already holds it
_RIDGE = 1e-4  # of each column's squares: more than single precision can be out by
_MOST_LEVERAGE = 0.7  # with more, a term is little more than one unit's indicator
_RUNS_IN_WINDOW = 8


def ridge_slopes(columns: Floats, products: Floats) -> Floats:
    """Of a response on some columns, (k, n), from its products with them. The ridge is slight."""
    gram = (columns @ columns.T).astype(float)
    slopes = np.linalg.solve(gram + np.diag(_RIDGE * np.diag(gram) + 0.1), products)
    return slopes.astype(np.float32)


class Equation:
    """Weighted least squares. Its orthonormal columns and residuals hold the weights' roots."""

    def __init__(
        self, response: Floats, weights: Floats, controls: Floats, covariance: Covariance
    ) -> None:
        """`controls` are (k, n), and standardised. A row of weight 0 is left out."""
        self.response = response
        self.covariance = covariance
        self.root = np.sqrt(weights).astype(np.float32)
        self.residuals = (response * self.root).astype(np.float32)
        self.columns = np.empty((0, len(response)), np.float32)
        self._n_rows = int(np.count_nonzero(weights))
        self._least_squares = _NEW_SHARE * weights.sum()  # of a standardised column that is new
        self._least_noise = 1e-6 * self.residuals.var() + 1e-15  # or an exact fit chases rounding
        self.add(np.vstack([np.ones(len(response)), controls]))

    def add(self, values: Floats) -> None:
        """Add some standardised columns."""
        new = self.new_part(values)
        squares, directions = np.linalg.eigh((new @ new.T).astype(float))
        kept = squares > self._least_squares
        new = (directions[:, kept] / np.sqrt(squares[kept])).T.astype(np.float32) @ new
        self.columns = np.vstack([self.columns, new])
        self.residuals = self.residuals - (new @ self.residuals) @ new
        self.noise = np.inf  # the residual variance; under two rows a column, no term gains
        if self._n_rows > 2 * len(self.columns):
            variance = float(self.residuals @ self.residuals) / (self._n_rows - len(self.columns))
            self.noise = max(variance, float(self._least_noise))

    def new_part(self, values: Floats) -> Floats:
        weighted = np.multiply(values, self.root, dtype=np.float32)
        weighted -= (weighted @ self.columns.T) @ self.columns
        return weighted

    def gains(self, values: Floats) -> Floats:
        """Of each standardised column alone."""
        weighted = values * self.root
        explained = weighted @ self.columns.T
        squares = np.einsum("kn,kn->k", weighted, weighted) - np.square(explained).sum(axis=1)
        squares[squares < self._least_squares] = np.inf
        return (weighted @ self.residuals) ** 2 / squares / self.noise

    def fit(self, new: Floats) -> tuple[Floats, float]:
        """The slopes and the gain of some new parts together."""
        products = new @ self.residuals
        slopes = ridge_slopes(new, products)
        return slopes, float(slopes @ products) / self.noise

    def robust_gain(self, values: Floats) -> float:
        """Its squared t with units left out in turn, which one wild row can't make large."""
        new = self.new_part(values).astype(float)
        new /= np.linalg.norm(new) + 1e-300
        leverage = self.covariance.design.unit_totals_by_row(new**2)
        if leverage.max() >= _MOST_LEVERAGE:
            return 0.0
        slope = float(new @ self.residuals)
        influence = new * (self.residuals - slope * new) / (1 - leverage)
        variance = self.covariance.variance(self.covariance.scores(influence))
        return slope**2 / max(variance, self._equicorrelated_variance(new), 1e-300)

    def _equicorrelated_variance(self, new: Floats) -> float:
        """Moulton's (1986). A term that fits a few clusters leaves no noise in their scores."""
        design = self.covariance.design
        if design.clusters is None:
            return 0.0

        def over_pairs(values: Floats) -> float:
            """The sum of the products of two different rows in one cluster."""
            weighted = values.astype(float) * self.root
            return float(np.square(design.totals(weighted)).sum() - weighted @ weighted)

        shared = over_pairs(self.residuals) / max(over_pairs(self.root), 1e-9)
        return self.noise + max(shared, 0) * over_pairs(new)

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
        # Where a term has no events, its own residuals would make its variance far too small.
        usual = max(float(np.average(self.residuals**2, weights=self.root**2)), self.noise)
        variances = np.maximum(self._series_covariance.variances(influences), usual)
        # Without the degrees of freedom spent, each term would make the next look stronger.
        spare = 1 - len(self.columns) / effective_rows(self.root**2)
        is_new = np.diag(factor) ** 2 > 30 * self._least_squares
        gains = spare * influences.sum(axis=1) ** 2 / variances
        return np.where(is_new & (spare > 0.5), gains, np.nan)


def equations_for(target: Encoded, controls: Floats, sampling: SamplingDesign) -> list[Equation]:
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
    return [Equation(*each, controls, covariance_of(sampling)) for each in responses]


def _linearised(event: Floats, weights: Floats, controls: Floats) -> tuple[Floats, Floats]:
    """A logistic fit's working response and weights, so that its link doesn't pass for a bend."""
    rows = weights > 0
    weights, _ = balanced_weights(event, weights)
    model, _ = fit_logistic(controls.T[rows], event[rows], weights[rows] / weights[rows].mean())
    logit = model(controls.T).clip(-6, 6)
    curvature = expit(logit) * expit(-logit)
    return logit + (event - expit(logit)) / curvature, weights * curvature
