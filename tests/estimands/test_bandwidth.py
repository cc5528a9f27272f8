"""The pilot that chooses a bandwidth, against known biases and a plain search."""

import numpy as np
import pytest

from sharpbounds.nuisance.bandwidth import Bins, Pilot, bin_residuals, design_effect, fit_pilot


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
