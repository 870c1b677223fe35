"""Fixed steps by the theta scheme. In second order it acts on (U, U'), and θ = 1/2 is Newmark's."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import islice
from math import ceil
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..base.trajectory import State
from ..linalg.matrices import for_many_products
from ..linalg.nullspace import ConstrainedSolver
from ..linalg.patterns import weighted_sum
from .initial import Algebraic, diagonal
from .newton import Equations, Newton

_STEPS_PER_BATCH = 512


def step_times(dt: float, stops: list[float]) -> Iterator[tuple[float, float]]:
    """Each step's end and length. They are counted, not added up, and land on every stop."""
    start = 0.0
    for stop in stops:
        count = max(ceil((stop - start) / dt - 1e-7), 1)
        for k in range(1, count):
            yield start + k * dt, dt
        last = stop - (start + (count - 1) * dt)
        yield stop, dt if abs(last - dt) <= 1e-7 * dt else last
        start = stop


class ThetaScheme:
    def __init__(self, algebraic: Algebraic, theta: float, sampled: bool, steps: int) -> None:
        self.discrete, self.constraints, self.algebraic = (
            algebraic.discrete,
            algebraic.constraints,
            algebraic,
        )
        self.theta, self.sampled, self.steps = theta, sampled, steps
        discrete = self.discrete
        self.second = discrete.orders[1] == 2
        self.is_mixed = algebraic.exists or (discrete.time_order == 2 and not self.second.all())
        self.is_explicit = theta == 0 and not self.is_mixed
        self.newton = Newton(discrete, algebraic.null, solves=3 * steps)
        self._solvers: dict[float, tuple[ConstrainedSolver, csr_array]] = {}
        self._dt = 0.0
        self.limit: Callable[[np.ndarray], np.ndarray] | None = None  # after each step

    def steps_from(
        self, state: State, steps: Iterator[tuple[float, float]]
    ) -> Iterator[tuple[float, State]]:
        """The time and the state after each step from t = 0, given each step's end and length."""
        discrete, t = self.discrete, 0.0
        is_plain = discrete.has_constant_matrices and discrete.time_order == 1 and not self.is_mixed
        while batch := list(islice(steps, _STEPS_PER_BATCH)):
            data = self._data(t, [end for end, _ in batch])
            for end, dt in batch:
                if is_plain:
                    state = (self._constant_step(state[0], next(data), t, end, dt),)
                else:
                    state = self._step(state, t, end, dt)
                t, state = end, (self.limit(state[0]),) if self.limit else state
                yield t, state

    def _step(self, state: State, t: float, end: float, dt: float) -> State:
        discrete = self.discrete
        step = _Step(self, state, t, end, dt)
        x: np.ndarray = np.zeros(len(self.constraints.kept), discrete.dtype)
        if discrete.has_constant_matrices or (
            self.is_explicit and discrete.linear[discrete.time_order].is_constant
        ):
            if dt not in self._solvers:
                self._remember(dt, step.matrix(x))
            return step.states(self._solvers[dt][0].solve(-step.residual(x)))[1]
        if self.is_explicit or (discrete.is_linear and not self.is_mixed):
            solver = discrete.solver(step.jacobian(x), check=False)
            return step.states(solver.solve(-step.residual(x)))[1]
        if dt != self._dt:
            self._dt = dt
            self.newton.forget_jacobian()
        equations = Equations(step.residual, step.jacobian, lambda y: step.states(y)[1][0], end)
        return step.states(self.newton.solve(equations, x))[1]

    def _remember(self, dt: float, matrix: csr_array) -> None:
        """The usual step's factors are kept, and those of the latest shortened one."""
        solver = self.discrete.solver(
            self.constraints.reduce(matrix),
            self.algebraic.null,
            self.steps,
            check=self.algebraic.exists,
        )
        longest = {key: self._solvers[key] for key in sorted(self._solvers)[-1:]}
        self._solvers = longest | {dt: (solver, matrix)}

    @cached_property
    def _stiffness(self) -> Any:
        return for_many_products(self.discrete.linear[0]((), 0.0))

    def _constant_step(
        self, values: np.ndarray, data: np.ndarray, t: float, end: float, dt: float
    ) -> np.ndarray:
        """(M/dt + θK) ΔU = load - K U: one product and one substitution."""
        discrete, constraints, theta = self.discrete, self.constraints, self.theta
        if dt not in self._solvers:
            self._remember(dt, discrete.linear[1]((), t) / dt + theta * discrete.linear[0]((), t))
        solver, matrix = self._solvers[dt]
        residual = self._stiffness @ values
        residual += data
        result = constraints.imposed(values, end)
        if constraints.moves or t == 0:
            residual += matrix @ (result - values)
        constraints.subtract(result, solver.solve(constraints.restrict(residual)))
        return result

    def _data(self, t: float, ends: list[float]) -> Iterator[np.ndarray]:
        """The data of each of these steps."""
        spans, weights = np.column_stack([[t, *ends[:-1]], ends]), [1 - self.theta, self.theta]
        if self.sampled or self.theta in (0, 1):
            return self.discrete.data.blends((spans @ weights)[:, None], [1.0])
        return self.discrete.data.blends(spans, weights)


