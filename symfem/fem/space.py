"""Numbering the unknowns: one after another, with a vector's components interleaved by node."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, combinations
from math import comb
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..base import limits
from ..base.arrays import combine_rows
from ..elements.finite_element import FiniteElement, hermite_element, lagrange_element
from ..mesh.mesh import Mesh
from ..mesh.topology import Facets


@dataclass(frozen=True)
class FieldElement:
    name: str
    count: int  # of components
    degree: int
    hermite: bool = False
    is_vector: bool = False


class MixedElement(NamedTuple):
    fields: tuple[FieldElement, ...]


@dataclass(frozen=True, eq=False)
class DofMap:
    """The basis functions of one element on a mesh. Of Hermite's, every other is a slope."""

    mesh: Mesh
    element: FiniteElement
    columns: np.ndarray  # (n_basis, n_cells): each cell's functions, in the element's order
    size: int

    @cached_property
    def barycentric(self) -> np.ndarray:
        return np.array(self.element.nodes) / self.element.degree

    @cached_property
    def points(self) -> np.ndarray:
        mesh = self.mesh
        if self.element.degree == 1 and mesh._dim > 1:
            return mesh.points
        points = np.empty((self.size, mesh._dim))
        for axis, coordinates in zip(points.T, mesh._coordinates, strict=True):
            axis[self.columns] = combine_rows(self.barycentric, coordinates[mesh._topology.columns])
        return points

    def points_in(self, chosen: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """The points of a few nodes, each given with a cell that it belongs to."""
        weights = self.barycentric[(self.columns[:, cells] == chosen).argmax(axis=0)]
        corners = self.mesh.points[self.mesh._topology.columns[:, cells]]
        return np.einsum("nk,kna->na", weights, corners)

    @cached_property
    def is_slope(self) -> np.ndarray:
        slopes = np.zeros(self.size, bool)
        if self.element.is_hermite:
            slopes[1::2] = True
        return slopes

    @cached_property
    def owners(self) -> np.ndarray:
        """For each node, one cell that it belongs to."""
        owners = np.empty(self.size, np.int32)
        owners[self.columns] = np.arange(self.columns.shape[1], dtype=np.int32)
        return owners

    def linear_functions(self) -> csr_array:
        """The values of each vertex's hat function at the nodes: (size, n_points). Not in 1D."""
        mesh, dim = self.mesh, self.mesh._dim
        parts = []
        # `number_nodes` takes the vertices first, then the nodes inside edges, faces and cells.
        for count in range(1, min(dim + 1, self.element.degree) + 1):
            is_inside = ((self.barycentric > 0) == (np.arange(dim + 1) < count)).all(axis=1)
            parts.append((mesh._topology.simplices(count - 1), self.barycentric[is_inside, :count]))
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

    def on_facets(self, facets: Facets, slopes: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The nodes of these facets, each once, and with each the cell of one of its facets."""
        wanted = np.array(self.element.slopes) == slopes
        local = np.array(
            [np.flatnonzero((weights == 0) & wanted) for weights in self.barycentric.T]
        )
        nodes, first = np.unique(
            self.columns[local[facets.local], facets.cells[:, None]], return_index=True
        )
        return nodes, facets.cells[first // local.shape[1]]


def build_dofmap(mesh: Mesh, element: FiniteElement) -> DofMap:
    if element.is_hermite:
        ends = build_dofmap(mesh, lagrange_element(1, 1))
        return DofMap(
            mesh,
            element,
            2 * ends.columns.repeat(2, axis=0) + np.array([[0], [1]] * 2, np.int32),
            2 * ends.size,
        )
    topology, dim = mesh._topology, mesh._dim
    if element.degree == 1 and dim > 1:
        return DofMap(mesh, element, topology.columns, len(mesh.points))
    columns = np.empty((len(element.nodes), len(mesh.cells)), np.int32)
    supports = [tuple(np.flatnonzero(node)) for node in element.nodes]
    size = 0
    for entity_dim in range(min(dim, element.degree - 1) + 1):
        if entity_dim == 0:
            count, entities = len(mesh.points), topology.columns
        elif entity_dim == dim:
            count, entities = len(mesh.cells), np.arange(len(mesh.cells))[None]
        else:
            vertices, of_cells = topology.entities(entity_dim)
            count, entities = len(vertices), of_cells.T
        # Cells list their vertices in ascending order, so neighbours count shared nodes alike.
        each = comb(element.degree - 1, entity_dim)
        for numbers, corners in zip(
            entities, combinations(range(dim + 1), entity_dim + 1), strict=True
        ):
            for k, row in enumerate(
                row for row, support in enumerate(supports) if support == corners
            ):
                columns[row] = numbers if size == 0 else size + k + each * numbers
        size += each * count
    nodes = DofMap(mesh, element, columns, size)
    if dim > 1:
        return nodes
    left_to_right = np.empty(size, np.int32)
    left_to_right[np.argsort(nodes.points[:, 0], kind="stable")] = np.arange(size)
    return DofMap(mesh, element, left_to_right[columns], size)


@dataclass(frozen=True, eq=False)
class Subspace:
    """One unknown's share of the vector of all unknowns. Without a mesh it has one value."""

    layout: FieldElement
    maybe_nodes: DofMap | None
    offset: int

    @property
    def nodes(self) -> DofMap:
        assert self.maybe_nodes is not None
        return self.maybe_nodes

    @property
    def size(self) -> int:
        return self.layout.count * (self.nodes.size if self.maybe_nodes else 1)

    @property
    def span(self) -> slice:
        return slice(self.offset, self.offset + self.size)

    def dofs(self, nodes: np.ndarray, component: int) -> np.ndarray:
        return self.offset + self.layout.count * nodes + component

    def cell_dofs(self, cells: slice | np.ndarray) -> np.ndarray:
        """Shape (n_basis * count, n_cells)."""
        nodes, count = self.nodes.columns[:, cells], self.layout.count
        if count == 1:
            return nodes + np.int32(self.offset) if self.offset else nodes
        components = np.arange(count, dtype=np.int32)[:, None]
        return (self.dofs(nodes, 0)[:, None] + components).reshape(-1, nodes.shape[1])

    @cached_property
    def value_dofs(self) -> np.ndarray:
        """Where the values at the nodes are, without slopes: (n_nodes,) or (n_nodes, count)."""
        dofs = np.arange(self.span.start, self.span.stop)
        if self.layout.hermite:
            dofs = dofs[::2]
        return dofs.reshape(-1, self.layout.count) if self.layout.is_vector else dofs

    @property
    def points(self) -> np.ndarray:
        """Those of `value_dofs`."""
        return (
            self.nodes.points[:: 1 + self.layout.hermite] if self.maybe_nodes else np.zeros((1, 0))
        )


@dataclass(frozen=True)
class SubspaceComponent:
    field: Subspace
    index: int

    @property
    def span(self) -> slice:
        return slice(self.field.offset + self.index, self.field.span.stop, self.field.layout.count)


class FunctionSpace:
    def __init__(self, mesh: Mesh | None, layout: MixedElement) -> None:
        self.maybe_mesh, self.layout = mesh, layout
        self.dim = mesh._dim if mesh else 0
        elements = [_element(field, self.dim) for field in layout.fields] if mesh else []
        if mesh:
            entries = (
                sum(len(e.nodes) * f.count for e, f in zip(elements, layout.fields, strict=True))
                ** 2
            )
            limits.require_memory(
                24 * entries * len(mesh.cells), f"assembly on {len(mesh.cells):,} cells"
            )
        numbered = {element: build_dofmap(self.mesh, element) for element in elements}
        nodes = [numbered[elements[k]] if mesh else None for k in range(len(layout.fields))]
        sizes = [Subspace(field, n, 0).size for field, n in zip(layout.fields, nodes, strict=True)]
        self.fields = tuple(map(Subspace, layout.fields, nodes, accumulate(sizes, initial=0)))
        self.components = tuple(
            SubspaceComponent(f, k) for f in self.fields for k in range(f.layout.count)
        )
        self.size = sum(sizes)

    def __reduce__(self) -> tuple[Any, ...]:
        return FunctionSpace, (self.maybe_mesh, self.layout)

    @property
    def mesh(self) -> Mesh:
        assert self.maybe_mesh is not None
        return self.maybe_mesh

    @property
    def degrees(self) -> list[int]:
        """By component."""
        return [component.field.layout.degree for component in self.components]

    @cached_property
    def points(self) -> np.ndarray:
        """The point of every entry of the vector of unknowns."""
        if not self.dim:
            return np.zeros((self.size, 0))
        return np.concatenate([f.nodes.points.repeat(f.layout.count, axis=0) for f in self.fields])

    def field_sizes(self, vector: np.ndarray) -> np.ndarray:
        """The largest modulus in each field."""
        return np.maximum.reduceat(abs(vector), [field.offset for field in self.fields])


def _element(field: FieldElement, dim: int) -> FiniteElement:
    return hermite_element() if field.hermite else lagrange_element(dim, field.degree)
