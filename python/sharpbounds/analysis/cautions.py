"""The limits of an answer. Each warns when that answer is asked for, and is shown with it."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from sharpbounds.analysis.groups import Level, group_of
from sharpbounds.analysis.model_checks import model_cautions, poor_fit
from sharpbounds.analysis.questions import Query, Question
from sharpbounds.analysis.responses import unlike_responses
from sharpbounds.analysis.support import Support, eventless_levels, support_of
from sharpbounds.data.doses import below_zero
from sharpbounds.data.formulas.variables import is_named_as_log
from sharpbounds.data.levels import in_words, span_in_words
from sharpbounds.data.sample import Sample
from sharpbounds.effects.effect import Caution, Effect
from sharpbounds.errors import DataWarning, InferenceWarning, SupportWarning, spell, warn
from sharpbounds.estimands.dose import Dose
from sharpbounds.estimands.policy import Policy
from sharpbounds.estimands.quantities import Within, at_dose
from sharpbounds.inference.bounds import Bounds
from sharpbounds.nuisance.population import Group
from sharpbounds.numerics.arrays import effective_rows

# These decide a warning, and change no number.
_LEAST_DEGREES = 5  # of freedom; with fewer, the standard error is itself very unsure
_LEAST_DRAWN_CLUSTERS = 19.5  # 20 equal ones, but for rounding
_TAIL_ROWS = 5  # effective rows expected beyond the quantile that sets a bound
_LEAST_CARRYING_ROWS = 10  # among which leverage should be spread. The df allow for so few.
_LIKELY_STEP = 0.5  # the chance of a jump in the curve, above which it is more likely than not
_LEAST_TIED_ROWS = 3  # at an extreme outcome, for it to be a real limit, like 0 or 100%
_LEAST_STEP = 1e-6
_LONG_TAIL = 3  # times as far above the median as the least dose is below it
_WIDE_BANDWIDTH = 2  # times the widest that the calibrated method would choose


def warn_of(cautions: Iterable[Caution]) -> None:
    for caution in dict.fromkeys(cautions):
        warn(caution.text, caution.category)


def in_group(cautions: list[Caution], level: Level | None) -> list[Caution]:
    if level is None:
        return cautions
    return [Caution(f"Where {level}: {text}", category) for text, category in cautions]


def _of_inference(texts: Iterable[str]) -> list[Caution]:
    return [Caution(text, InferenceWarning) for text in texts if text]


def _rows_needed(gamma: float) -> float:
    """A bound's quantile leaves a share of 1/(1 + Γ) of the rows in its tail."""
    return _TAIL_ROWS * (1 + gamma)


def _too_few_clusters(bounds: Bounds) -> str:
    """For percentiles. The calibrated method allows for that in its degrees of freedom."""
    sampling = bounds.fit.sample.sampling
    if bounds.fit.settings.estimator.is_calibrated or not sampling.is_clustered:
        return ""
    count = effective_rows(sampling.totals(sampling.weights))
    if count >= _LEAST_DRAWN_CLUSTERS:
        return ""
    return (
        f"The bootstrap draws from what counts as {count:.0f} equal clusters, so its intervals run "
        "short. The calibrated method allows for so few."
    )


def _too_few_draws(query: Query) -> str:
    """Only the paper's methods take percentiles of the draws."""
    draws = query.fit.settings.n_boot
    needed = math.ceil(2 / query.alpha - 1e-9)
    if query.fit.settings.estimator.is_calibrated or draws >= needed:
        return ""
    return (
        f"{draws:,} bootstrap draws can't give {100 * (1 - query.alpha):g}% percentiles, so the "
        "intervals reach the most extreme draws, or Student's limits if those lie further. Fit "
        f"again with `n_boot` of at least {needed:,}, or use a larger `alpha`."
    )


def _fit_cautions(bounds: Bounds, effect: Effect | None = None) -> list[Caution]:
    """Those of the whole fit that bear on this effect, or else on the curve."""
    settings = bounds.fit.settings
    population = bounds.population
    texts = [*model_cautions(bounds), _too_few_clusters(bounds)]
    # A regression's coefficient is found from residuals, and doesn't lean on the outcome model.
    if effect is None or not effect.has_regression:
        texts.append(poor_fit(bounds))
    if effect is not None and not effect.is_smoothed:
        return _of_inference(texts)
    if settings.bandwidth == "bootstrap":
        texts.append(
            "The paper's choice of bandwidth ignores bias, so it favours wide ones. They can "
            "flatten the curve, and the intervals make no allowance for that. Set `bandwidth`, or "
            'compare with the method "calibrated".'
        )
    usual = population.rule_of_thumb / population.kernel.width
    is_wide = (population.given_bandwidth or 0) > _WIDE_BANDWIDTH * usual
    if is_wide and population.can_smooth:
        texts.append(
            f"A `bandwidth` of {settings.bandwidth:g} is far wider than these data need, which is "
            f"at most about {usual * population.axis.spread:.3g}. It can flatten the curve, and "
            "the intervals make no allowance for that. Leave it out, or give a smaller one."
        )
    return _of_inference(texts)


