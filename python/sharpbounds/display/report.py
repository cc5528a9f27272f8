"""One self-contained HTML page for a referee."""

import base64
import io
import math
from collections.abc import Mapping
from dataclasses import asdict

import pandas as pd
from matplotlib.figure import Figure as Canvas

from sharpbounds.analysis.figures import Figure
from sharpbounds.analysis.finding import Finding
from sharpbounds.analysis.overview import Overview
from sharpbounds.display import findings, sentences
from sharpbounds.display.facts import facts
from sharpbounds.display.formatting import escape, html_facts, html_table
from sharpbounds.display.methods_text import methods_paragraphs, references
from sharpbounds.display.plots import draw, figure_size
from sharpbounds.display.scenes import scene_of
from sharpbounds.display.screen import screen_of
from sharpbounds.display.summary import UNSUPPORTED, dose_cells, table_cells

_STYLE = """
body { font: 16px/1.5 Georgia, serif; color: #1a1a1a; max-width: 52rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: break-word; }
h1, h2, table { font-family: system-ui, sans-serif; }
h1 { font-size: 1.6rem; line-height: 1.25; }
h2 { font-size: 1.2rem; margin-top: 2.2rem; border-bottom: 1px solid #ccc; }
img { display: block; width: 100%; max-width: 44rem; margin: 1rem auto; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; font-size: 0.82rem; margin: 1rem auto;
        font-variant-numeric: tabular-nums; }
th, td { padding: 0.15rem 0.6rem; text-align: right; border-bottom: 1px solid #e4e4e4; }
thead th { border-bottom: 1px solid #333; vertical-align: bottom; }
.facts { margin-left: 0; }
.facts th, .facts td { text-align: left; }
.facts th { white-space: nowrap; }
.caution { border-left: 4px solid #b2182b; background: #fdf3f3; padding: 0.5rem 0.8rem; }
@media print { img, tr { break-inside: avoid; } h2 { break-after: avoid; } }
"""
_DIAGNOSTICS = {
    "n_effective": ("Effective rows", "{:.0f}"),
    "unreached_share": ("Unreached share", "{:.0%}"),
    "degrees_of_freedom": ("Degrees of freedom", "{:.1f}"),
    "bandwidth": ("Bandwidth", "{:.3g}"),
    "imbalance_before": ("Imbalance before", "{:.2f}"),
    "imbalance_after": ("Imbalance after", "{:.2f}"),
    "quantile_error": ("Quantile error", "{:.2f}"),
    "reason": ("Concern", "{}"),
}


def _paragraph(text: str, style: str = "") -> str:
    return f'<p class="{style}">{escape(text)}</p>' if style else f"<p>{escape(text)}</p>"


def _scrolling(table: str) -> str:
    return f'<div class="scroll">{table}</div>'


def _image(figure: Figure) -> str:
    scene = scene_of(figure)
    canvas, buffer = Canvas(figsize=figure_size(scene), layout="constrained"), io.BytesIO()
    draw(scene, canvas.add_subplot())
    canvas.savefig(buffer, format="png", dpi=150, metadata={"Software": None})
    data = base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="The {figure.kind} plot" src="data:image/png;base64,{data}">'


def _bounds_table(table: pd.DataFrame, alpha: float) -> list[str]:
    marks = [] if table["supported"].all() else [_paragraph(UNSUPPORTED)]
    return [_scrolling(html_table(*table_cells(table, alpha))), *marks]


def _finding(overview: Overview, figure: Figure | None) -> list[str]:
    if overview.finding is None:
        return []
    screen = screen_of(overview, is_whole=False)
    return [
        html_facts(screen.facts),
        *(_scrolling(html_table(x[0], x[1:])) for x in (screen.estimates, screen.bounds)),
        *map(_paragraph, screen.verdict),
        *(_paragraph(text, "caution") for text in screen.cautions),
        *map(_paragraph, screen.notes),
        *([] if figure is None else [_image(figure)]),
    ]


def _twin_cells(finding: Finding, name: str, without: float, *values: float) -> tuple[str, ...]:
    cells = [name, *findings.numbers(finding, without)]
    cells += ("infinite" if math.isinf(x) else f"{x:.3f}" for x in values[:4])
    for left in values[4:]:
        cells += ["none"] if math.isinf(left) else findings.numbers(finding, left)
    return tuple(cells)


