"""What the out-of-fold residuals say against the fitted models, whatever the dose."""

from typing import NamedTuple

import numpy as np

from sharpbounds.analysis.regressions import dose_columns
from sharpbounds.data.covariances import Covariance, covariance_of
from sharpbounds.errors import spell
from sharpbounds.inference.bounds import Bounds
from sharpbounds.inference.fit import Fit
from sharpbounds.nuisance.distributions import Distribution, PartialMoments
from sharpbounds.nuisance.population import Population
from sharpbounds.nuisance.predictions import Predictions
from sharpbounds.nuisance.scaled_sample import ScaledSample
from sharpbounds.nuisance.terms.basis import describe_terms
from sharpbounds.numerics.arrays import Bools, Floats, Ints
from sharpbounds.numerics.least_squares import least_squares

# These decide a warning, and change no number. A fault must be both large and clear.
_QUANTILE_LEVELS = (0.1, 0.25, 0.5, 0.75, 0.9)
_LARGE_QUANTILE_ERROR = 0.1  # as a share of the rows
_LARGE_NOISE_SHARE = 0.25  # of the variance of the predictions
_CLEAR = 4.0  # standard errors, so that chance is rarely the cause among the many checks
_CLEAR_MOVE = 3.0  # standard errors of the difference between two slopes
_NOISY_LEVERAGE = 0.02  # with twice as much, the effects' noise alone can make a large error
_LEAST_RESIDUAL_TAIL_INDEX = 1.42  # under 2, as the estimate runs low for a log-normal
_LEAST_OUTCOME_TAIL_INDEX = 2.5
_LEAST_ROWS_FOR_TAIL = 200


class QuantileCheck(NamedTuple):
    largest_error: float  # over the levels, in the whole sample
    complaint: str  # empty unless some part of the sample is clearly and badly off


def model_cautions(bounds: Bounds) -> list[str]:
    def compute() -> list[str]:
        texts = [_leftover_confounding(bounds), _heavy_tail(bounds.predictions)]
        return [text for text in texts if text]

    return bounds.cache.get(("model doubts",), compute)


def poor_fit(bounds: Bounds) -> str:
    complaint = quantile_check(bounds).complaint
    complaint = complaint or bounds.cache.get(("overfitting",), lambda: _overfitting(bounds))
    if not complaint:
        return ""
    return (
        f"The outcome model fits poorly: {complaint}. The estimate may be biased, so the intervals "
        "may miss the true bounds, and above Γ = 1 they may also be wider than they need be. Try "
        "another `outcome_learner`, or fewer covariates."
    )


def _standard_error(influence: Floats, covariance: Covariance) -> float:
    return float(np.sqrt(covariance.variance(covariance.scores(influence))))


def _has_noisy_effects(population: Population) -> bool:
    """Effects from a few rows make extreme predictions regress, and the estimates allow for it."""
    return float(np.mean(population.leverage)) > _NOISY_LEVERAGE


def quantile_check(bounds: Bounds) -> QuantileCheck:
    """Whether the outcome model's quantiles hold out of fold."""
    return bounds.cache.get(("quantile check",), lambda: _check_quantiles(bounds))


def quantile_misses(bounds: Bounds) -> Floats:
    """(levels, n): 1{Y ≤ q} less the chance that the distribution gives it."""

    def compute() -> Floats:
        return _misses_and_widths(bounds.predictions)[0]

    return bounds.cache.get(("misses",), compute, lambda misses: misses.nbytes, bulky=True)


def _misses_and_widths(predictions: Predictions) -> tuple[Floats, Floats]:
    """Each row's miss at each level, and the distance between its outer quantiles."""
    population = predictions.population
    outcomes = predictions.outcomes  # worked out before any thread needs it

    def share_below(rows: Ints, cut: PartialMoments) -> Floats:
        return outcomes.transformed(lambda y: (y <= cut.point).astype(float), rows, cut.cdf)

    def figures(rows: Ints, distribution: Distribution) -> list[Floats]:
        cuts = [distribution.moments_at_quantile(x, tolerance=0.1) for x in _QUANTILE_LEVELS]
        misses = [share_below(rows, cut) - cut.cdf for cut in cuts]
        return [*misses, cuts[-1].point - cuts[0].point]

    values = predictions.observed.fill(figures, len(_QUANTILE_LEVELS) + 1)
    misses, widths = values[:-1], values[-1]
    misses[:, ~population.axis.is_inlier(population.dose)] = 0  # no model saw gross outliers
    return misses, widths


