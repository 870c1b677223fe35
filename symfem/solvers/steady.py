"""Problems without time: one linear solve, or Newton's method from a sensible start."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ..base.errors import SingularMatrix, SolveError, collecting_warnings
from ..linalg.nullspace import ConstrainedSolver, NullSpace
from ..linalg.system import DiscreteSystem
from .globalisation import Descent, PseudoTime
from .newton import Equations, Newton, NewtonFailure


class SteadyState(NamedTuple):
    values: np.ndarray
    null: NullSpace | None  # in which the mean was set to 0
    solver: ConstrainedSolver | None
    newton_iterations: int = 0


def solve_steady(discrete: DiscreteSystem, starts: Iterable[np.ndarray]) -> SteadyState:
    """`starts` are for Newton's method, and are read only as far as they are needed."""
    found = _linear(discrete) if discrete.is_linear else _nonlinear(discrete, starts)
    if not np.isfinite(found.values).all():
        raise SolveError("The solution overflows: its values are beyond 1e308.")
    return found._replace(values=_refined(discrete, found))


def _refined(discrete: DiscreteSystem, found: SteadyState) -> np.ndarray:
    """Iterative refinement, while its corrections are small and shrink."""
    values, constraints = found.values, discrete.constraints
    allowed = (0.1 if discrete.is_linear else 1e-5) * abs(values).max(initial=0)
    with suppress(SolveError), collecting_warnings(silent=True):
        while found.solver and (force := discrete.precise_force(values)) is not None:
            correction = constraints.expand(found.solver.solve(constraints.restrict(force)))
            if not (size := abs(correction).max()) < allowed:
                break
            values, allowed = values - correction, size / 4
            if size < 1e-8 * abs(values).max():
                break
    return values


def _linear(discrete: DiscreteSystem) -> SteadyState:
    constraints = discrete.constraints
    lifted = constraints.imposed(discrete.zeros(), 0.0)
    matrix = constraints.reduce(discrete.matrix(0, (), 0.0))
    rhs = -constraints.restrict(discrete.force((lifted,), 0.0))
    null = discrete.null_space(matrix)
    try:
        solver = discrete.solver(matrix, null)
        change = solver.solve(rhs)
    except SingularMatrix:
        # The mesh may be in several pieces, each with a constant of its own.
        if not (null := discrete.null_space(matrix, by_piece=True)):
            raise SolveError(
                "The matrix is singular to working precision, though no constant can be added to "
                "the solution. Without its data the problem has a solution other than 0, or very "
                "nearly, as at a resonance, so rounding would decide the result. Change a "
                "coefficient a little, or the kind of a boundary condition."
                + discrete.causes_of_singularity()
            ) from None
        solver = discrete.solver(matrix, null)
        change = solver.solve(rhs)
    return SteadyState(lifted + constraints.expand(change), null, solver)


def _equations(discrete: DiscreteSystem, lifted: np.ndarray, excess: Any = 0.0) -> Equations:
    constraints = discrete.constraints

    def values(x: np.ndarray) -> np.ndarray:
        return lifted + constraints.expand(x)

    return Equations(
        lambda x: constraints.restrict(discrete.force((values(x),), 0.0) - excess),
        lambda x: constraints.reduce(discrete.matrix(0, (values(x),), 0.0)),
        values,
    )


def _nonlinear(discrete: DiscreteSystem, starts: Iterable[np.ndarray]) -> SteadyState:
    constraints = discrete.constraints
    equations = _equations(discrete, constraints.imposed(discrete.zeros(), 0.0))
    null = discrete.null_space()
    search = _Search(discrete, null, equations)
    # Doubts about an iterate say nothing of a solution that has converged to ten digits.
    with collecting_warnings(silent=True):
        x = search.from_any(start[constraints.kept] for start in starts)
    if x is None:
        raise search.failure()
    # A method that fails drops its solver.
    solver = next((method.solver for method in reversed(search.methods) if method.solver), None)
    iterations = sum(method.iterations for method in search.methods)
    return SteadyState(
        equations.values(null.without_mean(x) if null else x), null, solver, iterations
    )


