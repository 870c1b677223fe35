"""Where a run in time breaks down, and what to try.

All advice leads one way, so that following it ends: fixed steps and SciPy's methods advise the
default method, and that advises a change to the problem or to its end time.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ..base.clock import true_time
from ..base.errors import listing
from ..base.options import Options
from ..base.trajectory import State
from ..linalg.system import DiscreteSystem

SKIPPED_PEAK = (
    "jumped over a peak in the coefficient of the time derivative, such as a latent heat."
)


def crosses_pole(discrete: DiscreteSystem, old: State, new: State, t: float, end: float) -> bool:
    """A pole that moves is crossed only if it is in the way at both times."""
    return discrete.has_poles and all(
        discrete.share_to_pole(old, new, time) <= 1 for time in (end, t)
    )


def place(discrete: DiscreteSystem, t: float, values: np.ndarray, dof: int) -> str:
    return f"t = {true_time(t):.6g}, where {discrete.describe(values, dof)}"


def most_changed(discrete: DiscreteSystem, old: np.ndarray, new: np.ndarray) -> int:
    """The free degree of freedom that changed most for the size of its field."""
    blocks, free = discrete.blocks, discrete.constraints.free
    with np.errstate(all="ignore"):
        sizes = np.maximum(blocks.sizes(old), blocks.sizes(new)) + 1e-300
        changes = abs(new - old) / blocks.spread(sizes)
    return int(free[changes[free].argmax()]) if len(free) else 0


def to_default(options: Options) -> str:
    names = ("steps", "dt", "theta", "scheme")
    given = [name for name in names if getattr(options, name) is not None]
    return f"Leave out {listing(given)} for the default method, whose implicit steps adapt."


def to_earlier_end(t: float) -> str:
    """Well before `t`, since another run need not break down at quite the same time."""
    digits = 3 + max(int(np.log10(max(abs(true_time(t)) / (t or 1), 1))), 0)
    return (
        f" Solve with until={true_time(0.98 * t):.{digits}g} to look at what leads up to it."
        if t
        else ""
    )


class Regularisation(Protocol):
    """What may be changed in a problem when steps keep failing. None means that nothing changes."""

    def continue_roots(self) -> DiscreteSystem | None: ...

    @property
    def has_only_kinks(self) -> bool: ...

    def smooth_jumps(self, t: float) -> DiscreteSystem | None: ...

    def watch(self, state: State, t: float) -> str: ...

    def warn(self) -> None: ...


Regularise = Callable[[State, float], Regularisation]  # from the start and the tolerance
