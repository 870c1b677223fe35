"""The function space of all unknowns: one after another, with components interleaved by node."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..base import limits
from ..base.arrays import blocks, frozen
from ..elements.families import Lagrange
from ..elements.finite_element import FiniteElement
from ..elements.mixed import MixedElement
from ..elements.moments import Discontinuous
from ..linalg.blocks import Blocks
from ..mesh.curving import curved_to
from ..mesh.mesh import Mesh
from .dofmap import DofMap, build_dofmap
from .moments import values_at

# Ordinary differential equations live on a single point, where every unknown has one value.
_POINT = Mesh._unchecked(np.zeros((1, 0)), np.zeros((1, 1), int))


@dataclass(frozen=True, eq=False)
class Subspace:
    """One unknown's share of the vector of all degrees of freedom."""

    name: str
    count: int  # of copies of the element
    rank: int
    dofmap: DofMap
    offset: int

    @property
    def element(self) -> FiniteElement:
        return self.dofmap.element

    @property
    def size(self) -> int:
        return self.count * self.dofmap.size

    @property
    def span(self) -> slice:
        return slice(self.offset, self.offset + self.size)

    def dofs(self, scalar_dofs: np.ndarray, component: int) -> np.ndarray:
        """From the numbers of `dofmap` to those in the whole vector."""
        return self.offset + self.count * scalar_dofs + component

    def cell_dofs(self, cells: slice | np.ndarray) -> np.ndarray:
        """Shape (n_basis * count, n_cells)."""
        scalar = self.dofmap.cell_dofs[:, cells]
        if self.count == 1:
            return scalar + np.int32(self.offset) if self.offset else scalar
        components = np.arange(self.count, dtype=np.int32)[:, None]
        return (self.dofs(scalar, 0)[:, None] + components).reshape(-1, scalar.shape[1])

    @property
    def n_components(self) -> int:
        return self.count * self.element.value_size

    @property
    def shape(self) -> tuple[int, ...]:
        """Of its value at a point."""
        return (self.dofmap.mesh._dim,) * self.rank

    @cached_property
    def nodes(self) -> DofMap:
        """Where it is reported. A vector element jumps, so each cell has nodes of its own."""
        element = self.element
        if not element.piola:
            return self.dofmap
        return build_dofmap(self.dofmap.mesh, Discontinuous(element.cell, element.degree))

    def nodal_values(self, vectors: np.ndarray) -> np.ndarray:
        """From (..., size of the space) to (..., n_nodes, *shape)."""
        own, leading = vectors[..., self.span], vectors.shape[:-1]
        if self.element.piola:
            cells, local = np.divmod(np.arange(self.nodes.size), self.nodes.element.size)
            flat, reference = own.reshape(-1, self.size).T, self.nodes.reference
            parts = (
                values_at(self.dofmap, flat, cells[b], reference[local[b]])
                for b in blocks(len(cells))
            )
            own = np.moveaxis(np.concatenate(list(parts)), 2, 0)
        values = own.reshape(*leading, -1, self.n_components)[..., self.nodes.values, :]
        return frozen(values.reshape(*leading, -1, *self.shape))

    @property
    def points(self) -> np.ndarray:
        """Those of `nodal_values`."""
        return self.nodes.points[self.nodes.values]


class SubspaceComponent(NamedTuple):
    field: Subspace
    number: int  # among the field's components

    @property
    def span(self) -> slice:
        field = self.field
        return slice(field.offset + self.number % field.count, field.span.stop, field.count)

    @property
    def holder(self) -> SubspaceComponent:
        """The first of the components that have the same degrees of freedom."""
        return self._replace(number=self.number % self.field.count)

    @property
    def axes(self) -> tuple[int, ...]:
        """Of a vector element: this component's column in `CellValues.chain`."""
        element = self.field.element
        first = element.cell.dim * (element.piola == "contravariant")
        return (first + self.number,) if element.piola else ()


class FunctionSpace:
    def __init__(self, mesh: Mesh | None, element: MixedElement) -> None:
        self.mesh, self.element = mesh or _POINT, element
        if element.fields:  # isoparametric cells
            self.mesh = curved_to(self.mesh, max(1, *(field.degree for field in element.fields)))
        self.dim, n_cells = self.mesh._dim, len(self.mesh.cells)
        limits.require_memory(24 * element.size**2 * n_cells, f"assembly on {n_cells:,} cells")
        scalars = dict.fromkeys(field.element for field in element.fields)
        dofmaps = {scalar: build_dofmap(self.mesh, scalar) for scalar in scalars}
        fields, self.size = [], 0
        for f in element.fields:
            fields.append(Subspace(f.name, f.count, f.rank, dofmaps[f.element], self.size))
            self.size += fields[-1].size
        self.fields = tuple(fields)
        self.blocks = Blocks([f.name for f in fields], [f.span for f in fields])
        self.components = tuple(
            SubspaceComponent(f, k) for f in fields for k in range(f.n_components)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return FunctionSpace, (self.mesh, self.element)

    @property
    def varying(self) -> list[Subspace]:
        """The fields that are no numbers. They come first."""
        return [field for field in self.fields if not field.element.is_uniform]

    @property
    def degrees(self) -> list[int]:
        """By component."""
        return [component.field.element.degree for component in self.components]

    @cached_property
    def points(self) -> np.ndarray:
        """The node of every degree of freedom."""
        return np.concatenate([f.dofmap.points.repeat(f.count, axis=0) for f in self.fields])

    def nodes_of_degree(self, degree: int, is_continuous: bool = True) -> DofMap:
        """Points at which values determine any of the fields up to that degree."""
        family = Lagrange if is_continuous else Discontinuous
        return build_dofmap(self.mesh, family(self.mesh._topology.cell, degree))

    @cached_property
    def is_value(self) -> np.ndarray:
        """For every degree of freedom, whether it is a value and not a derivative."""
        return np.concatenate([(f.dofmap.orders == 0).repeat(f.count) for f in self.fields])
