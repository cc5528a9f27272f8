"""The settings of a fit, with each method's defaults filled in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sharpbounds import arguments as check
from sharpbounds import sizes
from sharpbounds.config.options import METHODS, Method, ModelOptions, read_options
from sharpbounds.data.outcomes import Limits
from sharpbounds.data.sample import Sample
from sharpbounds.data.surveys import require_enough_units
from sharpbounds.errors import InputError, spell


@dataclass(frozen=True)
class Settings:
    """An option that the method lacks is None."""

    method: str
    inference: str
    gamma: tuple[float, ...]
    doses: tuple[float, ...] | None
    n_doses: int
    alpha: float
    n_boot: int
    outcome_learner: str
    dose_learner: str
    folds: int
    repeats: int
    tune: bool
    seed: int
    form: str | None = None
    stabilized: bool | None = None
    augmented: bool | None = None
    kernel: str | None = None
    bandwidth: float | str | None = None
    clip: float | None = None
    trim: float | None = None
    limits: Limits | None = None  # None only until the outcome has been seen
    horizon: float | None = None  # the one that questions are about
    several_horizons: tuple[float, ...] = ()  # in order, if there is more than one
    measure: str | None = None
    cause: str | None = None

    @property
    def estimator(self) -> Method:
        return METHODS[self.method]

    @property
    def horizons(self) -> tuple[float, ...]:
        return self.several_horizons or (() if self.horizon is None else (self.horizon,))

    def with_horizons(self, horizons: Sequence[float]) -> "Settings":
        """They are in order, and questions are about the last."""
        several = tuple(horizons) if len(horizons) > 1 else ()
        return replace(self, horizon=horizons[-1], several_horizons=several)

    @property
    def has_linear_learners(self) -> bool:
        return self.outcome_learner == self.dose_learner == "linear"

    def searches(self, learner: Any) -> bool:
        """Whether this learner gets terms under any method, and those in the dose too."""
        return isinstance(learner, str) and learner == "network" and not self.tune

    def tunes(self, learner: str) -> bool:
        return self.tune and learner.endswith("network")


def check_gamma(gamma: Any, method: str) -> tuple[float, ...]:
    values = check.gammas(gamma)
    if not METHODS[method].allows_confounding and values != (1.0,):
        raise InputError(
            f'The method "{method}" assumes no unmeasured confounding, so gamma must be 1; '
            f'got {max(values):g}. For bounds, use the method "calibrated".'
        )
    return values


def _refuse_foreign_options(method: str, given: Mapping[str, Any]) -> None:
    for name in given:
        owners = [other for other in METHODS if name in METHODS[other].options]
        if owners and method not in owners:
            named = ", ".join(f'"{other}"' for other in owners)
            raise InputError(
                f'The method "{method}" has no option `{name}`. Leave it out, or choose a method '
                f"that has it: {named}."
            )


def _bandwidth(value: Any, method: str) -> float | str:
    if not isinstance(value, str):
        return check.positive("bandwidth", value)
    if value != "bootstrap" or METHODS[method].is_calibrated:
        raise InputError(
            f'`bandwidth` must be a positive number in the dose\'s units, or "bootstrap" for the '
            f'paper\'s methods; got {value!r} with the method "{method}".'
        )
    return value


def make_settings(**options: Any) -> Settings:
    """From `ModelOptions`, with the learners by name."""
    given = {k: x for k, x in read_options(ModelOptions, options).items() if x is not None}
    method = given["method"]
    estimator = METHODS[method]
    if given.get("trim") == 0:  # which any method may be told
        del given["trim"]
    _refuse_foreign_options(method, given)
    if "bandwidth" in given:
        given["bandwidth"] = _bandwidth(given["bandwidth"], method)
    if given.get("inference") == "analytic" and not estimator.is_calibrated:
        advice = spell('inference="bootstrap"', 'inference = "bootstrap"')
        raise InputError(
            f'Only the method "calibrated" has analytic intervals. For "{method}", use {advice}.'
        )
    gamma = given.get("gamma", (1, 1.5, 2, 3) if estimator.allows_confounding else 1)
    given["gamma"] = check_gamma(gamma, method)
    given.setdefault("inference", "analytic" if estimator.is_calibrated else "bootstrap")
    defaults = {"doses": None, "folds": estimator.folds, "repeats": 1, "tune": False}
    horizons = given.pop("horizon", None)
    settings = Settings(**{**defaults, **estimator.options, **given})
    return settings.with_horizons(horizons) if horizons else settings


def check_request(
    settings: Settings,
    n_rows: int,
    n_tables: int,
    *,
    n_doses: int,
    n_gammas: int,
    n_groups: int = 1,
) -> None:
    """Refuse a table of answers that is past the limits."""
    sizes.ANSWERS.check(n_doses, n_gammas, n_groups)
    n_draws = settings.n_boot if settings.inference == "bootstrap" else 0
    sizes.WORK.check(n_doses, n_gammas, n_rows, settings.repeats * n_tables + n_draws)


def check_size(settings: Settings, n_rows: int, n_tables: int) -> None:
    """Refuse a fit that is past the limits, or whose own table of answers would be."""
    sizes.MODELS.check(settings.folds, settings.repeats, n_tables)
    sizes.HELD_ROWS.check(n_rows, settings.repeats, n_tables)
    if settings.inference == "bootstrap":
        sizes.DRAWN_MODELS.check(settings.folds, settings.n_boot)
    n_doses = settings.n_doses if settings.doses is None else len(settings.doses)
    check_request(settings, n_rows, n_tables, n_doses=n_doses, n_gammas=len(settings.gamma))


def check_structure(samples: Sequence[Sample], settings: Settings) -> None:
    """Refuse what the method, the intervals or the learners can't do with such data."""
    sample = samples[0]
    check_size(settings, sample.n, len(samples))
    features = {
        "A treatment in categories": bool(sample.labels.levels),
        "A time to an event": sample.follow_up is not None,
        "Weighting for missing outcomes": sample.lacks_outcome is not None,
        "A list of imputed tables": len(samples) > 1,
        "`absorb`": bool(sample.absorbed),
    }
    for feature, is_used in features.items():
        if is_used and not settings.estimator.is_calibrated:
            raise InputError(
                f'{feature} belongs to the method "calibrated", not to "{settings.method}". Leave '
                "out `method`."
            )
    if sample.labels.levels:
        _refuse_options_of_doses(sample, settings)
    if len(samples) > 1 and settings.inference == "bootstrap":
        raise InputError(
            "Imputed tables are pooled by Rubin's rules, which need analytic standard errors. "
            "Leave out `inference`."
        )
    if sample.sampling.replicates is not None:
        require_enough_units(sample.sampling.replicates)
    if settings.inference == "bootstrap":
        _refuse_unresampled_dependence(sample, settings)
    limited: tuple[str, ...] = ()
    if sample.absorbed:
        limited = (settings.outcome_learner, settings.dose_learner)
    elif sample.follow_up is not None:
        limited = (settings.outcome_learner,)
    if limited and (settings.tune or not set(limited) <= {"network", "linear"}):
        raise InputError(
            'Only the learners "network" and "linear", untuned, can learn hazards or absorb '
            "effects. Use one of those."
        )


