"""The table of methods, and the options of a fit. Each option has a line: type, default and check.

Editors read these classes through `Unpack`, and `takes` gives the same to `help` and the reference.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial, wraps
from typing import Annotated, Any, NamedTuple, TypedDict, TypeVar, cast, get_args, get_type_hints

import numpy as np
from numpy.typing import ArrayLike

from sharpbounds import arguments as check
from sharpbounds.data.outcomes import read_limits
from sharpbounds.data.reading.values import level_text
from sharpbounds.errors import InputError

_KERNEL = {"kernel": "epanechnikov", "bandwidth": "bootstrap", "clip": 0.1, "trim": 0.0}

Function = TypeVar("Function", bound=Callable[..., Any])
_MOST_HORIZONS = 30  # each adds a cell of follow-up to every prediction


@dataclass(frozen=True)
class Method:
    name: str
    description: str  # completes "We estimated …" in a report
    options: Mapping[str, Any]  # those that only some methods have, with this one's defaults
    folds: int = 2
    allows_confounding: bool = True
    allows_ties: bool = True

    @property
    def is_calibrated(self) -> bool:
        """It uses the estimands' Riesz representers, so it answers every question."""
        return self.name == "calibrated"


_METHODS = (
    Method(
        "calibrated",
        "the sharp bounds of Baitairian et al. (2024) with the calibrated method of sharpbounds: "
        "doubly robust estimators that, for the curve, use a local quadratic regression to reduce "
        "smoothing bias and balance the covariates",
        {"kernel": "epanechnikov", "bandwidth": None, "clip": 0.0},
        folds=5,
    ),
    Method(
        "partially_robust",
        "the partially robust sharp bounds of Baitairian et al. (2024)",
        {**_KERNEL, "form": "weight", "stabilized": True},
        allows_ties=False,  # it needs a share of exactly 1 − γ of the rows above the quantile
    ),
    Method(
        "doubly_robust",
        "the doubly robust sharp bounds of Baitairian et al. (2024)",
        {**_KERNEL, "stabilized": True},
    ),
    Method(
        "jesson",
        "the bounds of Jesson et al. (2022), as expectiles of the outcome's fitted distribution",
        {"trim": 0.0},
    ),
    Method(
        "ignorability",
        "the curve at Γ = 1 alone, with the kernel estimator of Kallus and Zhou (2018)",
        {**_KERNEL, "stabilized": True, "augmented": True},
        allows_confounding=False,
    ),
)
METHODS = {method.name: method for method in _METHODS}


class Option(NamedTuple):
    read: Callable[[str, Any], Any] = lambda name, value: value
    default: Any = None


def _whole(least: int, most: int, default: int | None = None) -> Option:
    return Option(partial(check.whole, least=least, most=most), default)


def _choice(*allowed: str) -> Option:
    return Option(partial(check.choice, allowed=allowed))


def _plain(read: Callable[[Any], Any], default: Any = None) -> Option:
    return Option(lambda name, value: read(value), default)


def _workers(name: str, value: Any) -> int:
    count = check.whole(name, value, -1024, 1024)
    if count == 0:
        raise InputError("`n_jobs` must be a number of workers, or -1 for all cores; got 0.")
    return count


def _horizons(name: str, value: Any) -> tuple[float, ...]:
    given = check.numbers(name, value) if np.iterable(value) else [value]
    horizons = sorted({check.positive(name, each) for each in given})
    if len(horizons) > _MOST_HORIZONS:
        raise InputError(
            f"There are {len(horizons):,} values of `horizon`, and a fit takes {_MOST_HORIZONS}. "
            "Give fewer."
        )
    return tuple(horizons)


