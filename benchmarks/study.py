"""What the studies share: samples that resume where they stopped, and where results are put.

With `--publish`, `show` writes a study's full tables to benchmarks/results/<study>.md, `summarise`
its mean and worst coverage to docs/evidence.md, and `quote` a sentence or table to any page.
"""

import argparse
import json
import re
import subprocess
import sys
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from tqdm import tqdm

ROOT = Path(__file__).resolve().parents[1]
README = ROOT / "README.md"
EVIDENCE = ROOT / "docs" / "evidence.md"
RESULTS = ROOT / "benchmarks" / "results"
Record = dict[str, Any]
# What determines a study's answers, as git's pathspecs
_SOURCES = ("python", "benchmarks", ":!benchmarks/results")


def _git(*words: str) -> bytes:
    return subprocess.run(["git", *words], cwd=ROOT, capture_output=True, check=True).stdout


def source_commit() -> str:
    """The last commit to change the package or a study, plus a checksum of any later edits."""
    commit = _git("log", "-1", "--format=%H", "--", *_SOURCES).decode()[:7]
    edits = _git("diff", "HEAD", "--", *_SOURCES)
    new_files = _git("ls-files", "--others", "--exclude-standard", "--", *_SOURCES)
    for name in new_files.decode().splitlines():
        edits += name.encode() + (ROOT / name).read_bytes()
    return f"{commit}+edits-{zlib.crc32(edits):08x}" if edits else commit


def options(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    commit = source_commit()
    # `collect` notes the commits of the samples that it returns, which `--runs` may make others.
    parser.set_defaults(study=Path(sys.argv[0]).stem, commit=commit, sampled_on=set())
    parser.add_argument("--jobs", type=int, default=-1, help="joblib workers (default: all cores)")
    parser.add_argument(
        "--runs",
        type=Path,
        default=ROOT / "benchmarks" / "runs" / commit,
        help="where finished samples are kept (default: a folder for each commit of the code)",
    )
    parser.add_argument("--no-run", action="store_true", help="report only the finished samples")
    parser.add_argument(
        "--publish", action="store_true", help="write the results into the checkout"
    )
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
            records[index] = {"index": index, "commit": arguments.commit, **record}
            with path.open("a") as file:
                file.write(f"\n{json.dumps(records[index])};")
    found = [records[index] for index in range(count) if index in records]
    arguments.sampled_on.update(record.pop("commit", "unknown") for record in found)
    return found


def stacked(records: Sequence[Record], key: str) -> np.ndarray:
    return np.array([record[key] for record in records])


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def _commits(arguments: argparse.Namespace) -> str:
    return ", ".join(sorted(arguments.sampled_on)) or arguments.commit


def quote(page: Path, name: str, text: str, arguments: argparse.Namespace) -> None:
    """Print a text and, if asked, put it between its two marks in a page, or else at the end."""
    print(f"\n## {name}\n\n{text}", flush=True)
    if not arguments.publish:
        return
    start, end = f"<!-- {name} -->", f"<!-- end {name} -->"
    old = page.read_text("utf-8") if page.exists() else f"# {arguments.study}\n"
    if start not in old:
        old += f"\n{start}{end}\n"
    before, rest = old.split(start)
    _, after = rest.split(end)
    page.write_text(f"{before}{start}\n\n{text}\n\n{end}{after}", "utf-8")


def show(name: str, table: str, arguments: argparse.Namespace) -> None:
    """Quote a full table, and the commit that it was measured on, in the study's own file."""
    text = f"{table}\n\nMeasured on commit {_commits(arguments)}."
    quote(RESULTS / f"{arguments.study}.md", name, text, arguments)


def summarise(label: str, covered: Mapping[str, np.ndarray], arguments: argparse.Namespace) -> None:
    """Fill the figures of the row of the evidence whose first cell is the link `label`.

    `covered` says for each design whether each interval covered. Its first axis is the samples,
    and each place along the others is a cell. The row's second cell is written by hand.
    """
    if not covered:
        return
    rates = {name: each.mean(axis=0) for name, each in covered.items()}
    worst = min(rates, key=lambda name: rates[name].min())
    count = len(covered[worst])
    mean = np.mean([each.mean() for each in rates.values()])
    worst_cell = f"{rates[worst].min() * count:.0f}/{count}, `{worst}`"
    figures = f"{len(covered)} | {mean:.1%} | {worst_cell} | {_commits(arguments)} |"
    print(f"\n{label} | {figures}", flush=True)
    if arguments.publish:
        row = rf"^(\| \[{re.escape(label)}\][^|]*\|[^|]*\|).*$"
        old = EVIDENCE.read_text("utf-8")
        new, found = re.subn(row, lambda match: f"{match[1]} {figures}", old, flags=re.MULTILINE)
        if not found:
            raise SystemExit(f"{EVIDENCE.name} lacks a row that starts with [{label}].")
        EVIDENCE.write_text(new, "utf-8")
