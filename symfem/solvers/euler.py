"""Backward Euler with local extrapolation, for the stretches where a solution is not smooth.

At a jump in a coefficient, or where a root or the mass vanishes, the equations of an implicit step
may have no solution, and no one Jacobian serves all of Radau's stages. Here each iteration has its
own Jacobian, and whatever Newton's method leaves unsettled counts as error, so that a short enough
step always passes. With A = M/h + J the local error is A⁻¹(M/h)A⁻¹G(U₀, (U₁ - U₀)/h)/2. Taking it
off gives an L-stable method of order 2.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..assembly.patterns import weighted_sum
from ..assembly.samples import State
from .nullspace import Solver
from .stepper import Stepper

_MOST_ITERATIONS = 30
_SETTLED = 0.1  # of the tolerance
_MOST_GAIN = 1e6


class Euler(Stepper):
    """For first order in time."""

    order = 2
    most_growth = 3

    def _try(self, t: float, h: float, doubtful: bool) -> tuple[list[np.ndarray], float]:
        discrete, constraints, old = self.discrete, self.constraints, self.state[0]
        end = self.clock(t + h)
        values, previous = constraints.imposed(old, end), np.inf
        for iteration in range(_MOST_ITERATIONS):
            self.stats["newton_iterations"] += 1
            self.stats["factorisations"] += 1
            state = [values, (values - old) / h]
            stiffness, mass = (constraints.reduce(discrete.matrix(k, state, end)) for k in (0, 1))
            matrix = weighted_sum([(1.0, stiffness), (1 / h, mass)])
            solver = Solver(discrete, matrix, self.algebraic.null, solves=3, check=False)
            correction = constraints.expand(solver.solve(self._residual(state, end)))
            values = values - correction
            weights = self.tolerances.weights([old], [values])
            unsettled = self._norm([correction], weights)
            # A first correction may be small only because its Jacobian is from before a jump.
            if (iteration and unsettled < _SETTLED) or (
                iteration > 1 and not unsettled < 0.9 * previous
            ):
                break
            previous = unsettled
        if not unsettled <= 1:
            return [values], min(unsettled, 100) ** 2
        defect = solver.solve(self._residual([old, (values - old) / h], self.clock(t)))
        error = constraints.expand(solver.solve(mass @ defect / (2 * h)))
        size = self._norm([error * self._gain_in_mass(stiffness, mass, t, h)], weights)
        # Across a jump the estimate is no expansion in h, and taking it off could undo the step.
        is_smooth = abs(error * weights[0]).max() < 0.25 * abs((values - old) * weights[0]).max()
        new = values - error if is_smooth else values
        if size <= 1:
            self._residual([new, (new - old) / h], end)  # the next step must be able to start
        return [new], np.inf if self._skips([new], t, h) else size

    def _gain_in_mass(self, stiffness: csr_array, mass: csr_array, t: float, h: float) -> Any:
        """A small error where the mass has become large is a large one in what it stores."""
        part = self.discrete.linear[1]
        if not part.uses_unknowns:
            return 1.0
        before = self.constraints.reduce(part(self.state, self.clock(t)))
        old, new = (abs(m.diagonal()) + h * abs(stiffness.diagonal()) for m in (before, mass))
        return self.constraints.expand(np.fmin(np.fmax(new / old, 1), _MOST_GAIN))

    def _residual(self, state: State, t: float) -> np.ndarray:
        return self.constraints.restrict(self.discrete.residual(state, t))
