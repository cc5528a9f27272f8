"""How time and memory grow with the rows, for speed.py. Each size has a process of its own."""

import warnings

import numpy as np
import pandas as pd

import sharpbounds as sb
from benchmarks.study import markdown
from benchmarks.timing import in_own_process, peak_memory, seconds

SIZES = (10**4, 10**5, 10**6, 10**7)


def table_of(n: int, p: int) -> pd.DataFrame:
    """Made in place, so that the table costs no more memory than it holds."""
    random, columns = np.random.default_rng(0), np.empty((2 + p, n))
    random.standard_normal(out=columns)
    y, t, *x = columns
    t += 0.4 * x[0] - 0.3 * x[1] + 0.2 * x[2]
    y += np.sin(t) + 0.2 * sum(x) + 0.2 * t * x[0]
    return pd.DataFrame(columns.T, columns=["y", "t", *(f"x{i}" for i in range(p))], copy=False)


def summarise(formula: str, table: pd.DataFrame) -> str:
    return str(sb.apo_bounds(formula, table, progress=False).summary())


def _at_size(n: int) -> tuple[float, float]:
    """Seconds, and the peak memory."""
    warnings.simplefilter("ignore", sb.SharpboundsWarning)
    summarise("y ~ t | .", table_of(300, 3))  # which pays for imports
    table = table_of(n, 20)
    return seconds(lambda: summarise("y ~ t | .", table)), peak_memory()


def by_rows(most_rows: int) -> tuple[str, str]:
    """The table, and the README's sentence."""
    sizes = [n for n in SIZES if n <= most_rows]
    times, memories = np.transpose([in_own_process(_at_size, n) for n in sizes])
    growths = ["", *(f"{x:.1f}×" for x in times[1:] / times[:-1])]
    rows = [
        (f"{n:,}", f"{time:.1f} s", growth, f"{memory:.2f} GB")
        for n, time, growth, memory in zip(sizes, times, growths, memories, strict=True)
    ]
    costs = [f"{n} rows take {time} and {memory}" for n, time, _, memory in rows[-2:]]
    headline = f"**[Large tables](docs/speed.md).** With 20 covariates, {', and '.join(costs)}."
    return markdown(("Rows", "Time", "Growth", "Peak memory"), rows), headline
