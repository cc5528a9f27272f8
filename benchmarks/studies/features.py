"""The time of each feature, in Python and in R, for speed.py. features.R is this file's twin."""

import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import sharpbounds as sb
from benchmarks.studies import peers
from benchmarks.timing import seconds

COVARIATES = "x0 + x1 + x2 + x3 + x4 + x5 + x6 + x7 + x8 + region"
PLAIN = "A dose"
PEERS = {PLAIN: "DoubleMLPLR", "Two levels": "DoubleMLIRM", "A panel": "pyfixest"}
Work = Callable[[], Any]


def table_of(n: int) -> pd.DataFrame:
    """A cohort, with a column for each feature. Its covariates bend, and act together."""
    random = np.random.default_rng(1)
    x = random.standard_normal((9, n))
    region = random.integers(0, 4, n)
    unit, year = np.divmod(np.arange(n), 10)
    shared = 0.5 * x[0] + 0.3 * np.abs(x[1]) + 0.2 * x[2] * x[3] + 0.1 * region
    t = shared + random.standard_normal(n)
    y = 12 + 0.3 * t + shared + 0.3 * x[4] + random.standard_normal(n)
    to_event = random.exponential(20 * np.exp(-0.3 * t - shared))
    to_censoring = random.uniform(2, 20, n)
    return pd.DataFrame({f"x{i}": column for i, column in enumerate(x)}).assign(
        region=np.array(list("nesw"))[region],
        t=t,
        y=y,
        treated=1 * (t > 0.5),
        quartile=np.array(list("abcd"))[pd.qcut(t, 4, labels=False)],
        years=np.minimum(to_event, to_censoring),
        died=1 * (to_event < to_censoring),
        unit=unit,
        year=year,
    )


def _fit(left: str, data: Any, **options: Any) -> sb.Results:
    fit = sb.apo_bounds(f"{left} | {COVARIATES}", data, progress=False, **options)
    str(fit.summary())
    return fit


def analyses(table: pd.DataFrame) -> dict[str, Work]:
    """Each is a fit and its summary."""
    is_imputed = table.index % 5 == 0
    imputed = [table.assign(x8=table["x8"].mask(is_imputed, table[f"x{i}"])) for i in range(5)]
    return {
        PLAIN: partial(_fit, "y ~ t", table),
        "Two levels": partial(_fit, "y ~ treated", table),
        "Four levels": partial(_fit, "y ~ quartile", table),
        "A binary outcome": partial(_fit, "died ~ t", table),
        "Censored times": partial(_fit, "Surv(years, died) ~ t", table, horizon=10),
        "A panel": partial(_fit, "y ~ t", table, absorb=["unit", "year"]),
        "Five imputations": partial(_fit, "y ~ t", imputed),
    }


def questions(folder: Path) -> dict[str, Callable[[sb.Results], Any]]:
    """Each is put to a fit of the dose that has given only its summary."""

    def save_and_load(fit: sb.Results) -> None:
        fit.save(folder / "fit")
        sb.load(folder / "fit")

    return {
        "The curve": lambda fit: fit.summary_frame(),
        "A ratio": lambda fit: fit.effect(sb.Slope(), scale="ratio"),
        "A policy": lambda fit: fit.effect(sb.Shift(0.5)),
        "Four groups": lambda fit: fit.effect(sb.Slope(), by="region"),
        "Ten benchmarks": lambda fit: fit.benchmark(effect=sb.Slope()),
        "Contours": lambda fit: fit.plot("contour", ax=Figure().subplots()),
        "The report": lambda fit: fit.report(folder / "report.html"),
        "Saving and loading": save_and_load,
    }


def in_peers(table: pd.DataFrame, n_rounds: int) -> dict[str, float]:
    def sample(left: str) -> Any:
        return sb.APOBounds.from_formula(f"{left} | {COVARIATES}", table)._sample

    within = f"y ~ t + {COVARIATES} | unit + year"
    works = {
        PLAIN: partial(peers.partially_linear, sample("y ~ t")),
        "Two levels": partial(peers.interactive, sample("y ~ treated")),
        "A panel": partial(peers.fixed_effects, within, table, "unit"),
    }
    return {name: seconds(work, n_rounds) for name, work in works.items()}


def in_python(table: pd.DataFrame, n_rounds: int) -> dict[str, float]:
    times = {name: seconds(work, n_rounds) for name, work in analyses(table).items()}
    fit = _fit("y ~ t", table)
    with tempfile.TemporaryDirectory() as folder:
        for name, ask in questions(Path(folder)).items():
            times[name] = np.median([seconds(partial(ask, _anew(fit))) for _ in range(n_rounds)])
    return times


def _anew(fit: sb.Results) -> sb.Results:
    """The same models, with nothing but their summary worked out."""
    again = sb.Results(fit._fit)
    again.summary()
    return again


def in_r(table: pd.DataFrame, n_rounds: int) -> dict[str, float]:
    """It needs Rscript on the path, and the R package installed from this checkout."""
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(Path(folder, "table.csv"), index=False)
        script = Path(__file__).with_suffix(".R")
        subprocess.run(["Rscript", script, str(n_rounds)], cwd=folder, check=True)
        return pd.read_csv(Path(folder, "times.csv"), index_col=0).iloc[:, 0].to_dict()
