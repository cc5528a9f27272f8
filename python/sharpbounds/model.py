"""The two ways to fit: a function that takes a formula, and a statsmodels-style class.

To follow the slope from a call to its interval, read these in turn. Each leads to the next.
Γ is the most that a hidden confounder may multiply or divide the density of the dose T, given X.

1. `APOBounds.fit`, below, first searches the whole sample for *terms*: functions of X, such as
   bends and products, that help to predict T or Y. They join the covariates. It then trains the
   distributions of Y given (T, X) and of T given X, out of fold.
2. `Results.effect`, in results.py, reads the question, which by default is the slope.
3. `effect_in_groups`, in analysis/tables.py, makes its table. The estimate is the bound at Γ = 1.
4. `Bounds.answers`, in inference/bounds.py, makes the interval from the two `raw` bounds, at each
   of Γ = 1, 1.1, 1.25, 1.5, 2 and so on up to the one asked for, so that the intervals nest.
5. `InfluenceFunction.estimate`, in inference/influence.py, gives a bound, its variance and df.
6. `PartialSlope`, in estimands/slope.py, gives the row weights and the plug-in term of that bound.
"""

import platform
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from functools import cache, partial
from importlib import metadata
from itertools import product
from typing import Any, Self, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sharpbounds._version import __version__
from sharpbounds.checks import from_arrays, from_formula, from_tables
from sharpbounds.checks.doubt import settled
from sharpbounds.checks.outcomes import lone_cause
from sharpbounds.config.options import (
    DataOptions,
    FitOptions,
    Options,
    ResourceOptions,
    read_options,
    takes,
)
from sharpbounds.config.settings import Settings, check_structure, check_ties, make_settings
from sharpbounds.data.imputations import as_tables
from sharpbounds.data.levels import read_doses
from sharpbounds.data.ordering import in_canonical_order
from sharpbounds.data.outcomes import as_rates, at_horizon, outcome_limits
from sharpbounds.data.sample import Sample
from sharpbounds.data.trimming import trim as trim_sample
from sharpbounds.data.vectors import as_held
from sharpbounds.data.wider_errors import with_wider_errors
from sharpbounds.errors import DataWarning, warn
from sharpbounds.inference.fit import Fit
from sharpbounds.nuisance.crossfit import Nuisances, Resources, gains_from_threads, train
from sharpbounds.nuisance.learners.choice import learner_digest, learner_name
from sharpbounds.numerics.work import computing
from sharpbounds.results import Results, first_results


def _callers_names() -> Mapping[str, Any]:
    """The variables of the code that called the public function, for use in its formula."""
    frame = sys._getframe(3)  # past that function, and the wrapper from `takes`
    return {**frame.f_globals, **frame.f_locals}


@cache
def _versions(*learners: str) -> dict[str, str]:
    used = ["numpy", "scipy", "pandas", "formulaic"]
    if not all(name.endswith(("network", "linear")) for name in learners):
        used.append("scikit-learn")
    versions = {"sharpbounds": __version__, "Python": platform.python_version()}
    for name in used:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


def ordered_samples(
    tables: Sequence[Any], read: Callable[..., Sample], options: Mapping[str, Any]
) -> tuple[Sample, ...]:
    """Each table's sample in canonical order, read on the threads that the options allow."""
    with computing(read_options(ResourceOptions, options)["n_jobs"]):
        return tuple(map(in_canonical_order, from_tables(tables, read)))


def _read(
    formula: str, data: Any, context: Mapping[str, Any], options: Mapping[str, Any]
) -> tuple[Sample, ...]:
    read = partial(from_formula, formula, context=context, **read_options(DataOptions, options))
    return ordered_samples(as_tables(data), read, options)


