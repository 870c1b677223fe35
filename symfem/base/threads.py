"""Sharing large array operations among threads, which NumPy and SciPy let run side by side."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from typing import Any, TypeVar

_MOST_THREADS = 8
Result = TypeVar("Result")
Map = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]


def thread_count(shares: int) -> int:
    """How many threads to use on work that is worth dividing into so many shares."""
    if shares < 2:
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    # Batch systems and Dask set this, so that their processes do not compete for the cores.
    limit = os.environ.get("OMP_NUM_THREADS", "")
    allowed = int(limit) if limit.isdecimal() else _MOST_THREADS
    return max(min(shares, cores or 1, allowed, _MOST_THREADS), 1)


class Team:
    """A map over items, which `count` threads take one by one. The calling thread is among them."""

    def __init__(self, pool: ThreadPoolExecutor, count: int) -> None:
        self._pool, self._count, self._has_failed = pool, count, False

    def __call__(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        results, waiting = [None] * len(items), iter(list(enumerate(items)))

        def work() -> None:
            try:
                for index, item in waiting:
                    self.check()
                    results[index] = function(item)
            except _Abandoned:
                pass
            except BaseException:
                self._has_failed = True
                raise

        # The context carries NumPy's handling of floating-point errors.
        count = min(self._count, len(items)) - 1
        others = [self._pool.submit(copy_context().run, work) for _ in range(count)]
        try:
            work()
            for other in others:
                other.result()
        except BaseException:
            self._has_failed = True
            raise
        return results

    def check(self) -> None:
        """For long items to call now and then: it ends them once another thread has failed."""
        if self._has_failed:
            raise _Abandoned


class _Abandoned(Exception):
    pass


@contextmanager
def team(count: int) -> Iterator[Team]:
    """No thread outlives the block, so the process stays safe to fork."""
    with ThreadPoolExecutor(max(count - 1, 1)) as pool:
        yield Team(pool, count)


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


_is_serial: ContextVar[bool] = ContextVar("is_serial", default=False)


@contextmanager
def serial_blas() -> Iterator[None]:
    """BLAS's own threads compete with ours, crawl on a busy machine, and round differently.

    The limit holds for the whole process, so only the main thread sets it.
    """
    if _is_serial.get() or threading.current_thread() is not threading.main_thread():
        yield
        return
    token = _is_serial.set(True)
    try:
        with _blas().limit(limits=1):
            yield
    finally:
        _is_serial.reset(token)


def interruptibly(work: Callable[[], Result]) -> Result:
    """A long call of compiled code, which Ctrl-C leaves to finish unseen."""
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    while not wait([future], 0.1).done:  # without a limit, Windows would not look for the key
        pass
    return future.result()
