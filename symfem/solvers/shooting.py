"""Shooting: integrate from the left end, and adjust the start until the right condition holds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from scipy.integrate import solve_ivp

from ..base.errors import NotFinite, SolveError
from ..base.trajectory import Trajectory, steady_trajectory

_RTOL = 1e-11
_MOST_TRIALS = 60
# Evaluations of the equation: a trial's allowance grows from the first number to the second as it
# crosses the interval, and the third is for all trials together.
_AT_FIRST, _PER_TRIAL, _IN_ALL = 30_000, 2_000_000, 5_000_000


class StateFunction(Protocol):
    """A function of x and of the state (u, u')."""

    uses_slope: bool

    def __call__(self, x: float, state: np.ndarray) -> Any: ...

    def has_pole_between(self, x: float, first: np.ndarray, second: np.ndarray) -> bool: ...


@dataclass
class Shooter:
    """`curvature` gives u'', and `left` and `right` the miss of each condition, from u and u'."""

    nodes: np.ndarray
    curvature: StateFunction
    left: StateFunction
    right: StateFunction
    dtype: type
    slopes: list[Any] = field(default_factory=list)
    misses: list[Any] = field(default_factory=list)
    _evaluations: int = 0
    _first_states: dict[StateFunction, np.ndarray] = field(default_factory=dict)

    def solve(self, value: Any, slope: Any) -> Trajectory:
        """The arguments are the first trial. What the left condition fixes is taken from it."""
        nodes, frees_value = self.nodes, self.left.uses_slope

        def start(trial: Any) -> np.ndarray:
            def pair(other: Any) -> np.ndarray:
                return np.array([trial, other] if frees_value else [other, trial], self.dtype)

            other = slope if frees_value else value
            return pair(
                _root(
                    lambda s: self._guarded(self.left, nodes[0], pair(s)),
                    other,
                    max(abs(other), 1),
                )
            )

        first = value if frees_value else slope
        unit = max(abs(start(first)[0]), 1) / (1 if frees_value else nodes[-1] - nodes[0])
        found = start(_root(lambda trial: self._miss(start(trial), nodes), first, unit))
        path = self._integrate(found, nodes)
        self._check(path, self.left, 0)
        self._check(path, self.right, -1)
        stats = {
            "slope": found[1].item(),
            "slopes": self.slopes,
            "misses": self.misses,
            "trials": len(self.misses),
        }
        return steady_trajectory(path.T.ravel(), **stats)

    def _guarded(self, formula: StateFunction, x: float, state: np.ndarray) -> Any:
        """The value at an end, where every trial stays on the first one's side of each pole."""
        first = self._first_states.setdefault(formula, state)
        if self.dtype is float and formula.has_pole_between(x, first, state):
            raise NotFinite(f"A trial lies beyond a pole at the end {x:g}.")
        return formula(x, state)

    def _integrate(self, start: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        length = nodes[-1] - nodes[0]
        bend = max(abs(self.curvature(x, start)) for x in nodes[:: len(nodes) // 8 + 1])
        size = max(abs(start[0]), abs(start[1]) * length, bend * length**2 * 1e-3) or 1e-30
        first = self._evaluations

        def derivatives(x: float, state: np.ndarray) -> list[Any]:
            self._evaluations += 1
            allowed = first + _AT_FIRST + _PER_TRIAL * (x - nodes[0]) / length
            if self._evaluations > min(allowed, _IN_ALL):
                raise SolveError(
                    f"Shooting makes no headway: trial {len(self.misses) + 1} is stuck near "
                    f"{x:.4g}, where the equation is stiff or singular. Use the default method."
                )
            return [state[1], self.curvature(x, state)]

        with np.errstate(all="ignore"):
            result = solve_ivp(
                derivatives,
                nodes[[0, -1]], start, "DOP853", t_eval=nodes, max_step=length / 50,
                rtol=_RTOL, atol=1e-3 * _RTOL * size / np.array([1, length]),
            )  # fmt: skip
        if not result.success:
            raise NotFinite(f"The trial with slope {start[1]:.6g} blows up on the way.")
        return result.y

    def _miss(self, start: np.ndarray, nodes: np.ndarray) -> Any:
        self._guarded(self.curvature, nodes[0], start)
        miss = self._guarded(self.right, nodes[-1], self._integrate(start, nodes)[:, -1])
        self.slopes.append(start[1].item())
        self.misses.append(np.asarray(miss).item())
        return miss

    def _check(self, path: np.ndarray, condition: StateFunction, end: int) -> None:
        """The miss may be no more than a change in the solution's eighth digit would make."""
        x, state, nudges = self.nodes[end], path[:, end], np.diag(1e-7 * abs(path).max(axis=1))
        miss = condition(x, state)
        if abs(miss) > sum(abs(condition(x, state + d) - miss) for d in nudges):
            raise SolveError(
                f"Shooting still misses by {abs(miss):.3g} at the end {x:g}: that end is too "
                "sensitive to the start, or there is no solution. Use the default method."
            )


def _root(function: Callable[[Any], Any], start: Any, unit: float) -> Any:
    """The secant method, stepping back from where the function has no value or grows."""
    try:
        here, value = start, function(start)
        step = unit
        for count in range(_MOST_TRIALS):
            try:
                there = function(here + step)
            except NotFinite:
                step /= -3 if count == 0 else 3
                continue
            if abs(there - value) <= 1e-9 * abs(value) and count == 0:
                raise NotFinite(
                    "The miss does not depend on the start, so there is no one solution."
                )
            if there == value:
                return here
            following = -there * step / (there - value)
            if abs(there) < abs(value) or count == 0:
                here, value, step = here + step, there, following
            else:
                step = step + following if abs(step + following) < abs(step) else step / -2
            if abs(step) <= 1e-13 * max(abs(here), 1e-3 * unit):
                return here + step
        raise NotFinite(f"After {_MOST_TRIALS} trials the miss is still {abs(value):.3g}.")
    except NotFinite as error:
        raise SolveError(
            f"Shooting failed. {error} Give a guess with a better start, or use the default method."
        ) from None
