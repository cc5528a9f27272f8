"""The summary: a block of facts, the table of bounds, and sentences."""

import csv
import io
import textwrap
from dataclasses import dataclass
from html import escape
from itertools import zip_longest

import numpy as np
import pandas as pd

from sharpbounds.analysis.overview import Overview
from sharpbounds.display import sentences
from sharpbounds.display.formatting import csv_text, formatted, html_facts, html_table, latex_text

_TITLE = "Bounds on the Dose-Response Curve"
_WIDTH = 78
_NUMBERS = ["estimate", "lower", "upper", "se_lower", "se_upper", "ci_lower", "ci_upper"]
UNSUPPORTED = "* The data give this dose little support."

Cells = tuple[tuple[str, ...], ...]


@dataclass(frozen=True, repr=False)
class Summary:
    """What `Results.summary` returns. Print it, or export it with one of its methods."""

    _facts: tuple[tuple[str, str], ...]
    _header: tuple[str, ...]
    _rows: Cells
    _paragraphs: tuple[str, ...]

    def as_text(self) -> str:
        """Plain text, laid out like a statsmodels summary."""
        from statsmodels.iolib.table import SimpleTable

        aligns = {"data_aligns": "r", "header_align": "r", "colsep": "  "}
        table = SimpleTable(self._rows, self._header, txt_fmt=aligns, colwidths=[6] * 2 + [7] * 7)
        rule, head, _, *body, _ = table.as_text().splitlines()
        width = max(_WIDTH, len(rule))
        lines = [_TITLE.center(width).rstrip(), "=" * width, *self._fact_lines(width)]
        lines += ["=" * width, head.rjust(width)]
        for index, line in enumerate(body):
            if index == 0 or self._rows[index][0] != self._rows[index - 1][0]:
                lines.append("-" * width)
            lines.append(line.rjust(width))
        paragraphs = (
            textwrap.fill(each, width, break_on_hyphens=False) for each in self._paragraphs
        )
        return "\n".join([*lines, "=" * width, "\n\n".join(paragraphs)])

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

    def as_html(self) -> str:
        """A fragment of HTML."""
        parts = [f"<p><b>{_TITLE}</b></p>", html_facts(self._facts)]
        parts.append(html_table(self._header, self._rows))
        return "\n".join(parts + [f"<p>{escape(each)}</p>" for each in self._paragraphs])

    def as_latex(self) -> str:
        """A fragment of LaTeX, which needs the booktabs package. Each Γ has a table of its own."""

        def line(cells: tuple[str, ...]) -> str:
            return " & ".join(map(latex_text, cells)) + r" \\"

        def tabular(columns: str, lines: list[str]) -> list[str]:
            top = [r"\begin{center}", rf"\begin{{tabular}}{{{columns}}}", r"\toprule"]
            return [*top, *lines, r"\bottomrule", r"\end{tabular}", r"\end{center}"]

        lines = tabular(r"lp{0.6\linewidth}", [line(fact) for fact in self._facts])
        for gamma in dict.fromkeys(row[0] for row in self._rows):
            rows = [line(row) for row in self._rows if row[0] == gamma]
            lines += tabular("r" * len(self._header), [line(self._header), r"\midrule", *rows])
        return "\n".join(lines) + "\n\n" + "\n\n".join(map(latex_text, self._paragraphs)) + "\n"

    def as_csv(self) -> str:
        """The facts, the table and the sentences, as comma-separated values."""
        rows = [*self._facts, (), self._header, *self._rows, (), *zip(self._paragraphs)]
        buffer = io.StringIO()
        csv.writer(buffer, lineterminator="\n").writerows(map(csv_text, row) for row in rows)
        return buffer.getvalue()

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


def dose_cells(doses: pd.Series, supported: pd.Series) -> list[str]:
    gaps = np.diff(np.unique(doses))
    cells = formatted(doses, min(gaps.min(initial=np.inf), doses.abs().max() / 10))
    return [cell if fine else f"*{cell}" for cell, fine in zip(cells, supported, strict=True)]


def table_cells(table: pd.DataFrame, alpha: float) -> tuple[tuple[str, ...], Cells]:
    errors = table[["se_lower", "se_upper"]].to_numpy()
    numbers = formatted(table[_NUMBERS].to_numpy().ravel(), float(np.median(errors)))
    header = ("gamma", "dose", "estimate", "lower", "upper", "se lower", "se upper")
    rows = zip(
        (f"{gamma:g}" for gamma in table["gamma"]),
        dose_cells(table["dose"], table["supported"]),
        *(numbers[column :: len(_NUMBERS)] for column in range(len(_NUMBERS))),
        strict=True,
    )
    return (*header, f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"), tuple(rows)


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
    listed = {
        "Outcome": labels.outcome,
        "Dose": labels.dose,
        "Method": ", ".join(part for part in variant if part),
        "Intervals": "analytic" if is_analytic else f"bootstrap, {settings.n_boot} draws",
        "Outcome learner": outcome_learner,
        "Dose learner": dose_learner,
        "Outcome law": sentences.outcome_law(fit),
        "Outcome limits": sentences.limits(fit),
        "No. Observations": str(fit.sample.n),
        "No. Covariates": str(len(fit.sample.covariates)),
        "Clusters": fit.sample.n_clusters and f"{fit.sample.n_clusters} ({labels.clusters})",
        "Weights": labels.weights,
        "Folds": str(settings.folds) + f", {settings.repeats} repeats" * (settings.repeats > 1),
        "Bandwidth": " to ".join(bandwidths),
        "Quantile error": f"{overview.quantile_error:.3f}",
        "Seed": str(settings.seed),
    }
    return tuple((name, str(value)) for name, value in listed.items() if value)


def summarise(overview: Overview) -> Summary:
    paragraphs = [] if overview.table["supported"].all() else [UNSUPPORTED]
    paragraphs += [*overview.doubts, *sentences.notes(overview), sentences.reading(overview)]
    paragraphs += sentences.curve_verdict(overview)
    header, rows = table_cells(overview.table, overview.alpha)
    return Summary(facts(overview), header, rows, (*paragraphs, sentences.GAMMA_MEANING))
