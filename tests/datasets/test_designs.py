"""The designs' true bounds, against large samples and a second derivation."""

import numpy as np
import pytest

import sharpbounds as sb
from benchmarks.designs.curves import DESIGNS, HARD_CASES
from benchmarks.designs.noise import true_bound
from sharpbounds.datasets import PaperDesign, SkewedDesign


@pytest.mark.parametrize(("design", "name"), [(PaperDesign(), "paper"), (SkewedDesign(), "skewed")])
def test_public_designs_agree_with_the_studys(design, name):
    twin = DESIGNS[name]
    for row in design.true_bounds(twin.doses, gamma=[1, 5]).itertuples():
        expected = [twin.bound(row.dose, row.gamma, side) for side in (-1, 1)]
        assert [row.lower, row.upper] == pytest.approx(expected, abs=2e-3)
    sample = design.sample(100_000, seed=1)
    distribution = twin.outcome(sample["t"].to_numpy(), twin.columns(sample))
    for level in (0.1, 0.5, 0.9):
        is_below = sample["y"] <= distribution.quantile(level)
        for rows in (sample["t"] > twin.doses[3], sample["x0"] < -0.5):
            assert is_below[rows].mean() == pytest.approx(level, abs=0.01)
    assert np.quantile(sample["t"], [0.1, 0.9]) == pytest.approx(twin.doses[::4], rel=0.02)


@pytest.mark.parametrize("name", ["binary", "spending", "heavy_tails", "skewed", "counts"])
def test_true_bounds_are_the_weighted_quantile_function(name):
    design = (DESIGNS | HARD_CASES)[name]
    distribution, levels = (
        design.outcome(1.0, design.population[:, :1]),
        (np.arange(60_000) + 0.5) / 60_000,
    )
    quantiles = distribution.quantile(levels)
    assert true_bound(distribution, 3, 1) == pytest.approx(
        np.mean(quantiles * np.where(levels > 0.75, 3, 1 / 3)), rel=3e-3
    )
    assert true_bound(distribution, 3, -1) == pytest.approx(
        np.mean(quantiles * np.where(levels < 0.25, 3, 1 / 3)), rel=3e-3, abs=1e-3
    )


def test_the_papers_true_curve_is_the_mean_potential_outcome():
    design = PaperDesign()
    sample = design.sample_with_hidden(400_000)
    index, hidden = (
        0.2 * sample.filter(like="x").sum(axis=1),
        sample.filter(like="u") @ [0.4, 0.7, 0.7],
    )
    means = [np.mean(t - 0.3 * index * np.exp(-t * index) - hidden * index) for t in (-1, 1.5)]
    assert design.true_curve([-1, 1.5]) == pytest.approx(means, abs=0.01)
    assert np.mean(1 / sample["ratio"]) == pytest.approx(1, abs=0.02)


def test_the_oracle_gamma():
    assert PaperDesign().oracle_gamma() == pytest.approx(9.6, rel=0.05)
    assert PaperDesign(beta_u=0).oracle_gamma(n=100) == pytest.approx(1)
    with pytest.raises(sb.InputError, match="gamma_u"):
        PaperDesign(p_u=2)
