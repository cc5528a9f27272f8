"""What the plot of a curve shows by default, at a point mass and beside a reference."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import sharpbounds as sb
from expected import LITTLE_SUPPORT, allows
from simulated import FORMULA, LINEAR


def drawn(fit, **options):
    return fit.plot(ax=Figure().add_subplot(), **options)


def keys(ax):
    return [each.get_text() for each in ax.get_legend().get_texts()]


def test_two_values_of_gamma_unless_more_are_asked_for(results):
    assert keys(drawn(results)) == ["Γ = 1", "Γ = 1.5", "Estimate"]
    assert len(keys(drawn(results, gamma=[1, 1.2, 1.5]))) == 4


def test_a_point_mass_within_the_curve_is_a_whisker_and_cuts_no_band(table):
    heaped = table.assign(t=table["t"].where(table["t"].abs() > 0.3, 0))
    fit = sb.apo_bounds(FORMULA, heaped, gamma=1, doses=[-1, 0, 1], **LINEAR)
    ax, (_, own, _) = drawn(fit), fit.conf_int().to_numpy()
    assert len(ax.collections) == 1
    assert any(np.array_equal(x.get_xydata(), [[0, own[0]], [0, own[1]]]) for x in ax.lines)


def test_bounds_do_not_shrink_towards_the_reference(results):
    ax = drawn(results, reference=0, doses=[-1, 0, 1], gamma=2)
    assert set(ax.collections[0].get_paths()[0].vertices[:, 0]) == {-1, 1}
    assert {x.get_label(): x.get_xydata().tolist() for x in ax.lines}["Reference"] == [[0, 0]]


def test_a_fragile_finding_is_not_left_in_a_corner(table):
    fit = sb.apo_bounds(FORMULA, table.assign(y=table["y"] - 0.85 * table["t"]), **LINEAR)
    assert fit.critical_gamma(effect=sb.Slope()).point < 1.3
    assert drawn(fit, kind="effect").dataLim.x1 == pytest.approx(1.5)


@pytest.mark.parametrize(("scale", "no_effect"), [("difference", 0), ("ratio", 1)])
def test_the_curve_and_its_unconfounded_band_pass_through_the_reference(results, scale, no_effect):
    ax = drawn(results, reference=0.25, doses=[-1, 1], gamma=1, scale=scale)
    (line,) = (each for each in ax.lines if each.get_label() == "Estimate")
    assert line.get_xydata()[1].tolist() == [0.25, no_effect]
    corners = ax.collections[0].get_paths()[0].vertices
    assert set(corners[corners[:, 0] == 0.25, 1]) == {no_effect}


@allows(LITTLE_SUPPORT)
@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_an_infinite_interval_runs_off_the_plot_and_leaves_the_axis_alone(results, scale):
    within = drawn(results, doses=[-1, 0, 1], gamma=1, reference=0, scale=scale)
    beyond = drawn(results, doses=[-1, 0, 1, 99], gamma=1, reference=0, scale=scale)
    corners = beyond.collections[0].get_paths()[0].vertices
    ends = corners[corners[:, 0] == 99, 1]
    low, high = beyond.get_ylim()
    assert ends.min() < low and ends.max() > high
    assert high - low < 3 * np.ptp(within.get_ylim())
    assert "edge" in beyond.texts[-1].get_text() and "edge" not in within.texts[-1].get_text()


def test_a_title_too_long_for_one_line_is_completed_in_the_caption(results):
    ax = drawn(results, effect=sb.Cap(1.2345, -1.2345))
    assert ax.get_ylabel() == "Difference in mean y"
    assert "holding t between -1.2345 and 1.2345" in " ".join(ax.texts[-1].get_text().split())


@allows(LITTLE_SUPPORT)
@pytest.mark.parametrize("doses", [[-1, -0.5, 0.5, 1], [0.5, 1]])
def test_the_line_passes_through_a_reference_that_is_a_point_mass(doses):
    random = np.random.default_rng(0)
    x, t, noise = random.standard_normal((3, 600))
    t[:200] = 0
    table = pd.DataFrame({"y": t + x + noise + (t == 0), "t": t, "x": x})
    fit = sb.apo_bounds("y ~ t | x", table, doses=doses, gamma=1, **LINEAR)
    line = next(x for x in drawn(fit, reference=0).lines if x.get_label() == "Estimate")
    assert np.interp(0, *line.get_data()) == 0
