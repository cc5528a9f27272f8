"""Plots over the dose, or over the levels of a treatment.

They show the curve, its difference from a reference, its course over time, its support, and the
covariates' balance.
"""

from dataclasses import replace
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds.analysis.cautions import curve_cautions, warn_of
from sharpbounds.analysis.diagnostics import balance_table
from sharpbounds.analysis.groups import levels_of
from sharpbounds.analysis.questions import Query, Question, question_about, require_horizons
from sharpbounds.analysis.support import support_of, supported_doses
from sharpbounds.analysis.tables import curve_table, effect_in_groups
from sharpbounds.data.levels import as_given, read_dose
from sharpbounds.data.logs import in_own_units
from sharpbounds.data.outcomes import event_phrase
from sharpbounds.data.vectors import quartiles
from sharpbounds.display.effect_scenes import forest, forest_scene
from sharpbounds.display.formatting import confidence
from sharpbounds.display.layers import (
    Layer,
    Scene,
    captioned,
    effect_title,
    frame,
    little_support,
    outcome_title,
    plotted,
    shades_by_gamma,
)
from sharpbounds.effects.contrasts import Contrast
from sharpbounds.effects.effect import Caution
from sharpbounds.errors import InputError
from sharpbounds.estimands.dose import LEAST_EFFECTIVE_ROWS
from sharpbounds.estimands.quantities import at_dose
from sharpbounds.inference.bounds import Bounds
from sharpbounds.nuisance.population import Population
from sharpbounds.numerics.arrays import Floats

_DASHES = ("52", "12", "5212", "93", "222262", "33")
_MARKERS = ("circle", "square", "triangle", "diamond", "open circle", "plus")
_BINS = 40

_MOST_COVARIATES = 30  # that one plot has room for
_USUAL_BALANCE = 0.1  # in sds: the customary limit on a standardised difference


def curve_scene(query: Query, by: Any = None, breaks: Any = None, *, warns: bool = True) -> Scene:
    query = plotted(query, most_gammas=2 if by is None or query.labels.levels else 1)
    groups = [None] if by is None else levels_of(query.fit, by, breaks)
    table = pd.concat([curve_table(query, x, warns=warns) for x in groups], ignore_index=True)
    outcome = outcome_title(query.labels)
    title = outcome[0].upper() + outcome[1:]
    if not query.labels.levels:
        return _bands_scene(query, table, title, by)
    scene = forest(query, table, title, by)
    return captioned(scene, query.labels, query.assumptions())


def reference_scene(query: Query, reference: Any, scale: str, by: Any, breaks: Any) -> Scene:
    query = plotted(query, most_gammas=2 if by is None else 1)
    reference = query.fit.scaled.axis.snapped(read_dose(query.labels, "reference", reference))
    effect = Contrast(tuple(sorted({*query.doses, reference})), reference)
    question = question_about(query.fit, effect, scale)
    if query.labels.levels:
        return forest_scene(query, question, by, breaks)
    table = effect_in_groups(query, question, by, breaks)
    scene = _bands_scene(query, table, effect_title(query, question), by, question.is_ratio)
    no_effect = Layer("horizontal", frame(y=question.no_effect), paint="black", width=0.6)
    place = frame(x=reference, y=question.no_effect)
    origin = Layer("points", place, "Reference", paint="black", marker="diamond", depth=6)
    return replace(scene, layers=(*scene.layers, no_effect, origin))


def time_scene(query: Query) -> Scene:
    """The curve at a few doses, against the horizon."""
    fit = query.fit
    require_horizons(fit, 'The plot "over_time"')
    assert fit.sample.follow_up is not None
    query = plotted(replace(query, chosen_doses=_doses_over_time(query)), most_gammas=2)
    if not query.has_own_gammas:
        query = query.at(query.gammas[-1])

    tables = []
    bounds: Bounds | None = Bounds(fit.at_horizon(fit.settings.horizons[0]))
    while bounds is not None:
        own = replace(query, bounds=bounds)
        horizon = bounds.fit.settings.horizon
        tables.append(curve_table(own, warns=False).assign(horizon=horizon))
        warn_of(
            Caution(f"At the horizon {horizon:.6g}: {text}", category)
            for text, category in curve_cautions(own)
        )
        bounds = bounds.later
    table = pd.concat(tables, ignore_index=True)

    layers = []
    rows = table.assign(x=table["horizon"], is_apart=False, is_reference=False)
    for index, (dose, own_rows) in enumerate(rows.groupby("dose", sort=False)):
        curve = _curve_layers(own_rows.assign(dose=own_rows["x"]), half_width=0)
        name = f"{query.labels.dose} = {dose}"
        if not query.labels.levels:
            name = "{} = {:.3g}".format(*in_own_units(query.labels.dose, dose))
        layers += _in_group(curve, index, name)
    weak = rows[~rows["supported"] & (rows["gamma"] == min(query.gammas))]
    layers += little_support(weak["x"], weak["estimate"])

    time = fit.sample.follow_up.time_label
    title = f"Restricted mean of {time}"
    if fit.settings.measure != "rmst":
        title = f"Risk of {event_phrase(fit.sample.follow_up, query.labels)}"
    scene = Scene(tuple(layers), time, title, table, caption=_shading(query))
    return captioned(scene, query.labels, query.assumptions())


