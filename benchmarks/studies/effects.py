"""How often the intervals hold the true bounds on a slope, a shift, a cap and a floor."""

import warnings
from functools import cache, partial

import numpy as np

import sharpbounds as sb
from benchmarks.designs import true_effects
from benchmarks.designs.curves import DESIGNS, Design
from benchmarks.study import Record, collect, markdown, options, random_for, show, stacked

PAGE = "effects.md"
GAMMAS = (1, 1.5, 3)
N, SAMPLES = 1000, 150
NAMES = (
    *("skewed", "binary", "spending", "point_mass", "clusters", "weights", "weak_overlap"),
    *("many_covariates", "heavy_tails", "skewed_dose", "kink", "uneven_dose"),
)
KINDS = ("Slope", "Shift by", "Shift times", "Cap", "Floor")


def effects(design: Design) -> list[sb.Slope | sb.Shift | sb.Cap]:
    """A shift of a tenth of the middle 80% of the doses, and limits at their 70 and 30% points."""
    doses = design.doses
    floor = doses[1] or doses[2]
    by = round(0.1 * (doses[-1] - doses[0]), 2)
    if design.zero_chance is not None:
        by = -by  # upwards, the zeros would land where no row's dose lies
    return [sb.Slope(), sb.Shift(by), sb.Shift(times=0.9), sb.Cap(doses[3]), sb.Cap(low=floor)]


def simulate(name: str, index: int) -> Record:
    design = DESIGNS[name]
    sample = design.sample(N, random_for(f"{name} {N}", index))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sb.SharpboundsWarning)
        settings = {"doses": design.doses[2], "gamma": GAMMAS, "n_jobs": 1, "progress": False}
        results = sb.apo_bounds("y ~ t | .", sample, seed=index, **settings, **design.options)
        tables = [results.effect(each) for each in effects(design)]
    return {
        "bounds": [x[["lower", "upper"]].to_numpy().tolist() for x in tables],
        "limits": [x[["ci_lower", "ci_upper"]].to_numpy().tolist() for x in tables],
        "supported": [bool(x["supported"][0]) for x in tables],
        "range": [sample["t"].min(), sample["t"].max()],
    }


@cache
def truth(name: str, ends: tuple[float, float]) -> np.ndarray:
    """(kind, Γ, side). A shift keeps within `ends`, the samples' typical range of doses."""
    design = DESIGNS[name]

    def one(effect: sb.Slope | sb.Shift | sb.Cap, gamma: float) -> list[float]:
        if isinstance(effect, sb.Shift):
            return true_effects.shift(design, gamma, effect.by, effect.times, np.array(ends))
        if isinstance(effect, sb.Cap):
            limit, side = (effect.low, -1) if effect.high is None else (effect.high, 1)
            return true_effects.cap(design, gamma, limit, side)
        return true_effects.slope(design, gamma)

    return np.array([[one(effect, gamma) for gamma in GAMMAS] for effect in effects(design)])


def row(name: str, records: list[Record]) -> list[str]:
    true = truth(name, tuple(np.median(stacked(records, "range"), axis=0).round(1)))
    bounds, limits = stacked(records, "bounds"), stacked(records, "limits")
    covered = (limits[..., 0] <= true[..., 0]) & (limits[..., 1] >= true[..., 1])
    error = np.sqrt(((bounds - true) ** 2).mean(axis=0))
    ratios = np.median(np.abs(limits - bounds).mean(axis=0) / (1.96 * error), axis=(1, 2))
    cells = (f"{x:.3f}, {y:.2f}" for x, y in zip(covered.mean(axis=(0, 2)), ratios, strict=True))
    unsupported = 1 - stacked(records, "supported").mean()
    return [
        name,
        str(len(records)),
        *cells,
        f"{covered.mean(axis=0).min():.2f}",
        f"{unsupported:.0%}",
    ]


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--designs", nargs="+", choices=NAMES, default=NAMES)
    parser.add_argument("--samples", type=int, default=SAMPLES)
    arguments = parser.parse_args()
    rows = []
    for name in arguments.designs:
        records = collect(f"effects-{name}", arguments.samples, partial(simulate, name), arguments)
        rows += [row(name, records)] if len(records) > 1 else []
    header = ("Design", "Samples", *KINDS, "Worst cell", "Unsupported")
    show(PAGE, "effects", markdown(header, rows), arguments)


if __name__ == "__main__":
    main()
