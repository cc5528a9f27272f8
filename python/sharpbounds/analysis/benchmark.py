"""How far each measured covariate moves the dose's density, and whether the others predict it."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds import arguments as check
from sharpbounds import sizes
from sharpbounds.analysis.questions import Query
from sharpbounds.analysis.retraining import recover_learner
from sharpbounds.data.direction import MIX
from sharpbounds.data.sample import Sample
from sharpbounds.effects.effect import CovariateGroups
from sharpbounds.errors import CollinearityWarning, InputError, spell, warn
from sharpbounds.inference.fit import Fit
from sharpbounds.nuisance.crossfit import (
    Nuisances,
    Resources,
    Trained,
    built_in_learner,
    fit_external_role,
)
from sharpbounds.nuisance.family import Parts
from sharpbounds.nuisance.offsets import less_offsets
from sharpbounds.nuisance.population import Population
from sharpbounds.nuisance.propensity import Propensity
from sharpbounds.nuisance.regression import FoldModels
from sharpbounds.nuisance.scaled_sample import ScaledSample
from sharpbounds.nuisance.stand_ins import averaged_over_hidden, features_standing_in
from sharpbounds.numerics.arrays import Bools, Floats, Ints
from sharpbounds.numerics.least_squares import solve_normal_equations
from sharpbounds.numerics.smoothing import clip_densities
from sharpbounds.numerics.streams import Purpose, lasting_stream
from sharpbounds.numerics.work import in_threads

Pair = tuple[Floats, Floats]  # f(T | X) in some rows, with a group of covariates and without

NOISE = "(noise)"
_IDLE_SHARES = (1 / 2, 3 / 4, 7 / 8, 1)  # of the weak terms, that are tried as noise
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


def _without_idle_terms(table: Nuisances) -> ScaledSample:
    """With the last weak terms set to 0, as many as the dose's model predicts better without.

    Weak terms are those that the outcome's model lacks. A series of them runs on well past its
    signal. Hiding any covariate of its score would take that noise away, and be credited with it.
    """
    scaled = table.scaled
    crossfit = table.repeats[0]
    terms = scaled.basis.covariate_terms
    n_weak = sum(not term.in_outcome for term in terms)
    if not n_weak or not isinstance(crossfit.dose.regression, FoldModels):
        return scaled
    rows = scaled.searched_rows

    def without_last(count: int) -> ScaledSample:
        # A term is divided by its scale. It keeps its column, which the trained models expect.
        muted = tuple(replace(term, scale=math.inf) for term in terms[-count:])
        return replace(scaled, basis=replace(scaled.basis, covariate_terms=terms[:-count] + muted))

    def log_likelihood(each: ScaledSample) -> float:
        features = each.with_terms(scaled.covariates(rows))
        parts = crossfit.dose.parts(features, crossfit.folds[rows], rows)
        density = Propensity(scaled.axis, parts).density(scaled.sample.dose[rows])
        return float(scaled.sample.weights[rows] @ np.log(density))

    shorter = [without_last(math.ceil(share * n_weak)) for share in _IDLE_SHARES]
    return max([scaled, *shorter], key=log_likelihood)


def density_ratios(query: Query, groups: Any, times: Any = 1, learner: Any = None) -> pd.DataFrame:
    """The spread over rows of f(T | X) against the same without a group, the larger on top.

    A large table is read in a subsample. For imputed tables, it is the mean of each one's.
    """
    if check.positive("times", times) != 1:
        raise InputError(
            "`times` scales an equivalent Γ, and no ratio of densities. Give `effect` or "
            "`contrast` too."
        )
    fit, resources = query.fit, query.resources
    groups = read_groups(fit.sample, groups)
    settings = fit.settings
    sizes.BENCHMARK_MODELS.check(len(groups), settings.folds, settings.repeats, len(fit.tables))

    def compute() -> pd.DataFrame:
        tables = [_ratios_in_one_table(each, groups, learner, resources) for each in fit.by_table()]
        return sum(tables[1:], tables[0]) / len(tables)

    if learner is not None:  # what the caller's learner gives is not the fit's own answer
        return compute()
    return query.bounds.cache.get(("densities", tuple(groups.items())), compute).copy()


def _ratios_in_one_table(
    fit: Fit, groups: CovariateGroups, learner: Any, resources: Resources
) -> pd.DataFrame:
    masks = [columns_of(fit.sample, members) for members in groups.values()]
    population = Population(fit.scaled, fit.settings, None)
    if isinstance(fit.nuisances.repeats[0].dose.regression, FoldModels):
        rows = population.subsample
        pairs = _from_stand_ins(fit, masks, rows, resources)
    else:
        rows = population.everyone
        pairs = _from_refits(fit, masks, recover_learner(fit, Purpose.DOSE, learner), resources)
    usable = population.is_inlier[rows]
    spreads = []
    for pair in pairs:
        full, reduced = (clip_densities(each, fit.settings.clip or 0)[usable] for each in pair)
        spreads.append(_spread_of_ratio(full, reduced, population.weights[rows][usable]))
    index = pd.Index([*groups, NOISE], name="covariate")
    return pd.DataFrame(spreads, index, columns=["median", "q95", "max"])


def _spread_of_ratio(full: Floats, reduced: Floats, weights: Floats) -> list[float]:
    """The weighted median, the 95% quantile and the maximum."""
    ratio = np.maximum(full / reduced, reduced / full)
    order = np.argsort(ratio)
    places = np.searchsorted(np.cumsum(weights[order]) / weights.sum(), [0.5, 0.95])
    return [*ratio[order[places]], ratio.max()]


def with_noise(scaled: ScaledSample, seed: int) -> ScaledSample:
    """With a column of random numbers after the covariates."""
    noise = lasting_stream(seed, Purpose.NOISE).standard_normal(scaled.sample.n)
    return scaled.with_column(NOISE, noise)


def _from_stand_ins(fit: Fit, masks: list[Bools], rows: Ints, resources: Resources) -> list[Pair]:
    """The fit's own models serve every group."""
    crossfit = fit.nuisances.repeats[0]
    folds = crossfit.folds[rows]
    scaled = _without_idle_terms(fit.nuisances)
    own = crossfit.dose.parts(scaled.features(rows), folds, rows)

    def densities(hidden: Bools | None) -> Pair:
        if hidden is None:
            return _of_noise(fit, rows, resources.device)
        return _with_and_without(scaled, crossfit.dose, own, hidden, rows, folds)

    of_noise, *others = in_threads(densities, [None, *masks])  # the longest starts first
    return [*others, of_noise]


