"""The table of a paper: one effect, with a column for each fit."""

from collections.abc import Iterable, Mapping, Sequence

from sharpbounds.analysis.critical import gamma_text
from sharpbounds.analysis.overview import Finding
from sharpbounds.display import sentences
from sharpbounds.display.documents import Comparison, Row, Rows, Section, Table, as_rows
from sharpbounds.display.facts import accepted_doubts, cluster_counts, missing_outcomes, serial_fact
from sharpbounds.display.formatting import Numeric, confidence, joined
from sharpbounds.display.sentences import numbers
from sharpbounds.effects.effect import Effect

_STARS = {"*": 0.1, "**": 0.05, "***": 0.01}
_ERROR = "Standard error"
_ITS_ERROR = "Its standard error"
_ABSORBED = "Absorbed"
_MEASURES = {
    "Robustness value": "The robustness value is a confounder's least partial R²",
    "E-value": "The E-value is a confounder's least risk ratio",
}


def comparison_of(columns: Mapping[str, Finding], asked: Effect | None, stars: bool) -> Comparison:
    """`asked` is the effect as the user gave it."""
    findings = list(columns.values())
    absorbed = list(dict.fromkeys(x.label for each in findings for x in each.fit.sample.absorbed))
    panels = [
        _side_by_side(_subject(each) for each in findings),
        _estimates_side_by_side(findings, stars),
        _side_by_side(_sensitivity(each) for each in findings),
        _side_by_side(_other_levels(each) for each in findings),
        _side_by_side(_design(each, absorbed) for each in findings),
    ]
    printed = tuple(_as_printed(panel) for panel in panels if panel)
    notes = (_legend(findings, asked, stars), *_notes(columns))
    return comparison_from(("", *columns), sum(panels, ()), notes, printed)


def comparison_from(
    header: Row, rows: Rows, notes: tuple[str, ...], panels: tuple[Rows, ...]
) -> Comparison:
    """`rows` are for a spreadsheet, and `panels` the same as a journal prints them."""
    section = Section("", (), (Table(header, panels, "journal"),), notes)
    return Comparison((section,), (header, *rows, (), *as_rows(notes)))


def _side_by_side(cells_by_fit: Iterable[dict[str, str]]) -> Rows:
    """A row for each name that has a cell in any column."""
    columns = list(cells_by_fit)
    names = dict.fromkeys(name for column in columns for name in column)
    rows = ((name, *(column.get(name, "") for column in columns)) for name in names)
    return tuple(row for row in rows if any(row[1:]))


def _as_printed(panel: Rows) -> Rows:
    """Standard errors go in brackets, which a spreadsheet would read as a minus sign."""
    rows = []
    for name, *cells in panel:
        if name in (_ERROR, _ITS_ERROR):
            cells = [joined("(", cell, ")") if cell else cell for cell in cells]
        if name != _ABSORBED:  # which the rows of "Yes" and "No" say
            rows.append((name, *cells))
    return tuple(rows)


def _subject(finding: Finding) -> dict[str, str]:
    sample = finding.fit.sample
    return {
        "Outcome": sample.labels.outcome,
        "Event": sample.labels.event or "",
        "Measure": sample.labels.measure or "",
        sample.labels.words.variable.capitalize(): sample.labels.dose,
        sample.labels.words.step: finding.question.effect.step_cell(sample),
    }


def _span(finding: Finding, low: float, high: float) -> Numeric:
    start, end = numbers(finding, low, high)
    return joined("[", start, ", ", end, "]")


def _estimates_side_by_side(findings: Sequence[Finding], stars: bool) -> Rows:
    """Each kind of regression has a row of errors of its own, beneath it."""
    rows = _side_by_side(_estimates(each, stars) for each in findings)
    for name in dict.fromkeys(each.regression.name for each in findings if each.regression):
        rows += _side_by_side(_regression(each, name, stars) for each in findings)
    return rows


def _starred(finding: Finding, estimate: float, p_value: float, stars: bool) -> Numeric:
    earned = [mark for mark, level in _STARS.items() if stars and p_value < level]
    return joined(*numbers(finding, estimate), *earned[-1:])


def _estimates(finding: Finding, stars: bool) -> dict[str, str]:
    row = finding.unconfounded
    estimate = _starred(finding, row["estimate"], row["p_value"], stars)
    return {
        "Estimate": estimate if row["supported"] else joined(estimate, " (!)"),
        _ERROR: numbers(finding, row["se_lower"])[0],
        f"{confidence(finding.alpha)} interval": _span(finding, row["ci_lower"], row["ci_upper"]),
    }


def _regression(finding: Finding, name: str, stars: bool) -> dict[str, str]:
    usual = finding.regression
    if usual is None or usual.name != name:
        return {}
    return {
        name: _starred(finding, usual.estimate, usual.p_value, stars),
        _ITS_ERROR: numbers(finding, usual.se)[0],
    }


