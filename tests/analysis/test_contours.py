"""A contour plot shows what the fit answers at each of its points."""

import numpy as np
import pytest

import sharpbounds as sb
from benchmarks.designs.twins import TWINS
from simulated import LINEAR

FALLS = ("The bound reaches 0", "The 95% interval reaches 0")


def lines_of(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


@pytest.fixture(scope="module")
def twin():
    table = TWINS["linear"].sample(6000, np.random.default_rng(0))
    return sb.apo_bounds("y ~ t | .", table, doses=0, **LINEAR)


@pytest.mark.parametrize("asked", [{"effect": sb.Slope()}, {"contrast": (-1, 1)}])
def test_the_lines_are_the_critical_gammas_under_each_limit(twin, asked):
    lines = lines_of(twin.assuming(r2_outcome=0.01).plot("contour", **asked))
    for name, field in zip(FALLS, ("point", "ci"), strict=True):
        for gamma, r2 in lines[name][[5, 20, -1]]:
            found = twin.assuming(r2_outcome=r2).critical_gamma(**asked)
            assert gamma == pytest.approx(getattr(found, field), rel=0.02)


def test_the_r2_lines_are_where_the_bounds_reach_0(twin):
    lines = lines_of(twin.plot("r2_contour"))
    for name, column in zip(FALLS, ("lower", "ci_lower"), strict=True):
        assert twin.r2_bounds(*lines[name].T)[column].abs().max() < 1e-3


@pytest.mark.parametrize("kind", ["contour", "r2_contour"])
def test_a_twin_that_explains_the_effect_lies_on_the_line(twin, kind):
    ax = twin.plot(kind, groups=["x0"])
    ((x, y),) = [text.xy for text in ax.texts if text.get_text() == "x0"]
    along, heights = lines_of(ax)[FALLS[0]].T
    assert x == pytest.approx(np.interp(y, heights, along), rel=0.15)


def test_an_impossible_twin_is_named(twin):
    ax = twin.plot("r2_contour", groups=["x0"], times=5)
    assert "5 × x0: impossible" in [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_labels_of_crowded_lines_stay_apart(twin):
    ax = twin.plot("contour", gamma=30)
    ax.figure.canvas.draw()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert len(boxes) > 3 and all(box.count_overlaps(boxes) == 1 for box in boxes)
