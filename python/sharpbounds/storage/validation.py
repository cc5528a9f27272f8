"""The ranges and shapes that a loaded fit must have, beyond the types of its fields."""

from dataclasses import asdict
from typing import Any

import numpy as np

from sharpbounds.config.settings import Settings, make_settings
from sharpbounds.data.outcomes import outcome_limits
from sharpbounds.data.sample import Sample
from sharpbounds.inference.fit import Fit
from sharpbounds.nuisance.crossfit import Crossfit
from sharpbounds.nuisance.family import Family
from sharpbounds.nuisance.regression import FoldModels, Regression
from sharpbounds.nuisance.scaled_sample import ScaledSample
from sharpbounds.nuisance.terms.basis import DOSE, MOST_FACTORS


def _require(holds: Any, what: str) -> None:
    if not holds:
        raise ValueError(f"{what} is out of range or of the wrong shape")


def _is_index(values: np.ndarray, n: int, count: int) -> bool:
    is_whole = values.shape == (n,) and values.dtype.kind in "iu"
    return is_whole and 0 <= values.min() <= values.max() < count


def check_fit(fit: Fit) -> None:
    _check_settings(fit.settings)
    _require(0 <= getattr(fit.sensitivity, "r2", 0) <= 1, "`r2`")
    for each in fit.by_table():
        _check_table(each)
        is_alike = each.sample.sampling.n_units == fit.sample.sampling.n_units
        _require(is_alike and each.sample.n == fit.sample.n, "`imputations`")


def _check_table(fit: Fit) -> None:
    _check_sample(fit.sample)
    _check_scaling(fit.scaled)
    _check_follow_up(fit)
    settings, nuisances = fit.settings, fit.nuisances
    outcome_limits(fit.sample.outcome, "outcome", settings.limits)
    _require("sharpbounds" in fit.versions, "`versions`")
    _require(len(nuisances.repeats) == settings.repeats, "`repeats`")
    n_draws = settings.n_boot if settings.inference == "bootstrap" else 0
    _require(len(nuisances.draws) == n_draws, "`draws`")
    for crossfit in (*nuisances.repeats, *nuisances.draws):
        _check_crossfit(crossfit, fit.scaled, settings.folds)


def _check_settings(settings: Settings) -> None:
    """They must be what the same arguments would give today."""
    given = asdict(settings)
    again = asdict(make_settings(**given | {"horizon": settings.horizons or None}))
    if settings.horizon in settings.several_horizons:
        again["horizon"] = settings.horizon
    _require(settings.doses != (), "`doses`")
    for name, value in given.items():
        _require(again[name] == value, f"`{name}`")


def _check_sample(sample: Sample) -> None:
    if levels := sample.labels.levels:
        _require(np.array_equal(np.unique(sample.dose), range(len(levels))), "the levels")
    n, sampling = sample.n, sample.sampling
    vectors = {"outcome": sample.outcome, "dose": sample.dose, "weights": sample.weights}
    vectors |= {name: covariate.values for name, covariate in sample.covariates.items()}
    if sample.offset is not None:
        vectors["offset"] = sample.offset
    if sample.lacks_outcome is not None:
        lacks = sample.lacks_outcome
        _require(lacks.dtype == bool and lacks.shape == (n,) and not lacks.all(), "`lacks_outcome`")
    if direction := sample.direction:
        parts = (direction.doses, direction.steps, direction.medians, direction.shares)
        _require({*map(len, parts)} == {len(sample.doses)} and all(direction.steps), "`direction`")
        vectors |= sample.moved_doses
    for name, values in vectors.items():
        _require(n > 1 and values.shape == (n,), f"`{name}`")
    _require(sample.weights.min() > 0 and abs(sample.weights.sum() - 1) < 1e-6, "`weights`")
    _require(_is_index(sample.rows, n, sample.count.given), "`rows`")
    if sampling.units is None:
        _require(sampling.n_units == n and not sampling.is_clustered, "`n_units`")
    else:
        strata, count = sampling.strata, sampling.n_units
        _require(count <= n if strata is None else _is_index(strata, count, count), "`n_units`")
        _require(sampling.stratum_sizes.all(), "`strata`")
        _require(_is_index(sampling.units, n, sampling.n_units), "`units`")
    _require(sample.design_matrix.shape == (n, len(sample.columns)), "`design_matrix`")
    for name, covariate in sample.covariates.items():
        if covariate.levels is not None:
            _require(np.isin(covariate.values, range(len(covariate.levels))).all(), f"`{name}`")
    for factor in sample.absorbed:
        _require(_is_index(factor.codes, n, len(factor.levels)), "`absorbed`")
        _require([x.shape for x in factor.slopes] == [(n,)] * len(factor.slope_names), "`slopes`")
    _check_dependence(sample)
    coding = sample.coding
    if coding.doses:
        shape = (len(coding.doses), *(len(each.caps) for each in coding.variables[-1:]))
        _require(direction and shape == (len(sample.doses), direction.n_contrasts), "`doses`")
    _require(len(coding.products) == len(sample.columns), "`products`")
    for position, part in (each for product in coding.products for each in product):
        _require(position in range(len(coding.variables)), "`products`")
        variable = coding.variables[position]
        _require(part in range(len(variable.levels or variable.caps)), "`products`")


