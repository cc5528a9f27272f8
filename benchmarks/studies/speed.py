"""Time and memory, as ratios within one run. Run it on an idle machine."""

import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import sharpbounds as sb
from benchmarks import real_data
from benchmarks.plain_training import train_plainly
from benchmarks.studies import growth, peers
from benchmarks.study import README, ROOT, markdown, options, quote
from benchmarks.timing import cpu_seconds, in_turns, seconds
from sharpbounds.nuisance.learners import batched
from sharpbounds.nuisance.learners.network_setup import Layers, Network

GAMMAS = (1, 1.5, 2, 3, 5)


def simulated(n: int) -> real_data.Analysis:
    return real_data.Analysis("y ~ t | .", growth.table_of(n, 20))


# Each table, and the rounds in which it is timed.
TABLES = {
    "Counties": (real_data.counties, 9),
    "NHEFS": (real_data.nhefs, 9),
    "Small": (partial(simulated, 20_000), 3),
    "Medium": (partial(simulated, 200_000), 1),
    "Large": (partial(simulated, 1_000_000), 1),
}


def summarise(analysis: real_data.Analysis) -> str:
    return str(sb.apo_bounds(*analysis, progress=False).summary())


def fit(analysis: real_data.Analysis, **settings: Any) -> sb.Results:
    return sb.apo_bounds(*analysis, gamma=GAMMAS, progress=False, **settings)


def analyse(analysis: real_data.Analysis, **settings: Any) -> sb.Results:
    results = fit(analysis, **settings)
    results.summary_frame()
    return results


def against_peers() -> tuple[str, str]:
    """The table, and the README's sentence."""
    rows, ratios = [], []
    for name, (make, n_rounds) in TABLES.items():
        analysis = make()
        sample = sb.APOBounds.from_formula(*analysis)._sample
        contenders = [partial(summarise, analysis), partial(peers.partially_linear, sample)]
        if not rows:  # so that no round pays for imports
            in_turns(contenders, 1)
        ours, theirs = in_turns(contenders, n_rounds)
        ratios.append(theirs / ours)
        rows.append(
            [name, f"{sample.n:,}", f"{ours:.2f} s", f"{theirs:.2f} s", f"{ratios[-1]:.1f}"]
        )
    headline = (
        f"**[Speed](docs/speed.md).** On two cores, a fit and its summary are {min(ratios):.1f} to "
        f"{max(ratios):.1f} times as fast as DoubleML on LightGBM, up to a million rows."
    )
    return markdown(
        ("Table", "Rows", "sharpbounds", "DoubleML", "Theirs over ours"), rows
    ), headline


def _in_fresh_process() -> None:
    code = (
        "import sharpbounds as sb; from benchmarks.real_data import counties; "
        f"sb.apo_bounds(*counties(), gamma={GAMMAS}, progress=False).summary_frame()"
    )
    subprocess.run([sys.executable, "-W", "ignore", "-c", code], check=True)


def questions() -> str:
    counties = real_data.counties()
    analyse(counties)
    one_fit, first = seconds(partial(fit, counties), 3), seconds(partial(analyse, counties), 3)
    asked: dict[str, tuple[Callable[..., sb.Results], Callable[[sb.Results], Any]]] = {
        "A critical Γ, straight after the fit": (fit, sb.Results.critical_gamma),
        "Benchmarks of all ten covariates": (fit, sb.Results.benchmark),
        "A new dose, at the five values of Γ": (analyse, lambda r: r.summary_frame(doses=5.123)),
        "A new Γ, at the 15 doses": (analyse, lambda r: r.summary_frame(gamma=2.345)),
    }
    times = {"The fit": one_fit, "The first analysis: the fit and its table": first}
    times["The same in a fresh process, with its imports"] = seconds(_in_fresh_process, 3)
    for name, (prepare, ask) in asked.items():
        times[name] = np.median([seconds(partial(ask, prepare(counties))) for _ in range(3)])
    rows = [(k, f"{x:.3f} s", f"{x / one_fit:.2f}", f"{x / first:.3f}") for k, x in times.items()]
    return markdown(("On the counties", "Time", "In fits", "In first analyses"), rows)


