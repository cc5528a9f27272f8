"""Coverage in series and panels, and how often strict exogeneity is doubted."""

import warnings
from functools import partial

import numpy as np

import sharpbounds as sb
from benchmarks.designs.series import COVERED, DOSES, DOUBTED, Dependent
from benchmarks.studies.field import measures
from benchmarks.study import Record, collect, markdown, options, random_for, show, stacked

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


def coverage_row(design: Dependent, learner: str, records: list[Record]) -> list[str]:
    # A risk's bounds lie a little further from the slope where there is an effect.
    true = [
        [design.slope_bounds(x, effect) - effect for x in GAMMAS] for effect in (0, design.effect)
    ]
    own = np.array(true)[stacked(records, "index") % 2]
    slopes = stacked(records, "slope") - np.tile(own - true[0], 2)
    width = np.mean((slopes[:, 1, 1] - slopes[:, 1, 0]) / np.ptp(true[0][1]))
    cells = [design.description, learner, str(len(records))]
    cells += [*measures(slopes, np.array(true[0])[:, None]), f"{width:.2f}"]
    curve = ["", ""]
    if design.has_curve:
        curve = measures(stacked(records, "curve"), np.array([design.bounds(x, 0) for x in GAMMAS]))
    return [*cells, *curve, _share_doubted(records) if "time" in design.options else ""]


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=DESIGNS)
    for learner, count in SAMPLES.items():
        parser.add_argument(f"--{learner}", type=int, default=count, help="samples with it")
    arguments = parser.parse_args()
    rows = []
    for name in (name for name in DESIGNS if name in arguments.designs):
        for learner in SAMPLES:
            work = partial(simulate, name, learner)
            count = getattr(arguments, learner)
            records = collect(f"series-{name}-{learner}", count, work, arguments)
            if len(records) < 2:
                continue
            if name in COVERED:
                rows.append(coverage_row(DESIGNS[name], learner, records))
            else:
                cells = [DESIGNS[name].description, learner, str(len(records))]
                rows.append([*cells, *[""] * 5, _share_doubted(records)])
    header = ["Design", "Learners", "Samples", "Slope's coverage", "Margin ratio", "Width at Γ = 2"]
    header += ["Curve's coverage", "Margin ratio", "Doubted"]
    show("panels.md", "series", markdown(header, rows), arguments)


if __name__ == "__main__":
    main()
