"""The summary: the answer on one screen and, in detail, the curve's table and every fact."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sharpbounds.analysis.overview import Overview
from sharpbounds.display import findings, sentences
from sharpbounds.display.facts import Facts, fact_lines, facts
from sharpbounds.display.formatting import (
    Cells,
    Exportable,
    Table,
    cells,
    csv_rows,
    formatted,
    interval_header,
    text_paragraphs,
    text_table,
)
from sharpbounds.display.screen import Screen, screen_of

_TITLE = "Bounds on the Dose-Response Curve"
_FINDING = "The Finding"
_WIDTH = 78
_NUMBERS = ["estimate", "lower", "upper", "se_lower", "se_upper", "ci_lower", "ci_upper"]
UNSUPPORTED = "* The data give this dose little support."


@dataclass(frozen=True, repr=False)
class Summary(Exportable):
    """What `Results.summary` returns. Print it, or export it with one of its methods.

    Example:
        >>> import sharpbounds as sb
        >>> fit = sb.apo_bounds("y ~ t | .", sb.datasets.PaperDesign().sample(400))
        >>> brief = fit.summary()
        >>> exports = brief.as_text(), brief.as_html(), brief.as_latex(), brief.as_csv()
    """

    # What `as_csv` holds: the facts, the curve's table, paragraphs, and the finding that leads.
    _facts: Facts
    _header: tuple[str, ...]
    _rows: Cells
    _paragraphs: tuple[str, ...]
    _opening: str = ""
    _finding: Cells = ()  # with its header first
    _closing: tuple[str, ...] = ()
    # What is shown in their place, if anything: a `Screen`, and for the curve these paragraphs.
    _screen: tuple[Any, ...] = ()
    _detail: tuple[str, ...] = ()

    @property
    def _below_curve(self) -> tuple[str, ...]:
        """Empty if the curve is not shown."""
        return self._detail if self._screen else self._paragraphs

    def as_text(self) -> str:
        """Plain text, laid out like a statsmodels summary."""
        curve = self._curve_lines() if self._below_curve else []
        lead = Screen(*self._screen).lines(_WIDTH) if self._screen else []
        if self._finding and not self._screen:  # made by 0.2.0
            width = len(curve[1])
            lead = [_FINDING.center(width).rstrip(), "=" * width]
            lead += [text_paragraphs([self._opening], width), ""]
            lead += [f"    {line}" for line in text_table(self._finding[0], self._finding[1:])]
            lead += ["", text_paragraphs(self._closing, width)] * bool(self._closing)
        return "\n\n".join("\n".join(lines) for lines in (lead, curve) if lines)

    def _curve_lines(self) -> list[str]:
        from statsmodels.iolib.table import SimpleTable

        aligns = {"data_aligns": "r", "header_align": "r", "colsep": "  "}
        table = SimpleTable(self._rows, self._header, txt_fmt=aligns, colwidths=[6] * 2 + [7] * 7)
        rule, head, _, *body, _ = table.as_text().splitlines()
        width = max(_WIDTH, len(rule))
        lines = [_TITLE.center(width).rstrip(), "=" * width, *fact_lines(self._other_facts, width)]
        lines += ["=" * width, head.rjust(width)]
        for index, line in enumerate(body):
            if index == 0 or self._rows[index][0] != self._rows[index - 1][0]:
                lines.append("-" * width)
            lines.append(line.rjust(width))
        return [*lines, "=" * width, text_paragraphs(self._below_curve, width)]

    @property
    def _other_facts(self) -> Facts:
        shown = Screen(*self._screen).facts if self._screen else ()
        return tuple(each for each in self._facts if each not in shown)

    def _blocks(self) -> list[str | Table]:
        blocks: list[str | Table] = []
        if self._screen:
            screen = Screen(*self._screen)
            blocks += [*screen.tables(), *screen.verdict, *screen.cautions, *screen.notes]
        elif self._finding:
            table = Table(self._finding[0], self._finding[1:], "lrrrr", _FINDING)
            blocks += [self._opening, table, *self._closing]
        if not self._below_curve:
            return blocks
        facts = Table(None, self._other_facts, r"lp{0.6\linewidth}", _TITLE)
        curve = Table(self._header, self._rows, "r" * len(self._header), is_split=True)
        return [*blocks, facts, curve, *self._below_curve]

    def as_csv(self) -> str:
        """For programs: the finding and the curve at the fit's Γs, with every fact and sentence."""
        lead = [(self._opening,), *self._finding, *zip(self._closing), ()] if self._finding else []
        curve = [*self._facts, (), self._header, *self._rows, (), *zip(self._paragraphs)]
        return csv_rows([*lead, *curve])


def dose_cells(doses: pd.Series, supported: pd.Series) -> list[str]:
    gaps = np.diff(np.unique(doses))
    shown = formatted(doses, min(gaps.min(initial=np.inf), doses.abs().max() / 10))
    return [cell if fine else f"*{cell}" for cell, fine in zip(shown, supported, strict=True)]


def table_cells(table: pd.DataFrame, alpha: float) -> tuple[tuple[str, ...], Cells]:
    errors = table[["se_lower", "se_upper"]].to_numpy()
    numbers = cells(table[_NUMBERS].to_numpy().ravel(), float(np.median(errors)))
    header = ("gamma", "dose", "estimate", "lower", "upper", "se lower", "se upper")
    rows = zip(
        (f"{gamma:g}" for gamma in table["gamma"]),
        dose_cells(table["dose"], table["supported"]),
        *(numbers[column :: len(_NUMBERS)] for column in range(len(_NUMBERS))),
        strict=True,
    )
    return (*header, *interval_header(alpha)), tuple(rows)


def summarise(overview: Overview, detail: bool) -> Summary:
    """Without a finding, the curve is all that there is to show."""
    fit, finding, alpha = overview.fit, overview.exported, overview.alpha
    paragraphs = [] if overview.table["supported"].all() else [UNSUPPORTED]
    paragraphs += overview.cautions + overview.fit_cautions
    paragraphs += [*sentences.notes(overview), sentences.reading(overview)]
    paragraphs += [*sentences.curve_verdict(overview), sentences.GAMMA_MEANING]
    curve = facts(overview), *table_cells(overview.table, alpha)
    if finding is None:
        return Summary(*curve, tuple(paragraphs))
    top, body = findings.finding_cells(finding, alpha)
    cautions = [text for text, _ in finding.cautions] + overview.fit_cautions
    closing = [*dict.fromkeys(findings.verdicts(finding) + cautions)]
    screen = screen_of(overview, is_whole=not detail)
    shown = {*screen.cautions, *sentences.treatment(fit), sentences.GAMMA_MEANING}
    return Summary(
        *curve,
        tuple(text for text in paragraphs if text not in closing),
        findings.opening(finding, fit.sample.labels, alpha),
        (top, *body),
        tuple(closing),
        tuple(screen),
        tuple(text for text in paragraphs if detail and text not in shown),
    )
