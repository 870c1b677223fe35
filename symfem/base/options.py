"""The options that `solve`, `derive`, `verify` and the rest share."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from .clock import Clock

THETA_SCHEMES = {"forward-euler": 0.0, "backward-euler": 1.0, "crank-nicolson": 0.5, "newmark": 0.5}


@dataclass(frozen=True)
class Options:
    """None leaves the choice to whoever uses the option. `guess` is kept as it was given."""

    cells: int | tuple[int, ...] | None = None
    refine: int = 0
    cell_type: str | None = None
    degree: int | tuple[tuple[str, int], ...] | None = None
    element: str | tuple[tuple[str, str], ...] | None = None
    stabilization: str = "none"
    method: str = "fem"
    mass: str = "consistent"
    quadrature: int | str | None = None
    guess: Any = None
    seed: int = 0
    start: float | None = None
    stop: Any = None
    until: float | None = None
    times: tuple[float, ...] | None = None
    steps: int | None = None
    dt: float | None = None
    rtol: float | None = None
    atol: float | None = None
    theta: float | None = None
    time_data: str = "weighted"
    scheme: str | None = None
    tolerance: float | None = None
    check: bool | None = None
    # Not the user's: a default for `rtol`, and the steps after which that gives way to the cost.
    step_tolerance: float | None = field(default=None, metadata={"internal": True})
    step_budget: int | None = field(default=None, metadata={"internal": True})
    # Nor is this: whether steps begin from the projection of a start that jumps.
    projects_start: bool = field(default=False, metadata={"internal": True})
    # Nor this: a study of the steps alone does without the limiter.
    limits_slopes: bool = field(default=True, metadata={"internal": True})

    @property
    def clock(self) -> Clock:
        start = self.start or 0.0
        end = min(self.times or (start,)) if self.until is None else self.until
        return Clock(start, -1 if end < start else 1)

    def elapsed(self) -> Options:
        """For the same run, with time counted forwards from its start."""
        elapsed = self.clock.elapsed
        until = None if self.until is None else elapsed(self.until)
        times = self.times and tuple(map(elapsed, self.times))
        return replace(self, start=None, until=until, times=times)

    @property
    def has_fixed_steps(self) -> bool:
        return self.steps is not None or self.dt is not None

    @property
    def fixed_theta(self) -> float | None:
        """The θ of the theta scheme, or None where steps are adaptive."""
        if self.theta is not None:
            return self.theta
        return THETA_SCHEMES.get(self.scheme or "", 0.5 if self.has_fixed_steps else None)


FAMILIES = ("lagrange", "discontinuous", "nedelec", "raviart-thomas")


class Choices(NamedTuple):
    """The options that the weak form depends on, and so the boundary data of a verification."""

    families: tuple[tuple[str, str], ...] = ()  # of those unknowns for which one was asked for
    supg: bool = False
    pspg: bool = False  # whether that stabilises a pressure too
