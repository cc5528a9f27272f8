"""A contour plot: lines of equal bound, the lines where the finding falls, and covariates."""

from typing import Any

import numpy as np
import pandas as pd

from sharpbounds.analysis.benchmark import NOISE, warn_of_predicted
from sharpbounds.analysis.cautions import effect_cautions, warn_of
from sharpbounds.analysis.contours import Contours, gamma_contours, r2_contours
from sharpbounds.analysis.equivalent_gamma import benchmark_confounders
from sharpbounds.analysis.questions import Query, Question, assumptions
from sharpbounds.analysis.tables import require_positive
from sharpbounds.display.formatting import confidence, formatted
from sharpbounds.display.layers import Layer, Scene, captioned, frame, note, outcome_title
from sharpbounds.errors import InputError
from sharpbounds.numerics.arrays import Floats
from sharpbounds.sensitivity.model import DensityRatio


def contour_scene(query: Query, kind: str, question: Question, groups: Any, times: float) -> Scene:
    labels = query.labels
    if kind == "r2_contour" and not question.has_partial_r2:
        raise InputError(
            "Only the slope, as a difference, has bounds under two partial R², and the difference "
            'of two levels. For this effect, plot the kind "contour".'
        )
    require_positive(query.bounds, question, 1.0)
    warn_of(effect_cautions(query.at(1.0), question))
    confounders = {}
    if groups is not None:
        confounders = benchmark_confounders(query, question, groups, times)
        del confounders[NOISE]
        warn_of_predicted(query.fit, groups)
    possible = {name: each for name, each in confounders.items() if each.is_possible}
    if kind == "r2_contour":
        contours = r2_contours(query, question, possible)
        x_title = f"Partial R² of the confounder with {labels.dose}"
    else:
        contours = gamma_contours(query, question, possible)
        x_title = "Unmeasured confounding, Γ"

    prefix = "" if times == 1 else f"{times:g} × "
    corners = frame(x=contours.x[[0, -1]], y=contours.y[[0, -1]])
    layers = (
        *_contour_lines(contours, question.no_effect, query.alpha),
        Layer("points", corners, opacity=0.0),  # they span the axes
        *_covariates(contours, prefix),
        *(note(f"{prefix}{name}: impossible") for name in confounders if name not in possible),
    )
    name = question.effect.name_with_scale(labels.dose, question.scale)
    key = f"Lines: the bound nearest {question.no_effect:g} on {name} ({outcome_title(labels)})."
    y_title = f"Partial R² of the confounder with {labels.outcome}"
    scene = Scene(layers, x_title, y_title, contours.table(), caption=key)
    # The fit's own limit on the outcome is no assumption here, where it is an axis.
    return captioned(scene, labels, assumptions(DensityRatio(), question))


def _contour_lines(contours: Contours, null: float, alpha: float) -> list[Layer]:
    # The sign turns the surfaces over if need be, so that they rise towards the null.
    sign = 1 if contours.values[0, 0, 0] < null else -1
    bound = sign * contours.values[..., 0]
    limit = sign * contours.values[..., 1]
    red_layers, red_places = [], []
    for surface, key, dashes in (
        (bound, f"The bound reaches {null:g}", ""),
        (limit, f"The {confidence(alpha)} interval reaches {null:g}", "52"),
    ):
        line = _line(contours, surface, sign * null)
        red_places.append(line.to_numpy())
        if len(line):
            red_layers.append(Layer("line", line, key, paint="alert", dashes=dashes, width=1.6))
        else:
            where = "everywhere" if surface[0, 0] >= sign * null else "nowhere here"
            red_layers.append(note(f"{key} {where}"))
    return _grey_lines(contours, bound, sign, sign * null, np.vstack(red_places)) + red_layers


def _grey_lines(
    contours: Contours, bound: Floats, sign: int, null: float, red: Floats
) -> list[Layer]:
    """About eight, at round distances from the null. It and the bound are times the sign."""
    start = bound[0, 0]
    # Far past the null the lines would only crowd those that matter.
    span = min(bound.max() - start, max(2 * abs(null - start), np.median(bound) - start))
    if span <= 1e-12 * abs(start):
        return []
    power = 10 ** np.floor(np.log10(span / 10))
    step = float(next(each * power for each in (1, 2, 5, 10) if each * power >= span / 10))
    first = np.floor((start - null) / step) + 1
    heights = null + step * (first + np.arange(span // step + 1))

    size = np.array([np.ptp(contours.x), np.ptp(contours.y)])
    taken = [np.array(point) / size for point in contours.points.values()]
    layers = []
    for height, label in zip(heights, formatted(sign * heights, 10 * step), strict=True):
        line = _line(contours, bound, height)
        if line.empty or abs(height - null) <= step / 2:
            continue
        layers.append(Layer("line", line, paint="grey", width=0.7))
        places = line.to_numpy() / size
        row = _place_for_label(places, label, taken, red / size)
        if row is not None:
            taken.append(places[row])
            layers.append(
                Layer("text", line.iloc[[row]].assign(label=label), paint="grey", depth=3)
            )
    return layers


def _line(contours: Contours, surface: Floats, height: float) -> pd.DataFrame:
    """Where a surface (y, x) that rises along both axes has this height."""
    points = [
        (np.interp(height, row, contours.x), y)
        for row, y in zip(surface, contours.y, strict=True)
        if row[0] < height <= row[-1]
    ]
    right_edge = surface[:, -1]
    if points and right_edge[0] < height:
        points.insert(0, (contours.x[-1], np.interp(height, right_edge, contours.y)))
    return pd.DataFrame(points, columns=["x", "y"], dtype=float)


def _place_for_label(places: Floats, label: str, taken: list[Floats], red: Floats) -> int | None:
    """A line's highest point that is clear of other labels, since covariates mostly lie low.

    A label stands above and to the right of its point, where no red line may strike it out. All
    places are shares of the axes.
    """
    room = np.array([0.018 * (len(label) + 1), 0.06])
    for row in np.argsort(np.abs(places[:, 1] - 0.9)):
        offsets = red - places[row]
        # Just past a red line's end, a label would seem to be that line's.
        is_struck = ((offsets > -0.02) & (offsets < room)).all(axis=1).any()
        is_crowded = any((np.abs(places[row] - other) < room).all() for other in taken)
        if not is_struck and not is_crowded:
            return int(row)
    return None


def _covariates(contours: Contours, prefix: str) -> list[Layer]:
    if not contours.points:
        return []
    edge = contours.x[-1]
    names = [
        f"{prefix}{name} (further right)" if x > edge else f"{prefix}{name}"
        for name, (x, _) in contours.points.items()
    ]
    x, y = np.transpose(list(contours.points.values()))
    places = frame(x=np.minimum(x, edge), y=y)
    return [
        Layer("points", places, marker="diamond", width=1.2, depth=5),
        Layer("text", places.assign(label=names), paint="black", depth=5),
    ]
