"""The smallest Γ at which a null hypothesis fits."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from sharpbounds import arguments as check
from sharpbounds.analysis.cautions import curve_cautions, in_group
from sharpbounds.analysis.groups import Level, group_of
from sharpbounds.analysis.questions import Query, Question, assumptions, require_calibrated
from sharpbounds.analysis.support import supported_doses
from sharpbounds.analysis.tables import require_positive
from sharpbounds.data.levels import span_in_words
from sharpbounds.effects.effect import Caution
from sharpbounds.errors import InputError, SupportWarning, printable, spell
from sharpbounds.estimands.quantities import Quantity, Within, at_dose
from sharpbounds.inference.bounds import Bounds
from sharpbounds.inference.fit import Fit
from sharpbounds.inference.gamma_grid import GRID, interpolate, up_to
from sharpbounds.inference.simultaneous import pair_limits
from sharpbounds.numerics.arrays import Floats

_MOST_TESTED_DOSES = 30  # pairs and bands cost as the square, and nearer doses add no power
_PRECISION = 1e-6  # relative, and far finer than a critical Γ is ever printed


@dataclass(frozen=True)
class CriticalGamma:
    """The confounding at which a finding falls.

    Each value is 1 if the null fits without confounding, and infinite if it does not at Γ = 1,000.

    Attributes:
        point: The smallest Γ at which the null fits within the estimated bounds.
        ci: The smallest Γ at which it fits within the intervals. This is the one to report.
        null: The null hypothesis, in words.
        alpha: The intervals' level is 1 − alpha.
        doses: The lowest and the highest dose that a test by pairs used, and otherwise None.
        assumptions: What the bounds assume besides Γ, as a sentence, if anything.
        span: `doses` in words, which give a logged dose in its own units too.

    Example:
        >>> import sharpbounds as sb
        >>> fit = sb.apo_bounds("y ~ t | .", sb.datasets.PaperDesign().sample(400))
        >>> found = fit.critical_gamma()
        >>> sentence, to_report = str(found), found.ci
    """

    point: float
    ci: float
    null: str
    alpha: float
    doses: tuple[float, float] | None = None
    assumptions: str = ""
    span: str = ""

    def __str__(self) -> str:
        return printable(self._sentence())

    def _sentence(self) -> str:
        span = ""
        if self.doses:  # an older release's pickle has no `span`
            span = ", over doses " + (self.span or "{:.4g} to {:.4g}".format(*self.doses))
        return (
            f"Critical Γ for {self.null}{span}: {gamma_text(self.ci)} by the "
            f"{100 * (1 - self.alpha):g}% intervals, {gamma_text(self.point)} by the estimated "
            f"bounds. {self.assumptions}"
        ).strip()


def gamma_text(gamma: float) -> str:
    return "above 1,000" if math.isinf(gamma) else f"{gamma:.2f}"


def smallest_gamma(fits: Callable[[float], bool]) -> float:
    """By bisection. Answers only widen with Γ, so once the null fits it goes on fitting."""
    if fits(1.0):
        return 1.0
    for low, high in pairwise(GRID):
        if not fits(high):
            continue
        while high > low * (1 + _PRECISION):
            middle = (low + high) / 2
            if fits(middle):
                high = middle
            else:
                low = middle
        return float(high)
    return math.inf


def _where_line_fits(
    query: Query, quantities: Sequence[Quantity], height: float | None, *, in_intervals: bool
) -> float:
    """The least Γ at which a flat line, at `height` if given, fits in the bounds or intervals."""

    def fits(gamma: float) -> bool:
        is_band = query.uniform and in_intervals
        found = query.bounds.answers(quantities, [gamma], query.alpha, uniform=is_band)
        floor = (found.ci_lower if in_intervals else found.lower).max()
        ceiling = (found.ci_upper if in_intervals else found.upper).min()
        return bool(floor <= ceiling if height is None else floor <= height <= ceiling)

    return smallest_gamma(fits)


def _require_confounding(fit: Fit) -> None:
    method = fit.settings.estimator
    if not method.allows_confounding:
        raise InputError(
            f'The method "{method.name}" answers only for Γ = 1, so it has no critical Γ. Fit '
            'again with the method "calibrated".'
        )


def for_effect(query: Query, question: Question, threshold: float | None = None) -> CriticalGamma:
    """The null is that the effect equals the threshold, which by default is no effect."""
    fit = query.fit
    _require_confounding(fit)
    require_positive(query.bounds, question, 1.0)
    value = question.no_effect if threshold is None else threshold
    return CriticalGamma(
        point=_where_line_fits(query, [question.quantity], value, in_intervals=False),
        ci=_where_line_fits(query, [question.quantity], value, in_intervals=True),
        null=question.null(fit.sample.labels.dose, value),
        alpha=query.alpha,
        assumptions=assumptions(fit.sensitivity, question),
    )


def for_curve(
    query: Query, threshold: float | None = None, test: Any = None, level: Level | None = None
) -> CriticalGamma:
    """The null is a flat line through the supported doses, at the threshold if there is one."""
    _require_confounding(query.fit)
    by_pairs = _is_by_pairs(query, test, threshold)
    doses = _thinned(supported_doses(query.bounds, query.doses, group_of(level)))
    labels = query.fit.sample.labels
    null = labels.words.flat if threshold is None else labels.words.flat_at.format(threshold)
    if level is not None:
        null += f" where {level}"
    found = CriticalGamma(1.0, 1.0, null, query.alpha, None, assumptions(query.fit.sensitivity))
    if len(doses) < _doses_needed(threshold):
        return found

    asked = [at_dose(dose, group_of(level)) for dose in doses]
    point = _where_line_fits(query, asked, threshold, in_intervals=False)
    if not by_pairs:
        ci = _where_line_fits(query, asked, threshold, in_intervals=True)
        return replace(found, point=point, ci=ci)
    ci = smallest_gamma(lambda gamma: _pair_limit(query.bounds, asked, gamma, query.alpha) <= 0)
    found = replace(found, point=point, ci=min(ci, point))
    if labels.levels:
        return found
    ends = doses[0], doses[-1]
    return replace(found, doses=ends, span=span_in_words(labels, *ends))


def _pair_limit(bounds: Bounds, asked: Sequence[Within], gamma: float, alpha: float) -> float:
    """The highest of the simultaneous lower limits on lower(a) − upper(b), over all pairs."""

    def limits(at: float) -> Floats:
        bounds.prepare(asked, at)
        lowers = [bounds.estimate(each, at, -1) for each in asked]
        uppers = [bounds.estimate(each, at, 1) for each in asked]
        return pair_limits(lowers, uppers, alpha)

    def lowest(top: float) -> Floats:
        keys = {at: ("pairs", tuple(asked), alpha, at) for at in up_to(top)}
        each = [bounds.cache.get(keys[at], partial(limits, at), lambda x: x.nbytes) for at in keys]
        return np.min(each, axis=0)

    own = float(interpolate(bounds.fit.sensitivity, lowest, gamma).max())
    if bounds.weaker is None:
        return own
    return max(own, _pair_limit(bounds.weaker, asked, gamma, alpha))


def _thinned(doses: Sequence[float]) -> tuple[float, ...]:
    """In order, and evenly spread among those given. The ends stay."""
    distinct = sorted(set(doses))
    places = np.linspace(0, len(distinct) - 1, min(len(distinct), _MOST_TESTED_DOSES))
    return tuple(distinct[place] for place in places.round().astype(int))


def _doses_needed(threshold: float | None) -> int:
    """Some flat line passes through any one dose."""
    return 2 if threshold is None else 1


def _is_by_pairs(query: Query, test: Any, threshold: float | None) -> bool:
    can_pair = threshold is None and query.uniform
    if test is None:
        return can_pair and query.fit.settings.estimator.is_calibrated
    if check.choice("test", test, ("pairs", "band")) == "band":
        return False
    require_calibrated(query.fit, **{spell('test="pairs"', 'test = "pairs"'): test})
    if not can_pair:
        raise InputError(
            'The test "pairs" compares the doses with each other, all at once. With a '
            '`threshold`, or without `uniform`, use the test "band".'
        )
    return True


def at_critical(query: Query, found: CriticalGamma) -> Query:
    """The intervals that a critical Γ rests on. A test by pairs uses no band."""
    gamma = min(found.ci, check.LARGEST_GAMMA)
    return replace(query, gammas=(gamma,), uniform=query.uniform and found.doses is None)


def flat_curve_cautions(
    query: Query, found: CriticalGamma, threshold: float | None, level: Level | None
) -> list[Caution]:
    cautions = []
    n_supported = len(supported_doses(query.bounds, query.doses, group_of(level)))
    if n_supported < min(_doses_needed(threshold), len(set(query.doses))):
        text = (
            "Too few of the doses have support for a verdict on the curve, so this critical Γ of 1 "
            "is no finding. Ask for doses that more kinds of row receive, or about the slope."
        )
        cautions = in_group([Caution(text, SupportWarning)], level)
    thinned = replace(query, chosen_doses=_thinned(query.doses))
    return cautions + curve_cautions(at_critical(thinned, found), level)
