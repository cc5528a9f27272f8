"""How far each measured covariate moves the dose's density."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds.analysis.retraining import recover_learner
from sharpbounds.config.arguments import choice
from sharpbounds.data.sample import Sample
from sharpbounds.errors import InputError
from sharpbounds.inference.fit import Fit
from sharpbounds.nuisance.crossfit import Resources, built_in_learner, fit_external_role
from sharpbounds.nuisance.learners.task import Model, Task
from sharpbounds.nuisance.offsets import less_offsets, linear_offsets, shifted
from sharpbounds.nuisance.propensity import Propensity
from sharpbounds.nuisance.regression import FoldModels
from sharpbounds.numerics.arrays import ALL, Bools, Floats
from sharpbounds.numerics.streams import Purpose, lasting_stream
from sharpbounds.numerics.work import run_all
from sharpbounds.smoothing.kernels import clip_densities

NOISE = "(noise)"
_ROWS_PER_CHUNK, _MOST_PER_CHUNK = 1_000_000, 26  # reduced models × rows, and those models
_MOST_SHARED = 5_000_000  # rows × columns; beyond it, every fold's decomposition is much to hold


def resolve_groups(sample: Sample, groups: Any) -> dict[str, frozenset[str]]:
    """Each row's name, and the covariates that leave together."""
    if not sample.covariates:
        raise InputError("A benchmark leaves out a covariate, and this fit has none. Add some.")
    known = {each.label: each.sources for each in sample.coding.variables if each.sources}
    known |= {name: (name,) for name in sample.covariates}

    def listed(members: Any) -> list[Any]:
        is_many = isinstance(members, Iterable) and not isinstance(members, str)
        if not (items := list(members) if is_many else [members]):
            raise InputError("`groups` holds an empty group. Name at least one covariate in each.")
        return items

    if groups is None:
        groups = sorted(sample.covariates)
    if not isinstance(groups, Mapping):
        groups = {" + ".join(map(str, listed(each))): each for each in listed(groups)}
    if NOISE in groups or not groups:
        raise InputError(f'`groups` must hold at least one group, and none named "{NOISE}".')
    return {
        str(name): frozenset(
            source
            for each in listed(members)
            for source in known[choice("groups", each, sorted(known))]
        )
        for name, members in groups.items()
    }


def columns_of(sample: Sample, covariates: frozenset[str]) -> Bools:
    return np.array([not covariates.isdisjoint(x.sources) for x in sample.columns], dtype=bool)


def _full_tasks(fit: Fit, learner: Any) -> list[Task]:
    """The dose's, by fold, with a column of noise after the covariates."""
    scaled, seed, crossfit = fit.scaled, fit.settings.seed, fit.nuisances.repeats[0]
    options = {"with_terms": crossfit.dose.has_terms, "every_row": learner is not None}
    folds = scaled.tasks(Purpose.DOSE, crossfit.folds, seed, 0, **options)
    noise = lasting_stream(seed, Purpose.NOISE).standard_normal(len(folds[0].features))
    features = np.insert(folds[0].features, len(fit.sample.columns), noise, axis=1)
    return [replace(task, features=features) for task in folds]


def _starts(fit: Fit, device: str | None) -> list[Model]:
    """By fold, the built-in learner's model that sees every column."""
    folds = _full_tasks(fit, None)
    if (absorber := fit.scaled.absorber) is not None:
        offsets = linear_offsets(absorber, folds[0].target.value, folds[0].features)
        folds = less_offsets(folds, offsets)
    return built_in_learner(fit.nuisances.repeats[0].dose.configs).fit(folds, device)


