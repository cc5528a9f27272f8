"""The paper's simulation: its intervals, its oracle Γ, its bootstrap and its timings."""

import argparse
import time
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import stats
from scipy.optimize import brentq

import sharpbounds as sb
from benchmarks.studies.coverage_samples import PAPER_METHODS, with_method
from benchmarks.study import Record, collect, markdown, stacked
from sharpbounds.checks import from_formula
from sharpbounds.data.trimming import trim
from sharpbounds.datasets import PaperDesign
from sharpbounds.nuisance.distributions import Mixture
from sharpbounds.nuisance.predictions import Predictions

DESIGN, GAMMA = PaperDesign(), 5.21
DOSES = (-1.5, -0.75, 0.038, 0.75, 1.5)
TIMED_DOSES = (1, 2)
SETTINGS = {
    "method": "partially_robust",
    "form": "tail",
    "outcome_learner": "paper_network",
    "dose_learner": "paper_network",
    "trim": 0.1,
    "progress": False,
}


def fit(index: int, **settings: Any) -> sb.Results:
    warnings.simplefilter("ignore", sb.SharpboundsWarning)
    table = DESIGN.sample(1000, seed=index)
    return sb.apo_bounds(
        DESIGN.formula, table, gamma=GAMMA, seed=index, n_jobs=1, **SETTINGS, **settings
    )


def _intervals(index: int) -> Record:
    results = fit(index, doses=DOSES)
    record = {m: with_method(results, m).conf_int().to_numpy().tolist() for m in PAPER_METHODS}
    middle = results.summary_frame(doses=DOSES[2]).iloc[0]
    return {**record, "se": middle["se_upper"]}


def _jesson_over_sharp() -> float:
    """The ratio of their widths for a Gaussian outcome, as this design's is given T and X."""
    normal = stats.norm()
    expectile = brentq(lambda e: (GAMMA**2 - 1) * (normal.pdf(e) - e * normal.sf(e)) - e, 0, 10)
    return float(expectile / ((GAMMA - 1 / GAMMA) * normal.pdf(normal.ppf(1 / (1 + GAMMA)))))


def intervals(arguments: argparse.Namespace) -> tuple[str, Figure]:
    records, curve = collect("paper-intervals", 20, _intervals, arguments), DESIGN.true_curve(DOSES)
    figure, rows = Figure(figsize=(7, 4), layout="constrained"), []
    ax = figure.add_subplot(xlabel="Dose", ylabel=f"Ends of the 95% interval at Γ = {GAMMA}")
    for shift, method in enumerate(PAPER_METHODS):
        limits = stacked(records, method)
        holds = (limits[..., 0] <= curve) & (curve <= limits[..., 1])
        widths = np.median(limits[..., 1] - limits[..., 0], axis=0)
        rows.append(
            (f"`{method}`", *(f"{x:.2f}" for x in widths), f"{holds.sum()} of {holds.size}")
        )
        places = np.tile(np.add(DOSES, 0.14 * (shift - 1.5)), 2)
        ends = np.hstack([limits[..., 0], limits[..., 1]])
        style = {"color": f"C{shift}"}
        parts = {f"{part}props": style for part in ("box", "whisker", "cap", "median")}
        ax.boxplot(
            ends, positions=places, widths=0.11, manage_ticks=False, showfliers=False, **parts
        )
        ax.plot([], [], label=method, **style)
    truth = DESIGN.true_bounds(DOSES, gamma=GAMMA)
    rows.append(("True sharp bounds", *(f"{x:.2f}" for x in truth["upper"] - truth["lower"]), ""))
    widths = (truth["upper"] - truth["lower"]) * _jesson_over_sharp()
    rows.append(("True bounds of Jesson", *(f"{x:.2f}" for x in widths), ""))
    ax.plot(DOSES, curve, "ks", label="true curve")
    ax.legend(frameon=False)
    header = ("Median width at dose", *map(str, DOSES), "Holds the true curve")
    return markdown(header, rows), figure


def _upper_bound(index: int) -> Record:
    """Few draws suffice here: they only choose the bandwidth."""
    return {"upper": fit(index, doses=DOSES[2], n_boot=10).summary_frame()["upper"][0]}


