"""Sharing large array operations among threads, which NumPy and SciPy let run side by side."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from typing import Any

_MOST_THREADS = 4  # beyond these, memory is the limit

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


@contextmanager
def team(count: int) -> Iterator[Map]:
    """A map over up to `count` items at once, of which the calling thread takes the first.

    No thread outlives the block, so the process stays safe to fork.
    """
    with ThreadPoolExecutor(max(count - 1, 1)) as pool:

        def together(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
            # The context carries NumPy's handling of floating-point errors.
            others = [pool.submit(copy_context().run, function, item) for item in items[1:]]
            return [function(items[0]), *(other.result() for other in others)]

        yield together
