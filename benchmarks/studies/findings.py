"""The size and power of the critical Γ, and the coverage of bands and contrasts."""

import warnings
from functools import partial

import numpy as np
from scipy.optimize import brentq

import sharpbounds as sb
from benchmarks.designs.curves import DESIGNS, Design
from benchmarks.designs.noise import GAMMA, Shifted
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


def _linear(t: np.ndarray, x: np.ndarray) -> np.ndarray:
    return 0.25 * t + 0.6 * x[0] - 0.4 * x[1]


CASES = {
    "no effect": Design(
        "The dose has no effect",
        lambda t, x: Shifted(0.6 * x[0] - 0.4 * x[1] + 0.3 * x[2] * x[3], 1.0, GAMMA),
    ),
    "linear": Design("A slope of 0.25", lambda t, x: Shifted(_linear(t, x), 1.5)),
    "predictable": Design(
        "The same, and a covariate that explains 97% of the outcome",
        lambda t, x: Shifted(_linear(t, x) + 10 * x[4], 1.5),
    ),
    "skewed": DESIGNS["skewed"],
}
PLAN = (
    ("no effect", 1000, 200),
    ("skewed", 1000, 100),
    ("linear", 1000, 100),
    ("predictable", 1000, 100),
    ("linear", 4000, 30),
)


def grid(name: str) -> np.ndarray:
    doses = CASES[name].doses
    return np.linspace(doses[0], doses[-1], 15)


def truth(name: str, gamma: float) -> np.ndarray:
    return np.array([[CASES[name].bound(t, gamma, side) for t in grid(name)] for side in (-1, 1)])


def true_critical_gamma(name: str) -> float:
    def gap(gamma: float) -> float:
        lower, upper = truth(name, gamma)
        return float(lower.max() - upper.min())

    return 1.0 if gap(1) < 1e-9 else float(brentq(gap, 1, 100, rtol=1e-4))


def simulate(name: str, n: int, index: int) -> Record:
    sample, doses = CASES[name].sample(n, random_for(f"{name} {n}", index)), grid(name)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sb.SharpboundsWarning)
        results = sb.apo_bounds(
            "y ~ t | .", sample, doses=doses, gamma=GAMMAS, seed=index, n_jobs=1, progress=False
        )
        critical, contrast = results.critical_gamma(), results.contrast(doses[-1], doses[0])
        return {
            "ci": min(critical.ci, 1000),
            "point": min(critical.point, 1000),
            "by_band": results.critical_gamma(test="band").ci > 1,
            "by_slope": results.critical_gamma(effect=sb.Slope()).ci > 1,
            "band": results.conf_int(uniform=True).to_numpy().tolist(),
            "contrast": contrast[["ci_lower", "ci_upper"]].to_numpy().tolist(),
            "unsupported": not results.diagnostics()["supported"].all(),
        }


def covers(name: str, records: list[Record]) -> np.ndarray:
    """(sample, the band and then the contrast, Γ)."""
    lower, upper = np.array([truth(name, gamma) for gamma in GAMMAS]).transpose(1, 0, 2)
    band = stacked(records, "band").reshape(len(records), *lower.shape, 2)
    bands = ((band[..., 0] <= lower) & (band[..., 1] >= upper)).all(axis=2)
    low, high = stacked(records, "contrast").transpose(2, 0, 1)
    contrasts = (low <= lower[:, -1] - upper[:, 0]) & (high >= upper[:, -1] - lower[:, 0])
    return np.stack([bands, contrasts], axis=1)


def false_findings(records: list[Record]) -> str:
    by_slope, by_pairs = stacked(records, "by_slope"), stacked(records, "ci") > 1
    return (
        f"In {len(records)} samples where the dose did nothing, "
        f"[the 5% tests](../benchmarks/results/findings.md) found a slope in {by_slope.mean():.1%} "
        f"and a curve that is not flat in {by_pairs.mean():.1%}."
    )


def rows(name: str, n: int, records: list[Record]) -> tuple[list[str], list[str]]:
    ci, start = stacked(records, "ci"), [name, f"{n:,}", str(len(records))]
    rejections = stacked(records, "by_slope"), ci > 1, stacked(records, "by_band")
    medians = np.median(ci), np.median(stacked(records, "point")), true_critical_gamma(name)
    return (
        [
            *start,
            *(f"{each.mean():.1%}" for each in rejections),
            *(f"{value:.2f}" for value in medians),
        ],
        [
            *start,
            *(", ".join(f"{x:.3f}" for x in each) for each in covers(name, records).mean(axis=0)),
            f"{stacked(records, 'unsupported').mean():.1%}",
        ],
    )


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--samples", type=int, help="at most so many of each design")
    arguments, tables = parser.parse_args(), []
    covered = {}
    for name, n, planned in PLAN:
        count = min(planned, arguments.samples or planned)
        if records := collect(f"findings-{name}-{n}", count, partial(simulate, name, n), arguments):
            tables.append(rows(name, n, records))
            covered[f"{name}, n={n}"] = covers(name, records)
            if name == "no effect":
                quote(EVIDENCE, "false findings", false_findings(records), arguments)
    start = ("Design", "n", "Samples")
    header = (
        *start,
        "The slope rejects",
        "Pairs reject",
        "The band rejects",
        "Median `.ci`",
        "Median `.point`",
        "True critical Γ",
    )
    show("critical gamma", markdown(header, [row for row, _ in tables]), arguments)
    header = (*start, "Band, Γ = 1, 2, 5", "Contrast, Γ = 1, 2, 5", "Any dose unsupported")
    show("bands", markdown(header, [row for _, row in tables]), arguments)
    summarise("Bands and contrasts", covered, arguments)


if __name__ == "__main__":
    main()
