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
from sharpbounds.inference.ladder import LOWER, UPPER
from sharpbounds.learners.crossfit import Crossfit, Nuisances, Resources, retrain
from sharpbounds.learners.scaled_sample import ScaledSample
from sharpbounds.streams import Purpose, lasting_stream
from sharpbounds.work import run_all

# The columns that a refit hides, and whether it has one of noise after them.
Variant = tuple[tuple[bool, ...], bool]
Answer = tuple[float, float]  # the estimate, and the equivalent Γ


def _scaled(fit: Fit, variant: Variant) -> ScaledSample:
    scaled, (hidden, has_noise) = fit.scaled, variant
    if has_noise:
        random = lasting_stream(fit.settings.seed, Purpose.NOISE)
        scaled = scaled.with_column(NOISE, random.standard_normal(fit.sample.n))
    return scaled.hiding(np.array(hidden, dtype=bool))


def _reach(bounds: Bounds, question: Question, target: float) -> Answer:
    def at(gamma: float) -> np.ndarray:
        return bounds.answers([question.quantity], [gamma], bounds.fit.settings.alpha)[0, :, 0]

    def reaches(gamma: float) -> bool:
        answer, slack = at(gamma), 1e-9 * abs(target)
        return bool(answer[LOWER] - slack <= target <= answer[UPPER] + slack)

    return float(at(1)[LOWER]), smallest_gamma(reaches, bounds.ladder)


def _refit(
    fit: Fit,
    variant: Variant,
    models: tuple[Crossfit, ...] | None,
    question: Question,
    target: float,
    device: str | None,
) -> tuple[tuple[Crossfit, ...], Answer]:
    """`models` are the variant's, if it was trained before."""
    scaled = _scaled(fit, variant)
    assert fit.learners is not None
    models = models or retrain(scaled, fit.settings, fit.nuisances.repeats, fit.learners, device)
    reduced = replace(fit, nuisances=Nuisances(scaled, models, ()))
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
    seen = (False,) * len(fit.sample.columns)
    variants = [(tuple(columns_of(fit.sample, each).tolist()), False) for each in groups.values()]
    variants += [((*seen, False), True), ((*seen, True), True)]
    known = [bounds.cache.peek(("refit", each)) if keeps_models else None for each in variants]
    calls = [
        (fit, *each, question, target, resources.device)
        for each in zip(variants, known, strict=True)
    ]
    results = run_all(
        _refit, calls, n_jobs=resources.n_jobs, progress=resources.progress, description="Refits"
    )
    for variant, (models, _) in zip(variants, results, strict=True) if keeps_models else ():
        bounds.cache.get(("refit", variant), lambda kept=models: kept, _size)  # type: ignore[misc]
    *answers, (with_noise, _), (without_noise, _) = (answer for _, answer in results)
    # The fit itself lacks the noise, so it must reach as far as the noise moves an estimate.
    answers.append(_reach(bounds, question, target + with_noise - without_noise))
    index = pd.Index([*groups, NOISE], name="covariate")
    return pd.DataFrame(answers, index, ["without", "equivalent_gamma"])


def _size(models: tuple[Crossfit, ...]) -> int:
    return sum(x.outcome.regression.nbytes + x.dose.regression.nbytes for x in models)
