"""How time and memory grow with a table and with a question. Each run has its own process."""

import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sharpbounds as sb
from benchmarks import real_data
from benchmarks.designs.field import covariates_and_dose
from benchmarks.study import markdown
from benchmarks.timing import cpu_seconds, in_own_process, peak_memory, seconds

SIZES = (10**4, 10**5, 10**6, 10**7)
# Each direction's two sizes, and the rows in its table.
DIRECTIONS = {
    "levels": ("A fit and its `summary()`, by levels of a factor", (50, 500), 5000),
    "doses": ("A fit and its `summary()`, by doses", (100, 1000), 2000),
    "gammas": ("A fit and its `summary()`, by values of Γ", (10, 100), 2000),
    "critical": ("A fit and its `critical_gamma()`, by doses", (100, 1000), 2000),
}


def table_of(n: int, p: int) -> pd.DataFrame:
    """Made in place, so that the table costs no more memory than it holds."""
    random, columns = np.random.default_rng(0), np.empty((2 + p, n))
    random.standard_normal(out=columns)
    y, t, *x = columns
    t += 0.4 * x[0] - 0.3 * x[1] + 0.2 * x[2]
    y += np.sin(t) + 0.2 * sum(x) + 0.2 * t * x[0]
    return pd.DataFrame(columns.T, columns=["y", "t", *(f"x{i}" for i in range(p))], copy=False)


def _fit(table: pd.DataFrame, **settings: Any) -> sb.Results:
    return sb.apo_bounds("y ~ t | .", table, progress=False, **settings)


def _warm_up() -> None:
    warnings.simplefilter("ignore", sb.SharpboundsWarning)
    _fit(table_of(300, 3)).summary()


def _at_size(n: int) -> tuple[float, ...]:
    """Seconds, the peak memory before and after saving, and the doses that cover the curve."""
    _warm_up()
    table, fits = table_of(n, 20), []

    def analyse() -> None:
        fits.append(_fit(table))
        fits[0].summary()

    elapsed, memory = seconds(analyse), peak_memory()
    with tempfile.TemporaryDirectory() as folder:
        fits[0].save(Path(folder, "fit"))
    curve = fits[0].summary_frame(gamma=1)
    covered = np.sin(curve["dose"]).between(curve["ci_lower"], curve["ci_upper"])
    return elapsed, memory, peak_memory(), covered.sum(), len(covered)


def by_rows() -> tuple[str, str]:
    """The table, and the README's sentence."""
    costs = np.array([in_own_process(_at_size, n) for n in SIZES])
    growths = ["", *(f"{x:.1f}×" for x in costs[1:, 0] / costs[:-1, 0])]
    rows = [
        (
            f"{n:,}",
            f"{x[0]:.1f} s",
            growth,
            f"{x[1]:.2f} GB",
            f"{x[2]:.2f} GB",
            f"{x[3]:g} of {x[4]:g}",
        )
        for n, x, growth in zip(SIZES, costs, growths, strict=True)
    ]
    header = ("Rows", "Time", "Growth", "Peak memory", "After saving", "Doses covered")
    (time, memory), (most_time, most_memory) = costs[-2:, :2]
    return markdown(header, rows), (
        f"**[Large tables](docs/speed.md#large-tables).** With 20 covariates, a million rows take "
        f"{time:.0f} s and {memory:.1f} GB, and ten million {most_time / 60:.0f} minutes and "
        f"{most_memory:.1f} GB."
    )


def _in_direction(name: str, size: int) -> tuple[float, float]:
    _warm_up()
    n = DIRECTIONS[name][2]
    table, settings = table_of(n, 10), dict[str, Any]()
    if name == "levels":
        level, effects = np.arange(n) % size, np.random.default_rng(1).normal(0, 0.3, size)
        table = table.assign(level=pd.Categorical(level), t=table["t"] + effects[level])
        table["y"] += effects[level]
    elif name == "critical":
        return seconds(lambda: _fit(table, n_doses=size).critical_gamma()), peak_memory()
    else:
        settings = {"n_doses": size} if name == "doses" else {"gamma": np.linspace(1, 3, size)}
    return seconds(lambda: _fit(table, **settings).summary()), peak_memory()


def by_direction() -> str:
    rows = []
    for name, (label, sizes, n) in DIRECTIONS.items():
        (before, _), (after, memory) = (in_own_process(_in_direction, name, x) for x in sizes)
        times = f"{before:.1f} s", f"{after:.1f} s", f"{after / before:.1f}×"
        rows.append((label, f"{n:,}", f"{sizes[0]} to {sizes[1]:,}", *times, f"{memory:.2f} GB"))
    return markdown(("Work", "Rows", "From", "Time", "Then", "Growth", "Peak memory"), rows)


def by_covariates() -> str:
    _warm_up()
    # The small case is timed on both sides of the large one, so that a drift in speed cancels.
    sizes = (10, 10, 100, 10, 10)
    times = np.array(
        [
            [cpu_seconds(_fit(table_of(2000, p), n_jobs=1).benchmark) for p in sizes]
            for _ in range(3)
        ]
    )
    few, many = np.delete(times, 2, axis=1).mean(), times[:, 2].mean()
    cells = f"{few:.2f} s", f"{many:.1f} s", f"{many / few:.1f}×"
    return markdown(("10 covariates", "100 covariates", "Growth"), [cells])


def _panel_cost(name: str) -> tuple[float, float]:
    warnings.simplefilter("ignore", sb.SharpboundsWarning)
    settings: dict[str, Any] = {"progress": False}
    sb.apo_bounds("y ~ t | .", sb.datasets.PaperDesign().sample(300), **settings).summary()
    if name == "million":
        random, (unit, year) = np.random.default_rng(0), np.divmod(np.arange(10**6), 10)
        table, own = covariates_and_dose(10**6, random), random.standard_normal(10**5)[unit]
        table = table.assign(unit=unit, year=year, t=table["t"] + own)
        table["y"] = table["t"] + table["x0"] + own + random.standard_normal(10**6)
        formula, settings = "y ~ t | .", settings | {"absorb": ["unit", "year"], "clusters": "unit"}
    else:
        table = pd.read_csv(real_data.FOLDER / "pm25" / "County_annual_PM25_CMR.csv")
        formula = "CMR ~ PM2.5" + " | C(Year)" * (name == "plain")
        settings |= {"clusters": "FIPS", "absorb": None if name == "plain" else ["FIPS", "Year"]}
    return seconds(lambda: sb.apo_bounds(formula, table, **settings).summary()), peak_memory()


def million_in_a_panel() -> str:
    elapsed, memory = in_own_process(_panel_cost, "million")
    return markdown(("Time", "Peak memory"), [(f"{elapsed:.0f} s", f"{memory:.2f} GB")])


def panels() -> str:
    names = {
        "plain": "44,772 county-years, with the year as a covariate",
        "absorbed": "The same, with county and year absorbed",
    }
    costs = np.array([in_own_process(_panel_cost, name) for name in names])
    rows = [
        (label, f"{cost[0]:.1f} s ({ratio[0]:.1f}×)", f"{cost[1]:.2f} GB ({ratio[1]:.1f}×)")
        for label, cost, ratio in zip(names.values(), costs, costs / costs[0], strict=True)
    ]
    return markdown(("Table", "Time", "Peak memory"), rows)
