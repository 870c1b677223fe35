"""Choosing the solver that a discrete problem and its options call for."""

from __future__ import annotations

from cmath import isfinite
from collections.abc import Callable
from contextlib import suppress
from math import ceil
from typing import Any

import numpy as np

from ..base.errors import ProblemError, SolveError, SymfemError, collecting_warnings, warn
from ..base.progress import progress
from ..fem.cell_values import State
from ..fem.diagnostics import check_before, check_resolution
from ..fem.discrete_problem import DiscreteProblem
from ..fem.sharp_data import check_data, check_default_mesh, check_pinned
from ..kernels.kernel import NotFinite
from ..kernels.start import InitialData
from ..language.options import Options
from .breakdown import SKIPPED_PEAK, crosses_pole, most_changed, place, skips_peak, to_default
from .initial import Algebraic, interpolated_start
from .newton import NewtonFailure
from .nullspace import check_balance
from .stability import decay_rates, stable_step
from .steady import Guessed, solve_steady
from .theta import ThetaScheme, step_times
from .trajectory import Snapshots, Trajectory

_DEFAULT_STEPS = 100


def run(
    discrete: DiscreteProblem, start: InitialData, options: Options, guess: Guessed | None
) -> Trajectory:
    if discrete.forms.uses_time:
        trajectory = _in_time(discrete, start, options, guess or {})
    else:
        check_before(discrete, (discrete.zeros(),))
        trajectory = solve_steady(discrete, guess)
    end = 0.0 if trajectory.times is None else trajectory.times[-1]
    last = [*trajectory.states[-1], discrete.zeros()]
    with collecting_warnings() as doubts:
        check_resolution(discrete, last, end)
        check_pinned(discrete, last, end)
        check_data(discrete, end)
    if options.cells is None and not doubts:
        check_default_mesh(discrete, trajectory.states[0, 0], last[0])
    return trajectory


def _in_time(
    discrete: DiscreteProblem, start: InitialData, options: Options, guess: Guessed
) -> Trajectory:
    until = options.until or (options.times or (0,))[-1]
    if not until:
        raise ProblemError(
            "The problem depends on time, so solving needs an end time, as in until=1."
        )
    if options.scheme == "newmark" and discrete.time_order != 2:
        raise ProblemError(
            'scheme="newmark" is for second order in time. In first order, use "crank-nicolson".'
        )
    algebraic = Algebraic(discrete)
    state = algebraic.consistent(interpolated_start(discrete, start, guess), 0.0, project=False)
    check_before(discrete, [*state, discrete.zeros()])
    stops = [t for t in options.times or () if t > 0]
    stops += [until] if not stops or stops[-1] < until * (1 - 1e-12) else []
    dt = options.dt or until / (options.steps or _DEFAULT_STEPS)
    snapshots = Snapshots(state, options.times, ceil(until / dt) + 1)
    with progress("Stepping") as report:

        def observe(t: float, reached: State) -> None:
            snapshots.step(t, reached)
            report(t / until)

        if options.fixed_theta is None:
            from .adaptive import integrate

            stats = integrate(algebraic, state, stops, options, observe)
        else:
            stats = _fixed_steps(algebraic, state, dt, stops, options, observe)
    if algebraic.null:
        check_balance(discrete, algebraic.null, snapshots.latest, stops[-1])
    return snapshots.trajectory(stats)


