"""A fitted analysis, and the questions that it answers."""

import os
import threading
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial, wraps
from typing import TYPE_CHECKING, Any, NoReturn, TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sharpbounds import arguments as check
from sharpbounds import storage
from sharpbounds.analysis import critical, robustness, tables
from sharpbounds.analysis.cautions import effect_cautions, support_cautions, warn_of
from sharpbounds.analysis.conditional import conditional_table
from sharpbounds.analysis.critical import CriticalGamma
from sharpbounds.analysis.diagnostics import diagnostics_table
from sharpbounds.analysis.equivalent_gamma import benchmark_table
from sharpbounds.analysis.exogeneity import failed_exogeneity
from sharpbounds.analysis.groups import Need, levels_of, read_group, refuse_lone_breaks
from sharpbounds.analysis.overview import Finding, finding_of, overview_of
from sharpbounds.analysis.questions import (
    Query,
    Question,
    by_level,
    default_effect,
    leading_question,
    optional_question,
    partial_r2_question,
    question_about,
    read_horizon,
    read_query,
    read_question,
    report_question,
    require_calibrated,
)
from sharpbounds.analysis.robustness import Robustness
from sharpbounds.analysis.support import fit_with_doses, require_undetermined_levels
from sharpbounds.checks.doubt import settled
from sharpbounds.data.levels import read_dose, read_doses
from sharpbounds.display.documents import DeferredRows, Row, Summary
from sharpbounds.display.formatting import with_digits
from sharpbounds.display.frames import printed_briefly
from sharpbounds.display.layers import Scene
from sharpbounds.display.scenes import scene_of
from sharpbounds.display.summaries import brief_section, summarise
from sharpbounds.effects.contrasts import Contrast
from sharpbounds.effects.effect import Effect
from sharpbounds.errors import InputError
from sharpbounds.inference.bootstrap import Bootstrap
from sharpbounds.inference.bounds import Bounds
from sharpbounds.inference.fit import Fit, Recorded
from sharpbounds.nuisance.crossfit import Resources
from sharpbounds.numerics.lazy import cached_property
from sharpbounds.numerics.work import computing
from sharpbounds.paper.replicate import PaperBootstrap
from sharpbounds.sensitivity.model import DensityRatio, OutcomeLimit
from sharpbounds.storage.files import replacing, require_html_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Function = TypeVar("Function", bound=Callable[..., Any])


def _guarded(method: Function) -> Function:
    """Queries share caches, so they take turns; one that is cut short leaves none half-built."""

    @wraps(method)
    def guarded(self: "Results", *args: Any, **kwargs: Any) -> Any:
        with self._lock, computing(self._resources.n_jobs):
            try:
                return method(self, *args, **kwargs)
            except (KeyboardInterrupt, MemoryError):
                self.__dict__.pop("_bounds", None)
                raise

    return cast(Function, guarded)


