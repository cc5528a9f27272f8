"""A scene, drawn by matplotlib. None of its global settings is changed."""

import math
import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colors, ticker, transforms
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, StepPatch

from sharpbounds.display.layers import Layer, Scene, colour_of
from sharpbounds.errors import InputError

_MARKERS = {"square": "s", "triangle": "^", "diamond": "D", "plus": "+", "cross": "x"}
_HISTOGRAM_POINTS = 14  # its height
_POINTS_PER_INCH = 72
_LETTER_WIDTH = 0.55  # on average, over the size of the font


def figure_size(scene: Scene) -> tuple[float, float]:
    """In inches. A plot with named rows grows with them."""
    if scene.y_names:
        n_gammas = scene.table["gamma"].nunique() if "gamma" in scene.table else 1
        return 7.0, max(3.0, 1.7 + 0.27 * len(scene.y_names) * n_gammas)
    return 7.0, 4.5


def _read_colours(color: Any) -> list[str]:
    if color is None:
        return []
    chosen = [color] if colors.is_color_like(color) or not np.iterable(color) else list(color)
    if not chosen or not all(map(colors.is_color_like, chosen)):
        raise InputError(f"`color` must be a colour, or one for each group; got {color!r}.")
    return [colors.to_hex(each) for each in chosen]


def draw(scene: Scene, ax: Axes | None, color: Any = None) -> Axes:
    chosen = _read_colours(color)
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=figure_size(scene), layout="constrained")
    if scene.log_x:
        ax.set_xscale("log")
    if scene.log_y:
        ax.set_yscale("log")

    n_users_lines = len(ax.lines)
    handles: dict[str, list[Any]] = {}
    for layer in scene.layers:
        handle = _draw_layer(layer, ax, colour_of(layer, chosen))
        if layer.key:
            handles.setdefault(layer.key, []).append(handle)
    if scene.x_limits:
        ax.dataLim.intervalx = scene.x_limits
    if scene.y_limits:
        ax.dataLim.intervaly = scene.y_limits
    ax.autoscale_view()

    is_small = ax.get_window_extent().width / ax.figure.dpi < 4  # inches
    font: dict[str, Any] = {"parse_math": False}  # a dollar sign in a column's name is text
    if is_small:
        font["fontsize"] = "small"
    ax.set_xlabel(scene.x_label, **font)
    ax.set_ylabel(scene.y_label, **font)
    if scene.y_names:
        ax.set_yticks(range(len(scene.y_names)), scene.y_names, **font)
    if scene.x_ticks is not None:
        ax.set_xticks(scene.x_ticks["x"], scene.x_ticks["label"])
    if scene.caption:
        _caption(scene, ax, font_size=7 if is_small else 8)
    if scene.histogram is not None:
        _dose_histogram(scene.histogram, ax)
    ax.spines[["top", "right"]].set_visible(False)

    legend_share = _legend(ax, handles, font_size=7 if is_small else 9) if handles else 0.0
    for line in ax.lines[n_users_lines:]:
        if line.get_transform() is ax.get_xaxis_transform():  # a vertical, which stops below it
            line.set_ydata([0, 1 - legend_share])
    if scene.log_x:
        _plain_log_ticks(ax.xaxis)
    if scene.log_y:
        _plain_log_ticks(ax.yaxis)
    return ax


