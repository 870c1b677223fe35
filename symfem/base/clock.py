"""Solvers count time from 0, forwards. Their messages give it as the user does."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple


class Clock(NamedTuple):
    start: float = 0.0
    direction: int = 1

    def true(self, elapsed: Any) -> Any:
        return self.start + self.direction * elapsed

    def elapsed(self, time: Any) -> Any:
        return self.direction * (time - self.start)


_clock: ContextVar[Clock] = ContextVar("clock", default=Clock())  # noqa: B039


@contextmanager
def running_on(clock: Clock) -> Iterator[None]:
    token = _clock.set(clock)
    try:
        yield
    finally:
        _clock.reset(token)


def true_time(elapsed: float) -> float:
    return float(_clock.get().true(elapsed))
