"""How far each measured covariate moves the dose's density, and whether the others predict it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds import arguments as check
from sharpbounds import sizes
from sharpbounds.analysis.retraining import recover_learner
from sharpbounds.data.direction import MIX
from sharpbounds.data.sample import Sample
from sharpbounds.effects.effect import CovariateGroups
from sharpbounds.errors import CollinearityWarning, InputError, spell, warn
from sharpbounds.inference.bounds import Bounds
from sharpbounds.inference.fit import Fit
from sharpbounds.nuisance.crossfit import Resources, built_in_learner, fit_external_role
from sharpbounds.nuisance.learners.task import Model, Task
from sharpbounds.nuisance.offsets import less_offsets, linear_offsets, shifted
from sharpbounds.nuisance.propensity import Propensity
from sharpbounds.nuisance.regression import FoldModels
from sharpbounds.numerics.arrays import ALL, Bools, Floats
from sharpbounds.numerics.least_squares import solve_normal_equations
from sharpbounds.numerics.smoothing import clip_densities
from sharpbounds.numerics.streams import Purpose, lasting_stream
from sharpbounds.numerics.work import run_all

NOISE = "(noise)"
# Reduced models are trained together, in chunks. These limit the memory, and change no number.
_ROWS_PER_CHUNK = 1_000_000  # models × rows
_MOST_PER_CHUNK = 26
_MOST_SHARED = 5_000_000  # rows × columns; beyond it, every fold's decomposition is much to hold
# These decide a warning.
_PREDICTED_R2 = 0.95
_NEEDLESS_R2 = 0.002  # that a covariate adds, below which it is not named as a predictor
_ROWS_FOR_CORRELATIONS = 50_000


def read_groups(sample: Sample, groups: Any) -> CovariateGroups:
    """Each row's name, and the covariates that leave together."""
    if not sample.covariates:
        raise InputError("A benchmark leaves out a covariate, and this fit has none. Add some.")
    sources = {each.label: each.sources for each in sample.coding.variables if each.sources}
    sources |= {name: (name,) for name in sample.covariates}

    def listed(members: Any) -> list[Any]:
        items = check.listed(members)
        if not items:
            raise InputError("`groups` holds an empty group. Name at least one covariate in each.")
        return items

    def covariates_in(members: Any) -> frozenset[str]:
        names = [check.choice("groups", each, sorted(sources)) for each in listed(members)]
        return frozenset(source for name in names for source in sources[name])

    if groups is None:
        groups = sorted(sample.covariates)
    if not isinstance(groups, Mapping):
        groups = {" + ".join(map(str, listed(each))): each for each in listed(groups)}
    if NOISE in groups or not groups:
        raise InputError(f'`groups` must hold at least one group, and none named "{NOISE}".')
    return {str(name): covariates_in(members) for name, members in groups.items()}


def columns_of(sample: Sample, covariates: frozenset[str]) -> Bools:
    return np.array([not covariates.isdisjoint(x.sources) for x in sample.columns], dtype=bool)


def density_ratios(
    bounds: Bounds, resources: Resources, groups: Any, times: Any = 1, learner: Any = None
) -> pd.DataFrame:
    """The spread over rows of f(T | X) against the same without a group, the larger on top.

    For imputed tables, it is the mean of each one's.
    """
    if check.positive("times", times) != 1:
        raise InputError(
            "`times` scales an equivalent Γ, and no ratio of densities. Give `effect` or "
            "`contrast` too."
        )
    fit = bounds.fit
    groups = read_groups(fit.sample, groups)
    settings = fit.settings
    sizes.BENCHMARK_MODELS.check(len(groups), settings.folds, settings.repeats, len(fit.tables))

    def compute() -> pd.DataFrame:
        tables = [_ratios_in_one_table(each, groups, learner, resources) for each in fit.by_table()]
        return sum(tables[1:], tables[0]) / len(tables)

    if learner is not None:  # what the caller's learner gives is not the fit's own answer
        return compute()
    return bounds.cache.get(("densities", tuple(groups.items())), compute).copy()


