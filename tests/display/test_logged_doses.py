"""A logged dose is shown in its own units. Arguments, frames and the CSV keep the log."""

import re

import numpy as np
import pytest
from matplotlib.figure import Figure

import sharpbounds as sb
from sharpbounds.data.logs import read_log
from sharpbounds.display.layers import _round_ticks
from simulated import LINEAR

LOGS = {
    "log(x)": np.log,
    "np.log2(x)": np.log2,
    "log10(x)": np.log10,
    "np.log1p(x)": np.log1p,
    "log(x + 0.5)": lambda x: np.log(x + 0.5),
    "log(2 + x, 3)": lambda x: np.log(2 + x) / np.log(3),
}


@pytest.fixture(scope="module")
def amounts(table):
    return table.assign(x=10 * np.exp(table["t"]))


@pytest.fixture(scope="module")
def fit(amounts):
    return sb.apo_bounds("y ~ log(x) | a + b + g", amounts, doses=np.log([5, 10, 20]), **LINEAR)


@pytest.mark.parametrize("dose", LOGS)
def test_tables_and_axes_undo_the_log(amounts, dose):
    doses = LOGS[dose](np.array([5, 12.5, 20]))
    fit = sb.apo_bounds(f"y ~ {dose} | a + b + g", amounts, doses=doses, gamma=1, **LINEAR)
    summary = fit.summary(detail=True)
    printed = re.findall(r"(?m)^ +1 +(\S+) +(\S+) ", summary.as_text())
    assert [own for own, _ in printed] == ["5", "12.5", "20"]
    assert [float(logged) for _, logged in printed] == pytest.approx(doses, abs=0.006)
    exported = re.findall(r"(?m)^1,([^,]+),", summary.as_csv())
    assert list(map(float, exported)) == pytest.approx(doses, abs=0.006)
    assert fit.summary_frame()["dose"].tolist() == pytest.approx(doses)

    ax = fit.plot(ax=Figure().add_subplot())
    labels = np.array([float(each.get_text()) for each in ax.get_xticklabels()])
    assert ax.get_xlabel() == "x (log scale)" and len(labels) >= 4
    assert ax.get_xticks() == pytest.approx(LOGS[dose](labels))


@pytest.mark.parametrize(
    "dose", ["x", "log_x", "logit(x)", "log(x) + log(w)", "I(2 * log(x))", "log(x, w)", "log(x, 1)"]
)
def test_what_is_not_plainly_a_log_is_left_alone(dose):
    assert read_log(dose) is None


@pytest.mark.parametrize("dose", ["log(x)", "log1p(x)"])
@pytest.mark.parametrize(
    ("least", "most"), [(1e-9, 1e9), (0.6, 4.5), (20, 40), (1000, 1010), (0.001, 0.02), (3, 3e4)]
)
def test_ticks_are_enough_and_uncrowded_over_any_range(dose, least, most):
    log = np.log if dose == "log(x)" else np.log1p
    ticks = _round_ticks(read_log(dose), log(least), log(most))
    assert 4 <= len(ticks) <= 12
    assert ticks["x"].to_numpy() == pytest.approx(log(ticks["label"].to_numpy(float)))


@pytest.mark.parametrize(
    ("question", "words"),
    [
        ({"contrast": np.log([20, 5])}, "x = 20 against 5"),
        ({"effect": sb.Cap(np.log(20))}, "capping x at 20"),
        ({"effect": sb.Shift(np.log(0.8))}, "multiplying x by 0.8"),
    ],
)
def test_a_finding_is_worded_in_the_doses_own_units(fit, question, words):
    assert words in " ".join(fit.summary(gamma=1, **question).as_text().split())


def test_a_verdict_on_the_curve_gives_its_range_in_both_units(fit):
    assert "over doses 1.609 to 2.996 (x = 5 to 20):" in str(fit.critical_gamma())


def test_a_warning_gives_a_dose_in_both_units(fit):
    with pytest.warns(sb.SupportWarning, match=r"Dose 9\.21 \(x = 10000\) has little support"):
        fit.contrast(np.log(10_000), np.log(10), gamma=1)


def test_a_cap_in_the_doses_own_units_is_not_silently_no_effect(fit):
    with pytest.warns(sb.DataWarning, match="a limit of 20 moves no row. Give the log"):
        assert fit.effect(sb.Cap(high=20), gamma=1)["estimate"].item() == 0


def test_only_a_plain_log_makes_a_shift_a_factor():
    assert sb.Shift(1).change("log1p(x)") == "raising log1p(x) by 1"
    assert sb.Slope().step("log2(x)") == "per doubling of x"
    assert sb.Slope(np.log(2)).step("log1p(x)") == "per doubling of x + 1"
