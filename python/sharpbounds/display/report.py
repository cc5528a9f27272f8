"""One self-contained HTML page for a referee."""

import base64
import io
import math
from dataclasses import asdict
from typing import Any

from matplotlib.figure import Figure

from sharpbounds.analysis.diagnostics import diagnostics_table
from sharpbounds.analysis.overview import Finding, Overview, overview_of
from sharpbounds.analysis.questions import Query, Question
from sharpbounds.analysis.retraining import is_at_hand
from sharpbounds.display import effect_scenes, facts, sentences, summaries
from sharpbounds.display.curve_scenes import balance_scene, curve_scene, support_scene
from sharpbounds.display.documents import Facts, Table, html_block, html_text
from sharpbounds.display.layers import Scene
from sharpbounds.display.methods_text import methods_paragraphs, references
from sharpbounds.display.plots import draw, figure_size
from sharpbounds.inference.fit import Fit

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


def report_page(query: Query, question: Question | None, groups: Any) -> str:
    fit = query.fit
    labels = fit.sample.labels
    overview = overview_of(query, question)
    formula = [("Formula", labels.formula)] if labels.formula else []
    sections = {
        "The finding": _finding(query, overview),
        "Benchmarks": _benchmarks(query, overview.finding, groups),
        labels.words.means.capitalize(): _curve(query, overview),
        "Diagnostics": _diagnostics(query, question),
        "Data and rows dropped": [
            *map(html_block, dict.fromkeys([facts.rows_sentence(fit), *facts.all_notes(overview)])),
            html_block(Facts((*formula, *facts.facts(overview)))),
        ],
        "Methods": [html_block(text) for text in methods_paragraphs(overview)],
    }
    cited = references(" ".join(sections["Benchmarks"] + sections["Methods"]))
    sections["References"] = [html_block(text) for text in cited]
    sections["Settings and versions"] = [html_block(_settings(fit))]

    title = html_text(f"{labels.outcome} and {labels.dose}: sensitivity to unmeasured confounding")
    body = "\n".join(
        f"<h2>{name}</h2>\n" + "\n".join(parts) for name, parts in sections.items() if parts
    )
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{title}</title>\n<style>{_STYLE}</style>\n</head>\n"
        f"<body>\n<h1>{title}</h1>\n{body}\n</body>\n</html>\n"
    )


def _caution(text: str) -> str:
    return f'<p class="caution">{html_text(text)}</p>'


def _scrolling(table: Table) -> str:
    return f'<div class="scroll">{html_block(table)}</div>'


def _image(kind: str, scene: Scene) -> str:
    figure = Figure(figsize=figure_size(scene), layout="constrained")
    draw(scene, figure.add_subplot())
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=150, metadata={"Software": None})
    data = base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="The {kind} plot" src="data:image/png;base64,{data}">'


def _finding(query: Query, overview: Overview) -> list[str]:
    fit = query.fit
    finding = overview.finding
    if finding is None:
        return []
    parts = [
        html_block(Facts(facts.design_facts(fit))),
        *map(_scrolling, summaries.finding_tables(finding)),
        *map(html_block, summaries.finding_paragraphs(finding)),
        *map(_caution, finding.all_cautions + facts.method_cautions(fit)),
    ]
    if notes := facts.data_notes(fit):
        parts.append(html_block(" ".join(notes)))
    if fit.settings.estimator.allows_confounding:
        scene = effect_scenes.gamma_scene(query, finding.question)
        parts.append(_image("contrast", scene))
    return parts


