"""Keeping the states of a run, within a bound on memory."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..base import limits
from ..base.errors import warn
from ..base.trajectory import State, Trajectory


class Snapshots:
    """Keeps the states at `times`, or else at every step until memory asks for fewer."""

    def __init__(self, start: State, times: tuple[float, ...] | None, expected_steps: int) -> None:
        self.wanted, self.steps, self.stride, self.time = times, 0, 1, 0.0
        each = sum(part.nbytes for part in start)
        self.most = len(times) if times else max(limits.KEPT_BYTES // (each + 8), 4)
        limits.require_memory(self.most * each if times else 0, f"keeping {self.most:,} times")
        capacity = len(times) if times else min(expected_steps + 1, self.most)
        self.states = np.empty((capacity, len(start), len(start[0])), start[0].dtype)
        self.times: list[float] = []
        self.latest, self.peaks = start, abs(start[0]) if times else None
        if not times or times[0] == 0:
            self._keep(0.0, start)

    def step(self, t: float, state: State) -> None:
        self.steps, self.time, self.latest = self.steps + 1, t, state
        if self.wanted:
            self.peaks = np.maximum(abs(state[0]), self.peaks)  # type: ignore[arg-type]
            if len(self.times) < len(self.wanted) and t == self.wanted[len(self.times)]:
                self._keep(t, state)
        elif self.steps % self.stride == 0:
            self._keep(t, state)
            if len(self.times) == self.most:
                self._thin()

    def end(self, t: float, state: State) -> None:
        """The last step, before the time that was planned."""
        self.steps, self.time, self.latest, self.most = self.steps + 1, t, state, self.most + 1
        self._keep(t, state)

    def _keep(self, t: float, state: State) -> None:
        count = len(self.times)
        if count == len(self.states):
            self.states.resize((min(2 * count, self.most), *self.states.shape[1:]), refcheck=False)
        for row, part in zip(self.states[count], state, strict=True):
            row[:] = part
        self.times.append(t)

    def _thin(self) -> None:
        self.times, self.stride = self.times[::2], 2 * self.stride
        for k in range(1, len(self.times)):
            self.states[k] = self.states[2 * k]

    def trajectory(self, stats: dict[str, Any]) -> Trajectory:
        if not self.wanted and self.times[-1] != self.time:
            self._keep(self.time, self.latest)
        if self.stride > 1:
            warn(
                "partial-result",
                f"Keeping every step would take over {limits.KEPT_BYTES // 2**20} MB, so one in "
                f"{self.stride} was kept, and the last. Choose which to keep with times=[...].",
            )
        states, stats = self.states[: len(self.times)], {"steps": self.steps, **stats}
        return Trajectory(states, np.array(self.times), stats, peaks=self.peaks)
