"""Shooting: integrate from the left end, and adjust the start until the right condition holds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from ..assembly.samples import Setting
from ..errors import SolveError
from ..kernels.kernel import Input, Kernel, NotFinite, Slot
from .trajectory import Trajectory, steady_trajectory

_RTOL = 1e-11
_MOST_TRIALS = 60


@dataclass
class Shooter:
    """`curvature` gives u'', and `left` and `right` the miss of each condition, from u and u'."""

    setting: Setting
    curvature: Kernel
    left: Kernel
    right: Kernel
    dtype: type
    slopes: list[Any] = field(default_factory=list)
    misses: list[Any] = field(default_factory=list)

    def solve(self, value: Any, slope: Any) -> Trajectory:
        """The arguments are the first trial. What the left condition fixes is taken from it."""
        nodes = self.setting.space.fields[0].points[:, 0]
        frees_value = Slot(0, (0,)) in self.left.inputs

        def start(trial: Any) -> np.ndarray:
            def pair(other: Any) -> np.ndarray:
                return np.array([trial, other] if frees_value else [other, trial], self.dtype)

            other = slope if frees_value else value
            return pair(
                _root(
                    lambda s: self._at(self.left, nodes[0], pair(s), -1), other, max(abs(other), 1)
                )
            )

        first = value if frees_value else slope
        unit = max(abs(start(first)[0]), 1) / (1 if frees_value else nodes[-1] - nodes[0])
        found = start(_root(lambda trial: self._miss(start(trial), nodes), first, unit))
        path = self._integrate(found, nodes)
        self._check(path, nodes[-1])
        stats = {
            "slope": found[1].item(),
            "slopes": self.slopes,
            "misses": self.misses,
            "trials": len(self.misses),
        }
        return steady_trajectory(path.T.ravel(), **stats)

    def _at(self, kernel: Kernel, x: float, state: np.ndarray, normal: int = 0) -> Any:
        def lookup(needed: Slot | Input) -> Any:
            if isinstance(needed, Slot):
                return state[len(needed.axes)]
            if needed.kind in ("x", "n"):
                return np.float64(x if needed.kind == "x" else normal)
            return self.setting.anywhere(needed, 0.0)

        return kernel(lookup)[0]

    def _integrate(self, start: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        length = nodes[-1] - nodes[0]
        bend = max(abs(self._at(self.curvature, x, start)) for x in nodes[:: len(nodes) // 8 + 1])
        size = max(abs(start[0]), abs(start[1]) * length, bend * length**2 * 1e-3) or 1e-30
        with np.errstate(all="ignore"):
            result = solve_ivp(
                lambda x, y: [y[1], self._at(self.curvature, x, y)],
                nodes[[0, -1]], start, "DOP853", t_eval=nodes, max_step=length / 50,
                rtol=_RTOL, atol=1e-3 * _RTOL * size / np.array([1, length]),
            )  # fmt: skip
        if not result.success:
            raise NotFinite(f"The trial with slope {start[1]:.6g} blows up on the way.")
        return result.y

    def _miss(self, start: np.ndarray, nodes: np.ndarray) -> Any:
        miss = self._at(self.right, nodes[-1], self._integrate(start, nodes)[:, -1], 1)
        self.slopes.append(start[1].item())
        self.misses.append(np.asarray(miss).item())
        return miss

    def _check(self, path: np.ndarray, end: float) -> None:
        """The miss may be no more than a change in the solution's eighth digit would make."""
        last, nudges = path[:, -1], np.diag(1e-7 * abs(path).max(axis=1))
        miss = self._at(self.right, end, last, 1)
        if abs(miss) > sum(
            abs(self._at(self.right, end, last + nudge, 1) - miss) for nudge in nudges
        ):
            raise SolveError(
                f"Shooting still misses by {abs(miss):.3g}: the far end is too sensitive to the "
                "start. Use the default method."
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
