"""Time and memory, as ratios within one run. Run it on an idle machine."""

import multiprocessing
import resource
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import peers
import real_data
import sharpbounds as sb
from designs import Design
from field_designs import covariates_and_dose
from noise import Shifted
from plain_training import train_plainly
from sharpbounds.learners import batched
from sharpbounds.learners.network_setup import Layers, Network
from study import markdown, options, show

GAMMAS = (1, 1.5, 2, 3, 5)
SIZES = (10_000, 100_000, 1_000_000)


def seconds(work: Callable[[], Any], repeats: int = 1) -> float:
    """The median time."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def fit(analysis: real_data.Analysis, **settings: Any) -> sb.Results:
    return sb.apo_bounds(*analysis, gamma=GAMMAS, progress=False, **settings)


def analyse(analysis: real_data.Analysis, **settings: Any) -> sb.Results:
    results = fit(analysis, **settings)
    results.summary_frame()
    return results


def against_peers() -> str:
    rows = []
    for name, analysis in (("counties", real_data.counties()), ("NHEFS", real_data.nhefs())):
        sample = sb.APOBounds.from_formula(*analysis)._sample
        contenders = [partial(analyse, analysis)]
        contenders += [partial(peer, sample) for peer in (peers.double_ml, peers.causal_curve)]
        # The first round pays for imports, and is left out.
        rounds = [[seconds(each) for each in contenders] for _ in range(4)][1:]
        ours, *theirs = np.median(rounds, axis=0)
        rows.append([name, f"{ours:.2f} s", *(f"{x:.2f} s ({x / ours:.1f}×)" for x in theirs)])
    return markdown(("Data", "sharpbounds", "DoubleML", "causal-curve"), rows)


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
    for name, (prepare, ask) in asked.items():
        times[name] = np.median([seconds(partial(ask, prepare(counties))) for _ in range(3)])
    rows = [(k, f"{x:.3f} s", f"{x / one_fit:.2f}", f"{x / first:.3f}") for k, x in times.items()]
    return markdown(("On the counties", "Time", "In fits", "In first analyses"), rows)


def _paper_analysis(learner: str, trainer: Callable[..., list[Layers]]) -> np.ndarray:
    """Seconds in all, and in training alone."""
    training = []

    def timed(networks: Sequence[Network], device: str | None) -> list[Layers]:
        start = time.perf_counter()
        trained = trainer(networks)
        training.append(time.perf_counter() - start)
        return trained

    settings = {"outcome_learner": learner, "dose_learner": learner, "trim": 0.1}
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


def _at_size(n: int) -> tuple[float, float]:
    """Seconds, and the peak memory of the whole process in GB."""
    warnings.simplefilter("ignore", sb.SharpboundsWarning)
    design = Design(
        "", lambda t, x: Shifted(np.sin(t) + 0.2 * x.sum(axis=0) + 0.2 * t * x[0], 1.0), p=20
    )

    def summarise(table: Any) -> None:
        sb.apo_bounds("y ~ t | .", table, progress=False).summary()

    summarise(design.sample(300, np.random.default_rng(0)))
    return seconds(partial(summarise, design.sample(n, np.random.default_rng(0)))), _peak_memory()


def _peak_memory() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def _in_own_process(work: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return np.array(process.submit(work, *arguments).result())


def scaling() -> str:
    rows, before = [], None
    for n in SIZES:
        now = _in_own_process(_at_size, n)
        growth = ["", ""] if before is None else [f"{x:.1f}×" for x in now / before]
        rows.append((f"{n:,}", f"{now[0]:.1f} s", growth[0], f"{now[1]:.2f} GB", growth[1]))
        before = now
    return markdown(("Rows", "Time", "Growth", "Peak memory", "Growth"), rows)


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


def _panel_cost(name: str) -> tuple[float, float]:
    warnings.simplefilter("ignore", sb.SharpboundsWarning)
    settings: dict[str, Any] = {"n_jobs": 1, "progress": False}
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
    return seconds(lambda: sb.apo_bounds(formula, table, **settings).summary()), _peak_memory()


def million_in_a_panel() -> str:
    elapsed, memory = _in_own_process(_panel_cost, "million")
    return markdown(("Time", "Peak memory"), [(f"{elapsed:.0f} s", f"{memory:.2f} GB")])


def panels() -> str:
    names = {
        "plain": "44,772 county-years, with the year as a covariate",
        "absorbed": "The same, with county and year absorbed",
    }
    costs = np.array([_in_own_process(_panel_cost, name) for name in names])
    rows = [
        (label, f"{cost[0]:.1f} s ({ratio[0]:.1f}×)", f"{cost[1]:.2f} GB ({ratio[1]:.1f}×)")
        for label, cost, ratio in zip(names.values(), costs, costs / costs[0], strict=True)
    ]
    return markdown(("Table", "Time", "Peak memory"), rows)


PARTS = {
    "peers": against_peers,
    "questions": questions,
    "bootstrap": bootstrap,
    "scaling": scaling,
    "censoring": censoring,
    "panels": panels,
    "large_panel": million_in_a_panel,
}


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.parts:
        show("speed.md", name, PARTS[name](), arguments)


if __name__ == "__main__":
    main()
