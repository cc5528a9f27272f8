"""Saved fits give back the same answers."""

import os
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression, Ridge

import sharpbounds as sb
from expected import (
    FEW_DRAWS,
    FEW_ROWS_IN_TAIL,
    HEAVY_TAIL,
    LEVERED_SLOPE,
    LITTLE_SUPPORT,
    PAPER_BANDWIDTH,
    POOR_FIT,
    TRIMMED,
    allows,
)
from saved_fits import answers
from simulated import FORMULA, LINEAR, linear_table

BASE = linear_table(240)
KINDS = {
    "default": (BASE, {}),
    "binary": (BASE.assign(y=np.where(BASE["y"] > 10, "yes", "no")), {}),
    "counts": (BASE.assign(y=BASE["y"].round()), LINEAR),
    "spending": (BASE.assign(y=np.exp(BASE["y"] - 10) * (BASE["b"] > -0.5)), {}),
    "point mass": (BASE.assign(t=np.exp(1.5 * BASE["t"]) * (BASE["b"] > -0.5)), {}),
    "survey": (
        BASE,
        {"clusters": np.arange(240) // 8, "weights": 2 + BASE["a"].abs(), "repeats": 2},
    ),
    "bootstrap": (BASE, {"inference": "bootstrap", "n_boot": 2, "folds": 2}),
    "paper": (
        BASE,
        {"method": "partially_robust", "n_boot": 2, "trim": 0.1, "dose_learner": "paper_network"},
    ),
    "jesson": (BASE, {"method": "jesson", "n_boot": 2, **LINEAR}),
    "boosting": (BASE, {"outcome_learner": "boosting", "dose_learner": "linear", "folds": 2}),
}


@allows(
    FEW_DRAWS,
    FEW_ROWS_IN_TAIL,
    HEAVY_TAIL,
    LEVERED_SLOPE,
    LITTLE_SUPPORT,
    PAPER_BANDWIDTH,
    POOR_FIT,
    TRIMMED,
    "Too few of the doses have support",
)
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_fit_survives(kind, tmp_path):
    table, options = KINDS[kind]
    results = sb.apo_bounds(FORMULA, table, n_doses=3, **options)
    results.save(tmp_path / "fit")
    loaded = sb.load(tmp_path / "fit")
    for before, after in zip(
        answers(results, table).values(), answers(loaded, table).values(), strict=True
    ):
        pd.testing.assert_frame_equal(after, before, check_exact=True)
    assert loaded.benchmark("a").equals(results.benchmark("a"))
    assert loaded.summary(detail=True).as_text() == results.summary(detail=True).as_text()
    assert (tmp_path / "fit").read_bytes() in pickle.dumps(loaded)


def test_a_new_process_answers_alike_without_torch(results, tmp_path):
    results.save(tmp_path / "fit")
    script = (
        "import sys, sharpbounds as sb\n"
        "print(sb.load(sys.argv[1]).contrast(1, 0, gamma=2.2).to_json(double_precision=15))\n"
        "assert 'torch' not in sys.modules"
    )
    printed = subprocess.check_output([sys.executable, "-c", script, tmp_path / "fit"], text=True)
    assert printed.strip() == results.contrast(1, 0, gamma=2.2).to_json(double_precision=15)


def test_an_estimator_is_asked_for_again():
    table = BASE.assign(y=BASE["y"] > 10)
    results = sb.apo_bounds(
        FORMULA, table, outcome_learner=LogisticRegression(), dose_learner=Ridge()
    )
    loaded = pickle.loads(pickle.dumps(results))
    assert loaded.summary_frame(doses=0.123).equals(results.summary_frame(doses=0.123))
    for ask in (lambda: loaded.predict(table), loaded.benchmark):
        with pytest.raises(sb.InputError, match="pass the same learner again"):
            ask()
    with pytest.raises(sb.InputError, match="must be the fit's"):
        loaded.predict(table, learner=Ridge())
    assert loaded.predict(table[:3], learner=LogisticRegression()).equals(
        results.predict(table[:3])
    )
    assert loaded.benchmark(learner=Ridge()).equals(results.benchmark())


def test_listed_transforms_are_rebuilt_and_others_asked_for():
    def mine(values):
        return values**3

    results = sb.apo_bounds("y ~ t | poly(a, 2) + mine(b) + C(g)", BASE, n_doses=2, **LINEAR)
    loaded, new = pickle.loads(pickle.dumps(results)), BASE[:3]
    with pytest.raises(sb.InputError, match=r"design matrix column 'mine\(b\)'"):
        loaded.predict(new)
    assert loaded.predict(new.assign(**{"mine(b)": mine(new["b"])})).equals(results.predict(new))


def test_a_failed_write_keeps_the_old_file(results, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "fit").write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(sb.InputError, match="No space left"):
        results.save(tmp_path / "fit")
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("fit", "old")]


@allows(FEW_DRAWS, PAPER_BANDWIDTH)
@pytest.mark.parametrize("method", ["calibrated", "doubly_robust"])
def test_a_file_records_its_finding_and_outlasts_the_method(method, tmp_path, monkeypatch):
    results = sb.apo_bounds(FORMULA, BASE, method=method, n_boot=3, gamma=[1, 2], doses=0, **LINEAR)
    finding = results.effect() if method == "calibrated" else results.summary_frame()
    results.save(tmp_path / "fit")
    assert results.recorded is None
    monkeypatch.setattr("sharpbounds.storage.archive.METHOD_VERSION", 99)
    with pytest.warns(sb.SharpboundsWarning, match=f"with sharpbounds {sb.__version__}"):
        recorded = sb.load(tmp_path / "fit").recorded
    assert recorded.version == sb.__version__
    pd.testing.assert_frame_equal(recorded.finding, finding.copy(), check_exact=True)
