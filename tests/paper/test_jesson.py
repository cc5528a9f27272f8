"""Jesson's bounds, against a grid search and the sharp ones."""

import numpy as np
import pytest

from example_distributions import DISTRIBUTIONS, bound, random_mixtures, support_points
from sharpbounds.paper.estimators import jesson
from sharpbounds.sensitivity.model import SIDES


@pytest.mark.parametrize("name", DISTRIBUTIONS)
@pytest.mark.parametrize("gamma", [1.2, 4, 50])
def test_expectiles_match_jessons_grid_search(name, gamma):
    values, chances = support_points(DISTRIBUTIONS[name], 500)
    mean = chances @ values
    for side in SIDES:
        step = side * values >= side * values[:, None]
        ratios = (step @ (chances * (values - mean))) / (1 / (gamma**2 - 1) + step @ chances)
        searched = mean + side * np.max(side * ratios)
        assert jesson(DISTRIBUTIONS[name], gamma, side)[0] == pytest.approx(searched, abs=1e-3)


@pytest.mark.parametrize("gamma", [1.01, 2, 1000])
def test_jessons_bounds_contain_the_sharp_ones(gamma):
    distribution = random_mixtures(500, 2)
    for side in SIDES:
        gap = side * (jesson(distribution, gamma, side) - bound(distribution, gamma, side))
        assert gap.min() > -1e-9 and gap.max() > 0
