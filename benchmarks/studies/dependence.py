"""Coverage and width under the errors that a fit chooses for itself."""

import warnings
from functools import partial
from typing import Any

import numpy as np

import sharpbounds as sb
from benchmarks.designs.series import Dependent, Sorted, common_shocks, levels, persistent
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

SAMPLES = {"linear": 200, "network": 30}
EFFECT = 0.5
_ABSORBED = {"absorb": ["unit", "period"]}
_BY_UNIT = {"clusters": "unit"}
_TIME = {"time": "period", "accept": "strict_exogeneity"}  # so that every sample counts


def _panel(units: int, memory: float, has_time: bool) -> Dependent:
    periods = 10 if units == 100 else 30
    description = f"{units} units × {periods} periods, {memory:g}"
    given = _ABSORBED
    if has_time:
        description += ", with `time`"
        given = _ABSORBED | _TIME
    draw = persistent(memory)
    return Dependent(description, (units, periods), given, draw, draw, levels)


def _series(days: int, memory: float) -> Dependent:
    draw = persistent(memory)
    return Dependent(f"A series of {days:,}, {memory:g}", (1, days), {}, draw, draw)


# Each with the options that one who knew the design would add.
DESIGNS: dict[str, tuple[Dependent, dict[str, Any]]] = {
    f"panel_{units}_{memory}_{has_time}": (_panel(units, memory, has_time), _BY_UNIT)
    for memory in (0.8, 0)
    for units in (10, 25, 100)
    for has_time in (False, True)
}
DESIGNS |= {
    "mild_panel": (_panel(10, 0.5, has_time=False), _BY_UNIT),
    "common_shocks": (
        Dependent(
            "10 units × 60 periods with common shocks, with `time`",
            (10, 60),
            {"absorb": "unit", **_TIME},
            common_shocks,
            common_shocks,
        ),
        {"lags": 10},
    ),
    "series": (_series(1000, 0.8), _TIME),
    "short_series": (_series(300, 0.6), _TIME),
    "mild_series": (_series(300, 0.4), _TIME),
    "independent": (Dependent("500 independent rows", (1, 500)), {}),
    "sorted": (Sorted("The same, sorted by what modifies the effect", (500, 1)), {}),
    "sorted_by_outcome": (Sorted("The same, sorted by the outcome", (500, 1), by="y"), {}),
}
WITH_NETWORKS = [name for name in DESIGNS if "_0.8_" in name or name in ("series", "independent")]


def simulate(name: str, learner: str, index: int) -> Record:
    design, known = DESIGNS[name]
    random = random_for(f"dependence {name} {learner}", index)
    table = design.sample(random, EFFECT)
    shuffled = table.sample(frac=1, random_state=random)
    if design.options:  # a panel's rows give nothing away by their order
        table = shuffled

    def interval(rows: Any, **more: Any) -> list[float]:
        learners = {"outcome_learner": learner, "dose_learner": learner}
        given = design.options | more
        with warnings.catch_warnings(action="ignore", category=sb.SharpboundsWarning):
            fit = sb.apo_bounds(design.formula, rows, doses=0, seed=index, **learners, **given)
            return fit.effect(gamma=1)[["ci_lower", "ci_upper"]].iloc[0].tolist()

    record = {"default": interval(table)}
    if learner == "linear":
        record["known"] = interval(shuffled, **known)
    return record


def _covers(intervals: np.ndarray) -> np.ndarray:
    return (intervals[:, 0] <= EFFECT) & (intervals[:, 1] >= EFFECT)


def _coverage(intervals: np.ndarray) -> str:
    return f"{_covers(intervals).mean():.2f}"


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=DESIGNS)
    for learner, count in SAMPLES.items():
        parser.add_argument(f"--{learner}", type=int, default=count, help="samples with it")
    arguments = parser.parse_args()

    def records(name: str, learner: str) -> list[Record]:
        work = partial(simulate, name, learner)
        return collect(f"dependence-{name}-{learner}", getattr(arguments, learner), work, arguments)

    rows = []
    covered = {}
    for name in arguments.designs:
        linear = records(name, "linear")
        default = stacked(linear, "default")
        covered[name] = _covers(default)
        known = stacked(linear, "known")
        width = np.diff(default).mean() / np.diff(known).mean()
        networks = records(name, "network") if name in WITH_NETWORKS else []
        by_networks = _coverage(stacked(networks, "default")) if networks else ""
        cells = [_coverage(default), by_networks, _coverage(known), f"{width:.2f}"]
        rows.append([DESIGNS[name][0].description, *cells])
    header = ["Design", "Coverage", "With networks", "If told", "Width, over that if told"]
    show("dependence", markdown(header, rows), arguments)
    summarise("Undeclared dependence", covered, arguments)


if __name__ == "__main__":
    main()