def support_cautions(query: Query) -> list[Caution]:
    """Of the curve's doses, where no interval is asked for."""
    asked = query.bounds.in_batches([at_dose(dose) for dose in query.doses], 1)
    supports = [support_of(query.bounds, each) for each in asked]
    by_dose = dict(zip(query.doses, supports, strict=True))
    return _little_support(query, by_dose) + _fit_cautions(query.bounds)


def curve_cautions(query: Query, level: Level | None = None) -> list[Caution]:
    """Of the curve's bounds and intervals."""
    group = group_of(level)
    supports = {dose: support_of(query.bounds, at_dose(dose, group)) for dose in query.doses}
    texts = [
        *_rough_intervals(query, supports),
        *_stops_at_extreme(query, supports, group),
        _too_few_draws(query),
        _steps_from_zero(query.fit.sample),
        unlike_responses(query.bounds, group),
    ]
    own = _little_support(query, supports) + _of_inference(texts)
    return in_group(own, level) + _fit_cautions(query.bounds)


def _steps_from_zero(sample: Sample) -> str:
    """With several doses, rows that have none of one can't follow the curve downwards."""
    clause = below_zero(sample, -_LEAST_STEP) if len(sample.doses) > 1 else ""
    if not clause:
        return ""
    return (
        f"Any step down {clause}. The curve then rests on the outcome model. Give such a dose a "
        "step of 0, or fit the rows that have some."
    )


def _little_support(query: Query, supports: dict[float, Support]) -> list[Caution]:
    weak = [dose for dose, support in supports.items() if support.reason]
    if not weak:
        return []
    worst = min(weak, key=lambda dose: supports[dose].n_effective)
    labels = query.fit.sample.labels
    name = in_words(labels, [worst])
    text = f"{name[0].upper()}{name[1:]} has little support: {supports[worst].cause}."
    others = [dose for dose in weak if dose != worst]
    if others:
        text += f" So {'does' if len(others) == 1 else 'do'} {in_words(labels, others)}."
    text += " The bounds there rest on the outcome model. See "
    text += spell('`results.plot("support")`', '`plot(fit, kind = "support")`')
    sound = [dose for dose in supports if dose not in weak]
    is_range = len(sound) > 1 and not any(min(sound) < dose < max(sound) for dose in weak)
    if is_range and not labels.levels:
        text += f", or ask for doses from {span_in_words(labels, min(sound), max(sound))}"
    return [Caution(text + ".", SupportWarning)]


def _rough_intervals(query: Query, supports: dict[float, Support]) -> list[str]:
    """Of supported doses; the others are already in doubt."""
    labels = query.fit.sample.labels
    sound = {dose: support for dose, support in supports.items() if not support.reason}
    gamma = max(query.gammas)
    needed = _rows_needed(gamma)
    thin = [dose for dose in sound if sound[dose].n_effective < needed]
    carried = [dose for dose in sound if sound[dose].degrees_of_freedom < _LEAST_DEGREES]
    near_steps = [dose for dose in sound if sound[dose].step_chance > _LIKELY_STEP]
    texts = []
    if thin:
        texts.append(
            f"Γ = {gamma:.4g} needs about {needed:.0f} effective rows, and there are fewer at "
            f"{in_words(labels, thin)}. Few rows lie in the tail that sets the bounds, so the "
            "intervals there lean on the outcome model. Rely on smaller values of Γ."
        )
    if carried and query.fit.sample.sampling.is_clustered:
        texts.append(
            f"A few clusters carry the estimate at {in_words(labels, carried)}: there are under "
            f"{_LEAST_DEGREES} degrees of freedom, so the intervals are rough. Ask for doses that "
            "more clusters receive."
        )
    if near_steps:
        texts.append(
            f"The curve seems to jump near {in_words(labels, near_steps)}. The intervals assume a "
            "curve without steps, and may miss there. If the place is known, fit each side of it "
            "separately."
        )
    return texts


