"""Whether this checkout gives an earlier commit's answers, for real tables and each kind of fit.

Each analysis is fitted by that commit, and here. The file that the commit saved is opened here too.
"""

import os
import pickle
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sharpbounds as sb

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))  # it runs as a file
from benchmarks.real_data import FOLDER, counties, nhefs
from benchmarks.study import ROOT, markdown, options

LINEAR = {"outcome_learner": "linear", "dose_learner": "linear"}
BOOTSTRAP = {"inference": "bootstrap", "n_boot": 6, **LINEAR}
ROUNDING = 1e-4  # networks train in single precision
GAMMAS = (1, 1.3, 2, 6)
Analysis = tuple[str, Any, dict[str, Any]]


def real(name: str, formula: str, **settings: Any) -> Analysis:
    return formula, pd.read_csv(FOLDER / f"{name}.csv"), settings


def simulated(
    formula: str = "y ~ t | a + b + g", n: int = 600, tables: int = 1, **settings: Any
) -> Analysis:
    random = np.random.default_rng(1)
    a, b, surprise, noise = random.standard_normal((4, n))
    unit, t = np.arange(n) // 5, 0.5 * a + surprise
    y = 10 + np.abs(t) + a**2 - b + noise * np.exp(b / 4) + np.sin(unit)
    time, end = random.exponential(np.exp(-0.3 * t - 0.3 * a)), random.uniform(0.2, 3, n)
    table = pd.DataFrame({"y": y, "t": t, "a": a, "b": b, "g": random.choice(["u", "v"], n)})
    table = table.assign(unit=unit, stratum=unit // 12, w=random.uniform(1, 4, n))
    table = table.assign(time=np.minimum(time, end), died=1 * (time < end), year=np.arange(n) % 5)
    table = table.assign(rare=1 * (noise + t > 2.8), cost=np.exp(noise + t), hours=t.clip(0))
    copies = [table.assign(b=b + 0.3 * random.standard_normal(n)) for _ in range(tables)]
    return formula, table if tables == 1 else copies, settings


ANALYSES: dict[str, Callable[[], Analysis]] = {
    "nhefs": lambda: (*nhefs(), {}),
    "counties": lambda: (*counties(), {"clusters": "state"}),
    "nmes": partial(
        real, "nmes", "TOTALEXP ~ log(packyears) | LASTAGE + MALE + C(RACE3)", weights="HSQACCWT"
    ),
    "jobcorps": partial(real, "jobcorps", "y ~ d | ."),
    "lottery": partial(real, "lottery", "yearn.2 ~ yearlpr | male + agew + educ + xearn.6"),
    "political_ads": partial(
        real, "political_ads", "Cont ~ TotAds | log(TotalPop) + Inc + CanCommute", clusters="StFIPS"
    ),
    "nhanes_lead": partial(
        real,
        "nhanes_lead",
        "Surv(months, died) ~ log(lead) | age + sex + race",
        **{"horizon": 120, "strata": "stratum", "clusters": "psu", "weights": "weight"},
    ),
    "chicago": partial(real, "chicago", "death ~ pm10 | time + temp + dptp + dow"),
    "diet": partial(real, "diet", "chd ~ energy | age + job + height + weight"),
    "colombia": partial(real, "colombia", "yes_vote ~ santos14 | elev + gdppc + pop13"),
    "mixture": partial(real, "mixture", "bmi ~ log(fiber) | age + sex + race + income"),
    "weights": partial(simulated, weights="w"),
    "clusters": partial(simulated, clusters="unit"),
    "strata": partial(simulated, strata="stratum", subset="a > -1", **LINEAR),
    "absorbed": partial(simulated, absorb=["unit", "year"]),
    "absorbed, unclustered": partial(simulated, absorb="year", weights="w", **LINEAR),
    "censored": partial(simulated, "Surv(time, died) ~ t | a + g", horizon=1, measure="rmst"),
    "imputed": partial(simulated, tables=3, repeats=2, clusters="unit", **LINEAR),
    "repeats": partial(simulated, repeats=2),
    "rare": partial(simulated, "rare ~ t | a + g", **LINEAR),
    "long tail": partial(simulated, "cost ~ hours | a + g", **LINEAR),
    "bandwidth": partial(simulated, bandwidth=0.8, kernel="gaussian", clip=0.05, **LINEAR),
    "boosting": partial(simulated, outcome_learner="boosting", dose_learner="linear", folds=2),
    "bootstrap": partial(simulated, inference="bootstrap", n_boot=4, repeats=2),
    "bootstrap, point mass": partial(simulated, "rare ~ hours | a + g", **BOOTSTRAP),
    "bootstrap, censored": partial(
        simulated, "Surv(time, died) ~ t | a + g", horizon=1, strata="stratum", **BOOTSTRAP
    ),
    "bootstrap, absorbed": partial(simulated, absorb="unit", **BOOTSTRAP),
    "subsample": partial(simulated, n=25_000, **LINEAR),
    "large": partial(simulated, n=60_000, weights="w"),
    "large panel": partial(simulated, n=55_000, absorb="unit", **LINEAR),
    **{
        method: partial(simulated, method=method, **BOOTSTRAP)
        for method in ("partially_robust", "doubly_robust", "jesson", "ignorability")
    },
}


def answers(fit: sb.Results) -> Iterator[tuple[str, Any]]:
    settings, rows = fit._fit.settings, fit.model_frame()
    gamma = {"gamma": 1 if settings.method == "ignorability" else GAMMAS}
    low, middle, high = np.quantile(fit._fit.sample.dose, [0.3, 0.6, 0.8]).tolist()
    yield "curve", fit.summary_frame(**gamma)
    yield "band", fit.summary_frame(doses=[low, high, 9 * high], uniform=True, **gamma)
    yield "contrast", fit.contrast(high, low, **gamma)
    yield "covariance", fit.cov_params()
    yield "diagnostics", fit.diagnostics()
    if not fit._fit.sample.absorbed and "g" in rows:
        yield "predictions", fit.predict(rows.head(3), **gamma)
    if settings.method != "ignorability":
        yield "flat curve", pd.Series(vars(fit.critical_gamma()))[["point", "ci"]].astype(float)
    if settings.method != "calibrated":
        return
    step = (middle - low) / 2
    for effect in (sb.Slope(), sb.Shift(-step), sb.Shift(step, 0.9), sb.Cap(high, low)):
        yield repr(effect), fit.effect(effect, **gamma)
    if "g" in rows:
        yield "groups", fit.effect(by="g", versus="u", **gamma)
        yield "subgroups", fit.subgroups("g", doses=middle, **gamma)
    if rows.iloc[:, 0].min() > 0:
        yield "ratio", fit.effect(sb.Shift(step), scale="ratio", gamma=[1, 1.3])
    if "g" in rows and fit.nobs < 1000:
        yield "benchmark", fit.benchmark("a", effect=sb.Slope())


def numbers(fit: sb.Results) -> dict[str, pd.DataFrame]:
    tables = {name: pd.DataFrame(each) for name, each in answers(fit)}
    return {x: table.select_dtypes(["number", "bool"]).astype(float) for x, table in tables.items()}


def fitted(name: str) -> sb.Results:
    formula, data, settings = ANALYSES[name]()
    return sb.apo_bounds(formula, data, n_doses=4, progress=False, **settings)


def difference(old: pd.DataFrame, new: pd.DataFrame) -> float:
    """The largest, relative to the size of its column."""
    gaps = (old - new[old.columns]).abs().where(old != new[old.columns], 0)
    return float((gaps / old.abs().max().clip(1e-3)).fillna(np.inf).max(axis=None))


def record(commit: str, folder: Path, names: list[str]) -> None:
    """Run this file with that commit's package."""
    folder.mkdir(parents=True, exist_ok=True)
    archive = subprocess.check_output(["git", "archive", commit, "python"], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    call = [sys.executable, __file__, commit, "--runs", folder.parent, "--record", "--only", *names]
    subprocess.run(call, env=os.environ | {"PYTHONPATH": str(folder / "python")}, check=True)


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("commit")
    parser.add_argument("--only", nargs="+", choices=ANALYSES, default=list(ANALYSES))
    parser.add_argument("--record", action="store_true", help="keep this package's answers")
    parser.add_argument("--saved", action="store_true", help="compare only the saved fits")
    arguments, rows = parser.parse_args(), []
    folder = arguments.runs / arguments.commit
    warnings.simplefilter("ignore", sb.SharpboundsWarning)
    if arguments.record:
        for name in arguments.only:
            (folder / name).write_bytes(pickle.dumps((fit := fitted(name), numbers(fit))))
        return
    if absent := [name for name in arguments.only if not (folder / name).exists()]:
        record(arguments.commit, folder, absent)
    for name in arguments.only:
        saved, old = pickle.loads((folder / name).read_bytes())
        cells = []
        for new in map(numbers, [saved] if arguments.saved else [saved, fitted(name)]):
            gaps = {key: difference(old[key], new[key]) for key in old}
            moved = "; ".join(key for key, gap in gaps.items() if gap > ROUNDING)
            cells.append(f"{max(gaps.values()):.0e} {moved}".strip())
        rows.append([name, *cells])
    print(markdown(["Analysis", "Saved fit", "New fit"][: len(rows[0])], rows))


if __name__ == "__main__":
    main()
