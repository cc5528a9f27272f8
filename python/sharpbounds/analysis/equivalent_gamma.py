"""The confounding that would have accounted for a covariate, had it been hidden."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds.analysis.benchmark import NOISE, columns_of
from sharpbounds.analysis.critical import smallest_gamma
from sharpbounds.analysis.questions import Question
from sharpbounds.fit import Fit
from sharpbounds.inference.bounds import Bounds
from sharpbounds.inference.gamma_grid import LOWER, UPPER
from sharpbounds.nuisance.crossfit import (
    Crossfit,
    Nuisances,
    Resources,
    gains_from_threads,
    retrain,
)
from sharpbounds.nuisance.scaled_sample import ScaledSample
from sharpbounds.streams import Purpose, lasting_stream
from sharpbounds.work import run_all

# The covariates that a refit hides, and whether it has a column of noise among them.
Variant = tuple[frozenset[str], bool]
Models = tuple[tuple[Crossfit, ...], ...]  # for each table, and each of its splits
Answer = tuple[float, float]  # the estimate, and the equivalent Γ


def _varied(scaled: ScaledSample, variant: Variant, seed: int) -> ScaledSample:
    hidden, has_noise = variant
    if has_noise:
        noise = lasting_stream(seed, Purpose.NOISE).standard_normal(scaled.sample.n)
        scaled = scaled.with_column(NOISE, noise)
    return scaled.hiding(columns_of(scaled.sample, hidden))


def _reach(bounds: Bounds, question: Question, target: float) -> Answer:
    def at(gamma: float) -> np.ndarray:
        return bounds.answers([question.quantity], [gamma], bounds.fit.settings.alpha)[0, :, 0]

    def reaches(gamma: float) -> bool:
        answer, slack = at(gamma), 1e-9 * abs(target)
        return bool(answer[LOWER] - slack <= target <= answer[UPPER] + slack)

    return float(at(1)[LOWER]), smallest_gamma(reaches, bounds.grid.values)


def _refit(
    fit: Fit,
    variant: Variant,
    models: Models | None,
    question: Question,
    target: float,
    device: str | None,
) -> tuple[Models, Answer]:
    """`models` are the variant's, if it was trained before."""
    assert fit.learners is not None
    varied = [_varied(each.scaled, variant, fit.settings.seed) for each in fit.tables]
    models = models or tuple(
        retrain(scaled, fit.settings, table.repeats, fit.learners, device)
        for scaled, table in zip(varied, fit.tables, strict=True)
    )
    first, *others = (Nuisances(*pair, ()) for pair in zip(varied, models, strict=True))
    reduced = replace(fit, nuisances=first, imputations=tuple(others))
    return models, _reach(Bounds(reduced, progress=False), question, target)


def equivalent_gammas(
    bounds: Bounds,
    groups: dict[str, frozenset[str]],
    question: Question,
    learners: tuple[Any, Any],
    resources: Resources,
    *,
    keeps_models: bool,
) -> pd.DataFrame:
    """Each refit shares the fit's folds and random streams, so that little else differs."""
    full = bounds.fit
    # Only bounds are asked for, so no bootstrap draws are needed.
    settings = replace(full.settings, inference="analytic")
    fit = replace(
        full, settings=settings, nuisances=replace(full.nuisances, draws=()), learners=learners
    )
    target = float(bounds.answers([question.quantity], [1], settings.alpha)[0, LOWER, 0])
    variants = [(each, False) for each in groups.values()]
    variants += [(frozenset(), True), (frozenset([NOISE]), True)]
    known = [bounds.cache.peek(("refit", each)) if keeps_models else None for each in variants]
    calls = [
        (fit, *each, question, target, resources.device)
        for each in zip(variants, known, strict=True)
    ]
    results = run_all(
        _refit,
        calls,
        n_jobs=resources.n_jobs,
        progress=resources.progress,
        description="Refits",
        threaded=gains_from_threads(fit.sample, learners),
    )
    for variant, (models, _) in zip(variants, results, strict=True) if keeps_models else ():
        bounds.cache.get(("refit", variant), lambda kept=models: kept, _size)  # type: ignore[misc]
    *answers, (with_noise, _), (without_noise, _) = (answer for _, answer in results)
    # The fit itself lacks the noise, so it must reach as far as the noise moves an estimate.
    answers.append(_reach(bounds, question, target + with_noise - without_noise))
    index = pd.Index([*groups, NOISE], name="covariate")
    return pd.DataFrame(answers, index, ["without", "equivalent_gamma"])


def _size(models: Models) -> int:
    return sum(
        x.regression.nbytes for own in models for each in own for x in each.distributions.values()
    )
