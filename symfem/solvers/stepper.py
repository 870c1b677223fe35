"""Step size control, which the adaptive methods on the residual share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from math import ceil

import numpy as np

from ..base.errors import NotFinite, ProblemError, SingularMatrix, SolveError, SymfemError
from ..base.trajectory import State
from ..base.work import spend
from .breakdown import crosses_pole
from .initial import Algebraic
from .tolerances import Tolerances


class StepUnderflow(SolveError):
    """No step is short enough."""


class Stepper(ABC):
    """It outlives each call of `solve_ivp`, so its step and its factors do too."""

    order: int  # the power of the step in the error estimate
    most_growth: int
    may_overrun = False  # whether a step with too large an error is still a solution of its scheme

    def __init__(self, algebraic: Algebraic, tolerances: Tolerances, state: State) -> None:
        self.algebraic, self.tolerances, self.state = algebraic, tolerances, list(state)
        self.discrete, self.constraints = algebraic.discrete, algebraic.constraints
        self.clock: Callable[[float], float] = float  # keeps data on one side of a switch
        self.size = 1e-4 * tolerances.until
        self.stats = {"rejected_steps": 0, "newton_iterations": 0, "factorisations": 0}
        self.worst = 0  # the degree of freedom with the largest error or correction of late
        self.trouble: SymfemError | None = None  # what last kept a step from being tried
        self._is_fresh = True  # whether the matrices in use are those of this step

    def advance(self, t: float, end: float) -> float:
        """Take one step towards `end`, and return the time reached."""
        rejections = 0
        while True:
            h, count = self._next_step(t, end)
            if self.size < max(4 * np.spacing(t), 1e-40 * end):
                raise StepUnderflow
            new, error = self._attempt(t, h, doubtful=rejections > 0 or t == 0)
            shortest = self.tolerances.shortest(t) * self.may_overrun
            if error <= 1 or (h <= shortest and np.isfinite(error)):
                break
            rejections += 1
            self.stats["rejected_steps"] += 1
            is_stuck = rejections == 6 or self.stats["rejected_steps"] % 20 == 0
            if is_stuck and self.tolerances.ignore_rounding(new or self.state):
                self.size = 100 * h
            elif np.isfinite(error):
                self.size = max(h * max(0.9 * error ** (-1 / self.order), 0.1), shortest)
            elif self._is_fresh or rejections > 1:
                self.size = h / 4
            self._reject()
        growth = max(0.9 * max(error, 1e-10) ** (-1 / self.order), shortest / h)
        if self.discrete.time_order == 1 and self.discrete.linear[1].uses_unknowns:
            with suppress(NotFinite):
                mass = self.discrete.linear[1](new, self.clock(t + h)).diagonal()
                self.tolerances.weigh_by_mass(mass, self.state[0], new[0])
        self._accept(new, h, min(growth, 1 if rejections else self.most_growth))
        self.tolerances.accept(new)
        self.trouble = self.trouble if rejections else None
        return end if count <= 1 else t + h

    def _next_step(self, t: float, end: float) -> tuple[float, int]:
        """Its length, and how many are left if those are few. The last ones are made equal."""
        count = ceil(min((end - t) / self.size, 20) - 1e-9)
        return (end - t) / max(count, 1) if count < 20 else self.size, count

    def _attempt(self, t: float, h: float, doubtful: bool) -> tuple[list[np.ndarray], float]:
        spend(250)
        try:
            with np.errstate(all="ignore"):
                new, error = self._try(t, h, doubtful)
        except (NotFinite, SingularMatrix, ProblemError) as trouble:
            # Data that had values at the start, and have none now, end the run as a blow-up does.
            if isinstance(trouble, ProblemError) and t == 0:
                raise
            self.trouble = trouble
            return [], np.inf
        return new, error if error == error else np.inf

    @abstractmethod
    def _try(self, t: float, h: float, doubtful: bool) -> tuple[list[np.ndarray], float]:
        """The state after this step, and its error over what is allowed."""

    def _reject(self) -> None:  # noqa: B027
        """Forget what the next attempt should not use."""

    def _accept(self, new: list[np.ndarray], h: float, growth: float) -> None:
        self.state = new
        self.size = min(max(h * growth, self.size if growth > 1 else 0), self.tolerances.longest)

    def _norm(self, errors: State, weights: State) -> float:
        scaled = max((abs(e) * w for e, w in zip(errors, weights, strict=True)), key=np.max)
        self.worst = int(scaled.argmax())
        return float(scaled[self.worst])

    def _skips(self, new: State, t: float, h: float) -> bool:
        """Whether the step passes something that the residuals at its ends do not show."""
        start, end = self.clock(t), self.clock(t + h)
        if not (
            self.discrete.has_poles or self.discrete.linear[self.discrete.time_order].uses_unknowns
        ):
            return False
        # Fixed values may jump, however short the step.
        old = [self.constraints.imposed(part, start, rate) for rate, part in enumerate(self.state)]
        return crosses_pole(self.discrete, old, new, start, end) or self.discrete.skips_peak(
            old, new, end
        )
