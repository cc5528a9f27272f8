"""Coverage under very unequal weights: case-control samples, and a survey's small domains."""

import warnings
from functools import partial

import numpy as np

import sharpbounds as sb
from benchmarks.designs.field import DOSES
from benchmarks.designs.weights import CASE_CONTROL, DOMAINS, UNEQUAL
from benchmarks.studies.field import measures, side_by_side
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

GAMMAS, SAMPLES = (1, 2), 100
DESIGNS = {**CASE_CONTROL, "unequal": UNEQUAL, "domains": DOMAINS}
_COLUMNS = ["lower", "upper", "ci_lower", "ci_upper"]
_DOSE, _REFERENCE = 4, 1  # of the ratio, as places among the doses


def simulate(name: str, index: int) -> Record:
    design = DESIGNS[name]
    data = design.sample(random_for(name, index))
    formula = "y ~ t | ." if design is DOMAINS else design.formula
    settings = {"doses": DOSES, "gamma": GAMMAS, "seed": index, "n_jobs": 1, "progress": False}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sb.SharpboundsWarning)
        fit = sb.apo_bounds(formula, data, **settings, **design.options)
        if design is DOMAINS:
            small = fit.effect(by="domain").query("group != '0'")
            tables = {"slope": small.sort_values("gamma", kind="stable")}
        else:
            tables = {"curve": fit.summary_frame(), "slope": fit.effect()}
        if name in CASE_CONTROL:
            tables["ratio"] = fit.contrast(DOSES[_DOSE], DOSES[_REFERENCE], scale="ratio")
    return {key: table[_COLUMNS].to_numpy().tolist() for key, table in tables.items()}


def answers(name: str, records: list[Record]) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Each answer's values, and its truth."""
    design = DESIGNS[name]
    curve = np.array([design.bounds(gamma) for gamma in GAMMAS])
    slopes = stacked(records, "slope")
    n_groups = slopes.shape[1] // len(GAMMAS)
    found = {"slope": (slopes, np.array([[design.slope_bounds(x)] * n_groups for x in GAMMAS]))}
    if "curve" in records[0]:
        found["curve"] = stacked(records, "curve"), curve
    if name in CASE_CONTROL:
        ratio = curve[:, [_DOSE]] / curve[:, [_REFERENCE], ::-1]
        found["ratio"] = np.log(np.maximum(stacked(records, "ratio"), 1e-100)), np.log(ratio)
    return found


def row(name: str, records: list[Record]) -> list[str]:
    found = answers(name, records)
    cells = [f"`{name}`: {DESIGNS[name].description}", str(len(records))]
    for answer in ("curve", "slope", "ratio"):
        cells += measures(*found[answer]) if answer in found else ["", ""]
    return cells


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=DESIGNS)
    parser.add_argument("--samples", type=int, default=SAMPLES)
    arguments = parser.parse_args()
    rows = []
    covered = {}
    for name in arguments.designs:
        found = collect(f"weights-{name}", arguments.samples, partial(simulate, name), arguments)
        if len(found) > 1:
            rows.append(row(name, found))
            covered[name] = side_by_side(answers(name, found).values())
    header = ["Design", "Samples"]
    for answer in ("Curve", "Slope", "Ratio"):
        header += [f"{answer}'s coverage", "Margin ratio"]
    show("weights", markdown(header, rows), arguments)
    summarise("Very unequal weights", covered, arguments)


if __name__ == "__main__":
    main()
