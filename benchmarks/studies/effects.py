"""How often the intervals hold the true bounds on each policy, under each sensitivity model."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import sharpbounds as sb
from benchmarks.designs import true_effects
from benchmarks.designs.curves import DESIGNS, Design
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
N, SAMPLES = 1000, 80
NAMES = (
    *("skewed", "binary", "spending", "point_mass", "clusters", "weights", "weak_overlap"),
    *("many_covariates", "heavy_tails", "skewed_dose", "kink", "uneven_dose"),
)
KINDS = ("Shift by", "Shift times", "Cap", "Floor")
LIMIT, SHARES = 0.2, np.array([0.05, 0.2])  # `r2_outcome`, and the partial R²
LIMITED = ("Partial R²", "Curve", "Contrast", "Slope", "Shift by", "Cap")


def effects(design: Design) -> list[sb.Shift | sb.Cap]:
    """A shift of a tenth of the middle 80% of the doses, and limits at their 70 and 30% points."""
    doses = design.doses
    floor = doses[1] or doses[2]
    by = round(0.1 * (doses[-1] - doses[0]), 2)
    if design.zero_chance is not None:
        by = -by  # upwards, the zeros would land where no row's dose lies
    return [sb.Shift(by), sb.Shift(times=0.9), sb.Cap(doses[3]), sb.Cap(low=floor)]


def simulate(name: str, index: int) -> Record:
    design = DESIGNS[name]
    sample = design.sample(N, random_for(f"{name} {N}", index))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sb.SharpboundsWarning)
        settings = {"doses": design.doses[2], "gamma": GAMMAS, "n_jobs": 1, "progress": False}
        results = sb.apo_bounds("y ~ t | .", sample, seed=index, **settings, **design.options)
        tables = [results.effect(each) for each in effects(design)]
        limited = [results.r2_bounds(SHARES, SHARES), *_limited_tables(results, design)]
    record = {"range": [sample["t"].min(), sample["t"].max()]}
    record["slopes"] = [true_effects.slope(design, sample, gamma, LIMIT) for gamma in GAMMAS]
    for prefix, own in (("", tables), ("limited ", limited)):
        record[f"{prefix}bounds"] = [x[["lower", "upper"]].to_numpy().tolist() for x in own]
        record[f"{prefix}limits"] = [x[["ci_lower", "ci_upper"]].to_numpy().tolist() for x in own]
    return record | {"supported": [bool(x["supported"][0]) for x in tables]}


def _limited_tables(results: sb.Results, design: Design) -> list[pd.DataFrame]:
    fit, gamma = results.assuming(r2_outcome=LIMIT), GAMMAS[1:]
    shift, _, cap, _ = effects(design)
    curve = fit.summary_frame(gamma=gamma), fit.contrast(*design.doses[3:0:-2], gamma=gamma)
    return [*curve, *(fit.effect(each, gamma=gamma) for each in (sb.Slope(), shift, cap))]


def true_effect(
    design: Design, effect: Any, ends: Any, gamma: float, r2: Any = None
) -> list[float]:
    """A shift keeps within `ends`, the samples' typical range of doses."""
    if isinstance(effect, sb.Shift):
        return true_effects.shift(design, gamma, effect.by, effect.times, ends, r2)
    limit, side = (effect.low, -1) if effect.high is None else (effect.high, 1)
    return true_effects.cap(design, gamma, limit, side, r2)


def limited_truth(design: Design, ends: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """(sample, kind, strength, side). `slopes` are each sample's own, at each Γ."""

    def curve(dose: float) -> np.ndarray:
        return np.array([[design.bound(dose, x, s, LIMIT) for s in (-1, 1)] for x in GAMMAS[1:]])

    biases = SHARES / np.sqrt(1 - SHARES) * true_effects.bias_scale(design)
    shift, _, cap, _ = effects(design)
    kinds = np.broadcast_arrays(
        slopes[:, :1] + np.outer(biases, [-1, 1]),
        curve(design.doses[2]),
        curve(design.doses[3]) - curve(design.doses[1])[:, ::-1],
        slopes[:, 1:],
        *([true_effect(design, x, ends, g, LIMIT) for g in GAMMAS[1:]] for x in (shift, cap)),
    )
    return np.stack(kinds, axis=1)


def covers(records: list[Record], prefix: str, true: np.ndarray) -> np.ndarray:
    limits = stacked(records, f"{prefix}limits")
    return (limits[..., 0] <= true[..., 0]) & (limits[..., 1] >= true[..., 1])


def cells(records: list[Record], prefix: str, true: np.ndarray) -> list[str]:
    """Each kind's coverage and margin ratio, and then the worst coverage."""
    bounds, limits = stacked(records, f"{prefix}bounds"), stacked(records, f"{prefix}limits")
    covered = covers(records, prefix, true)
    error = np.sqrt(((bounds - true) ** 2).mean(axis=0))
    ratios = np.median(np.abs(limits - bounds).mean(axis=0) / (1.96 * error), axis=(1, 2))
    found = (f"{x:.3f}, {y:.2f}" for x, y in zip(covered.mean(axis=(0, 2)), ratios, strict=True))
    return [str(len(records)), *found, f"{covered.mean(axis=0).min():.2f}"]


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--designs", nargs="+", choices=NAMES, default=NAMES)
    parser.add_argument("--samples", type=int, default=SAMPLES)
    arguments = parser.parse_args()
    rows, limited = [], []
    covered, covered_if_limited = {}, {}
    for name in arguments.designs:
        records = collect(f"effects-{name}", arguments.samples, partial(simulate, name), arguments)
        if len(records) < 2:
            continue
        design, ends = DESIGNS[name], np.median(stacked(records, "range"), axis=0).round(1)
        true = np.array(
            [[true_effect(design, x, ends, g) for g in GAMMAS] for x in effects(design)]
        )
        unsupported = f"{1 - stacked(records, 'supported').mean():.0%}"
        rows.append([name, *cells(records, "", true), unsupported])
        covered[name] = covers(records, "", true)
        true = limited_truth(design, ends, stacked(records, "slopes"))
        limited.append([name, *cells(records, "limited ", true)])
        covered_if_limited[name] = covers(records, "limited ", true)
    header = ("Design", "Samples", *KINDS, "Worst cell", "Unsupported")
    show("effects", markdown(header, rows), arguments)
    header = ("Design", "Samples", *LIMITED, "Worst cell")
    show("limited", markdown(header, limited), arguments)
    summarise("Shifts and caps", covered, arguments)
    summarise("Partial R² bounds", covered_if_limited, arguments)


if __name__ == "__main__":
    main()
