"""Reasons to doubt an answer, as sentences and as warnings."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sharpbounds.analysis.groups import Level
from sharpbounds.analysis.model_checks import model_cautions
from sharpbounds.analysis.support import Support, support_of
from sharpbounds.analysis.time_checks import exogeneity_caution, serial_caution
from sharpbounds.errors import InferenceWarning, SharpboundsWarning, SupportWarning, spell, warn
from sharpbounds.estimands.quantities import at_dose
from sharpbounds.inference.bounds import Bounds
from sharpbounds.inference.gamma_grid import CI_LOWER, LOWER
from sharpbounds.nuisance.population import Group

LEAST_DEGREES = 5
_TAIL_ROWS = 5  # effective rows expected beyond the quantile
_WIDE_BANDWIDTH = 2  # times the widest that the calibrated method would choose

Caution = tuple[str, type[SharpboundsWarning]]


@dataclass(frozen=True)
class Intervals:
    """The ones that were asked for."""

    gamma: float  # the largest
    alpha: float
    uniform: bool = False


def _listed(doses: Sequence[float]) -> str:
    shown = [f"{dose:.4g}" for dose in doses]
    if len(shown) > 5:
        return f"{len(shown)} doses ({', '.join(shown[:2])}, …, {shown[-1]})"
    return f"dose {shown[0]}" if len(shown) == 1 else f"doses {', '.join(shown)}"


def _support_cautions(supports: dict[float, Support]) -> list[Caution]:
    weak = [dose for dose, support in supports.items() if support.reason]
    if not weak:
        return []
    worst = min(weak, key=lambda dose: supports[dose].n_effective)
    text = f"Dose {worst:.4g} has little support: {supports[worst].cause}."
    if len(weak) > 1:
        text += f" So {'does' if len(weak) == 2 else 'do'} "
        text += f"{_listed([dose for dose in weak if dose != worst])}."
    text += " The bounds there rest on the outcome model. See "
    text += spell('`results.plot("support")`', '`plot(fit, kind = "support")`')
    sound = [dose for dose in supports if dose not in weak]
    if len(sound) > 1 and not any(min(sound) < dose < max(sound) for dose in weak):
        text += f", or ask for doses from {min(sound):.4g} to {max(sound):.4g}"
    return [(text + ".", SupportWarning)]


def rows_needed(gamma: float) -> float:
    return _TAIL_ROWS * (1 + gamma)


def _interval_cautions(bounds: Bounds, supports: dict[float, Support], gamma: float) -> list[str]:
    """Of supported doses; the others are already in doubt."""
    texts, needed = [], rows_needed(gamma)
    if thin := [dose for dose, each in supports.items() if each.n_effective < needed]:
        texts.append(
            f"Γ = {gamma:.4g} needs about {needed:.0f} effective rows, and there are fewer at "
            f"{_listed(thin)}. Few rows lie in the tail that sets the bounds, so the intervals "
            "there lean on the outcome model. Rely on smaller values of Γ."
        )
    few = [dose for dose, each in supports.items() if each.degrees_of_freedom < LEAST_DEGREES]
    if few and bounds.fit.sample.sampling.is_clustered:
        texts.append(
            f"A few clusters carry the estimate at {_listed(few)}: there are under "
            f"{LEAST_DEGREES} degrees of freedom, so the intervals are rough. Ask for doses that "
            "more clusters receive."
        )
    if steps := [dose for dose, each in supports.items() if each.step_chance > 0.5]:
        texts.append(
            f"The curve seems to jump near {_listed(steps)}. The intervals assume a curve without "
            "steps, and may miss there. If the place is known, fit each side of it separately."
        )
    return texts


def _range_cautions(
    bounds: Bounds, supports: dict[float, Support], asked: Intervals, group: Group | None
) -> list[str]:
    """Where an answer stops at the sample's extreme, which is not the population's."""
    sample, doses = bounds.fit.sample, sorted(supports)
    answer = bounds.answers(
        [at_dose(dose, group) for dose in doses], [asked.gamma], asked.alpha, uniform=asked.uniform
    )[0]
    cut: dict[bool, list[float]] = {False: [], True: []}
    for index, end in enumerate(bounds.fit.outcome_range):
        # A value that several rows share is a real limit, like 0 or 100%.
        if np.count_nonzero(sample.outcome == end) < 3:
            is_limit = end == bounds.fit.limits[index]
            values = answer[(CI_LOWER if is_limit else LOWER) + index]
            pairs = zip(doses, values, strict=True)
            cut[is_limit] += [
                x for x, value in pairs if value == end and not (is_limit and supports[x].reason)
            ]
    texts = []
    if cut[True]:
        texts.append(
            f"At Γ = {asked.gamma:.4g} the interval for {_listed(sorted(set(cut[True])))} reaches "
            "the most extreme outcome observed, and stops there. If the outcome can go further, so "
            "may the true bounds. Fit again with other `limits`, or rely on smaller values of Γ."
        )
    if cut[False]:
        texts.append(
            f"At Γ = {asked.gamma:.4g} a bound for {_listed(sorted(set(cut[False])))} stops at the "
            "most extreme outcome observed. The true bound may lie beyond it, so report the "
            "interval, which goes on."
        )
    return texts


def draw_cautions(bounds: Bounds, alpha: float) -> list[str]:
    settings = bounds.fit.settings
    if settings.inference != "bootstrap" or settings.n_boot * alpha / 2 >= 1 - 1e-9:
        return []
    return [
        f"{settings.n_boot:,} bootstrap draws can't give {100 * (1 - alpha):g}% intervals. These "
        f"end at the most extreme draws, so their level is only about "
        f"{100 * (1 - 2 / (settings.n_boot + 1)):.3g}%. Fit again with `n_boot` of at least "
        f"{int(np.ceil(2 / alpha - 1e-9)):,}, or use a larger `alpha`."
    ]


def dose_cautions(
    bounds: Bounds, doses: Sequence[float], asked: Intervals | None, group: Group | None = None
) -> list[Caution]:
    quantities = [at_dose(dose, group) for dose in doses]
    batches = bounds.in_batches(quantities, 1) if asked is None else quantities
    supports = {dose: support_of(bounds, x) for dose, x in zip(doses, batches, strict=True)}
    if asked is None:
        return _support_cautions(supports)
    sound = {dose: each for dose, each in supports.items() if not each.reason}
    texts = _interval_cautions(bounds, sound, asked.gamma)
    texts += _range_cautions(bounds, supports, asked, group) + draw_cautions(bounds, asked.alpha)
    texts += filter(None, [serial_caution(bounds, of_curve=True)])
    return _support_cautions(supports) + [(text, InferenceWarning) for text in texts]


def fit_cautions(bounds: Bounds, smooths: bool = True) -> list[Caution]:
    """Those that hold at every dose."""
    settings, population, texts = bounds.fit.settings, bounds.population, [*model_cautions(bounds)]
    texts += filter(None, [serial_caution(bounds, of_curve=False), exogeneity_caution(bounds)])
    if settings.bandwidth == "bootstrap":
        texts.append(
            "The paper's choice of bandwidth ignores bias, so it favours wide ones. They can "
            "flatten the curve, and the intervals make no allowance for that. Set `bandwidth`, or "
            'compare with the method "calibrated".'
        )
    usual = population.rule_of_thumb / population.kernel.width
    is_wide = (population.given_bandwidth or 0) > _WIDE_BANDWIDTH * usual
    if is_wide and smooths and population.can_smooth:
        texts.append(
            f"A `bandwidth` of {settings.bandwidth:g} is far wider than these data need, which is "
            f"at most about {usual * population.axis.spread:.3g}. It can flatten the curve, and "
            "the intervals make no allowance for that. Leave it out, or give a smaller one."
        )
    return [(text, InferenceWarning) for text in texts]


def in_group(cautions: Sequence[Caution], level: Level | None) -> list[Caution]:
    return [(f"Where {level}: {text}" if level else text, category) for text, category in cautions]


def warn_of(cautions: Sequence[Caution]) -> None:
    for text, category in dict.fromkeys(cautions):
        warn(text, category)