def _stops_at_extreme(
    query: Query, supports: dict[float, Support], group: Group | None
) -> list[str]:
    """Where an answer stops at the sample's extreme outcome, which is not the population's."""
    fit = query.fit
    labels = fit.sample.labels
    gamma = max(query.gammas)
    doses = np.array(sorted(supports))
    asked = [at_dose(dose, group) for dose in doses.tolist()]
    answer = query.bounds.answers(asked, [gamma], query.alpha, uniform=query.uniform)
    cut_intervals: set[float] = set()
    cut_bounds: set[float] = set()
    sides = [(answer.lower[0], answer.ci_lower[0]), (answer.upper[0], answer.ci_upper[0])]
    for side, (bound, limit) in enumerate(sides):
        extreme = fit.outcome_range[side]
        if np.count_nonzero(fit.sample.outcome == extreme) >= _LEAST_TIED_ROWS:
            continue
        if extreme == fit.limits[side]:
            reaching = doses[limit == extreme]
            cut_intervals.update(dose for dose in reaching if not supports[dose].reason)
        else:
            cut_bounds.update(doses[bound == extreme])
    texts = []
    if cut_intervals:
        listed = in_words(labels, sorted(cut_intervals))
        texts.append(
            f"At Γ = {gamma:.4g} the interval for {listed} reaches "
            "the most extreme outcome observed, and stops there. If the outcome can go further, so "
            "may the true bounds. Fit again with other `limits`, or rely on smaller values of Γ."
        )
    if cut_bounds:
        texts.append(
            f"At Γ = {gamma:.4g} a bound for {in_words(labels, sorted(cut_bounds))} stops at the "
            "most extreme outcome observed. The true bound may lie beyond it, so report the "
            "interval, which goes on."
        )
    return texts


def effect_cautions(query: Query, question: Question) -> list[Caution]:
    effect = question.effect
    cautions = []
    for level in question.levels:
        if effect.curve_doses:
            cautions += curve_cautions(replace(query, chosen_doses=effect.curve_doses), level)
            continue
        own = _no_events(query, question, group_of(level))
        for row in effect.rows():
            for estimand in row.estimands(question.scale):
                asked = Within(estimand, group_of(level))
                own += _estimand_cautions(query, row, question.scale, asked)
        cautions += in_group(own, level)
    return list(dict.fromkeys(cautions + _fit_cautions(query.bounds, effect)))


def _no_events(query: Query, question: Question, group: Group | None) -> list[Caution]:
    means = question.effect.level_means()
    eventless = eventless_levels(query.bounds, means, group) if question.is_ratio and means else []
    if not eventless:
        return []
    text = (
        f"The data give the ratio little support: there are no events at "
        f'{in_words(query.fit.sample.labels, eventless)}. Use the scale "difference".'
    )
    return [Caution(text, SupportWarning)]


def _estimand_cautions(query: Query, effect: Effect, scale: str, asked: Within) -> list[Caution]:
    bounds = query.bounds
    dose = query.fit.sample.labels.dose
    name = effect.name(dose, scale)
    support = support_of(bounds, asked)
    if support.reason:
        text = f"The data give {name} little support: {support.reason}."
        if not any(split.concern for split in bounds.analytic.support(asked)):  # it has a remedy
            text += f" {effect.support_advice(asked.estimand)}"
        return [Caution(text, SupportWarning)]

    if effect.level_means() and isinstance(asked.estimand, Dose):
        name = in_words(query.fit.sample.labels, [asked.estimand.value])
    texts = []
    gamma = max(query.gammas)
    needed = _rows_needed(gamma**asked.estimand.power)
    if support.n_effective < needed:
        texts.append(
            f"Γ = {gamma:.4g} needs about {needed:.0f} effective rows, and {name} has "
            f"{support.n_effective:.0f}. Few rows lie in the tail that sets the bounds, so the "
            "interval leans on the outcome model. Rely on smaller values of Γ."
        )
    if support.degrees_of_freedom < _LEAST_DEGREES and query.fit.sample.sampling.is_clustered:
        texts.append(
            f"A few clusters carry the estimate of {name}: there are under {_LEAST_DEGREES} "
            "degrees of freedom, so the interval is rough."
        )
    if support.step_chance > _LIKELY_STEP:
        texts.append(
            f"The curve seems to jump near the dose to which {effect.change(dose)} moves rows. "
            "The interval assumes a curve without steps, and may miss."
        )
    if isinstance(asked.estimand, Policy):
        texts.append(unlike_responses(bounds, asked.group))
    population = bounds.populations(asked.group)[0]
    n_carrying = bounds.analytic.support(asked)[0].leverage_rows
    if n_carrying < min(_LEAST_CARRYING_ROWS, population.n / 10):
        texts.append(effect.leverage_caution(dose, n_carrying) + _advice_to_log(query.fit.sample))
    cautions = _of_inference(texts)

    n_outliers = np.count_nonzero(~population.axis.is_inlier(population.dose))
    if n_outliers and isinstance(asked.estimand, Policy):
        text = f"Rows whose dose is a gross outlier ({n_outliers:,} here) play no part in {name}."
        text += _advice_to_log(query.fit.sample)
        cautions.append(Caution(text, DataWarning))
    return cautions + effect.cautions(population)


def _advice_to_log(sample: Sample) -> str:
    """Only for a dose with a long upper tail and no negative values, which is no log already."""
    low, median, high = np.quantile(sample.dose, [0, 0.5, 1])
    if (
        low < 0
        or high - median < _LONG_TAIL * (median - low)
        or is_named_as_log(sample.labels.dose)
    ):
        return ""
    return " The dose is skewed, so its log may serve better."
