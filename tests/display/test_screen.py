"""The summary on one screen, and the table of a journal."""

import csv
import io
import pickle
import re
from functools import partial

import numpy as np
import pytest

import sharpbounds as sb
from expected import LITTLE_SUPPORT, allowing
from sharpbounds.analysis.overview import round_gammas
from sharpbounds.bridge import convert, requests
from simulated import FORMULA, LINEAR, usual


@pytest.fixture(scope="module")
def weak(table):
    return table.assign(y=table["y"] - 0.75 * table["t"], site=np.arange(len(table)) % 25)


@pytest.fixture(scope="module")
def fragile(weak):
    return sb.apo_bounds(FORMULA, weak, **LINEAR)


def row(text, name):
    (line,) = re.findall(f"^{re.escape(name)}  .*", text, re.MULTILINE)
    return re.split(" {2,}", line)[1:]


def shown_gammas(summary):
    return [float(x) for x in re.findall(r"^Γ = ([\d.]+)  ", summary.as_text(), re.MULTILINE)]


def test_the_summary_is_one_screen_with_one_verdict(fragile):
    text, plain = fragile.summary().as_text(), fragile.effect(gamma=1).iloc[0]
    assert len(text.splitlines()) <= 30 and text.count("Critical Γ") == 1
    estimate, se, p_value, *limits = row(text, "Slope")
    expected = plain[["estimate", "se_lower", "ci_lower", "ci_upper"]].tolist()
    assert [*map(float, (estimate, se, *limits))] == pytest.approx(expected, abs=6e-4)
    assert p_value == "<0.001" and row(text, "Least squares")[0] == estimate
    for verdict in (fragile.critical_gamma(effect=sb.Slope()), fragile.robustness_value()):
        assert str(verdict) in " ".join(text.split())
    assert "Seed" not in text and "Seed" in fragile.summary(detail=True).as_text()
    assert "se lower" in fragile.summary(doses=0).as_text()


def test_the_values_of_gamma_flank_the_critical_one_unless_they_were_chosen(fragile, weak):
    first, *_, below, above = shown_gammas(fragile.summary())
    assert 1 < first < below < fragile.critical_gamma(effect=sb.Slope()).ci < above
    assert shown_gammas(fragile.summary(gamma=[2, 3])) == [2, 3]
    assert shown_gammas(sb.apo_bounds(FORMULA, weak, gamma=4, doses=0, **LINEAR).summary()) == [4]
    for critical in np.geomspace(1.001, 999, 200):
        gammas = round_gammas(critical)
        assert gammas == sorted(set(gammas)) and gammas[0] < critical <= gammas[-1]


def test_programs_still_read_the_fits_own_values(fragile):
    rows = list(csv.reader(io.StringIO(fragile.summary().as_csv())))
    assert [x[0][4:] for x in rows if x and x[0].startswith("Γ = ")] == ["1", "1.5", "2", "3"]
    assert sum(len(x) == 9 for x in rows) == 1 + len(fragile.summary_frame())
    assert fragile.summary(detail=True).as_csv() == fragile.summary().as_csv()


def test_a_warning_about_what_is_not_shown_stays_out(weak):
    with allowing(LITTLE_SUPPORT):
        fit = sb.apo_bounds(FORMULA, weak, doses=[0, 9], **LINEAR)
    assert "support" not in fit.summary().as_text()
    with pytest.warns(sb.SupportWarning, match="Dose 9 has little support"):
        assert "Dose 9 has little support" in fit.summary(detail=True).as_text()


def test_digits_and_pickles_keep_the_screen(fragile):
    summary = pickle.loads(pickle.dumps(fragile.summary(digits=6)))
    assert row(summary.as_text(), "Slope")[0] == f"{fragile.effect()['estimate'][0]:#.6g}"


def test_the_cells_that_r_keeps_give_every_export_with_other_digits(fragile):
    for make in (partial(fragile.summary, detail=True), partial(sb.compare, [fragile])):
        cells = convert.exports(make())["cells"]
        assert requests.export(cells, 6) == convert.exports(make(digits=6))


def test_a_comparison_is_a_journals_table(fragile, weak):
    within = sb.apo_bounds(FORMULA, weak, absorb="site", clusters="site", doses=0, **LINEAR)
    flat = weak.assign(y=weak["y"] - usual(fragile).estimate * weak["t"])
    fits = [fragile, within, sb.apo_bounds(FORMULA, flat, doses=0, **LINEAR)]
    table, rows = sb.compare(fits, gamma=1, stars=True), [x.effect(gamma=1).iloc[0] for x in fits]
    text = table.as_text()
    assert row(text, "Estimate") == [*(f"{x['estimate']:.3f}***" for x in rows[:2]), "0.000"]
    assert row(text, "Standard error") == [f"({x['se_lower']:.3f})" for x in rows]
    assert row(text, "Its standard error") == [f"({usual(x).se:.3f})" for x in fits]
    assert row(text, "Robustness value") == [f"{x.robustness_value().ci:.3f}" for x in fits]
    assert row(text, "Effects of site") == ["No", "Yes", "No"]
    assert row(text, "Clusters") == ["25", ""]
    assert f"Standard error,{rows[0]['se_lower']:.3f}," in table.as_csv()
    assert "*" not in sb.compare(fits, gamma=1).as_text()
    ratios = sb.compare([fragile], scale="ratio", gamma=1).as_text()
    assert row(ratios, "E-value") == [f"{fragile.e_value().ci:.3f}"] and row(ratios, "Poisson")
