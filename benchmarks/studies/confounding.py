"""Whether a fit reports an effect that measured covariates explain."""

import argparse
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
from doubleml import DoubleMLData, DoubleMLPLR
from lightgbm import LGBMRegressor

import sharpbounds as sb
from benchmarks.designs import confounding, consulted, scores, set_aside
from benchmarks.study import (
    README,
    Record,
    collect,
    markdown,
    options,
    quote,
    random_for,
    show,
    stacked,
    summarise,
)

SHAPES = confounding.TUNED | confounding.LATER
ALL_DESIGNS = SHAPES | scores.TUNED | consulted.DESIGNS | set_aside.DESIGNS
SOME = ("conditions", "hinged_sum", "three_signs", "random_walk", "weak_bends")
# For each table, its designs with their rows, and the samples of each.
PLANS = {
    "set aside": ([(x, 1500) for x in set_aside.DESIGNS], 100),
    "consulted": ([(x, 1500) for x in consulted.DESIGNS], 30),
    "scores": ([(x, 1500) for x in scores.TUNED], 4),
    "shapes": ([(x, 1000) for x in SHAPES], 4),
    "small": ([(x, 300) for x in SOME], 20),
}
PARTS = (*PLANS, "warning")
IN_BRIEF = {
    "scores": "Scores, trees, rough trends and many weak effects, 1,500 rows",
    "shapes": "A shape in one or two covariates, 1,000 rows",
    "small": "Five of the first kind, 300 rows",
}
# The rows of the evidence. The other parts have too few samples of a design for a worst case.
LABELS = {
    "set aside": "Hard measured confounding",
    "consulted": "More of the like",
    "small": "The like, in 300 rows",
}
DOUBLEML_SAMPLES = 10
QUESTIONS = ("slope", "contrast", "shift", "cap")


def simulate(name: str, n: int, index: int) -> Record:
    design = ALL_DESIGNS[name]
    sample = design.sample(n, random_for(f"{name} {n}", index))
    doses = sample["t"].quantile([0.9, 0.1]).to_numpy()
    settings = {"formula": "y ~ t | ."}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sb.SharpboundsWarning)
        settings |= {"doses": doses, "gamma": 1, "n_jobs": 1, "progress": False, **design.options}
        results = sb.apo_bounds(data=sample, seed=index, **settings)
        policies = sb.Shift(-0.3), sb.Cap(sample["t"].quantile(0.7))
        tables = [results.effect(), results.contrast(*doses), *map(results.effect, policies)]
    fields = ["estimate", "se_lower", "ci_lower", "ci_upper"]
    record = {key: x.iloc[0][fields].tolist() for key, x in zip(QUESTIONS, tables, strict=True)}
    return record | {"terms": len(results._fit.scaled.basis.covariate_terms)}


def by_doubleml(name: str, n: int, index: int) -> Record:
    """Its partially linear model. It gets no weights, censored times or effects of units."""
    design = ALL_DESIGNS[name]
    if isinstance(design, scores.Surveyed | scores.Censored | scores.Panel):
        design = confounding.Confounded(design.description, design.covariates)
    sample = design.sample(n, random_for(f"{name} {n}", index)).astype(float)
    data = DoubleMLData(sample, "y", "t", cluster_cols=design.options.get("clusters"))
    learner = LGBMRegressor(n_jobs=1, verbose=-1)
    np.random.seed(index)  # noqa: NPY002, as its folds come from numpy's global state
    model = DoubleMLPLR(data, learner, learner, n_folds=5).fit()
    return {"slope": [model.coef[0], model.se[0], *model.confint().iloc[0]]}


def holds_zero(records: list[Record], key: str) -> np.ndarray:
    _, _, low, high = stacked(records, key).T
    return (low <= 0) & (high >= 0)


def coverage_and_bias(records: list[Record], key: str) -> tuple[float, float]:
    estimate, se, _, _ = stacked(records, key).T
    return float(holds_zero(records, key).mean()), float(np.mean(estimate / se))


def cells(pairs: np.ndarray) -> list[str]:
    return [f"{coverage:.2f} ({bias:z.1f})" for coverage, bias in pairs]


