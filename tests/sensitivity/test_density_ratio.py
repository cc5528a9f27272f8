"""The sharp bounds, against a linear program and against sums over a fine grid."""

import numpy as np
import pytest
from scipy.optimize import linprog

from example_distributions import DISTRIBUTIONS, bound, column, support_points
from sharpbounds.nuisance.distributions import Discrete, Mixture
from sharpbounds.sensitivity.model import SIDES, DensityRatio, gaussian_width
from simulated import half_width


@pytest.mark.parametrize("name", DISTRIBUTIONS)
@pytest.mark.parametrize("gamma", [1.3, 3, 25])
@pytest.mark.parametrize("side", SIDES)
def test_bounds_solve_the_linear_program(name, gamma, side):
    values, chances = support_points(DISTRIBUTIONS[name], 600)
    mass = np.column_stack([chances / gamma, chances * gamma])
    program = linprog(-side * values, A_eq=[np.ones(len(values))], b_eq=[1], bounds=mass)
    assert bound(DISTRIBUTIONS[name], gamma, side)[0] == pytest.approx(
        -side * program.fun, abs=1e-3
    )


@pytest.mark.parametrize("name", DISTRIBUTIONS)
@pytest.mark.parametrize("point", [-3, -0.4, 0.3, 2, 6])
def test_a_split_anywhere_gives_the_pseudo_outcomes_moments(name, point):
    distribution, (values, chances) = DISTRIBUTIONS[name], support_points(DISTRIBUTIONS[name])
    split = distribution.moments_at(np.array([point], dtype=float), squares=True)
    assert split.cdf[0] == pytest.approx(chances @ (values <= point), abs=5e-3)
    for side in SIDES:
        found = DensityRatio().bound(distribution, split, 3, side)
        pseudo, mean = found.pseudo_outcome(values), (distribution.mean + found.shift)[0]
        assert mean == pytest.approx(chances @ pseudo, abs=1e-4)
        variance = found.variance()[0]
        assert variance == pytest.approx(chances @ (pseudo - mean) ** 2, rel=1e-3)
        assert side * (mean - bound(distribution, 3, side)[0]) >= -1e-12, (
            "a wrong quantile only widens"
        )


@pytest.mark.parametrize("gamma", [1, 1.5, 20, 1000])
def test_gaussian_and_bernoulli_closed_forms(gamma):
    normal = Mixture(column(1), column(2), column(3))
    assert bound(normal, gamma, 1) == pytest.approx(2 + 3 * half_width(gamma))
    p = np.array([0, 0.001, 0.3, 0.5, 0.97, 1])
    coin = Discrete(np.array([0.0, 1.0]), np.array([1 - p, p]))
    assert bound(coin, gamma, 1) == pytest.approx(np.minimum(gamma * p, 1 - (1 - p) / gamma))
    assert bound(coin, gamma, -1) == pytest.approx(np.maximum(p / gamma, 1 - gamma * (1 - p)))
    assert gaussian_width(DensityRatio(), gamma) == pytest.approx(half_width(gamma))
