"""How often the 95% intervals hold the true bounds, and how wide and how accurate they are."""

import argparse
from dataclasses import dataclass
from functools import cache, cached_property, partial
from itertools import product

import numpy as np
from scipy import stats
from statsmodels.stats.multitest import multipletests

from benchmarks.designs.curves import DESIGNS, HARD_CASES, LEVELS
from benchmarks.designs.unseen import UNSEEN
from benchmarks.studies.coverage_samples import (
    ALL_DESIGNS,
    GAMMAS,
    bootstrap_sample,
    calibrated_sample,
    paper_methods_sample,
)
from benchmarks.study import (
    README,
    Record,
    collect,
    markdown,
    options,
    quote,
    show,
    stacked,
    summarise,
)

SAMPLES = {1000: 60, 300: 60, 5000: 12}
EXTRA_SAMPLES, PAPER_SAMPLES = 50, 8
LARGE = (
    *(("paper", 100_000, 30), ("skewed", 100_000, 30)),
    *(("paper", 10**6, 1), ("skewed", 10**6, 1)),
)
PARTS = ("main", "hard", "unseen", "paper", "large")
UP_TO_FIVE = np.array(GAMMAS) <= 5


@cache
def true_bounds(name: str) -> np.ndarray:
    design = ALL_DESIGNS[name]
    return np.array(
        [[[design.bound(t, gamma, s) for t in design.doses] for s in (-1, 1)] for gamma in GAMMAS]
    )


@dataclass
class Run:
    """The samples of one design, size and method. Arrays are (sample, Γ, side, dose) or less."""

    name: str
    n: int
    records: list[Record]
    method: str = "calibrated"
    refused: int = 0

    @cached_property
    def covered(self) -> np.ndarray:
        limits, truth = stacked(self.records, "limits"), true_bounds(self.name)
        return (limits[:, :, 0] <= truth[:, 0]) & (limits[:, :, 1] >= truth[:, 1])

    @cached_property
    def warned(self) -> np.ndarray:
        doubted = stacked(self.records, "doubted")[:, None, None]
        return (stacked(self.records, "warned") | doubted).mean(axis=0)

    def error(self, key: str = "bounds") -> np.ndarray:
        return np.sqrt(((stacked(self.records, key) - true_bounds(self.name)) ** 2).mean(axis=0))

    @property
    def worst_cell(self) -> float:
        return float(self.covered.mean(axis=0).min())

    @property
    def margin_ratios(self) -> np.ndarray:
        """Of the lower side and the upper."""
        margins = np.abs(stacked(self.records, "limits") - stacked(self.records, "bounds"))
        return np.median((margins.mean(axis=0) / (1.96 * self.error()))[UP_TO_FIVE], axis=(0, 2))

    def row(self) -> list[str]:
        per_sample, cells = self.covered.mean(axis=(1, 2)), self.covered.mean(axis=0)
        mc_error = per_sample.std(ddof=1) / np.sqrt(len(per_sample))
        errors = [
            f"{np.median(self.error(key)[UP_TO_FIVE]):.3g}" if key in self.records[0] else ""
            for key in ("bounds", "oracle")
        ]
        label = self.name if self.method == "calibrated" else f"{self.name}, `{self.method}`"
        return [
            label,
            f"{self.n:,}",
            str(len(self.records)) + f", and {self.refused} refused" * bool(self.refused),
            f"{per_sample.mean():.3f} ± {mc_error:.3f}",
            f"{cells[0].mean():.3f}",
            f"{cells.min():.2f}",
            ", ".join(f"{x:.2f}" for x in self.margin_ratios),
            *errors,
            f"{1 - stacked(self.records, 'supported').mean():.0%}",
        ]


HEADER = (
    *("Design", "n", "Samples", "Coverage", "At Γ = 1", "Worst cell", "Margin ratios"),
    *("Error", "With true models", "Unsupported"),
)


def failing_cells(runs: list[Run]) -> str:
    """Those significantly below 0.93, by Holm's method at 5% over all the cells."""
    cells = [(run, cell) for run in runs for cell in np.ndindex(len(GAMMAS), len(LEVELS))]
    p_values = [
        stats.binom.cdf(run.covered[:, *cell].sum(), len(run.records), 0.93) for run, cell in cells
    ]
    rows = [
        (
            run.name,
            f"{run.n:,}",
            GAMMAS[cell[0]],
            f"{LEVELS[cell[1]]:.0%}",
            f"{run.covered[:, *cell].mean():.2f}",
            f"{run.warned[cell]:.0%}",
        )
        for (run, cell), fails in zip(cells, multipletests(p_values, method="holm")[0], strict=True)
        if fails
    ]
    verdict = f"Cells significantly below 0.93: {len(rows)} of {len(cells)}."
    header = ("Design", "n", "Γ", "Dose", "Coverage", "Warned")
    return f"{verdict}\n\n{markdown(header, rows)}" if rows else verdict


def by_design(runs: list[Run]) -> str:
    """A row per design, and a column of coverage per size."""
    sizes, rows = sorted({run.n for run in runs}), []
    for name in dict.fromkeys(run.name for run in runs):
        own = [run for run in runs if run.name == name]
        middle = min(own, key=lambda run: abs(run.n - 1000))
        coverage = [f"{run.covered.mean():.2f}" for run in own]
        figures = middle.covered[:, 0].mean(), middle.worst_cell, middle.margin_ratios.max()
        what = f"`{name}`: {ALL_DESIGNS[name].description}"
        rows.append([what, *coverage, *(f"{x:.2f}" for x in figures)])
    is_by_size = len(rows) < len(runs)
    means = [f"{n:,} rows" for n in sizes] if is_by_size else ["Coverage"]
    header = ("Design", *means, "At Γ = 1", "Worst cell", "Margin ratio")
    counts = {run.n: len(run.records) + run.refused for run in runs}
    samples = ", ".join(f"{counts[n]} of {n:,} rows" for n in sizes)
    return f"{markdown(header, rows)}\n\nSamples: {samples}. {failing_cells(runs)}"


