"""Linear and logistic ridge regressions, with leave-one-out predictions."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from sharpbounds._arrays import ALL, Floats, blocks

_PENALTIES = np.array([1.0, 3, 10, 30, 100, 300, 1000])
_UNPENALISED = 30.0  # a column stretched this much hardly feels the penalty
_MOST_ROWS = 100_000


@dataclass(frozen=True, eq=False)
class Ridge:
    intercept: float
    slopes: Floats

    def __call__(self, features: Floats) -> Floats:
        return self.intercept + features @ self.slopes


def fit_ridge(
    features: Floats, target: Floats, weights: Floats, n_free: int = 0
) -> tuple[Ridge, Floats]:
    """The ridge with the best leave-one-out error, and its leave-one-out predictions.

    Weights have mean 1. The first `n_free` columns, the dose's, are not shrunk.
    """
    total = weights.sum()
    centre, level = weights @ features / total, weights @ target / total
    stretch = np.where(np.arange(features.shape[1]) < n_free, _UNPENALISED, 1.0)
    root = np.sqrt(weights)
    is_large, response = len(target) > _MOST_ROWS, root * (target - level)
    gram, products = np.zeros((len(centre), len(centre))), np.zeros(len(centre))
    for rows in blocks(len(target)) if is_large else [ALL]:
        scaled = features[rows] - centre
        scaled *= stretch
        scaled *= root[rows, None]
        gram += scaled.T @ scaled
        products += scaled.T @ response[rows]
    values, vectors = np.linalg.eigh(gram)
    shrink = 1 / (np.maximum(values, 0)[:, None] + _PENALTIES)
    solutions = shrink * (vectors.T @ products)[:, None]
    if is_large:
        slopes = stretch * (vectors @ solutions[:, 0])
        ridge = Ridge(float(level - centre @ slopes), slopes)
        return ridge, ridge(features)
    rotated = scaled @ vectors
    leverage = rotated**2 @ shrink + (weights / total)[:, None]
    residuals = (target - level)[:, None] - rotated @ solutions / root[:, None]
    residuals /= np.maximum(1 - leverage, 1e-6)
    best = int(np.argmin(weights @ residuals**2))
    if n_free:
        # Confounding that is shrunk away lands on the dose, so shrink less than prediction would.
        best = max(best - 2, 0)
    slopes = stretch * (vectors @ solutions[:, best])
    return Ridge(float(level - centre @ slopes), slopes), target - residuals[:, best]


def fit_logistic(
    features: Floats, event: Floats, weights: Floats, n_free: int = 0
) -> tuple[Ridge, Floats]:
    """The same for a 0/1 target, on the logit scale; leaving out is one Newton step."""
    stride = 1 + len(event) // (2 * _MOST_ROWS)
    inputs = np.column_stack([np.ones(len(event[::stride])), features[::stride]])
    happened, weight = event[::stride], weights[::stride]
    prior = np.zeros(inputs.shape[1])
    prior[0] = np.log((weight @ happened + 0.5) / (weight @ (1 - happened) + 0.5))
    solution, best = prior, (np.inf, prior, inputs @ prior)
    for penalty in (300.0, 100.0, 30.0, 10.0, 3.0, 1.0):
        penalties = np.where(np.arange(len(prior)) <= n_free, 0.3, penalty)
        for _ in range(25):
            logit = inputs @ solution
            chance = expit(logit)
            curvature = weight * chance * (1 - chance)
            inverse = np.linalg.inv((inputs.T * curvature) @ inputs + np.diag(penalties))
            gradient = weight * (happened - chance)
            step = inverse @ (inputs.T @ gradient - penalties * (solution - prior))
            solution = solution + step / max(1.0, np.abs(step).max())
            if np.abs(step).max() < 0.02:
                break
        reach = np.einsum("np,np->n", inputs @ inverse, inputs)
        left_out = inputs @ solution - reach * gradient / np.maximum(1 - reach * curvature, 0.05)
        loss = float(weight @ np.logaddexp(0, (1 - 2 * happened) * left_out))
        if loss >= best[0]:
            break
        best = (loss, solution, left_out)
    ridge = Ridge(float(best[1][0]), best[1][1:])
    return ridge, best[2] if stride == 1 else ridge(features)
