"""A cell with exact vertices, the parts of it that are integrated over, and its basis."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import product
from typing import Any

import sympy

from ...elements.finite_element import (
    REFERENCE_COORDINATES,
    FiniteElement,
    hermite_element,
    lagrange_element,
)
from ...language.strong_form import StrongForm
from ...language.symbols import Jet

Point = tuple[sympy.Expr, ...]
Polynomial = Any  # an element of RING
RING = sympy.ring(REFERENCE_COORDINATES, sympy.QQ)[0]
_ONE_VALUE = FiniteElement(0, 1, ((1,),), (False,), (RING.one,))


@dataclass(frozen=True)
class Cell:
    """The image of the reference cell under `x = x₀ + J ξ`."""

    vertices: tuple[Point, ...]

    @property
    def dim(self) -> int:
        return len(self.vertices) - 1

    @cached_property
    def jacobian(self) -> sympy.Matrix:
        first, *others = self.vertices
        return sympy.Matrix(self.dim, self.dim, lambda k, a: others[a][k] - first[k])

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
        return self.point([sympy.Rational(1, self.dim + 1)] * self.dim)

    def normal(self, opposite: int) -> Point:
        """The outward one of the facet opposite a vertex."""
        rows = [self.adjugate.row(a) / self.determinant for a in range(self.dim)]
        outward = -rows[opposite - 1] if opposite else sum(rows[1:], rows[0])
        return tuple(outward / outward.norm())

    def just_inside(self, opposite: int) -> Point:
        """Next to the middle of a facet. A branch that changes on the facet is decided here."""
        weights = [sympy.S.One] * (self.dim + 1)
        weights[opposite] = sympy.Rational(1, 10**9)
        return self.point([weight / sum(weights) for weight in weights[1:]])

    def whole(self) -> Support:
        return Support(self, reference_corners(self.dim), self.size)

    def facet(self, opposite: int) -> Support:
        first, *others = (sympy.Matrix(v) for k, v in enumerate(self.vertices) if k != opposite)
        gram = sympy.Matrix(
            len(others), len(others), lambda a, b: (others[a] - first).dot(others[b] - first)
        )
        corners = reference_corners(self.dim)
        return Support(self, corners[:opposite] + corners[opposite + 1 :], sympy.sqrt(gram.det()))


def reference_corners(dim: int) -> tuple[Point, ...]:
    return tuple(tuple(sympy.Integer(k == a + 1) for a in range(dim)) for k in range(dim + 1))


@dataclass(frozen=True)
class Support:
    """A simplex within a cell, by its rational reference `corners`.

    An integral over it is `size` times one over the reference cell of its own dimension.
    """

    cell: Cell
    corners: tuple[Point, ...]
    size: sympy.Expr

    @property
    def dim(self) -> int:
        return len(self.corners) - 1

    @property
    def position(self) -> Point:
        """The coordinates as formulas in those of its own reference cell."""
        return self.cell.point([axis.as_expr() for axis in _embedding(self.corners)])

    def cut(self, first: int, second: int, share: sympy.Rational) -> tuple[Support, Support]:
        """In two, through the point at `share` of the way from one corner to another."""
        pairs = zip(self.corners[first], self.corners[second], strict=True)
        middle = tuple(a + share * (b - a) for a, b in pairs)

        def part(moved: int, portion: sympy.Expr) -> Support:
            corners = (*self.corners[:moved], middle, *self.corners[moved + 1 :])
            return replace(self, corners=corners, size=portion * self.size)

        return part(second, share), part(first, 1 - share)


def _embedding(corners: tuple[Point, ...]) -> list[Polynomial]:
    first, *others = corners
    return [
        RING(start)
        + sum(RING(corner[a] - start) * s for corner, s in zip(others, RING.gens, strict=False))
        for a, start in enumerate(first)
    ]


@lru_cache(maxsize=512)
def _shapes(
    element: FiniteElement, axes: tuple[int, ...], corners: tuple[Point, ...]
) -> list[Polynomial]:
    shapes = [polynomial.set_ring(RING) for polynomial in element.polynomials]
    for axis in axes:
        shapes = [shape.diff(RING.gens[axis]) for shape in shapes]
    if corners == reference_corners(element.dim):
        return shapes
    embedding = list(zip(RING.gens, _embedding(corners), strict=False))
    return [shape.compose(embedding) for shape in shapes]


@dataclass(frozen=True)
class Basis:
    """For each component of the unknowns, its element and the numbers of its functions."""

    letters: str
    components: Mapping[Jet, tuple[FiniteElement, tuple[int, ...]]]

    @property
    def size(self) -> int:
        return sum(len(numbers) for _, numbers in self.components.values())

    def element(self, jet: Jet) -> FiniteElement:
        return self.components[jet.base][0]

    def numbers(self, unknown: str) -> list[int]:
        own = (numbers for jet, (_, numbers) in self.components.items() if jet.unknown == unknown)
        return sorted(number for numbers in own for number in numbers)

    def renumbered(self, numbers: Sequence[int]) -> Basis:
        moved = {
            jet: (e, tuple(numbers[k] for k in own)) for jet, (e, own) in self.components.items()
        }
        return Basis(self.letters, moved)

    def derivative(
        self, jet: Jet, support: Support
    ) -> list[tuple[sympy.Expr, dict[int, Polynomial]]]:
        """The basis functions' derivatives, times det J for each: by the chain rule, a sum of
        geometric factors times polynomials, which are listed by the function's number.
        """
        cell, (element, numbers) = support.cell, self.components[jet.base]
        along, parts = [self.letters.index(letter) for letter in jet.space], []
        if element.degree == 1 and len(along) == 1:
            # Gathered by function, the constant slopes read as in the books: y₁ - y₂.
            column = cell.adjugate[:, along[0]]
            slopes = zip(numbers, [-sum(column), *column], strict=True)
            return [(slope, {number: RING.one}) for number, slope in slopes if slope != 0]
        for axes in product(range(cell.dim), repeat=len(along)):
            factor = sympy.Mul(*(cell.adjugate[a, k] for a, k in zip(axes, along, strict=True)))
            rows = list(
                zip(numbers, _shapes(element, axes, support.corners), element.slopes, strict=True)
            )
            for of_slopes, scale in ((False, 1), (True, cell.determinant)):
                shapes = {n: shape for n, shape, slope in rows if shape and slope == of_slopes}
                parts += [(factor * scale, shapes)] if shapes and factor != 0 else []
        return parts


def element_of(dim: int, degree: int, hermite: bool) -> FiniteElement:
    if not dim:
        return _ONE_VALUE
    return hermite_element() if hermite else lagrange_element(dim, degree)


def local_basis(strong: StrongForm, elements: Sequence[FiniteElement]) -> Basis:
    """Unknowns come one after another, and a vector's components are interleaved by node."""
    components, start = {}, 0
    for unknown, element in zip(strong.unknowns, elements, strict=True):
        count = len(unknown.components)
        stop = start + count * len(element.nodes)
        for k, jet in enumerate(unknown.components):
            components[jet] = element, tuple(range(start + k, stop, count))
        start = stop
    return Basis(strong.frame.letters, components)
