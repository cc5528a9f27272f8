"""A scene is a list of layers, which matplotlib, base R and ggplot2 all draw."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds.analysis.questions import Query, Question
from sharpbounds.data.levels import logged_dose
from sharpbounds.data.logs import Logged
from sharpbounds.data.sample import Labels
from sharpbounds.numerics.arrays import Floats

_PALETTE = ("#08458c", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_NAMED = {"alert": "#b2182b", "grey": "#8c8c8c", "black": "#000000"}
_LARGEST_SHOWN = 1e50  # a ratio beyond it is drawn as an unbounded one
_FAR = 20  # lengths of the axis, to which an unbounded end is drawn
_LONGEST_TITLE = 46  # letters, which fit along the y axis of a plot of the default size
_LEAST_TICKS = 4
_LEAST_TICK_GAP = 0.09  # of the axis' length, which leaves room for the labels
_COLUMNS_ALONG = {"x": ["x", "left", "right"], "y": ["y", "low", "high"]}


@dataclass(frozen=True, eq=False)
class Layer:
    """The columns of `data` go by the shape. "band" has x, low and high; "boxes" left, right, low
    and high; "line" and "points" x and y; "spans" left, right and y; "vertical" x; "horizontal" y;
    "text" x, y and label. A "note" has only its entry in the legend.
    """

    shape: str
    data: pd.DataFrame
    key: str = ""  # its entry in the legend, which layers may share
    gamma: str = ""  # the Γ that it belongs to, if that is its entry
    paint: int | str = 0  # a place in the palette, or "alert", "grey" or "black"
    strength: float = 1.0  # below 1, the colour is mixed with white
    opacity: float = 1.0
    dashes: str = ""  # the lengths of dashes and gaps, as R writes them
    width: float = 1.0
    marker: str = "circle"
    depth: float = 2.0  # the highest is in front


@dataclass(frozen=True, eq=False)
class Scene:
    layers: tuple[Layer, ...]
    x_label: str
    y_label: str
    table: pd.DataFrame  # the numbers behind it
    histogram: pd.DataFrame | None = None  # of the dose, along the x axis
    y_names: tuple[str, ...] = ()  # for the rows at 0, 1, 2, …
    x_ticks: pd.DataFrame | None = None  # each one's x and label, if the dose is a log
    log_x: bool = False
    log_y: bool = False
    caption: str = ""  # in small type, under the x axis
    x_limits: tuple[float, float] | None = None  # to show, if a layer runs off the plot
    y_limits: tuple[float, float] | None = None


def colour_of(layer: Layer, chosen: Sequence[str]) -> str:
    """As #rrggbbaa. The user's `chosen` colours, as #rrggbb, take the palette's first places."""
    palette = [*chosen, *_PALETTE[len(chosen) :]]
    paint = layer.paint
    full = _NAMED[paint] if isinstance(paint, str) else palette[paint % len(palette)]
    with_white = [255 - layer.strength * (255 - x) for x in bytes.fromhex(full[1:])]
    return "#" + bytes(map(round, [*with_white, 255 * layer.opacity])).hex()


def frame(**columns: Any) -> pd.DataFrame:
    arrays = np.broadcast_arrays(*(np.atleast_1d(np.asarray(x, float)) for x in columns.values()))
    return pd.DataFrame(dict(zip(columns, arrays, strict=True)))


def note(text: str) -> Layer:
    return Layer("note", pd.DataFrame(), text)


def little_support(x: Any, y: Any) -> list[Layer]:
    marks = frame(x=x, y=y)
    if marks.empty:
        return []
    return [Layer("points", marks, "Little support", paint="alert", marker="cross", depth=6)]


def plotted(query: Query, most_gammas: int | None = None) -> Query:
    """Its doses and Γs in order. Of the fit's own Γs, a plot has room for only the least few."""
    gammas = sorted(query.gammas)
    if not query.has_own_gammas:
        gammas = gammas[:most_gammas]
    doses = sorted(set(query.doses))
    return replace(query, chosen_doses=tuple(doses), gammas=tuple(dict.fromkeys(gammas)))


def shades_by_gamma(table: pd.DataFrame) -> list[tuple[dict[str, Any], pd.DataFrame]]:
    """The rows of each Γ, with its key and the strength of its shade."""
    groups = list(table.groupby("gamma"))
    darkest = 0.62 if len(groups) > 2 else 0.45
    strengths = np.linspace(darkest, 0.16, len(groups)).tolist()
    return [
        ({"key": f"Γ = {gamma:g}", "gamma": f"{gamma:g}", "strength": strength}, rows)
        for (gamma, rows), strength in zip(groups, strengths, strict=True)
    ]


def outcome_title(labels: Labels) -> str:
    if labels.measure is not None:
        return labels.measure
    if labels.event is None:
        return f"mean {labels.outcome}"
    if labels.has_named_event:
        return f"risk of {labels.outcome} = {labels.event}"
    return f"risk of {labels.outcome}"