def bootstrap_check(arguments: argparse.Namespace) -> str:
    uppers = stacked(collect("paper-upper-bounds", 100, _upper_bound, arguments), "upper")
    errors = stacked(collect("paper-intervals", 20, _intervals, arguments), "se")
    figures = {
        "Skewness over 100 samples": stats.skew(uppers),
        "Shapiro–Wilk p-value": stats.shapiro(uppers).pvalue,
        "Mean": uppers.mean(),
        "True upper bound, untrimmed": DESIGN.true_bounds(DOSES[2], gamma=GAMMA)["upper"][0],
        "Standard deviation": uppers.std(ddof=1),
        "Mean bootstrap standard error, 20 samples": errors.mean(),
    }
    return markdown(
        ("Upper bound at dose 0.038", "Value"), [(k, f"{x:.3f}") for k, x in figures.items()]
    )


def _trimmed_ratios(design: PaperDesign, n: int, seed: int) -> np.ndarray:
    table = design.sample_with_hidden(n, seed=seed)
    kept = trim(from_formula(design.formula, table.iloc[:, : 2 + design.p_x]), 0.1).rows
    return table["ratio"].to_numpy()[kept]


def oracle_gamma() -> str:
    def row(name: str, design: PaperDesign) -> list[str]:
        ratios = _trimmed_ratios(design, 200_000, 0)
        values = [np.quantile(x, 0.99) for x in (ratios, np.maximum(ratios, 1 / ratios))]
        return [name, *(f"{x:.2f}" for x in (*values, design.oracle_gamma(n=200_000)))]

    rows = [row("The paper's setting: ρ_XU = 0.117, β_U = 0.2", DESIGN)]
    rows += [
        row(f"ρ_XU = {x * 0.7 / 3:.3f}", replace(DESIGN, lambda_xu=x))
        for x in (0, 0.25, 0.75, 0.99)
    ]
    rows += [row(f"β_U = {x}", replace(DESIGN, beta_u=x)) for x in (0, 0.1, 0.3)]
    small = [np.quantile(_trimmed_ratios(DESIGN, 1000, seed), 0.99) for seed in range(300)]
    low, high = np.quantile(small, [0.05, 0.95])
    header = ("Design", "One-sided, trimmed", "Two-sided, trimmed", "Two-sided, untrimmed")
    return (
        f"{markdown(header, rows)}\n\nFrom one sample of 1,000 rows, as in the paper, the first "
        f"figure lies between {low:.1f} and {high:.1f} nine times in ten."
    )


def grid_search(
    distribution: Mixture, gamma: float, side: int, random: np.random.Generator
) -> float:
    """Jesson's bound as the paper computes it: 500 draws a row, each tried as the threshold."""
    component = (
        random.random((500, 1, len(distribution.mean))) > distribution.weights.cumsum(axis=0)[:-1]
    ).sum(axis=1)
    means, scales = (
        np.take_along_axis(x, component, axis=0) for x in (distribution.means, distribution.scales)
    )
    excess = side * (random.normal(means, scales) - distribution.mean)
    best = np.zeros(len(distribution.mean))
    for threshold in excess:
        step = excess >= threshold
        ratio = (step * excess).mean(axis=0) / (1 / (gamma**2 - 1) + step.mean(axis=0))
        best = np.maximum(best, ratio)
    return float(np.mean(distribution.mean + side * best))


def _timing(index: int) -> Record:
    doses, random = DOSES[: TIMED_DOSES[index]], np.random.default_rng(index)
    fit(index, n_boot=2, doses=doses)  # pays for imports

    def by_grid(results: sb.Results) -> None:
        fit, population = results._fit, results._bounds.population
        for crossfit in (*fit.nuisances.repeats, *fit.nuisances.draws):
            for dose in doses:
                store = Predictions(population, crossfit).outcome_at(dose, population.subsample)
                ((_, distribution),) = store
                assert isinstance(distribution, Mixture)
                for side in (-1, 1):
                    grid_search(distribution, GAMMA, side, random)

    record = {}
    for name, finish in (
        ("sharp", sb.Results.conf_int),
        ("grid", by_grid),
        ("expectiles", lambda results: with_method(results, "jesson").conf_int()),
    ):
        start = time.process_time()
        finish(fit(index, doses=doses))
        record[name] = time.process_time() - start
    return record


def timings(arguments: argparse.Namespace) -> str:
    rows = []
    records = collect("paper-timings", len(TIMED_DOSES), _timing, arguments)
    for n_doses, record in zip(TIMED_DOSES, records, strict=False):
        sharp, *others = (record[name] for name in ("sharp", "grid", "expectiles"))
        rows.append((n_doses, f"{sharp:.2f} s", *(f"{x:.2f} s ({x / sharp:.1f}×)" for x in others)))
    return markdown(
        ("Doses", "Partially robust", "Jesson, grid search", "Jesson, expectiles"), rows
    )
