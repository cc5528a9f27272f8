"""What the studies share: samples that resume where they stopped, and tables for the docs."""

import argparse
import json
import re
import zlib
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from tqdm import tqdm

ROOT = Path(__file__).resolve().parents[1]
README = "../README.md"  # as a page under docs/
Record = dict[str, Any]


def options(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--jobs", type=int, default=-1, help="joblib workers (default: all cores)")
    parser.add_argument(
        "--runs",
        type=Path,
        default=ROOT / "benchmarks" / "runs",
        help="where finished samples are kept; empty it after changing the package",
    )
    parser.add_argument("--no-run", action="store_true", help="report only the finished samples")
    parser.add_argument("--publish", action="store_true", help="write the tables into docs/")
    return parser


def random_for(name: str, index: int) -> np.random.Generator:
    return np.random.default_rng([zlib.crc32(name.encode()), index])


def _finished(path: Path) -> dict[int, Record]:
    # A line without its closing mark was cut short, and its sample is run again.
    lines = path.read_text().splitlines() if path.exists() else []
    return {
        record["index"]: record for record in (json.loads(x[:-1]) for x in lines if x.endswith(";"))
    }


def collect(
    name: str, count: int, simulate: Callable[[int], Record], arguments: argparse.Namespace
) -> list[Record]:
    """The records of samples 0 to count − 1, simulating those that are not on disk yet."""
    path = arguments.runs / f"{name}.jsonl"
    records = _finished(path)
    missing = [] if arguments.no_run else [i for i in range(count) if i not in records]
    if missing:
        path.parent.mkdir(parents=True, exist_ok=True)
        parallel = Parallel(arguments.jobs, return_as="generator")
        results = tqdm(parallel(map(delayed(simulate), missing)), name, len(missing), disable=None)
        for index, record in zip(missing, results, strict=True):
            records[index] = {"index": index, **record}
            with path.open("a") as file:
                file.write(f"\n{json.dumps(records[index])};")
    return [records[index] for index in range(count) if index in records]


def stacked(records: Sequence[Record], key: str) -> np.ndarray:
    return np.array([record[key] for record in records])


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def show(page: str | None, name: str, text: str, arguments: argparse.Namespace) -> None:
    """Print a table and, if asked, put it between its two marks in its page under docs/."""
    print(f"\n## {name}\n\n{text}", flush=True)
    if arguments.publish and page:
        path, start, end = ROOT / "docs" / page, f"<!-- {name} -->", f"<!-- end {name} -->"
        pattern = re.compile(f"{re.escape(start)}.*?{re.escape(end)}", re.DOTALL)
        old = path.read_text(encoding="utf-8")
        new, found = pattern.subn(lambda _: f"{start}\n\n{text}\n\n{end}", old)
        if not found:
            raise SystemExit(f"docs/{page} lacks the marks {start} and {end}.")
        path.write_text(new, encoding="utf-8")
