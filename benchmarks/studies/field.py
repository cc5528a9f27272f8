"""Coverage with censored times, missing outcomes, imputed tables, surveys and panels."""

import warnings
from collections.abc import Iterable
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

GAMMAS, SAMPLES = (1, 2, 5), 100
DESIGNS = {**COHORTS, **DROPOUTS, **IMPUTATIONS, **SURVEYS, **PANELS}
TABLES = {
    "censoring": COHORTS,
    "dropout": DROPOUTS,
    "imputation": IMPUTATIONS,
    "surveys": SURVEYS,
    "panels": PANELS,
}
# These show what dropping the incomplete rows does, and are not meant to cover.
CONTROLS = ("dropped", "complete_rows")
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


def covers(values: np.ndarray, true: np.ndarray) -> np.ndarray:
    """(sample, Γ, cells), for `true` of (Γ, cells, side)."""
    limits = values.reshape(len(values), *true.shape[:2], 4)[..., 2:]
    return (limits[..., 0] <= true[..., 0]) & (limits[..., 1] >= true[..., 1])


def side_by_side(answers: Iterable[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """(sample, cells): whether each of several answers covers its truth."""
    return np.hstack([covers(values, true).reshape(len(values), -1) for values, true in answers])


def measures(values: np.ndarray, true: np.ndarray) -> list[str]:
    """Coverage at each Γ, and the margin ratio. `true` is (Γ, cells, side)."""
    covered = covers(values, true)
    values = values.reshape(len(values), *true.shape[:2], 4)
    bounds, limits = values[..., :2], values[..., 2:]
    error = np.sqrt(((bounds - true) ** 2).mean(axis=0))
    ratio = np.median(np.abs(limits - bounds).mean(axis=0) / (1.96 * error))
    return [", ".join(f"{x:.2f}" for x in covered.mean(axis=(0, 2))), f"{ratio:.2f}"]


def answers(name: str, records: list[Record]) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Each answer's values, and its truth."""
    design = DESIGNS[name]
    found = {"curve": (stacked(records, "curve"), np.array([design.bounds(x) for x in GAMMAS]))}
    if isinstance(design, Additive):
        true = np.array([[design.slope_bounds(gamma)] for gamma in GAMMAS])
        found["slope"] = stacked(records, "slope"), true
    return found


def row(name: str, records: list[Record]) -> list[str]:
    found = answers(name, records)
    cells = [
        f"`{name}`: {DESIGNS[name].description}",
        str(len(records)),
        *measures(*found["curve"]),
    ]
    if "slope" in found:
        unsupported = f"{1 - stacked(records, 'supported').mean():.0%}"
        return [*cells, unsupported, *measures(*found["slope"])]
    curve = stacked(records, "curve")
    width = (curve[:, : len(DOSES), 3] - curve[:, : len(DOSES), 2]).mean()
    return [*cells, f"{stacked(records, 'censored').mean():.0%}", f"{width:.3f}"]


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=DESIGNS)
    parser.add_argument("--samples", type=int, default=SAMPLES)
    arguments = parser.parse_args()
    for title, designs in TABLES.items():
        rows = []
        covered = {}
        for name in (name for name in designs if name in arguments.designs):
            found = collect(f"field-{name}", arguments.samples, partial(simulate, name), arguments)
            if len(found) < 2:
                continue
            rows.append(row(name, found))
            if name not in CONTROLS:
                covered[name] = side_by_side(answers(name, found).values())
        header = ["Design", "Samples", "Curve's coverage", "Margin ratio"]
        is_cohort = designs is COHORTS
        header += ["Censored", "Width at Γ = 1"] if is_cohort else ["Unsupported"]
        header += [] if is_cohort else ["Slope's coverage", "Margin ratio"]
        if rows:
            show(title, markdown(header, rows), arguments)
            summarise(title.capitalize(), covered, arguments)


if __name__ == "__main__":
    main()
