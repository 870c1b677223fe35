"""Watching an adaptive run for steps so short that it would never end.

Only counts of steps and of evaluations decide, so a run ends alike on every machine.
"""

from __future__ import annotations

from collections import deque
from math import log

import numpy as np

from ..base import limits
from ..base.clock import true_time

WINDOW = 100  # steps between looks
_PATIENCE = 10  # windows before a run with a known ailment is given up
_LONG_PATIENCE = 100  # and one without
_AFFORDABLE_WORK = 1_000_000  # evaluations of the residual


class StepMonitor:
    """Foresees the steps that are left, from the times reached after each window of them."""

    def __init__(self, until: float) -> None:
        self.until, self.steps, self._first = until, 0, 0
        self._times, self._work = [0.0], deque([0], _PATIENCE + 1)

    def step(self, t: float, work: int) -> bool:
        """Count a step, given all evaluations so far. True if it is time to look."""
        self.steps += 1
        if self.steps % WINDOW:
            return False
        self._times.append(t)
        self._work.append(work)
        return True

    def restart(self) -> None:
        """Be patient anew, since the steps so far say little about those to come."""
        self._first = len(self._times) - 1

    def steps_left(self, windows: int) -> float:
        """At the pace of the last windows, or fewer if t has been growing as a power of the count.

        It is 0 until there are that many.
        """
        times, count = self._times, len(self._times) - 1
        if count < max(self._first + windows, 2) or times[-1] >= self.until:
            return 0.0
        t, before = times[-1], times[-1 - windows]
        middle = times[count - max(min(windows, count // 2), 1)]
        if t <= middle or middle <= 0:
            return np.inf if t <= middle else 0.0
        steady = windows * (self.until - t) / (t - before)
        power = log(t / middle) / log(count / (count - max(min(windows, count // 2), 1)))
        return WINDOW * min(steady, count * np.expm1(min(log(self.until / t) / power, 100)))

    @property
    def is_costly(self) -> bool:
        per_step = (self._work[-1] - self._work[0]) / (_PATIENCE * WINDOW)
        return self.steps_left(_PATIENCE) * per_step > _AFFORDABLE_WORK

    @property
    def is_hopeless(self) -> bool:
        """Whether it needs more steps than could be asked for, and has for a long while."""
        return self.steps_left(_LONG_PATIENCE) > limits.STEPS

    def forecast(self) -> str:
        left = self.steps_left(_PATIENCE)
        count = f"some {left:.0e} more" if left < 1e15 else "endlessly many"
        end = true_time(self.until)
        return f"After {self.steps:,} steps, it would take {count} to reach t = {end:g}."
