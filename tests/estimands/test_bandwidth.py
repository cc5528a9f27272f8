"""The pilot that chooses a bandwidth, against known biases and a plain search."""

from types import SimpleNamespace

import numpy as np
import pytest

import sharpbounds as sb
from sharpbounds.nuisance.bandwidth import (
    Bins,
    Pilot,
    bin_residuals,
    curve_pilot,
    design_effect,
    fit_pilot,
)
from simulated import LINEAR


@pytest.mark.parametrize(("size", "correlation"), [(1, 0.0), (10, 0.0), (10, 0.3), (4, 0.9)])
def test_the_design_effect_is_kishs(size, correlation):
    random, clusters = np.random.default_rng(0), np.arange(80_000) // size
    shared, own = random.standard_normal((2, 80_000))
    terms = np.sqrt(correlation) * shared[clusters] + np.sqrt(1 - correlation) * own
    kish = 1 + (size - 1) * correlation
    assert design_effect(terms, clusters, 0 * clusters) == pytest.approx(kish, rel=0.05)
    # Rows of a cluster that lie at other doses don't enter the same local mean.
    assert design_effect(terms, clusters, np.arange(80_000) % size) == 1


def pilot_of(curve):
    random = np.random.default_rng(0)
    position = random.uniform(-2, 2, 20_000)
    residuals = curve(position) + 0.5 * random.standard_normal(20_000)
    bins = bin_residuals(position, residuals, np.full(20_000, 1 / 20_000), 0.04)
    return fit_pilot(bins, np.zeros(len(bins.dose)))


def test_the_pilot_finds_a_kinks_bias_and_a_step():
    line, kink, step = map(pilot_of, (lambda t: t, np.abs, lambda t: 0.5 * (t > 0)))
    # With this kernel, a local quadratic reads |t| at 0 as 45/256 of the bandwidth.
    assert np.sqrt(kink.choose(0, 1, 1).squared_bias) == pytest.approx(45 / 256, rel=0.15)
    assert line.choose(0, 1, 0.1).bandwidth == kink.choose(1.2, 1, 0.1).bandwidth == 1
    assert kink.choose(0, 1, 0.1).bandwidth < 0.3
    assert step.choose(0.1, 1, 0.1).step_chance > 0.95
    assert max(each.choose(0.1, 1, 0.1).step_chance for each in (line, kink)) < 0.05


def test_the_pilot_finds_the_bias_from_kinks_that_only_the_outcome_model_has():
    random = np.random.default_rng(0)
    dose = random.uniform(-2, 2, 40_000)
    table = {"y": random.standard_normal(40_000), "t": dose}
    population = sb.apo_bounds("y ~ t", table, **LINEAR)._bounds.population

    def spike(dose):
        """Too slight for the residuals alone to show."""
        return 0.05 * np.maximum(1 - np.abs(population.locate(dose) - 0.07) / 0.08, 0)

    residuals = population.outcome - spike(population.dose)
    pilot = curve_pilot(population, residuals, lambda t, _: SimpleNamespace(mean=spike(t)))
    # A local quadratic's central weight is 45/32 over the bandwidth. The spike's area is 0.004.
    bias = 0.05 - 45 / 32 * 0.004 / 0.5
    assert np.sqrt(pilot.choose(0.07, 0.5, 0.5).squared_bias) == pytest.approx(bias, rel=0.2)


def test_the_pilots_choice_has_the_least_risk():
    x = np.linspace(-2, 2, 81)
    misfit, variance = np.sin(4 * x), np.full(81, 0.02)
    pilot = Pilot(Bins(x, misfit, variance, np.ones(81)), np.outer(misfit, misfit), 0 * x[1:])

    def risk(bandwidth):
        u = (x - 0.4) / bandwidth
        root = np.sqrt(np.maximum(1 - u**2, 0))
        smoother = (np.linalg.pinv(np.vander(u, 3) * root[:, None]) * root)[-1]
        return smoother**2 @ variance + 6 * (smoother @ misfit - np.sin(1.6)) ** 2

    best = min(1.5 * 2.0 ** -(np.arange(23) / 8), key=risk)
    assert 0.3 < best < 1 and pilot.choose(0.4, 1.5, 0.1).bandwidth == pytest.approx(best)
