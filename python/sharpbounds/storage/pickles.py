"""What users pickled with formats 1 to 3, and the summaries that R saved, as today's objects.

A pickle names each class by its module, so the places that released classes had stay importable.
"""

import sys
from dataclasses import dataclass
from importlib import import_module
from types import ModuleType
from typing import Any

from sharpbounds.data.sample import Sample
from sharpbounds.data.sampling import sampling_design
from sharpbounds.data.vocabulary import OF_DOSE
from sharpbounds.datasets import PaperDesign, SkewedDesign
from sharpbounds.display.comparisons import comparison_from
from sharpbounds.display.documents import (
    Block,
    Comparison,
    Row,
    Rows,
    Section,
    Summary,
    Table,
    as_rows,
    text_paragraphs,
    text_table,
)
from sharpbounds.display.summaries import FINDING_TITLE, by_gamma
from sharpbounds.effects.policies import Cap, Shift
from sharpbounds.effects.slope import Interaction, Slope
from sharpbounds.nuisance.learners.protocol import PredictedLaw
from sharpbounds.storage.schema import RECORDS

Texts = tuple[str, ...]


@dataclass(frozen=True)
class _Format2Finding(Section):
    """Its first paragraph comes before its one table, and the rule above it is the curve's."""

    rule: str

    def blocks(self) -> list[Block]:
        opening, *closing = self.paragraphs
        return [opening, *self.tables, *closing]

    def text(self) -> str:
        opening, *closing = self.paragraphs
        width = len(self.rule)
        lines = [
            self.title.center(width).rstrip(),
            self.rule,
            text_paragraphs([opening], width),
            "",
        ]
        lines += [f"    {line}" for line in text_table(self.tables[0], least_width=0)]
        if closing:
            lines += ["", text_paragraphs(closing, width)]
        return "\n".join(lines)


def summary_from_fields(
    facts: Rows,
    header: Row,
    rows: Rows,
    paragraphs: Texts,
    opening: str = "",  # this and the next two came with format 2
    finding: Rows = (),
    closing: Texts = (),
    screen: tuple[Any, ...] = (),  # and these two with format 3
    detail: Texts = (),
) -> Summary:
    """Each table of the finding has its header first."""
    spreadsheet = (*facts, (), header, *rows, (), *as_rows(paragraphs))
    if finding:
        spreadsheet = ((opening,), *finding, *as_rows(closing), (), *spreadsheet)
    curve = by_gamma(header, rows)
    sections: list[Section] = []
    if screen:
        shown_facts, estimates, bounds, verdict, cautions, notes = screen
        tables = tuple(Table(each[0], (each[1:],)) for each in (estimates, bounds))
        sections.append(Section(FINDING_TITLE, shown_facts, tables, verdict + cautions + notes))
        facts = tuple(fact for fact in facts if fact not in shown_facts)
        paragraphs = detail
    elif finding:
        table = Table(finding[0], (finding[1:],), title="The Finding")
        rule = "=" * len(text_table(curve)[0])
        sections.append(_Format2Finding(table.title, (), (table,), (opening, *closing), rule))
    if paragraphs:
        sections.append(Section(OF_DOSE.means_title, facts, (curve,), paragraphs))
    return Summary(tuple(sections), spreadsheet)


def comparison_from_fields(
    header: Row, rows: Rows, notes: Texts, panels: tuple[Rows, ...] = ()
) -> Comparison:
    """Format 2 had no panels."""
    return comparison_from(header, rows, notes, panels or (rows,))


def _stand_in(upgrade: Any) -> type:
    """A class for pickle to fill with an old object's fields, which then becomes today's."""

    class StandIn:
        def __setstate__(self, state: dict[str, Any]) -> None:
            today = upgrade(**{name.removeprefix("_"): value for name, value in state.items()})
            vars(self).update(vars(today))
            self.__class__ = type(today)

    return StandIn


def _restore_sample(sample: Sample, state: dict[str, Any]) -> None:
    """Format 1 had another name for the design matrix, and no sampling design."""
    if "design" in state:
        state["design_matrix"] = state.pop("design")
        state["sampling"] = sampling_design(state.pop("weights"), state.pop("clusters"))
    vars(sample).update(state)


def _records(**tags: str) -> dict[str, type]:
    return {name: RECORDS[tag].kind for name, tag in tags.items()}


_OLD_PLACES: dict[str, dict[str, type]] = {
    "display.summary": {"Summary": _stand_in(summary_from_fields)},
    "display.comparison": {"Comparison": _stand_in(comparison_from_fields)},
    "datasets.paper": {"PaperDesign": PaperDesign},
    "datasets.skewed": {"SkewedDesign": SkewedDesign},
    "estimands.slope": {"Slope": Slope},
    "estimands.interaction": {"Interaction": Interaction},
    "estimands.shift": {"Shift": Shift},
    "estimands.cap": {"Cap": Cap},
    "estimands.policies": {"Shift": Shift, "Cap": Cap},
    "learners.protocol": {"PredictedLaw": PredictedLaw},
    "nuisance.learners.protocol": {"PredictedLaw": PredictedLaw},
    # The sample in an `APOBounds`
    "data.sample": _records(
        Sample="sample",
        Column="column",
        Covariate="covariate",
        Labels="labels",
        RowCount="row_count",
    ),
    "data.sampling": _records(SamplingDesign="sampling_design"),
    "data.follow_up": _records(FollowUp="follow_up"),
    "data.fixed_effects": _records(Absorbed="absorbed"),
    "data.direction": _records(Direction="direction"),
    "data.reading.times": _records(Timeline="timeline"),
    "data.coding": _records(Coding="coding", CodedVariable="coded_variable"),
    "data.matrix.coding": _records(Coding="coding", CodedVariable="coded_variable"),
    "data.variables": _records(Program="program"),
    "data.formulas.variables": _records(Program="program"),
    "data.formula": _records(Expression="expression"),
    "data.formulas.parser": _records(Expression="expression"),
}


def keep_old_places() -> None:
    Sample.__setstate__ = _restore_sample  # type: ignore[attr-defined]
    for place, classes in _OLD_PLACES.items():
        path = f"sharpbounds.{place}"
        try:
            module = import_module(path)
        except ModuleNotFoundError:
            module = sys.modules[path] = ModuleType(path)
        for name, today in classes.items():
            vars(module).setdefault(name, today)