class _Step:
    """One step's equations in x: the change in U, or in second order dt times that in U'."""

    def __init__(self, scheme: ThetaScheme, state: State, t: float, end: float, dt: float) -> None:
        self.scheme, self.old, self.t, self.end, self.dt = scheme, state, t, end, dt
        self.discrete, self.constraints, self.theta = (
            scheme.discrete,
            scheme.constraints,
            scheme.theta,
        )
        self.between = (1 - self.theta) * t + self.theta * end
        self.lifted = [self.constraints.imposed(part, end, rate) for rate, part in enumerate(state)]
        self._old_force: np.ndarray | None = None

    def states(self, x: np.ndarray) -> tuple[State, State, np.ndarray]:
        """The old state as the scheme sees it, the new one, and the top derivative between."""
        change, old, dt = self.constraints.expand(x), list(self.old), self.dt
        new = [self.lifted[0] + change]
        if len(old) == 2:
            second, velocity = self.scheme.second, self.lifted[1] + change / dt
            drift = self.constraints.expand(
                (dt * self.lifted[1] + self.theta * change)[self.constraints.kept]
            )
            new[0] = self.lifted[0] + np.where(second, drift, change)
            mean = (new[0] - old[0]) / dt
            old[1] = np.where(second, old[1], mean)
            new.append(np.where(second, velocity, mean))
        if self.scheme.is_mixed:
            old[0] = np.where(self.scheme.algebraic.multipliers, new[0], old[0])
        return old, new, (new[-1] - old[-1]) / dt

    def blended(self, old: State, new: State, rate: np.ndarray) -> State:
        return [
            *((1 - self.theta) * a + self.theta * b for a, b in zip(old, new, strict=True)),
            rate,
        ]

    def residual(self, x: np.ndarray) -> np.ndarray:
        scheme, force, theta = self.scheme, self.discrete.force, self.theta
        old, new, rate = self.states(x)
        middle = self.blended(old, new, rate)
        needs_new = scheme.is_mixed or (theta > 0 and not scheme.sampled)
        at_end: Any = force(new, self.end) if needs_new else 0.0
        if scheme.sampled:
            total = force(middle, self.between)
        elif theta == 1:
            total = at_end
        else:
            if self._old_force is None or scheme.is_mixed:
                self._old_force = force(old, self.t)
            total = theta * at_end + (1 - theta) * self._old_force
        if scheme.is_mixed:
            total = np.where(scheme.algebraic.rows, at_end, total)
        return self.constraints.restrict(total + self.discrete.inertia(middle, self.between))

    def jacobian(self, x: np.ndarray) -> csr_array:
        return self.constraints.reduce(self.matrix(x))

    def matrix(self, x: np.ndarray) -> csr_array:
        """Exact, but for terms of the order of dt where the mass depends on the unknowns."""
        discrete, scheme, theta, dt = self.discrete, self.scheme, self.theta, self.dt
        old, new, rate = self.states(x)
        middle, top = self.blended(old, new, rate), discrete.time_order
        where = (middle, self.between) if scheme.sampled else ([*new, rate], self.end)
        mass = (
            discrete.linear[top](middle, self.between) if top else csr_array((discrete.size,) * 2)
        )
        terms = [(dt**-top, mass)]
        if not (scheme.is_explicit or scheme.is_mixed):
            terms.append((theta**top, discrete.matrix(0, *where)))
            terms += [(theta / dt, discrete.matrix(1, *where))] if top == 2 else []
        total = weighted_sum(terms)
        if not scheme.is_mixed:
            return total
        stiffness = discrete.matrix(0, *where)
        rows = np.where(scheme.algebraic.rows, 1, theta)
        total = total + diagonal(rows) @ stiffness @ diagonal(np.where(scheme.second, theta, 1))
        total += diagonal(1 - rows) @ stiffness @ diagonal(scheme.algebraic.multipliers)
        if top == 2:
            total += discrete.matrix(1, *where) @ diagonal(np.where(scheme.second, theta, 1) / dt)
        return total
