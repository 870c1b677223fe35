"""Adaptive steps through `solve_ivp`, restarted wherever the data switch or peak."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.sparse import csc_array, kron

from ..base.errors import ProblemError, SolveError, SymfemError
from ..base.options import Options
from ..base.trajectory import State
from ..linalg.system import DiscreteSystem
from .breakdown import SKIPPED_PEAK, Regularise, crosses_pole, most_changed, place, to_default
from .default_method import DefaultMethod, DefaultSolver
from .initial import Algebraic
from .rates import Rates
from .stability import decay_rates
from .step_monitor import WINDOW, StepMonitor
from .stopping import Stopped
from .tolerances import DEFAULT_RTOL, Tolerances, expected_sizes

Observer = Callable[[float, State], None]
_SAME_TIME = 1e-12  # as a share of the whole run
_CREEPING = 30  # tolerances: a step on a smooth solution moves it much further


class Segment(NamedTuple):
    """Data are read between `earliest` and `latest`, which stay clear of a switch at either end."""

    start: float
    end: float
    earliest: float
    latest: float

    def clock(self, t: float) -> float:
        return min(max(t, self.earliest), self.latest)


def segments(discrete: DiscreteSystem, stops: list[float], cautious: bool) -> list[Segment]:
    """`cautious` closes in on each peak: a long step into one can fool SciPy's estimates."""
    until = stops[-1]
    switches, events = discrete.events(until)
    if _starts_singular(discrete):
        switches = np.union1d(switches, [0.0])
    times, gap = np.array([0.0, *stops]), _SAME_TIME * until
    smooth = events[~_near(events, np.union1d(switches, [0, until]), gap)]
    if cautious and len(smooth) <= 20:
        approach = np.add.outer(smooth, np.outer([-until, until], 0.25 ** np.arange(1, 11))).ravel()
        events = np.union1d(events, approach[(approach > 0) & (approach < until)])
    for extra in (switches, events):
        extra = extra[np.diff(extra, prepend=-1) > gap]
        times = np.union1d(times, extra[~_near(extra, times, gap)])
    margins = np.where(_near(times, switches, gap), 2 * gap, 0)
    return [
        Segment(a, b, a + before, b - after)
        for (a, before), (b, after) in pairwise(zip(times.tolist(), margins, strict=True))
    ]


def _starts_singular(discrete: DiscreteSystem) -> bool:
    """As with the 2/t of a radial equation, which collocation never needs at 0 itself."""
    try:
        discrete.residual(discrete.at_rest(discrete.zeros() + 1), 0.0)
    except SymfemError as error:
        return isinstance(error, ProblemError)
    return False


def _near(times: np.ndarray, others: np.ndarray, gap: float) -> np.ndarray:
    return np.searchsorted(others, times + gap, side="right") > np.searchsorted(others, times - gap)


def integrate(
    algebraic: Algebraic,
    state: State,
    stops: list[float],
    options: Options,
    observe: Observer,
    regularise: Regularise,
) -> dict[str, Any]:
    """Run to the last of `stops`, landing on each, and return the counts."""
    parts = segments(algebraic.discrete, stops, cautious=bool(options.scheme))
    until, rtol = stops[-1], max(options.rtol or options.step_tolerance or DEFAULT_RTOL, 3e-14)
    expected = np.zeros(len(algebraic.discrete.blocks))
    if options.atol is None:
        expected = expected_sizes(
            algebraic, state, until, [t for part in parts for t in (part.earliest, part.latest)]
        )
    if options.scheme and len(algebraic.constraints.kept):
        return _by_scipy(algebraic.discrete, state, parts, options, expected, rtol, observe)
    tolerances = Tolerances(algebraic, expected, until, rtol, options.atol, options.step_budget)
    method = DefaultMethod(algebraic, tolerances, state, options, regularise(state, rtol))
    for part in parts:
        stepper = method.stepper
        stepper.clock = part.clock
        if part.start == 0 or part.earliest > part.start:
            imposed = [
                algebraic.constraints.imposed(v, part.earliest, rate)
                for rate, v in enumerate(stepper.state)
            ]
            stepper.state = stepper.algebraic.consistent(imposed, part.earliest, project=True)
        try:
            _drive(
                part,
                stepper.state[0],
                lambda t, y: observe(t, method.stepper.state),
                fun=lambda t, y: y,
                method=DefaultSolver,
                default=method,
            )
        except Stopped:
            method.finish()  # its warnings are due all the same
            raise
    return method.finish()


def _drive(
    part: Segment, y: np.ndarray, observe: Callable[[float, np.ndarray], None], **settings: Any
) -> Any:
    def after_each_step(t: float, y: np.ndarray) -> float:
        # An event that never happens sees every step, and `solve_ivp` need not store any.
        if t > part.start:
            observe(t, y)
        return 1.0

    return solve_ivp(
        t_span=(part.start, part.end), y0=y, t_eval=[], events=after_each_step, **settings
    )


