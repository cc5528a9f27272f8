"""Γ with a limit on the outcome, against closed forms and a linear program."""

import pickle

import numpy as np
import pytest
from scipy.optimize import brentq, linprog
from scipy.stats import norm

import sharpbounds as sb
from example_distributions import DISTRIBUTIONS, support_points
from expected import FEW_DRAWS, allows
from sharpbounds.sensitivity.model import SIDES, OutcomeLimit
from simulated import FORMULA, LINEAR, MEAN_SIZE, NUMBERS, SD, half_width


def limited_width(gamma, r2):
    return np.minimum(half_width(gamma), np.sqrt(r2 / gamma) * (gamma - 1))


@pytest.mark.parametrize("name", DISTRIBUTIONS)
@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize(("gamma", "r2"), [(1.5, 0.05), (4, 0.3), (3, 0.9)])
def test_a_confounder_with_two_values_attains_the_bound(name, side, gamma, r2):
    """The program chooses the chance of the value with the weight Γ, for each outcome."""
    values, chances = support_points(DISTRIBUTIONS[name], 600)
    centred, share = values - chances @ values, 1 / (1 + gamma)
    most = np.sqrt(r2 * share * (1 - share) * (chances @ centred**2))  # covariance with Y
    gain = side * chances * centred
    program = linprog(-gain, [gain], [most], [chances], [share], bounds=(0, 1))
    found = OutcomeLimit(r2).conditional_bound(DISTRIBUTIONS[name], gamma, side)[0]
    bias = -side * program.fun * (gamma - 1 / gamma)
    assert found - DISTRIBUTIONS[name].mean[0] == pytest.approx(bias, rel=0.02, abs=1e-3)


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_the_row_terms_mean_is_the_bound_and_a_wrong_model_only_widens_it(name):
    outcome, (values, chances) = DISTRIBUTIONS[name], support_points(DISTRIBUTIONS[name])
    model = OutcomeLimit(0.01)
    found = model.bound(outcome, outcome.moments_at_quantile(model.level(2, 1)), 2, 1)
    assert chances @ found.pseudo_outcome(values) == pytest.approx(
        outcome.mean + found.shift, abs=1e-3
    )
    for factor in (0.5, 2):
        wrong = outcome.mean + factor * (values - outcome.mean)
        assert chances @ found.pseudo_outcome(wrong) > outcome.mean + factor * found.shift


@pytest.mark.parametrize("r2", [0.1, 0.9])
def test_every_question_approaches_its_closed_form(large_linear, r2):
    fit, gammas = large_linear.assuming(r2_outcome=r2), np.array([1.3, 2.2])
    for frame, widths in [
        (fit.summary_frame(doses=0, gamma=gammas), limited_width(gammas, r2)),
        (fit.contrast(1, 0, gamma=gammas), 2 * limited_width(gammas, r2)),
        (fit.effect(gamma=gammas), MEAN_SIZE * limited_width(gammas, r2)),
        (
            fit.effect(sb.Shift(0.5), gamma=gammas),
            (4 * norm.cdf(0.25) - 2) * limited_width(gammas, r2),
        ),
        (fit.effect(sb.Cap(1), gamma=gammas), norm.sf(1 / SD) * limited_width(gammas**2, r2)),
    ]:
        np.testing.assert_allclose((frame["upper"] - frame["lower"]) / 2, widths, rtol=0.06)
        assert (frame["r2_outcome"] == r2).all() and f"{r2:.0%}" in frame.attrs["assumptions"]


def test_the_critical_gamma_approaches_its_closed_form(large_linear):
    found = large_linear.assuming(r2_outcome=0.1).critical_gamma(effect=sb.Slope(), threshold=0.8)
    true = brentq(lambda gamma: MEAN_SIZE * limited_width(gamma, 0.1) - 0.2, 1, 100)
    assert found.point == pytest.approx(true, rel=0.06) and "at most 10%" in str(found)


def test_the_ends_of_the_limit_and_lifting_it(results):
    none, whole = (results.assuming(r2_outcome=x) for x in (0, 1))
    plain = results.effect(gamma=[1, 1.7])
    np.testing.assert_allclose(whole.effect(gamma=[1, 1.7])[NUMBERS], plain[NUMBERS])
    assert none.assuming(r2_outcome=None).effect(gamma=[1, 1.7]).equals(plain)
    assert none.effect(gamma=1.7)["upper"][0] == pytest.approx(plain["estimate"][0])
    assert none.r2_bounds(0.2, 0.1).equals(results.r2_bounds(0.2, 0.1))


def test_the_limit_is_saved_and_stated(results, table, tmp_path):
    fit = pickle.loads(pickle.dumps(results.assuming(r2_outcome=0.5)))
    assert fit.effect().equals(results.assuming(r2_outcome=0.5).effect())
    options = {"gamma": 1.5, "doses": [0, 1]}
    for shown in (
        repr(fit),
        fit.summary(**options),
        fit.critical_gamma(doses=[0, 1]),
        sb.compare([results, fit], gamma=1.5),
        fit.plot(**options).texts[-1].get_text(),
        fit.predict(table[:1], **options).attrs,
    ):
        assert "explains at most 50% of the outcome" in " ".join(str(shown).split())


@allows(FEW_DRAWS)
def test_the_bootstrap_agrees(table):
    analytic, drawn = (
        sb.apo_bounds(FORMULA, table, doses=0, folds=2, inference=x, n_boot=20, **LINEAR)
        .assuming(r2_outcome=0.1)
        .effect(gamma=2)
        for x in ("analytic", "bootstrap")
    )
    assert drawn["upper"][0] == pytest.approx(analytic["upper"][0], abs=1e-3)
    assert drawn["se_upper"][0] == pytest.approx(analytic["se_upper"][0], rel=3 / np.sqrt(40))


@pytest.mark.parametrize("share", [-0.1, 10, float("nan"), "0.1", [0.1, 0.2]])
def test_a_share_out_of_range(results, share):
    with pytest.raises(sb.InputError, match="`r2_outcome` must be"):
        results.assuming(r2_outcome=share)
