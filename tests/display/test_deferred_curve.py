"""The curve is worked out only when it is asked for, and is the same whenever that is."""

import pickle
from unittest import mock

import numpy as np
import pytest

import sharpbounds as sb
from sharpbounds.estimands.dose import Dose


@pytest.fixture
def fit():
    x, dose_noise, noise = np.random.default_rng(0).standard_normal((3, 4000))
    dose = 0.3 * x + dose_noise
    table = {"y": dose + x + noise, "t": dose, "x": x}
    return sb.apo_bounds("y ~ t | .", table, outcome_learner="linear", dose_learner="linear")


def test_a_fit_and_its_short_summary_estimate_no_dose(request):
    with mock.patch.object(Dose, "functional", side_effect=RuntimeError("a dose")):
        brief = request.getfixturevalue("fit").summary()
        assert "Slope" in brief.as_text()
        with pytest.raises(RuntimeError, match="a dose"):
            brief.as_csv()


@pytest.mark.parametrize("digits", [None, 6])
def test_a_short_summary_exports_and_pickles_the_whole_spreadsheet(fit, digits):
    pickled = pickle.dumps(fit.summary(digits=digits))
    whole = fit.summary(detail=True, digits=digits).as_csv()
    assert pickle.loads(pickled).as_csv() == whole
    assert fit.summary(digits=digits).as_csv() == whole
    assert len(pickled) < len(pickle.dumps(fit)) / 2


def test_a_saved_or_limited_fit_finds_the_same_doses_when_asked(fit, tmp_path):
    with mock.patch.object(Dose, "functional", side_effect=RuntimeError("a dose")):
        fit.save(tmp_path / "before")
        others = [sb.load(tmp_path / "before"), fit.assuming(r2_outcome=0.1)]
    for other in others:
        assert other.params.equals(fit.params)
    fit.save(tmp_path / "after")
    assert (tmp_path / "after").read_bytes() == (tmp_path / "before").read_bytes()
