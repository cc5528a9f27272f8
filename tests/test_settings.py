"""Options that can't be right are refused by name."""

import numpy as np
import pytest

import sharpbounds as sb
from simulated import FORMULA, LINEAR


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gamma": 0.9}, "gamma.*from 1"),
        ({"gamma": [2, 1001]}, "1001"),
        ({"gamma": []}, "at least one"),
        ({"doses": [1, np.nan]}, "doses.*finite"),
        ({"alpha": 0.95}, "0.05 for 95%"),
        ({"method": "calibrate"}, 'Did you mean "calibrated"'),
        ({"form": "tail"}, "no option `form`"),
        ({"trim": 0.1}, "no option `trim`"),
        ({"method": "jesson", "bandwidth": 1}, "no option `bandwidth`"),
        ({"method": "doubly_robust", "augmented": True}, "no option `augmented`"),
        ({"method": "jesson", "inference": "analytic"}, "analytic"),
        ({"method": "ignorability", "gamma": 2}, "gamma must be 1"),
        ({"bandwidth": "bootstrap"}, "paper's methods"),
        ({"bandwidth": 0}, "above 0"),
        ({"folds": 500}, "folds"),
        ({"n_doses": 2.5}, "whole number"),
        ({"seed": -1}, "seed"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"device": "abacus"}, "abacus"),
        ({"outcome_learner": "forrest"}, '"forest"'),
        ({"dose_learner": 3}, "dose_learner"),
        ({"outcome_learner": "forest", "inference": "bootstrap"}, "built-in"),
        ({"tune": True, **LINEAR}, "neither learner"),
    ],
)
def test_bad_options_are_refused(table, options, message):
    with pytest.raises(sb.InputError, match=message):
        sb.apo_bounds(FORMULA, table, **options)
