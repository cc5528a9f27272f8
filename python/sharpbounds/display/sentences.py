"""What a finding and the curve mean, in words."""

import math

from sharpbounds.analysis.critical import CriticalGamma
from sharpbounds.analysis.overview import Finding, Overview
from sharpbounds.analysis.questions import assumptions
from sharpbounds.analysis.regressions import COX, ignores_dependence
from sharpbounds.data.levels import logged_dose
from sharpbounds.data.sample import Labels
from sharpbounds.display.formatting import Numeric, cells, confidence, joined
from sharpbounds.errors import spell
from sharpbounds.estimands.dose import Dose


def gamma_meaning(labels: Labels) -> str:
    moved = labels.words.moved_in_full
    return (
        f"Γ (gamma) is the most that an unmeasured confounder may multiply or divide {moved}, "
        "among rows with the same covariates; Γ = 1 means no unmeasured confounding."
    )


def paragraph(*sentences: str) -> str:
    """Those that are not empty."""
    return " ".join(filter(None, sentences))


def numbers(finding: Finding, *values: float) -> list[Numeric]:
    """To two digits of the finding's standard error."""
    return cells(values, float(finding.unconfounded["se_lower"]))


def outcome_phrase(labels: Labels) -> str:
    if labels.measure is not None:
        return f"the {labels.measure}"
    if labels.event is None:
        return f"the mean of {labels.outcome}"
    return f"the risk that {labels.outcome} is {labels.event}"


def regression_sentence(finding: Finding) -> str:
    """What the usual regression's row is, if there is one."""
    if finding.regression is None:
        return ""
    if finding.regression.name != COX:
        return f"The row '{finding.regression.name}' takes each covariate as linear."
    text = (
        "Cox's ratio is of the event's rate up to the horizon, among those still at risk and with "
        "the same covariates, taken as linear."
    )
    if finding.fit.settings.measure == "rmst":
        return f"{text} A higher rate means a shorter time, so the two ratios run opposite ways."
    return text


def regression_errors(finding: Finding) -> str:
    """Where the usual regression's are of another kind than the finding's."""
    if finding.regression is None or not ignores_dependence(finding.fit.sample):
        return ""
    return f"The error of '{finding.regression.name}' ignores the dependence between rows."


def result_sentence(finding: Finding) -> Numeric:
    question = finding.question
    labels = finding.fit.sample.labels
    row = finding.unconfounded
    before, after = question.effect.result(labels.dose, outcome_phrase(labels), question.scale, row)
    estimate, se, low, high = numbers(
        finding, row["estimate"], row["se_lower"], row["ci_lower"], row["ci_upper"]
    )
    interval = joined(f"{confidence(finding.alpha)} interval ", low, " to ", high)
    size = joined(estimate, " (standard error ", se, "; ", interval, ")")
    return joined("With no unmeasured confounding, ", before, size, after, ".")


def opening(finding: Finding) -> Numeric:
    """The result, with the usual regression's."""
    question = finding.question
    text = result_sentence(finding)
    if finding.regression is not None:
        name = "The least squares coefficient"
        if finding.regression.name == COX:
            name = "Cox's hazard ratio"
        elif question.is_ratio:
            name = "Poisson regression's ratio"
        text = joined(text, f" {name} is ", *numbers(finding, finding.regression.estimate), ".")
    if caveat := question.effect.caveat(question.scale):
        text = joined(text, " ", caveat)
    return text


def finding_meaning(finding: Finding) -> str:
    """How to read the table of estimates, and what Γ is."""
    effect = finding.question.effect
    scale = finding.question.scale
    labels = finding.fit.sample.labels
    meaning = effect.meaning(labels.dose, outcome_phrase(labels), scale, finding.unconfounded)
    return paragraph(
        f"The {effect.row_name(scale).lower()} is {meaning}.",
        _about_levels(finding),
        _gap_from_regression(finding),
        regression_errors(finding),
        _scope_of_gamma(finding),
    )


def _about_levels(finding: Finding) -> str:
    if finding.by_level is None or not finding.fit.sample.covariates:
        return ""
    text = "Each level's mean is adjusted for the covariates."
    reference_mean, *_ = finding.question.effect.level_means().values()
    if isinstance(reference_mean, Dose) and reference_mean.among is not None:
        level = finding.fit.sample.labels.levels[int(reference_mean.among)]
        text = f"Each level's mean is adjusted to the covariates of the rows at level '{level}'."
    if len(finding.by_level) > 2 and not finding.by_level["supported"][1:].all():
        text += " A star marks an effect with little support."
    return text


def _gap_from_regression(finding: Finding) -> str:
    """Why the two rows of estimates differ, where they plainly do and the cause is known."""
    row = finding.unconfounded
    usual = finding.regression
    if usual is not None and usual.name == COX:  # which estimates something else
        return regression_sentence(finding)
    if usual is None or row["ci_lower"] <= usual.estimate <= row["ci_upper"]:
        return ""
    move = finding.move_by_terms
    if move is None or finding.question.is_ratio:  # the move is of least squares
        return ""
    gap = row["estimate"] - usual.estimate
    closed = (move.after - move.before) * finding.question.effect.dose_units
    if abs(gap - closed) > abs(gap) / 2:
        return ""
    return f"{regression_sentence(finding)} The terms that were found close most of the gap."


