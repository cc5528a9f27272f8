"""Coverage with censored times, missing outcomes, imputed tables, surveys and panels."""

import warnings
from functools import partial

import numpy as np

import sharpbounds as sb
from benchmarks.designs.field import (
    COHORTS,
    DOSES,
    DROPOUTS,
    IMPUTATIONS,
    PANELS,
    SURVEYS,
    Additive,
)
from benchmarks.study import Record, collect, markdown, options, random_for, show, stacked

GAMMAS, SAMPLES = (1, 2, 5), 100
DESIGNS = {**COHORTS, **DROPOUTS, **IMPUTATIONS, **SURVEYS, **PANELS}
TABLES = {
    ("cohorts.md", "censoring"): COHORTS,
    ("cohorts.md", "dropout"): DROPOUTS,
    ("cohorts.md", "imputation"): IMPUTATIONS,
    ("surveys.md", "surveys"): SURVEYS,
    ("panels.md", "panels"): PANELS,
}
_COLUMNS = ["lower", "upper", "ci_lower", "ci_upper"]


def simulate(name: str, index: int) -> Record:
    design = DESIGNS[name]
    data = design.sample(random_for(name, index))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sb.SharpboundsWarning)
        settings = {"doses": DOSES, "gamma": GAMMAS, "n_jobs": 1, "progress": False}
        results = sb.apo_bounds(design.formula, data, seed=index, **settings, **design.options)
        curve = results.summary_frame()
        record = {"curve": curve[_COLUMNS].to_numpy().tolist()}
        record["supported"] = float(curve["supported"].mean())
        if isinstance(design, Additive):
            return record | {"slope": results.effect()[_COLUMNS].to_numpy().tolist()}
    return record | {"censored": float(((data["status"] == 0) & (data["time"] < 1)).mean())}


def measures(values: np.ndarray, true: np.ndarray) -> list[str]:
    """Coverage at each Γ, and the margin ratio. `true` is (Γ, cells, side)."""
    values = values.reshape(len(values), *true.shape[:2], 4)
    bounds, limits = values[..., :2], values[..., 2:]
    covered = (limits[..., 0] <= true[..., 0]) & (limits[..., 1] >= true[..., 1])
    error = np.sqrt(((bounds - true) ** 2).mean(axis=0))
    ratio = np.median(np.abs(limits - bounds).mean(axis=0) / (1.96 * error))
    return [", ".join(f"{x:.2f}" for x in covered.mean(axis=(0, 2))), f"{ratio:.2f}"]


def row(name: str, records: list[Record]) -> list[str]:
    design, curve = DESIGNS[name], stacked(records, "curve")
    cells = [design.description, str(len(records))]
    cells += measures(curve, np.array([design.bounds(gamma) for gamma in GAMMAS]))
    if isinstance(design, Additive):
        true = np.array([[design.slope_bounds(gamma)] for gamma in GAMMAS])
        unsupported = f"{1 - stacked(records, 'supported').mean():.0%}"
        return [*cells, unsupported, *measures(stacked(records, "slope"), true)]
    width = (curve[:, : len(DOSES), 3] - curve[:, : len(DOSES), 2]).mean()
    return [*cells, f"{stacked(records, 'censored').mean():.0%}", f"{width:.3f}"]


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=DESIGNS)
    parser.add_argument("--samples", type=int, default=SAMPLES)
    arguments = parser.parse_args()
    for (page, title), designs in TABLES.items():
        rows = []
        for name in (name for name in designs if name in arguments.designs):
            found = collect(f"field-{name}", arguments.samples, partial(simulate, name), arguments)
            rows += [row(name, found)] if len(found) > 1 else []
        header = ["Design", "Samples", "Curve's coverage", "Margin ratio"]
        is_cohort = designs is COHORTS
        header += ["Censored", "Width at Γ = 1"] if is_cohort else ["Unsupported"]
        header += [] if is_cohort else ["Slope's coverage", "Margin ratio"]
        if rows:
            show(page, title, markdown(header, rows), arguments)


if __name__ == "__main__":
    main()
