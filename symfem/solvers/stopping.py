"""Ending a run where a condition first holds, within the step that passes it."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

from ..base.errors import ProblemError, SymfemError
from ..base.trajectory import State
from ..linalg.system import DiscreteSystem
from .initial import Algebraic
from .rates import with_rates


class Stopped(Exception):
    """It is no error of ours, so that no solver takes it for its own."""

    def __init__(self, t: float, state: State) -> None:
        self.t, self.state = t, state


class Watch:
    """Between adaptive steps it takes the cubic with their rates; between fixed ones, a line."""

    def __init__(
        self,
        discrete: DiscreteSystem,
        holds: Callable[[State, float], bool],
        rate: int,
        start: State,
        is_cubic: bool,
    ) -> None:
        self.discrete, self.holds, self.is_cubic = discrete, holds, is_cubic
        self._needs_rates, self._last = rate >= len(start), (0.0, start)
        if self._holds(start, 0.0):
            raise ProblemError("The condition in stop holds at the start already.")

    def _holds(self, state: State, t: float) -> bool:
        return self.holds(with_rates(self.discrete, state, t) if self._needs_rates else state, t)

    def step(self, t: float, state: State) -> None:
        """Raises `Stopped`."""
        (before, old), self._last = self._last, (t, [part.copy() for part in state])
        if not self._holds(state, t):
            return
        between, low, high = self._interpolant(before, old, t, state), 0.0, 1.0
        for _ in range(40):
            middle = (low + high) / 2
            is_past = self._holds(between(middle), before + middle * (t - before))
            low, high = (low, middle) if is_past else (middle, high)
        raise Stopped(t if high == 1 else before + high * (t - before), between(high))

    def _interpolant(
        self, t: float, old: State, end: float, new: State
    ) -> Callable[[float], State]:
        discrete, length = self.discrete, end - t
        slopes = [[b - a for a, b in zip(old, new, strict=True)]] * 2
        if self.is_cubic and discrete.time_order and not discrete.conservation_law:
            with suppress(SymfemError):
                # Data may switch at either end, so they are read just within.
                ends = (old, t + 1e-9 * length), (new, end - 1e-9 * length)
                rates = [with_rates(discrete, state, time)[1:] for state, time in ends]
                has_rate = discrete.orders[1] > 0
                slopes = [
                    [
                        chord + has_rate * (length * r - chord)
                        for r, chord in zip(own, slopes[0], strict=True)
                    ]
                    for own in rates
                ]

        algebraic = Algebraic(discrete)
        follows = self.is_cubic and (algebraic.columns & ~algebraic.multipliers).any()

        def between(s: float) -> State:
            parts = zip(old, new, *slopes, strict=True)
            state: State = [
                a + s * (b - a) + s * (1 - s) * ((1 - s) * (p - (b - a)) - s * (q - (b - a)))
                for a, b, p, q in parts
            ]
            return algebraic.consistent(state, t + s * length, False) if follows else state

        return between