class DataOptions(TypedDict, total=False):
    """They are checked as the table is read. Those up to `lags` make the `DesignColumns`."""

    clusters: Annotated[Any, Option()]
    weights: Annotated[str | ArrayLike | None, Option()]
    strata: Annotated[str | ArrayLike | None, Option()]
    fpc: Annotated[str | float | ArrayLike | None, Option()]
    replicate_weights: Annotated[Any, Option()]
    replicate_scale: Annotated[ArrayLike | None, Option()]
    subset: Annotated[str | ArrayLike | None, Option()]
    absorb: Annotated[Any, Option()]
    offset: Annotated[str | ArrayLike | None, Option()]
    time: Annotated[str | ArrayLike | None, Option()]
    lags: Annotated[int | None, Option()]
    direction: Annotated[Mapping[str, float | str] | str | None, Option()]
    missing: Annotated[str, Option(default="drop")]
    accept: Annotated[str | Sequence[str] | None, Option()]


class ModelOptions(TypedDict, total=False):
    """Each is a field of `Settings`. A default of None may be filled in by the method."""

    gamma: Annotated[ArrayLike | None, Option()]
    doses: Annotated[ArrayLike | None, Option()]  # read once the dose is known
    n_doses: Annotated[int, _whole(1, 1000, default=15)]
    alpha: Annotated[float, _plain(check.alpha, default=0.05)]
    limits: Annotated[Sequence[float | None] | None, _plain(read_limits)]
    horizon: Annotated[ArrayLike | None, Option(_horizons)]
    measure: Annotated[str | None, _choice("risk", "rmst")]
    cause: Annotated[Any, _plain(level_text)]
    method: Annotated[str, Option(lambda name, x: check.choice(name, x, [*METHODS]), "calibrated")]
    inference: Annotated[str | None, _choice("analytic", "bootstrap")]
    n_boot: Annotated[int, _whole(2, 100_000, default=100)]
    outcome_learner: Annotated[Any, Option(default="network")]
    dose_learner: Annotated[Any, Option(default="network")]
    form: Annotated[str | None, _choice("weight", "tail")]
    stabilized: Annotated[bool | None, Option(check.flag)]
    augmented: Annotated[bool | None, Option(check.flag)]
    bandwidth: Annotated[float | str | None, Option()]
    kernel: Annotated[str | None, _choice("epanechnikov", "gaussian")]
    folds: Annotated[int | None, _whole(2, 100)]
    repeats: Annotated[int | None, _whole(1, 1000)]
    clip: Annotated[float | None, Option(check.share)]
    trim: Annotated[float | None, Option(check.share)]
    tune: Annotated[bool | None, Option(check.flag)]
    seed: Annotated[int, _whole(0, 2**63 - 1, default=0)]


class ResourceOptions(TypedDict, total=False):
    """They never change the numbers, and are not saved."""

    n_jobs: Annotated[int | None, Option(_workers)]
    device: Annotated[Any, _plain(str)]
    progress: Annotated[bool | None, Option(check.flag)]


class FitOptions(ModelOptions, ResourceOptions):
    pass


class Options(DataOptions, FitOptions):
    pass


@cache
def _declared(group: type) -> dict[str, tuple[Any, Option]]:
    hints = get_type_hints(group, include_extras=True)
    return {name: get_args(hint) for name, hint in hints.items()}


def read_options(group: type, given: Mapping[str, Any]) -> dict[str, Any]:
    """The group's options among those given, checked, and the defaults of the rest."""
    values = {}
    for name, (_, option) in _declared(group).items():
        value = given.get(name, option.default)
        values[name] = value if value is option.default else option.read(name, value)
    return values


def takes(group: type) -> Callable[[Function], Function]:
    """Spell out a function's `**options` in its signature, and refuse any other name."""

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        *own, _ = signature.parameters.values()
        keyword = partial(inspect.Parameter, kind=inspect.Parameter.KEYWORD_ONLY)
        for name, (kind, option) in _declared(group).items():
            own.append(keyword(name, default=option.default, annotation=kind))
        signature = signature.replace(parameters=own)

        @wraps(function)
        def checked(*arguments: Any, **options: Any) -> Any:
            if unknown := [name for name in options if name not in signature.parameters]:
                raise TypeError(
                    f"{function.__qualname__}() got an unexpected keyword argument '{unknown[0]}'"
                )
            return function(*arguments, **options)

        vars(checked)["__signature__"] = signature
        return cast(Function, checked)

    return decorate
