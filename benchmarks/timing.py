"""Measuring time and memory."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np


def seconds(work: Callable[[], Any], repeats: int = 1) -> float:
    """The median time."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def in_turns(contenders: Sequence[Callable[[], Any]], n_rounds: int) -> list[float]:
    """Each one's median time. They take turns, so that a drift in the machine's speed cancels."""
    rounds = [[seconds(each) for each in contenders] for _ in range(n_rounds)]
    return np.median(rounds, axis=0).tolist()


def cpu_seconds(work: Callable[[], Any]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def peak_memory() -> float:
    """Of the whole process, in GB."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def in_own_process(work: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return np.array(process.submit(work, *arguments).result())
