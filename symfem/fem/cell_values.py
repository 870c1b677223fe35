"""Points at which kernels are evaluated, and what a kernel may ask about them.

Arrays here have the shape (n_points, n_cells), or one that broadcasts to it.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from ..base.arrays import combine_rows
from ..elements.finite_element import FiniteElement
from ..elements.quadrature import QuadratureRule
from ..elements.tabulation import table, tabulate
from ..kernels.forms import CompiledPlaces
from ..kernels.kernel import Input, Kernel, Lookup, Slot
from ..kernels.start import Profile
from ..mesh.geometry import CellGeometry
from .places import Places
from .space import DofMap, FunctionSpace, SubspaceComponent

# The unknowns and as many of their time derivatives as are needed, each over the whole space.
State = Sequence[np.ndarray]


@dataclass(frozen=True, eq=False)
class AssemblyContext:
    """A space, with the numbers and the places of a problem."""

    space: FunctionSpace
    parameters: Mapping[str, Any]
    book: CompiledPlaces

    @cached_property
    def places(self) -> Places:
        return Places(self.space.mesh, self.book, self.parameters)

    def at(self, points: np.ndarray, t: Any = 0.0, cells: np.ndarray | None = None) -> Lookup:
        """For kernels that need no unknown, at points (n, dim) that lie in `cells`."""

        def lookup(needed: Slot | Input) -> Any:
            assert isinstance(needed, Input)
            if needed.kind == "region":
                return self.places.indicators[needed.key][cells]
            return points[..., needed.key] if needed.kind == "x" else self.anywhere(needed, t)

        return lookup

    def anywhere(self, needed: Input, t: Any) -> Any:
        return np.float64(t) if needed.kind == "t" else self.parameters[needed.key]

    def interpolate(self, profile: Profile, component: SubspaceComponent) -> np.ndarray:
        """The values of one component that stand for a formula at t = 0."""
        if not self.space.dim:
            return np.atleast_1d(profile.value()(self.at(np.zeros((1, 0))))[0])
        nodes = component.field.nodes
        lookup = self.at(nodes.points, cells=nodes.owners if self.book.regions else None)
        values = np.broadcast_to(profile.value()(lookup)[0], nodes.size)
        return (
            np.where(nodes.is_slope, profile.slope()(lookup)[0], values)
            if nodes.element.is_hermite
            else values
        )


def numeric_parameters(parameters: Mapping[str, complex]) -> dict[str, Any]:
    """As NumPy numbers, which divide by zero without raising."""
    return {
        name: np.complex128(v) if v.imag else np.float64(v.real) for name, v in parameters.items()
    }


class CellValues(ABC):
    """Points in some cells. With `opposite`, they lie on the facet opposite that vertex."""

    def __init__(
        self, context: AssemblyContext, cells: slice | np.ndarray, opposite: int | None = None
    ) -> None:
        self.context, self.cells, self.opposite = context, cells, opposite
        self.geometry = CellGeometry(context.space.mesh, cells)
        self._numbers: dict[DofMap, np.ndarray] = {}

    @abstractmethod
    def coordinate(self, axis: int) -> np.ndarray: ...

    @abstractmethod
    def combine(self, element: FiniteElement, order: int, coefficients: np.ndarray) -> np.ndarray:
        """Reference derivatives (dim**order, n_points, n_cells), from (n_basis, n_cells)."""

    def lookup(self, state: State, t: float) -> Lookup:
        reference: dict[tuple[int, int, int], np.ndarray] = {}

        def lookup(needed: Slot | Input) -> Any:
            if isinstance(needed, Input):
                return self.known(needed, t)
            key = (needed.component, needed.rate, len(needed.axes))
            if key not in reference:
                component = self.context.space.components[needed.component]
                coefficients = self.coefficients(component, state[needed.rate])
                reference[key] = self.combine(component.field.nodes.element, key[2], coefficients)
            if not needed.axes:
                return reference[key][0]
            return np.einsum("kqn,kn->qn", reference[key], self.chain(needed.axes))

        return lookup

    def values(self, kernel: Kernel, state: State, t: float) -> list[Any]:
        return kernel(self.lookup(state, t))

    def known(self, needed: Input, t: float) -> Any:
        match needed.kind:
            case "x":
                return self.coordinate(needed.key)
            case "inside":
                x = self.coordinate(needed.key)
                return x + 1e-6 * (self.geometry.corners[:, needed.key].mean(axis=0) - x)
            case "n":
                return -self.inward[needed.key] / self.steepness
            case "region":
                return self.context.places.indicators[needed.key][self.cells]
        return self.context.anywhere(needed, t)

    @cached_property
    def inward(self) -> np.ndarray:
        return self.geometry.gradients[self.opposite]

    @cached_property
    def steepness(self) -> np.ndarray:
        """One over each cell's height above the facet."""
        return np.linalg.norm(self.inward, axis=0)

    def chain(self, axes: tuple[int, ...]) -> np.ndarray:
        """How much of each reference derivative makes up a physical one: (dim**order, n_cells)."""
        columns = [self.geometry.inverse[:, axis] for axis in axes]
        return reduce(lambda a, b: (a[:, None] * b).reshape(-1, b.shape[-1]), columns)

    def basis_scale(self, element: FiniteElement) -> np.ndarray:
        """Slope functions grow with their cell: (n_basis, n_cells)."""
        return np.where(np.array(element.slopes)[:, None], self.geometry.determinant, 1.0)

    def numbers(self, nodes: DofMap) -> np.ndarray:
        """Of each cell's basis functions, (n_basis, n_cells), in the type that indexes fastest."""
        if nodes not in self._numbers:
            self._numbers[nodes] = nodes.columns[:, self.cells].astype(np.intp, order="C")
        return self._numbers[nodes]

    def add_to(self, vector: np.ndarray, component: SubspaceComponent, entries: np.ndarray) -> None:
        """Add `entries` (n_basis, n_cells) to one component of a vector over all unknowns."""
        np.add.at(
            vector[component.span], self.numbers(component.field.nodes).ravel(), entries.ravel()
        )

    def coefficients(self, component: SubspaceComponent, vector: np.ndarray) -> np.ndarray:
        nodes = component.field.nodes
        gathered = vector[component.span][self.numbers(nodes)]
        return gathered * self.basis_scale(nodes.element) if nodes.element.is_hermite else gathered


