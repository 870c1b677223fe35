"""Consistent initial values, for the unknowns that have no time derivative."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array

from ..base.clock import true_time
from ..base.errors import SingularMatrix, SolveError
from ..base.trajectory import State
from ..linalg.nullspace import NullSpace
from ..linalg.system import DiscreteSystem
from .newton import Equations, Newton, NewtonFailure


def diagonal(mask: np.ndarray) -> csr_array:
    return csr_array(diags_array(1.0 * mask))


class Algebraic:
    """The equations and unknowns without a time derivative, as masks over all unknowns.

    A multiplier, such as a pressure, is such an unknown that stands in none of those equations.
    As many of the equations, the constraints, then hold none of those unknowns.
    """

    def __init__(self, discrete: DiscreteSystem) -> None:
        self.discrete, self.constraints = discrete, discrete.constraints
        is_free = np.zeros(discrete.size, bool)
        is_free[self.constraints.free] = True
        self.rows, self.columns = (is_free & (orders == 0) for orders in discrete.orders)
        self.exists = bool(self.rows.any() or self.columns.any())
        self.multipliers, self.constraint_rows = self.columns.copy(), self.rows.copy()
        for rows, columns in discrete.couplings if self.exists else ():
            if self.rows[rows].any() and self.columns[columns].any():
                self.constraint_rows[rows] = self.multipliers[columns] = False

    @cached_property
    def null(self) -> NullSpace | None:
        return self.discrete.null_space() if self.exists else None

    def consistent(self, state: State, t: float, project: bool) -> list[np.ndarray]:
        """The state with these unknowns solved for; with `project`, it meets the constraints."""
        result = [part.copy() for part in state]
        if not self.exists:
            return result
        without_rates = self.discrete.orders[1] == 0
        result[0][without_rates] = self.constraints.imposed(result[0], t)[without_rates]
        rows, columns = self.rows & ~self.constraint_rows, self.columns & ~self.multipliers
        if rows.any() and np.array_equal(rows, columns):
            result[0] = self._solved(result, t, rows)
        elif rows.any() and rows.sum() == columns.sum():
            result[0] = self._solved(result, t, rows, columns)
        is_tied = self.multipliers.any() or (project and self.constraint_rows.any())
        if is_tied and self.discrete.time_order == 1:
            # Constraints of a higher index leave this singular; the steps may still get by.
            with suppress(SingularMatrix):
                result[0] = self._with_multipliers(result[0], t, project)
        return result

    def _solved(
        self, state: State, t: float, rows: np.ndarray, columns: np.ndarray | None = None
    ) -> np.ndarray:
        """Newton's method on these rows, while the identity holds all other unknowns still."""
        discrete, constraints = self.discrete, self.constraints
        rows, columns = (
            rows[constraints.kept],
            (rows if columns is None else columns)[constraints.kept],
        )
        held = csr_array(
            (np.ones((~rows).sum()), (np.flatnonzero(~rows), np.flatnonzero(~columns))),
            shape=(len(rows),) * 2,
        )

        def full(x: np.ndarray) -> State:
            return (state[0] + constraints.expand(x), *state[1:], discrete.zeros())

        def jacobian(x: np.ndarray) -> csr_array:
            whole = constraints.reduce(discrete.matrix(0, full(x), t))
            own = csr_array(diagonal(rows) @ whole @ diagonal(columns))
            # A gauge spreads rounding over all rows, so the held ones are as stiff as any.
            return csr_array(own + held * (abs(own.data).max(initial=0) or 1))

        equations = Equations(
            lambda x: rows * constraints.restrict(discrete.force(full(x), t)),
            jacobian,
            lambda x: full(x)[0],
            t,
        )
        null = None if self.multipliers.any() else self.null
        try:
            return equations.values(
                Newton(discrete, null).solve(equations, np.zeros(len(rows), discrete.dtype))
            )
        except NewtonFailure as failure:
            raise SolveError(
                "The equations without a time derivative could not be solved at t = "
                f"{true_time(t):g}. Newton's method {failure} Give their unknowns initial values "
                "near the solution."
            ) from None

    def _with_multipliers(self, values: np.ndarray, t: float, project: bool) -> np.ndarray:
        """Solve M U' + R = 0 and the constraints' time derivatives for U' and multipliers."""
        discrete, constraints, zeros = self.discrete, self.constraints, self.discrete.zeros()
        jacobian, others = discrete.matrix(0, (values, zeros), t), ~self.multipliers
        tied = self.rows
        matrix = (
            discrete.linear[1]((values, zeros), t)
            + jacobian @ diagonal(self.multipliers)
            + diagonal(tied) @ jacobian @ diagonal(others)
        )
        solver = discrete.solver(
            constraints.reduce(csr_array(matrix)), self.null, solves=2, check=False
        )
        if project:
            gap = tied * discrete.force((values, zeros), t)
            values = values - others * constraints.expand(solver.solve(constraints.restrict(gap)))
        moving, delay = constraints.imposed(zeros, t, rate=1), 1e-7 * max(abs(t), 1e-3)
        drift = (
            discrete.force((values, zeros), t + delay) - discrete.force((values, zeros), t)
        ) / delay
        residual = np.where(tied, jacobian @ moving + drift, discrete.residual((values, moving), t))
        values = values - self.multipliers * constraints.expand(
            solver.solve(constraints.restrict(residual))
        )
        if self.null:
            kept = values[constraints.kept]
            values = values + constraints.expand(self.null.without_mean(kept) - kept)
        return values
