"""Plots of a treatment in categories: each level's mean, their overlap, and their balance."""

from typing import Any

import numpy as np
import pandas as pd

from sharpbounds.analysis.groups import levels_of
from sharpbounds.analysis.levels import balance_table
from sharpbounds.analysis.questions import Query, Question, assumptions
from sharpbounds.analysis.tables import curve_table
from sharpbounds.data.levels import as_given
from sharpbounds.data.sample import Labels
from sharpbounds.display.effect_scenes import forest
from sharpbounds.display.layers import Layer, Scene, captioned, frame, outcome_title, plotted
from sharpbounds.errors import InputError

_BINS = 40
_MOST_COVARIATES = 30  # that one plot has room for
_USUAL_BALANCE = 0.1  # in sds: the customary limit on a standardised difference


def means_scene(
    query: Query, labels: Labels, by: Any = None, breaks: Any = None, *, warns: bool = True
) -> Scene:
    query = plotted(query, most_gammas=2)
    groups = [None] if by is None else levels_of(query.fit, by, breaks)
    table = pd.concat([curve_table(query, x, warns=warns) for x in groups], ignore_index=True)
    title = outcome_title(labels)
    scene = forest(query, labels, table, title[0].upper() + title[1:], by)
    return captioned(scene, labels, assumptions(query.fit.sensitivity))


def overlap_scene(query: Query, labels: Labels) -> Scene:
    """For each level, histograms of its chance: its own rows above a line, and the rest below."""
    query.fit.sample.require_curve()
    predictions = query.bounds.predictions
    shown = sorted(set(query.doses), reverse=True)  # the first is on top
    edges = np.linspace(0, 1, _BINS + 1)
    layers, tables = [], []
    for y, (dose, level) in enumerate(zip(shown, as_given(labels, shown), strict=True)):
        chance = np.minimum(predictions.propensity.density(dose), 1)
        is_at_level = predictions.population.dose == dose
        table = frame(left=edges[:-1], right=edges[1:])
        table["own"] = np.histogram(chance[is_at_level], edges)[0]
        table["others"] = np.histogram(chance[~is_at_level], edges)[0]
        above, below = (0.42 * table[rows] / table[rows].max() for rows in ("own", "others"))
        bins = table[["left", "right"]]
        layers += [
            Layer("boxes", bins.assign(low=y, high=y + above), "Rows at the level", strength=0.7),
            Layer("boxes", bins.assign(low=y - below, high=y), "Other rows", paint="grey"),
        ]
        tables.append(table.assign(dose=level))
    x_label = "Chance of the level, given the covariates"
    names = tuple(labels.levels[int(dose)] for dose in shown)
    return Scene(tuple(layers), x_label, labels.dose, pd.concat(tables[::-1]), y_names=names)


def balance_scene(query: Query, question: Question) -> Scene:
    """The covariates that differ most between the levels, before and after weighting."""
    query.fit.sample.require_curve()
    if not question.effect.level_means() or not query.fit.sample.columns:
        raise InputError(
            'The plot "balance" is for a difference between the levels of a treatment in '
            "categories, with covariates. For a dose, the diagnostics give the imbalance."
        )
    table = balance_table(query, question)
    largest = table[["before", "after"]].max(axis=1).nlargest(_MOST_COVARIATES)
    shown = table.loc[sorted(largest.index, reverse=True)]
    y = np.arange(len(shown))
    layers = (
        Layer("spans", frame(left=shown["after"], right=shown["before"], y=y), paint="grey"),
        Layer("points", frame(x=shown["before"], y=y), "As observed", marker="open circle"),
        Layer("points", frame(x=shown["after"], y=y), "Weighted", depth=3),
        Layer("vertical", frame(x=0), paint="black", width=0.6),
        Layer("vertical", frame(x=_USUAL_BALANCE), paint="grey", dashes="52"),
    )
    x_label = "Widest gap between two levels' means, in standard deviations"
    return Scene(layers, x_label, "", table, y_names=tuple(shown["covariate"]))
