"""Kallus and Zhou's four estimators of the curve without unmeasured confounding."""

import numpy as np

from sharpbounds._arrays import Floats
from sharpbounds.paper.method import PAPER_KERNEL_OPTIONS, Method, Replicate
from sharpbounds.smoothing.kernels import weighted_sum


def estimate(
    *,
    mean_at_dose: float,
    weights: Floats,
    outcome: Floats,
    fitted: Floats,
    stabilized: bool,
    augmented: bool,
) -> Floats:
    """`weights` are v·K_h(T − τ)/f(T | X), (..., n); `fitted` is η(T, X)."""
    if augmented:
        return mean_at_dose + weighted_sum(weights, outcome - fitted, stabilized=stabilized)
    return weighted_sum(weights, outcome, stabilized=stabilized)


def _bounds(replicate: Replicate) -> Floats:
    value = estimate(
        mean_at_dose=replicate.mean_at_dose(),
        weights=replicate.kernel_weights(),
        outcome=replicate.outcome,
        fitted=replicate.fitted,
        stabilized=replicate.options["stabilized"],
        augmented=replicate.options["augmented"],
    )
    return np.tile(value, (len(replicate.cells), 1))


METHOD = Method(
    "ignorability",
    "the curve at Γ = 1 alone, with the kernel estimator of Kallus and Zhou (2018)",
    {**PAPER_KERNEL_OPTIONS, "stabilized": True, "augmented": True},
    _bounds,
    allows_confounding=False,
)
