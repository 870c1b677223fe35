"""The function space of all unknowns: one after another, with components interleaved by node."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..base import limits
from ..base.arrays import frozen
from ..elements.families import Lagrange
from ..elements.finite_element import FiniteElement
from ..elements.mixed import MixedElement
from ..linalg.blocks import Blocks
from ..mesh.curving import curved_to
from ..mesh.mesh import Mesh
from .dofmap import DofMap, build_dofmap

# Ordinary differential equations live on a single point, where every unknown has one value.
_POINT = Mesh._unchecked(np.zeros((1, 0)), np.zeros((1, 1), int))


@dataclass(frozen=True, eq=False)
class Subspace:
    """One unknown's share of the vector of all degrees of freedom."""

    name: str
    count: int  # of components
    is_vector: bool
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

    def nodal_values(self, vectors: np.ndarray) -> np.ndarray:
        """From (..., size of the space) to (..., n_nodes), and (..., n_nodes, dim) for a vector."""
        by_node = vectors[..., self.span].reshape(*vectors.shape[:-1], -1, self.count)
        values = by_node[..., self.dofmap.values, :]
        return frozen(values if self.is_vector else values[..., 0])

    @property
    def points(self) -> np.ndarray:
        """Those of `nodal_values`."""
        return self.dofmap.points[self.dofmap.values]


class SubspaceComponent(NamedTuple):
    field: Subspace
    number: int  # among the field's components

    @property
    def span(self) -> slice:
        return slice(self.field.offset + self.number, self.field.span.stop, self.field.count)


class FunctionSpace:
    def __init__(self, mesh: Mesh | None, element: MixedElement) -> None:
        self.mesh, self.element = mesh or _POINT, element
        if element.fields:  # isoparametric cells
            self.mesh = curved_to(self.mesh, max(field.degree for field in element.fields))
        self.dim, n_cells = self.mesh._dim, len(self.mesh.cells)
        limits.require_memory(24 * element.size**2 * n_cells, f"assembly on {n_cells:,} cells")
        scalars = dict.fromkeys(field.element for field in element.fields)
        dofmaps = {scalar: build_dofmap(self.mesh, scalar) for scalar in scalars}
        fields, self.size = [], 0
        for f in element.fields:
            fields.append(Subspace(f.name, f.count, f.is_vector, dofmaps[f.element], self.size))
            self.size += fields[-1].size
        self.fields = tuple(fields)
        self.blocks = Blocks([f.name for f in fields], [f.span for f in fields])
        self.components = tuple(SubspaceComponent(f, k) for f in fields for k in range(f.count))

    def __reduce__(self) -> tuple[Any, ...]:
        return FunctionSpace, (self.mesh, self.element)

    @property
    def degrees(self) -> list[int]:
        """By component."""
        return [component.field.element.degree for component in self.components]

    @cached_property
    def points(self) -> np.ndarray:
        """The node of every degree of freedom."""
        return np.concatenate([f.dofmap.points.repeat(f.count, axis=0) for f in self.fields])

    def nodes_of_degree(self, degree: int) -> DofMap:
        """Points at which values determine any of the fields up to that degree."""
        return build_dofmap(self.mesh, Lagrange(self.mesh._topology.cell, degree))

    @cached_property
    def is_value(self) -> np.ndarray:
        """For every degree of freedom, whether it is a value and not a derivative."""
        return np.concatenate([(f.dofmap.orders == 0).repeat(f.count) for f in self.fields])
