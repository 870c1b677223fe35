"""One run of an assembled system, steady or in time, with the checks around it."""

from __future__ import annotations

from functools import partial
from typing import TypeVar

import sympy

from .base.options import Options
from .base.trajectory import Trajectory, steady_trajectory
from .evaluation.stopping import Stop
from .fem.diagnostics import check_before
from .fem.edge_elements import check_divergence
from .fem.nullspace import check_balance
from .fem.regulariser import Regulariser
from .fem.starts import Guessed, interpolated_start, projected_start, starts
from .fem.system import AssembledSystem, free_gauge
from .kernels.start import InitialData
from .linalg.nullspace import GaugedSolver
from .solvers.initial import Algebraic
from .solvers.minimum import check_minimum
from .solvers.steady import solve_steady
from .solvers.stopping import Watch
from .solvers.transient import solve_in_time, stops_of

Result = TypeVar("Result")
Numbers = tuple[tuple[sympy.Symbol, sympy.Expr], ...]


def steady_run(discrete: AssembledSystem, guess: Guessed) -> Trajectory:
    check_before(discrete, (discrete.zeros(),))
    values, null, solver, iterations = solve_steady(discrete, starts(discrete, guess))
    if null:
        check_balance(discrete, null, (values,), 0.0)
    if isinstance(solver, GaugedSolver):
        check_divergence(discrete, solver.gauge, values)
    if discrete.forms.residual.is_energy:
        check_minimum(discrete, values, solver)
    return steady_trajectory(
        values,
        newton_iterations=iterations,
        linear_iterations=solver.linear.iterations if solver else 0,
        linear_solver=solver.linear.method if solver else "none",
    )


def transient_run(
    discrete: AssembledSystem,
    initial: InitialData,
    options: Options,
    guess: Guessed,
    stop: Stop | None,
) -> Trajectory:
    stops, algebraic = stops_of(discrete, options), Algebraic(discrete)
    state = algebraic.consistent(interpolated_start(discrete, initial, guess), 0.0, project=False)
    check_before(discrete, [*state, discrete.zeros()])
    first = projected_start(discrete, initial, state) if options.projects_start else state
    is_cubic = options.fixed_theta is None
    watch = Watch(discrete, *stop.on(discrete.context), state, is_cubic) if stop else None
    trajectory, last, end = solve_in_time(
        algebraic, state, first, stops, options, partial(Regulariser, discrete), watch
    )
    if algebraic.null:
        check_balance(discrete, algebraic.null, last, end)
    if gauge := free_gauge(discrete, last, end):
        check_divergence(discrete, gauge, last[0], end)
    return trajectory
