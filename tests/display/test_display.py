"""Summaries, plots and the report."""

import csv
import io
import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot, rcParams
from matplotlib.figure import Figure

import sharpbounds as sb
from expected import (
    DROPPED_ROWS,
    FEW_DRAWS,
    FEW_ROWS_IN_TAIL,
    IMPOSSIBLE_TWIN,
    LITTLE_SUPPORT,
    PAPER_BANDWIDTH,
    POOR_FIT,
    allowing,
    allows,
)
from sharpbounds.display.formatting import formatted
from simulated import FORMULA, LINEAR

OUTCOME, DOSE, COVARIATE = "=cost $_{a}$ & 5%", "<script>dose</script>", "$\\bad$ <b>"
KINDS = ["bounds", "contrast", "effect", "benchmark", "support"]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def awkward(table):
    table = table.rename(columns={"y": OUTCOME, "t": DOSE, "a": COVARIATE})
    table.loc[:2, "b"] = np.nan
    with allowing(DROPPED_ROWS):
        return sb.apo_bounds(f"`{OUTCOME}` ~ `{DOSE}` | .", table, n_doses=4, **LINEAR)


def tags(html):
    found, parser = [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: found.append((tag, dict(attributes)))
    parser.feed(html)
    return found


def test_the_summary_prints_the_frames_numbers_and_what_they_mean(results):
    summary, frame = results.summary(detail=True), results.summary_frame()
    rows = [line.split() for line in str(summary).splitlines() if re.fullmatch(r"[-\d. ]*\d", line)]
    estimates = frame.query("gamma == 1")[["gamma", "dose", "estimate", "se_lower"]]
    estimates = estimates.join(frame[["ci_lower", "ci_upper"]])
    bounds = frame.query("gamma > 1")[["gamma", "dose", *frame.columns[3:9]]]
    np.testing.assert_allclose(np.array(rows[: len(estimates)], float), estimates, atol=0.006)
    np.testing.assert_allclose(np.array(rows[len(estimates) :], float), bounds, atol=0.006)
    text = " ".join(summary.as_text().split())
    assert f"at least as strong as Γ = {results.critical_gamma().ci:.2f}" in text
    assert max(map(len, str(summary).splitlines())) <= 88


@pytest.mark.parametrize(("alpha", "ends"), [(0.2, ["[0.1", "0.9]"]), (0.01, ["[0.005", "0.995]"])])
def test_the_summary_shows_the_level_asked_for(results, alpha, ends):
    options = {"alpha": alpha, "gamma": 2, "doses": 0}
    rows = list(csv.reader(io.StringIO(results.summary(**options).as_csv())))
    place = next(i for i, row in enumerate(rows) if row[:2] == ["gamma", "dose"])
    assert rows[place][-2:] == ends
    limits = results.conf_int(**options).to_numpy()[0]
    assert [float(cell) for cell in rows[place + 1][-2:]] == pytest.approx(limits, abs=0.006)


@pytest.mark.parametrize(
    ("values", "resolution", "expected"),
    [
        ([252.123, -0.001], 3.2, ["252.1", "0.0"]),
        ([1e9 + 0.256], 0.1, ["1000000000.26"]),
        ([1.2341e-9], 2e-11, ["1.234e-09"]),
        ([0.0], 0.0, ["0.0"]),
    ],
)
def test_digits_follow_the_standard_error(values, resolution, expected):
    assert formatted(values, resolution) == expected


def test_users_text_stays_text(awkward):
    summary = awkward.summary()
    assert OUTCOME in summary.as_text()
    assert "script" not in dict(tags(summary.as_html())) and "&lt;script&gt;" in summary.as_html()
    assert r"=cost \$\_\{a\}\$ \& 5\%" in summary.as_latex() and summary.as_latex().isascii()
    assert ["Outcome", f"'{OUTCOME}"] in csv.reader(io.StringIO(summary.as_csv()))


@pytest.mark.parametrize("kind", KINDS)
@allows(IMPOSSIBLE_TWIN)
def test_plots_draw_awkward_names_on_the_axes_given(awkward, kind):
    settings, (figure, ax) = dict(rcParams), pyplot.subplots()
    assert awkward.plot(kind, ax=ax) is ax
    figure.canvas.draw()
    texts = [ax.get_xlabel(), ax.get_ylabel(), *(each.get_text() for each in ax.get_yticklabels())]
    assert "\n" not in ax.get_xlabel() + ax.get_ylabel()
    texts += [each.get_text() for each in ax.texts]
    assert any((COVARIATE if kind == "benchmark" else DOSE) in text for text in texts)
    assert dict(rcParams) == settings


@allows(LITTLE_SUPPORT)
def test_the_bands_are_the_intervals_and_weak_doses_are_marked(results):
    options = {"gamma": [3, 1], "doses": [1, -1, 0, 9]}
    ax, frame = results.plot(**options), results.summary_frame(**options)
    for band, gamma in zip(ax.collections, (1, 3), strict=True):
        limits = frame.loc[(frame["gamma"] == gamma) & frame["supported"], ["ci_lower", "ci_upper"]]
        assert set(band.get_paths()[0].vertices[:, 1]) >= set(limits.to_numpy().ravel())
    marks = {line.get_label(): list(line.get_xdata()) for line in ax.lines}
    assert marks["Little support"] == [9]


@allows(IMPOSSIBLE_TWIN)
def test_the_critical_value_is_marked(results):
    for kind, null in (("contrast", {"contrast": (1, 0)}), ("benchmark", {"effect": sb.Slope()})):
        (line,) = [
            x for x in results.plot(kind, **null).lines if x.get_label().startswith("Critical")
        ]
        assert line.get_xdata()[0] == results.critical_gamma(**null).ci
    with pytest.raises(sb.InputError, match="kind"):
        results.plot("curve")


@allows(IMPOSSIBLE_TWIN)
def test_the_report_is_whole_and_self_contained(awkward, tmp_path):
    awkward.report(tmp_path / "report.html")
    html = (tmp_path / "report.html").read_text(encoding="utf-8")
    links = [x.get("src") or x.get("href") for _, x in tags(html) if {"src", "href"} & set(x)]
    assert len(links) == 4 and all(link.startswith("data:image/png") for link in links)
    assert not {"script", "b", "link"} & set(dict(tags(html)))
    for part in ("3 as incomplete", "Baitairian", "(noise)", "Effective rows", "numpy", "seed"):
        assert part in html
    assert not pyplot.get_fignums()


@allows(FEW_DRAWS, PAPER_BANDWIDTH, POOR_FIT)
def test_a_report_without_covariates_or_confounding(table, tmp_path):
    results = sb.apo_bounds("y ~ t", table, method="ignorability", n_boot=3, n_doses=1, **LINEAR)
    results.report(tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("<img") == 2


def test_a_dose_with_few_levels_is_not_drawn_as_a_curve(table):
    results = sb.apo_bounds(FORMULA, table.assign(t=table["t"].round().clip(-1, 1)), **LINEAR)
    lines = {line.get_label(): list(line.get_xdata()) for line in results.plot().lines}
    assert lines["Point mass"] == [-1, 0, 1] and lines["Estimate"] == []


@allows(IMPOSSIBLE_TWIN)
def test_the_summary_and_the_report_lead_with_the_finding(results, tmp_path):
    for export in ("as_html", "as_latex", "as_csv"):
        assert "capping t at 1, which moves" in getattr(results.summary(effect=sb.Cap(1)), export)()
    results.report(tmp_path / "report.html", effect=sb.Shift(-0.5))
    first, *_, methods, _, _ = (tmp_path / "report.html").read_text("utf-8").split("<h2>")[1:]
    size = f"{results.effect(sb.Shift(-0.5))['estimate'][0]:.3f}"
    assert "lowering t by 0.5" in first and size in first
    assert "adjusted for a, b, g." in methods and f"by {size}" in methods


def test_the_benchmark_plot_sets_equivalent_gammas_beside_the_critical_one(results):
    lines = {
        line.get_label(): list(line.get_xdata())
        for line in results.plot("benchmark", times=0.5).lines
    }
    expected = results.benchmark(effect=sb.Slope(), times=0.5)["equivalent_gamma"]
    assert (
        sorted(lines["Equivalent Γ, 0.5 times as strong"]) == sorted(expected)
        and "Median" not in lines
    )


def test_plots_by_group_and_against_a_reference(results):
    lines = {x.get_label(): x.get_ydata() for x in results.plot(by="g", doses=[0, 1]).lines}
    expected = results.subgroups("g", doses=[0, 1], gamma=1).query("group == 'v'")["estimate"]
    assert list(lines["g: v"]) == expected.tolist()
    ax = results.plot("effect", by="g", gamma=1)
    assert list(ax.lines[0].get_xdata()) == results.effect(by="g", gamma=1)["estimate"].tolist()
    ax = results.plot(reference=0, scale="ratio", doses=[-1, 1], gamma=1)
    (line,) = [each for each in ax.lines if each.get_label() == "Estimate"]
    ratios = results.contrast([-1, 0, 1], 0, scale="ratio", gamma=1)["estimate"]
    assert ax.get_yscale() == "log" and list(line.get_ydata()) == ratios.tolist()
    with pytest.warns(sb.SharpboundsWarning, match="no use of `by`"):
        results.plot("support", by="g")


def test_a_comparison_has_a_column_for_each_fit(results, awkward):
    table = sb.compare({"=A & <b>": results, "B": awkward}, gamma=[1, 2], effect=sb.Cap(0))
    rows = {row[0]: row[1:] for row in csv.reader(io.StringIO(table.as_csv())) if row}
    assert rows[""] == ["'=A & <b>", "B"] and rows["Rows used"] == ["800", "797"]
    for column, fit in enumerate((results, awkward)):
        row = fit.effect(sb.Cap(0), gamma=2).iloc[0]
        assert rows["Γ = 2: bounds"][column] == f"[{row['lower']:.3f}, {row['upper']:.3f}]"
        assert rows["Critical Γ"][column] == f"{fit.critical_gamma(effect=sb.Cap(0)).ci:.2f}"
    assert r"=A \& \textless{}b" in table.as_latex() and table.as_latex().isascii()
    assert "script" not in dict(tags(table.as_html())) and str(table) == table.as_text()
    with pytest.raises(sb.InputError, match="a name of its own"):
        sb.compare(results)


def test_a_comparison_says_what_each_cohort_fit_measures(table):
    cohort = table.assign(died=table["b"] < 1)
    fits = [
        sb.apo_bounds("Surv(y, died) ~ t | a", cohort, doses=0, folds=2, **LINEAR, **options)
        for options in ({"horizon": 10.25}, {"horizon": 11, "measure": "rmst"})
    ]
    row = "Measure,risk of an event by y = 10.25,mean of y up to 11"
    assert row in sb.compare(fits, gamma=1).as_csv().splitlines()


@allows(LITTLE_SUPPORT, FEW_ROWS_IN_TAIL)
def test_groups_are_drawn_in_their_order_and_each_in_its_own_style(table):
    names = list("hgfedcba")
    zones = pd.Categorical.from_codes(np.arange(len(table)) % 8, names)
    results = sb.apo_bounds("y ~ t | g", table.assign(g=zones), doses=[0, 0.5], **LINEAR)
    legend = results.plot(by="g", gamma=1, ax=Figure().subplots()).get_legend()
    keys = dict(
        zip((x.get_text()[-1] for x in legend.get_texts()), legend.legend_handles, strict=True)
    )
    assert list(keys)[:8] == names
    assert len({(keys[x].get_color(), keys[x].get_marker()) for x in names}) == 8
