"""Bounds for given covariates, against the closed forms."""

import numpy as np
import pandas as pd

from simulated import half_width


def test_predictions_approach_the_conditional_bounds(large):
    people = pd.DataFrame({"a": [0.5, -1], "b": [0, 1], "g": ["v", "u"]}, index=[7, 7])
    frame = large.predict(people, doses=[0, 0.5], gamma=[1, 3])
    mean = frame["dose"] + np.array([11.5, 8.5])[frame["row"]]
    width = half_width(frame["gamma"])
    np.testing.assert_allclose(
        frame[["lower", "estimate", "upper"]].T, [mean - width, mean, mean + width], atol=0.1
    )
