"""The bandwidth at each dose, and the pilot fit of the curve from which it is chosen.

One window can't tell a kink from a smooth bend, but the whole curve often can. So binned residuals
are fitted by Gaussian processes of several smoothnesses, alone and with a kink or a step at each
bin. Averaged over those models by their evidence, the squared bias of a local quadratic is a
quadratic form in its weights.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from sharpbounds.nuisance.distributions import Distribution
from sharpbounds.nuisance.population import Population
from sharpbounds.numerics.arrays import Floats, Ints

OutcomeAt = Callable[[Floats, Ints], Distribution]

# The least that a window must reach: enough rows for a variance, and doses for a quadratic.
_LEAST_WINDOW_ROWS = 20
_LEAST_WINDOW_DOSES = 4
_LEAST_WINDOW_BINS = 4
_LEAST_GIVEN_ROWS = 5  # within a bandwidth that the user gave
# With fewer rows or bins a pilot tells nothing, and the rule of thumb is used.
_LEAST_PILOT_ROWS = 100
_LEAST_BINS = 8

_BINS_PER_BANDWIDTH = 24  # so that the narrowest bandwidth still spans several
_MOST_BINS = 200  # the pilot's cost is their cube
_OUTER_SHARE = 0.005  # of the doses at each end, which are too sparse to bin
_VARIANCE_SMOOTHING = 8.0  # in bins
_CURVE_ROWS = 100  # enough for the shape of the outcome model's curve

# The prior on curves, in sds of the dose and the outcome. It and the weight on bias were tuned on
# the coverage study's designs.
_LINE_VARIANCE = 4.0
_LENGTH_SCALES = (0.25, 0.5, 1.0, 2.0)
_AMPLITUDES = (0.1, 0.3, 1.0, 3.0)
_BREAK_SIZES = (0.5, 2.0)
_BREAK_SPAN = 0.48  # how far from the median, as a share of the rows, a break may lie
_KINK_PRIOR = 0.7
_STEP_PRIOR = 0.03
_BIAS_WEIGHT = 6.0  # of the squared bias against the variance
_NARROWINGS = 2.0 ** -(np.arange(23) / 8)  # the bandwidths tried, down to a seventh of the widest


class Smoothing(NamedTuple):
    bandwidth: float
    squared_bias: float = 0.0  # in sds of the outcome
    step_chance: float = 0.0  # that the curve jumps within the widest window


class Bins(NamedTuple):
    dose: Floats
    mean: Floats
    variance: Floats  # of the mean
    mass: Floats


@dataclass(frozen=True, eq=False)
class Pilot:
    bins: Bins
    misfit: Floats  # (B, B): the second moment of the curve less the outcome model's curve
    step_chances: Floats  # (B − 1,), between neighbouring bins

    def choose(self, dose: float, widest: float, narrowest: float) -> Smoothing:
        """The bandwidth whose local quadratic has the least variance + `_BIAS_WEIGHT`·bias²."""
        centres = self.bins.dose
        dose = float(np.clip(dose, centres[0], centres[-1]))
        bandwidths = np.maximum(widest * _NARROWINGS, narrowest)
        u = (centres - dose) / bandwidths[:, None]
        smoothers = _local_quadratics(u, self.bins.mass)

        places = np.arange(len(centres))
        interpolator = np.maximum(1 - np.abs(places - np.interp(dose, centres, places)), 0)
        errors = smoothers - interpolator
        squared_bias = np.maximum(np.einsum("hb,hb->h", errors @ self.misfit, errors), 0)
        risk = smoothers**2 @ self.bins.variance + _BIAS_WEIGHT * squared_bias
        is_wide_enough = (np.abs(u) < 1).sum(axis=1) >= _LEAST_WINDOW_BINS
        best = int(np.argmin(np.where(is_wide_enough, risk, np.inf)))

        is_near = np.abs((centres[1:] + centres[:-1]) / 2 - dose) < widest / 2
        step_chance = float(self.step_chances[is_near].sum())
        return Smoothing(float(bandwidths[best]), float(squared_bias[best]), step_chance)


def choose_bandwidth(
    population: Population, pilot: Callable[[], Pilot | None], dose: float
) -> Smoothing:
    """The bandwidth for the fit's kernel. The pilot is fitted only if it is needed."""
    width = population.kernel.width
    if not population.can_smooth or population.at_point_mass(dose) is not None:
        return Smoothing(population.rule_of_thumb)
    if population.given_bandwidth:
        least = population.least_bandwidth(dose, _LEAST_GIVEN_ROWS, 1)
        return Smoothing(max(population.given_bandwidth, least / width))
    least = population.least_bandwidth(dose, _LEAST_WINDOW_ROWS, _LEAST_WINDOW_DOSES)
    widest = max(population.rule_of_thumb, least)
    fitted = pilot()
    if fitted is None:
        return Smoothing(widest / width)
    choice = fitted.choose(float(population.locate(dose)), widest, least)
    return choice._replace(bandwidth=choice.bandwidth / width)


