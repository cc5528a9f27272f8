"""From a call to `plot` to its scene."""

from dataclasses import replace
from typing import Any

from sharpbounds import arguments as check
from sharpbounds.analysis.groups import refuse_lone_breaks
from sharpbounds.analysis.questions import (
    Query,
    check_scale,
    read_question,
    require_calibrated,
    widest_contrast,
)
from sharpbounds.display import effect_scenes
from sharpbounds.display.contours import contour_scene
from sharpbounds.display.curve_scenes import (
    balance_scene,
    curve_scene,
    reference_scene,
    support_scene,
    time_scene,
)
from sharpbounds.display.layers import Scene
from sharpbounds.errors import SharpboundsWarning, warn

# Each kind of plot, and the options that it always uses.
_KINDS = {
    "bounds": {"uniform", "by", "reference"},
    "contrast": {"effect", "contrast", "scale", "by"},
    "effect": {"effect", "contrast", "scale", "by"},
    "benchmark": {"effect", "contrast", "groups", "times"},
    "contour": {"effect", "contrast", "groups", "scale"},
    "r2_contour": {"effect", "contrast", "groups", "scale"},
    "support": set(),
    "over_time": set(),
    "balance": {"effect", "contrast"},
}


def scene_of(
    query: Query,
    kind: Any,
    *,
    uniform: Any = False,
    effect: Any = None,
    contrast: Any = None,
    scale: Any = "difference",
    groups: Any = None,
    times: Any = 1,
    by: Any = None,
    breaks: Any = None,
    reference: Any = None,
) -> Scene:
    fit = query.fit
    kind = check.choice("kind", kind, list(_KINDS))
    uniform = check.flag("uniform", uniform)
    times = check.positive("times", times)
    question = None
    if effect is not None or contrast is not None:
        question = read_question(fit, effect, contrast, scale)
        if kind == "bounds" and reference is None:
            kind = "contrast"
    else:
        check_scale(scale)
    if kind == "bounds" and not fit.sample.has_curve:
        kind = "effect"
    refuse_lone_breaks(by, breaks)
    is_given = {
        "effect": effect is not None,
        "contrast": contrast is not None,
        "groups": groups is not None,
        "by": by is not None,
        "reference": reference is not None,
        "uniform": uniform,
        "scale": scale != "difference",
        "times": times != 1,
    }
    _warn_of_idle_options(kind, [name for name in is_given if is_given[name]])

    if kind == "over_time":
        return time_scene(query)
    if kind == "support":
        return support_scene(query)
    if kind == "balance":
        return balance_scene(query, question or read_question(fit, scale=scale))
    if kind == "bounds":
        query = replace(query, uniform=uniform)
        if reference is None:
            return curve_scene(query, by, breaks)
        check_scale(scale)  # though an effect beside it may have another
        return reference_scene(query, reference, scale, by, breaks)
    if kind == "benchmark":
        shown = effect_scenes.benchmarks(query, question, groups, times)
        return effect_scenes.benchmark_scene(query, shown)
    if kind in ("contour", "r2_contour"):
        require_calibrated(fit, **{kind: True})
        question = question or read_question(fit, scale=scale)
        return contour_scene(query, kind, question, groups, times)
    if kind == "effect":
        question = question or read_question(fit, scale=scale)
    question = question or widest_contrast(query, scale)
    if by is None and len(question.effect.rows()) == 1:
        return effect_scenes.gamma_scene(query, question)
    return effect_scenes.forest_scene(query, question, by, breaks)


def _warn_of_idle_options(kind: str, given: list[str]) -> None:
    used = _KINDS[kind].intersection(given)
    if used & {"effect", "contrast", "reference"}:
        used.add("scale")
    if "groups" in used:
        used.add("times")
    if idle := [name for name in given if name not in used]:
        warn(
            f'This plot of the kind "{kind}" makes no use of `{"`, `".join(idle)}`. Leave that '
            "out, or choose another `kind`.",
            SharpboundsWarning,
        )
