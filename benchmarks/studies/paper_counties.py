"""The paper's analysis of air pollution and heart deaths in US counties."""

import argparse
import warnings
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import sharpbounds as sb
from benchmarks import real_data
from benchmarks.studies.coverage_samples import PAPER_METHODS, with_method
from benchmarks.studies.paper_simulation import SETTINGS
from benchmarks.study import Record, collect, markdown

GRID = (1.01, 1.25, 1.5, 2, 3)  # the authors'
GAMMAS = (*GRID, 50)
PUBLISHED_BENCHMARKS = {
    "pctfam_pover_2010": 3.36,
    "healthfac_2005_1999": 3.52,
    "median_HH_inc_2010": 3.84,
    "femaleHH_ns_pct_2010": 3.94,
    "eduattain_HS_2010": 4.94,
    "population_2000": 5.00,
    "owner_occ_pct_2010": 5.08,
    "civil_unemploy_2010": 5.23,
    "SES_index_2010": 5.41,
    "vacant_HHunit_2010": 6.25,
}


def _analyse(seed: int) -> Record:
    warnings.simplefilter("ignore", sb.SharpboundsWarning)
    counties = real_data.counties()
    results = sb.apo_bounds(*counties, gamma=GAMMAS, seed=seed, n_jobs=1, **SETTINGS)
    mean = float(results._fit.sample.outcome.mean())
    fits = {method: with_method(results, method) for method in PAPER_METHODS}
    plain = {"form": "weight", "stabilized": False}
    fits["partially_robust, plain weights"] = with_method(results, "partially_robust", **plain)
    doses = results.diagnostics()["dose"]
    same_rows = counties.data.iloc[results.rows]
    fits["calibrated"] = sb.apo_bounds(
        counties.formula, same_rows, gamma=GAMMAS, doses=doses, progress=False, n_jobs=1
    )
    return {
        "nobs": results.nobs,
        "mean": mean,
        "bands": {name: each.summary_frame().to_dict("list") for name, each in fits.items()},
        "critical": {
            name: min(each.critical_gamma(threshold=mean, uniform=False).ci, 1000)
            for name, each in fits.items()
        },
        "benchmarks": results.benchmark().to_dict("index"),
    }


def counties(arguments: argparse.Namespace) -> tuple[str, str, Figure]:
    """The table of bands, the table of benchmarks, and the plot."""
    (record,) = collect("paper-counties", 1, _analyse, arguments)
    figure, rows = Figure(figsize=(9, 6), layout="constrained"), []
    axes = figure.subplots(2, 3, sharex=True, sharey=True).ravel()
    for ax, (name, columns) in zip(axes, record["bands"].items(), strict=True):
        table = pd.DataFrame(columns)
        for rank, (gamma, band) in enumerate(table.groupby("gamma")):
            ax.plot(band["dose"], band["ci_lower"], color=f"C{rank}", lw=1, label=f"Γ = {gamma:g}")
            ax.plot(band["dose"], band["ci_upper"], color=f"C{rank}", lw=1)
        ax.axhline(record["mean"], color="black", ls=":")
        ax.set_title(name, fontsize="medium")
        widths = (table["ci_upper"] - table["ci_lower"]).groupby(table["gamma"]).mean()
        ends = " to ".join(f"{x:.0f}" for x in table["estimate"].iloc[[0, -1]])
        figures = (f"{widths[gamma]:.0f}" for gamma in (1.01, 3, 50))
        rows.append((name, ends, *figures, f"{record['critical'][name]:.2f}"))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.supxlabel("PM2.5 (µg/m³)")
    figure.supylabel("Deaths per 100,000, 95% intervals")
    header = (
        "Method",
        "Estimate, lowest to highest dose",
        "Mean width, Γ = 1.01",
        "Γ = 3",
        "Γ = 50",
        "Γc",
    )
    facts = (
        f"Trimming leaves {record['nobs']:,} counties, with a mean of {record['mean']:.0f} deaths "
        f"per 100,000, and the doses run from {table['dose'].min():.2f} to "
        f"{table['dose'].max():.2f}."
    )
    benchmarks = [
        (
            f"`{name}`",
            "" if np.isnan(value) else f"{value:.2f}",
            *(f"{record['benchmarks'][name][x]:.2f}" for x in ("max", "q95", "median")),
        )
        for name, value in (PUBLISHED_BENCHMARKS | {"(noise)": np.nan}).items()
    ]
    return (
        f"{facts}\n\n{markdown(header, rows)}",
        markdown(("Covariate", "Paper", "Maximum here", "95% quantile", "Median"), benchmarks),
        figure,
    )


def _protocol(tune: bool, seed: int) -> Record:
    warnings.simplefilter("ignore", sb.SharpboundsWarning)
    settings = {"gamma": GRID, "seed": seed, "tune": tune, "n_jobs": 1, **SETTINGS}
    results = sb.apo_bounds(*real_data.counties(), **settings)
    mean, table = float(results._fit.sample.outcome.mean()), results.summary_frame()
    lowest = table[table["dose"] == table["dose"].min()].set_index("gamma")
    highest = table[table["dose"] == table["dose"].max()].set_index("gamma")
    return {
        "ends": [lowest["estimate"].iloc[0], highest["estimate"].iloc[0]],
        "limits": [lowest["ci_upper"][2], highest["ci_lower"][2]],
        "root": results.critical_gamma(threshold=mean, uniform=False).ci,
    }


def critical_gammas(arguments: argparse.Namespace) -> str:
    """The authors' protocol under several seeds, with and without their random search."""
    rows = []
    for tune in (True, False):
        name = "tuned" if tune else "untuned"
        for record in collect(f"paper-{name}", 3, partial(_protocol, tune), arguments):
            on_grid = next((f"{x:g}" for x in GRID if x >= record["root"]), "above 3")
            figures = (f"{x:.0f}" for x in (*record["ends"], *record["limits"]))
            rows.append((name, record["index"], *figures, f"{record['root']:.2f}", on_grid))
    header = (
        *("Networks", "Seed", "Estimate at the lowest dose", "At the highest"),
        *("Upper limit at the lowest, Γ = 2", "Lower limit at the highest, Γ = 2"),
        *("Γc", "Γc on the grid"),
    )
    return markdown(header, rows)
