"""Points at which kernels are evaluated, and what a kernel may ask about them.

Arrays here have the shape (n_points, n_cells), or one that broadcasts to it. The geometry has
an axis of points only where the cells are not affine.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property, partial, reduce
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
from .moments import piola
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
        self.neighbour: CellValues | None = None  # the same points, from beyond the facet
        self._chains: dict[tuple[int, ...], np.ndarray] = {}
        self._numbers: dict[DofMap, np.ndarray] = {}

    @abstractmethod
    def coordinate(self, axis: int) -> np.ndarray: ...

    @abstractmethod
    def combine(self, element: FiniteElement, order: int, coefficients: np.ndarray) -> np.ndarray:
        """Reference derivatives (dim**order, n_points, n_cells), from (n_basis, n_cells)."""

    def lookup(self, state: State, t: float) -> Lookup:
        unknown = partial(self._unknown, state, {})
        own = self.context.at(
            self.coordinate,
            t,
            self.cells,
            self.normal,
            unknown,
            inside=self._inside,
            size=self._size,
        )
        if self.neighbour is None:
            return own
        other = self.neighbour.lookup(state, t)
        return lambda needed: other(needed._replace(shift=0)) if needed.shift else own(needed)

    def _size(self) -> np.ndarray:
        if self.facet is None:
            return abs(self.geometry.determinant) ** (1 / self.cell.dim)
        return 1 / np.maximum(self.steepness, (self.neighbour or self).steepness)

    def _unknown(
        self, state: State, reference: dict[tuple[int, int, int], np.ndarray], needed: Slot
    ) -> Any:
        """`reference` collects the derivatives on the reference cell, which slots share."""
        component = self.context.space.components[needed.component]
        element, order = component.field.element, len(needed.axes)
        key = (needed.component - component.number * bool(element.piola), needed.rate, order)
        if key not in reference:
            coefficients = self.coefficients(component, state[needed.rate])
            if needed.axes and self.cell.dim == 1:  # a large constant would drown the slope
                is_value = np.array(element.orders)[:, None] == 0
                coefficients = coefficients - is_value * coefficients[0]
            reference[key] = self.combine(element, order, coefficients)
        if not (axes := component.axes + needed.axes):
            return reference[key][0]
        if (chain := self._chains.get(axes)) is None:
            chain = self._chains[axes] = self.chain(axes)
        found = np.einsum(f"kqn,k{'q' * (chain.ndim > 2)}n->qn", reference[key], chain)
        if self.geometry.is_affine or len(axes) < 2:
            return found
        if len(axes) > 2:
            raise ProblemError("Curved and twisted cells do not have derivatives of this order.")
        for c, share in enumerate(self._curvature(element.piola, component.number, needed.axes)):
            lower = (
                Slot(key[0] + c, (), needed.rate) if element.piola else needed._replace(axes=(c,))
            )
            found = found + share * self._unknown(state, reference, lower)
        return found

    def bend(self, axes: tuple[int, ...]) -> np.ndarray:
        """The map's own second derivatives along two physical axes, by component."""
        assert isinstance(self.geometry, MappedGeometry)
        return (self.geometry.derivatives(2) * self.chain(axes)).sum(axis=1)

    def _curvature(self, piola: str, number: int, axes: tuple[int, ...]) -> np.ndarray:
        """What a derivative gains from each component of the gradient, or of a mapped vector."""
        if piola != "contravariant":
            return -self.bend((number, *axes) if piola else axes)
        bends = np.array([self.bend((c, *axes)) for c in range(self.cell.dim)])
        shares = bends[:, number].copy()
        shares[number] -= np.trace(bends)
        return shares

    def normal(self, axis: int) -> np.ndarray:
        return self._normal[axis]

    @cached_property
    def _normal(self) -> np.ndarray:
        return -self.inward / self.steepness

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
        """How much of each reference derivative makes up a physical one, by its number first.

        Axes from `dim` on stand for the components of a contravariant vector, and all from
        `2*dim` on are the neighbour's. A covariant vector's are mapped as derivatives are.
        """
        inverse = self.geometry.inverse if max(axes) < self.cell.dim else self._maps
        columns = (inverse[:, axis] for axis in axes)
        return reduce(lambda a, b: (a[:, None] * b).reshape(-1, *b.shape[1:]), columns)

    @cached_property
    def _maps(self) -> np.ndarray:
        sides = (side.geometry for side in (self, self.neighbour) if side)
        return np.hstack([piola(kind, g) for g in sides for kind in ("covariant", "contravariant")])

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
        return gathered * self.pullback(nodes.element) if nodes.element.continuity else gathered


class QuadratureValues(CellValues):
    """The same reference points in every cell."""

    def __init__(
        self,
        context: AssemblyContext,
        cells: slice | np.ndarray,
        rule: QuadratureRule,
        facet: int | None = None,
        is_mapped: bool = False,
    ) -> None:
        geometry = (MappedGeometry if is_mapped else geometry_at)(
            context.space.mesh, cells, rule.points
        )
        super().__init__(context, cells, geometry, facet)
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
