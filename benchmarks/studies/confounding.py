"""Whether a fit reports an effect that measured covariates explain."""

import argparse
import warnings
from functools import partial

import numpy as np

import sharpbounds as sb
from benchmarks.designs import confounding, scores
from benchmarks.study import README, Record, collect, markdown, options, random_for, show, stacked

PAGE = "coverage.md"
SHAPES = confounding.TUNED | confounding.LATER
ALL_DESIGNS = SHAPES | scores.TUNED | scores.SET_ASIDE
SOME = ("conditions", "hinged_sum", "three_signs", "random_walk", "weak_bends")
LEARNERS = ("linear", "forest", "boosting")
# For each table, its designs with their rows and learner, and the samples of each.
PLANS = {
    "set aside": ([(x, 1500, "network") for x in scores.SET_ASIDE], 60),
    "scores": ([(x, 1500, "network") for x in scores.TUNED], 60),
    "shapes": ([(x, 1000, "network") for x in SHAPES], 30),
    "small": ([(x, 300, "network") for x in SOME], 40),
    "large": ([(x, 20_000, "network") for x in SOME], 6),
    "learners": ([(x, 1500, y) for x in ("conditions", "three_signs") for y in LEARNERS], 20),
}
QUESTIONS = ("slope", "contrast", "shift", "cap")


def simulate(name: str, n: int, learner: str, index: int) -> Record:
    design = ALL_DESIGNS[name]
    sample = design.sample(n, random_for(f"{name} {n}", index))
    doses = sample["t"].quantile([0.9, 0.1]).to_numpy()
    settings = {"formula": "y ~ t | .", "outcome_learner": learner, "dose_learner": learner}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sb.SharpboundsWarning)
        settings |= {"doses": doses, "gamma": 1, "n_jobs": 1, "progress": False, **design.options}
        results = sb.apo_bounds(data=sample, seed=index, **settings)
        policies = sb.Shift(-0.3), sb.Cap(sample["t"].quantile(0.7))
        tables = [results.effect(), results.contrast(*doses), *map(results.effect, policies)]
    fields = ["estimate", "se_lower", "ci_lower", "ci_upper"]
    record = {key: x.iloc[0][fields].tolist() for key, x in zip(QUESTIONS, tables, strict=True)}
    return record | {"terms": len(results._fit.scaled.basis.covariate_terms)}


def coverage_and_bias(records: list[Record], key: str) -> tuple[float, float]:
    estimate, se, low, high = stacked(records, key).T
    return float(np.mean((low <= 0) & (high >= 0))), float(np.mean(estimate / se))


def run(part: str, arguments: argparse.Namespace) -> np.ndarray:
    """Shows its table, and gives each row's coverage and bias, (rows, questions, 2)."""
    (plan, count), rows, figures = PLANS[part], [], []

    def cells(pairs: np.ndarray) -> list[str]:
        return [f"{coverage:.2f} ({bias:z.1f})" for coverage, bias in pairs]

    for name, n, learner in (each for each in plan if each[0] in arguments.designs):
        key, one = f"confounding-{name}-{n}-{learner}", partial(simulate, name, n, learner)
        if records := collect(key, arguments.samples or count, one, arguments):
            figures.append([coverage_and_bias(records, each) for each in QUESTIONS])
            label = name if learner == "network" else f'{name}, `"{learner}"`'
            terms = f"{stacked(records, 'terms').mean():.0f}"
            rows.append([label, f"{n:,}", len(records), *cells(np.array(figures[-1])), terms])
    if rows:
        rows.append(["Mean", "", "", *cells(np.mean(figures, axis=0)), ""])
        header = ("Design", "n", "Samples", *map(str.capitalize, QUESTIONS), "Terms")
        show(PAGE, f"confounding, {part}", markdown(header, rows), arguments)
    return np.array(figures)


def headline(figures: np.ndarray) -> str:
    slope, contrast = figures[:, 0, 0], figures[:, 1, 0]
    return (
        "**[Measured confounding](docs/coverage.md#confounding-by-measured-covariates).** With a "
        "score, a rough trend, a product of three or many weak effects as the confounder, the "
        f"slope covered in {slope.mean():.0%} of samples and a contrast in {contrast.mean():.0%}, "
        f"on {len(slope)} designs kept out of tuning. The slope's worst was {slope.min():.0%}."
    )


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--parts", nargs="+", choices=PLANS, default=list(PLANS))
    parser.add_argument("--designs", nargs="+", choices=ALL_DESIGNS, default=list(ALL_DESIGNS))
    parser.add_argument("--samples", type=int, help="instead of the study's own numbers")
    arguments = parser.parse_args()
    for part in arguments.parts:
        if len(figures := run(part, arguments)) and part == "set aside":
            show(README, "confounding headline", headline(figures), arguments)
    described = [(name, design.description) for name, design in ALL_DESIGNS.items()]
    show(PAGE, "confounding designs", markdown(("Design", "The confounder"), described), arguments)


if __name__ == "__main__":
    main()
