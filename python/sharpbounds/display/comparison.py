"""The table of a paper: one effect, with a column for each specification."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import NamedTuple

from sharpbounds.analysis.critical import gamma_text
from sharpbounds.analysis.finding import Finding
from sharpbounds.display import sentences
from sharpbounds.display.design import serial_fact
from sharpbounds.display.findings import numbers
from sharpbounds.display.formatting import (
    Cells,
    Exportable,
    Numeric,
    Table,
    csv_rows,
    joined,
    level,
    text_paragraphs,
    text_table,
)
from sharpbounds.effects.slope import Slope
from sharpbounds.inference.fit import Fit

_STARS = (0.1, 0.05, 0.01)
_ERROR, _ITS_ERROR, _ABSORBED = "Standard error", "Its standard error", "Absorbed"
_MEASURES = {
    "Robustness value": "The robustness value is a confounder's least partial R²",
    "E-value": "The E-value is a confounder's least risk ratio",
}


class Specification(NamedTuple):
    fit: Fit
    finding: Finding
    cautions: list[str]


@dataclass(frozen=True, repr=False)
class Comparison(Exportable):
    """What `compare` returns. Print it, or export it like a `Summary`."""

    _header: tuple[str, ...]
    _rows: Cells  # as a spreadsheet reads them, where "(0.5)" would be a negative number
    _notes: tuple[str, ...]
    _panels: tuple[Cells, ...] = ()  # the same as a journal prints them

    @property
    def _table(self) -> Table:
        panels = self._panels or (self._rows,)
        rules = tuple(accumulate(map(len, panels[:-1])))
        return Table(self._header, sum(panels, ()), "l" + "c" * len(self._header[1:]), rules=rules)

    def as_text(self) -> str:
        head, *body = text_table(self._header, self._table.rows)
        for index in reversed((0, *self._table.rules)):
            body.insert(index, "-" * len(head))
        rule, notes = "=" * len(head), text_paragraphs(self._notes, max(len(head), 78))
        return "\n".join([rule, head, *body, rule, notes])

    def _blocks(self) -> list[str | Table]:
        return [self._table, *self._notes]

    def as_csv(self) -> str:
        return csv_rows([self._header, *self._rows, (), *zip(self._notes)])


def _estimates(finding: Finding, alpha: float, stars: bool) -> dict[str, str]:
    def marked(estimate: float, p_value: float, warning: str = "") -> str:
        marks = "*" * sum(p_value < each for each in _STARS) * stars
        return joined("{}" + marks + warning, *numbers(finding, estimate))

    plain, usual = finding.plain, finding.regression
    cells = {
        "Estimate": marked(plain["estimate"], plain["p_value"], " (!)" * (not plain["supported"])),
        _ERROR: numbers(finding, plain["se_lower"])[0],
        f"{level(alpha)} interval": _span(finding, plain["ci_lower"], plain["ci_upper"]),
    }
    if usual is not None:
        cells[usual.name] = marked(usual.estimate, usual.p_value)
        cells[_ITS_ERROR] = numbers(finding, usual.se)[0]
    return cells


def _span(finding: Finding, low: float, high: float) -> str:
    return joined("[{}, {}]", *numbers(finding, low, high))


def _sensitivity(finding: Finding, alpha: float) -> dict[str, str]:
    cells, other = {}, finding.robustness
    for _, row in finding.table[finding.table["gamma"] > 1].iterrows():
        at = f"Γ = {row['gamma']:g}:"
        cells[f"{at} bounds"] = _span(finding, row["lower"], row["upper"])
        cells[f"{at} {level(alpha)} interval"] = _span(finding, row["ci_lower"], row["ci_upper"])
    cells["Critical Γ"] = gamma_text(finding.critical.ci) if finding.critical else ""
    return cells | ({} if other is None else {other.measure: f"{other.ci:.3f}"})


def _per(specification: Specification) -> str:
    sample, finding = specification.fit.sample, specification.finding
    if "per" not in finding.plain:
        return ""
    if change := finding.question.fold_change(sample.labels.dose):
        return change[0]
    # Beside a fit of one dose, a bare number would pass for so many of its units.
    return f"{finding.plain['per']:.6g}" + " steps" * bool(sample.direction)


def _subject(specification: Specification) -> dict[str, str]:
    labels = specification.fit.sample.labels
    return {
        "Outcome": labels.outcome,
        "Measure": labels.measure or "",
        "Dose": labels.dose,
        "Per": _per(specification),
    }


def _design(specification: Specification, effects: Sequence[str]) -> dict[str, str]:
    sample, plain = specification.fit.sample, specification.finding.plain
    labels, absorbed = sample.labels, [each.label for each in sample.absorbed]
    counts = [sample.n_clusters, *(x.max() + 1 for x in [sample.sampling.crossed] if x is not None)]
    return {
        "Covariates": str(len(sample.covariates)),
        **{f"Effects of {name}": "Yes" if name in absorbed else "No" for name in effects},
        _ABSORBED: ", ".join(absorbed),
        "Clustered by": " and ".join(filter(None, (labels.clusters, labels.crossed))),
        "Clusters": " and ".join(f"{count:,}" for count in counts if count),
        "Errors": serial_fact(sample),
        "Strata": labels.strata or "",
        "Weights": labels.weights or "",
        "Offset": labels.offset or "",
        "Subset": labels.subset or "",
        "Imputed tables": str(len(specification.fit.tables)) * bool(specification.fit.imputations),
        "Share moved": f"{plain['share_moved']:.0%}" if "share_moved" in plain else "",
        "Rows used": f"{sample.n:,}",
    }


def _rows(columns: Sequence[dict[str, str]]) -> Cells:
    names = dict.fromkeys(name for column in columns for name in column)
    rows = ((name, *(column.get(name, "") for column in columns)) for name in names)
    return tuple(row for row in rows if any(row[1:]))


def _as_printed(rows: Cells) -> Cells:
    def bracketed(cell: str) -> str:
        return joined("({})", cell) if isinstance(cell, Numeric) else cell

    return tuple(
        (name, *(map(bracketed, cells) if name in (_ERROR, _ITS_ERROR) else cells))
        for name, *cells in rows
        if name != _ABSORBED
    )


def _shared(texts: Mapping[str, str]) -> list[str]:
    """Once if every column has the same, and otherwise under each column's name."""
    if len(distinct := set(texts.values())) == 1:
        return list(filter(None, distinct))
    return [f"{name}: {text}" for name, text in texts.items() if text]


