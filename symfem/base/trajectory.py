"""What a solver returns: the state at each kept time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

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


def steady_trajectory(values: np.ndarray, **stats: Any) -> Trajectory:
    return Trajectory(values[None, None], None, {"steps": 0, **stats})