def _doses_over_time(query: Query) -> tuple[float, ...]:
    """Those asked for. Of a fit's own many, those with support nearest the quartiles."""
    if query.has_own_doses or query.labels.levels or len(query.doses) <= len(_MARKERS):
        return query.doses
    doses = np.array(supported_doses(query.bounds, query.doses) or query.doses)
    sample = query.fit.sample
    distances = np.abs(doses[:, None] - quartiles(sample.dose, sample.weights))
    nearest = np.unique(doses[distances.argmin(axis=0)])
    if len(nearest) == 1:  # most rows share one dose
        nearest = np.union1d(nearest, np.quantile(doses, [0.25, 0.75], method="nearest"))
    return tuple(nearest.tolist())


def _shading(query: Query) -> str:
    shaded = f"{confidence(query.alpha)} {'simultaneous bands' if query.uniform else 'intervals'}"
    if max(query.gammas) > 1:
        return f"Shaded: {shaded}. Dashed: bounds."
    return f"Shaded: {shaded}."


def support_scene(query: Query) -> Scene:
    """Wider than the doses asked for, to show where support ends."""
    if query.labels.levels:
        return overlap_scene(query)
    population = query.bounds.population
    doses = np.union1d(query.doses, population.axis.atoms)
    if population.can_smooth:
        low, high = np.quantile(population.dose[population.continuous], [0.01, 0.99])
        doses = np.union1d(doses, np.linspace(low, high, 25))
    supports = [support_of(query.bounds, at_dose(dose)) for dose in doses.tolist()]
    table = pd.DataFrame(supports)[["n_effective", "unreached_share"]]
    table = table.assign(dose=doses, supported=[not each.reason for each in supports])

    points = frame(x=doses, y=table["n_effective"])
    layers = []
    if population.can_smooth:
        layers.append(Layer("line", points[population.axis.atom_of(doses) < 0]))
    if table["supported"].any():
        layers.append(Layer("points", points[table["supported"]], "Supported", width=0.8, depth=3))
    weak = points[~table["supported"]]
    layers += little_support(weak["x"], weak["y"])
    key = f"{LEAST_EFFECTIVE_ROWS:g} effective rows"
    layers.append(
        Layer("horizontal", frame(y=LEAST_EFFECTIVE_ROWS), key, paint="grey", dashes="52")
    )
    histogram = _histogram(population, doses)
    scene = Scene(tuple(layers), query.labels.dose, "Effective rows", table, histogram)
    return captioned(scene, query.labels)


def _histogram(population: Population, shown: Floats) -> pd.DataFrame:
    """Of the rows' doses, over the range of those shown."""
    low, high = shown.min(), shown.max()
    margin = 0.04 * (high - low) or 0.2 * population.axis.spread
    edges = np.linspace(low - margin, high + margin, _BINS + 1)
    if np.all(population.dose % 1 == 0):
        # Each bar holds as many whole numbers as the next, and is centred on them.
        step = np.ceil(edges[1] - edges[0])
        edges = np.arange(np.ceil(edges[0]) - 0.5, np.floor(edges[-1]) + 0.5 + step, step)
        if len(edges) < 2:
            edges = np.round(low) + np.array([-0.5, 0.5])
    counts, _ = np.histogram(population.dose, edges)
    return pd.DataFrame({"left": edges[:-1], "right": edges[1:], "count": counts})


def _bands_scene(
    query: Query, table: pd.DataFrame, title: str, by: Any, is_ratio: bool = False
) -> Scene:
    population = query.bounds.population
    histogram = _histogram(population, table.filter(["dose", "reference"]).to_numpy())
    half_width = 0.012 * (histogram["right"].max() - histogram["left"].min())  # of a box

    rows = table.copy()
    rows["x"] = rows["dose"]
    rows["is_reference"] = rows["dose"] == rows.get("reference", np.nan)
    # A point mass stands apart from the curve, and so does a dose with none to be joined to.
    rows["is_apart"] = population.axis.atom_of(rows["dose"].to_numpy()) >= 0
    joined = rows["dose"][~rows["is_apart"] & ~rows["is_reference"]]
    if not population.can_smooth or joined.nunique() == 1:
        rows["is_apart"] = True

    if by is None:
        layers = _curve_layers(rows, half_width)
    else:
        # The boxes and whiskers of groups stand side by side at their dose.
        places, names = pd.factorize(rows["group"])
        half_width *= min(1, 3 / len(names))
        offsets = (2 * places + 1 - len(names)) * half_width
        rows["x"] += np.where(rows["is_apart"] & ~rows["is_reference"], offsets, 0)
        layers = []
        for index, (label, own) in enumerate(rows.groupby("group", sort=False)):
            layers += _in_group(_curve_layers(own, half_width), index, f"{by}: {label}")
    weak = rows[~rows["supported"] & (rows["gamma"] == min(query.gammas))]
    layers += little_support(weak["x"], weak["estimate"])

    scene = Scene(tuple(layers), query.labels.dose, title, table, histogram)
    scene = replace(scene, log_y=is_ratio, caption=_shading(query))
    return captioned(scene, query.labels, query.assumptions())


