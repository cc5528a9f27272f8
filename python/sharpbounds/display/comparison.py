"""The table of a paper: one effect, with a column for each specification."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from sharpbounds.analysis.critical import gamma_text
from sharpbounds.analysis.overview import Finding
from sharpbounds.analysis.questions import Question
from sharpbounds.display import sentences
from sharpbounds.display.findings import numbers
from sharpbounds.display.formatting import (
    Cells,
    Exportable,
    Table,
    csv_rows,
    joined,
    level,
    text_paragraphs,
    text_table,
)
from sharpbounds.estimands.slope import Slope
from sharpbounds.fit import Fit


class Specification(NamedTuple):
    fit: Fit
    finding: Finding
    cautions: list[str]


@dataclass(frozen=True, repr=False)
class Comparison(Exportable):
    """What `compare` returns. Print it, or export it like a `Summary`."""

    _header: tuple[str, ...]
    _rows: Cells
    _notes: tuple[str, ...]

    def as_text(self) -> str:
        head, *body = text_table(self._header, self._rows)
        rule = "=" * len(head)
        notes = text_paragraphs(self._notes, max(len(head), 78))
        return "\n".join([rule, head, "-" * len(head), *body, rule, notes])

    def _blocks(self) -> list[str | Table]:
        return [Table(self._header, self._rows, "l" + "c" * (len(self._header) - 1)), *self._notes]

    def as_csv(self) -> str:
        return csv_rows([self._header, *self._rows, (), *zip(self._notes)])


def _column(specification: Specification, alpha: float) -> dict[str, str]:
    fit, finding, _ = specification
    labels, plain, interval = fit.sample.labels, finding.plain, f"{level(alpha)} interval"
    estimate, se = numbers(finding, plain["estimate"], plain["se_lower"])

    def span(low: float, high: float) -> str:
        return joined("[{}, {}]", *numbers(finding, low, high))

    cells = {"Outcome": labels.outcome, "Measure": labels.measure or "", "Dose": labels.dose}
    cells["Per"] = f"{plain['per']:.6g}" if "per" in plain else ""
    cells["Estimate"] = joined("{}" if plain["supported"] else "{} (!)", estimate)
    cells["Standard error"] = se
    cells[interval] = span(plain["ci_lower"], plain["ci_upper"])
    for row in finding.table[finding.table["gamma"] > 1].itertuples():
        cells[f"Γ = {row.gamma:g}: bounds"] = span(row.lower, row.upper)
        cells[f"Γ = {row.gamma:g}: {interval}"] = span(row.ci_lower, row.ci_upper)
    cells["Critical Γ"] = gamma_text(finding.critical.ci) if finding.critical else ""
    cells["Share moved"] = f"{plain['share_moved']:.0%}" if "share_moved" in plain else ""
    cells["Rows used"], cells["Covariates"] = f"{fit.sample.n:,}", str(len(fit.sample.covariates))
    cells["Clusters"] = f"{fit.sample.n_clusters:,}" if fit.sample.n_clusters else ""
    absorbed = ", ".join(each.label for each in fit.sample.absorbed)
    return cells | {
        "Weights": labels.weights or "",
        "Absorbed": absorbed,
        "Subset": labels.subset or "",
    }


def comparison_of(specifications: Mapping[str, Specification], alpha: float) -> Comparison:
    columns = [_column(each, alpha) for each in specifications.values()]
    rows = ((name, *(column[name] for column in columns)) for name in columns[0])
    question = next(iter(specifications.values())).finding.question
    if len({each.finding.question.per for each in specifications.values()}) > 1:
        question = Question(Slope("iqr"))
    notes = [
        f"The estimate is {question.name('the dose')}, with no unmeasured confounding. The "
        f"critical Γ is the least at which the {level(alpha)} interval holds 0.",
        sentences.GAMMA_MEANING,
    ]
    if not all(each.finding.plain["supported"] for each in specifications.values()):
        notes.append("(!) The data give this estimate little support.")
    assumed = {name: each.finding.assumptions for name, each in specifications.items()}
    if len(shared := set(assumed.values())) == 1:
        notes += filter(None, shared)
    else:
        notes += [f"{name}: {text}" for name, text in assumed.items() if text]
    notes += [f"{name}: {text}" for name, each in specifications.items() for text in each.cautions]
    return Comparison(("", *specifications), tuple(x for x in rows if any(x[1:])), tuple(notes))