class QuadratureValues(CellValues):
    """The same reference points in every cell."""

    def __init__(
        self,
        context: AssemblyContext,
        cells: slice | np.ndarray,
        rule: QuadratureRule,
        opposite: int | None = None,
    ) -> None:
        super().__init__(context, cells, opposite)
        self.rule = rule
        self._coordinates: dict[int, np.ndarray] = {}

    def coordinate(self, axis: int) -> np.ndarray:
        if axis not in self._coordinates:
            # From barycentric weights, so that a point at a vertex is that vertex to the last bit.
            weights = np.column_stack([1 - self.rule.points.sum(axis=1), self.rule.points])
            self._coordinates[axis] = combine_rows(weights, self.geometry.corners[:, axis])
        return self._coordinates[axis]

    def combine(self, element: FiniteElement, order: int, coefficients: np.ndarray) -> np.ndarray:
        return combine_rows(table(element, order, self.rule), coefficients)

    @cached_property
    def measure(self) -> np.ndarray:
        """What turns the rule's weights into those of each cell or facet."""
        volume = abs(self.geometry.determinant)
        return volume if self.opposite is None else volume * self.steepness

    def integral(self, values: Any) -> Any:
        weights = self.rule.weights
        return weights @ np.broadcast_to(values, (len(weights), len(self.measure))) @ self.measure


class PointValues(CellValues):
    """One point of its own in each cell; a cell may come many times."""

    def __init__(
        self, context: AssemblyContext, cells: np.ndarray, reference: np.ndarray, points: np.ndarray
    ) -> None:
        super().__init__(context, cells)
        self.reference, self.points = reference, points

    def coordinate(self, axis: int) -> np.ndarray:
        return self.points[:, axis]

    def combine(self, element: FiniteElement, order: int, coefficients: np.ndarray) -> np.ndarray:
        return np.einsum("knb,bn->kn", tabulate(element, order, self.reference), coefficients)[
            :, None
        ]