def _refuse_options_of_doses(sample: Sample, settings: Settings) -> None:
    labels = sample.labels
    for name in ("bandwidth", "kernel", "clip"):
        if getattr(settings, name) != settings.estimator.options.get(name):
            raise InputError(
                f"`{name}` is for a dose, and '{labels.dose}' is a treatment in categories. Leave "
                "it out."
            )
    if sample.absorbed and len(labels.levels) > 2:
        raise InputError(
            f"`absorb` takes a treatment of two levels, and '{labels.dose}' has "
            f"{len(labels.levels)}. Merge levels, or give the factors as covariates."
        )


def _refuse_unresampled_dependence(sample: Sample, settings: Settings) -> None:
    if sample.sampling.crossed is not None:
        what, instead = "two-way clusters", "cluster one way"
    elif sample.sampling.lags is not None:
        what, instead = "correlation over `time`", "give long runs of periods as `clusters`"
    elif sample.sampling.replicates is not None:
        what, instead = "`replicate_weights`", "give the design's `strata` and `clusters`"
    else:
        return
    options = "`inference`" if settings.estimator.is_calibrated else "`method` and any `inference`"
    raise InputError(
        f"The bootstrap draws independent rows or clusters, so it can't allow for {what}. Leave "
        f"out {options} for analytic intervals, or {instead}."
    )


def check_ties(sample: Sample, settings: Settings) -> None:
    if settings.estimator.allows_ties:
        return
    values, counts = np.unique(sample.outcome, return_counts=True)
    if counts.max() >= max(0.05 * sample.n, 5):
        raise InputError(
            f"'{sample.labels.outcome}' has heavy ties: {counts.max() / sample.n:.0%} of the rows "
            f"are {values[counts.argmax()]:.6g}. The {settings.method.replace('_', ' ')} "
            'bounds are wrong for such an outcome. Use the method "calibrated" or "doubly_robust".'
        )
