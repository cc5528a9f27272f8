"""The summary: the finding on one screen and, in detail, the curve's table and every fact."""

from itertools import compress, groupby

import numpy as np
import pandas as pd

from sharpbounds.analysis.critical import gamma_text
from sharpbounds.analysis.overview import Finding, Overview
from sharpbounds.data.levels import logged_dose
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
    search_notes,
)
from sharpbounds.display.formatting import Numeric, cells, formatted, interval_header
from sharpbounds.display.sentences import numbers

FINDING_TITLE = "Sensitivity to Unmeasured Confounding"
_CURVE_HEADINGS = ("estimate", "lower", "upper", "se lower", "se upper")


def unsupported(labels: Labels) -> str:
    return f"* The data give this {labels.words.value} little support."


def summarise(overview: Overview) -> Summary:
    """In detail. Without a finding, the curve is all that there is to show."""
    fit = overview.fit
    labels = fit.sample.labels
    below_curve = [] if overview.table["supported"].all() else [unsupported(labels)]
    below_curve += overview.curve_cautions + all_notes(overview)
    curves: tuple[Table, ...] = ()
    if fit.sample.has_curve:
        curves = curve_tables(overview)
        below_curve += [sentences.curve_meaning(overview), *sentences.curve_verdict(overview)]
    below_curve += [sentences.gamma_meaning(labels)]

    sections = []
    said = set[str]()
    shown_facts: Rows = ()
    if (finding := overview.finding) is not None:
        sections.append(_finding_section(finding))
        shown_facts = design_facts(fit)
        said = {*_said_with(finding), sentences.gamma_meaning(labels)}
    other_facts = tuple(fact for fact in facts(overview) if fact not in shown_facts)
    unsaid = [text for text in below_curve if text not in said]
    if curves and (logged := sentences.logged_meaning(labels)):
        unsaid.insert(0, logged)
    title = labels.words.means_title
    sections.append(Section(title if curves else "The Fit", other_facts, curves, tuple(unsaid)))
    return Summary(tuple(sections), _spreadsheet(overview, below_curve))


def brief_section(finding: Finding) -> Section:
    """All that a summary without `detail` prints."""
    return _finding_section(finding, closing=sentences.next_step(finding))


def _finding_section(finding: Finding, closing: str = "") -> Section:
    fit = finding.fit
    cautions = finding.all_cautions + method_cautions(fit)
    paragraphs = [*finding_paragraphs(finding), *cautions, " ".join(data_notes(fit)), closing]
    tables = finding_tables(finding)
    return Section(FINDING_TITLE, design_facts(fit), tables, tuple(filter(None, paragraphs)))


def _spreadsheet(overview: Overview, below_curve: list[str]) -> Rows:
    """It holds everything, with or without `detail`. An empty row parts its pieces."""
    rows: list[Row] = []
    if (finding := overview.exported) is not None:
        closing = dict.fromkeys(sentences.verdicts(finding) + finding.all_cautions)
        bounds = _bounds_cells(finding, finding.table)
        rows += [(sentences.opening(finding),), bounds.header, *bounds.rows, *as_rows(closing), ()]
        if finding.by_level is not None:
            for table in (_level_cells(finding.by_level), _estimate_cells(finding)):
                rows += [table.header, *table.rows, ()]
        below_curve = [text for text in below_curve if text not in closing]
    rows += [*facts(overview), ()]
    if overview.fit.sample.has_curve:
        rows += [*_exported_curve(overview), ()]
    return *rows, *as_rows(below_curve)


def finding_paragraphs(finding: Finding) -> list[str]:
    verdicts = sentences.verdicts(finding)
    if finding.critical and finding.critical.ci == 1:  # then the others have nothing to add
        verdicts = verdicts[:1]
    texts = [sentences.finding_meaning(finding), " ".join(verdicts), _terms_that_matter(finding)]
    return [text for text in texts if text]


def _terms_that_matter(finding: Finding) -> str:
    move = finding.move_by_terms
    if move is None or move.in_errors <= 1:
        return ""
    return (
        f"The estimate allows for terms that a search found: {found_terms(finding.fit)}. Those in "
        f"the covariates alone move least squares by {move.in_errors:.1f} standard errors."
    )


def _said_with(finding: Finding) -> list[str]:
    """The notes and cautions that its section makes needless."""
    fit = finding.fit
    listed_terms = search_notes(fit) if _terms_that_matter(finding) else []
    return [*finding.all_cautions, *method_cautions(fit), *data_notes(fit), *listed_terms]


def finding_tables(finding: Finding) -> tuple[Table, ...]:
    """The estimates are all that there is to say at Γ = 1."""
    tables = [] if finding.by_level is None else [_level_cells(finding.by_level)]
    tables.append(_estimate_cells(finding))
    confounded = finding.table[finding.table["gamma"] > 1]
    if len(confounded):
        tables.append(_bounds_cells(finding, confounded))
    return tuple(tables)


def _level_cells(by_level: pd.DataFrame) -> Table:
    counts = by_level.filter(["rows", "events"]).map("{:.0f}".format)
    means = cells(by_level["mean"], by_level["mean_se"].median())
    rows = zip(by_level["level"], *counts.to_numpy().T, means, strict=True)
    return Table(("level", *counts, "mean"), (tuple(rows),))


