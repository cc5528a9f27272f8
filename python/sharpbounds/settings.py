"""The settings of a fit, with each method's defaults filled in."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sharpbounds import arguments as check
from sharpbounds.data.checks.limits import Limits, read_limits
from sharpbounds.data.reading.values import level_text
from sharpbounds.data.sample import Sample
from sharpbounds.errors import InputError, spell
from sharpbounds.paper.method import Method
from sharpbounds.paper.methods import METHODS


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
    horizon: float | None = None
    measure: str | None = None
    cause: str | None = None

    @property
    def estimator(self) -> Method:
        return METHODS[self.method]

    def searches(self, learner: Any) -> bool:
        """Whether this learner gets the terms that a search finds."""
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


def _method_options(method: str, given: dict[str, Any]) -> dict[str, Any]:
    options = dict(METHODS[method].options)
    for name, value in given.items():
        if value is None or (name == "trim" and check.share("trim", value) == 0):
            continue
        if name not in options:
            owners = ", ".join(f'"{other}"' for other in METHODS if name in METHODS[other].options)
            raise InputError(
                f'The method "{method}" has no option `{name}`. Leave it out, or choose a method '
                f"that has it: {owners}."
            )
        if name in ("stabilized", "augmented"):
            options[name] = check.flag(name, value)
        elif name in ("clip", "trim"):
            options[name] = check.share(name, value)
        elif name == "form":
            options[name] = check.choice(name, value, ("weight", "tail"))
        elif name == "kernel":
            options[name] = check.choice(name, value, ("epanechnikov", "gaussian"))
        else:
            options[name] = _bandwidth(value, method)
    return options


def _bandwidth(value: Any, method: str) -> float | str:
    if not isinstance(value, str):
        return check.positive("bandwidth", value)
    if value != "bootstrap" or METHODS[method].is_calibrated:
        raise InputError(
            f'`bandwidth` must be a positive number in the dose\'s units, or "bootstrap" for the '
            f'paper\'s methods; got {value!r} with the method "{method}".'
        )
    return value


def make_settings(
    *,
    method: Any,
    inference: Any,
    gamma: Any,
    doses: Any,
    n_doses: Any,
    alpha: Any,
    n_boot: Any,
    outcome_learner: str,
    dose_learner: str,
    folds: Any,
    repeats: Any,
    tune: Any,
    seed: Any,
    limits: Any,
    horizon: Any,
    measure: Any,
    cause: Any,
    **options: Any,
) -> Settings:
    method = check.choice("method", method, list(METHODS))
    estimator = METHODS[method]
    calibrated = estimator.is_calibrated
    if inference is None:
        inference = "analytic" if calibrated else "bootstrap"
    if check.choice("inference", inference, ("analytic", "bootstrap")) == "analytic" and (
        not calibrated
    ):
        advice = spell('inference="bootstrap"', 'inference = "bootstrap"')
        raise InputError(
            f'Only the method "calibrated" has analytic intervals. For "{method}", use {advice}.'
        )
    if gamma is None:
        gamma = (1, 1.5, 2, 3) if estimator.allows_confounding else 1
    return Settings(
        method=method,
        inference=inference,
        gamma=check_gamma(gamma, method),
        doses=None if doses is None else check.numbers("doses", doses),
        n_doses=check.whole("n_doses", n_doses, 1, 1000),
        alpha=check.alpha(alpha),
        n_boot=check.whole("n_boot", n_boot, 2, 100_000),
        outcome_learner=outcome_learner,
        dose_learner=dose_learner,
        folds=estimator.folds if folds is None else check.whole("folds", folds, 2, 100),
        repeats=1 if repeats is None else check.whole("repeats", repeats, 1, 1000),
        tune=False if tune is None else check.flag("tune", tune),
        seed=check.whole("seed", seed, 0, 2**63 - 1),
        limits=None if limits is None else read_limits(limits),
        horizon=None if horizon is None else check.positive("horizon", horizon),
        measure=None if measure is None else check.choice("measure", measure, ("risk", "rmst")),
        cause=None if cause is None else level_text(cause),
        **_method_options(method, options),
    )


def check_structure(samples: Sequence[Sample], settings: Settings) -> None:
    """Refuse what the method, the intervals or the learners can't do with such data."""
    sample, learners = samples[0], (settings.outcome_learner, settings.dose_learner)
    features = {
        "A time to an event": sample.follow_up is not None,
        "A list of imputed tables": len(samples) > 1,
        "`absorb`": bool(sample.absorbed),
    }
    for feature, is_used in features.items():
        if is_used and not settings.estimator.is_calibrated:
            raise InputError(
                f'{feature} belongs to the method "calibrated", not to "{settings.method}". Leave '
                "out `method`."
            )
    if len(samples) > 1 and settings.inference == "bootstrap":
        raise InputError(
            "Imputed tables are pooled by Rubin's rules, which need analytic standard errors. "
            "Leave out `inference`."
        )
    limited = learners if sample.absorbed else learners[: sample.follow_up is not None]
    if limited and (settings.tune or not set(limited) <= {"network", "linear"}):
        raise InputError(
            'Only the learners "network" and "linear", untuned, can learn hazards or absorb '
            "effects. Use one of those."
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
