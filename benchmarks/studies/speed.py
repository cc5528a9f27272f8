"""Time and memory, as ratios within one run. Run it on an idle machine."""

import argparse
import subprocess
import sys
import warnings
from collections.abc import Iterator
from functools import partial

import sharpbounds as sb
from benchmarks import real_data
from benchmarks.studies import features, growth, peers
from benchmarks.study import README, ROOT, markdown, options, quote, show
from benchmarks.timing import in_turns

PAGE = ROOT / "docs" / "speed.md"
# The rows of each simulated table, and the rounds in which it is timed.
ROUNDS_BESIDE_PEER = {20_000: 5, 200_000: 1, 1_000_000: 1}
ROUNDS_OF_FEATURES = {2000: 3, 100_000: 1}
_MOST_ROWS_ON_ONE_THREAD = 20_000  # LightGBM's threads can cost a small table more than they gain
_REAL_ROUNDS = 9
_FRESH_ROUNDS = 5


def _tables(most_rows: int) -> Iterator[tuple[str, real_data.Analysis, int]]:
    yield "Counties", real_data.counties(), _REAL_ROUNDS
    yield "NHEFS", real_data.nhefs(), _REAL_ROUNDS
    for n, n_rounds in ROUNDS_BESIDE_PEER.items():
        if n <= most_rows:
            analysis = real_data.Analysis("y ~ t | .", growth.table_of(n, 20))
            yield "20 covariates", analysis, n_rounds


def against_peers(arguments: argparse.Namespace) -> None:
    rows, ratios = [], list[float]()
    for name, analysis, n_rounds in _tables(arguments.most_rows):
        sample = sb.APOBounds.from_formula(*analysis)._sample
        contenders = [partial(growth.summarise, *analysis), partial(peers.partially_linear, sample)]
        if sample.n <= _MOST_ROWS_ON_ONE_THREAD:
            contenders.append(partial(peers.partially_linear, sample, n_jobs=1))
        if not ratios:  # so that no round pays for imports
            in_turns(contenders, 1)
        times = in_turns(contenders, n_rounds)
        ours, *theirs = times
        ratios.append(min(theirs) / ours)
        cells = [f"{time:.2f} s" for time in times] + [""] * (3 - len(times))
        rows.append([name, f"{sample.n:,}", *cells, f"{ratios[-1]:.1f}"])
    header = ("Table", "Rows", "sharpbounds", "DoubleML", "On one thread", "Their best over ours")
    table = markdown(header, rows)
    headline = (
        f"**[Speed](docs/speed.md).** On two cores, a fit and its summary are {min(ratios):.1f} to "
        f"{max(ratios):.1f} times as fast as DoubleML on LightGBM, up to {sample.n:,} rows."
    )
    show("peers", table, arguments)
    quote(PAGE, "peers", table, arguments)
    quote(README, "peers headline", headline, arguments)


def scaling(arguments: argparse.Namespace) -> None:
    table, headline = growth.by_rows(arguments.most_rows)
    show("scaling", table, arguments)
    quote(PAGE, "scaling", table, arguments)
    quote(README, "scaling headline", headline, arguments)


def of_features(arguments: argparse.Namespace) -> None:
    """The page has each time over a plain analysis's in Python, and the results have seconds."""
    warm_up = features.table_of(400)
    features.in_python(warm_up, 1)
    features.in_peers(warm_up, 1)
    relative = {}
    for n, n_rounds in ROUNDS_OF_FEATURES.items():
        if n > arguments.most_rows:
            continue
        table = features.table_of(n)
        python = features.in_python(table, n_rounds)
        theirs = features.in_peers(table, n_rounds)
        r = features.in_r(table, n_rounds)
        rows = []
        for name, time in python.items():
            peer = f"{features.PEERS[name]}, {theirs[name]:.2f} s" if name in theirs else ""
            rows.append([name, f"{time:.2f} s", f"{r[name]:.2f} s", peer])
        show(f"features {n}", markdown((f"{n:,} rows", "Python", "R", "Peer"), rows), arguments)
        for label, times in ((f"Python, {n:,} rows", python), ("R", r), ("Peer", theirs)):
            ratios = {name: f"{time / python[features.PLAIN]:.2f}" for name, time in times.items()}
            relative[label, n] = ratios
    header = ["Work", *(label for label, _ in relative)]
    rows = [[name, *(column.get(name, "") for column in relative.values())] for name in python]
    quote(PAGE, "features", markdown(header, rows), arguments)


def fresh_process(arguments: argparse.Namespace) -> None:
    on_counties = "import sharpbounds as sb; from benchmarks.real_data import counties; "
    programs = {
        "`import sharpbounds`": "import sharpbounds",
        "`import statsmodels.api`": "import statsmodels.api",
        "The counties' fit and summary": on_counties + "str(sb.apo_bounds(*counties()).summary())",
    }
    commands = ([sys.executable, "-W", "ignore", "-c", code] for code in programs.values())
    runs = [partial(subprocess.run, command, cwd=ROOT, check=True) for command in commands]
    times = in_turns(runs, _FRESH_ROUNDS)
    rows = [(name, f"{time:.2f} s") for name, time in zip(programs, times, strict=True)]
    table = markdown(("In a fresh process", "Time"), rows)
    show("fresh", table, arguments)
    quote(PAGE, "fresh", table, arguments)


PARTS = {
    "scaling": scaling,  # first, since a new process inherits this one's peak of memory
    "peers": against_peers,
    "fresh": fresh_process,
    "features": of_features,
}


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument(
        "--most-rows", type=int, default=max(growth.SIZES), help="leave out any larger table"
    )
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name, part in PARTS.items():
        if name in arguments.parts:
            part(arguments)


if __name__ == "__main__":
    main()
