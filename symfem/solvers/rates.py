"""The discrete problem solved for its highest time derivatives, as explicit methods need it."""

from __future__ import annotations

import numpy as np
from scipy.sparse import block_array, csr_array, diags_array, eye_array

from ..base.errors import ProblemError, SingularMatrix
from ..base.trajectory import State
from ..linalg.nullspace import ConstrainedSolver
from ..linalg.system import DiscreteSystem
from .initial import Algebraic, diagonal

_LARGEST_DENSE = 4000


class Rates:
    """The system y' = f(t, y), where y holds the kept unknowns and then any velocities."""

    def __init__(self, discrete: DiscreteSystem, who: str) -> None:
        self.discrete, self.constraints, self.who = discrete, discrete.constraints, who
        self.top, self.second = discrete.time_order, discrete.orders[1] == 2
        kept = self.constraints.kept
        self.kept_second = self.second[kept]
        self.is_mixed = self.top == 2 and not self.kept_second.all()
        if not (discrete.orders[0][kept].all() and discrete.orders[1][kept].all()) or (
            self.is_mixed and discrete.jacobians[1]
        ):
            raise self._singular()
        self._is_constant = discrete.linear[self.top].is_constant and (
            not self.is_mixed or discrete.linear[1].is_constant
        )
        self._solver: ConstrainedSolver | None = None

    def _singular(self) -> ProblemError:
        return ProblemError(
            f"{self.who} needs the equations solved for every time derivative, and this mass "
            "matrix cannot be inverted. The default scheme and the theta scheme do not need "
            "that."
        )

    def mass(self, state: State, t: float) -> csr_array:
        matrix = self.discrete.linear[self.top](state, t)
        if self.is_mixed:
            matrix = matrix + self.discrete.linear[1](state, t) @ diagonal(~self.second)
        return self.constraints.reduce(matrix)

    def _mass_solver(self, state: State, t: float) -> ConstrainedSolver:
        if self._solver is None or not self._is_constant:
            try:
                self._solver = self.discrete.solver(
                    self.mass(state, t),
                    solves=1000 if self._is_constant else 1,
                    check=self._solver is None,
                )
            except SingularMatrix:
                raise self._singular() from None
        return self._solver

    def completed(self, state: State, t: float) -> State:
        """The state with all its time derivatives."""
        constraints = self.constraints
        full = [*state, constraints.imposed(self.discrete.zeros(), t, self.top)]
        if self.is_mixed:
            full[1] = constraints.imposed(full[1] * self.second, t, 1)
        rates = -self._mass_solver(full, t).solve(
            constraints.restrict(self.discrete.residual(full, t))
        )
        change = constraints.expand(rates)
        if self.is_mixed:
            full[1], change = full[1] + change * ~self.second, change * self.second
        full[-1] = full[-1] + change
        return full

    def packed(self, state: State) -> np.ndarray:
        parts = [part[self.constraints.kept] for part in state]
        return np.concatenate([parts[0], *(part[self.kept_second] for part in parts[1:2])])

    def unpacked(self, y: np.ndarray, t: float) -> State:
        count = len(self.kept_second)
        parts = [y[:count]]
        if self.top == 2:
            parts.append(np.zeros_like(parts[0]))
            parts[1][self.kept_second] = y[count:]
        return [
            self.constraints.imposed(self.constraints.expand(part), t, rate)
            for rate, part in enumerate(parts)
        ]

    def slope(self, t: float, y: np.ndarray) -> np.ndarray:
        return self.packed(self.completed(self.unpacked(y, t), t)[1:])

    def jacobian(self, t: float, y: np.ndarray) -> csr_array | np.ndarray:
        """Sparse only if the mass matrix is diagonal."""
        state = self.completed(self.unpacked(y, t), t)
        blocks = [
            self.constraints.reduce(self.discrete.matrix(k, state, t)) for k in range(self.top)
        ]
        pushes = -csr_array(
            block_array(
                [[blocks[0], *(b[:, np.flatnonzero(self.kept_second)] for b in blocks[1:])]]
            )
        )
        mass = self.mass(state, t)
        is_diagonal = (mass - diags_array(mass.diagonal())).count_nonzero() == 0
        if not is_diagonal and len(y) > _LARGEST_DENSE:
            raise ProblemError(
                f"{self.who} takes no mass matrix, so its Jacobian would be dense: {len(y):,} "
                "rows. Leave out scheme for the default, which stays sparse, or use "
                'mass="lumped".'
            )
        rates = csr_array(
            diags_array(1 / mass.diagonal()) @ pushes
            if is_diagonal
            else np.linalg.solve(mass.toarray(), pushes.toarray())
        )
        if self.top == 2:
            count, extra = len(self.kept_second), int(self.kept_second.sum())
            velocities = csr_array(eye_array(extra, count + extra, k=count))
            stacked = csr_array(block_array([[rates], [velocities]]))
            first_rows = np.where(
                self.kept_second, count + np.cumsum(self.kept_second) - 1, np.arange(count)
            )
            rates = stacked[np.concatenate([first_rows, np.flatnonzero(self.kept_second)])]
        return rates if is_diagonal else rates.toarray()


def with_rates(discrete: DiscreteSystem, state: State, t: float) -> State:
    """The state and its highest time derivative, which is 0 for the unknowns that have none."""
    algebraic, constraints, top = Algebraic(discrete), discrete.constraints, discrete.time_order
    if not top:
        return state
    if not algebraic.exists or not np.array_equal(algebraic.rows, algebraic.columns):
        return Rates(discrete, "A flux at a time").completed(state, t)
    full, moving = (
        [*state, constraints.imposed(discrete.zeros(), t, top)],
        diagonal(~algebraic.rows),
    )
    mass = moving @ discrete.linear[top](full, t) @ moving + diagonal(algebraic.rows)
    residual = constraints.restrict(moving @ discrete.residual(full, t))
    rates = discrete.solver(constraints.reduce(csr_array(mass))).solve(residual)
    return [*state, full[-1] - constraints.expand(rates)]
