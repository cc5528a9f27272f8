"""The summary: the finding on one screen and, in detail, the curve's table and every fact."""

from itertools import groupby

import numpy as np
import pandas as pd

from sharpbounds.analysis.critical import gamma_text
from sharpbounds.analysis.overview import Finding, Overview
from sharpbounds.analysis.regressions import RegressionRow
from sharpbounds.data.reading.values import level_text
from sharpbounds.data.sample import Labels
from sharpbounds.display import sentences
from sharpbounds.display.documents import Row, Rows, Section, Summary, Table, as_rows
from sharpbounds.display.facts import (
    all_notes,
    data_notes,
    design_facts,
    facts,
    found_terms,
    method_cautions,
)
from sharpbounds.display.formatting import cells, formatted, interval_header
from sharpbounds.display.sentences import numbers

FINDING_TITLE = "Sensitivity to Unmeasured Confounding"
CURVE_TITLE = "Bounds on the Dose-Response Curve"
LEVELS_TITLE = "Bounds on the Mean at Each Level"
_CURVE_COLUMNS = ["estimate", "lower", "upper", "se_lower", "se_upper", "ci_lower", "ci_upper"]


def unsupported(labels: Labels) -> str:
    return f"* The data give this {'level' if labels.levels else 'dose'} little support."


def summarise(overview: Overview) -> Summary:
    """In detail. Without a finding, the curve is all that there is to show."""
    fit = overview.fit
    labels = fit.sample.labels
    below_curve = [] if overview.table["supported"].all() else [unsupported(labels)]
    below_curve += overview.curve_cautions + all_notes(overview)
    curves = []
    if fit.sample.has_curve:
        curves.append(curve_cells(overview))
        below_curve += [sentences.curve_meaning(overview), *sentences.curve_verdict(overview)]
    below_curve += [sentences.gamma_meaning(labels)]

    sections = []
    said = set[str]()
    shown_facts: Rows = ()
    if (finding := overview.finding) is not None:
        sections.append(_finding_section(finding))
        shown_facts = design_facts(fit)
        said = {*finding.all_cautions, *method_cautions(fit), *data_notes(fit)}
        said.add(sentences.gamma_meaning(labels))
    other_facts = tuple(fact for fact in facts(overview) if fact not in shown_facts)
    unsaid = tuple(text for text in below_curve if text not in said)
    title = LEVELS_TITLE if labels.levels else CURVE_TITLE
    sections.append(Section(title if curves else "The Fit", other_facts, tuple(curves), unsaid))
    return Summary(tuple(sections), _spreadsheet(overview, curves, below_curve))


def brief_section(finding: Finding) -> Section:
    """All that a summary without `detail` prints."""
    return _finding_section(finding, closing=sentences.next_step(finding))


def _finding_section(finding: Finding, closing: str = "") -> Section:
    fit = finding.fit
    cautions = finding.all_cautions + method_cautions(fit)
    paragraphs = [*finding_paragraphs(finding), *cautions, " ".join(data_notes(fit)), closing]
    tables = finding_tables(finding)
    return Section(FINDING_TITLE, design_facts(fit), tables, tuple(filter(None, paragraphs)))


def _spreadsheet(overview: Overview, curves: list[Table], below_curve: list[str]) -> Rows:
    """It holds everything, with or without `detail`. An empty row parts its pieces."""
    rows: list[Row] = []
    if (finding := overview.exported) is not None:
        closing = dict.fromkeys(sentences.long_verdicts(finding) + finding.all_cautions)
        bounds = _bounds_cells(finding)
        rows += [(sentences.opening(finding),), bounds.header, *bounds.rows, *as_rows(closing), ()]
        for table in _level_cells(finding):
            rows += [table.header, *table.rows, ()]
        below_curve = [text for text in below_curve if text not in closing]
    rows += [*facts(overview), ()]
    for curve in curves:
        rows += [curve.header, *curve.rows, ()]
    return *rows, *as_rows(below_curve)