def _local_quadratics(u: Floats, mass: Floats) -> Floats:
    """Each bin's weight in the intercept, for each bandwidth's row of offsets u."""
    powers = np.stack([np.ones_like(u), u, u * u], axis=1)
    kernel = np.maximum(1 - u * u, 1e-12) * mass
    weighted = powers * (kernel / kernel.sum(axis=1, keepdims=True))[:, None]
    grams = weighted @ powers.transpose(0, 2, 1) + np.diag([0, 1e-6, 1e-6])
    return np.einsum("hk,hkb->hb", np.linalg.inv(grams)[:, 0], weighted)


def curve_pilot(population: Population, residuals: Floats, outcome: OutcomeAt) -> Pilot | None:
    """From the outcome model and its residuals. None where there are too few rows or doses."""
    places = population.places
    if len(places) < _LEAST_PILOT_ROWS:
        return None
    rows = population.continuous
    weights = population.weights[rows]
    width = population.rule_of_thumb / _BINS_PER_BANDWIDTH
    bins = bin_residuals(places, residuals[rows], weights, width)
    if len(bins.dose) < _LEAST_BINS:
        return None
    if population.sampling.groupings:
        half_windows = np.floor(2 * places / population.rule_of_thumb).astype(int)
        excess = sum(
            design_effect(weights * residuals[rows], clusters[rows], half_windows) - 1
            for clusters in population.sampling.groupings
        )
        bins = bins._replace(variance=bins.variance * (1 + excess))
    return fit_pilot(bins, _model_curve(population, bins, outcome))


def bin_residuals(dose: Floats, residuals: Floats, weights: Floats, width: float) -> Bins:
    low, high = np.quantile(dose, [_OUTER_SHARE, 1 - _OUTER_SHARE])
    inside = (dose >= low) & (dose <= high)
    dose, residuals, weights = dose[inside], residuals[inside], weights[inside]
    width = max(width, (high - low) / _MOST_BINS)
    index = ((dose - low) / width + 1e-6).astype(int)
    mass = np.bincount(index, weights)
    squared_weights = np.bincount(index, weights**2)
    squared_terms = np.bincount(index, (weights * residuals) ** 2)

    # A bin has too few rows for its own variance, so it borrows from those near it and from all.
    one_row = np.mean(weights**2)
    overall = squared_terms.sum() / squared_weights.sum()
    row_variance = gaussian_filter1d(squared_terms, _VARIANCE_SMOOTHING) + one_row * overall
    row_variance /= gaussian_filter1d(squared_weights, _VARIANCE_SMOOTHING) + one_row

    # A bin whose rows all happen to be light, as sampled cases are, has missed the heavy ones.
    counts = np.bincount(index).astype(float)
    usual_square = gaussian_filter1d(squared_weights, _VARIANCE_SMOOTHING) + one_row
    usual_square /= gaussian_filter1d(counts, _VARIANCE_SMOOTHING) + 1
    squared_weights = np.maximum(squared_weights, counts * usual_square)

    used = mass > 0
    return Bins(
        dose=np.bincount(index, weights * dose)[used] / mass[used],
        mean=np.bincount(index, weights * residuals)[used] / mass[used],
        variance=(row_variance * squared_weights)[used] / mass[used] ** 2 + 1e-8,
        mass=mass[used],
    )