def run(part: str, arguments: argparse.Namespace) -> np.ndarray:
    """Shows its table, and gives each row's coverage and bias, (rows, questions, 2)."""
    plan, count = PLANS[part]
    rows = []
    figures = []
    covered = {}
    for name, n in (each for each in plan if each[0] in arguments.designs):
        one = partial(simulate, name, n)
        if records := collect(
            f"confounding-{name}-{n}", arguments.samples or count, one, arguments
        ):
            figures.append([coverage_and_bias(records, each) for each in QUESTIONS])
            covered[name] = np.transpose([holds_zero(records, each) for each in QUESTIONS])
            rows.append([f"`{name}`: {ALL_DESIGNS[name].description}", len(records)])
            if part not in IN_BRIEF:
                one = partial(by_doubleml, name, n)
                others = collect(f"doubleml-{name}-{n}", DOUBLEML_SAMPLES, one, arguments)
                figures[-1].append(coverage_and_bias(others, "slope"))
    if rows and part not in IN_BRIEF:
        labels = [*rows, ["Mean", ""]]
        pairs = [*figures, np.mean(figures, axis=0)]
        rows = [label + cells(np.array(own)) for label, own in zip(labels, pairs, strict=True)]
        header = ("The confounder", "Samples", *map(str.capitalize, QUESTIONS), "DoubleML's slope")
        show(f"confounding, {part}", markdown(header, rows), arguments)
    if part in LABELS:
        summarise(LABELS[part], covered, arguments)
    return np.array(figures)


def in_brief(part: str, figures: np.ndarray, count: int) -> list[object]:
    return [IN_BRIEF[part], f"{len(figures)} × {count}", *cells(figures.mean(axis=0))]


def unsearched(name: str, strength: float, index: int) -> Record:
    """Two linear learners get no terms, and are warned instead."""
    design = replace(ALL_DESIGNS[name], a=strength, b=strength)
    sample = design.sample(1000, random_for(f"{name} {strength}", index))
    learners = {"outcome_learner": "linear", "dose_learner": "linear"}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", sb.SharpboundsWarning)
        results = sb.apo_bounds("y ~ t | .", sample, doses=0, gamma=1, progress=False, **learners)
        slope = results.effect().iloc[0]
    warned = any("leaves confounding" in str(each.message) for each in caught)
    return {"warned": warned, "missed": not slope["ci_lower"] <= 0 <= slope["ci_upper"]}


def the_warning(arguments: argparse.Namespace) -> None:
    rows = []
    for strength in (0, 0.2, 0.4, 0.8):
        records = [
            record
            for x in SOME
            for record in collect(
                f"unsearched-{x}-{strength}", 10, partial(unsearched, x, strength), arguments
            )
        ]
        missed, warned = (stacked(records, each) for each in ("missed", "warned"))
        shares = (f"{each.mean():.0%}" for each in (missed, warned, missed & ~warned))
        rows.append([strength, len(records), *shares])
    header = ("Strength", "Samples", "The slope misses 0", "Warned", "Misses unwarned")
    show("confounding, warning", markdown(header, rows), arguments)


def headline(figures: np.ndarray) -> str:
    slope, contrast = figures[:, 0, 0], figures[:, 1, 0]
    return (
        "**[Measured confounding](benchmarks/results/confounding.md).** With a "
        "decision tree, a count of criteria or the like as the confounder, the "
        f"slope covered in {slope.mean():.0%} of samples and a contrast in {contrast.mean():.0%}, "
        f"on {len(slope)} designs kept out of tuning, where DoubleML on default LightGBM "
        f"covered in {figures[:, -1, 0].mean():.0%}. The slope's worst was {slope.min():.0%}, "
        f"and the worst of any question {figures[:, :-1, 0].min():.0%}. Designs that were used in "
        "tuning because they fell short still cover less."
    )


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--designs", nargs="+", choices=ALL_DESIGNS, default=list(ALL_DESIGNS))
    parser.add_argument("--samples", type=int, help="instead of the study's own numbers")
    arguments = parser.parse_args()
    brief = []
    for part in (each for each in PLANS if each in arguments.parts):
        if len(figures := run(part, arguments)) and part == "set aside":
            quote(README, "confounding headline", headline(figures), arguments)
        if len(figures) and part in IN_BRIEF:
            brief.append(in_brief(part, figures, arguments.samples or PLANS[part][1]))
    if brief:
        header = ("", "Designs × samples", *map(str.capitalize, QUESTIONS))
        show("confounding, others", markdown(header, brief), arguments)
    if "warning" in arguments.parts:
        the_warning(arguments)


if __name__ == "__main__":
    main()