def _by_scipy(
    discrete: DiscreteSystem,
    state: State,
    parts: list[Segment],
    options: Options,
    expected: np.ndarray,
    rtol: float,
    observe: Observer,
) -> dict[str, Any]:
    system = _RealSystem(
        Rates(discrete, f'scheme="{options.scheme}"'), dense=options.scheme == "LSODA"
    )
    atol = options.atol or system.absolute_tolerances(rtol * 1e-3 * expected, parts[-1].end)
    y, reached, monitor = system.packed(state), 0.0, StepMonitor(parts[-1].end)
    system.part = parts[0]
    before = state = system.unpacked(0.0, y)
    stats = {"evaluations": 0, "jacobians": 0, "factorisations": 0}
    is_implicit = options.scheme in ("Radau", "BDF", "LSODA")

    def record(t: float, values: np.ndarray) -> None:
        nonlocal y, reached, before, state
        before, state = state, system.unpacked(t, values)
        if crosses_pole(discrete, before, state, system.part.clock(reached), system.part.clock(t)):
            raise SolveError("Its last step jumped over a pole of the equation.")
        if discrete.skips_peak(before, state, system.part.clock(t)):
            raise SolveError(f"Its last step {SKIPPED_PEAK}")
        change, y, h, reached = abs(values - y), values.copy(), t - reached, t
        observe(t, state)
        moves.append((change / (atol + rtol * abs(y))).max())
        if not monitor.step(t, system.evaluations // (1 if is_implicit else 3)):
            return
        if monitor.is_costly and not is_implicit and _is_stiff(discrete, state, t, h):
            raise SolveError(f"{monitor.forecast()} The problem is stiff.")
        if monitor.is_hopeless or (monitor.is_costly and np.median(moves) < _CREEPING):
            raise SolveError(monitor.forecast())

    moves: deque[float] = deque(maxlen=WINDOW)
    for system.part in parts:
        implicit = {"jac": system.jacobian} if is_implicit else {}
        try:
            with np.errstate(all="ignore"):
                result = _drive(
                    system.part,
                    y,
                    record,
                    fun=system.slope,
                    method=options.scheme,
                    rtol=rtol,
                    atol=atol,
                    **implicit,
                )
            if not result.success:
                raise SolveError(f"{result.message} The solution may blow up there.")
        except SymfemError as error:
            if not (isinstance(error, SolveError) or reached):
                raise
            where = place(discrete, reached, state[0], most_changed(discrete, before[0], state[0]))
            raise SolveError(
                f"{options.scheme} stopped at {where}. {error} {to_default(options)}"
            ) from None
        for name, count in zip(stats, (result.nfev, result.njev, result.nlu), strict=True):
            stats[name] += int(count)
    return stats


def _is_stiff(discrete: DiscreteSystem, state: State, t: float, h: float) -> bool:
    """Whether some mode dies out within a step, so that stability alone keeps the steps short."""
    try:
        return bool(h * decay_rates(discrete, state, t, roughly=True).real.max(initial=0) > 1)
    except (SolveError, np.linalg.LinAlgError):
        return False


class _RealSystem:
    """`Rates` with real and imaginary parts side by side: some of SciPy's methods are real."""

    part: Segment

    def __init__(self, rates: Rates, dense: bool) -> None:
        self.rates, self.dense, self.dtype = rates, dense, rates.discrete.dtype
        self.evaluations = 0

    def packed(self, state: State) -> np.ndarray:
        return self.rates.packed(state).view(float)

    def unpacked(self, t: float, y: np.ndarray) -> State:
        return self.rates.unpacked(self._native(y), self.part.clock(t))

    def _native(self, y: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(y).view(self.dtype)

    def absolute_tolerances(self, by_field: np.ndarray, until: float) -> np.ndarray:
        by_field = np.where(by_field > 0, by_field, 1e-3 * by_field[by_field > 0].min(initial=1e-9))
        by_unknown = self.rates.discrete.blocks.spread(by_field)
        return self.rates.packed([by_unknown, by_unknown / until]).repeat(
            1 + (self.dtype is complex)
        )

    def slope(self, t: float, y: np.ndarray) -> np.ndarray:
        self.evaluations += 1
        slope = self.rates.slope(self.part.clock(t), self._native(y))
        if not np.isfinite(slope).all():
            raise SolveError("The solution overflows, and may blow up there.")
        return slope.view(float)

    def jacobian(self, t: float, y: np.ndarray) -> Any:
        matrix: Any = self.rates.jacobian(self.part.clock(t), self._native(y))
        is_dense = self.dense or isinstance(matrix, np.ndarray)
        if self.dtype is complex:
            matrix = csc_array(matrix)
            matrix = kron(matrix.real, np.eye(2)) + kron(matrix.imag, np.array([[0, -1], [1, 0]]))
        return csc_array(matrix).toarray() if is_dense else csc_array(matrix)
