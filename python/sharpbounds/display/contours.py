"""A contour plot: lines of equal bound, the lines where the finding falls, and covariates."""

import textwrap

import numpy as np
import pandas as pd

from sharpbounds.analysis.figures import Figure
from sharpbounds.display.formatting import formatted, level
from sharpbounds.display.layers import Layer, Scene, frame
from sharpbounds.effects.slope import Slope
from sharpbounds.numerics.arrays import Floats

_AXES = {"gamma": "Unmeasured confounding, Γ", "r2_dose": "Partial R² of the confounder with {}"}


def _line(x: Floats, y: Floats, surface: Floats, height: float) -> pd.DataFrame:
    """Where a surface (y, x) that rises along both axes has this height."""
    on_rows = [
        (np.interp(height, row, x), at)
        for row, at in zip(surface, y, strict=True)
        if row[0] < height <= row[-1]
    ]
    edge = surface[:, -1]
    if on_rows and edge[0] < height:
        on_rows.insert(0, (x[-1], np.interp(height, edge, y)))
    return pd.DataFrame(on_rows, columns=["x", "y"], dtype=float)


def _round_step(span: float) -> float:
    """For about eight lines."""
    power = 10 ** np.floor(np.log10(span / 10))
    return float(power * next(each for each in (1, 2, 5, 10) if each * power >= span / 10))


def _labelled(
    line: pd.DataFrame, label: str, size: Floats, taken: list[Floats], red: Floats
) -> pd.DataFrame:
    """The line's highest point that is clear of other labels, since covariates mostly lie low.

    A label stands above and to the right of its point, where no red line may strike it out.
    """
    places = line[["x", "y"]].to_numpy() / size
    room = np.array([0.018 * (len(label) + 1), 0.06])
    offsets = red - places[:, None]
    # Just past a red line's end, a label would seem to be that line's.
    is_struck = ((offsets > -0.02) & (offsets < room)).all(axis=2).any(axis=1)
    for row in np.argsort(np.abs(places[:, 1] - 0.9)):
        if not is_struck[row] and not any(
            (np.abs(places[row] - other) < room).all() for other in taken
        ):
            taken.append(places[row])
            return line.iloc[[row]].assign(label=label)
    return line.iloc[:0].assign(label=label)


def contour_scene(figure: Figure) -> Scene:
    assert figure.line is not None and figure.question is not None and figure.points is not None
    table, null, across = figure.table, figure.line, figure.table.columns[0]
    x, y = table[across].unique(), table["r2_outcome"].unique()
    start = float(table["bound"].iloc[0])
    sign = 1 if start < null else -1
    bound, limit = (sign * table[name].to_numpy().reshape(len(y), -1) for name in ("bound", "ci"))
    # Far past the null the lines would only crowd those that matter.
    span = min(
        bound.max() - sign * start, max(2 * abs(null - start), np.median(bound) - sign * start)
    )
    layers: list[Layer] = []
    size = np.array([np.ptp(x), np.ptp(y)])
    taken = list(figure.points.iloc[:, 1:3].to_numpy(float) / size)
    red = np.vstack([_line(x, y, each, sign * null).to_numpy() for each in (bound, limit)]) / size
    if span > 1e-12 * abs(start):
        step = _round_step(span)
        first = np.floor(sign * (start - null) / step) + 1
        heights = sign * null + step * (first + np.arange(span // step + 1))
        for height, label in zip(heights, formatted(sign * heights, 10 * step), strict=True):
            line = _line(x, y, bound, height)
            if len(line) and abs(height - sign * null) > step / 2:
                layers.append(Layer("line", line, paint="grey", width=0.7))
                if len(place := _labelled(line, label, size, taken, red)):
                    layers.append(Layer("text", place, paint="grey", depth=3))
    reach = {"paint": "alert", "width": 1.6}
    for surface, key, dashes in (
        (bound, f"The bound reaches {null:g}", ""),
        (limit, f"The {level(figure.alpha)} interval reaches {null:g}", "52"),
    ):
        if len(line := _line(x, y, surface, sign * null)):
            layers.append(Layer("line", line, key, dashes=dashes, **reach))  # type: ignore[arg-type]
        else:
            where = "everywhere" if surface[0, 0] >= sign * null else "nowhere here"
            layers.append(Layer("note", pd.DataFrame(), f"{key} {where}"))
    corners = frame(x=x[[0, -1]], y=y[[0, -1]])
    layers.append(Layer("points", corners, opacity=0.0))  # they span the axes
    layers += _covariates(figure, float(x[-1]))
    lines = f"Lines: the bound nearest {null:g} on {figure.question.name(figure.labels.dose)}"
    if figure.question.scale != "difference" and not isinstance(figure.question.effect, Slope):
        lines += f", as {figure.question.measure}"
    x_label = "\n".join([_AXES[across].format(figure.labels.dose), *textwrap.wrap(lines, 70)])
    y_label = f"Partial R² of the confounder with {figure.labels.outcome}"
    return Scene(tuple(layers), x_label, y_label, table)


def _covariates(figure: Figure, edge: float) -> list[Layer]:
    assert figure.points is not None
    prefix = f"{figure.times:g} × " * (figure.times != 1)
    names, x, y = (figure.points.iloc[:, column] for column in range(3))
    labels = [
        f"{prefix}{name}" + " (further right)" * (at > edge)
        for name, at in zip(names, x, strict=True)
    ]
    places = frame(x=np.minimum(x, edge), y=y)
    layers = [Layer("points", places, marker="diamond", width=1.2, depth=5)]
    layers.append(Layer("text", places.assign(label=labels), paint="black", depth=5))
    notes = (Layer("note", pd.DataFrame(), f"{prefix}{name}: impossible") for name in figure.notes)
    return [*layers * bool(labels), *notes]
