"""A scene is a list of layers, which matplotlib, base R and ggplot2 all draw."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False)
class Layer:
    """The columns of `data` go by the shape. "band" has x, low and high; "boxes" left, right, low
    and high; "line" and "points" x and y; "spans" left, right and y; "vertical" x; "horizontal" y;
    "text" x, y and label.
    """

    shape: str
    data: pd.DataFrame
    key: str = ""  # its entry in the legend, which layers may share
    gamma: str = ""  # the Γ that it belongs to, if that is its entry
    paint: int | str = 0  # a place in the palette, or "alert", "grey" or "black"
    strength: float = 1.0  # below 1, the colour is mixed with white
    opacity: float = 1.0
    dashes: str = ""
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
