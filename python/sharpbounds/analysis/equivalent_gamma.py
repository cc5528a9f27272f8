"""The bias from a hidden confounder like a measured covariate, and the Γ that allows as much.

How far the estimate moves without the covariate, and the covariate's two partial R², give the bias
of a confounder as strong, as in Cinelli and Hazlett's benchmarks.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sharpbounds import arguments as check
from sharpbounds.analysis.benchmark import (
    NOISE,
    columns_of,
    density_ratios,
    read_groups,
    warn_of_predicted,
    with_noise,
)
from sharpbounds.analysis.cautions import effect_cautions, warn_of
from sharpbounds.analysis.critical import smallest_gamma
from sharpbounds.analysis.questions import Query, Question, assumptions, require_calibrated
from sharpbounds.analysis.reduced_slopes import (
    Figures,
    needs_no_training,
    residual_variances,
    slope_without,
)
from sharpbounds.analysis.retraining import recover_learners
from sharpbounds.analysis.robustness import OmittedVariableBias
from sharpbounds.analysis.tables import require_positive
from sharpbounds.analysis.weight_squares import weights_mean_square
from sharpbounds.effects.effect import CovariateGroups
from sharpbounds.errors import InferenceWarning, warn
from sharpbounds.estimands.levels import DifferenceBiasScale
from sharpbounds.estimands.quantities import Within
from sharpbounds.estimands.residual_sd import honest_residuals
from sharpbounds.inference.bounds import Bounds
from sharpbounds.inference.fit import Fit
from sharpbounds.nuisance.crossfit import Crossfit, Nuisances, gains_from_threads, retrain
from sharpbounds.nuisance.predictions import Predictions
from sharpbounds.nuisance.scaled_sample import ScaledSample
from sharpbounds.numerics.arrays import Floats
from sharpbounds.numerics.work import in_threads
from sharpbounds.sensitivity import partial_r2

Models = tuple[tuple[Crossfit, ...], ...]  # for each table, and each of its splits


class BenchmarkConfounder(NamedTuple):
    """A hidden confounder like a covariate. The bias of a ratio is that of its log."""

    without: float  # the estimate without the covariate
    r2_dose: float
    r2_outcome: float
    bias: float = math.inf
    bias_high: float = math.inf  # its upper confidence limit

    @property
    def is_possible(self) -> bool:
        return self.r2_dose < 1 and self.r2_outcome <= 1


class _Refit(NamedTuple):
    hidden: frozenset[str] = frozenset()  # the covariates that it leaves out
    has_noise: bool = False  # whether a column of noise is added to them all


def benchmark_table(
    query: Query, question: Question | None, groups: Any, times: Any, learner: Any
) -> pd.DataFrame:
    """The ratios of densities and, for a question, the equivalent Γs."""
    fit = query.fit
    if question is None:
        table = density_ratios(query, groups, times, learner)
    else:
        confounders = benchmark_confounders(query, question, groups, times, learner)
        gammas, _ = equivalent_gammas(query.bounds, question, confounders, times)
        dose_learner = None if learner is None else recover_learners(fit, learner)[1]
        ratios = density_ratios(query, groups, learner=dose_learner)
        table = ratios.join(gammas, how="inner")
        if sentence := assumptions(fit.sensitivity, question):
            table.attrs["assumptions"] = sentence
    warn_of_predicted(fit, groups)
    return table


def benchmark_confounders(
    query: Query, question: Question, groups: Any, times: Any, learner: Any = None
) -> dict[str, BenchmarkConfounder]:
    """One for each group of covariates, and one for a column of noise."""
    bounds = query.bounds
    sample = query.fit.sample
    require_calibrated(query.fit, contrast=question)
    require_positive(bounds, question, 1.0)
    left_out = question.effect.benchmarked(sample, read_groups(sample, groups), groups is not None)
    times = check.positive("times", times)

    def compute() -> dict[str, BenchmarkConfounder]:
        if needs_no_training(bounds.fit, question):
            return _from_stand_ins(query, question, left_out, times)
        return _from_refits(query, question, left_out, times, learner)

    if learner is None:
        key = ("confounders", tuple(left_out.items()), question, times, query.alpha)
        confounders = bounds.cache.get(key, compute).copy()
    else:  # what the caller's learner gives is not the fit's own answer, so it is not kept
        confounders = compute()
    warn_of(effect_cautions(query.at(1.0), question))
    return confounders


def _from_stand_ins(
    query: Query, question: Question, groups: CovariateGroups, times: float
) -> dict[str, BenchmarkConfounder]:
    """The full slope is worked out in the same way as the others, so that little else differs."""
    bounds, alpha = query.bounds, query.alpha
    answer = bounds.answer(question.quantity, 1)
    value = float(answer.lower)
    figures = partial(slope_without, bounds, question, answer.df)
    full = figures(frozenset())

    def without(members: frozenset[str]) -> BenchmarkConfounder:
        reduced = figures(members)
        confounder = _confounder(full, reduced, times, alpha)
        return confounder._replace(without=value + reduced.value - full.value)

    confounders = in_threads(without, groups.values())
    noisy = figures(frozenset(), adds_noise=True)
    noise = _confounder(noisy, full, times, alpha)._replace(without=value)
    return dict(zip([*groups, NOISE], [*confounders, noise], strict=True))


def _from_refits(
    query: Query, question: Question, groups: CovariateGroups, times: float, learner: Any
) -> dict[str, BenchmarkConfounder]:
    """Each refit shares the fit's folds and random streams, so that little else differs."""
    bounds, resources, alpha = query.bounds, query.resources, query.alpha
    learners = recover_learners(bounds.fit, learner)
    fit = replace(
        bounds.fit,
        settings=replace(bounds.fit.settings, inference="analytic"),
        nuisances=replace(bounds.fit.nuisances, draws=()),
        learners=learners,
    )
    full = _figures(Bounds(fit, progress=False) if bounds.bootstrap else bounds, question)

    refits = [_Refit(members) for members in groups.values()]
    refits += [_Refit(has_noise=True), _Refit(frozenset([NOISE]), has_noise=True)]
    calls = []
    for refit in refits:
        kept = bounds.cache.peek(("refit", refit)) if learner is None else None
        calls.append((fit, refit, kept, question, resources.device))
    threaded = gains_from_threads(fit.sample, learners)
    results = resources.run(_run_refit, calls, "Refits", threaded=threaded)
    if learner is None:
        for refit, (models, _) in zip(refits, results, strict=True):
            _keep(bounds, refit, models)

    *reduced, noisy, without_noise = (estimates for _, estimates in results)
    confounders = [_confounder(full, each, times, alpha) for each in reduced]
    noise = _confounder(noisy, without_noise, times, alpha)._replace(without=full.value)
    return dict(zip([*groups, NOISE], [*confounders, noise], strict=True))


