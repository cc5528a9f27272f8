"""The finding that a summary or a report opens with, in words and in cells."""

from sharpbounds.analysis.finding import Finding
from sharpbounds.analysis.questions import Contrast, Question
from sharpbounds.data.sample import Labels
from sharpbounds.display import sentences
from sharpbounds.display.formatting import (
    Cells,
    Numeric,
    cells,
    interval_header,
    joined,
    level,
    literal,
)
from sharpbounds.effects.interaction import Interaction
from sharpbounds.effects.slope import Slope

_ENDS = ["lower", "upper", "ci_lower", "ci_upper"]


def numbers(finding: Finding, *values: float) -> list[Numeric]:
    return cells(values, float(finding.plain["se_lower"]))


def result_sentence(finding: Finding, labels: Labels, alpha: float) -> Numeric:
    question, row = finding.question, finding.plain
    what, change = map(literal, (sentences.outcome_phrase(labels), question.change(labels.dose)))
    size = f"{{}} (standard error {{}}; {level(alpha)} interval {{}} to {{}})"
    verbs = {"ratio": "multiplies {} by", "attributable": "lowers {} by a share of"}
    verb = verbs.get(question.scale, "changes {} by").replace("{}", what)
    if isinstance(question.effect, Slope):
        step = literal(question.step(labels.dose))
        result = f"the slope is {size}: the average change in {what} {step}"
        if question.is_ratio:
            result = f"the ratio is {size}: the factor by which {what} is multiplied {step}"
    elif isinstance(question.effect, Interaction):
        step, covariate = map(literal, (question.step(labels.dose), question.effect.covariate))
        result = f"the slope of {what} {step} changes by {size} for each unit of {covariate}"
    elif isinstance(question.effect, Contrast):
        result = f"{change} {verb} {size}"
    else:
        result = f"{change}, which moves {row['share_moved']:.0%} of the rows, {verb} {size}"
    values = numbers(finding, *row[["estimate", "se_lower", "ci_lower", "ci_upper"]])
    return joined(f"With no unmeasured confounding, {result}.", *values)


def opening(finding: Finding, labels: Labels, alpha: float) -> str:
    text = result_sentence(finding, labels, alpha)
    template, values, is_ratio = text.template, text.values, finding.question.is_ratio
    if finding.regression is not None:
        name = "Poisson regression's ratio" if is_ratio else "The least squares coefficient"
        template += f" {name} is {{}}."
        values += (finding.regression.estimate,)
    if isinstance(finding.question.effect, Slope):
        flat = "a ratio of 1" if is_ratio else "a slope of 0"
        template += f" A curve that rises and then falls can have {flat}, so read the curve too."
    return joined(template, *numbers(finding, *values))


def row_name(question: Question) -> str:
    if isinstance(question.effect, Interaction):
        return "Interaction"
    if question.scale == "attributable":
        return "Attributable fraction"
    is_slope = isinstance(question.effect, Slope) and not question.is_ratio
    return "Slope" if is_slope else question.scale.capitalize()


def meaning(finding: Finding, labels: Labels) -> str:
    """What the estimate is."""
    question, what = finding.question, sentences.outcome_phrase(labels)
    name, step = f"The {row_name(question).lower()} is", question.step(labels.dose)
    if isinstance(question.effect, Interaction):
        covariate = question.effect.covariate
        return f"{name} the change in the slope of {what} {step}, for each unit of {covariate}."
    if isinstance(question.effect, Slope):
        if question.is_ratio:
            return f"{name} the factor by which {what} is multiplied {step}."
        return f"{name} the average change in {what} {step}."
    change = question.change(labels.dose)
    if "share_moved" in finding.plain:
        change += f", which moves {finding.plain['share_moved']:.0%} of the rows"
    return f"{name} the effect on {what} of {change}."


def finding_cells(finding: Finding, alpha: float) -> tuple[tuple[str, ...], Cells]:
    rows = (
        (f"Γ = {row['gamma']:g}", *numbers(finding, *row[_ENDS]))
        for _, row in finding.table.iterrows()
    )
    return ("confounding", "lower bound", "upper bound", *interval_header(alpha)), tuple(rows)


def verdicts(finding: Finding) -> list[str]:
    """The critical Γ, and the robustness value or the E-value."""
    found, other = finding.critical, finding.robustness
    texts = [sentences.critical_sentences(found)] if found else []
    return texts + ([sentences.robustness_sentences(other)] if other else [])
