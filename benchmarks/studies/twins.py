"""Whether a covariate's equivalent Γ is the critical Γ, when its hidden twin explains the slope."""

import warnings
from functools import partial

import numpy as np

import sharpbounds as sb
from benchmarks.designs.twins import TWINS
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
)

N, SAMPLES = 4000, 10
KEYS = ("critical", "equivalent", "high")


def simulate(name: str, index: int) -> Record:
    table = TWINS[name].sample(N, random_for(f"twin {name}", index))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sb.SharpboundsWarning)
        fit = sb.apo_bounds("y ~ t | .", table, n_doses=1, seed=index, n_jobs=1, progress=False)
        row = fit.benchmark("x0", effect=sb.Slope()).loc["x0"]
        found = fit.critical_gamma(effect=sb.Slope()).point
    return dict(
        zip(KEYS, (found, *row[["equivalent_gamma", "equivalent_gamma_high"]]), strict=True)
    )


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--samples", type=int, default=SAMPLES)
    arguments, rows = parser.parse_args(), []
    ratios = []
    for name, design in TWINS.items():
        records = collect(f"twins-{name}", arguments.samples, partial(simulate, name), arguments)
        critical, equivalent, high = (np.log(stacked(records, key)) for key in KEYS)
        means = (f"{np.exp(each.mean()):.2f}" for each in (critical, equivalent))
        ratio = equivalent / critical
        ratios.append(ratio.mean())
        spread = f"{ratio.mean():.2f} ({ratio.std(ddof=1) / np.sqrt(len(ratio)):.2f})"
        rows.append([design.description, *means, spread, f"{sum(high >= critical)} of {len(high)}"])
    header = ("Design", "Critical Γ", "Equivalent Γ", "Ratio of logs", "Upper limit reaches it")
    show("twins", markdown(header, rows), arguments)
    text = (
        "Where [a hidden twin](../benchmarks/results/twins.md) of a covariate explained the whole "
        f"slope, the log of its equivalent Γ was {min(ratios):.2f} to {max(ratios):.2f} times that "
        f"of the critical Γ, in {len(ratios)} designs."
    )
    quote(EVIDENCE, "twins", text, arguments)


if __name__ == "__main__":
    main()
