"""What each plot shows."""

import math
import textwrap
from collections.abc import Callable
from dataclasses import replace
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds.analysis.benchmark import NOISE
from sharpbounds.analysis.figures import Figure
from sharpbounds.analysis.questions import Contrast
from sharpbounds.display.contours import contour_scene
from sharpbounds.display.formatting import level
from sharpbounds.display.layers import Layer, Scene, frame
from sharpbounds.effects.interaction import Interaction
from sharpbounds.effects.slope import Slope

# The lengths of dashes and gaps, as R writes them.
_DASHES = ("52", "12", "5212", "93", "222262", "33")
_MARKERS = ("circle", "square", "triangle", "diamond", "open circle", "plus")
_LARGEST_SHOWN = 1e50  # a ratio beyond it stands for an unbounded one


def _by_gamma(table: pd.DataFrame) -> list[tuple[dict[str, Any], pd.DataFrame]]:
    """The rows of each Γ, with its key and the strength of its shade."""
    groups = list(table.groupby("gamma"))
    strengths = np.linspace(0.62 if len(groups) > 2 else 0.45, 0.16, max(len(groups), 2)).tolist()
    return [
        ({"key": f"Γ = {gamma:g}", "gamma": f"{gamma:g}", "strength": strength}, rows)
        for (gamma, rows), strength in zip(groups, strengths, strict=False)
    ]


def _finite(table: pd.DataFrame) -> pd.DataFrame:
    """An unbounded ratio is drawn to a little beyond all that is bounded."""
    columns = ["lower", "upper", "ci_lower", "ci_upper"]
    values = table[columns].to_numpy()
    shown = np.append(values[(values < _LARGEST_SHOWN) & (values > 1 / _LARGEST_SHOWN)], 1)
    return table.assign(**table[columns].clip(shown.min() / 1.5, shown.max() * 1.5))


def _outcome(figure: Figure) -> str:
    labels = figure.labels
    if labels.measure is not None:
        return labels.measure
    if labels.event is None:
        return f"mean {labels.outcome}"
    return f"risk of {labels.outcome}" + f" = {labels.event}" * (labels.event not in ("1", "True"))


def _effect_label(figure: Figure) -> str:
    question, dose = figure.question, figure.labels.dose
    assert question is not None
    if isinstance(question.effect, Slope):
        measure = "Ratio of" if question.is_ratio else "Change in"
        return f"{measure} {_outcome(figure)}\n{question.step(dose)}"
    if isinstance(question.effect, Interaction):
        return f"Change in the slope of {_outcome(figure)}\nper unit of {question.effect.covariate}"
    change = question.change(dose)
    if figure.kind == "bounds" and isinstance(question.effect, Contrast):
        change = f"against {dose} = {question.effect.reference:.4g}"
    what = {"ratio": "Ratio of", "attributable": "Share prevented of the"}
    return f"{what.get(question.scale, 'Difference in')} {_outcome(figure)}\n{change}"


def _weak(x: Any, y: Any) -> list[Layer]:
    marks = frame(x=x, y=y)
    layer = Layer("points", marks, "Little support", paint="alert", marker="cross", depth=6)
    return [layer] * bool(len(marks))


def _whiskers(rows: pd.DataFrame, half_width: float, rank: int) -> list[Layer]:
    """Point masses within a band, where a box would cut a notch in it."""
    look: dict[str, Any] = {"width": 1.0 if rank else 2.2, "depth": 4}
    limits = rows[["x", "ci_lower", "ci_upper"]].to_numpy()
    layers = [Layer("line", frame(x=dose, y=ends), **look) for dose, *ends in limits]
    sides = {"left": rows["x"] - half_width / 2, "right": rows["x"] + half_width / 2}
    bounded = rows[rows["gamma"] > 1]
    ticks = (frame(**sides, y=bounded[side]) for side in ("lower", "upper") if len(bounded))
    return layers + [Layer("spans", each, depth=4) for each in ticks]


