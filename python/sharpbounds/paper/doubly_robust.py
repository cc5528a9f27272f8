"""The paper's doubly robust bounds."""

import numpy as np

from sharpbounds._arrays import Floats
from sharpbounds.paper.method import PAPER_KERNEL_OPTIONS, Method, Replicate
from sharpbounds.smoothing.kernels import weighted_sum


def bound(*, plug_in: float, weights: Floats, residuals: Floats, stabilized: bool) -> Floats:
    """`plug_in` is the mean of Θ(τ, X), and `weights` are v·K_h(T − τ)/f(T | X), (..., n)."""
    return plug_in + weighted_sum(weights, residuals, stabilized=stabilized)


def _bounds(replicate: Replicate) -> Floats:
    weights, stabilized = replicate.kernel_weights(), replicate.options["stabilized"]
    return np.array(
        [
            bound(plug_in=plug_in, weights=weights, residuals=residuals, stabilized=stabilized)
            for plug_in, residuals in zip(replicate.plug_ins(), replicate.residuals(), strict=True)
        ]
    )


METHOD = Method(
    "doubly_robust",
    "the doubly robust sharp bounds of Baitairian et al. (2024)",
    {**PAPER_KERNEL_OPTIONS, "stabilized": True},
    _bounds,
)
