"""A scene is a list of layers, which matplotlib, base R and ggplot2 all draw."""

import textwrap
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds.analysis.questions import Query
from sharpbounds.data.sample import Labels

_LARGEST_SHOWN = 1e50  # a ratio beyond it stands for an unbounded one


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
    log_x: bool = False
    log_y: bool = False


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
    return replace(query, doses=tuple(doses), gammas=tuple(dict.fromkeys(gammas)))


def shades_by_gamma(table: pd.DataFrame) -> list[tuple[dict[str, Any], pd.DataFrame]]:
    """The rows of each Γ, with its key and the strength of its shade."""
    groups = list(table.groupby("gamma"))
    darkest = 0.62 if len(groups) > 2 else 0.45
    strengths = np.linspace(darkest, 0.16, len(groups)).tolist()
    return [
        ({"key": f"Γ = {gamma:g}", "gamma": f"{gamma:g}", "strength": strength}, rows)
        for (gamma, rows), strength in zip(groups, strengths, strict=True)
    ]


def finite_ratios(table: pd.DataFrame) -> pd.DataFrame:
    """An unbounded ratio is drawn to a little beyond all that is bounded."""
    ends = table[["lower", "upper", "ci_lower", "ci_upper"]]
    values = ends.to_numpy()
    bounded = np.append(values[(values < _LARGEST_SHOWN) & (values > 1 / _LARGEST_SHOWN)], 1)
    return table.assign(**ends.clip(bounded.min() / 1.5, bounded.max() * 1.5))


def outcome_title(labels: Labels) -> str:
    if labels.measure is not None:
        return labels.measure
    if labels.event is None:
        return f"mean {labels.outcome}"
    if labels.event in ("1", "True"):
        return f"risk of {labels.outcome}"
    return f"risk of {labels.outcome} = {labels.event}"


def captioned(scene: Scene, labels: Labels, assumptions: str = "") -> Scene:
    """With what one step is, and what the bounds assume, under the x axis."""
    width = max(70 - max(map(len, scene.y_names), default=0), 45)  # names narrow the panel
    caption = textwrap.wrap(f"{labels.step or ''} {assumptions}".strip(), width)
    return replace(scene, x_label="\n".join([scene.x_label, *caption]))