def _curve_layers(table: pd.DataFrame, half_width: float) -> list[Layer]:
    """A band for each Γ, and a box or a whisker for each dose that stands apart from the curve."""
    bands, others, dashes = [], [], cycle(_DASHES)
    is_reference = table["is_reference"]
    for rank, (look, rows) in enumerate(_by_gamma(table[~is_reference])):
        band, apart, depth = rows[~rows["is_apart"]], rows[rows["is_apart"]], 1 / (1 + rank)
        limits = frame(x=band["dose"], low=band["ci_lower"], high=band["ci_upper"])
        bands.append(Layer("band", limits, depth=depth, **look))
        is_within = apart["dose"].between(band["dose"].min(), band["dose"].max())
        others += _whiskers(apart[is_within], half_width, rank)
        apart = apart[~is_within]
        sides = {"left": apart["x"] - half_width, "right": apart["x"] + half_width}
        if len(apart):
            boxes = frame(**sides, low=apart["ci_lower"], high=apart["ci_upper"])
            others.append(Layer("boxes", boxes, depth=3 + depth, **look))
        if rows["gamma"].iloc[0] > 1:
            line: dict[str, Any] = look | {"strength": 1.0, "dashes": next(dashes), "width": 0.8}
            for side in ("lower", "upper"):
                others.append(Layer("line", frame(x=band["dose"], y=band[side]), **line))
                if len(apart):
                    others.append(Layer("spans", frame(**sides, y=apart[side]), depth=4.5, **line))
    is_first = table["gamma"] == table["gamma"].min()
    joined, apart = (
        frame(x=table["x"], y=table["estimate"])[(is_first & each).to_numpy()]
        for each in (~table["is_apart"], table["is_apart"] & ~is_reference)
    )
    others.append(Layer("line", joined, "Estimate", width=1.8))
    return bands + others + [Layer("points", apart, "Point mass", depth=5)] * bool(len(apart))


def _in_group(layers: list[Layer], index: int, name: str) -> list[Layer]:
    """One group's curve, in its own colour and marker, and clear enough to show the others."""
    # There are as many markers as colours, so each round of colours starts a marker later.
    marker, changed = _MARKERS[sum(divmod(index, len(_MARKERS))) % len(_MARKERS)], []
    for layer in layers:
        own = replace(layer, paint=index, key="", gamma="")
        if layer.shape in ("band", "boxes"):
            changed.append(replace(own, strength=1.0, opacity=0.18))
        elif not layer.key:  # a whisker
            changed.append(own)
        elif not layer.gamma:
            changed += [own] * (layer.shape == "line")
            changed.append(
                replace(own, shape="points", key=name, marker=marker, width=0.8, depth=5)
            )
        else:
            changed.append(own)
            if index == 0 and len(layer.data):
                changed.append(
                    replace(layer, data=layer.data.iloc[[0, 0]], paint="black")
                )  # for its key
    return changed


