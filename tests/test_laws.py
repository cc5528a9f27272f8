"""The closed forms, against a linear program and against sums over a fine grid."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.special import ndtr, ndtri

from sharpbounds.nuisance.distributions import Discrete, Mixture
from sharpbounds.nuisance.distributions.normal_mixture import fit_shape, normal_cdf, normal_density
from sharpbounds.paper import jesson
from sharpbounds.sensitivity import density_ratio as sharp
from simulated import half_width


def column(*values):
    return np.array(values, dtype=float)[:, None]


BODY = Mixture(column(0.5, 0.3, 0.2), column(-1, 0.5, 4), column(0.4, 1, 0.2))
WITH_ATOMS = replace(BODY, atoms=np.array([-1.2, 0.3, 4.1]), atom_weights=column(0.2, 0.25, 0.05))
LOG_BODY = Mixture(column(0.6, 0.4), column(0, 1), column(0.5, 0.3), log_origin=-1.0)
LAWS = {
    "mixture": BODY,
    "atoms": WITH_ATOMS,
    "bounded": replace(WITH_ATOMS, floor=-1.2, ceiling=4.1),
    "log-normal": LOG_BODY,
    "spending": replace(LOG_BODY, atoms=np.array([-0.4]), atom_weights=column(0.3), floor=-0.4),
    "discrete": Discrete(np.array([0.0, 1, 2, 7]), column(0.5, 0.25, 0.2, 0.05)),
}


def support_points(distribution, size=1500):
    """Values and probabilities that stand for the distribution's only row."""
    if isinstance(distribution, Discrete):
        return distribution.values, distribution.probabilities[:, 0]
    z = np.linspace(-7, 7, size)
    values = (distribution.means + distribution.scales * z).ravel()
    chances = (distribution.weights * np.exp(-(z**2) / 2)).ravel()
    if distribution.log_origin is not None:
        values = distribution.log_origin + np.exp(values)
    if distribution.atom_weights is None:
        return values, chances / chances.sum()
    if distribution.floor is not None:
        values = np.clip(values, distribution.floor, distribution.ceiling)
    chances *= (1 - distribution.atom_weights.sum()) / chances.sum()
    return np.append(values, distribution.atoms), np.append(chances, distribution.atom_weights)


def bound(distribution, gamma, side):
    return distribution.mean + sharp.shift(
        distribution.moments_at_quantile(sharp.quantile_level(gamma, side)), gamma, side
    )


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize("gamma", [1.3, 3, 25])
@pytest.mark.parametrize("side", sharp.SIDES)
def test_bounds_solve_the_linear_program(name, gamma, side):
    values, chances = support_points(LAWS[name], 600)
    mass = np.column_stack([chances / gamma, chances * gamma])
    program = linprog(-side * values, A_eq=[np.ones(len(values))], b_eq=[1], bounds=mass)
    assert bound(LAWS[name], gamma, side)[0] == pytest.approx(-side * program.fun, abs=1e-3)


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize("point", [-3, -0.4, 0.3, 2, 6])
def test_a_split_anywhere_gives_the_pseudo_outcomes_moments(name, point):
    distribution, (values, chances) = LAWS[name], support_points(LAWS[name])
    split = distribution.moments_at(np.array([point], dtype=float), squares=True)
    assert split.cdf[0] == pytest.approx(chances @ (values <= point), abs=5e-3)
    for side in sharp.SIDES:
        pseudo = sharp.pseudo_outcome(values, point, 3, side)
        mean = (distribution.mean + sharp.shift(split, 3, side))[0]
        assert mean == pytest.approx(chances @ pseudo, abs=1e-4)
        variance = sharp.pseudo_outcome_variance(split, 3, side)[0]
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
    for side in sharp.SIDES:
        assert [sharp.bernoulli_bound(x, gamma, side) for x in p] == pytest.approx(
            bound(coin, gamma, side)
        )


def random_mixtures(n, spread):
    random = np.random.default_rng(0)
    weights = random.dirichlet([0.3] * 4, n).T
    return Mixture(
        weights, spread * random.normal(size=(4, n)), np.exp(random.normal(-1, 1.5, (4, n)))
    )


def test_quantiles_are_found_between_far_narrow_modes_from_any_start():
    distribution, near = random_mixtures(3000, 20), None
    for level in (0.5, 0.999, 0.001, 0.3):
        for start in (None, near):
            near = distribution.moments_at_quantile(level, near=start, tolerance=1e-8)
            assert (
                np.abs(ndtri(distribution.continuous_cdf(near.point)) - ndtri(level)).max() < 1e-6
            )


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize("gamma", [1.2, 4, 50])
def test_expectiles_match_jessons_grid_search(name, gamma):
    values, chances = support_points(LAWS[name], 500)
    mean = chances @ values
    for side in sharp.SIDES:
        step = side * values >= side * values[:, None]
        ratios = (step @ (chances * (values - mean))) / (1 / (gamma**2 - 1) + step @ chances)
        searched = mean + side * np.max(side * ratios)
        assert jesson.conditional_bound(LAWS[name], gamma, side)[0] == pytest.approx(
            searched, abs=1e-3
        )


@pytest.mark.parametrize("gamma", [1.01, 2, 1000])
def test_jessons_bounds_contain_the_sharp_ones(gamma):
    distribution = random_mixtures(500, 2)
    for side in sharp.SIDES:
        gap = side * (
            jesson.conditional_bound(distribution, gamma, side) - bound(distribution, gamma, side)
        )
        assert gap.min() > -1e-9 and gap.max() > 0


def test_the_shape_of_residuals_keeps_their_moments_and_skew():
    residuals = (np.random.default_rng(0).gamma(2, size=1900) - 2) / np.sqrt(2)
    weights, means, scales = fit_shape(residuals, np.ones(1900), 0.1)
    assert weights @ means == pytest.approx(residuals.mean(), abs=0.01)
    assert weights @ (means**2 + scales**2) == pytest.approx(np.mean(residuals**2), abs=0.02)
    assert weights @ (means**3 + 3 * means * scales**2) > 0.8


def test_the_tabled_normal_cdf_is_scipys():
    z = np.append(np.random.default_rng(0).normal(0, 5, 100_000), [-1e9, -38, 0, 38, 1e9])
    found = normal_cdf(z, normal_density(z))
    np.testing.assert_allclose(found, ndtr(z), atol=1e-10, rtol=0)
    np.testing.assert_allclose(found, ndtr(z), atol=1e-300, rtol=1e-6)
