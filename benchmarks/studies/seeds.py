"""How far the seed moves an estimate on real data, in standard errors."""

import warnings
from functools import partial

import numpy as np

import sharpbounds as sb
from benchmarks import real_data
from benchmarks.study import EVIDENCE, Record, collect, markdown, options, quote, show, stacked

N_SEEDS = 100  # with few, the worst of 45 doses is high by chance alone
CASES = {
    "counties": (real_data.counties, {}),
    "counties, by state": (real_data.counties, {"clusters": "state"}),
    "NHEFS": (real_data.nhefs, {}),
}


def fit(name: str, **settings: object) -> sb.Results:
    analysis, own = CASES[name]
    return sb.apo_bounds(*analysis(), gamma=1, n_jobs=1, progress=False, **own, **settings)


def estimate(name: str, doses: list[float], seed: int) -> Record:
    """The curve at the doses, and then the slope."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sb.SharpboundsWarning)
        results = fit(name, doses=doses, seed=seed)
        tables = results.summary_frame(), results.effect()
    return {key: [x for table in tables for x in table[key]] for key in ("estimate", "se_lower")}


def main() -> None:
    arguments, rows = options(__doc__).parse_args(), []
    slopes, curves = [], []
    for name in CASES:
        doses = fit(name).diagnostics()["dose"].tolist()
        records = collect(f"seeds-{name}", N_SEEDS, partial(estimate, name, doses), arguments)
        spread = stacked(records, "estimate").std(axis=0, ddof=1)
        *curve, slope = spread / stacked(records, "se_lower").mean(axis=0)
        slopes.append(slope)
        curves.extend(curve)
        rows.append(
            (name, len(records), *(f"{x:.2f}" for x in (slope, np.median(curve), max(curve))))
        )
    header = ("Data", "Seeds", "The slope", "The curve at the median dose of 15", "At the worst")
    show("seeds", markdown(header, rows), arguments)
    text = (
        "On real tables [the seed](../benchmarks/results/seeds.md) moved the slope by at most "
        f"{np.ceil(100 * max(slopes)) / 100} standard errors, and the curve by "
        f"{np.mean(curves):.2f} on average and {max(curves):.2f} at worst."
    )
    quote(EVIDENCE, "seeds", text, arguments)


if __name__ == "__main__":
    main()
