"""The slope's interval: its coverage of the sample's own slope, and its width on real tables."""

import argparse
import warnings
from functools import partial

import numpy as np

import sharpbounds as sb
from benchmarks.designs import true_effects
from benchmarks.designs.curves import DESIGNS, HARD_CASES, SKEWED_DOSES
from benchmarks.real_tables import TABLES
from benchmarks.study import (
    EVIDENCE,
    Record,
    collect,
    markdown,
    options,
    quote,
    random_for,
    show,
    stacked,
    summarise,
)
from sharpbounds.checks.doubt import CODES

GAMMAS = (1, 2)
ALL_DESIGNS = SKEWED_DOSES | DESIGNS | HARD_CASES
OTHERS = ("spending", "rare_outcome", "clusters", "weights", "heavy_tails", "mistyped_covariate")
# Each design's rows and samples.
PLAN = dict.fromkeys(SKEWED_DOSES, (600, 100)) | dict.fromkeys(OTHERS, (600, 50))
QUIET = {"n_jobs": 1, "progress": False, "accept": CODES}
WIDE = 1.5


def simulate(name: str, n: int, index: int) -> Record:
    design = ALL_DESIGNS[name]
    sample = design.sample(n, random_for(f"{name} {n}", index))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sb.SharpboundsWarning)
        fit = sb.apo_bounds("y ~ t | .", sample, seed=index, **(design.options | QUIET))
        table = fit.effect(gamma=GAMMAS)
    return {
        "true": [true_effects.slope(design, sample, gamma) for gamma in GAMMAS],
        "bounds": table[["lower", "upper"]].to_numpy().tolist(),
        "limits": table[["ci_lower", "ci_upper"]].to_numpy().tolist(),
    }


def coverage(arguments: argparse.Namespace) -> None:
    rows = []
    by_design = {}
    for name in arguments.designs:
        n, count = PLAN[name]
        records = collect(f"slopes-{name}", count, partial(simulate, name, n), arguments)
        if not records:
            continue
        true, bounds, limits = (stacked(records, key) for key in ("true", "bounds", "limits"))
        covered = (limits[..., 0] <= true[..., 0]) & (limits[..., 1] >= true[..., 1])
        by_design[name] = covered
        error = np.sqrt(np.mean((bounds - true)[:, 0] ** 2))
        margin_ratio = np.abs(limits - bounds)[:, 0].mean() / (1.96 * error)
        figures = (f"{each:.2f}" for each in (*covered.mean(axis=0), margin_ratio))
        rows.append([f"`{name}`: {ALL_DESIGNS[name].description}", len(records), *figures])
    header = ("Design", "Samples", *(f"Coverage, Γ = {x}" for x in GAMMAS), "Margin ratio, Γ = 1")
    show("slopes", markdown(header, rows), arguments)
    summarise("The slope", by_design, arguments)


def real_table(index: int) -> Record:
    """The width of the slope's interval, over that of least squares with HC3 errors."""
    table = TABLES[index]
    data = table.load()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sb.SharpboundsWarning)
        slope = sb.apo_bounds(table.formula, data, **QUIET).effect(gamma=1).iloc[0]
    low, high = table.least_squares_interval(data)
    return {"name": table.name, "ratio": (slope["ci_upper"] - slope["ci_lower"]) / (high - low)}


def widths(arguments: argparse.Namespace) -> None:
    records = collect("slopes-real", len(TABLES), real_table, arguments)
    if not records:
        return
    quantiles = np.quantile(stacked(records, "ratio"), [0.25, 0.5, 0.75])
    wide = ", ".join(f"`{x['name']}` {x['ratio']:.2f}" for x in records if x["ratio"] > WIDE)
    header = ("Tables", "Lower quartile", "Median", "Upper quartile", f"Over {WIDE}")
    row = [len(records), *(f"{each:.2f}" for each in quantiles), wide]
    show("widths", markdown(header, [row]), arguments)
    text = (
        f"On {len(records)} textbook tables "
        "[the slope's interval](../benchmarks/results/slopes.md) "
        f"was {quantiles[1]:.2f} times as wide as least squares' at the median, and "
        f"{stacked(records, 'ratio').max():.1f} times at most."
    )
    quote(EVIDENCE, "widths", text, arguments)


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--designs", nargs="*", choices=PLAN, default=PLAN)
    arguments = parser.parse_args()
    widths(arguments)
    coverage(arguments)


if __name__ == "__main__":
    main()
