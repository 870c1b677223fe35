"""Numbering the degrees of freedom of one element over a mesh."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..base.arrays import combine_rows
from ..elements.finite_element import FiniteElement
from ..mesh.geometry import MappedGeometry
from ..mesh.mesh import Mesh
from ..mesh.topology import CubeTopology, Facets


@dataclass(frozen=True, eq=False)
class DofMap:
    mesh: Mesh
    element: FiniteElement
    cell_dofs: np.ndarray  # (n_basis, n_cells): each cell's functions, in the element's order
    size: int

    @cached_property
    def levels(self) -> np.ndarray:
        """Of the element's nodes: 0 for each facet that a node lies on."""
        return np.array(self.element.nodes) / max(self.element.degree, 1)

    @property
    def reference(self) -> np.ndarray:
        """The element's nodes."""
        return self.levels[:, self.element.cell.axis_facets]

    @property
    def barycentric(self) -> np.ndarray:
        cell = self.element.cell
        return self.levels if cell.is_simplex else cell.barycentric(self.reference)

    @cached_property
    def points(self) -> np.ndarray:
        """The node of each degree of freedom."""
        mesh = self.mesh
        if self.element.degree == 1 and mesh._dim > 1 and self.element.is_continuous:
            return mesh.points
        points = np.empty((self.size, mesh._dim))
        for axis, coordinates in zip(points.T, mesh._coordinates, strict=True):
            axis[self.cell_dofs] = combine_rows(
                self.barycentric, coordinates[mesh._topology.columns]
            )
        if mesh._curved:
            cells = mesh._curved.cells
            mapped = MappedGeometry(mesh, cells, self.reference).points
            # Vertices stay as they are, to the last bit.
            first = self.element.cell.n_vertices * self.element.is_continuous
            points[self.cell_dofs[first:, cells]] = np.moveaxis(mapped[:, first:], 0, -1)
        return points

    def points_in(self, dofs: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """The nodes of a few, each given with a cell that it belongs to."""
        if self.mesh._curved:
            return self.points[dofs]
        weights = self.barycentric[(self.cell_dofs[:, cells] == dofs).argmax(axis=0)]
        corners = self.mesh.points[self.mesh._topology.columns[:, cells]]
        return np.einsum("nk,kna->na", weights, corners)

    @cached_property
    def orders(self) -> np.ndarray:
        """Of the derivative that each degree of freedom stands for: 0 for a value."""
        orders = np.zeros(self.size, np.int8)
        if self.element.continuity:
            orders[self.cell_dofs] = np.array(self.element.orders)[:, None]
        return orders

    @cached_property
    def values(self) -> slice | np.ndarray:
        """An index of those that stand for values."""
        return np.flatnonzero(self.orders == 0) if self.element.continuity else slice(None)

    @cached_property
    def owners(self) -> np.ndarray:
        """For each degree of freedom, one cell that it belongs to."""
        owners = np.empty(self.size, np.int32)
        owners[self.cell_dofs] = np.arange(self.cell_dofs.shape[1], dtype=np.int32)
        return owners

    def linear_functions(self) -> csr_array:
        """The values of each vertex's hat function at the nodes: (size, n_points). Not in 1D."""
        mesh, vertices = self.mesh, np.arange(self.element.cell.n_vertices)
        if not self.element.cell.is_simplex:
            local = (self.cell_dofs[:, self.owners] == np.arange(self.size)).argmax(axis=0)
            table = self.barycentric[local].ravel(), mesh._topology.cells[self.owners].ravel()
            starts = np.arange(self.size + 1, dtype=np.int32) * len(vertices)
            matrix = csr_array((*table, starts), (self.size, len(mesh.points)))
            matrix.eliminate_zeros()
            return matrix
        parts = []
        # `build_dofmap` takes the vertices first, then the nodes inside edges, faces and cells.
        for count in range(1, min(len(vertices), self.element.degree) + 1):
            is_inside = ((self.barycentric > 0) == (vertices < count)).all(axis=1)
            parts.append((mesh._topology.vertices(count - 1), self.barycentric[is_inside, :count]))
        total = sum(len(corners) * weights.size for corners, weights in parts)
        starts = np.full(self.size + 1, total, np.int32)
        columns, values, row, first = np.empty(total, np.int32), np.empty(total), 0, 0
        for corners, weights in parts:
            rows = slice(row, row := row + len(corners) * len(weights))
            entries = slice(first, first := first + len(corners) * weights.size)
            starts[rows] = np.arange(entries.start, entries.stop, weights.shape[1], dtype=np.int32)
            columns[entries].reshape(-1, *weights.shape)[:] = corners[:, None]
            values[entries].reshape(-1, *weights.shape)[:] = weights
        return csr_array((values, columns, starts), (self.size, len(mesh.points)))

    def on_facets(self, facets: Facets, order: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Those of one order of derivative on these facets, each once, and a cell of each."""
        wanted = np.array(self.element.orders) == order
        local = np.array([np.flatnonzero((weights == 0) & wanted) for weights in self.levels.T])
        dofs, first = np.unique(
            self.cell_dofs[local[facets.local], facets.cells[:, None]], return_index=True
        )
        return dofs, facets.cells[first // local.shape[1]]


def build_dofmap(mesh: Mesh, element: FiniteElement) -> DofMap:
    """Those of vertices come first, then of edges and so on; on an interval, from left to right."""
    topology, dim = mesh._topology, mesh._dim
    if element.is_uniform:
        return DofMap(mesh, element, np.zeros((1, len(mesh.cells)), np.int32), 1)
    if element.degree == 1 and dim != 1 and element.is_continuous:
        return DofMap(mesh, element, topology.columns, len(mesh.points))
    cell_dofs, size = np.empty((element.size, len(mesh.cells)), np.int32), 0
    for entity_dim in range(dim + 1):
        local = element.entity_dofs(entity_dim)
        if each := len(local[0]):
            count, entities = topology.cell_entities(entity_dim)
            vertices = element.cell.entities(entity_dim)
            for numbers, rows, entity in zip(entities, local, vertices, strict=True):
                # A simplex lists its vertices in ascending order, so neighbours count alike.
                order: Iterable[Any] = range(each)
                if isinstance(topology, CubeTopology) and each > 1 and entity_dim < dim:
                    order = topology.shared_order(entity, element.degree - 1)
                for k, row in zip(order, rows, strict=True):
                    cell_dofs[row] = (
                        numbers if (size, each) == (0, 1) else size + k + each * numbers
                    )
            size += each * count
    dofmap = DofMap(mesh, element, cell_dofs, size)
    if dim > 1:
        return dofmap
    left_to_right = np.empty(size, np.int32)
    keys = [dofmap.points[:, 0]]
    if not element.is_continuous:  # two cells each have a node where they meet
        keys.insert(0, mesh.points[mesh.cells[dofmap.owners], 0].sum(axis=1))
    left_to_right[np.lexsort(keys)] = np.arange(size)
    return DofMap(mesh, element, left_to_right[cell_dofs], size)
