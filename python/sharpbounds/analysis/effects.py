"""Tables of effects and contrasts, and the reasons to doubt them."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sharpbounds.analysis.cautions import (
    LEAST_DEGREES,
    Caution,
    Intervals,
    dose_cautions,
    draw_cautions,
    in_group,
    rows_needed,
)
from sharpbounds.analysis.questions import Contrast, Question
from sharpbounds.analysis.support import is_supported, support_of
from sharpbounds.analysis.tables import long_table, with_assumptions
from sharpbounds.data.checks.steps import below_zero
from sharpbounds.effects.interaction import Interaction
from sharpbounds.effects.shift import Shift
from sharpbounds.errors import DataWarning, InferenceWarning, InputError, SupportWarning
from sharpbounds.estimands.dose import Dose
from sharpbounds.estimands.policy import Policy
from sharpbounds.estimands.quantities import Ratio, Sum, Within, at_dose
from sharpbounds.inference.bounds import Bounds
from sharpbounds.inference.gamma_grid import LOWER
from sharpbounds.inference.p_values import p_values
from sharpbounds.nuisance.population import Group

_NOTABLE_SHARE = 0.05  # of rows that a shift can't move
_FEW_ROWS = 20
_LOGGED = re.compile(r"(np\.|numpy\.)?log(2|10|1p)?\(")


def _groups(question: Question) -> list[Group | None]:
    return [level.group if level else None for level in question.levels]


def require_positive(bounds: Bounds, question: Question, gamma: float) -> None:
    effect, quantity = question.effect, question.quantity
    if not isinstance(quantity, Ratio):
        return
    factors = quantity.tops + quantity.bottoms  # a ratio per unit has none, and checks itself
    if isinstance(effect, Contrast):
        factors += tuple(at_dose(effect.dose, group) for group in _groups(question))
    for factor in factors:
        lower = bounds.answers([factor], [gamma], bounds.fit.settings.alpha)[0, LOWER, 0]
        # A policy may prevent every case, which rounding can take just below 0.
        if lower <= (-1e-9 * bounds.fit.scaled.outcome_scale if isinstance(factor, Sum) else 0):
            where = "for the mean outcome"
            if isinstance(factor, Within) and isinstance(factor.estimand, Dose):
                where = f"at dose {factor.estimand.value:.6g}"
            raise InputError(
                f"A ratio needs positive lower bounds, but {where} and Γ = {gamma:g} the lower "
                f'bound is {lower:.4g}. Use the scale "difference".'
            )


def _has_support(bounds: Bounds, question: Question) -> bool:
    effect = question.effect
    estimands = (
        [Dose(effect.dose), Dose(effect.reference)]
        if isinstance(effect, Contrast)
        else [question.estimand]
    )
    return all(
        is_supported(bounds, Within(x, group)) for x in estimands for group in _groups(question)
    )


def effect_table(
    bounds: Bounds,
    questions: Sequence[Question],
    gammas: Sequence[float],
    alpha: float,
    uniform: bool = False,
) -> pd.DataFrame:
    """A row per Γ and question: one effect, or contrasts with one reference, in one group."""
    first = questions[0]
    # A band belongs to the set of doses, whatever their order or repeats.
    distinct = sorted(set(questions), key=lambda each: getattr(each.effect, "dose", 0))
    answers = bounds.answers([x.quantity for x in distinct], [1, *gammas], alpha, uniform=uniform)
    order = [distinct.index(each) for each in questions]
    for question in distinct:
        require_positive(bounds, question, max(gammas))
    table = long_table(gammas, answers[:, :, order], [_has_support(bounds, x) for x in questions])
    if isinstance(first.effect, Contrast):
        table.insert(0, "dose", [getattr(x.effect, "dose", 0) for x in questions] * len(gammas))
        table.insert(1, "reference", first.effect.reference)
    elif isinstance(first.effect, Policy):
        populations = bounds.populations(_groups(first)[0])
        table["share_moved"] = np.mean([first.effect.shares(each)[0] for each in populations])
    chances = p_values(bounds, [x.quantity for x in distinct], gammas, uniform=uniform)
    table["p_value"] = chances[:, order].ravel()
    if first.per != 1:
        table["per"] = first.per
    if first.level is not None:
        table.insert(0, "group", first.level.label)
    return with_assumptions(table, bounds.fit, first.assumptions(bounds.fit.sensitivity))


def _estimand_cautions(bounds: Bounds, question: Question, gamma: float) -> list[Caution]:
    effect, (group,), dose = question.effect, _groups(question), bounds.fit.sample.labels.dose
    assert not isinstance(effect, Contrast)
    asked = Within(question.estimand, group)
    support, name = support_of(bounds, asked), question.name(dose)
    if support.reason:
        text = (
            f"The data give {name} little support: {support.reason}. Ask for a change that keeps "
            "rows among the doses that their kind receives, and that moves enough of them."
        )
        return [(text, SupportWarning)]
    texts, needed = [], rows_needed(gamma**effect.power)
    if support.n_effective < needed:
        texts.append(
            f"Γ = {gamma:.4g} needs about {needed:.0f} effective rows, and {name} has "
            f"{support.n_effective:.0f}. Few rows lie in the tail that sets the bounds, so the "
            "interval leans on the outcome model. Rely on smaller values of Γ."
        )
    if support.degrees_of_freedom < LEAST_DEGREES and bounds.fit.sample.sampling.is_clustered:
        texts.append(
            f"A few clusters carry the estimate of {name}: there are under {LEAST_DEGREES} degrees "
            "of freedom, so the interval is rough."
        )
    if support.step_chance > 0.5:
        texts.append(
            f"The curve seems to jump near the dose to which {question.change(dose)} moves rows. "
            "The interval assumes a curve without steps, and may miss."
        )
    population = bounds.populations(group)[0]
    count = bounds.analytic.support(asked)[0].leverage_rows
    if count < min(_FEW_ROWS, population.n / 10):
        texts.append(
            f"About {count:.0f} rows with an extreme dose or '{effect.covariate}' carry the "
            "interaction, so its interval may miss. Take logs, or ask for the slope in bands."
            if isinstance(effect, Interaction)
            else f"About {count:.0f} rows with extreme doses carry the slope, so its interval may "
            "miss. Take the log of the dose, or ask about a shift."
        )
    cautions: list[Caution] = [(text, InferenceWarning) for text in texts]
    if n_outliers := int(np.count_nonzero(~population.axis.is_inlier(population.dose))):
        text = (
            f"Rows whose dose is a gross outlier ({n_outliers:,} here) play no part in {name}. If "
            "those doses are real, take the log of the dose."
        )
        cautions.append((text, DataWarning))
    if isinstance(effect, Shift):
        if (stuck := effect.shares(population)[1]) > _NOTABLE_SHARE:
            text = (
                f"{stuck:.0%} of the rows stay where they are, since {question.change(dose)} would "
                "take them outside the range of the doses. The effect is that of moving the others."
            )
            cautions.append((text, DataWarning))
        sample = bounds.fit.sample
        if effect.by not in (0, 1) and (clause := below_zero(sample, effect.by, population.rows)):
            text = f"This shift {clause}. It rests on the outcome model. Ask for a smaller one."
            cautions.append((text, DataWarning))
        if effect.times != 1 and _LOGGED.match(dose):
            text = (
                f"`times` multiplies '{dose}' itself, which is a log. To multiply what is inside "
                f"the log by {effect.times:g}, give the log of {effect.times:g} as `by` instead."
            )
            cautions.append((text, DataWarning))
    return cautions


def effect_cautions(
    bounds: Bounds, questions: Sequence[Question], asked: Intervals
) -> list[Caution]:
    """Of the questions of one table."""
    first, cautions = questions[0], []
    contrasts = [each.effect for each in questions if isinstance(each.effect, Contrast)]
    for level, group in zip(first.levels, _groups(first), strict=True):
        if contrasts:
            doses = [*(each.dose for each in contrasts), contrasts[0].reference]
            own = dose_cautions(bounds, doses, asked, group)
        else:
            own = _estimand_cautions(bounds, replace(first, level=level, versus=None), asked.gamma)
            own += [(text, InferenceWarning) for text in draw_cautions(bounds, asked.alpha)]
        cautions += in_group(own, level)
    return cautions
