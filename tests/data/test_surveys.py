"""Strata and subpopulations. The R package's tests set them against the package survey."""

import numpy as np
import pandas as pd
import pytest

import sharpbounds as sb
from benchmarks.designs.field import SURVEYS, Additive
from expected import POOR_FIT, allows
from sharpbounds.data.covariances import covariance_of
from sharpbounds.data.sampling import SamplingDesign
from simulated import LINEAR

# The linear learner misses the design's unlike spreads.
pytestmark = allows(POOR_FIT)
TABLE = SURVEYS["unlike_strata"].sample(np.random.default_rng(1))
DESIGN = {"strata": "stratum", "clusters": "psu", "weights": "w"}


def fit(table=TABLE, **options):
    return sb.apo_bounds(
        Additive.formula, table, **{"doses": [-1, 1], **DESIGN, **LINEAR, **options}
    )


def test_units_are_nested_in_strata():
    numbered = fit(TABLE.assign(psu=2 * TABLE["stratum"] + TABLE["psu"]))
    pd.testing.assert_frame_equal(fit().summary_frame(), numbered.summary_frame())
    assert "Design df: 30" in " ".join(str(numbered.summary(detail=True)).split())


def test_the_bootstrap_has_the_variance_of_the_design():
    random, strata = np.random.default_rng(2), np.repeat([0, 1, 2], [2, 3, 7])
    design = SamplingDesign(np.full(12, 1 / 12), np.arange(12), 12, True, strata)
    terms, state = 10 * strata + random.standard_normal(12), np.random.RandomState(0)
    expected = sum(np.var(terms[strata == h], ddof=1) * np.sum(strata == h) for h in range(3))
    assert np.square(covariance_of(design).scores(terms)).sum() == pytest.approx(expected)
    draws = [design.resample(state) @ terms for _ in range(5000)]
    assert np.var(draws) == pytest.approx(expected, rel=0.1)
    drawn = fit(inference="bootstrap").effect(gamma=1)["se_lower"][0]
    assert drawn == pytest.approx(fit().effect(gamma=1)["se_lower"][0], rel=0.3)


def test_a_stratum_of_one_unit_widens_and_is_named():
    lone = fit(TABLE.assign(psu=TABLE["psu"] * (TABLE["stratum"] > 0)))
    assert any("only one sampling unit: '0'" in note for note in lone._fit.sample.notes)
    assert lone.summary_frame()["se_lower"].mean() > fit().summary_frame()["se_lower"].mean()


def test_a_subset_keeps_the_units_in_which_it_has_no_row(tmp_path):
    table = TABLE.assign(age=TABLE["x3"] - 9 * (TABLE["psu"] * TABLE["stratum"] > 25))
    results = fit(table, subset="age > -1")
    assert results.nobs == (table["age"] > -1).sum()
    assert "Design df: 30" in " ".join(str(results.summary(detail=True)).split())
    results.save(tmp_path / "fit")
    for other in (fit(table, subset=table["age"] > -1), sb.load(tmp_path / "fit")):
        pd.testing.assert_frame_equal(other.summary_frame(), results.summary_frame())


def test_levels_of_an_index_can_be_named():
    indexed = fit(TABLE.set_index(["stratum", "psu"]))
    pd.testing.assert_frame_equal(indexed.summary_frame(), fit().summary_frame())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"clusters": ["stratum", "psu", "psu"]}, "one variable or two"),
        ({"subset": "x0"}, "must be true or false"),
        ({"subset": "height > 2"}, "Can't evaluate the `subset`"),
        ({"strata": None}, "strata"),
    ],
)
def test_a_design_that_cannot_be_read_is_refused(options, message):
    with pytest.raises(sb.InputError, match=message):
        fit(**options)
