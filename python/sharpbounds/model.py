"""The two ways to fit: a function that takes a formula, and a statsmodels-style class."""

import platform
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from functools import cache
from importlib import metadata
from typing import Any, Self

import pandas as pd
from numpy.typing import ArrayLike

from sharpbounds import arguments as check
from sharpbounds._version import __version__
from sharpbounds.constants import Constants
from sharpbounds.data import Sample, from_arrays, from_formula
from sharpbounds.data import trim as trim_sample
from sharpbounds.data.checks.limits import outcome_limits
from sharpbounds.errors import DataWarning, InputError, warn
from sharpbounds.fit import Fit
from sharpbounds.learners.choice import learner_name
from sharpbounds.learners.crossfit import Resources, train
from sharpbounds.results import Results, first_results
from sharpbounds.settings import check_ties, make_settings
from sharpbounds.threads import one_blas_thread


def _callers_names() -> Mapping[str, Any]:
    """The variables of the code that called the public function, for use in its formula."""
    frame = sys._getframe(2)
    return {**frame.f_globals, **frame.f_locals}


@cache
def _versions(learners: tuple[str, str]) -> dict[str, str]:
    used = ["numpy", "scipy", "pandas", "formulaic"]
    used += ["torch"] * any(name.endswith("network") for name in learners)
    used += ["scikit-learn"] * any(not name.endswith(("network", "linear")) for name in learners)
    versions = {"sharpbounds": __version__, "Python": platform.python_version()}
    for name in used:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


def _resources(n_jobs: Any, device: Any, progress: Any) -> Resources:
    if n_jobs is not None and (n_jobs := check.whole("n_jobs", n_jobs, -1024, 1024)) == 0:
        raise InputError("`n_jobs` must be a number of workers, or -1 for all cores; got 0.")
    return Resources(
        n_jobs,
        None if device is None else str(device),
        None if progress is None else check.flag("progress", progress),
    )


class APOBounds:
    """Bounds on the average potential outcome (APO), from arrays.

    Args:
        endog: The outcome, one value per row.
        treatment: The dose.
        exog: The covariates, as a matrix or a table; None for none. No constant is needed.
        clusters, weights, missing: As in `apo_bounds`.
    """

    def __init__(
        self,
        endog: ArrayLike,
        treatment: ArrayLike,
        exog: ArrayLike | pd.DataFrame | None = None,
        *,
        clusters: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        missing: str = "drop",
    ) -> None:
        self._sample = from_arrays(
            endog, treatment, exog, clusters=clusters, weights=weights, missing=missing
        )

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        clusters: str | ArrayLike | None = None,
        weights: str | ArrayLike | None = None,
        missing: str = "drop",
    ) -> Self:
        """The model for `outcome ~ dose | covariates`. The arguments are as in `apo_bounds`."""
        names = _callers_names()
        return cls._of(
            from_formula(
                formula, data, clusters=clusters, weights=weights, missing=missing, context=names
            )
        )

    @classmethod
    def _of(cls, sample: Sample) -> Self:
        model = cls.__new__(cls)
        model._sample = sample
        return model

    def fit(
        self,
        *,
        gamma: ArrayLike | None = None,
        doses: ArrayLike | None = None,
        n_doses: int = 15,
        alpha: float = 0.05,
        limits: Sequence[float | None] | None = None,
        method: str = "calibrated",
        inference: str | None = None,
        n_boot: int = 100,
        outcome_learner: Any = "network",
        dose_learner: Any = "network",
        form: str | None = None,
        stabilized: bool | None = None,
        augmented: bool | None = None,
        bandwidth: float | str | None = None,
        kernel: str | None = None,
        folds: int | None = None,
        repeats: int | None = None,
        clip: float | None = None,
        trim: float | None = None,
        tune: bool | None = None,
        seed: int = 0,
        n_jobs: int | None = None,
        device: Any = None,
        progress: bool | None = None,
    ) -> Results:
        """Train the models. The arguments are as in `apo_bounds`."""
        names = (
            learner_name("outcome_learner", outcome_learner),
            learner_name("dose_learner", dose_learner),
        )
        settings = make_settings(
            gamma=gamma,
            doses=doses,
            n_doses=n_doses,
            alpha=alpha,
            limits=limits,
            method=method,
            inference=inference,
            n_boot=n_boot,
            form=form,
            stabilized=stabilized,
            augmented=augmented,
            bandwidth=bandwidth,
            kernel=kernel,
            folds=folds,
            repeats=repeats,
            clip=clip,
            trim=trim,
            tune=tune,
            seed=seed,
            outcome_learner=names[0],
            dose_learner=names[1],
        )
        resources, sample = _resources(n_jobs, device, progress), self._sample
        check_ties(sample, settings)
        ends = outcome_limits(sample.outcome, sample.labels.outcome, settings.limits)
        settings = replace(settings, limits=ends)
        # Copies, since later questions train them again, and the caller may have changed them.
        learners = (deepcopy(outcome_learner), deepcopy(dose_learner))
        with one_blas_thread():
            if settings.trim:
                sample = trim_sample(sample, settings.trim)
                warn(
                    f"`trim` dropped the {sample.count.trimmed:,} most extreme rows, leaving "
                    f"{sample.n:,}. It selects on the outcome, so the bounds describe those alone.",
                    DataWarning,
                )
            nuisances = train(sample, settings, learners, resources)
        fit = Fit(settings, nuisances, Constants(), _versions(names), learners=learners)
        return first_results(fit, resources)