def by_method(runs: list[Run]) -> str:
    names, methods = (dict.fromkeys(getattr(x, key) for x in runs) for key in ("name", "method"))
    found = {(run.method, run.name): f"{run.covered.mean():.2f}" for run in runs}
    rows = [(f"`{method}`", *(found[method, name] for name in names)) for method in methods]
    header = f"Coverage in {len(runs[0].records)} samples of 1,000 rows"
    return markdown((header, *(f"`{name}`" for name in names)), rows)


def headline(runs: list[Run]) -> str:
    means, sizes = [run.covered.mean() for run in runs], [run.n for run in runs]
    worst = min(runs, key=lambda run: run.worst_cell)
    count = len(worst.records)
    return (
        f"**[Coverage](docs/evidence.md).** On {len({run.name for run in runs})} simulated designs "
        f"of {min(sizes):,} to {max(sizes):,} rows, the 95% intervals held the true bounds in "
        f"{min(means):.0%} to {max(means):.0%} of cases, on average over doses and Γs. The worst "
        f"of {sum(run.covered[0].size for run in runs)} cells held them in "
        f"{worst.worst_cell * count:.0f} of {count} samples. The method was tuned on these designs."
    )


def publish(name: str, brief: str, runs: list[Run], given: argparse.Namespace) -> None:
    show(name, brief, given)
    show(f"{name}, in full", markdown(HEADER, [run.row() for run in runs]), given)


def summarise_runs(label: str, runs: list[Run], given: argparse.Namespace) -> None:
    summarise(label, {f"{run.name}, n={run.n}": run.covered for run in runs}, given)


def large_row(run: Run) -> tuple[str, ...]:
    cells = stacked(run.records, "supported"), run.covered[:, 0], run.covered[:, 1:]
    counts = (f"{each.sum()} of {each.size}" for each in cells)
    return run.name, f"{run.n:,}", str(len(run.records)), *counts


def run_all(
    plan: list[tuple[str, int, int]], arguments: argparse.Namespace, least: int = 2
) -> list[Run]:
    runs = []
    for name, n, count in plan:
        if name in arguments.designs and (arguments.sizes is None or n in arguments.sizes):
            simulate = partial(calibrated_sample, name, n)
            records = collect(
                f"coverage-{name}-{n}", arguments.samples or count, simulate, arguments
            )
            fitted = [record for record in records if "refused" not in record]
            if len(fitted) >= least:
                runs.append(Run(name, n, fitted, refused=len(records) - len(fitted)))
    return runs


def other_methods(arguments: argparse.Namespace) -> list[Run]:
    runs = []
    studies = {"methods": paper_methods_sample, "bootstrap": bootstrap_sample}
    for name, study in product(("paper", "skewed"), studies):
        if name in arguments.designs:
            count = arguments.samples or PAPER_SAMPLES
            simulate = partial(studies[study], name, 1000)
            records = collect(f"{study}-{name}-1000", count, simulate, arguments)
            methods = [key for key in records[0] if key != "index"] if len(records) > 1 else []
            runs += [Run(name, 1000, [each[m] for each in records], m) for m in methods]
    return runs


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--designs", nargs="+", choices=ALL_DESIGNS, default=list(ALL_DESIGNS))
    parser.add_argument("--sizes", nargs="+", type=int, help="only these numbers of rows")
    parser.add_argument("--samples", type=int, help="instead of the study's own numbers")
    arguments = parser.parse_args()
    if "main" in arguments.parts:
        runs = run_all([(name, *size) for size in SAMPLES.items() for name in DESIGNS], arguments)
        runs.sort(key=lambda run: (list(DESIGNS).index(run.name), run.n))
        publish("coverage", by_design(runs), runs, arguments)
        summarise_runs("The curve", runs, arguments)
        quote(README, "coverage headline", headline(runs), arguments)
    if "paper" in arguments.parts and (runs := other_methods(arguments)):
        publish("paper methods", by_method(runs), runs, arguments)
        theirs = [
            run for run in runs if run.method in ("partially_robust", "doubly_robust", "jesson")
        ]
        covered = {f"{run.name}, {run.method}": run.covered for run in theirs}
        summarise("The paper's methods", covered, arguments)
    for part, names in (("hard", HARD_CASES), ("unseen", UNSEEN)):
        if part in arguments.parts:
            plan = [(x, 500 if x == "rare_outcome" else 1000, EXTRA_SAMPLES) for x in names]
            runs = run_all(plan, arguments)
            publish(f"{part} cases", by_design(runs), runs, arguments)
            summarise_runs(f"The curve, {part} cases", runs, arguments)
    if "large" in arguments.parts:
        header = ("Design", "n", "Samples", "Supported", "Covered at Γ = 1", "At Γ = 2, 5 and 20")
        runs = run_all(list(LARGE), arguments, least=1)
        show("large tables", markdown(header, map(large_row, runs)), arguments)
        repeated = [run for run in runs if len(run.records) > 1]
        summarise_runs("The curve, large tables", repeated, arguments)


if __name__ == "__main__":
    main()