def _estimate_cells(finding: Finding) -> Table:
    """Without confounding, above the usual regression's. Several levels have a row each."""

    def line(name: str, estimate: float, se: float, p_value: float, *limits: float) -> Row:
        chance = "<0.001" if p_value < 0.001 else f"{p_value:.3f}"
        return name, *numbers(finding, estimate, se), chance, *numbers(finding, *limits)

    name = finding.question.effect.row_name(finding.question.scale)
    columns = ["estimate", "se_lower", "p_value", "ci_lower", "ci_upper"]
    header = ("estimate", "std. error", "p-value", *interval_header(finding.alpha))
    usual = finding.regression
    if finding.by_level is None or len(finding.by_level) == 2:
        rows = [line(name, *finding.unconfounded[columns])]
        if usual is not None:
            rows.append(line(*usual))
        return Table(("", *header), (tuple(rows),))

    rows = []
    for _, row in finding.by_level[1:].iterrows():
        star = "" if row["supported"] else "*"
        against = f"{row['level']}{star} against {row['reference']}"
        rows.append((*line(against, *row[columns]), gamma_text(row["critical_gamma"])))
    if usual is not None:
        last_level = finding.by_level["level"].iloc[-1]
        rows.append((*line(f"{usual.name} ({last_level})", *usual[1:]), ""))
    return Table((name, *header, "critical Γ"), (tuple(rows),))


def _bounds_cells(finding: Finding, table: pd.DataFrame) -> Table:
    figures = table[["gamma", "lower", "upper", "ci_lower", "ci_upper"]].to_numpy()
    rows = tuple((f"Γ = {gamma:g}", *numbers(finding, *ends)) for gamma, *ends in figures)
    header = ("confounding", "lower bound", "upper bound", *interval_header(finding.alpha))
    return Table(header, (rows,))


def dose_columns(table: pd.DataFrame, labels: Labels) -> tuple[Row, list[Row]]:
    """A header, and each row's cells. A log is given in its own units too."""
    doses = _dose_cells(table, labels)
    logged = logged_dose(labels)
    if logged is None:
        return (labels.words.value,), [(dose,) for dose in doses]
    amounts = logged.amount(table["dose"].to_numpy())
    digits = 3
    while len({f"{amount:.{digits}g}" for amount in amounts}) < len(set(amounts)):
        digits += 1  # until they are told apart
    shown = (f"{float(f'{amount:.{digits}g}'):.15g}" for amount in amounts)  # 1530, not 1.53e+03
    return (logged.name, "logged"), list(zip(shown, doses, strict=True))


def _dose_cells(table: pd.DataFrame, labels: Labels) -> list[str]:
    """With enough digits to tell them apart, and a star for little support."""
    doses = table["dose"]
    if labels.levels:
        texts = [level_text(dose) for dose in doses]
    else:
        least_gap = np.diff(np.unique(doses)).min(initial=np.inf)
        texts = formatted(doses, min(least_gap, doses.abs().max() / 10))
    shown = zip(texts, table["supported"], strict=True)
    return [text if is_supported else f"*{text}" for text, is_supported in shown]


def _curve_figures(overview: Overview) -> dict[str, list[Numeric]]:
    """Each column's cells, by its heading."""
    table = overview.table
    figures = table[["estimate", "lower", "upper", "se_lower", "se_upper", "ci_lower", "ci_upper"]]
    typical_error = float(np.median(table[["se_lower", "se_upper"]].to_numpy()))
    texts = cells(figures.to_numpy().ravel(), typical_error)
    header = (*_CURVE_HEADINGS, *interval_header(overview.alpha))
    return {name: texts[index :: len(header)] for index, name in enumerate(header)}


def _exported_curve(overview: Overview) -> Rows:
    """With every column at every Γ, and the doses on the formula's scale."""
    labels = overview.fit.sample.labels
    figures = _curve_figures(overview)
    gammas = map("{:g}".format, overview.table["gamma"])
    rows = zip(gammas, _dose_cells(overview.table, labels), *figures.values(), strict=True)
    return ("gamma", labels.words.value, *figures), *rows


def curve_tables(overview: Overview) -> tuple[Table, ...]:
    """The estimates at Γ = 1, and the bounds at the other values."""
    gammas = overview.table["gamma"].to_numpy()
    names, doses = dose_columns(overview.table, overview.fit.sample.labels)
    bounds = _curve_figures(overview)
    estimates = {"estimate": bounds["estimate"], "std. error": bounds["se lower"]}
    estimates |= {name: bounds[name] for name in interval_header(overview.alpha)}
    if 1 in gammas:
        del bounds["estimate"]

    tables = []
    for columns, is_shown in ((estimates, gammas == 1), (bounds, gammas > 1)):
        lines = zip(gammas, doses, *columns.values(), strict=True)
        rows = [(f"{gamma:g}", *dose, *figures) for gamma, dose, *figures in lines]
        if is_shown.any():
            tables.append(by_gamma(("gamma", *names, *columns), tuple(compress(rows, is_shown))))
    return tuple(tables)


def by_gamma(header: Row, rows: Rows) -> Table:
    """The curve's table, with a panel for each value in its first column."""
    panels = tuple(tuple(panel) for _, panel in groupby(rows, key=lambda row: row[0]))
    return Table(header, panels, "curve")
