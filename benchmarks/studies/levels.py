"""Treatments in categories: coverage, published values, ACIC 2016, and time beside DoubleML."""

import argparse
import time
import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import sharpbounds as sb
from benchmarks.designs.levels import DESIGNS
from benchmarks.real_data import FOLDER
from benchmarks.study import (
    EVIDENCE,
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

GAMMAS = (1, 2, 5)
N_ROWS = 1000
EFFECTS = {"all": sb.Difference(), "treated": sb.Difference("treated"), "slope": sb.Slope()}
LINEAR: dict[str, Any] = {"outcome_learner": "linear", "dose_learner": "linear"}
# Each table's formula, and its published estimate.
PUBLISHED = {
    "rhc": ("survived30 ~ rhc | .", -0.055),
    "fish": (
        "log2_mercury ~ high_fish | gender + age + income + income_missing + C(race) + education"
        " + smoking_ever + smoking_now",
        1.855,
    ),
    "pension401k": (
        "net_tfa ~ e401 | age + inc + educ + fsize + marr + twoearn + db + pira + hown",
        8048,
    ),
    "nhefs": (
        "wt82_71 ~ qsmk | sex + race + age + education + smokeintensity + smokeyrs + exercise"
        " + active + wt71",
        3.44,
    ),
}


def _simulate(name: str, index: int) -> Record:
    warnings.simplefilter("ignore", sb.SharpboundsWarning)
    sample = DESIGNS[name].sample(N_ROWS, random_for(f"levels-{name}", index))
    fit = sb.apo_bounds("y ~ C(t) | .", sample, seed=index, progress=False)
    columns = ["lower", "upper", "ci_lower", "ci_upper", "supported"]
    return {
        among: fit.effect(EFFECTS[among], gamma=GAMMAS)[columns].to_numpy(float).tolist()
        for among in (EFFECTS if sample["t"].max() == 1 else ("all",))
    }


def coverage(arguments: argparse.Namespace) -> str:
    rows = []
    covered: dict[str, np.ndarray] = {}
    for name, design in DESIGNS.items():
        # The binary design's coverage is nearest the target of 0.93, so it gets more samples.
        count = arguments.samples * (4 if name == "binary" else 1)
        records = collect(f"levels-{name}", count, partial(_simulate, name), arguments)
        levels = range(1, len(design.chances(design.population)))
        for among in EFFECTS:
            if among not in records[0]:
                continue
            truth = np.array([[design.difference(x, g, among) for x in levels] for g in GAMMAS])
            found = stacked(records, among).reshape(len(records), len(GAMMAS), len(levels), -1)
            lower, _, ci_lower, ci_upper, supported = np.moveaxis(found, -1, 0)
            covers = (ci_lower <= truth[..., 0]) & (truth[..., 1] <= ci_upper)
            covered[f"{name}, {among}"] = covers
            errors = lower[:, 0] - truth[0, :, 0]
            excess = (ci_upper - ci_lower)[:, 0].mean() / (2 * 1.96 * np.sqrt(np.mean(errors**2)))
            figures = [*covers.mean(axis=(0, 2)), excess, 1 - supported.mean()]
            rows.append(
                [
                    f"`{name}`: {design.description}",
                    among,
                    len(records),
                    *(f"{x:.2f}" for x in figures),
                ]
            )
    summarise("Categories", covered, arguments)
    header = ["Design", "Effect", "Samples", *(f"Γ = {gamma}" for gamma in GAMMAS)]
    return markdown([*header, "Length over the least", "Flagged"], rows)


def _real_table(name: str) -> pd.DataFrame:
    if name == "nhefs":
        return sb.datasets.load_nhefs().dropna(subset="wt82_71")
    return pd.read_csv(FOLDER / f"{name}.csv")


def _double_ml(formula: str, table: pd.DataFrame) -> tuple[float, float]:
    """The interactive model's estimate and standard error, on LightGBM at its defaults."""
    from doubleml import DoubleMLData, DoubleMLIRM
    from lightgbm import LGBMClassifier, LGBMRegressor

    used = sb.APOBounds.from_formula(formula, table)._sample
    data = DoubleMLData.from_arrays(used.design_matrix, used.outcome, used.dose)
    settings = {"n_jobs": 1, "verbose": -1}
    np.random.seed(0)  # noqa: NPY002, as DoubleML draws its folds from the global state
    model = DoubleMLIRM(data, LGBMRegressor(**settings), LGBMClassifier(**settings), n_folds=5)
    model.fit()
    return float(model.coef[0]), float(model.se[0])


def _published(index: int) -> Record:
    warnings.simplefilter("ignore")
    name, (formula, _) = list(PUBLISHED.items())[index]
    table = _real_table(name)
    sb.apo_bounds("y ~ C(t) | .", DESIGNS["binary"].sample(200, random_for("warm", 0))).summary()
    import doubleml  # noqa: F401, so that its import is not timed
    import lightgbm  # noqa: F401

    start = time.process_time()
    fit = sb.apo_bounds(formula, table, n_jobs=1, progress=False)
    str(fit.summary())
    middle = time.process_time()
    peer = _double_ml(formula, table)
    seconds = [middle - start, time.process_time() - middle]
    linear = sb.apo_bounds(formula, table, **LINEAR)
    ours = [x.effect(gamma=1).loc[0, ["estimate", "se_lower"]].tolist() for x in (fit, linear)]
    return {"estimates": [*ours, peer], "seconds": seconds}


def published(arguments: argparse.Namespace) -> str:
    rows = []
    records = collect("levels-published", len(PUBLISHED), _published, arguments)
    for (name, (_, value)), record in zip(PUBLISHED.items(), records, strict=True):
        digits = 0 if abs(value) > 100 else 3
        estimates = [f"{x:.{digits}f} ({se:.{digits}f})" for x, se in record["estimates"]]
        rows.append([name, value, *estimates, *(f"{x:.1f}" for x in record["seconds"])])
    header = ["Table", "Published", "Default", "Linear learners", "DoubleML"]
    return markdown([*header, "Seconds", "DoubleML's"], rows)


def _acic(index: int) -> Record:
    """The truth is the mean effect among the sample's treated rows. All is in sds of y."""
    warnings.simplefilter("ignore", sb.SharpboundsWarning)
    folder = FOLDER / "acic2016"
    setting = pd.read_csv(sorted(folder.glob("setting*.csv"))[index])
    table = pd.read_csv(folder / "x.csv").join(setting[["y", "z"]])
    fit = sb.apo_bounds("y ~ z | .", table, n_jobs=1, progress=False)
    row = fit.effect(sb.Difference(among="treated"), gamma=1).iloc[0]
    truth = (setting["mu1"] - setting["mu0"])[setting["z"] == 1].mean()
    errors = (row[["estimate", "ci_lower", "ci_upper"]] - truth) / setting["y"].std()
    return {"errors": errors.tolist()}


def acic(arguments: argparse.Namespace) -> str:
    count = len(list((FOLDER / "acic2016").glob("setting*.csv")))
    error, low, high = stacked(collect("levels-acic", count, _acic, arguments), "errors").T
    ours = [np.sqrt(np.mean(error**2)), np.mean((low <= 0) & (high >= 0)), np.mean(high - low)]
    text = (
        f"On {len(error)} tables of [the ACIC 2016 competition](../benchmarks/results/levels.md), "
        f"the interval for the effect among the treated covered in {ours[1]:.0%}, and the root "
        f"mean squared error was {ours[0]:.3f} sds."
    )
    quote(EVIDENCE, "acic", text, arguments)
    rows = [
        [f"sharpbounds, on {len(error)} tables", *(f"{x:.3f}" for x in ours)],
        ["BART with the propensity, the best entry", 0.012, 0.73, 0.036],
        ["Least squares", 0.133, 0.27, 0.089],
    ]
    return markdown(["Method", "Root mean squared error", "Coverage", "Length"], rows)


if __name__ == "__main__":
    parts = {"coverage": coverage, "published": published, "acic": acic}
    parser = options(__doc__)
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    arguments = parser.parse_args()
    for part in arguments.only:
        show(f"levels-{part}", parts[part](arguments), arguments)
