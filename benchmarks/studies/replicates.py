"""What 200 replicate weights cost, as CPU time over that of the same fit without them."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import sharpbounds as sb
from benchmarks.designs.field import SLOPE, Additive, covariates_and_dose
from benchmarks.study import markdown, options, show
from benchmarks.timing import cpu_seconds

N_REPLICATES, N_UNITS = 200, 100
NAMES = [f"r{number}" for number in range(N_REPLICATES)]
REPEATS = {2000: 7, 20_000: 3}  # by the number of rows


def survey(n: int) -> pd.DataFrame:
    """With bootstrap replicates that were calibrated, so that no two rows' are alike."""
    random = np.random.default_rng(n)
    table = covariates_and_dose(n, random)
    table["y"] = SLOPE * table["t"] + table["x0"] + random.standard_normal(n)
    table["w"] = random.uniform(1, 3, n)
    counts = random.multinomial(N_UNITS, np.full(N_UNITS, 1 / N_UNITS), N_REPLICATES).T
    factors = counts[np.arange(n) % N_UNITS] * random.uniform(0.95, 1.05, (n, N_REPLICATES))
    return table.join(pd.DataFrame(table[["w"]].to_numpy() * factors, columns=NAMES))


def fit(table: pd.DataFrame, **design: Any) -> sb.Results:
    return sb.apo_bounds(Additive.formula, table, weights="w", n_jobs=1, progress=False, **design)


def fit_and_answer(table: pd.DataFrame, **design: Any) -> None:
    results = fit(table, **design)
    results.summary()
    results.summary_frame()


def main() -> None:
    arguments = options(__doc__).parse_args()
    warnings.simplefilter("ignore", sb.SharpboundsWarning)
    design = {"replicate_weights": NAMES, "replicate_scale": 1 / (N_REPLICATES - 1)}
    fit_and_answer(survey(1000), **design)  # so that no import is timed
    rows = []
    for n, repeats in REPEATS.items():
        table = survey(n)
        cells = [f"{n:,}"]
        for work in (fit, fit_and_answer):
            ratios = [
                cpu_seconds(partial(work, table, **design)) / cpu_seconds(partial(work, table))
                for _ in range(repeats)
            ]
            cells.append(f"{np.median(ratios):.2f}")
        rows.append(cells)
    header = ["Rows", "The fit", "With its summary and curve"]
    show("replicates", markdown(header, rows), arguments)


if __name__ == "__main__":
    main()