def _ratios_in_one_table(
    fit: Fit, groups: CovariateGroups, learner: Any, resources: Resources
) -> pd.DataFrame:
    sample = fit.sample
    # The columns to hide, among the covariates' and one of noise: none, each group's, the noise.
    masks = [np.append(columns_of(sample, x), False) for x in (frozenset(), *groups.values())]
    masks.append(np.append(np.zeros(len(sample.columns), bool), True))

    is_built_in = isinstance(fit.nuisances.repeats[0].dose.regression, FoldModels)
    run = partial(run_all, n_jobs=resources.n_jobs, description="Benchmarks", threaded=is_built_in)
    if is_built_in:
        learner = None
        rows = fit.scaled.training_rows
        size = int(np.clip(_ROWS_PER_CHUNK // sample.n, 1, _MOST_PER_CHUNK))
        starts = run(_full_models, [(fit, resources.device)], progress=False)[0]
    else:
        learner = recover_learner(fit, Purpose.DOSE, learner)
        rows, size, starts = ALL, 1, []
    chunks = [masks[start : start + size] for start in range(0, len(masks), size)]
    calls = [(fit, chunk, learner, starts, resources.device) for chunk in chunks]
    by_chunk = run(_densities, calls, progress=resources.progress)

    usable = fit.scaled.axis.is_inlier(sample.dose[rows])
    full, *reduced = (density[usable] for chunk in by_chunk for density in chunk)
    return pd.DataFrame(
        [_spread_of_ratio(full, each, sample.weights[rows][usable]) for each in reduced],
        index=pd.Index([*groups, NOISE], name="covariate"),
        columns=["median", "q95", "max"],
    )


def _spread_of_ratio(full: Floats, reduced: Floats, weights: Floats) -> list[float]:
    """The weighted median, the 95% quantile and the maximum."""
    ratio = np.maximum(full / reduced, reduced / full)
    order = np.argsort(ratio)
    places = np.searchsorted(np.cumsum(weights[order]) / weights.sum(), [0.5, 0.95])
    return [*ratio[order[places]], ratio.max()]


def _tasks_with_noise(fit: Fit, learner: Any) -> list[Task]:
    """The dose's, by fold, with a column of noise after the covariates."""
    seed = fit.settings.seed
    crossfit = fit.nuisances.repeats[0]
    options = {"with_terms": crossfit.dose.has_terms, "every_row": learner is not None}
    tasks = fit.scaled.tasks(Purpose.DOSE, crossfit.folds, seed, 0, **options)
    noise = lasting_stream(seed, Purpose.NOISE).standard_normal(len(tasks[0].features))
    features = np.insert(tasks[0].features, len(fit.sample.columns), noise, axis=1)
    return [replace(task, features=features) for task in tasks]


def _full_models(fit: Fit, device: str | None) -> list[Model]:
    """By fold, the built-in learner's model that sees every column."""
    tasks = _tasks_with_noise(fit, None)
    if fit.scaled.absorber is not None:
        offsets = linear_offsets(fit.scaled.absorber, tasks[0].target.value, tasks[0].features)
        tasks = less_offsets(tasks, offsets)
    return built_in_learner(fit.nuisances.repeats[0].dose.configs).fit(tasks, device)


def _hiding(fit: Fit, tasks: list[Task], mask: Bools) -> tuple[list[Task], Floats]:
    """The tasks without some columns or any term that uses one, and the absorbed effects' part."""
    scaled = fit.scaled
    features = tasks[0].features
    terms = scaled.terms(Purpose.DOSE)[: tasks[0].n_terms]
    remainders = scaled.scaling.remainders
    hidden = np.array([*mask, *(x.uses(mask) for x in remainders), *(x.uses(mask) for x in terms)])
    if terms and scaled.basis.indices:  # a hidden covariate leaves the scores too
        n_columns = len(fit.sample.columns)
        columns = features[:, :n_columns]
        values = scaled.basis.hiding(mask[:n_columns], columns).values(terms, columns)
        features = np.hstack([features[:, : -len(terms)], values])
    offsets = np.zeros(len(features))
    if scaled.absorber is not None:
        offsets = linear_offsets(scaled.absorber, tasks[0].target.value, features, hidden)
        tasks = less_offsets(tasks, offsets)
    return [replace(task, features=features, hidden=hidden) for task in tasks], offsets


def _densities(
    fit: Fit, masks: list[Bools], learner: Any, starts: list[Model], device: str | None
) -> list[Floats]:
    """f(T | X) out of fold, with a column of noise added and each mask's columns hidden.

    The models share their folds and random streams, and networks start from one that saw every
    column, so that little but the mask differs.
    """
    scaled = fit.scaled
    crossfit = fit.nuisances.repeats[0]
    full = _tasks_with_noise(fit, learner)
    shares_features = not (full[0].n_terms and scaled.basis.indices)
    is_small = fit.sample.n * full[0].features.shape[1] <= _MOST_SHARED
    if learner is None and shares_features and is_small:
        full = [replace(task, path=task.ridge_path()) for task in full]
    reduced = [_hiding(fit, full, mask) for mask in masks]

    rows = np.arange(fit.sample.n)
    models: list[Sequence[Model]]  # for each mask, by fold
    if learner is None:
        rows = rows[scaled.training_rows]
        together = [
            replace(task, start=start)
            for tasks, _ in reduced
            for task, start in zip(tasks, starts, strict=True)
        ]
        trained = built_in_learner(crossfit.dose.configs).fit(together, device)
        models = [trained[i : i + len(full)] for i in range(0, len(trained), len(full))]
    else:
        models = [fit_external_role(scaled, Purpose.DOSE, learner, x, (NOISE,)) for x, _ in reduced]

    densities = []
    for by_fold, (tasks, offsets) in zip(models, reduced, strict=True):
        parts = FoldModels(tuple(by_fold)).parts(tasks[0].features, crossfit.folds[rows], rows)
        density = Propensity(scaled.axis, shifted(parts, offsets)).density(fit.sample.dose[rows])
        densities.append(clip_densities(density, fit.settings.clip or 0))
    return densities


def warn_of_predicted(fit: Fit, groups: Any) -> list[str]:
    """A covariate that the others predict looks harmless, whatever it does. Gives their names."""
    step = 1 + fit.sample.n // _ROWS_FOR_CORRELATIONS
    covariates = fit.scaled.covariates(slice(None, None, step))
    centred = covariates - covariates.mean(axis=0)
    centred /= np.maximum(np.linalg.norm(centred, axis=0), 1e-300)
    correlation = centred.T @ centred
    predicted = []
    for name, members in read_groups(fit.sample, groups).items():
        if text := _collinearity_caution(fit.sample, correlation, name, members):
            warn(text, CollinearityWarning)
            predicted.append(name)
    return predicted


def _collinearity_caution(
    sample: Sample, correlation: Floats, name: str, members: frozenset[str]
) -> str:
    # An interaction is often close to its other factor, which says nothing of this one.
    own = [i for i, column in enumerate(sample.columns) if members.issuperset(column.sources)]

    def explained_without(covariates: frozenset[str]) -> float:
        """The mean R² of its own columns on those of all but these covariates."""
        inputs = np.flatnonzero(~columns_of(sample, covariates))
        if not own or not len(inputs):
            return 0.0
        across = correlation[np.ix_(inputs, own)]
        slopes = solve_normal_equations(correlation[np.ix_(inputs, inputs)], across)
        return float((across * slopes).sum(axis=0).mean())

    r2 = explained_without(members)
    if r2 <= _PREDICTED_R2:
        return ""
    predictors = []
    left_out = members
    for other in sorted({source for x in sample.columns for source in x.sources} - members):
        if explained_without(left_out | {other}) > r2 - _NEEDLESS_R2:
            left_out |= {other}
        elif other != MIX:
            predictors.append(other)
    if not predictors:
        return (
            f"The mix of doses predicts '{name}' (R² = {r2:.3f}), so leaving it out changes "
            "little and it looks harmless. Take Γ's scale from another covariate."
        )
    quoted = ", ".join(f'"{each}"' for each in [*sorted(members), *predictors])
    call = spell(f'groups={{"together": [{quoted}]}}', f"groups = list(together = c({quoted}))")
    return (
        f"The other covariates predict '{name}' (R² = {r2:.3f}), so leaving it out changes "
        f"little and it looks harmless. Benchmark them as a group: {call}."
    )