def _sensitivity(finding: Finding) -> dict[str, str]:
    cells: dict[str, str] = {}
    interval = f"{confidence(finding.alpha)} interval"
    for row in finding.table.itertuples():
        if row.gamma > 1:
            cells[f"Γ = {row.gamma:g}: bounds"] = _span(finding, row.lower, row.upper)
            cells[f"Γ = {row.gamma:g}: {interval}"] = _span(finding, row.ci_lower, row.ci_upper)
    cells["Critical Γ"] = gamma_text(finding.critical.ci) if finding.critical else ""
    if finding.robustness is not None:
        cells[finding.robustness.measure] = f"{finding.robustness.ci:.3f}"
    return cells


def _other_levels(finding: Finding) -> dict[str, str]:
    """Those between the reference and the level that is the finding."""
    cells: dict[str, str] = {}
    for row in () if finding.by_level is None else finding.by_level[1:-1].itertuples():
        name = f"{row.level} against {row.reference}"
        cells[name] = numbers(finding, row.estimate)[0]
        cells[f"{name}: interval"] = _span(finding, row.ci_lower, row.ci_upper)
        cells[f"{name}: critical Γ"] = gamma_text(row.critical_gamma)
    return cells


def _design(finding: Finding, absorbed_anywhere: Sequence[str]) -> dict[str, str]:
    fit = finding.fit
    labels = fit.sample.labels
    absorbed = [each.label for each in fit.sample.absorbed]
    replicates = fit.sample.sampling.replicates
    share_moved = finding.unconfounded.get("share_moved")
    return {
        "Covariates": str(len(fit.sample.covariates)),
        **{f"Effects of {name}": "Yes" if name in absorbed else "No" for name in absorbed_anywhere},
        _ABSORBED: ", ".join(absorbed),
        "Clustered by": " and ".join(filter(None, (labels.clusters, labels.crossed))),
        "Clusters": " and ".join(f"{count:,}" for _, count in cluster_counts(fit.sample)),
        "Errors": serial_fact(fit.sample),
        "Strata": labels.strata or "",
        "Finite population": labels.fpc or "",
        "Replicate weights": str(replicates.count) if replicates else "",
        "Weights": labels.weights or "",
        "Offset": labels.offset or "",
        "Subset": labels.subset or "",
        "Imputed tables": str(len(fit.tables)) if fit.imputations else "",
        "Share moved": "" if share_moved is None else f"{share_moved:.0%}",
        "Rows used": f"{fit.sample.n:,}",
    }


def _differ_in_levels(findings: Sequence[Finding]) -> bool:
    """Whether a treatment in categories stands beside another treatment, or other levels."""
    subjects = [_subject(each) for each in findings]
    return len({(each.get("Treatment"), each.get("Levels")) for each in subjects}) > 1


def _legend(findings: Sequence[Finding], asked: Effect | None, stars: bool) -> str:
    """What the rows are."""
    question = findings[0].question
    effect = question.effect
    if asked is not None and len({each.question.effect.dose_units for each in findings}) > 1:
        effect = asked  # each fit has its own step, such as its interquartile range
    doses = {each.fit.sample.labels.dose for each in findings}
    name = effect.name_with_scale(doses.pop() if len(doses) == 1 else "the dose", question.scale)
    if _differ_in_levels(findings):
        name = f"each column's {question.scale} between its levels"
        of_doses = [each.question.effect for each in findings if not each.fit.sample.labels.levels]
        if of_doses and of_doses[0].curve_doses:
            name += f", or for {of_doses[0].change('its dose')}"
        elif of_doses:
            name += ", or per step of its dose"
    texts = [
        f"The estimate is {name}, with no unmeasured confounding. The critical Γ is the least at "
        f"which the {confidence(findings[0].alpha)} interval holds {question.no_effect:g}."
    ]
    noun = findings[0].fit.sample.labels.words.variable
    for measure in dict.fromkeys(each.robustness.measure for each in findings if each.robustness):
        texts.append(f"{_MEASURES[measure]} with both {noun} and outcome at which it does.")
    texts += dict.fromkeys(filter(None, map(sentences.regression_sentence, findings)))
    if stars:
        texts.append("; ".join(f"{mark} p < {level:g}" for mark, level in _STARS.items()) + ".")
    return " ".join(texts)


def _shared(texts: Mapping[str, str]) -> list[str]:
    """Once if every column has the same, and otherwise under each column's name."""
    distinct = set(texts.values())
    if len(distinct) == 1:
        return [text for text in distinct if text]
    return [f"{name}: {text}" for name, text in texts.items() if text]


def _notes(columns: Mapping[str, Finding]) -> list[str]:
    meanings = (sentences.gamma_meaning(each.fit.sample.labels) for each in columns.values())
    notes = list(dict.fromkeys(meanings))
    if not all(each.unconfounded["supported"] for each in columns.values()):
        notes.append("(!) The data give this estimate little support.")
    notes += _shared({name: each.assumptions for name, each in columns.items()})
    notes += _shared({name: each.fit.sample.labels.step or "" for name, each in columns.items()})
    notes += _shared({name: " ".join(accepted_doubts(each.fit)) for name, each in columns.items()})
    notes += _shared({name: " ".join(missing_outcomes(each.fit)) for name, each in columns.items()})
    notes += _shared({name: sentences.regression_errors(each) for name, each in columns.items()})
    for name, finding in columns.items():
        notes += [f"{name}: {text}" for text in finding.all_cautions]
    return notes