def design_effect(terms: Floats, clusters: Ints, stretch: Ints) -> float:
    """How much clusters inflate the variance of a mean within a stretch of doses.

    Without it, what the rows of a cluster share would pass for the curve's shape.
    """
    cell = clusters * (np.ptp(stretch) + 1) + stretch - stretch.min()
    totals = np.bincount(np.unique(cell, return_inverse=True)[1], terms)
    return max(1.0, float(totals @ totals) / max(float(terms @ terms), 1e-300))


def _model_curve(population: Population, bins: Bins, outcome: OutcomeAt) -> Floats:
    """The outcome model's mean at each bin, over a few rows.

    Every bin is read, since a kink in the model biases the smoother as one in the curve does.
    """
    order = np.argsort(population.places)
    known_doses = population.dose[population.continuous]
    doses = np.interp(bins.dose, population.places[order], known_doses[order])
    # The curve is the continuous part's, even where a bin falls on a point mass.
    doses[population.axis.atom_of(doses) >= 0] += 1e-6 * population.axis.spread
    rows = np.linspace(0, population.n - 1, _CURVE_ROWS).astype(int)
    means = outcome(np.repeat(doses, len(rows)), np.tile(rows, len(doses))).mean
    return means.reshape(len(doses), -1).mean(axis=1)


def _smooth_priors(dose: Floats) -> Floats:
    """The covariances of a line, and of a line with each Gaussian process."""
    distance = dose[:, None] - dose
    line = _LINE_VARIANCE * (1 + np.outer(dose, dose))
    bent = [
        line + amplitude**2 * np.exp(-0.5 * (distance / length) ** 2)
        for length in _LENGTH_SCALES
        for amplitude in _AMPLITUDES
    ]
    return np.array([line, *bent])


def _breaks(bins: Bins) -> tuple[Floats, Floats]:
    """A column for no break, then each kink and each step; and their prior chances."""
    # A break needs rows on both sides, or it would only explain a stray bin at the end.
    share = np.cumsum(bins.mass)[:-1] / bins.mass.sum()
    by_place = np.sqrt(np.minimum(share, 1 - share) * np.diff(bins.dose))
    by_place[np.abs(share - 0.5) >= _BREAK_SPAN] = 0
    by_place /= max(by_place.sum(), 1e-300) * len(_BREAK_SIZES)

    distance = bins.dose[:, None] - bins.dose[:-1]
    kinks = np.abs(distance)
    steps = np.where(distance > 0, 0.5, -0.5)
    columns = [np.zeros((len(bins.dose), 1))]
    priors = [np.array([1 - _KINK_PRIOR - _STEP_PRIOR])]
    for shapes, prior in ((kinks, _KINK_PRIOR), (steps, _STEP_PRIOR)):
        columns += [size * shapes for size in _BREAK_SIZES]
        priors += [prior * by_place for _ in _BREAK_SIZES]
    return np.hstack(columns), np.concatenate(priors)


def fit_pilot(bins: Bins, model_curve: Floats) -> Pilot:
    """`model_curve` is the outcome model's mean at the bins, to which their residuals add."""
    observed = bins.mean + model_curve
    observed -= np.average(observed, weights=1 / bins.variance)
    breaks, break_priors = _breaks(bins)
    covariances = _smooth_priors(bins.dose) + np.diag(bins.variance)
    precisions = np.linalg.inv(covariances)
    weighted_observed = precisions @ observed
    weighted_breaks = precisions @ breaks

    # Each break adds one direction to the prior, so its evidence is a rank-one update.
    information = 1 + np.maximum(np.einsum("mbj,bj->mj", weighted_breaks, breaks), 0)
    signal = weighted_observed @ breaks
    smooth_evidence = -0.5 * (weighted_observed @ observed + np.linalg.slogdet(covariances)[1])
    evidence = smooth_evidence[:, None] + 0.5 * (signal**2 / information - np.log(information))
    chance = np.exp(evidence - evidence.max()) * np.maximum(break_priors, 1e-300)
    chance /= chance.sum()

    smooth, broken = np.nonzero(chance > 1e-6)
    size = (signal / information)[smooth, broken, None]
    noise = bins.variance * (weighted_observed[smooth] - size * weighted_breaks[smooth, :, broken])
    misfits = bins.mean - noise
    by_kind = chance.sum(axis=0)[1:].reshape(2, len(_BREAK_SIZES), -1)
    return Pilot(bins, (misfits.T * chance[smooth, broken]) @ misfits, by_kind[1].sum(axis=0))