def _benchmarks(overview: Overview, figure: Figure | None) -> list[str]:
    if figure is None:
        return [
            _paragraph(
                "There are none: the fit has no covariates, or was saved without its learners."
            )
        ]
    table = figure.table.to_numpy()
    if figure.question is None or overview.finding is None:
        meaning = (
            "For each row of the data, this is the factor by which a covariate moves the density "
            "of the dose. It ignores what the covariate does to the outcome, so it can't be set "
            "against a critical Γ. The row (noise) shows what estimation error alone gives, and "
            "the maximum is mostly such error."
        )
        header: tuple[str, ...] = ("Covariate", "Median", "95% quantile", "Maximum")
        rows = [(name, *(f"{x:.2f}" for x in values)) for name, *values in table]
    else:
        meaning = (
            "A covariate's equivalent Γ is the least that allows as much bias as a hidden "
            "confounder like it would cause. Set it against the critical Γ. The row (noise) shows "
            "what estimation error alone gives. A hidden confounder may matter more than any "
            "measured one, so benchmarks can't show that a finding is robust (Cinelli and Hazlett "
            f"2020). {figure.assumptions}"
        ).strip()
        header = ("Covariate", "Estimate without it", "Equivalent Γ", "Its upper limit")
        header += ("R² with dose", "R² with outcome", "Slope left") * (table.shape[1] > 4)
        rows = [_twin_cells(overview.finding, *each) for each in table]
    caution = (
        "The other covariates predict each of these, so alone it looks harmless whatever it does: "
        f"{', '.join(figure.predictable)}. Only a benchmark of them as a group has meaning."
    )
    return [
        _paragraph(meaning),
        *[_paragraph(caution, "caution")] * bool(figure.predictable),
        *(_paragraph(text, "caution") for text in figure.notes),
        _image(figure),
        _scrolling(html_table(header, rows)),
    ]


def _diagnostics(table: pd.DataFrame, figure: Figure) -> list[str]:
    columns = [map(pattern.format, table[name]) for name, (_, pattern) in _DIAGNOSTICS.items()]
    header = ("Dose", *(title for title, _ in _DIAGNOSTICS.values()))
    rows = zip(dose_cells(table["dose"], table["supported"]), *columns, strict=True)
    return [
        _paragraph(
            "The unreached share is the part of the sample that hardly ever receives such a "
            "dose. Imbalance is the largest gap in a covariate's mean between rows near the dose "
            "and the whole sample, in standard deviations, before and after weighting. Quantile "
            "error is the largest miss in the share of rows below the outcome model's quantiles, "
            "out of fold."
        ),
        _image(figure),
        _scrolling(html_table(header, rows)),
    ]


def _settings(overview: Overview) -> list[tuple[str, str]]:
    def shown(value: object) -> str:
        if not isinstance(value, tuple):
            return str(value)
        return ", ".join("none" if x is None else f"{x:.6g}" for x in value)

    return [(name, shown(x)) for name, x in asdict(overview.fit.settings).items() if x is not None]


def render(overview: Overview, diagnostics: pd.DataFrame, figures: Mapping[str, Figure]) -> str:
    fit, labels = overview.fit, overview.fit.sample.labels
    is_bare = overview.finding is None
    cautions = overview.cautions + overview.fit_cautions
    cautions = [text for text in cautions if text not in overview.finding_cautions]
    rows_used = sentences.rows_sentence(fit)
    formula = [("Formula", labels.formula)] if labels.formula else []
    sections = {
        "The finding": _finding(overview, figures.get("contrast")),
        "Benchmarks": _benchmarks(overview, figures.get("benchmark")),
        "The curve": [
            *map(_paragraph, sentences.curve_verdict(overview)),
            *(_paragraph(text, "caution") for text in cautions),
            _image(figures["bounds"]),
            *map(_paragraph, [sentences.reading(overview), *[sentences.GAMMA_MEANING] * is_bare]),
            *_bounds_table(overview.table, overview.alpha),
        ],
        "Diagnostics": _diagnostics(diagnostics, figures["support"]),
        "Data and rows dropped": [
            *map(_paragraph, dict.fromkeys([rows_used, *sentences.notes(overview)])),
            html_facts([*formula, *facts(overview)]),
        ],
        "Methods": list(map(_paragraph, methods_paragraphs(overview))),
    }
    cited = references(" ".join(sections["Benchmarks"] + sections["Methods"]))
    sections["References"] = list(map(_paragraph, cited))
    sections["Settings and versions"] = [html_facts([*_settings(overview), *fit.versions.items()])]
    title = escape(f"{labels.outcome} and {labels.dose}: sensitivity to unmeasured confounding")
    body = "\n".join(
        f"<h2>{name}</h2>\n" + "\n".join(parts) for name, parts in sections.items() if parts
    )
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{title}</title>\n<style>{_STYLE}</style>\n</head>\n"
        f"<body>\n<h1>{title}</h1>\n{body}\n</body>\n</html>\n"
    )
