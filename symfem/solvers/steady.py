"""Problems without time: one linear solve, or Newton's method from a sensible start."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import numpy as np

from ..base.errors import SolveError, collecting_warnings
from ..fem.diagnostics import check_resonance
from ..fem.discrete_problem import DiscreteProblem
from ..linalg.direct import SingularMatrix
from .globalisation import Descent, PseudoTime
from .newton import Equations, Newton, NewtonFailure
from .nullspace import ConstrainedSolver, NullSpace, check_balance, find_null_space, linearly_felt
from .starts import Guessed, starts
from .trajectory import Trajectory, steady_trajectory

__all__ = ["Guessed", "solve_steady"]


def solve_steady(discrete: DiscreteProblem, guess: Guessed | None) -> Trajectory:
    values, null, stats = (
        _linear(discrete) if discrete.is_linear else _nonlinear(discrete, guess or {})
    )
    if not np.isfinite(values).all():
        raise SolveError("The solution overflows: its values are beyond 1e308.")
    if null:
        check_balance(discrete, null, (values,), 0.0)
    return steady_trajectory(values, **stats)


def _stats(solver: ConstrainedSolver | None, newton_iterations: int) -> dict[str, object]:
    return {
        "newton_iterations": newton_iterations,
        "linear_iterations": solver.linear.iterations if solver else 0,
        "linear_solver": solver.linear.method if solver else "none",
    }


def _linear(discrete: DiscreteProblem) -> tuple[np.ndarray, NullSpace | None, dict[str, object]]:
    constraints, fields = discrete.constraints, discrete.space.fields
    lifted = constraints.imposed(discrete.zeros(), 0.0)
    matrix = constraints.reduce(discrete.matrix(0, (), 0.0))
    rhs = -constraints.restrict(discrete.force((lifted,), 0.0))
    null = find_null_space(discrete, [matrix], fields)
    try:
        solver = ConstrainedSolver(discrete, matrix, null)
        change = solver.solve(rhs)
    except SingularMatrix:
        # The mesh may be in several pieces, each with a constant of its own.
        if not (null := find_null_space(discrete, [matrix], fields, by_piece=True)):
            raise SolveError(
                "The matrix is singular to working precision, though no constant can be added to "
                "the solution. Without its data the problem has a solution other than 0, or very "
                "nearly, as at a resonance, so rounding would decide the result. Change a "
                "coefficient a little, or the kind of a boundary condition."
                + _other_causes(discrete)
            ) from None
        solver = ConstrainedSolver(discrete, matrix, null)
        change = solver.solve(rhs)
    check_resonance(discrete, solver.solve, change)
    return lifted + constraints.expand(change), null, _stats(solver, 0)


def _other_causes(discrete: DiscreteProblem) -> str:
    fields = discrete.space.fields
    if any(field.layout.hermite for field in fields) and len(discrete.space.mesh.cells) > 1000:
        return (
            " In fourth order, so many cells are a cause too: some hundreds give all the digits "
            "there are."
        )
    if len(fields) > 1:
        return (
            " In a system, check too that equation i is the one for unknown i, whose fixed "
            "values replace it."
        )
    return ""


def _nonlinear(
    discrete: DiscreteProblem, guess: Guessed
) -> tuple[np.ndarray, NullSpace | None, dict[str, object]]:
    constraints = discrete.constraints
    lifted = constraints.imposed(discrete.zeros(), 0.0)

    def values(x: np.ndarray) -> np.ndarray:
        return lifted + constraints.expand(x)

    equations = Equations(
        lambda x: constraints.restrict(discrete.force((values(x),), 0.0)),
        lambda x: constraints.reduce(discrete.matrix(0, (values(x),), 0.0)),
        values,
    )
    null = _lasting_null_space(discrete)
    search = _Search(discrete, null, equations)
    # Doubts about an iterate say nothing of a solution that has converged to ten digits.
    with collecting_warnings(silent=True):
        x = search.from_any(start[constraints.kept] for start in starts(discrete, lifted, guess))
    if x is None:
        raise search.failure()
    return values(null.without_mean(x) if null else x), null, search.stats()


class _Search:
    """Tries each method from each start, the quickest method first."""

    def __init__(
        self, discrete: DiscreteProblem, null: NullSpace | None, equations: Equations
    ) -> None:
        self.equations = equations
        self.methods = [kind(discrete, null, check=True) for kind in (Newton, Descent, PseudoTime)]
        # Where there is an energy, its line search does better than many more damped steps.
        has_energy = discrete.has_symmetric_matrices and len(discrete.space.fields) == 1
        self.patience = 30 if has_energy else None
        self.failures: list[NewtonFailure] = []
        self.reached = 0.0

    def from_any(self, starts: Iterable[np.ndarray]) -> np.ndarray | None:
        newton, descent, pseudo_time = self.methods
        viable = []
        for start in starts:
            before = newton.iterations
            if (x := self._attempt(newton, start, self.patience)) is not None:
                return x
            viable.append((newton.iterations - before < 2, start))
        # A start at which the very first step failed is the least promising.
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

    def stats(self) -> dict[str, object]:
        # A method that fails drops its solver.
        solver = next((m.solver for m in reversed(self.methods) if m.solver), None)
        return _stats(solver, sum(method.iterations for method in self.methods))

    def failure(self) -> SolveError:
        return SolveError(
            f"Newton's method {self.failures[0]} Bringing the data in gradually got "
            f"{min(self.reached, 0.99):.0%} of the way, and pseudo-time steps did not settle. "
            "There may be no solution for these values, as beyond a fold. Otherwise give a guess: "
            "a formula near the solution, or the solution for milder values. The elements may "
            "also overshoot to where a formula is steep or has no value. In a thin layer, use "
            'more cells or quadrature="trapezoid"; where u reaches 0 under a root, write max(u, 0).'
        )


def _offset(equations: Equations, excess: np.ndarray) -> Equations:
    return replace(equations, residual=lambda x: equations.residual(x) - excess)


def _lasting_null_space(discrete: DiscreteProblem) -> NullSpace | None:
    """That of the linear terms, among the fields whose values enter no nonlinear one."""
    fields = linearly_felt(discrete)
    if not fields:
        return None
    # A rigid turn is felt by a nonlinear flux, though not by the linear terms alone.
    scalars = [
        f
        for f in fields
        if (f.layout.count == 1 and not f.layout.hermite) or not discrete.jacobians[0].terms
    ]
    return find_null_space(
        discrete, [discrete.constraints.reduce(discrete.linear[0]((), 0.0))], scalars
    )
