"""The map from the reference cell onto a cell whose vertices are formulas."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy

from .cell import ReferenceCell, simplex

Point = tuple[sympy.Expr, ...]


@dataclass(frozen=True)
class CellMap:
    """The image of the reference cell under `x = x₀ + J ξ`."""

    vertices: tuple[Point, ...]

    @property
    def dim(self) -> int:
        return len(self.vertices[0])

    @property
    def reference(self) -> ReferenceCell:
        return simplex(self.dim)

    @cached_property
    def jacobian(self) -> sympy.Matrix:
        entries = self.reference.jacobian(np.array(self.vertices, object))
        return sympy.Matrix(self.dim, self.dim, list(entries.flat))

    @cached_property
    def determinant(self) -> sympy.Expr:
        return self.jacobian.det(method="laplace")

    @cached_property
    def adjugate(self) -> sympy.Matrix:
        return self.jacobian.adjugate(method="laplace") if self.dim > 1 else sympy.eye(self.dim)

    @cached_property
    def orientation(self) -> sympy.Expr:
        """The sign of det J. Symbols count as lengths, and the ends of an interval as ascending."""
        symbols = (s for s in self.determinant.free_symbols if not s.is_negative)
        lengths = {symbol: sympy.Dummy(positive=True) for symbol in symbols}
        determinant = sympy.expand(self.determinant.xreplace(lengths))
        if determinant.is_negative:
            return sympy.S.NegativeOne
        is_positive = determinant.is_positive or self.dim == 1
        return sympy.S.One if is_positive else sympy.sign(self.determinant)

    @cached_property
    def size(self) -> sympy.Expr:
        """|det J|."""
        is_known = self.orientation.is_number
        return self.orientation * self.determinant if is_known else abs(self.determinant)

    def point(self, reference: Sequence[sympy.Expr]) -> Point:
        return tuple(
            start + sympy.Add(*(self.jacobian[k, a] * xi for a, xi in enumerate(reference)))
            for k, start in enumerate(self.vertices[0])
        )

    def reference_point(self, point: Point) -> Point:
        offset = sympy.Matrix(point) - sympy.Matrix(self.vertices[0])
        return tuple(self.adjugate * offset / self.determinant)

    @property
    def centre(self) -> Point:
        return self.point([sympy.Rational(1, len(self.vertices))] * self.dim)

    def normal(self, facet: int) -> Point:
        """The outward unit normal."""
        inward = sympy.Matrix([self.reference.barycentric_gradients[facet].tolist()])
        outward = -inward * (self.adjugate / self.determinant)
        return tuple(outward / outward.norm())

    def just_inside(self, facet: int) -> Point:
        """Next to the middle of a facet. A branch that changes on the facet is decided here."""
        weights = [sympy.S.One] * len(self.vertices)
        weights[facet] = sympy.Rational(1, 10**9)
        return self.point([weight / sum(weights) for weight in weights[1:]])


def reference_corners(dim: int) -> tuple[Point, ...]:
    return tuple(tuple(map(sympy.Integer, vertex)) for vertex in simplex(dim).vertices)
