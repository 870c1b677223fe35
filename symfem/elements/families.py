"""The families of elements."""

from __future__ import annotations

from math import prod
from operator import mul

import numpy as np

from .finite_element import RING, FiniteElement, Functional, Polynomial
from .lattice import lattice_nodes


class Lagrange(FiniteElement):
    """Values at evenly spaced nodes: Pₖ on a simplex, and Qₖ on a square or cube."""

    family = "Lagrange"

    def _functionals(self) -> list[Functional]:
        return list(map(Functional, lattice_nodes(self.cell, self.degree)))

    def _dual_basis(self) -> list[Polynomial]:
        """Silvester's formula: the product of the planes through the nodes below a node."""
        axes = RING.gens[: self.cell.dim]
        at_origin = self.cell.levels(np.zeros((1, len(axes)), int))[0].tolist()
        levels = [
            sum(map(mul, axes, slopes), RING(start))
            for start, slopes in zip(at_origin, self.cell.level_gradients.tolist(), strict=True)
        ]

        def function(node: tuple[int, ...]) -> Polynomial:
            pairs = zip(levels, node, strict=True)
            planes = ((self.degree * weight - k) / (n - k) for weight, n in pairs for k in range(n))
            return prod(planes, start=RING.one)

        return list(map(function, self.nodes))


class Hermite(FiniteElement):
    """The cubics on an interval: the value and the slope at the left end, then at the right."""

    family = "Hermite"
    continuity = 1

    def _functionals(self) -> list[Functional]:
        return [Functional(end, axes) for end in ((3, 0), (0, 3)) for axes in ((), (0,))]
