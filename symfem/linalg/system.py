"""What the solvers know of a problem: `M U'' + C U' + R(U, t) = 0`, under constraints."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
from scipy.sparse import csr_array

from ..base.trajectory import State
from .blocks import Blocks
from .constraints import Constraints
from .gauge import Gauge
from .nullspace import ConstrainedSolver, NullSpace


class ResidualPart(Protocol):
    """A vector or a matrix that depends on the state and the time. It is false if it is empty."""

    is_constant: bool
    uses_unknowns: bool
    uses_time: bool

    def __call__(self, state: State, t: float) -> Any: ...

    def blends(self, times: np.ndarray, weights: list[float]) -> Iterator[Any]:
        """For each row of `times`, a weighted sum over them."""


Part = TypeVar("Part", bound=ResidualPart, covariant=True)


class Residual(Generic[Part]):
    """The sum of `data`, `nonlinear`, and each `linear` matrix times that time derivative.

    The `jacobians` are the derivatives of what is nonlinear. The terms of the highest time
    derivative are the `inertia`, and the others the `force`.
    """

    size: int
    dtype: type
    time_order: int
    is_linear: bool
    data: Part
    nonlinear: Part
    linear: Sequence[Part]
    jacobians: Sequence[Part]

    def zeros(self) -> np.ndarray:
        return np.zeros(self.size, self.dtype)

    def at_rest(self, values: np.ndarray) -> State:
        return (values, *(self.zeros() for _ in range(self.time_order)))

    def force(self, state: State, t: float) -> np.ndarray:
        total = self.data((), t) + self.nonlinear(state, t)
        for order in range(max(self.time_order, 1)):
            if self.linear[order]:
                total = total + self.linear[order](state, t) @ state[order]
        return total

    def inertia(self, state: State, t: float) -> np.ndarray:
        order = self.time_order
        return self.linear[order](state, t) @ state[order] if order else self.zeros()

    def residual(self, state: State, t: float) -> np.ndarray:
        return (
            self.force(state, t) + self.inertia(state, t)
            if self.time_order
            else self.force(state, t)
        )

    def matrix(self, order: int, state: State, t: float) -> csr_array:
        """The derivative of the residual by that time derivative of the unknowns."""
        linear, jacobian = self.linear[order], self.jacobians[order]
        if not jacobian:
            return linear(state, t)
        return jacobian(state, t) + linear(state, t) if linear else jacobian(state, t)

    def is_constant(self, order: int) -> bool:
        return self.linear[order].is_constant and self.jacobians[order].is_constant

    @property
    def has_constant_matrices(self) -> bool:
        return self.is_linear and all(map(self.is_constant, range(3)))


class ConservationLaw(Protocol):
    """What explicit steps with a limiter need."""

    @property
    def inverse_mass(self) -> csr_array: ...
    def limited(self, values: np.ndarray) -> np.ndarray:
        """The same array, if no cell needed it."""

    def stable_step(self, values: np.ndarray, t: float) -> float: ...


class DiscreteSystem(Residual[Any], ABC):
    """The protocol between a discretisation and the solvers, which see no mesh and no form."""

    dim: int
    blocks: Blocks
    n_components: int
    couplings: list[tuple[slice, slice]]  # the rows and columns of the blocks of ∂R/∂U
    may_lump: bool
    is_solid: bool  # a vector's flux is nonlinear in its gradient, so loads may be stepped

    @property
    @abstractmethod
    def conservation_law(self) -> ConservationLaw | None: ...

    @abstractmethod
    def gauge(self, matrix: csr_array, mass: csr_array | None = None) -> Gauge | None:
        """The gradients that a reduced matrix leaves at 0. By default the mass is that of L2."""

    @property
    @abstractmethod
    def constraints(self) -> Constraints: ...

    @property
    @abstractmethod
    def is_value(self) -> np.ndarray:
        """By unknown: whether it is a value, and not a derivative in space."""

    @property
    @abstractmethod
    def orders(self) -> tuple[np.ndarray, np.ndarray]:
        """The highest time derivative in each row, and of each unknown."""

    @property
    @abstractmethod
    def has_symmetric_matrices(self) -> bool: ...

    @property
    @abstractmethod
    def has_poles(self) -> bool: ...

    @abstractmethod
    def solver(
        self, matrix: csr_array, null: NullSpace | None = None, solves: int = 1, check: bool = True
    ) -> ConstrainedSolver:
        """For a reduced matrix, and about so many right sides."""

    @abstractmethod
    def null_space(
        self, matrix: csr_array | None = None, by_piece: bool = False
    ) -> NullSpace | None:
        """Of a reduced matrix; without one, what R leaves free in every state.

        `by_piece` lets each connected piece of the mesh move by itself.
        """

    @abstractmethod
    def precise_force(self, values: np.ndarray) -> np.ndarray | None:
        """Of a steady problem, free of the matrices' rounding; None if that is slight anyway."""

    @abstractmethod
    def share_to_pole(self, before: State, after: State, t: float) -> float:
        """The share of the straight step between two states at which R is first infinite."""

    @abstractmethod
    def skips_peak(self, before: State, after: State, t: float) -> bool:
        """Whether the mass peaks in between, as an apparent heat capacity does at melting."""

    @abstractmethod
    def events(self, until: float) -> tuple[np.ndarray, np.ndarray]:
        """The times at which the data switch, and those at which they peak."""

    @abstractmethod
    def describe(self, values: np.ndarray, dof: int) -> str:
        """For messages, as in `u = 3 at x = 0.25`."""

    @abstractmethod
    def causes_of_singularity(self) -> str:
        """For messages: any that this discretisation adds to the usual ones."""
