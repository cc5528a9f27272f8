"""Raw bounds on the grid of Γ, and what is read between its points."""

import numpy as np
import pytest

import sharpbounds as sb
from expected import POOR_FIT, allows
from sharpbounds.estimands.quantities import at_dose
from sharpbounds.inference import gamma_grid
from sharpbounds.nuisance import population
from simulated import FORMULA, LINEAR, half_width, linear_table


def test_on_sound_data_the_raw_bounds_need_no_clamping(table, results):
    asked, (low, high) = at_dose(0.0), table["y"].agg(["min", "max"])
    for side in (-1, 1):
        raw = [results._bounds.raw(asked, x, side).value for x in gamma_grid.up_to(20)]
        assert (side * np.diff(raw) > 0).all() and low < min(raw) and max(raw) < high
        frame = results.summary_frame(doses=0, gamma=gamma_grid.up_to(20))
        assert frame["upper" if side > 0 else "lower"].tolist() == raw


@allows(POOR_FIT)
def test_a_subsample_for_the_width_changes_little_and_adds_its_variance(monkeypatch):
    table = linear_table(3000).eval("y = t + (y - t - 10 - a + 0.5 * b) * exp(0.7 * b)")
    options = {"doses": 0, "gamma": 5, **LINEAR}
    fit = sb.apo_bounds(FORMULA, table, **options)
    whole = fit.summary_frame().iloc[0]
    monkeypatch.setattr(population, "SUBSAMPLE_ROWS", 100)
    subsampled = sb.apo_bounds(FORMULA, table, **options)
    part = subsampled.summary_frame().iloc[0]
    widths = fit.predict(table).eval("upper - estimate").to_numpy()
    drawn = widths[subsampled._fit.sample.rows[subsampled._bounds.population.subsample]]
    assert part["estimate"] == pytest.approx(whole["estimate"], abs=1e-9)
    assert part["upper"] == pytest.approx(whole["upper"], abs=3.5 * widths.std() / np.sqrt(100))
    added, variance = drawn.var() / 100 - widths.var() / 3000, whole["se_upper"] ** 2
    # The sd of the chance covariance between the drawn widths and their rows' residuals.
    chance = 2 * np.sqrt(added * variance / 3000)
    assert 4 * chance < added / 2
    assert part["se_upper"] ** 2 - variance == pytest.approx(added, abs=4 * chance)


def test_between_the_grids_gammas_the_width_is_a_gaussians():
    results = sb.apo_bounds(FORMULA, linear_table(20_000), doses=0, **LINEAR)
    frame = results.summary_frame(gamma=[1.02, 1.75, 3.4, 8])
    assert (
        (frame["upper"] - frame["lower"]) / 2 / half_width(frame["gamma"])
    ).tolist() == pytest.approx([1] * 4, abs=0.03)
