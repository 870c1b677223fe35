"""Reference cells: their vertices, their edges and facets, and the map onto a real cell."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, reduce
from itertools import combinations, product
from math import factorial, prod
from operator import add
from typing import Any, ClassVar

import numpy as np

Axes = tuple[int, ...]  # those along which a derivative is taken
BY_ROWS = (0, 1, 3, 2, 4, 5, 7, 6)  # a cube's vertices with ξ running fastest, and the reverse
_NAMES = ("point", "segment", "triangle", "tetrahedron")
_PLURALS = ("points", "segments", "triangles", "tetrahedra")


@dataclass(frozen=True)
class ReferenceCell:
    """The simplex with the vertices 0, e₁, e₂, ... Facet k is the one opposite vertex k.

    Its formulas take arrays of numbers, for the assembler, or of SymPy objects, for exact matrices
    and exported code.
    """

    dim: int
    is_simplex: ClassVar[bool] = True

    def name(self, plural: bool = False) -> str:
        return (_PLURALS if plural else _NAMES)[self.dim]

    @property
    def n_vertices(self) -> int:
        return self.dim + 1

    @property
    def n_facets(self) -> int:
        return self.dim + 1

    @property
    def volume(self) -> float:
        return 1 / factorial(self.dim)

    @cached_property
    def vertices(self) -> np.ndarray:
        """Whole numbers, of shape (n_vertices, dim)."""
        return np.eye(self.n_vertices, dtype=int)[:, 1:]

    def entities(self, dim: int) -> list[tuple[int, ...]]:
        """The vertices of each vertex (dim 0), edge (dim 1) and so on, in lexicographic order."""
        return list(combinations(range(self.n_vertices), dim + 1))

    @cached_property
    def facets(self) -> np.ndarray:
        """The vertices of each facet."""
        return np.array(self.entities(self.dim - 1)[::-1])

    @property
    def facet_cell(self) -> ReferenceCell:
        return simplex(self.dim - 1)

    def barycentric(self, points: np.ndarray) -> np.ndarray:
        """Each vertex's weight in points (n, dim). A vertex is thus mapped to the last bit."""
        return np.column_stack([1 - points.sum(axis=1), points])

    def levels(self, points: np.ndarray) -> np.ndarray:
        """For each facet, the affine function that is 0 on it and at most 1: (n, n_facets)."""
        return self.barycentric(points)

    @cached_property
    def level_gradients(self) -> np.ndarray:
        """Shape (n_facets, dim). Row k points inwards from facet k."""
        return np.vstack([-np.ones(self.dim, int), self.vertices[1:]])

    @cached_property
    def axis_facets(self) -> list[int]:
        """Those whose levels are the reference coordinates."""
        return [self.level_gradients.tolist().index(axis) for axis in np.eye(self.dim).tolist()]

    @cached_property
    def centre(self) -> np.ndarray:
        return self.vertices.mean(axis=0)

    def entity_at(self, levels: Sequence[int]) -> tuple[int, ...]:
        """The vertices of the smallest entity that holds a point."""
        on = (
            set(facet)
            for facet, level in zip(self.facets.tolist(), levels, strict=True)
            if not level
        )
        return tuple(sorted(set(range(self.n_vertices)).intersection(*on)))

    def on_facet(self, facet: int, points: np.ndarray) -> np.ndarray:
        """Points of `facet_cell`, placed on that facet."""
        return self.facet_cell.barycentric(points) @ self.vertices[self.facets[facet]]

    @cached_property
    def axis_vertices(self) -> list[int]:
        """Those at the ends of the axes."""
        return [self.vertices.tolist().index(axis) for axis in np.eye(self.dim).tolist()]

    def jacobian(self, corners: np.ndarray) -> np.ndarray:
        """J of `x = x₀ + J ξ`, from corners (n_vertices, dim, ...). Entry [a, k] is ∂xₐ/∂ξₖ."""
        return np.subtract(corners[1:].swapaxes(0, 1), corners[0][:, None], order="C")

    def lowered(self, degree: int, order: int) -> int:
        """The degree of a derivative. On a cube it counts in each coordinate, and stays."""
        return max(degree - order, 0) if self.is_simplex else degree

    def derivatives(self, order: int) -> list[Axes]:
        """The reference derivatives of one order, as every table lists them."""
        return list(product(range(self.dim), repeat=order))

    def chain_rule(self, inverse: Any, axes: Axes) -> list[Any]:
        """The share of each of `derivatives` in one along physical axes. `inverse` is J⁻¹."""
        return [
            prod(inverse[pair] for pair in zip(along, axes, strict=True))
            for along in self.derivatives(len(axes))
        ]


@dataclass(frozen=True)
class ReferenceCube(ReferenceCell):
    """The unit square or cube. Its vertices, edges and faces are numbered as in VTK."""

    is_simplex: ClassVar[bool] = False

    def name(self, plural: bool = False) -> str:
        names = ("quadrilateral", "quadrilaterals"), ("hexahedron", "hexahedra")
        return names[self.dim - 2][plural]

    @property
    def n_vertices(self) -> int:
        return 2**self.dim

    @property
    def n_facets(self) -> int:
        return 2 * self.dim

    @property
    def volume(self) -> float:
        return 1

    @cached_property
    def vertices(self) -> np.ndarray:
        return np.array(list(product((0, 1), repeat=self.dim)))[
            list(BY_ROWS[: self.n_vertices]), ::-1
        ]

    def entities(self, dim: int) -> list[tuple[int, ...]]:
        """Each lists its vertices as its own reference cell does, with its axes ascending."""
        if dim in (0, self.dim):
            return list(combinations(range(self.n_vertices), 2**dim))
        square = [(0, 1), (1, 2), (3, 2), (0, 3)]
        if self.dim == 2:
            return list(square)
        if dim == 1:
            return [*square, *((a + 4, b + 4) for a, b in square), *((a, a + 4) for a in range(4))]
        sides = [(a, b, b + 4, a + 4) for a, b in (square[k] for k in (3, 1, 0, 2))]
        return [*sides, (0, 1, 2, 3), (4, 5, 6, 7)]

    @property
    def facet_cell(self) -> ReferenceCell:
        return cube(self.dim - 1)

    def barycentric(self, points: np.ndarray) -> np.ndarray:
        """The weights are multilinear."""
        return np.where(self.vertices, points[:, None], 1 - points[:, None]).prod(axis=2)

    def levels(self, points: np.ndarray) -> np.ndarray:
        return points @ self.level_gradients.T + 1 * (self.level_gradients.sum(axis=1) < 0)

    @cached_property
    def level_gradients(self) -> np.ndarray:
        return (1 - 2 * self.vertices[self.facets].mean(axis=1)).astype(int)

    def jacobian(self, corners: np.ndarray) -> np.ndarray:
        """At the centre, which on a parallelogram is everywhere."""
        ends = self.entities(1)
        edges = (
            [corners[b] - corners[a] for a, b in ends if along[a] != along[b]]
            for along in self.vertices.T
        )
        return np.stack([reduce(add, own) / len(own) for own in edges], axis=1)


@cache
def cube(dim: int) -> ReferenceCell:
    return ReferenceCube(dim) if dim > 1 else simplex(dim)


def cell_with(dim: int, n_vertices: int) -> ReferenceCell:
    return simplex(dim) if n_vertices == dim + 1 else cube(dim)


CELL_TYPES = {cell.name(): cell for cell in (*map(ReferenceCell, (1, 2, 3)), cube(2), cube(3))}


@cache
def simplex(dim: int) -> ReferenceCell:
    return ReferenceCell(dim)
