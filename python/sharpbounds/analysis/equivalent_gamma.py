"""The bias from a hidden confounder like a measured covariate, and the Γ that allows as much."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sharpbounds.analysis.benchmark import NOISE, columns_of
from sharpbounds.analysis.critical import smallest_gamma
from sharpbounds.analysis.questions import Question
from sharpbounds.estimands.quantities import Ratio, Within
from sharpbounds.estimands.residual_scales import BiasScale, ResidualSd
from sharpbounds.inference.bounds import Bounds
from sharpbounds.inference.estimates import AnalyticEstimate
from sharpbounds.inference.fit import Fit
from sharpbounds.inference.gamma_grid import LOWER, UPPER
from sharpbounds.nuisance.crossfit import (
    Crossfit,
    Nuisances,
    Resources,
    gains_from_threads,
    retrain,
)
from sharpbounds.nuisance.partialling import honest_residuals
from sharpbounds.nuisance.predictions import Predictions
from sharpbounds.nuisance.scaled_sample import ScaledSample
from sharpbounds.numerics.arrays import Floats
from sharpbounds.numerics.streams import Purpose, lasting_stream
from sharpbounds.numerics.work import run_all
from sharpbounds.sensitivity import partial_r2

# The covariates that a refit hides, and whether it has a column of noise among them.
Variant = tuple[frozenset[str], bool]
Models = tuple[tuple[Crossfit, ...], ...]  # for each table, and each of its splits


class _Estimates(NamedTuple):
    """One fit's, with their scores. Those of two fits pair up, as their rows and folds do."""

    value: float
    effect: Any  # a ratio's log, or a plain number if it has no error to tell
    log_dose_sd: Any
    outcome_sd: float
    linear_r2: Any = (0.0, 0.0)  # of the hidden columns, with the dose's and outcome's residuals


class Twin(NamedTuple):
    """A hidden confounder like a covariate. The bias of a ratio is that of its log."""

    without: float  # the estimate without the covariate
    bias: float
    bias_high: float
    r2_dose: float
    r2_outcome: float

    @property
    def is_possible(self) -> bool:
        return self.r2_dose < 1 and self.r2_outcome <= 1


def _estimates(bounds: Bounds, question: Question) -> _Estimates:
    quantity, alpha = question.quantity, bounds.fit.settings.alpha
    value = float(bounds.answers([quantity], [1], alpha)[0, LOWER, 0])
    sd, scale = (bounds.estimate(Within(each), 1, 1) for each in (ResidualSd(), BiasScale()))
    effect = bounds.on_working_scale(quantity, 1, 1)[1]
    if isinstance(effect, AnalyticEstimate):  # an allowance for bias is common to both fits
        effect = replace(effect, extra_variance=0.0, exact_limit=None)
    return _Estimates(value, effect, sd.log() + scale.log() * -1, sd.value)


def _linear_r2(predictions: Predictions, full: ScaledSample) -> Floats:
    """The shares of a reduced fit's residuals that the hidden columns explain linearly."""

    def variances(w: Floats, e: Floats, y: Floats) -> Floats:
        dose = max(float(w @ e**2), 1e-300)
        return np.array([dose, max(w @ y**2 - (w @ (e * y)) ** 2 / dose, 1e-300)])

    left, before = (variances(*honest_residuals(predictions, each)) for each in (full, None))
    return 1 - left / before


def _twin(full: _Estimates, reduced: _Estimates, times: float, alpha: float) -> Twin:
    spread = reduced.log_dose_sd + full.log_dose_sd * -1
    # Two flexible fits differ by chance, which can hide a share that a line would find.
    r_dose = max(1 - math.exp(-2 * spread.value), reduced.linear_r2[0], 0)
    r_outcome = max(1 - (full.outcome_sd / reduced.outcome_sd) ** 2, reduced.linear_r2[1], 0)
    spread = replace(spread, value=-math.log(max(1 - r_dose, 1e-300)) / 2)
    twin = Twin(reduced.value, math.inf, math.inf, *partial_r2.twin_r2(r_dose, r_outcome, times))
    if not twin.is_possible:
        return twin
    if not all(isinstance(each.effect, AnalyticEstimate) for each in (full, reduced)):
        return twin._replace(bias=0.0, bias_high=0.0) if full.value == reduced.value else twin
    change = reduced.effect + full.effect * -1
    change *= math.copysign(1, change.value)
    # The bias is Δ times a growth that is steep in r_d, so each goes to its own limit, and the two
    # margins add in squares with the scores' correlation.
    r_high = max(1 - math.exp(-2 * spread.limit(1, alpha / 2)), r_dose)
    growth, steepest = (partial_r2.twin_growth(each, times) for each in (r_dose, r_high))
    if math.isinf(steepest):
        return twin._replace(bias=growth * change.value)
    slope = (
        change.value * (steepest - growth) / max(spread.limit(1, alpha / 2) - spread.value, 1e-300)
    )
    bias = replace(change * growth + spread * slope, value=growth * change.value)
    return twin._replace(bias=bias.value, bias_high=bias.limit(1, alpha / 2))


def _varied(scaled: ScaledSample, variant: Variant, seed: int) -> ScaledSample:
    hidden, has_noise = variant
    if has_noise:
        noise = lasting_stream(seed, Purpose.NOISE).standard_normal(scaled.sample.n)
        scaled = scaled.with_column(NOISE, noise)
    return scaled.hiding(columns_of(scaled.sample, hidden))