def _of_noise(fit: Fit, rows: Ints, device: str | None) -> Pair:
    """It takes a model that has seen the noise. The first fold's serves for every row."""
    crossfit = fit.nuisances.repeats[0]
    dose = crossfit.dose
    noisy = with_noise(fit.scaled, fit.settings.seed)
    tasks = noisy.tasks(
        Purpose.DOSE, crossfit.folds, fit.settings.seed, 0, with_terms=dose.has_terms
    )
    if dose.offsets is not None:
        tasks = less_offsets(tasks, dose.offsets.by_row)
    models = built_in_learner(dose.configs).fit(tasks[:1], device)
    dose = replace(dose, regression=FoldModels(tuple(models)))

    one_fold = np.zeros(len(rows), dtype=int)
    own = dose.parts(noisy.features(rows), one_fold, rows)
    hidden = columns_of(noisy.sample, frozenset([NOISE]))
    return _with_and_without(noisy, dose, own, hidden, rows, one_fold)


def _with_and_without(
    scaled: ScaledSample, dose: Trained, own: Parts, hidden: Bools, rows: Ints, folds: Ints
) -> Pair:
    """`own` is the model's prediction for those rows, with nothing hidden."""
    standing_in = dose.parts(features_standing_in(scaled, hidden, rows), folds, rows)
    observed = scaled.sample.dose[rows]
    weights = scaled.sample.weights[rows]
    reduced = np.empty(len(rows))
    for fold in np.unique(folds):  # each has a model of its own
        members = np.flatnonzero(folds == fold)
        parts = averaged_over_hidden(own.of(members), standing_in.of(members), weights[members])
        reduced[members] = Propensity(scaled.axis, parts).density(observed[members])
    return Propensity(scaled.axis, own).density(observed), reduced


def _from_refits(fit: Fit, masks: list[Bools], learner: Any, resources: Resources) -> list[Pair]:
    """A user's learner is trained again, with a column of noise added and some columns hidden."""
    nothing = np.zeros(len(fit.sample.columns), dtype=bool)
    hidden = [np.append(mask, False) for mask in (nothing, *masks)]
    hidden.append(np.append(nothing, True))
    calls = [(fit, mask, learner) for mask in hidden]
    full, *reduced = resources.run(_refitted_density, calls, "Benchmarks")
    return [(full, each) for each in reduced]


def _refitted_density(fit: Fit, mask: Bools, learner: Any) -> Floats:
    """f(T | X) out of fold, without the mask's columns or any term that uses one.

    The refits share their folds and random streams, so that little but the mask differs.
    """
    scaled = fit.scaled
    seed = fit.settings.seed
    folds = fit.nuisances.repeats[0].folds
    n_columns = len(fit.sample.columns)
    tasks = scaled.tasks(Purpose.DOSE, folds, seed, 0, every_row=True)
    noise = lasting_stream(seed, Purpose.NOISE).standard_normal(fit.sample.n)
    features = np.insert(tasks[0].features, n_columns, noise, axis=1)

    terms = scaled.terms(Purpose.DOSE)[: tasks[0].n_terms]
    remainders = scaled.scaling.remainders
    hidden = np.array([*mask, *(x.uses(mask) for x in remainders), *(x.uses(mask) for x in terms)])
    if terms and scaled.basis.indices:  # a hidden covariate leaves the scores too
        columns = features[:, :n_columns]
        basis = scaled.basis.hiding(mask[:n_columns], columns)
        features[:, -len(terms) :] = basis.values(terms, columns)

    tasks = [replace(task, features=features, hidden=hidden) for task in tasks]
    models = fit_external_role(scaled, Purpose.DOSE, learner, tasks, (NOISE,))
    parts = FoldModels(tuple(models)).parts(features, folds, np.arange(fit.sample.n))
    return Propensity(scaled.axis, parts).density(fit.sample.dose)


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