def _keep(bounds: Bounds, refit: _Refit, models: Models) -> None:
    """So that another effect's benchmark trains nothing."""
    crossfits = [crossfit for table in models for crossfit in table]
    size = sum(x.regression.nbytes for each in crossfits for x in each.distributions.values())
    bounds.cache.get(("refit", refit), lambda: models, lambda _: size)


def _sample_for(refit: _Refit, scaled: ScaledSample, seed: int) -> ScaledSample:
    if refit.has_noise:
        scaled = with_noise(scaled, seed)
    return scaled.hiding(columns_of(scaled.sample, refit.hidden))


def _run_refit(
    fit: Fit, refit: _Refit, models: Models | None, question: Question, device: str | None
) -> tuple[Models, Figures]:
    """`models` are the refit's, if it was trained before."""
    assert fit.learners is not None
    seed = fit.settings.seed
    samples = [_sample_for(refit, table.scaled, seed) for table in fit.tables]
    if models is None:
        models = tuple(
            retrain(scaled, fit.settings, table.repeats, fit.learners, device)
            for scaled, table in zip(samples, fit.tables, strict=True)
        )
    first, *others = (Nuisances(*pair, ()) for pair in zip(samples, models, strict=True))
    bounds = Bounds(replace(fit, nuisances=first, imputations=tuple(others)), progress=False)

    if question.effect.level_means():  # its R² are not those of lines in the dose
        return models, _figures(bounds, question)
    nothing_hidden = _Refit(has_noise=refit.has_noise)
    first_splits = bounds.analytic.splits()[:: fit.settings.repeats]
    shares = [
        _linear_r2(split.predictions, _sample_for(nothing_hidden, table.scaled, seed))
        for split, table in zip(first_splits, fit.tables, strict=True)
    ]
    return models, _figures(bounds, question)._replace(linear_r2=np.mean(shares, axis=0))


def _figures(bounds: Bounds, question: Question) -> Figures:
    value = bounds.answer(question.quantity, 1).lower
    # A slope's scale is the outcome's sd over the dose's. A difference has 1/ν for the dose's.
    scales = question.effect.bias_scales()
    outcome_sd, ratio_of_sds = (bounds.estimate(Within(each), 1, 1) for each in scales)
    effect = bounds.working_estimate(question.quantity, 1, 1)
    if effect is not None:  # an allowance for bias is common to both fits
        effect = replace(effect, extra_variance=0.0)
    log_dose_sd = outcome_sd.log() + ratio_of_sds.log() * -1
    if isinstance(scales[1], DifferenceBiasScale):
        squares = [weights_mean_square(table, scales[1]) for table in bounds.fit.tables]
        log_dose_sd = replace(log_dose_sd, value=-math.log(np.mean(squares)) / 2)
    return Figures(float(value), effect, log_dose_sd, outcome_sd.value)