class _Search:
    """Tries each method from each start, the quickest method first."""

    def __init__(
        self, discrete: DiscreteSystem, null: NullSpace | None, equations: Equations
    ) -> None:
        self.discrete, self.equations = discrete, equations
        self.methods = [kind(discrete, null, check=True) for kind in (Newton, Descent, PseudoTime)]
        # Where there is an energy, its line search does better than many more damped steps.
        has_energy = discrete.has_symmetric_matrices and len(discrete.blocks) == 1
        self.patience = 30 if has_energy else None
        self.failures: list[NewtonFailure] = []
        self.reached = self.loaded = 0.0

    def from_any(self, starts: Iterable[np.ndarray]) -> np.ndarray | None:
        newton, descent, pseudo_time = self.methods
        viable: list[tuple[tuple[bool, bool], np.ndarray]] = []
        for start in starts:
            before = newton.iterations
            if (x := self._attempt(newton, start, self.patience)) is not None:
                return x
            if not viable and self.discrete.is_solid and (x := self._load_steps()) is not None:
                return x
            viable.append(((newton.iterations - before < 2, not start.any()), start))
        # Least promising is a start whose very first step failed, and then zero, beside which
        # poles and degenerate points tend to lie.
        ranked = [start for _, start in sorted(viable, key=lambda pair: pair[0])]
        attempts = chain(
            (
                self._attempt(descent, s)
                for s in ranked
                if descent.iterations < descent.most_iterations
            ),
            (self._continuation(start) for start in ranked if not self.reached),
            (self._attempt(pseudo_time, start) for start in ranked[:1]),
        )
        return next((x for x in attempts if x is not None), None)

    def _attempt(
        self, method: Newton, start: np.ndarray, patience: int | None = None
    ) -> np.ndarray | None:
        try:
            return method.solve(self.equations, start, patience)
        except NewtonFailure as failure:
            self.failures.append(failure)
            return None

    def _load_steps(self) -> np.ndarray | None:
        """From rest, raise loads and fixed values together. Each step begins on the tangent."""
        discrete, constraints, newton = self.discrete, self.discrete.constraints, self.methods[0]
        lifted = constraints.imposed(discrete.zeros(), 0.0)
        x, share, stride = lifted[constraints.kept], 0.0, 0.25
        with suppress(SolveError), np.errstate(all="ignore"):
            at_rest = discrete.force((discrete.zeros(),), 0.0)
            while stride > 1e-3:
                target, reached = min(share + stride, 1.0), share * lifted + constraints.expand(x)
                tangent = discrete.matrix(0, (reached,), 0.0)
                load = (target - share) * constraints.restrict(at_rest + tangent @ lifted)
                start = x + newton.predicted(constraints.reduce(tangent), load)
                try:
                    partway = _equations(discrete, target * lifted, (1 - target) * at_rest)
                    x, share, stride = newton.solve(partway, start, 12), target, 1.5 * stride
                except NewtonFailure:
                    stride = (target - share) / 3
                if share == 1:
                    return x
        self.loaded = share
        return None

    def _continuation(self, x: np.ndarray) -> np.ndarray | None:
        """Follow R(x) = (1 - s) R(start) from s = 0 to 1."""
        with suppress(SolveError):
            initial, share, stride = self.equations.residual(x), 0.0, 0.25
            while stride > 2e-3:
                target = min(share + stride, 1.0)
                partway = _offset(self.equations, (1 - target) * initial)
                try:
                    x, share, stride = self.methods[0].solve(partway, x, 12), target, 1.5 * stride
                except NewtonFailure:
                    stride = (target - share) / 3
                if share == 1:
                    return x
            self.reached = share
        return None

    def failure(self) -> SolveError:
        return SolveError(
            f"Newton's method {self.failures[0]} Bringing the data in gradually got "
            f"{min(max(self.reached, self.loaded), 0.99):.0%} of the way, and pseudo-time steps "
            "did not settle. There may be no solution for these values, as beyond a fold. "
            "Otherwise give a guess: a formula near the solution, or the solution for milder "
            "values. The elements may also overshoot to where a formula is steep or has no value. "
            'In a thin layer, use more cells or quadrature="trapezoid"; where u reaches 0 under a '
            "root, write max(u, 0)."
        )


def _offset(equations: Equations, excess: np.ndarray) -> Equations:
    return replace(equations, residual=lambda x: equations.residual(x) - excess)