def _parts_to_check(predictions: Predictions, widths: Floats) -> dict[str, Bools]:
    population = predictions.population
    orderings = {
        "doses": population.dose,
        "predicted outcomes": predictions.observed.mean,
        "predicted spreads": widths,
    }
    if _has_noisy_effects(population):
        if population.scaled.outcome_family.two_values:
            return {}  # the risk is shrunk on purpose, which can only widen the bounds
        del orderings["predicted outcomes"]
    parts = {"in the whole sample": np.ones(population.n, dtype=bool)}
    for name, values in orderings.items():
        low, high = np.quantile(values, [0.25, 0.75])
        parts[f"among the lowest {name}"] = values <= low
        parts[f"among the middle {name}"] = (values >= low) & (values <= high)
        parts[f"among the highest {name}"] = values >= high
    return parts


def _check_quantiles(bounds: Bounds) -> QuantileCheck:
    population = bounds.population
    family = population.scaled.outcome_family
    misses, widths = _misses_and_widths(bounds.predictions)
    worst = _LARGE_QUANTILE_ERROR
    complaint = ""
    for where, is_member in _parts_to_check(bounds.predictions, widths).items():
        weights = np.where(is_member, population.weights, 0) / (population.weights @ is_member)
        for level, miss in zip(_QUANTILE_LEVELS, misses, strict=True):
            error = float(weights @ miss)
            if abs(error) <= worst:
                continue
            se = _standard_error(weights * (miss - error), bounds.covariance)
            if family.has_density and not family.two_values:
                # Where every row misses alike, the scores say nothing of chance.
                se = max(se, np.sqrt(level * (1 - level) * (weights @ weights)))
            if abs(error) > _CLEAR * se:
                worst = abs(error)
                complaint = (
                    f"{where}, the share of rows below its {level:.0%} quantile is off by "
                    f"{100 * worst:.0f} points"
                )
    return QuantileCheck(max(abs(float(population.weights @ x)) for x in misses), complaint)


def _overfitting(bounds: Bounds) -> str:
    """Out of fold, the residuals of an overfitted model fall as its predictions rise."""
    population = bounds.population
    weights = np.where(population.axis.is_inlier(population.dose), population.weights, 0)
    predicted = bounds.predictions.observed.mean
    residuals = bounds.predictions.outcome - predicted
    centred = predicted - np.average(predicted, weights=weights)
    spread = weights @ centred**2
    is_nearly_constant = spread < 0.05 * (weights @ residuals**2)  # so its noise does no harm
    if is_nearly_constant or _has_noisy_effects(population):
        return ""
    slope = float(weights @ (centred * residuals) / spread)
    influence = weights * centred * (residuals - slope * centred) / spread
    if -slope < max(_LARGE_NOISE_SHARE, _CLEAR * _standard_error(influence, bounds.covariance)):
        return ""
    return f"out of fold, {min(-slope, 1):.0%} of the variance of its predictions is noise"


def least_squares_slope(
    scaled: ScaledSample, levels: tuple[float, ...] = (), *, with_terms: bool = True
) -> tuple[float, Floats]:
    """The dose's coefficient in the rows that were searched, and each one's influence on it.

    Given `levels`, it is the last one's against the first. Where times are censored, it is of
    whether the event was seen.
    """
    doses = dose_columns(scaled.sample.dose, scaled.axis, levels)
    values = np.column_stack([doses[:, -1], scaled.observation.response, doses[:, :-1]])
    left = scaled.regression.residuals(scaled.as_searched(values), with_terms=with_terms)
    weights = scaled.regression.weights
    wanted, other_levels = np.hsplit(left, [2])
    if other_levels.size:
        wanted = least_squares(other_levels, wanted, weights).residuals
    dose_residual, outcome_residual = wanted.T * np.sqrt(weights)
    riesz = dose_residual / max(dose_residual @ dose_residual, 1e-300)
    slope = float(riesz @ outcome_residual)
    return slope, riesz * (outcome_residual - slope * dose_residual)


class Move(NamedTuple):
    """Of the least-squares slope, or difference between two levels, on adding the terms."""

    before: float
    after: float
    slope_se: float  # before, in all the rows
    se: float  # of the difference

    @property
    def in_errors(self) -> float:
        return abs(self.after - self.before) / max(self.slope_se, 1e-300)


