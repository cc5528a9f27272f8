"""A scene, drawn by matplotlib. None of its global settings is changed."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colors, ticker, transforms
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, StepPatch

from sharpbounds.display.layers import Layer, Scene
from sharpbounds.errors import InputError

PALETTE = ("#08458c", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_NAMED = {"alert": "#b2182b", "grey": "#8c8c8c", "black": "#000000"}
_MARKERS = {"square": "s", "triangle": "^", "diamond": "D", "plus": "+", "cross": "x"}
_HISTOGRAM_POINTS = 14


def figure_size(scene: Scene) -> tuple[float, float]:
    return 7.0, max(3.0, 1.6 + 0.27 * len(scene.table)) if scene.y_names else 4.5


def _palette(color: Any) -> Sequence[Any]:
    if color is None:
        return PALETTE
    chosen = [color] if colors.is_color_like(color) or not np.iterable(color) else list(color)
    if not chosen or not all(map(colors.is_color_like, chosen)):
        raise InputError(f"`color` must be a colour, or one for each group; got {color!r}.")
    return [*chosen, *PALETTE[len(chosen) :]]


def draw(scene: Scene, ax: Axes | None, color: Any = None) -> Axes:
    palette = _palette(color)
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=figure_size(scene), layout="constrained")[1]
    for is_log, set_scale in ((scene.log_x, ax.set_xscale), (scene.log_y, ax.set_yscale)):
        if is_log:
            set_scale("log")
    handles: dict[str, dict[bool, Any]] = {}
    first_line = len(ax.lines)
    for layer in scene.layers:
        handle = _draw_layer(layer, ax, _colour(layer, palette))
        if layer.key:
            handles.setdefault(layer.key, {}).setdefault(isinstance(handle, Patch), handle)
    # A dollar sign in a column's name is text, not mathematics.
    is_small = ax.get_window_extent().width / ax.figure.dpi < 4
    text: dict[str, Any] = {"parse_math": False, **({"fontsize": "small"} if is_small else {})}
    ax.set_xlabel(scene.x_label, **text)
    ax.set_ylabel(scene.y_label, **text)
    if scene.y_names:
        ax.set_yticks(range(len(scene.y_names)), scene.y_names, **text)
    if scene.histogram is not None:
        _dose_histogram(scene.histogram, ax)
    ax.spines[["top", "right"]].set_visible(False)
    share = _legend(ax, handles, is_small)
    for line in ax.lines[first_line:]:
        if line.get_transform() is ax.get_xaxis_transform():  # a vertical, which stops below it
            line.set_ydata([0, 1 - share])
    for is_log, axis in ((scene.log_x, ax.xaxis), (scene.log_y, ax.yaxis)):
        if is_log:
            _plain_log_ticks(axis)
    return ax


def _colour(layer: Layer, palette: Sequence[Any]) -> tuple[float, ...]:
    paint = layer.paint
    full = np.array(
        colors.to_rgb(_NAMED[paint] if isinstance(paint, str) else palette[paint % len(palette)])
    )
    return (*(1 - layer.strength * (1 - full)), layer.opacity)


def _draw_layer(layer: Layer, ax: Axes, colour: Any) -> Any:
    """Gives what stands for it in the legend."""
    data, shape = layer.data, layer.shape
    common: dict[str, Any] = {"zorder": layer.depth, "label": layer.key or None}
    if shape == "band":
        ax.fill_between(data["x"], data["low"], data["high"], facecolor=colour, **common)
    elif shape == "boxes":
        for left, right, low, high in data[["left", "right", "low", "high"]].to_numpy():
            ax.fill_between([left, right], low, high, facecolor=colour, zorder=layer.depth)
    if shape in ("band", "boxes"):
        return Patch(facecolor=colour)
    if shape == "text":
        for x, y, label in data[["x", "y", "label"]].to_numpy():
            words = ax.annotate(label, (x, y), (4, 3), textcoords="offset points", color=colour)
            words.set(fontsize="small", parse_math=False, zorder=layer.depth)
        return None
    style: dict[str, Any] = {"color": colour, "lw": layer.width}
    style["ls"] = (0, tuple(map(int, layer.dashes))) if layer.dashes else "-"
    if layer.gamma:
        common["label"] = None  # its band has that label
    if shape == "points":
        style |= {"ls": "none", "marker": _MARKERS.get(layer.marker, "o"), "ms": 5 * layer.width}
        style |= {"mfc": "white"} if layer.marker == "open circle" else {}
    if shape in ("line", "points"):
        ax.plot(data["x"], data["y"], **style, **common)
    elif shape == "spans":
        ax.hlines(data["y"], data["left"], data["right"], **style, **common)
    elif shape == "vertical":
        ax.axvline(data["x"].iloc[0], **style, **common)
    elif shape == "horizontal":
        ax.axhline(data["y"].iloc[0], **style, **common)
    else:
        style["ls"] = "none"
        ax.plot([], [], **style, **common)
    return Line2D([], [], **style)


def _legend(ax: Axes, handles: dict[str, dict[bool, Any]], is_small: bool) -> float:
    """Inside the axes, so that it neither shrinks them nor meets a title.

    Gives the share of their height that is made free for it.
    """
    if not handles:
        return 0.0
    size, box = 7 if is_small else 9, ax.get_window_extent()
    width, height = 72 * box.width / ax.figure.dpi, 72 * box.height / ax.figure.dpi
    columns = int(np.clip(width // (size * (0.55 * max(map(len, handles)) + 4)), 1, len(handles)))
    rows = math.ceil(len(handles) / columns)
    legend = ax.legend(
        [
            tuple(each[is_patch] for is_patch in sorted(each, reverse=True))
            for each in handles.values()
        ],
        list(handles),
        loc="upper left",
        ncols=math.ceil(len(handles) / rows),
        fontsize=size,
        edgecolor="none",
        framealpha=0.9,
        borderpad=0.2,
        borderaxespad=0.2,
        columnspacing=1.0,
        handletextpad=0.5,
        labelspacing=0.3,
    )
    legend.set(in_layout=False, zorder=10)
    for each in legend.get_texts():
        each.set_parse_math(False)
    scale, share = ax.yaxis.get_transform(), min((1.35 * rows + 0.6) * size / height, 0.4)
    low, high = scale.transform(np.array(ax.get_ylim()))
    ax.set_ylim(top=scale.inverted().transform(np.array([low + (high - low) / (1 - share)]))[0])
    return share


def _plain_log_ticks(axis: Any) -> None:
    low, high = axis.get_view_interval()
    if high / low < 4:
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    elif high / low < 1000:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())


def _dose_histogram(histogram: pd.DataFrame, ax: Axes) -> None:
    """In a strip between the plot and its axis, so that it has no part in the y scale."""
    edges = [*histogram["left"], histogram["right"].iloc[-1]]
    heights = 0.9 * histogram["count"] / max(histogram["count"].max(), 1) - 1
    inches = transforms.Affine2D().scale(_HISTOGRAM_POINTS / 72) + ax.figure.dpi_scale_trans
    below = inches + transforms.ScaledTranslation(0, 0, ax.transAxes)  # type: ignore[arg-type]
    place = transforms.blended_transform_factory(ax.transData, below)
    bars = StepPatch(heights, edges, baseline=-1, fc="#c8c8c8", lw=0, transform=place)
    ax.add_artist(bars).set_in_layout(False)
    ax.spines["bottom"].set_position(("outward", _HISTOGRAM_POINTS))
    ax.set_xlim(edges[0], edges[-1])
    # The strip is outside the axes, so it is cut by hand if the user narrows them.
    across = transforms.blended_transform_factory(ax.transAxes, below)
    bars.set_clip_box(transforms.TransformedBbox(transforms.Bbox([[0, -1], [1, 0]]), across))
