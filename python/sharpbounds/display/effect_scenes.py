"""Plots of one effect: against Γ, in each group, and beside the covariates' benchmarks."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sharpbounds.analysis import critical
from sharpbounds.analysis.benchmark import NOISE, density_ratios, warn_of_predicted
from sharpbounds.analysis.cautions import effect_cautions, warn_of
from sharpbounds.analysis.equivalent_gamma import benchmark_confounders, equivalent_gammas
from sharpbounds.analysis.questions import Query, Question, read_question
from sharpbounds.analysis.retraining import is_at_hand
from sharpbounds.analysis.tables import effect_in_groups, effect_table, require_positive
from sharpbounds.arguments import LARGEST_GAMMA
from sharpbounds.display.formatting import confidence
from sharpbounds.display.layers import (
    Layer,
    Scene,
    captioned,
    effect_title,
    frame,
    little_support,
    note,
    plotted,
    shades_by_gamma,
)
from sharpbounds.errors import InputError

_FARTHEST_CRITICAL = 50  # Γ, that an axis is stretched to show
_LOG_AXIS_FROM = 12  # a benchmark beyond it would crowd the others into a corner


def _critical_line(gamma: float, axis_end: float) -> Layer:
    if gamma >= axis_end:
        return note(f"Critical Γ: above {min(axis_end, LARGEST_GAMMA):g}")
    return Layer("vertical", frame(x=gamma), f"Critical Γ: {gamma:.2f}", paint="alert", width=1.2)


def gamma_scene(query: Query, question: Question) -> Scene:
    """The bounds and the interval against Γ, to a little past the critical one."""
    question = question.leading
    # The default values of Γ would often leave the critical one in a corner.
    query = plotted(query, most_gammas=1 if query.has_default_gammas else None)
    found = critical.for_effect(query, question)
    top = max(query.gammas)
    further = max([1.5, *(1.15 * x for x in (found.ci, found.point) if x < _FARTHEST_CRITICAL)])
    with suppress(InputError):  # if a ratio is unbounded by then, it stops where it was asked to
        require_positive(query.bounds, question, further)
        top = max(top, further)
    gammas = np.union1d(np.linspace(1, top, 60), query.gammas).tolist()
    table = effect_table(query.at(*gammas), question, warns=False)
    warn_of(effect_cautions(query, question))

    limits = frame(x=table["gamma"], low=table["ci_lower"], high=table["ci_upper"])
    bounds = frame(x=table["gamma"], low=table["lower"], high=table["upper"])
    layers = [
        Layer("band", limits, f"{confidence(query.alpha)} interval", strength=0.25, depth=0.5),
        Layer("band", bounds, "Bounds", strength=0.62, depth=1),
        Layer("horizontal", frame(y=question.no_effect), paint="black", width=0.8),
        _critical_line(found.ci, top),
    ]
    if not table["supported"].all():
        layers += little_support(1, table["estimate"][0])
    title = effect_title(query, question)
    scene = Scene(tuple(layers), "Unmeasured confounding, Γ", title, table, log_y=question.is_ratio)
    return captioned(scene, query.labels, query.assumptions(question))


def forest_scene(query: Query, question: Question, by: Any, breaks: Any) -> Scene:
    """An effect in each group, or of each level."""
    query = plotted(query, most_gammas=2)
    table = effect_in_groups(query, question, by, breaks)
    scene = forest(query, table, effect_title(query, question), by, question.is_ratio)

    lines = [Layer("vertical", frame(x=question.no_effect), paint="black", width=0.6)]
    if len(question.effect.rows()) == 1:
        overall = frame(x=effect_table(query.at(1), question, warns=False)["estimate"])
        lines.append(Layer("vertical", overall, "Estimate in all rows", paint="grey", dashes="52"))
    scene = replace(scene, layers=(*scene.layers, *lines))
    return captioned(scene, query.labels, query.assumptions(question))


def forest(query: Query, table: pd.DataFrame, title: str, by: Any, is_ratio: bool = False) -> Scene:
    """A row for each group and level in the table, with a box and a line for each Γ."""
    headings = {} if by is None else {"group": by}
    if by is None or (query.labels.levels and "dose" in table and table["dose"].nunique() > 1):
        headings["dose"] = query.labels.dose
    named = table.assign(name=table[list(headings)].astype(str).agg(": ".join, axis=1))
    names = list(dict.fromkeys(named["name"]))[::-1]  # the first is on top
    shades = shades_by_gamma(named)
    step = 0.7 / len(shades)
    layers = []
    for rank, (shade, rows) in enumerate(shades):
        y = rows["name"].map(names.index).to_numpy(float) - step * (rank - (len(shades) - 1) / 2)
        interval = frame(left=rows["ci_lower"], right=rows["ci_upper"], y=y)
        points = frame(x=rows["estimate"], y=y)
        if rows["gamma"].iloc[0] == 1:  # a box has no width, so the point stands for it
            layers.append(Layer("spans", interval, paint="black"))
            layers.append(Layer("points", points, shade["key"], paint="black", width=0.7, depth=3))
        else:
            heights = {"low": y - 0.4 * step, "high": y + 0.4 * step}
            boxes = frame(left=rows["lower"], right=rows["upper"], **heights)
            layers.append(Layer("boxes", boxes, depth=1, **shade))
            layers += [Layer("spans", interval), Layer("points", points, width=0.7, depth=3)]
        if rank == 0:
            layers += little_support(rows["estimate"][~rows["supported"]], y[~rows["supported"]])

    key = f"Lines: {confidence(query.alpha)} intervals."
    if max(query.gammas) > 1:
        key += " Boxes: bounds."
    scene = Scene(tuple(layers), title, ": ".join(headings.values()), table, y_names=tuple(names))
    return replace(scene, log_x=is_ratio, caption=key)


class Benchmarks(NamedTuple):
    question: Question | None  # None for ratios of densities, which no critical Γ may join
    table: pd.DataFrame
    times: float  # as strong as each covariate that its hidden confounder is
    why_infinite: list[str]
    predicted: list[str]  # the covariates that the others predict


def benchmarks(
    query: Query, question: Question | None, groups: Any, times: float = 1
) -> Benchmarks:
    """Equivalent Γs, or where the fit can't give them, the ratios of densities."""
    fit = query.fit
    if fit.settings.estimator.is_calibrated and is_at_hand(fit, fit.settings.outcome_learner):
        question = question or read_question(fit)
        confounders = benchmark_confounders(query, question, groups, times)
        table, reasons = equivalent_gammas(query.bounds, question, confounders, times)
    else:
        question, reasons = None, []
        table = density_ratios(query, groups, times)
    return Benchmarks(question, table.reset_index(), times, reasons, warn_of_predicted(fit, groups))