class Results:
    """Bounds on a dose-response curve, from `apo_bounds`, `APOBounds.fit` or `load`.

    It is immutable, and answers for any Γ and dose without training again. In every method,
    `gamma`, `doses` and `alpha` default to the values given at the fit. For a treatment in
    categories, `doses`, `contrast` and `reference` take labels.

    Example:
        >>> import sharpbounds as sb
        >>> fit = sb.apo_bounds("y ~ t | .", sb.datasets.PaperDesign().sample(400))
        >>> curve, errors, positions, n = fit.params, fit.bse, fit.rows, fit.nobs
    """

    _fit: Fit
    _resources: Resources
    _lock: threading.RLock

    def __init__(self, fit: Fit, resources: Resources | None = None) -> None:
        resources = resources or Resources()
        self.__dict__.update(_fit=fit, _resources=resources, _lock=threading.RLock())

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError("Results are immutable. Pass other settings to a method, or refit.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("Results are immutable.")

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (self._to_bytes(),)

    def __repr__(self) -> str:
        labels = self._fit.sample.labels
        assumption = self._fit.sensitivity.assumption
        limit = f", assuming that the confounder {assumption}" if assumption else ""
        outcome = labels.outcome
        if labels.has_named_event:
            outcome += f" = {labels.event}"
        return (
            f"<sharpbounds.Results: {outcome} by {labels.dose}, {self.nobs:,} rows, "
            f"{self._fit.settings.method} method{limit}; see .summary()>"
        )

    @cached_property
    def _bounds(self) -> Bounds:
        bootstrap = Bootstrap if self._fit.settings.estimator.is_calibrated else PaperBootstrap
        return Bounds(self._fit, self._resources.progress, bootstrap)

    def _query(self, **given: Any) -> Query:
        return read_query(self._bounds, self._resources, **given)

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._fit.sample.n

    @property
    def rows(self) -> np.ndarray:
        """The positions of the rows used, in the table's order: `data.iloc[fit.rows]`."""
        return np.sort(self._fit.sample.rows)

    @property
    def recorded(self) -> Recorded | None:
        """What a loaded fit said when it was saved, or None if its file does not say.

        Its `version` is that of sharpbounds, and its `finding` is the table that `effect()` gave,
        or for the paper's methods `summary_frame()`.

        Example:
            >>> import sharpbounds as sb
            >>> fit = sb.apo_bounds("y ~ t | .", sb.datasets.PaperDesign().sample(400))
            >>> fit.save("fit.sharpbounds")
            >>> then = sb.load("fit.sharpbounds").recorded.finding
        """
        recorded = self._fit.recorded
        return None if recorded is None else replace(recorded, finding=recorded.finding.copy())

    def model_frame(self) -> pd.DataFrame:
        """The rows used, indexed by `rows`: the outcome, the dose and the covariates.

        Weights are in a column `(weights)`, and an offset in `(offset)`. Imputed tables are
        stacked, and numbered in a column `(imputation)`.

        Example:
            >>> import sharpbounds as sb
            >>> fit = sb.apo_bounds("y ~ t | .", sb.datasets.PaperDesign().sample(400))
            >>> means = fit.model_frame().mean()
        """
        return tables.model_frame(self._fit)

    @property
    def params(self) -> pd.Series:
        """The curve with no unmeasured confounding, indexed by the fit's doses."""
        return self.summary_frame(gamma=1).set_index("dose")["estimate"].rename("params")

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`."""
        return self.summary_frame(gamma=1).set_index("dose")["se_lower"].rename("bse")

    @_guarded
    def cov_params(self, *, doses: ArrayLike | None = None) -> pd.DataFrame:
        """The covariance of the curve's values with no unmeasured confounding.

        Its diagonal is the square of `bse`, so it includes the allowances for bias.

        Example:
            >>> import sharpbounds as sb
            >>> fit = sb.apo_bounds("y ~ t | .", sb.datasets.PaperDesign().sample(400))
            >>> joint = fit.cov_params(doses=[0, 0.5])
        """
        return tables.covariance_table(self._query(doses=doses))

    @_guarded
    def summary(
        self,
        *,
        gamma: ArrayLike | None = None,
        doses: ArrayLike | None = None,
        alpha: float | None = None,
        effect: Effect | None = None,
        contrast: Sequence[Any] | None = None,
        scale: str | None = None,
        digits: int | None = None,
        detail: bool = False,
    ) -> Summary:
        """The finding, its bounds and one verdict, on one screen, ready to print or export.

        Args:
            gamma: Unless it is given here or at the fit, round values around the critical Γ.
            detail: Add the curve's table and every fact of the fit. Giving `doses` does so too.
            effect, contrast, scale: The finding to lead with, as in `critical_gamma`. By default
                it is that of `effect`, which only the calibrated method has, and with an `offset`
                its scale is "ratio".
            digits: The significant digits of estimates and intervals. By default they are shown
                to two digits of their standard error.

        Example:
            >>> import sharpbounds as sb
            >>> fit = sb.apo_bounds("y ~ t | .", sb.datasets.PaperDesign().sample(400))
            >>> brief = fit.summary(gamma=[1, 2], digits=3)
        """
        query = self._query(gamma=gamma, doses=doses, alpha=alpha)
        digits = check.digits(digits)
        question = leading_question(self._fit, effect, contrast, scale)
        if check.flag("detail", detail) or doses is not None or question is None:
            return with_digits(summarise(overview_of(query, question)), digits)
        finding = finding_of(query, question, chooses_gammas=query.has_default_gammas)
        warn_of(finding.cautions)
        spreadsheet = DeferredRows(partial(self._spreadsheet, query, question, digits))
        return Summary((with_digits(brief_section(finding), digits),), spreadsheet)

    @_guarded
    def _spreadsheet(self, query: Query, question: Question, digits: int | None) -> Iterable[Row]:
        """A short summary's CSV. It holds the curve, which costs more than all that is printed."""
        query = replace(query, bounds=self._bounds)  # which an interruption may have renewed
        overview = overview_of(query, question, warns=False)
        return with_digits(summarise(overview)._spreadsheet, digits)

    @_guarded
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
            between the bounds, and whether the dose is `supported`. The interval is
            `lower` − t·`se_lower` to `upper` + t·`se_upper`, with Student's t at `df`, cut at the
            outcome's limits. `t_interval` is false where a rare risk, a long tail or the paper's
            percentiles give it instead.

        Example:
            >>> import sharpbounds as sb
            >>> fit = sb.apo_bounds("y ~ t | .", sb.datasets.PaperDesign().sample(400))
            >>> curve = fit.summary_frame(gamma=2, doses=[0, 0.5])
        """
        query = self._query(gamma=gamma, doses=doses, alpha=alpha, uniform=uniform)
        return tables.curve_table(query)

    def conf_int(
        self,
        alpha: float | None = None,
        *,
        gamma: ArrayLike | None = None,
        doses: ArrayLike | None = None,
        uniform: bool = False,
    ) -> pd.DataFrame:
        """`ci_lower` and `ci_upper` from `summary_frame`, indexed by Γ and dose.

        Example:
            >>> import sharpbounds as sb
            >>> fit = sb.apo_bounds("y ~ t | .", sb.datasets.PaperDesign().sample(400))
            >>> limits = fit.conf_int(0.1, gamma=2)
        """
        table = self.summary_frame(gamma=gamma, doses=doses, alpha=alpha, uniform=uniform)
        return table.set_index(["gamma", "dose"])[["ci_lower", "ci_upper"]]

    @_guarded
    def effect(
        self,
        effect: Effect | None = None,
        *,
        gamma: ArrayLike | None = None,
        alpha: float | None = None,
        scale: str = "difference",
        by: str | None = None,
        breaks: ArrayLike | None = None,
        versus: Any = None,
    ) -> pd.DataFrame:
        """Bounds on one number that sums up the dose's effect, such as a slope.

        Args:
            effect: A `Slope`, a `Difference`, an `Interaction`, a `Shift` or a `Cap`. By default it
                is the slope, or for a treatment in categories without `absorb`, the difference.
            scale: "difference" or "ratio". The slope's ratio is the factor by which `per` more
                units multiply the mean, for an outcome that is never negative. A policy's is the
                mean outcome under it over the observed mean, and "attributable" is 1 less that:
                the share of cases that it prevents.
            by: A covariate. The effect is then within each of its levels, named in `group`.
            breaks: Cut points for a numeric `by`, whose bands are then its levels. `[40, 60]` gives
                "under 40", "40 to under 60" and "60 or more".
            versus: A level of `by`. Each other level is then less this one, or over it. A band
                goes by its label, or by any value in it.

        Returns:
            A row per Γ, with the columns of `summary_frame` less `dose` and `t_interval`. A
            difference has a row per level too, labelled in `dose`, and a `reference`. A policy
            adds `share_moved`, the weighted share of rows whose dose it changes. A shift's bounds
            assume that the confounder does not modify the dose's effect. In Python,
            `attrs["assumptions"]` says so. `p_value` is the least α at which the row's interval
            excludes no effect. A ratio's interval is on the log scale. At Γ = 1 alone the table
            prints each figure once, with `se_lower` as the standard error, and keeps every column.

        Example:
            >>> import sharpbounds as sb
            >>> fit = sb.apo_bounds("y ~ t | .", sb.datasets.PaperDesign().sample(400))
            >>> slope = fit.effect(gamma=[1, 1.5])
        """
        query = self._query(gamma=gamma, alpha=alpha)
        question = read_question(self._fit, effect, None, scale)
        return printed_briefly(tables.effect_in_groups(query, question, by, breaks, versus))

    @_guarded
    def contrast(
        self,
        dose: ArrayLike,
        reference: Any,
        *,
        gamma: ArrayLike | None = None,
        alpha: float | None = None,
        scale: str = "difference",
        by: str | None = None,
        breaks: ArrayLike | None = None,
        versus: Any = None,
        uniform: bool = False,
    ) -> pd.DataFrame:
        """Bounds on the effect of one or more doses against a reference dose.

        Args:
            scale: "difference", or "ratio", which needs positive lower bounds.
            by, breaks, versus: As in `effect`.
            uniform: Make the intervals a band that holds at all the doses at once.

        Returns:
            The columns of `summary_frame`, `reference`, and `p_value` as in `effect`.

        Example:
            >>> import sharpbounds as sb
            >>> fit = sb.apo_bounds("y ~ t | .", sb.datasets.PaperDesign().sample(400))
            >>> change = fit.contrast(0.5, -0.5, gamma=[1, 1.5])
        """
        query = self._query(gamma=gamma, alpha=alpha, uniform=uniform)
        labels = self._fit.sample.labels
        doses = read_doses(labels, "dose", dose)
        effect = Contrast(doses, read_dose(labels, "reference", reference))
        question = question_about(self._fit, effect, check.choice("scale", scale, effect.scales))
        return printed_briefly(tables.effect_in_groups(query, question, by, breaks, versus))

    @_guarded
    def critical_gamma(
        self,
        *,
        effect: Effect | None = None,
        contrast: Sequence[Any] | None = None,
        threshold: float | None = None,
        scale: str = "difference",
        doses: ArrayLike | None = None,
        alpha: float | None = None,
        uniform: bool = True,
        group: Sequence[Any] | None = None,
        breaks: ArrayLike | None = None,
        test: str | None = None,
    ) -> CriticalGamma:
        """The smallest Γ at which a null fits; by default, a flat line through the supported doses.

        Args:
            effect: As in `effect`. The null is then that it is 0, or a ratio 1.
            contrast: `(dose, reference)`, likewise.
            threshold: The height of the flat line, or the effect's value under the null.
            scale: As in `effect` and `contrast`.
            uniform: Whether `.ci` holds for all the doses at once.
            group: A covariate and one of its levels, such as `("sex", "Female")`, to ask within.
            breaks: For the covariate in `group`, as in `effect`.
            test: Of a flat curve. "pairs" compares every two doses, and is the calibrated method's
                default. "band" fits a line within the band, and serves a `threshold` and the other
                methods.

        Example:
            >>> import sharpbounds as sb
            >>> fit = sb.apo_bounds("y ~ t | .", sb.datasets.PaperDesign().sample(400))
            >>> gamma = fit.critical_gamma(effect=sb.Slope()).ci
        """
        query = self._query(doses=doses, alpha=alpha, uniform=uniform)
        is_bare = all(each is None for each in (effect, contrast, threshold, doses, test))
        if is_bare and len(self._fit.sample.labels.levels) == 2:  # equal means are no effect
            effect = default_effect(self._fit)
        question = optional_question(self._fit, effect, contrast, scale)
        if threshold is not None:
            threshold = check.number("threshold", threshold)
        require_calibrated(self._fit, group=group)
        if question is None:
            level = read_group(self._fit, group, breaks, Need.CURVE)
            found = critical.for_curve(query, threshold, test, level)
            warn_of(critical.flat_curve_cautions(query, found, threshold, level))
            return found

        if doses is not None:
            raise InputError(
                "A contrast names its own two doses, and an effect needs none. Leave out `doses`."
            )
        if test is not None:
            raise InputError("`test` is of a flat curve. With one effect, leave it out.")
        query = replace(query, uniform=False)
        question = replace(question, level=read_group(self._fit, group, breaks, question.need))
        found = critical.for_effect(query, question, threshold)
        warn_of(effect_cautions(critical.at_critical(query, found), question))
        return found

    def assuming(self, *, r2_outcome: float | None) -> "Results":
        """The same fit, with a limit on the confounder's link to the outcome. Nothing is trained.

        Γ alone lets the confounder decide the whole outcome. Every question about Γ then uses the
        limit and states it, and it is saved. Partial R² bounds and contour plots ignore it.

        Args:
            r2_outcome: The most that it explains of the outcome's residual variance, at every dose
                and for every kind of row. A benchmark's share is an average, and may understate
                that. None lifts the limit.

        Example:
            >>> import sharpbounds as sb
            >>> fit = sb.apo_bounds("y ~ t | .", sb.datasets.PaperDesign().sample(400))
            >>> limited = fit.assuming(r2_outcome=0.1).critical_gamma(effect=sb.Slope())
        """
        require_calibrated(self._fit, assuming=True)
        model = DensityRatio()
        if r2_outcome is not None:
            (share,) = robustness.read_r2("r2_outcome", check.number("r2_outcome", r2_outcome))
            model = OutcomeLimit(share)
        fit = replace(self._fit, sensitivity=model, recorded=None)
        return Results(fit, self._resources)

    @_guarded
    def at_horizon(self, horizon: float) -> "Results":
        """The same fit, read at another of the values that `horizon` had. Nothing is trained.

        The curve and its bounds never fall as the horizon grows.

        Example:
            >>> import sharpbounds as sb
            >>> table = sb.datasets.PaperDesign().sample(400).eval("years = exp(y / 4)")
            >>> fit = sb.apo_bounds("Surv(years, years < 3) ~ t | x0", table, horizon=[0.7, 1])
            >>> early = fit.at_horizon(0.7).effect()
        """
        horizon = read_horizon(self._fit, horizon)
        if horizon == self._fit.settings.horizon:
            return self
        fit = fit_with_doses(self._bounds)  # so that every horizon shows the same doses
        return Results(fit.at_horizon(horizon), self._resources)

    @_guarded
    def r2_bounds(
        self,
        r2_dose: ArrayLike,
        r2_outcome: ArrayLike,
        *,
        effect: Effect | None = None,
        alpha: float | None = None,
        by: str | None = None,
        breaks: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """An effect's bounds under two partial R², in place of Γ, as in Cinelli and Hazlett (2020).

        Args:
            r2_dose: The share of the dose's variance, given the covariates, that the confounder
                explains. With absorbed effects, it is of the variance within their levels.
            r2_outcome: Likewise of the outcome's, given the dose too. Several values go in pairs.
            effect: A `Slope`, or a `Difference` of two levels; by default, as in `effect`. For a
                difference, `r2_dose` is the confounder's share of the weights' mean square.
            by, breaks: As in `effect`.

        Returns:
            A row per pair, with the columns of `effect`, and those two in place of `gamma`.

        Example:
            >>> import sharpbounds as sb
            >>> fit = sb.apo_bounds("y ~ t | .", sb.datasets.PaperDesign().sample(400))
            >>> table = fit.r2_bounds(r2_dose=[0.05, 0.2], r2_outcome=0.1)
        """
        query = self._query(gamma=1, alpha=alpha)
        require_calibrated(self._fit, r2_dose=True)
        pairs = robustness.read_r2_pairs(r2_dose, r2_outcome)
        by_group = []
        for question in by_level(self._fit, partial_r2_question(self._fit, effect), by, breaks):
            by_group.append(robustness.r2_table(query, question, pairs))
            warn_of(effect_cautions(query, question))
        return printed_briefly(pd.concat(by_group, ignore_index=True))

    @_guarded
    def robustness_value(
        self,
        *,
        effect: Effect | None = None,
        threshold: float = 0,
        alpha: float | None = None,
        group: Sequence[Any] | None = None,
        breaks: ArrayLike | None = None,
    ) -> Robustness:
        """The least partial R², with both dose and outcome, that takes an effect to the threshold.

        Args:
            effect: As in `r2_bounds`.
            group, breaks: As in `critical_gamma`.

        Returns:
            `.point` for the estimate, and `.ci`, the one to report, for its two-sided interval.
            It prints as a sentence.

        Example:
            >>> import sharpbounds as sb
            >>> fit = sb.apo_bounds("y ~ t | .", sb.datasets.PaperDesign().sample(400))
            >>> share = fit.robustness_value().ci
        """
        query = self._query(gamma=1, alpha=alpha)
        require_calibrated(self._fit, robustness_value=True)
        level = read_group(self._fit, group, breaks, Need.DOSES)
        threshold = check.number("threshold", threshold)
        question = replace(partial_r2_question(self._fit, effect), level=level)
        warn_of(effect_cautions(query, question))
        return robustness.robustness_value(query, question, threshold)

    @_guarded
    def e_value(
        self,
        *,
        effect: Effect | None = None,
        contrast: Sequence[Any] | None = None,
        alpha: float | None = None,
    ) -> Robustness:
        """The E-value of VanderWeele and Ding (2017), for a ratio of risks or rates.

        It is the least risk ratio, with both the dose and the outcome, that a confounder needs in
        order to explain the finding. It grows with the change in dose, so report the two together.
        A cap's or a shift's is for the ratio in the rows that it moves.

        Args:
            effect, contrast: The finding, as in `critical_gamma`. By default, as in `effect`.

        Returns:
            A record that prints as a sentence, with `.point` for the ratio, and `.ci` for the limit
            of its interval that is nearer 1. That is 1 if the interval holds 1.

        Example:
            >>> import sharpbounds as sb
            >>> table = sb.datasets.PaperDesign().sample(400).eval("y = y > 0")
            >>> found = sb.apo_bounds("y ~ t | .", table).e_value(contrast=(0.5, -0.5))
        """
        query = self._query(gamma=1, alpha=alpha)
        require_calibrated(self._fit, e_value=True)
        question = read_question(self._fit, effect, contrast, "ratio")
        found = robustness.e_value(query, question)
        warn_of(effect_cautions(query, question))
        return found

    @_guarded
    def benchmark(
        self,
        groups: Any = None,
        *,
        effect: Effect | None = None,
        contrast: Sequence[Any] | None = None,
        scale: str = "difference",
        times: float = 1,
        learner: Any = None,
    ) -> pd.DataFrame:
        """How strong a confounder each measured covariate is.

        A benchmark gives Γ a scale. It does not show that a finding is robust.

        Args:
            groups: A covariate's name, a list of names or of lists of them, or a dict from a
                group's name to its covariates. By default, each covariate alone.
            effect, contrast, scale: The finding to benchmark, as in `critical_gamma`.
            times: The hidden confounder is so many times as strong as the covariate.
            learner: After a `load`, the fit's scikit-learn or custom learner. If it had two, give
                the pair: the outcome's, then the dose's.

        Returns:
            A row per covariate or group, named after it. The row `(noise)` is what a column of pure
            noise gets.
            `median`, `q95`, `max`: over rows, the factor by which it moves the dose's density.
            `without`: for an effect or a contrast, its estimate without the covariate.
            `equivalent_gamma`: the least Γ that allows as much bias as a hidden confounder like it
            would cause. Only this can be set against a critical Γ. It is infinite, with a warning,
            if there can be no such confounder.
            `equivalent_gamma_high`: its upper confidence limit. Where there are these two columns,
            only they are printed.
            `r2_dose`, `r2_outcome`, `adjusted`: for the slope, that confounder's two partial R²,
            and the slope that it leaves at worst.

        Example:
            >>> import sharpbounds as sb
            >>> fit = sb.apo_bounds("y ~ t | .", sb.datasets.PaperDesign().sample(400))
            >>> gammas = fit.benchmark(["x0"], effect=sb.Slope())["equivalent_gamma"]
        """
        query = self._query()
        question = optional_question(self._fit, effect, contrast, scale)
        table = benchmark_table(query, question, groups, times, learner)
        return printed_briefly(table)

    @_guarded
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

        Example:
            >>> import sharpbounds as sb
            >>> fit = sb.apo_bounds("y ~ t | .", sb.datasets.PaperDesign().sample(400))
            >>> own = fit.predict(fit.model_frame().head(2), doses=0, gamma=2)
        """
        query = self._query(gamma=gamma, doses=doses)
        table = conditional_table(query, newdata, learner)
        warn_of(support_cautions(query))
        return table

    @_guarded
    def subgroups(
        self,
        by: str,
        *,
        breaks: ArrayLike | None = None,
        gamma: ArrayLike | None = None,
        doses: ArrayLike | None = None,
        alpha: float | None = None,
    ) -> pd.DataFrame:
        """`summary_frame` within each level of the covariate `by`, named in a column `group`.

        Args:
            breaks: As in `effect`.

        Example:
            >>> import sharpbounds as sb
            >>> table = sb.datasets.PaperDesign().sample(400)
            >>> fit = sb.apo_bounds("y ~ t | .", table.assign(older=table["x0"] > 0))
            >>> curves = fit.subgroups("older", gamma=2, doses=0)
        """
        query = self._query(gamma=gamma, doses=doses, alpha=alpha)
        refuse_lone_breaks(by, breaks)
        levels = levels_of(self._fit, by, breaks)
        query.check_size(len(query.doses), len(levels))
        return pd.concat([tables.curve_table(query, level) for level in levels], ignore_index=True)

    @_guarded
    def diagnostics(self, *, doses: ArrayLike | None = None) -> pd.DataFrame:
        """How well the data support each dose.

        Returns:
            A row per `dose`, with these columns.
            `n_effective`: how many equally weighted rows would be as precise.
            `supported`, `reason`: whether it is, and if not, why.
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
            `se_sampling`, `se_bias`, `se_support`: the parts of the standard error at Γ = 1, whose
            squares add up. Outside the doses or in a gap, the whole is infinite instead.

        Example:
            >>> import sharpbounds as sb
            >>> fit = sb.apo_bounds("y ~ t | .", sb.datasets.PaperDesign().sample(400))
            >>> checks = fit.diagnostics(doses=[0, 2])
        """
        return diagnostics_table(self._query(doses=doses))

    @_guarded
    def plot(
        self,
        kind: str = "bounds",
        *,
        ax: "Axes | None" = None,
        gamma: ArrayLike | None = None,
        doses: ArrayLike | None = None,
        alpha: float | None = None,
        uniform: bool = False,
        effect: Effect | None = None,
        contrast: Sequence[Any] | None = None,
        scale: str = "difference",
        groups: Any = None,
        times: float = 1,
        by: str | None = None,
        breaks: ArrayLike | None = None,
        reference: Any = None,
        color: Any = None,
    ) -> "Axes":
        """Draw on `ax`, or on a new figure, and return the matplotlib Axes.

        A logged dose has ticks in its own units, while the Axes' coordinates stay its log.

        Args:
            kind: "bounds" for the curve, with a band per Γ. "effect" or "contrast" for one finding
                against Γ: by default the slope, or the highest dose against the lowest.
                "benchmark" for the equivalent Γs beside the critical Γ. "contour" for the bound
                nearest the null, over Γ and `r2_outcome`, and "r2_contour" for the slope's, over
                two partial R². On both, covariates named in `groups` are points. "support" for the
                effective rows, or the levels' overlap. "balance" for the covariates of a treatment
                in categories, before and after weighting. "over_time" for the risk at a few
                `doses`, against the horizons.
            effect, contrast: The finding, as in `critical_gamma`. Given one, "bounds" plots it
                against Γ.
            gamma: By default the fit's two least values, or its least for the curves of groups.
                Over time it is the second of them.
            by, breaks: As in `effect`, for a curve in each level, or a forest plot of the finding.
            reference: A dose. The curve is then the difference from it, or the ratio to it.
            color: A colour, or one for each level of `by`.
            uniform, scale, groups, times: As in `summary_frame`, `contrast` and `benchmark`.

        Example:
            >>> import sharpbounds as sb
            >>> fit = sb.apo_bounds("y ~ t | .", sb.datasets.PaperDesign().sample(400))
            >>> fit.plot(reference=0).figure.savefig("curve.png")
        """
        from sharpbounds.display.plots import draw  # matplotlib is slow to import

        options: dict[str, Any] = {"effect": effect, "contrast": contrast, "scale": scale}
        options |= {"by": by, "breaks": breaks, "reference": reference, "uniform": uniform}
        scene = self._scene(kind, gamma, doses, alpha, groups=groups, times=times, **options)
        return draw(scene, ax, color)

    @_guarded
    def _scene(
        self, kind: str, gamma: Any, doses: Any, alpha: Any, titles: Any = None, **options: Any
    ) -> Scene:
        """What a plot shows. R draws its own from this, and may have `titles` for the variables."""
        query = self._query(gamma=gamma, doses=doses, alpha=alpha)
        labels = replace(self._fit.sample.labels, **titles or {})
        return scene_of(replace(query, labels=labels), kind, **options)

    @_guarded
    def report(
        self,
        path: str | os.PathLike[str],
        *,
        gamma: ArrayLike | None = None,
        doses: ArrayLike | None = None,
        alpha: float | None = None,
        effect: Effect | None = None,
        contrast: Sequence[Any] | None = None,
        scale: str | None = None,
        groups: Any = None,
    ) -> None:
        """Write one self-contained HTML file that can go to a referee. It runs `benchmark`.

        Args:
            effect, contrast, scale: The finding to open with, as in `summary`. Without an `offset`,
                "ratio" alone is the highest dose over the lowest: add `effect` for the slope's.
            groups: As in `benchmark`.

        Example:
            >>> import sharpbounds as sb
            >>> fit = sb.apo_bounds("y ~ t | .", sb.datasets.PaperDesign().sample(400))
            >>> fit.report("referee.html", groups=["x0"])
        """
        from sharpbounds.display.report import report_page  # it needs matplotlib

        require_html_name(path)
        query = self._query(gamma=gamma, doses=doses, alpha=alpha)
        question = report_question(query, effect, contrast, scale)
        page = report_page(query, question, groups)
        with replacing(path) as file:
            file.write(page.encode())

    @_guarded
    def _finding(self, gamma: Any, alpha: Any, effect: Any, contrast: Any, scale: Any) -> Finding:
        """This fit's column of `compare`. The paper's methods are refused without a contrast."""
        query = self._query(gamma=gamma, alpha=alpha)
        question = leading_question(self._fit, effect, contrast, scale)
        return finding_of(query, question or read_question(self._fit))

    @_guarded
    def _finding_to_record(self) -> pd.DataFrame | None:
        query = self._query()
        if not self._fit.settings.estimator.is_calibrated:
            return tables.curve_table(query, warns=False)
        try:
            return tables.effect_table(query, read_question(self._fit), warns=False)
        except InputError:  # a fit that has no such answer is still saved
            return None

    def _to_bytes(self) -> bytes:
        return storage.to_bytes(self._fit, self._finding_to_record())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file that `load`, or R's `load_fit`, opens. It holds row-level data.

        Example:
            >>> import sharpbounds as sb
            >>> fit = sb.apo_bounds("y ~ t | .", sb.datasets.PaperDesign().sample(400))
            >>> fit.save("fit.sharpbounds")
        """
        storage.save(self._fit, path, self._finding_to_record())


def first_results(fit: Fit, resources: Resources) -> Results:
    """A new fit's, after the checks that need its models."""
    with computing(resources.n_jobs):
        results = Results(fit, resources)
        sample = settled(fit.sample, failed_exogeneity(results._bounds))
        if sample is not fit.sample:  # it records a doubt that was accepted
            scaled = replace(fit.scaled, sample=sample)
            fit = replace(fit, nuisances=replace(fit.nuisances, scaled=scaled))
            results = Results(fit, resources)
        if fit.sample.labels.levels and fit.sample.has_curve:
            require_undetermined_levels(results._bounds)
    return results


def _unpickle(data: bytes) -> Results:
    """Pickles name this function, so it keeps its name and its module."""
    return Results(storage.from_bytes(data))


def load(path: str | os.PathLike[str]) -> Results:
    """Open a fit saved by `Results.save` or by R's `save_fit`. No code from the file is run.

    Today's estimator answers. If the file is from another version of the method, a warning says so.

    Example:
        >>> import sharpbounds as sb
        >>> fit = sb.apo_bounds("y ~ t | .", sb.datasets.PaperDesign().sample(400))
        >>> fit.save("fit.sharpbounds")
        >>> again = sb.load("fit.sharpbounds")
    """
    return Results(storage.read(path))
