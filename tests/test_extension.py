"""A new idea needs nothing but its own definition, as docs/contributing.md says.

analysis/test_new_effect.py adds an effect.
"""

import importlib
import inspect
import pickle
import pkgutil
import re
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import norm
from statsmodels.formula.api import ols

import sharpbounds as sb
from checkout import ROOT
from expected import FEW_DRAWS, FEW_ROWS_IN_TAIL, allows
from sharpbounds import extend
from sharpbounds.config.options import METHODS
from simulated import FORMULA, LINEAR, half_width, linear_table


@dataclass(frozen=True)
class BoundedBias(extend.SensitivityModel):
    """A confounder moves each conditional mean by at most Γ − 1 sds of the outcome."""

    def level(self, gamma, side):
        return 0.5

    def bound(self, outcome, cut, gamma, side):
        bias = np.full_like(outcome.mean, side * (gamma - 1))
        return extend.ConditionalBound(bias, lambda y: y + bias, lambda: np.ones_like(bias))


@pytest.mark.parametrize("inference", ["analytic", "bootstrap"])
def test_a_new_sensitivity_model(inference):
    table = linear_table(4000)
    plain = sb.apo_bounds(
        FORMULA, table, inference=inference, n_boot=8, alpha=0.5, doses=0, **LINEAR
    )
    toy, bias = extend.with_sensitivity(plain, BoundedBias()), 0.3 * table["y"].std()
    # The bias takes the sign of the Riesz representer α, so a bound moves by E|α| times as much.
    for effect, by, mean_size in [
        (sb.Slope(), None, np.sqrt(2 / np.pi)),
        (sb.Slope(), "g", np.sqrt(2 / np.pi)),
        (sb.Shift(0.5), None, 2 * (2 * norm.cdf(0.25) - 1)),
    ]:
        found = toy.effect(effect, gamma=1.3, by=by)
        widths = (found["upper"] - found["lower"]).tolist()
        assert widths == pytest.approx([2 * bias * mean_size] * len(found), rel=0.07)
    falls_at = 1 + 1 / (table["y"].std() * np.sqrt(2 / np.pi))
    assert toy.critical_gamma(effect=sb.Slope()).point == pytest.approx(falls_at, abs=0.03)
    upper = toy.effect(gamma=1.3)["upper"][0]
    assert f"{upper:.3f}" in toy.summary(gamma=1.3, digits=4).as_text()


def test_a_new_covariance():
    table, random = linear_table(3000), np.random.default_rng(1)
    surprise, noise = lfilter([0.6], [1, -0.8], random.standard_normal((2, 3000)))
    table = table.assign(t=surprise, y=surprise + table["a"] + noise)
    shuffled = table.sample(frac=1, random_state=0)  # so that the fit finds no order itself
    plain = sb.apo_bounds(FORMULA, shuffled, doses=0, **LINEAR)
    in_time = np.argsort(shuffled.index[plain._fit.sample.rows])

    class MovingSums(extend.Covariance):
        def scores(self, influence):
            return np.convolve(super().scores(influence)[in_time], np.full(40, 40**-0.5))

    toy = extend.with_covariance(plain, MovingSums)
    newey_west = ols("y ~ t + a + b + g", table).fit(cov_type="HAC", cov_kwds={"maxlags": 39})
    assert toy.effect(gamma=1)["se_lower"][0] == pytest.approx(newey_west.bse["t"], rel=0.03)
    for options in ({"effect": sb.Shift(0.5)}, {"by": "g"}):
        wide, narrow = (each.effect(gamma=1.5, **options) for each in (toy, plain))
        assert wide["upper"].equals(narrow["upper"])
        assert (wide["se_upper"] > 1.25 * narrow["se_upper"]).all()
    wide, narrow = (each.critical_gamma(effect=sb.Slope()) for each in (toy, plain))
    assert wide.point == narrow.point and 1 < wide.ci < narrow.ci
    assert f"{wide.ci:.2f}" in toy.summary().as_text()
    with pytest.raises(TypeError, match="can't be saved"):
        pickle.dumps(toy)


@allows(FEW_DRAWS, FEW_ROWS_IN_TAIL)  # the report goes past a critical Γ of over 10
def test_a_new_method(table, monkeypatch, tmp_path):
    monkeypatch.setitem(METHODS, "plug_in", None)  # so that it goes again
    extend.add_method("plug_in", "the model's bounds", lambda x: np.array(x.plug_ins())[:, None])
    results = sb.apo_bounds(FORMULA, table, method="plug_in", n_boot=5, n_doses=3, **LINEAR)
    row = pickle.loads(pickle.dumps(results)).contrast(1, 0, gamma=2).iloc[0]
    assert row["upper"] == pytest.approx(1 + 2 * half_width(2), abs=0.1)
    assert "plug" in results.summary().as_text()
    results.report(tmp_path / "report.html")
    assert "the model&#x27;s bounds" in (tmp_path / "report.html").read_text("utf-8")


def test_the_functions_that_the_method_page_names_exist():
    owners = {}
    for found in pkgutil.walk_packages(sb.__path__, "sharpbounds."):
        module = importlib.import_module(found.name)
        members = inspect.getmembers(module, inspect.isclass)
        for name, owner in [(found.name.rpartition(".")[2], module), *members]:
            owners.setdefault(name, []).append(owner)
    page = "".join((ROOT / "docs" / x).read_text("utf-8") for x in ("method.md", "estimators.md"))
    named = re.findall(r"(?:`|    )([A-Za-z_]+)\.(\w+)(?:`|\n)", page)
    assert len(named) > 20
    assert [(a, b) for a, b in named if not any(hasattr(x, b) for x in owners.get(a, ()))] == []