def _curve_layers(table: pd.DataFrame, half_width: float) -> list[Layer]:
    """A band for each Γ, and a box or a whisker for each dose that stands apart from the curve."""
    bands, others = [], []
    dashes = cycle(_DASHES)
    # A dose against itself is exactly no effect, but above Γ = 1 its neighbours' bounds are as
    # wide as any. So only the band for Γ = 1 closes at the reference.
    is_shaded = ~table["is_reference"] | ((table["gamma"] == 1) & ~table["is_apart"])
    for rank, (shade, rows) in enumerate(shades_by_gamma(table[is_shaded])):
        depth = 1 / (1 + rank)  # the narrowest is in front
        band = rows[~rows["is_apart"]]
        limits = frame(x=band["dose"], low=band["ci_lower"], high=band["ci_upper"])
        bands.append(Layer("band", limits, depth=depth, **shade))

        apart = rows[rows["is_apart"]]
        is_within_band = apart["dose"].between(band["dose"].min(), band["dose"].max())
        others += _whiskers(apart[is_within_band], half_width, width=2.2 if rank == 0 else 1.0)
        boxed = apart[~is_within_band]
        sides = {"left": boxed["x"] - half_width, "right": boxed["x"] + half_width}
        if len(boxed):
            boxes = frame(**sides, low=boxed["ci_lower"], high=boxed["ci_upper"])
            others.append(Layer("boxes", boxes, depth=3 + depth, **shade))

        if rows["gamma"].iloc[0] == 1:
            continue
        dashed: dict[str, Any] = shade | {"strength": 1.0, "dashes": next(dashes), "width": 0.8}
        for bound in ("lower", "upper"):
            others.append(Layer("line", frame(x=band["dose"], y=band[bound]), **dashed))
            if len(boxed):
                others.append(Layer("spans", frame(**sides, y=boxed[bound]), depth=4.5, **dashed))

    estimates = frame(x=table["x"], y=table["estimate"])
    is_first = (table["gamma"] == table["gamma"].min()).to_numpy()
    is_apart = table["is_apart"].to_numpy()
    is_reference = table["is_reference"].to_numpy()
    is_on_line = is_first & ~is_apart
    if is_on_line.any():  # the line passes through the reference, even one that is a point mass
        is_on_line |= is_first & is_reference
    others.append(Layer("line", estimates[is_on_line], "Estimate", width=1.8))
    masses = estimates[is_first & is_apart & ~is_reference]
    if len(masses):
        others.append(Layer("points", masses, "Point mass", depth=5))
    return bands + others


def _whiskers(rows: pd.DataFrame, half_width: float, width: float) -> list[Layer]:
    """Point masses within a band, where a box would cut a notch in it."""
    limits = rows[["x", "ci_lower", "ci_upper"]].to_numpy()
    layers = [Layer("line", frame(x=x, y=ends), width=width, depth=4) for x, *ends in limits]
    if (rows["gamma"] > 1).any():
        sides = {"left": rows["x"] - half_width / 2, "right": rows["x"] + half_width / 2}
        layers += [Layer("spans", frame(**sides, y=rows[x]), depth=4) for x in ("lower", "upper")]
    return layers


def _in_group(layers: list[Layer], index: int, name: str) -> list[Layer]:
    """One group's curve, in its own colour and marker, and clear enough to show the others."""
    # There are as many markers as colours, so each round of colours starts a marker later.
    marker = _MARKERS[(index + index // len(_MARKERS)) % len(_MARKERS)]
    changed = []
    for layer in layers:
        own = replace(layer, paint=index, key="", gamma="")
        if layer.shape in ("band", "boxes"):
            changed.append(replace(own, strength=1.0, opacity=0.18))
        elif layer.gamma:  # a bound
            changed.append(own)
            if index == 0 and len(layer.data):  # a line of no length gives the Γ a key in black
                changed.append(replace(layer, data=layer.data.iloc[[0, 0]], paint="black"))
        elif layer.key:  # the estimates
            if layer.shape == "line":
                changed.append(own)
            marks = replace(own, shape="points", key=name, marker=marker, width=0.8, depth=5)
            changed.append(marks)
        else:  # a whisker
            changed.append(own)
    return changed


def overlap_scene(query: Query) -> Scene:
    """For each level, histograms of its chance: its own rows above a line, and the rest below."""
    query.fit.sample.require_curve()
    predictions = query.bounds.predictions
    shown = sorted(set(query.doses), reverse=True)  # the first is on top
    edges = np.linspace(0, 1, _BINS + 1)
    layers, tables = [], []
    for y, (dose, level) in enumerate(zip(shown, as_given(query.labels, shown), strict=True)):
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
    names = tuple(query.labels.levels[int(dose)] for dose in shown)
    return Scene(tuple(layers), x_label, query.labels.dose, pd.concat(tables[::-1]), y_names=names)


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
    x_label = "Widest standardised difference"
    return Scene(layers, x_label, "", table, y_names=tuple(shown["covariate"]))
