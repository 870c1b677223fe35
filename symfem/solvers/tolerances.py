"""The error that an adaptive step may make, scaled to each field's own size."""

from __future__ import annotations

from contextlib import suppress
from functools import reduce
from operator import add

import numpy as np

from ..base.clock import true_time
from ..base.errors import SolveError, SymfemError
from ..base.trajectory import State
from .initial import Algebraic

DEFAULT_RTOL = 1e-6
# A field is followed to its own relative accuracy down to this share of its largest size.
_DEPTH = 1e-6
# On a mesh, the first moments of a start from rest are too sharp to be worth following so closely.
_START_DEPTH = 1e-3
_PEAK = 100  # a mass over its mean, beyond which errors are measured in what it stores


def expected_sizes(
    algebraic: Algebraic, state: State, until: float, times: list[float]
) -> np.ndarray:
    """How large each field may get: one long linearised step, under the data of several times."""
    discrete, constraints, stride = algebraic.discrete, algebraic.constraints, until / 10
    sizes, resting = discrete.blocks.sizes(state[0]), discrete.at_rest(state[0])
    if len(state) == 2:
        sizes = np.maximum(sizes, stride * discrete.blocks.sizes(state[1]))
    with suppress(SymfemError), np.errstate(all="ignore"):
        matrix = reduce(
            add,
            (discrete.matrix(k, resting, 0.0) / stride**k for k in range(discrete.time_order + 1)),
        )
        solver = discrete.solver(constraints.reduce(matrix), algebraic.null, solves=10, check=False)
        for t in [*(until * (np.arange(7) + 0.618) / 7), *times[:: len(times) // 20 + 1]]:
            values = constraints.imposed(state[0], t)
            residual = constraints.restrict(discrete.force(discrete.at_rest(values), t))
            reached = values - constraints.expand(solver.solve(residual, 1e-2))
            sizes = np.fmax(sizes, np.nan_to_num(discrete.blocks.sizes(reached), posinf=0))
    return sizes


class Tolerances:
    """With `atol` they are SciPy's. Without, each field is held to `rtol` of its size."""

    def __init__(
        self,
        algebraic: Algebraic,
        expected: np.ndarray,
        until: float,
        rtol: float,
        atol: float | None,
        budget: int | None = None,
    ) -> None:
        self.budget, self._attempts, self._shortest = budget, 0, 0.0
        # A run that is to judge another must not be held to the very same steps.
        self.longest = until / (45 if budget else 20)
        discrete = algebraic.discrete
        self.blocks, self.until, self.rtol, self.atol = discrete.blocks, until, rtol, atol
        # An unknown with no time derivative follows from the others, and its estimate need not
        # shrink with the step. Nor need that of a multiplier, or of a velocity under a constraint.
        is_tied = algebraic.multipliers.any()
        self.shares = [
            np.where(algebraic.columns, 1e-2, 1) * ~algebraic.multipliers,
            (discrete.orders[1] == 2) * (0.0 if is_tied else 1.0),
        ]
        self.depths = np.where(self.blocks.sizes(discrete.orders[1]) > 0, _DEPTH, 1e-2)
        # Until a field reaches these sizes, they stand in for its own.
        start = _START_DEPTH if discrete.dim else _DEPTH
        self.starts = [start * expected, start * expected / until]
        self.floors = [np.zeros(len(expected)), np.zeros(len(expected))]
        self._path = self._stored = np.zeros(1)
        self._gain = np.ones(1)

    def weights(self, old: State, new: State) -> list[np.ndarray]:
        """For the values and any velocities: one over the error that is allowed."""
        weights, least = [], np.zeros(len(self.blocks))
        for rate, (before, after) in enumerate(zip(old, new, strict=True)):
            if self.atol is not None:
                allowed = self.atol + self.rtol * np.maximum(abs(before), abs(after))
            else:
                sizes = np.maximum(self.blocks.sizes(before), self.blocks.sizes(after))
                # What starts from 0 as a high power of t is never accurate relative to itself.
                is_new = self.floors[rate] + self.starts[rate] == 0
                self.starts[rate] = np.where(is_new, 1e-2 * sizes, self.starts[rate])
                sizes = np.max([sizes, self.floors[rate], self.starts[rate], least], axis=0)
                allowed, least = self.rtol * self.blocks.spread(sizes), sizes / self.until
            weights.append(self.shares[rate] / np.maximum(allowed, 1e-300))
        weights[0] *= self._gain
        return weights

    @np.errstate(all="ignore")
    def weigh_by_mass(self, mass: np.ndarray, old: np.ndarray, new: np.ndarray) -> None:
        """Ask for more where the mass is far above its mean so far: a peak may be very narrow."""
        moves = abs(new - old)
        if not self._path.any():
            moves += abs(old)
        self._path, self._stored = self._path + moves, self._stored + abs(mass) * moves
        gain = np.nan_to_num(abs(mass) * self._path / self._stored / _PEAK)
        self._gain = np.clip(gain, 1, max(self.rtol / 1e-14, 1))

    def at_largest(self, weights: np.ndarray) -> np.ndarray:
        """The weights of the values, had each field kept the largest size that it has had."""
        if self.atol is not None:
            return weights
        allowed = self.rtol * self.blocks.spread(self.floors[0] / self.depths)
        return np.minimum(weights, 1 / np.maximum(allowed, 1e-300))

    def shortest(self, t: float) -> float:
        """Once the budget is spent, a step this short passes, so that as many again end the run."""
        self._attempts += 1
        if self._attempts == self.budget:
            self._shortest = (self.until - t) / self.budget
        if self.budget and self._attempts > 8 * self.budget:
            raise SolveError(
                f"Its steps had reached only t = {true_time(t):.3g} when their budget was spent."
            )
        return self._shortest

    def accept(self, state: State) -> None:
        for rate, part in enumerate(state):
            sizes = self.blocks.sizes(part)
            self.floors[rate] = np.maximum(self.floors[rate], self.depths * sizes)
            self.starts[rate][sizes > self.starts[rate]] = 0

    def relax(self) -> None:
        """Ten times looser, and on the values alone."""
        self.rtol = float(f"{10 * self.rtol:.3g}")
        self.shares[1] = np.zeros_like(self.shares[1])

    def limit_depth(self, depth: float) -> None:
        """Follow no field further down than this share of its largest size."""
        self.floors = [floors * np.maximum(depth / self.depths, 1) for floors in self.floors]
        self.depths = np.maximum(self.depths, depth)

    def ignore_rounding(self, state: State) -> bool:
        """Stop following fields that are rounding beside the largest. False if there are none."""
        sizes = self.blocks.sizes(state[0])
        noise = np.where(sizes < 1e-12 * sizes.max(), 1e-13 * sizes.max() / self.rtol, 0)
        changes = self.atol is None and bool((self.floors[0] < noise / 2).any())
        self.floors[0] = np.maximum(self.floors[0], noise)
        return changes
