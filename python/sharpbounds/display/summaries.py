"""The summary: the finding on one screen and, in detail, the curve's table and every fact."""

from itertools import groupby

import numpy as np
import pandas as pd

from sharpbounds.analysis.overview import Finding, Overview
from sharpbounds.analysis.regressions import RegressionRow
from sharpbounds.display import sentences
from sharpbounds.display.documents import Row, Rows, Section, Summary, Table, as_rows
from sharpbounds.display.facts import all_notes, data_notes, design_facts, facts, method_cautions
from sharpbounds.display.formatting import cells, formatted, interval_header
from sharpbounds.display.sentences import numbers

FINDING_TITLE = "Sensitivity to Unmeasured Confounding"
CURVE_TITLE = "Bounds on the Dose-Response Curve"
UNSUPPORTED = "* The data give this dose little support."
_CURVE_COLUMNS = ["estimate", "lower", "upper", "se_lower", "se_upper", "ci_lower", "ci_upper"]


def summarise(overview: Overview, detail: bool) -> Summary:
    """Without a finding, the curve is all that there is to show."""
    fit = overview.fit
    curve = curve_cells(overview)
    below_curve = [] if overview.table["supported"].all() else [UNSUPPORTED]
    below_curve += overview.curve_cautions + all_notes(overview)
    below_curve += [sentences.curve_meaning(overview), *sentences.curve_verdict(overview)]
    below_curve += [sentences.GAMMA_MEANING]

    sections = []
    said = set[str]()
    shown_facts: Rows = ()
    if (finding := overview.finding) is not None:
        cautions = finding.all_cautions + method_cautions(fit)
        paragraphs = [*finding_paragraphs(finding), *cautions, " ".join(data_notes(fit))]
        if not detail:
            paragraphs.append(sentences.next_step(finding))
        shown_facts = design_facts(overview)
        tables = finding_tables(finding)
        sections.append(
            Section(FINDING_TITLE, shown_facts, tables, tuple(filter(None, paragraphs)))
        )
        said = {*cautions, *data_notes(fit), sentences.GAMMA_MEANING}
    if detail:
        other_facts = tuple(fact for fact in facts(overview) if fact not in shown_facts)
        unsaid = tuple(text for text in below_curve if text not in said)
        sections.append(Section(CURVE_TITLE, other_facts, (curve,), unsaid))
    return Summary(tuple(sections), _spreadsheet(overview, curve, below_curve))


def _spreadsheet(overview: Overview, curve: Table, below_curve: list[str]) -> Rows:
    """It holds everything, with or without `detail`. An empty row parts its pieces."""
    rows: list[Row] = []
    if (finding := overview.exported) is not None:
        closing = dict.fromkeys(sentences.long_verdicts(finding) + finding.all_cautions)
        bounds = _bounds_cells(finding)
        rows += [(sentences.opening(finding),), bounds.header, *bounds.rows, *as_rows(closing), ()]
        below_curve = [text for text in below_curve if text not in closing]
    return *rows, *facts(overview), (), curve.header, *curve.rows, (), *as_rows(below_curve)


def finding_paragraphs(finding: Finding) -> list[str]:
    texts = [sentences.finding_meaning(finding), sentences.short_verdict(finding)]
    return [text for text in texts if text]


def finding_tables(finding: Finding) -> tuple[Table, Table]:
    return _estimate_cells(finding), _bounds_cells(finding)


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


def dose_cells(table: pd.DataFrame) -> list[str]:
    """With enough digits to tell them apart, and a star for little support."""
    doses = table["dose"]
    least_gap = np.diff(np.unique(doses)).min(initial=np.inf)
    shown = zip(
        formatted(doses, min(least_gap, doses.abs().max() / 10)), table["supported"], strict=True
    )
    return [text if is_supported else f"*{text}" for text, is_supported in shown]


def curve_cells(overview: Overview) -> Table:
    table = overview.table
    typical_error = float(np.median(table[["se_lower", "se_upper"]].to_numpy()))
    figures = cells(table[_CURVE_COLUMNS].to_numpy().ravel(), typical_error)
    width = len(_CURVE_COLUMNS)
    rows = tuple(
        (f"{gamma:g}", dose, *figures[index * width : (index + 1) * width])
        for index, (gamma, dose) in enumerate(zip(table["gamma"], dose_cells(table), strict=True))
    )
    header = ("gamma", "dose", "estimate", "lower", "upper", "se lower", "se upper")
    return by_gamma((*header, *interval_header(overview.alpha)), rows)


def by_gamma(header: Row, rows: Rows) -> Table:
    """The curve's table, with a panel for each value in its first column."""
    panels = tuple(tuple(panel) for _, panel in groupby(rows, key=lambda row: row[0]))
    return Table(header, panels, "curve")
