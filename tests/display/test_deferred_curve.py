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


def test_a_fit_that_is_saved_at_once_holds_its_default_doses(fit, tmp_path):
    fit.save(tmp_path / "fit")
    assert sb.load(tmp_path / "fit")._fit.settings.doses == tuple(fit.params.index)