def _notes(specifications: Mapping[str, Specification], alpha: float, stars: bool) -> list[str]:
    found = [each.finding for each in specifications.values()]
    question = found[0].question
    if len({each.question.per for each in found}) > 1:
        question = replace(question, effect=Slope("iqr"))
    doses = {each.fit.sample.labels.dose for each in specifications.values()}
    what = question.name(doses.pop() if len(doses) == 1 else "the dose")
    if question.scale != "difference" and not isinstance(question.effect, Slope):
        what += f", as {question.measure}"
    first = (
        f"The estimate is {what}, with no unmeasured confounding. The critical Γ is the least at "
        f"which the {level(alpha)} interval holds {question.no_effect:g}."
    )
    for measure in dict.fromkeys(each.robustness.measure for each in found if each.robustness):
        first += f" {_MEASURES[measure]} with both dose and outcome at which it does."
    for name in dict.fromkeys(each.regression.name for each in found if each.regression):
        first += f" {sentences.regression_sentence(name)}"
    if stars:
        first += " " + "; ".join(f"{'*' * k} p < {x:g}" for k, x in enumerate(_STARS, 1)) + "."
    notes = [first, sentences.GAMMA_MEANING]
    if not all(each.plain["supported"] for each in found):
        notes.append("(!) The data give this estimate little support.")
    notes += _shared({name: each.finding.assumptions for name, each in specifications.items()})
    steps = {k: x.fit.sample.labels.step or "" for k, x in specifications.items()}
    notes += _shared(steps)
    return notes + [f"{k}: {text}" for k, each in specifications.items() for text in each.cautions]


def comparison_of(
    specifications: Mapping[str, Specification], alpha: float, stars: bool
) -> Comparison:
    every = specifications.values()
    effects = list(dict.fromkeys(x.label for each in every for x in each.fit.sample.absorbed))
    panels = [
        _rows([_subject(each) for each in every]),
        _rows([_estimates(each.finding, alpha, stars) for each in every]),
        _rows([_sensitivity(each.finding, alpha) for each in every]),
        _rows([_design(each, effects) for each in every]),
    ]
    notes = tuple(_notes(specifications, alpha, stars))
    printed = tuple(_as_printed(each) for each in panels if each)
    return Comparison(("", *specifications), sum(panels, ()), notes, printed)
