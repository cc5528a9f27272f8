"""Linear and logistic ridge regressions, with leave-one-out predictions."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from sharpbounds.numerics.arrays import ALL, Floats, Rows, block_slices

_PENALTIES = np.array([1.0, 3, 10, 30, 100, 300, 1000])  # in rows, as features are standardised
_UNPENALISED = 30.0  # a column stretched this much hardly feels the penalty
_MOST_ROWS = 100_000  # with more, neither the penalty nor leaving out a row makes a difference
_LOGISTIC_PENALTIES = (300.0, 100.0, 30.0, 10.0, 3.0, 1.0)
# Nor do they in a logistic regression with so many rows of each kind, which takes one penalty.
_AMPLE_EVENTS = 5000
_AMPLE_EVENTS_PER_COLUMN = 50
_AMPLE_PENALTY = 10.0
_CACHED_ROWS = 1024  # a block of so many stays in the processor's cache


@dataclass(frozen=True, eq=False)
class Ridge:
    intercept: float
    slopes: Floats

    @classmethod
    def zero(cls, n_columns: int) -> "Ridge":
        return cls(0.0, np.zeros(n_columns))

    def __call__(self, features: Floats) -> Floats:
        return self.intercept + features @ self.slopes


def fit_ridge(
    features: Floats | Callable[[Rows], Floats], target: Floats, weights: Floats, n_free: int = 0
) -> tuple[Ridge, Floats]:
    """The ridge with the best leave-one-out error, and its leave-one-out predictions.

    With X'WX = V·diag(d)·V', the slopes at the penalty λ are V·diag(1/(d + λ))·V'X'Wy. Weights have
    mean 1. The first `n_free` columns, the dose's, are not shrunk. `features` may be a function of
    some rows, so that a large table's are never copied whole.
    """
    read = features if callable(features) else features.__getitem__
    is_large = len(weights) > _MOST_ROWS
    blocks = block_slices(len(weights))
    if not is_large:
        read = read(ALL).__getitem__
        blocks = [ALL]

    def totals(factors: Floats) -> Floats:
        return np.sum([factors[rows] @ read(rows) for rows in blocks], axis=0)

    # One decomposition serves every penalty.
    root = np.sqrt(weights)
    centre = totals(weights) / weights.sum()
    stretch = np.where(np.arange(len(centre)) < n_free, _UNPENALISED, 1.0)
    gram = np.zeros((len(centre), len(centre)))
    for rows in blocks:
        scaled = read(rows) - centre
        scaled *= stretch
        scaled *= root[rows, None]
        gram += scaled.T @ scaled
    values, vectors = np.linalg.eigh(gram)
    inverses = 1 / (np.maximum(values, 0)[:, None] + _PENALTIES)  # (p, penalties)
    mean = weights @ target / weights.sum()
    centred = target - mean

    def as_ridge(solution: Floats) -> Ridge:
        slopes = stretch * (vectors @ solution)
        return Ridge(float(mean - centre @ slopes), slopes)

    if is_large:
        response = weights * centred
        products = stretch * (totals(response) - response.sum() * centre)
        ridge = as_ridge(inverses[:, 0] * (vectors.T @ products))
        return ridge, np.concatenate([ridge(read(rows)) for rows in blocks])

    rotated = vectors.T @ scaled.T  # (p, n)
    del scaled  # which is as large as the features
    leverages = inverses.T @ rotated**2 + weights / weights.sum()
    solutions = inverses * (rotated @ (root * centred))[:, None]
    residuals = centred - solutions.T @ rotated / root
    residuals /= np.maximum(1 - leverages, 1e-6)
    best = int(np.argmin(residuals**2 @ weights))
    if n_free:
        # Confounding that is shrunk away lands on the dose, so shrink less than is best.
        best = max(best - 2, 0)
    return as_ridge(solutions[:, best]), target - residuals[best]


def fit_logistic(
    features: Floats, event: Floats, weights: Floats, n_free: int = 0
) -> tuple[Ridge, Floats]:
    """A ridge for a 0/1 target, and its leave-one-out logits, each found by one Newton step.

    The penalty falls for as long as the leave-one-out loss does, unless events are ample.
    """
    stride = 1 + len(event) // (2 * _MOST_ROWS)
    event = event[::stride]
    weights, log_odds_shift = balanced_weights(event, weights[::stride])
    inputs = np.column_stack([np.ones(len(event)), features[::stride]])
    prior = np.zeros(inputs.shape[1])
    prior[0] = np.log((weights @ event + 0.5) / (weights @ (1 - event) + 0.5))
    # The Hessian only steers, so single precision will do, and it is most of the work.
    blocks = np.split(inputs.astype(np.float32), range(_CACHED_ROWS, len(inputs), _CACHED_ROWS))
    solution = best_solution = prior
    best_left_out = inputs @ prior
    lowest_loss = np.inf
    hessian = None
    n_rarer = min(event.sum(), len(event) - event.sum())
    is_ample = n_rarer >= max(_AMPLE_EVENTS, _AMPLE_EVENTS_PER_COLUMN * len(prior))
    for penalty in (_AMPLE_PENALTY,) if is_ample else _LOGISTIC_PENALTIES:
        penalties = np.where(np.arange(len(prior)) <= n_free, 0.3, penalty)
        last_step = np.inf
        is_stale = hessian is None  # the last penalty's serves for a first step
        for n_steps in range(25):
            chance = expit(inputs @ solution)
            curvature = weights * chance * (1 - chance)
            score = weights * (event - chance)
            if is_stale:
                hessian = _hessian(blocks, curvature)
            penalised = hessian + np.diag(penalties)
            step = np.linalg.solve(penalised, inputs.T @ score - penalties * (solution - prior))
            longest = np.abs(step).max()
            solution = solution + step / max(1.0, longest)
            if longest < 0.02:
                break
            # The Hessian is worked out again once, and then only if the steps shrink slowly.
            is_stale = n_steps == 0 or longest > min(last_step / 2, 0.5)
            last_step = longest
        if is_ample:
            best_solution, best_left_out = solution, inputs @ solution
            break
        inverse = np.linalg.inv(penalised).astype(np.float32)
        variance = np.concatenate([np.einsum("np,np->n", x @ inverse, x) for x in blocks])
        left_out = inputs @ solution - variance * score / np.maximum(1 - variance * curvature, 0.05)
        loss = float(weights @ np.logaddexp(0, (1 - 2 * event) * left_out))
        if loss >= lowest_loss:
            break
        lowest_loss, best_solution, best_left_out = loss, solution, left_out
    ridge = Ridge(float(best_solution[0]) + log_odds_shift, best_solution[1:])
    return ridge, best_left_out + log_odds_shift if stride == 1 else ridge(features)


def balanced_weights(event: Floats, weights: Floats) -> tuple[Floats, float]:
    """Weights of mean 1 among events and among the rest, and what that takes from the log odds.

    A thousand sampled cases may weigh less than one control, and any penalty would then erase what
    they show. Weighting by the outcome moves only a logistic model's intercept.
    """
    is_event = event > 0
    if not (weights[is_event].any() and weights[~is_event].any()):
        return weights, 0.0
    of_events = weights[is_event].mean()
    of_others = weights[~is_event].mean()
    return weights / np.where(is_event, of_events, of_others), float(np.log(of_events / of_others))


def _hessian(blocks: list[Floats], curvature: Floats) -> Floats:
    roots = np.sqrt(curvature).astype(np.float32)
    total = np.zeros((blocks[0].shape[1], blocks[0].shape[1]))
    for start, block in zip(range(0, len(roots), _CACHED_ROWS), blocks, strict=True):
        scaled = block * roots[start : start + _CACHED_ROWS, None]
        total += scaled.T @ scaled
    return total
