"""The assembled semi-discrete system: sparse matrices, load, residual and Jacobian."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..base.errors import ProblemError
from ..base.trajectory import State, Trajectory, steady_trajectory
from ..evaluation.discrete_solution import DiscreteSolution
from ..fem.system import AssembledSystem
from ..language.options import read_theta, real_number, whole_number
from ..language.statement import unknown_name
from ..solvers import stability
from .solution import Solution


class System:
    """`M U'' + C U' + R(U, t) = 0` or `M U' + R(U, t) = 0`, with no value fixed yet.

    Rows belong to test functions. Unknowns follow one another, and a vector's components are
    interleaved by node. Where a matrix depends on the unknowns, it is taken at the initial state.
    """

    def __init__(
        self,
        discrete: AssembledSystem,
        start: Callable[[], State],
        wrap: Callable[[Trajectory], DiscreteSolution],
    ) -> None:
        self._discrete, self._start, self._wrap = discrete, start, wrap

    @property
    def points(self) -> np.ndarray:
        """The point of each entry of U, of shape (size, dim)."""
        return self._discrete.space.points.copy()

    @property
    def free(self) -> np.ndarray:
        """The entries of U that no condition fixes."""
        return self._discrete.constraints.free.copy()

    def dofs(self, name: str) -> np.ndarray:
        """The entries of U that belong to one unknown."""
        fields = {field.name: field for field in self._discrete.space.fields}
        span = fields[unknown_name(name, list(fields), "dofs")].span
        return np.arange(span.start, span.stop)

    def mass(self, t: float = 0) -> csr_array:
        """The matrix of the highest time derivative; all zeros for a steady problem."""
        return self._rate_matrix(self._discrete.time_order or 1, t)

    def damping(self, t: float = 0) -> csr_array:
        """The matrix of U' in second order; all zeros otherwise."""
        return self._rate_matrix(1 if self._discrete.time_order == 2 else 2, t)

    def _rate_matrix(self, order: int, t: float) -> csr_array:
        discrete = self._discrete
        needs_state = discrete.linear[order].uses_unknowns or discrete.jacobians[order].terms
        state = [*self._start(), discrete.zeros()] if needs_state else ()
        return discrete.matrix(order, state, real_number(t, "t")).copy()

    def stiffness(self, t: float = 0) -> csr_array:
        """K in `R = K U - load`."""
        self._require_linear("stiffness")
        return self._discrete.linear[0]((), real_number(t, "t")).copy()

    def load(self, t: float = 0) -> np.ndarray:
        """The load in `R = K U - load`."""
        self._require_linear("load")
        return 0.0 - self._discrete.data((), real_number(t, "t"))

    def _require_linear(self, what: str) -> None:
        if self._discrete.nonlinear.terms:
            raise ProblemError(
                f"The problem is nonlinear, so it has no {what}. Use residual(U) and jacobian(U)."
            )

    def residual(self, U: Any, t: float = 0) -> np.ndarray:
        """R(U, t)."""
        return self._discrete.force(self._resting(U), real_number(t, "t"))

    def jacobian(self, U: Any, t: float = 0) -> csr_array:
        """The derivative of R by U."""
        return self._discrete.matrix(0, self._resting(U), real_number(t, "t")).copy()

    def _resting(self, values: Any) -> State:
        vector = np.asarray(values)
        if vector.shape != (self._discrete.size,) or vector.dtype.kind not in "iufc":
            raise ProblemError(
                f"U is a vector of {self._discrete.size} numbers, one for every node, fixed or "
                f"not; this has shape {vector.shape}."
            )
        return self._discrete.at_rest(vector * np.ones(1, self._discrete.dtype))

    def stable_step(self, theta: float = 0) -> float:
        """The longest step under which the theta scheme lets no decaying mode grow."""
        theta = read_theta(theta)
        if theta >= 0.5 and self._discrete.time_order:
            return np.inf
        return stability.stable_step(self._rates(), theta)

    def spectral_radius(self, dt: float, theta: float) -> float:
        """The most that one step of the theta scheme multiplies a mode by."""
        dt, theta = real_number(dt, "dt"), read_theta(theta)
        pole = -1 / (theta * dt) if theta * dt else -np.inf
        return stability.spectral_radius(self._rates(pole), dt, theta)

    def _rates(self, pole: float | None = None) -> np.ndarray:
        discrete = self._discrete
        is_at_rest = discrete.is_linear or not discrete.time_order
        state = discrete.at_rest(discrete.zeros())[:-1] if is_at_rest else self._start()
        return stability.decay_rates(discrete, state, 0.0, is_reported=True, pole=pole)

    def basis(self, node: int) -> Solution:
        """The basis function of one entry of U."""
        values = np.zeros(self._discrete.size)
        index = whole_number(node, "node", least=0, most=len(values) - 1)
        values[index] = 1
        name = next(f.name for f in self._discrete.space.fields if index < f.span.stop)
        return Solution(self._wrap(steady_trajectory(values, basis=index)), name)

    def __repr__(self) -> str:
        counts = f"{self._discrete.size:,} unknowns, {len(self.free):,} of them free"
        return f"System {self._equation()} with {counts}"

    def _equation(self) -> str:
        rates = ("", "M U' + ", "M U'' + C U' + ")[self._discrete.time_order]
        return rates + ("R(U, t) = 0" if self._discrete.nonlinear.terms else "K U = load")

    def _repr_html_(self) -> str:
        size, free = f"{self._discrete.size:,}", f"{len(self.free):,}"
        facts = {"Equation": self._equation(), "Unknowns": size, "Free": free}
        rows = "".join(f"<tr><th>{k}</th><td>{v}</td></tr>" for k, v in facts.items())
        return f"<table>{rows}</table>"
