"""The paper's partially robust bounds."""

import numpy as np

from sharpbounds._arrays import Floats
from sharpbounds.paper.method import PAPER_KERNEL_OPTIONS, Method, Replicate


def bound(
    *,
    mean_at_dose: float,
    weights: Floats,
    sampling_weights: Floats,
    outcome: Floats,
    fitted: Floats,
    quantile: Floats,
    gamma: float,
    side: int,
    form: str,
    stabilized: bool,
) -> Floats:
    """One bound for each row of `weights`.

    Args:
        mean_at_dose: η̃(τ), the mean of η(τ, X).
        weights: v·K_h(T − τ)/f(T | X), (..., n).
        sampling_weights: v, summing to 1; the paper's 1/n.
        fitted: η(T, X).
        quantile: The quantile of Y given (T, X), at level γ for the upper side and 1 − γ otherwise.
    """
    if form == "weight":
        tilt, factor, plain_total = gamma ** (side * np.sign(outcome - quantile)), 1.0, 1.0
    else:
        tilt = (outcome > quantile if side > 0 else outcome <= quantile).astype(float)
        factor, plain_total = 1 - 1 / gamma, float(sampling_weights @ tilt)
    total = weights @ tilt if stabilized else plain_total
    # Where no row is in the tail, the sum is 0 too, and the bound stays at the model's mean.
    return mean_at_dose + factor * (weights @ (tilt * (outcome - fitted))) / np.maximum(
        total, 1e-300
    )


def _bounds(replicate: Replicate) -> Floats:
    mean, weights = replicate.mean_at_dose(), replicate.kernel_weights()
    return np.array(
        [
            bound(
                mean_at_dose=mean,
                weights=weights,
                sampling_weights=replicate.sampling_weights,
                outcome=replicate.outcome,
                fitted=replicate.fitted,
                quantile=quantile,
                gamma=gamma,
                side=side,
                form=replicate.options["form"],
                stabilized=replicate.options["stabilized"],
            )
            for (gamma, side), quantile in zip(replicate.cells, replicate.quantiles(), strict=True)
        ]
    )


METHOD = Method(
    "partially_robust",
    "the partially robust sharp bounds of Baitairian et al. (2024)",
    {**PAPER_KERNEL_OPTIONS, "form": "weight", "stabilized": True},
    _bounds,
    allows_ties=False,  # it needs a share of exactly 1 − γ of the rows above the quantile
)
