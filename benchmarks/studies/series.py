"""Coverage in series and panels, and how often strict exogeneity is doubted."""

import warnings
from functools import partial

import numpy as np

import sharpbounds as sb
from benchmarks.designs.series import COVERED, DOSES, DOUBTED, Dependent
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

GAMMAS, SAMPLES = (1, 2), {"linear": 300, "network": 40}
DESIGNS = COVERED | DOUBTED
_COLUMNS = ["lower", "upper", "ci_lower", "ci_upper"]


def simulate(name: str, learner: str, index: int) -> Record:
    """Every other sample has an effect. Answers are recorded less their true value at Γ = 1."""
    design = DESIGNS[name]
    effect = design.effect * (index % 2)
    table = design.sample(random_for(f"series {name} {learner}", index), effect)
    settings = {"outcome_learner": learner, "dose_learner": learner, "n_jobs": 1, "progress": False}
    settings |= {"gamma": GAMMAS, "doses": DOSES if design.has_curve else 0, "seed": index}
    with warnings.catch_warnings(action="ignore", category=sb.SharpboundsWarning):
        fit = sb.apo_bounds(
            design.formula, table, accept="strict_exogeneity", **settings, **design.options
        )
        record: Record = {"doubted": bool(fit._fit.sample.accepted)}
        if name in COVERED:
            record["slope"] = (fit.effect()[_COLUMNS].to_numpy() - effect).tolist()
        if design.has_curve:
            curve = fit.summary_frame()
            record["curve"] = (
                curve[_COLUMNS].sub(effect * curve["dose"], axis=0).to_numpy().tolist()
            )
    return record


def _share_doubted(records: list[Record]) -> str:
    return f"{stacked(records, 'doubted').mean():.0%}"


def answers(design: Dependent, records: list[Record]) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Each answer's values, and its truth."""
    # A risk's bounds lie a little further from the slope where there is an effect.
    true = [
        [design.slope_bounds(x, effect) - effect for x in GAMMAS] for effect in (0, design.effect)
    ]
    own = np.array(true)[stacked(records, "index") % 2]
    slopes = stacked(records, "slope") - np.tile(own - true[0], 2)
    found = {"slope": (slopes, np.array(true[0])[:, None])}
    if design.has_curve:
        found["curve"] = stacked(records, "curve"), np.array([design.bounds(x, 0) for x in GAMMAS])
    return found


def coverage_row(name: str, learner: str, records: list[Record]) -> list[str]:
    design = DESIGNS[name]
    found = answers(design, records)
    slopes, true = found["slope"]
    width = np.mean((slopes[:, 1, 1] - slopes[:, 1, 0]) / np.ptp(true[1]))
    cells = [f"`{name}`: {design.description}", learner, str(len(records))]
    cells += [*measures(slopes, true), f"{width:.2f}"]
    curve = measures(*found["curve"]) if design.has_curve else ["", ""]
    return [*cells, *curve, _share_doubted(records) if "time" in design.options else ""]


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=DESIGNS)
    for learner, count in SAMPLES.items():
        parser.add_argument(f"--{learner}", type=int, default=count, help="samples with it")
    arguments = parser.parse_args()
    rows = []
    covered = {}
    for name in (name for name in DESIGNS if name in arguments.designs):
        for learner in SAMPLES:
            work = partial(simulate, name, learner)
            count = getattr(arguments, learner)
            records = collect(f"series-{name}-{learner}", count, work, arguments)
            if len(records) < 2:
                continue
            if name in COVERED:
                rows.append(coverage_row(name, learner, records))
                if learner != "linear":
                    covered[name] = side_by_side(answers(DESIGNS[name], records).values())
            else:
                cells = [DESIGNS[name].description, learner, str(len(records))]
                rows.append([*cells, *[""] * 5, _share_doubted(records)])
    header = ["Design", "Learners", "Samples", "Slope's coverage", "Margin ratio", "Width at Γ = 2"]
    header += ["Curve's coverage", "Margin ratio", "Doubted"]
    show("series", markdown(header, rows), arguments)
    summarise("Series", covered, arguments)


if __name__ == "__main__":
    main()
