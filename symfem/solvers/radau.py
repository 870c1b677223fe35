"""Radau IIA of order 5 on the residual itself, so that the mass matrix may be sparse and singular.

The stages are collocation points: their time derivatives are differences of their values, which
carries moving fixed values and second order in time with no further work. Newton's matrix splits
into one real and one complex system Σ μᵏ ∂G/∂U⁽ᵏ⁾. The error estimate is the embedded one of
order 3, filtered through the real system.
"""

from __future__ import annotations

from math import ceil, log2
from typing import Any

import numpy as np

from ..base.errors import NotFinite
from ..base.trajectory import State
from ..linalg.matrices import magnitudes
from ..linalg.nullspace import ConstrainedSolver
from ..linalg.patterns import weighted_sum
from .initial import Algebraic
from .stepper import Stepper
from .tolerances import Tolerances

_NODES = np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1])
_POWERS = np.arange(1, 4)
# The slopes at the nodes of the cubic that is 0 at 0, from its values at the nodes.
_COEFFICIENTS = np.linalg.inv(_NODES[:, None] ** _POWERS)
_DIFFERENCES = (_POWERS * _NODES[:, None] ** (_POWERS - 1)) @ _COEFFICIENTS
_START_SLOPE = _COEFFICIENTS[0]
_RATES, _MODES = np.linalg.eig(_DIFFERENCES)
_ORDER = np.argsort(abs(_RATES.imag) - 0.1 * _RATES.imag)  # the real one, then the conjugate pair
_RATES, _MODES = _RATES[_ORDER], _MODES[:, _ORDER]
_TO_MODES = np.linalg.inv(_MODES)
_MOST_ITERATIONS = 8
_MOST_SOFTENING = 4
_WARY_STEPS = 5
_KEPT_UNKNOWNS = 400_000  # in the factors of steps other than the present one
_DEAR_SIZE = 1000  # from here on, comparing matrices is far quicker than factorising them