def _check_dependence(sample: Sample) -> None:
    n, sampling, timeline = sample.n, sample.sampling, sample.timeline
    _require(timeline is None or _is_index(timeline.periods, n, sample.count.given), "`periods`")
    if sampling.lags is not None:
        is_serial = sampling.units is not None and timeline and not sampling.is_clustered
        _require(is_serial and 0 <= sampling.lags < sampling.n_units <= n, "`lags`")
    if sampling.sampled_shares is not None:
        shares = sampling.sampled_shares
        has_shape = sampling.strata is not None and shares.shape == (sampling.n_units,)
        _require(has_shape and 0 <= shares.min() < 1 and shares.max() <= 1, "`sampled_shares`")
    if replicates := sampling.replicates:
        _require(replicates.scales.ndim == 1 and replicates.scales.min() >= 0, "`scales`")
        _require(replicates.changes.shape == (n, replicates.count), "`changes`")
    if sampling.crossed is not None:
        _require(sampling.is_clustered and sampling.n_units <= sampling.n_cells <= n, "`n_cells`")
        for codes in (sampling.crossed, sampling.cells):
            _require(codes is not None and _is_index(codes, n, sampling.n_cells), "`crossed`")


def _check_follow_up(fit: Fit) -> None:
    follow_up, grid, n = fit.sample.follow_up, fit.scaled.grid, fit.sample.n
    _require((follow_up is None) == (fit.settings.horizon is None), "`horizon`")
    if follow_up is not None:
        _require(_is_index(follow_up.status, n, len(follow_up.causes) + 1), "`status`")
        _require(follow_up.time.shape == (n,) and follow_up.status_of(fit.settings.cause), "`time`")
    _require(grid is not None or not fit.settings.several_horizons, "`several_horizons`")
    if grid is not None:
        _require(
            fit.scaled.n_cells in (None, grid.cells_by(fit.settings.horizon or 0)), "`n_cells`"
        )
        _require(
            _is_index(grid.exits, n, 4) and _is_index(grid.last, n, len(grid.times) + 1), "`grid`"
        )


def _check_scaling(scaled: ScaledSample) -> None:
    axis, scaling, shape = scaled.axis, scaled.scaling, (len(scaled.sample.columns),)
    _require(scaled.outcome_scale > 0, "`outcome_scale`")
    _require(scaling.centre.shape == scaling.scale.shape == shape, "`scaling`")
    _require(scaling.scale.all(), "`scaling`")
    _require(all(x.column in range(shape[0]) and x.size > 0 for x in scaling.tails), "`tails`")
    _require(all(x.weights.shape == shape for x in scaling.faint_directions), "`faint_directions`")
    _require(axis.spread > 0 and axis.limits[0] < axis.limits[1], "`axis`")
    _require(axis.atoms.ndim == 1 and (axis.bend is None or axis.bend[3] > 0), "`axis`")
    _require(axis.atoms.shape == scaled.dose_family.atoms.shape, "`dose_family`")
    steps = scaled.basis.steps
    _require(all(0 <= step.column < shape[0] for step in steps), "`steps`")
    _require(all(x.shape == (shape[0] + len(steps),) for x in scaled.basis.indices), "`indices`")
    for ranks in scaled.basis.ranks:
        _require(
            DOSE - len(scaled.basis.indices) <= ranks.column < shape[0] and ranks.knots.ndim == 1,
            "`ranks`",
        )
    for term in scaled.basis.covariate_terms + scaled.basis.dose_terms:
        _require(term.scale > 0 and 0 < len(term.product) <= MOST_FACTORS, "a term")
    for family in (scaled.outcome_family, scaled.dose_family):
        _require(
            family.atoms.ndim == 1 and min(family.narrowest, family.widest_log_scale) > 0, "a law"
        )
        _require(family.levels is None or family.levels.ndim == 1, "a law")
        low, high = family.two_values or (-1, 1)
        _require(low < 0 < high and 0 < family.risk_reach <= 1, "a law")


def _check_crossfit(crossfit: Crossfit, scaled: ScaledSample, n_folds: int) -> None:
    sample = scaled.sample
    _require(_is_index(crossfit.folds, sample.n, n_folds), "`folds`")
    first = scaled.with_terms(scaled.scaling(sample.design_matrix[:1]))
    covariates = np.repeat(first, crossfit.folds.max() + 1, axis=0)
    features = scaled.outcome_features(float(sample.dose[0]), covariates)
    _require(crossfit.distributions.keys() >= {*scaled.observation.roles}, "`hiding`")
    n_levels = sum(each.n_effects for each in sample.absorbed)
    for trained in crossfit.distributions.values():
        offsets = trained.offsets
        shapes = None if offsets is None else (offsets.by_row.shape, offsets.by_level.shape)
        _require(shapes == (((sample.n,), (n_levels,)) if n_levels else None), "`offsets`")
    if crossfit.hiding is not None:
        family = scaled.outcome_family if scaled.grid else Family(np.arange(2), has_density=False)
        _check_regression(crossfit.hiding.regression, family, features, sample.n)
    _check_regression(crossfit.outcome.regression, scaled.outcome_family, features, sample.n)
    _check_regression(crossfit.dose.regression, scaled.dose_family, covariates, sample.n)


def _check_regression(regression: Regression, family: Family, features: Any, n: int) -> None:
    """Every fold's model must give a distribution of its family for a row."""
    if not isinstance(regression, FoldModels):
        _require(regression.digests.ndim == 3 and regression.digests.shape[2] == n, "`digests`")
    folds = np.arange(len(features))
    with np.errstate(all="ignore"):
        weights, means, scales = regression.parts(features, folds, 0 * folds)
    _require(len(weights) == len(family.atoms) + len(means), "a model")
    _require(means.shape == scales.shape and (scales > 0).all(), "a model")
    _require(np.allclose(weights.sum(axis=0), 1, atol=1e-3), "a model")
