"""What an author pastes: labels, notes, the methods paragraph and figures."""

import re

import numpy as np
import pytest
from matplotlib.figure import Figure

import sharpbounds as sb
from expected import FEW_ROWS_IN_TAIL, IMPOSSIBLE_TWIN, LITTLE_SUPPORT, allows
from simulated import FORMULA, LINEAR


@pytest.fixture(scope="module")
def falling(table):
    flipped = table.assign(y=0.75 * table["t"] - table["y"], x=np.exp(table["t"]))
    return sb.apo_bounds("y ~ log(x) | a + b + g", flipped, **LINEAR)


def flowing(printed):
    return " ".join(printed.as_text().split())


@pytest.mark.parametrize(
    ("dose", "per", "words"),
    [
        ("log(x)", np.log(2), "per doubling of x"),
        ("np.log10(x)", np.log10(2), "per doubling of x"),
        ("log(x)", np.log(1.1), "per 1.1-fold rise of x"),
        ("log10(x)", np.log(2), "per 0.693147 units of log10(x)"),
        ("log(x, 2)", np.log(2), "per 0.693147 units of log(x, 2)"),
        ("log(x)", 1000, "per 1000 units of log(x)"),
        ("x", np.log(2), "per 0.693147 units of x"),
    ],
)
def test_a_step_in_a_log_is_named_by_its_factor(dose, per, words):
    assert sb.Slope(per).step(dose) == words


def test_a_table_says_what_its_estimates_are_per(falling, table):
    text = flowing(sb.compare([falling], effect=sb.Slope(np.log(2))))
    assert "Per doubling" in text and "slope per doubling of x" in text
    assert "The row 'Least squares' takes each covariate as linear." in text
    plain, stepped = (
        sb.apo_bounds(FORMULA, table, **LINEAR, **more) for more in ({}, {"direction": {"t": 10}})
    )
    assert "Per 10 10 steps" in flowing(sb.compare([plain, stepped], effect=sb.Slope(10)))
    assert stepped.effect()["estimate"][0] == pytest.approx(10 * plain.effect()["estimate"][0])


def test_the_summary_explains_a_gap_between_its_estimates_only_if_there_is_one(falling, table):
    bend = table["a"] ** 2
    bent = table.assign(t=table["t"] + bend, y=table["y"] - table["t"] + 3 * bend)
    assert "most of the gap" in flowing(sb.apo_bounds(FORMULA, bent, doses=1).summary())
    assert "most of the gap" not in flowing(falling.summary())


@pytest.mark.parametrize("confounds", [0, 1])
def test_a_detailed_summary_lists_the_found_terms_once(table, confounds):
    bend = table["a"] ** 2
    bent = table.assign(t=table["t"] + confounds * bend, y=table["y"] - table["t"] + 3 * bend)
    summary = sb.apo_bounds(FORMULA, bent, doses=1).summary(detail=True)
    assert flowing(summary).count("a bend in a") == summary.as_csv().count("a bend in a") == 1


@allows(IMPOSSIBLE_TWIN)
def test_the_methods_state_their_limits_and_the_references_are_those_cited(falling, tmp_path):
    falling.report(tmp_path / "report.html", groups=["a"])
    *_, methods, cited, _ = (tmp_path / "report.html").read_text("utf-8").split("<h2>")
    assert methods.count("has not been refereed") == methods.count("the average change in") == 1
    authors = ["Baitairian", "Chernozhukov", "Cinelli", "Dorn", "Jesson"]
    assert re.findall(r"<p>(\w+)", cited) == authors


@allows(IMPOSSIBLE_TWIN, LITTLE_SUPPORT)
def test_a_report_warns_of_thin_tails_once(table, tmp_path):
    fit = sb.apo_bounds(FORMULA, table, doses=0, **LINEAR, gamma=[1, 200, 400])
    with pytest.warns(sb.InferenceWarning) as caught:
        fit.report(tmp_path / "report.html", groups=["a"])
    said = [str(x.message) for x in caught if FEW_ROWS_IN_TAIL in str(x.message)]
    assert said and not any("Γ = 200" in text for text in said)


def test_a_forest_plot_keeps_its_lines_out_of_the_legend_and_names_no_absent_boxes(falling):
    ax = falling.plot("effect", by="g", gamma=1, ax=Figure().add_subplot())
    ax.figure.draw_without_rendering()
    (overall,) = (x for x in ax.lines if x.get_label() == "Estimate in all rows")
    assert overall.get_window_extent().y1 < ax.get_legend().get_window_extent().y0 + 1
    assert [text.get_text() for text in ax.texts] == ["Lines: 95% intervals."]


@pytest.mark.parametrize("kind", ["contour", "r2_contour"])
def test_no_red_line_strikes_out_the_label_of_a_contour(falling, kind):
    ax = falling.plot(kind, ax=Figure().add_subplot())
    ax.figure.draw_without_rendering()
    red = [x.get_transform().transform_path(x.get_path()) for x in ax.lines if x.get_lw() > 1.5]
    boxes = [text.get_window_extent() for text in ax.texts]
    assert len(red) == 2 and len(boxes) > 2
    assert not any(line.intersects_bbox(box, filled=False) for line in red for box in boxes)


def test_a_treatment_of_two_levels_is_worded_as_one(table):
    fit = sb.apo_bounds("y ~ z | a + b", table.assign(z=(table["t"] > 1) * 1), gamma=1, **LINEAR)
    assert "with both treatment and outcome" in flowing(sb.compare([fit]))
    for among, level in (("treated", 1), ("untreated", 0)):
        text = flowing(fit.summary(effect=sb.Difference(among=among)))
        assert f"mean is adjusted to the covariates of the rows at level '{level}'" in text
    ax = fit.plot(effect=sb.Difference(), ax=Figure().add_subplot())
    assert ax.get_ylabel() == "Difference in mean y, z = 1 against 0"


def test_an_attributable_fraction_is_called_a_share():
    row = {"share_moved": 0.25}
    meaning = sb.Cap(high=2).meaning("t", "the risk", "attributable", row)
    assert meaning.startswith("the share of the risk that would be prevented by capping t at 2")


def test_the_methods_of_a_cohort_name_its_hazards(table, tmp_path):
    rows = table.assign(time=table["y"].rank(pct=True), died=table.index % 4 > 0)
    fit = sb.apo_bounds("Surv(time, died) ~ t | a", rows, horizon=0.5, doses=1, gamma=1, **LINEAR)
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "modelled by their hazards, those of censoring with networks" in page
    assert "by a ridge regression, and the dose" in page  # a risk has no scale to fit
    assert "by a ridge regression with a fitted scale" in page
    assert "several_horizons" not in page


def test_a_sentence_writes_out_a_large_dose(table):
    rows = table.assign(t=50_000 + 5000 * table["t"])
    fit = sb.apo_bounds("y ~ t | a", rows, **LINEAR)
    assert "between doses 52345 and 50000" in str(fit.critical_gamma(contrast=(52_345, 50_000)))