def effect_title(query: Query, question: Question) -> str:
    labels = query.labels
    return question.effect.axis_title(labels.dose, outcome_title(labels), question.scale)


def captioned(scene: Scene, labels: Labels, assumptions: str = "") -> Scene:
    """Ready to draw. Its caption gains what one step is, and what the bounds assume."""
    scene = _running_off(_running_off(scene, "x"), "y")
    if scene.histogram is not None and (logged := logged_dose(labels)):
        ticks = _round_ticks(logged, scene.histogram["left"].min(), scene.histogram["right"].max())
        scene = replace(scene, x_label=f"{logged.name} (log scale)", x_ticks=ticks)
    x_label, x_rest = _on_one_line(scene.x_label)
    y_label, y_rest = _on_one_line(scene.y_label)
    sentences = [x_rest, y_rest, scene.caption, labels.step, assumptions]
    if scene.x_limits or scene.y_limits:
        sentences.append("What reaches the edge runs on beyond it.")
    caption = " ".join(filter(None, sentences))
    return replace(scene, x_label=x_label, y_label=y_label, caption=caption)


def _round_ticks(logged: Logged, low: float, high: float) -> pd.DataFrame:
    """The roundest amounts in the dose's own units, of which enough have their logs in a range."""
    least, most = logged.amount(low), logged.amount(high)
    powers = np.arange(np.floor(np.log10(logged.added or least)), np.log10(most + logged.added))
    choices = [
        np.append(0, np.outer(10**powers, digits))
        for digits in ([1], [1, 2, 5], [1, 1.5, 2, 3, 5, 7])
    ]
    unit = 10 ** np.floor(np.log10(most - least or most))  # a narrow range gets even steps
    for step in (unit, unit / 2, unit / 5):
        choices.append(step * np.arange(np.ceil(least / step), most / step))

    for amounts in choices:
        ticks = {}
        last = -np.inf
        for amount in amounts[(least <= amounts) & (amounts <= most)]:
            x = logged.dose(amount)
            if x - last >= _LEAST_TICK_GAP * (high - low):
                ticks[x] = f"{amount + 0.0:g}"  # adding 0 drops the sign of -0
                last = x
        if len(ticks) >= _LEAST_TICKS:
            break
    return pd.DataFrame({"x": list(ticks), "label": list(ticks.values())})


def _on_one_line(title: str) -> tuple[str, str]:
    """An axis' title, and what it has no room for. A line break marks where it may be cut."""
    first, _, rest = title.partition("\n")
    whole = title.replace("\n", " ")
    if not rest or len(whole) <= _LONGEST_TITLE:
        return whole, ""
    return first.rstrip(","), f"{whole}."


def _places(scene: Scene, axis: str) -> Floats:
    """Every coordinate of its layers along "x" or "y"."""
    tables = [layer.data.filter(_COLUMNS_ALONG[axis]) for layer in scene.layers]
    return np.concatenate([table.to_numpy(float).ravel() for table in tables])


def extent(scene: Scene, axis: str) -> tuple[float, float]:
    """What to show along "x" or "y": all that the layers span, unless some run off the plot."""
    if limits := (scene.x_limits if axis == "x" else scene.y_limits):
        return limits
    if axis == "x" and scene.histogram is not None:
        return scene.histogram["left"].min(), scene.histogram["right"].max()
    places = _places(scene, axis)
    margin = 0.3 if axis == "y" and scene.y_names else 0
    return np.nanmin(places) - margin, np.nanmax(places) + margin


def _running_off(scene: Scene, axis: str) -> Scene:
    """An unbounded end along "x" or "y" is drawn far off, and the axis spans all else."""
    is_log = scene.log_x if axis == "x" else scene.log_y
    values = _places(scene, axis)
    least = 1 / _LARGEST_SHOWN if is_log else -np.inf
    most = _LARGEST_SHOWN if is_log else np.inf
    if not ((values <= least) | (values >= most)).any():
        return scene

    bounded = values[(values > least) & (values < most)]
    low, high = float(bounded.min()), float(bounded.max())
    if is_log:
        factor = min(max(high / low, 2), 1e4) ** _FAR
        far_ends = low / factor, high * factor
    else:
        distance = _FAR * (high - low or abs(high) or 1)
        far_ends = low - distance, high + distance
    tables = [layer.data.filter(_COLUMNS_ALONG[axis]) for layer in scene.layers]
    layers = tuple(
        replace(layer, data=layer.data.assign(**table.clip(*far_ends)))
        for layer, table in zip(scene.layers, tables, strict=True)
    )
    if axis == "x":
        return replace(scene, layers=layers, x_limits=(low, high))
    return replace(scene, layers=layers, y_limits=(low, high))