def _linear_r2(predictions: Predictions, full: ScaledSample) -> Floats:
    """The shares of a reduced fit's residuals that the hidden columns explain linearly."""
    with_columns = residual_variances(*honest_residuals(predictions, full))
    return 1 - with_columns / residual_variances(*honest_residuals(predictions, None))


def _confounder(full: Figures, reduced: Figures, times: float, alpha: float) -> BenchmarkConfounder:
    """Its bias is the change in the estimate, times a growth that depends on R² with the dose."""
    log_sd_ratio = reduced.log_dose_sd + full.log_dose_sd * -1
    # Two flexible fits differ by chance, which can hide a share that a line would find.
    r2_dose = max(1 - math.exp(-2 * log_sd_ratio.value), reduced.linear_r2[0], 0)
    r2_outcome = max(1 - (full.outcome_sd / reduced.outcome_sd) ** 2, reduced.linear_r2[1], 0)
    log_sd_ratio = replace(log_sd_ratio, value=-math.log(max(1 - r2_dose, 1e-300)) / 2)
    confounder = BenchmarkConfounder(reduced.value, *partial_r2.twin_r2(r2_dose, r2_outcome, times))
    if not confounder.is_possible:
        return confounder
    if full.effect is None or reduced.effect is None:
        is_unmoved = full.value == reduced.value
        return confounder._replace(bias=0.0, bias_high=0.0) if is_unmoved else confounder

    change = reduced.effect + full.effect * -1
    change *= math.copysign(1, change.value)
    growth = partial_r2.twin_growth(r2_dose, times)
    confounder = confounder._replace(bias=growth * change.value)

    # The growth is steep in R², so the delta method takes the chord to that R²'s own upper limit.
    highest_log_ratio = log_sd_ratio.limit(1, alpha / 2)
    highest_r2 = max(1 - math.exp(-2 * highest_log_ratio), r2_dose)
    highest_growth = partial_r2.twin_growth(highest_r2, times)
    if math.isinf(highest_growth):
        return confounder
    chord = (highest_growth - growth) / max(highest_log_ratio - log_sd_ratio.value, 1e-300)
    bias = change * growth + log_sd_ratio * (change.value * chord)
    return confounder._replace(bias_high=replace(bias, value=confounder.bias).limit(1, alpha / 2))


def equivalent_gamma(bounds: Bounds, question: Question, bias: float) -> float:
    """The least Γ at which the fit's bounds allow so much bias towards the null."""
    if math.isinf(bias):
        return math.inf
    quantity = question.quantity
    estimate = bounds.row(quantity, 1).lower  # a ratio's row is on the log scale, like its bias

    def allows_bias(gamma: float) -> bool:
        row = bounds.row(quantity, gamma)
        return abs((row.lower if estimate > 0 else row.upper) - estimate) >= bias

    return smallest_gamma(allows_bias)


def equivalent_gammas(
    bounds: Bounds, question: Question, confounders: dict[str, BenchmarkConfounder], times: float
) -> tuple[pd.DataFrame, list[str]]:
    """A row per confounder, and the reason for each infinite one, of which it warns."""
    rows, reasons = [], []
    for name, confounder in confounders.items():
        row = {
            "without": confounder.without,
            "equivalent_gamma": equivalent_gamma(bounds, question, confounder.bias),
            "equivalent_gamma_high": equivalent_gamma(bounds, question, confounder.bias_high),
        }
        if question.has_partial_r2:
            row |= _partial_r2_columns(OmittedVariableBias(bounds, question), confounder)
        rows.append(row)
        if math.isinf(row["equivalent_gamma"]):
            reasons.append(_why_infinite(name, confounder, times))
            warn(reasons[-1], InferenceWarning)
    return pd.DataFrame(rows, pd.Index(confounders, name="covariate")), reasons


def _partial_r2_columns(
    bias: OmittedVariableBias, confounder: BenchmarkConfounder
) -> dict[str, float]:
    factor = math.inf
    if confounder.is_possible:
        factor = partial_r2.bias_factor(confounder.r2_dose, confounder.r2_outcome)
    estimate = bias.estimate.value
    return {
        "r2_dose": confounder.r2_dose if confounder.r2_dose <= 1 else math.inf,
        "r2_outcome": confounder.r2_outcome if confounder.r2_outcome <= 1 else math.inf,
        "adjusted": estimate - math.copysign(bias.scale.value, estimate) * factor,
    }


def _why_infinite(name: str, confounder: BenchmarkConfounder, times: float) -> str:
    strength = "as strong as" if times == 1 else f"{times:g} times as strong as"
    if confounder.is_possible:
        return (
            f"A hidden confounder {strength} '{name}' could cause more bias than any Γ up to "
            "1,000 allows, so its equivalent Γ is infinite."
        )
    return (
        f"No hidden confounder can be {strength} '{name}': it would have to explain more "
        f"than all that is left of the {'dose' if confounder.r2_dose >= 1 else 'outcome'}. So "
        "that row is infinite, and gives no scale. Try a smaller `times`."
    )