def finding_paragraphs(finding: Finding) -> list[str]:
    texts = [sentences.finding_meaning(finding), sentences.short_verdict(finding)]
    move = finding.move_by_terms
    if move is not None and move.in_errors > 1:
        texts.append(
            "The estimate allows for terms that a search found, which move the least-squares slope "
            f"by {move.in_errors:.1f} standard errors: {found_terms(finding.fit)}."
        )
    return [text for text in texts if text]


def finding_tables(finding: Finding) -> tuple[Table, ...]:
    return *_level_cells(finding), _estimate_cells(finding), _bounds_cells(finding)


def _level_cells(finding: Finding) -> list[Table]:
    """The table by level, if the finding has one."""
    table = finding.by_level
    if table is None:
        return []
    counts = [name for name in ("rows", "events") if name in table]
    means = cells(table["mean"].to_numpy(), table["mean_se"].median())
    rows = []
    for (index, row), mean in zip(table.iterrows(), means, strict=True):
        effect: Row = ("reference", "", "", "")
        level = row["level"]
        if index:
            if not row["supported"]:
                level += "*"
            figures = numbers(finding, *row[["estimate", "ci_lower", "ci_upper"]])
            effect = (*figures, gamma_text(row["critical_gamma"]))
        rows.append((level, *(f"{row[name]:.0f}" for name in counts), mean, *effect))
    header = ("level", *counts, "mean", finding.question.scale, *interval_header(finding.alpha))
    return [Table((*header, "critical Γ"), (tuple(rows),))]


def _estimate_cells(finding: Finding) -> Table:
    """Without confounding, above the usual regression's."""
    name = finding.question.effect.row_name(finding.question.scale)
    figures = finding.unconfounded[["estimate", "se_lower", "p_value", "ci_lower", "ci_upper"]]
    rows = []
    for row in (RegressionRow(name, *figures), finding.regression):
        if row is not None:
            estimate = numbers(finding, row.estimate, row.se)
            p_value = "<0.001" if row.p_value < 0.001 else f"{row.p_value:.3f}"
            interval = numbers(finding, row.ci_lower, row.ci_upper)
            rows.append((row.name, *estimate, p_value, *interval))
    header = ("", "estimate", "std. error", "p-value", *interval_header(finding.alpha))
    return Table(header, (tuple(rows),))


def _bounds_cells(finding: Finding) -> Table:
    figures = finding.table[["gamma", "lower", "upper", "ci_lower", "ci_upper"]].to_numpy()
    rows = tuple((f"Γ = {gamma:g}", *numbers(finding, *ends)) for gamma, *ends in figures)
    header = ("confounding", "lower bound", "upper bound", *interval_header(finding.alpha))
    return Table(header, (rows,))


def dose_cells(table: pd.DataFrame, labels: Labels) -> list[str]:
    """With enough digits to tell them apart, and a star for little support."""
    doses = table["dose"]
    if labels.levels:
        texts = [level_text(dose) for dose in doses]
    else:
        least_gap = np.diff(np.unique(doses)).min(initial=np.inf)
        texts = formatted(doses, min(least_gap, doses.abs().max() / 10))
    shown = zip(texts, table["supported"], strict=True)
    return [text if is_supported else f"*{text}" for text, is_supported in shown]


def curve_cells(overview: Overview) -> Table:
    table = overview.table
    typical_error = float(np.median(table[["se_lower", "se_upper"]].to_numpy()))
    figures = cells(table[_CURVE_COLUMNS].to_numpy().ravel(), typical_error)
    width = len(_CURVE_COLUMNS)
    labels = overview.fit.sample.labels
    doses = dose_cells(table, labels)
    rows = tuple(
        (f"{gamma:g}", dose, *figures[index * width : (index + 1) * width])
        for index, (gamma, dose) in enumerate(zip(table["gamma"], doses, strict=True))
    )
    noun = "level" if labels.levels else "dose"
    header = ("gamma", noun, "estimate", "lower", "upper", "se lower", "se upper")
    return by_gamma((*header, *interval_header(overview.alpha)), rows)


def by_gamma(header: Row, rows: Rows) -> Table:
    """The curve's table, with a panel for each value in its first column."""
    panels = tuple(tuple(panel) for _, panel in groupby(rows, key=lambda row: row[0]))
    return Table(header, panels, "curve")
