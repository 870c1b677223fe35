"""The families of elements."""

from __future__ import annotations

from itertools import product
from math import prod

from .finite_element import RING, FiniteElement, Functional, Polynomial


class Lagrange(FiniteElement):
    """Values at evenly spaced nodes."""

    family = "Lagrange"

    def _functionals(self) -> list[Functional]:
        """From left to right on an interval; otherwise on vertices, edges, faces and inside."""
        cell, degree = self.cell, self.degree
        if cell.dim == 1:
            return [Functional((degree - k, k)) for k in range(degree + 1)]
        found = []
        for entity in (entity for dim in range(cell.dim + 1) for entity in cell.entities(dim)):
            for weights in product(range(degree, 0, -1), repeat=len(entity)):
                if sum(weights) == degree:
                    own = dict(zip(entity, weights, strict=True))
                    found.append(Functional(tuple(own.get(v, 0) for v in range(cell.n_vertices))))
        return found

    def _dual_basis(self) -> list[Polynomial]:
        """Silvester's formula: the product of the planes through the nodes below a node."""
        axes = RING.gens[: self.cell.dim]
        barycentric = (RING.one - sum(axes), *axes)

        def function(node: tuple[int, ...]) -> Polynomial:
            pairs = zip(barycentric, node, strict=True)
            planes = ((self.degree * weight - k) / (n - k) for weight, n in pairs for k in range(n))
            return prod(planes, start=RING.one)

        return list(map(function, self.nodes))


class Hermite(FiniteElement):
    """The cubics on an interval: the value and the slope at the left end, then at the right."""

    family = "Hermite"
    continuity = 1

    def _functionals(self) -> list[Functional]:
        return [Functional(end, axes) for end in ((3, 0), (0, 3)) for axes in ((), (0,))]
