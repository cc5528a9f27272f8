"""Coverage at each of a fit's three horizons, and their cost beside one horizon's."""

import time
import warnings
from functools import partial

import numpy as np

import sharpbounds as sb
from benchmarks.designs.field import COHORTS, DOSES
from benchmarks.studies.field import GAMMAS, measures, side_by_side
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

HORIZONS = (0.3, 0.6, 1)
DESIGNS = ("proportional", "wrong_hazard", "wrong_censoring")
_TIMED_SAMPLES = 20  # the first ones, which are also fitted at the last horizon alone


def simulate(name: str, index: int) -> Record:
    design = COHORTS[name]
    table = design.sample(random_for(f"horizons {name}", index))

    def timed_fit(horizon: object) -> tuple[sb.Results, float]:
        settings = {**design.options, "horizon": horizon, "doses": DOSES, "gamma": GAMMAS}
        start = time.process_time()
        fit = sb.apo_bounds(design.formula, table, seed=index, n_jobs=1, progress=False, **settings)
        return fit, time.process_time() - start

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sb.SharpboundsWarning)
        fit, seconds = timed_fit(HORIZONS)
        curves = [fit.at_horizon(horizon).summary_frame() for horizon in HORIZONS]
        cost = seconds / timed_fit(HORIZONS[-1])[1] if index < _TIMED_SAMPLES else None
    columns = ["lower", "upper", "ci_lower", "ci_upper"]
    return {"curves": [curve[columns].to_numpy().tolist() for curve in curves], "cost": cost}


def answers(name: str, records: list[Record]) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each horizon's values, and its truth."""
    curves = stacked(records, "curves")
    return [
        (curves[:, index], np.array([COHORTS[name].bounds(gamma, horizon) for gamma in GAMMAS]))
        for index, horizon in enumerate(HORIZONS)
    ]


def row(name: str, records: list[Record]) -> list[str]:
    cells = [f"`{name}`: {COHORTS[name].description}", str(len(records))]
    cells += [measures(*answer)[0] for answer in answers(name, records)]
    costs = [record["cost"] for record in records if record["cost"]]
    return [*cells, f"{np.median(costs):.2f}"]


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--samples", type=int, default=100)
    arguments = parser.parse_args()
    rows = []
    covered = {}
    for name in DESIGNS:
        found = collect(f"horizons-{name}", arguments.samples, partial(simulate, name), arguments)
        if len(found) > 1:
            rows.append(row(name, found))
            covered[name] = side_by_side(answers(name, found))
    header = ["Design", "Samples", *(f"Coverage at {x:g}" for x in HORIZONS), "Cost, in fits"]
    show("horizons", markdown(header, rows), arguments)
    summarise("Several horizons", covered, arguments)


if __name__ == "__main__":
    main()