def _bounds(figure: Figure) -> Scene:
    assert figure.histogram is not None
    is_ratio = figure.question is not None and figure.question.is_ratio
    table = _finite(figure.table) if is_ratio else figure.table
    is_apart = table["dose"].isin(figure.point_masses) | (not figure.smooths)
    # A dose against itself is exactly no effect, but its neighbours' bounds are as wide as any.
    is_reference = table["dose"] == table.get("reference", np.nan)
    is_apart |= table["dose"][~is_apart & ~is_reference].nunique() == 1
    table = table.assign(is_apart=is_apart, is_reference=is_reference, x=table["dose"])
    half_width = 0.012 * (figure.histogram["right"].max() - figure.histogram["left"].min())
    if figure.by is None:
        layers = _curve_layers(table, half_width)
    else:
        # The boxes and whiskers of groups stand side by side at their dose.
        layers, (places, names) = [], pd.factorize(table["group"])
        half_width *= min(1, 3 / len(names))
        table["x"] += (2 * places + 1 - len(names)) * half_width * (is_apart & ~is_reference)
        for index, (label, rows) in enumerate(table.groupby("group", sort=False)):
            own = _curve_layers(rows, half_width)
            layers += _in_group(own, index, f"{figure.by}: {label}")
    weak = table[~table["supported"] & (table["gamma"] == table["gamma"].min())]
    layers += _weak(weak["x"], weak["estimate"])
    what = _outcome(figure)
    what = what[0].upper() + what[1:] if figure.question is None else _effect_label(figure)
    if figure.line is not None:
        layers.append(Layer("horizontal", frame(y=figure.line), paint="black", width=0.6))
        origin = frame(x=table["reference"].iloc[0], y=figure.line)
        layers.append(Layer("points", origin, "Reference", "", "black", marker="diamond", depth=6))
    shaded = f"{level(figure.alpha)} {'simultaneous bands' if figure.uniform else 'intervals'}"
    shaded += "; dashed: bounds" * bool(table["gamma"].max() > 1)
    y_label = f"{what}\n(shaded: {shaded})"
    return Scene(
        tuple(layers), figure.labels.dose, y_label, figure.table, figure.histogram, log_y=is_ratio
    )


def _critical(figure: Figure, limit: float) -> list[Layer]:
    if figure.critical is None:
        return []
    if figure.critical.ci < limit:
        key = f"Critical Γ: {figure.critical.ci:.2f}"
        return [Layer("vertical", frame(x=figure.critical.ci), key, paint="alert", width=1.2)]
    return [Layer("note", pd.DataFrame(), f"Critical Γ: above {min(limit, 1000):g}")]


def _contrast(figure: Figure) -> Scene:
    assert figure.question is not None
    table = _finite(figure.table) if figure.question.is_ratio else figure.table
    limits = frame(x=table["gamma"], low=table["ci_lower"], high=table["ci_upper"])
    bounds = frame(x=table["gamma"], low=table["lower"], high=table["upper"])
    layers = [
        Layer("band", limits, f"{level(figure.alpha)} interval", strength=0.25, depth=0.5),
        Layer("band", bounds, "Bounds", strength=0.62, depth=1),
    ]
    layers.append(Layer("horizontal", frame(y=figure.line), paint="black", width=0.8))
    layers += _critical(figure, table["gamma"].max())
    layers += [] if table["supported"].all() else _weak(1, table["estimate"][0])
    x_label = "Unmeasured confounding, Γ"
    return Scene(
        tuple(layers), x_label, _effect_label(figure), figure.table, log_y=figure.question.is_ratio
    )


def _groups(figure: Figure) -> Scene:
    assert figure.question is not None
    table = _finite(figure.table) if figure.question.is_ratio else figure.table
    names = list(dict.fromkeys(table["group"]))[::-1]
    parts, layers = _by_gamma(table), []
    step = 0.7 / len(parts)
    for rank, (look, rows) in enumerate(parts):
        y = rows["group"].map(names.index).to_numpy(float) - step * (rank - (len(parts) - 1) / 2)
        box = frame(
            left=rows["lower"], right=rows["upper"], low=y - 0.4 * step, high=y + 0.4 * step
        )
        # At Γ = 1 a box has no width, so the point stands for it in the legend.
        is_point = bool(rows["gamma"].iloc[0] == 1)
        paint: int | str = "black" if is_point else 0
        key, points = look["key"] * is_point, frame(x=rows["estimate"], y=y)
        layers += [Layer("boxes", box, depth=1, **look)] * (not is_point)
        layers += [
            Layer("spans", frame(left=rows["ci_lower"], right=rows["ci_upper"], y=y), paint=paint),
            Layer("points", points, key, paint=paint, width=0.7, depth=3),
        ]
        if rank == 0:
            layers += _weak(rows["estimate"][~rows["supported"]], y[~rows["supported"]])
    layers.append(Layer("vertical", frame(x=figure.line), paint="black", width=0.6))
    overall = frame(x=figure.overall)
    boxes = "boxes: bounds; " * bool(table["gamma"].max() > 1)
    layers.append(Layer("vertical", overall, "Estimate in all rows", paint="grey", dashes="52"))
    return Scene(
        tuple(layers),
        f"{_effect_label(figure)}\n({boxes}lines: {level(figure.alpha)} intervals)",
        str(figure.by),
        figure.table,
        y_names=tuple(map(str, names)),
        log_x=figure.question.is_ratio,
    )


