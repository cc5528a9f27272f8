"""A pilot fit of the curve, from which the calibrated method picks its bandwidth at each dose.

One window can't tell a kink from a smooth bend, but the whole curve often can. So binned
pseudo-outcomes are fitted by Gaussian processes of several smoothnesses, alone and with a kink or a
step at each bin. Averaged over those models by their evidence, the squared bias of a local
quadratic is a quadratic form in its weights.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from sharpbounds.constants import PilotConstants
from sharpbounds.numerics.arrays import Floats, Ints


class Bins(NamedTuple):
    dose: Floats
    mean: Floats
    variance: Floats  # of the mean
    mass: Floats


def bin_residuals(
    dose: Floats, residuals: Floats, weights: Floats, width: float, constants: PilotConstants
) -> Bins:
    low, high = np.quantile(dose, [constants.outer_share, 1 - constants.outer_share])
    inside = (dose >= low) & (dose <= high)
    dose, residuals, weights = dose[inside], residuals[inside], weights[inside]
    index = ((dose - low) / max(width, (high - low) / constants.most_bins) + 1e-6).astype(int)
    mass, squares = np.bincount(index, weights), np.bincount(index, weights**2)
    used = mass > 0
    # A bin has too few rows for its own variance, so it borrows from those near it and from all.
    spread = np.bincount(index, (weights * residuals) ** 2)
    one_row = np.mean(weights**2)
    local = (
        gaussian_filter1d(spread, constants.variance_smoothing)
        + one_row * spread.sum() / squares.sum()
    )
    local /= gaussian_filter1d(squares, constants.variance_smoothing) + one_row
    return Bins(
        np.bincount(index, weights * dose)[used] / mass[used],
        np.bincount(index, weights * residuals)[used] / mass[used],
        (local * squares)[used] / mass[used] ** 2 + 1e-8,
        mass[used],
    )


def design_effect(terms: Floats, clusters: Ints, stretch: Ints) -> float:
    """How much clusters inflate the variance of a mean within a stretch of doses.

    Without it, what the rows of a cluster share would pass for the curve's shape.
    """
    cell = clusters * (np.ptp(stretch) + 1) + stretch - stretch.min()
    totals = np.bincount(np.unique(cell, return_inverse=True)[1], terms)
    return max(1.0, float(totals @ totals) / max(float(terms @ terms), 1e-300))


class Choice(NamedTuple):
    bandwidth: float
    squared_bias: float
    step_chance: float  # that the curve jumps within the widest window


@dataclass(frozen=True, eq=False)
class Pilot:
    bins: Bins
    misfit: Floats  # (B, B): the second moment of the curve less the outcome model's curve
    step_chances: Floats  # (B − 1,), between neighbouring bins
    constants: PilotConstants

    def choose(self, dose: float, widest: float, narrowest: float) -> Choice:
        """The bandwidth with the least variance + bias_weight·bias²."""
        centres, _, variances, mass = self.bins
        dose = float(np.clip(dose, centres[0], centres[-1]))
        halvings = np.arange(self.constants.n_bandwidths) / self.constants.bandwidths_per_halving
        bandwidths = np.maximum(widest * 2.0**-halvings, narrowest)
        u = (centres - dose) / bandwidths[:, None]
        powers = np.stack([np.ones_like(u), u, u * u], axis=1)
        kernel = np.maximum(1 - u * u, 1e-12) * mass
        weighted = powers * (kernel / kernel.sum(axis=1, keepdims=True))[:, None]
        gram = weighted @ powers.transpose(0, 2, 1) + np.diag([0, 1e-6, 1e-6])
        smoother = np.einsum("hk,hkb->hb", np.linalg.inv(gram)[:, 0], weighted)
        index = np.interp(dose, centres, np.arange(len(centres)))
        error = smoother - np.maximum(1 - np.abs(np.arange(len(centres)) - index), 0)
        squared_bias = np.maximum(np.einsum("hb,hb->h", error @ self.misfit, error), 0)
        risk = smoother**2 @ variances + self.constants.bias_weight * squared_bias
        is_wide = (np.abs(u) < 1).sum(axis=1) >= self.constants.least_window_bins
        best = int(np.argmin(np.where(is_wide, risk, np.inf)))
        near = np.abs((centres[1:] + centres[:-1]) / 2 - dose) < widest / 2
        return Choice(
            float(bandwidths[best]), float(squared_bias[best]), float(self.step_chances[near].sum())
        )


def fit_pilot(bins: Bins, model_curve: Floats, constants: PilotConstants) -> Pilot:
    """`model_curve` is the outcome model's mean at the bins, to which their residuals add."""
    x, observed = bins.dose, bins.mean + model_curve
    observed_centre = np.average(observed, weights=1 / bins.variance)
    observed = observed - observed_centre
    distance = x[:, None] - x
    line = constants.line_variance * (1 + np.outer(x, x))
    priors = [line] + [
        line + amplitude**2 * np.exp(-0.5 * (distance / length) ** 2)
        for length in constants.length_scales
        for amplitude in constants.amplitudes
    ]
    # A break needs rows on both sides, or it would only explain a stray bin at the end.
    share = np.cumsum(bins.mass)[:-1] / bins.mass.sum()
    where = np.minimum(share, 1 - share) * np.diff(x) * (np.abs(share - 0.5) < constants.break_span)
    where = np.sqrt(where) / max(np.sqrt(where).sum(), 1e-300) / len(constants.break_sizes)
    kinks, steps = np.abs(distance[:, :-1]), (distance[:, :-1] > 0) - 0.5
    breaks = np.hstack(
        [np.zeros((len(x), 1))]
        + [size * shape for shape in (kinks, steps) for size in constants.break_sizes]
    )
    kink_prior, step_prior = constants.kink_prior, constants.step_prior
    break_prior = np.concatenate(
        [[1 - kink_prior - step_prior]]
        + [prior * where for prior in (kink_prior, step_prior) for _ in constants.break_sizes]
    )
    covariances = np.array(priors) + np.diag(bins.variance)
    precisions = np.linalg.inv(covariances)
    pulled, pulled_breaks = precisions @ observed, precisions @ breaks
    # Each break adds one direction to the prior, so its evidence is a rank-one update.
    information = 1 + np.maximum(np.einsum("mbj,bj->mj", pulled_breaks, breaks), 0)
    signal = pulled @ breaks
    smooth_evidence = -0.5 * (pulled @ observed + np.linalg.slogdet(covariances)[1])
    evidence = smooth_evidence[:, None] + 0.5 * (signal**2 / information - np.log(information))
    chance = np.exp(evidence - evidence.max()) * np.maximum(break_prior, 1e-300)
    chance /= chance.sum()
    model, which = np.nonzero(chance > 1e-6)
    size = (signal / information)[model, which, None]
    left_over = bins.variance * (pulled[model] - size * pulled_breaks[model, :, which])
    misfits = bins.mean - left_over
    step_chances = chance.sum(axis=0)[-len(constants.break_sizes) * len(where) :]
    return Pilot(
        bins,
        (misfits.T * chance[model, which]) @ misfits,
        step_chances.reshape(len(constants.break_sizes), -1).sum(axis=0),
        constants,
    )
