"""Which cells share which edges and facets. Nothing is computed until it is asked for."""

from __future__ import annotations

from functools import cached_property, reduce
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..base.arrays import BLOCK, blocks, frozen
from ..base.errors import ProblemError
from ..elements.cell import BY_ROWS, ReferenceCell
from .rows import (
    KEY_LIMIT,
    as_rows,
    match_rows,
    number_keys,
    number_rows,
    reuse_freed_memory,
    row_keys,
    sorted_columns,
)


class Facets(NamedTuple):
    """Facets as their owning cell and their number in its `ReferenceCell`."""

    cells: np.ndarray
    local: np.ndarray


class Topology:
    """Each cell's vertices ascend, so that cells agree on the orientation of what they share."""

    def __init__(self, columns: np.ndarray, n_points: int, cell: ReferenceCell) -> None:
        reuse_freed_memory()
        self.cell, self.dim, self.n_points = cell, cell.dim, n_points
        self.columns = frozen(columns)
        self._entities: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    @cached_property
    def cells(self) -> np.ndarray:
        return frozen(as_rows(self.columns))

    def entities(self, dim: int) -> tuple[np.ndarray, np.ndarray]:
        """The vertices of each edge (dim 1) or face (dim 2), and each cell's edges or faces.

        A cell lists its own in the order of `ReferenceCell.entities`.
        """
        if dim not in self._entities:
            columns = self._entity_columns(dim)
            first, numbers = number_keys(row_keys(columns, self.n_points))
            self._entities[dim] = (
                frozen(as_rows(columns.take(first, axis=1))),
                frozen(numbers).reshape(-1, self.columns.shape[1]).T,
            )
        return self._entities[dim]

    def cell_entities(self, dim: int) -> tuple[int, np.ndarray]:
        """How many entities of any dimension there are, and each cell's: (n_local, n_cells)."""
        n_cells = self.columns.shape[1]
        if dim == 0:
            return self.n_points, self.columns
        if dim == self.dim:
            return n_cells, np.arange(n_cells)[None]
        vertices, of_cells = self.entities(dim)
        return len(vertices), of_cells.T

    def vertices(self, dim: int) -> np.ndarray:
        """The vertices of each point (dim 0), edge, face or cell."""
        if dim == 0:
            return np.arange(self.n_points, dtype=np.int32)[:, None]
        return self.cells if dim == self.dim else self.entities(dim)[0]

    @cached_property
    def exterior(self) -> Facets:
        """The facets that belong to one cell only."""
        leads = self._leading_lone_facets()
        near = np.flatnonzero(leads[self.columns[0]] | leads[self.columns[1]])
        # The second vertex leads the facet opposite the first, and the first leads all the others.
        index, local = np.nonzero(leads[self.columns[:2, near]][[1] + [0] * self.dim].T)
        candidates = Facets(near[index], local)
        first, ranks = number_rows(self.facet_vertices(candidates))
        lone = first[np.bincount(ranks) == 1]
        return Facets(*(frozen(part[lone]) for part in candidates))

    def _leading_lone_facets(self) -> np.ndarray:
        """For each vertex, whether it is the first of some facet that is not listed twice.

        Sorting all facets would take several times as long. Instead each adds a signature of 64
        bits to its first vertex by exclusive or, under which the two sides of a facet cancel. The
        odds that different facets do so too are about one in 10^18.
        """
        tags = np.random.default_rng(0).integers(2**64, size=self.n_points, dtype=np.uint64) | 1
        sums = np.zeros(self.n_points, np.uint64)
        for block in blocks(self.columns.shape[1]):
            first, second = self.columns[:2, block]
            others = tags.take(self.columns[1:, block], mode="clip")
            signatures = [
                reduce(np.multiply, rest or [np.uint64(1)])
                for rest in combinations(others, self.dim - 1)
            ]
            np.bitwise_xor.at(sums, first, reduce(np.bitwise_xor, signatures))
            np.bitwise_xor.at(sums, second, signatures[-1])
        return sums != 0

    @cached_property
    def interior(self) -> Facets:
        """Both sides of every inner facet, one straight after the other."""
        numbers = self.entities(self.dim - 1)[1].ravel()
        chosen = np.flatnonzero(np.bincount(numbers)[numbers] == 2)
        paired = chosen[np.argsort(numbers[chosen], kind="stable")]
        cells, index = np.divmod(paired, self.cell.n_facets)
        return Facets(frozen(cells), frozen(self.cell.n_facets - 1 - index))

    @cached_property
    def pieces(self) -> np.ndarray:
        """For each vertex, the number of the connected piece that it lies in."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        starts, ends = np.tile(self.columns[0], len(self.columns) - 1), self.columns[1:].ravel()
        graph = coo_array((np.ones(len(ends)), (starts, ends)), shape=(self.n_points,) * 2)
        return frozen(connected_components(graph, directed=False)[1])

    def has_distinct_sides(self, sides: np.ndarray) -> bool:
        """Whether no two cells give the same facet the same side. False may also mean unknown.

        `sides` (n_cells, n_facets) is true or false for each facet, in the order of `entities`.
        """
        if 2 * self.n_points**self.dim >= KEY_LIMIT:
            return False
        keys = self._entity_keys(self.dim - 1)
        keys <<= 1
        keys |= sides.T
        keys = keys.ravel()
        keys.sort()
        return bool((keys[1:] != keys[:-1]).all())

    def facet_vertices(self, facets: Facets) -> np.ndarray:
        """One row for each, in the order of its own reference cell."""
        return self.columns[self.cell.facets[facets.local], facets.cells[:, None]]

    def find(self, vertices: np.ndarray) -> Facets:
        """The facets with these vertices, each with the first cell that has it."""
        vertices = np.asarray(vertices, np.int32).reshape(-1, self.cell.facets.shape[1])
        facets = self.search(vertices)
        if (facets.cells < 0).any():
            stray = vertices[facets.cells.argmin()].tolist()
            raise ProblemError(f"No cell of the mesh has a facet with the vertices {stray}.")
        return facets

    def search(self, vertices: np.ndarray) -> Facets:
        """Like `find`, but with the cell -1 where there is no such facet."""
        candidates = self.facets_among(vertices)
        found = match_rows(self.facet_vertices(candidates), vertices)
        return Facets(*(frozen(np.append(part, -1)[found]) for part in candidates))

    def facets_among(self, vertices: np.ndarray) -> Facets:
        """Every side of every facet whose vertices are all among these."""
        marked = np.zeros(self.n_points, np.uint8)
        marked[vertices] = 1
        hits = np.array([marked.take(column) for column in self.columns])
        counts = hits.sum(axis=0, dtype=np.uint8)
        near = np.flatnonzero(counts >= self.cell.facets.shape[1])
        index, local = np.nonzero(hits[:, near][self.cell.facets].all(axis=1).T)
        return Facets(near[index], local)

    def _entity_keys(self, dim: int) -> np.ndarray:
        """Each entity's vertices as the digits of one number, if it fits: (n_entities, n_cells)."""
        entities = list(combinations(self.columns, dim + 1))
        keys = np.empty((len(entities), self.columns.shape[1]), np.int64)
        for block in blocks(keys.shape[1], 4 * BLOCK):
            for part, (first, *others) in zip(keys[:, block], entities, strict=True):
                part[:] = first[block]
                for column in others:
                    part *= self.n_points
                    part += column[block]
        return keys

    def _entity_columns(self, dim: int) -> np.ndarray:
        """The vertices of every cell's first entity, then of every cell's second, and so on."""
        corners = np.array(self.cell.entities(dim))
        return self.columns[corners.T].reshape(corners.shape[1], -1)


