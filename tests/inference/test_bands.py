"""Uniform bands and pairs of doses, against Šidák, Bonferroni and the studentised range."""

import numpy as np
import pytest
from scipy.stats import norm, studentized_range

from sharpbounds.inference.estimates import Estimate
from sharpbounds.inference.simultaneous import Band, largest_errors, pair_limits
from simulated import SANDWICH


def test_a_band_lies_between_the_pointwise_and_bonferroni_intervals(results):
    band, pointwise = (
        results.conf_int(gamma=2, uniform=uniform)["ci_upper"] for uniform in (True, False)
    )
    assert (pointwise < band).all() and (
        band < results.conf_int(0.05 / 15, gamma=2)["ci_upper"]
    ).all()
    assert band.index.names == ["gamma", "dose"]
    doses = band.index.get_level_values("dose")
    assert results.conf_int(gamma=2, doses=doses[::-1], uniform=True)["ci_upper"].equals(band[::-1])


def test_a_band_over_independent_doses_is_sidaks():
    estimates = [Estimate(0.0, row, SANDWICH, 1e9) for row in np.eye(6)]
    tail = Band(largest_errors(estimates), 6).tail_of_each(0.025)
    assert norm.isf(tail) == pytest.approx(norm.ppf(0.975 ** (1 / 6)), abs=0.04)


def test_a_band_of_contrasts_is_wider_and_ignores_the_order(results):
    doses = [-1, 0, 0.5, 1]
    plain, band = (results.contrast(doses, 0, gamma=2, uniform=x) for x in (False, True))
    assert (band["ci_upper"] > plain["ci_upper"]).tolist() == [True, False, True, True]
    turned = results.contrast(doses[::-1], 0, gamma=2, uniform=True)
    assert turned["ci_upper"].tolist() == band["ci_upper"].tolist()[::-1]


def test_pairs_of_independent_doses_follow_the_studentised_range():
    lowers = [Estimate(0.0, row, SANDWICH, 1e9) for row in np.eye(5)]
    expected = studentized_range.ppf(0.95, 5, np.inf)
    assert -pair_limits(lowers, lowers, 0.05) == pytest.approx(expected, abs=0.06)