def _refit(
    fit: Fit, variant: Variant, models: Models | None, question: Question, device: str | None
) -> tuple[Models, _Estimates]:
    """`models` are the variant's, if it was trained before."""
    assert fit.learners is not None
    varied = [_varied(each.scaled, variant, fit.settings.seed) for each in fit.tables]
    models = models or tuple(
        retrain(scaled, fit.settings, table.repeats, fit.learners, device)
        for scaled, table in zip(varied, fit.tables, strict=True)
    )
    first, *others = (Nuisances(*pair, ()) for pair in zip(varied, models, strict=True))
    reduced = replace(fit, nuisances=first, imputations=tuple(others))
    bounds, shown = Bounds(reduced, progress=False), (frozenset[str](), variant[1])
    firsts = bounds.analytic.splits()[:: fit.settings.repeats]
    shares = [
        _linear_r2(split.predictions, _varied(table.scaled, shown, fit.settings.seed))
        for split, table in zip(firsts, fit.tables, strict=True)
    ]
    return models, _estimates(bounds, question)._replace(linear_r2=np.mean(shares, axis=0))


def _size(models: Models) -> int:
    trained = (x for own in models for each in own for x in each.distributions.values())
    return sum(each.regression.nbytes for each in trained)


def twins_of(
    bounds: Bounds,
    groups: dict[str, frozenset[str]],
    question: Question,
    times: float,
    learners: tuple[Any, Any],
    resources: Resources,
    *,
    keeps_models: bool,
) -> dict[str, Twin]:
    """Each refit shares the fit's folds and random streams, so that little else differs."""
    settings = replace(bounds.fit.settings, inference="analytic")
    nuisances = replace(bounds.fit.nuisances, draws=())
    fit = replace(bounds.fit, settings=settings, nuisances=nuisances, learners=learners)
    full = _estimates(Bounds(fit, False) if bounds.bootstrap else bounds, question)
    variants = [(each, False) for each in groups.values()]
    variants += [(frozenset(), True), (frozenset([NOISE]), True)]
    known = [bounds.cache.peek(("refit", each)) if keeps_models else None for each in variants]
    results = run_all(
        _refit,
        [(fit, *each, question, resources.device) for each in zip(variants, known, strict=True)],
        n_jobs=resources.n_jobs,
        progress=resources.progress,
        description="Refits",
        threaded=gains_from_threads(fit.sample, learners),
    )
    for variant, (models, _) in zip(variants, results, strict=True) if keeps_models else ():
        bounds.cache.get(("refit", variant), lambda kept=models: kept, _size)  # type: ignore[misc]
    *reduced, with_noise, without_noise = (estimates for _, estimates in results)
    twins = [_twin(full, each, times, settings.alpha) for each in reduced]
    noise = _twin(with_noise, without_noise, times, settings.alpha)._replace(without=full.value)
    return dict(zip([*groups, NOISE], [*twins, noise], strict=True))


def equivalent_gamma(bounds: Bounds, question: Question, bias: float) -> float:
    """The least Γ at which the fit's bounds allow so much bias towards the null."""
    quantity = question.quantity
    if is_ratio := isinstance(quantity, Ratio):
        quantity = replace(quantity, is_complement=False)

    def at(gamma: float) -> np.ndarray:
        answer = bounds.answers([quantity], [gamma], bounds.fit.settings.alpha)[0, :2, 0]
        return np.log(np.maximum(answer, 1e-300)) if is_ratio else answer

    if math.isinf(bias):
        return math.inf
    estimate = at(1)[LOWER]
    end = LOWER if estimate > 0 else UPPER
    return smallest_gamma(lambda gamma: abs(at(gamma)[end] - estimate) >= bias, bounds.grid.values)


def twin_table(bounds: Bounds, question: Question, twins: dict[str, Twin]) -> pd.DataFrame:
    table = pd.DataFrame(twins.values(), pd.Index(twins, name="covariate"))
    for name, biases in {"": table.pop("bias"), "_high": table.pop("bias_high")}.items():
        gammas = [equivalent_gamma(bounds, question, each) for each in biases]
        table.insert(len(table.columns) - 2, f"equivalent_gamma{name}", gammas)
    if not question.has_partial_r2:
        return table.drop(columns=["r2_dose", "r2_outcome"])
    slope, scale = (
        question.per * bounds.value(Within(x), 1, 1) for x in (question.estimand, BiasScale())
    )
    factors = [
        partial_r2.bias_factor(x.r2_dose, x.r2_outcome) if x.is_possible else math.inf
        for x in twins.values()
    ]
    table[["r2_dose", "r2_outcome"]] = table[["r2_dose", "r2_outcome"]].where(
        lambda x: x <= 1, math.inf
    )
    return table.assign(adjusted=slope - math.copysign(scale, slope) * np.array(factors))


def twin_cautions(twins: dict[str, Twin], table: pd.DataFrame, times: float) -> list[str]:
    """Why each infinite row is so."""
    texts, strength = [], "as strong as" if times == 1 else f"{times:g} times as strong as"
    for name in table.index[np.isinf(table["equivalent_gamma"])]:
        if (twin := twins[name]).is_possible:
            texts.append(
                f"A hidden confounder {strength} '{name}' could cause more bias than any Γ up to "
                "1,000 allows, so its equivalent Γ is infinite."
            )
        else:
            texts.append(
                f"No hidden confounder can be {strength} '{name}': it would have to explain more "
                f"than all that is left of the {'dose' if twin.r2_dose >= 1 else 'outcome'}. So "
                "that row is infinite, and gives no scale. Try a smaller `times`."
            )
    return texts
