"""Running work: in threads or through joblib, on one BLAS thread each, with a progress bar."""

import ctypes
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar, copy_context
from functools import cache
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, cpu_count, delayed, effective_n_jobs
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from sharpbounds.numerics.arrays import Floats, Ints, block_slices

Result = TypeVar("Result")
Calls = Sequence[tuple[Any, ...]]  # the arguments of each call

LEAST_THREADED_ROWS = 5000  # with fewer, steps are so short that threads only wait
_DEFAULT_THREADS = 2
_MOST_THREADS = 8  # each holds a block of rows, so this limits memory
_threads: ContextVar[int] = ContextVar("threads", default=1)
r_is_at_prompt: ContextVar[bool] = ContextVar("r_is_at_prompt", default=False)
_cancelled: ContextVar[threading.Event | None] = ContextVar("cancelled", default=None)
_cores = cache(cpu_count)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


class _SharedPoolLimit:
    """OpenBLAS has one pool for the process, so only the last thread to leave lifts its limit."""

    _lock = threading.Lock()
    _n_inside = 0

    def __enter__(self) -> None:
        with self._lock:
            if self._n_inside == 0:
                self._limit = _blas().select(threading_layer="pthreads").limit(limits=1)
            self._n_inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._n_inside -= 1
            if self._n_inside == 0:
                with self._limit:  # leaving it restores the pool, and frees it for other threads
                    pass


_shared_pool_limit = _SharedPoolLimit()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Our matrices are thin, so threads cost time, and would make sums depend on the machine."""
    with _shared_pool_limit, _blas().limit(limits=1):
        yield


@contextmanager
def computing(n_jobs: int | None) -> Iterator[None]:
    """Within this block, `in_threads` may use as many threads as `n_jobs` allows."""
    wanted = _DEFAULT_THREADS if n_jobs is None else n_jobs
    if wanted < 0:  # as in joblib, −1 is every core and −2 all but one
        wanted += _cores() + 1
    token = _threads.set(max(min(wanted, _cores(), _MOST_THREADS), 1))
    try:
        with one_blas_thread():
            yield
    finally:
        _threads.reset(token)


def threads_for(n_rows: int) -> AbstractContextManager[None]:
    """Within this block, `in_threads` uses threads only if steps over so many rows gain by them."""
    return nullcontext() if n_rows >= LEAST_THREADED_ROWS else computing(n_jobs=1)


def stop_if_cancelled() -> None:
    """Ctrl-C reaches only the main thread, so long work in another must ask."""
    cancelled = _cancelled.get()
    if cancelled is not None and cancelled.is_set():
        raise CancelledError


def release_memory() -> None:
    """glibc keeps what a thread has freed for that thread, where no other can use it."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def _run_one(function: Callable[..., Result], arguments: tuple[Any, ...]) -> Result:
    with one_blas_thread():
        return function(*arguments)


def _threaded(function: Callable[..., Result], calls: Calls) -> Iterator[Result]:
    """The results in order. An error or Ctrl-C stops the calls that are still running."""
    n_threads = min(_threads.get(), len(calls))
    if n_threads < 2:
        yield from (function(*arguments) for arguments in calls)
        return
    cancelled = threading.Event()

    def in_one_thread(arguments: tuple[Any, ...]) -> Result:
        _threads.set(1)
        _cancelled.set(cancelled)
        return _run_one(function, arguments)

    pool = ThreadPoolExecutor(n_threads)
    try:
        futures = [pool.submit(copy_context().run, in_one_thread, each) for each in calls]
        for future in futures:
            yield future.result()
    finally:
        cancelled.set()
        pool.shutdown(cancel_futures=True)


def in_threads(function: Callable[[Any], Result], items: Iterable[Any]) -> list[Result]:
    """For numpy's work on arrays. No call may change what another reads."""
    return list(_threaded(function, [(item,) for item in items]))


def by_block(function: Callable[[Ints], Any], n: int, count: int, dtype: type = float) -> Floats:
    """(count, n), from that many figures for each block of rows."""
    values: Floats = np.empty((count, n), dtype)

    def fill(part: slice) -> None:
        values[:, part] = function(np.arange(part.start, part.stop))

    in_threads(fill, block_slices(n))
    return values


class _Bar(tqdm):
    _lock = threading.RLock()  # tqdm's own would also be shared between processes


def progress_bar(total: int, description: str, progress: bool | None) -> tqdm:
    """Shown at once if `progress` is true. If None, after two seconds at a terminal's prompt."""
    is_at_prompt = hasattr(sys, "ps1") or r_is_at_prompt.get()  # a script has no `ps1`
    if progress is None and is_at_prompt:
        return _Bar(total=total, desc=description, leave=False, disable=None, delay=2)
    return _Bar(total=total, desc=description, leave=False, disable=not progress)


def run_all(
    function: Callable[..., Result],
    calls: Calls,
    *,
    n_jobs: int | None,
    progress: bool | None,
    description: str,
    threaded: bool = False,
) -> list[Result]:
    """Run each call through joblib. Calls are pure and keyed, so they can run anywhere.

    With no workers asked for, `threaded` calls share this process's threads.
    """
    results = []
    with progress_bar(len(calls), description, progress) as bar:
        if threaded and effective_n_jobs(n_jobs) == 1:
            finished = _threaded(function, calls)
        else:
            jobs = (delayed(_run_one)(function, arguments) for arguments in calls)
            finished = Parallel(n_jobs=n_jobs, return_as="generator")(jobs)
        for result in finished:
            results.append(result)
            bar.update()
    return results
