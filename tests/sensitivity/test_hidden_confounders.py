"""Confounders that are simulated: the truth is within the bounds, and the worst attain them."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import sharpbounds as sb
from expected import allows
from simulated import LINEAR, linear_table

N, GAMMA = 40_000, 2.0
STUCK = "stay where they are"


def assert_attained(row, true, side):
    """Within 5% of the bound's distance from the estimate, give or take sampling error."""
    width, error = abs(row[side] - row["estimate"]), 2.5 * row[f"se_{side}"]
    assert row["ci_lower"] - error <= true <= row["ci_upper"] + error
    assert abs(row[side] - true) < 0.05 * width + error and error < 0.25 * width


@pytest.mark.parametrize("question", ["slope", "contrast", "shift"])
def test_a_confounder_with_two_values_attains_the_limit_on_the_outcome(question):
    """It lies on a circle. At each dose one arc is Γ times rarer, and the other commoner."""
    random, r2, arc = np.random.default_rng(0), 0.2, GAMMA / (1 + GAMMA)
    x, t, noise = random.standard_normal((3, N))
    is_rare = random.random(N) < 1 - arc
    u = 50 * t + np.where(is_rare, random.uniform(0, arc, N), random.uniform(arc, 1, N))

    def outcome(dose, u):
        # It raises the outcome where the effect's Riesz representer is positive.
        sign = np.sign(dose - 0.25 * (question == "shift"))
        hidden = ((u - 50 * dose) % 1 < arc) - (1 - arc)
        return dose + x + sign * hidden * np.sqrt(r2 / arc / (1 - arc)) + np.sqrt(1 - r2) * noise

    table, others = pd.DataFrame({"y": outcome(t, u), "t": t, "x": x}), random.permutation(u)
    fit = sb.apo_bounds("y ~ t | x", table, doses=1, gamma=GAMMA, **LINEAR).assuming(r2_outcome=r2)
    if question == "slope":
        row, true = fit.effect(), t @ outcome(t, others) / (t @ t)
    elif question == "contrast":
        row, true = fit.contrast(1, -1), np.mean(outcome(1.0, u) - outcome(-1.0, u))
    else:
        row, true = (
            fit.effect(sb.Shift(0.5)),
            np.mean(outcome(t + 0.5, others) - outcome(t, others)),
        )
    assert_attained(row.iloc[0], true, "upper")


@pytest.mark.parametrize("side", ["lower", "upper"])
def test_a_confounder_that_modifies_the_effect_attains_a_caps_bound(large_linear, side):
    """It is uniform. Its top is Γ times commoner above the cap, and its bottom at the cap."""
    table, cap, tail = linear_table(30_000), 0.7, 1 / (1 + GAMMA)
    moved, sign = table[table["t"] > cap], 1 if side == "upper" else -1
    noise = sign * moved.eval("y - 10 - t - a + 0.5 * b - (g == 'v')", engine="python")
    u = np.interp(norm.cdf(noise), [0, tail, 1], [0, 1 - tail, 1])
    at_cap = norm.ppf(np.interp(u, [0, tail, 1], [0, 1 - tail, 1]))
    true = (cap - moved["t"] + sign * (at_cap - noise)).sum() / len(table)
    row = large_linear.effect(sb.Cap(cap), gamma=GAMMA).iloc[0]
    assert 0.25 < row["share_moved"] < 0.3
    assert_attained(row, true, side)


@allows(STUCK, "seems to jump")
@pytest.mark.parametrize("modification", [0, 1])
def test_the_truth_is_within_the_bounds(modification):
    """The confounder multiplies the dose's density by 1/Γ to 2 − 1/Γ, and explains up to half."""
    random = np.random.default_rng(1)
    x, noise, u = *random.standard_normal((2, N // 2)), random.choice([-1, 1], N // 2)
    size = random.random(N // 2)
    t = np.where(random.random(N // 2) < (1 + u * (1 - 1 / GAMMA)) / 2, size, -size)

    def outcome(dose, u=u):
        return x + u * (1 + modification * dose) / (1 + modification) + noise

    table = pd.DataFrame({"y": outcome(t), "t": t, "x": x})
    fit = sb.apo_bounds("y ~ t | x", table, doses=0.5, gamma=GAMMA, **LINEAR)
    truths = {sb.Slope(): 0.0, sb.Cap(low=0.5): np.mean(outcome(t.clip(0.5)) - outcome(t))}
    truths |= {sb.Cap(-0.5): np.mean(outcome(t.clip(None, -0.5)) - outcome(t))}
    truths |= {} if modification else {sb.Shift(0.2): 0.0}
    for each in (fit, fit.assuming(r2_outcome=0.5)):
        tables = {x: each.effect(x) for x in truths} | {None: each.contrast(0.5, -0.5)}
        for effect, found in tables.items():
            assert found["ci_lower"][0] <= truths.get(effect, 0) <= found["ci_upper"][0]
    assert fit.effect(gamma=1)["ci_lower"][0] > 0.2


@allows("seems to jump", "Few rows lie", "the most extreme outcome", STUCK)
def test_a_floor_holds_for_those_whom_it_moves_and_no_policy_passes_the_limits():
    """Only carriers fall ill, at high doses, which they get a third as often as the others."""
    random = np.random.default_rng(2)
    carrier, x = random.random(8000) < 0.5, random.standard_normal(8000)
    t = random.random(8000) + (random.random(8000) < np.where(carrier, 0.25, 0.75))
    table = pd.DataFrame({"y": 1.0 * (carrier & (t > 1.2)), "t": t, "x": x})
    fit, moved = sb.apo_bounds("y ~ t | x", table, doses=1.6), t < 1.6
    row = fit.effect(sb.Cap(low=1.6), gamma=2).iloc[0]
    assert row["lower"] < np.mean(moved * (carrier - table["y"])) < row["upper"]
    for effect, rows in ((sb.Cap(low=1.6), moved), (sb.Shift(-0.5), t - 0.5 >= t.min())):
        frame, events = fit.effect(effect, gamma=[4, 1000]), np.mean(rows * table["y"])
        assert frame["lower"].min() == pytest.approx(-events, abs=2e-3)
        assert frame["lower"].min() >= -events - 1e-12 and frame["ci_lower"].min() > -1.2 * events
        assert frame["upper"].max() <= rows.mean() - events + 1e-12


def test_a_gaussian_confounder_attains_the_partial_r2_bound():
    random = np.random.default_rng(3)
    x, u, surprise, noise = random.standard_normal((4, N // 2))
    t = x + 0.5 * u + surprise
    fit = sb.apo_bounds("y ~ t | x", {"y": t + x + u + noise, "t": t, "x": x}, doses=0, **LINEAR)
    # Given the dose, u has the variance 0.8.
    assert_attained(fit.r2_bounds(0.25 / 1.25, 0.8 / 1.8).iloc[0], 1.0, "lower")
