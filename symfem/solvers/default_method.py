"""The default method in time: Radau IIA, and backward Euler wherever Radau's steps keep failing."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
from scipy.integrate import OdeSolver

from ..base.errors import NotFinite, SolveError, warn
from ..base.options import Options
from ..base.trajectory import State
from ..linalg.system import DiscreteSystem
from .breakdown import Regularisation, place, to_earlier_end
from .euler import Euler
from .initial import Algebraic
from .radau import Radau
from .step_monitor import StepMonitor
from .stepper import Stepper, StepUnderflow
from .tolerances import Tolerances

_MEMORY = 0.98  # what each step leaves of the count of recent rejections
_ROUGH, _SMOOTH = 25, 2  # the counts at which Euler takes over, and hands back
_AFFORDABLE_STEPS = 20_000
_ROUGH_STEPS = 1000
_ROUGH_RTOL = 1e-4
_LOOSEST_RTOL = 1e-3


class DefaultMethod:
    """On a mesh, tolerances that nobody chose give way to detail that the mesh has wrong anyway.

    That is the passage of a front through each quadrature point, and the fastest modes of a wave,
    which rough data excite and nothing damps.
    """

    def __init__(
        self,
        algebraic: Algebraic,
        tolerances: Tolerances,
        state: State,
        options: Options,
        regulariser: Regularisation,
    ) -> None:
        discrete = self.discrete = algebraic.discrete
        self.stepper: Stepper = Radau(algebraic, tolerances, state)
        self.tolerances, self._monitor = tolerances, StepMonitor(tolerances.until)
        self._regulariser = regulariser
        self._may_relax = discrete.dim > 0 and options.rtol is None and options.atol is None
        self._may_switch = discrete.time_order == 1 and not discrete.is_linear
        self._rejections = 0.0
        self._is_rough = False  # whether Euler has had a turn since the last look
        self._has_damped = False

    def advance(self, t: float, end: float) -> float:
        """Take one step towards `end`, and return the time reached."""
        stats = self.stepper.stats
        rejected = stats["rejected_steps"]
        try:
            t = self.stepper.advance(t, end)
        except StepUnderflow:
            if not (self._continue_roots() or self._hand_over()):
                raise self._underflow(t) from None
            self.stepper.size = 1e-6 * self.tolerances.until
            return self.advance(t, end)
        if cause := self._regulariser.watch(self.stepper.state, self.stepper.clock(t)):
            raise self._failure("The solution leaves the range of the equation", t, cause)
        self._rejections = _MEMORY * self._rejections + stats["rejected_steps"] - rejected
        if self._rejections > _ROUGH and not self._continue_roots():
            self._hand_over()
        if isinstance(self.stepper, Euler):
            self._is_rough = True
            if self._rejections < _SMOOTH:
                self._switch(Radau)
        if self._monitor.step(t, 3 * stats["newton_iterations"]):
            self._look(t)
            self._is_rough = False
        return t

    def _hand_over(self) -> bool:
        """Let Euler take the next steps. False if it may not, or already does."""
        if not self._may_switch or isinstance(self.stepper, Euler):
            return False
        self._switch(Euler)
        self._rejections = _ROUGH
        return True

    def _continue_roots(self) -> bool:
        is_undefined = isinstance(self.stepper.trouble, NotFinite)
        return is_undefined and self._replace(self._regulariser.continue_roots())

    def _replace(self, discrete: DiscreteSystem | None) -> bool:
        if discrete is not None:
            self._switch(type(self.stepper), Algebraic(discrete))
            self._monitor.restart()
        return discrete is not None

    def _switch(self, method: type[Stepper], algebraic: Algebraic | None = None) -> None:
        old = self.stepper
        new = self.stepper = method(algebraic or old.algebraic, self.tolerances, old.state)
        new.clock, new.size, new.stats, new.worst = old.clock, old.size, old.stats, old.worst

    def _look(self, t: float) -> None:
        if self._may_relax and self._give_way(t):
            return
        is_failing = self._rejections > (2 * _SMOOTH if self._is_rough else _ROUGH)
        if self._monitor.is_hopeless or (is_failing and self._monitor.is_costly):
            cause = (
                self._remedy(t)
                if is_failing
                else "The solution changes that quickly: look at the units of the coefficients."
            )
            raise self._failure(
                "The run makes no headway", t, f"{self._monitor.forecast()} {cause}"
            )

    def _give_way(self, t: float) -> bool:
        """Ask for less, if the run is slow and there is a way to."""
        monitor, tolerances = self._monitor, self.tolerances
        if not self._is_rough:
            is_slow = monitor.steps % 200 == 0 and monitor.steps_left(2) > _AFFORDABLE_STEPS
            if is_slow := is_slow and tolerances.rtol < _LOOSEST_RTOL:
                tolerances.relax()
                self._has_damped = True
                monitor.restart()
            return is_slow
        # An enthalpy jumps at its front, where the mesh has even its first digit wrong.
        rtol = _LOOSEST_RTOL if self._regulariser.has_only_kinks else _ROUGH_RTOL
        is_strict = tolerances.rtol < rtol or tolerances.depths.min() < 1e-2
        if is_strict and monitor.steps_left(1) > _ROUGH_STEPS:
            tolerances.rtol = max(rtol, tolerances.rtol)
            tolerances.limit_depth(1e-2)
            monitor.restart()
            return True
        if monitor.steps_left(2) <= _AFFORDABLE_STEPS / 2:
            return False
        return self._replace(self._regulariser.smooth_jumps(self.stepper.clock(t)))

    def _remedy(self, t: float) -> str:
        """For steps that keep failing."""
        if advice := self._against_negative_mass(t):
            return advice
        advice = (
            "Steps keep failing. The usual cause is a formula that switches back and forth with "
            "the unknowns: smooth it, as with tanh(1000u) for sign(u)."
        )
        if self.discrete.dim and not self._may_relax:
            return f"{advice} Or leave out rtol and atol, so that they may give way."
        return advice

    def _against_negative_mass(self, t: float) -> str:
        discrete, state = self.stepper.discrete, self.stepper.state
        mass = discrete.linear[discrete.time_order]
        if not (discrete.may_lump and mass.uses_unknowns):
            return ""
        with suppress(NotFinite):
            entries = mass(state, self.stepper.clock(t)).diagonal().real
            if any(entries[span].min() < 0 < entries[span].max() for span in discrete.blocks.spans):
                return (
                    "The coefficient of the time derivative has changed sign, as it can where a "
                    'consistent mass undershoots. Use mass="lumped" with degree=1.'
                )
        return ""

    def _underflow(self, t: float) -> SolveError:
        cause = self._against_negative_mass(t) or (
            "The solution may blow up there, or leave the range in which the equation is defined. "
            f"{self.stepper.trouble or ''}"
        )
        return self._failure("The steps shrank to nothing", t, cause.strip())

    def _failure(self, what: str, t: float, cause: str) -> SolveError:
        where = place(self.discrete, t, self.stepper.state[0], self.stepper.worst)
        return SolveError(f"{what} at {where}. {cause}{to_earlier_end(t)}")

    def finish(self) -> dict[str, Any]:
        """The counts of the run."""
        self._regulariser.warn()
        if self._has_damped:
            warn(
                "time-step",
                f"Following the fastest oscillations would have taken over {_AFFORDABLE_STEPS:,} "
                f"steps, so rtol was relaxed to {self.tolerances.rtol:.0e} and they were damped. "
                "Give rtol to insist on it, or steps to keep their energy.",
            )
        return self.stepper.stats


class DefaultSolver(OdeSolver):
    """How `solve_ivp` drives the method, which holds the problem in place of `fun`."""

    def __init__(
        self,
        fun: Any,
        t0: float,
        y0: np.ndarray,
        t_bound: float,
        vectorized: bool,
        default: DefaultMethod,
    ) -> None:
        super().__init__(fun, t0, y0, t_bound, vectorized, support_complex=True)
        self.default = default
        self.t: float = t0

    def _step_impl(self) -> tuple[bool, None]:
        self.t = self.default.advance(self.t, self.t_bound)
        self.y = self.default.stepper.state[0]
        return True, None