def contours() -> str:
    counties, rows = real_data.counties(), []
    plots: dict[str, dict[str, Any]] = {
        '`"contour"`, for the slope': {"kind": "contour"},
        '`"contour"`, for a cap': {"kind": "contour", "effect": sb.Cap(high=7)},
        '`"r2_contour"`': {"kind": "r2_contour"},
    }

    def costs(asked: dict[str, Any]) -> tuple[float, float]:
        fits, axes = [], Figure().subplots()
        one_fit = cpu_seconds(lambda: fits.append(fit(counties, n_jobs=1)))
        return one_fit, cpu_seconds(partial(fits[0].plot, **asked, ax=axes))

    for name, asked in plots.items():
        one_fit, plot = np.median([costs(asked) for _ in range(3)], axis=0)
        rows.append((name, f"{plot:.2f} s", f"{plot / one_fit:.2f}"))
    return markdown(("Plot", "Time", "In fits"), rows)


def _paper_analysis(learner: str, trainer: Callable[..., list[Layers]]) -> np.ndarray:
    """Seconds in all, and in training alone."""
    training = []

    def timed(networks: Sequence[Network], device: str | None) -> list[Layers]:
        start = time.perf_counter()
        trained = trainer(networks)
        training.append(time.perf_counter() - start)
        return trained

    settings = {"outcome_learner": learner, "dose_learner": learner, "trim": 0.1, "n_jobs": 1}
    work = partial(analyse, real_data.counties(), method="partially_robust", **settings)
    with mock.patch.object(batched, "train", timed), batched._one_thread():
        return np.array([seconds(work), sum(training)])


def bootstrap() -> str:
    analyse(real_data.counties())
    train, rows = batched.train, []
    trainers = {
        "In batches": train,
        "One at a time, by our trainer": lambda all_: [train([each])[0] for each in all_],
        "One at a time, in ordinary torch": lambda all_: [train_plainly(each) for each in all_],
    }
    for learner in ("network", "paper_network"):
        times = {name: _paper_analysis(learner, trainer) for name, trainer in trainers.items()}
        for name, pair in times.items():
            ratios = pair / times["In batches"]
            cells = (f"{x:.1f} s ({ratio:.1f}×)" for x, ratio in zip(pair, ratios, strict=True))
            rows.append((f"`{learner}`", name, *cells))
    return markdown(("Learner", "Networks trained", "Whole analysis", "Training alone"), rows)


def censoring() -> str:
    table = pd.read_csv(real_data.FOLDER / "nhanes_lead.csv")
    right = " ~ log(lead) | age + sex + race + income + smoking"
    design = {"strata": "stratum", "clusters": "psu", "weights": "weight", "n_jobs": 1}
    outcomes = {"died": {}, "Surv(months, died)": {"horizon": 120}}
    fits = [
        partial(analyse, real_data.Analysis(left + right, table), **design, **more)
        for left, more in outcomes.items()
    ]
    times = np.median([[seconds(each) for each in fits] for _ in range(3)], axis=0)
    rows = [
        (f"`{x}`", f"{y:.1f} s", f"{y / times[0]:.2f}")
        for x, y in zip(outcomes, times, strict=True)
    ]
    return markdown(("Outcome", "Time", "In binary fits"), rows)


PARTS = {
    "peers": against_peers,
    "questions": questions,
    "contours": contours,
    "bootstrap": bootstrap,
    "scaling": growth.by_rows,
    "directions": growth.by_direction,
    "covariates": growth.by_covariates,
    "censoring": censoring,
    "panels": growth.panels,
    "large_panel": growth.million_in_a_panel,
}


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.parts:
        table = PARTS[name]()
        if isinstance(table, tuple):
            table, headline = table
            quote(README, f"{name} headline", headline, arguments)
        quote(ROOT / "docs" / "speed.md", name, table, arguments)


if __name__ == "__main__":
    main()