def _scope_of_gamma(finding: Finding) -> str:
    fit = finding.fit
    given = "covariates and absorbed effects" if fit.sample.absorbed else "covariates"
    moved = fit.sample.labels.words.moved
    if any(fit.scaled.axis.atom_of(dose) >= 0 for dose in finding.question.effect.curve_doses):
        moved += fit.sample.labels.words.moved_at_point_mass
    text = (
        f"Γ is the most that a hidden confounder may multiply or divide {moved}, among rows with "
        f"the same {given}."
    )
    uncovered = []
    if fit.sample.follow_up is not None:
        uncovered.append("informative censoring")
    if fit.imputations:
        uncovered.append("faulty imputations")
    if uncovered:
        text += f" It does not cover {' or '.join(uncovered)}."
    return text


def _what_it_takes(critical: CriticalGamma, goal: str) -> str:
    strength = f"at least as strong as Γ = {critical.ci:.2f}"
    if math.isinf(critical.ci):
        strength = "stronger than Γ = 1,000"
    return f"To {goal}, a hidden confounder would have to be {strength}."


def verdicts(finding: Finding) -> list[str]:
    """On the critical Γ, and then on the robustness value or the E-value, where there is one."""
    critical = finding.critical
    if critical is None:
        return []
    noun = finding.fit.sample.labels.words.variable
    null = f"{finding.question.no_effect:g}"
    meaning = _what_it_takes(critical, f"take the interval to {null}")
    if critical.ci == 1:
        meaning = (
            f"The interval holds {null} even with no confounding, which does not prove that the "
            f"{noun} has no effect."
        )
    texts = [f"{critical._sentence()} {meaning}"]
    if (other := finding.robustness) is not None:
        link = "risk ratio" if other.measure == "E-value" else "partial R²"
        need = f"That is the {link} that it would need with both {noun} and outcome."
        texts.append(other._sentence() if critical.ci == 1 else f"{other._sentence()} {need}")
    return texts


def _critical_verdict(critical: CriticalGamma, noun: str) -> str:
    if critical.ci == 1:
        return (
            f"{critical._sentence()} At the {confidence(critical.alpha)} level, the data are "
            f"compatible with {critical.null} even without unmeasured confounding. That does not "
            f"show that the {noun} has no effect."
        )
    return paragraph(
        critical._sentence(),
        _what_it_takes(critical, f"make the data compatible with {critical.null}"),
        "That does not say whether one exists, and it covers no other bias, such as dropout or "
        "measurement error.",
    )


def next_step(finding: Finding) -> str:
    fit = finding.fit
    see_curve = f"summarise with `detail` to see {fit.sample.labels.words.detail}"
    if finding.critical is not None and finding.critical.ci == 1:
        if reason := finding.question.effect.reason_to_see_curve:
            return f"Next: {see_curve}, since {reason}."
    elif fit.sample.covariates and fit.settings.estimator.is_calibrated:
        return f"Next: benchmark this effect, to set the covariates beside that Γ. Or {see_curve}."
    return f"Next: {see_curve}."


def curve_meaning(overview: Overview) -> str:
    labels = overview.fit.sample.labels
    noun = labels.words.value
    return paragraph(
        f"The estimate is {outcome_phrase(labels)} had everyone "
        f"received the {noun}, if there is no unmeasured confounding. With confounding up to Γ, "
        f"that mean lies between the lower and upper bounds, and the {confidence(overview.alpha)} "
        f"interval adds sampling error to that range, {noun} by {noun}.",
        assumptions(overview.fit.sensitivity),
    )


def logged_meaning(labels: Labels) -> str:
    """For a table that gives a dose both in its own units and as its log."""
    if logged_dose(labels) is None:
        return ""
    return f"The column 'logged' is {labels.dose}. Give doses on that scale."


def curve_verdict(overview: Overview) -> list[str]:
    """On a flat curve, or why there is none."""
    n_supported = len(overview.supported_doses)
    has_weak_doses = n_supported < overview.table["dose"].nunique()
    if overview.critical is not None:
        labels = overview.fit.sample.labels
        text = _critical_verdict(overview.critical, labels.words.variable)
        if has_weak_doses:
            weak = f"{labels.words.value.capitalize()}s"
            text += f" {weak} with little support played no part in this."
        return [text]
    if n_supported > 1 or not has_weak_doses or overview.fit.sample.labels.levels:
        return []
    support = spell('`plot("support")`', '`plot(fit, "support")`')
    subgroups = spell("`subgroups()`", "`subgroup_bounds()`")
    text = (
        "There is no verdict on the curve, since fewer than two of these doses have support. Ask "
        f"for doses that have it, which {support} shows, or about rows that receive a wider range "
        f"of doses, with {subgroups} or a fit to those rows."
    )
    if overview.fit.settings.estimator.is_calibrated:
        text += " The slope and small shifts need little overlap."
    return [text]