def _densities(
    fit: Fit, masks: list[Bools], learner: Any, starts: list[Model], device: str | None
) -> list[Floats]:
    """f(T | X) out of fold, with a column of noise added and each mask's columns hidden.

    The models share their folds and random streams, and networks start from one that saw every
    column, so that little but the mask differs.
    """
    scaled, sample, crossfit = fit.scaled, fit.sample, fit.nuisances.repeats[0]
    folds = _full_tasks(fit, learner)
    features, rows = (
        folds[0].features,
        np.arange(sample.n)[ALL if learner is not None else scaled.training_rows],
    )
    terms = scaled.terms(Purpose.DOSE)[: folds[0].n_terms]
    masks = [np.array([*mask, *(term.uses(mask) for term in terms)]) for mask in masks]
    inputs, count = [features] * len(masks), len(sample.columns)
    if terms and scaled.basis.indices:  # a hidden covariate leaves them too
        columns = features[:, :count]
        values = (scaled.basis.hiding(x[:count], columns).values(terms, columns) for x in masks)
        inputs = [np.hstack([features[:, : count + 1], each]) for each in values]
    elif learner is None and sample.n * features.shape[1] <= _MOST_SHARED:
        folds = [replace(task, path=task.ridge_path()) for task in folds]
    offsets, by_mask = [np.zeros(len(rows))] * len(masks), [folds] * len(masks)
    if scaled.absorber is not None:
        dose = folds[0].target.value
        offsets = [
            linear_offsets(scaled.absorber, dose, *x) for x in zip(inputs, masks, strict=True)
        ]
        by_mask = [less_offsets(folds, each) for each in offsets]
    hiding = [
        [replace(task, features=seen, hidden=mask) for task in own]
        for seen, mask, own in zip(inputs, masks, by_mask, strict=True)
    ]
    models: list[Model] = []
    if learner is None:
        built_in = built_in_learner(crossfit.dose.configs)
        tasks = [replace(x, start=y) for own in hiding for x, y in zip(own, starts, strict=True)]
        models = built_in.fit(tasks, device)
    else:
        for tasks in hiding:
            models += fit_external_role(scaled, Purpose.DOSE, learner, tasks, (NOISE,))
    densities = []
    for start, seen, offset in zip(range(0, len(models), len(folds)), inputs, offsets, strict=True):
        regression = FoldModels(tuple(models[start : start + len(folds)]))
        parts = shifted(regression.parts(seen, crossfit.folds[rows], rows), offset)
        density = Propensity(scaled.axis, parts).density(sample.dose[rows])
        densities.append(clip_densities(density, fit.settings.clip or 0))
    return densities


def _spread_of_ratio(full: Floats, reduced: Floats, weights: Floats) -> list[float]:
    ratio = np.maximum(full / reduced, reduced / full)
    order = np.argsort(ratio)
    places = np.searchsorted(np.cumsum(weights[order]) / weights.sum(), [0.5, 0.95])
    return [*ratio[order[places]], ratio.max()]


def benchmark_table(
    fit: Fit, groups: dict[str, frozenset[str]], learner: Any, resources: Resources
) -> pd.DataFrame:
    """For imputed tables, the mean of each one's."""
    first, *others = (_one_table(each, groups, learner, resources) for each in fit.by_table())
    return sum(others, first) / len(fit.tables)


def _one_table(
    fit: Fit, groups: dict[str, frozenset[str]], learner: Any, resources: Resources
) -> pd.DataFrame:
    sample = fit.sample
    is_built_in = isinstance(fit.nuisances.repeats[0].dose.regression, FoldModels)
    learner = None if is_built_in else recover_learner(fit, Purpose.DOSE, learner)
    masks = [
        np.append(columns_of(sample, members), False) for members in (frozenset(), *groups.values())
    ]
    masks.append(np.arange(len(sample.columns) + 1) == len(sample.columns))
    size = int(np.clip(_ROWS_PER_CHUNK // sample.n, 1, _MOST_PER_CHUNK)) if is_built_in else 1
    run = partial(run_all, n_jobs=resources.n_jobs, description="Benchmarks", threaded=is_built_in)
    starts = run(_starts, [(fit, resources.device)], progress=False)[0] if is_built_in else []
    chunks = run(
        _densities,
        [
            (fit, masks[i : i + size], learner, starts, resources.device)
            for i in range(0, len(masks), size)
        ],
        progress=resources.progress,
    )
    rows = fit.scaled.training_rows if is_built_in else ALL
    usable = fit.scaled.axis.is_inlier(sample.dose[rows])
    full, *others = (density[usable] for chunk in chunks for density in chunk)
    return pd.DataFrame(
        [_spread_of_ratio(full, other, sample.weights[rows][usable]) for other in others],
        index=pd.Index([*groups, NOISE], name="covariate"),
        columns=["median", "q95", "max"],
    )
