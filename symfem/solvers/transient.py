"""A run in time: fixed steps or adaptive ones, as the options say."""

from __future__ import annotations

from cmath import isfinite
from collections.abc import Callable
from contextlib import suppress
from math import ceil
from typing import Any

import numpy as np

from ..base.clock import true_time
from ..base.errors import (
    NotFinite,
    ProblemError,
    SolveError,
    SymfemError,
    warn,
)
from ..base.options import Options
from ..base.progress import progress
from ..base.trajectory import State, Trajectory
from ..linalg.system import DiscreteSystem
from .breakdown import SKIPPED_PEAK, Regularise, crosses_pole, most_changed, place, to_default
from .initial import Algebraic
from .newton import NewtonFailure
from .snapshots import Snapshots
from .stability import decay_rates, stable_step
from .stopping import Stopped, Watch
from .theta import ThetaScheme, step_times

_DEFAULT_STEPS = 100
_SHARP = 5  # a mass that grows so much within a step is not resolved by it
_MOST_MISSED = 0.01
_SPIKE, _SPIKES_EXAMINED = 1e6, 20


def stops_of(discrete: DiscreteSystem, options: Options) -> list[float]:
    """The times that steps must land on. The last one is the end."""
    until = options.until or (options.times or (0,))[-1]
    if not until:
        raise ProblemError(
            "The problem depends on time, so solving needs an end time, as in until=1."
        )
    if options.scheme == "newmark" and discrete.time_order != 2:
        raise ProblemError(
            'scheme="newmark" is for second order in time. In first order, use "crank-nicolson".'
        )
    stops = [t for t in options.times or () if t > 0]
    return [*stops, until] if not stops or stops[-1] < until * (1 - 1e-12) else stops


def step_length(options: Options, stops: list[float]) -> float:
    return options.dt or (options.until or stops[-1]) / (options.steps or _DEFAULT_STEPS)


def solve_in_time(
    algebraic: Algebraic,
    initial: State,
    state: State,
    stops: list[float],
    options: Options,
    regularise: Regularise,
    watch: Watch | None = None,
) -> tuple[Trajectory, State, float]:
    """The kept states, and the last one with its time, which need not be among them.

    `initial` is kept for t = 0, and the steps begin from `state`.
    """
    until = options.until or stops[-1]
    dt = step_length(options, stops)
    snapshots = Snapshots(initial, options.times, ceil(until / dt) + 1)
    stats: dict[str, Any] = {}
    with progress("Stepping") as report:

        def observe(t: float, reached: State) -> None:
            if watch:
                watch.step(t, reached)
            snapshots.step(t, reached)
            report(t / until)

        try:
            _run(algebraic, state, dt, stops, options, observe, regularise, stats)
        except Stopped as end:
            snapshots.end(end.t, end.state)
        else:
            if watch:
                warn("option", f"The condition in stop never held up to t = {true_time(until):g}.")
    return snapshots.trajectory(stats), snapshots.latest, snapshots.time


def _run(
    algebraic: Algebraic,
    state: State,
    dt: float,
    stops: list[float],
    options: Options,
    observe: Callable[[float, State], None],
    regularise: Regularise,
    stats: dict[str, Any],
) -> None:
    if options.fixed_theta is not None:
        stats |= _fixed_steps(algebraic, state, dt, stops, options, observe)
    elif not options.scheme and algebraic.discrete.conservation_law:
        from .ssp import integrate_explicitly

        stats["scheme"] = "SSP-RK3"
        stats |= integrate_explicitly(algebraic.discrete, state[0], stops, options, observe)
    else:
        from .adaptive import integrate

        stats |= integrate(algebraic, state, stops, options, observe, regularise)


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
    if discrete.conservation_law and options.limits_slopes:
        scheme.limit = discrete.conservation_law.limited
    between_looks = count // (30 if discrete.size < 30 else 5) + 1
    longest = min(dt, stops[-1])
    is_watched = theta < 0.5 and discrete.time_order > 0
    is_watched = is_watched and _is_stable(discrete, state, t, longest, theta)
    is_watched = is_watched and not discrete.has_constant_matrices
    before, balance = state, _HeatBalance(discrete, theta)
    try:
        with np.errstate(all="ignore"):
            for k, (end, reached) in enumerate(scheme.steps_from(state, step_times(dt, stops)), 1):
                if not isfinite(sum(part.sum() for part in reached)):
                    raise NotFinite("The values overflowed.")
                if discrete.has_poles and crosses_pole(
                    discrete, _imposed(discrete, state, t), reached, t, end
                ):
                    raise NotFinite("It jumps over a pole of the equation.")
                balance.add(state, reached, t, end)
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
    if (t := balance.upset_at) >= 0:
        warn(
            "time-step", f"The step from t = {true_time(t):g} {SKIPPED_PEAK} {to_default(options)}"
        )
    if (t := _missed_spike(discrete, dt, stops[-1])) >= 0:
        warn(
            "time-step",
            f"The steps pass over t = {true_time(t):g}, where a source is infinite, or far larger "
            f"than any step sees. {to_default(options)}",
        )
    return {"newton_iterations": scheme.newton.iterations}


