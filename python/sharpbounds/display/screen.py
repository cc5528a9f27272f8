"""The answer on one screen: what was fitted, the finding, its bounds and one verdict."""

import math
from typing import NamedTuple

from sharpbounds.analysis.critical import CriticalGamma
from sharpbounds.analysis.finding import Finding
from sharpbounds.analysis.overview import Overview
from sharpbounds.analysis.regressions import RegressionRow
from sharpbounds.analysis.robustness import Robustness
from sharpbounds.display import findings, sentences
from sharpbounds.display.facts import Facts, design_facts, fact_lines
from sharpbounds.display.formatting import (
    Cells,
    Table,
    interval_header,
    p_text,
    text_paragraphs,
    text_table,
)
from sharpbounds.effects.slope import Slope
from sharpbounds.inference.fit import Fit

TITLE = "Sensitivity to Unmeasured Confounding"


class Screen(NamedTuple):
    """Each table has its header first."""

    facts: Facts
    estimates: Cells
    bounds: Cells
    verdict: tuple[str, ...]
    cautions: tuple[str, ...]
    notes: tuple[str, ...]

    def lines(self, width: int) -> list[str]:
        tables = [text_table(x[0], x[1:], width) for x in (self.estimates, self.bounds)]
        width = max(len(table[0]) for table in tables)
        rule = "=" * width
        return [
            *(TITLE.center(width).rstrip(), rule, *fact_lines(self.facts, width), rule),
            *(*tables[0], "-" * width, *tables[1], rule),
            text_paragraphs([*self.verdict, *self.cautions, *self.notes], width),
        ]

    def tables(self) -> list[Table]:
        numbers = (self.estimates, self.bounds)
        return [
            Table(None, self.facts, r"lp{0.6\linewidth}", TITLE),
            *(Table(x[0], x[1:], "l" + "r" * (len(x[0]) - 1)) for x in numbers),
        ]


def _estimates(finding: Finding, alpha: float) -> Cells:
    fields = finding.plain[["estimate", "se_lower", "p_value", "ci_lower", "ci_upper"]]
    rows = [RegressionRow(findings.row_name(finding.question), *fields)]
    body = [
        (
            row.name,
            *findings.numbers(finding, row.estimate, row.se),
            p_text(row.p_value),
            *findings.numbers(finding, row.ci_lower, row.ci_upper),
        )
        for row in rows + ([finding.regression] if finding.regression else [])
    ]
    return (("", "estimate", "std. error", "p-value", *interval_header(alpha)), *body)


def _scope(fit: Fit) -> str:
    """What Γ is, and what the fit's design leaves outside it."""
    text = (
        "Γ is the most that a hidden confounder may multiply or divide the likelihood of a dose, "
        "among rows with the same covariates"
    )
    if fit.sample.absorbed:
        text += " and absorbed effects"
    others = ["informative censoring"] * (fit.sample.follow_up is not None)
    others += ["faulty imputations"] * bool(fit.imputations)
    return f"{text}." + f" It does not cover {' or '.join(others)}." * bool(others)


def _critical(found: CriticalGamma, no_effect: float) -> str:
    if found.ci == 1:
        meaning = (
            f"The interval holds {no_effect:g} even with no confounding, which does not prove "
            "that the dose has no effect."
        )
    elif math.isinf(found.ci):
        meaning = "No confounder up to Γ = 1,000 explains the finding."
    else:
        meaning = f"The finding stands unless a confounder is as strong as Γ = {found.ci:.2f}."
    return f"{found._sentence()} {meaning}"


def _robustness(found: Robustness) -> str:
    link = "risk ratio" if found.measure == "E-value" else "partial R²"
    return f"{found._sentence()} That is the {link} that it needs with both dose and outcome."


def _verdict(finding: Finding) -> str:
    if finding.critical is None:
        return ""
    other = finding.robustness if finding.critical.ci > 1 else None
    critical = _critical(finding.critical, finding.question.no_effect)
    return critical + (f" {_robustness(other)}" if other else "")


def _gap(finding: Finding) -> str:
    """Why the two rows of estimates may differ, where they plainly do."""
    plain, usual = finding.plain, finding.regression
    if usual is None or plain["ci_lower"] <= usual.estimate <= plain["ci_upper"]:
        return ""
    return f"{sentences.regression_sentence(usual.name)} That may be why it differs."


def _reach(finding: Finding, fit: Fit) -> str:
    """Why a slope's interval holds 0, where its standard error suggests that it would not."""
    if not finding.question.has_partial_r2 or fit.settings.inference != "analytic":
        return ""
    lower, estimate, upper = finding.plain[["ci_lower", "estimate", "ci_upper"]]
    if not lower < 0 < upper or abs(estimate) <= min(estimate - lower, upper - estimate):
        return ""
    return (
        "Its interval is longer towards 0, for extreme doses that the sample may lack and for "
        "what the models may miss of the covariates. If the dose is skewed, try its log."
    )


def _next_step(overview: Overview) -> str:
    finding, fit = overview.finding, overview.fit
    assert finding is not None
    curve = "summarise with `detail` to see the curve"
    if finding.critical is not None and finding.critical.ci == 1:
        if isinstance(finding.question.effect, Slope):
            return f"Next: {curve}, since one that rises and then falls can have no slope."
    elif fit.sample.covariates and fit.settings.estimator.is_calibrated:
        return f"Next: benchmark this effect, to set the covariates beside that Γ. Or {curve}."
    return f"Next: {curve}."


def screen_of(overview: Overview, *, is_whole: bool) -> Screen:
    """If nothing is to follow it, it ends in what to ask next."""
    finding, fit = overview.finding, overview.fit
    assert finding is not None
    header, rows = findings.finding_cells(finding, overview.alpha)
    meaning = findings.meaning(finding, fit.sample.labels)
    reading = " ".join(filter(None, (meaning, _reach(finding, fit), _gap(finding), _scope(fit))))
    return Screen(
        design_facts(overview),
        _estimates(finding, overview.alpha),
        (header, *rows),
        tuple(filter(None, (reading, _verdict(finding)))),
        (*overview.finding_cautions, *sentences.method_caution(fit)),
        tuple(filter(None, [" ".join(sentences.treatment(fit)), _next_step(overview) * is_whole])),
    )
