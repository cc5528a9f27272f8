"""An E-value, and any ratio, is given only of what its definition is about."""

import numpy as np
import pandas as pd
import pytest

import sharpbounds as sb
from simulated import LINEAR


@pytest.fixture(scope="module")
def risks():
    random = np.random.default_rng(3)
    x, t = random.normal(size=(2, 3000))
    return pd.DataFrame({"x": x, "t": t, "y": random.random(3000) < 0.1 * np.exp(0.6 * t)})


@pytest.mark.parametrize("cap", [sb.Cap(high=0.8), sb.Cap(low=-0.3)])
def test_a_confounder_as_strong_as_a_caps_e_value_just_explains_it(risks, cap):
    """It can multiply or divide only the moved rows' risk, by E²/(2E − 1) at most."""
    fit = sb.apo_bounds("y ~ t | x", risks, **LINEAR)
    is_moved = risks["t"].clip(cap.low, cap.high) != risks["t"]
    observed = (risks["y"] & is_moved).mean()
    under_cap = observed + fit.effect(cap, gamma=1)["estimate"][0]
    found = fit.e_value(effect=cap)
    bias = found.point**2 / (2 * found.point - 1)
    assert bias == pytest.approx(max(observed / under_cap, under_cap / observed), rel=1e-4)
    assert (found.ci > 1) == (fit.effect(cap, gamma=1)["p_value"][0] < 0.05)
    assert found.ci < found.point and "in the rows that it moves" in str(found)
    assert f"E-value,{found.ci:.3f}" in sb.compare([fit], effect=cap, gamma=1).as_csv()


@pytest.mark.parametrize("outcome", ["log(y)", "np.log10(y)", "I(100 * log(y))"])
def test_a_logged_outcome_has_no_ratio_which_would_depend_on_its_units(table, outcome):
    fit = sb.apo_bounds(f"{outcome} ~ t | a", table, **LINEAR)
    for ask in (
        fit.e_value,
        lambda: fit.effect(scale="ratio"),
        lambda: fit.effect(sb.Cap(0), scale="attributable"),
        lambda: fit.contrast(1, 0, scale="ratio"),
        lambda: fit.plot(reference=0, scale="ratio"),
        lambda: fit.plot("contrast", scale="ratio"),
        lambda: sb.compare([fit], scale="ratio"),
    ):
        with pytest.raises(sb.InputError, match=r"is a log.*geometric means"):
            ask()


def test_an_event_that_is_defined_by_a_log_has_a_ratio(table):
    fits = [
        sb.apo_bounds(f"{y} ~ t | a", table, **LINEAR) for y in ("I(log(y / 10) > 0)", "I(y > 10)")
    ]
    assert fits[0].e_value().point == pytest.approx(fits[1].e_value().point)
