"""Linear and logistic ridge regressions, with leave-one-out predictions."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from sharpbounds.numerics.arrays import Floats, blocks, effective_rows
from sharpbounds.numerics.least_squares import Columns, cross_products

_PENALTIES = np.array([1.0, 3, 10, 30, 100, 300, 1000])  # in rows, as features are standardised
_UNPENALISED = 30.0  # a column stretched this much hardly feels the penalty
_MOST_ROWS = 100_000  # with more, neither the penalty nor leaving out a row makes a difference
_AMPLE_ROWS, _AMPLE_ROWS_PER_COLUMN = 20_000, 300  # nor do they with more than both of these
_LOGISTIC_PENALTIES = (300.0, 100.0, 30.0, 10.0, 3.0, 1.0)
# A logistic regression with so many rows of each kind takes one penalty.
_AMPLE_EVENTS = 5000
_AMPLE_EVENTS_PER_COLUMN = 50
_AMPLE_PENALTY = 10.0
_MOST_STEPS = 50  # of any iteration
_LEAST_GAIN = 1e-3  # for each column, in deviance; fitting a column of noise gains 1
_MOST_MOVED = 0.25  # the share of the curvature that may pass to other rows under one Hessian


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
    features: Floats | Columns, target: Floats, weights: Floats, n_free: int = 0
) -> tuple[Ridge, Floats]:
    """The ridge with the best leave-one-out error, and its leave-one-out predictions.

    With X'WX = V·diag(d)·V', the slopes at the penalty λ are V·diag(1/(d + λ))·V'X'Wy. Weights have
    mean 1. The first `n_free` columns, the dose's, are not shrunk. `features` may be a function of
    some rows, so that a large table's are never copied whole. The work is in their precision.
    """
    read = features if callable(features) else features.__getitem__
    n = len(target)
    total = weights.sum()
    mean = weights @ target / total
    centred = target - mean

    # One pass over the rows, and one decomposition, serve every penalty.
    precision = read(np.arange(1)).dtype
    leading = np.column_stack([np.ones(n), centred]).astype(precision)
    moments = cross_products(
        lambda rows: np.hstack([leading[rows], read(rows)]), weights.astype(precision)
    )
    centre = moments[0, 2:] / total
    gram = moments[2:, 2:] - total * np.outer(centre, centre)
    stretch = np.where(np.arange(len(centre)) < n_free, _UNPENALISED, 1.0)[:, None]
    values, vectors = np.linalg.eigh(stretch * gram * stretch.T)
    axes = stretch * vectors
    inverses = 1 / (np.maximum(values, 0)[:, None] + _PENALTIES)  # (p, penalties)
    solutions = inverses * (moments[1, 2:] @ axes)[:, None]

    def as_ridge(choice: int) -> Ridge:
        slopes = axes @ solutions[:, choice]
        return Ridge(float(mean - centre @ slopes), slopes)

    ample = max(_AMPLE_ROWS, _AMPLE_ROWS_PER_COLUMN * len(centre))
    if n > _MOST_ROWS or effective_rows(weights) > ample:
        ridge = as_ridge(0)
        return ridge, np.concatenate([ridge(read(rows)) for rows in blocks(n)])

    rotated = axes.T.astype(precision) @ read(np.arange(n)).T  # (p, n)
    rotated -= (centre @ axes).astype(precision)[:, None]
    residuals = centred - solutions.T.astype(precision) @ rotated
    squares = np.square(rotated, out=rotated)
    leverages = weights * (inverses.T.astype(precision) @ squares + 1 / total)
    residuals /= np.maximum(1 - leverages, 1e-6)
    best = int(np.argmin(residuals**2 @ weights))
    if n_free:
        # Confounding that is shrunk away lands on the dose, so shrink less than is best.
        best = max(best - 2, 0)
    return as_ridge(best), target - residuals[best]


def fit_logistic(
    features: Floats, event: Floats, weights: Floats, n_free: int = 0
) -> tuple[Ridge, Floats]:
    """A ridge for a 0/1 target, and its approximate leave-one-out logits.

    The penalty falls for as long as the leave-one-out loss does, unless events are ample.
    """
    stride = 1 + len(event) // (2 * _MOST_ROWS)
    event = event[::stride]
    weights, log_odds_shift = balanced_weights(event, weights[::stride])
    path = _LogisticPath(features[::stride], event, weights)
    columns = np.arange(1 + features.shape[1])
    n_rarer = min(event.sum(), len(event) - event.sum())
    is_ample = n_rarer >= max(_AMPLE_EVENTS, _AMPLE_EVENTS_PER_COLUMN * len(columns))
    lowest_loss = np.inf
    for penalty in (_AMPLE_PENALTY,) if is_ample else _LOGISTIC_PENALTIES:
        left_out = path.solve(np.where(columns <= n_free, 0.3, penalty))
        loss = path.loss(left_out)
        if loss >= lowest_loss:
            break
        lowest_loss, ridge, best_left_out = loss, path.ridge(log_odds_shift), left_out
    return ridge, best_left_out + log_odds_shift if stride == 1 else ridge(features)


class _LogisticPath:
    """A logistic regression that goes on from one penalty's solution to the next one's.

    A Hessian costs as much as many gradients. So the steps are conjugate gradients, which an old
    Hessian can steer, and it is worked out again only when the curvature has moved to other rows.
    """

    def __init__(self, features: Floats, event: Floats, weights: Floats) -> None:
        # Single precision halves the work, and its error is far below that of stopping.
        self._inputs = np.hstack([np.ones((len(event), 1)), features], dtype=np.float32)
        self._squared_lengths = np.einsum("np,np->n", self._inputs, self._inputs)
        self._event = event
        self._weights = weights
        self._prior = float(np.log((weights @ event + 0.5) / (weights @ (1 - event) + 0.5)))
        self._solution = np.zeros(self._inputs.shape[1])  # its intercept is less the prior's
        self._logits = np.full(len(event), self._prior)
        self._shares = np.zeros(len(event))  # of the curvature, at the last Hessian

    def ridge(self, shift: float) -> Ridge:
        return Ridge(self._prior + float(self._solution[0]) + shift, self._solution[1:])

    def loss(self, logits: Floats) -> float:
        against = np.minimum((1 - 2 * self._event) * logits, 700)
        return float(self._weights @ np.log1p(np.exp(against)))

    def solve(self, penalties: Floats) -> Floats:
        """Move to the solution, and return each row's logit after a Newton step without it."""
        direction = last_gradient = np.zeros(len(penalties))
        for n_steps in range(_MOST_STEPS):
            chance = expit(self._logits)
            scores = self._weights * (self._event - chance)
            curvature = self._weights * (chance * (1 - chance) + 1e-12)
            if self._renew_hessian(curvature / curvature.sum()) or n_steps == 0:
                inverse = np.linalg.inv(curvature.sum() * self._hessian + np.diag(penalties))
                last_gain = np.inf  # which drops the last direction
            gradient = scores.astype(np.float32) @ self._inputs - penalties * self._solution
            newton = inverse @ gradient
            gain = newton @ gradient
            if gain < _LEAST_GAIN * len(penalties):
                break
            # Polak and Ribière's direction.
            direction = newton + max(gain - newton @ last_gradient, 0) / last_gain * direction
            last_gradient, last_gain = gradient, gain
            self._step(direction, gradient, curvature, penalties)

        n_spent = len(penalties) - penalties @ np.diag(inverse)
        return self._logits - scores * _left_out_variances(
            n_spent, curvature, self._squared_lengths
        )

    def _renew_hessian(self, shares: Floats) -> bool:
        """Whether it had to be worked out again. It is held for a total curvature of 1."""
        if np.abs(shares - self._shares).sum() / 2 < _MOST_MOVED:
            return False
        self._shares = shares
        scaled = self._inputs * np.sqrt(shares, dtype=np.float32)[:, None]
        self._hessian = (scaled.T @ scaled).astype(float)
        return True

    def _step(
        self, direction: Floats, gradient: Floats, curvature: Floats, penalties: Floats
    ) -> None:
        """Newton's along one direction, halved until it lowers the penalised loss."""
        change = self._inputs @ direction.astype(np.float32)
        length = gradient @ direction / (curvature @ change**2 + penalties @ direction**2)
        to_beat = self.loss(self._logits) + penalties @ self._solution**2 / 2
        for _ in range(_MOST_STEPS):
            solution = self._solution + length * direction
            logits = self._logits + length * change
            if self.loss(logits) + penalties @ solution**2 / 2 <= to_beat:
                break
            length /= 2
        self._solution, self._logits = solution, logits


def _left_out_variances(n_spent: float, curvature: Floats, squared_lengths: Floats) -> Floats:
    """How far each row's logit moves, for each unit of its score, if the row is left out.

    That is v = x'(X'CX + λ)⁻¹x without the row, which would cost as much as the fit. So v is taken
    in proportion to x'x, such that the leverages v·c/(1 + v·c) add up to the degrees of freedom.
    """
    sizes = curvature * squared_lengths
    n_spare = max(len(sizes) - n_spent, 1e-6)
    factor = n_spent / n_spare / float(sizes.mean())  # exact if the sizes are equal
    for _ in range(_MOST_STEPS):
        last = factor
        factor = n_spent / float(sizes @ (1 / (1 + factor * sizes)))
        if factor < 1.01 * last:
            break
    return factor * squared_lengths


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
