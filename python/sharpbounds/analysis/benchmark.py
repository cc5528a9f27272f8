"""How far each measured covariate moves the dose's density."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds._arrays import ALL, Bools, Floats
from sharpbounds.analysis.retraining import recover_learner
from sharpbounds.arguments import choice
from sharpbounds.data.sample import Sample
from sharpbounds.errors import InputError
from sharpbounds.fit import Fit
from sharpbounds.nuisance.crossfit import Resources, built_in_learner, fit_external_role
from sharpbounds.nuisance.learners.task import Model
from sharpbounds.nuisance.offsets import less_offsets, linear_offsets, shifted
from sharpbounds.nuisance.propensity import Propensity
from sharpbounds.nuisance.regression import FoldModels
from sharpbounds.smoothing.kernels import clip_densities
from sharpbounds.streams import Purpose, lasting_stream
from sharpbounds.work import run_all

NOISE = "(noise)"
_ROWS_PER_CHUNK, _MOST_PER_CHUNK = 1_000_000, 26  # reduced models × rows, and those models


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


def _densities(fit: Fit, masks: list[Bools], learner: Any, device: str | None) -> list[Floats]:
    """f(T | X) out of fold, with a column of noise added and each mask's columns hidden.

    The models share their folds and random streams, and networks start from one that saw every
    column, so that little but the mask differs.
    """
    scaled, sample, seed = fit.scaled, fit.sample, fit.settings.seed
    crossfit = fit.nuisances.repeats[0]
    options = {"with_terms": crossfit.dose.has_terms, "every_row": learner is not None}
    folds = scaled.tasks(Purpose.DOSE, crossfit.folds, seed, 0, **options)
    rows = np.arange(sample.n)[scaled.training_rows if learner is None else ALL]
    noise = lasting_stream(seed, Purpose.NOISE).standard_normal(len(rows))
    features = np.insert(folds[0].features, len(sample.columns), noise, axis=1)
    terms = scaled.terms(Purpose.DOSE)[: folds[0].n_terms]
    masks = [np.array([*mask, *(term.uses(mask) for term in terms)]) for mask in masks]
    inputs, count = [features] * len(masks), len(sample.columns)
    if terms and scaled.basis.indices:  # a hidden covariate leaves them too
        columns = features[:, :count]
        values = (scaled.basis.hiding(x[:count], columns).values(terms, columns) for x in masks)
        inputs = [np.hstack([features[:, : count + 1], each]) for each in values]
    folds = [replace(task, features=features) for task in folds]
    offsets, by_mask = [np.zeros(len(rows))] * len(masks), [folds] * len(masks)
    if scaled.absorber is not None:
        dose = folds[0].target.value
        offsets = [
            linear_offsets(scaled.absorber, dose, *x) for x in zip(inputs, masks, strict=True)
        ]
        by_mask = [less_offsets(folds, each) for each in offsets]
        folds = less_offsets(folds, linear_offsets(scaled.absorber, dose, features))
    hiding = [
        [replace(task, features=seen, hidden=mask) for task in own]
        for seen, mask, own in zip(inputs, masks, by_mask, strict=True)
    ]
    models: list[Model] = []
    if learner is None:
        built_in = built_in_learner(crossfit.dose.configs)
        starts = built_in.fit(folds, device)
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
    chunks = run_all(
        _densities,
        [(fit, masks[i : i + size], learner, resources.device) for i in range(0, len(masks), size)],
        n_jobs=resources.n_jobs,
        progress=resources.progress,
        description="Benchmarks",
        threaded=is_built_in,
    )
    rows = fit.scaled.training_rows if is_built_in else ALL
    usable = fit.scaled.axis.is_inlier(sample.dose[rows])
    full, *others = (density[usable] for chunk in chunks for density in chunk)
    return pd.DataFrame(
        [_spread_of_ratio(full, other, sample.weights[rows][usable]) for other in others],
        index=pd.Index([*groups, NOISE], name="covariate"),
        columns=["median", "q95", "max"],
    )