def _benchmarks(query: Query, finding: Finding | None, groups: Any) -> list[str]:
    fit = query.fit
    can_benchmark = fit.sample.covariates and is_at_hand(fit, fit.settings.dose_learner)
    if groups is None and not can_benchmark:
        text = "There are none: the fit has no covariates, or was saved without its learners."
        return [html_block(text)]
    shown = effect_scenes.benchmarks(query, finding.question if finding else None, groups)
    noun = fit.sample.labels.words.variable
    if shown.question is None or finding is None:
        meaning = (
            "For each row of the data, this is the factor by which a covariate moves the density "
            f"of the {noun}. It ignores what the covariate does to the outcome, so it can't be set "
            "against a critical Γ. The row (noise) shows what estimation error alone gives, and "
            "the maximum is mostly such error."
        )
        headings = {"median": "Median", "q95": "95% quantile", "max": "Maximum"}
    else:
        meaning = sentences.paragraph(
            "A covariate's equivalent Γ is the least that allows as much bias as a hidden "
            "confounder like it would cause. Set it against the critical Γ. The row (noise) shows "
            "what estimation error alone gives. A hidden confounder may matter more than any "
            "measured one, so benchmarks can't show that a finding is robust (Cinelli and Hazlett "
            "2020).",
            finding.assumptions,
        )
        headings = {"equivalent_gamma": "Equivalent Γ", "equivalent_gamma_high": "Its upper limit"}
    rows = tuple(
        (name, *("infinite" if math.isinf(x) else f"{x:.2f}" for x in figures))
        for name, *figures in shown.table[["covariate", *headings]].to_numpy()
    )
    parts = [html_block(meaning)]
    if shown.predicted:
        parts.append(
            _caution(
                "The other covariates predict each of these, so alone it looks harmless whatever "
                f"it does: {', '.join(shown.predicted)}. Only a benchmark of them as a group has "
                "meaning."
            )
        )
    parts += map(_caution, shown.why_infinite)
    image = _image("benchmark", effect_scenes.benchmark_scene(query, shown))
    return [*parts, image, _scrolling(Table(("Covariate", *headings.values()), (rows,)))]


def _curve(query: Query, overview: Overview) -> list[str]:
    if not query.fit.sample.has_curve:
        return []
    said = overview.finding.all_cautions if overview.finding else []
    cautions = [x for x in overview.curve_cautions if x not in said]
    # The table's cautions are for the plot's values of Γ too, and for any larger.
    scene = curve_scene(query, warns=False)
    parts = [
        *map(html_block, sentences.curve_verdict(overview)),
        *map(_caution, cautions),
        _image("bounds", scene),
        html_block(sentences.curve_meaning(overview)),
    ]
    if overview.finding is None:
        parts.append(html_block(sentences.gamma_meaning(query.labels)))
    parts += map(_scrolling, summaries.curve_tables(overview))
    if logged := sentences.logged_meaning(query.labels):
        parts.append(html_block(logged))
    if not overview.table["supported"].all():
        parts.append(html_block(summaries.unsupported(query.labels)))
    return parts


def _diagnostics(query: Query, question: Question | None) -> list[str]:
    sample = query.fit.sample
    if not sample.has_curve:
        return []
    table = diagnostics_table(query)
    shown = dict(_DIAGNOSTICS)
    images = [_image("support", support_scene(query))]
    if sample.labels.levels:
        del shown["bandwidth"]
    if question is not None and question.effect.level_means() and sample.columns:
        images.append(_image("balance", balance_scene(query, question)))
    names, doses = summaries.dose_columns(table, sample.labels)
    header = (*names, *(title for title, _ in shown.values()))
    columns = [map(pattern.format, table[name]) for name, (_, pattern) in shown.items()]
    rows = tuple((*dose, *figures) for dose, *figures in zip(doses, *columns, strict=True))
    received, where = sample.labels.words.such_a_value, sample.labels.words.at_the_value
    return [
        html_block(
            f"The unreached share is the part of the sample that hardly ever receives {received}. "
            f"Imbalance is the largest gap in a covariate's mean between rows {where} "
            "and the whole sample, in standard deviations, before and after weighting. Quantile "
            "error is the largest miss in the share of rows below the outcome model's quantiles, "
            "out of fold."
        ),
        *images,
        _scrolling(Table(header, (rows,))),
    ]


def _settings(fit: Fit) -> Facts:
    rows = []
    for name, value in asdict(fit.settings).items():
        if value is None or value == ():
            continue
        if isinstance(value, tuple):
            rows.append((name, ", ".join("none" if x is None else f"{x:.6g}" for x in value)))
        else:
            rows.append((name, str(value)))
    return Facts((*rows, *fit.versions.items()))