def _fixed_steps(
    algebraic: Algebraic,
    state: State,
    dt: float,
    stops: list[float],
    options: Options,
    observe: Callable[[float, State], None],
) -> dict[str, Any]:
    discrete, theta, count = algebraic.discrete, options.fixed_theta, ceil(stops[-1] / dt)
    assert theta is not None
    _check_start(discrete, state, theta)
    if algebraic.constraint_rows.any():
        # An interpolated start misses the constraints a little, which would cost an order.
        state = algebraic.consistent(state, 0.0, project=True)
    scheme, t = ThetaScheme(algebraic, theta, options.time_data == "sampled", count), 0.0
    between_looks = count // (30 if discrete.size < 30 else 5) + 1
    longest = min(dt, stops[-1])
    is_watched = theta < 0.5 and discrete.time_order > 0
    is_watched = is_watched and _is_stable(discrete, state, t, longest, theta)
    is_watched = is_watched and not discrete.has_constant_matrices
    before, has_peaks = state, discrete.linear[discrete.time_order].uses_unknowns
    try:
        with np.errstate(all="ignore"):
            for k, (end, reached) in enumerate(scheme.steps_from(state, step_times(dt, stops)), 1):
                if not isfinite(sum(part.sum() for part in reached)):
                    raise NotFinite("The values overflowed.")
                if discrete.poles and crosses_pole(
                    discrete, _imposed(discrete, state, t), reached, t, end
                ):
                    raise NotFinite("It jumps over a pole of the equation.")
                if has_peaks and skips_peak(discrete, _imposed(discrete, state, t), reached, end):
                    has_peaks = False
                    warn(f"The step from t = {t:g} {SKIPPED_PEAK} {to_default(options)}")
                t, before, state = end, state, reached
                observe(t, reached)
                if is_watched and k % between_looks == 0 and t < stops[-1]:
                    is_watched = _is_stable(discrete, reached, t, longest, theta)
    except (NotFinite, NewtonFailure) as error:
        cause = f"Newton's method {error}" if isinstance(error, NewtonFailure) else error
        dof = most_changed(discrete, before[0], state[0]) if t else _most_pushed(discrete, state)
        raise SolveError(
            f"The run ends in the step from {place(discrete, t, state[0], dof)}. {cause} "
            f"{to_default(options)} It also tells whether the solution blows up here."
        ) from None
    return {"newton_iterations": scheme.newton.iterations}


def _imposed(discrete: DiscreteProblem, state: State, t: float) -> State:
    return [discrete.constraints.imposed(part, t, rate) for rate, part in enumerate(state)]


def _most_pushed(discrete: DiscreteProblem, state: State) -> int:
    """The degree of freedom on which the force is largest at the start."""
    force = discrete.zeros()
    with suppress(SymfemError):
        force = discrete.force([*_imposed(discrete, state, 0.0), force], 0.0)
    return most_changed(discrete, discrete.zeros(), force)


def _is_stable(discrete: DiscreteProblem, state: State, t: float, dt: float, theta: float) -> bool:
    limit = np.inf
    with suppress(SolveError, np.linalg.LinAlgError, ValueError), np.errstate(all="ignore"):
        limit = stable_step(decay_rates(discrete, state, t, roughly=True), theta)
        if 0.99 * limit < dt and limit > 0:
            limit = stable_step(decay_rates(discrete, state, t), theta)
    if dt <= limit * (1 + 1e-9):
        return True
    when = f" at t = {t:g}" if t else ""
    reason = (
        f"the limit{when} is {limit:.6g}"
        if limit
        else "the limit is 0, since undamped oscillations grow under any step"
    )
    warn(
        f"A step of {dt:.6g} is unstable with theta = {theta:g}: {reason}. Take shorter steps, "
        "or theta of 1/2 or more."
    )
    return False


def _check_start(discrete: DiscreteProblem, state: State, theta: float) -> None:
    constraints = discrete.constraints
    if not 0 < theta < 1:
        return
    wanted = constraints.imposed(state[0], 0.0)
    gaps, sizes = (
        discrete.space.field_sizes(v) for v in (wanted - state[0], abs(wanted) + abs(state[0]))
    )
    for field, gap, size in zip(discrete.space.fields, gaps, sizes, strict=True):
        if gap > 1e-2 * size and gap > 1e-12 * sizes.max():
            warn(
                f"The initial {field.layout.name} and its boundary values differ by up to "
                f"{gap:.3g}. With theta = {theta:g} that mismatch is not damped, so the result "
                "may ring. Backward Euler and adaptive steps damp it."
            )