@np.errstate(all="ignore")
def _missed_spike(discrete: DiscreteSystem, dt: float, until: float) -> float:
    """The first time at which the data dwarf those half a step to either side, or -1."""
    peaks = discrete.events(until)[1] if discrete.data.uses_time else np.zeros(0)
    for t in peaks[(peaks > 0) & (peaks < until)][:_SPIKES_EXAMINED].tolist():
        sizes = []
        with suppress(ProblemError):
            for time in (max(t - dt / 2, t / 2), min(t + dt / 2, until), t):
                sizes.append(abs(discrete.data((), time)).max())
        if len(sizes) == 2 or (len(sizes) == 3 and sizes[2] > _SPIKE * max(sizes[:2])):
            return t
    return -1.0


class _HeatBalance:
    """Watches for what a mass stores, and steps miss by taking it at one point each."""

    def __init__(self, discrete: DiscreteSystem, theta: float) -> None:
        self.discrete, self.theta, self.mass = discrete, theta, discrete.linear[discrete.time_order]
        self._stored = self._missed = np.zeros(len(discrete.blocks))
        self._skipped_at, self._worst = -1.0, (0.0, -1.0)

    def add(self, old: State, new: State, t: float, end: float) -> None:
        if not self.mass.uses_unknowns or self._skipped_at >= 0:
            return
        discrete, theta, old = self.discrete, self.theta, _imposed(self.discrete, old, t)
        if discrete.skips_peak(old, new, end):
            self._skipped_at = t
        # A step may also begin or end within a peak that it does not see.
        between = [(1 - theta) * a + theta * b for a, b in zip(old, new, strict=True)]
        with suppress(SymfemError):  # the scheme itself needs no mass at the ends
            first, used, last = (
                abs(self.mass(state, time).diagonal() * (new[-1] - old[-1]))
                for state, time in ((old, t), (between, t + theta * (end - t)), (new, end))
            )
            most = np.maximum(first, last)
            missed = np.where(most > _SHARP * used, most, 0)
            self._stored = self._stored + [used[span].sum() for span in discrete.blocks.spans]
            self._missed = self._missed + [missed[span].sum() for span in discrete.blocks.spans]
            self._worst = max(self._worst, (missed.sum(), t))

    @property
    def upset_at(self) -> float:
        """The time of the step to blame, or -1."""
        is_upset = self._skipped_at < 0 and (self._missed > _MOST_MISSED * self._stored).any()
        return self._worst[1] if is_upset else self._skipped_at


def _imposed(discrete: DiscreteSystem, state: State, t: float) -> State:
    return [discrete.constraints.imposed(part, t, rate) for rate, part in enumerate(state)]


def _most_pushed(discrete: DiscreteSystem, state: State) -> int:
    """The degree of freedom on which the force is largest at the start."""
    force = discrete.zeros()
    with suppress(SymfemError):
        force = discrete.force([*_imposed(discrete, state, 0.0), force], 0.0)
    return most_changed(discrete, discrete.zeros(), force)


def _is_stable(discrete: DiscreteSystem, state: State, t: float, dt: float, theta: float) -> bool:
    limit = np.inf
    with suppress(SolveError, np.linalg.LinAlgError, ValueError), np.errstate(all="ignore"):
        limit = stable_step(decay_rates(discrete, state, t, roughly=True), theta)
        if 0.99 * limit < dt and limit > 0:
            limit = stable_step(decay_rates(discrete, state, t), theta)
    if dt <= limit * (1 + 1e-9):
        return True
    when = f" at t = {true_time(t):g}" if t else ""
    reason = (
        f"the limit{when} is {limit:.6g}"
        if limit
        else "the limit is 0, since undamped oscillations grow under any step"
    )
    warn(
        "time-step",
        f"A step of {dt:.6g} is unstable with theta = {theta:g}: {reason}. Take shorter steps, "
        "or theta of 1/2 or more.",
    )
    return False


def _check_start(discrete: DiscreteSystem, state: State, theta: float) -> None:
    constraints = discrete.constraints
    if not 0 < theta < 1:
        return
    wanted = constraints.imposed(state[0], 0.0)
    gaps, sizes = (
        discrete.blocks.sizes(v) for v in (wanted - state[0], abs(wanted) + abs(state[0]))
    )
    for name, gap, size in zip(discrete.blocks.names, gaps, sizes, strict=True):
        if gap > 1e-2 * size and gap > 1e-12 * sizes.max():
            warn(
                "time-step",
                f"The initial {name} and its boundary values differ by up to "
                f"{gap:.3g}. With theta = {theta:g} that mismatch is not damped, so the result "
                "may ring. Backward Euler and adaptive steps damp it.",
            )
