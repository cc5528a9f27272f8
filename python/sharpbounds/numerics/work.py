"""Running work: in threads or through joblib, on one BLAS thread each, with a progress bar."""

import ctypes
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, cpu_count, delayed, effective_n_jobs
from tqdm import tqdm

from sharpbounds.numerics.arrays import Floats, Ints, block_slices
from sharpbounds.numerics.threads import ForkSafeLock, one_blas_thread

Result = TypeVar("Result")
_ATTEMPTS = 3
_DEFAULT_THREADS, _MOST_THREADS = 2, 8
_threads: ContextVar[int] = ContextVar("threads", default=1)
_cancelled: ContextVar[threading.Event | None] = ContextVar("cancelled", default=None)
_cores = cache(cpu_count)


class _Bar(tqdm):
    _lock = ForkSafeLock()


def progress_bar(total: int, description: str, progress: bool | None) -> tqdm:
    """Shown at once if `progress` is true, and after two seconds if it is None."""
    return _Bar(
        total=total,
        desc=description,
        disable=progress is False,
        delay=0 if progress else 2,
        leave=False,
    )


def _run_one(function: Callable[..., Result], arguments: tuple[Any, ...]) -> Result:
    with one_blas_thread():
        return function(*arguments)


@contextmanager
def computing(n_jobs: int | None) -> Iterator[None]:
    """Within this block, `in_threads` may use as many threads as `n_jobs` allows."""
    wanted = _DEFAULT_THREADS if n_jobs is None else n_jobs + (n_jobs < 0) * (_cores() + 1)
    token = _threads.set(max(min(wanted, _cores(), _MOST_THREADS), 1))
    try:
        with one_blas_thread():
            yield
    finally:
        _threads.reset(token)


def release_memory() -> None:
    """glibc keeps what a thread has freed for that thread, where no other can use it."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def stop_if_cancelled() -> None:
    """Ctrl-C reaches only the main thread, so long work in another must ask."""
    if (cancelled := _cancelled.get()) is not None and cancelled.is_set():
        raise CancelledError


def _threaded(
    function: Callable[..., Result], calls: Sequence[tuple[Any, ...]]
) -> Iterator[Result]:
    if (count := min(_threads.get(), len(calls))) < 2:
        yield from (function(*arguments) for arguments in calls)
        return
    cancelled = threading.Event()

    def alone(arguments: tuple[Any, ...]) -> Result:
        _threads.set(1)
        _cancelled.set(cancelled)
        return _run_one(function, arguments)

    pool = ThreadPoolExecutor(count)
    try:
        for future in [pool.submit(copy_context().run, alone, each) for each in calls]:
            yield future.result()
    finally:
        cancelled.set()
        pool.shutdown(cancel_futures=True)


def in_threads(function: Callable[[Any], Result], items: Iterable[Any]) -> list[Result]:
    """For numpy's and torch's work on arrays. No call may change what another reads."""
    return list(_threaded(function, [(item,) for item in items]))


def by_block(function: Callable[[Ints], Any], n: int, count: int, dtype: type = float) -> Floats:
    """(count, n), from that many figures for each block of rows."""
    values: Floats = np.empty((count, n), dtype)

    def fill(part: slice) -> None:
        values[:, part] = function(np.arange(part.start, part.stop))

    in_threads(fill, block_slices(n))
    return values


def _parallel(n_jobs: int | None) -> Parallel:
    try:
        return Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # the backend can't stream its results
        return Parallel(n_jobs=n_jobs)


def _is_lost_worker(error: Exception) -> bool:
    # Dask's own error is matched by name, so that Dask need not be installed.
    is_dasks = type(error).__name__ == "KilledWorker"
    return is_dasks or isinstance(error, BrokenExecutor | CancelledError)


def run_all(
    function: Callable[..., Result],
    calls: Sequence[tuple[Any, ...]],
    *,
    n_jobs: int | None,
    progress: bool | None,
    description: str,
    threaded: bool = False,
) -> list[Result]:
    """Calls are pure and keyed, so they can run anywhere, and again if a worker is lost.

    With no workers asked for, `threaded` calls share this process's threads.
    """
    results: list[Result] = []
    is_local = threaded and effective_n_jobs(n_jobs) == 1
    with progress_bar(len(calls), description, progress) as bar:
        for attempts_left in reversed(range(_ATTEMPTS)):
            jobs = (delayed(_run_one)(function, arguments) for arguments in calls[len(results) :])
            try:
                for result in _threaded(function, calls) if is_local else _parallel(n_jobs)(jobs):
                    results.append(result)
                    bar.update()
                break
            except Exception as error:
                if is_local or not attempts_left or not _is_lost_worker(error):
                    raise
    return results
