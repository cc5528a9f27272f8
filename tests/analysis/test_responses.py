"""The warning that a panel's units respond differently, where that biases the curve."""

import numpy as np
import pandas as pd
import pytest

import sharpbounds as sb


def fitted(slopes, spreads):
    """Two kinds of unit, each with its slope and the sd of its doses."""
    random = np.random.default_rng(0)
    unit = np.repeat(np.arange(200), 8)
    kind = unit % 2
    t = np.take(spreads, kind) * random.standard_normal(len(unit))
    y = random.standard_normal(200)[unit] + np.take(slopes, kind) * t
    y += 0.5 * random.standard_normal(len(unit))
    table = pd.DataFrame({"y": y, "t": t, "unit": unit, "kind": kind})
    return sb.apo_bounds("y ~ t | kind", table, absorb="unit", doses=[-0.5, 0.5], gamma=1)


def test_a_curve_or_a_policy_that_leans_to_some_units_says_so():
    fit = fitted(slopes=[0, 2], spreads=[0.6, 1.4])
    said = "'unit' don't respond alike: the slope is higher"
    with pytest.warns(sb.InferenceWarning, match=said):
        fit.summary_frame()
    with pytest.warns(sb.InferenceWarning, match=said):
        fit.effect(sb.Shift(by=0.3))
    weighted_by_variance = 2 * 1.4**2 / (0.6**2 + 1.4**2)
    assert fit.effect()["estimate"][0] == pytest.approx(weighted_by_variance, abs=0.08)
    by_kind = fit.effect(sb.Shift(by=0.3), by="kind")["estimate"]
    np.testing.assert_allclose(by_kind[:2], [0, 0.6], atol=0.04)


@pytest.mark.parametrize(("slopes", "spreads"), [([0, 2], [1, 1]), ([1, 1], [0.6, 1.4])])
def test_unlike_slopes_or_unlike_spreads_alone_leave_it_an_average(slopes, spreads):
    shift = fitted(slopes, spreads).effect(sb.Shift(by=0.3))
    assert shift["estimate"][0] == pytest.approx(0.3, abs=0.04)
