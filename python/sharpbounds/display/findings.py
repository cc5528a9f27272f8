"""The finding that a summary or a report opens with, in words and in cells."""

from sharpbounds.analysis.overview import Finding, Overview
from sharpbounds.analysis.questions import Contrast
from sharpbounds.data.sample import Labels
from sharpbounds.display import sentences
from sharpbounds.display.formatting import Cells, formatted, interval_header, level
from sharpbounds.estimands.slope import Slope

_ENDS = ["lower", "upper", "ci_lower", "ci_upper"]


def numbers(finding: Finding, *values: float) -> list[str]:
    return formatted(values, float(finding.plain["se_lower"]))


def result_sentence(finding: Finding, labels: Labels, alpha: float) -> str:
    question, row, what = finding.question, finding.plain, sentences.outcome_phrase(labels)
    estimate, se, low, high = numbers(
        finding, *row[["estimate", "se_lower", "ci_lower", "ci_upper"]]
    )
    size = f"{estimate} (standard error {se}; {level(alpha)} interval {low} to {high})"
    change, verb = question.change(labels.dose), "multiplies" if question.is_ratio else "changes"
    if isinstance(question.effect, Slope):
        result = f"the slope is {size}: the average change in {what} per unit of {labels.dose}"
    elif isinstance(question.effect, Contrast):
        result = f"{change} {verb} {what} by {size}"
    else:
        result = (
            f"{change}, which moves {row['share_moved']:.0%} of the rows, {verb} {what} by {size}"
        )
    return f"With no unmeasured confounding, {result}."


def opening(overview: Overview) -> str:
    finding = overview.finding
    assert finding is not None
    text = result_sentence(finding, overview.fit.sample.labels, overview.alpha)
    if overview.least_squares is not None:
        text += f" The least squares coefficient is {numbers(finding, overview.least_squares)[0]}."
    if isinstance(finding.question.effect, Slope):
        text += " A curve that rises and then falls can have a slope of 0, so read the curve too."
    return text


def finding_cells(finding: Finding, alpha: float) -> tuple[tuple[str, ...], Cells]:
    rows = (
        (f"Γ = {row['gamma']:g}", *numbers(finding, *row[_ENDS]))
        for _, row in finding.table.iterrows()
    )
    return ("confounding", "lower bound", "upper bound", *interval_header(alpha)), tuple(rows)


def closing(overview: Overview) -> list[str]:
    """The critical Γ, then whatever casts doubt on the finding."""
    finding = overview.finding
    assert finding is not None
    verdict = [sentences.critical_sentences(finding.critical)] if finding.critical else []
    return [*verdict, *dict.fromkeys([*(text for text, _ in finding.doubts), *overview.fit_doubts])]