class Radau(Stepper):
    order = 4
    most_growth = 8
    may_overrun = True

    def __init__(self, algebraic: Algebraic, tolerances: Tolerances, state: State) -> None:
        super().__init__(algebraic, tolerances, state)
        self._top_rate = self.discrete.zeros()
        self._matrices: list[Any] = []
        sums = *self.discrete.linear, *self.discrete.jacobians
        self._matrices_move = any(part.uses_time for part in sums)
        self._reached = self.state
        self._diagonals: list[np.ndarray] = []
        self._reduced: list[Any] = []
        self._solvers: list[ConstrainedSolver] = []
        self._factored: dict[float, list[ConstrainedSolver]] = {}  # by step, the latest last
        self._is_dear = self.discrete.dim > 1 and self.discrete.size >= _DEAR_SIZE
        self._span = 0.0, 0.0  # the times whose distance is halved to give the steps
        self._previous: tuple[float, np.ndarray] | None = None  # the last step, and its changes
        self._collocated, self._fresh_iterations = np.zeros(0), 0
        self._wary_steps = 0  # those still to take with care, since one last failed

    def _next_step(self, t: float, end: float) -> tuple[float, int]:
        """Where factors are dear, steps are the span over powers of two, so that they recur."""
        if not self._is_dear or self.size < 1e-8 * end:
            return super()._next_step(t, end)
        for length in (self._span[1] - self._span[0]) * (self._span[1] == end), end - t:
            first = ceil(log2(max(length / self.size, 1)) - 1e-9)
            for h in (length / 2**k for k in range(first, first + 5) if length):
                if abs((count := (end - t) / h) - round(count)) < 1e-6:
                    self._span = end - length, end
                    return h, round(count)
        return super()._next_step(t, end)

    def _reject(self) -> None:
        if self._is_dear and self.discrete.has_constant_matrices:
            self._wary_steps = _WARY_STEPS  # the data are rough, and will be so again
        if not self._is_fresh:
            self._matrices = []

    def _accept(self, new: list[np.ndarray], h: float, growth: float) -> None:
        if self._wary_steps:
            # The error would allow a long step, but that would fail again.
            self._wary_steps -= 1
            growth = min(growth, 2 if self._wary_steps % 2 else 1)
        if not 0.95 < growth < 2:  # a small gain is not worth new factors
            super()._accept(new, h, growth)
        self.state = self._reached = new
        self._previous = h, self._collocated
        self._is_fresh = self.discrete.has_constant_matrices

    def _try(self, t: float, h: float, doubtful: bool) -> tuple[list[np.ndarray], float]:
        self._factorise(t, h)
        stages = self._collocate(t, h)
        if stages is None:
            self._wary_steps = _WARY_STEPS if self._is_fresh else self._wary_steps
            return [], np.inf
        *inner, new = ([rates[k] for rates in stages[: len(self.state)]] for k in range(3))
        error = self._error(t, h, stages, new, doubtful)
        if error <= 1:
            if any(map(self._skips, [*inner, new], [t] * 3, _NODES * h)):
                return [], np.inf
            self._top_rate = stages[-1][-1]
        self._collocated = stages[0] - self.state[0]
        return new, error

    def _linearise(self, t: float) -> None:
        """Matrices are not kept if time changes them, or once the state is set from outside."""
        discrete = self.discrete
        is_restarted = self.state is not self._reached and not discrete.has_constant_matrices
        is_due = not self._matrices or is_restarted
        if not (is_due or self._matrices_move):
            return
        state, self._reached = [*self.state, self._top_rate], self.state
        matrices = [discrete.matrix(k, state, t) for k in range(len(state))]
        if is_due or discrete.size < _DEAR_SIZE or not all(map(_is_near, self._matrices, matrices)):
            self._matrices, self._reduced = matrices, list(map(self.constraints.reduce, matrices))
            self._diagonals = list(map(self._diagonal, matrices))
            self._is_fresh, self._factored = True, {}

    def _factorise(self, t: float, h: float) -> None:
        discrete = self.discrete
        self._linearise(self.clock(t + h / 2))
        h = next((known for known in self._factored if abs(h - known) <= 1e-9 * h), h)
        self._solvers = self._factored.pop(h, [])
        if not self._solvers:
            room = min(_KEPT_UNKNOWNS // discrete.size, 8) if self._is_dear else 0
            self._factored = dict(list(self._factored.items())[-room:] if room else [])
            rates = [_RATES[0].real, *_RATES[1 : 3 if discrete.dtype is complex else 2]]
            sums = (
                weighted_sum([((rate / h) ** k, m) for k, m in enumerate(self._reduced)])
                for rate in rates
            )
            self._solvers = [
                discrete.solver(m, self.algebraic.null, solves=10, check=False) for m in sums
            ]
            self.stats["factorisations"] += 1
        self._factored[h] = self._solvers

    def _stages(self, changes: np.ndarray, times: list[float], h: float) -> list[np.ndarray]:
        """The values and each time derivative at the three nodes."""
        stages = [self.state[0] + changes, _DIFFERENCES @ changes / h]
        if len(self.state) == 2:
            stages[1][:, self.constraints.fixed] = [
                self.constraints.values_beside(rates, time, 1)
                for rates, time in zip(stages[1], times, strict=True)
            ]
            stages.append(_DIFFERENCES @ (stages[1] - self.state[1]) / h)
        return stages

    def _predicted(self, h: float) -> np.ndarray:
        """The stages' changes: where that saves dear work, by the last step's polynomial."""
        if (
            self._is_dear
            and self._previous
            and self.state is self._reached
            and not self._wary_steps
        ):
            last, changes = self._previous
            if h <= 2.5 * last:
                return ((1 + _NODES[:, None] * h / last) ** _POWERS - 1) @ _COEFFICIENTS @ changes
        return np.outer(_NODES * h, [*self.state, self._top_rate][1])

    def _collocate(self, t: float, h: float) -> list[np.ndarray] | None:
        discrete, constraints = self.discrete, self.constraints
        times = [self.clock(t + node * h) for node in _NODES]
        changes = self._predicted(h) * ~self.algebraic.columns
        changes[:, constraints.fixed] = [
            constraints.values_beside(values, time) - self.state[0][constraints.fixed]
            for values, time in zip(self.state[0] + changes, times, strict=True)
        ]
        previous, enough = (
            np.inf,
            np.clip(3 * self.tolerances.rtol**0.5, 1e-3, 0.03) if self._is_dear else 1e-3,
        )
        for iteration in range(_MOST_ITERATIONS):
            self.stats["newton_iterations"] += 1
            stages = self._stages(changes, times, h)
            residuals = [
                constraints.restrict(discrete.residual([s[k] for s in stages], times[k]))
                for k in range(3)
            ]
            correction = constraints.expand(self._newton_step(np.array(residuals)).T).T
            changes = changes + correction
            if discrete.has_constant_matrices:
                return self._stages(changes, times, h)
            weights = self.tolerances.weights(self.state[:1], [self.state[0] + changes[-1]])
            size = self._norm([abs(correction).max(axis=0)], weights)
            rate, previous = size / previous, size
            if size < enough / 10 or (iteration and rate < 1 and size * rate / (1 - rate) < enough):
                stages = self._stages(changes, times, h)
                if self._has_softened([rates[-1] for rates in stages], times[-1], h):
                    break
                if self._is_fresh:
                    self._fresh_iterations = iteration
                # A new Jacobian is of no use if the last new one did no better.
                if iteration > max(2, self._is_dear * (self._fresh_iterations + 1)):
                    self._matrices = []
                return stages
            if not rate < 0.9:
                break
        return None

    def _has_softened(self, state: State, t: float, h: float) -> bool:
        """Whether the matrices in use are far stiffer than those at the end of the step.

        They would then hide both Newton's corrections and the error.
        """
        rate = _RATES[0].real / h
        old = [rate**k * diagonal for k, diagonal in enumerate(self._diagonals)]
        if (
            self.discrete.is_constant(len(old) - 1)
            and (sum(old) <= _MOST_SOFTENING * old[-1]).all()
        ):
            return False
        try:
            new = [
                part
                if self.discrete.is_constant(k)
                else rate**k * self._diagonal(self.discrete.matrix(k, state, t))
                for k, part in enumerate(old)
            ]
        except NotFinite:  # an infinite slope, as of a square root at 0, is no softer
            return False
        # Without a time derivative in a row, no shorter step would close the gap.
        return bool(np.any((sum(old) > _MOST_SOFTENING * sum(new)) & (sum(new[1:]) > 0)))

    def _diagonal(self, matrix: Any) -> np.ndarray:
        return abs(matrix.diagonal()[self.constraints.kept])

    def _newton_step(self, residuals: np.ndarray) -> np.ndarray:
        by_mode = _TO_MODES @ -residuals
        if self.discrete.dtype is complex:
            return _MODES @ np.array(
                [solver.solve(rhs) for solver, rhs in zip(self._solvers, by_mode, strict=True)]
            )
        real, pair = self._solvers[0].solve(by_mode[0].real), self._solvers[1].solve(by_mode[1])
        return np.outer(_MODES[:, 0].real, real) + 2 * np.outer(_MODES[:, 1], pair).real

    def _error(
        self, t: float, h: float, stages: list[np.ndarray], new: State, doubtful: bool
    ) -> float:
        """How far the polynomial misses the equation at the start, over what is allowed."""
        constraints, rate, old = self.constraints, _RATES[0].real / h, self.state
        slopes = [
            _START_SLOPE @ (stage - start) / h for stage, start in zip(stages, old, strict=False)
        ]
        slip, push = [], 0.0
        if len(old) == 2:
            slip = [constraints.expand((old[1] - slopes[0])[constraints.kept])]
            push = (rate * self._reduced[2] + self._reduced[1]) @ slip[0][constraints.kept]
        weights, start = self.tolerances.weights(old, new), old
        for _ in range(1 + doubtful):
            residual = constraints.restrict(
                self.discrete.residual([*start, slopes[-1]], self.clock(t))
            )
            error = constraints.expand(self._solvers[0].solve(push - residual))
            errors = [error, *(rate * error - part for part in slip)]
            size = self._norm(errors, weights)
            if size <= 1:
                break
            # Stiff parts that the step damps out anyway vanish on a second pass.
            start = [old[0] + error, *old[1:]]
        return size


def _is_near(old: Any, new: Any) -> bool:
    """Whether no row has changed by more than a twentieth."""
    ones = np.ones(old.shape[0])
    return bool((magnitudes(new - old) @ ones <= magnitudes(old) @ ones / 20).all())