def _prepared(samples: Sequence[Sample], settings: Settings) -> tuple[list[Sample], Settings]:
    """The samples with the outcome that is to be bounded, and the settings with its limits."""
    check_structure(samples, settings)
    follow_up = samples[0].follow_up
    if settings.horizon and follow_up:
        horizons = {as_held(horizon, follow_up.time) for horizon in settings.horizons}
        settings = settings.with_horizons(sorted(horizons))
    for sample, earlier in product(samples, settings.horizons[:-1]):
        at_horizon(sample, earlier, settings.measure, settings.cause)  # which may refuse it
    prepared = [
        as_rates(at_horizon(sample, settings.horizon, settings.measure, settings.cause))
        for sample in samples
    ]
    prepared[0] = settled(prepared[0], lone_cause(prepared[0], settings.cause))
    prepared = with_wider_errors(
        prepared,
        is_bootstrap=settings.inference == "bootstrap",
        is_as_published=not settings.estimator.is_calibrated,
    )
    check_ties(prepared[0], settings)

    limits = settings.limits
    if limits is None and settings.measure == "rmst":
        limits = (0.0, settings.horizon)
    outcomes = np.concatenate([sample.seen_outcome for sample in prepared])
    limits = outcome_limits(outcomes, prepared[0].labels.outcome, limits, copies=len(prepared))

    if settings.trim:
        prepared[0] = trimmed = trim_sample(prepared[0], settings.trim)
        warn(
            f"`trim` dropped the {trimmed.count.trimmed:,} most extreme rows, leaving "
            f"{trimmed.n:,}. It selects on the outcome, so the bounds describe those alone.",
            DataWarning,
        )
    return prepared, replace(settings, limits=limits)


def _train_tables(
    samples: Sequence[Sample], settings: Settings, learners: tuple[Any, Any], resources: Resources
) -> list[Nuisances]:
    """Every table gets the same folds and random streams, so only its values make it differ."""
    if len(samples) == 1:
        return [train(samples[0], settings, learners, resources)]
    alone = replace(resources, n_jobs=1, progress=False)
    calls = [(sample, settings, learners, alone) for sample in samples]
    threaded = gains_from_threads(samples[0], learners)
    return resources.run(train, calls, "Imputed tables", threaded=threaded)


class APOBounds:
    """Bounds on the average potential outcome (APO), from arrays.

    Args:
        endog: The outcome, one value per row.
        treatment: The dose. With a `direction`, a table of doses, or a matrix, whose columns are
            "dose1", "dose2" and so on.
        exog: The covariates, as a matrix or a table; None for none. No constant is needed.
        clusters, weights, strata, subset, absorb, offset, time: As in `apo_bounds`, as vectors.
        fpc, replicate_weights, replicate_scale: As in `apo_bounds`, as numbers.
        lags, missing, accept: As in `apo_bounds`.
        direction: As in `apo_bounds`.

    Example:
        >>> import sharpbounds as sb
        >>> table = sb.datasets.PaperDesign().sample(400)
        >>> model = sb.APOBounds(table["y"], table["t"], table[["x0", "x1"]])
    """

    _imputed: tuple[Sample, ...] = ()  # the tables after the first

    @takes(DataOptions)
    def __init__(
        self,
        endog: ArrayLike,
        treatment: ArrayLike,
        exog: ArrayLike | pd.DataFrame | None = None,
        **options: Unpack[DataOptions],
    ) -> None:
        with computing(n_jobs=None):
            self._sample = in_canonical_order(from_arrays(endog, treatment, exog, **options))

    @classmethod
    @takes(DataOptions)
    def from_formula(cls, formula: str, data: Any, **options: Unpack[DataOptions]) -> Self:
        """The model for `outcome ~ dose | covariates`. The arguments are as in `apo_bounds`.

        Example:
            >>> import sharpbounds as sb
            >>> table = sb.datasets.PaperDesign().sample(400)
            >>> model = sb.APOBounds.from_formula("y ~ t | .", table)
        """
        return cls._of(*_read(formula, data, _callers_names(), options))

    @classmethod
    def _of(cls, sample: Sample, *imputed: Sample) -> Self:
        """The samples are in canonical order."""
        model = cls.__new__(cls)
        model._sample, model._imputed = sample, imputed
        return model

    @takes(FitOptions)
    def fit(self, **options: Unpack[FitOptions]) -> Results:
        """Train the models. The arguments are as in `apo_bounds`.

        Example:
            >>> import sharpbounds as sb
            >>> table = sb.datasets.PaperDesign().sample(400)
            >>> fit = sb.APOBounds(table["y"], table["t"], table["x0"]).fit(doses=[0, 0.5])
        """
        if options.get("doses") is not None:
            options["doses"] = read_doses(self._sample.labels, "doses", options["doses"])
        given = read_options(FitOptions, options)
        names = {x: learner_name(x, given[x]) for x in ("outcome_learner", "dose_learner")}
        settings = make_settings(**given | names)
        resources = Resources(**read_options(ResourceOptions, options))
        # Copies, since later questions train them again, and the caller may have changed them.
        learners = (deepcopy(given["outcome_learner"]), deepcopy(given["dose_learner"]))

        with computing(resources.n_jobs):
            samples, settings = _prepared((self._sample, *self._imputed), settings)
            first, *others = _train_tables(samples, settings, learners, resources)
        if settings.doses is not None:
            doses = tuple(map(first.scaled.axis.snapped, settings.doses))
            settings = replace(settings, doses=doses)
        fit = Fit(
            settings,
            first,
            versions=_versions(*names.values()),
            imputations=tuple(others),
            learner_digests=tuple(map(learner_digest, learners)),
            learners=learners,
        )
        return first_results(fit, resources)