def apo_bounds(
    formula: str,
    data: Any,
    *,
    clusters: str | ArrayLike | None = None,
    weights: str | ArrayLike | None = None,
    missing: str = "drop",
    gamma: ArrayLike | None = None,
    doses: ArrayLike | None = None,
    n_doses: int = 15,
    alpha: float = 0.05,
    limits: Sequence[float | None] | None = None,
    method: str = "calibrated",
    inference: str | None = None,
    n_boot: int = 100,
    outcome_learner: Any = "network",
    dose_learner: Any = "network",
    form: str | None = None,
    stabilized: bool | None = None,
    augmented: bool | None = None,
    bandwidth: float | str | None = None,
    kernel: str | None = None,
    folds: int | None = None,
    repeats: int | None = None,
    clip: float | None = None,
    trim: float | None = None,
    tune: bool | None = None,
    seed: int = 0,
    n_jobs: int | None = None,
    device: Any = None,
    progress: bool | None = None,
) -> Results:
    """Bound the dose-response curve under unmeasured confounding of strength Γ.

    Args:
        formula: `outcome ~ dose | covariates`. `.` stands for all other columns, less the clusters
            and weights. Dotted names work bare, and any other name in backticks.
        data: A pandas, polars or pyarrow table, or a dict of arrays. It is never changed.
        clusters: A column's name or a vector. Rows of a cluster may be dependent.
        weights: Sampling weights, as a column's name or a vector. Their scale doesn't matter.
        missing: "drop" leaves out rows that are incomplete in the columns used, with a warning;
            "raise" refuses them.
        gamma: The values of Γ that tables and plots show unless asked for others, from 1 to 1,000.
            By default 1, 1.5, 2 and 3, or 1 alone under ignorability.
        doses: Likewise the doses. By default `n_doses` of them, evenly spaced from the 5% to the
            95% quantile. A dose with fewer values there is shown at those. A point mass is always
            shown, and the calibrated method narrows the range to what the data support.
        n_doses: How many default doses there are.
        alpha: Intervals have the level 1 − alpha.
        limits: `(low, high)` that the outcome can't pass, where intervals stop; either may be
            None. By default the two values of a binary outcome, an end on which rows pile up, and
            0 for an outcome that is never negative.
        method: "calibrated", or the paper's "partially_robust", "doubly_robust", "jesson" or
            "ignorability".
        inference: "analytic" (the calibrated method only, and its default) or "bootstrap".
        n_boot: The number of bootstrap draws.
        outcome_learner: "network", "linear", "paper_network", "forest", "boosting", a scikit-learn
            estimator, or a `LawLearner`. Only the first three have a bootstrap. "network" also
            searches for bends, steps, cycles and products in the covariates.
        dose_learner: The same, for the dose given the covariates.
        form: For "partially_robust": "weight" (the default) or "tail".
        stabilized: For the paper's kernel methods: divide by the sum of the weights (the default).
        augmented: For "ignorability": use the outcome model too (the default).
        bandwidth: In the dose's units. By default the calibrated method adapts it to the curve,
            and the paper's methods use "bootstrap", the paper's choice.
        kernel: "epanechnikov" (the default) or "gaussian".
        folds: For cross-fitting: 5 by default, and 2 for the paper's methods.
        repeats: How many splits into folds to average over. Their spread adds to the standard
            error. The default is 1.
        clip: The share of the dose's densities to raise to that quantile: 0 by default, and 0.1
            for the paper's methods.
        trim: For the paper's methods: the share of rows with the largest hat values to drop. The
            default is 0.
        tune: Replace the networks by the paper's, with its random search. It takes minutes.
        seed: The same table and seed give the same numbers.
        n_jobs: The number of workers, as in joblib. It never changes the numbers.
        device: Where networks train, as in torch.
        progress: Whether to show a progress bar. By default one appears after two seconds.

    Returns:
        A `Results`, which answers for any Γ and dose without training again.

    Raises:
        InputError: If the data or an argument can't be used.
    """
    sample = from_formula(
        formula, data, clusters=clusters, weights=weights, missing=missing, context=_callers_names()
    )
    return APOBounds._of(sample).fit(
        gamma=gamma,
        doses=doses,
        n_doses=n_doses,
        alpha=alpha,
        limits=limits,
        method=method,
        inference=inference,
        n_boot=n_boot,
        outcome_learner=outcome_learner,
        dose_learner=dose_learner,
        form=form,
        stabilized=stabilized,
        augmented=augmented,
        bandwidth=bandwidth,
        kernel=kernel,
        folds=folds,
        repeats=repeats,
        clip=clip,
        trim=trim,
        tune=tune,
        seed=seed,
        n_jobs=n_jobs,
        device=device,
        progress=progress,
    )
