"""Problems without time: one linear solve, or Newton's method from a sensible start."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, diags_array

from ..assembly.discrete import Discrete
from ..errors import SolveError, collecting_warnings
from .diagnostics import check_resonance
from .direct import SingularMatrix
from .newton import Equations, Newton, NewtonFailure
from .nullspace import NullSpace, Solver, check_balance, find_null_space, linearly_felt
from .trajectory import Trajectory, steady_trajectory

# Values by component; a component that is left out gets the default start.
Guessed = dict[int, np.ndarray]


def solve_steady(discrete: Discrete, guess: Guessed | None) -> Trajectory:
    values, null, stats = (
        _linear(discrete) if discrete.is_linear else _nonlinear(discrete, guess or {})
    )
    if not np.isfinite(values).all():
        raise SolveError("The solution overflows: its values are beyond 1e308.")
    if null:
        check_balance(discrete, null, (values,), 0.0)
    return steady_trajectory(values, **stats)


def _stats(solver: Solver | None, newton_iterations: int) -> dict[str, object]:
    return {
        "newton_iterations": newton_iterations,
        "linear_iterations": solver.linear.iterations if solver else 0,
        "linear_solver": solver.linear.method if solver else "none",
    }


def _linear(discrete: Discrete) -> tuple[np.ndarray, NullSpace | None, dict[str, object]]:
    constraints, fields = discrete.constraints, discrete.space.fields
    lifted = constraints.imposed(discrete.zeros(), 0.0)
    matrix = constraints.reduce(discrete.matrix(0, (), 0.0))
    rhs = -constraints.restrict(discrete.force((lifted,), 0.0))
    null = find_null_space(discrete, [matrix], fields)
    try:
        solver = Solver(discrete, matrix, null)
        change = solver.solve(rhs)
    except SingularMatrix as error:
        # The mesh may be in several pieces, each with a constant of its own.
        if not (null := find_null_space(discrete, [matrix], fields, by_piece=True)):
            raise SolveError(f"{error}{_other_causes(discrete)}") from None
        solver = Solver(discrete, matrix, null)
        change = solver.solve(rhs)
    check_resonance(discrete, solver.solve, change)
    return lifted + constraints.expand(change), null, _stats(solver, 0)


def _other_causes(discrete: Discrete) -> str:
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
    discrete: Discrete, guess: Guessed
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
    newton = Newton(discrete, null, check=True)
    # Doubts about an iterate say nothing of a solution that has converged to ten digits.
    with collecting_warnings(silent=True):
        x = _from_any(
            newton,
            equations,
            (start[constraints.kept] for start in _starts(discrete, lifted, guess)),
        )
    return (
        values(null.without_mean(x) if null else x),
        null,
        _stats(newton.solver, newton.iterations),
    )


def _from_any(newton: Newton, equations: Equations, starts: Iterator[np.ndarray]) -> np.ndarray:
    tried, failures = [], []
    for start in starts:
        try:
            return newton.solve(equations, start)
        except NewtonFailure as failure:
            tried.append(start)
            failures.append(failure)
    return _by_continuation(newton, equations, tried, failures[0])


def _lasting_null_space(discrete: Discrete) -> NullSpace | None:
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


def _starts(discrete: Discrete, lifted: np.ndarray, guess: Guessed) -> Iterator[np.ndarray]:
    """The guess or the boundary values, extended; then with a bump, since 0 is often singular."""
    space, constraints = discrete.space, discrete.constraints
    start = lifted.copy()
    if lifted.any() and len(guess) < len(space.components):
        laplacian = discrete.auxiliary(discrete.forms.laplacian)
        start += _smoothed(discrete, laplacian, -(laplacian @ lifted))
    for index, values in guess.items():
        start[space.components[index].span] = values if discrete.dtype is complex else values.real
    yield start
    if guess:
        return
    bump = np.ones(discrete.size)
    if space.dim:
        bump = _smoothed(
            discrete, discrete.auxiliary(discrete.forms.laplacian), discrete.basis_integrals
        )
    heights = np.where(space.field_sizes(start) > 0, space.field_sizes(start), 1) / (
        space.field_sizes(bump) + 1e-300
    )
    yield constraints.imposed(
        start + bump * np.repeat(heights, [field.size for field in space.fields]), 0.0
    )


def _smoothed(discrete: Discrete, laplacian: csr_array, load: np.ndarray) -> np.ndarray:
    constraints = discrete.constraints
    matrix = constraints.reduce(laplacian)
    # A component with no fixed value would make it singular.
    solver = Solver(
        discrete, csr_array(matrix + diags_array(1e-13 * matrix.diagonal())), check=False
    )
    return constraints.expand(solver.solve(constraints.restrict(load), 1e-6))


def _offset(equations: Equations, excess: np.ndarray) -> Equations:
    return replace(equations, residual=lambda x: equations.residual(x) - excess)


def _by_continuation(
    newton: Newton, equations: Equations, starts: list[np.ndarray], failure: NewtonFailure
) -> np.ndarray:
    """Follow R(x) = (1 - s) R(start) from s = 0 to 1."""
    reached = 0.0
    for x in starts:
        with suppress(SolveError):
            initial, share, stride = equations.residual(x), 0.0, 0.25
            while stride > 2e-3:
                target = min(share + stride, 1.0)
                partway = _offset(equations, (1 - target) * initial)
                try:
                    x, share, stride = newton.solve(partway, x, patience=12), target, 1.5 * stride
                except NewtonFailure:
                    stride = (target - share) / 3
                if share == 1:
                    return x
            reached = share
        if reached:
            break
    raise SolveError(
        f"Newton's method {failure} Bringing the data in gradually got {min(reached, 0.99):.0%} "
        "of the way. There may be no solution for these values, as beyond a fold. Otherwise "
        "give a guess: a formula near the solution, or the solution for milder values."
    )