@takes(Options)
def apo_bounds(formula: str, data: Any, **options: Unpack[Options]) -> Results:
    """Bound the effect of a dose or a treatment under unmeasured confounding of strength Γ.

    Most analyses need only `formula` and `data`, and `clusters` or `weights` if the rows have them.
    Then read the fit's `summary()`. The other options are grouped below by what they are for.

    Args:
        formula: `outcome ~ dose | covariates`. `.` stands for all other columns, less those given
            beside it. Dotted names work bare, and any other name in backticks. A time to an event
            is `Surv(time, status)`. A dose of two values, or of up to 12 labels, is a treatment in
            categories.
        data: A pandas, polars or pyarrow table, or a dict of arrays. It is never changed. A list
            of imputed tables gives one fit, pooled by Rubin's rules.
        clusters: A column's name or a vector. Rows of a cluster may be dependent. A list of two
            clusters both ways. The default is the absorbed factor with most levels, or wider errors
            where the rows clearly depend on each other. The summary says which.
        weights: Sampling weights, as a column's name or a vector. Their scale doesn't matter.
        gamma: The values of Γ that tables and plots show unless asked for others, from 1 to 1,000.
            By default 1, 1.5, 2 and 3, or 1 alone under ignorability.
        doses: Likewise the doses, on the formula's scale: `np.log([1, 2])` for `log(lead)`. By
            default `n_doses` of them, evenly spaced from the 5% to the 95% quantile. A dose with
            fewer values there is shown at those. A point mass is always shown, and the calibrated
            method narrows the range to what the data support.

    Surveys, panels and series:
        strata: A survey's strata, given like `clusters`, which are then nested in them. A level of
            a pandas index can be named for either.
        fpc: Each stratum's number of sampling units in the population, given like `clusters`, or
            as one number. A stratum's variance is multiplied by 1 − n/N.
        replicate_weights: A survey's replicates of `weights`, in place of `strata` and `clusters`:
            a list of columns' names, a table or a matrix.
        replicate_scale: The factor on their squared deviations: one number, or one for each. With
            R of them it is (R − 1)/R for a jackknife, 1/R for BRR, 1/(R·(1 − ρ)²) for Fay's,
            1/(R − 1) for a bootstrap, and 4/R for successive differences.
        subset: A logical vector, or a condition on columns such as "age >= 60". It picks a
            subpopulation, and keeps the whole design for the variance.
        absorb: The name of a factor, or a list of them: fixed effects of any number of levels.
            "state:year" gives one to each pair of levels, and "county[year]" adds a trend to each.
        time: The numbers or dates that order the rows, given like `clusters`: for Newey and West's
            errors, or Driscoll and Kraay's if rows share a time. Clusters take precedence. In a
            panel, it also serves a check of the dose's lead and lag.
        lags: How many periods apart the errors may be correlated. The default is just under 1.3
            times the root of the number of periods. With `absorb`, it rules out default clusters.

    Rates, times to an event and several doses:
        offset: The log of each row's person-time or population, as a column's name or a vector, or
            as `offset(log(years))` in the formula. Every answer is then about the rate.
        horizon: For `Surv(time, status)`: the time by which events count. Given several, questions
            are about the latest, and `at_horizon` reads the others.
        measure: "risk" of the event by the horizon (the default), or "rmst" for the restricted
            mean survival time.
        cause: With several statuses, the one that is the event; the others compete with it. 0, or
            a factor's first level, is censoring.
        direction: For several doses, as in `y ~ pm10 + o3 | age`: one step of each by name, such as
            `{"pm10": 10, "o3": 5}`, or "iqr" for their interquartile ranges. A step may be
            negative, and 0 holds a dose fixed. The dose is then the number of steps from the
            medians, and Γ bounds its density given the covariates and the mix of doses.

    Gaps, doubts and intervals:
        missing: "drop" leaves out rows that are incomplete in the columns used, with a warning;
            "raise" refuses them. With "weight", rows that lack only the outcome stay, and the
            others stand in for them.
        accept: The codes of doubts that you have looked into, such as "missing_codes". Input that
            would probably give a wrong number is refused with such a code. With it the fit goes
            on, and the summary and the report say so.
        limits: `(low, high)` that the outcome can't pass, where intervals stop; either may be
            None. By default the two values of a binary outcome, an end on which rows pile up, and
            0 for an outcome that is never negative.
        alpha: Intervals have the level 1 − alpha.
        n_doses: How many default doses there are.

    Models and computing, which seldom need a change:
        outcome_learner: "network", "linear", "paper_network", "forest" or "boosting". In Python,
            also a scikit-learn estimator or a `LawLearner`. Only the first three have a bootstrap.
            "network" also searches for bends, steps, cycles and products in the covariates.
        dose_learner: The same, for the dose given the covariates.
        folds: For cross-fitting: 5 by default, and 2 for the paper's methods.
        repeats: How many splits into folds to average over. Their spread adds to the standard
            error. The default is 1.
        inference: "analytic" (the calibrated method only, and its default) or "bootstrap".
        n_boot: The number of bootstrap draws.
        bandwidth: In the dose's units. By default the calibrated method adapts it to the curve,
            and the paper's methods use "bootstrap", the paper's choice.
        kernel: "epanechnikov" (the default) or "gaussian".
        clip: The share of the dose's densities to raise to that quantile: 0 by default, and 0.1
            for the paper's methods.
        seed: The same table and seed give the same numbers.
        n_jobs: The number of workers, or -1 for all cores, as in joblib. By default the work stays
            in this process, on up to two threads. It never changes the numbers.
        device: Where networks train, such as "cuda". Any but "cpu" needs torch.
        progress: Whether to show a progress bar. By default only the prompt of a terminal gets one,
            and no script, notebook or knitted document does.

    Only to reproduce the paper of Baitairian et al. (2024):
        method: "calibrated" is the default, and is not the paper's. The paper's are
            "partially_robust", "doubly_robust", "jesson" and "ignorability".
        form: For "partially_robust": "weight" (the default) or "tail".
        stabilized: For the paper's kernel methods: divide by the sum of the weights (the default).
        augmented: For "ignorability": use the outcome model too (the default).
        trim: For the paper's methods: the share of rows with the largest hat values to drop. The
            default is 0.
        tune: Replace the networks by the paper's, with its random search. It takes minutes.

    Returns:
        A `Results`, which answers for any Γ and dose without training again.

    Raises:
        InputError: If the data or an argument can't be used.

    Example:
        >>> import sharpbounds as sb
        >>> table = sb.datasets.PaperDesign().sample(400)
        >>> fit = sb.apo_bounds("y ~ t | x0 + x1", table, gamma=[1, 2])
    """
    model = APOBounds._of(*_read(formula, data, _callers_names(), options))
    return model.fit(**read_options(FitOptions, options))