class CubeTopology(Topology):
    """No order of a quadrilateral's vertices orients all that it shares, so each keeps its own."""

    @cached_property
    def exterior(self) -> Facets:
        numbers = self.entities(self.dim - 1)[1][:, ::-1]
        return Facets(*map(frozen, np.nonzero(np.bincount(numbers.ravel())[numbers] == 1)))

    def _entity_columns(self, dim: int) -> np.ndarray:
        return sorted_columns(super()._entity_columns(dim).T)

    def shared_order(self, entity: tuple[int, ...], side: int) -> np.ndarray:
        """How neighbours agree to count the `side` by `side` nodes inside one of each cell's edges
        or faces: from its lowest vertex, and first towards the lower of those next to that.
        """
        vertices, dim = self.columns[[entity[k] for k in BY_ROWS[: len(entity)]]], len(entity) // 2
        origin, own = vertices.argmin(axis=0), np.arange(side**dim)[:, None]
        steps = [own // side**k % side for k in range(dim)]
        steps = [np.where(origin >> k & 1, side - 1 - step, step) for k, step in enumerate(steps)]
        if dim == 1:
            return steps[0]
        first, second = (np.take_along_axis(vertices, origin[None] ^ bit, 0) for bit in (1, 2))
        return np.where(first < second, steps[0] + side * steps[1], steps[1] + side * steps[0])


def topology_of(cells: np.ndarray, n_points: int, cell: ReferenceCell) -> Topology:
    """`cells` list their vertices as a `Mesh` does."""
    if cell.is_simplex:
        return Topology(sorted_columns(cells), n_points, cell)
    return CubeTopology(cells.T.astype(np.int32, order="C"), n_points, cell)