def _benchmark(figure: Figure) -> Scene:
    column = "q95" if figure.question is None else "equivalent_gamma"
    table = figure.table.assign(measured=figure.table["covariate"] != NOISE)
    table = table.sort_values(["measured", column], ignore_index=True)
    values, places, is_finite = table[column], np.arange(len(table)), table[column] < math.inf
    critical = min(figure.critical.ci, 1000) if figure.critical else 1
    largest = max([critical, *values[is_finite]])
    if figure.question is None:
        x_label = "Factor by which it moves the dose's density"
        stems = frame(left=table["median"], right=values.clip(upper=1000), y=places)
        medians = frame(x=table["median"], y=places)
        marks = [Layer("points", medians, "Median", marker="open circle", depth=3)]
        marks.append(Layer("points", frame(x=stems["right"], y=places), "95% quantile", depth=3))
    else:
        x_label = f"Γ, for {figure.question.name(figure.labels.dose)}"
        # An upper limit may be infinite, so its line stops at twice the farthest point.
        highs = table["equivalent_gamma_high"].clip(upper=2 * largest - 1)
        stems = frame(left=1, right=values, y=places)
        key = "Equivalent Γ" + f", {figure.times:g} times as strong" * (figure.times != 1)
        marks = [Layer("points", frame(x=values, y=places)[is_finite], key, depth=3)]
        limits = frame(left=values, right=highs, y=places)[is_finite]
        marks.append(Layer("spans", limits, f"Up to its {level(figure.alpha)} limit", dashes="12"))
    layers = [Layer("spans", stems[is_finite & ~table["measured"]], paint="grey")]
    layers += [Layer("spans", stems[is_finite & table["measured"]]), *marks]
    if not is_finite.all():
        words = frame(x=1, y=places - 0.15).assign(label="infinite")[~is_finite]
        layers.append(Layer("text", words, paint="alert"))
    layers += _critical(figure, math.inf)
    names = tuple(table["covariate"])
    return Scene(tuple(layers), x_label, "", figure.table, y_names=names, log_x=bool(largest > 12))


def _support(figure: Figure) -> Scene:
    table = figure.table
    points = frame(x=table["dose"], y=table["n_effective"])
    layers = [Layer("line", points[~table["dose"].isin(figure.point_masses)])] * figure.smooths
    if table["supported"].any():
        layers.append(Layer("points", points[table["supported"]], "Supported", width=0.8, depth=3))
    layers += _weak(*points[~table["supported"]].T.to_numpy())
    key = f"{figure.line:g} effective rows"
    layers.append(Layer("horizontal", frame(y=figure.line), key, paint="grey", dashes="52"))
    return Scene(tuple(layers), figure.labels.dose, "Effective rows", table, figure.histogram)


_SCENES: dict[str, Callable[[Figure], Scene]] = {
    "bounds": _bounds,
    "contrast": _contrast,
    "groups": _groups,
    "benchmark": _benchmark,
    "contour": contour_scene,
    "support": _support,
}


def scene_of(figure: Figure) -> Scene:
    scene = _SCENES[figure.kind](figure)
    width = max(70 - max(map(len, scene.y_names), default=0), 45)  # names narrow the panel
    below = textwrap.wrap(f"{figure.labels.step or ''} {figure.assumptions}".strip(), width)
    return replace(scene, x_label="\n".join([scene.x_label, *below]))
