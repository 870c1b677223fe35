"""Reference elements, derived exactly, and the integral of a polynomial over their cell."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations, product
from math import factorial, prod
from typing import Any

import sympy

REFERENCE_COORDINATES = sympy.symbols("xi eta zeta", real=True, cls=sympy.Dummy)


@dataclass(frozen=True)
class FiniteElement:
    """A basis on the cell with vertices 0, e₁, ..., whose point ξ maps to `x₀ + J ξ`.

    `nodes` holds each function's node in barycentric coordinates times `degree`. Where `slopes`
    is set the function has slope 1 at its node, and on a cell it is multiplied by J.
    """

    dim: int
    degree: int
    nodes: tuple[tuple[int, ...], ...]
    slopes: tuple[bool, ...]
    polynomials: tuple[Any, ...]  # in a SymPy polynomial ring over the rationals

    @property
    def coordinates(self) -> tuple[sympy.Symbol, ...]:
        return tuple(REFERENCE_COORDINATES[: self.dim])

    @property
    def basis(self) -> tuple[sympy.Expr, ...]:
        return tuple(polynomial.as_expr() for polynomial in self.polynomials)

    @property
    def is_hermite(self) -> bool:
        return any(self.slopes)

    def __hash__(self) -> int:
        return hash((self.dim, self.degree, self.slopes))


def _ring(dim: int) -> Any:
    return sympy.ring(REFERENCE_COORDINATES[:dim], sympy.QQ)[0]


def lagrange_nodes(dim: int, degree: int) -> tuple[tuple[int, ...], ...]:
    """From left to right on an interval; otherwise on vertices, edges, faces and then inside.

    Edges and faces come in the order of `itertools.combinations` of the vertices.
    """
    if dim == 1:
        return tuple((degree - k, k) for k in range(degree + 1))
    nodes = []
    for size in range(1, dim + 2):
        for vertices in combinations(range(dim + 1), size):
            for weights in product(range(degree, 0, -1), repeat=size):
                if sum(weights) == degree:
                    by_vertex = dict(zip(vertices, weights, strict=True))
                    nodes.append(tuple(by_vertex.get(v, 0) for v in range(dim + 1)))
    return tuple(nodes)


@lru_cache(maxsize=64)
def lagrange_element(dim: int, degree: int) -> FiniteElement:
    """The function of a node is the product of the planes through the nodes below it."""
    ring = _ring(dim)
    barycentric = (ring.one - sum(ring.gens), *ring.gens)
    nodes = lagrange_nodes(dim, degree)

    def function(node: tuple[int, ...]) -> Any:
        pairs = zip(barycentric, node, strict=True)
        planes = (
            (degree * weight - k) / (count - k) for weight, count in pairs for k in range(count)
        )
        return prod(planes, start=ring.one)

    return FiniteElement(dim, degree, nodes, (False,) * len(nodes), tuple(map(function, nodes)))


@lru_cache(maxsize=1)
def hermite_element() -> FiniteElement:
    """The cubics dual to the value and the slope at the left end, and then at the right."""
    ring, xi = _ring(1), REFERENCE_COORDINATES[0]
    monomials = sympy.Matrix([[xi**k for k in range(4)]])
    duals = sympy.Matrix(
        [monomials.diff(xi, order).subs(xi, end) for end in (0, 1) for order in (0, 1)]
    )
    polynomials = tuple(ring(function) for function in monomials * duals.inv())
    return FiniteElement(
        1, 3, ((3, 0), (3, 0), (0, 3), (0, 3)), (False, True, False, True), polynomials
    )


def monomial_integral(exponents: tuple[int, ...]) -> sympy.Rational:
    """Over the reference cell, ∫ ξᵃ ηᵇ = a! b! / (a + b + dim)!."""
    return sympy.Rational(
        prod(map(factorial, exponents)), factorial(sum(exponents) + len(exponents))
    )


def nodal_rule(dim: int, name: str) -> list[tuple[tuple[sympy.Rational, ...], sympy.Rational]]:
    """Reference points and weights of the "midpoint", "trapezoid" or "simpson" rule."""
    if name == "midpoint":
        return [((sympy.Rational(1, dim + 1),) * dim, monomial_integral((0,) * dim))]
    element = lagrange_element(dim, {"trapezoid": 1, "simpson": 2}[name])
    rule = []
    for node, polynomial in zip(element.nodes, element.polynomials, strict=True):
        weight = sum(
            sympy.QQ.to_sympy(c) * monomial_integral(powers) for powers, c in polynomial.terms()
        )
        if weight != 0:
            rule.append((tuple(sympy.Rational(k, element.degree) for k in node[1:]), weight))
    return rule
