"""Watching an adaptive run for steps so small that it would never end."""

from __future__ import annotations

from ..errors import SolveError, warn
from .radau import Radau

_WINDOW = 200  # steps between looks
_AFFORDABLE_STEPS = 20_000
_LOOSEST_RTOL = 1e-3


class Pace:
    """With `may_relax`, tolerances that nobody chose give way to the fastest modes of a mesh.

    Rough data excite those modes, nothing damps them in a wave, and the mesh has their frequencies
    wrong anyway.
    """

    def __init__(self, stepper: Radau, may_relax: bool) -> None:
        self.stepper, self.tolerances, self.may_relax = stepper, stepper.tolerances, may_relax
        self.steps = self.rejections = 0
        self.start = self.span = 0.0
        self.has_relaxed = False

    def step(self, t: float) -> None:
        self.steps += 1
        if self.steps % _WINDOW:
            return
        span, rejections = t - self.start, self.stepper.stats["rejected_steps"] - self.rejections
        to_go = _WINDOW * (self.tolerances.until - t) / span
        is_crawling = to_go > _AFFORDABLE_STEPS and span < 2 * self.span
        self.start, self.span, self.rejections = t, span, self.rejections + rejections
        if is_crawling and rejections > _WINDOW / 2 and to_go > 10 * _AFFORDABLE_STEPS:
            raise SolveError(
                f"From t = {t:.6g} on, steps keep failing and are too short to reach the end. "
                "The usual cause is a formula that switches back and forth with the unknowns, "
                "as sign(u) does: smooth it, as with tanh(1000u), or take fixed steps."
            )
        if is_crawling and self.may_relax and self.tolerances.rtol < _LOOSEST_RTOL:
            self.tolerances.relax()
            self.has_relaxed = True

    def finish(self) -> None:
        if self.has_relaxed:
            warn(
                f"Following the fastest oscillations would have taken over {_AFFORDABLE_STEPS:,} "
                f"steps, so rtol was relaxed to {self.tolerances.rtol:.0e} and they were damped. "
                "Give rtol to insist on it, or steps to keep their energy."
            )
