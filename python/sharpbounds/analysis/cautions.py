"""Reasons to doubt an answer at some doses, as sentences and as warnings."""

from collections.abc import Sequence

import numpy as np

from sharpbounds.analysis.quantile_check import QuantileCheck
from sharpbounds.analysis.support import is_supported, support_of
from sharpbounds.errors import InferenceWarning, SharpboundsWarning, SupportWarning, spell, warn
from sharpbounds.estimands.quantities import at_dose
from sharpbounds.fit import Fit
from sharpbounds.inference.bounds import Bounds
from sharpbounds.inference.ladder import CI_LOWER
from sharpbounds.predictions.population import Group

_LEAST_DEGREES = 5
_TAIL_ROWS = 5  # effective rows expected beyond the quantile

Doubt = tuple[str, type[SharpboundsWarning]]


def _listed(doses: Sequence[float]) -> str:
    shown = [f"{dose:.4g}" for dose in doses]
    if len(shown) > 5:
        return f"{len(shown)} doses ({', '.join(shown[:2])}, …, {shown[-1]})"
    return f"dose {shown[0]}" if len(shown) == 1 else f"doses {', '.join(shown)}"


def support_doubts(
    bounds: Bounds, doses: Sequence[float], group: Group | None = None
) -> list[Doubt]:
    weak = [dose for dose in dict.fromkeys(doses) if not is_supported(bounds, at_dose(dose, group))]
    if not weak:
        return []
    worst = min(weak, key=lambda dose: support_of(bounds, at_dose(dose, group)).n_effective)
    verdict = support_of(bounds, at_dose(worst, group))
    cause = verdict.reason
    if verdict.n_effective == 0:
        cause = f"it lies {cause}"
    elif "effective rows" not in cause:
        cause = f"about {verdict.n_effective:.0f} effective rows, and {cause}"
    text = f"Dose {worst:.4g} has little support: {cause}."
    if len(weak) > 1:
        text += f" So {'does' if len(weak) == 2 else 'do'} "
        text += f"{_listed([dose for dose in weak if dose != worst])}."
    text += " The bounds there rest on the outcome model. See "
    text += spell('`results.plot("support")`', '`plot(fit, kind = "support")`')
    sound = [dose for dose in doses if dose not in weak]
    if len(sound) > 1 and not any(min(sound) < dose < max(sound) for dose in weak):
        text += f", or ask for doses from {min(sound):.4g} to {max(sound):.4g}"
    return [(text + ".", SupportWarning)]


def interval_doubts(
    bounds: Bounds, doses: Sequence[float], gamma: float, group: Group | None = None
) -> list[Doubt]:
    """Of supported doses; the others are already in doubt."""
    verdicts = {
        dose: support_of(bounds, at_dose(dose, group))
        for dose in doses
        if is_supported(bounds, at_dose(dose, group))
    }
    texts = []
    needed = _TAIL_ROWS * (1 + gamma)
    if thin := [dose for dose, each in verdicts.items() if each.n_effective < needed]:
        texts.append(
            f"Γ = {gamma:.4g} needs about {needed:.0f} effective rows, and there are fewer at "
            f"{_listed(thin)}. Few rows lie in the tail that sets the bounds, so the intervals "
            "there lean on the outcome model. Rely on smaller values of Γ."
        )
    few = [dose for dose, each in verdicts.items() if each.degrees_of_freedom < _LEAST_DEGREES]
    if few and bounds.fit.sample.sampling.is_clustered:
        texts.append(
            f"A few clusters carry the estimate at {_listed(few)}: there are under "
            f"{_LEAST_DEGREES} degrees of freedom, so the intervals are rough. Ask for doses that "
            "more clusters receive."
        )
    if steps := [dose for dose, each in verdicts.items() if each.step_chance > 0.5]:
        texts.append(
            f"The curve seems to jump near {_listed(steps)}. The intervals assume a curve without "
            "steps, and may miss there. If the place is known, fit each side of it separately."
        )
    if cut := _cut_by_range(bounds, list(verdicts), gamma, group):
        texts.append(
            f"At Γ = {gamma:.4g} the interval for {_listed(cut)} reaches the most extreme outcome "
            "observed, and stops there. If the outcome can go further, so may the true bounds. "
            "Rely on smaller values of Γ."
        )
    return [(text, InferenceWarning) for text in texts]


def _cut_by_range(
    bounds: Bounds, doses: list[float], gamma: float, group: Group | None
) -> list[float]:
    # A value that several rows share is a real limit, like 0 or 100%.
    sample = bounds.fit.sample
    ends = [end for end in sample.outcome_range if np.count_nonzero(sample.outcome == end) < 3]
    if not ends or not doses:
        return []
    asked = [at_dose(dose, group) for dose in doses]
    limits = bounds.answers(asked, [gamma], bounds.fit.settings.alpha)[0, CI_LOWER:]
    return [dose for dose, pair in zip(doses, limits.T, strict=True) if np.isin(pair, ends).any()]


def fit_doubts(fit: Fit, quantile_check: QuantileCheck) -> list[Doubt]:
    """Those that hold at every dose."""
    texts = [quantile_check.complaint] if quantile_check.complaint else []
    if fit.settings.bandwidth == "bootstrap":
        texts.append(
            "The paper's choice of bandwidth ignores bias, so it favours wide ones. They can "
            "flatten the curve, and the intervals make no allowance for that. Set `bandwidth`, or "
            'compare with the method "calibrated".'
        )
    return [(text, InferenceWarning) for text in texts]


def warn_of_doubts(
    bounds: Bounds,
    doses: Sequence[float],
    gamma: float | None,
    *,
    group: Group | None = None,
    where: str = "",
) -> None:
    """With no Γ, there are no intervals to doubt."""
    doubts = support_doubts(bounds, doses, group)
    if gamma is not None:
        doubts += interval_doubts(bounds, doses, gamma, group)
    for text, category in doubts:
        warn(where + text, category)