def _draw_layer(layer: Layer, ax: Axes, colour: str) -> Any:
    """Gives what stands for it in the legend."""
    data = layer.data
    label = layer.key or None
    if layer.shape == "band":
        ends = data["low"], data["high"]
        ax.fill_between(data["x"], *ends, facecolor=colour, zorder=layer.depth, label=label)
        return Patch(facecolor=colour)
    if layer.shape == "boxes":
        for left, right, low, high in data[["left", "right", "low", "high"]].to_numpy():
            ax.fill_between([left, right], low, high, facecolor=colour, zorder=layer.depth)
        return Patch(facecolor=colour)
    if layer.shape == "text":
        for x, y, text in data[["x", "y", "label"]].to_numpy():
            words = ax.annotate(text, (x, y), (4, 3), textcoords="offset points", color=colour)
            words.set(fontsize="small", parse_math=False, zorder=layer.depth)
        return None

    style: dict[str, Any] = {"color": colour, "lw": layer.width}
    style["ls"] = (0, tuple(map(int, layer.dashes))) if layer.dashes else "-"
    if layer.shape == "points":
        style |= {"ls": "none", "marker": _MARKERS.get(layer.marker, "o"), "ms": 5 * layer.width}
        if layer.marker == "open circle":
            style["mfc"] = "white"
    elif layer.shape == "note":
        style["ls"] = "none"
    # The band of a Γ has that label already.
    drawn: dict[str, Any] = style | {"zorder": layer.depth, "label": None if layer.gamma else label}
    if layer.shape == "spans":
        ax.hlines(data["y"], data["left"], data["right"], **drawn)
    elif layer.shape == "vertical":
        ax.axvline(data["x"].iloc[0], **drawn)
    elif layer.shape == "horizontal":
        ax.axhline(data["y"].iloc[0], **drawn)
    else:
        ax.plot(data.get("x", []), data.get("y", []), **drawn)
    return Line2D([], [], **style)


def _caption(scene: Scene, ax: Axes, font_size: int) -> None:
    """Under the x axis' title, and no wider than the axes will be."""
    width = _POINTS_PER_INCH * ax.get_window_extent().width / ax.figure.dpi
    n_letters = width / (_LETTER_WIDTH * font_size) - max(map(len, scene.y_names), default=0)
    text = textwrap.fill(scene.caption, max(int(n_letters), 30))
    caption = ax.annotate(text, (0.5, 0), (0, -3), ax.xaxis.label, "offset points")
    caption.set(ha="center", va="top", fontsize=font_size, parse_math=False)


def _legend_symbol(handles: list[Any]) -> tuple[Any, ...]:
    """An entry's first line, over its first patch."""
    patches = [each for each in handles if isinstance(each, Patch)]
    lines = [each for each in handles if not isinstance(each, Patch)]
    return *patches[:1], *lines[:1]


def _legend(ax: Axes, handles: dict[str, list[Any]], font_size: int) -> float:
    """Inside the axes, so that it neither shrinks them nor meets a title.

    Gives the share of their height that is made free for it.
    """
    width, height = _POINTS_PER_INCH * np.array(ax.get_window_extent().size) / ax.figure.dpi
    entry_width = font_size * (_LETTER_WIDTH * max(map(len, handles)) + 4)  # with its symbol
    n_rows = math.ceil(len(handles) / max(width // entry_width, 1))
    legend = ax.legend(
        [_legend_symbol(each) for each in handles.values()],
        list(handles),
        loc="upper left",
        ncols=math.ceil(len(handles) / n_rows),
        fontsize=font_size,
        edgecolor="none",
        framealpha=0.9,
        borderpad=0.2,
        borderaxespad=0.2,
        columnspacing=1.0,
        handletextpad=0.5,
        labelspacing=0.3,
    )
    legend.set(in_layout=False, zorder=10)
    for text in legend.get_texts():
        text.set_parse_math(False)

    share = min((1.35 * n_rows + 0.6) * font_size / height, 0.4)
    scale = ax.yaxis.get_transform()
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
    inches = _HISTOGRAM_POINTS / _POINTS_PER_INCH
    strip = transforms.Affine2D().scale(inches) + ax.figure.dpi_scale_trans
    below = strip + transforms.ScaledTranslation(0, 0, ax.transAxes)  # type: ignore[arg-type]
    place = transforms.blended_transform_factory(ax.transData, below)
    bars = StepPatch(heights, edges, baseline=-1, fc="#c8c8c8", lw=0, transform=place)
    ax.add_artist(bars).set_in_layout(False)
    ax.spines["bottom"].set_position(("outward", _HISTOGRAM_POINTS))
    ax.set_xlim(edges[0], edges[-1])
    # The strip is outside the axes, so it is cut by hand if the user narrows them.
    across = transforms.blended_transform_factory(ax.transAxes, below)
    bars.set_clip_box(transforms.TransformedBbox(transforms.Bbox([[0, -1], [1, 0]]), across))
