"""The finding that a summary or a report opens with, in words and in cells."""

from sharpbounds.analysis.overview import Finding, Overview
from sharpbounds.analysis.questions import Contrast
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
from sharpbounds.estimands.slope import Slope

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
    elif isinstance(question.effect, Contrast):
        result = f"{change} {verb} {size}"
    else:
        result = f"{change}, which moves {row['share_moved']:.0%} of the rows, {verb} {size}"
    values = numbers(finding, *row[["estimate", "se_lower", "ci_lower", "ci_upper"]])
    return joined(f"With no unmeasured confounding, {result}.", *values)


def opening(overview: Overview) -> str:
    finding = overview.finding
    assert finding is not None
    text = result_sentence(finding, overview.fit.sample.labels, overview.alpha)
    template, values = text.template, text.values
    if overview.least_squares is not None:
        template += " The least squares coefficient is {}."
        values += (overview.least_squares,)
    if overview.poisson is not None:
        template += " Poisson regression's ratio is {}."
        values += (overview.poisson,)
    if isinstance(finding.question.effect, Slope):
        flat = "a ratio of 1" if finding.question.is_ratio else "a slope of 0"
        template += f" A curve that rises and then falls can have {flat}, so read the curve too."
    return joined(template, *numbers(finding, *values))


def finding_cells(finding: Finding, alpha: float) -> tuple[tuple[str, ...], Cells]:
    rows = (
        (f"Γ = {row['gamma']:g}", *numbers(finding, *row[_ENDS]))
        for _, row in finding.table.iterrows()
    )
    return ("confounding", "lower bound", "upper bound", *interval_header(alpha)), tuple(rows)


def verdicts(overview: Overview) -> list[str]:
    """The critical Γ, and the robustness value or the E-value."""
    assert overview.finding is not None
    found, other = overview.finding.critical, overview.robustness
    texts = [sentences.critical_sentences(found)] if found else []
    return texts + ([sentences.robustness_sentences(other)] if other else [])


def cautions(overview: Overview) -> list[str]:
    assert overview.finding is not None
    return [*dict.fromkeys([*(x for x, _ in overview.finding.cautions), *overview.fit_cautions])]
