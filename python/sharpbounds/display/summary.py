"""The summary: the finding, a block of facts, the table of the curve's bounds, and sentences."""

import textwrap
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np
import pandas as pd

from sharpbounds.analysis.overview import Overview
from sharpbounds.data.follow_up import CENSORED, EVENT
from sharpbounds.display import design, findings, sentences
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

    _facts: tuple[tuple[str, str], ...]
    _header: tuple[str, ...]
    _rows: Cells
    _paragraphs: tuple[str, ...]
    # The finding: a paragraph, a table with its header first, and more paragraphs.
    _opening: str = ""
    _finding: Cells = ()
    _closing: tuple[str, ...] = ()

    def as_text(self) -> str:
        """Plain text, laid out like a statsmodels summary."""
        from statsmodels.iolib.table import SimpleTable

        aligns = {"data_aligns": "r", "header_align": "r", "colsep": "  "}
        table = SimpleTable(self._rows, self._header, txt_fmt=aligns, colwidths=[6] * 2 + [7] * 7)
        rule, head, _, *body, _ = table.as_text().splitlines()
        width = max(_WIDTH, len(rule))
        lines = []
        if self._finding:
            lines += [_FINDING.center(width).rstrip(), "=" * width]
            lines += [text_paragraphs([self._opening], width), ""]
            lines += [f"    {line}" for line in text_table(self._finding[0], self._finding[1:])]
            lines += ["", text_paragraphs(self._closing, width), ""] if self._closing else [""]
        lines += [_TITLE.center(width).rstrip(), "=" * width, *self._fact_lines(width)]
        lines += ["=" * width, head.rjust(width)]
        for index, line in enumerate(body):
            if index == 0 or self._rows[index][0] != self._rows[index - 1][0]:
                lines.append("-" * width)
            lines.append(line.rjust(width))
        return "\n".join([*lines, "=" * width, text_paragraphs(self._paragraphs, width)])

    def _fact_lines(self, width: int) -> list[str]:
        half = (width - 3) // 2

        def cell(fact: tuple[str, str], size: int) -> str:
            name, value = fact
            return f"{name}: {value.rjust(size - len(name) - 2)}"

        short = [fact for fact in self._facts if len(fact[0]) + len(fact[1]) + 2 <= half]
        middle = (len(short) + 1) // 2
        lines = [
            cell(left, half) + ("   " + cell(right, width - half - 3) if right else "")
            for left, right in zip_longest(short[:middle], short[middle:])
        ]
        long = (f"{name}: {value}" for name, value in self._facts if (name, value) not in short)
        return lines + [textwrap.fill(line, width, subsequent_indent="  ") for line in long]

    def _blocks(self) -> list[str | Table]:
        blocks: list[str | Table] = []
        if self._finding:
            table = Table(self._finding[0], self._finding[1:], "lrrrr", _FINDING)
            blocks += [self._opening, table, *self._closing]
        facts = Table(None, self._facts, r"lp{0.6\linewidth}", _TITLE)
        curve = Table(self._header, self._rows, "r" * len(self._header), is_split=True)
        return [*blocks, facts, curve, *self._paragraphs]

    def as_csv(self) -> str:
        """The finding, the facts, the table and the sentences, as comma-separated values."""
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


def facts(overview: Overview) -> tuple[tuple[str, str], ...]:
    fit, settings, labels = overview.fit, overview.fit.settings, overview.fit.sample.labels
    variant = [
        settings.method.replace("_", " "),
        settings.form and f"{settings.form} form",
        {True: "stabilised", False: "plain", None: None}[settings.stabilized],
        settings.augmented and "augmented",
    ]
    bandwidths = dict.fromkeys(f"{width:.3g}" for width in overview.bandwidths or ())
    is_analytic = settings.inference == "analytic"
    outcome_learner, dose_learner = (
        "paper_network, tuned" if settings.tunes(name) else name
        for name in (settings.outcome_learner, settings.dose_learner)
    )
    sampling, counts = fit.sample.sampling, sentences.exit_counts(fit)
    missing = overview.missing_information
    listed = {
        "Outcome": labels.outcome,
        "Dose": labels.dose,
        "Method": ", ".join(part for part in variant if part),
        "Intervals": "analytic" if is_analytic else f"bootstrap, {settings.n_boot} draws",
        "Outcome learner": outcome_learner,
        "Dose learner": dose_learner,
        "Outcome law": sentences.outcome_distribution(fit),
        "Outcome limits": sentences.limits(fit),
        "No. Observations": str(fit.sample.n),
        "No. Covariates": str(len(fit.sample.covariates)),
        "Clusters": design.clusters_fact(fit.sample),
        "Errors": design.serial_fact(fit.sample),
        "Strata": labels.strata and f"{len(sampling.stratum_sizes)} ({labels.strata})",
        "Design df": labels.strata and sampling.n_units - len(sampling.stratum_sizes),
        "Weights": labels.weights,
        "Offset": labels.offset,
        "Subset": labels.subset,
        "Absorbed": design.absorbed_fact(fit.sample),
        "Horizon": settings.horizon and f"{settings.horizon:.6g}",
        "Events": counts and str(counts[EVENT]),
        "Censored": counts and f"{counts[CENSORED] / fit.sample.n:.1%}",
        "Imputed tables": fit.imputations and len(fit.tables),
        "Missing information": None if missing is None else f"{missing:.3f}",
        "Folds": str(settings.folds) + f", {settings.repeats} repeats" * (settings.repeats > 1),
        "Bandwidth": " to ".join(bandwidths),
        "Quantile error": f"{overview.quantile_error:.3f}",
        "Seed": str(settings.seed),
    }
    return tuple((name, str(value)) for name, value in listed.items() if value)


def summarise(overview: Overview) -> Summary:
    finding, opening, closing = overview.finding, "", []
    if finding is not None:
        top, body = findings.finding_cells(finding, overview.alpha)
        opening = findings.opening(overview)
        closing = findings.verdicts(overview) + findings.cautions(overview)
    paragraphs = [] if overview.table["supported"].all() else [UNSUPPORTED]
    paragraphs += [
        text for text in overview.cautions + overview.fit_cautions if text not in closing
    ]
    paragraphs += [*sentences.notes(overview), sentences.reading(overview)]
    paragraphs += [*sentences.curve_verdict(overview), sentences.GAMMA_MEANING]
    return Summary(
        facts(overview),
        *table_cells(overview.table, overview.alpha),
        tuple(paragraphs),
        opening,
        () if finding is None else (top, *body),
        tuple(closing),
    )