def _move_by_terms(searched: ScaledSample, levels: tuple[float, ...] = ()) -> Move:
    """From the first of `levels` to the last. Without them, of the level that moves most."""
    sample = searched.sample
    if sample.labels.levels and len(levels) < 2:  # a slope in their numbers would mean nothing
        others = range(1, len(sample.labels.levels))
        return max((_move_by_terms(searched, (0, x)) for x in others), key=lambda x: x.in_errors)

    rows = searched.searched_rows
    before, influence_before = least_squares_slope(searched, levels, with_terms=False)
    after, influence_after = least_squares_slope(searched, levels)
    covariance = covariance_of(sample.sampling.subset(rows))
    slope_se = _standard_error(influence_before, covariance) * np.sqrt(len(rows) / sample.n)
    se = _standard_error(influence_before - influence_after, covariance)
    return Move(before, after, slope_se, se)


def move_by_found_terms(bounds: Bounds, levels: tuple[float, ...]) -> Move | None:
    scaled = bounds.fit.scaled
    if not scaled.basis.covariate_terms:
        return None
    return bounds.cache.get(("move by terms", levels), lambda: _move_by_terms(scaled, levels))


def had_search(fit: Fit) -> bool:
    learners = (fit.settings.outcome_learner, fit.settings.dose_learner)
    return fit.scaled.basis.serves_every_learner or any(map(fit.settings.searches, learners))


def _leftover_confounding(bounds: Bounds) -> str:
    """For a fit that had no search: whether the terms of one would move the slope."""
    scaled = bounds.fit.scaled
    sample = bounds.fit.sample
    if had_search(bounds.fit):
        return ""
    searched = scaled.with_found_terms(in_dose=False)
    terms = searched.basis.covariate_terms
    if not terms:
        return ""

    before, after, slope_se, se_of_move = _move_by_terms(searched)
    if abs(after - before) <= max(slope_se, _CLEAR_MOVE * se_of_move):
        return ""

    phrases = describe_terms((x.product for x in terms if x.is_clear), searched.basis, sample)
    listed = "; ".join(phrases[:3])
    if len(phrases) > 3:
        listed += " and more"
    moved = f"from {before:.3g} to {after:.3g}" if scaled.observation.is_complete else "clearly"
    noun = sample.labels.words.coefficient
    spline = spell("bs(x, df=10)", "splines::ns(x, 10)")
    return (
        f"The fit leaves confounding by measured covariates. Allowing for {listed} moves the "
        f"least-squares {noun} {moved}. So the estimates may be biased, and the intervals may "
        'miss. Fit with the default learner, "network", which adds such terms, or write them into '
        f"the formula as factors, products or splines such as {spline}."
    )


def _tail_index(sizes: Floats) -> float:
    """Hill's estimate from the largest 2√n. A variance is finite only if it is above 2."""
    count = int(2 * np.sqrt(len(sizes)))
    largest = np.sort(np.partition(sizes, -count - 1)[-count - 1 :])
    if largest[0] <= 0:
        return np.inf
    return float(1 / max(np.log(largest[1:] / largest[0]).mean(), 1e-9))


def _heavy_tail(predictions: Predictions) -> str:
    scaled = predictions.population.scaled
    sample = scaled.sample
    if not scaled.outcome_family.has_density or len(sample.seen_outcome) < _LEAST_ROWS_FOR_TAIL:
        return ""
    # A high rate over a short time has little weight.
    exposure = 1.0 if sample.offset is None else np.exp(sample.offset)
    outcome = predictions.outcomes.seen
    residuals = exposure * np.abs(outcome - predictions.observed.mean)
    index = _tail_index(residuals[sample.has_outcome])
    if index >= _LEAST_RESIDUAL_TAIL_INDEX:
        return ""
    # A rare event that the model predicts poorly leaves wild residuals, but is no tail.
    distances = exposure * np.abs(outcome - np.median(outcome[sample.has_outcome]))
    if _tail_index(distances[sample.has_outcome]) >= _LEAST_OUTCOME_TAIL_INDEX:
        return ""
    return (
        f"'{sample.labels.outcome}' has a very heavy tail (its index is about {index:.1f}, and a "
        "finite variance needs 2). Its mean depends on values too rare to be seen, so the "
        "intervals may miss. Analyse its log, or cap it, if that answers the question."
    )
