"""Reference cells: their vertices, their edges and facets, and the map onto a real cell."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations, product
from math import factorial, prod
from typing import Any

import numpy as np

Axes = tuple[int, ...]  # those along which a derivative is taken
_NAMES = ("point", "segment", "triangle", "tetrahedron")
_PLURALS = ("points", "segments", "triangles", "tetrahedra")


@dataclass(frozen=True)
class ReferenceCell:
    """The simplex with the vertices 0, e₁, e₂, ... Facet k is the one opposite vertex k.

    Its formulas take arrays of numbers, for the assembler, or of SymPy objects, for exact matrices
    and exported code.
    """

    dim: int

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

    @property
    def barycentric_gradients(self) -> np.ndarray:
        """Shape (n_vertices, dim). Row k points inwards from facet k."""
        return np.vstack([-np.ones(self.dim, int), self.vertices[1:]])

    def jacobian(self, corners: np.ndarray) -> np.ndarray:
        """J of `x = x₀ + J ξ`, from corners (n_vertices, dim, ...). Entry [a, k] is ∂xₐ/∂ξₖ."""
        return np.subtract(corners[1:].swapaxes(0, 1), corners[0][:, None], order="C")

    def derivatives(self, order: int) -> list[Axes]:
        """The reference derivatives of one order, as every table lists them."""
        return list(product(range(self.dim), repeat=order))

    def chain_rule(self, inverse: Any, axes: Axes) -> list[Any]:
        """The share of each of `derivatives` in one along physical axes. `inverse` is J⁻¹."""
        return [
            prod(inverse[pair] for pair in zip(along, axes, strict=True))
            for along in self.derivatives(len(axes))
        ]


@cache
def simplex(dim: int) -> ReferenceCell:
    return ReferenceCell(dim)
