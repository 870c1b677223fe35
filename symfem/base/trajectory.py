"""What a solver returns: the state at each kept time."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .clock import Clock

# The unknowns and as many of their time derivatives as are needed, each over the whole space.
State = Sequence[np.ndarray]


@dataclass(frozen=True, eq=False)
class Trajectory:
    """`states` is (n_times, n_rates, size): the unknowns, and in second order their velocities.

    A steady solution has one state and no `times`.
    """

    states: np.ndarray
    times: np.ndarray | None
    stats: dict[str, Any]
    work: tuple[float, float] = (0.0, 0.0)  # the overhead and the volume of a `Meter`
    peaks: np.ndarray | None = None  # each unknown's largest modulus, if not every step is kept

    def __post_init__(self) -> None:
        for array in (self.states, self.times):
            if array is not None:
                array.flags.writeable = False

    def on_clock(self, clock: Clock, landings: Iterable[float | None]) -> Trajectory:
        """From elapsed times to true ones, among which `landings` come back to the last bit."""
        if self.times is None:
            return self
        exactly = {clock.elapsed(t): t for t in landings if t is not None}
        times = np.array([exactly.get(t, clock.true(t)) for t in self.times.tolist()])
        signs = clock.direction ** np.arange(self.states.shape[1])[:, None]
        return replace(
            self, times=times, states=self.states * signs if signs.min() < 0 else self.states
        )


def steady_trajectory(values: np.ndarray, **stats: Any) -> Trajectory:
    return Trajectory(values[None, None], None, {"steps": 0, **stats})