def benchmark_scene(query: Query, shown: Benchmarks) -> Scene:
    """A stem for each covariate, with the longest on top and the noise's at the bottom."""
    question = shown.question
    column = "q95" if question is None else "equivalent_gamma"
    table = shown.table.assign(measured=shown.table["covariate"] != NOISE)
    table = table.sort_values(["measured", column], ignore_index=True)
    values = table[column]
    is_finite = values < math.inf
    y = np.arange(len(table))
    critical_gamma = 1.0 if question is None else critical.for_effect(query, question).ci
    farthest = max([min(critical_gamma, LARGEST_GAMMA), *values[is_finite]])

    if question is None:
        x_label = "Factor by which it moves the dose's density"
        ends = values.where(values <= LARGEST_GAMMA, math.inf)
        stems = frame(left=table["median"], right=ends, y=y)
        marks = [
            Layer("points", frame(x=stems["left"], y=y), "Median", marker="open circle", depth=3),
            Layer("points", frame(x=stems["right"], y=y), "95% quantile", depth=3),
        ]
    else:
        x_label = f"Γ, for {question.effect.name(query.labels.dose, question.scale)}"
        stems = frame(left=1, right=values, y=y)
        key = "Equivalent Γ"
        if shown.times != 1:
            key += f", {shown.times:g} times as strong"
        # An upper limit past twice the farthest point would crowd them, so it runs off the plot.
        highs = table["equivalent_gamma_high"]
        highs = highs.where(highs <= 2 * farthest - 1, math.inf)
        limits = frame(left=values, right=highs, y=y)[is_finite]
        marks = [
            Layer("points", frame(x=values, y=y)[is_finite], key, depth=3),
            Layer("spans", limits, f"Up to its {confidence(query.alpha)} limit", dashes="12"),
        ]
    layers = [
        Layer("spans", stems[is_finite & ~table["measured"]], paint="grey"),
        Layer("spans", stems[is_finite & table["measured"]]),
        *marks,
    ]
    if not is_finite.all():
        words = frame(x=1, y=y - 0.15).assign(label="infinite")[~is_finite]
        layers.append(Layer("text", words, paint="alert"))
    if question is not None:
        layers.append(_critical_line(critical_gamma, math.inf))
    scene = Scene(tuple(layers), x_label, "", shown.table, y_names=tuple(table["covariate"]))
    scene = replace(scene, log_x=bool(farthest > _LOG_AXIS_FROM))
    return captioned(scene, query.labels, query.assumptions(question))
