"""The ratio per unit: its coverage, and its standard error beside Poisson regression's."""

import time
import tracemalloc
import warnings
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm

import sharpbounds as sb
from benchmarks.designs.rates import RATES
from benchmarks.study import (
    Record,
    collect,
    markdown,
    options,
    random_for,
    show,
    stacked,
    summarise,
)

N, GAMMAS = 1200, (1, 1.5, 3)
SAMPLES = {"network": 100, "linear": 150}
COMPARED = 50  # samples in which Poisson regression is fitted too
FIELDS = ["lower", "upper", "ci_lower", "ci_upper"]


def poisson_error(table: pd.DataFrame) -> float:
    """The robust standard error of the dose's coefficient, clustered in a panel."""
    columns, robust = sm.add_constant(table.filter(regex="^[xt]")), {"cov_type": "HC0"}
    if "unit" in table:
        levels = pd.get_dummies(table[["unit", "year"]].astype(str), drop_first=True, dtype=float)
        columns = columns.join(levels)
        clustering = {"groups": table["unit"], "use_correction": False}
        robust = {"cov_type": "cluster", "cov_kwds": clustering}  # type: ignore[dict-item]
    model = sm.GLM(table["y"], columns, sm.families.Poisson(), exposure=table.get("size"))
    return float(model.fit(tol=1e-4, **robust).bse["t"])


def simulate(name: str, learner: str, index: int) -> Record:
    design = RATES[name]
    table = design.sample(N, random_for(f"ratio {name} {learner}", index))
    formula = "y ~ t | ." + " + offset(log(size))" * ("size" in table)
    chosen = {"outcome_learner": learner, "dose_learner": learner, **design.options}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", sb.SharpboundsWarning)
        fit = sb.apo_bounds(formula, table, doses=0, seed=index, n_jobs=1, progress=False, **chosen)
        found = fit.effect(scale="ratio", gamma=GAMMAS)
        contrast = fit.contrast(1, 0, scale="ratio", gamma=1)
    error = found["se_lower"][0] / found["estimate"][0]
    return {
        "logs": np.log(found[FIELDS]).to_numpy().tolist(),
        "error": error,
        "contrast": np.log(contrast[FIELDS[2:]]).iloc[0].tolist(),
        "poisson": poisson_error(table) if index < COMPARED else np.nan,
        "warned": [str(x.message) for x in caught if x.category is sb.InferenceWarning],
    }


def covers(name: str, records: list[Record]) -> np.ndarray:
    logs = stacked(records, "logs")
    truth = np.array([RATES[name].true_bounds(gamma) for gamma in GAMMAS])
    return (logs[..., 2] <= truth[:, 0]) & (logs[..., 3] >= truth[:, 1])


def row(name: str, records: list[Record]) -> list[object]:
    design, logs = RATES[name], stacked(records, "logs")
    covered = covers(name, records)
    width = np.median(logs[:, -1, 1] - logs[:, -1, 0]) / np.ptp(design.true_bounds(GAMMAS[-1]))
    low, high = stacked(records, "contrast").T
    errors = np.nanmean(stacked(records, "error") / stacked(records, "poisson"))
    return [
        f"`{name}`: {design.description}",
        len(records),
        *(f"{each:.2f}" for each in (*covered.mean(axis=0), covered.mean(), width)),
        f"{errors:.2f}" if design.is_log_linear else "",
        f"{np.mean((low <= design.slope) & (design.slope <= high)):.2f}",
        f"{np.mean([bool(each['warned']) for each in records]):.0%}",
    ]


def cost(name: str, n: int) -> list[object]:
    """CPU seconds and added megabytes, at four values of Γ, once the models are fitted."""
    design, figures = RATES[name], []
    chosen = {"outcome_learner": "linear", "dose_learner": "linear", **design.options}
    table = design.sample(n, random_for("ratio cost", 0))
    fit = sb.apo_bounds("y ~ t | .", table, doses=0, n_jobs=1, progress=False, **chosen)
    for scale in ("difference", "ratio"):
        tracemalloc.start()
        start = time.process_time()
        fit.assuming(r2_outcome=None).effect(scale=scale, gamma=[1, 1.5, 2, 3])  # with no cache
        figures.append([time.process_time() - start, tracemalloc.get_traced_memory()[1] / 1e6])
        tracemalloc.stop()
    seconds, megabytes = np.transpose(figures)
    both = "{:.2f}, {:.2f}".format(*seconds), "{:.0f}, {:.0f}".format(*megabytes)
    return [design.description, f"{n:,}", *both]


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--samples", type=int, help=f"for each design (default: {SAMPLES})")
    parser.add_argument("--designs", nargs="+", default=[*RATES], choices=RATES)
    parser.add_argument("--learners", nargs="+", default=[*SAMPLES], choices=SAMPLES)
    parser.add_argument("--cost", action="store_true", help="measure time and memory instead")
    arguments = parser.parse_args()
    if arguments.cost:
        header = ["Design", "Rows", "Seconds: slope, ratio", "Megabytes: slope, ratio"]
        rows = [cost("overdispersed", 10_000), cost("overdispersed", 10**6), cost("panel", 10**5)]
        show("ratios cost", markdown(header, rows), arguments)
        return
    header = ["Design", "Samples", *(f"Γ = {x:g}" for x in GAMMAS), "Mean"]
    header += ["Width", "Error", "Contrast", "Warned"]
    for learner in arguments.learners:
        count, rows = arguments.samples or SAMPLES[learner], []
        covered = {}
        for name in arguments.designs:
            work = partial(simulate, name, learner)
            records = collect(f"ratios-{learner}-{name}", count, work, arguments)
            rows.append(row(name, records))
            covered[name] = covers(name, records)
        show(f"ratios {learner}", markdown(header, rows), arguments)
        if learner != "linear":
            summarise("Ratios", covered, arguments)


if __name__ == "__main__":
    main()
