"""The calls in the tables of docs/studies.md work, and give the same in both languages."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sharpbounds as sb
from simulated import LINEAR

PAGE = (Path(__file__).resolve().parents[2] / "docs" / "studies.md").read_text("utf-8")
CALLS = re.findall(r"^\|[^|]*\| `(.*)` \| `(.*)` \|", PAGE, re.MULTILINE)
FITS = [each for each in CALLS if "fit" not in each[0]]
# Plots and the report are slow, and have tests of their own.
QUESTIONS = [each for each in CALLS if each not in FITS and not re.search("plot|report", each[0])]
R_LINEAR = 'outcome_learner = "linear", dose_learner = "linear", doses = 0, folds = 2'


@pytest.fixture(scope="module")
def study(r, tmp_path_factory):
    random, n = np.random.default_rng(0), 600
    t, years = random.normal(size=n), random.uniform(1, 5, n)
    table = pd.DataFrame({"t": t, "t2": random.normal(size=n), "years": years})
    table["y"], table["age"] = 10 + 0.2 * t + random.normal(size=n), random.uniform(20, 80, n)
    table["died"], table["cases"] = random.binomial(1, 0.4, n), random.poisson(years)
    table["site"], table["year"] = np.divmod(np.arange(n), 10)
    table["region"], table["w"] = table["site"] % 2, random.uniform(1, 2, n)
    path = tmp_path_factory.mktemp("study") / "table.csv"
    table.assign(day=np.arange(n)).to_csv(path, index=False)
    r(f"study <- read.csv('{path.as_posix()}')")
    return pd.read_csv(path)


@pytest.mark.parametrize(("python", "in_r"), FITS, ids=[each[0] for each in FITS])
def test_each_kind_of_data_is_fitted_alike(r, study, python, in_r):
    if "~" not in python:
        python, in_r = f'"y ~ t | age", {python}', f"y ~ t | age, {in_r}"
    names = {"sb": sb, "study": study, "linear": LINEAR}
    fit = eval(f"sb.apo_bounds({python}, data=study, doses=0, folds=2, **linear)", names)
    (slope,) = r(f"dose_effect(apo_bounds({in_r}, data = study, {R_LINEAR}), gamma = 1)$se_lower")
    assert slope == pytest.approx(fit.effect(gamma=1)["se_lower"][0], rel=1e-6)


def test_each_question_is_answered_in_both(r, study):
    fit = sb.apo_bounds("y ~ t | age + region", study, doses=0, folds=2, gamma=1, **LINEAR)
    r(f"fit <- apo_bounds(y ~ t | age + region, study, gamma = 1, {R_LINEAR})")
    assert len(QUESTIONS) > 10
    for python, in_r in QUESTIONS:
        ours, theirs = eval(python, {"sb": sb, "fit": fit}), r(f"answer <- {in_r}")
        if isinstance(ours, pd.DataFrame):
            last = ours.columns[-1]
            assert list(theirs.rx2(last)) == pytest.approx(ours[last].tolist()), python
        elif hasattr(ours, "ci"):
            assert r("answer$ci")[0] == pytest.approx(ours.ci), python
