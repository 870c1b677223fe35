"""The map from the reference cell onto a cell whose vertices are formulas."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy

from .cell import ReferenceCell, cell_with, simplex
from .finite_element import REFERENCE_COORDINATES

Point = tuple[sympy.Expr, ...]


@dataclass(frozen=True)
class CellMap:
    """The image of the reference cell under `x = x₀ + J ξ`, or the multilinear map of a cube.

    J and what follows from it are formulas in ξ, unless the map `is_affine`.
    """

    vertices: tuple[Point, ...]

    @property
    def dim(self) -> int:
        return len(self.vertices[0])

    @property
    def reference(self) -> ReferenceCell:
        return cell_with(self.dim, len(self.vertices))

    @cached_property
    def is_affine(self) -> bool:
        faces = () if self.reference.is_simplex else self.reference.entities(2)
        corners = np.array(self.vertices, object)
        twists = (
            x for a, b, c, d in faces for x in corners[a] - corners[b] + corners[c] - corners[d]
        )
        return all(sympy.expand(twist) == 0 for twist in twists)

    @cached_property
    def jacobian(self) -> sympy.Matrix:
        if not self.is_affine:
            variables = REFERENCE_COORDINATES[: self.dim]
            return sympy.Matrix(self.point(variables)).jacobian(variables).applyfunc(sympy.expand)
        corners = np.array(self.vertices, object)[[0, *self.reference.axis_vertices]]
        return sympy.Matrix(self.dim, self.dim, list(simplex(self.dim).jacobian(corners).flat))

    @cached_property
    def determinant(self) -> sympy.Expr:
        determinant = self.jacobian.det(method="laplace")
        is_numeric = not (self.is_affine or sympy.Tuple(*self.vertices).free_symbols)
        return sympy.expand(determinant) if is_numeric else determinant

    def at(self, formula: sympy.Expr, reference: Sequence[sympy.Expr]) -> sympy.Expr:
        return formula.xreplace(dict(zip(REFERENCE_COORDINATES, reference, strict=False)))

    @cached_property
    def adjugate(self) -> sympy.Matrix:
        return self.jacobian.adjugate(method="laplace") if self.dim > 1 else sympy.eye(self.dim)

    @cached_property
    def orientation(self) -> sympy.Expr:
        """The sign of det J. Symbols count as lengths, and the ends of an interval as ascending."""
        central = self.at(self.determinant, [sympy.S.Half] * self.dim)
        symbols = (s for s in central.free_symbols if not s.is_negative)
        lengths = {symbol: sympy.Dummy(positive=True) for symbol in symbols}
        determinant = sympy.expand(central.xreplace(lengths))
        if determinant.is_negative:
            return sympy.S.NegativeOne
        is_positive = determinant.is_positive or self.dim == 1
        return sympy.S.One if is_positive else sympy.sign(central)

    @cached_property
    def size(self) -> sympy.Expr:
        """|det J|."""
        is_known = self.orientation.is_number or not self.is_affine
        return self.orientation * self.determinant if is_known else abs(self.determinant)

    def point(self, reference: Sequence[sympy.Expr]) -> Point:
        if not self.is_affine:
            weights = self.reference.barycentric(np.array([reference], object))[0]
            return tuple(map(sympy.expand, weights @ np.array(self.vertices, object)))
        return tuple(
            start + sympy.Add(*(self.jacobian[k, a] * xi for a, xi in enumerate(reference)))
            for k, start in enumerate(self.vertices[0])
        )

    def reference_point(self, point: Point) -> Point:
        """Of an affine cell."""
        offset = sympy.Matrix(point) - sympy.Matrix(self.vertices[0])
        return tuple(self.adjugate * offset / self.determinant)

    @property
    def centre(self) -> Point:
        return self.point(list(map(sympy.nsimplify, self.reference.centre)))

    def normal(self, facet: int) -> Point:
        """The outward unit normal."""
        inward = sympy.Matrix([self.reference.level_gradients[facet].tolist()])
        outward = -inward * (self.adjugate / self.determinant)
        return tuple(outward / outward.norm())

    def just_inside(self, facet: int) -> Point:
        """Next to the middle of a facet. A branch that changes on the facet is decided here."""
        on, tiny = self.reference.facets[facet], sympy.Rational(1, 10**9)
        weights = np.array([sympy.S.One if v in on else tiny for v in range(len(self.vertices))])
        return self.point(weights @ self.reference.vertices / weights.sum())


def reference_corners(cell: ReferenceCell) -> tuple[Point, ...]:
    return tuple(tuple(map(sympy.Integer, vertex)) for vertex in cell.vertices)
