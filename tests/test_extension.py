"""A new estimand or method needs nothing but its own definition, as docs/contributing.md says."""

import importlib
import inspect
import pickle
import pkgutil
import re
from dataclasses import dataclass

import numpy as np
import pytest

import sharpbounds as sb
from checkout import ROOT
from expected import FEW_DRAWS, allows
from sharpbounds.estimands.estimand import Correction, Estimand, PlugIn, Terms
from sharpbounds.estimands.quantities import Within
from sharpbounds.paper.method import Method
from sharpbounds.paper.methods import METHODS
from simulated import FORMULA, LINEAR, half_width


@dataclass(frozen=True)
class RedrawnDose(Estimand):
    """The mean outcome had each row's dose been drawn again from its own distribution."""

    _is_mean = True

    def _terms(self, predictions, original=None):
        rows, weights = np.arange(predictions.population.n), predictions.weights
        plug_in = PlugIn(rows, weights, 1, predictions.observed)
        return Terms(predictions.observed.mean, (plug_in,), (Correction(rows, weights, 1),))


@pytest.mark.parametrize("inference", ["analytic", "bootstrap"])
def test_a_new_estimand(table, inference):
    results = sb.apo_bounds(FORMULA, table, inference=inference, doses=0, **LINEAR)
    plain, confounded = results._bounds.answers([Within(RedrawnDose())], [1, 2], 0.05)[:, :, 0]
    mean, error = table["y"].mean(), table["y"].sem()
    assert plain[:2] == pytest.approx(mean) and plain[2:4] == pytest.approx(error, rel=0.15)
    assert confounded[:2] - mean == pytest.approx([-half_width(2), half_width(2)], abs=0.05)


@allows(FEW_DRAWS)
def test_a_new_method(table, monkeypatch, tmp_path):
    method = Method("plug_in", "the model's bounds", {}, lambda x: np.array(x.plug_ins())[:, None])
    monkeypatch.setitem(METHODS, "plug_in", method)
    results = sb.apo_bounds(FORMULA, table, method="plug_in", n_boot=5, n_doses=3, **LINEAR)
    row = pickle.loads(pickle.dumps(results)).contrast(1, 0, gamma=2).iloc[0]
    assert row["upper"] == pytest.approx(1 + 2 * half_width(2), abs=0.1)
    results.report(tmp_path / "report.html")
    assert "the model&#x27;s bounds" in (tmp_path / "report.html").read_text("utf-8")


def test_the_functions_that_the_method_page_names_exist():
    owners = {}
    for found in pkgutil.walk_packages(sb.__path__, "sharpbounds."):
        module = importlib.import_module(found.name)
        members = inspect.getmembers(module, inspect.isclass)
        for name, owner in [(found.name.rpartition(".")[2], module), *members]:
            owners.setdefault(name, []).append(owner)
    page = "".join((ROOT / "docs" / x).read_text("utf-8") for x in ("method.md", "effects.md"))
    named = re.findall(r"(?:`|    )([A-Za-z_]+)\.(\w+)(?:`|\n)", page)
    assert len(named) > 20
    assert [(a, b) for a, b in named if not any(hasattr(x, b) for x in owners.get(a, ()))] == []
