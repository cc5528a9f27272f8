"""What the plot of a curve shows by default, at a point mass and beside a reference."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import sharpbounds as sb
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
