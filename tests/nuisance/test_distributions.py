"""Quantiles and shapes, against scipy and moments."""

import numpy as np
import pytest
from scipy.special import ndtri

from example_distributions import random_mixtures
from sharpbounds.nuisance.learners.linear import fit_shape


def test_quantiles_are_found_between_far_narrow_modes_from_any_start():
    distribution, near = random_mixtures(3000, 20), None
    for level in (0.5, 0.999, 0.001, 0.3):
        for start in (None, near):
            near = distribution.moments_at_quantile(level, near=start, tolerance=1e-8)
            assert (
                np.abs(ndtri(distribution.continuous_cdf(near.point)) - ndtri(level)).max() < 1e-6
            )


def test_the_shape_of_residuals_keeps_their_moments_and_skew():
    residuals = (np.random.default_rng(0).gamma(2, size=1900) - 2) / np.sqrt(2)
    weights, means, scales = fit_shape(residuals, np.ones(1900), 0.1)
    assert weights @ means == pytest.approx(residuals.mean(), abs=0.01)
    assert weights @ (means**2 + scales**2) == pytest.approx(np.mean(residuals**2), abs=0.02)
    assert weights @ (means**3 + 3 * means * scales**2) > 0.8
