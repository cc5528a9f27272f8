"""What every result must hold, and what a fit must leave alone."""

import random
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info

import sharpbounds as sb
from expected import (
    FEW_DRAWS,
    FEW_ROWS_IN_TAIL,
    HEAVY_TAIL,
    LITTLE_SUPPORT,
    PAPER_BANDWIDTH,
    allows,
)
from simulated import FORMULA, LINEAR, NUMBERS, assert_invariants, linear_table


@allows(LITTLE_SUPPORT)
@pytest.mark.parametrize("uniform", [False, True])
def test_order_nesting_and_range_with_bad_overlap(uniform):
    table = linear_table(300).eval("t = t + 4 * b")
    doses = np.linspace(table["t"].min() - 1, table["t"].max() + 1, 12)
    gammas = np.geomspace(1, 1000, 70).clip(1, 1000)
    assert_invariants(
        sb.apo_bounds(FORMULA, table), table["y"], gammas, doses=doses, uniform=uniform
    )


@allows(FEW_ROWS_IN_TAIL)
def test_an_answer_does_not_depend_on_what_else_is_asked(table, results):
    alone = sb.apo_bounds(FORMULA, table, doses=0.3).summary_frame(gamma=6.2)
    together = results.summary_frame(gamma=[400, 1.1, 6.2], doses=[-1, 0.3])
    assert together[NUMBERS].iloc[-1].tolist() == alone[NUMBERS].iloc[0].tolist()
    assert together["gamma"].tolist() == [400, 400, 1.1, 1.1, 6.2, 6.2]


@allows(FEW_DRAWS, HEAVY_TAIL, PAPER_BANDWIDTH)
@pytest.mark.parametrize("kind", ["plain", "spending", "skewed dose", "bootstrap"])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_and_origins_change_only_what_they_should(table, kind, unit):
    options = {"method": "doubly_robust", "n_boot": 3, **LINEAR} if kind == "bootstrap" else {}
    if kind == "spending":
        table = table.assign(y=np.exp(table["y"] - 10) * (table["b"] > -0.5))
    if kind == "skewed dose":
        table = table.assign(t=np.exp(table["t"]))
    changed = table.assign(
        y=unit * (table["y"] - 7), t=(table["t"] + 3) / unit, a=unit * (5 - table["a"])
    )
    before, after = (
        sb.apo_bounds(FORMULA, x, n_doses=4, **options).summary_frame() for x in (table, changed)
    )
    np.testing.assert_allclose(after["dose"] * unit - 3, before["dose"], atol=1e-9)
    origin = [0 if name.startswith("se_") else 7 for name in NUMBERS]
    np.testing.assert_allclose(after[NUMBERS] / unit + origin, before[NUMBERS], atol=1e-4)


@pytest.mark.parametrize("unit", [1e-13, 1e13])
def test_a_slope_with_found_terms_has_the_same_interval_in_any_unit_of_the_dose(table, unit):
    bent = table.assign(t=table["t"] + table["b"] ** 2, y=table["y"] + 2 * table["b"] ** 2)
    before, after = (
        sb.apo_bounds(FORMULA, x, n_doses=1).effect() for x in (bent, bent.assign(t=bent.t * unit))
    )
    np.testing.assert_allclose(after[NUMBERS] * unit, before[NUMBERS], atol=1e-4)


def test_names_term_order_and_the_array_form_change_nothing(table, results):
    renamed = table.rename(columns={"a": "z z", "b": "é.b"}).replace({"g": {"u": "y", "v": "x"}})
    exog = np.column_stack([table["g"] == "u", table["b"], table["a"]])
    for other in (
        sb.apo_bounds("y ~ t | é.b + g + `z z`", renamed),
        sb.APOBounds.from_formula("y ~ t | .", table).fit(),
        sb.APOBounds(table["y"].to_numpy(), table["t"].to_numpy(), exog).fit(),
    ):
        pd.testing.assert_frame_equal(other.summary_frame(), results.summary_frame(), atol=1e-9)


def test_the_seed_decides_and_nothing_global_changes(table, results):
    def state():
        legacy = np.random.get_state()  # noqa: NPY002
        pools = {pool["filepath"]: pool["num_threads"] for pool in threadpool_info()}
        return random.getstate(), legacy[1].tolist(), legacy[2], pools, np.geterr()

    before = state()
    again = sb.apo_bounds(FORMULA, table)
    again.summary()
    again.benchmark()
    assert state() == before
    assert again.summary_frame().equals(results.summary_frame())
    assert not sb.apo_bounds(FORMULA, table, seed=1).summary_frame().equals(results.summary_frame())


def test_results_are_immutable(results):
    with pytest.raises(AttributeError):
        results.nobs = 3
    frame = results.summary_frame()
    frame["lower"] = 0
    assert (results.summary_frame()["lower"] > 0).all()


WITHOUT_TORCH = """
import sys
class Absent:
    def find_spec(self, name, *_):
        if name == "torch":
            raise ModuleNotFoundError("No module named 'torch'")
sys.meta_path.insert(0, Absent())
import sharpbounds as sb
data = sb.datasets.SkewedDesign().sample(200)
fit = sb.apo_bounds("y ~ t | .", data)
print(len(fit.benchmark()))
sb.apo_bounds("y ~ t | .", data, device="cuda")
"""


def test_only_a_device_needs_torch():
    run = subprocess.run([sys.executable, "-c", WITHOUT_TORCH], capture_output=True, text=True)
    assert run.stdout.strip() == "7"
    assert "InputError: The device 'cuda' needs torch" in run.stderr
