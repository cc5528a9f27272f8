"""A fitted analysis, and the questions that it answers."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import wraps
from typing import TYPE_CHECKING, Any, NoReturn, TypeVar, cast

import pandas as pd
from numpy.typing import ArrayLike

from sharpbounds import arguments as check
from sharpbounds import storage
from sharpbounds._lazy import cached_property
from sharpbounds.analysis import benchmark, critical, overview
from sharpbounds.analysis.cautions import Intervals, dose_doubts, fit_doubts, warn_of
from sharpbounds.analysis.collinearity import collinearity_doubts
from sharpbounds.analysis.conditional import conditional_table
from sharpbounds.analysis.contrast import SCALES, contrast_table
from sharpbounds.analysis.critical import CriticalGamma
from sharpbounds.analysis.default_doses import default_doses
from sharpbounds.analysis.diagnostics import diagnostics_table
from sharpbounds.analysis.figures import KINDS, Figure, Figures, kinds_for
from sharpbounds.analysis.tables import bounds_table, subgroup_table
from sharpbounds.display.summary import Summary, summarise
from sharpbounds.errors import CollinearityWarning, InputError, warn
from sharpbounds.fit import Fit
from sharpbounds.inference.bounds import Bounds
from sharpbounds.learners.crossfit import Resources
from sharpbounds.settings import check_gamma
from sharpbounds.threads import ForkSafeLock, one_blas_thread

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Method = TypeVar("Method", bound=Callable[..., Any])


def _query(method: Method) -> Method:
    """Queries share caches, so they take turns; one that is cut short leaves none half-built."""

    @wraps(method)
    def guarded(self: "Results", *args: Any, **kwargs: Any) -> Any:
        with self._lock, one_blas_thread():
            if self._lock.was_broken:
                self._lock.was_broken = False
                self.__dict__.pop("_bounds", None)
            try:
                return method(self, *args, **kwargs)
            except (KeyboardInterrupt, MemoryError):
                self.__dict__.pop("_bounds", None)
                raise

    return cast(Method, guarded)


class Results:
    """Bounds on a dose-response curve, from `apo_bounds`, `APOBounds.fit` or `load`.

    It is immutable, and answers for any Γ and dose without training again. In every method,
    `gamma`, `doses` and `alpha` default to the values given at the fit.
    """

    _fit: Fit
    _resources: Resources
    _lock: ForkSafeLock
    _benchmarks: dict[Any, pd.DataFrame]

    def __init__(self, fit: Fit, resources: Resources | None = None) -> None:
        resources = resources or Resources()
        self.__dict__.update(_fit=fit, _resources=resources, _lock=ForkSafeLock(), _benchmarks={})

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError("Results are immutable. Pass other settings to a method, or refit.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("Results are immutable.")

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (storage.to_bytes(self._fit),)

    def __repr__(self) -> str:
        labels = self._fit.sample.labels
        return (
            f"<sharpbounds.Results: {labels.outcome} by {labels.dose}, {self.nobs:,} rows, "
            f"{self._fit.settings.method} method; see .summary()>"
        )

    @cached_property
    def _bounds(self) -> Bounds:
        return Bounds(self._fit, self._resources.progress)

    def _warn_of_doubts(self, doses: Sequence[float], asked: Intervals | None = None) -> None:
        warn_of(dose_doubts(self._bounds, doses, asked))

    def _gammas(self, gamma: Any) -> Sequence[float]:
        settings = self._fit.settings
        return settings.gamma if gamma is None else check_gamma(gamma, settings.method)

    def _doses(self, doses: Any) -> Sequence[float]:
        return check.numbers("doses", self._fit.settings.doses if doses is None else doses)

    def _alpha(self, alpha: Any) -> float:
        return self._fit.settings.alpha if alpha is None else check.alpha(alpha)

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._fit.sample.n

    @_query
    def summary(
        self,
        *,
        gamma: ArrayLike | None = None,
        doses: ArrayLike | None = None,
        alpha: float | None = None,
    ) -> Summary:
        """The bounds, the critical Γ and what they mean, ready to print or export."""
        return summarise(self._overview(gamma, doses, alpha))

    def _overview(self, gamma: Any, doses: Any, alpha: Any) -> overview.Overview:
        at, gammas, level = self._doses(doses), self._gammas(gamma), self._alpha(alpha)
        gathered = overview.gather(self._bounds, at, gammas, level)
        self._warn_of_doubts(at, Intervals(max(gammas), level))
        return gathered

    @_query
    def summary_frame(
        self,
        *,
        gamma: ArrayLike | None = None,
        doses: ArrayLike | None = None,
        alpha: float | None = None,
        uniform: bool = False,
    ) -> pd.DataFrame:
        """The bounds and their intervals, with a row per Γ and dose, Γ outermost.

        Args:
            uniform: Make the intervals a band that holds at all the doses at once.

        Returns:
            `dose`, `gamma`, `estimate` (the value at Γ = 1), the bounds `lower` and `upper`,
            `se_lower`, `se_upper`, the interval `ci_lower` to `ci_upper` for the whole range
            between the bounds, and whether the dose is `supported`.
        """
        at, gammas, uniform = (
            self._doses(doses),
            self._gammas(gamma),
            check.flag("uniform", uniform),
        )
        table = bounds_table(self._bounds, at, gammas, self._alpha(alpha), uniform)
        self._warn_of_doubts(at, Intervals(max(gammas), self._alpha(alpha), uniform))
        return table

    def conf_int(
        self,
        alpha: float | None = None,
        *,
        gamma: ArrayLike | None = None,
        doses: ArrayLike | None = None,
        uniform: bool = False,
    ) -> pd.DataFrame:
        """`ci_lower` and `ci_upper` from `summary_frame`, indexed by Γ and dose."""
        table = self.summary_frame(gamma=gamma, doses=doses, alpha=alpha, uniform=uniform)
        return table.set_index(["gamma", "dose"])[["ci_lower", "ci_upper"]]

    @_query
    def contrast(
        self,
        dose: ArrayLike,
        reference: float,
        *,
        gamma: ArrayLike | None = None,
        alpha: float | None = None,
        scale: str = "difference",
    ) -> pd.DataFrame:
        """Bounds on the effect of one or more doses against a reference dose.

        Args:
            scale: "difference", or "ratio", which needs positive lower bounds.

        Returns:
            The columns of `summary_frame`, and `reference`.
        """
        at, reference = check.numbers("dose", dose), check.number("reference", reference)
        gammas, scale = self._gammas(gamma), check.choice("scale", scale, SCALES)
        table = contrast_table(self._bounds, at, reference, gammas, self._alpha(alpha), scale)
        self._warn_of_doubts([*at, reference], Intervals(max(gammas), self._alpha(alpha)))
        return table

    @_query
    def critical_gamma(
        self,
        *,
        contrast: Sequence[float] | None = None,
        threshold: float | None = None,
        scale: str = "difference",
        doses: ArrayLike | None = None,
        alpha: float | None = None,
        uniform: bool = True,
    ) -> CriticalGamma:
        """The smallest Γ at which a null fits; by default, a flat line through the supported doses.

        Args:
            contrast: `(dose, reference)`. The null is then that this contrast is 0, or a ratio 1.
            threshold: The height of the flat line, or the contrast's value under the null.
            scale: Of the contrast: "difference" or "ratio".
            uniform: Whether `.ci` uses the simultaneous band over the doses.
        """
        level, scale = self._alpha(alpha), check.choice("scale", scale, SCALES)
        threshold = None if threshold is None else check.number("threshold", threshold)
        uniform = check.flag("uniform", uniform)
        if contrast is None:
            if scale == "ratio":
                raise InputError('The scale "ratio" belongs to a contrast. Give `contrast` too.')
            at = self._doses(doses)
            found = critical.for_curve(self._bounds, at, threshold, level, uniform)
            warn_of(critical.curve_doubts(self._bounds, at, threshold))
        else:
            if doses is not None:
                raise InputError("`contrast` names its own two doses. Leave out `doses`.")
            at = check.pair("contrast", contrast)
            found = critical.for_contrast(self._bounds, at[0], at[1], threshold, level, scale)
        gamma = min(found.ci, check.LARGEST_GAMMA)
        self._warn_of_doubts(at, Intervals(gamma, level, uniform and contrast is None))
        return found

    @_query
    def benchmark(self, groups: Any = None, *, learner: Any = None) -> pd.DataFrame:
        """The Γ that each measured covariate would have, were it hidden. This trains models.

        A benchmark gives Γ a scale. It does not show that a finding is robust.

        Args:
            groups: A covariate's name, a list of names or of lists of them, or a dict from a
                group's name to its covariates. By default, each covariate alone.
            learner: After a `load`, the fit's scikit-learn or custom `dose_learner`.

        Returns:
            The `median`, `q95` and `max` over rows of the factor by which the covariate moves the
            dose's density. The row `(noise)` is what a covariate of pure noise gets.
        """
        resolved = benchmark.resolve_groups(self._fit.sample, groups)
        key = tuple(resolved.items())
        table = self._benchmarks.get(key) if learner is None else None
        if table is None:
            table = benchmark.benchmark_table(self._fit, resolved, learner, self._resources)
        if learner is None:
            self._benchmarks[key] = table
        for doubt in collinearity_doubts(self._fit, resolved).values():
            warn(doubt, CollinearityWarning)
        return table.copy()

    @_query
    def predict(
        self,
        newdata: Any,
        *,
        doses: ArrayLike | None = None,
        gamma: ArrayLike | None = None,
        learner: Any = None,
    ) -> pd.DataFrame:
        """Bounds on each new row's own curve, the conditional average potential outcome.

        They come from the outcome model alone, so they have no interval and no guarantee, and
        need not average to the bounds of `summary_frame`.

        Args:
            newdata: A table with the covariates.
            learner: After a `load`, the fit's scikit-learn or custom `outcome_learner`.

        Returns:
            `row` (the position in `newdata`), `dose`, `gamma`, `estimate`, `lower` and `upper`.
        """
        at = self._doses(doses)
        table = conditional_table(self._fit, newdata, at, self._gammas(gamma), learner)
        self._warn_of_doubts(at)
        return table

    @_query
    def subgroups(
        self,
        by: str,
        *,
        gamma: ArrayLike | None = None,
        doses: ArrayLike | None = None,
        alpha: float | None = None,
    ) -> pd.DataFrame:
        """`summary_frame` within each level of the covariate `by`, named in a column `group`."""
        at, gammas = self._doses(doses), self._gammas(gamma)
        return subgroup_table(self._bounds, by, at, gammas, self._alpha(alpha))

    @_query
    def diagnostics(self, *, doses: ArrayLike | None = None) -> pd.DataFrame:
        """How well the data support each dose.

        Returns:
            A row per `dose`, with these columns.
            `n_effective`: how many equally weighted rows would be as precise.
            `supported`, and if not, the `reason`.
            `unreached_share`: the share of the answer that rests on the outcome model alone.
            `unreached_ratio`: that share times the residuals' sd, in standard errors.
            `degrees_of_freedom`: of the analytic interval.
            `step_chance`: the weight of the evidence that the curve jumps near the dose.
            `bandwidth`: in the dose's units, and 0 at a point mass.
            `negative_weight`: the sum of the negative row weights, a sign of extrapolation.
            `imbalance_before`, `imbalance_after`: the largest gap in a covariate's mean between
            rows near the dose and the whole sample, in sds, before and after weighting.
            `quantile_error`: the largest error in the share of rows near the dose that fall below
            the outcome model's 10, 25, 50, 75 and 90% quantiles, out of fold.
            `adjustment`: how far keeping the bounds ordered and within the outcome's range moved
            one, in standard errors.
        """
        at = self._doses(doses)
        self._warn_of_doubts(at)
        return diagnostics_table(self._bounds, at)

    @_query
    def plot(
        self,
        kind: str = "bounds",
        *,
        ax: "Axes | None" = None,
        gamma: ArrayLike | None = None,
        doses: ArrayLike | None = None,
        alpha: float | None = None,
        uniform: bool = False,
        contrast: Sequence[float] | None = None,
        scale: str = "difference",
        groups: Any = None,
    ) -> "Axes":
        """Draw on `ax`, or on a new figure, and return the matplotlib Axes.

        Args:
            kind: "bounds" for a band per Γ; "contrast" for a contrast against Γ; "benchmark" for
                the covariates beside the critical Γ; "support" for the effective rows.
            contrast: `(dose, reference)`. For "contrast" the default is the highest dose against
                the lowest. For "benchmark" it replaces the flat curve as the null.
            uniform, scale, groups: As in `summary_frame`, `contrast` and `benchmark`.
        """
        from sharpbounds.display.plots import draw

        return draw(self._figure(kind, gamma, doses, alpha, uniform, contrast, scale, groups), ax)

    def _figure(
        self,
        kind: str,
        gamma: Any = None,
        doses: Any = None,
        alpha: Any = None,
        uniform: Any = False,
        contrast: Any = None,
        scale: Any = "difference",
        groups: Any = None,
    ) -> Figure:
        """The numbers in a plot. R draws its own from them."""
        figures = Figures(self._bounds, self._doses(doses), self._gammas(gamma), self._alpha(alpha))
        pair = None if contrast is None else check.pair("contrast", contrast)
        kind, scale = check.choice("kind", kind, KINDS), check.choice("scale", scale, SCALES)
        if kind == "bounds":
            return figures.bounds(check.flag("uniform", uniform))
        if kind == "contrast":
            return figures.contrast(pair, scale)
        if kind == "benchmark":
            return figures.benchmark(self.benchmark(groups), groups, pair, scale)
        return figures.support()

    @_query
    def report(
        self,
        path: str | os.PathLike[str],
        *,
        gamma: ArrayLike | None = None,
        doses: ArrayLike | None = None,
        alpha: float | None = None,
        contrast: Sequence[float] | None = None,
        scale: str = "difference",
        groups: Any = None,
    ) -> None:
        """Write one self-contained HTML file that can go to a referee. It runs `benchmark`.

        Args:
            contrast, scale, groups: As in `plot`.
        """
        from sharpbounds.display.report import render

        gathered = self._overview(gamma, doses, alpha)
        figures = {
            kind: self._figure(kind, gamma, doses, alpha, False, contrast, scale, groups)
            for kind in kinds_for(self._fit, wants_benchmark=groups is not None)
        }
        page = render(gathered, self.diagnostics(doses=doses), figures)
        storage.write_atomically(path, page.encode())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file that `load`, or R's `load_fit`, opens. It holds row-level data."""
        storage.write_atomically(path, storage.to_bytes(self._fit))


def first_results(fit: Fit, resources: Resources) -> Results:
    """Settle a new fit's default doses, and warn of what is already in doubt."""
    with one_blas_thread():
        bounds = Bounds(fit, resources.progress)
        if fit.settings.doses is None:
            doses, narrowed_from = default_doses(bounds)
            settings = replace(fit.settings, doses=doses)
            fit = bounds.fit = replace(fit, settings=settings, narrowed_from=narrowed_from)
        results = Results(fit, resources)
        results.__dict__["_bounds"] = bounds
        warn_of(dose_doubts(bounds, results._doses(None), None) + fit_doubts(bounds))
    return results


def _unpickle(data: bytes) -> Results:
    """Pickles name this function, so it keeps its name and its module."""
    return Results(storage.from_bytes(data))


def load(path: str | os.PathLike[str]) -> Results:
    """Open a fit saved by `Results.save` or by R's `save_fit`. No code from the file is run."""
    return Results(storage.read(path))
