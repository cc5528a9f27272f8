"""A new effect needs only its estimand and a name, and no change to the package."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import sharpbounds as sb
from expected import IMPOSSIBLE_TWIN, allows
from sharpbounds.extend import Estimand, Functional, PlugIn, Riesz
from simulated import FORMULA, LINEAR, half_width, linear_table


@dataclass(frozen=True)
class MeanGap(Estimand):
    """The mean outcome had each dose been drawn again from its distribution, less a target."""

    target: float

    def functional(self, predictions, fitted):
        scaled = predictions.population.scaled
        target = (self.target - scaled.outcome_centre) / scaled.outcome_scale
        rows, weights = np.arange(predictions.population.n), predictions.weights
        return Functional(
            weights * (predictions.observed.mean - target),
            (PlugIn(rows, weights, 1, predictions.observed),),
            (Riesz(rows, weights, 1),),
        )


@dataclass(frozen=True)
class Gap(sb.Effect):
    target: float

    def estimand(self):
        return MeanGap(self.target)

    def name(self, dose, scale):
        return f"the gap from {self.target:g} under a redrawn {dose}"


NAME = "the gap from 10 under a redrawn t"


@pytest.fixture(scope="module")
def sample():
    return linear_table(2000)


@pytest.fixture(scope="module")
def fit(sample):
    return sb.apo_bounds(FORMULA, sample, doses=[0, 0.5], gamma=[1, 1.2], **LINEAR)


def flowing(document):
    return " ".join(document.as_text().split())


def test_its_bounds_and_critical_gamma_have_their_closed_forms(fit, sample):
    gap = sample["y"].mean() - 10
    plain, confounded = (row for _, row in fit.effect(Gap(10), gamma=[1, 2]).iterrows())
    assert plain["estimate"] == pytest.approx(gap)
    assert plain["se_lower"] == pytest.approx(sample["y"].sem(), rel=0.1)
    assert confounded["upper"] - gap == pytest.approx(half_width(2), abs=0.03)
    critical = fit.critical_gamma(effect=Gap(10))
    assert half_width(critical.point) == pytest.approx(gap, abs=0.03)
    assert critical.null == f"a value of 0 for {NAME}"


def test_it_is_answered_within_groups_and_between_them(fit, sample):
    means = sample.groupby("g")["y"].mean()
    within = fit.effect(Gap(10), gamma=1, by="g")
    assert within["estimate"].tolist() == pytest.approx((means - 10).tolist())
    between = fit.effect(Gap(10), gamma=1, by="g", versus="u")
    assert between["estimate"].item() == pytest.approx(means["v"] - means["u"])


def test_a_summary_and_a_comparison_name_it(fit, sample):
    estimate = f"{sample['y'].mean() - 10:.3f}"
    summary = fit.summary(effect=Gap(10))
    assert f"Effect {estimate} " in flowing(summary)
    assert f"The effect is {NAME}, for the mean of y." in flowing(summary)
    assert f"With no unmeasured confounding, {NAME} is {estimate} (standard" in summary.as_csv()
    assert "Least squares" not in flowing(summary)
    comparison = flowing(sb.compare([fit], effect=Gap(10)))
    assert f"Estimate {estimate} " in comparison and f"The estimate is {NAME}," in comparison


@allows(IMPOSSIBLE_TWIN)
def test_a_plot_and_the_report_show_it(fit, tmp_path):
    ax = fit.plot(effect=Gap(10), ax=Figure().add_subplot())
    (line,) = [each for each in ax.lines if each.get_label().startswith("Critical")]
    assert ax.get_ylabel() == NAME.capitalize()
    assert line.get_xdata()[0] == fit.critical_gamma(effect=Gap(10)).ci
    fit.report(tmp_path / "report.html", effect=Gap(10), groups=["b"])
    page = (tmp_path / "report.html").read_text("utf-8")
    assert f"We bounded {NAME} with" in page and "Its upper limit" in page


def test_a_scale_that_it_lacks_is_refused(fit):
    with pytest.raises(sb.InputError, match="This effect has no ratio"):
        fit.effect(Gap(10), scale="ratio")


def test_an_effect_may_have_several_labelled_rows(fit, sample):
    @dataclass(frozen=True)
    class Gaps(Gap):
        def rows(self):
            return [self, replace(self, target=self.target + 1)]

        def label_columns(self):
            return {"target": self.target}

    table = fit.effect(Gaps(9))
    assert table.iloc[:, :2].to_numpy().tolist() == [[9, 1], [10, 1], [9, 1.2], [10, 1.2]]
    assert table["estimate"].tolist() == pytest.approx(list(sample["y"].mean() - table["target"]))
