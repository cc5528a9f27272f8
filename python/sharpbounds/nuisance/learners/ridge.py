"""Linear and logistic ridge regressions, with leave-one-out predictions."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from sharpbounds.numerics.arrays import ALL, Bools, Floats, Rows, block_slices

_PENALTIES = np.array([1.0, 3, 10, 30, 100, 300, 1000])
_UNPENALISED = 30.0  # a column stretched this much hardly feels the penalty
_MOST_ROWS, _CACHED_ROWS = 100_000, 1024


@dataclass(frozen=True, eq=False)
class Ridge:
    intercept: float
    slopes: Floats

    def __call__(self, features: Floats) -> Floats:
        return self.intercept + features @ self.slopes


class RidgePath:
    """One decomposition of the features, which serves any target and any columns left out.

    Weights have mean 1. The first `n_free` columns, the dose's, are not shrunk. `read` gives some
    rows' features, so that a large table's are never copied whole.
    """

    def __init__(self, read: Callable[[Rows], Floats], weights: Floats, n_free: int = 0) -> None:
        self.weights, self.n_free, self.is_large = weights, n_free, len(weights) > _MOST_ROWS
        self._read = read if self.is_large else read(ALL).__getitem__
        self._parts = block_slices(len(weights)) if self.is_large else [ALL]
        self.centre, self.root = self._totals(weights) / weights.sum(), np.sqrt(weights)
        self.stretch = np.where(np.arange(len(self.centre)) < n_free, _UNPENALISED, 1.0)
        gram = np.zeros((len(self.centre),) * 2)
        for rows in self._parts:
            scaled = self._read(rows) - self.centre
            scaled *= self.stretch
            scaled *= self.root[rows, None]
            gram += scaled.T @ scaled
        values, self.vectors = np.linalg.eigh(gram)
        self.shrink = 1 / (np.maximum(values, 0)[:, None] + _PENALTIES)
        if not self.is_large:
            self.rotated = self.vectors.T @ scaled.T  # (p, n)
            self.leverage = self.shrink.T @ self.rotated**2 + weights / weights.sum()

    def _totals(self, weights: Floats) -> Floats:
        return np.sum([weights[rows] @ self._read(rows) for rows in self._parts], axis=0)

    def fit(self, target: Floats, hidden: Bools | None = None) -> tuple[Ridge, Floats]:
        """The ridge with the best leave-one-out error, and its leave-one-out predictions."""
        weights, vectors = self.weights, self.vectors
        level = weights @ target / weights.sum()
        if self.is_large:
            response = weights * (target - level)
            products = self.stretch * (self._totals(response) - response.sum() * self.centre)
            products = vectors.T @ products
        else:
            products = self.rotated @ (self.root * (target - level))
        solutions = self.shrink * products[:, None]
        # To hold the hidden slopes at 0 takes these directions out of the inverse, by penalty.
        held = vectors[:0] if hidden is None else vectors[hidden]
        lost = self.shrink.T[:, None] * held
        lost = np.linalg.solve(np.linalg.cholesky(lost @ held.T), lost)
        solutions -= np.einsum("khp,kh->pk", lost, lost @ products)
        best = 0
        if not self.is_large:
            wanted = np.vstack([solutions.T, *lost.swapaxes(0, 1)])
            fitted, *spared = (wanted @ self.rotated).reshape(-1, len(_PENALTIES), len(target))
            residuals = target - level - fitted / self.root
            residuals /= np.maximum(1 - self.leverage + sum(each**2 for each in spared), 1e-6)
            best = int(np.argmin(residuals**2 @ weights))
        if self.n_free:
            # Confounding that is shrunk away lands on the dose, so shrink less than is best.
            best = max(best - 2, 0)
        slopes = self.stretch * (vectors @ solutions[:, best])
        if hidden is not None:
            slopes[hidden] = 0
        ridge = Ridge(float(level - self.centre @ slopes), slopes)
        if self.is_large:
            return ridge, np.concatenate([ridge(self._read(rows)) for rows in self._parts])
        return ridge, target - residuals[best]


def fit_ridge(
    features: Floats, target: Floats, weights: Floats, n_free: int = 0
) -> tuple[Ridge, Floats]:
    return RidgePath(features.__getitem__, weights, n_free).fit(target)


def _hessian(parts: list[Floats], curvature: Floats) -> Floats:
    total, roots = np.zeros((parts[0].shape[1],) * 2), np.sqrt(curvature).astype(np.float32)
    for start, part in zip(range(0, len(roots), _CACHED_ROWS), parts, strict=True):
        scaled = part * roots[start : start + _CACHED_ROWS, None]
        total += scaled.T @ scaled
    return total


def fit_logistic(
    features: Floats, event: Floats, weights: Floats, n_free: int = 0
) -> tuple[Ridge, Floats]:
    """The same for a 0/1 target, on the logit scale; leaving out is one Newton step."""
    stride = 1 + len(event) // (2 * _MOST_ROWS)
    inputs = np.column_stack([np.ones(len(event[::stride])), features[::stride]])
    happened, weight = event[::stride], weights[::stride]
    prior = np.zeros(inputs.shape[1])
    prior[0] = np.log((weight @ happened + 0.5) / (weight @ (1 - happened) + 0.5))
    # The Hessian only steers, so single precision will do, and it is most of the work.
    parts = np.split(inputs.astype(np.float32), range(_CACHED_ROWS, len(inputs), _CACHED_ROWS))
    solution, best, hessian = prior, (np.inf, prior, inputs @ prior), None
    for penalty in (300.0, 100.0, 30.0, 10.0, 3.0, 1.0):
        penalties = np.where(np.arange(len(prior)) <= n_free, 0.3, penalty)
        for count in range(25):
            chance = expit(inputs @ solution)
            curvature, gradient = weight * chance * (1 - chance), weight * (happened - chance)
            if count or hessian is None:  # the last penalty's serves for a first step
                hessian = _hessian(parts, curvature)
            penalised = hessian + np.diag(penalties)
            step = np.linalg.solve(penalised, inputs.T @ gradient - penalties * (solution - prior))
            solution = solution + step / max(1.0, np.abs(step).max())
            if np.abs(step).max() < 0.02:
                break
        rough = np.linalg.inv(penalised).astype(np.float32)
        reach = np.concatenate([np.einsum("np,np->n", x @ rough, x) for x in parts])
        left_out = inputs @ solution - reach * gradient / np.maximum(1 - reach * curvature, 0.05)
        loss = float(weight @ np.logaddexp(0, (1 - 2 * happened) * left_out))
        if loss >= best[0]:
            break
        best = (loss, solution, left_out)
    ridge = Ridge(float(best[1][0]), best[1][1:])
    return ridge, best[2] if stride == 1 else ridge(features)
