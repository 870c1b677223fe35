"""Counting work, in about the seconds that it takes on an ordinary core.

No clock is read, so a decision that rests on the count is the same on every machine.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class OutOfWork(Exception):
    """A meter's budget is spent. It is no error of ours, so that no solver takes it for its own."""


class Meter:
    """`overhead` is the part that does not grow with the mesh."""

    def __init__(self, budget: float) -> None:
        self.budget, self.overhead, self.volume = budget, 0.0, 0.0


_meters: ContextVar[tuple[Meter, ...]] = ContextVar("meters", default=())


@contextmanager
def metered(budget: float = float("inf")) -> Iterator[Meter]:
    token = _meters.set((*_meters.get(), meter := Meter(budget)))
    try:
        yield meter
    finally:
        _meters.reset(token)


def spend(microseconds: float, nanoseconds: float = 0) -> None:
    """Of overhead, and of work on arrays."""
    for meter in _meters.get():
        meter.overhead += 1e-6 * microseconds
        meter.volume += 1e-9 * nanoseconds
        if meter.overhead + meter.volume > meter.budget:
            raise OutOfWork
