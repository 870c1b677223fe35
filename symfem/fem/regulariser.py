"""Regularising a problem in the course of a run, and watching that this changes little."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..base.errors import listing, warn
from ..base.trajectory import State
from ..kernels.forms import CompiledForm
from ..kernels.regularisation import (
    Signal,
    is_kink,
    jump_signals,
    root_signals,
    with_ramps,
    with_roots_continued,
)
from .system import AssembledSystem

# All are shares of the largest size that a signal has had.
_RAMP = 1e-3
_SLIGHT_DIP, _DEEPEST_DIP = 1e-2, 0.3  # a consistent mass dips by up to 0.27 beside a jump


class Regulariser:
    """Each change is made once. Its method gives the new problem, or None if nothing changes."""

    def __init__(self, discrete: AssembledSystem, state: State, rtol: float) -> None:
        self._typed = self._current = discrete
        self._start = self._largest = self._latest = state
        self._deepest = _DEEPEST_DIP if discrete.space.dim else 100 * rtol
        self._ramps: dict[Signal, float] | None = None
        self._roots: dict[Signal, np.ndarray] | None = None  # the range of each so far

    def continue_roots(self) -> AssembledSystem | None:
        if self._roots is not None:
            return None
        parameters = self._typed.context.parameters
        signals = root_signals(self._typed.forms, parameters)
        self._roots = {signal: self._range_so_far(signal, 0.0) for signal in signals}
        if not signals:
            return None
        return self._with(with_roots_continued(self._current.forms, parameters))

    @cached_property
    def has_only_kinks(self) -> bool:
        """Whether there are jumps, and all are in a conductivity."""
        return {self._is_kink(signal) for signal in jump_signals(self._typed.forms)} == {True}

    def smooth_jumps(self, t: float) -> AssembledSystem | None:
        if self._ramps is not None:
            return None
        signals = jump_signals(self._typed.forms)
        self._ramps = {s: _RAMP * float(abs(self._range_so_far(s, t)).max()) for s in signals}
        forms = with_ramps(self._typed.forms, self._ramps) if signals else self._typed.forms
        if forms.residual.integrals == self._typed.forms.residual.integrals:
            self._ramps = {}
            return None
        return self._with(
            with_roots_continued(forms, self._typed.context.parameters) if self._roots else forms
        )

    def watch(self, state: State, t: float) -> str:
        """Take note of a step. If it has gone too far below the 0 of a root, say so."""
        if self._typed.is_linear:
            return ""
        self._latest = state
        if abs(state[0]).max() > abs(self._largest[0]).max():
            self._largest = state
        for signal, extremes in (self._roots or {}).items():
            low, high = self._range(signal, state, t)
            extremes[:] = min(extremes[0], low), max(extremes[1], high)
            if -low > self._deepest * extremes[1]:
                return f"A root of {signal} has no value where that is {low:.3g}."
        return ""

    def warn(self) -> None:
        for signal, (low, high) in (self._roots or {}).items():
            if -low > _SLIGHT_DIP * high:
                warn(
                    "regularised",
                    f"{signal} fell to {low:.3g}, where its root has no value and was taken as 0. "
                    f"If that is meant, write max({signal}, 0) under the root.",
                )
        if jumps := {s: w for s, w in (self._ramps or {}).items() if not self._is_kink(s)}:
            spans = listing(f"|{signal}| < {width:.2g}" for signal, width in jumps.items())
            warn(
                "regularised",
                "The solution kept switching back and forth at a jump in the formulas, so the "
                f"jump was spread over {spans}. To choose that width, type a smooth formula, such "
                "as tanh(1000u) for sign(u).",
            )

    def _is_kink(self, signal: Signal) -> bool:
        return is_kink(signal, self._typed.forms)

    def _with(self, forms: CompiledForm) -> AssembledSystem:
        self._current = AssembledSystem(forms, self._typed.context, self._typed.rules)
        return self._current

    def _range_so_far(self, signal: Signal, t: float) -> np.ndarray:
        ranges = [self._range(signal, s, t) for s in (self._start, self._largest, self._latest)]
        return np.array([np.min(ranges), np.max(ranges)])

    def _range(self, signal: Signal, state: State, t: float) -> tuple[float, float]:
        """From 0 to its extremes, over the points at which the terms that hold it are evaluated."""
        discrete = self._typed
        values = [
            np.ravel(signal.unchecked(lookup)[0])
            for part in (discrete.nonlinear, *discrete.linear)
            for form, assembler in part.terms
            if signal.stands_in(form.kernel)
            for lookup in assembler.lookups(state, t)
        ]
        found = np.concatenate([[0.0], *values])
        return float(np.nanmin(found)), float(np.nanmax(found))
