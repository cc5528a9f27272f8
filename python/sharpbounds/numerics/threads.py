"""The limit on BLAS's threads, and locks, in a process with several threads or one that forks."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any
from weakref import WeakSet

from threadpoolctl import ThreadpoolController

Counts = dict[Any, int]  # of threads, for each library


class ForkSafeLock:
    """A re-entrant lock that a forked child finds free, even if another thread held it."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self.was_broken = False  # the work that it guarded was cut short by a fork
        _locks.add(self)

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    acquire, release = __enter__, __exit__

    def free_in_child(self) -> None:
        if self._lock.acquire(blocking=False):
            self._lock.release()
        else:
            self._lock, self.was_broken = threading.RLock(), True


_locks: WeakSet[ForkSafeLock] = WeakSet()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _set_threads(counts: Counts) -> None:
    for library, count in counts.items():
        library.set_num_threads(count)
    # Leaving a block gives up the claim that threadpoolctl makes for the thread that set a limit.
    with _blas().limit(limits=None):
        pass


class _Limits:
    """Some libraries have a limit per thread, which each thread lifts for itself.

    Others have one for the process, which only the last thread to leave may lift. They are the ones
    that a second thread finds already limited.
    """

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self._own: dict[int, Counts] = {}  # what each thread inside is to restore
        self._shared: Counts = {}

    def enter(self) -> bool:
        """Whether this is the thread's outermost block."""
        with self.lock:
            found = {library: library.num_threads for library in _blas().lib_controllers}
            _set_threads(dict.fromkeys(found, 1))
            if threading.get_ident() in self._own:
                return False
            for counts in self._own.values():
                self._shared |= {x: counts.pop(x) for x in list(counts) if found[x] == 1}
            self._own[threading.get_ident()] = {x: n for x, n in found.items() if n != 1}
            return True

    def leave(self, is_outermost: bool) -> None:
        with self.lock:
            if not is_outermost:
                _set_threads(dict.fromkeys(_blas().lib_controllers, 1))
                return
            counts = self._own.pop(threading.get_ident())
            if not self._own:
                counts, self._shared = self._shared | counts, {}
            _set_threads(counts)

    def forget_other_threads(self) -> None:
        self.lock = threading.RLock()
        for other in self._own.keys() - {threading.get_ident()}:
            self._shared |= self._own.pop(other)


_limits = _Limits()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Our matrices are thin, so threads cost time, and would make sums depend on the machine."""
    is_outermost = _limits.enter()
    try:
        yield
    finally:
        _limits.leave(is_outermost)


def _after_fork() -> None:
    _limits.forget_other_threads()
    for lock in _locks:
        lock.free_in_child()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=lambda: _limits.lock.acquire(),
        after_in_parent=lambda: _limits.lock.release(),
        after_in_child=_after_fork,
    )
