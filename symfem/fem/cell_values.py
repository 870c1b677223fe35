"""Points at which kernels are evaluated, and what a kernel may ask about them.

Arrays here have the shape (n_points, n_cells), or one that broadcasts to it. The geometry has
an axis of points only where the cells are not affine.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..base.arrays import combine_rows
from ..base.errors import ProblemError
from ..base.trajectory import State
from ..elements.finite_element import FiniteElement
from ..elements.gauss import QuadratureRule
from ..elements.tabulation import table, tabulate
from ..kernels.kernel import Kernel, Lookup, Slot
from ..mesh.geometry import CellGeometry, MappedGeometry, geometry_at
from .context import AssemblyContext
from .dofmap import DofMap
from .space import SubspaceComponent


class CellValues(ABC):
    """Points in some cells. With `facet`, they lie on that one of each."""

    def __init__(
        self,
        context: AssemblyContext,
        cells: slice | np.ndarray,
        geometry: CellGeometry,
        facet: int | None = None,
    ) -> None:
        self.context, self.cells, self.geometry, self.facet = context, cells, geometry, facet
        self.cell = context.space.mesh._cell
        self._numbers: dict[DofMap, np.ndarray] = {}

    @abstractmethod
    def coordinate(self, axis: int) -> np.ndarray: ...

    @abstractmethod
    def combine(self, element: FiniteElement, order: int, coefficients: np.ndarray) -> np.ndarray:
        """Reference derivatives (dim**order, n_points, n_cells), from (n_basis, n_cells)."""

    def lookup(self, state: State, t: float) -> Lookup:
        unknown = partial(self._unknown, state, {})
        return self.context.at(
            self.coordinate, t, self.cells, self.normal, unknown, inside=self._inside
        )

    def _unknown(
        self, state: State, reference: dict[tuple[int, int, int], np.ndarray], needed: Slot
    ) -> Any:
        """`reference` collects the derivatives on the reference cell, which slots share."""
        key = (needed.component, needed.rate, len(needed.axes))
        if key not in reference:
            component = self.context.space.components[needed.component]
            coefficients = self.coefficients(component, state[needed.rate])
            if needed.axes and self.cell.dim == 1:  # a large constant would drown the slope
                is_value = np.array(component.field.element.orders)[:, None] == 0
                coefficients = coefficients - is_value * coefficients[0]
            reference[key] = self.combine(component.field.element, key[2], coefficients)
        if not needed.axes:
            return reference[key][0]
        chain = self.chain(needed.axes)
        found = np.einsum(f"kqn,k{'q' * (chain.ndim > 2)}n->qn", reference[key], chain)
        if isinstance(self.geometry, MappedGeometry) and len(needed.axes) > 1:
            if len(needed.axes) > 2:
                raise ProblemError("Curved and twisted cells have derivatives up to the second.")
            # The map's own second derivatives, times the gradient.
            for axis, bend in enumerate(self.geometry.derivatives(2)):
                slope = self._unknown(state, reference, needed._replace(axes=(axis,)))
                found = found - (bend * chain).sum(axis=0) * slope
        return found

    def normal(self, axis: int) -> np.ndarray:
        return -self.inward[axis] / self.steepness

    def _inside(self, axis: int) -> np.ndarray:
        """A hair's breadth towards the cell's centre, for a one-sided limit on a facet."""
        x = self.coordinate(axis)
        return x + 1e-6 * (self.geometry.corners[:, axis].mean(axis=0) - x)

    def values(self, kernel: Kernel, state: State, t: float) -> list[Any]:
        return kernel(self.lookup(state, t))

    @cached_property
    def inward(self) -> np.ndarray:
        return self.geometry.gradients[self.facet]

    @cached_property
    def steepness(self) -> np.ndarray:
        """One over each cell's height above the facet."""
        return np.linalg.norm(self.inward, axis=0)

    def chain(self, axes: tuple[int, ...]) -> np.ndarray:
        """How much of each reference derivative makes up a physical one, by its number first."""
        inverse = self.geometry.inverse
        return (
            inverse[:, axes[0]] if len(axes) == 1 else np.array(self.cell.chain_rule(inverse, axes))
        )

    def pullback(self, element: FiniteElement) -> np.ndarray:
        """The factor on each basis function: (n_basis, n_cells)."""
        return np.array(element.pullback(self.geometry.determinant))

    def numbers(self, nodes: DofMap) -> np.ndarray:
        """Of each cell's basis functions, (n_basis, n_cells), in the type that indexes fastest."""
        if nodes not in self._numbers:
            self._numbers[nodes] = nodes.cell_dofs[:, self.cells].astype(np.intp, order="C")
        return self._numbers[nodes]

    def add_to(self, vector: np.ndarray, component: SubspaceComponent, entries: np.ndarray) -> None:
        """Add `entries` (n_basis, n_cells) to one component of a vector over all unknowns."""
        np.add.at(
            vector[component.span], self.numbers(component.field.dofmap).ravel(), entries.ravel()
        )

    def coefficients(self, component: SubspaceComponent, vector: np.ndarray) -> np.ndarray:
        nodes = component.field.dofmap
        gathered = vector[component.span][self.numbers(nodes)]
        return gathered if nodes.element.is_nodal else gathered * self.pullback(nodes.element)


class QuadratureValues(CellValues):
    """The same reference points in every cell."""

    def __init__(
        self,
        context: AssemblyContext,
        cells: slice | np.ndarray,
        rule: QuadratureRule,
        facet: int | None = None,
    ) -> None:
        super().__init__(context, cells, geometry_at(context.space.mesh, cells, rule.points), facet)
        self.rule = rule
        self._coordinates: dict[int, np.ndarray] = {}

    def coordinate(self, axis: int) -> np.ndarray:
        if axis not in self._coordinates:
            self._coordinates[axis] = self.geometry.coordinate(axis, self.rule.points)
        return self._coordinates[axis]

    def combine(self, element: FiniteElement, order: int, coefficients: np.ndarray) -> np.ndarray:
        return combine_rows(table(element, order, self.rule), coefficients)

    @cached_property
    def measure(self) -> np.ndarray:
        """What turns the rule's weights into those of each cell or facet."""
        volume = abs(self.geometry.determinant)
        return volume if self.facet is None else volume * self.steepness

    def integral(self, values: Any) -> Any:
        weights = self.rule.weights
        values = np.broadcast_to(values, (len(weights), self.measure.shape[-1]))
        if self.geometry.is_affine:
            return weights @ values @ self.measure
        return (weights @ (values * self.measure)).sum()


class PointValues(CellValues):
    """One point of its own in each cell; a cell may come many times."""

    def __init__(
        self, context: AssemblyContext, cells: np.ndarray, reference: np.ndarray, points: np.ndarray
    ) -> None:
        super().__init__(context, cells, geometry_at(context.space.mesh, cells, reference, True))
        self.reference, self.points = reference, points

    def coordinate(self, axis: int) -> np.ndarray:
        return self.points[:, axis]

    def combine(self, element: FiniteElement, order: int, coefficients: np.ndarray) -> np.ndarray:
        return np.einsum("knb,bn->kn", tabulate(element, order, self.reference), coefficients)[
            :, None
        ]
