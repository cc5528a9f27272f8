"""The slope along a direction and its interaction: their coverage, and what ten doses cost."""

import time
import warnings
from functools import partial
from typing import Any

import numpy as np

import sharpbounds as sb
from benchmarks.designs.mixtures import MIXTURES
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

GAMMAS = (1, 1.5, 3)
N, SAMPLES, TIMED_N, TIMINGS = 1000, 100, 5000, 3
EFFECTS = {"Slope": sb.Slope(), "Interaction": sb.Interaction("m")}
QUIET: dict[str, Any] = {"n_jobs": 1, "progress": False}


def simulate(name: str, index: int) -> Record:
    design = MIXTURES[name]
    table = design.sample(N, random_for(f"mixture {name}", index))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sb.SharpboundsWarning)
        fit = sb.apo_bounds(
            design.formula, table, direction=design.direction, doses=0, seed=index, **QUIET
        )
        found = [fit.effect(each, gamma=GAMMAS) for each in EFFECTS.values()]
    return {
        "bounds": [x[["lower", "upper"]].to_numpy().tolist() for x in found],
        "limits": [x[["ci_lower", "ci_upper"]].to_numpy().tolist() for x in found],
    }


def time_both(index: int) -> Record:
    """CPU seconds for a fit and its summary, on one table."""
    design, record = MIXTURES["ten"], {}
    table = design.sample(TIMED_N, random_for("mixture cost", index))
    calls = [("ten", design.formula, design.direction), ("one", "y ~ t0 | .", None)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sb.SharpboundsWarning)
        sb.apo_bounds("y ~ t0 | m", table[:200], **QUIET).summary()  # imports
        for name, formula, direction in calls[:: (-1) ** index]:
            start = time.process_time()
            sb.apo_bounds(formula, table, direction=direction, **QUIET).summary()
            record[name] = time.process_time() - start
    return record


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--samples", type=int, default=SAMPLES)
    arguments, rows, covered = parser.parse_args(), [], {}
    for name, design in MIXTURES.items():
        records = collect(f"mixtures-{name}", arguments.samples, partial(simulate, name), arguments)
        truth = design.true_bounds(GAMMAS)
        bounds, limits = stacked(records, "bounds"), stacked(records, "limits")
        covered[name] = ((limits - truth) * [-1, 1] >= 0).all(axis=-1)
        covers = covered[name].mean(axis=0)
        margin = np.abs(limits - bounds).mean(axis=0) / (1.96 * bounds.std(axis=0, ddof=1))
        cells = (f"{x.mean():.3f}, {y.mean():.2f}" for x, y in zip(covers, margin, strict=True))
        rows.append(
            [f"`{name}`: {design.description}", len(records), *cells, f"{covers.min():.2f}"]
        )
    held = [each.mean(axis=0) for each in covered.values()]
    means = (f"{x:.3f}" for x in np.mean(held, axis=(0, 2)))
    header = ("Design", "Samples", *EFFECTS, "Worst cell")
    show("mixtures", markdown(header, [*rows, ["Mean", "", *means, ""]]), arguments)
    summarise("Several doses", covered, arguments)
    timings = collect("mixtures-cost", TIMINGS, time_both, arguments)
    ratios = stacked(timings, "ten") / stacked(timings, "one")
    text = (
        f"On {TIMED_N:,} rows, a fit and its summary with ten doses take {np.median(ratios):.2f} "
        f"times the CPU time of one dose with nine more covariates ({ratios.min():.2f} to "
        f"{ratios.max():.2f} over {len(ratios)} tables)."
    )
    show("cost", text, arguments)


if __name__ == "__main__":
    main()
