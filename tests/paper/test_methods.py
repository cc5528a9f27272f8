"""Every method through the public interface, with the bootstrap."""

import numpy as np
import pytest

import sharpbounds as sb
from expected import CONFOUNDING_LEFT, FEW_DRAWS, LITTLE_SUPPORT, PAPER_BANDWIDTH, allows
from real_tables import real_table
from simulated import FORMULA, LINEAR, assert_invariants, half_width, linear_table

pytestmark = allows(FEW_DRAWS)

VARIANTS = [
    {"method": "calibrated", "inference": "bootstrap"},
    {"method": "jesson"},
    {"method": "doubly_robust", "bandwidth": 0.6, "clip": 0},
    {"method": "doubly_robust", "stabilized": False, "kernel": "gaussian", "bandwidth": 0.3},
    *(
        {
            "method": "partially_robust",
            "form": form,
            "stabilized": stabilized,
            "clip": 0,
            "bandwidth": 0.6,
        }
        for form in ("weight", "tail")
        for stabilized in (True, False)
    ),
    {"method": "partially_robust"},
]


def label(options):
    return "-".join(map(str, options.values()))


@allows(LITTLE_SUPPORT, PAPER_BANDWIDTH)
@pytest.mark.parametrize("options", VARIANTS, ids=label)
def test_each_method_finds_the_bounds_and_keeps_the_invariants(options):
    table = linear_table(2500)
    results = sb.apo_bounds(FORMULA, table, doses=[-0.5, 0.5], n_boot=12, **LINEAR, **options)
    frame = results.summary_frame(gamma=2)
    width = 0.549 if options["method"] == "jesson" else half_width(2)  # the 0.8 expectile
    assert frame["estimate"].tolist() == pytest.approx([10, 11], abs=0.15)
    assert (frame["upper"] - frame["lower"]).tolist() == pytest.approx([2 * width] * 2, abs=0.15)
    assert frame["se_upper"].between(0.015, 0.12).all()
    for uniform in (False, True):
        assert_invariants(results, table["y"], doses=[-9, -3, 0.5, 3.2], uniform=uniform)
    critical = results.critical_gamma(contrast=(0.5, -0.5))
    assert 1.3 < critical.ci <= critical.point < 2.3
    assert results.contrast(0.5, -0.5, gamma=critical.ci)["ci_lower"][0] == pytest.approx(
        0, abs=1e-4
    )


@pytest.mark.parametrize("stabilized", [True, False])
@pytest.mark.parametrize("augmented", [True, False])
def test_ignorability(stabilized, augmented):
    table = linear_table(4000).eval("y = y - 10")
    options = {"stabilized": stabilized, "augmented": augmented, "bandwidth": 0.5, "clip": 0}
    results = sb.apo_bounds(
        FORMULA, table, method="ignorability", n_boot=5, doses=0.5, **LINEAR, **options
    )
    assert results.summary_frame()[["gamma", "estimate"]].iloc[0].tolist() == pytest.approx(
        [1, 1], abs=0.2
    )
    assert "Critical" not in results.summary().as_text()
    assert "often miss the true bounds" in results.summary().as_html()
    for question in (lambda: results.summary_frame(gamma=2), results.critical_gamma):
        with pytest.raises(sb.InputError, match="ignorability"):
            question()


def test_the_public_path_is_the_papers_equation():
    """From the fit's own nuisances, in the user's units, with the dose's density clipped."""
    table = linear_table(500).eval("t = 3 * t")
    results = sb.apo_bounds(
        FORMULA,
        table,
        method="partially_robust",
        stabilized=False,
        bandwidth=2.0,
        n_boot=2,
        doses=1,
        **LINEAR,
    )
    fitted, scaled = results._bounds.predictions, results._fit.scaled
    y, t = scaled.outcome, table["t"].to_numpy()[scaled.sample.rows]
    ((_, distribution),) = fitted.outcome_at(t, np.arange(500))
    density = fitted.propensity.density(t) / t.std()
    density = np.maximum(density, np.quantile(density, 0.1))
    kernel = 0.75 * np.maximum(1 - ((t - 1) / 2) ** 2, 0) / 2
    tilt = 3.0 ** np.sign(y - distribution.moments_at_quantile(0.75).point)
    expected = fitted.at_dose(1.0)[0].mean() + np.mean(
        kernel / density * (y - distribution.mean) * tilt
    )
    expected = scaled.outcome_centre + scaled.outcome_scale * expected
    assert results.summary_frame(gamma=3)["upper"][0] == pytest.approx(expected, abs=1e-9)


def test_the_bootstrap_bandwidth_comes_with_a_warning_and_is_wide(table):
    results = sb.apo_bounds(FORMULA, table, method="doubly_robust", n_boot=20, n_doses=3, **LINEAR)
    with pytest.warns(sb.InferenceWarning, match="favours wide"):
        bandwidths = results.diagnostics()["bandwidth"]
    assert (bandwidths / table["t"].std()).median() == pytest.approx(2.5, abs=0.5)


@allows(CONFOUNDING_LEFT)
def test_trimming_the_counties_leaves_the_papers_rows():
    counties = real_table("pm25")
    with pytest.warns(sb.DataWarning, match="214 most extreme"):
        results = sb.apo_bounds(
            counties.formula, counties.data, method="jesson", trim=0.1, n_boot=2, **LINEAR
        )
    assert results.nobs == 1918
    assert results.summary_frame(gamma=1)["dose"].iloc[[0, -1]].tolist() == pytest.approx(
        [3.27, 7.98], abs=0.01
    )


def test_partially_robust_refuses_ties(table):
    for outcome in (table["y"] > 10, np.maximum(table["y"], 10), table["y"].round()):
        with pytest.raises(sb.InputError, match=r"'y'.*ties.*doubly_robust"):
            sb.apo_bounds(FORMULA, table.assign(y=outcome), method="partially_robust")
