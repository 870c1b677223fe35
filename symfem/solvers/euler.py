"""Backward Euler with local extrapolation, for the stretches where a solution is not smooth.

At a jump in a coefficient, or where a root or the mass vanishes, the equations of an implicit step
may have no solution, and no one Jacobian serves all of Radau's stages. Here each iteration has its
own Jacobian, and whatever Newton's method leaves unsettled counts as error, so that a short enough
step always passes. With A = M/h + J the local error is A⁻¹(M/h)A⁻¹G(U₀, (U₁ - U₀)/h)/2. Taking it
off gives an L-stable method of order 2.

A step across a jump in the mass takes M at its start, which always gets it to the other side.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..linalg.nullspace import ConstrainedSolver
from ..linalg.patterns import weighted_sum
from .stepper import Stepper

_MOST_ITERATIONS = 30
_SETTLED = 0.1  # of the tolerance
_MOST_GAIN = 1e12
_CLIFF = 1e-3  # a mass that falls so far is no guide to what the step had to overcome
_JUMP = 0.5  # in the logarithm of a mass


class _Iterate(NamedTuple):
    values: np.ndarray
    unsettled: float  # the last correction, in tolerances
    solver: ConstrainedSolver
    stiffness: csr_array
    mass: csr_array


class Euler(Stepper):
    """For first order in time."""

    order = 2
    most_growth = 3

    def _try(self, t: float, h: float, doubtful: bool) -> tuple[list[np.ndarray], float]:
        discrete, constraints, old = self.discrete, self.constraints, self.state[0]
        start, end, mass_at = self.clock(t), self.clock(t + h), discrete.linear[1]
        found, other_mass = self._iterate(end, h, None), mass_at([old], start)
        if found is not None and mass_at.uses_unknowns:
            gain = _contrast(found.mass, constraints.reduce(other_mass), h * found.stiffness)
            found = None if gain.min(initial=1) < _CLIFF else found
        if found is None:
            found = self._iterate(end, h, other_mass)
            assert found is not None
            other_mass = mass_at([found.values], end)
        values, unsettled, solver, stiffness, mass = found
        if not unsettled <= 1:
            return [values], min(unsettled, 100) ** 2
        slope, weights = (values - old) / h, self.tolerances.weights([old], [values])
        defect = constraints.restrict(discrete.force([old, slope], start) + other_mass @ slope)
        error = constraints.expand(solver.solve(mass @ solver.solve(defect) / (2 * h)))
        # Across a jump the estimate is no expansion in h, and taking it off could undo the step.
        is_smooth = abs(error * weights[0]).max() < 0.25 * h * abs(slope * weights[0]).max()
        if mass_at.uses_unknowns:
            # A small error where the mass is large stores as much as a large one where it is small.
            gain = _contrast(mass, constraints.reduce(other_mass), h * stiffness)
            jumps = abs(constraints.expand(np.log(gain))) > _JUMP
            if jumps.any():
                # A melting point of 0 needs no more digits than any other.
                weights[0][jumps] = self.tolerances.at_largest(weights[0])[jumps]
                is_smooth = False
            weights[0] *= constraints.expand(np.clip(gain, 1, _MOST_GAIN))
        new, size = values - error if is_smooth else values, self._norm([error], weights)
        if size <= 1:
            discrete.residual([new, slope], end)  # the next step must be able to start
        return [new], np.inf if size <= 1 and self._skips([new], t, h) else size

    def _iterate(self, end: float, h: float, held_mass: csr_array | None) -> _Iterate | None:
        """Newton's method. With a free mass, None if it goes to and fro over a jump in that."""
        discrete, constraints, old = self.discrete, self.constraints, self.state[0]
        values, previous, last_mass = constraints.imposed(old, end), np.inf, None
        for iteration in range(_MOST_ITERATIONS):
            self.stats["newton_iterations"] += 1
            self.stats["factorisations"] += 1
            slope = (values - old) / h
            state = [values, slope if held_mass is None else 0 * slope]
            whole = discrete.linear[1](state, end) if held_mass is None else held_mass
            stiffness, mass = map(constraints.reduce, (discrete.matrix(0, state, end), whole))
            matrix = weighted_sum([(1.0, stiffness), (1 / h, mass)])
            solver = discrete.solver(matrix, self.algebraic.null, solves=3, check=False)
            residual = constraints.restrict(discrete.force(state, end) + whole @ slope)
            correction = constraints.expand(solver.solve(residual))
            values = values - correction
            unsettled = self._norm([correction], self.tolerances.weights([old], [values]))
            # A correction may be small only because its Jacobian is from beyond a jump.
            has_jumped = last_mass is None or (
                discrete.linear[1].uses_unknowns
                and (abs(np.log(_contrast(mass, last_mass, h * stiffness))) > _JUMP).any()
            )
            if unsettled < _SETTLED and not has_jumped:
                break
            if iteration > 1 and not unsettled < 0.9 * previous:
                if has_jumped and held_mass is None:
                    return None
                break
            previous, last_mass = unsettled, mass
        return _Iterate(values, unsettled, solver, stiffness, mass)


def _contrast(mass: csr_array, other: csr_array, stiffness: csr_array) -> np.ndarray:
    """By row, how much stiffer a step's matrix is with one mass than with the other."""
    rest = abs(stiffness.diagonal()) + 1e-300
    return (abs(mass.diagonal()) + rest) / (abs(other.diagonal()) + rest)
