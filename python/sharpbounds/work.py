"""Running work: on one BLAS thread, through joblib, with a progress bar."""

from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from typing import Any, TypeVar

from joblib import Parallel, delayed
from tqdm import tqdm

from sharpbounds.threads import ForkSafeLock, one_blas_thread

Result = TypeVar("Result")
_ATTEMPTS = 3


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
) -> list[Result]:
    """Calls are pure and keyed, so they can run anywhere, and again if a worker is lost."""
    results: list[Result] = []
    with progress_bar(len(calls), description, progress) as bar:
        for attempts_left in reversed(range(_ATTEMPTS)):
            jobs = (delayed(_run_one)(function, arguments) for arguments in calls[len(results) :])
            try:
                for result in _parallel(n_jobs)(jobs):
                    results.append(result)
                    bar.update()
                break
            except Exception as error:
                if not attempts_left or not _is_lost_worker(error):
                    raise
    return results
